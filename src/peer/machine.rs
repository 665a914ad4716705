//! The peer state machine with its election (RFC 6733 §5.6), for one of a peer's connections.
//!
//! The driver calls `handle` with each event, `Event::Timer` once `deadline` has passed,
//! and carries out the steps that are left in the context.

use super::cause::{Cause, DisconnectCause};
use super::event::{Context, Event, Step};
use super::identity::{LinkId, Profile};
use super::redial::Redial;
use super::renewal::{self, Renewal};
use super::state::{Replacement, Responder, State};
use super::status::Status;
use super::watchdog::{Health, Verdict, Watchdog};
use crate::time::Time;

#[derive(Debug)]
pub struct Machine {
    state: State,
    redial: Redial,
    renewal: Renewal,
    has_been_open: bool,
    stopping: bool,
}

impl Machine {
    /// `connection` is its number among the peer's, from 0.
    pub fn new(now: Time, profile: &Profile, connection: u8) -> Machine {
        let redial = if profile.config.connect.is_empty() { Time::NEVER } else { now };
        Machine {
            state: State::Closed { redial },
            redial: Redial::new(connection),
            renewal: Renewal::None,
            has_been_open: false,
            stopping: false,
        }
    }

    pub fn status(&self) -> Status {
        match &self.state {
            State::Closed { .. } => Status::Closed,
            State::Unwelcome { .. } => Status::Unwelcome,
            State::Connecting { .. } => Status::Connecting,
            State::WaitCea { .. } => Status::WaitCea,
            State::Open { watchdog, .. } => match watchdog.health() {
                Health::Okay => Status::Open,
                Health::Suspect => Status::Suspect,
                Health::Stale { .. } => Status::Stale,
                Health::Reopen { .. } => Status::Reopen,
            },
            State::Draining { .. } | State::Closing { .. } => Status::Closing,
        }
    }

    /// The connection on which capabilities have been exchanged.
    pub fn link(&self) -> Option<LinkId> {
        match self.state {
            State::Open { link, .. } | State::Draining { link, .. } | State::Closing { link, .. } => Some(link),
            _ => None,
        }
    }

    pub fn is_finished(&self) -> bool {
        self.stopping && matches!(self.state, State::Closed { .. })
    }

    /// Whether requests should wait for the next link.
    pub fn is_renewing(&self) -> bool {
        self.renewal.is_awaited()
    }

    pub fn deadline(&self) -> Time {
        self.state_deadline().min(self.renewal.deadline())
    }

    fn state_deadline(&self) -> Time {
        match &self.state {
            State::Closed { redial } | State::Unwelcome { redial, .. } => *redial,
            State::Connecting { until, .. }
            | State::WaitCea { until, .. }
            | State::Draining { until, .. }
            | State::Closing { until, .. } => *until,
            State::Open { watchdog, replacement, .. } => {
                watchdog.deadline().min(replacement.map_or(Time::NEVER, |replacement| replacement.takes_over_at))
            }
        }
    }

    /// The short cut for traffic on a healthy connection. If it returns false, use `Event::Traffic`.
    #[inline]
    pub fn note_traffic(&mut self, now: Time) -> bool {
        match &mut self.state {
            State::Open { watchdog, replacement: None, .. } if watchdog.health() == Health::Okay => {
                watchdog.note_traffic(now);
                true
            }
            _ => false,
        }
    }

    pub fn handle(&mut self, event: Event, cx: &mut Context) {
        self.renewal.expire(cx.now);
        match event {
            Event::Timer if cx.now < self.deadline() => return,
            Event::Stop(_) => {
                self.stopping = true;
                self.renewal = Renewal::None;
            }
            Event::Disconnect(cause) => return self.disconnect(cause, cx),
            Event::Cer { link, .. } if self.stopping => {
                return cx.close(link, Cause::Stopped(DisconnectCause::REBOOTING));
            }
            _ => {}
        }
        let state = std::mem::replace(&mut self.state, State::Closed { redial: Time::NEVER });
        self.state = match state {
            State::Closed { .. } | State::Unwelcome { .. } => self.when_closed(state, event, cx),
            State::Connecting { until, responder } => self.when_connecting(until, responder, event, cx),
            State::WaitCea { link, until, responder } => self.when_awaiting_cea(link, until, responder, event, cx),
            State::Open { link, watchdog, replacement } => self.when_open(link, watchdog, replacement, event, cx),
            State::Draining { link, until, cause } => self.when_draining(link, until, cause, event, cx),
            State::Closing { .. } => self.when_closing(state, event, cx),
        };
    }

    fn disconnect(&mut self, cause: DisconnectCause, cx: &mut Context) {
        self.handle(Event::Stop(cause), cx);
        if matches!(self.state, State::Draining { .. }) {
            self.handle(Event::Drained, cx);
        }
    }

    fn when_closed(&mut self, state: State, event: Event, cx: &mut Context) -> State {
        match (state, event) {
            (_, Event::Timer) => {
                let addresses = cx.profile.config.destinations().len();
                cx.steps.push(Step::Dial(self.redial.address(addresses)));
                State::Connecting { until: cx.now + cx.profile.timing.connect, responder: None }
            }
            (_, Event::Cer { link, .. }) => self.accept(link, cx),
            (_, Event::Stop(_)) => State::Closed { redial: Time::NEVER },
            (State::Unwelcome { soonest, .. }, Event::Wanted) => State::Closed { redial: soonest },
            (state, other) => {
                cx.ignore(other);
                state
            }
        }
    }

    fn when_connecting(&mut self, until: Time, responder: Option<Responder>, event: Event, cx: &mut Context) -> State {
        let timing = &cx.profile.timing;
        match (event, responder) {
            (Event::Connected(link), _) => {
                cx.steps.push(Step::SendCer(link));
                let until = cx.now + timing.capabilities;
                match responder {
                    Some(responder) => self.elect(link, until, responder, cx),
                    None => State::WaitCea { link, until, responder: None },
                }
            }
            // The RFC closes both on a timeout. The peer's connection works, so we keep it, and
            // we wait only briefly for our own, since the peer's CEA timer is running.
            (Event::DialFailed(_) | Event::Timer, Some(responder)) => self.accept(responder.link, cx),
            (Event::Cer { link, we_win }, None) => {
                let until = until.min(cx.now + timing.probe);
                State::Connecting { until, responder: Some(Responder { link, we_win }) }
            }
            (Event::DialFailed(cause), None) => self.give_up_dial(cause, cx),
            (Event::Timer, None) => self.give_up_dial(Cause::ConnectTimeout, cx),
            (Event::Lost(link, cause), Some(responder)) if link == responder.link => {
                cx.close(link, cause);
                State::Connecting { until, responder: None }
            }
            (Event::Stop(cause), _) => {
                if let Some(responder) = responder {
                    cx.close(responder.link, Cause::Stopped(cause));
                }
                State::Closed { redial: Time::NEVER }
            }
            (other, _) => {
                cx.ignore(other);
                State::Connecting { until, responder }
            }
        }
    }

    fn when_awaiting_cea(
        &mut self,
        initiator: LinkId,
        until: Time,
        responder: Option<LinkId>,
        event: Event,
        cx: &mut Context,
    ) -> State {
        match event {
            Event::Cea(link) if link == initiator => {
                if let Some(responder) = responder {
                    cx.close(responder, Cause::Election);
                }
                self.open(initiator, cx)
            }
            Event::Cer { link, we_win } if responder.is_none() => {
                self.elect(initiator, until, Responder { link, we_win }, cx)
            }
            Event::Lost(link, cause) if link == initiator => match responder {
                Some(responder) => {
                    cx.close(initiator, Cause::Election);
                    self.accept(responder, cx)
                }
                None => {
                    cx.close(initiator, cause);
                    self.dial_again(cx)
                }
            },
            Event::Lost(link, _) if Some(link) == responder => {
                cx.close(link, Cause::Election);
                State::WaitCea { link: initiator, until, responder: None }
            }
            Event::Timer | Event::Stop(_) => {
                let cause = if let Event::Stop(cause) = event { Cause::Stopped(cause) } else { Cause::NoCea };
                if let Some(responder) = responder {
                    cx.close(responder, cause.clone());
                }
                cx.close(initiator, cause);
                self.dial_again(cx)
            }
            other => {
                cx.ignore(other);
                State::WaitCea { link: initiator, until, responder }
            }
        }
    }

    fn when_open(
        &mut self,
        link: LinkId,
        mut watchdog: Watchdog,
        mut replacement: Option<Replacement>,
        event: Event,
        cx: &mut Context,
    ) -> State {
        let timing = &cx.profile.timing;
        let successor = replacement.map(|replacement| replacement.link);
        let mut verdict = Verdict::Wait;
        match event {
            Event::Traffic(from) | Event::Dwa(from) if from == link => {
                match event {
                    Event::Dwa(_) => verdict = watchdog.handle_dwa(cx.now),
                    _ => watchdog.note_traffic(cx.now),
                }
                reject(replacement, cx);
                replacement = None;
            }
            // The RFC rejects the newcomer outright, which locks out a peer that restarted without
            // closing. A name alone must not evict a live connection either, so the old one is asked.
            Event::Cer { link: newcomer, .. } if replacement.is_none() => {
                replacement = Some(Replacement { link: newcomer, takes_over_at: cx.now + timing.probe });
                verdict = watchdog.probe(cx.now);
            }
            Event::Wanted => verdict = watchdog.probe(cx.now),
            Event::Restarted => verdict = watchdog.mark_stale(cx.now + timing.probe),
            Event::Lost(lost, cause) if lost == link => return self.close(link, cause, successor, cx),
            Event::Lost(lost, cause) => {
                if successor == Some(lost) {
                    replacement = None;
                }
                cx.close(lost, cause);
            }
            Event::Timer if replacement.is_some_and(|replacement| replacement.takes_over_at <= cx.now) => {
                return self.close(link, Cause::Replaced, successor, cx);
            }
            Event::Timer => verdict = watchdog.tick(cx.now, timing.watchdog, cx.rng),
            Event::Dpr(from, cause) if from == link => {
                if replacement.is_some() {
                    return self.close(link, Cause::Disconnected(cause), successor, cx);
                }
                return State::closing(link, Cause::Disconnected(cause), cx.now, &cx.profile.timing);
            }
            Event::Stop(cause) => {
                reject(replacement, cx);
                return State::Draining { link, until: cx.now + timing.drain / 5, cause };
            }
            Event::Renew(old) if old == link => {
                reject(replacement, cx);
                self.renewal = Renewal::begin(cx.now);
                return State::Draining { link, until: cx.now + timing.drain / 5, cause: DisconnectCause::REBOOTING };
            }
            other => cx.ignore(other),
        }
        match verdict {
            Verdict::Close => {
                let is_stale = matches!(watchdog.health(), Health::Stale { .. });
                let cause = if is_stale { Cause::Stale } else { Cause::Watchdog };
                let successor = replacement.map(|replacement| replacement.link);
                return self.close(link, cause, successor, cx);
            }
            Verdict::SendDwr => cx.steps.push(Step::SendDwr(link)),
            Verdict::Wait => {}
        }
        State::Open { link, watchdog, replacement }
    }

    fn when_draining(
        &mut self,
        link: LinkId,
        until: Time,
        cause: DisconnectCause,
        event: Event,
        cx: &mut Context,
    ) -> State {
        match event {
            Event::Drained | Event::Timer => {
                cx.steps.push(Step::SendDpr(link, cause));
                State::closing(link, Cause::Stopped(cause), cx.now, &cx.profile.timing)
            }
            Event::Dpr(_, theirs) => State::closing(link, Cause::Disconnected(theirs), cx.now, &cx.profile.timing),
            Event::Lost(lost, cause) if lost == link => self.close(link, cause, None, cx),
            other => {
                cx.ignore(other);
                State::Draining { link, until, cause }
            }
        }
    }

    fn when_closing(&mut self, state: State, event: Event, cx: &mut Context) -> State {
        let State::Closing { link, until, cause, mut acknowledged } = state else { return state };
        match event {
            Event::Dpa | Event::Dpr(..) => acknowledged = true,
            // A request may cross the DPR, so the link must be drained after the DPA.
            Event::Drained if acknowledged => return self.close(link, cause, None, cx),
            Event::Timer => return self.close(link, cause, None, cx),
            Event::Lost(lost, _) if lost == link => return self.close(link, cause, None, cx),
            // The peer has connected again already, so it has given this link up.
            Event::Cer { link: newcomer, .. } => return self.close(link, cause, Some(newcomer), cx),
            other => cx.ignore(other),
        }
        State::Closing { link, until, cause, acknowledged }
    }

    /// The winner keeps the connection it accepted. The loser waits for the winner to close one.
    fn elect(&mut self, initiator: LinkId, until: Time, responder: Responder, cx: &mut Context) -> State {
        if !responder.we_win {
            return State::WaitCea { link: initiator, until, responder: Some(responder.link) };
        }
        cx.close(initiator, Cause::Election);
        self.accept(responder.link, cx)
    }

    fn accept(&mut self, link: LinkId, cx: &mut Context) -> State {
        cx.steps.push(Step::SendCea(link));
        self.open(link, cx)
    }

    fn open(&mut self, link: LinkId, cx: &mut Context) -> State {
        let reopened = self.has_been_open && !self.renewal.is_under_way();
        self.renewal = Renewal::None;
        self.has_been_open = true;
        let (watchdog, verdict) = Watchdog::new(reopened, cx.now, &cx.profile.timing, cx.rng);
        if verdict == Verdict::SendDwr {
            cx.steps.push(Step::SendDwr(link));
        }
        State::Open { link, watchdog, replacement: None }
    }

    /// Ends a connection that was open.
    fn close(&mut self, link: LinkId, cause: Cause, successor: Option<LinkId>, cx: &mut Context) -> State {
        if self.renewal.is_under_way() && matches!(cause, Cause::Stopped(_)) {
            cx.close(link, Cause::RecordLimit);
            return match successor {
                Some(successor) => self.accept(successor, cx),
                None => self.closed_until(cx.now, cx),
            };
        }
        self.renewal = Renewal::None;
        let unwelcome = matches!(cause, Cause::Disconnected(why) if why.discourages_redial());
        cx.close(link, cause);
        if let Some(successor) = successor {
            return self.accept(successor, cx);
        }
        let timing = &cx.profile.timing;
        let wait = self.redial.after_loss(timing, cx.rng);
        let soonest = cx.now + wait;
        match self.closed_until(soonest, cx) {
            State::Closed { redial } if unwelcome && redial != Time::NEVER => {
                State::Unwelcome { redial: cx.now + timing.reconnect_unwelcome, soonest }
            }
            closed => closed,
        }
    }

    fn give_up_dial(&mut self, cause: Cause, cx: &mut Context) -> State {
        cx.steps.push(Step::DialFailed(cause));
        self.dial_again(cx)
    }

    fn dial_again(&mut self, cx: &mut Context) -> State {
        if self.renewal.is_awaited() {
            return self.closed_until(cx.now + renewal::REDIAL, cx);
        }
        self.renewal = Renewal::None;
        let addresses = cx.profile.config.destinations().len();
        let wait = self.redial.after_failure(addresses, &cx.profile.timing, cx.rng);
        self.closed_until(cx.now + wait, cx)
    }

    fn closed_until(&self, redial: Time, cx: &Context) -> State {
        let dials = !self.stopping && !cx.profile.config.connect.is_empty();
        State::Closed { redial: if dials { redial } else { Time::NEVER } }
    }
}

/// R-Reject (§5.6.3).
fn reject(replacement: Option<Replacement>, cx: &mut Context) {
    if let Some(replacement) = replacement {
        cx.close(replacement.link, Cause::AlreadyConnected);
    }
}

#[cfg(test)]
mod tests;

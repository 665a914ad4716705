//! The peer state machine with its election (RFC 6733 §5.6), for one of a peer's connections.
//!
//! The driver calls `handle` with each event, `Event::Timer` once `deadline` has passed,
//! and carries out the steps that are left in the context.

use fastrand::Rng;

use super::redial::Redial;
use super::watchdog::{Health, Verdict, Watchdog};
use super::{Cause, DisconnectCause, LinkId, Profile, Status};
use crate::time::Time;

#[derive(Debug)]
pub enum Event {
    /// The dial that was last asked for succeeded.
    Connected(LinkId),
    DialFailed(Cause),
    /// An accepted connection brought a sound CER. We win an election if our name sorts later (§5.6.4).
    Cer {
        link: LinkId,
        we_win: bool,
    },
    /// A sound and successful CEA.
    Cea(LinkId),
    Traffic(LinkId),
    Dwa(LinkId),
    Dpr(LinkId, DisconnectCause),
    Dpa,
    /// The connection is gone or must go.
    Lost(LinkId, Cause),
    /// No answer is due any more, in either direction.
    Drained,
    /// A request could not be delivered for want of this peer.
    Wanted,
    /// Disconnect and stay down.
    Stop(DisconnectCause),
    Timer,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Dial the peer's address with this index.
    Dial(usize),
    DialFailed(Cause),
    SendCer(LinkId),
    SendCea(LinkId),
    SendDwr(LinkId),
    SendDpr(LinkId, DisconnectCause),
    Close(LinkId, Cause),
}

pub struct Context<'a> {
    pub now: Time,
    pub profile: &'a Profile,
    pub rng: &'a mut Rng,
    pub steps: &'a mut Vec<Step>,
}

#[derive(Debug)]
enum State {
    Closed {
        redial: Time,
    },
    /// Closed by a DPR that discourages redialling (§5.4). Need brings `redial` forward to `soonest`.
    Unwelcome {
        redial: Time,
        soonest: Time,
    },
    /// Wait-Conn-Ack, or with a rival Wait-Conn-Ack/Elect.
    Connecting {
        until: Time,
        rival: Option<(LinkId, bool)>,
    },
    /// Wait-I-CEA, or with a rival Wait-Returns.
    WaitCea {
        link: LinkId,
        until: Time,
        rival: Option<LinkId>,
    },
    /// I-Open and R-Open. A claimant takes over at its time unless `link` shows life first.
    Open {
        link: LinkId,
        watchdog: Watchdog,
        claimant: Option<(LinkId, Time)>,
    },
    /// Takes no new requests, and gives its answers a moment to come before the DPR is sent.
    Draining {
        link: LinkId,
        until: Time,
        cause: DisconnectCause,
    },
    /// A DPR was sent or received. The connection ends when both flags are set.
    Closing {
        link: LinkId,
        until: Time,
        cause: Cause,
        acknowledged: bool,
        drained: bool,
    },
}

#[derive(Debug)]
pub struct Machine {
    state: State,
    redial: Redial,
    has_been_open: bool,
    stopping: bool,
}

impl Machine {
    pub fn new(now: Time, profile: &Profile) -> Machine {
        let redial = if profile.config.connect.is_empty() { Time::NEVER } else { now };
        Machine { state: State::Closed { redial }, redial: Redial::default(), has_been_open: false, stopping: false }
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

    pub fn deadline(&self) -> Time {
        match &self.state {
            State::Closed { redial } | State::Unwelcome { redial, .. } => *redial,
            State::Connecting { until, .. }
            | State::WaitCea { until, .. }
            | State::Draining { until, .. }
            | State::Closing { until, .. } => *until,
            State::Open { watchdog, claimant, .. } => {
                watchdog.deadline().min(claimant.map_or(Time::NEVER, |(_, at)| at))
            }
        }
    }

    /// The short cut for traffic on a healthy connection. If it returns false, use `Event::Traffic`.
    #[inline]
    pub fn note_traffic(&mut self, now: Time) -> bool {
        match &mut self.state {
            State::Open { watchdog, claimant: None, .. } if watchdog.health() == Health::Okay => {
                watchdog.heard(now);
                true
            }
            _ => false,
        }
    }

    pub fn handle(&mut self, event: Event, cx: &mut Context) {
        match event {
            Event::Timer if cx.now < self.deadline() => return,
            Event::Stop(_) => self.stopping = true,
            Event::Cer { link, .. } if self.stopping => {
                return cx.close(link, Cause::Stopped(DisconnectCause::REBOOTING));
            }
            _ => {}
        }
        let state = std::mem::replace(&mut self.state, State::Closed { redial: Time::NEVER });
        self.state = match state {
            State::Closed { .. } | State::Unwelcome { .. } => self.when_closed(state, event, cx),
            State::Connecting { until, rival } => self.when_connecting(until, rival, event, cx),
            State::WaitCea { link, until, rival } => self.when_awaiting_cea(link, until, rival, event, cx),
            State::Open { link, watchdog, claimant } => self.when_open(link, watchdog, claimant, event, cx),
            State::Draining { link, until, cause } => self.when_draining(link, until, cause, event, cx),
            State::Closing { .. } => self.when_closing(state, event, cx),
        };
    }

    fn when_closed(&mut self, state: State, event: Event, cx: &mut Context) -> State {
        match (state, event) {
            (_, Event::Timer) => {
                cx.steps.push(Step::Dial(self.redial.address()));
                State::Connecting { until: cx.now + cx.profile.timing.connect, rival: None }
            }
            (_, Event::Cer { link, .. }) => self.accept(link, cx),
            (_, Event::Stop(_)) => State::Closed { redial: Time::NEVER },
            (State::Unwelcome { soonest, .. }, Event::Wanted) => State::Closed { redial: soonest },
            (state, other) => cx.disregard(other, state),
        }
    }

    fn when_connecting(&mut self, until: Time, rival: Option<(LinkId, bool)>, event: Event, cx: &mut Context) -> State {
        let timing = &cx.profile.timing;
        match (event, rival) {
            (Event::Connected(link), _) => {
                cx.steps.push(Step::SendCer(link));
                let until = cx.now + timing.capabilities;
                match rival {
                    Some((rival, we_win)) => self.elect(link, until, rival, we_win, cx),
                    None => State::WaitCea { link, until, rival: None },
                }
            }
            // The RFC closes both on a timeout. The peer's connection works, so we keep it, and
            // we wait only briefly for ours, since the peer's CEA timer is running.
            (Event::DialFailed(_) | Event::Timer, Some((rival, _))) => self.accept(rival, cx),
            (Event::Cer { link, we_win }, None) => {
                State::Connecting { until: until.min(cx.now + timing.probe), rival: Some((link, we_win)) }
            }
            (Event::DialFailed(cause), None) => self.give_up_dial(cause, cx),
            (Event::Timer, None) => self.give_up_dial(Cause::ConnectTimeout, cx),
            (Event::Lost(link, cause), Some((rival, _))) if link == rival => {
                cx.close(link, cause);
                State::Connecting { until, rival: None }
            }
            (Event::Stop(cause), _) => {
                rival.into_iter().for_each(|(rival, _)| cx.close(rival, Cause::Stopped(cause)));
                State::Closed { redial: Time::NEVER }
            }
            (other, _) => cx.disregard(other, State::Connecting { until, rival }),
        }
    }

    fn when_awaiting_cea(
        &mut self,
        ours: LinkId,
        until: Time,
        rival: Option<LinkId>,
        event: Event,
        cx: &mut Context,
    ) -> State {
        match event {
            Event::Cea(link) if link == ours => {
                rival.into_iter().for_each(|rival| cx.close(rival, Cause::Election));
                self.open(ours, cx)
            }
            Event::Cer { link, we_win } if rival.is_none() => self.elect(ours, until, link, we_win, cx),
            Event::Lost(link, cause) if link == ours => match rival {
                Some(rival) => {
                    cx.close(ours, Cause::Election);
                    self.accept(rival, cx)
                }
                None => {
                    cx.close(ours, cause);
                    self.dial_again(cx)
                }
            },
            Event::Lost(link, _) if Some(link) == rival => {
                cx.close(link, Cause::Election);
                State::WaitCea { link: ours, until, rival: None }
            }
            Event::Timer | Event::Stop(_) => {
                let cause = if let Event::Stop(cause) = event { Cause::Stopped(cause) } else { Cause::NoCea };
                rival.into_iter().chain([ours]).for_each(|link| cx.close(link, cause.clone()));
                self.dial_again(cx)
            }
            other => cx.disregard(other, State::WaitCea { link: ours, until, rival }),
        }
    }

    fn when_open(
        &mut self,
        link: LinkId,
        mut watchdog: Watchdog,
        mut claimant: Option<(LinkId, Time)>,
        event: Event,
        cx: &mut Context,
    ) -> State {
        let timing = &cx.profile.timing;
        let mut verdict = Verdict::Wait;
        match event {
            Event::Traffic(from) | Event::Dwa(from) if from == link => {
                match event {
                    Event::Dwa(_) => verdict = watchdog.answered(cx.now),
                    _ => watchdog.heard(cx.now),
                }
                cx.turn_away(claimant.take());
            }
            // The RFC rejects the newcomer outright, which locks out a peer that restarted without
            // closing. A name alone must not evict a live connection either, so the old one is asked.
            Event::Cer { link: newcomer, .. } if claimant.is_none() => {
                claimant = Some((newcomer, cx.now + timing.probe));
                verdict = watchdog.probe();
            }
            Event::Lost(lost, cause) if lost == link => return self.close(link, cause, claimant, cx),
            Event::Lost(lost, cause) => {
                claimant = claimant.filter(|(newcomer, _)| *newcomer != lost);
                cx.close(lost, cause);
            }
            Event::Timer if claimant.is_some_and(|(_, at)| at <= cx.now) => {
                return self.close(link, Cause::Replaced, claimant, cx);
            }
            Event::Timer => verdict = watchdog.tick(cx.now, timing.watchdog, cx.rng),
            Event::Dpr(from, cause) if from == link => {
                if claimant.is_some() {
                    return self.close(link, Cause::Disconnected(cause), claimant, cx);
                }
                return cx.closing(link, Cause::Disconnected(cause));
            }
            Event::Stop(cause) => {
                cx.turn_away(claimant);
                return State::Draining { link, until: cx.now + timing.drain / 5, cause };
            }
            other => cx.disregard(other, ()),
        }
        match verdict {
            Verdict::Close => return self.close(link, Cause::Watchdog, claimant, cx),
            Verdict::SendDwr => cx.steps.push(Step::SendDwr(link)),
            Verdict::Wait => {}
        }
        State::Open { link, watchdog, claimant }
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
                cx.closing(link, Cause::Stopped(cause))
            }
            Event::Dpr(_, theirs) => cx.closing(link, Cause::Disconnected(theirs)),
            Event::Lost(lost, cause) if lost == link => self.close(link, cause, None, cx),
            other => cx.disregard(other, State::Draining { link, until, cause }),
        }
    }

    fn when_closing(&mut self, state: State, event: Event, cx: &mut Context) -> State {
        let State::Closing { link, until, cause, mut acknowledged, mut drained } = state else { return state };
        match event {
            Event::Dpa | Event::Dpr(..) => acknowledged = true,
            Event::Drained => drained = true,
            Event::Timer => return self.close(link, cause, None, cx),
            Event::Lost(lost, _) if lost == link => return self.close(link, cause, None, cx),
            // The peer said goodbye and is back already.
            Event::Cer { link: newcomer, .. } => return self.close(link, cause, Some((newcomer, cx.now)), cx),
            other => cx.disregard(other, ()),
        }
        if acknowledged && drained {
            return self.close(link, cause, None, cx);
        }
        State::Closing { link, until, cause, acknowledged, drained }
    }

    /// The winner keeps the connection it accepted. The loser waits for the winner to close one.
    fn elect(&mut self, ours: LinkId, until: Time, rival: LinkId, we_win: bool, cx: &mut Context) -> State {
        if !we_win {
            return State::WaitCea { link: ours, until, rival: Some(rival) };
        }
        cx.close(ours, Cause::Election);
        self.accept(rival, cx)
    }

    fn accept(&mut self, link: LinkId, cx: &mut Context) -> State {
        cx.steps.push(Step::SendCea(link));
        self.open(link, cx)
    }

    fn open(&mut self, link: LinkId, cx: &mut Context) -> State {
        let reopened = std::mem::replace(&mut self.has_been_open, true);
        let (watchdog, verdict) = Watchdog::new(reopened, cx.now, &cx.profile.timing, cx.rng);
        if verdict == Verdict::SendDwr {
            cx.steps.push(Step::SendDwr(link));
        }
        State::Open { link, watchdog, claimant: None }
    }

    /// Ends a connection that was open.
    fn close(&mut self, link: LinkId, cause: Cause, successor: Option<(LinkId, Time)>, cx: &mut Context) -> State {
        let unwelcome = matches!(cause, Cause::Disconnected(why) if why.discourages_redial());
        cx.close(link, cause);
        if let Some((successor, _)) = successor {
            return self.accept(successor, cx);
        }
        let timing = &cx.profile.timing;
        let soonest = cx.now + self.redial.after_loss(timing, cx.rng);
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
        let wait = self.redial.after_failure(cx.profile.config.destinations().len(), &cx.profile.timing, cx.rng);
        self.closed_until(cx.now + wait, cx)
    }

    fn closed_until(&self, redial: Time, cx: &Context) -> State {
        let dials = !self.stopping && !cx.profile.config.connect.is_empty();
        State::Closed { redial: if dials { redial } else { Time::NEVER } }
    }
}

impl Context<'_> {
    fn close(&mut self, link: LinkId, cause: Cause) {
        self.steps.push(Step::Close(link, cause));
    }

    /// R-Reject (§5.6.3).
    fn turn_away(&mut self, claimant: Option<(LinkId, Time)>) {
        claimant.into_iter().for_each(|(link, _)| self.close(link, Cause::AlreadyConnected));
    }

    /// The side that receives the DPA closes (§5.4). After the peer's DPR we only give it time to.
    fn closing(&self, link: LinkId, cause: Cause) -> State {
        let drain = self.profile.timing.drain;
        let wait = if matches!(cause, Cause::Stopped(_)) { drain } else { drain * 2 / 5 };
        State::Closing { link, until: self.now + wait, cause, acknowledged: false, drained: false }
    }

    /// An event with no row in the table changes nothing, but a connection that it brings is not left open.
    fn disregard<T>(&mut self, event: Event, unchanged: T) -> T {
        match event {
            Event::Cer { link, .. } | Event::Connected(link) => self.close(link, Cause::AlreadyConnected),
            Event::Lost(link, cause) => self.close(link, cause),
            _ => {}
        }
        unchanged
    }
}

#[cfg(test)]
mod tests;

//! The pool's connections. Each is run by the state machine that the router's are.

use std::task::{Context, Poll};

use super::ConnectionState;
use super::engine::Engine;
use crate::endpoint::channel::{answer_with, is_sound};
use crate::endpoint::{Channel, Greeting};
use crate::peer::{self, Cause, Event, LinkId, Machine, Profile, Status, Step, control};
use crate::time::Time;
use crate::wire::codes::command;
use crate::wire::{Frame, flags};

/// A lane has one connection at a time, so one id serves.
const LINK: LinkId = LinkId::new(0, 0, 1);
/// With this much unsent, a connection is given no request. With eight times as much, it is closed.
const SEND_QUEUE_BYTES: usize = 2 << 20;
const STRICT: &str =
    "the agent seems to allow one connection for each Origin-Host, so set identity_per_connection, or connections to 1";

pub struct Lane {
    pub agent: usize,
    number: u8,
    greeting: Greeting,
    pub machine: Machine,
    pub channel: Option<Channel>,
    /// Requests that it has yet to answer.
    pub outstanding: u32,
    dials: u32,
    dwr_sent: Option<Time>,
    lost: Option<Time>,
    /// What ended its last connection or dial.
    cause: Option<Cause>,
}

impl Lane {
    pub fn new(agent: usize, number: u8, greeting: Greeting, profile: &Profile) -> Lane {
        let machine = Machine::new(Time::START, profile);
        Lane {
            agent,
            number,
            greeting,
            machine,
            channel: None,
            outstanding: 0,
            dials: 0,
            dwr_sent: None,
            lost: None,
            cause: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.machine.status() == Status::Open
    }

    pub fn has_room(&self) -> bool {
        self.is_open() && self.channel.as_ref().is_some_and(|channel| channel.backlog() < SEND_QUEUE_BYTES)
    }

    fn state(&self) -> ConnectionState {
        match self.machine.status() {
            Status::Closed
                if self.cause.as_ref().is_some_and(|cause| !cause.is_orderly()) && !self.machine.is_finished() =>
            {
                ConnectionState::Failed
            }
            Status::Closed | Status::Unwelcome | Status::Closing => ConnectionState::Disconnected,
            Status::Connecting if self.dials == 1 => ConnectionState::Connecting,
            Status::Connecting | Status::Reopen => ConnectionState::Reconnecting,
            Status::WaitCea => ConnectionState::CerSent,
            Status::Open if self.dwr_sent.is_some() => ConnectionState::DwrSent,
            Status::Open => ConnectionState::Open,
            Status::Suspect => ConnectionState::Failed,
        }
    }
}

impl Engine {
    pub(super) fn dialled(&mut self, index: usize, serial: u32, outcome: Result<Channel, Cause>) {
        let lane = &mut self.lanes[index];
        if (lane.dials, lane.machine.status()) == (serial, Status::Connecting) {
            let event = outcome
                .map(|channel| lane.channel = Some(channel))
                .map_or_else(Event::DialFailed, |()| Event::Connected(LINK));
            self.drive(index, event);
        }
    }

    /// Until an agent has taken one connection, its lanes dial one at a time. A strict one might refuse them all.
    pub(super) fn lane_deadline(&self, index: usize) -> Time {
        let lane = &self.lanes[index];
        let any_is = |wanted: &[Status]| {
            self.lanes.iter().any(|other| other.agent == lane.agent && wanted.contains(&other.machine.status()))
        };
        let waits = lane.machine.status() == Status::Closed
            && any_is(&[Status::Connecting, Status::WaitCea])
            && !any_is(&[Status::Open]);
        if waits { Time::NEVER } else { lane.machine.deadline() }
    }

    /// Returns whether anything was due.
    pub(super) fn run_timer(&mut self, index: usize) -> bool {
        if self.lanes[index].machine.status() == Status::Closing && self.lanes[index].outstanding == 0 {
            self.drive(index, Event::Drained);
        }
        let is_due = self.lane_deadline(index) <= self.now;
        if is_due {
            self.drive(index, Event::Timer);
        }
        is_due
    }

    /// Returns whether anything was read.
    pub(super) fn receive(&mut self, index: usize, cx: &mut Context, scratch: &mut [u8]) -> bool {
        let (Some(channel), mut messages) = (&mut self.lanes[index].channel, Vec::new()) else { return false };
        let Poll::Ready(outcome) = channel.poll_receive(cx, scratch, |frame, _| messages.push(frame.bytes().to_vec()))
        else {
            return false;
        };
        messages.into_iter().for_each(|message| self.take_message(index, message));
        if let (Err(cause), Some(_)) = (outcome, &self.lanes[index].channel) {
            self.drive(index, Event::Lost(LINK, cause));
        }
        true
    }

    /// Returns whether that has changed anything.
    pub(super) fn transmit(&mut self, index: usize, cx: &mut Context) -> bool {
        let Some(channel) = &mut self.lanes[index].channel else { return false };
        let was_full = channel.backlog() >= SEND_QUEUE_BYTES;
        let cause = match channel.poll_send(cx) {
            Poll::Ready(Err(cause)) => cause,
            _ if channel.backlog() > 8 * SEND_QUEUE_BYTES => Cause::NotReading,
            _ => return was_full && channel.backlog() < SEND_QUEUE_BYTES,
        };
        self.drive(index, Event::Lost(LINK, cause));
        true
    }

    fn take_message(&mut self, index: usize, message: Vec<u8>) {
        let Lane { agent, greeting, machine, channel: Some(channel), dwr_sent, .. } = &mut self.lanes[index] else {
            return;
        };
        let (Some(frame), origin, security) = (Frame::new(&message), &greeting.origin, channel.security()) else {
            return;
        };
        let event = match (machine.status(), frame.header().command, frame.header().has(flags::REQUEST)) {
            (Status::WaitCea, command::CAPABILITIES_EXCHANGE, false) => self.agents[*agent]
                .profile
                .read_cea(frame, security)
                .map_or_else(|cause| Event::Lost(LINK, cause), |_| Event::Cea(LINK)),
            (Status::WaitCea, ..) => Event::Lost(LINK, Cause::Premature),
            (_, command::DEVICE_WATCHDOG, false) => {
                let round_trip = &mut self.statistics.dras[*agent].watchdog_round_trip;
                *round_trip = dwr_sent.take().map(|sent| self.now - sent).or(*round_trip);
                Event::Dwa(LINK)
            }
            (_, command::DISCONNECT_PEER, false) => Event::Dpa,
            (_, code, true) => {
                if !Channel::answer_base(frame, origin, &mut channel.output)
                    && is_sound(frame, origin, &mut channel.output)
                {
                    answer_with(&mut self.handler, frame, origin, &mut channel.output);
                }
                if code == command::DISCONNECT_PEER {
                    Event::Dpr(LINK, control::disconnect_cause(&message))
                } else {
                    Event::Traffic(LINK)
                }
            }
            (_, _, false) => {
                let is_healthy = machine.note_traffic(self.now);
                self.take_answer(index, message);
                if is_healthy {
                    return;
                }
                Event::Traffic(LINK)
            }
        };
        self.drive(index, event);
    }

    pub(super) fn drive(&mut self, index: usize, event: Event) {
        let (lane, mut steps) = (&mut self.lanes[index], Vec::new());
        let (before, profile) = (lane.machine.status(), &self.agents[lane.agent].profile);
        lane.machine
            .handle(event, &mut peer::Context { now: self.now, profile, rng: &mut self.rng, steps: &mut steps });
        steps.into_iter().for_each(|step| self.perform(index, step));
        let (lane, now) = (&mut self.lanes[index], self.now);
        let (status, counts) = (lane.machine.status(), &mut self.statistics.dras[lane.agent]);
        counts.failed_attempts += u64::from(
            matches!(before, Status::Connecting | Status::WaitCea)
                && status == Status::Closed
                && !lane.machine.is_finished(),
        );
        match (before == Status::Open, status == Status::Open) {
            (true, false) => (lane.lost, counts.open) = (Some(now), counts.open - 1),
            (false, true) => {
                (lane.cause, counts.open) = (None, counts.open + 1);
                counts.reconnection_time = lane.lost.take().map(|lost| now - lost).or(counts.reconnection_time);
            }
            _ => {}
        }
        self.announce(index, before);
        if status != before && matches!(status, Status::Closed | Status::Unwelcome | Status::Suspect) {
            self.fail_over(index);
        }
    }

    fn announce(&mut self, index: usize, before: Status) {
        let lane = &self.lanes[index];
        let (counts, state) = (&mut self.statistics.dras[lane.agent], lane.state());
        let shares_name = counts.open > 0 && !self.agents[lane.agent].profile.config.identity_per_connection;
        let connection = &mut counts.connections[usize::from(lane.number)];
        if std::mem::replace(&mut connection.state, state) == state {
            return;
        }
        match (state, &lane.cause) {
            (ConnectionState::Open, _) => connection.problem = None,
            (ConnectionState::Failed, cause) => {
                let cause = cause.as_ref().unwrap_or(&Cause::Watchdog);
                let problem = if before == Status::WaitCea && shares_name {
                    format!("{cause}: {STRICT}")
                } else {
                    cause.to_string()
                };
                if connection.problem.as_ref() != Some(&problem) {
                    tracing::warn!(
                        dra = connection.dra,
                        connection = connection.number,
                        cause = problem,
                        "a connection failed"
                    );
                }
                connection.problem = Some(problem);
            }
            _ => {}
        }
        let _ = self.changes.send(connection.clone());
    }

    fn perform(&mut self, index: usize, step: Step) {
        let (lane, id) = (&mut self.lanes[index], self.requests.next_id());
        let (agent, Greeting { origin, state_id, .. }) = (&self.agents[lane.agent], &lane.greeting);
        match (step, &mut lane.channel) {
            (Step::Dial(destination), _) => {
                lane.dials += 1;
                let (route, serial, patience) = (agent.route.clone(), lane.dials, agent.profile.timing.connect);
                self.dials.spawn(async move { (index, serial, route.dial(destination, patience).await) });
            }
            (Step::DialFailed(cause), _) => lane.cause = Some(cause),
            (Step::SendCer(_), Some(channel)) => {
                lane.greeting.offer(&agent.route.peer, &channel.connection).write_cer(&mut channel.output, id)
            }
            (Step::SendDwr(_), Some(channel)) => {
                lane.dwr_sent = Some(self.now);
                control::write_dwr(&mut channel.output, id, origin, *state_id);
            }
            (Step::SendDpr(_, cause), Some(channel)) => control::write_dpr(&mut channel.output, id, origin, cause),
            (Step::Close(_, cause), channel) => {
                channel
                    .take()
                    .filter(|_| !cause.aborts())
                    .into_iter()
                    .for_each(|channel| _ = self.farewells.spawn(channel.flush()));
                (lane.cause, lane.dwr_sent) = (Some(cause), None);
            }
            _ => {}
        }
    }
}

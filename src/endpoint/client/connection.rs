//! One of a pool's connections. It is run by the state machine that the router's are.

use std::task::{Context, Poll};

use fastrand::Rng;
use tokio::task::JoinSet;

use super::agent::Agent;
use super::status::{Connection, ConnectionState};
use crate::endpoint::channel::{Channel, LocalNode};
use crate::endpoint::handler::{answer_with, answer_without_handler};
use crate::peer::{self, Cause, Event, LinkId, Machine, Profile, Status, Step, control};
use crate::time::Time;
use crate::wire::codes::command;
use crate::wire::{Frame, Message, flags};

/// It has one socket at a time, so one id serves.
pub const LINK: LinkId = LinkId::new(0, 0, 1);
/// With this much unsent, a connection is given no request. With eight times as much, it is closed.
const SEND_QUEUE_BYTES: usize = 2 << 20;
const ONE_CONNECTION_ADVICE: &str =
    "the agent seems to allow one connection for each Origin-Host, so set identity_per_connection, or connections to 1";

pub type Handler = Box<dyn FnMut(&Message, &mut Message) + Send>;

/// The work that connections leave to the runtime.
#[derive(Default)]
pub struct Tasks {
    pub dials: JoinSet<Dialled>,
    /// Each sends what is left on a socket that is being closed.
    pub flushes: JoinSet<()>,
}

pub struct Dialled {
    /// The connection's position in the pool.
    pub connection: usize,
    /// Which of its dials this was.
    serial: u32,
    outcome: Result<Channel, Cause>,
}

/// What one read gave.
pub struct Received {
    pub messages: Vec<Vec<u8>>,
    pub failure: Option<Cause>,
}

/// What a message leaves for the engine to do.
pub enum Incoming {
    Event(Event),
    /// An answer to a caller's request, and what the state machine must be told after it.
    Answer(Option<Event>),
}

pub enum Sent {
    Unchanged,
    /// Its queue was full, and is no longer.
    HasRoomAgain,
    NearRecordLimit,
    Failed(Cause),
}

pub struct AgentConnection {
    /// Its position in the pool.
    index: usize,
    agent: usize,
    /// Among its agent's connections, from 0.
    number: u8,
    local: LocalNode,
    machine: Machine,
    channel: Option<Channel>,
    dials: u32,
    dwr_sent: Option<Time>,
    lost: Option<Time>,
    /// What ended its last socket or dial.
    cause: Option<Cause>,
}

impl AgentConnection {
    pub fn new(index: usize, agent: usize, number: u8, local: LocalNode, profile: &Profile) -> AgentConnection {
        AgentConnection {
            index,
            agent,
            number,
            local,
            machine: Machine::new(Time::START, profile, number),
            channel: None,
            dials: 0,
            dwr_sent: None,
            lost: None,
            cause: None,
        }
    }

    /// Its agent's position in the pool.
    pub fn agent(&self) -> usize {
        self.agent
    }

    pub fn status(&self) -> Status {
        self.machine.status()
    }

    pub fn deadline(&self) -> Time {
        self.machine.deadline()
    }

    pub fn is_finished(&self) -> bool {
        self.machine.is_finished()
    }

    pub fn is_open(&self) -> bool {
        self.status() == Status::Open
    }

    pub fn has_socket(&self) -> bool {
        self.channel.is_some()
    }

    pub fn has_room(&self) -> bool {
        self.is_open() && self.channel.as_ref().is_some_and(|channel| channel.backlog() < SEND_QUEUE_BYTES)
    }

    /// `None` if that dial is no longer wanted.
    pub fn take_dial(&mut self, dialled: Dialled) -> Option<Event> {
        if dialled.serial != self.dials || self.status() != Status::Connecting {
            return None;
        }
        match dialled.outcome {
            Ok(channel) => {
                self.channel = Some(channel);
                Some(Event::Connected(LINK))
            }
            Err(cause) => Some(Event::DialFailed(cause)),
        }
    }

    /// For a connection that has room.
    pub fn queue(&mut self, request: &[u8]) {
        if let Some(channel) = &mut self.channel {
            channel.output.extend_from_slice(request);
        }
    }

    pub fn send(&mut self, cx: &mut Context) -> Sent {
        let is_open = self.is_open();
        let Some(channel) = &mut self.channel else { return Sent::Unchanged };
        let was_full = channel.backlog() >= SEND_QUEUE_BYTES;
        match channel.poll_send(cx) {
            Poll::Ready(Err(cause)) => Sent::Failed(cause),
            _ if channel.backlog() > 8 * SEND_QUEUE_BYTES => Sent::Failed(Cause::NotReading),
            _ if is_open && channel.connection.is_near_record_limit() => Sent::NearRecordLimit,
            _ if was_full && channel.backlog() < SEND_QUEUE_BYTES => Sent::HasRoomAgain,
            _ => Sent::Unchanged,
        }
    }

    /// `None` if there is nothing to read.
    pub fn receive(&mut self, cx: &mut Context, scratch: &mut [u8]) -> Option<Received> {
        let channel = self.channel.as_mut()?;
        let mut messages = Vec::new();
        let read = channel.poll_receive(cx, scratch, |frame, _| messages.push(frame.bytes().to_vec()));
        let Poll::Ready(outcome) = read else { return None };
        Some(Received { messages, failure: outcome.err() })
    }

    /// Answers the message if it is a request. `None` if the socket has been closed since it was read.
    pub fn take_message(
        &mut self,
        message: &[u8],
        agent: &mut Agent,
        handler: &mut Handler,
        now: Time,
    ) -> Option<Incoming> {
        let channel = self.channel.as_mut()?;
        let frame = Frame::new(message)?;
        let command = frame.header().command;
        let is_request = frame.header().has(flags::REQUEST);
        let event = if self.machine.status() == Status::WaitCea {
            read_cea(frame, channel, &agent.profile)
        } else if is_request {
            answer_request(frame, channel, &self.local, handler)
        } else if command == command::DEVICE_WATCHDOG {
            if let Some(sent) = self.dwr_sent.take() {
                agent.counts.watchdog_round_trip = Some(now - sent);
            }
            Event::Dwa(LINK)
        } else if command == command::DISCONNECT_PEER {
            Event::Dpa
        } else {
            let is_healthy = self.machine.note_traffic(now);
            let event = if is_healthy { None } else { Some(Event::Traffic(LINK)) };
            return Some(Incoming::Answer(event));
        };
        Some(Incoming::Event(event))
    }

    /// Gives the steps to `perform`.
    pub fn handle(&mut self, event: Event, profile: &Profile, now: Time, rng: &mut Rng) -> Vec<Step> {
        let mut steps = Vec::new();
        self.machine.handle(event, &mut peer::Context { now, profile, rng, steps: &mut steps });
        steps
    }

    /// `id` is for the request that the step may send.
    pub fn perform(&mut self, step: Step, id: u32, agent: &Agent, tasks: &mut Tasks, now: Time) {
        let origin = &self.local.origin;
        match (step, &mut self.channel) {
            (Step::Dial(destination), _) => self.dial(destination, agent, tasks),
            (Step::DialFailed(cause), _) => self.cause = Some(cause),
            (Step::SendCer(_), Some(channel)) => {
                let offer = self.local.offer(agent.dialler.peer(), &channel.connection);
                offer.write_cer(&mut channel.output, id);
            }
            (Step::SendDwr(_), Some(channel)) => {
                self.dwr_sent = Some(now);
                control::write_dwr(&mut channel.output, id, origin, self.local.state_id);
            }
            (Step::SendDpr(_, cause), Some(channel)) => control::write_dpr(&mut channel.output, id, origin, cause),
            (Step::Close(_, cause), _) => self.close(cause, tasks),
            _ => {}
        }
    }

    fn dial(&mut self, destination: usize, agent: &Agent, tasks: &mut Tasks) {
        self.dials += 1;
        let connection = self.index;
        let serial = self.dials;
        let dialler = agent.dialler.clone();
        let timeout = agent.profile.timing.connect;
        tasks.dials.spawn(async move {
            let outcome = dialler.dial(destination, timeout).await;
            Dialled { connection, serial, outcome }
        });
    }

    fn close(&mut self, cause: Cause, tasks: &mut Tasks) {
        let channel = self.channel.take();
        if let Some(channel) = channel
            && !cause.aborts()
        {
            tasks.flushes.spawn(channel.flush());
        }
        if cause == Cause::RecordLimit {
            tracing::info!(connection = self.number + 1, cause = cause.to_string(), "connection closed");
        }
        self.cause = Some(cause);
        self.dwr_sent = None;
    }

    /// Brings its agent's counts up to date after an event, which found it in the status `before`.
    pub fn count_transition(&mut self, before: Status, agent: &mut Agent, now: Time) {
        let counts = &mut agent.counts;
        let was_opening = matches!(before, Status::Connecting | Status::WaitCea);
        if was_opening && self.status() == Status::Closed && !self.is_finished() {
            counts.failed_attempts += 1;
        }
        let was_open = before == Status::Open;
        if was_open && !self.is_open() {
            counts.open -= 1;
            self.lost = Some(now);
        } else if !was_open && self.is_open() {
            counts.open += 1;
            self.cause = None;
            if let Some(lost) = self.lost.take() {
                counts.reconnection_time = Some(now - lost);
            }
        }
    }

    /// Records the state that callers see, and gives the record if that has changed.
    pub fn record_state(&self, before: Status, agent: &mut Agent) -> Option<Connection> {
        let shares_name = agent.counts.open > 0 && !agent.profile.config.identity_per_connection;
        let record = &mut agent.counts.connections[usize::from(self.number)];
        let state = self.state();
        if record.state == state {
            return None;
        }
        record.state = state;
        if state == ConnectionState::Open {
            record.problem = None;
        } else if state == ConnectionState::Failed {
            let cause = self.cause.as_ref().unwrap_or(&Cause::Watchdog);
            let problem = if before == Status::WaitCea && shares_name {
                format!("{cause}: {ONE_CONNECTION_ADVICE}")
            } else {
                cause.to_string()
            };
            if record.problem.as_ref() != Some(&problem) {
                tracing::warn!(dra = record.dra, connection = record.number, cause = problem, "a connection failed");
            }
            record.problem = Some(problem);
        }
        Some(record.clone())
    }

    fn state(&self) -> ConnectionState {
        let has_failed = self.cause.as_ref().is_some_and(|cause| !cause.is_orderly());
        match self.status() {
            Status::Closed if has_failed && !self.is_finished() => ConnectionState::Failed,
            Status::Closed | Status::Unwelcome | Status::Closing => ConnectionState::Disconnected,
            Status::Connecting if self.dials == 1 => ConnectionState::Connecting,
            Status::Connecting | Status::Reopen | Status::Renewing => ConnectionState::Reconnecting,
            Status::WaitCea => ConnectionState::CerSent,
            Status::Open if self.dwr_sent.is_some() => ConnectionState::DwrSent,
            Status::Open => ConnectionState::Open,
            Status::Suspect | Status::Stale => ConnectionState::Failed,
        }
    }
}

/// Nothing but a CEA may come first (RFC 6733 §5.6).
fn read_cea(frame: Frame, channel: &Channel, profile: &Profile) -> Event {
    let header = frame.header();
    if header.command != command::CAPABILITIES_EXCHANGE || header.has(flags::REQUEST) {
        return Event::Lost(LINK, Cause::Premature);
    }
    match profile.read_cea(frame, channel.security()) {
        Ok(_) => Event::Cea(LINK),
        Err(cause) => Event::Lost(LINK, cause),
    }
}

fn answer_request(request: Frame, channel: &mut Channel, local: &LocalNode, handler: &mut Handler) -> Event {
    let is_answered = answer_without_handler(request, &local.origin, &mut channel.output);
    if !is_answered {
        answer_with(handler, request, &local.origin, &mut channel.output);
    }
    if request.header().command == command::DISCONNECT_PEER {
        Event::Dpr(LINK, control::disconnect_cause(request.bytes()))
    } else {
        Event::Traffic(LINK)
    }
}

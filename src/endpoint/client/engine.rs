//! The pool's thread: one task that drives every connection.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use fastrand::Rng;
use tokio::sync::{broadcast, mpsc, oneshot};

use super::agent::{Agent, AgentSet};
use super::balance::Selector;
use super::connection::{AgentConnection, Handler, Incoming, LINK, Sent, Tasks};
use super::error::RequestError;
use super::requests::{Requests, Submission, Waiting};
use super::status::{Connection, Statistics};
use crate::endpoint::channel::{LocalNode, READ_BYTES};
use crate::endpoint::options::{PoolOptions, SetupError, origin};
use crate::peer::{DisconnectCause, Event, Identity, Status};
use crate::time::Time;
use crate::wire::{Header, Message};

const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(PartialEq)]
enum Phase {
    Running,
    /// It takes no new request, and waits for those that it has.
    Draining,
    Disconnecting,
}

pub struct Engine {
    epoch: Instant,
    now: Time,
    rng: Rng,
    phase: Phase,
    agents: Vec<Agent>,
    /// Each agent's, one agent after another.
    connections: Vec<AgentConnection>,
    tasks: Tasks,
    requests: Requests,
    selector: Selector,
    handler: Handler,
    submissions: mpsc::UnboundedReceiver<Submission>,
    changes: broadcast::Sender<Connection>,
    published: Arc<Mutex<Statistics>>,
    sampled: Time,
}

impl Engine {
    pub fn new(
        options: &PoolOptions,
        handler: Handler,
        submissions: mpsc::UnboundedReceiver<Submission>,
        changes: broadcast::Sender<Connection>,
    ) -> Result<Engine, SetupError> {
        let local = LocalNode::new(origin(&options.host, &options.realm)?, options.vendor);
        let identity = Identity::new(local.origin.clone(), local.state_id);
        let mut agents = Vec::new();
        let mut connections = Vec::new();
        for (position, dra) in options.dras.iter().enumerate() {
            let agent = Agent::new(dra, options)?;
            for number in 0..options.connections {
                let name_number = if options.identity_per_connection { number } else { 0 };
                let origin = identity.origin_for(&agent.profile.config, name_number);
                let local = LocalNode { origin, ..local.clone() };
                connections.push(AgentConnection::new(connections.len(), position, number, local, &agent.profile));
            }
            agents.push(agent);
        }
        let dras = agents.iter().map(|agent| agent.counts.clone()).collect();
        Ok(Engine {
            epoch: Instant::now(),
            now: Time::START,
            rng: Rng::new(),
            phase: Phase::Running,
            requests: Requests::new(connections.len(), options.rate_limit),
            selector: if options.balance_by_load { Selector::by_load(&agents) } else { Selector::round_robin() },
            agents,
            connections,
            tasks: Tasks::default(),
            handler,
            submissions,
            changes,
            published: Arc::new(Mutex::new(Statistics { dras, ..Statistics::default() })),
            sampled: Time::START,
        })
    }

    /// Where each turn leaves the statistics.
    pub fn published(&self) -> Arc<Mutex<Statistics>> {
        self.published.clone()
    }

    pub async fn run(mut self, mut stop: oneshot::Receiver<()>) {
        let mut scratch = vec![0; READ_BYTES];
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        let turns = poll_fn(|cx| {
            self.now = Time::START + self.epoch.elapsed();
            if self.phase == Phase::Running && Pin::new(&mut stop).poll(cx).is_ready() {
                self.phase = Phase::Draining;
                self.submissions.close();
            }
            let has_more = self.turn(cx, &mut scratch);
            let next = self.epoch + (self.deadline() - Time::START);
            if timer.is_elapsed() || next < timer.deadline().into_std() {
                timer.as_mut().reset(next.into());
            }
            if has_more || timer.as_mut().poll(cx).is_ready() {
                cx.waker().wake_by_ref();
            }
            if self.connections.iter().all(AgentConnection::is_finished) { Poll::Ready(()) } else { Poll::Pending }
        });
        tokio::task::unconstrained(turns).await;
        self.tasks.flushes.join_all().await;
    }

    /// Returns whether another turn is due at once.
    fn turn(&mut self, cx: &mut Context, scratch: &mut [u8]) -> bool {
        let all = 0..self.connections.len();
        let mut has_more = false;
        self.take_finished_tasks(cx);
        for index in all.clone() {
            has_more |= self.receive(index, cx, scratch);
        }
        self.take_submissions(cx);
        self.expire_requests();
        if self.phase == Phase::Draining && self.requests.is_empty() {
            self.phase = Phase::Disconnecting;
            for index in all.clone() {
                self.drive(index, Event::Stop(DisconnectCause::REBOOTING));
            }
        }
        for index in all.clone() {
            has_more |= self.run_timer(index);
        }
        self.dispatch();
        for index in all {
            has_more |= self.send(index, cx);
        }
        self.publish();
        self.requests.reply();
        has_more
    }

    fn take_finished_tasks(&mut self, cx: &mut Context) {
        while let Poll::Ready(Some(Ok(dialled))) = self.tasks.dials.poll_join_next(cx) {
            let index = dialled.connection;
            if let Some(event) = self.connections[index].take_dial(dialled) {
                self.drive(index, event);
            }
        }
        while self.tasks.flushes.try_join_next().is_some() {}
    }

    /// Returns whether anything was read.
    fn receive(&mut self, index: usize, cx: &mut Context, scratch: &mut [u8]) -> bool {
        let Some(received) = self.connections[index].receive(cx, scratch) else { return false };
        for message in received.messages {
            self.take_message(index, message);
        }
        if let Some(cause) = received.failure
            && self.connections[index].has_socket()
        {
            self.drive(index, Event::Lost(LINK, cause));
        }
        true
    }

    fn take_message(&mut self, index: usize, message: Vec<u8>) {
        let connection = &mut self.connections[index];
        let agent = &mut self.agents[connection.agent()];
        match connection.take_message(&message, agent, &mut self.handler, self.now) {
            Some(Incoming::Event(event)) => self.drive(index, event),
            Some(Incoming::Answer(event)) => {
                self.take_answer(index, message);
                if let Some(event) = event {
                    self.drive(index, event);
                }
            }
            None => {}
        }
    }

    fn take_answer(&mut self, index: usize, answer: Vec<u8>) {
        let header = Header::read(&answer).unwrap_or_default();
        if !self.requests.awaits(index, header) {
            return;
        }
        let Ok(answer) = Message::from_bytes(answer) else {
            self.requests.end(header.hop_by_hop, Err(RequestError::BadAnswer));
            return;
        };
        let agent = self.connections[index].agent();
        self.agents[agent].note_answer(&answer, self.now);
        self.requests.take_answer(header.hop_by_hop, answer, agent);
    }

    fn take_submissions(&mut self, cx: &mut Context) {
        while let Poll::Ready(Some(submission)) = self.submissions.poll_recv(cx) {
            let deadline = Time::START + submission.deadline.saturating_duration_since(self.epoch);
            self.requests.insert(submission, deadline);
        }
    }

    fn expire_requests(&mut self) {
        let is_connected = self.connections.iter().any(AgentConnection::is_open);
        let unsent = if is_connected { RequestError::Busy } else { RequestError::NoConnection };
        self.requests.expire(self.now, unsent);
    }

    /// Returns whether anything was due.
    fn run_timer(&mut self, index: usize) -> bool {
        if self.connections[index].status() == Status::Closing && self.requests.outstanding(index) == 0 {
            self.drive(index, Event::Drained);
        }
        let is_due = self.deadline_of(&self.connections[index]) <= self.now;
        if is_due {
            self.drive(index, Event::Timer);
        }
        is_due
    }

    /// Gives waiting requests to connections, for as long as any has room.
    fn dispatch(&mut self) {
        while let Some(Waiting { id, failed_by, refused_by }) = self.requests.pop_waiting(self.now) {
            // An agent whose connection failed may be tried again if no other can. One that refused may not.
            let chosen = self.choose(failed_by.union(refused_by)).or_else(|| self.choose(refused_by));
            match chosen {
                Some(index) => self.start_attempt(id, index),
                None if refused_by.is_empty() => {
                    self.requests.put_back(id);
                    self.redial_unwelcome();
                    return;
                }
                None => self.requests.end(id, Err(RequestError::NoConnection)),
            }
        }
    }

    fn choose(&mut self, avoided: AgentSet) -> Option<usize> {
        self.selector.choose(&self.connections, &self.agents, avoided, &mut self.rng)
    }

    fn start_attempt(&mut self, id: u32, index: usize) {
        let Some(request) = self.requests.start_attempt(id, index, self.now) else { return };
        let connection = &mut self.connections[index];
        connection.queue(request);
        self.agents[connection.agent()].counts.requests += 1;
    }

    /// A request that cannot go is a reason to redial an agent that asked us not to (RFC 6733 §5.4).
    fn redial_unwelcome(&mut self) {
        for index in 0..self.connections.len() {
            if self.connections[index].status() == Status::Unwelcome {
                self.drive(index, Event::Wanted);
            }
        }
    }

    /// Returns whether that has changed anything.
    fn send(&mut self, index: usize, cx: &mut Context) -> bool {
        match self.connections[index].send(cx) {
            Sent::Unchanged => false,
            Sent::HasRoomAgain => true,
            Sent::NearRecordLimit => {
                self.drive(index, Event::Renew(LINK));
                true
            }
            Sent::Failed(cause) => {
                self.drive(index, Event::Lost(LINK, cause));
                true
            }
        }
    }

    /// Gives an event to a connection's state machine, and acts on what follows.
    fn drive(&mut self, index: usize, event: Event) {
        let connection = &mut self.connections[index];
        let agent = &mut self.agents[connection.agent()];
        let before = connection.status();
        let steps = connection.handle(event, &agent.profile, self.now, &mut self.rng);
        for step in steps {
            let id = self.requests.next_id();
            connection.perform(step, id, agent, &mut self.tasks, self.now);
        }
        connection.count_transition(before, agent, self.now);
        if let Some(change) = connection.record_state(before, agent) {
            let _ = self.changes.send(change);
        }
        let status = connection.status();
        if status != before && matches!(status, Status::Closed | Status::Unwelcome | Status::Suspect) {
            self.requests.fail_over(index, connection.agent());
        }
    }

    fn deadline(&self) -> Time {
        let own = self.requests.deadline(self.now).min(self.sampled + SAMPLE_INTERVAL);
        self.connections.iter().map(|connection| self.deadline_of(connection)).fold(own, Time::min)
    }

    /// Until an agent has taken one connection, they are dialled one at a time. A strict one might refuse them all.
    fn deadline_of(&self, connection: &AgentConnection) -> Time {
        let any_is = |wanted: &[Status]| {
            self.connections.iter().any(|other| other.agent() == connection.agent() && wanted.contains(&other.status()))
        };
        let waits = connection.status() == Status::Closed
            && any_is(&[Status::Connecting, Status::WaitCea])
            && !any_is(&[Status::Open]);
        if waits { Time::NEVER } else { connection.deadline() }
    }

    fn publish(&mut self) {
        let elapsed = self.now - self.sampled;
        if elapsed >= SAMPLE_INTERVAL {
            self.sampled = self.now;
            for agent in &mut self.agents {
                agent.sample(elapsed, self.now);
            }
        }
        let mut published = self.published.lock().unwrap_or_else(PoisonError::into_inner);
        published.pending = self.requests.len();
        published.failovers = self.requests.failovers();
        published.errors = self.requests.errors();
        published.update_dras(self.agents.iter().map(|agent| &agent.counts));
    }
}

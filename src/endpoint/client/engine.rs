//! The pool's thread: one task that drives every connection.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use fastrand::Rng;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinSet;

use super::lanes::Lane;
use super::requests::{Call, Requests};
use super::{Connection, DraStatistics, Statistics};
use crate::config::{Member, Timers, Timing};
use crate::endpoint::{Channel, Greeting, PoolOptions, READ_BYTES, Route, SetupError, origin};
use crate::peer::{Cause, DisconnectCause, Event, Identity, PeerId, Profile};
use crate::routing::{self, Balancer};
use crate::time::Time;
use crate::wire::Message;

const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);
const LOAD_MAX_AGE: Duration = Duration::from_secs(5);

pub type Handler = Box<dyn FnMut(&Message, &mut Message) + Send>;

pub struct Agent {
    pub route: Route,
    pub profile: Profile,
    pub load_heard: Time,
    /// Its requests and answers at the last sample.
    sampled: (u64, u64),
}

pub struct Engine {
    epoch: Instant,
    pub(super) now: Time,
    pub(super) rng: Rng,
    pub(super) agents: Vec<Agent>,
    /// Each agent's, one agent after another.
    pub(super) lanes: Vec<Lane>,
    /// Each with its lane, and the number of that lane's dial.
    pub(super) dials: JoinSet<(usize, u32, Result<Channel, Cause>)>,
    pub(super) farewells: JoinSet<()>,
    pub(super) requests: Requests,
    /// Present with `balance_by_load`.
    pub(super) by_load: Option<(Balancer, routing::Pool)>,
    pub(super) handler: Handler,
    calls: mpsc::UnboundedReceiver<Call>,
    pub(super) changes: broadcast::Sender<Connection>,
    pub(super) statistics: Statistics,
    pub published: Arc<Mutex<Statistics>>,
    sampled: Time,
    is_closing: bool,
    has_stopped_lanes: bool,
}

impl Engine {
    pub fn new(
        options: &PoolOptions,
        handler: Handler,
        calls: mpsc::UnboundedReceiver<Call>,
        changes: broadcast::Sender<Connection>,
    ) -> Result<Engine, SetupError> {
        let greeting = Greeting::new(origin(&options.host, &options.realm)?, options.vendor);
        let identity = Identity { origin: greeting.origin.clone(), state_id: greeting.state_id };
        let (mut agents, mut lanes, mut statistics) = (Vec::new(), Vec::new(), Statistics::default());
        for (index, dra) in options.dras.iter().enumerate() {
            let route = dra.route(&options.applications)?;
            let mut profile = Profile::new(PeerId::default(), route.peer.clone(), &Timers::DEFAULT, false);
            (profile.timing, profile.config.identity_per_connection) =
                (timing(options), options.identity_per_connection);
            for number in 0..options.connections {
                let origin = identity.numbered(if options.identity_per_connection { number } else { 0 });
                lanes.push(Lane::new(index, number, Greeting { origin, ..greeting.clone() }, &profile));
            }
            let connections = (1..=options.connections).map(|number| Connection {
                dra: dra.host.clone(),
                number,
                ..Connection::default()
            });
            statistics.dras.push(DraStatistics {
                host: dra.host.clone(),
                connections: connections.collect(),
                ..DraStatistics::default()
            });
            agents.push(Agent { route, profile, load_heard: Time::START, sampled: (0, 0) });
        }
        let members = Vec::from_iter(agents.iter().map(|agent| Member {
            host: agent.route.peer.host.clone(),
            weight: 1,
            tier: 0,
        }));
        let pool = options.balance_by_load.then(|| routing::Pool::new("", members.iter().enumerate(), Duration::ZERO));
        Ok(Engine {
            epoch: Instant::now(),
            now: Time::START,
            rng: Rng::new(),
            agents,
            lanes,
            dials: JoinSet::new(),
            farewells: JoinSet::new(),
            requests: Requests::new(options.rate_limit),
            by_load: pool.map(|pool| (Balancer::new(&pool), pool)),
            handler,
            calls,
            changes,
            published: Arc::new(Mutex::new(statistics.clone())),
            statistics,
            sampled: Time::START,
            is_closing: false,
            has_stopped_lanes: false,
        })
    }

    pub async fn run(mut self, mut stop: oneshot::Receiver<()>) {
        let (mut scratch, mut timer) = (vec![0; READ_BYTES], pin!(tokio::time::sleep(Duration::ZERO)));
        let drive = poll_fn(|cx| {
            self.now = Time::START + self.epoch.elapsed();
            if !self.is_closing && Pin::new(&mut stop).poll(cx).is_ready() {
                self.is_closing = true;
                self.calls.close();
            }
            let has_more = self.turn(cx, &mut scratch);
            let next = self.epoch + (self.deadline() - Time::START);
            if timer.is_elapsed() || next < timer.deadline().into_std() {
                timer.as_mut().reset(next.into());
            }
            if has_more || timer.as_mut().poll(cx).is_ready() {
                cx.waker().wake_by_ref();
            }
            if self.lanes.iter().all(|lane| lane.machine.is_finished()) { Poll::Ready(()) } else { Poll::Pending }
        });
        tokio::task::unconstrained(drive).await;
        self.farewells.join_all().await;
    }

    /// Returns whether another turn is due at once.
    fn turn(&mut self, cx: &mut Context, scratch: &mut [u8]) -> bool {
        while let Poll::Ready(Some(Ok((lane, serial, outcome)))) = self.dials.poll_join_next(cx) {
            self.dialled(lane, serial, outcome);
        }
        while self.farewells.try_join_next().is_some() {}
        let mut has_more =
            (0..self.lanes.len()).fold(false, |has_more, lane| self.receive(lane, cx, scratch) | has_more);
        while let Poll::Ready(Some(call)) = self.calls.poll_recv(cx) {
            self.requests.enter(Time::START + call.deadline.saturating_duration_since(self.epoch), call);
        }
        self.expire_requests();
        if self.is_closing && self.requests.is_empty() && !std::mem::replace(&mut self.has_stopped_lanes, true) {
            (0..self.lanes.len()).for_each(|lane| self.drive(lane, Event::Stop(DisconnectCause::REBOOTING)));
        }
        has_more |= (0..self.lanes.len()).fold(false, |has_more, lane| self.run_timer(lane) | has_more);
        self.dispatch();
        has_more |= (0..self.lanes.len()).fold(false, |has_more, lane| self.transmit(lane, cx) | has_more);
        self.publish();
        self.requests.reply();
        has_more
    }

    fn deadline(&self) -> Time {
        let lanes = (0..self.lanes.len()).map(|lane| self.lane_deadline(lane));
        lanes.fold(self.requests.deadline(self.now).min(self.sampled + SAMPLE_INTERVAL), Time::min)
    }

    fn publish(&mut self) {
        let elapsed = self.now - self.sampled;
        if elapsed >= SAMPLE_INTERVAL {
            self.sampled = self.now;
            for (agent, counts) in self.agents.iter_mut().zip(&mut self.statistics.dras) {
                let (requests, answers) = std::mem::replace(&mut agent.sampled, (counts.requests, counts.answers));
                counts.requests_per_second = (counts.requests - requests) as f64 / elapsed.as_secs_f64();
                counts.answers_per_second = (counts.answers - answers) as f64 / elapsed.as_secs_f64();
                counts.load.take_if(|_| self.now - agent.load_heard > LOAD_MAX_AGE);
            }
        }
        self.statistics.pending = self.requests.len();
        self.published.lock().unwrap_or_else(PoisonError::into_inner).update(&self.statistics);
    }
}

impl Statistics {
    /// Copies `latest`, and its text only where that differs.
    fn update(&mut self, latest: &Statistics) {
        (self.pending, self.failovers, self.errors) = (latest.pending, latest.failovers, latest.errors);
        for (own, latest) in self.dras.iter_mut().zip(&latest.dras) {
            let (host, kept) = (std::mem::take(&mut own.host), std::mem::take(&mut own.connections));
            let connections = if kept == latest.connections { kept } else { latest.connections.clone() };
            *own = DraStatistics { host, connections, ..*latest };
        }
    }
}

fn timing(options: &PoolOptions) -> Timing {
    Timing {
        connect: options.connect_timeout,
        capabilities: options.cea_timeout,
        watchdog: options.watchdog,
        watchdog_answer: Some(options.watchdog_timeout),
        reconnect: options.redial,
        reconnect_backoff: options.redial_backoff,
        reconnect_max: options.redial_max,
        ..Timers::DEFAULT.timing()
    }
}

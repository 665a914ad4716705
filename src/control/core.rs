//! The control core's loop, and what it does with the workers' reports.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tracing::info;

use super::Config;
use super::cpus::Placement;
use super::crew::Crew;
use super::discovery::Discovery;
use super::journal::Journal;
use super::listeners::Listeners;
use super::load_summary::LoadSummaries;
use super::lobby::Lobby;
use super::metrics::Metrics;
use super::paths::Associations;
use super::registry::{Registry, Remote};
use super::store::{Asker, Store};
use super::trace::Traces;
use crate::peer::{Cause, Status};
use crate::relay::{Command, ConnectionId, ConnectionState, Dial, Explanation, Report, Snapshot};
use crate::transport::{self, Connection};
use crate::worker::{self, Order};

/// How often the workers' statistics are gathered unasked, for the status page's history.
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

/// Work that another task of the control core has for it.
pub type Call = Box<dyn FnOnce(&mut Core) + Send>;

pub struct Core {
    pub(super) registry: Registry,
    pub(super) placement: Placement,
    pub(super) crew: Crew,
    pub(super) journal: Journal,
    pub(super) metrics: Metrics,
    pub(super) load_summaries: LoadSummaries,
    pub(super) traces: Traces,
    pub(super) listeners: Listeners,
    pub(super) lobby: Lobby,
    /// The most connections that may wait in the lobby without using up the descriptors.
    pub(super) lobby_room: usize,
    pub(super) dials: JoinSet<(Dial, io::Result<(Connection, Remote)>)>,
    pub(super) associations: Associations,
    pub(super) discovery: Discovery,
    pub(super) store: Store,
    /// Those who wait for an explanation. Worker 0 gives them in order.
    pub(super) askers: VecDeque<oneshot::Sender<Explanation>>,
    /// Kept until no worker uses them, so that it is never a worker that has to free one.
    pub(super) snapshots: Vec<Arc<Snapshot>>,
    pub(super) stopping: bool,
}

impl Core {
    /// Listens, and starts the workers. `usable_cpus` is from before this thread was pinned.
    pub async fn start(config: Config, usable_cpus: &[usize]) -> Result<Core, String> {
        let (document, router) = (config.document.clone(), config.id().to_owned());
        let placement = Placement::among(usable_cpus, &document.cores);
        transport::check_kernel()?;
        let spare_descriptors = transport::raise_limits(placement.workers.len(), document.sockets())?;
        worker::pin(placement.control)?;
        let mut listeners = Listeners::default();
        listeners.configure(&document)?;
        let state_id = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as u32);
        let (registry, snapshot) = Registry::new(config, state_id);
        let crew = Crew::start(&placement.workers, &snapshot).await?;
        Ok(Core {
            store: Store::start(registry.config.redis.clone(), router.clone()),
            registry,
            placement,
            journal: Journal::new(&router),
            metrics: Metrics::new(crew.workers()),
            load_summaries: LoadSummaries::new(crew.workers(), state_id),
            traces: Traces::default(),
            crew,
            listeners,
            lobby: Lobby::default(),
            lobby_room: usize::try_from(spare_descriptors / 2).unwrap_or(usize::MAX).max(1),
            dials: JoinSet::new(),
            associations: Associations::new(),
            discovery: Discovery::default(),
            askers: VecDeque::new(),
            snapshots: vec![snapshot],
            stopping: false,
        })
    }

    /// `admin` is where the admin port really is.
    pub fn announce(&self, admin: Option<SocketAddr>) {
        info!(
            router = self.registry.config.id(),
            host = self.registry.identity.origin.host.as_str(),
            listen = self.listeners.addresses().iter().map(SocketAddr::to_string).collect::<Vec<_>>().join(" "),
            admin = admin.map(|address| address.to_string()),
            workers = ?self.placement.workers,
            control = self.placement.control,
            "started"
        );
    }

    /// Runs until `stop` fires or is dropped, and every connection has closed.
    pub async fn run(mut self, mut calls: mpsc::Receiver<Call>, mut stop: oneshot::Receiver<()>) {
        let mut samples = tokio::time::interval(SAMPLE_INTERVAL);
        samples.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        while !self.stopping || self.registry.has_sockets() {
            let forecast_in = self.load_summaries.due().map(|due| due - self.crew.now());
            tokio::select! {
                _ = &mut stop, if !self.stopping => self.stop(),
                (worker, report) = self.crew.report() => self.take_report(worker, report),
                Some((accepted, tls)) = self.listeners.next() => self.take_connection(accepted, tls),
                Some(Ok(searched)) = self.discovery.searches.join_next() => self.take_searched(searched),
                Some((remote, greeting)) = self.lobby.next() => self.take_greeting(remote, greeting),
                Some(Ok((dial, outcome))) = self.dials.join_next() => self.finish_dial(dial, outcome),
                () = tokio::time::sleep(forecast_in.unwrap_or_default()), if forecast_in.is_some() => self.summarise(),
                Some(job) = self.store.next_done() => self.finish_job(job),
                Some(call) = calls.recv() => call(&mut self),
                _ = samples.tick() => self.keep_house(),
            }
            self.crew.flush().await;
        }
        self.journal.summarise();
        self.crew.dismiss().await;
    }

    fn stop(&mut self) {
        self.stopping = true;
        (self.listeners, self.lobby, self.dials) = Default::default();
        self.crew.broadcast(Command::Stop);
    }

    fn keep_house(&mut self) {
        self.watch_paths();
        self.store.memory.sweep(self.crew.now());
        self.refresh_findings();
        self.journal.summarise();
        self.snapshots.retain(|snapshot| Arc::strong_count(snapshot) > 1);
        self.traces.end_abandoned().into_iter().for_each(|id| self.crew.broadcast(Command::Trace(id, None)));
        self.metrics.begin_collection(None);
        self.crew.broadcast(Command::Collect);
    }

    fn summarise(&mut self) {
        if let Some(load_summary) = self.load_summaries.make(&self.registry, self.crew.now()) {
            self.crew.broadcast(Command::LoadSummary(load_summary));
        }
    }

    pub(super) fn take_report(&mut self, worker: usize, report: Report) {
        let now = self.crew.now();
        self.journal.report(worker, &report, &self.registry);
        match report {
            Report::Dial(dial) => self.start_dial(dial),
            Report::DialFailed(dial, cause) => self.note_failure(dial.connection, cause),
            Report::Connection(lane, state) => self.note_state(lane, state),
            Report::LinkClosed { connection: lane, socket, cause } => {
                self.note_failure(lane, cause);
                self.associations.remove(&socket);
                self.registry.socket_closed(lane, socket).into_iter().for_each(|command| self.crew.broadcast(command));
            }
            Report::RoundTrip(peer, time) => {
                if let Some(entry) = self.registry.get(peer) {
                    self.metrics.note_round_trip(&entry.profile, time, now);
                }
            }
            Report::LoadSample(pulse) => self.load_summaries.note(worker, pulse, now),
            Report::Store(batch) => self.submit(batch, Asker::Worker(worker)),
            Report::Discover(sought) => self.discover(sought),
            Report::Redirects(news) => {
                let others = (0..self.crew.workers()).filter(|other| *other != worker);
                others.for_each(|other| self.crew.send(other, Order::Command(Command::Redirects(news.clone()))));
            }
            Report::Statistics(statistics) => self.metrics.note_statistics(worker, *statistics, &self.registry, now),
            Report::Departed(profile, tally) => self.metrics.note_tally(&profile, &tally, now),
            Report::Explained(explanation) => {
                if let Some(asker) = self.askers.pop_front() {
                    let _ = asker.send(*explanation);
                }
            }
            Report::Traced(id, exchange) => self.traces.deliver(id, &exchange, self.crew.wall_clock(exchange.at)),
            Report::Untraced(id, count) => self.traces.note_dropped(id, count),
            Report::Incident(_) => {}
        }
    }

    fn note_state(&mut self, id: ConnectionId, state: ConnectionState) {
        let now = self.crew.now();
        let Some(lane) = self.registry.lane(id) else { return };
        let (was_open, is_open) = (lane.state.status == Status::Open, state.status == Status::Open);
        let changed = if was_open == is_open { None } else { lane.since.replace(now) };
        lane.state = state;
        if let Some(lost) = changed.filter(|_| is_open) {
            self.metrics.reconnections.record(now - lost);
        }
    }

    fn note_failure(&mut self, id: ConnectionId, cause: Cause) {
        let now = self.crew.now();
        if let Some(entry) = self.registry.get(id.peer).filter(|_| !cause.is_orderly()) {
            self.metrics.note_failure(&entry.profile, &cause, now);
        }
        if let Some(lane) = self.registry.lane(id).filter(|_| cause != Cause::Election) {
            lane.last_failure = Some((now, cause));
        }
    }
}

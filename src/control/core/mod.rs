//! The control core's loop. It takes one event at a time, and passes it through the parts.

mod changes;
mod operations;
mod partners;
mod peers;
mod status;
mod trouble;

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{mpsc, oneshot};
use tracing::info;

pub use self::changes::{Peering, Preview};
use super::configuration::{Config, Configuration, Placement};
use super::connections::{self, Connections, Dialled, Established, ReceivedCer};
use super::discovery::{self, Discovery};
use super::gateways::Gateways;
use super::load_summary::LoadSummaries;
use super::observation::Observation;
use super::peers::{Refused, Registry};
use super::recorder::{self, Recorder};
use super::store::{self, Store};
use super::workers::{Launch, Started, Workers};
use crate::peer::{Cause, PeerId};
use crate::relay::{Command, ConnectionId, ConnectionState, Dial, Opened, Report};
use crate::traffic::Standing;
use crate::transport::{self, Socket};
use crate::wire::Frame;
use crate::worker::{self, Order};

/// How often timed work is done, which includes a sample of the workers' statistics for the status page.
const TICK: Duration = Duration::from_secs(1);

/// Work that another task of the control core has for it.
pub type Call = Box<dyn FnOnce(&mut Core) + Send>;

pub struct Core {
    configuration: Configuration,
    connections: Connections,
    discovery: Discovery,
    gateways: Gateways,
    load_summaries: LoadSummaries,
    observation: Observation,
    recorder: Recorder,
    registry: Registry,
    store: Store,
    workers: Workers,
    stopping: bool,
}

/// What a start and its dry run both need of the machine. Returns how many descriptors are left for unnamed peers.
pub fn check_machine(config: &Config, placement: &Placement) -> Result<u64, String> {
    let spare_descriptors = transport::raise_descriptor_limit(placement.workers.len(), config.document.sockets())?;
    if let Some(records) = &config.document.records {
        recorder::check_writable(records)?;
    }
    Ok(spare_descriptors)
}

impl Core {
    /// Listens, and starts the workers. `usable_cpus` is from before this thread was pinned.
    pub async fn start(config: Config, usable_cpus: &[usize]) -> Result<Core, String> {
        let mut placement = Placement::among(usable_cpus, &config.document.cores);
        let spare_descriptors = check_machine(&config, &placement)?;
        worker::pin(placement.control)?;
        let epoch = Instant::now();
        // No peer connects until the store has its records.
        let store = store::Opened::new(&config.document.bindings, config.redis.clone(), epoch)?;
        let mut connections = Connections::new(spare_descriptors);
        connections.listen(&config.document)?;
        let state_id = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as u32);
        let (registry, snapshot) = Registry::new(config, state_id);
        let store_threads = store.threads_for(placement.workers.len(), placement.spare(usable_cpus).count());
        let router = registry.config.id();
        let launch = Launch { router, cpus: &placement.workers, stores: store_threads, snapshot: &snapshot, epoch };
        let Started { workers, stores: store_ends, recorder: recorder_end } =
            Workers::start(launch, placement.io).await?;
        placement.io = workers.io();
        let side_cpus = placement.for_store(usable_cpus);
        let start_side_threads = || {
            let store = store.start(store_ends, &side_cpus, router)?;
            Ok((store, Recorder::start(recorder_end, &registry.config, &side_cpus, epoch)?))
        };
        let (store, recorder) = match start_side_threads() {
            Ok(started) => started,
            Err(problem) => {
                workers.join().await;
                return Err(problem);
            }
        };
        let mut observation = Observation::new(router, workers.count());
        observation.configure(&registry.config);
        Ok(Core {
            configuration: Configuration::new(placement, snapshot),
            connections,
            discovery: Discovery::default(),
            gateways: Gateways::default(),
            load_summaries: LoadSummaries::new(workers.count(), state_id),
            observation,
            recorder,
            store,
            registry,
            workers,
            stopping: false,
        })
    }

    /// `admin` is where the admin port really is.
    pub fn log_start(&self, admin: Option<SocketAddr>) {
        let listen: Vec<_> = self.connections.listen_addresses().iter().map(SocketAddr::to_string).collect();
        let placement = self.configuration.placement();
        info!(
            router = self.registry.config.id(),
            host = self.registry.identity().origin.host.as_str(),
            listen = listen.join(" "),
            admin = admin.map(|address| address.to_string()),
            workers = ?placement.workers,
            control = placement.control,
            "started"
        );
    }

    /// Runs until `stop` fires or is dropped, and every connection has closed.
    pub async fn run(mut self, mut calls: mpsc::Receiver<Call>, mut stop: oneshot::Receiver<()>) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        while !self.stopping || self.registry.has_sockets() {
            let summary_in = self.load_summaries.due().map(|due| due - self.workers.now());
            let summary_due = tokio::time::sleep(summary_in.unwrap_or_default());
            tokio::select! {
                _ = &mut stop, if !self.stopping => self.stop(),
                (worker, report) = self.workers.next_report() => self.handle_report(worker, report),
                Some(event) = self.connections.next_event() => self.handle_connection_event(event),
                Some(lookup) = self.discovery.next_lookup() => self.finish_lookup(lookup),
                () = summary_due, if summary_in.is_some() => self.send_load_summary(),
                Some(call) = calls.recv() => call(&mut self),
                _ = ticks.tick() => self.tick(),
            }
            self.workers.flush().await;
        }
        self.observation.log_omitted_lines();
        let now = self.workers.now();
        self.workers.join().await;
        self.store.join();
        self.observation.log_last_drops(self.registry.config.id(), &self.recorder.join(), now);
    }

    fn stop(&mut self) {
        self.stopping = true;
        self.connections.stop();
        self.workers.broadcast(Command::Stop);
    }

    fn tick(&mut self) {
        let now = self.workers.now();
        for (peer, path) in self.connections.poll_path_changes() {
            self.observation.note_path(&self.registry, peer, &path, now);
        }
        self.discovery.refresh(&mut self.registry, now);
        self.drain_discovery();
        self.observation.log_omitted_lines();
        self.configuration.free_unused_snapshots();
        self.end_finished_traces();
        self.review_trouble();
        self.observation.begin_sample();
        self.workers.broadcast(Command::Collect);
    }

    fn handle_report(&mut self, worker: usize, report: Report) {
        let now = self.workers.now();
        let registry = &self.registry;
        match report {
            Report::Dial(dial) => self.start_dial(dial),
            Report::DialFailed(dial, cause) => {
                self.observation.note_dial_failed(registry, &dial, &cause, now);
                self.registry.note_failure(dial.connection, cause, now);
            }
            Report::Connection(id, state) => self.handle_state(worker, id, state),
            Report::LinkClosed { connection, socket, cause } => self.handle_closed(connection, socket, cause),
            Report::LoadSample(sample) => self.load_summaries.note(worker, sample, now),
            Report::Store(_) => unreachable!("a worker sends this to the store's thread"),
            Report::Discover(query) => {
                self.discovery.request(query, &mut self.registry, now);
                self.drain_discovery();
            }
            Report::Redirects(learnt) => self.workers.broadcast_except(worker, Command::Redirects(learnt)),
            Report::Standing(peer, standing) => self.handle_standing(worker, peer, standing),
            Report::Incident(incident) => self.observation.note_incident(registry, &incident),
            Report::RoundTrip(peer, time) => self.observation.note_round_trip(registry, peer, time, now),
            Report::Statistics(statistics) => self.observation.note_statistics(registry, worker, *statistics, now),
            Report::Departed(counts) => self.observation.note_last_counts(&counts, now),
            Report::Explained(explanation) => self.observation.deliver_explanation(*explanation),
            Report::Traced(id, exchange) => {
                let at = self.workers.wall_clock(exchange.at);
                self.observation.deliver_traced(id, &exchange, at);
            }
            Report::Untraced(id, count) => self.observation.note_untraced(id, count),
        }
    }

    fn handle_state(&mut self, worker: usize, id: ConnectionId, state: ConnectionState) {
        self.observation.note_state(&self.registry, worker, id, &state);
        let connection = self.registry.get(id.peer).and_then(|entry| entry.connection(id.number));
        let has_survived = connection.is_some_and(|before| Gateways::has_survived(before.state.status, state.status));
        let outage = self.registry.set_state(id, state, self.workers.now());
        self.review_gateway(id.peer, has_survived);
        if let Some(outage) = outage {
            self.observation.note_reconnection(outage);
        }
        // A peer is kept while it is given time to renew a link.
        let forget = self.registry.forget_if_unused(id.peer);
        if let Some(command) = forget {
            self.workers.broadcast(command);
        }
    }

    fn handle_standing(&mut self, worker: usize, peer: PeerId, standing: Standing) {
        let Some(profile) = self.registry.profile(peer) else { return };
        self.workers.broadcast_except(worker, Command::Standing(peer, standing));
        if let Some(transition) = self.registry.merge_standing(peer, standing) {
            self.observation.note_rotation(&profile, transition);
        }
    }

    fn handle_closed(&mut self, id: ConnectionId, socket: u64, cause: Cause) {
        let now = self.workers.now();
        self.observation.note_closed(&self.registry, id, &cause, now);
        let was_trusted = self.registry.get(id.peer).is_some_and(|entry| entry.profile.config.trusted);
        if cause == Cause::AssociationRestarted
            && !self.stopping
            && let Some(accepted) = self.connections.take_restarted(socket, was_trusted)
        {
            self.handle_connection_event(accepted);
        }
        self.registry.note_failure(id, cause, now);
        self.connections.unwatch_paths(socket);
        self.connections.forget_dscp(socket);
        let forget = self.registry.socket_closed(id, socket);
        if let Some(command) = forget {
            self.workers.broadcast(command);
        }
    }

    fn handle_connection_event(&mut self, event: connections::Event) {
        match event {
            connections::Event::Accepted(accepted) => {
                let closed = self.connections.await_cer(accepted, &self.registry.config);
                for (remote, cause) in closed {
                    self.observation.note_no_cer(remote, &cause);
                }
            }
            connections::Event::Cer(received) => self.admit(received),
            connections::Event::NoCer(remote, cause) => self.observation.note_no_cer(Some(remote), &cause),
            connections::Event::Dialled(dial, outcome) => self.finish_dial(dial, outcome),
        }
    }

    fn admit(&mut self, received: ReceivedCer) {
        let Some(cer) = Frame::new(&received.cer) else { return };
        let caller = self.connections.source_of(&received);
        let admitted = match self.registry.admit(cer, &caller) {
            Ok(admitted) => admitted,
            Err(refused) => {
                self.observation.note_refused_cer(received.connection.remote, &refused);
                self.note_refusal_of_known_peer(&refused, received.connection.remote);
                received.connection.close_with(refused.cea);
                return;
            }
        };
        let arrival = caller.arrival;
        let addresses = caller.addresses_for(!admitted.profile.config.trusted);
        if admitted.is_new {
            self.workers.broadcast(Command::Admit(admitted.profile));
        }
        let accepted_cer = Box::new(admitted.accepted_cer);
        let id = accepted_cer.connection;
        let established = Established::accepted(received.connection, arrival, addresses, admitted.security);
        self.hand_over(id, established, |socket, opened| Order::Accepted(socket, opened, accepted_cer));
    }

    /// Anybody can claim a name, so it is noted only while that peer has no link.
    fn note_refusal_of_known_peer(&mut self, refused: &Refused, remote: SocketAddr) {
        let entry = refused.host.as_ref().and_then(|host| self.registry.named(host.as_ref()));
        if let Some(entry) = entry.filter(|entry| !entry.is_open()) {
            let connection = ConnectionId { peer: entry.profile.id, number: 0 };
            let cause = Cause::CerRefused(remote.ip(), refused.why.text());
            self.registry.note_failure(connection, cause, self.workers.now());
        }
    }

    fn start_dial(&mut self, dial: Dial) {
        if !self.stopping
            && let Some(profile) = self.registry.profile(dial.connection.peer)
        {
            self.connections.dial(dial, profile, &self.registry.config);
        }
    }

    fn finish_dial(&mut self, dial: Dial, outcome: io::Result<Dialled>) {
        let id = dial.connection;
        let Some(profile) = self.registry.profile(id.peer) else { return };
        match outcome.and_then(|dialled| Established::dialled(dialled, &profile.config)) {
            Ok(established) => self.hand_over(id, established, |socket, opened| Order::Connected(socket, opened, dial)),
            Err(error) => {
                let home = profile.home_worker(id.number, self.workers.count());
                let cause = Cause::Unreachable(error.to_string());
                self.workers.command(home, Command::DialFailed(dial, cause));
            }
        }
    }

    /// Gives the socket to the worker on which the peer's connection `id` lives.
    fn hand_over(&mut self, id: ConnectionId, established: Established, order: impl FnOnce(Socket, Opened) -> Order) {
        let Some(profile) = self.registry.profile(id.peer) else { return };
        let serial = self.registry.socket_opened(id, established.remote());
        let config = &self.registry.config;
        let (socket, opened) = match established.into_socket(serial, &profile.config, &config.keyring) {
            Ok(parts) => parts,
            Err(error) => return self.handle_closed(id, serial, Cause::Transport(error.to_string())),
        };
        self.connections.set_dscp(serial, &socket, &profile);
        self.connections.watch_paths(serial, id.peer, &socket);
        if let Some(bytes) = self.connections.largest_sctp_message(serial)
            && bytes < config.document.limits.message_bytes
        {
            self.observation.note_small_send_buffer(bytes);
        }
        let home = profile.home_worker(id.number, self.workers.count());
        self.workers.send(home, order(socket, opened));
    }

    fn finish_lookup(&mut self, lookup: discovery::Lookup) {
        self.discovery.finish(lookup, &mut self.registry, self.workers.now());
        self.drain_discovery();
    }

    fn drain_discovery(&mut self) {
        while let Some(output) = self.discovery.poll_output() {
            match output {
                discovery::Output::Broadcast(command) => self.workers.broadcast(command),
                discovery::Output::Failed { name, problem } => self.observation.note_not_discovered(&name, &problem),
                discovery::Output::Incomplete { name, problem } => self.observation.note_failed_query(&name, &problem),
            }
        }
    }

    fn review_gateway(&mut self, peer: PeerId, has_survived: bool) {
        // Links that close at a stop say nothing of their peers.
        let is_needed = !self.stopping && self.configuration.snapshot().binding_rules.binds_anything();
        let Some(entry) = self.registry.get(peer).filter(|_| is_needed) else { return };
        for start in self.gateways.review(entry, has_survived) {
            self.store.note_start(start.restart, start.ends_older, &self.registry.config.document.bindings);
        }
    }

    fn send_load_summary(&mut self) {
        let changed = self.load_summaries.make(&self.registry, self.workers.now());
        if let Some(summary) = changed {
            self.workers.broadcast(Command::LoadSummary(summary));
        }
    }

    fn end_finished_traces(&mut self) {
        for id in self.observation.take_finished_traces() {
            self.workers.broadcast(Command::Trace(id, None));
        }
    }
}

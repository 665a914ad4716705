//! A whole router: its workers, and the control core's logic without its sockets and tasks.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use fastrand::Rng;

use super::network::{Network, SocketId};
use super::worker::{Input, Worker};
use crate::config::Transport;
use crate::control::{Arrival, CerSource, Config, LoadSummaries, Registry, Remote};
use crate::peer::{Cause, Security};
use crate::relay::{Command, ConnectionId, Dial, Opened, Relay, Report};
use crate::store::Memory;
use crate::time::Time;
use crate::wire::{Frame, Framer};
use crate::worker::{ControlEnd, Ends, StoreEnd, connect};

const ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 3868);

pub struct Node {
    host: &'static str,
    workers: Vec<Worker>,
    registry: Registry,
    load_summaries: LoadSummaries,
    channels: ControlEnd,
    store_end: StoreEnd,
    /// Accepted connections whose CER has not been read.
    pending_cers: VecDeque<SocketId>,
    dials: VecDeque<Dial>,
    is_stopping: bool,
}

impl Node {
    /// `report_capacity` is how many reports the channel to the control core holds.
    pub fn new(host: &'static str, config: Config, workers: usize, report_capacity: usize, rng: &mut Rng) -> Node {
        let (registry, snapshot) = Registry::new(config, 1);
        let Ends { control: channels, workers: worker_ends, mut stores, .. } =
            connect(workers, 1, report_capacity).unwrap();
        let start = |(number, end)| Worker::new(Relay::new(number, workers, snapshot.clone(), rng.u64(..)), end);
        Node {
            host,
            workers: worker_ends.into_iter().enumerate().map(start).collect(),
            registry,
            load_summaries: LoadSummaries::new(workers, 1),
            channels,
            store_end: stores.remove(0),
            pending_cers: VecDeque::new(),
            dials: VecDeque::new(),
            is_stopping: false,
        }
    }

    pub fn workers(&mut self) -> &mut [Worker] {
        &mut self.workers
    }

    pub fn registry(&self) -> &Registry {
        &self.registry
    }

    pub fn broadcast(&mut self, command: Command) {
        for worker in &mut self.workers {
            worker.give(Input::Command(command.clone()));
        }
    }

    pub fn reload(&mut self, config: Config) {
        let (commands, ..) = self.registry.reconfigure(config);
        for command in commands {
            self.broadcast(command);
        }
    }

    pub fn stop(&mut self) {
        self.is_stopping = true;
        self.broadcast(Command::Stop);
    }

    /// The control core and the store do some of what waits for them. `store` is `None` while that is down.
    pub fn control(&mut self, now: Time, network: &mut Network, mut store: Option<&mut Memory>) {
        while let Ok((worker, mut batch)) = self.store_end.batches.try_recv() {
            let is_late = batch.terms().deadline() <= now;
            match &mut store {
                Some(store) => store.run(&mut batch, is_late, now),
                None => batch.refuse(),
            }
            self.workers[worker].give(Input::Command(Command::StoreReplies(batch)));
        }
        while let Ok((worker, report)) = self.channels.reports.try_recv() {
            self.take_report(worker, report, now);
        }
        if !self.is_stopping {
            self.admit_next(network);
            self.dial_next(network);
        }
        if self.load_summaries.due().is_some_and(|due| due <= now)
            && let Some(load_summary) = self.load_summaries.make(&self.registry, now)
        {
            self.broadcast(Command::LoadSummary(load_summary));
        }
    }

    fn take_report(&mut self, worker: usize, report: Report, now: Time) {
        match report {
            Report::Dial(dial) => self.dials.push_back(dial),
            Report::Connection(id, state) => {
                if let Some(connection) = self.registry.connection_mut(id) {
                    connection.state = state;
                }
            }
            Report::LinkClosed { connection, socket, .. } => {
                if let Some(command) = self.registry.socket_closed(connection, socket) {
                    self.broadcast(command);
                }
            }
            Report::LoadSample(sample) => self.load_summaries.note(worker, sample, now),
            Report::Redirects(learnt) => self.broadcast(Command::Redirects(learnt)),
            Report::Standing(peer, standing) => {
                self.registry.merge_standing(peer, standing);
                self.broadcast(Command::Standing(peer, standing));
            }
            _ => {}
        }
    }

    fn admit_next(&mut self, network: &mut Network) {
        while let Some(socket) = network.accept(self.host) {
            self.pending_cers.push_back(socket);
        }
        let Some(socket) = self.pending_cers.pop_front() else { return };
        if network.has_ended(socket) {
            return network.reset(socket);
        }
        let Some(length) = first_message_length(network.peek(socket)) else {
            return self.pending_cers.push_back(socket);
        };
        let cer = network.read_exactly(socket, length);
        let source = ADDRESS.ip();
        let arrival = Arrival::new(source, ADDRESS, Transport::Tcp, true);
        let caller =
            CerSource { arrival, local_addresses: &[source], outward_addresses: vec![source], certificates: None };
        let Ok(admitted) = self.registry.admit(Frame::new(&cer).unwrap(), &caller) else {
            return network.reset(socket);
        };
        if admitted.is_new {
            self.broadcast(Command::Admit(admitted.profile));
        }
        let cer = admitted.accepted_cer;
        self.hand_over(cer.connection, None, |opened| Input::Accepted(socket, opened, cer));
    }

    fn dial_next(&mut self, network: &mut Network) {
        let Some(dial) = self.dials.pop_front() else { return };
        let Some(peer) = self.registry.get(dial.connection.peer) else { return };
        match network.connect(self.host, peer.profile.config.host.as_str()) {
            Some(socket) => {
                self.hand_over(dial.connection, Some(dial), |opened| Input::Connected(socket, opened, dial))
            }
            None => {
                let home = peer.profile.home_worker(dial.connection.number, self.workers.len());
                let failed = Command::DialFailed(dial, Cause::Unreachable("refused".into()));
                self.workers[home].give(Input::Command(failed));
            }
        }
    }

    fn hand_over(&mut self, connection: ConnectionId, dial: Option<Dial>, input: impl FnOnce(Opened) -> Input) {
        let profile = &self.registry.get(connection.peer).unwrap().profile;
        let home = profile.home_worker(connection.number, self.workers.len());
        let dialled = dial.and_then(|dial| profile.config.destinations().nth(dial.address)).unwrap_or_default().into();
        let arrival = dial.is_none().then(|| Arrival::new(ADDRESS.ip(), ADDRESS, Transport::Tcp, true));
        let socket = self.registry.socket_opened(connection, Remote { address: ADDRESS, dialled, arrival });
        let opened = Opened { socket, local_addresses: vec![ADDRESS.ip()], security: Security::Clear };
        self.workers[home].give(input(opened));
    }
}

/// `None` until all of it has come.
fn first_message_length(mut bytes: &[u8]) -> Option<usize> {
    let mut framer = Framer::default();
    let frame = framer.next(&mut bytes, usize::MAX).ok()??;
    Some(frame.bytes().len())
}

//! A whole router: its workers, and the control core's logic without its sockets and tasks.

use std::net::{Ipv4Addr, SocketAddr};

use fastrand::Rng;

use super::network::Network;
use super::worker::{Order, Worker};
use crate::config::Transport;
use crate::control::{Caller, Config, LoadSummaries, Registry, Remote};
use crate::peer::{Cause, Security};
use crate::relay::{Command, ConnectionId, Dial, Opened, Relay, Report};
use crate::store::Memory;
use crate::time::Time;
use crate::wire::Frame;
use crate::worker::{ControlEnd, connect};

const ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 3868);

pub struct Node {
    pub workers: Vec<Worker>,
    pub registry: Registry,
    pub store: Memory,
    load_summaries: LoadSummaries,
    end: ControlEnd,
    stopping: bool,
}

impl Node {
    /// `reports` is how many the channel to the control core holds.
    pub fn new(config: Config, count: usize, reports: usize, rng: &mut Rng) -> Node {
        let ((registry, snapshot), (end, ends)) = (Registry::new(config, 1), connect(count, reports).unwrap());
        let worker = |(end, number)| Worker::new(Relay::new(number, count, snapshot.clone(), rng.u64(..)), end);
        let (workers, load_summaries) = (ends.into_iter().zip(0..).map(worker).collect(), LoadSummaries::new(count, 1));
        Node { workers, registry, store: Memory::default(), load_summaries, end, stopping: false }
    }

    pub fn broadcast(&mut self, command: Command) {
        self.workers.iter_mut().for_each(|worker| worker.orders.push_back(Order::Command(command.clone())));
    }

    pub fn configure(&mut self, config: Config) {
        self.registry.reconfigure(config).0.into_iter().for_each(|command| self.broadcast(command));
    }

    pub fn stop(&mut self) {
        self.stopping = true;
        self.broadcast(Command::Stop);
    }

    /// The control core does some of what waits for it.
    pub fn control(&mut self, now: Time, network: &mut Network) {
        while let Ok((worker, report)) = self.end.reports.try_recv() {
            self.take_report(worker, report, now, network);
        }
        if !self.stopping {
            self.admit_next(network);
            self.finish_next_dial(network);
        }
        if self.load_summaries.due().is_some_and(|due| due <= now)
            && let Some(load_summary) = self.load_summaries.make(&self.registry, now)
        {
            self.broadcast(Command::LoadSummary(load_summary));
        }
    }

    fn take_report(&mut self, worker: usize, report: Report, now: Time, network: &mut Network) {
        match report {
            Report::Dial(dial) => {
                let entry = self.registry.get(dial.connection.peer).filter(|_| !self.stopping);
                network.dials.extend(entry.map(|entry| (entry.profile.config.host.clone(), dial)));
            }
            Report::Connection(id, state) => {
                self.registry.lane(id).into_iter().for_each(|lane| lane.state = state.clone())
            }
            Report::LinkClosed { connection: lane, socket, .. } => {
                self.registry.socket_closed(lane, socket).into_iter().for_each(|command| self.broadcast(command));
            }
            Report::LoadSample(pulse) => self.load_summaries.note(worker, pulse, now),
            Report::Store(mut batch) => {
                self.store.run(&mut batch, self.registry.config.document.bindings.capacity, now);
                self.workers[worker].orders.push_back(Order::Command(Command::StoreReplies(batch)));
            }
            Report::Redirects(news) => self.broadcast(Command::Redirects(news)),
            _ => {}
        }
    }

    fn admit_next(&mut self, network: &mut Network) {
        let Some((connection, cer)) = network.lobby.pop_front() else { return };
        let (source, transport) = (ADDRESS.ip(), Transport::Tcp);
        let caller = Caller { source, local_addresses: &[source], transport, certificates: None };
        let Some(Ok(admitted)) = Frame::new(&cer).map(|cer| self.registry.admit(cer, &caller)) else {
            return network.connections[connection].is_reset = true;
        };
        if admitted.is_new {
            self.broadcast(Command::Admit(admitted.profile));
        }
        self.hand_over(admitted.arrival.connection, None, |opened| {
            Order::Accepted(connection, opened, admitted.arrival)
        });
    }

    fn finish_next_dial(&mut self, network: &mut Network) {
        let Some((dial, connection)) = network.dialled.pop_front() else { return };
        match (self.home(dial.connection), connection) {
            (Some(_), Some(id)) => {
                self.hand_over(dial.connection, Some(dial), |opened| Order::Connected(id, opened, dial))
            }
            (Some(home), None) => {
                let failed = Command::DialFailed(dial, Cause::Unreachable("refused".into()));
                self.workers[home].orders.push_back(Order::Command(failed));
            }
            (None, connection) => connection.into_iter().for_each(|id| network.connections[id].is_reset = true),
        }
    }

    fn home(&self, lane: ConnectionId) -> Option<usize> {
        Some(self.registry.get(lane.peer)?.profile.home(lane.number, self.workers.len()))
    }

    fn hand_over(&mut self, lane: ConnectionId, dial: Option<Dial>, order: impl FnOnce(Opened) -> Order) {
        let (peer, home) = (&self.registry.get(lane.peer).unwrap().profile.config, self.home(lane).unwrap());
        let dialled = dial.and_then(|dial| peer.destinations().nth(dial.address)).unwrap_or_default().into();
        let socket = self.registry.socket_opened(lane, Remote { address: ADDRESS, dialled });
        let opened = Opened { socket, local_addresses: vec![ADDRESS.ip()], security: Security::Clear };
        self.workers[home].orders.push_back(order(opened));
    }
}

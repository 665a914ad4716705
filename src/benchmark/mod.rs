//! A router with no sockets, ring or clock, for the benchmark in `perf/instructions`. It is not public API.
//!
//! The program never calls it, so the linker leaves it out.

mod worker;

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use self::worker::Worker;
use crate::config::Transport;
use crate::control::{Arrival, CerSource, Config, LoadSummaries, Registry};
use crate::peer::Security;
use crate::relay::{Command, Opened, Relay, Report};
use crate::store::Memory;
use crate::time::Time;
use crate::wire::Frame;

const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const STATE_ID: u32 = 1;

/// A peer's connection.
#[derive(Clone, Copy)]
pub struct Socket {
    /// The worker that owns it.
    pub worker: usize,
    slot: usize,
}

/// The workers, and as much of the control core as traffic needs. All run on the caller's thread.
pub struct Node {
    workers: Vec<Worker>,
    registry: Registry,
    load_summaries: LoadSummaries,
    store: Memory,
    store_operations: usize,
    sockets_opened: u64,
    now: Time,
}

impl Node {
    pub fn new(config: Config, workers: usize) -> Node {
        let (registry, snapshot) = Registry::new(config, STATE_ID);
        let relay = |number: usize| Relay::new(number, workers, snapshot.clone(), number as u64);
        Node {
            workers: (0..workers).map(|number| Worker::new(relay(number), workers)).collect(),
            registry,
            load_summaries: LoadSummaries::new(workers, STATE_ID),
            store: Memory::default(),
            store_operations: 0,
            sockets_opened: 0,
            now: Time::START,
        }
    }

    /// Connects the configured peer that sends this CER.
    pub fn accept(&mut self, cer: &[u8]) -> Socket {
        let cer = Frame::new(cer).expect("a CER has a header");
        let arrival = Arrival::new(ADDRESS, (ADDRESS, 0).into(), Transport::Tcp, true);
        let caller =
            CerSource { arrival, local_addresses: &[ADDRESS], outward_addresses: vec![ADDRESS], certificates: None };
        let Ok(admitted) = self.registry.admit(cer, &caller) else { panic!("the CER is refused") };
        let worker = admitted.profile.home_worker(admitted.accepted_cer.connection.number, self.workers.len());
        self.sockets_opened += 1;
        let opened = Opened { socket: self.sockets_opened, local_addresses: vec![ADDRESS], security: Security::Clear };
        let slot = self.workers[worker].accept(opened, admitted.accepted_cer);
        Socket { worker, slot }
    }

    /// The peer sends these bytes.
    pub fn write(&mut self, socket: Socket, bytes: &[u8]) {
        self.workers[socket.worker].write(socket.slot, bytes);
    }

    /// Takes what the peer has been sent.
    pub fn read(&mut self, socket: Socket) -> Vec<u8> {
        self.workers[socket.worker].read(socket.slot)
    }

    pub fn store_operations(&self) -> usize {
        self.store_operations
    }

    /// Moves the clock on, and gives the workers turns until none has input left.
    pub fn run(&mut self, elapsed: Duration) {
        self.now = self.now + elapsed;
        while self.workers.iter().any(Worker::has_input) {
            for number in 0..self.workers.len() {
                if self.workers[number].has_input() {
                    self.workers[number].turn(self.now);
                    self.pass_batches(number);
                    self.take_reports(number);
                }
            }
            self.summarise_load();
        }
    }

    fn pass_batches(&mut self, from: usize) {
        for to in (0..self.workers.len()).filter(|to| *to != from) {
            let [sender, receiver] = self.workers.get_disjoint_mut([from, to]).expect("they are two workers");
            receiver.take_batch(from, sender.batch_for(to));
        }
    }

    fn take_reports(&mut self, worker: usize) {
        for report in self.workers[worker].take_reports() {
            match report {
                Report::LoadSample(sample) => self.load_summaries.note(worker, sample, self.now),
                Report::Store(mut batch) => {
                    self.store_operations += batch.len();
                    self.store.run(&mut batch, false, self.now);
                    self.workers[worker].command(Command::StoreReplies(batch));
                }
                _ => {}
            }
        }
    }

    fn summarise_load(&mut self) {
        if self.load_summaries.due().is_none_or(|due| due > self.now) {
            return;
        }
        let Some(summary) = self.load_summaries.make(&self.registry, self.now) else { return };
        for worker in &mut self.workers {
            worker.command(Command::LoadSummary(summary.clone()));
        }
    }
}

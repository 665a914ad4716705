//! This worker's connections: their buffers, their state machines, and the hand-over to other workers.

mod base_protocol;
mod handover;
mod lifecycle;
mod links;
mod machines;
mod relaying;
mod restarts;
mod stop_agreement;
mod stopping;
mod types;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use fastrand::Rng;

pub use handover::{Batch, Outbox, Record};
pub use links::Sender;
pub use types::{
    AcceptedCer, Action, ConnectionEvent, ConnectionId, ConnectionState, Dial, Established, Opened, is_between_peers,
};

use self::links::Links;
use self::machines::Machines;
use self::stop_agreement::Stop;
use super::snapshot::Snapshot;
use crate::peer::Step;
use crate::time::Time;

pub struct Connections {
    now: Time,
    rng: Rng,
    snapshot: Arc<Snapshot>,
    links: Links,
    machines: Machines,
    /// Kept for its room.
    steps: Vec<Step>,
    outbox: Outbox,
    events: VecDeque<ConnectionEvent>,
    /// Of our latest CER, DWR or DPR.
    last_request_id: u32,
    stop: Stop,
}

impl Connections {
    pub fn new(worker: usize, workers: usize, snapshot: Arc<Snapshot>, mut rng: Rng) -> Connections {
        Connections {
            now: Time::START,
            snapshot,
            links: Links::new(worker),
            machines: Machines::default(),
            steps: Vec::new(),
            outbox: Outbox::new(worker, workers),
            events: VecDeque::new(),
            last_request_id: rng.u32(..) << u8::BITS | worker as u32,
            stop: Stop::new(workers),
            rng,
        }
    }

    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.snapshot = snapshot;
    }

    pub fn begin_turn(&mut self, now: Time) {
        self.now = now;
    }

    pub fn deadline(&self) -> Time {
        self.machines.deadline().min(self.stop.deadline())
    }

    /// Changes the DSCP of those of these sockets that are here.
    pub fn set_dscps(&mut self, by_socket: &BTreeMap<u64, u8>) {
        self.links.set_dscps(by_socket);
    }

    #[inline]
    pub fn poll_event(&mut self) -> Option<ConnectionEvent> {
        self.events.pop_front()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.links.poll_action()
    }

    pub fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }
}

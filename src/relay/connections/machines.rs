//! The state machines whose home is this worker, and their timers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::types::{ConnectionId, ConnectionState, Dial};
use crate::peer::{Machine, PeerId, Profile, Status};
use crate::time::Time;

/// One of a peer's `connections`.
pub struct Connection {
    pub machine: Machine,
    pub profile: Arc<Profile>,
    /// As the other cores last heard it.
    pub announced: ConnectionState,
    /// The latest that was asked for.
    dial: Option<Dial>,
    /// Its entry in `Machines::timers`.
    timer: Time,
}

#[derive(Default)]
pub struct Machines {
    connections: BTreeMap<ConnectionId, Connection>,
    timers: BTreeSet<(Time, ConnectionId)>,
    /// Those that wait for their last answers.
    closing: BTreeSet<ConnectionId>,
    dials: u64,
}

impl Machines {
    /// Does nothing if it is running.
    pub fn start(&mut self, id: ConnectionId, profile: &Arc<Profile>, now: Time) {
        self.connections.entry(id).or_insert_with(|| Connection {
            machine: Machine::new(now, profile, id.number),
            profile: profile.clone(),
            announced: ConnectionState::default(),
            dial: None,
            timer: Time::NEVER,
        });
        self.schedule(id);
    }

    pub fn remove(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.remove(&id) {
            self.timers.remove(&(connection.timer, id));
            self.closing.remove(&id);
        }
    }

    pub fn get(&self, id: ConnectionId) -> Option<&Connection> {
        self.connections.get(&id)
    }

    #[inline]
    pub fn get_mut(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.connections.get_mut(&id)
    }

    pub fn all(&self) -> Vec<ConnectionId> {
        self.connections.keys().copied().collect()
    }

    pub fn of_peer(&self, peer: PeerId) -> Vec<ConnectionId> {
        let range = ConnectionId { peer, number: 0 }..=ConnectionId { peer, number: u8::MAX };
        self.connections.range(range).map(|(id, _)| *id).collect()
    }

    pub fn closing(&self) -> impl Iterator<Item = ConnectionId> {
        self.closing.iter().copied()
    }

    pub fn set_closing(&mut self, id: ConnectionId, is_closing: bool) {
        if is_closing {
            self.closing.insert(id);
        } else {
            self.closing.remove(&id);
        }
    }

    pub fn begin_dial(&mut self, id: ConnectionId, address: usize) -> Dial {
        self.dials += 1;
        let dial = Dial { connection: id, serial: self.dials, address };
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.dial = Some(dial);
        }
        dial
    }

    pub fn latest_dial(&self, id: ConnectionId) -> Option<Dial> {
        self.get(id)?.dial
    }

    pub fn awaits(&self, dial: Dial) -> bool {
        let Some(connection) = self.get(dial.connection) else { return false };
        connection.dial == Some(dial) && connection.machine.status() == Status::Connecting
    }

    pub fn deadline(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |(at, _)| *at)
    }

    /// Traffic moves a deadline later without coming here. The timer then fires early and is set again.
    pub fn schedule(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let deadline = connection.machine.deadline();
        if deadline < connection.timer {
            self.timers.remove(&(connection.timer, id));
            self.timers.insert((deadline, id));
            connection.timer = deadline;
        }
    }

    /// A connection whose timer has fired.
    pub fn poll_timer(&mut self, now: Time) -> Option<ConnectionId> {
        if now < self.deadline() {
            return None;
        }
        let (_, id) = self.timers.pop_first()?;
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.timer = Time::NEVER;
        }
        Some(id)
    }
}

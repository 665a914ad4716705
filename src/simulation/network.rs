//! Pretend TCP between the router and its peers.

use std::collections::VecDeque;

use fastrand::Rng;

use crate::relay::Dial;
use crate::wire::Name;

/// A position in `Network::connections`. It is never used again.
pub type SocketId = usize;

#[derive(Default)]
pub struct Pipe {
    pub bytes: Vec<u8>,
    /// Nothing will follow these bytes.
    pub is_closed: bool,
}

impl Pipe {
    /// Often all there is, and otherwise any part of it.
    pub fn read(&mut self, rng: &mut Rng) -> Vec<u8> {
        let count = if rng.bool() { self.bytes.len() } else { rng.usize(..=self.bytes.len()) };
        let rest = self.bytes.split_off(count);
        std::mem::replace(&mut self.bytes, rest)
    }

    pub fn is_at_end(&self) -> bool {
        self.is_closed && self.bytes.is_empty()
    }
}

#[derive(Default)]
pub struct Connection {
    /// Towards the router.
    pub inward: Pipe,
    pub outward: Pipe,
    /// What was on its way is lost.
    pub is_reset: bool,
}

#[derive(Default)]
pub struct Network {
    pub connections: Vec<Connection>,
    /// How much a peer may leave unread before the router's writes stall.
    pub window: usize,
    /// Connections that peers have made, each with its CER.
    pub lobby: VecDeque<(SocketId, Vec<u8>)>,
    /// Dials that the peer with this name has yet to take or refuse.
    pub dials: Vec<(Name, Dial)>,
    /// `None` for a refusal.
    pub dialled: VecDeque<(Dial, Option<SocketId>)>,
}

impl Network {
    pub fn connect(&mut self) -> SocketId {
        self.connections.push(Connection::default());
        self.connections.len() - 1
    }
}

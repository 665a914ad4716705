//! Simulated TCP between the nodes and their peers.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

/// One end of a connection. It is never used again.
pub type SocketId = usize;

struct Socket {
    owner: &'static str,
    received: Vec<u8>,
    /// Nothing will follow `received`.
    has_fin: bool,
    /// What was on its way is lost.
    is_reset: bool,
    /// Its host has forgotten it without a word, so nothing passes either way.
    is_abandoned: bool,
}

pub struct Network {
    /// The two ends of a connection lie side by side.
    sockets: Vec<Socket>,
    /// The connections that each listening host has yet to accept.
    listeners: BTreeMap<&'static str, VecDeque<SocketId>>,
    /// How much a host may leave unread before a node's writes stall. With `None`, each write completes at once.
    window: Option<usize>,
    splits_reads: bool,
}

impl Network {
    pub fn new(window: Option<usize>) -> Network {
        Network { sockets: Vec::new(), listeners: BTreeMap::new(), window, splits_reads: true }
    }

    /// From here on, every read and write is whole.
    pub fn remove_delays(&mut self) {
        self.window = None;
        self.splits_reads = false;
    }

    pub fn listen(&mut self, host: &'static str) {
        self.listeners.entry(host).or_default();
    }

    pub fn stop_listening(&mut self, host: &str) {
        for socket in self.listeners.remove(host).unwrap_or_default() {
            self.reset(socket);
        }
    }

    /// `None` if it is refused. The kernel completes a connection even for a frozen process.
    pub fn connect(&mut self, from: &'static str, to: &str) -> Option<SocketId> {
        let (&listener, _) = self.listeners.get_key_value(to)?;
        let socket = self.sockets.len();
        for owner in [from, listener] {
            self.sockets.push(Socket {
                owner,
                received: Vec::new(),
                has_fin: false,
                is_reset: false,
                is_abandoned: false,
            });
        }
        self.listeners.get_mut(to)?.push_back(other_end(socket));
        Some(socket)
    }

    pub fn accept(&mut self, host: &str) -> Option<SocketId> {
        self.listeners.get_mut(host)?.pop_front()
    }

    pub fn owner(&self, socket: SocketId) -> &'static str {
        self.sockets[socket].owner
    }

    pub fn remote_host(&self, socket: SocketId) -> &'static str {
        self.owner(other_end(socket))
    }

    pub fn open_sockets(&self) -> Vec<SocketId> {
        (0..self.sockets.len()).filter(|socket| !self.has_ended(*socket)).collect()
    }

    /// Ignores the window.
    pub fn write(&mut self, socket: SocketId, bytes: &[u8]) {
        if !self.sockets[socket].is_abandoned && !self.sockets[other_end(socket)].is_abandoned {
            self.sockets[other_end(socket)].received.extend_from_slice(bytes);
        }
    }

    /// Returns how much it has written.
    pub fn write_some(&mut self, socket: SocketId, bytes: &[u8], rng: &mut Rng) -> usize {
        let most = bytes.len().min(self.room(socket));
        let count = if self.window.is_none() || rng.bool() { most } else { rng.usize(..=most) };
        self.write(socket, &bytes[..count]);
        count
    }

    pub fn room(&self, socket: SocketId) -> usize {
        let unread = self.sockets[other_end(socket)].received.len();
        self.window.map_or(usize::MAX, |window| window.saturating_sub(unread))
    }

    pub fn peek(&self, socket: SocketId) -> &[u8] {
        &self.sockets[socket].received
    }

    pub fn read_exactly(&mut self, socket: SocketId, count: usize) -> Vec<u8> {
        let received = &mut self.sockets[socket].received;
        let rest = received.split_off(count);
        std::mem::replace(received, rest)
    }

    /// Often all there is, and otherwise any part of it.
    pub fn read(&mut self, socket: SocketId, rng: &mut Rng) -> Vec<u8> {
        let available = self.peek(socket).len();
        let count = if !self.splits_reads || rng.bool() { available } else { rng.usize(..=available) };
        self.read_exactly(socket, count)
    }

    pub fn close(&mut self, socket: SocketId) {
        self.sockets[other_end(socket)].has_fin = true;
    }

    pub fn abandon(&mut self, socket: SocketId) {
        self.sockets[socket].is_abandoned = true;
    }

    pub fn reset(&mut self, socket: SocketId) {
        self.sockets[socket].is_reset = true;
        self.sockets[other_end(socket)].is_reset = true;
    }

    /// Nothing more can be read.
    pub fn has_ended(&self, socket: SocketId) -> bool {
        let socket = &self.sockets[socket];
        socket.is_reset || (socket.has_fin && socket.received.is_empty())
    }

    pub fn is_readable(&self, socket: SocketId) -> bool {
        let socket = &self.sockets[socket];
        socket.is_reset || socket.has_fin || !socket.received.is_empty()
    }
}

pub fn other_end(socket: SocketId) -> SocketId {
    socket ^ 1
}

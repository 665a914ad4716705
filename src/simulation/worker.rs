//! A real relay and its real channels, with pretend sockets in place of the ring.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use slab::Slab;

use super::network::{Network, SocketId};
use crate::peer::Cause;
use crate::relay::{AcceptedCer, Action, Command, Dial, Opened, Relay};
use crate::time::Time;
use crate::worker::WorkerEnd;

pub enum Order {
    Command(Command),
    Accepted(SocketId, Opened, AcceptedCer),
    Connected(SocketId, Opened, Dial),
}

/// What a turn did, as seen from outside.
#[derive(Default)]
pub struct Turn {
    /// Whole messages.
    pub sent: Vec<(SocketId, Vec<u8>)>,
    pub closed: Vec<SocketId>,
    /// A link closed, or ceased to take requests.
    pub lost_a_link: bool,
}

struct Socket {
    connection: SocketId,
    /// The buffer, and how much of it has been written.
    sending: Option<(Vec<u8>, usize)>,
    has_ended: bool,
}

pub struct Worker {
    pub relay: Relay,
    pub orders: VecDeque<Order>,
    pub has_posted_all: bool,
    end: WorkerEnd,
    sockets: Slab<Socket>,
}

impl Worker {
    pub fn new(relay: Relay, end: WorkerEnd) -> Worker {
        Worker { relay, end, orders: VecDeque::new(), sockets: Slab::new(), has_posted_all: true }
    }

    /// Only these wake a real worker, so work that it forgets to ask a turn for is never done.
    pub fn is_woken(&self, now: Time, network: &Network) -> bool {
        let has_event = |socket: &Socket| {
            let connection = &network.connections[socket.connection];
            let is_readable = connection.is_reset || connection.inward.is_closed || !connection.inward.bytes.is_empty();
            (is_readable && !socket.has_ended)
                || (socket.sending.is_some() && connection.outward.bytes.len() < network.window)
        };
        !self.has_posted_all
            || self.end.waiting_mail() + self.orders.len() > 0
            || self.relay.deadline() <= now
            || self.sockets.iter().any(|(_, socket)| has_event(socket))
    }

    pub fn turn(&mut self, now: Time, idle: Duration, network: &mut Network, rng: &mut Rng) -> Turn {
        let (mut turn, usable) = (Turn::default(), self.relay.usable_links());
        self.relay.begin_turn(now, idle);
        while let Some(order) = self.orders.pop_front() {
            let mut open = |connection| self.sockets.insert(Socket { connection, sending: None, has_ended: false });
            match order {
                Order::Command(command) => self.relay.command(command),
                Order::Accepted(connection, opened, arrival) => self.relay.accepted(open(connection), opened, arrival),
                Order::Connected(connection, opened, dial) => self.relay.connected(open(connection), opened, dial),
            }
        }
        self.end.read_mail(self.end.waiting_mail(), &mut self.relay);
        self.use_sockets(network, rng);
        self.relay.end_turn();
        self.has_posted_all = self.end.post(&mut self.relay);
        while let Some(action) = self.relay.poll_action() {
            self.perform(action, network, &mut turn);
        }
        let still_usable = self.relay.usable_links();
        turn.lost_a_link = !turn.closed.is_empty() || usable.iter().any(|link| !still_usable.contains(link));
        turn
    }

    fn use_sockets(&mut self, network: &mut Network, rng: &mut Rng) {
        for (slot, socket) in &mut self.sockets {
            let connection = &mut network.connections[socket.connection];
            if let Some((bytes, done)) = &mut socket.sending {
                let most = (bytes.len() - *done).min(network.window.saturating_sub(connection.outward.bytes.len()));
                let count = if rng.bool() { most } else { rng.usize(..=most) };
                connection.outward.bytes.extend_from_slice(&bytes[*done..][..count]);
                *done += count;
            }
            if let Some((bytes, _)) = socket.sending.take_if(|(bytes, done)| *done == bytes.len()) {
                self.relay.sent(slot, bytes);
            }
            if connection.is_reset || connection.inward.is_at_end() {
                if !std::mem::replace(&mut socket.has_ended, true) {
                    self.relay.closed(slot, Cause::Closed);
                }
            } else if !connection.inward.bytes.is_empty() {
                self.relay.receive(slot, &connection.inward.read(rng));
            }
        }
    }

    fn perform(&mut self, action: Action, network: &mut Network, turn: &mut Turn) {
        match action {
            Action::Send { slot, bytes } => {
                let socket = &mut self.sockets[slot];
                turn.sent.push((socket.connection, bytes.clone()));
                assert!(socket.sending.replace((bytes, 0)).is_none(), "two sends are in flight on one socket");
            }
            Action::Close { slot, rest } => {
                let socket = self.sockets.remove(slot);
                let connection = &mut network.connections[socket.connection];
                let unwritten = socket.sending.iter().flat_map(|(bytes, done)| &bytes[*done..]);
                connection.outward.bytes.extend(unwritten.chain(rest.iter().flatten()));
                connection.outward.is_closed = true;
                connection.is_reset |= rest.is_none();
                turn.sent.extend(rest.map(|rest| (socket.connection, rest)));
                turn.closed.push(socket.connection);
            }
            Action::Secure { .. } => unreachable!("no simulated peer has TLS"),
        }
    }
}

//! A real relay and its real channels, with simulated sockets in place of the ring.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use slab::Slab;

use super::network::{Network, SocketId};
use crate::peer::Cause;
use crate::relay::{AcceptedCer, Action, Command, Dial, Opened, Relay};
use crate::time::Time;
use crate::worker::WorkerEnd;

/// From the control core.
pub enum Input {
    Command(Command),
    Accepted(SocketId, Opened, AcceptedCer),
    Connected(SocketId, Opened, Dial),
}

/// What a turn did, as seen from outside.
#[derive(Default)]
pub struct Turn {
    pub read: Vec<(SocketId, Vec<u8>)>,
    /// Whole messages.
    pub sent: Vec<(SocketId, Vec<u8>)>,
    pub closed: Vec<SocketId>,
    /// The sockets that have begun to take requests, and those that have ceased to.
    pub now_usable: Vec<SocketId>,
    pub now_unusable: Vec<SocketId>,
}

struct Socket {
    id: SocketId,
    sending: Option<Sending>,
    has_ended: bool,
}

struct Sending {
    bytes: Vec<u8>,
    written: usize,
}

pub struct Worker {
    relay: Relay,
    channels: WorkerEnd,
    inputs: VecDeque<Input>,
    /// By the relay's slot.
    sockets: Slab<Socket>,
    usable: Vec<SocketId>,
    has_full_channel: bool,
}

impl Worker {
    pub fn new(relay: Relay, channels: WorkerEnd) -> Worker {
        let inputs = VecDeque::new();
        Worker { relay, channels, inputs, sockets: Slab::new(), usable: Vec::new(), has_full_channel: false }
    }

    pub fn relay(&mut self) -> &mut Relay {
        &mut self.relay
    }

    pub fn give(&mut self, input: Input) {
        self.inputs.push_back(input);
    }

    /// Whether its last turn left something unposted.
    pub fn has_full_channel(&self) -> bool {
        self.has_full_channel
    }

    /// Only these wake a real worker, so work that it forgets to ask a turn for is never done.
    pub fn is_woken(&self, now: Time, network: &Network) -> bool {
        let has_event = |socket: &Socket| {
            let can_read = !socket.has_ended && network.is_readable(socket.id);
            can_read || (socket.sending.is_some() && network.room(socket.id) > 0)
        };
        self.has_full_channel
            || !self.inputs.is_empty()
            || self.channels.waiting_transfers() > 0
            || self.relay.deadline() <= now
            || self.sockets.iter().any(|(_, socket)| has_event(socket))
    }

    pub fn turn(&mut self, now: Time, idle: Duration, network: &mut Network, rng: &mut Rng) -> Turn {
        let mut turn = Turn::default();
        self.relay.begin_turn(now, idle);
        while let Some(input) = self.inputs.pop_front() {
            self.take(input);
        }
        self.channels.receive_store_replies(&mut self.relay);
        self.channels.receive_transfers(self.channels.waiting_transfers(), &mut self.relay);
        self.use_sockets(network, rng, &mut turn);
        self.relay.end_turn();
        let has_sent_all = self.channels.send_all(&mut self.relay);
        self.has_full_channel = !has_sent_all;
        while let Some(action) = self.relay.poll_action() {
            self.perform(action, network, &mut turn);
        }
        self.compare_usable(&mut turn);
        turn
    }

    fn take(&mut self, input: Input) {
        match input {
            Input::Command(command) => self.relay.command(command),
            Input::Accepted(socket, opened, cer) => {
                let slot = self.add_socket(socket);
                self.relay.accepted(slot, opened, cer);
            }
            Input::Connected(socket, opened, dial) => {
                let slot = self.add_socket(socket);
                self.relay.connected(slot, opened, dial);
            }
        }
    }

    fn add_socket(&mut self, id: SocketId) -> usize {
        self.sockets.insert(Socket { id, sending: None, has_ended: false })
    }

    fn use_sockets(&mut self, network: &mut Network, rng: &mut Rng, turn: &mut Turn) {
        for (slot, socket) in &mut self.sockets {
            if let Some(mut sending) = socket.sending.take() {
                sending.written += network.write_some(socket.id, &sending.bytes[sending.written..], rng);
                if sending.written == sending.bytes.len() {
                    self.relay.sent(slot, sending.bytes);
                } else {
                    socket.sending = Some(sending);
                }
            }
            if socket.has_ended || !network.is_readable(socket.id) {
                continue;
            }
            if network.has_ended(socket.id) {
                socket.has_ended = true;
                self.relay.closed(slot, Cause::Closed);
            } else {
                let bytes = network.read(socket.id, rng);
                self.relay.receive(slot, &bytes);
                turn.read.push((socket.id, bytes));
            }
        }
    }

    fn perform(&mut self, action: Action, network: &mut Network, turn: &mut Turn) {
        match action {
            Action::Send { slot, bytes } => {
                let socket = &mut self.sockets[slot];
                assert!(socket.sending.is_none(), "two sends are in flight on one socket");
                turn.sent.push((socket.id, bytes.clone()));
                socket.sending = Some(Sending { bytes, written: 0 });
            }
            Action::Close { slot, rest } => {
                let socket = self.sockets.remove(slot);
                turn.closed.push(socket.id);
                let Some(rest) = rest else { return network.reset(socket.id) };
                if let Some(sending) = socket.sending {
                    network.write(socket.id, &sending.bytes[sending.written..]);
                }
                network.write(socket.id, &rest);
                network.close(socket.id);
                turn.sent.push((socket.id, rest));
            }
            Action::SetDscp { .. } => unreachable!("no simulated peer has a DSCP"),
            Action::Secure { .. } => unreachable!("no simulated peer has TLS"),
        }
    }

    fn compare_usable(&mut self, turn: &mut Turn) {
        let usable = Vec::from_iter(self.relay.usable_links().iter().map(|link| self.sockets[link.slot()].id));
        if usable != self.usable {
            turn.now_usable = usable.iter().copied().filter(|socket| !self.usable.contains(socket)).collect();
            turn.now_unusable = self.usable.iter().copied().filter(|socket| !usable.contains(socket)).collect();
            self.usable = usable;
        }
    }
}

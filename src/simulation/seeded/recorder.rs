//! Turns the bytes that the nodes read and send into the history that the model judges.

use std::collections::BTreeMap;
use std::time::Duration;

use super::scenario::document::LONGEST_MESSAGE;
use super::scenario::hosts;
use super::scenario::setup::Setup;
use super::world::World;
use crate::simulation::model::config::{Config, Host};
use crate::simulation::model::history::{Announcement, Attempt, History, Link, Node, Span, Timed, Transaction};
use crate::simulation::model::message::{Avp, Fault, Message, avp};
use crate::simulation::network::{SocketId, other_end};
use crate::simulation::worker::Turn;
use crate::time::Time;
use crate::wire::codes::{application, command};
use crate::wire::{Answer, Avps, Frame, Framer, flags};

/// Where and when a turn took place.
#[derive(Clone, Copy)]
pub struct Place {
    pub node: usize,
    pub worker: usize,
    pub now: Time,
}

#[derive(Clone, Copy)]
struct AttemptId {
    transaction: usize,
    position: usize,
}

#[derive(Default)]
pub struct Recorder {
    history: History,
    /// `None` once a socket's framing is lost.
    framers: BTreeMap<SocketId, Option<Framer>>,
    /// Transactions, by node and serial.
    by_serial: BTreeMap<(usize, u32), usize>,
    /// Transactions that are owed an answer, by socket and Hop-by-Hop id.
    unanswered: BTreeMap<(SocketId, u32), usize>,
    /// By socket and Hop-by-Hop id.
    attempts: BTreeMap<(SocketId, u32), AttemptId>,
    attempts_sent: u64,
    /// Of every byte that was sent.
    digest: u64,
}

impl Recorder {
    pub fn for_nodes(count: usize) -> Recorder {
        let mut recorder = Recorder::default();
        recorder.history.nodes.resize_with(count, Node::default);
        recorder
    }

    pub fn new(setup: &Setup) -> Recorder {
        let mut recorder = Recorder::for_nodes(setup.nodes.len());
        recorder.history.is_limited = setup.is_limited();
        recorder.history.is_pair_alike = setup.nodes.len() == 2 && setup.focus.is_narrow();
        for host in [&setup.peers(), setup.nodes].concat() {
            recorder.history.applications.insert(host, hosts::applications(host).to_vec());
        }
        recorder
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn digest(&self) -> u64 {
        self.digest
    }

    pub fn has_unanswered(&self) -> bool {
        !self.unanswered.is_empty()
    }

    /// For each request that is owed an answer, the socket that it came on and the one that it was last sent on.
    pub fn pending(&self) -> Vec<(SocketId, SocketId)> {
        let sent_on = |position: usize| Some(self.history.transactions[position].attempts.last()?.socket);
        self.unanswered.iter().filter_map(|((socket, _), position)| Some((*socket, sent_on(*position)?))).collect()
    }

    pub fn configured(&mut self, node: usize, config: Config, now: Time) {
        self.history.nodes[node].configs.push((elapsed(now), config));
    }

    pub fn disturbed(&mut self, from: Time, to: Time) {
        let span = Span { from: elapsed(from), to: elapsed(to) };
        match self.history.disturbances.last_mut() {
            Some(last) if last.contains(span.from) => last.to = last.to.max(span.to),
            _ => self.history.disturbances.push(span),
        }
    }

    pub fn drained(&mut self, node: usize, peer: Host, now: Time) {
        self.history.nodes[node].drains.push((elapsed(now), peer));
    }

    pub fn stopped(&mut self, now: Time) {
        self.history.stopped_at = Some(elapsed(now));
    }

    pub fn failed_over(&mut self, node: usize, now: Time) {
        self.history.nodes[node].failovers.push(elapsed(now));
    }

    pub fn record(&mut self, turn: &Turn, place: Place, world: &World) {
        let network = &world.network;
        for (socket, bytes) in &turn.read {
            self.record_read(*socket, bytes, place, network.remote_host(*socket));
        }
        for (socket, bytes) in &turn.sent {
            self.record_sent(*socket, bytes, place, network.remote_host(*socket));
        }
        let now = elapsed(place.now);
        for socket in &turn.closed {
            self.history.nodes[place.node].closed.insert(*socket, now);
            for (_, position) in self.unanswered.extract_if((*socket, 0)..=(*socket, u32::MAX), |_, _| true) {
                self.history.transactions[position].abandoned_at = Some(now);
            }
        }
        let links = &mut self.history.nodes[place.node].links;
        for &socket in &turn.now_usable {
            let usable = Span { from: now, to: Duration::MAX };
            let by_mate = Announcement { at: now, applications: &[application::RELAY], state_id: 1 };
            let announced = world.announcements.get(&other_end(socket)).copied().unwrap_or(by_mate);
            links.push(Link { peer: network.remote_host(socket), socket, usable, was_cut: false, announced });
        }
        for socket in &turn.now_unusable {
            let link = links.iter_mut().rfind(|link| link.socket == *socket).unwrap();
            link.usable.to = now;
            link.was_cut = turn.closed.contains(socket);
        }
    }

    fn record_read(&mut self, socket: SocketId, mut bytes: &[u8], place: Place, peer: Host) {
        let Some(mut framer) = self.framers.entry(socket).or_insert_with(|| Some(Framer::default())).take() else {
            return;
        };
        while let Some(frame) = framer.next(&mut bytes, LONGEST_MESSAGE).transpose() {
            let Ok(frame) = frame else { return };
            match frame.header() {
                header if header.application == application::COMMON => {}
                header if header.has(flags::REQUEST) => self.request_read(socket, frame, place, peer),
                _ => self.answer_read(socket, frame, place, peer),
            }
        }
        self.framers.insert(socket, Some(framer));
    }

    fn record_sent(&mut self, socket: SocketId, mut bytes: &[u8], place: Place, peer: Host) {
        self.digest = xxhash_rust::xxh3::xxh3_64_with_seed(bytes, self.digest);
        let mut framer = Framer::default();
        while !bytes.is_empty() {
            let frame = framer.next(&mut bytes, usize::MAX).unwrap().expect("a send holds whole messages");
            match frame.header() {
                header if header.command == command::DISCONNECT_PEER && header.has(flags::REQUEST) => {
                    self.history.nodes[place.node].dprs.insert(socket, elapsed(place.now));
                }
                header if header.application == application::COMMON => {}
                header if header.has(flags::REQUEST) => self.request_sent(socket, frame, place, peer),
                _ => self.answer_sent(socket, frame, place),
            }
        }
    }

    fn request_read(&mut self, socket: SocketId, frame: Frame, place: Place, sender: Host) {
        let request = decode(frame, place.now);
        let transactions = &mut self.history.transactions;
        let position = transactions.len();
        self.unanswered.insert((socket, frame.header().hop_by_hop), position);
        let earlier = self.by_serial.insert((place.node, serial_of(&request)), position);
        if let Some(earlier) = earlier {
            transactions[earlier].is_duplicated = true;
        }
        transactions.push(Transaction {
            node: place.node,
            worker: place.worker,
            sender,
            socket,
            request,
            attempts: Vec::new(),
            answer: None,
            is_answered_after_dpr: false,
            abandoned_at: None,
            is_duplicated: earlier.is_some(),
        });
    }

    fn request_sent(&mut self, socket: SocketId, frame: Frame, place: Place, peer: Host) {
        let request = decode(frame, place.now);
        let transaction = self.by_serial[&(place.node, serial_of(&request))];
        let attempts = &mut self.history.transactions[transaction].attempts;
        self.attempts.insert((socket, frame.header().hop_by_hop), AttemptId { transaction, position: attempts.len() });
        self.attempts_sent += 1;
        attempts.push(Attempt { sequence: self.attempts_sent, peer, socket, request, answer: None });
    }

    fn answer_read(&mut self, socket: SocketId, frame: Frame, place: Place, peer: Host) {
        self.history.nodes[place.node].answers.push((elapsed(place.now), peer));
        let header = frame.header();
        let Some(id) = self.attempts.get(&(socket, header.hop_by_hop)) else { return };
        let attempt = &mut self.history.transactions[id.transaction].attempts[id.position];
        if attempt.answer.is_none() && attempt.request.message.end_to_end == header.end_to_end {
            attempt.answer = Some(decode(frame, place.now));
        }
    }

    fn answer_sent(&mut self, socket: SocketId, frame: Frame, place: Place) {
        let answer = decode(frame, place.now);
        assert!(answer.message.result.is_some(), "a malformed answer is sent: {}", answer.message);
        let position = self.unanswered.remove(&(socket, frame.header().hop_by_hop));
        let position = position.unwrap_or_else(|| panic!("no open request has this answer: {}", answer.message));
        let transaction = &mut self.history.transactions[position];
        transaction.answer = Some(answer);
        transaction.is_answered_after_dpr = self.history.nodes[place.node].dprs.contains_key(&socket);
    }
}

fn elapsed(time: Time) -> Duration {
    time - Time::START
}

fn serial_of(request: &Timed) -> u32 {
    request.message.number(avp::SERIAL).expect("every request has a serial")
}

pub fn decode(frame: Frame, now: Time) -> Timed {
    let header = frame.header();
    let mut message = Message {
        application: header.application,
        command: header.command,
        end_to_end: header.end_to_end,
        has_t_bit: header.has(flags::RETRANSMITTED),
        avps: Vec::with_capacity(16),
        result: None,
        fault: None,
    };
    for avp in Avps::of(frame.bytes()) {
        match avp {
            Ok(avp) => message.avps.push(Avp { code: avp.code, data: avp.data.to_vec() }),
            Err(_) => message.fault = Some(Fault::AvpLength),
        }
    }
    if !frame.is_whole() {
        message.fault = Some(Fault::TooLong);
    }
    if !header.has(flags::REQUEST) {
        message.result = Answer::scan(frame).ok().and_then(|answer| answer.outcome().code());
    }
    Timed { at: elapsed(now), message }
}

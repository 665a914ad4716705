//! A client, server or agent, with its links to the nodes.

use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

use super::scenario::hosts;
use super::scenario::setup::Setup;
use super::server::{self, ANOMALIES, Anomaly};
use super::world::{World, one_of, percent};
use crate::peer::{DisconnectCause, control};
use crate::simulation::messages;
use crate::simulation::model::config::Host;
use crate::simulation::model::history::Announcement;
use crate::simulation::network::SocketId;
use crate::time::Time;
use crate::wire::codes::command;
use crate::wire::{Frame, Framer, HEADER_BYTES, Origin, flags};

/// What was on its way has arrived by the time that a peer is back.
const LEAST_DOWNTIME: Duration = Duration::from_millis(30);

/// What the nodes see of a peer's links when it restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Farewell {
    Reset,
    Fin,
    Nothing,
}

/// Writes a peer's answer to a request that it has read from a socket.
pub type Respond<'a> = dyn FnMut(&Peer, Frame, SocketId, &mut World) -> Vec<u8> + 'a;

struct Link {
    socket: SocketId,
    applications: &'static [u32],
    framer: Framer,
    is_open: bool,
    /// Every link counts from 0, so identifiers collide wherever they may.
    next_id: u32,
    /// Answers, each with the time when it is due.
    delayed: Vec<(Time, Vec<u8>)>,
}

pub struct Peer {
    host: Host,
    origin: Origin,
    /// It dials each node to which it has no connection.
    dials: bool,
    /// Each connection offers one of these sets of applications.
    offers: Vec<&'static [u32]>,
    state_id: u32,
    /// How long an answer takes, in milliseconds.
    latency: RangeInclusive<u64>,
    /// What it does with so many in a hundred requests, though it answers watchdogs.
    failure: Option<(Anomaly, u32)>,
    frozen_until: Time,
    down_until: Time,
    next_dial: Time,
    links: Vec<Link>,
}

impl Peer {
    pub fn new(host: Host, dials: bool, setup: &Setup) -> Peer {
        let is_split = setup.has_split_server && host == hosts::SPLIT_SERVER;
        let offers = if is_split { hosts::SPLIT_APPLICATIONS.to_vec() } else { vec![hosts::applications(host)] };
        Peer::announcing(host, messages::origin(host), offers, dials)
    }

    pub fn announcing(host: Host, origin: Origin, offers: Vec<&'static [u32]>, dials: bool) -> Peer {
        Peer {
            host,
            origin,
            dials,
            offers,
            state_id: 1,
            latency: 0..=2,
            failure: None,
            frozen_until: Time::START,
            down_until: Time::START,
            next_dial: Time::START,
            links: Vec::new(),
        }
    }

    pub fn host(&self) -> Host {
        self.host
    }

    pub fn set_latency(&mut self, milliseconds: RangeInclusive<u64>) {
        self.latency = milliseconds;
    }

    pub fn set_failure(&mut self, failure: Option<Anomaly>) {
        self.failure = failure.map(|anomaly| (anomaly, 100));
    }

    pub fn set_failure_of_some(&mut self, failure: Anomaly, percent: u32) {
        self.failure = Some((failure, percent));
    }

    pub fn start_late(&mut self, by: Duration) {
        self.down_until = Time::START + by;
    }

    pub fn freeze(&mut self, until: Time) {
        self.frozen_until = until;
    }

    pub fn restart(&mut self, farewell: Farewell, world: &mut World) {
        for link in self.links.drain(..) {
            match farewell {
                Farewell::Reset => world.network.reset(link.socket),
                Farewell::Fin => world.network.close(link.socket),
                Farewell::Nothing => world.network.abandon(link.socket),
            }
        }
        world.network.stop_listening(self.host);
        self.down_until = world.within(500) + LEAST_DOWNTIME;
        self.state_id += 1;
        self.failure.take_if(|(failure, _)| *failure == Anomaly::AsksForNone);
    }

    pub fn dial(&mut self, node: Host, world: &mut World) {
        if let Some(socket) = world.network.connect(self.host, node) {
            let applications = self.add_link(socket).applications;
            world.network.write(socket, &messages::cer(&self.origin, applications, self.state_id));
            self.note_announcement(socket, applications, world);
        }
        self.next_dial = world.within(200);
    }

    pub fn send_dpr(&mut self, world: &mut World) {
        let causes = [DisconnectCause::REBOOTING, DisconnectCause::DO_NOT_WANT_TO_TALK_TO_YOU];
        let mut dpr = Vec::new();
        control::write_dpr(&mut dpr, 0, &self.origin, one_of(&mut world.rng, &causes));
        if let Some(link) = self.any_open_link(world) {
            world.network.write(link.socket, &dpr);
        }
    }

    pub fn send_garbage(&mut self, world: &mut World) {
        if let Some(link) = self.any_open_link(world) {
            world.network.write(link.socket, &[0; HEADER_BYTES]);
        }
    }

    /// `encode` is given the identifiers' value and the node. Without an open link, the request is lost.
    pub fn send(&mut self, world: &mut World, encode: impl FnOnce(u32, Host, &mut Rng) -> Vec<u8>) {
        let Some(link) = self.any_open_link(world) else { return };
        let node = world.network.remote_host(link.socket);
        world.network.write(link.socket, &encode(link.next_id, node, &mut world.rng));
        link.next_id += 1;
    }

    fn any_open_link(&mut self, world: &mut World) -> Option<&mut Link> {
        world.rng.choice(Vec::from_iter(self.links.iter_mut().filter(|link| link.is_open)))
    }

    pub fn turn(&mut self, setup: &Setup, world: &mut World) {
        self.turn_with(setup.nodes, world, &mut |peer, request, socket, world| {
            peer.answer(request, socket, setup, world)
        });
    }

    /// `nodes` are those that it may dial.
    pub fn turn_with(&mut self, nodes: &[Host], world: &mut World, respond: &mut Respond) {
        if world.now < self.down_until {
            return;
        }
        world.network.listen(self.host);
        while let Some(socket) = world.network.accept(self.host) {
            self.add_link(socket);
        }
        if world.now < self.frozen_until {
            return;
        }
        if self.dials && world.now >= self.next_dial {
            for &node in nodes {
                if !self.links.iter().any(|link| world.network.remote_host(link.socket) == node) {
                    self.dial(node, world);
                }
            }
        }
        for mut link in std::mem::take(&mut self.links) {
            let is_over = self.serve(&mut link, world, respond);
            if is_over || world.network.has_ended(link.socket) {
                world.network.close(link.socket);
            } else {
                self.links.push(link);
            }
        }
    }

    fn add_link(&mut self, socket: SocketId) -> &Link {
        let offered_by = |part: &&[u32]| self.links.iter().filter(|link| link.applications == *part).count();
        let applications = self.offers.iter().copied().min_by_key(offered_by).expect("a peer offers something");
        let framer = Framer::default();
        self.links.push(Link { socket, applications, framer, is_open: false, next_id: 0, delayed: Vec::new() });
        &self.links[self.links.len() - 1]
    }

    fn note_announcement(&self, socket: SocketId, applications: &'static [u32], world: &mut World) {
        let announcement = Announcement { at: world.now - Time::START, applications, state_id: self.state_id };
        world.announcements.insert(socket, announcement);
    }

    /// Returns true once its DPR has been answered.
    fn serve(&self, link: &mut Link, world: &mut World, respond: &mut Respond) -> bool {
        if link.delayed.is_empty() && !world.network.is_readable(link.socket) {
            return false;
        }
        let received = world.network.read(link.socket, &mut world.rng);
        let mut unread = &received[..];
        let mut out = Vec::new();
        let mut is_over = false;
        while let Some(frame) = link.framer.next(&mut unread, usize::MAX).unwrap() {
            let header = frame.header();
            match (header.command, header.has(flags::REQUEST)) {
                (command::CAPABILITIES_EXCHANGE, true) => {
                    messages::write_cea(&mut out, frame, &self.origin, link.applications, self.state_id);
                    self.note_announcement(link.socket, link.applications, world);
                    link.is_open = true;
                }
                (command::CAPABILITIES_EXCHANGE, false) => link.is_open = true,
                (command::DEVICE_WATCHDOG | command::DISCONNECT_PEER, true) => {
                    control::write_success(&mut out, header, &self.origin);
                }
                (command::DISCONNECT_PEER, false) => is_over = true,
                (_, true) => {
                    let answer = respond(self, frame, link.socket, world);
                    let least = Duration::from_millis(*self.latency.start());
                    link.delayed.push((world.within(self.latency.end() - self.latency.start()) + least, answer));
                }
                (_, false) => {}
            }
        }
        for (_, answer) in link.delayed.extract_if(.., |(due, _)| *due <= world.now) {
            out.extend(answer);
        }
        world.network.write(link.socket, &out);
        is_over
    }

    fn answer(&self, request: Frame, socket: SocketId, setup: &Setup, world: &mut World) -> Vec<u8> {
        let failure = self.failure.filter(|(_, chance)| percent(&mut world.rng, *chance));
        let anomaly = failure.map(|(anomaly, _)| anomaly).or_else(|| world.anomaly(&ANOMALIES));
        if let Some(anomaly) = anomaly {
            server::forge(request, anomaly, socket, world);
        }
        server::answer(self.host, request, anomaly, setup, world)
    }
}

//! A client or server, which now and then does what real ones do wrong.

use std::time::Duration;

use fastrand::Rng;

use super::ledger::{FORGED, Ledger};
use super::messages::{self, Asked, REALM};
use super::network::{Network, SocketId};
use super::scenario::{LONGEST_MESSAGE, one_of, server};
use crate::peer::{DisconnectCause, control};
use crate::time::Time;
use crate::traffic::Cut;
use crate::wire::codes::{application, avp, command, result};
use crate::wire::{Builder, Frame, Framer, HEADER_BYTES, Header, Origin, flags, write_answer};

/// All that a peer can reach.
pub struct World {
    pub now: Time,
    pub rng: Rng,
    pub network: Network,
    pub ledger: Ledger,
    /// How many in a thousand requests and answers are odd ones.
    pub mischief: u32,
}

impl World {
    pub fn up_to(&mut self, milliseconds: u64) -> Time {
        self.now + Duration::from_micros(self.rng.u64(..=milliseconds * 1000))
    }

    /// One of `kinds` of mischief, or none.
    fn oddity(&mut self, kinds: u8) -> Option<u8> {
        (self.rng.u32(..1000) < self.mischief).then(|| self.rng.u8(..kinds))
    }
}

struct Link {
    connection: SocketId,
    framer: Framer,
    is_open: bool,
    /// Every link counts from 0, so identifiers collide wherever they may.
    next_id: u32,
    delayed: Vec<(Time, Vec<u8>)>,
}

pub struct Peer {
    pub origin: Origin,
    /// It dials while it has fewer connections.
    pub wanted_links: usize,
    /// The most that an answer takes, in milliseconds.
    pub slowness: u64,
    pub frozen_until: Time,
    pub down_until: Time,
    next_dial: Time,
    links: Vec<Link>,
}

impl Peer {
    pub fn new(host: &str, wanted_links: usize) -> Peer {
        let (origin, start) = (messages::origin(host), Time::START);
        Peer {
            origin,
            wanted_links,
            slowness: 2,
            frozen_until: start,
            down_until: start,
            next_dial: start,
            links: Vec::new(),
        }
    }

    pub fn turn(&mut self, world: &mut World) {
        self.take_dials(world);
        if world.now < self.frozen_until.max(self.down_until) {
            return;
        }
        if self.links.len() < self.wanted_links && world.now >= self.next_dial {
            self.dial(world);
        }
        let mut links = std::mem::take(&mut self.links);
        links.retain_mut(|link| self.attend(link, world));
        self.links = links;
    }

    pub fn dial(&mut self, world: &mut World) {
        let (connection, mut cer) = (self.add_link(world), Vec::new());
        messages::capabilities(&mut cer, &self.origin, None);
        world.network.lobby.push_back((connection, cer));
        self.next_dial = world.up_to(200);
    }

    pub fn crash(&mut self, world: &mut World) {
        self.links.drain(..).for_each(|link| world.network.connections[link.connection].is_reset = true);
        self.down_until = world.up_to(300);
    }

    /// Sends a DPR, or something that is no message.
    pub fn leave(&mut self, is_polite: bool, world: &mut World) {
        let Some(link) = world.rng.choice(&mut self.links).filter(|link| link.is_open) else { return };
        let out = &mut world.network.connections[link.connection].inward.bytes;
        let cause = one_of(&mut world.rng, [DisconnectCause::REBOOTING, DisconnectCause::DO_NOT_WANT_TO_TALK_TO_YOU]);
        if is_polite { control::write_dpr(out, 0, &self.origin, cause) } else { out.extend([0; 20]) }
    }

    /// Returns the request's serial, unless no link is open.
    pub fn ask(&mut self, application: u32, host: Option<&str>, world: &mut World) -> Option<usize> {
        let link = world.rng.choice(&mut self.links).filter(|link| link.is_open)?;
        let (oddity, serial, is_gx) = (world.oddity(6), world.ledger.next_serial(), application == application::GX);
        let command = if is_gx { command::CREDIT_CONTROL } else { command::AUTHENTICATION_INFORMATION };
        let mut header = messages::header(application, command, link.next_id);
        header.flags |= if oddity == Some(0) { flags::RETRANSMITTED } else { 0 };
        link.next_id += 1;
        let out = &mut world.network.connections[link.connection].inward.bytes;
        let mut request =
            messages::request(out, &self.origin, header, serial, if oddity == Some(1) { "org" } else { REALM });
        host.iter().for_each(|host| _ = request.avp(avp::DESTINATION_HOST, host));
        if is_gx {
            request.u32(avp::CC_REQUEST_TYPE, world.rng.u32(1..=3));
        }
        match oddity {
            Some(2) => request.avp(avp::ROUTE_RECORD, format!("dra.{REALM}")),
            Some(3) => request.avp(9000, vec![0; world.rng.usize(..2 * LONGEST_MESSAGE)]),
            Some(4) => request.encoded(&[0xff; 8]),
            Some(5) => request.u32(avp::DRMP, world.rng.u32(..16)),
            _ => &mut request,
        };
        world.ledger.asked(Asked { serial, connection: link.connection, header }, world.now);
        Some(serial)
    }

    /// The kernel completes a connection even for a frozen process.
    fn take_dials(&mut self, world: &mut World) {
        while let Some(at) = world.network.dials.iter().position(|(host, _)| *host == self.origin.host) {
            let (_, dial) = world.network.dials.remove(at);
            let connection = (world.now >= self.down_until).then(|| self.add_link(world));
            world.network.dialled.push_back((dial, connection));
        }
    }

    fn add_link(&mut self, world: &mut World) -> SocketId {
        let connection = world.network.connect();
        self.links.push(Link {
            connection,
            framer: Framer::default(),
            is_open: false,
            next_id: 0,
            delayed: Vec::new(),
        });
        connection
    }

    /// Returns whether the link lives on.
    fn attend(&self, link: &mut Link, world: &mut World) -> bool {
        let received = world.network.connections[link.connection].outward.read(&mut world.rng);
        let (mut bytes, mut out, mut is_over) = (&received[..], Vec::new(), false);
        while let Some(frame) = link.framer.next(&mut bytes, usize::MAX).unwrap() {
            match (frame.header().command, frame.header().has(flags::REQUEST)) {
                (command::CAPABILITIES_EXCHANGE, is_request) => {
                    is_request.then(|| messages::capabilities(&mut out, &self.origin, Some(frame)));
                    link.is_open = true;
                }
                (command::DEVICE_WATCHDOG | command::DISCONNECT_PEER, true) => {
                    control::write_success(&mut out, frame.header(), &self.origin);
                }
                (command::DISCONNECT_PEER, false) => is_over = true,
                (_, true) => {
                    link.delayed.push((world.up_to(self.slowness), self.answer(frame, link.connection, world)))
                }
                (_, false) => {}
            }
        }
        link.delayed.extract_if(.., |(due, _)| *due <= world.now).for_each(|(_, answer)| out.extend(answer));
        let connection = &mut world.network.connections[link.connection];
        connection.inward.bytes.extend(out);
        connection.inward.is_closed = is_over || connection.outward.is_at_end();
        !connection.inward.is_closed && !connection.is_reset
    }

    fn answer(&self, request: Frame, connection: SocketId, world: &mut World) -> Vec<u8> {
        let (mut out, oddity, own) = (Vec::new(), world.oddity(10), &self.origin);
        let declines = [result::UNABLE_TO_DELIVER, result::TOO_BUSY, result::REDIRECT_INDICATION];
        let declined = oddity.and_then(|kind| declines.get(usize::from(kind)));
        declined.iter().for_each(|_| world.ledger.declined(request));
        let mut answer = write_answer(&mut out, request, own, *declined.unwrap_or(&result::SUCCESS), "");
        messages::report_load(&mut answer, own, world.rng.u16(..));
        let (rng, sequence) = (&mut world.rng, world.now.wrapping_micros().into());
        match oddity {
            Some(2) => messages::redirect_to(&mut answer, &server(rng.usize(..4)), rng.u32(..7)),
            Some(3) => {
                messages::report_overload(&mut answer, own, sequence, one_of(rng, [Cut::Loss(60), Cut::Rate(50)]))
            }
            Some(4) => _ = answer.encoded(&[0xff; 8]),
            _ => {}
        }
        drop(answer);
        let mut forged = Vec::new();
        write_answer(&mut forged, request, own, FORGED, "");
        match oddity {
            Some(5) => out.clear(),
            Some(6) => out.extend_from_within(..),
            // Only the End-to-End id is wrong.
            Some(7) => {
                let header = Header { end_to_end: !request.header().end_to_end, ..request.header().answer() };
                Builder::new(&mut world.network.connections[connection].inward.bytes, header)
                    .raw(&forged[HEADER_BYTES..]);
            }
            // Only the link is.
            Some(8) => {
                let other = world.rng.usize(..world.network.connections.len());
                world.network.connections[other].inward.bytes.extend(forged.iter().filter(|_| other != connection));
            }
            _ => {}
        }
        out
    }
}

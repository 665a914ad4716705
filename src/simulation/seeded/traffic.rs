//! The requests that peers send.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::scenario::document::LONGEST_MESSAGE;
use super::scenario::hosts::{self, CLIENT_REALM, HOME_PLMN, PARTNERS, UNKNOWN};
use super::scenario::policy::TAG_AVP;
use super::scenario::setup::{Focus, Setup};
use super::world::{World, one_of, percent};
use crate::simulation::messages::{self, REALM};
use crate::simulation::model::config::{Host, Plmn};
use crate::simulation::model::history::History;
use crate::simulation::model::message::avp::SERIAL;
use crate::time::Time;
use crate::wire::codes::{application, avp, command, tgpp};
use crate::wire::{Builder, flags};

/// For about this long a subscriber sends requests. A short past keeps it clear what the store should hold.
const SUBSCRIBER_MILLISECONDS: u64 = 700;
const ATTACH_AGAIN_AFTER: Duration = Duration::from_millis(450);
/// How many subscribers a run about long sessions has.
const LASTING_SUBSCRIBERS: u64 = 12;
/// The end of an IMSI is the subscriber's number.
const SUBSCRIBER_DIGITS: usize = 9;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Air,
    Ulr,
    Pur,
    Nor,
    /// From a server to a client.
    Clr,
    /// From a client to a partner.
    OutboundAir,
    CcrInitial,
    CcrUpdate,
    CcrTermination,
    Aar,
    Str,
    /// Only its own route matches it, and that leads to the first server.
    Ecr,
}

impl Kind {
    fn mix(focus: Focus) -> &'static [Kind] {
        use Kind::{Aar, Air, CcrInitial, CcrTermination, CcrUpdate, Clr, Nor, OutboundAir, Pur, Str, Ulr};
        match focus {
            Focus::Everything => &[Air, Air, Ulr, Pur, Clr, OutboundAir, CcrInitial, CcrUpdate, CcrTermination, Aar],
            Focus::Authentication => &[Air],
            Focus::Roaming => &[Air, Ulr, Ulr, Ulr, Pur, Pur, Nor, OutboundAir],
            Focus::Sessions => &[CcrInitial, CcrInitial, CcrUpdate, CcrUpdate, CcrTermination, Aar, Aar, Str],
            Focus::NewSessions => &[CcrInitial],
            Focus::SickServers | Focus::Caps | Focus::Overload => &[Air],
            Focus::LongSessions => &[CcrUpdate, CcrUpdate, CcrUpdate, CcrUpdate, Str, Air],
            Focus::HungPool => &[CcrUpdate, CcrUpdate, CcrUpdate, Air],
        }
    }

    fn application(self) -> u32 {
        match self {
            Kind::Air | Kind::Ulr | Kind::Pur | Kind::Nor | Kind::Clr | Kind::OutboundAir => application::S6A,
            Kind::CcrInitial | Kind::CcrUpdate | Kind::CcrTermination => application::GX,
            Kind::Aar | Kind::Str => application::RX,
            Kind::Ecr => application::S13,
        }
    }

    fn command(self) -> u32 {
        match self {
            Kind::Air | Kind::OutboundAir => command::AUTHENTICATION_INFORMATION,
            Kind::Ulr => command::UPDATE_LOCATION,
            Kind::Pur => command::PURGE_UE,
            Kind::Nor => command::NOTIFY,
            Kind::Clr => command::CANCEL_LOCATION,
            Kind::CcrInitial | Kind::CcrUpdate | Kind::CcrTermination => command::CREDIT_CONTROL,
            Kind::Aar => command::AA,
            Kind::Str => command::SESSION_TERMINATION,
            Kind::Ecr => command::ME_IDENTITY_CHECK,
        }
    }

    fn cc_request_type(self) -> Option<u32> {
        match self {
            Kind::CcrInitial => Some(1),
            Kind::CcrUpdate => Some(2),
            Kind::CcrTermination => Some(3),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Anomaly {
    Retransmitted,
    UnservedRealm,
    Looped,
    HasPassedAServer,
    Padded,
    BadAvpLength,
    Priority,
}

const ANOMALIES: [Anomaly; 7] = {
    use Anomaly::{BadAvpLength, HasPassedAServer, Looped, Padded, Priority, Retransmitted, UnservedRealm};
    [Retransmitted, UnservedRealm, Looped, HasPassedAServer, Padded, BadAvpLength, Priority]
};

pub struct Request {
    pub sender: Host,
    pub serial: u32,
    kind: Kind,
    /// The serial of the session's first request.
    session: u32,
    origin_host: String,
    origin_realm: &'static str,
    destination_host: Option<Host>,
    destination_realm: &'static str,
    imsi: String,
    visited: Plmn,
    anomaly: Option<Anomaly>,
}

pub struct Traffic {
    next_serial: u32,
    /// How many in a hundred requests have a Destination-Host.
    addressed_percent: u32,
    /// A new subscriber appears this often.
    subscriber_interval_milliseconds: u64,
    /// Each subscriber's latest session of each application.
    sessions: BTreeMap<(u64, u32), u32>,
    /// How many transactions have been looked at for initial CCRs that failed.
    reviewed: usize,
}

impl Traffic {
    pub fn new(setup: &Setup, rng: &mut Rng) -> Traffic {
        let addressed_percent = match setup.focus {
            Focus::NewSessions | Focus::LongSessions | Focus::Caps => 0,
            Focus::SickServers | Focus::HungPool => one_of(rng, &[0, 0, 5]),
            Focus::Overload => 40,
            _ => one_of(rng, &[0, 15, 40, 40]),
        };
        let subscriber_interval_milliseconds = if setup.focus == Focus::Roaming { 40 } else { 20 };
        Traffic {
            next_serial: 0,
            addressed_percent,
            subscriber_interval_milliseconds,
            sessions: BTreeMap::new(),
            reviewed: 0,
        }
    }

    /// A request that a node in good order always serves.
    pub fn probe(&mut self, client: Host) -> Request {
        self.plain(client, Kind::Ecr, 0)
    }

    /// How many requests one sender writes in a step.
    pub fn draw_count(setup: &Setup, rng: &mut Rng) -> usize {
        match setup.focus {
            Focus::Caps if rng.u32(..250) == 0 => {
                if percent(rng, 12) {
                    70
                } else {
                    16
                }
            }
            Focus::Caps => 0,
            Focus::LongSessions if percent(rng, 2) => rng.usize(2..12),
            Focus::LongSessions | Focus::SickServers => percent(rng, 15).into(),
            Focus::HungPool => percent(rng, 50).into(),
            _ if setup.is_congested && rng.u32(..200) == 0 => rng.usize(..150),
            _ => percent(rng, 25).into(),
        }
    }

    pub fn draw_sender(setup: &Setup, rng: &mut Rng) -> Host {
        match setup.focus {
            Focus::Everything if percent(rng, 10) => one_of(rng, &setup.servers),
            Focus::Everything if !setup.outside.is_empty() && percent(rng, 30) => one_of(rng, &setup.outside),
            Focus::Roaming if percent(rng, 75) => one_of(rng, &setup.outside),
            _ => one_of(rng, setup.clients),
        }
    }

    pub fn draw(&mut self, sender: Host, setup: &Setup, history: &History, world: &mut World) -> Request {
        let is_for_client = setup.servers.contains(&sender) && world.rng.bool();
        let kind = if is_for_client { Kind::Clr } else { one_of(&mut world.rng, Kind::mix(setup.focus)) };
        let subscriber = match setup.focus {
            // A second session races the first.
            Focus::NewSessions if percent(&mut world.rng, 3) => self.next_serial.saturating_sub(2).into(),
            Focus::NewSessions => self.next_to_attach_again(history, world.now).unwrap_or(self.next_serial.into()),
            // Those of one step are one subscriber's.
            Focus::LongSessions => u64::from(world.now.wrapping_micros()) % LASTING_SUBSCRIBERS,
            _ => self.active_subscriber(world),
        };
        let mut request = self.plain(sender, kind, subscriber);
        request.anomaly = world.anomaly(&ANOMALIES);
        let rng = &mut world.rng;
        if is_for_client {
            request.destination_host = Some(one_of(rng, &hosts::CLIENTS));
            request.destination_realm = one_of(rng, &[REALM, REALM, CLIENT_REALM]);
        } else if kind == Kind::Clr {
            request.destination_host = Some(one_of(rng, &setup.peers()));
            request.destination_realm = CLIENT_REALM;
        } else if percent(rng, self.addressed_percent) {
            request.destination_host = Some(if percent(rng, 90) { one_of(rng, &setup.servers) } else { UNKNOWN });
        }
        if kind == Kind::OutboundAir {
            request.destination_realm = PARTNERS[0].realm;
        } else if request.anomaly == Some(Anomaly::UnservedRealm) {
            request.destination_realm = "unserved.example";
        }
        if let Some(partner) = hosts::partner_via(sender) {
            request.origin_host = format!("mme{}.{}", one_of(rng, &[0, 0, 0, 1]), partner.realm);
            request.visited = partner.plmn;
            if percent(rng, 15) {
                request.falsify(rng);
            }
        }
        request
    }

    fn active_subscriber(&self, world: &mut World) -> u64 {
        let elapsed = (world.now - Time::START).as_millis() as u64;
        (elapsed + world.rng.u64(..SUBSCRIBER_MILLISECONDS)) / self.subscriber_interval_milliseconds
    }

    /// A subscriber whose request failed a while ago.
    fn next_to_attach_again(&mut self, history: &History, now: Time) -> Option<u64> {
        while let Some(transaction) = history.transactions.get(self.reviewed)
            && transaction.request.at + ATTACH_AGAIN_AFTER < now - Time::START
        {
            self.reviewed += 1;
            let mut answers = transaction.attempts.iter().filter_map(|attempt| attempt.answer.as_ref());
            let is_served = answers.any(|answer| answer.message.is_success());
            if !is_served && !transaction.attempts.is_empty() && hosts::CLIENTS.contains(&transaction.sender) {
                let imsi = transaction.request.message.text(avp::USER_NAME)?;
                return imsi[imsi.len() - SUBSCRIBER_DIGITS..].parse().ok();
            }
        }
        None
    }

    fn plain(&mut self, sender: Host, kind: Kind, subscriber: u64) -> Request {
        let serial = self.next_serial;
        self.next_serial += 1;
        let latest = self.sessions.entry((subscriber, kind.application())).or_insert(serial);
        if !matches!(kind, Kind::CcrUpdate | Kind::CcrTermination | Kind::Str) {
            *latest = serial;
        }
        let (_, origin_realm) = sender.split_once('.').unwrap();
        Request {
            sender,
            serial,
            kind,
            session: *latest,
            origin_host: sender.into(),
            origin_realm,
            destination_host: None,
            destination_realm: REALM,
            imsi: format!("00101{}{subscriber:0SUBSCRIBER_DIGITS$}", subscriber % 5),
            visited: HOME_PLMN,
            anomaly: None,
        }
    }
}

impl Request {
    /// Makes one field of a request from outside untrue.
    fn falsify(&mut self, rng: &mut Rng) {
        let other = PARTNERS.into_iter().find(|partner| partner.via != self.sender).unwrap();
        match rng.u8(..5) {
            0 => self.origin_realm = other.realm,
            1 => self.origin_host = format!("mme0.{}", other.realm),
            2 => self.destination_host = Some(other.via),
            3 => {
                self.imsi.replace_range(..5, "20801");
                // The model takes a session to have one subscriber.
                self.session = u32::MAX - self.serial;
            }
            _ => self.visited = other.plmn,
        }
    }

    /// `id` is both its identifiers, and `node` is the one that it is for.
    pub fn encode(&self, id: u32, node: Host, rng: &mut Rng) -> Vec<u8> {
        let mut header = messages::request_header(self.kind.application(), self.kind.command(), id);
        if self.anomaly == Some(Anomaly::Retransmitted) {
            header.flags |= flags::RETRANSMITTED;
        }
        let mut out = Vec::new();
        let mut request = Builder::new(&mut out, header);
        request.avp(avp::SESSION_ID, format!("session;{}", self.session));
        request.u32(SERIAL, self.serial);
        request.avp(avp::ORIGIN_HOST, &self.origin_host);
        request.avp(avp::ORIGIN_REALM, self.origin_realm);
        request.avp(avp::DESTINATION_REALM, self.destination_realm);
        request.avp(avp::USER_NAME, &self.imsi);
        request.u32(TAG_AVP, rng.u32(..6));
        if let Some(host) = self.destination_host {
            request.avp(avp::DESTINATION_HOST, host);
        }
        if self.kind.application() == application::S6A {
            request.avp(tgpp::VISITED_PLMN_ID, self.visited.octets);
        }
        if let Some(request_type) = self.kind.cc_request_type() {
            request.u32(avp::CC_REQUEST_TYPE, request_type);
        }
        match self.anomaly {
            Some(Anomaly::Looped) => request.avp(avp::ROUTE_RECORD, node),
            Some(Anomaly::HasPassedAServer) => request.avp(avp::ROUTE_RECORD, one_of(rng, &hosts::SERVERS)),
            Some(Anomaly::Padded) => request.avp(9000, vec![0; rng.usize(..2 * LONGEST_MESSAGE)]),
            Some(Anomaly::BadAvpLength) => request.encoded(&[0xff; 8]),
            Some(Anomaly::Priority) => request.u32(avp::DRMP, rng.u32(..16)),
            Some(Anomaly::Retransmitted | Anomaly::UnservedRealm) | None => &mut request,
        };
        drop(request);
        out
    }
}

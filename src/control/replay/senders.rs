//! Works out which peer sent a captured request, and tells the router's own copies from what it received.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::addresses::Addresses;
use super::input::{Captured, NamedSender};
use super::recent::Recent;
use super::sender::{Basis, Sender};
use super::side::Side;
use super::tally::Skip;
use crate::config::{Pattern, Peer, Transport};
use crate::control::core::Peering;
use crate::control::peers::Arrival;
use crate::peer::{Capabilities, Security};
use crate::wire::{Frame, Name, Request, flags};

/// Stands in for an Origin-Host that is missing or is no name.
const UNNAMED_SENDER: &str = "sender.invalid";

/// One direction of a connection: from and to.
type Ends = (SocketAddr, SocketAddr);

pub struct Senders {
    addresses: Addresses,
    /// By address. `None` stands for every other.
    named: HashMap<Option<IpAddr>, Name>,
    handshakes: Recent<Ends, Handshake>,
    /// A hash of the Route-Records of each request lately, under the keys that its forwarded copy would have too.
    originals: Recent<u64, u64>,
    /// Hashes of the traced requests lately.
    traced: Recent<u64, ()>,
}

/// The CER or CEA that went one way.
#[derive(Clone)]
struct Handshake {
    host: Name,
    is_cer: bool,
}

impl Senders {
    pub fn new(before: &Peering, after: &Peering, named: &[NamedSender]) -> Senders {
        Senders {
            addresses: Addresses::new(before, after),
            named: named.iter().map(|sender| (sender.address, sender.host.clone())).collect(),
            handshakes: Recent::new(),
            originals: Recent::new(),
            traced: Recent::new(),
        }
    }

    /// Takes a CER or CEA. Returns its sender and what that announced, unless it is our own.
    pub fn of_capabilities(&mut self, frame: Frame, message: &Captured) -> Option<(Sender, Capabilities)> {
        let host = Capabilities::claimed_host(frame).ok()?;
        if let Some(ends) = message.ends() {
            self.handshakes.insert(ends, Handshake { host: host.clone(), is_cer: frame.header().has(flags::REQUEST) });
        }
        if self.addresses.is_our_name(host.as_ref()) {
            return None;
        }
        let lenient = Peer { allow_two_application_ids: true, ..Peer::named(host.clone()) };
        let announced = Capabilities::read(frame, &lenient, Security::Tls).ok()?;
        Some((self.sender(host, Basis::Handshake, message.ends()), announced))
    }

    /// The peer that a trace says the request went to. It was connected, even if it sends nothing in the capture.
    pub fn server_of(&mut self, message: &Captured) -> Option<Sender> {
        let (_, server) = message.traced_peers()?;
        Some(self.sender(server?, Basis::Comment, None))
    }

    /// `before` is the side before the change.
    pub fn of_request(&mut self, frame: Frame, message: &Captured, before: &Side) -> Result<Sender, Skip> {
        let request = Request::read_or_salvage(frame.bytes());
        let ends = message.ends();
        let client = message.traced_peers().map(|(client, _)| client);
        match &client {
            Some(client) if self.is_traced_again(client, frame) => return Err(Skip::Retry),
            None if self.is_our_copy(&request, frame, ends) => return Err(Skip::OwnCopy),
            _ => {}
        }
        if let Some(host) = self.named.get(&ends.map(|(from, _)| from.ip())).or(self.named.get(&None)) {
            return Ok(self.sender(host.clone(), Basis::Option, None));
        }
        let known = client.map(|host| (host, Basis::Comment)).or_else(|| self.by_connection(ends?));
        let (host, basis) = known.unwrap_or_else(|| self.guess(&request, ends, before));
        Ok(self.sender(host, basis, ends))
    }

    /// A trace has the request once for each attempt, always as the client sent it.
    fn is_traced_again(&mut self, client: &Name, frame: Frame) -> bool {
        self.traced.insert(xxh3_64_with_seed(frame.bytes(), xxh3_64(client.as_ref())), ()).is_some()
    }

    fn is_our_copy(&mut self, request: &Request, frame: Frame, ends: Option<Ends>) -> bool {
        if ends.is_some_and(|ends| self.is_from_us(ends)) {
            return true;
        }
        let is_changed_copy = self.is_changed_copy(request, frame);
        // What comes to us with our name in it is a real loop.
        if ends.is_some_and(|(from, to)| self.is_from_us((to, from))) {
            return false;
        }
        let last_hop = request.route_records.last().copied().unwrap_or(request.origin_host);
        is_changed_copy || self.addresses.is_our_name(last_hop)
    }

    fn is_from_us(&mut self, (from, to): Ends) -> bool {
        match self.handshakes.get((from, to)) {
            Some(handshake) => self.addresses.is_our_name(handshake.host.as_ref()),
            None => self.addresses.is_our_listener(from) || self.addresses.peer_at(to).is_some(),
        }
    }

    /// An agent keeps the End-to-End id and adds a Route-Record, which a client that sends again does not.
    fn is_changed_copy(&mut self, request: &Request, frame: Frame) -> bool {
        let header = frame.header();
        let id = u64::from(header.command) << 32 | u64::from(header.end_to_end);
        let path = request.route_records.iter().fold(0, |hash, name| xxh3_64_with_seed(name, hash));
        let mut is_copy = false;
        // Hiding changes the Session-Id, and a rewrite may change the User-Name.
        for name in [request.session_id.or(Some(request.origin_host)), request.user_name].into_iter().flatten() {
            let key = xxh3_64_with_seed(name, id);
            match self.originals.get(key) {
                Some(original) => is_copy |= *original != path && !request.route_records.is_empty(),
                None => _ = self.originals.insert(key, path),
            }
        }
        is_copy
    }

    fn by_connection(&mut self, ends: Ends) -> Option<(Name, Basis)> {
        if let Some(handshake) = self.handshakes.get(ends) {
            return Some((handshake.host.clone(), Basis::Handshake));
        }
        Some((self.addresses.peer_at(ends.0)?.clone(), Basis::Address))
    }

    fn guess(&self, request: &Request, ends: Option<Ends>, before: &Side) -> (Name, Basis) {
        let origin = Name::new(request.origin_host).or_else(|| Name::new(UNNAMED_SENDER)).expect("it is a name");
        let last_hop = request.route_records.last().and_then(Name::new);
        let links = self.addresses.links_of_realm(request.origin_realm);
        let is_link = |host: &Name| links.iter().any(|link| link.matches(host.as_ref()));

        if let Some((from, to)) = ends
            && let around @ [first, ..] = self.addresses.peers_around(from.ip())
        {
            let in_request = around.iter().find(|host| **host == origin || Some(*host) == last_hop.as_ref());
            if let Some(host) = in_request.or_else(|| around.iter().find(|host| is_link(host))) {
                return (host.clone(), Basis::Address);
            }
            // A peer's range may hold clients too, which `accept` admits.
            if last_hop.is_some() || !before.admits(&origin, arrival(from, to)) {
                return (first.clone(), Basis::Address);
            }
        }
        if before.knows(&origin) || is_link(&origin) {
            return (origin, Basis::OriginHost);
        }
        if let Some(hop) = last_hop.filter(|hop| before.knows(hop) || is_link(hop)) {
            return (hop, Basis::RouteRecord);
        }
        match links.iter().find(|link| matches!(link, Pattern::Exactly(_))).and_then(Pattern::base) {
            Some(link) => (link.clone(), Basis::PartnersLink),
            None => (origin, Basis::OriginHost),
        }
    }

    fn sender(&mut self, host: Name, basis: Basis, ends: Option<Ends>) -> Sender {
        let Some((from, to)) = ends else {
            let arrival = self.addresses.live_arrival(&host);
            return Sender { host, basis, arrival, has_dialled_us: arrival.is_some() };
        };
        let has_sent_cer = self.handshakes.get((from, to)).is_some_and(|handshake| handshake.is_cer);
        let has_dialled_us = has_sent_cer || self.addresses.is_our_listener(to);
        Sender { host, basis, arrival: Some(arrival(from, to)), has_dialled_us }
    }
}

/// Each side then looks up its own listener, over either transport.
fn arrival(from: SocketAddr, to: SocketAddr) -> Arrival {
    Arrival::new(from.ip(), to, Transport::Tcp, true)
}

//! Who is who: this node, its peers, and the connections between them.

use std::sync::Arc;

use super::{Capabilities, Cause, Security};
use crate::config::{Allowed, Document, Peer, Timers, Timing};
use crate::wire::codes::avp;
use crate::wire::{Builder, Frame, Name, NameMap, Origin};

/// This node.
#[derive(Clone, Debug)]
pub struct Identity {
    pub origin: Origin,
    /// Grows at each restart (RFC 6733 §8.16).
    pub state_id: u32,
    /// `None` unless some peer knows us by another name.
    other_names: Option<Arc<OtherNames>>,
}

/// Those in the `local` keys of `peers` and `accept`.
#[derive(Debug, Default)]
struct OtherNames {
    hosts: NameMap<()>,
    realms: NameMap<()>,
}

impl OtherNames {
    #[inline(never)]
    fn has_host(&self, name: &[u8]) -> bool {
        let plain = split_numbered_name(name).map(|(_, plain)| plain);
        self.hosts.get(name).is_some() || plain.is_some_and(|plain| self.hosts.get(plain).is_some())
    }
}

impl Identity {
    pub fn new(origin: Origin, state_id: u32) -> Identity {
        Identity { origin, state_id, other_names: None }
    }

    /// Replaces our other names with those that `document` gives us.
    pub fn set_other_names(&mut self, document: &Document) {
        let mut names = None::<OtherNames>;
        let of_peers = document.peers.iter().map(|peer| &peer.local);
        for local in of_peers.chain(document.accept.iter().map(|rule| &rule.local)) {
            if let Some(host) = &local.host {
                names.get_or_insert_default().hosts.insert(host, ());
            }
            if let Some(realm) = &local.realm {
                names.get_or_insert_default().realms.insert(realm, ());
            }
        }
        self.other_names = names.map(Arc::new);
    }

    /// Whether `name` is this node to any peer, as a plain name or a numbered one.
    #[inline]
    pub fn is_named(&self, name: &[u8]) -> bool {
        is_plain_or_numbered(&self.origin.host, name)
            || self.other_names.as_ref().is_some_and(|others| others.has_host(name))
    }

    /// Whether this node is in `realm` to any peer.
    pub fn is_in_realm(&self, realm: &[u8]) -> bool {
        self.origin.realm.is(realm)
            || self.other_names.as_ref().is_some_and(|others| others.realms.get(realm).is_some())
    }

    /// The plain name that `peer` knows us by.
    #[inline]
    pub fn host_for<'a, Host>(&'a self, peer: &'a Peer<Host>) -> &'a Name {
        peer.local.host.as_ref().unwrap_or(&self.origin.host)
    }

    /// The names to sign with towards `peer`. A `connection` other than 0 numbers the host.
    pub fn origin_for<Host>(&self, peer: &Peer<Host>, connection: u8) -> Origin {
        let realm = peer.local.realm.as_ref().unwrap_or(&self.origin.realm);
        Origin { host: numbered_name(self.host_for(peer), connection), realm: realm.clone() }
    }
}

/// Whether `name` is `host`, or the name of one of its connections.
#[inline]
pub fn is_plain_or_numbered(host: &Name, name: &[u8]) -> bool {
    host.is(name) || split_numbered_name(name).is_some_and(|(_, plain)| host.is(plain))
}

/// The AVP, encoded once to be appended to many requests.
pub fn route_record(name: &Name) -> Vec<u8> {
    Builder::encode(|avps| {
        avps.avp(avp::ROUTE_RECORD, name);
    })
}

/// The name of a node's `connection`, counted from 0: `dra.net`, `c2.dra.net`, `c3.dra.net`.
fn numbered_name(host: &Name, connection: u8) -> Name {
    if connection == 0 {
        return host.clone();
    }
    let numbered = format!("c{}.{host}", u16::from(connection) + 1);
    Name::new(numbered).unwrap_or_else(|| host.clone())
}

/// The connection and the plain name that `numbered_name` was given.
#[inline]
pub fn split_numbered_name(name: &[u8]) -> Option<(u8, &[u8])> {
    let [b'c' | b'C', rest @ ..] = name else { return None };
    let (digits, plain) = rest.split_at(memchr::memchr(b'.', rest)?);
    let number: u8 = str::from_utf8(digits).ok()?.parse().ok()?;
    (number >= 2).then(|| (number - 1, &plain[1..]))
}

/// The same on every core. `generation` tells apart the peers that have held one index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PeerId {
    pub index: u32,
    pub generation: u32,
}

/// One transport connection, on the worker that owns it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LinkId(u64);

impl LinkId {
    /// `generation` tells apart the connections that have held one slot.
    pub const fn new(worker: usize, slot: usize, generation: u32) -> LinkId {
        LinkId((generation as u64) << 32 | (slot as u64) << 8 | worker as u64)
    }

    #[inline]
    pub fn worker(self) -> usize {
        usize::from(self.0 as u8)
    }

    #[inline]
    pub fn slot(self) -> usize {
        self.0 as u32 as usize >> 8
    }
}

/// A peer's settings, resolved for the workers.
#[derive(Debug, PartialEq)]
pub struct Profile {
    pub id: PeerId,
    pub config: Peer<Name>,
    pub timing: Timing,
    pub send: Allowed,
    pub believe: Allowed,
    /// Not in `peers`, but admitted by `accept` or found in DNS.
    pub transient: bool,
    /// It is outside or has rewrites, so its messages may need more than relaying.
    pub is_edited: bool,
    /// The Route-Record AVP with its `local.host`.
    pub local_route_record: Option<Vec<u8>>,
}

impl Profile {
    pub fn new(id: PeerId, config: Peer<Name>, timers: &Timers, transient: bool) -> Profile {
        let send = config.send.or(config.trusted);
        let believe = config.believe.or(config.trusted);
        let timing = config.timers.or(timers).timing();
        let is_edited = !config.trusted || config.rewrite != Default::default();
        let local_route_record = config.local.host.as_ref().map(route_record);
        Profile { id, config, timing, send, believe, transient, is_edited, local_route_record }
    }

    pub fn is_discovered(&self) -> bool {
        self.transient && !self.config.connect.is_empty()
    }

    pub fn may_redirect(&self) -> bool {
        self.config.follow_redirects.unwrap_or(self.config.trusted)
    }

    /// No longer configured, and forgotten once its links have closed.
    pub fn is_retired(&self) -> bool {
        self.config.connections == 0
    }

    /// Whether `name` is this peer's own, or one that it may give a connection.
    pub fn is_named(&self, name: &[u8]) -> bool {
        let Peer { host, identity_per_connection, .. } = &self.config;
        host.is(name)
            || (*identity_per_connection && split_numbered_name(name).is_some_and(|(_, plain)| host.is(plain)))
    }

    /// Reads its answer to our CER.
    pub fn read_cea(&self, frame: Frame, security: Security) -> Result<Capabilities, Cause> {
        let announced = Capabilities::read_cea(frame, &self.config, security)?;
        if self.is_named(announced.host.as_ref()) { Ok(announced) } else { Err(Cause::WrongHost(announced.host)) }
    }

    /// The worker on which `connection` and its state machine live.
    pub fn home_worker(&self, connection: u8, workers: usize) -> usize {
        (self.id.index as usize + usize::from(connection)) % workers
    }
}

//! The control core's list of peers. It gives them their ids, and follows their connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use slab::Slab;

use super::entry::{Entry, PeerConnection, Remote};
use super::home_names::HomeNames;
use super::sides::Sides;
use crate::config::{Deliveries, Peer, Transport};
use crate::control::configuration::Config;
use crate::edge::Extensions;
use crate::peer::{Cause, Identity, PeerId, Profile};
use crate::relay::{BindingRules, Command, ConnectionId, ConnectionState, Snapshot};
use crate::time::Time;
use crate::traffic::{Standing, Transition};
use crate::wire::{Name, NameMap, Origin};

/// A copy is for trying a change on.
#[derive(Clone)]
pub struct Registry {
    /// The running configuration. Only `reconfigure` replaces it.
    pub config: Config,
    identity: Identity,
    sides: Arc<Sides>,
    home_names: Arc<HomeNames>,
    deliveries: Arc<Deliveries>,
    entries: Slab<Entry>,
    by_host: NameMap<PeerId>,
    last_generation: u32,
    transient_peers: usize,
    last_socket_serial: u64,
    open_sockets: usize,
}

impl Registry {
    pub fn new(config: Config, state_id: u32) -> (Registry, Arc<Snapshot>) {
        let origin = Origin { host: config.node.host.clone(), realm: config.node.realm.clone() };
        let document = config.document.clone();
        let mut identity = Identity::new(origin, state_id);
        identity.set_other_names(&document);
        let mut registry = Registry {
            config,
            identity,
            sides: Arc::new(Sides::new(&document)),
            home_names: Arc::new(HomeNames::new(&document)),
            deliveries: Arc::new(Deliveries::new(&document)),
            entries: Slab::new(),
            by_host: NameMap::default(),
            last_generation: 0,
            transient_peers: 0,
            last_socket_serial: 0,
            open_sockets: 0,
        };
        let mut peers = Vec::new();
        for peer in &document.peers {
            let profile = registry.insert(peer.clone(), false);
            peers.push(profile);
        }
        let snapshot = Arc::new(registry.snapshot(peers));
        (registry, snapshot)
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(super) fn sides(&self) -> &Sides {
        &self.sides
    }

    pub fn home_names(&self) -> &HomeNames {
        &self.home_names
    }

    /// Call it before `reconfigure`. `trust_at` gives the new `trusted` of the listener at a local address.
    pub fn follow_listeners(&mut self, trust_at: impl Fn(SocketAddr, Transport) -> Option<bool>) {
        for arrival in self.entries.iter_mut().flat_map(|(_, entry)| entry.arrivals_mut()) {
            arrival.follow_listener(&trust_at);
        }
    }

    pub(super) fn set_config(&mut self, config: Config) {
        self.identity.set_other_names(&config.document);
        self.sides = Arc::new(Sides::new(&config.document));
        self.home_names = Arc::new(HomeNames::new(&config.document));
        self.deliveries = Arc::new(Deliveries::new(&config.document));
        self.config = config;
    }

    /// `peers` are the document's, in its order.
    pub(super) fn snapshot(&self, peers: Vec<Arc<Profile>>) -> Snapshot {
        let Config { document, node, table, border, extensions, .. } = &self.config;
        let keeps_registrations = border.as_ref().is_some_and(|border| border.keeps_registrations());
        let binding_rules = BindingRules::compile(document);
        Snapshot {
            identity: self.identity.clone(),
            route_record: node.route_record,
            limits: document.limits,
            busy_poll: document.cores.busy_poll.map_or(Duration::ZERO, |span| span.0),
            overload: document.overload,
            bindings: document.bindings.clone(),
            uses_store: keeps_registrations || binding_rules.binds_anything(),
            keeps_registrations,
            binding_rules,
            border: border.clone(),
            extensions: extensions.clone(),
            discovery: document.discovery.clone(),
            records: document.records.as_ref().map(|records| records.include),
            table: table.clone(),
            peers,
        }
    }

    /// For explaining requests away from the workers. It has no library user's stages, which may have side effects.
    pub fn offline_snapshot(&self) -> Arc<Snapshot> {
        let peers = self.config.document.peers.iter().filter_map(|peer| self.active_profile(&peer.host));
        Arc::new(Snapshot { extensions: Extensions::default(), ..self.snapshot(peers.cloned().collect()) })
    }

    /// The peer's settings, with what they leave to the routes filled in.
    pub(super) fn resolve(&self, peer: Peer<Name>) -> Peer<Name> {
        peer.under_routes(&self.deliveries)
    }

    /// Adds a peer, or replaces the settings of the one with its name.
    pub fn insert(&mut self, peer: Peer<Name>, transient: bool) -> Arc<Profile> {
        let id = match self.by_host.get(peer.host.as_ref()) {
            Some(id) => *id,
            None => self.assign_id(&peer.host),
        };
        let profile = Arc::new(Profile::new(id, self.resolve(peer), &self.config.document.timers, transient));
        self.transient_peers += usize::from(transient);
        match self.entries.get_mut(id.index as usize) {
            Some(entry) => {
                self.transient_peers -= usize::from(entry.profile.transient);
                entry.set_profile(profile.clone());
            }
            None => {
                self.entries.insert(Entry::new(profile.clone()));
            }
        }
        profile
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().map(|(_, entry)| entry)
    }

    pub fn get(&self, id: PeerId) -> Option<&Entry> {
        self.entries.get(id.index as usize).filter(|entry| entry.profile.id == id)
    }

    pub(super) fn get_mut(&mut self, id: PeerId) -> Option<&mut Entry> {
        self.entries.get_mut(id.index as usize).filter(|entry| entry.profile.id == id)
    }

    pub fn profile(&self, id: PeerId) -> Option<Arc<Profile>> {
        self.get(id).map(|entry| entry.profile.clone())
    }

    pub fn named(&self, host: &[u8]) -> Option<&Entry> {
        self.get(*self.by_host.get(host)?)
    }

    /// The profile of the peer with this name, unless it is retired.
    pub fn active_profile(&self, host: &Name) -> Option<&Arc<Profile>> {
        let profile = &self.named(host.as_ref())?.profile;
        (!profile.is_retired()).then_some(profile)
    }

    pub fn connection_mut(&mut self, id: ConnectionId) -> Option<&mut PeerConnection> {
        self.get_mut(id.peer)?.connection_mut(id.number)
    }

    pub fn has_room_for_transient(&self) -> bool {
        self.transient_peers < self.config.document.limits.accepted_peers
    }

    pub fn discovered_peers(&self) -> usize {
        self.entries().filter(|entry| entry.profile.is_discovered() && !entry.profile.is_retired()).count()
    }

    pub fn has_sockets(&self) -> bool {
        self.open_sockets > 0
    }

    pub fn set_draining(&mut self, id: PeerId, is_draining: bool) {
        if let Some(entry) = self.get_mut(id) {
            entry.set_draining(is_draining);
        }
    }

    /// Takes what a worker has found of the peer's health.
    pub fn merge_standing(&mut self, id: PeerId, standing: Standing) -> Option<Transition> {
        self.get_mut(id)?.merge_standing(standing)
    }

    /// Returns the length of the connection's outage, if this ends one.
    pub fn set_state(&mut self, id: ConnectionId, state: ConnectionState, now: Time) -> Option<Duration> {
        self.connection_mut(id)?.set_state(state, now)
    }

    pub fn note_failure(&mut self, id: ConnectionId, cause: Cause, now: Time) {
        if let Some(connection) = self.connection_mut(id) {
            connection.note_failure(cause, now);
        }
    }

    /// A socket is being handed to this connection's worker. Returns its serial number.
    pub fn socket_opened(&mut self, id: ConnectionId, remote: Remote) -> u64 {
        self.open_sockets += 1;
        self.last_socket_serial += 1;
        let serial = self.last_socket_serial;
        if let Some(connection) = self.connection_mut(id) {
            connection.add_socket(serial, remote);
        }
        serial
    }

    /// Returns what the workers must be told, if that was the last of the peer.
    pub fn socket_closed(&mut self, id: ConnectionId, serial: u64) -> Option<Command> {
        self.open_sockets -= 1;
        if let Some(connection) = self.connection_mut(id) {
            connection.remove_socket(serial);
        }
        self.forget_if_unused(id.peer)
    }

    /// Forgets a peer that is no longer wanted and has no socket left. If it does, the workers must be told.
    pub fn forget_if_unused(&mut self, id: PeerId) -> Option<Command> {
        if !self.get(id)?.can_be_forgotten() {
            return None;
        }
        let entry = self.entries.remove(id.index as usize);
        self.by_host.remove(&entry.profile.config.host);
        self.transient_peers -= usize::from(entry.profile.transient);
        Some(Command::Forget(id))
    }

    /// Gives `host` the id of the entry that is inserted next.
    fn assign_id(&mut self, host: &Name) -> PeerId {
        self.last_generation = self.last_generation.wrapping_add(1);
        let id = PeerId { index: self.entries.vacant_key() as u32, generation: self.last_generation };
        self.by_host.insert(host, id);
        id
    }
}

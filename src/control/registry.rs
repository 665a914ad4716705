//! The control core's list of peers. It gives them their ids, and follows their connections.

use std::net::SocketAddr;
use std::sync::Arc;

use slab::Slab;

use super::Config;
use crate::config::Peer;
use crate::peer::{Identity, PeerId, Profile, Status};
use crate::relay::{LaneId, LaneState, Snapshot};
use crate::wire::{Name, NameMap, Origin};

pub struct Entry {
    pub profile: Arc<Profile>,
    pub lanes: Vec<Lane>,
    /// The lane that was last given a connection while all were taken.
    pub last_contested: u8,
}

impl Entry {
    pub fn is_open(&self) -> bool {
        self.lanes.iter().any(|lane| lane.state.status == Status::Open)
    }
}

#[derive(Clone, Default)]
pub struct Lane {
    pub state: LaneState,
    /// Sockets handed to its worker and not yet reported closed.
    pub links: u32,
    /// The far end of the socket that was handed over last.
    pub remote: Option<SocketAddr>,
}

pub struct Registry {
    pub config: Config,
    pub identity: Identity,
    entries: Slab<Entry>,
    by_host: NameMap<PeerId>,
    generation: u32,
    transient: usize,
    links: usize,
}

impl Registry {
    pub fn new(config: Config, state_id: u32) -> (Registry, Arc<Snapshot>) {
        let origin = Origin { host: config.node.host.clone(), realm: config.node.realm.clone() };
        let mut registry = Registry {
            config: config.clone(),
            identity: Identity { origin, state_id },
            entries: Slab::new(),
            by_host: NameMap::default(),
            generation: 0,
            transient: 0,
            links: 0,
        };
        let snapshot = Snapshot {
            identity: registry.identity.clone(),
            route_record: config.node.route_record,
            limits: config.document.limits,
            overload: config.document.overload,
            table: config.table,
            peers: config.document.peers.iter().map(|peer| registry.add(peer.clone(), false)).collect(),
        };
        (registry, Arc::new(snapshot))
    }

    pub fn add(&mut self, peer: Peer<Name>, transient: bool) -> Arc<Profile> {
        self.generation = self.generation.wrapping_add(1);
        self.transient += usize::from(transient);
        let id = PeerId { index: self.entries.vacant_key() as u32, generation: self.generation };
        self.by_host.insert(&peer.host, id);
        let lanes = vec![Lane::default(); peer.connections.into()];
        let profile = Arc::new(Profile::new(id, peer, &self.config.document.timers, transient));
        self.entries.insert(Entry { profile: profile.clone(), lanes, last_contested: 0 });
        profile
    }

    pub fn get(&self, id: PeerId) -> Option<&Entry> {
        self.entries.get(id.index as usize).filter(|entry| entry.profile.id == id)
    }

    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Entry> {
        self.entries.get_mut(id.index as usize).filter(|entry| entry.profile.id == id)
    }

    pub fn named(&self, host: &[u8]) -> Option<&Entry> {
        self.get(*self.by_host.get(host)?)
    }

    pub fn lane(&mut self, id: LaneId) -> Option<&mut Lane> {
        self.get_mut(id.peer)?.lanes.get_mut(usize::from(id.number))
    }

    pub fn has_room_for_transient(&self) -> bool {
        self.transient < self.config.document.limits.accepted_peers
    }

    pub fn has_links(&self) -> bool {
        self.links > 0
    }

    /// A socket is being handed to this lane's worker.
    pub fn link_opened(&mut self, id: LaneId, remote: SocketAddr) {
        self.links += 1;
        if let Some(lane) = self.lane(id) {
            (lane.links, lane.remote) = (lane.links + 1, Some(remote));
        }
    }

    /// Returns whether the peer is now forgotten, which the workers must be told.
    pub fn link_closed(&mut self, id: LaneId) -> bool {
        self.links -= 1;
        self.lane(id).into_iter().for_each(|lane| lane.links -= 1);
        let is_over = |entry: &Entry| entry.profile.transient && entry.lanes.iter().all(|lane| lane.links == 0);
        let forgotten = self.get(id.peer).is_some_and(is_over);
        if forgotten {
            let entry = self.entries.remove(id.peer.index as usize);
            self.by_host.remove(&entry.profile.config.host);
            self.transient -= 1;
        }
        forgotten
    }
}

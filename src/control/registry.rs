//! The control core's list of peers. It gives them their ids, and follows their connections.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use slab::Slab;

use super::Config;
use crate::config::{Address, Peer};
use crate::peer::{Cause, Identity, PeerId, Profile, Status};
use crate::relay::{Command, ConnectionId, ConnectionState, Snapshot};
use crate::time::Time;
use crate::wire::{Name, NameMap, Origin};

pub struct Entry {
    pub profile: Arc<Profile>,
    /// As many as it has ever had.
    pub lanes: Vec<Lane>,
    /// The lane that was last given a connection while all were taken.
    pub last_contested: u8,
    pub draining: bool,
}

#[derive(Clone, Default)]
pub struct Lane {
    pub state: ConnectionState,
    /// When it last opened or ceased to be open.
    pub since: Option<Time>,
    /// Sockets handed to its worker and not yet reported closed, by serial number.
    pub sockets: Vec<(u64, Remote)>,
    pub last_failure: Option<(Time, Cause)>,
}

/// The far end of a socket.
#[derive(Clone, Debug)]
pub struct Remote {
    pub address: SocketAddr,
    /// The entries of `connect` that led to it, if we dialled.
    pub dialled: Vec<Address>,
}

impl Entry {
    pub fn is_open(&self) -> bool {
        self.lanes.iter().any(|lane| lane.state.status == Status::Open)
    }

    /// The lanes that are configured, and any others that are still closing.
    pub fn live_lanes(&self) -> impl Iterator<Item = (u8, &Lane)> {
        (0..)
            .zip(&self.lanes)
            .filter(|(number, lane)| *number < self.profile.config.connections || !lane.sockets.is_empty())
    }

    /// Where its connections to us come from.
    pub fn sources(&self) -> impl Iterator<Item = IpAddr> {
        self.remotes().filter(|remote| remote.dialled.is_empty()).map(|remote| remote.address.ip())
    }

    /// Where our connections to it go.
    pub fn dialled(&self) -> impl Iterator<Item = &Address> {
        self.remotes().flat_map(|remote| &remote.dialled)
    }

    fn remotes(&self) -> impl Iterator<Item = &Remote> {
        self.lanes.iter().flat_map(|lane| &lane.sockets).map(|(_, remote)| remote)
    }
}

impl Lane {
    /// The far end of the link on which capabilities have been exchanged.
    pub fn remote(&self, state: &ConnectionState) -> Option<SocketAddr> {
        let socket = state.link.as_ref()?.socket;
        self.sockets.iter().find(|(serial, _)| *serial == socket).map(|(_, remote)| remote.address)
    }
}

pub struct Registry {
    pub config: Config,
    pub identity: Identity,
    entries: Slab<Entry>,
    by_host: NameMap<PeerId>,
    generation: u32,
    transient: usize,
    sockets: u64,
    open_sockets: usize,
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
            sockets: 0,
            open_sockets: 0,
        };
        let peers = config.document.peers.iter().map(|peer| registry.enter(peer.clone(), false)).collect();
        let snapshot = registry.snapshot(peers);
        (registry, snapshot)
    }

    /// `peers` are the document's, in its order.
    pub fn snapshot(&self, peers: Vec<Arc<Profile>>) -> Arc<Snapshot> {
        let Config { document, node, table, .. } = &self.config;
        let (identity, table) = (self.identity.clone(), table.clone());
        Arc::new(Snapshot {
            identity,
            route_record: node.route_record,
            limits: document.limits,
            busy_poll: document.cores.busy_poll.map_or(Duration::ZERO, |span| span.0),
            overload: document.overload,
            bindings: document.bindings.clone(),
            keeps_history: self.config.border.as_ref().is_some_and(|border| border.keeps_history()),
            border: self.config.border.clone(),
            extensions: self.config.extensions.clone(),
            discovery: document.discovery.clone(),
            table,
            peers,
        })
    }

    /// Adds a peer, or replaces the settings of the one with its name.
    pub fn enter(&mut self, peer: Peer<Name>, transient: bool) -> Arc<Profile> {
        let id = *self.by_host.get_or_insert_with(&peer.host, || {
            self.generation = self.generation.wrapping_add(1);
            PeerId { index: self.entries.vacant_key() as u32, generation: self.generation }
        });
        let (lanes, profile) =
            (peer.connections.into(), Arc::new(Profile::new(id, peer, &self.config.document.timers, transient)));
        self.transient += usize::from(transient);
        match self.entries.get_mut(id.index as usize) {
            Some(entry) => {
                self.transient -= usize::from(std::mem::replace(&mut entry.profile, profile.clone()).transient);
                entry.lanes.resize(entry.lanes.len().max(lanes), Lane::default());
            }
            None => {
                self.entries.insert(Entry {
                    profile: profile.clone(),
                    lanes: vec![Lane::default(); lanes],
                    last_contested: 0,
                    draining: false,
                });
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

    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Entry> {
        self.entries.get_mut(id.index as usize).filter(|entry| entry.profile.id == id)
    }

    pub fn named(&self, host: &[u8]) -> Option<&Entry> {
        self.get(*self.by_host.get(host)?)
    }

    pub fn lane(&mut self, id: ConnectionId) -> Option<&mut Lane> {
        self.get_mut(id.peer)?.lanes.get_mut(usize::from(id.number))
    }

    pub fn has_room_for_transient(&self) -> bool {
        self.transient < self.config.document.limits.accepted_peers
    }

    pub fn discovered(&self) -> usize {
        self.entries().filter(|entry| entry.profile.is_discovered() && !entry.profile.is_retired()).count()
    }

    pub fn has_sockets(&self) -> bool {
        self.open_sockets > 0
    }

    /// A socket is being handed to this lane's worker. Returns its serial number.
    pub fn socket_opened(&mut self, id: ConnectionId, remote: Remote) -> u64 {
        (self.sockets, self.open_sockets) = (self.sockets + 1, self.open_sockets + 1);
        let serial = self.sockets;
        if let Some(lane) = self.lane(id) {
            lane.sockets.push((serial, remote));
        }
        serial
    }

    /// Returns what the workers must be told, if that was the last of the peer.
    pub fn socket_closed(&mut self, id: ConnectionId, socket: u64) -> Option<Command> {
        self.open_sockets -= 1;
        if let Some(lane) = self.lane(id) {
            lane.sockets.retain(|(serial, _)| *serial != socket);
        }
        self.forget_if_over(id.peer)
    }

    /// Forgets a peer that is no longer wanted and has no socket left. If it does, the workers must be told.
    pub fn forget_if_over(&mut self, id: PeerId) -> Option<Command> {
        let is_over = |entry: &Entry| {
            ((entry.profile.transient && !entry.profile.is_discovered()) || entry.profile.is_retired())
                && entry.remotes().next().is_none()
        };
        let forgotten = self.get(id).is_some_and(is_over);
        if forgotten {
            let profile = self.entries.remove(id.index as usize).profile;
            self.by_host.remove(&profile.config.host);
            self.transient -= usize::from(profile.transient);
        }
        forgotten.then_some(Command::Forget(id))
    }
}

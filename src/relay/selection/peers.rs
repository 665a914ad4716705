//! All the peers that this worker knows of, by id, by name and by the realm that they announced.

use std::sync::Arc;
use std::time::Duration;

use super::peer::{Change, Peer};
use crate::peer::{PeerId, Profile, split_numbered_name};
use crate::relay::connections::{ConnectionId, ConnectionState};
use crate::time::Time;
use crate::wire::{Name, NameMap};

/// How a peer came to be one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Configured,
    Accepted,
}

/// The peers that announced one realm, and whose turn it is for a request's first choice and for a later one.
#[derive(Default)]
struct Realm {
    peers: Vec<PeerId>,
    first_turn: usize,
    later_turn: usize,
}

pub struct Peers {
    worker: usize,
    /// By `PeerId::index`.
    peers: Vec<Option<Peer>>,
    by_host: NameMap<PeerId>,
    /// By `Admission`.
    by_realm: [NameMap<Realm>; 2],
    /// Counts the choices of a next hop, so that peers can be ruled out of the current one.
    round: u64,
    /// The latest beginning of a slow start, and the latest end of a drain, among the peers that can be in pools.
    last_slow_start: Option<Time>,
    last_drain_end: Time,
}

impl Peers {
    pub fn new(worker: usize) -> Peers {
        Peers {
            worker,
            peers: Vec::new(),
            by_host: NameMap::default(),
            by_realm: Default::default(),
            round: 0,
            last_slow_start: None,
            last_drain_end: Time::START,
        }
    }

    #[inline]
    pub fn get(&self, id: PeerId) -> Option<&Peer> {
        self.peers.get(id.index as usize)?.as_ref().filter(|peer| peer.id == id)
    }

    #[inline]
    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Peer> {
        self.peers.get_mut(id.index as usize)?.as_mut().filter(|peer| peer.id == id)
    }

    pub fn all(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().flatten()
    }

    /// A peer by its own name, or by the numbered name of one of its connections.
    #[inline]
    pub fn known_as(&self, host: &[u8]) -> Option<PeerId> {
        self.by_host.get(host).copied().or_else(|| {
            let (_, plain) = split_numbered_name(host)?;
            let peer = self.get(*self.by_host.get(plain)?)?;
            peer.profile().config.identity_per_connection.then_some(peer.id)
        })
    }

    pub fn named(&self, host: &[u8]) -> Option<&Peer> {
        self.get(self.known_as(host)?)
    }

    /// Begins a choice in which no peer has been passed over.
    #[inline(always)]
    pub fn begin_round(&mut self) {
        self.round += 1;
    }

    #[inline(always)]
    pub fn round(&self) -> u64 {
        self.round
    }

    #[inline]
    pub fn pass_over(&mut self, id: PeerId) {
        let round = self.round;
        if let Some(peer) = self.get_mut(id) {
            peer.pass_over(round);
        }
    }

    /// Whether any peer's share may be changing.
    #[inline]
    pub fn is_ramping(&self, slow_start: Duration, now: Time) -> bool {
        now < self.last_drain_end
            || (!slow_start.is_zero() && self.last_slow_start.is_some_and(|began| now < began + slow_start))
    }

    /// With `None`, ends the drain.
    pub fn drain(&mut self, id: PeerId, over: Option<Duration>, now: Time) {
        let Some(peer) = self.get_mut(id) else { return };
        if let Some(over) = over {
            peer.ramp.drain(over, now);
            self.last_drain_end = self.last_drain_end.max(now + over);
        } else {
            peer.ramp.enable(now);
            self.last_slow_start = Some(now);
        }
    }

    /// Adds a peer, or replaces its settings.
    pub fn adopt(&mut self, profile: &Arc<Profile>, now: Time) {
        if let Some(peer) = self.get_mut(profile.id) {
            let before = listing(peer);
            peer.set_profile(profile);
            let after = listing(peer);
            return self.relist(profile.id, before, after);
        }
        let index = profile.id.index as usize;
        if index >= self.peers.len() {
            self.peers.resize_with(index + 1, || None);
        }
        self.by_host.insert(&profile.config.host, profile.id);
        self.peers[index] = Some(Peer::new(profile, self.worker, now));
    }

    pub fn remove(&mut self, id: PeerId) {
        let Some(place) = self.peers.get_mut(id.index as usize) else { return };
        let Some(peer) = place.take_if(|peer| peer.id == id) else { return };
        self.by_host.remove(&peer.profile().config.host);
        self.relist(id, listing(&peer), None);
    }

    pub fn update(&mut self, connection: ConnectionId, state: &ConnectionState, now: Time) -> Change {
        let worker = self.worker;
        let Some(peer) = self.get_mut(connection.peer) else { return Change::default() };
        let before = listing(peer);
        let change = peer.update(connection.number, state, worker, now);
        let after = listing(peer);
        if change.starts_slowly && !peer.profile().transient {
            self.last_slow_start = Some(now);
        }
        self.relist(connection.peer, before, after);
        change
    }

    /// Empty if nobody announced it.
    pub fn in_realm(&self, realm: &[u8], admission: Admission) -> &[PeerId] {
        self.by_realm[admission as usize].get(realm).map_or(&[], |realm| &realm.peers)
    }

    pub fn is_announced(&self, realm: &[u8]) -> bool {
        self.by_realm.iter().any(|realms| realms.get(realm).is_some())
    }

    /// The next usable peer that announced `realm`, in rotation.
    pub fn next_in_realm(
        &mut self,
        realm: &[u8],
        admission: Admission,
        is_first_choice: bool,
        is_usable: impl Fn(&Peer) -> bool,
    ) -> Option<PeerId> {
        let Realm { peers, first_turn, later_turn } = self.by_realm[admission as usize].get_mut(realm)?;
        let turn = if is_first_choice { first_turn } else { later_turn };
        let mut positions = (0..peers.len()).map(|step| (*turn + step) % peers.len());
        let position = positions.find(|at| self.peers[peers[*at].index as usize].as_ref().is_some_and(&is_usable))?;
        *turn = position + 1;
        Some(peers[position])
    }

    fn relist(&mut self, id: PeerId, before: Option<Listing>, after: Option<Listing>) {
        if before == after {
            return;
        }
        if let Some(Listing { realm: name, admission }) = before {
            let realms = &mut self.by_realm[admission as usize];
            if let Some(realm) = realms.get_mut(name.as_ref()) {
                realm.peers.retain(|peer| *peer != id);
                if realm.peers.is_empty() {
                    realms.remove(&name);
                }
            }
        }
        if let Some(Listing { realm, admission }) = after {
            self.by_realm[admission as usize].get_or_insert_with(&realm, Realm::default).peers.push(id);
        }
    }
}

/// Where a peer is found in `Peers::by_realm`.
#[derive(PartialEq)]
struct Listing {
    realm: Name,
    admission: Admission,
}

fn listing(peer: &Peer) -> Option<Listing> {
    let admission = if peer.profile().transient { Admission::Accepted } else { Admission::Configured };
    Some(Listing { realm: peer.announced()?.realm.clone(), admission })
}

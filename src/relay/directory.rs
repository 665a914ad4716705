//! What this worker knows of every peer, whichever worker holds its connections.

use std::sync::Arc;
use std::time::Duration;

use super::messages::Established;
use super::{ConnectionId, ConnectionState, MessageCounts};
use crate::peer::{Capabilities, LinkId, PeerId, Profile, Status, split_numbered_name};
use crate::time::Time;
use crate::wire::{Name, NameMap};

pub struct Peer {
    pub id: PeerId,
    pub profile: Arc<Profile>,
    /// From its latest capabilities exchange, even if it is down now.
    pub announced: Option<Arc<Capabilities>>,
    /// This worker's requests that it has yet to answer.
    pub outstanding: u32,
    /// The number of the last selection that ruled it out.
    pub passed_over: u64,
    pub tally: MessageCounts,
    /// It asked not to be redialled, and has not been needed since.
    pub unwelcome: bool,
    /// It is being dialled, or is about to be for the first time.
    pub is_coming_up: bool,
    /// When it last ceased to be open.
    pub lost: Time,
    /// Its Load-Value since the last pulse, if it is in none of the table's pools.
    pub heard_load: Option<u16>,
    /// When it last came up, or was enabled.
    opened: Time,
    /// When its drain began, and when it ends.
    drain: Option<(Time, Time)>,
    /// Links that take requests, with their lanes and what we are called on them. This worker's own come first.
    open: Vec<(LinkId, u8, Name)>,
    own: usize,
    turn: usize,
}

impl Peer {
    #[inline]
    pub fn is_open(&self) -> bool {
        !self.open.is_empty()
    }

    #[inline]
    pub fn serves(&self, application: u32) -> bool {
        self.announced.as_ref().is_some_and(|announced| announced.supports(application))
    }

    pub fn has_link(&self, link: LinkId) -> bool {
        self.own_name_on(link).is_some()
    }

    pub fn own_name_on(&self, link: LinkId) -> Option<&Name> {
        self.open.iter().find(|(open, ..)| *open == link).map(|(.., name)| name)
    }

    /// How much of its weight it has while it starts slowly or drains (RFC 8583 §6.4).
    #[inline]
    pub fn share(&self, slow_start: Duration, now: Time) -> f32 {
        let risen =
            if slow_start.is_zero() { 1.0 } else { (now - self.opened).div_duration_f32(slow_start).clamp(0.01, 1.0) };
        match self.drain {
            None => risen,
            Some((from, until)) if now < until => risen * (until - now).div_duration_f32(until - from),
            Some(_) => 0.0,
        }
    }

    /// The next link with room, in rotation. Another worker's is used only when ours will not do.
    #[inline(always)]
    pub fn next_link(&mut self, mut has_room: impl FnMut(LinkId) -> bool) -> Option<LinkId> {
        if let [(only, ..)] = self.open[..] {
            return has_room(only).then_some(only);
        }
        self.turn = self.turn.wrapping_add(1);
        let (own, others) = self.open.split_at(self.own);
        [own, others].into_iter().find_map(|links| {
            let (before, after) = links.split_at(self.turn.checked_rem(links.len())?);
            after.iter().chain(before).map(|(link, ..)| *link).find(|link| has_room(*link))
        })
    }
}

/// The peers that announced one realm.
#[derive(Default)]
struct Realm {
    peers: Vec<PeerId>,
    turn: usize,
}

pub struct Directory {
    worker: usize,
    peers: Vec<Option<Peer>>,
    by_host: NameMap<PeerId>,
    by_realm: NameMap<Realm>,
    /// The latest `opened` and end of a drain among the peers that can be in pools.
    last_opened: Time,
    last_drain_end: Time,
}

impl Directory {
    pub fn new(worker: usize) -> Directory {
        Directory {
            worker,
            peers: Vec::new(),
            by_host: NameMap::default(),
            by_realm: NameMap::default(),
            last_opened: Time::START,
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

    /// A peer by its own name, or by the numbered name of one of its connections.
    #[inline]
    pub fn known_as(&self, host: &[u8]) -> Option<PeerId> {
        self.by_host.get(host).copied().or_else(|| {
            let peer = self.get(*self.by_host.get(split_numbered_name(host)?.1)?)?;
            peer.profile.config.identity_per_connection.then_some(peer.id)
        })
    }

    /// Whether any peer's `share` may be changing.
    #[inline]
    pub fn is_ramping(&self, slow_start: Duration, now: Time) -> bool {
        now < self.last_drain_end || (!slow_start.is_zero() && now < self.last_opened + slow_start)
    }

    /// With `None`, ends the drain.
    pub fn drain(&mut self, id: PeerId, over: Option<Duration>, now: Time) {
        let Some(peer) = self.get_mut(id) else { return };
        match (over, peer.drain) {
            (Some(over), None) => peer.drain = Some((now, now + over)),
            // A second order can hasten a drain, but not give traffic back.
            (Some(over), Some((from, until))) => peer.drain = Some((from, until.min(now + over))),
            (None, Some(_)) => (peer.drain, peer.opened) = (None, now),
            (None, None) => {}
        }
        match over {
            Some(over) => self.last_drain_end = self.last_drain_end.max(now + over),
            None => self.last_opened = now,
        }
    }

    /// Looks at every peer, so it is not for the message path.
    pub fn owner_of(&self, link: LinkId) -> Option<PeerId> {
        self.peers.iter().flatten().find(|peer| peer.has_link(link)).map(|peer| peer.id)
    }

    /// Adds a peer, or replaces its settings and returns the old ones.
    pub fn adopt(&mut self, profile: Arc<Profile>) -> Option<Arc<Profile>> {
        if let Some(peer) = self.get_mut(profile.id) {
            return Some(std::mem::replace(&mut peer.profile, profile));
        }
        let index = profile.id.index as usize;
        if index >= self.peers.len() {
            self.peers.resize_with(index + 1, || None);
        }
        self.by_host.insert(&profile.config.host, profile.id);
        self.peers[index] = Some(Peer {
            id: profile.id,
            profile,
            opened: Time::START,
            drain: None,
            announced: None,
            outstanding: 0,
            passed_over: 0,
            tally: MessageCounts::default(),
            unwelcome: false,
            is_coming_up: true,
            lost: Time::START,
            heard_load: None,
            open: Vec::new(),
            own: 0,
            turn: 0,
        });
        None
    }

    pub fn remove(&mut self, id: PeerId) -> Option<Peer> {
        let peer = self.peers.get_mut(id.index as usize)?.take_if(|peer| peer.id == id)?;
        self.by_host.remove(&peer.profile.config.host);
        self.leave_realm(id, peer.announced.as_deref());
        Some(peer)
    }

    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.peers.iter_mut().flatten()
    }

    pub fn update(&mut self, connection: ConnectionId, state: &ConnectionState, now: Time) {
        let worker = self.worker;
        let Some(peer) = self.get_mut(connection.peer) else { return };
        peer.unwelcome = state.status == Status::Unwelcome;
        peer.is_coming_up = matches!(state.status, Status::Connecting | Status::WaitCea | Status::Reopen);
        let was_down = peer.open.is_empty();
        peer.open.retain(|(_, number, _)| *number != connection.number);
        if let (Status::Open, Some(Established { id, own_name, .. })) = (state.status, &state.link) {
            peer.open.insert(
                if id.worker() == worker { 0 } else { peer.open.len() },
                (*id, connection.number, own_name.clone()),
            );
        }
        peer.own = peer.open.partition_point(|(link, ..)| link.worker() == worker);
        if !was_down && peer.open.is_empty() {
            peer.lost = now;
        }
        let Some(Established { announced, .. }) = &state.link else { return };
        let before = peer.announced.replace(announced.clone());
        if was_down {
            peer.opened = now;
            if !peer.profile.transient {
                self.last_opened = now;
            }
        }
        if before.as_ref().is_none_or(|before| before.realm != announced.realm) {
            self.leave_realm(connection.peer, before.as_deref());
            self.by_realm.get_or_insert_with(&announced.realm, Realm::default).peers.push(connection.peer);
        }
    }

    /// Empty if nobody announced it.
    pub fn in_realm(&self, realm: &[u8]) -> &[PeerId] {
        self.by_realm.get(realm).map_or(&[], |realm| &realm.peers)
    }

    /// The next usable peer that announced `realm`, in rotation.
    pub fn next_in_realm(&mut self, realm: &[u8], usable: impl Fn(&Peer) -> bool) -> Option<PeerId> {
        let Realm { peers, turn } = self.by_realm.get_mut(realm)?;
        let mut positions = (0..peers.len()).map(|step| (*turn + step) % peers.len());
        let position = positions.find(|at| self.peers[peers[*at].index as usize].as_ref().is_some_and(&usable))?;
        *turn = position + 1;
        Some(peers[position])
    }

    fn leave_realm(&mut self, id: PeerId, announced: Option<&Capabilities>) {
        let Some(Capabilities { realm: name, .. }) = announced else { return };
        let Some(realm) = self.by_realm.get_mut(name.as_ref()) else { return };
        realm.peers.retain(|peer| *peer != id);
        if realm.peers.is_empty() {
            self.by_realm.remove(name);
        }
    }
}

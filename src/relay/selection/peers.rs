//! What this worker knows of every peer, whichever worker holds its connections.

use std::sync::Arc;
use std::time::Duration;

use crate::peer::{Capabilities, LinkId, PeerId, Profile, Status, split_numbered_name};
use crate::relay::connections::{ConnectionId, ConnectionState, Established};
use crate::time::Time;
use crate::wire::{Name, NameMap};

pub struct Peer {
    pub(super) id: PeerId,
    profile: Arc<Profile>,
    /// From its latest capabilities exchange, even if it is down now.
    announced: Option<Arc<Capabilities>>,
    /// This worker's requests that it has yet to answer.
    pub(super) outstanding: u32,
    /// The number of the last round that ruled it out.
    passed_over: u64,
    /// It asked not to be redialled, and has not been needed since.
    pub(super) is_unwelcome: bool,
    /// It is being dialled, or is about to be for the first time.
    pub(super) is_coming_up: bool,
    /// When this worker learnt of it.
    adopted: Time,
    /// When this worker last sent it a request.
    pub(super) last_used: Time,
    /// When it last ceased to be open.
    lost: Time,
    /// When it last came up, or was enabled.
    opened: Time,
    drain: Option<Drain>,
    /// Links that take requests. This worker's own come first.
    open: Vec<OpenLink>,
    /// The numbers of the connections whose links are being renewed.
    renewing: Vec<u8>,
    own_links: usize,
    link_turn: usize,
}

#[derive(Clone, Copy)]
struct Drain {
    from: Time,
    until: Time,
}

struct OpenLink {
    id: LinkId,
    connection: u8,
    /// What we are called on it.
    own_name: Name,
}

impl Peer {
    #[inline]
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    pub fn has_link(&self, link: LinkId) -> bool {
        self.own_name_on(link).is_some()
    }

    pub fn own_name_on(&self, link: LinkId) -> Option<&Name> {
        self.open.iter().find(|open| open.id == link).map(|open| &open.own_name)
    }

    pub(super) fn shared_profile(&self) -> Arc<Profile> {
        self.profile.clone()
    }

    pub(super) fn announced(&self) -> Option<&Capabilities> {
        self.announced.as_deref()
    }

    /// It stays so while a link is renewed, and keeps its sessions.
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        !self.open.is_empty() || !self.renewing.is_empty()
    }

    pub(super) fn awaits_link(&self) -> bool {
        self.open.is_empty() && !self.renewing.is_empty()
    }

    /// DNS gave it less than `wait` ago, and its first connection is still being made.
    pub(super) fn has_just_been_discovered(&self, wait: Duration, now: Time) -> bool {
        let is_connecting = self.is_coming_up && self.announced.is_none();
        is_connecting && self.profile.is_discovered() && now < self.adopted + wait
    }

    pub(super) fn has_been_open_since(&self, time: Time) -> bool {
        self.is_open() && self.lost < time
    }

    #[inline]
    pub(super) fn serves(&self, application: u32) -> bool {
        self.announced.as_ref().is_some_and(|announced| announced.supports(application))
    }

    pub(super) fn is_relay_agent(&self) -> bool {
        self.announced.as_ref().is_some_and(|announced| announced.is_relay())
    }

    #[inline]
    pub(super) fn is_passed_over(&self, round: u64) -> bool {
        self.passed_over == round
    }

    /// How much of its weight it has while it starts slowly or drains (RFC 8583 §6.4).
    #[inline]
    pub(super) fn share(&self, slow_start: Duration, now: Time) -> f32 {
        let risen =
            if slow_start.is_zero() { 1.0 } else { (now - self.opened).div_duration_f32(slow_start).clamp(0.01, 1.0) };
        match self.drain {
            None => risen,
            Some(Drain { from, until }) if now < until => risen * (until - now).div_duration_f32(until - from),
            Some(_) => 0.0,
        }
    }

    /// The next link with room, in rotation. Another worker's is used only when ours will not do.
    #[inline(always)]
    pub(super) fn next_link(&mut self, has_room: &dyn Fn(LinkId) -> bool) -> Option<LinkId> {
        if let [only] = &self.open[..] {
            return has_room(only.id).then_some(only.id);
        }
        self.link_turn = self.link_turn.wrapping_add(1);
        let (own, others) = self.open.split_at(self.own_links);
        [own, others].into_iter().find_map(|links| {
            let (before, after) = links.split_at(self.link_turn.checked_rem(links.len())?);
            after.iter().chain(before).map(|link| link.id).find(|link| has_room(*link))
        })
    }

    fn update_links(&mut self, number: u8, state: &ConnectionState, worker: usize) {
        self.open.retain(|link| link.connection != number);
        self.renewing.retain(|renewing| *renewing != number);
        if state.status == Status::Renewing {
            self.renewing.push(number);
        }
        if let (Status::Open, Some(Established { id, own_name, .. })) = (state.status, &state.link) {
            let position = if id.worker() == worker { 0 } else { self.open.len() };
            self.open.insert(position, OpenLink { id: *id, connection: number, own_name: own_name.clone() });
        }
        self.own_links = self.open.partition_point(|link| link.id.worker() == worker);
    }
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
    by_realm: NameMap<Realm>,
    /// Counts the choices of a next hop, so that peers can be ruled out of the current one.
    round: u64,
    /// The latest `opened` and end of a drain among the peers that can be in pools.
    last_opened: Time,
    last_drain_end: Time,
}

impl Peers {
    pub fn new(worker: usize) -> Peers {
        Peers {
            worker,
            peers: Vec::new(),
            by_host: NameMap::default(),
            by_realm: NameMap::default(),
            round: 0,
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

    pub fn all(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().flatten()
    }

    /// A peer by its own name, or by the numbered name of one of its connections.
    #[inline]
    pub fn known_as(&self, host: &[u8]) -> Option<PeerId> {
        self.by_host.get(host).copied().or_else(|| {
            let (_, plain) = split_numbered_name(host)?;
            let peer = self.get(*self.by_host.get(plain)?)?;
            peer.profile.config.identity_per_connection.then_some(peer.id)
        })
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
            peer.passed_over = round;
        }
    }

    /// Whether any peer's `share` may be changing.
    #[inline]
    pub fn is_ramping(&self, slow_start: Duration, now: Time) -> bool {
        now < self.last_drain_end || (!slow_start.is_zero() && now < self.last_opened + slow_start)
    }

    /// With `None`, ends the drain.
    pub fn drain(&mut self, id: PeerId, over: Option<Duration>, now: Time) {
        let Some(peer) = self.get_mut(id) else { return };
        let Some(over) = over else {
            if peer.drain.take().is_some() {
                peer.opened = now;
            }
            self.last_opened = now;
            return;
        };
        let drain = peer.drain.get_or_insert(Drain { from: now, until: Time::NEVER });
        // A second order can hasten a drain, but not give traffic back.
        drain.until = drain.until.min(now + over);
        self.last_drain_end = self.last_drain_end.max(now + over);
    }

    /// Adds a peer, or replaces its settings.
    pub fn adopt(&mut self, profile: &Arc<Profile>, now: Time) {
        if let Some(peer) = self.get_mut(profile.id) {
            peer.profile = profile.clone();
            return;
        }
        let index = profile.id.index as usize;
        if index >= self.peers.len() {
            self.peers.resize_with(index + 1, || None);
        }
        self.by_host.insert(&profile.config.host, profile.id);
        self.peers[index] = Some(Peer {
            id: profile.id,
            profile: profile.clone(),
            opened: Time::START,
            drain: None,
            announced: None,
            outstanding: 0,
            passed_over: 0,
            is_unwelcome: false,
            is_coming_up: true,
            adopted: now,
            last_used: Time::START,
            lost: Time::START,
            open: Vec::new(),
            renewing: Vec::new(),
            own_links: 0,
            link_turn: 0,
        });
    }

    pub fn remove(&mut self, id: PeerId) {
        let Some(place) = self.peers.get_mut(id.index as usize) else { return };
        let Some(peer) = place.take_if(|peer| peer.id == id) else { return };
        self.by_host.remove(&peer.profile.config.host);
        self.leave_realm(id, peer.announced.as_deref());
    }

    pub fn update(&mut self, connection: ConnectionId, state: &ConnectionState, now: Time) {
        let worker = self.worker;
        let Some(peer) = self.get_mut(connection.peer) else { return };
        peer.is_unwelcome = state.status == Status::Unwelcome;
        peer.is_coming_up = matches!(state.status, Status::Connecting | Status::WaitCea | Status::Reopen);
        let was_open = peer.is_open();
        peer.update_links(connection.number, state, worker);
        if was_open && !peer.is_open() {
            peer.lost = now;
        }
        let Some(Established { announced, .. }) = &state.link else { return };
        let before = peer.announced.replace(announced.clone());
        if !was_open {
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
    pub fn next_in_realm(
        &mut self,
        realm: &[u8],
        is_first_choice: bool,
        is_usable: impl Fn(&Peer) -> bool,
    ) -> Option<PeerId> {
        let Realm { peers, first_turn, later_turn } = self.by_realm.get_mut(realm)?;
        let turn = if is_first_choice { first_turn } else { later_turn };
        let mut positions = (0..peers.len()).map(|step| (*turn + step) % peers.len());
        let position = positions.find(|at| self.peers[peers[*at].index as usize].as_ref().is_some_and(&is_usable))?;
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

//! Chooses the PCRF that a new session proposes, and the way to the one that a request is bound to.

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::discovery::{Lookup, Service};
use super::peer::Peer;
use super::plan::{Plan, Target};
use crate::config::Balance;
use crate::peer::{PeerId, Profile};
use crate::relay::decision::{DestinationHost, Hop, NoHop, Server};
use crate::relay::refusal::Incident;
use crate::routing::Table;
use crate::wire::Request;

/// For one pool. Further turns are not given back.
const MAX_UNUSED_TURNS: usize = 1024;

impl Selection {
    /// The peer that the request would go to without a binding. Nothing is taken from its limits.
    pub fn propose<'a>(
        &mut self,
        plan: &Plan,
        attempt: &Attempt,
        avoided: impl Iterator<Item = &'a [u8]>,
    ) -> Option<&Profile> {
        self.begin_round(attempt);
        for host in avoided {
            if let Some(peer) = self.peers.known_as(host) {
                self.peers.pass_over(peer);
            }
        }
        let cached = self.cached_peer(attempt.request).filter(|peer| self.suits(*peer, attempt));
        let peer =
            cached.or_else(|| self.unused_turn(plan, attempt)).or_else(|| self.candidate(plan.target, attempt))?;
        self.profile(peer)
    }

    /// The peer was proposed, but the subscriber had another, so the next new session is proposed to it.
    /// Otherwise, where each subscriber opens two sessions in a row, one of two members would get them all.
    pub fn give_back_turn(&mut self, plan: &Plan, peer: PeerId) {
        let Target::Pool(pool, Balance::RoundRobin | Balance::Load) = plan.target else { return };
        let mut active_tier = self.snapshot.table.pools[pool].tiers().take(1).flatten();
        if self.unused_turns[pool].len() < MAX_UNUSED_TURNS && active_tier.any(|node| self.members[node] == peer) {
            self.unused_turns[pool].push_back(peer);
        }
    }

    fn unused_turn(&mut self, plan: &Plan, attempt: &Attempt) -> Option<PeerId> {
        let Target::Pool(pool, Balance::RoundRobin | Balance::Load) = plan.target else { return None };
        if attempt.tried.has_had_peer_turn() {
            return None;
        }
        let peer = self.unused_turns[pool].pop_front()?;
        let known = self.peers.get(peer)?;
        if known.ramp.is_drained(self.now) || !attempt.may_choose(known, self.now) || !self.suits(peer, attempt) {
            return None;
        }
        attempt.tried.take_peer_turn();
        Some(peer)
    }

    /// Whether the request's Destination-Host leaves no choice among the pool's servers. A name that is no peer's
    /// leaves one, whether it is of a blade behind a server or one that the client has for the whole pool.
    pub fn is_decided_by_name(&self, named: &[u8], plan: &Plan, attempt: &Attempt) -> bool {
        self.peers.known_as(named).is_some() || self.takers(plan, attempt) != Takers::Any
    }

    /// The peer as a record is to have it. A mate has no name there, as the mate reads the same record.
    #[inline]
    pub fn as_recorded(&self, peer: PeerId) -> Server<'_> {
        let Some(peer) = self.peers.get(peer).filter(|peer| !peer.is_mate()) else { return Server::default() };
        let profile = peer.profile();
        let note = if profile.is_discovered() { Service::number_of(&profile.config) } else { 0 };
        Server { host: profile.config.host.as_ref(), behind: None, note }
    }

    /// Whether the server's peer was discovered, has been let go since, and is now being looked up again.
    #[inline]
    pub fn is_discovering(&mut self, server: Server) -> bool {
        let Some(service) = Service::from_number(server.note) else { return false };
        let name = server.behind.unwrap_or(server.host);
        self.peers.named(name).is_none_or(|peer| peer.profile().is_discovered() && !peer.is_open())
            && self.snapshot.table.may_discover(name)
            && self.look_up(name, service) == Lookup::UnderWay
    }

    /// The server itself, or else the front end that it is behind. An agent is only one of the ways to it.
    fn peer_of(&self, server: Server) -> Option<&Peer> {
        let front_end = || self.peers.named(server.behind?).filter(|peer| !peer.is_relay_agent());
        self.peers.named(server.host).or_else(front_end)
    }

    /// Whether the server has a peer, but not one of the plan's. Any other may lie behind one of them.
    pub fn is_outside_pool(&self, server: Server, plan: &Plan) -> bool {
        self.peer_of(server).is_some_and(|peer| !self.has_member(plan, peer.profile().config.host.as_ref()))
    }

    pub fn has_member(&self, plan: &Plan, host: &[u8]) -> bool {
        matches!(plan.target, Target::Pool(pool, _) if self.snapshot.table.has_member(pool, host))
    }

    /// Whether the server's peer is out of rotation, and so gets no new session.
    pub fn is_out_of_rotation(&self, server: Server) -> bool {
        !self.sick.is_empty() && self.peer_of(server).is_some_and(|peer| !peer.account.health.may_be_chosen(self.now))
    }

    pub(super) fn is_in_pool(&self, table: &Table, pool: usize, peer: &Profile) -> bool {
        table.has_member(pool, peer.config.host.as_ref())
    }

    /// The way to the bound PCRF: directly, or with its name as Destination-Host through the peer that it is behind
    /// or an agent in the pool.
    pub fn hop_to_server(&mut self, server: Server, plan: &Plan, attempt: &Attempt) -> Result<Hop, NoHop> {
        if let Some(peer) = self.peers.known_as(server.host) {
            if let Some(settled) = self.hop_unless_down(peer, attempt) {
                return settled.map(|hop| self.or_its_substitute(hop, attempt));
            }
        } else if self.snapshot.identity.is_named(server.host) {
            // A mate that passed the request on has claimed it for this node.
            return Err(Incident::NoPeer.into());
        }
        // The client knows as well as we do which host behind a peer it means.
        let given = attempt.request.destination_host.filter(|_| self.peers.known_as(server.host).is_none());
        let destination_host = if given.is_some() { DestinationHost::AsRouted } else { DestinationHost::Bound };
        let named = Request { destination_host: given.or(Some(server.host)), ..attempt.request.clone() };
        let through_agent = Attempt { request: &named, takers: Takers::Agents, ..*attempt };
        self.limits.check_destination(&through_agent, self.now)?;
        let through_peer = self.hop_through_peer(server, &through_agent);
        let hop = through_peer.unwrap_or_else(|| self.pick_any_peer(plan.target, &through_agent))?;
        Ok(Hop { destination_host, ..hop })
    }

    /// To the peer through which the server answered. `None` if any agent may be tried instead.
    fn hop_through_peer(&mut self, server: Server, attempt: &Attempt) -> Option<Result<Hop, NoHop>> {
        let peer = self.peers.named(server.behind?)?;
        match (peer.id, peer.is_relay_agent()) {
            (id, true) => self.pick_any_peer(Target::Peer(id), attempt).ok().map(Ok),
            (id, false) => self.hop_unless_down(id, attempt),
        }
    }

    /// `None` if we cannot reach the peer. Otherwise an agent would only bring the request to the peer that has
    /// refused it, or round that one's limits.
    fn hop_unless_down(&mut self, peer: PeerId, attempt: &Attempt) -> Option<Result<Hop, NoHop>> {
        let is_open = self.peers.get(peer).is_some_and(|peer| peer.is_open());
        let hop = self.hop_to(peer, attempt);
        let is_settled = match hop {
            Ok(_) => true,
            Err(why) => is_open && (why != Incident::NoPeer.into() || attempt.tried.has_failed_at(peer)),
        };
        is_settled.then_some(hop)
    }
}

//! Chooses the PCRF that a new session proposes, and the way to the one that a request is bound to.

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::plan::{Plan, Target};
use crate::config::Balance;
use crate::peer::{PeerId, Profile};
use crate::relay::decision::{DestinationHost, Hop, NoHop};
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

    /// Whether `host` is a peer, but not one of the plan's. A host that is no peer may lie behind one of them.
    pub fn is_outside_pool(&self, host: &[u8], plan: &Plan) -> bool {
        let Some(peer) = self.peers.named(host) else { return false };
        !matches!(plan.target, Target::Pool(pool, _) if self.is_in_pool(&self.snapshot.table, pool, peer.profile()))
    }

    /// Whether `host` is a peer that is out of rotation, and so gets no new session.
    pub fn is_out_of_rotation(&self, host: &[u8]) -> bool {
        !self.sick.is_empty() && self.peers.named(host).is_some_and(|peer| !peer.account.health.may_be_chosen(self.now))
    }

    pub(super) fn is_in_pool(&self, table: &Table, pool: usize, peer: &Profile) -> bool {
        table.has_member(pool, peer.config.host.as_ref())
    }

    /// The way to the bound PCRF: directly, or with its name as Destination-Host through an agent in the pool.
    pub fn hop_to_host(&mut self, host: &[u8], plan: &Plan, attempt: &Attempt) -> Result<Hop, NoHop> {
        if let Some(peer) = self.peers.known_as(host) {
            let is_open = self.peers.get(peer).is_some_and(|peer| peer.is_open());
            match self.hop_to(peer, attempt) {
                Ok(hop) => return Ok(self.or_its_substitute(hop, attempt)),
                // An agent would only bring it to the PCRF that has refused it, or round that one's limits.
                Err(why) if is_open && (why != Incident::NoPeer.into() || attempt.tried.has_failed_at(peer)) => {
                    return Err(why);
                }
                Err(_) => {}
            }
        } else if self.snapshot.identity.is_named(host) {
            // A mate that passed the request on has claimed it for this node.
            return Err(Incident::NoPeer.into());
        }
        let named = Request { destination_host: Some(host), ..attempt.request.clone() };
        let through_agent = Attempt { request: &named, takers: Takers::Agents, ..*attempt };
        self.limits.check_destination(&through_agent, self.now)?;
        let hop = self.pick_any_peer(plan.target, &through_agent)?;
        Ok(Hop { destination_host: DestinationHost::Bound, ..hop })
    }
}

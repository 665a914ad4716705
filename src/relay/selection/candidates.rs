//! Which peer of a target is offered a request next.

use std::time::Duration;

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::discovery::Service;
use super::outside::may_serve_realm;
use super::peer::Peer;
use super::peers::Admission;
use super::plan::Target;
use super::reach::may_lead_to_named_host;
use crate::config::Balance;
use crate::peer::PeerId;
use crate::routing::{MemberState, Pick, session_key};
use crate::time::Time;
use crate::wire::Request;

impl Selection {
    /// Rules out the peers that were tried, and those that the request has passed (RFC 6733 §6.1.7).
    #[inline(always)]
    pub(super) fn begin_round(&mut self, attempt: &Attempt) {
        self.peers.begin_round();
        for &peer in attempt.tried.peers() {
            if !(attempt.allows_same_peer && attempt.tried.peer_whose_link_failed() == Some(peer)) {
                self.peers.pass_over(peer);
            }
        }
        for name in &attempt.request.route_records {
            if let Some(peer) = self.peers.known_as(name)
                && self.may_rule_out(peer, attempt)
            {
                self.peers.pass_over(peer);
            }
        }
    }

    /// The Route-Records of a request from outside say nothing of the inside.
    #[inline(never)]
    fn may_rule_out(&self, peer: PeerId, attempt: &Attempt) -> bool {
        let is_from_outside = self.snapshot.border_with(&attempt.source.profile).is_some();
        !is_from_outside || self.profile(peer).is_some_and(|peer| !peer.config.trusted)
    }

    /// A peer that is drained or out of rotation gets only what names it.
    #[inline(always)]
    pub(super) fn candidate(&mut self, target: Target, attempt: &Attempt) -> Option<PeerId> {
        match target {
            Target::Pool(index, balance) => self.pool_candidate(index, balance, attempt),
            Target::Peer(peer) => self.suits(peer, attempt).then_some(peer),
            Target::Realm => self.realm_candidate(attempt),
            Target::Discovered(balance) => self.discovered_candidate(balance, attempt),
            Target::Redirect(_) | Target::Handler => None,
        }
    }

    /// Whether nothing rules the peer out in this round.
    pub(super) fn suits(&self, peer: PeerId, attempt: &Attempt) -> bool {
        let border = self.snapshot.border.as_deref();
        self.peers.get(peer).is_some_and(|peer| attempt.suits(peer, self.peers.round(), border))
    }

    #[inline(always)]
    fn pool_candidate(&mut self, index: usize, balance: Balance, attempt: &Attempt) -> Option<PeerId> {
        let table = &self.snapshot.table;
        let pool = &table.pools[index];
        if let Some(host) = attempt.request.destination_host
            && let Some(node) = table.node_named(host).filter(|node| pool.contains(*node))
            && self.suits(self.members[node], attempt)
        {
            return Some(self.members[node]);
        }
        let pick = pick_for(attempt, balance, self.peers.is_ramping(pool.slow_start, self.now));
        let node = self.balancers[index].pick(
            pool,
            pick,
            &mut self.rng,
            #[inline(always)]
            |node| {
                let peer = self.peers.get(self.members[node])?;
                if !attempt.suits(peer, self.peers.round(), self.snapshot.border.as_deref())
                    || !attempt.may_choose(peer, self.now)
                {
                    return None;
                }
                let state = state_of(peer, pool.slow_start, self.now)?;
                Some(MemberState { load: self.loads.of_node(node, state.is_silent), ..state })
            },
        )?;
        Some(self.members[node])
    }

    #[inline(never)]
    fn realm_candidate(&mut self, attempt: &Attempt) -> Option<PeerId> {
        let realm = attempt.request.destination_realm?;
        let admission = self.admission_for(attempt);
        let is_first_choice = attempt.tried.take_peer_turn();
        let round = self.peers.round();
        let border = self.snapshot.border.as_deref();
        // A draining peer is taken by chance, as far as it still has a share, unless it is the only one.
        for least_share in [self.rng.f32(), 0.0] {
            let is_usable = |peer: &Peer| {
                attempt.suits(peer, round, border)
                    && attempt.may_choose(peer, self.now)
                    && may_lead_to_named_host(peer, attempt.request)
                    && may_serve_realm(peer, realm, &self.snapshot)
                    && peer.ramp.share(Duration::ZERO, self.now) > least_share
            };
            if let Some(peer) = self.peers.next_in_realm(realm, admission, is_first_choice, is_usable) {
                return Some(peer);
            }
        }
        None
    }

    #[inline(never)]
    fn discovered_candidate(&mut self, balance: Balance, attempt: &Attempt) -> Option<PeerId> {
        let service = Service::Application(attempt.request.header.application);
        let found = self.discoveries.found_mut(attempt.request.destination_realm?, service)?;
        let border = self.snapshot.border.as_deref();
        let member_state = |node: usize| {
            let peer = self.peers.get(found.peers[node])?;
            if !attempt.suits(peer, self.peers.round(), border) || !attempt.may_choose(peer, self.now) {
                return None;
            }
            let state = state_of(peer, Duration::ZERO, self.now)?;
            Some(MemberState { load: self.loads.of_host(&peer.profile().config.host), ..state })
        };
        let pick = pick_for(attempt, balance, self.peers.is_ramping(Duration::ZERO, self.now));
        let node = found.balancer.pick(&found.pool, pick, &mut self.rng, member_state)?;
        Some(found.peers[node])
    }

    /// The target's peers by tier, the active one first. `None` if DNS has yet to give them.
    pub(super) fn tiers_of(&self, target: Target, request: &Request) -> Option<Vec<Vec<PeerId>>> {
        let realm = request.destination_realm.unwrap_or_default();
        Some(match target {
            Target::Peer(peer) => vec![vec![peer]],
            Target::Realm => {
                let tiers = [Admission::Configured, Admission::Accepted];
                tiers.map(|admission| self.peers.in_realm(realm, admission).to_vec()).into()
            }
            Target::Pool(pool, _) => {
                let tiers = self.snapshot.table.pools[pool].tiers();
                tiers.map(|tier| tier.map(|node| self.members[node]).collect()).collect()
            }
            Target::Discovered(_) => {
                let found = self.discoveries.found_for(request)?;
                found.pool.tiers().map(|tier| tier.map(|node| found.peers[node]).collect()).collect()
            }
            Target::Redirect(_) | Target::Handler => Vec::new(),
        })
    }

    /// An undeliverable request is a reason to redial a peer that asked us not to (RFC 6733 §5.4).
    pub(super) fn want_one_of(&mut self, target: Target, request: &Request) {
        let realm = request.destination_realm.unwrap_or_default();
        let is_unwelcome = |peer: &PeerId| self.peers.get(*peer).is_some_and(|peer| peer.is_unwelcome);
        let wanted = match target {
            Target::Peer(peer) => Some(peer).filter(is_unwelcome),
            Target::Realm => self.peers.in_realm(realm, Admission::Configured).iter().copied().find(is_unwelcome),
            Target::Pool(pool, _) => {
                self.snapshot.table.pools[pool].nodes().iter().map(|node| self.members[*node]).find(is_unwelcome)
            }
            Target::Discovered(_) => {
                let found = self.discoveries.found_for(request);
                found.and_then(|found| found.peers.iter().copied().find(is_unwelcome))
            }
            Target::Redirect(_) | Target::Handler => None,
        };
        if let Some(peer) = wanted.and_then(|peer| self.peers.get_mut(peer)) {
            peer.is_unwelcome = false;
            self.wanted.push(peer.shared_profile());
        }
    }
}

/// The rotation is the servers', so a search for an agent among them does not move it.
#[inline(always)]
fn pick_for(attempt: &Attempt, balance: Balance, is_ramping: bool) -> Pick {
    let is_first_choice = attempt.takers == Takers::Any && attempt.tried.take_peer_turn();
    let key = if balance.is_hash() { hash_key(balance, attempt.request) } else { None };
    Pick { balance, key, is_first_choice, is_ramping }
}

/// A request that names no subscriber still stays with the others of its session that name none.
#[inline(never)]
pub(super) fn hash_key(balance: Balance, request: &Request) -> Option<u64> {
    let subscriber = if balance == Balance::SubscriberHash { request.subscriber_hash() } else { None };
    subscriber.or_else(|| request.session_id.map(session_key))
}

/// All but its Load. `None` if it is drained.
#[inline(always)]
pub(super) fn state_of(peer: &Peer, slow_start: Duration, now: Time) -> Option<MemberState> {
    let share = peer.ramp.share(slow_start, now);
    let outstanding = peer.account.held.requests as u32;
    (share > 0.0).then(|| MemberState { outstanding, share, load: None, is_silent: peer.account.health.is_silent(now) })
}

//! Which peer of a target is offered a request next.

use std::time::Duration;

use super::Relay;
use super::attempt::Attempt;
use super::directory::Peer;
use super::discovered::Service;
use super::select::Target;
use crate::config::Balance;
use crate::peer::PeerId;
use crate::routing::{Pick, Standing};

impl Relay {
    /// Rules out the peers that were tried, and those that the request has passed (RFC 6733 §6.1.7).
    #[inline(always)]
    pub(super) fn begin_selection(&mut self, attempt: &Attempt) {
        self.selection += 1;
        attempt.tried_peers.iter().for_each(|peer| self.pass_over(*peer));
        for name in &attempt.request.route_records {
            self.directory.known_as(name).into_iter().for_each(|peer| self.pass_over(peer));
        }
    }

    #[inline]
    pub(super) fn pass_over(&mut self, peer: PeerId) {
        if let Some(peer) = self.directory.get_mut(peer) {
            peer.passed_over = self.selection;
        }
    }

    /// A peer, and how long its answers may take. A draining peer gets only what names it.
    #[inline(always)]
    pub(super) fn candidate(
        &mut self,
        target: Target,
        attempt: &Attempt,
        is_first_choice: bool,
    ) -> Option<(PeerId, Duration)> {
        let peer = match target {
            Target::Pool(index, balance) => self.pool_candidate(index, balance, attempt, is_first_choice),
            Target::Peer(peer) => {
                self.directory.get(peer).filter(|peer| attempt.suits(peer, self.selection, &self.snapshot))
            }
            Target::Realm => self.realm_candidate(attempt),
            Target::Discovered(balance) => self.discovered_candidate(balance, attempt, is_first_choice),
        };
        peer.map(|peer| (peer.id, peer.profile.timing.answer))
    }

    #[inline(always)]
    fn pool_candidate(
        &mut self,
        index: usize,
        balance: Balance,
        attempt: &Attempt,
        is_first_choice: bool,
    ) -> Option<&Peer> {
        let (request, table, now) = (attempt.request, &self.snapshot.table, self.now);
        let (pool, directory) = (&table.pools[index], &self.directory);
        let member = |node: usize| {
            directory.get(self.members[node]).filter(|peer| attempt.suits(peer, self.selection, &self.snapshot))
        };
        let named = request.destination_host.and_then(|host| table.node_named(host));
        if let Some(named) = named.filter(|node| pool.nodes().binary_search(node).is_ok()).and_then(member) {
            return Some(named);
        }
        let standing = |node: usize| {
            let peer = member(node)?;
            let share = peer.share(pool.slow_start, now);
            (share > 0.0).then(|| Standing { outstanding: peer.outstanding, share, load: self.loads.of(node) })
        };
        let is_ramping = directory.is_ramping(pool.slow_start, now);
        let pick = Pick { balance, session_id: request.session_id, is_first_choice, is_ramping };
        directory.get(self.members[self.balancers[index].pick(pool, pick, &mut self.rng, standing)?])
    }

    #[inline(never)]
    fn realm_candidate(&mut self, attempt: &Attempt) -> Option<&Peer> {
        let (realm, draw) = (attempt.request.destination_realm?, self.rng.f32());
        let mut next = |least| {
            let usable = |peer: &Peer| {
                attempt.suits(peer, self.selection, &self.snapshot) && peer.share(Duration::ZERO, self.now) > least
            };
            self.directory.next_in_realm(realm, usable)
        };
        let id = next(draw).or_else(|| next(0.0))?;
        self.directory.get(id)
    }

    #[inline(never)]
    fn discovered_candidate(&mut self, balance: Balance, attempt: &Attempt, is_first_choice: bool) -> Option<&Peer> {
        let (request, now) = (attempt.request, self.now);
        let found =
            self.discoveries.get(request.destination_realm?, Service::Application(request.header.application))?;
        let standing = |node: usize| {
            let peer = self
                .directory
                .get(found.peers[node])
                .filter(|peer| attempt.suits(peer, self.selection, &self.snapshot))?;
            let (share, load) =
                (peer.share(Duration::ZERO, now), self.load_summary.loads.get(peer.profile.config.host.as_ref()));
            (share > 0.0).then(|| Standing { outstanding: peer.outstanding, share, load: load.copied() })
        };
        let is_ramping = self.directory.is_ramping(Duration::ZERO, now);
        let pick = Pick { balance, session_id: request.session_id, is_first_choice, is_ramping };
        self.directory.get(found.peers[found.balancer.pick(&found.pool, pick, &mut self.rng, standing)?])
    }
}

//! Keeps one peer or pool from taking the pending table away from the others.

use super::Selection;
use super::attempt::Attempt;
use crate::peer::PeerId;
use crate::relay::snapshot::Snapshot;
use crate::routing::Pool;
use crate::traffic::Held;

impl Selection {
    #[inline(never)]
    pub(super) fn table_has_room_for(&self, id: PeerId, attempt: &Attempt) -> bool {
        let Some(peer) = self.peers.get(id) else { return true };
        let Snapshot { table, limits, .. } = &*self.snapshot;
        let pending = attempt.space.pending;
        let held = peer.account.held;
        if !pending.has_room_for(held, self.is_only_server(id), attempt.class, limits) {
            return false;
        }
        let pool = table.node_named(peer.profile().config.host.as_ref()).and_then(|node| table.home_pool(node));
        let Some(pool) = pool.filter(|pool| !table.leads_only_to(pool)) else { return true };
        pending.has_room_for_member(held, self.held_by(pool), pool.nodes().len(), attempt.class, limits)
    }

    /// How full the pending table is without the peer or the pool that holds most of it. Other traffic still has room,
    /// so its senders are not asked for less. Where the routes lead nowhere else, there is no other traffic.
    pub fn pressure(&self, pending: Held) -> f32 {
        let table = &self.snapshot.table;
        let without = |held: Held| {
            let requests = pending.requests.saturating_sub(held.requests);
            let bytes = pending.bytes.saturating_sub(held.bytes);
            Held { requests, bytes }.occupancy(&self.snapshot.limits)
        };
        let mut least = without(Held::default());
        for peer in self.peers.all().filter(|peer| !self.is_only_server(peer.id)) {
            least = least.min(without(peer.account.held));
        }
        for pool in table.pools.iter().filter(|pool| !table.leads_only_to(pool)) {
            least = least.min(without(self.held_by(pool)));
        }
        least
    }

    fn held_by(&self, pool: &Pool) -> Held {
        let mut held = Held::default();
        for peer in pool.nodes().iter().filter_map(|node| self.peers.get(*self.members.get(*node)?)) {
            held.add(peer.account.held);
        }
        held
    }

    fn is_only_server(&self, peer: PeerId) -> bool {
        self.snapshot.table.only_server().is_some_and(|node| self.is_peer_at(node as u32, peer))
    }
}

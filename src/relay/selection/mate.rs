//! What a request brings from a mate: the servers that have declined it there, as Route-Records.

use super::Selection;
use super::attempt::Attempt;
use super::peer::Peer;
use super::plan::{Plan, Target};

impl Selection {
    #[inline(never)]
    pub(super) fn is_from_mate(&self, attempt: &Attempt) -> bool {
        self.peers.get(attempt.source.profile.id).is_some_and(Peer::is_mate)
    }

    /// Counts the mate's attempts against the route's, so that the pair makes no more than one node would.
    #[inline(always)]
    pub fn take_up_from_mate(&self, plan: &Plan, attempt: &Attempt) {
        // One Route-Record is the client's.
        if attempt.request.route_records.len() > 1 {
            self.count_declined(plan, attempt);
        }
    }

    #[inline(never)]
    fn count_declined(&self, plan: &Plan, attempt: &Attempt) {
        let Target::Pool(pool, _) = plan.target else { return };
        if !self.is_from_mate(attempt) {
            return;
        }
        let table = &self.snapshot.table;
        let is_member = |name: &[u8]| table.node_named(name).is_some_and(|node| table.pools[pool].contains(node));
        let declined = attempt.request.route_records.iter().filter(|name| is_member(name)).count();
        if declined > 0 {
            attempt.tried.note_attempts_by_mate(declined as u8);
            attempt.tried.divert();
        }
    }
}

//! What a request takes to a mate and brings from one: the servers that have declined it, as Route-Records.

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::peer::Peer;
use super::plan::{Plan, Target};
use crate::traffic::doic::Features;
use crate::wire::codes::avp;
use crate::wire::{Avps, same_name};

impl Selection {
    /// Whether a mate has put its own OC-Supported-Features in the request, as the client had none.
    #[inline(never)]
    pub(super) fn is_from_reacting_mate(&self, attempt: &Attempt) -> bool {
        let features = || Avps::of(attempt.request.bytes).first(avp::OC_SUPPORTED_FEATURES).map(Features::read);
        self.is_from_mate(attempt) && features().is_some_and(|features| features.has_peer_algorithm())
    }

    /// A mate would only bring the request to the members that are out of rotation here, and hold it as long.
    pub(super) fn decline_for_sick_members(&self, target: Target, attempt: &Attempt) {
        let Target::Pool(pool, _) = target else { return };
        if attempt.takers != Takers::Any || attempt.allows_sick {
            return;
        }
        for peer in self.sick.iter().filter_map(|id| self.peers.get(*id)) {
            if peer.is_open() && !peer.is_mate() && self.is_in_pool(&self.snapshot.table, pool, peer.profile()) {
                attempt.tried.note_declined_by(&peer.profile().config.host);
            }
        }
    }

    fn is_from_mate(&self, attempt: &Attempt) -> bool {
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
        // The last is the mate's own record, of the client or of itself.
        let Some((_, earlier)) = attempt.request.route_records.split_last() else { return };
        let mut has_declined = false;
        let mut attempts = 0;
        for (position, name) in earlier.iter().enumerate().filter(|(_, name)| table.has_member(pool, name)) {
            has_declined = true;
            let is_listed_again = earlier[..position].iter().any(|before| same_name(before, name));
            attempts += u8::from(is_listed_again);
        }
        if has_declined {
            attempt.tried.note_attempts_by_mate(attempts);
            attempt.tried.divert();
        }
    }
}

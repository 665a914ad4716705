//! Keeps this worker's view of each peer's health in step with the other workers'.

use std::time::Duration;

use super::Selection;
use crate::peer::{LinkId, PeerId};
use crate::time::Time;
use crate::traffic::Standing;

/// How long a row of timeouts waits for a stalled core to confirm it, before it takes the peer out anyway.
const CONFIRMATION_TIME: Duration = Duration::from_millis(500);

impl Selection {
    /// The peer's latest timeout may have completed a row.
    pub(super) fn judge_row(&mut self, id: PeerId) {
        self.confirm_row(id);
        if self.has_full_row(id) && self.full_rows.iter().all(|(_, listed)| *listed != id) {
            self.full_rows.push_back((self.now + CONFIRMATION_TIME, id));
        }
    }

    fn confirm_row(&mut self, id: PeerId) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        if peer.account.health.confirm_row(self.worker, self.workers, self.now) {
            self.standing_changed(id);
        }
    }

    fn has_full_row(&self, id: PeerId) -> bool {
        self.peers.get(id).is_some_and(|peer| peer.account.health.has_full_row())
    }

    /// Takes out the peers whose row of timeouts has been neither confirmed nor ended in time.
    #[inline]
    pub fn run_timers(&mut self) {
        while let Some((_, id)) = self.full_rows.pop_front_if(|(due, _)| *due <= self.now) {
            if self.peers.get_mut(id).is_some_and(|peer| peer.account.health.conclude_row(self.now)) {
                self.standing_changed(id);
            }
        }
    }

    pub fn deadline(&self) -> Time {
        self.full_rows.front().map_or(Time::NEVER, |(due, _)| *due)
    }

    /// An answer from `link` matched no pending request.
    pub fn note_late_answer(&mut self, link: LinkId) {
        let is_on_link = |id: &PeerId| self.peers.get(*id).is_some_and(|peer| peer.has_link(link));
        let Some(id) = self.sick.iter().copied().find(is_on_link) else { return };
        if let Some(peer) = self.peers.get_mut(id)
            && peer.account.health.answered_late(self.now)
        {
            self.standing_changed(id);
        }
    }

    /// Takes what another worker has found of a peer.
    pub fn merge_standing(&mut self, id: PeerId, standing: Standing) {
        if self.peers.get_mut(id).is_some_and(|peer| peer.account.health.merge(standing, self.now)) {
            self.standing_changed(id);
        } else {
            self.update_lists(id);
            self.confirm_row(id);
        }
    }

    /// What the other cores have yet to hear.
    #[inline]
    pub fn poll_standing(&mut self) -> Option<(PeerId, Standing)> {
        while let Some(id) = self.changed_standings.pop() {
            if let Some(peer) = self.peers.get(id) {
                return Some((id, peer.account.health.standing()));
            }
        }
        None
    }

    #[cold]
    pub(super) fn standing_changed(&mut self, id: PeerId) {
        if !self.changed_standings.contains(&id) {
            self.changed_standings.push(id);
        }
        self.update_lists(id);
    }

    /// Brings `sick` and `full_rows` in line with the peer's standing.
    pub(super) fn update_lists(&mut self, id: PeerId) {
        if !self.has_full_row(id) {
            self.full_rows.retain(|(_, listed)| *listed != id);
        }
        self.sick.retain(|listed| *listed != id);
        if self.peers.get(id).is_some_and(|peer| peer.account.health.sickness().is_some()) {
            self.sick.push(id);
        }
    }
}

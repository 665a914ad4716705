//! Whether a request waits for a peer whose only link is being renewed.

use std::time::Duration;

use super::Selection;
use super::attempt::Attempt;
use super::peers::Peer;
use super::plan::Target;
use crate::config::Balance;
use crate::peer::PeerId;

impl Selection {
    /// It does if it belongs with this peer, or if no other could take it.
    #[cold]
    pub(super) fn waits_for_link(&self, chosen: PeerId, target: Target, attempt: &Attempt) -> bool {
        if !self.peers.get(chosen).is_some_and(Peer::awaits_link) {
            return false;
        }
        let is_hashed =
            matches!(target, Target::Pool(_, Balance::SessionHash) | Target::Discovered(Balance::SessionHash));
        let is_named = attempt.request.destination_host.is_some_and(|host| self.peers.known_as(host) == Some(chosen));
        if is_hashed || is_named {
            return true;
        }
        let tiers = self.tiers_of(target, attempt.request).unwrap_or_default();
        !tiers.into_iter().flatten().any(|peer| self.can_stand_in(peer, attempt))
    }

    fn can_stand_in(&self, id: PeerId, attempt: &Attempt) -> bool {
        let Some(peer) = self.peers.get(id) else { return false };
        let is_drained = peer.share(Duration::ZERO, self.now) == 0.0;
        self.suits(id, attempt) && !peer.awaits_link() && !is_drained
    }
}

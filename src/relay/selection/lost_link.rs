//! Holds back a request whose link was lost, until it is known whether its server's other links are lost too.

use std::time::Duration;

use super::Selection;
use super::attempt::Attempt;
use super::plan::Plan;
use crate::relay::decision::{NoHop, Queue, Room};
use crate::relay::refusal::Incident;

/// A process that dies closes all its links within this time, and a host that has restarted resets those that are used.
pub(super) const LINKS_FAIL_WITHIN: Duration = Duration::from_millis(50);

impl Selection {
    /// A request that belongs to one server takes another of its links. If that would be its last attempt or its third
    /// link, it waits first, so that an attempt is left for whatever stands in for a server that has gone.
    /// `is_directed` says that a binding or a redirect gave it the server.
    #[inline(never)]
    pub fn wait_before_another_link(&mut self, plan: &Plan, attempt: &Attempt, is_directed: bool) -> Result<(), NoHop> {
        let Attempt { request, tried, source, .. } = attempt;
        let Some(server) = tried.peer_whose_link_closed().and_then(|id| self.peers.get(id)) else { return Ok(()) };
        let is_named = request.destination_host.is_some_and(|host| server.profile().is_named(host));
        let belongs_there = is_named || is_directed || plan.target.keeps_sessions();
        let can_spare_an_attempt = !tried.is_at_last_attempt(plan.policy) && tried.attempts_at(server.id) == 1;
        if !belongs_there || can_spare_an_attempt || !server.links.serve(request.header.application) {
            return Ok(());
        }
        let waited = tried.waited(self.now);
        if waited >= LINKS_FAIL_WITHIN.min(source.longest_wait(plan.policy) / 2) {
            return Ok(());
        }
        // The DWRs that follow draw a reset from a host that no longer has those links.
        if waited.is_zero() && self.wanted.iter().all(|listed| listed.id != server.id) {
            self.wanted.push(server.shared_profile());
        }
        Err(NoHop::Waits(Room { queue: Queue::Peer(server.id), cause: Incident::NoPeer }))
    }
}

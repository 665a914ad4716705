//! The bounds on what a worker holds (docs/architecture.md, "Bounds").

use super::scenario::document::LONGEST_MESSAGE;
use crate::relay::Relay;

/// The highest limits that have been configured, since a reload frees nothing.
pub struct Bounds {
    pending: usize,
    pending_bytes: usize,
    unread_bytes: usize,
    store_queue: usize,
}

impl Bounds {
    pub fn new(store_queue: usize) -> Bounds {
        Bounds { pending: 0, pending_bytes: 0, unread_bytes: 0, store_queue }
    }

    /// A message that is begun is finished, so a bound in bytes can be passed by one.
    pub fn check(&mut self, relay: &mut Relay) {
        let limits = relay.limits();
        self.pending = self.pending.max(limits.pending);
        self.pending_bytes = self.pending_bytes.max(limits.pending_bytes);
        self.unread_bytes = self.unread_bytes.max(limits.unread_bytes);
        let census = relay.census();
        let is_within_bounds = census.pending <= self.pending + self.store_queue
            && census.pending_bytes <= self.pending_bytes + (self.store_queue + 1) * LONGEST_MESSAGE
            && census.waiting <= self.store_queue + self.pending + 1
            && census.store_operations <= 4 * self.store_queue + self.pending
            && census.longest_batch <= self.unread_bytes + LONGEST_MESSAGE
            && relay.longest_backlog() <= self.unread_bytes;
        assert!(is_within_bounds, "{census:?} or a backlog passes {limits:?}");
        let in_progress = census.pending + census.waiting;
        assert!(census.outstanding <= in_progress && census.owed <= in_progress, "{census:?} counts too many");
    }
}

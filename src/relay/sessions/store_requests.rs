//! A worker's operations on the store, which leave in one batch a turn.

use crate::store::{Batch, Operation};

/// The ticket of an operation that nobody waits for.
const UNAWAITED: u64 = u64::MAX;

#[derive(Default)]
pub struct StoreRequests {
    batch: Batch,
    spare: Vec<Batch>,
    /// Operations that have no reply yet.
    under_way: usize,
}

impl StoreRequests {
    /// `ticket` comes back with the reply.
    pub fn ask(&mut self, ticket: u64, operation: Operation) {
        self.under_way += 1;
        self.batch.push(ticket, operation);
    }

    pub fn tell(&mut self, operation: Operation) {
        self.ask(UNAWAITED, operation);
    }

    pub fn under_way(&self) -> usize {
        self.under_way
    }

    #[inline]
    pub fn take_batch(&mut self) -> Option<Batch> {
        if self.batch.is_empty() {
            return None;
        }
        let empty = self.spare.pop().unwrap_or_default();
        Some(std::mem::replace(&mut self.batch, empty))
    }

    pub fn replies_arrived(&mut self, batch: &Batch) {
        self.under_way -= batch.len();
    }

    pub fn recycle(&mut self, mut batch: Batch) {
        batch.clear();
        self.spare.push(batch);
    }
}

//! A worker's operations on the store, which leave in one batch a turn.

use crate::store::{Batch, Operation, Terms};

/// The ticket of an operation that nobody waits for.
const UNAWAITED: u64 = u64::MAX;
const MAX_SPARE_BATCHES: usize = 64;
/// Once the store is too far behind for questions, this many more operations may be queued before a write is lost.
const ROOM_FOR_WRITES: usize = 262_144;

#[derive(Default)]
pub struct StoreRequests {
    batch: Box<Batch>,
    #[expect(clippy::vec_box, reason = "they travel in their boxes")]
    spare: Vec<Box<Batch>>,
    /// Operations that have no reply yet.
    under_way: usize,
    room_for_questions: usize,
    /// Times that a request or an answer went without the store.
    misses: u64,
}

impl StoreRequests {
    /// `queue` is how many requests may wait for the store. Those that have given up leave their questions behind.
    pub fn set_queue(&mut self, queue: usize) {
        self.room_for_questions = 4 * queue;
    }

    #[inline]
    pub fn has_room_for_question(&self) -> bool {
        self.under_way < self.room_for_questions
    }

    /// `ticket` comes back with the reply.
    #[inline]
    pub fn ask(&mut self, ticket: u64, operation: Operation) {
        self.under_way += 1;
        self.batch.push(ticket, operation);
    }

    /// Queues an operation whose reply is not needed.
    #[inline]
    pub fn tell(&mut self, operation: Operation) {
        if self.under_way < self.room_for_questions + ROOM_FOR_WRITES {
            self.ask(UNAWAITED, operation);
        } else {
            self.count_miss();
        }
    }

    pub fn count_miss(&mut self) {
        self.misses += 1;
    }

    pub fn take_misses(&mut self) -> u64 {
        std::mem::take(&mut self.misses)
    }

    #[cfg(any(test, fuzzing))]
    pub fn under_way(&self) -> usize {
        self.under_way
    }

    /// If `deliver` hands the batch back, it goes on filling.
    #[inline]
    pub fn offer_batch(
        &mut self,
        terms: impl FnOnce() -> Terms,
        deliver: impl FnOnce(Box<Batch>) -> Option<Box<Batch>>,
    ) {
        if self.batch.is_empty() {
            return;
        }
        self.batch.seal(terms());
        let filled = std::mem::replace(&mut self.batch, self.spare.pop().unwrap_or_default());
        if let Some(returned) = deliver(filled) {
            self.spare.push(std::mem::replace(&mut self.batch, returned));
        }
    }

    pub fn replies_arrived(&mut self, batch: &Batch) {
        self.under_way -= batch.replies().len();
    }

    pub fn recycle(&mut self, mut batch: Box<Batch>) {
        if self.spare.len() < MAX_SPARE_BATCHES {
            batch.clear();
            self.spare.push(batch);
        }
    }
}

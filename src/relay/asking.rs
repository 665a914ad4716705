//! A worker's exchange with the store, and the requests and answers that wait for it.

use std::collections::VecDeque;

use super::pending::Transaction;
use super::{Relay, Report};
use crate::store::{Batch, Operation, Reply};
use crate::time::Time;

/// The ticket of an operation that nobody waits for.
const UNAWAITED: u64 = u64::MAX;

#[derive(Default)]
pub struct Asking {
    batch: Batch,
    spare: Vec<Batch>,
    /// Operations that have no reply yet.
    pub outstanding: usize,
    /// By ticket, from `first_ticket` on, each with its deadline.
    pub held: VecDeque<(Time, Option<Box<Transaction>>)>,
    first_ticket: u64,
    pub held_bytes: usize,
}

impl Asking {
    pub fn deadline(&self) -> Time {
        if self.batch.is_empty() { self.held.front().map_or(Time::NEVER, |(until, _)| *until) } else { Time::START }
    }

    fn release(&mut self, ticket: u64) -> Option<Box<Transaction>> {
        let transaction = self.held.get_mut(usize::try_from(ticket.checked_sub(self.first_ticket)?).ok()?)?.1.take()?;
        self.held_bytes -= transaction.held_bytes();
        Some(transaction)
    }
}

impl Relay {
    /// Queues an operation. If this returns true, its transaction must be given to `hold` next.
    pub(super) fn ask_store(&mut self, operation: Operation) -> bool {
        let (asking, snapshot) = (&self.asking, &self.snapshot);
        let has_room =
            asking.held.len() < snapshot.bindings.queue && asking.held_bytes <= snapshot.limits.pending_bytes / 4;
        has_room && self.queue_operation(asking.first_ticket + asking.held.len() as u64, operation)
    }

    pub(super) fn hold(&mut self, transaction: Box<Transaction>) {
        self.asking.held_bytes += transaction.held_bytes();
        self.asking.held.push_back((self.now + self.snapshot.bindings.timeout.0, Some(transaction)));
    }

    /// Queues an operation whose reply is not needed. It is lost if the store is far behind.
    pub(super) fn tell_store(&mut self, operation: Operation) {
        self.counts.store_misses += u64::from(!self.queue_operation(UNAWAITED, operation));
    }

    fn queue_operation(&mut self, ticket: u64, operation: Operation) -> bool {
        let has_room = self.asking.outstanding < 4 * self.snapshot.bindings.queue;
        if has_room {
            self.asking.outstanding += 1;
            self.asking.batch.push(ticket, operation);
        }
        has_room
    }

    pub(super) fn take_replies(&mut self, mut batch: Batch) {
        self.note_activity();
        self.asking.outstanding -= batch.len();
        for (ticket, reply) in batch.replies() {
            if let Some(transaction) = self.asking.release(ticket) {
                self.resume(transaction, reply);
            }
        }
        batch.clear();
        self.asking.spare.push(batch);
    }

    /// Ends the waits that are overdue, and sends this turn's operations.
    pub(super) fn flush_asking(&mut self) {
        while let Some((until, transaction)) = self.asking.held.front()
            && (transaction.is_none() || *until <= self.now)
        {
            let overdue = self.asking.release(self.asking.first_ticket);
            self.asking.held.pop_front();
            self.asking.first_ticket += 1;
            overdue.into_iter().for_each(|transaction| self.resume(transaction, Reply::Down));
        }
        if !self.asking.batch.is_empty() {
            let empty = self.asking.spare.pop().unwrap_or_default();
            self.reports.push_back(Report::Store(std::mem::replace(&mut self.asking.batch, empty)));
        }
    }
}

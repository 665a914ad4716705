//! Transactions that have ended, kept with their buffers so that a new request allocates nothing.

use std::time::Duration;

use super::transaction::Transaction;
use crate::time::Time;

const MAX_BYTES: usize = 32 << 20;
/// This many are kept however long they lie unused.
const ALWAYS_KEPT: usize = 1024;
const TRIM_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Spares {
    /// Boxed so that a transaction is recycled, not moved.
    #[expect(clippy::vec_box)]
    transactions: Vec<Box<Transaction>>,
    bytes: usize,
    /// How many have lain unused since the last trim.
    idle: usize,
    next_trim: Time,
}

impl Spares {
    #[inline(always)]
    pub fn take(&mut self) -> Option<Box<Transaction>> {
        let transaction = self.transactions.pop()?;
        self.idle = self.idle.min(self.transactions.len());
        self.bytes -= transaction.request.capacity();
        Some(transaction)
    }

    #[inline(always)]
    pub fn keep(&mut self, mut transaction: Box<Transaction>) {
        transaction.clear();
        let bytes = self.bytes + transaction.request.capacity();
        if bytes <= MAX_BYTES {
            self.bytes = bytes;
            self.transactions.push(transaction);
        }
    }

    /// Frees what a burst left behind.
    pub fn trim(&mut self, now: Time) {
        if now >= self.next_trim {
            self.next_trim = now + TRIM_INTERVAL;
            let surplus = self.transactions.drain(..self.idle.saturating_sub(ALWAYS_KEPT));
            self.bytes -= surplus.map(|transaction| transaction.request.capacity()).sum::<usize>();
            self.idle = self.transactions.len();
        }
    }
}

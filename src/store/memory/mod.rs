//! The embedded store. `control/store/redis/verbs` does the same in Redis.

mod hosts;
mod index;
mod restarts;
mod table;
mod verbs;

#[cfg(test)]
mod tests;

use std::ops::Range;

use self::restarts::Restarts;
use self::table::{Row, Table};
use super::journal::Change;
use super::{Batch, Key, Record, Reply, Restart};
use crate::time::Time;

/// Each call of `sweep` looks at this many records, which takes a few milliseconds at most.
const SWEEP: usize = 20_000;

/// Its times are since the Unix epoch, so that they hold across a restart.
#[derive(Default)]
pub struct Memory {
    table: Table,
    restarts: Restarts,
    last_written: Time,
    swept_to: usize,
}

impl Memory {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Replies to each operation. With `is_late`, their requests have stopped waiting, so questions are passed over.
    pub fn run(&mut self, batch: &mut Batch, is_late: bool, now: Time) {
        let capacity = batch.terms().capacity;
        // A first look at every key lets the cache misses overlap.
        let mut touched = 0;
        for subject in batch.subjects() {
            touched ^=
                subject.shared.iter().fold(self.table.touch(subject.own), |all, key| all ^ self.table.touch(*key));
        }
        std::hint::black_box(touched);
        let (operations, replies) = batch.open();
        for (ticket, operation) in operations {
            let is_passed_over = is_late && operation.verb.is_question();
            replies.push(ticket, if is_passed_over { Reply::Down } else { self.perform(&operation, capacity, now) });
        }
    }

    /// Frees some of what has expired or was lost in a gateway's restart. Neither is found in any case.
    pub fn sweep(&mut self, now: Time) {
        let range = self.swept_to..self.table.positions().min(self.swept_to + SWEEP);
        let is_round_over = range.end == self.table.positions();
        self.swept_to = if is_round_over { 0 } else { range.end };
        for at in range {
            match self.table.get(at) {
                Some(row) if row.expires <= now => self.table.remove_expired(at),
                Some(row) if self.restarts.has_ended(&row.record) => self.table.remove(at),
                _ => {}
            }
        }
        if is_round_over {
            self.restarts.end_round();
            self.table.free_unused_names();
        }
    }

    /// Whether a gateway's old records wait for `sweep`.
    pub fn needs_sweep(&self) -> bool {
        self.restarts.are_pending()
    }

    /// Drops a record without a trace.
    pub fn forget(&mut self, own: Key) {
        if let Some(at) = self.table.own(own) {
            self.table.remove(at);
        }
    }

    /// Makes a change that a journal holds.
    pub fn restore(&mut self, change: Change, now: Time) {
        match change {
            Change::Written { record, expires } if now < expires => {
                let Some((host, peer)) = self.table.host_ids(record.host, record.peer) else { return };
                let record = Record { host, peer, ..record.map_hosts(|_| host) };
                self.table.put(self.table.own(record.subject.own), Row { record, expires });
                self.last_written = self.last_written.max(record.written);
                self.restarts
                    .note(Restart { gateway: record.subject.gateway, state_id: record.subject.state_id }, false);
            }
            Change::Written { record, .. } => self.forget(record.subject.own),
            Change::Removed(own) => self.forget(own),
        }
    }

    /// From now on changes collect in `journal`.
    pub fn begin_journal(&mut self) {
        self.table.begin_journal();
    }

    pub fn journal(&mut self) -> Option<&mut Vec<u8>> {
        self.table.journal()
    }

    /// Adds the records at these positions to `out`, as changes. Returns whether there may be any after them.
    pub fn copy(&self, positions: Range<usize>, out: &mut Vec<u8>) -> bool {
        let has_more = positions.end < self.table.positions();
        for at in positions {
            self.table.copy_row(at, out);
        }
        has_more
    }
}

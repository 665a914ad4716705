//! A worker's records, until the recorder has read them. If that falls behind, the least telling are dropped first.

use std::collections::VecDeque;
use std::time::Duration;

use crate::records::{Batch, Record, Verdict};
use crate::time::Time;

/// How many batches may be in use, at the recorder or on their way, when each of these is added.
const BATCHES_FOR_SUCCESSES: usize = 96;
const BATCHES_FOR_FAILURES: usize = 120;
pub const MAX_RECORD_BATCHES: usize = 128;
/// A class of trouble is rare until this many of it have used the last batches.
const RARE: u8 = 32;
/// Empty batches are freed when none has been needed for this long.
const SPARE_TIME: Duration = Duration::from_secs(10);

/// Records for which there was no room.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unrecorded {
    pub for_history: u64,
    pub for_file: u64,
}

pub struct RecordQueue {
    filling: Option<Batch>,
    ready: VecDeque<Batch>,
    spares: Vec<Batch>,
    /// All that are not spare.
    in_use: usize,
    /// By the hash of the class.
    in_last_batches: [u8; 1024],
    was_used: bool,
    spares_expire: Time,
    unrecorded: Unrecorded,
}

impl Default for RecordQueue {
    fn default() -> RecordQueue {
        RecordQueue {
            filling: None,
            ready: VecDeque::with_capacity(MAX_RECORD_BATCHES),
            spares: Vec::with_capacity(MAX_RECORD_BATCHES),
            in_use: 0,
            in_last_batches: [0; _],
            was_used: false,
            spares_expire: Time::START,
            unrecorded: Unrecorded::default(),
        }
    }
}

impl RecordQueue {
    pub fn push(&mut self, record: &Record) {
        if !self.has_room_for(record) {
            self.unrecorded.for_history += u64::from(record.summary.verdict != Verdict::Success);
            self.unrecorded.for_file += u64::from(record.summary.is_for_file);
            return;
        }
        let batch = self.filling.get_or_insert_with(|| {
            self.in_use += 1;
            self.was_used = true;
            self.spares.pop().unwrap_or_else(Batch::new)
        });
        batch.push(record);
        if batch.is_full() {
            self.flush();
        }
    }

    fn has_room_for(&mut self, record: &Record) -> bool {
        let needed = self.in_use + usize::from(self.filling.is_none());
        if needed <= BATCHES_FOR_SUCCESSES {
            return true;
        }
        if record.summary.verdict == Verdict::Success || needed > MAX_RECORD_BATCHES {
            return false;
        }
        if needed <= BATCHES_FOR_FAILURES {
            return true;
        }
        let count = &mut self.in_last_batches[record.class() as usize % self.in_last_batches.len()];
        *count = count.saturating_add(1);
        *count <= RARE
    }

    /// Readies the batch that is being filled.
    pub fn flush(&mut self) {
        self.ready.extend(self.filling.take());
    }

    /// While the recorder is far behind, a batch that is nearly empty would only use up the room.
    pub fn flush_unless_behind(&mut self) {
        if self.in_use <= BATCHES_FOR_SUCCESSES / 2 {
            self.flush();
        }
    }

    pub fn free_unused_spares(&mut self, now: Time) {
        if std::mem::take(&mut self.was_used) {
            self.spares_expire = now + SPARE_TIME;
        } else if now >= self.spares_expire {
            self.spares.clear();
        }
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        self.in_use > 0
    }

    pub fn poll(&mut self) -> Option<Batch> {
        self.ready.pop_front()
    }

    /// The recorder has read a batch.
    pub fn recycle(&mut self, mut batch: Batch) {
        batch.clear();
        self.spares.push(batch);
        self.in_use -= 1;
        if self.in_use == BATCHES_FOR_FAILURES - 1 {
            self.in_last_batches.fill(0);
        }
    }

    pub fn take_unrecorded(&mut self) -> Unrecorded {
        std::mem::take(&mut self.unrecorded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::Summary;

    fn push(queue: &mut RecordQueue, verdict: Verdict, kind: &str, count: usize) -> u64 {
        let summary = Summary { verdict, kind, is_for_file: true, request: &[0; 8000], ..Summary::default() };
        for _ in 0..count {
            queue.push(&Record { summary, ..Record::default() });
        }
        queue.take_unrecorded().for_file
    }

    #[test]
    fn without_a_reader_successes_are_dropped_then_common_failures_and_rare_ones_last() {
        let mut queue = RecordQueue::default();
        assert_ne!(push(&mut queue, Verdict::Success, "", 5000), 0);
        assert_eq!(push(&mut queue, Verdict::Failure, "timeout", 500), 0);
        assert_ne!(push(&mut queue, Verdict::Failure, "timeout", 5000), 0);
        assert_eq!(push(&mut queue, Verdict::Failure, "no_route", 20), 0);
        for number in 0..100 {
            push(&mut queue, Verdict::Failure, &number.to_string(), 20);
        }
        queue.flush();
        let batches: Vec<Batch> = std::iter::from_fn(|| queue.poll()).collect();
        assert_eq!(batches.len(), MAX_RECORD_BATCHES);
        for batch in batches {
            queue.recycle(batch);
        }
        assert_eq!(push(&mut queue, Verdict::Success, "", 1000), 0);
    }
}

//! What a thread of the store tells the operator: in the log, and in figures that the control core reads at any time.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use tracing::{info, warn};

use crate::store::{Batch, Reply};

#[derive(Default)]
pub struct Gauges {
    router: String,
    is_up: AtomicBool,
    /// The last that was logged. Only the store's own thread takes this lock.
    problem: Mutex<Option<String>>,
    records: AtomicU64,
    file_bytes: AtomicU64,
    kept_writes: AtomicU64,
    lost_writes: AtomicU64,
    /// In the order of `StoreStatistics::OUTCOMES`.
    replies: [AtomicU64; 4],
}

#[derive(Default)]
pub struct StoreStatistics {
    pub is_up: bool,
    pub embedded_records: u64,
    pub file_bytes: u64,
    pub kept_writes: u64,
    pub lost_writes: u64,
    pub replies: [u64; 4],
}

impl Gauges {
    pub fn new(router: &str, is_up: bool) -> Gauges {
        Gauges { router: router.into(), is_up: is_up.into(), ..Gauges::default() }
    }

    pub fn router(&self) -> &str {
        &self.router
    }

    /// Why the store does not do all that it should, if it does not. Each change is logged.
    pub fn set_problem(&self, problem: Option<String>) {
        let was_up = self.is_up.swap(problem.is_none(), Relaxed);
        let Ok(mut logged) = self.problem.lock() else { return };
        match &problem {
            Some(cause) if *logged != problem => warn!(router = self.router, cause, "the store is down"),
            None if !was_up => info!(router = self.router, "the store is up"),
            _ => {}
        }
        *logged = problem;
    }

    pub fn set_records(&self, records: usize) {
        self.records.store(records as u64, Relaxed);
    }

    pub fn set_file_bytes(&self, bytes: u64) {
        self.file_bytes.store(bytes, Relaxed);
    }

    /// `lost` is the total so far.
    pub fn set_kept_writes(&self, kept: usize, lost: u64) {
        self.kept_writes.store(kept as u64, Relaxed);
        self.lost_writes.store(lost, Relaxed);
    }

    pub fn count_replies(&self, batch: &Batch) {
        let mut counts = [0; 4];
        for (_, reply) in batch.replies() {
            let outcome = match reply {
                Reply::Found(_) => 0,
                Reply::Nothing => 1,
                Reply::Full => 2,
                Reply::Down => 3,
            };
            counts[outcome] += 1;
        }
        for (total, count) in self.replies.iter().zip(counts).filter(|(_, count)| *count > 0) {
            total.fetch_add(count, Relaxed);
        }
    }
}

impl StoreStatistics {
    pub const OUTCOMES: [&str; 4] = ["found", "nothing", "full", "down"];

    pub(super) fn sum<'a>(threads: impl Iterator<Item = &'a Gauges>) -> StoreStatistics {
        let mut sum = StoreStatistics { is_up: true, ..StoreStatistics::default() };
        for gauges in threads {
            sum.is_up &= gauges.is_up.load(Relaxed);
            sum.embedded_records += gauges.records.load(Relaxed);
            sum.file_bytes += gauges.file_bytes.load(Relaxed);
            sum.kept_writes += gauges.kept_writes.load(Relaxed);
            sum.lost_writes += gauges.lost_writes.load(Relaxed);
            for (total, count) in sum.replies.iter_mut().zip(&gauges.replies) {
                *total += count.load(Relaxed);
            }
        }
        sum
    }
}

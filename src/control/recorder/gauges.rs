//! Figures of the recorder's threads, which the control core reads at any time.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Default)]
pub struct Gauges {
    history_entries: AtomicU64,
    history_bytes: AtomicU64,
    written: AtomicU64,
    dropped_as_slow: AtomicU64,
    dropped_by_error: AtomicU64,
    error: Mutex<Option<String>>,
}

#[derive(Default)]
pub struct RecorderStatistics {
    pub history_entries: u64,
    pub history_bytes: u64,
    /// Lines of `records`.
    pub written: u64,
    /// Too many were waiting to be written.
    pub dropped_as_slow: u64,
    pub dropped_by_error: u64,
    /// Why the latest of those was.
    pub error: Option<String>,
}

impl Gauges {
    pub fn set_history(&self, entries: usize, bytes: usize) {
        self.history_entries.store(entries as u64, Relaxed);
        self.history_bytes.store(bytes as u64, Relaxed);
    }

    pub fn count_slow(&self, lines: u64) {
        self.dropped_as_slow.fetch_add(lines, Relaxed);
    }

    pub fn count_write(&self, written: u64, lost: u64, error: Option<String>) {
        if error.is_some()
            && let Ok(mut latest) = self.error.lock()
        {
            *latest = error;
        }
        self.written.fetch_add(written, Relaxed);
        self.dropped_by_error.fetch_add(lost, Relaxed);
    }

    pub fn read(&self) -> RecorderStatistics {
        RecorderStatistics {
            history_entries: self.history_entries.load(Relaxed),
            history_bytes: self.history_bytes.load(Relaxed),
            written: self.written.load(Relaxed),
            dropped_as_slow: self.dropped_as_slow.load(Relaxed),
            dropped_by_error: self.dropped_by_error.load(Relaxed),
            error: self.error.lock().ok().and_then(|error| error.clone()),
        }
    }
}

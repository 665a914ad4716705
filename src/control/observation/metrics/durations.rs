//! A histogram of durations.

use std::time::Duration;

use hdrhistogram::Histogram;

const LONGEST_MICROS: u64 = 7 * 86_400_000_000;

pub struct Durations {
    pub micros: Histogram<u64>,
}

impl Default for Durations {
    fn default() -> Durations {
        Durations { micros: Histogram::new_with_max(LONGEST_MICROS, 2).expect("these bounds are valid") }
    }
}

impl Durations {
    pub fn record(&mut self, duration: Duration) {
        self.micros.saturating_record(duration.as_micros() as u64);
    }
}

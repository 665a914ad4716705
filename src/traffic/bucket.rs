//! The leaky bucket of RFC 8582 §8.3, counted in requests.

use std::time::Duration;

use super::class::Class;
use crate::time::Time;

/// How far ahead of its rate the least important class may run.
const BURST: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Bucket {
    level: f64,
    drained_at: Time,
}

/// How full a bucket may be for a request to pass. Each more important class may fill it further, so that it still
/// passes when the lesser cannot.
pub fn tolerance(rate: f64, class: Class) -> f64 {
    let burst = rate * BURST.as_secs_f64();
    burst + (Class::COUNT - class.index()) as f64 * (burst / 16.0).max(0.25)
}

impl Bucket {
    pub fn drain(&mut self, rate: f64, now: Time) {
        let elapsed = now - self.drained_at;
        self.drained_at = now;
        self.level = (self.level - rate * elapsed.as_secs_f64()).max(0.0);
    }

    pub fn has_room(&mut self, rate: f64, tolerance: f64, now: Time) -> bool {
        self.drain(rate, now);
        self.level <= tolerance
    }

    pub fn add_one(&mut self) {
        self.level += 1.0;
    }
}

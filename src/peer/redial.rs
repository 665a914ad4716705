//! Which address to dial next, and when.

use std::time::Duration;

use fastrand::Rng;

use crate::config::Timing;

/// Goes through a peer's addresses without pause, and backs off after each whole round.
#[derive(Debug, Default)]
pub struct Redial {
    address: usize,
    failed_rounds: i32,
}

impl Redial {
    pub fn address(&self) -> usize {
        self.address
    }

    /// The wait after a dial that did not lead to an open connection.
    pub fn after_failure(&mut self, addresses: usize, timing: &Timing, rng: &mut Rng) -> Duration {
        self.address += 1;
        if self.address < addresses { Duration::ZERO } else { self.next_round(timing, rng) }
    }

    /// The wait after an open connection ended.
    pub fn after_loss(&mut self, timing: &Timing, rng: &mut Rng) -> Duration {
        self.failed_rounds = 0;
        self.next_round(timing, rng)
    }

    fn next_round(&mut self, timing: &Timing, rng: &mut Rng) -> Duration {
        let grown = timing.reconnect.as_secs_f64() * timing.reconnect_backoff.powi(self.failed_rounds);
        self.address = 0;
        self.failed_rounds = self.failed_rounds.saturating_add(1);
        let longest = timing.reconnect_max.max(timing.reconnect).as_secs_f64();
        // Jitter only shortens, so that the maximum holds.
        Duration::from_secs_f64(grown.min(longest) * (1.0 - 0.2 * rng.f64()))
    }
}

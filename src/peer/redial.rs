//! Which address to dial next, and when.

use std::time::Duration;

use fastrand::Rng;

use crate::config::Timing;

/// Goes through a peer's addresses without pause, and backs off after each whole round.
#[derive(Debug)]
pub struct Redial {
    /// Where each round begins. It differs among a peer's connections, which spreads them over its addresses.
    first: usize,
    failed_in_round: usize,
    failed_rounds: i32,
}

impl Redial {
    pub fn new(connection: u8) -> Redial {
        Redial { first: connection.into(), failed_in_round: 0, failed_rounds: 0 }
    }

    /// Which of so many `addresses` is next.
    pub fn address(&self, addresses: usize) -> usize {
        (self.first + self.failed_in_round) % addresses.max(1)
    }

    /// The wait after a dial that did not lead to an open connection.
    pub fn after_failure(&mut self, addresses: usize, timing: &Timing, rng: &mut Rng) -> Duration {
        self.failed_in_round += 1;
        if self.failed_in_round < addresses { Duration::ZERO } else { self.next_round(timing, rng) }
    }

    /// The wait after an open connection ended.
    pub fn after_loss(&mut self, timing: &Timing, rng: &mut Rng) -> Duration {
        self.failed_rounds = 0;
        self.next_round(timing, rng)
    }

    fn next_round(&mut self, timing: &Timing, rng: &mut Rng) -> Duration {
        let grown = timing.reconnect.as_secs_f64() * timing.reconnect_backoff.powi(self.failed_rounds);
        self.failed_in_round = 0;
        self.failed_rounds = self.failed_rounds.saturating_add(1);
        let longest = timing.reconnect_max.max(timing.reconnect).as_secs_f64();
        // Jitter only shortens, so that the maximum holds.
        Duration::from_secs_f64(grown.min(longest) * (1.0 - 0.2 * rng.f64()))
    }
}

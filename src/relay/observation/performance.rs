//! How a peer's attempts have ended, or a pool's requests, and how long they took.

use super::latencies::Latencies;
use crate::records::AttemptOutcome;

#[derive(Clone, Copy, Debug, Default)]
pub struct Performance {
    /// By `AttemptOutcome`.
    outcomes: [u64; AttemptOutcome::ALL.len()],
    latencies: Latencies,
}

impl Performance {
    #[inline(always)]
    pub fn count(&mut self, outcome: AttemptOutcome, micros: Option<u32>) {
        self.outcomes[outcome as usize] += 1;
        if let Some(micros) = micros {
            self.latencies.record(micros);
        }
    }

    pub fn add(&mut self, other: &Performance) {
        for (total, count) in self.outcomes.iter_mut().zip(other.outcomes) {
            *total += count;
        }
        self.latencies.add(&other.latencies);
    }

    pub fn outcomes(&self) -> impl Iterator<Item = (AttemptOutcome, u64)> {
        AttemptOutcome::ALL.into_iter().zip(self.outcomes)
    }

    pub fn total(&self) -> u64 {
        self.outcomes.iter().sum()
    }

    pub fn failures(&self) -> u64 {
        self.outcomes().filter(|(outcome, _)| outcome.is_failure()).map(|(_, count)| count).sum()
    }

    pub fn latencies(&self) -> &Latencies {
        &self.latencies
    }
}

//! A token bucket of log lines.

use std::time::Instant;

const LINES_PER_SECOND: f64 = 20.0;

pub struct RateLimit {
    burst: f64,
    tokens: f64,
    refilled_at: Instant,
    omitted: u64,
}

/// The line is to be left out. It has been counted.
pub struct Exceeded;

impl RateLimit {
    pub fn new(burst: f64, now: Instant) -> RateLimit {
        RateLimit { burst, tokens: burst, refilled_at: now, omitted: 0 }
    }

    pub fn take_token(&mut self, now: Instant) -> Result<(), Exceeded> {
        let earned = (now - self.refilled_at).as_secs_f64() * LINES_PER_SECOND;
        self.tokens = self.burst.min(self.tokens + earned);
        self.refilled_at = now;
        if self.tokens < 1.0 {
            self.omitted += 1;
            return Err(Exceeded);
        }
        self.tokens -= 1.0;
        Ok(())
    }

    /// How many lines were left out since the last call.
    pub fn take_omitted(&mut self) -> u64 {
        std::mem::take(&mut self.omitted)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_burst_passes_and_then_the_steady_rate() {
        let start = Instant::now();
        let mut limit = RateLimit::new(50.0, start);
        for (seconds, omitted) in [(0, 50), (1, 80), (3600, 50)] {
            for _ in 0..100 {
                let _ = limit.take_token(start + Duration::from_secs(seconds));
            }
            assert_eq!(limit.take_omitted(), omitted, "after {seconds} s");
        }
    }
}

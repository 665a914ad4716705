//! How much of its weight a peer has while it starts slowly or drains (RFC 8583 §6.4).

use std::time::Duration;

use crate::time::Time;

/// What a slow start begins with.
const LEAST_SHARE: f32 = 0.01;

#[derive(Debug)]
pub struct Ramp {
    /// When the peer last came up or was enabled, and its share then.
    rising_since: Time,
    first_share: f32,
    drain: Option<Drain>,
}

#[derive(Clone, Copy, Debug)]
struct Drain {
    from: Time,
    until: Time,
}

impl Drain {
    fn remainder(self, now: Time) -> f32 {
        if now < self.until { (self.until - now).div_duration_f32(self.until - self.from) } else { 0.0 }
    }
}

impl Default for Ramp {
    fn default() -> Ramp {
        Ramp { rising_since: Time::START, first_share: 1.0, drain: None }
    }
}

impl Ramp {
    #[inline(always)]
    pub fn share(&self, slow_start: Duration, now: Time) -> f32 {
        if slow_start.is_zero() && self.drain.is_none() { 1.0 } else { self.changing_share(slow_start, now) }
    }

    /// It only ever falls during a drain, so that no session moves to the peer just to move away again.
    #[inline(never)]
    fn changing_share(&self, slow_start: Duration, now: Time) -> f32 {
        let risen_by = |time: Time| {
            if slow_start.is_zero() {
                return 1.0;
            }
            (time - self.rising_since).div_duration_f32(slow_start).clamp(self.first_share, 1.0)
        };
        match self.drain {
            None => risen_by(now),
            Some(drain) => risen_by(drain.from) * drain.remainder(now),
        }
    }

    pub fn is_drained(&self, now: Time) -> bool {
        self.drain.is_some_and(|drain| now >= drain.until)
    }

    pub fn start_slowly(&mut self, now: Time) {
        self.rising_since = now;
        self.first_share = LEAST_SHARE;
    }

    /// A second order can hasten a drain, but not give traffic back.
    pub fn drain(&mut self, over: Duration, now: Time) {
        let drain = self.drain.get_or_insert(Drain { from: now, until: Time::NEVER });
        drain.until = drain.until.min(now + over);
    }

    /// The peer keeps what the drain has left it.
    pub fn enable(&mut self, now: Time) {
        if let Some(drain) = self.drain.take() {
            self.rising_since = now;
            self.first_share = drain.remainder(now).clamp(LEAST_SHARE, 1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::relay::fixtures::at;

    const TEN_SECONDS: Duration = Duration::from_secs(10);

    fn percent(ramp: &Ramp, seconds: u64) -> f32 {
        (ramp.share(TEN_SECONDS, at(1000 * seconds)) * 100.0).round()
    }

    #[test]
    fn a_drain_stops_a_slow_start() {
        let mut ramp = Ramp::default();
        assert_eq!(percent(&ramp, 0), 100.0);
        ramp.start_slowly(at(0));
        assert_eq!(percent(&ramp, 0), 1.0);
        ramp.drain(TEN_SECONDS, at(2000));
        assert_eq!([2, 7, 12].map(|seconds| percent(&ramp, seconds)), [20.0, 10.0, 0.0]);
    }

    #[test]
    fn a_peer_that_is_enabled_keeps_what_it_has_left() {
        let mut ramp = Ramp::default();
        ramp.drain(TEN_SECONDS, at(0));
        ramp.enable(at(4000));
        assert_eq!([4, 9, 12, 14].map(|seconds| percent(&ramp, seconds)), [60.0, 60.0, 80.0, 100.0]);
    }
}

//! How busy one worker is, and how much it must shed to keep up.

use std::time::Duration;

use fastrand::Rng;

use super::class::{Class, Mix};
use crate::time::Time;

/// How long every turn must have been late before anything is shed. A stall is not an overload.
const OVERLOAD_DELAY: Duration = Duration::from_millis(500);
/// A table fuller than this is an overload. The least important requests are refused from about here.
const HIGH_OCCUPANCY: f32 = 0.75;
/// The steps, in percentage points for each report interval, and the most that is ever asked or shed.
const RISE: u8 = 5;
const FALL: u8 = 2;
const MAX_PERCENT: u8 = 90;

#[derive(Default)]
pub struct Utilisation {
    interval_began: Time,
    idle: Duration,
    turn_began: Time,
    /// The end of the last turn that was quick enough, or that followed a wait.
    last_on_time: Time,
    /// The percentage of requests that is shed because turns are late.
    shed: u8,
    /// The percentage that peers are asked to hold back, for that reason or for a table that is nearly full.
    reduction: u8,
    mix: Mix,
}

impl Utilisation {
    /// A message can wait as long as a turn takes, so that is the measure of the input queue.
    #[inline]
    pub fn begin_turn(&mut self, now: Time, idle: Duration, max_delay: Duration) {
        let elapsed = now - self.turn_began;
        self.turn_began = now;
        if elapsed <= idle + max_delay {
            self.last_on_time = now;
        }
        self.idle += idle;
    }

    #[inline(always)]
    pub fn sheds(&mut self, class: Class, rng: &mut Rng) -> bool {
        if self.shed == 0 {
            return false;
        }
        let chance = self.mix.chance_to_shed(class, f32::from(self.shed) / 100.0);
        self.mix.is_known() && rng.f32() < chance
    }

    pub fn is_overloaded(&self) -> bool {
        self.reduction > 0
    }

    /// Ends a report interval, given how full the pending table is. Returns the interval's length,
    /// the part of it that was spent working, and the reduction to ask of peers.
    pub fn sample(&mut self, now: Time, occupancy: f32) -> (Duration, f32, u8) {
        let interval = (now - self.interval_began).max(Duration::from_millis(1));
        let utilisation = 1.0 - self.idle.div_duration_f32(interval).min(1.0);
        self.interval_began = now;
        self.idle = Duration::ZERO;
        // One long turn is a stall too: lateness counts only from the interval after it.
        let is_late = now - self.last_on_time > OVERLOAD_DELAY + interval;
        self.shed = step(self.shed, is_late);
        self.reduction = step(self.reduction, is_late || occupancy >= HIGH_OCCUPANCY);
        (interval, utilisation, self.reduction)
    }
}

fn step(percent: u8, is_overloaded: bool) -> u8 {
    if is_overloaded { MAX_PERCENT.min(percent + RISE) } else { percent.saturating_sub(FALL) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs turns of the given work and idle milliseconds, with a sample after each.
    /// Returns the last sample's utilisation and reduction.
    fn run(utilisation: &mut Utilisation, now: &mut Time, turns: usize, work: u64, idle: u64) -> (f32, u8) {
        let mut last = (0.0, 0);
        for _ in 0..turns {
            *now = *now + Duration::from_millis(work + idle);
            utilisation.begin_turn(*now, Duration::from_millis(idle), Duration::from_millis(50));
            let (_, busy, reduction) = utilisation.sample(*now, 0.0);
            last = (busy, reduction);
        }
        last
    }

    #[test]
    fn an_urgent_request_is_spared_though_it_is_the_first_after_shedding_begins() {
        let urgent = Class::new(0, false);
        let flood = Class::new(10, true);
        for seed in 0..100 {
            let mut utilisation = Utilisation::default();
            let mut now = Time::START;
            let mut rng = Rng::with_seed(seed);
            run(&mut utilisation, &mut now, 10, 80, 0);
            assert!(!utilisation.sheds(urgent, &mut rng), "seed {seed}");
            assert!((0..500).any(|_| utilisation.sheds(flood, &mut rng)), "seed {seed}");
        }
    }

    #[test]
    fn only_lasting_lateness_is_an_overload() {
        let mut utilisation = Utilisation::default();
        let mut now = Time::START;
        assert_eq!(run(&mut utilisation, &mut now, 50, 25, 75), (0.25, 0));
        assert_eq!(run(&mut utilisation, &mut now, 50, 40, 0), (1.0, 0));
        assert_eq!(run(&mut utilisation, &mut now, 1, 3000, 0), (1.0, 0));
        assert_eq!(run(&mut utilisation, &mut now, 1, 10, 0), (1.0, 0));
        assert_eq!(run(&mut utilisation, &mut now, 50, 80, 0), (1.0, MAX_PERCENT));
        assert_eq!(run(&mut utilisation, &mut now, 50, 10, 10), (0.5, 0));
    }
}

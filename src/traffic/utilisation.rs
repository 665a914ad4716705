//! How hard one worker is pressed, and how much it must shed to keep up.

use std::time::Duration;

use fastrand::Rng;

use super::Class;
use super::class::Mix;
use crate::time::Time;

/// How long every turn must have been late before anything is shed. A stall is not an overload.
const PATIENCE: Duration = Duration::from_millis(500);
/// A table fuller than this is an overload. The least important requests are refused from about here.
const CROWDED: f32 = 0.75;
/// The steps, in percentage points for each pulse, and the most that is ever asked or shed.
const RISE: u8 = 5;
const FALL: u8 = 2;
const MOST: u8 = 90;

#[derive(Default)]
pub struct Utilisation {
    pulse_began: Time,
    idle: Duration,
    turn_began: Time,
    /// The end of the last turn that was quick enough, or that followed a wait.
    last_on_time: Time,
    /// The percentage of requests that is shed because turns are late.
    shed: u8,
    /// The percentage that peers are asked to hold back, for that reason or for a crowded table.
    asked: u8,
    mix: Mix,
}

impl Utilisation {
    /// A message can wait as long as a turn takes, so that is the measure of the input queue.
    #[inline]
    pub fn begin_turn(&mut self, now: Time, idle: Duration, max_delay: Duration) {
        if now - std::mem::replace(&mut self.turn_began, now) <= idle + max_delay {
            self.last_on_time = now;
        }
        self.idle += idle;
    }

    #[inline(always)]
    pub fn sheds(&mut self, class: Class, rng: &mut Rng) -> bool {
        self.shed > 0 && rng.f32() < self.mix.chance_to_shed(class, f32::from(self.shed) / 100.0)
    }

    pub fn is_pressed(&self) -> bool {
        self.asked > 0
    }

    /// Ends a pulse, given how full the pending table is. Returns the pulse's length,
    /// the part of it that was spent working, and the reduction to ask of peers.
    pub fn sample(&mut self, now: Time, occupancy: f32) -> (Duration, f32, u8) {
        let interval = (now - std::mem::replace(&mut self.pulse_began, now)).max(Duration::from_millis(1));
        let utilisation = 1.0 - std::mem::take(&mut self.idle).div_duration_f32(interval).min(1.0);
        let step = |level: u8, pressed: bool| if pressed { MOST.min(level + RISE) } else { level.saturating_sub(FALL) };
        // One long turn is a stall too: lateness counts only from the pulse after it.
        let is_late = now - self.last_on_time > PATIENCE + interval;
        (self.shed, self.asked) = (step(self.shed, is_late), step(self.asked, is_late || occupancy >= CROWDED));
        (interval, utilisation, self.asked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs turns of the given work and idle milliseconds, with a pulse after each. Returns the last pulse.
    fn run(strain: &mut Utilisation, now: &mut Time, turns: usize, work: u64, idle: u64) -> (f32, u8) {
        let turn = |_| {
            *now = *now + Duration::from_millis(work + idle);
            strain.begin_turn(*now, Duration::from_millis(idle), Duration::from_millis(50));
            strain.sample(*now, 0.0)
        };
        (0..turns).map(turn).last().map(|(_, utilisation, asked)| (utilisation, asked)).unwrap()
    }

    #[test]
    fn only_lasting_lateness_is_an_overload() {
        let (mut strain, mut now) = (Utilisation::default(), Time::START);
        assert_eq!(run(&mut strain, &mut now, 50, 25, 75), (0.25, 0));
        assert_eq!(run(&mut strain, &mut now, 50, 40, 0), (1.0, 0));
        assert_eq!(run(&mut strain, &mut now, 1, 3000, 0), (1.0, 0));
        assert_eq!(run(&mut strain, &mut now, 1, 10, 0), (1.0, 0));
        assert_eq!(run(&mut strain, &mut now, 50, 80, 0), (1.0, MOST));
        assert_eq!(run(&mut strain, &mut now, 50, 10, 10), (0.5, 0));
    }
}

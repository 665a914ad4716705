//! Turns a server's Load reports into a weight that does not oscillate.
//!
//! A server's report depends on the traffic that we send because of its last one. Near full load a
//! small change in traffic is a large change in spare capacity, so following reports at once would
//! swing traffic from server to server. Yet a real change should be followed at once. So the gain
//! starts at 1, falls whenever the error changes direction, and grows back while it does not.

use std::time::Duration;

use crate::time::Time;

const LEAST_GAIN: f32 = 1.0 / 256.0;
const GAIN_KEPT_ON_REVERSAL: f32 = 0.3;
const GAIN_DOUBLING: Duration = Duration::from_secs(6);
/// An error of more than four times the recent ones, plus this, is news rather than a swing.
const SURPRISE: f32 = 6500.0;
/// A smaller error, out of 65535, has no direction.
const NOISE: f32 = 300.0;
/// A swing that takes longer than this is not our doing.
const LONGEST_SWING: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Smoother {
    value: f32,
    reported: f32,
    heard: Time,
    gain: f32,
    /// The largest recent error. It fades as the gain grows.
    usual_error: f32,
    stepped: Time,
    /// Whether the last error was upward, and when it was.
    last_error: Option<(bool, Time)>,
}

impl Smoother {
    pub fn new(reported: u16, now: Time) -> Smoother {
        Smoother {
            value: reported.into(),
            reported: reported.into(),
            heard: now,
            gain: 1.0,
            usual_error: 0.0,
            stepped: now,
            last_error: None,
        }
    }

    pub fn hear(&mut self, reported: u16, now: Time) {
        (self.reported, self.heard) = (reported.into(), now);
    }

    pub fn age(&self, now: Time) -> Duration {
        now - self.heard
    }

    pub fn step(&mut self, now: Time) -> u16 {
        let elapsed = now - std::mem::replace(&mut self.stepped, now);
        let (growth, error) = (elapsed.div_duration_f32(GAIN_DOUBLING).exp2(), self.reported - self.value);
        self.gain = (self.gain * growth).min(1.0);
        if error.abs() > 4.0 * self.usual_error + SURPRISE {
            (self.gain, self.last_error) = (1.0, None);
        }
        self.usual_error = error.abs().max(self.usual_error / growth);
        if error.abs() > NOISE {
            let previous = self.last_error.replace((error > 0.0, now));
            if previous.is_some_and(|(upward, at)| upward != (error > 0.0) && now < at + LONGEST_SWING) {
                self.gain = (self.gain * GAIN_KEPT_ON_REVERSAL).max(LEAST_GAIN);
            }
        }
        self.value += self.gain * error;
        self.value.round() as u16
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(tick: usize) -> Time {
        Time::START + Duration::from_millis(50) * tick as u32
    }

    #[test]
    fn a_change_that_comes_out_of_calm_is_followed_at_once() {
        let mut smoother = Smoother::new(60_000, at(0));
        for (tick, reported) in [(10, 5000), (200, 50_000), (400, 0)] {
            smoother.hear(reported, at(tick));
            assert_eq!(smoother.step(at(tick)), reported);
        }
    }

    #[test]
    fn noise_is_averaged_yet_a_real_change_after_it_is_followed_at_once() {
        let mut smoother = Smoother::new(40_000, at(0));
        let mut step = |tick, reported| {
            smoother.hear(reported, at(tick));
            smoother.step(at(tick))
        };
        let averaged = (1..1000).map(|tick| step(tick, [38_000, 42_000][tick % 2])).last().unwrap();
        assert!(averaged.abs_diff(40_000) < 200);
        assert_eq!(step(1000, 0), 0);
    }

    /// Servers of capacity 1, 2 and 4 are offered 90% of their total, and report their spare part,
    /// measured over `window` ticks, two ticks late. Returns the smallest one's utilisation at each tick.
    fn utilisation_under_feedback(window: usize) -> Vec<f32> {
        let capacities = [1.0, 2.0, 4.0];
        let mut smoothers = capacities.map(|_| Smoother::new(u16::MAX, at(0)));
        let mut history = vec![[0.0; 3]; window + 2];
        for tick in 1..2400 {
            let measured = &history[history.len() - window - 2..history.len() - 2];
            let weights: [f32; 3] = std::array::from_fn(|server| {
                let busy = measured.iter().map(|used| used[server]).sum::<f32>() / window as f32;
                smoothers[server].hear(((1.0 - busy) * 65_535.0) as u16, at(tick));
                f32::from(smoothers[server].step(at(tick))).max(100.0)
            });
            history.push(std::array::from_fn(|server| {
                6.3 * weights[server] / weights.iter().sum::<f32>() / capacities[server]
            }));
        }
        history.iter().map(|used| used[0]).collect()
    }

    #[test]
    fn feedback_settles_whether_servers_measure_quickly_or_slowly() {
        for (window, settled_by) in [(1, 200), (4, 200), (20, 600)] {
            let settled = &utilisation_under_feedback(window)[settled_by..];
            let (least, most) =
                settled.iter().fold((9.0f32, 0.0f32), |(least, most), used| (least.min(*used), most.max(*used)));
            assert!(least > 0.9 && most < 1.03, "window {window}: {least} to {most}");
        }
    }
}

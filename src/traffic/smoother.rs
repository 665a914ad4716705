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
/// An error of more than four times the recent ones, plus this, is a real change rather than an oscillation.
const STEP_CHANGE: f32 = 6500.0;
/// A smaller error, out of 65535, has no direction.
const NOISE: f32 = 300.0;
/// A reversal that takes longer than this is not caused by our own traffic.
const LONGEST_OSCILLATION: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Smoother {
    value: f32,
    reported: f32,
    reported_at: Time,
    gain: f32,
    /// The largest recent error. It fades as the gain grows.
    usual_error: f32,
    stepped_at: Time,
    /// Whether the last error was upward, and when it was.
    last_error: Option<(bool, Time)>,
}

impl Smoother {
    pub fn new(reported: u16, now: Time) -> Smoother {
        Smoother {
            value: reported.into(),
            reported: reported.into(),
            reported_at: now,
            gain: 1.0,
            usual_error: 0.0,
            stepped_at: now,
            last_error: None,
        }
    }

    pub fn note_report(&mut self, reported: u16, now: Time) {
        self.reported = reported.into();
        self.reported_at = now;
    }

    pub fn age(&self, now: Time) -> Duration {
        now - self.reported_at
    }

    pub fn step(&mut self, now: Time) -> u16 {
        let elapsed = now - self.stepped_at;
        self.stepped_at = now;
        let growth = elapsed.div_duration_f32(GAIN_DOUBLING).exp2();
        let error = self.reported - self.value;
        self.gain = (self.gain * growth).min(1.0);
        if error.abs() > 4.0 * self.usual_error + STEP_CHANGE {
            self.gain = 1.0;
            self.last_error = None;
        }
        self.usual_error = error.abs().max(self.usual_error / growth);
        if error.abs() > NOISE {
            let is_upward = error > 0.0;
            let is_reversal = self
                .last_error
                .is_some_and(|(was_upward, at)| was_upward != is_upward && now < at + LONGEST_OSCILLATION);
            self.last_error = Some((is_upward, now));
            if is_reversal {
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
    fn a_change_after_steady_reports_is_followed_at_once() {
        let mut smoother = Smoother::new(60_000, at(0));
        for (tick, reported) in [(10, 5000), (200, 50_000), (400, 0)] {
            smoother.note_report(reported, at(tick));
            assert_eq!(smoother.step(at(tick)), reported);
        }
    }

    #[test]
    fn noise_is_averaged_yet_a_real_change_after_it_is_followed_at_once() {
        let mut smoother = Smoother::new(40_000, at(0));
        let mut step = |tick, reported| {
            smoother.note_report(reported, at(tick));
            smoother.step(at(tick))
        };
        let mut averaged = 0;
        for tick in 1..1000 {
            averaged = step(tick, [38_000, 42_000][tick % 2]);
        }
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
                smoothers[server].note_report(((1.0 - busy) * 65_535.0) as u16, at(tick));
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
            let least = settled.iter().copied().fold(f32::MAX, f32::min);
            let most = settled.iter().copied().fold(0.0, f32::max);
            assert!(least > 0.9 && most < 1.03, "window {window}: {least} to {most}");
        }
    }
}

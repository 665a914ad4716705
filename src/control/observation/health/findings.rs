//! When a minute's figures count as failing or slow, and how that is put.

use std::time::Duration;

use serde::Serialize;

use super::window::Period;

/// Fewer failures, or fewer delays, than this show nothing.
const MIN_EVIDENCE: u64 = 3;
/// A member is slow when it takes this many times as long as is usual in its pool, and at least `MIN_SLOW`.
const TIMES_USUAL: u32 = 5;
const MIN_SLOW: Duration = Duration::from_millis(20);
/// A condition ends only below this part of its threshold, so that it does not come and go around that.
const RECOVERY: f64 = 0.75;

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Failing,
    OutOfRotation,
    Slow,
    Down,
}

pub struct Finding {
    pub condition: Condition,
    pub problem: String,
}

pub struct Thresholds {
    pub failure_percent: u8,
    pub latency: Duration,
    /// The median of the mean latencies in its pool.
    pub usual: Option<Duration>,
}

impl Finding {
    pub fn new(condition: Condition, problem: impl Into<String>) -> Finding {
        Finding { condition, problem: problem.into() }
    }
}

pub fn mean_latency(period: &Period) -> Option<Duration> {
    let latencies = period.latencies();
    latencies.mean_micros().filter(|_| latencies.count() >= MIN_EVIDENCE).map(Duration::from_micros)
}

/// `requests` says whose they are, as in `requests to it`. `before` is the condition so far.
pub fn judge(period: &Period, requests: &str, thresholds: &Thresholds, before: Option<Condition>) -> Option<Finding> {
    let part = |condition| if before == Some(condition) { RECOVERY } else { 1.0 };
    let percent = period.failure_share()? * 100.0;
    if period.failures() >= MIN_EVIDENCE && percent >= f64::from(thresholds.failure_percent) * part(Condition::Failing)
    {
        let mut problem = format!("{percent:.0}% of the {} {requests} in the last minute failed", period.requests());
        if let Some(commonest) = period.commonest_failure() {
            problem += &format!(", mostly with {commonest}");
        }
        return Some(Finding::new(Condition::Failing, problem));
    }
    let mean = mean_latency(period)?;
    let exceeds = |threshold: Duration| mean >= threshold.mul_f64(part(Condition::Slow));
    let problem = format!("{requests} take {} ms on average", mean.as_millis());
    match thresholds.usual {
        Some(usual) if exceeds(MIN_SLOW.max(usual * TIMES_USUAL)) => {
            let problem = format!("{problem}, where {:.1} ms is usual in its pool", usual.as_secs_f64() * 1000.0);
            Some(Finding::new(Condition::Slow, problem))
        }
        _ => exceeds(thresholds.latency).then(|| Finding::new(Condition::Slow, problem)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::AttemptOutcome;
    use crate::relay::Performance;

    fn condition(
        successes: u32,
        failures: u32,
        ms: u32,
        usual_ms: u64,
        before: Option<Condition>,
    ) -> Option<Condition> {
        let mut performance = Performance::default();
        for number in 0..successes + failures {
            let outcome = if number < failures { AttemptOutcome::Failure } else { AttemptOutcome::Success };
            performance.count(outcome, Some(ms * 1000));
        }
        let mut period = Period::default();
        period.add_performance(&performance);
        let usual = Some(Duration::from_millis(usual_ms));
        let thresholds = Thresholds { failure_percent: 20, latency: Duration::from_millis(250), usual };
        judge(&period, "requests", &thresholds, before).map(|finding| finding.condition)
    }

    #[test]
    fn failing_takes_a_share_and_some_evidence_and_ends_below_the_threshold() {
        assert_eq!(condition(0, 2, 1, 1, None), None);
        assert_eq!(condition(80, 20, 1, 1, None), Some(Condition::Failing));
        assert_eq!(condition(83, 17, 1, 1, None), None);
        assert_eq!(condition(83, 17, 1, 1, Some(Condition::Failing)), Some(Condition::Failing));
        assert_eq!(condition(90, 10, 1, 1, Some(Condition::Failing)), None);
    }

    #[test]
    fn slow_is_over_the_threshold_or_far_behind_the_pool() {
        assert_eq!(condition(10, 0, 300, 300, None), Some(Condition::Slow));
        assert_eq!(condition(10, 0, 100, 50, None), None);
        assert_eq!(condition(10, 0, 100, 2, None), Some(Condition::Slow));
        assert_eq!(condition(10, 0, 15, 1, None), None);
        assert_eq!(condition(2, 0, 300, 1, None), None);
    }
}

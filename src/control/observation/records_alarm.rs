//! Raises the alarm while records are being dropped.

use std::time::Duration;

use tracing::{info, warn};

use crate::control::recorder::RecorderStatistics;
use crate::time::Time;

/// The alarm lasts this long after the latest drop, and is logged no more often.
const INTERVAL: Duration = Duration::from_secs(10);
/// The values of the label `cause`, each in words.
pub const CAUSES: [(&str, &str); 3] = [
    ("busy", "the recorder has too little CPU to keep up"),
    ("slow", "the disk or the reader is too slow"),
    ("error", "a write failed"),
];

#[derive(Default)]
pub struct RecordsAlarm {
    dropped: [u64; CAUSES.len()],
    unlogged: u64,
    /// While the alarm lasts.
    problem: Option<String>,
    ends: Time,
    next_line: Time,
}

impl RecordsAlarm {
    /// `unrecorded` is how many the workers have dropped so far.
    pub fn review(&mut self, router: &str, statistics: &RecorderStatistics, unrecorded: u64, now: Time) {
        let dropped = [unrecorded, statistics.dropped_as_slow, statistics.dropped_by_error];
        let mut problem = None;
        for ((total, before), (_, words)) in dropped.iter().zip(self.dropped).zip(CAUSES) {
            if *total > before {
                self.unlogged += total - before;
                problem = Some(words.to_owned());
            }
        }
        let [.., dropped_by_error] = self.dropped;
        if statistics.dropped_by_error > dropped_by_error {
            problem = statistics.error.clone().or(problem);
        }
        self.dropped = dropped;
        if let Some(problem) = problem {
            let is_new = self.problem.replace(problem).is_none();
            self.ends = now + INTERVAL;
            if is_new || now >= self.next_line {
                self.log(router, now);
            }
        } else if self.problem.is_some() && now >= self.ends {
            self.log_rest(router, now);
            self.problem = None;
            info!(router, "records are no longer being dropped");
        }
    }

    /// Logs the drops that have had no line yet.
    pub fn log_rest(&mut self, router: &str, now: Time) {
        if self.unlogged > 0 {
            self.log(router, now);
        }
    }

    pub fn problem(&self) -> Option<&str> {
        self.problem.as_deref()
    }

    /// By `CAUSES`.
    pub fn dropped(&self) -> [u64; CAUSES.len()] {
        self.dropped
    }

    fn log(&mut self, router: &str, now: Time) {
        warn!(router, count = std::mem::take(&mut self.unlogged), cause = self.problem, "records are being dropped");
        self.next_line = now + INTERVAL;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_alarm_names_the_error_and_ends_ten_seconds_after_the_last_drop() {
        let mut alarm = RecordsAlarm::default();
        let error = Some("the disk is full".into());
        let statistics = RecorderStatistics { dropped_by_error: 1, error, ..RecorderStatistics::default() };
        for (seconds, problem) in [(1, Some("the disk is full")), (10, Some("the disk is full")), (11, None)] {
            alarm.review("dra", &statistics, 0, Time::START + Duration::from_secs(seconds));
            assert_eq!(alarm.problem(), problem, "after {seconds} s");
        }
    }
}

//! The last minute of one peer, pool or partner.

use std::collections::VecDeque;
use std::time::Duration;

use serde_json::{Value, json};

use crate::dictionary::ResultCode;
use crate::records::AttemptOutcome;
use crate::relay::{Latencies, Performance, Tally};
use crate::time::Time;
use crate::wire::Outcome;

/// The minute moves on in steps of one slice.
const SLICE: Duration = Duration::from_secs(5);
const SLICES: u32 = 12;
/// Results beyond this many in one period are not shown by code.
const MAX_RESULTS: usize = 32;

#[derive(Default)]
pub struct Window {
    /// Each with its start. One without traffic is left out.
    slices: VecDeque<(Time, Period)>,
}

#[derive(Default)]
pub struct Period {
    requests: u64,
    failures: u64,
    latencies: Latencies,
    results: Tally<Ended>,
}

#[derive(Clone, Copy, PartialEq)]
enum Ended {
    Answered(Outcome),
    /// With a label for why.
    Unanswered(&'static str),
}

impl Window {
    pub fn current(&mut self, now: Time) -> &mut Period {
        if self.slices.back().is_none_or(|(start, _)| now >= *start + SLICE) {
            // Most of thousands of clients have few slices.
            self.slices.reserve_exact(1);
            self.slices.push_back((now, Period::default()));
        }
        let latest = self.slices.len() - 1;
        &mut self.slices[latest].1
    }

    /// Returns false if nothing is left.
    pub fn expire(&mut self, now: Time) -> bool {
        self.slices.retain(|(start, _)| now < *start + SLICE * SLICES);
        !self.slices.is_empty()
    }

    pub fn sum(&self) -> Period {
        let mut sum = Period::default();
        for (_, slice) in &self.slices {
            sum.requests += slice.requests;
            sum.failures += slice.failures;
            sum.latencies.add(&slice.latencies);
            for (ended, count) in slice.results.iter() {
                sum.add_result(*ended, count);
            }
        }
        sum
    }
}

impl Period {
    /// Requests whose results alone tell how they went. `None` stands for no answer.
    pub fn add_requests(&mut self, outcome: Option<Outcome>, count: u64) {
        let ended = outcome.map_or(Ended::Unanswered("none"), Ended::Answered);
        self.requests += count;
        self.failures += if ended.is_failure() { count } else { 0 };
        self.add_result(ended, count);
    }

    pub fn add_latencies(&mut self, latencies: &Latencies) {
        self.latencies.add(latencies);
    }

    pub fn add_performance(&mut self, performance: &Performance) {
        self.requests += performance.total();
        self.failures += performance.failures();
        self.latencies.add(performance.latencies());
        for (outcome, count) in performance.outcomes().filter(|(_, count)| *count > 0) {
            if matches!(outcome, AttemptOutcome::Timeout | AttemptOutcome::LinkLost | AttemptOutcome::BadAnswer) {
                self.add_result(Ended::Unanswered(outcome.label()), count);
            }
        }
    }

    /// The codes of answers that `add_performance` counts.
    pub fn add_answers(&mut self, outcome: Outcome, count: u64) {
        self.add_result(Ended::Answered(outcome), count);
    }

    pub fn requests(&self) -> u64 {
        self.requests
    }

    pub fn failures(&self) -> u64 {
        self.failures
    }

    pub fn failure_share(&self) -> Option<f64> {
        (self.requests > 0).then(|| self.failures as f64 / self.requests as f64)
    }

    pub fn latencies(&self) -> &Latencies {
        &self.latencies
    }

    /// Such as `5012 UNABLE_TO_COMPLY`, or `timeout`.
    pub fn commonest_failure(&self) -> Option<String> {
        let failures = self.results.iter().filter(|(ended, _)| ended.is_failure());
        let (ended, _) = failures.max_by_key(|(_, count)| *count)?;
        Some(match ended.name() {
            Some(name) => format!("{} {name}", ended.label()),
            None => ended.label(),
        })
    }

    pub fn to_json(&self) -> Value {
        let milliseconds = |micros: u64| micros as f64 / 1000.0;
        let mut results: Vec<_> = self.results.iter().collect();
        results.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let result = |(ended, count): (&Ended, u64)| json!({"result": ended.label(), "name": ended.name(), "failure": ended.is_failure(), "count": count});
        json!({
            "requests": self.requests,
            "failures": self.failures,
            "failure_share": self.failure_share(),
            "mean_ms": self.latencies.mean_micros().map(milliseconds),
            "p99_ms": self.latencies.p99_micros().map(milliseconds),
            "results": Value::from_iter(results.into_iter().map(result)),
        })
    }

    fn add_result(&mut self, ended: Ended, count: u64) {
        if self.results.has_room_for(&ended, MAX_RESULTS) {
            self.results.add(&ended, count);
        }
    }
}

impl Ended {
    fn is_failure(self) -> bool {
        match self {
            Ended::Answered(outcome) => outcome.is_failure() && !outcome.is_redirect(),
            Ended::Unanswered(_) => true,
        }
    }

    fn label(self) -> String {
        match self {
            Ended::Answered(outcome) => outcome.to_string(),
            Ended::Unanswered(why) => why.into(),
        }
    }

    fn name(self) -> Option<&'static str> {
        let Ended::Answered(outcome) = self else { return None };
        ResultCode::of_outcome(outcome)?.name()
    }
}

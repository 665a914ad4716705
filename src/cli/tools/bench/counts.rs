//! What a run has counted, and the report of it.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde_json::json;

use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::dictionary::{ResultCode, error_message};
use crate::wire::{Answer, Outcome};

const PERCENTILES: [(&str, f64); 5] = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

/// Of one thread, or of all.
pub struct Counts {
    pub sent: u64,
    /// By `Outcome`.
    results: BTreeMap<u16, Tally>,
    /// Answers that are malformed, repeated, late, or not those of their request.
    pub bad: u64,
    pub lost: u64,
    pub nanos: Histogram<u64>,
    pub elapsed: Duration,
    /// Why a connection ended, if one did.
    pub problem: Option<String>,
}

/// The answers with one result.
#[derive(Default)]
struct Tally {
    count: u64,
    name: Option<&'static str>,
    /// The first that came with it.
    error_message: Option<String>,
}

impl Tally {
    fn describe(&self, outcome: Outcome) -> String {
        let mut text = format!("{} x {outcome}", self.count);
        if let Some(name) = self.name {
            text += &format!(" {name}");
        }
        if let Some(message) = &self.error_message {
            text += &format!(" {message:?}");
        }
        text
    }
}

impl Counts {
    pub fn new() -> Counts {
        let nanos = Histogram::new(3).expect("three digits are allowed");
        Counts { sent: 0, results: BTreeMap::new(), bad: 0, lost: 0, nanos, elapsed: Duration::ZERO, problem: None }
    }

    #[inline]
    pub fn count_answer(&mut self, answer: &Answer) {
        let outcome = answer.outcome();
        let tally = self.results.entry(outcome.0).or_default();
        if tally.count == 0 {
            tally.name = ResultCode::of_answer(answer.bytes).and_then(ResultCode::name);
        }
        if tally.error_message.is_none() && (tally.count == 0 || outcome.is_failure()) {
            tally.error_message = error_message(answer.bytes);
        }
        tally.count += 1;
    }

    pub fn answered(&self) -> u64 {
        self.results.values().map(|tally| tally.count).sum()
    }

    pub fn add(&mut self, other: Counts) {
        self.sent += other.sent;
        for (outcome, theirs) in other.results {
            let tally = self.results.entry(outcome).or_default();
            tally.count += theirs.count;
            tally.name = tally.name.or(theirs.name);
            if tally.error_message.is_none() {
                tally.error_message = theirs.error_message;
            }
        }
        self.bad += other.bad;
        self.lost += other.lost;
        self.nanos += other.nanos;
        self.elapsed = self.elapsed.max(other.elapsed);
        if self.problem.is_none() {
            self.problem = other.problem;
        }
    }

    /// Prints the counts, and fails unless every request got a successful answer.
    pub fn report(&self, as_json: bool) -> Result<(), Failure> {
        let Counts { sent, bad, lost, .. } = *self;
        let answered = self.answered();
        let failed = self.failed();
        let seconds = self.elapsed.as_secs_f64();
        let per_second = (answered as f64 / seconds.max(1e-9)).round();
        let latency = PERCENTILES.map(|(name, quantile)| (name, self.micros_at(quantile)));
        if as_json {
            print(json!({
                "sent": sent, "answered": answered, "failed": failed, "bad": bad, "lost": lost, "seconds": seconds,
                "answers_per_second": per_second, "results": self.by_result(|tally| Some(tally.count)),
                "result_names": self.by_result(|tally| tally.name),
                "error_messages": self.by_result(|tally| tally.error_message.clone()),
                "latency_us": BTreeMap::from(latency),
            }))?;
        } else {
            let results: Vec<String> =
                self.results.iter().map(|(outcome, tally)| tally.describe(Outcome(*outcome))).collect();
            let latency = latency.map(|(name, micros)| format!("{name} {micros} µs"));
            print(format_args!("{answered} answers to {sent} requests in {seconds:.2} s: {per_second} a second"))?;
            print(format_args!("results:  {}", results.join(", ")))?;
            print(format_args!("latency:  {}", latency.join(", ")))?;
            print(format_args!("bad:      {bad}\nlost:     {lost}"))?;
        }
        if failed + bad + lost > 0 || self.problem.is_some() {
            return Err(Failure::Failed(self.problem.clone().unwrap_or_default()));
        }
        Ok(())
    }

    fn by_result<T>(&self, part: impl Fn(&Tally) -> Option<T>) -> BTreeMap<String, T> {
        self.results.iter().filter_map(|(outcome, tally)| Some((Outcome(*outcome).to_string(), part(tally)?))).collect()
    }

    fn failed(&self) -> u64 {
        let is_success = |outcome: u16| Outcome(outcome).is_success();
        self.results.iter().filter(|(outcome, _)| !is_success(**outcome)).map(|(_, tally)| tally.count).sum()
    }

    /// Rounded down to a tenth.
    fn micros_at(&self, quantile: f64) -> f64 {
        (self.nanos.value_at_quantile(quantile) / 100) as f64 / 10.0
    }
}

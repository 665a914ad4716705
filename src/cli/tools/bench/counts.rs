//! What a run has counted, and the report of it.

use std::collections::BTreeMap;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde_json::json;

use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::wire::Outcome;

const PERCENTILES: [(&str, f64); 5] = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

/// Of one thread, or of all.
pub struct Counts {
    pub sent: u64,
    pub results: BTreeMap<u16, u64>,
    /// Answers that are malformed, repeated, late, or not those of their request.
    pub bad: u64,
    pub lost: u64,
    pub nanos: Histogram<u64>,
    pub elapsed: Duration,
    /// Why a connection ended, if one did.
    pub problem: Option<String>,
}

impl Counts {
    pub fn new() -> Counts {
        let nanos = Histogram::new(3).expect("three digits are allowed");
        Counts { sent: 0, results: BTreeMap::new(), bad: 0, lost: 0, nanos, elapsed: Duration::ZERO, problem: None }
    }

    pub fn add(&mut self, other: Counts) {
        self.sent += other.sent;
        for (outcome, count) in other.results {
            *self.results.entry(outcome).or_default() += count;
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
        let answered: u64 = self.results.values().sum();
        let failed = self.failed();
        let seconds = self.elapsed.as_secs_f64();
        let per_second = (answered as f64 / seconds.max(1e-9)).round();
        let results: BTreeMap<String, u64> =
            self.results.iter().map(|(outcome, count)| (Outcome(*outcome).to_string(), *count)).collect();
        let latency = PERCENTILES.map(|(name, quantile)| (name, self.micros_at(quantile)));
        if as_json {
            print(json!({
                "sent": sent, "answered": answered, "failed": failed, "bad": bad, "lost": lost, "seconds": seconds,
                "answers_per_second": per_second, "results": results, "latency_us": BTreeMap::from(latency),
            }))?;
        } else {
            let results: Vec<String> = results.iter().map(|(result, count)| format!("{count} x {result}")).collect();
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

    fn failed(&self) -> u64 {
        let is_success = |outcome: u16| Outcome(outcome).is_success();
        self.results.iter().filter(|(outcome, _)| !is_success(**outcome)).map(|(_, count)| count).sum()
    }

    /// Rounded down to a tenth.
    fn micros_at(&self, quantile: f64) -> f64 {
        (self.nanos.value_at_quantile(quantile) / 100) as f64 / 10.0
    }
}

//! The last two minutes, a second at a time, for the status page.

use std::collections::VecDeque;

use hashbrown::HashMap;
use hdrhistogram::Histogram;
use serde::Serialize;

use super::durations::Durations;
use crate::peer::PeerId;
use crate::relay::{Flow, MessageCounts};
use crate::time::Time;

const MAX_SAMPLES: usize = 120;

/// Rates are per second.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Sample {
    requests: f64,
    /// Answers to clients that tell of a failure, whoever gave them.
    failures: f64,
    p50_ms: Option<f64>,
    p99_ms: Option<f64>,
}

/// A count or a rate of one peer's requests.
#[derive(Clone, Copy, Default)]
pub struct Requests<T> {
    pub received: T,
    pub sent: T,
}

#[derive(Default)]
pub struct TimeSeries {
    samples: VecDeque<Sample>,
    /// For each peer that had any requests in the last sample.
    rates: HashMap<PeerId, Requests<f64>>,
    sampled_at: Time,
    // The rest is what has been counted since then.
    requests: HashMap<PeerId, Requests<u64>>,
    failures: u64,
    latency: Durations,
}

impl TimeSeries {
    /// The latest last.
    pub fn samples(&self) -> &VecDeque<Sample> {
        &self.samples
    }

    /// Per second, in the last sample.
    pub fn request_rates(&self, peer: PeerId) -> Requests<f64> {
        self.rates.get(&peer).copied().unwrap_or_default()
    }

    pub(super) fn note_latency(&mut self, micros: &Histogram<u64>) {
        self.latency.micros += micros;
    }

    pub(super) fn note_message_counts(&mut self, peer: PeerId, counts: &MessageCounts) {
        for (row, count) in counts.rows() {
            match row.flow() {
                Flow::RequestFrom => self.requests.entry(peer).or_default().received += count,
                Flow::RequestTo => self.requests.entry(peer).or_default().sent += count,
                Flow::AnswerTo if row.outcome().is_failure() => self.failures += count,
                _ => {}
            }
        }
    }

    /// Makes a sample of what has been counted, and starts to count anew.
    pub(super) fn sample(&mut self, now: Time) {
        let seconds = (now - self.sampled_at).as_secs_f64().max(0.5);
        let rate = |count: u64| (count as f64 / seconds * 10.0).round() / 10.0;
        let mut requests = 0.0;
        self.rates.clear();
        for (peer, counts) in self.requests.drain() {
            let rates = Requests { received: rate(counts.received), sent: rate(counts.sent) };
            requests += rates.received;
            self.rates.insert(peer, rates);
        }
        if self.samples.len() == MAX_SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(Sample {
            requests,
            failures: rate(self.failures),
            p50_ms: self.latency_ms(0.5),
            p99_ms: self.latency_ms(0.99),
        });
        self.sampled_at = now;
        self.failures = 0;
        self.latency.micros.reset();
    }

    fn latency_ms(&self, quantile: f64) -> Option<f64> {
        let micros = &self.latency.micros;
        (!micros.is_empty()).then(|| micros.value_at_quantile(quantile) as f64 / 1000.0)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::relay::Row;
    use crate::wire::Outcome;

    #[test]
    fn a_sample_has_the_rates_since_the_one_before() {
        let peer = PeerId::default();
        let mut counts = MessageCounts::default();
        counts.add(Row::new(Flow::RequestFrom, 0, Outcome::NONE), 10);
        counts.add(Row::new(Flow::RequestTo, 0, Outcome::NONE), 3);
        let mut series = TimeSeries::default();
        series.note_message_counts(peer, &counts);
        series.sample(Time::START + Duration::from_secs(2));
        assert_eq!(series.request_rates(peer).received, 5.0);
        assert_eq!(series.request_rates(peer).sent, 1.5);
        series.sample(Time::START + Duration::from_secs(3));
        assert_eq!(series.request_rates(peer).sent, 0.0);
        assert_eq!(Vec::from_iter(series.samples().iter().map(|sample| sample.requests)), [5.0, 0.0]);
    }
}

//! The last two minutes, a second at a time, for the status page.

use std::collections::VecDeque;

use hashbrown::HashMap;
use hdrhistogram::Histogram;
use serde::Serialize;

use super::Durations;
use crate::peer::PeerId;
use crate::relay::{Flow, MessageCounts};
use crate::time::Time;

const SAMPLES: usize = 120;

/// Rates are per second.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Sample {
    pub requests: f64,
    /// Answers to clients that tell of a failure, whoever gave them.
    pub failures: f64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
}

#[derive(Default)]
pub struct History {
    pub samples: VecDeque<Sample>,
    /// Requests a second from and to each peer that had any in the last sample.
    pub rates: HashMap<PeerId, [f64; 2]>,
    sampled: Time,
    requests: HashMap<PeerId, [u64; 2]>,
    failures: u64,
    latency: Durations,
}

impl History {
    pub(super) fn note_latency(&mut self, latency: &Histogram<u64>) {
        self.latency.0 += latency;
    }

    pub(super) fn note_tally(&mut self, peer: PeerId, tally: &MessageCounts) {
        for (row, count) in tally.rows() {
            match row.flow() {
                Flow::RequestFrom => self.requests.entry(peer).or_default()[0] += count,
                Flow::RequestTo => self.requests.entry(peer).or_default()[1] += count,
                Flow::AnswerTo if row.outcome().is_failure() => self.failures += count,
                _ => {}
            }
        }
    }

    pub(super) fn sample(&mut self, now: Time) {
        let seconds = (now - std::mem::replace(&mut self.sampled, now)).as_secs_f64().max(0.5);
        let rate = |count: u64| (count as f64 / seconds * 10.0).round() / 10.0;
        self.rates = self.requests.drain().map(|(peer, counts)| (peer, counts.map(rate))).collect();
        let latency = &mut self.latency.0;
        let [p50_ms, p99_ms] = [0.5, 0.99]
            .map(|quantile| (!latency.is_empty()).then(|| latency.value_at_quantile(quantile) as f64 / 1000.0));
        latency.reset();
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        let requests = self.rates.values().fold(0.0, |sum, [from, _]| sum + from);
        self.samples.push_back(Sample { requests, failures: rate(std::mem::take(&mut self.failures)), p50_ms, p99_ms });
    }
}

//! What `/metrics` says of how peers and pools perform. These names are released: add to them, but change none.

use std::collections::BTreeMap;

use super::text::Text;
use super::totals::Metrics;
use crate::control::observation::health::{Health, Traffic};
use crate::control::peers::Registry;
use crate::records::AttemptOutcome;
use crate::relay::{Direction, Performance};

pub fn write_peers(text: &mut Text, metrics: &Metrics, health: &Health, registry: &Registry) {
    let by_label = metrics.peers.by_label();
    let peers = by_label.iter().map(|(peer, totals)| (*peer, &totals.performance));
    let peers: Vec<_> = peers.filter(|(_, performance)| performance.total() > 0).collect();
    text.family("peer_attempts_total", "Attempts at a peer that have ended, by how.");
    for (peer, performance) in &peers {
        write_outcomes(text, ("peer", peer), performance);
    }
    text.histogram_family(
        "peer_request_duration_seconds",
        "From sending a request to a peer to its answer or timeout.",
    );
    for (peer, performance) in &peers {
        write_latencies(text, ("peer", peer), performance);
    }
    let mut last_minute = BTreeMap::<&str, [u64; 2]>::new();
    for entry in registry.entries() {
        if let Some(period) = health.last_minute(&Traffic::Peer(entry.profile.id, Direction::Out)) {
            let [failures, attempts] = last_minute.entry(metrics.peers.label(&entry.profile)).or_default();
            *failures += period.failures();
            *attempts += period.requests();
        }
    }
    text.family("peer_failure_ratio", "The share of the last minute's attempts at a peer that failed.");
    for (peer, [failures, attempts]) in last_minute {
        text.series(&[("peer", &peer)], failures as f64 / attempts as f64);
    }
}

pub fn write_pools(text: &mut Text, metrics: &Metrics, health: &Health) {
    text.family("pool_requests_total", "Requests for a pool, each once as it ends, by what its client got.");
    for (pool, performance) in &metrics.pools {
        write_outcomes(text, ("pool", pool), performance);
    }
    text.histogram_family("pool_request_duration_seconds", "From reading a request for a pool to queueing its answer.");
    for (pool, performance) in metrics.pools.iter().filter(|(_, performance)| performance.total() > 0) {
        write_latencies(text, ("pool", pool), performance);
    }
    text.family("pool_failure_ratio", "The share of the last minute's requests for a pool that failed.");
    for pool in metrics.pools.keys() {
        if let Some(share) = health.last_minute(&Traffic::Pool(pool.clone())).and_then(|it| it.failure_share()) {
            text.series(&[("pool", pool)], share);
        }
    }
}

/// Successes and failures always have a series, so that a share can be taken.
fn write_outcomes(text: &mut Text, (label, name): (&str, &str), performance: &Performance) {
    for (outcome, count) in performance.outcomes() {
        if count > 0 || matches!(outcome, AttemptOutcome::Success | AttemptOutcome::Failure) {
            text.series(&[(label, &name), ("outcome", &outcome.label())], count);
        }
    }
}

fn write_latencies(text: &mut Text, (label, name): (&str, &str), performance: &Performance) {
    let latencies = performance.latencies();
    text.buckets(&[(label, &name)], latencies.cumulative(), latencies.total_seconds(), latencies.count());
}

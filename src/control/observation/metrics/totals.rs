//! Adds up what the workers and the control core count.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use tokio::sync::oneshot;

use super::collections::Collections;
use super::durations::Durations;
use super::hit_totals::HitTotals;
use super::partner_totals::{PartnerTotals, TotalsByPartner};
use super::peer_totals::TotalsByPeer;
use super::time_series::TimeSeries;
use crate::config::{Document, Edge};
use crate::control::peers::Registry;
use crate::peer::{Cause, PeerId, Profile};
use crate::relay::{Counts, PeerCounts, Performance, Statistics};
use crate::time::Time;
use crate::traffic::{Abatement, Subject};
use crate::transport::sctp::PathState;

pub struct Metrics {
    pub(super) counts: Counts,
    pub(super) hits: HitTotals,
    pub(super) partners: TotalsByPartner,
    pub(super) peers: TotalsByPeer,
    /// Those of the configuration in force.
    pub(super) pools: BTreeMap<Arc<str>, Performance>,
    pub(super) refused_connections: BTreeMap<&'static str, u64>,
    pub(super) reconnections: Durations,
    pub(super) round_trips: Durations,
    workers: Vec<WorkerGauges>,
    time_series: TimeSeries,
    collections: Collections<Purpose>,
}

/// What one worker held when it was last asked.
#[derive(Default)]
struct WorkerGauges {
    pending: Vec<(PeerId, u32)>,
    backlogs: Vec<(PeerId, usize)>,
    abatements: Vec<(Subject, Abatement)>,
}

/// What waits for one peer, over all workers.
#[derive(Clone, Copy, Default)]
pub struct PeerQueues {
    pub pending_requests: u64,
    pub unsent_bytes: u64,
}

/// What is done when a collection is complete.
enum Purpose {
    Sample,
    Notify(oneshot::Sender<()>),
}

impl Metrics {
    pub fn new(workers: usize) -> Metrics {
        Metrics {
            counts: Counts::default(),
            hits: HitTotals::default(),
            partners: TotalsByPartner::default(),
            peers: TotalsByPeer::default(),
            pools: BTreeMap::new(),
            refused_connections: BTreeMap::new(),
            reconnections: Durations::default(),
            round_trips: Durations::default(),
            workers: std::iter::repeat_with(WorkerGauges::default).take(workers).collect(),
            time_series: TimeSeries::default(),
            collections: Collections::new(workers),
        }
    }

    /// The series of pools, partners and rules follow the configuration.
    pub fn configure(&mut self, document: &Document) {
        let mut earlier = std::mem::take(&mut self.pools);
        let pools = document.pools.iter().map(|pool| pool.id.as_str());
        self.pools = pools.map(|id| (id.into(), earlier.remove(id).unwrap_or_default())).collect();
        let edge = document.edge.as_ref();
        self.hits.configure(edge);
        let ids: Vec<&str> = edge.into_iter().flat_map(Edge::all_partners).map(|partner| partner.id.as_str()).collect();
        self.partners.configure(&ids, |check| self.hits.is_known(check));
    }

    pub fn begin_sample(&mut self) {
        self.collections.begin(Purpose::Sample);
    }

    pub fn begin_collection(&mut self) -> oneshot::Receiver<()> {
        let (sender, receiver) = oneshot::channel();
        self.collections.begin(Purpose::Notify(sender));
        receiver
    }

    pub fn note_statistics(&mut self, registry: &Registry, worker: usize, statistics: Statistics, now: Time) {
        let Statistics { counts, peer_counts, pool_counts, partner_counts, hits, pending, backlogs, abatements } =
            statistics;
        self.counts.add(&counts);
        self.time_series.note_latency(&counts.latency);
        for counts in &peer_counts {
            self.note_peer_counts(counts, now);
        }
        for (pool, performance) in &pool_counts {
            if let Some(total) = self.pools.get_mut(pool) {
                total.add(performance);
            }
        }
        for (kind, count) in hits {
            self.hits.add(kind, count);
        }
        for (id, counts) in &partner_counts {
            self.partners.add(id, counts, |check| self.hits.is_known(check));
        }
        self.workers[worker] = WorkerGauges { pending, backlogs, abatements };
        match self.collections.note_answer(worker) {
            Some(Purpose::Sample) => {
                self.time_series.sample(now);
                self.peers.expire(|host| registry.named(host.as_ref()).is_some(), now);
            }
            Some(Purpose::Notify(sender)) => {
                let _ = sender.send(());
            }
            None => {}
        }
    }

    pub fn note_peer_counts(&mut self, counts: &PeerCounts, now: Time) {
        self.time_series.note_message_counts(counts.profile.id, &counts.messages);
        let totals = self.peers.entry(&counts.profile, now);
        totals.performance.add(&counts.performance);
        for (row, count) in counts.messages.rows() {
            totals.messages.add(row, count);
        }
    }

    /// Counts a failure, unless the end was orderly.
    pub fn note_connection_end(&mut self, profile: &Profile, cause: &Cause, now: Time) {
        if !cause.is_orderly() {
            let totals = self.peers.entry(profile, now);
            *totals.failures.entry(cause.label()).or_default() += 1;
        }
    }

    pub fn note_path(&mut self, profile: &Profile, state: PathState, now: Time) {
        let totals = self.peers.entry(profile, now);
        *totals.path_changes.entry(state).or_default() += 1;
    }

    pub fn note_round_trip(&mut self, profile: &Profile, time: Duration, now: Time) {
        self.round_trips.record(time);
        self.peers.entry(profile, now).round_trip = Some(time);
    }

    pub fn note_reconnection(&mut self, outage: Duration) {
        self.reconnections.record(outage);
    }

    pub fn note_refused_connection(&mut self, cause: &'static str) {
        *self.refused_connections.entry(cause).or_default() += 1;
    }

    pub fn label_peers(&mut self, registry: &Registry, now: Time) {
        for entry in registry.entries() {
            self.peers.touch(&entry.profile, now);
        }
    }

    /// By `Direction`.
    pub fn partner(&self, id: &str) -> Option<&[PartnerTotals; 2]> {
        self.partners.of(id)
    }

    /// The lines of `records` that the workers had no room for.
    pub fn unrecorded(&self) -> u64 {
        self.counts.unrecorded.for_file
    }

    pub fn time_series(&self) -> &TimeSeries {
        &self.time_series
    }

    /// The requests that a worker holds until they are answered.
    pub fn pending_requests(&self, worker: usize) -> u32 {
        self.workers[worker].pending.iter().map(|(_, count)| count).sum()
    }

    /// Peers for which nothing waits are left out.
    pub fn peer_queues(&self) -> HashMap<PeerId, PeerQueues> {
        let mut queues = HashMap::<_, PeerQueues>::new();
        for worker in &self.workers {
            for &(peer, count) in &worker.pending {
                queues.entry(peer).or_default().pending_requests += u64::from(count);
            }
            for &(peer, bytes) in &worker.backlogs {
                queues.entry(peer).or_default().unsent_bytes += bytes as u64;
            }
        }
        queues
    }

    /// Those of other nodes that are in force. Every worker holds them all.
    pub(super) fn overload_reports(&self) -> &[(Subject, Abatement)] {
        self.workers.first().map_or(&[], |worker| &worker.abatements)
    }
}

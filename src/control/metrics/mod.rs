//! The running totals of the whole router, summed over its workers.

mod exposition;
mod history;
mod text;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hashbrown::HashMap;
use hdrhistogram::Histogram;
use tokio::sync::oneshot;

pub use exposition::exposition;
pub use history::History;

use super::registry::Registry;
use crate::peer::{Cause, PeerId, Profile};
use crate::relay::{Counts, MessageCounts, Statistics};
use crate::time::Time;
use crate::traffic::{Cut, Subject};
use crate::transport::sctp::PathState;
use crate::wire::{Name, NameMap};

/// Peers admitted by `accept` choose their own names, so only this many get a label of their own.
const LABELLED_TRANSIENTS: usize = 100;
/// The series of a peer that is gone are kept this long.
const AFTERLIFE: Duration = Duration::from_secs(3600);

/// What has happened with one peer.
#[derive(Default)]
pub struct PeerTotals {
    pub tally: MessageCounts,
    pub failures: BTreeMap<&'static str, u64>,
    pub path_changes: BTreeMap<PathState, u64>,
    pub round_trip: Option<Duration>,
    transient: bool,
    last_known: Time,
}

/// What one worker held when it was last asked.
#[derive(Default)]
pub struct Levels {
    pub pending: Vec<(PeerId, u32)>,
    pub backlogs: Vec<(PeerId, usize)>,
    pub cuts: Vec<(Subject, Cut)>,
    /// How many times it has answered.
    collections: u64,
}

/// Durations, in microseconds.
pub struct Durations(pub Histogram<u64>);

impl Default for Durations {
    fn default() -> Durations {
        Durations(Histogram::new_with_max(7 * 86_400_000_000, 2).expect("these bounds are valid"))
    }
}

impl Durations {
    pub fn record(&mut self, duration: Duration) {
        self.0.saturating_record(duration.as_micros() as u64);
    }
}

#[derive(Default)]
pub struct Metrics {
    pub counts: Counts,
    pub workers: Vec<Levels>,
    pub peers: NameMap<PeerTotals>,
    /// The accepted peers that have no label.
    pub others: PeerTotals,
    pub refused_connections: BTreeMap<&'static str, u64>,
    pub reconnections: Durations,
    pub round_trips: Durations,
    pub configurations: u64,
    pub refused_configurations: u64,
    pub history: History,
    labelled_transients: usize,
    collections: u64,
    /// Each collection that is under way: its number, and who waits for it. One that nobody does is a sample.
    awaited: VecDeque<(u64, Option<oneshot::Sender<()>>)>,
}

impl Metrics {
    pub fn new(workers: usize) -> Metrics {
        Metrics {
            workers: std::iter::repeat_with(Levels::default).take(workers).collect(),
            configurations: 1,
            ..Metrics::default()
        }
    }

    pub fn begin_collection(&mut self, done: Option<oneshot::Sender<()>>) {
        self.collections += 1;
        self.awaited.push_back((self.collections, done));
    }

    pub fn note_statistics(&mut self, worker: usize, statistics: Statistics, registry: &Registry, now: Time) {
        let Statistics { counts, tallies, pending, backlogs, cuts } = statistics;
        self.counts.add(&counts);
        self.history.note_latency(&counts.latency);
        tallies.iter().for_each(|(profile, tally)| self.note_tally(profile, tally, now));
        self.workers[worker] = Levels { pending, backlogs, cuts, collections: self.workers[worker].collections + 1 };
        let complete = self.workers.iter().map(|levels| levels.collections).min().unwrap_or(0);
        while let Some((_, done)) = self.awaited.pop_front_if(|(number, _)| *number <= complete) {
            match done {
                Some(done) => _ = done.send(()),
                None => self.sample(registry, now),
            }
        }
    }

    pub fn note_tally(&mut self, profile: &Profile, tally: &MessageCounts, now: Time) {
        self.history.note_tally(profile.id, tally);
        let totals = &mut self.totals(profile, now).tally;
        tally.rows().for_each(|(row, count)| totals.add(row, count));
    }

    pub fn note_failure(&mut self, profile: &Profile, cause: &Cause, now: Time) {
        *self.totals(profile, now).failures.entry(cause.label()).or_default() += 1;
    }

    pub fn note_path(&mut self, profile: &Profile, state: PathState, now: Time) {
        *self.totals(profile, now).path_changes.entry(state).or_default() += 1;
    }

    pub fn note_round_trip(&mut self, profile: &Profile, time: Duration, now: Time) {
        self.round_trips.record(time);
        self.totals(profile, now).round_trip = Some(time);
    }

    pub fn note_refused(&mut self, cause: &'static str) {
        *self.refused_connections.entry(cause).or_default() += 1;
    }

    /// Each peer's unanswered requests and unsent bytes, over all workers.
    pub fn levels(&self) -> HashMap<PeerId, (u64, u64)> {
        let mut levels = HashMap::<_, (u64, u64)>::new();
        for worker in &self.workers {
            worker.pending.iter().for_each(|(peer, count)| levels.entry(*peer).or_default().0 += u64::from(*count));
            worker.backlogs.iter().for_each(|(peer, bytes)| levels.entry(*peer).or_default().1 += *bytes as u64);
        }
        levels
    }

    /// The name that a peer's series go by, or `None` if it is counted among the others.
    pub fn label<'a>(&mut self, profile: &'a Profile, now: Time) -> Option<&'a Name> {
        let host = &profile.config.host;
        let is_new = self.peers.get(host.as_ref()).is_none();
        if is_new && profile.transient && self.labelled_transients >= LABELLED_TRANSIENTS {
            return None;
        }
        self.labelled_transients += usize::from(is_new && profile.transient);
        self.peers
            .get_or_insert_with(host, || PeerTotals { transient: profile.transient, ..PeerTotals::default() })
            .last_known = now;
        Some(host)
    }

    fn totals(&mut self, profile: &Profile, now: Time) -> &mut PeerTotals {
        let label = self.label(profile, now);
        label.and_then(|host| self.peers.get_mut(host.as_ref())).unwrap_or(&mut self.others)
    }

    fn sample(&mut self, registry: &Registry, now: Time) {
        self.history.sample(now);
        let known = self.peers.iter_mut().filter(|(host, totals)| {
            now > totals.last_known + AFTERLIFE / 2 && registry.named(host.as_ref()).is_some()
        });
        known.for_each(|(_, totals)| totals.last_known = now);
        self.peers.retain(|totals| now < totals.last_known + AFTERLIFE);
        self.labelled_transients = self.peers.iter().filter(|(_, totals)| totals.transient).count();
    }
}

//! What a worker counts. It hands the counts to the control core when asked, and starts again.

use std::sync::Arc;

use hdrhistogram::Histogram;

use super::hits::HitKind;
use super::partners::NamedCounts;
use super::performance::Performance;
use super::record_queue::Unrecorded;
use crate::peer::{PeerId, Profile};
use crate::records::AttemptOutcome;
use crate::relay::refusal::Incident;
use crate::routing::Table;
use crate::traffic::{Abatement, Subject};
use crate::wire::Outcome;

/// How many kinds of message are told apart for one peer. Further ones are counted as "other".
const MAX_ROWS: usize = 64;
const LONGEST_LATENCY_MICROS: u64 = 600_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flow {
    RequestFrom,
    RequestTo,
    AnswerFrom,
    AnswerTo,
}

/// A kind of message, packed so that finding its row is one comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row(u64);

impl Row {
    /// Stands for the applications that have no name and no route.
    pub const OTHER_APPLICATION: u32 = u32::MAX - 1;

    #[inline]
    pub fn new(flow: Flow, application: u32, outcome: Outcome) -> Row {
        Row((flow as u64) << 48 | u64::from(outcome.0) << 32 | u64::from(application))
    }

    pub fn flow(self) -> Flow {
        [Flow::RequestFrom, Flow::RequestTo, Flow::AnswerFrom, Flow::AnswerTo][(self.0 >> 48) as usize & 3]
    }

    pub fn application(self) -> u32 {
        self.0 as u32
    }

    pub fn outcome(self) -> Outcome {
        Outcome((self.0 >> 32) as u16)
    }
}

/// One peer's messages, by kind.
#[derive(Clone, Debug, Default)]
pub struct MessageCounts(Vec<(Row, u64)>);

impl MessageCounts {
    #[inline(always)]
    fn count(&mut self, row: Row, table: &Table) {
        match self.0.iter_mut().find(|(known, _)| *known == row) {
            Some((_, count)) => *count += 1,
            None => self.count_first(row, table),
        }
    }

    #[cold]
    fn count_first(&mut self, row: Row, table: &Table) {
        let is_named = table.applications.binary_search(&row.application()).is_ok();
        let application = if is_named { row.application() } else { Row::OTHER_APPLICATION };
        self.add(Row::new(row.flow(), application, row.outcome().coarsened()), 1);
    }

    pub fn add(&mut self, mut row: Row, count: u64) {
        if self.0.len() >= MAX_ROWS && self.0.iter().all(|(known, _)| *known != row) {
            row = Row::new(row.flow(), Row::OTHER_APPLICATION, Outcome::NONE);
        }
        match self.0.iter_mut().find(|(known, _)| *known == row) {
            Some((_, total)) => *total += count,
            None => self.0.push((row, count)),
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = (Row, u64)> {
        self.0.iter().copied()
    }
}

/// All that is counted for one peer.
#[derive(Clone, Debug)]
pub struct PeerCounts {
    pub profile: Arc<Profile>,
    pub messages: MessageCounts,
    /// The attempts at it.
    pub performance: Performance,
}

impl PeerCounts {
    /// `None` if there is nothing to hand over.
    fn take(&mut self) -> Option<PeerCounts> {
        if self.messages.0.is_empty() && self.performance.total() == 0 {
            return None;
        }
        // A copy goes, so that the next message finds room here.
        let taken = self.clone();
        self.messages.0.clear();
        self.performance = Performance::default();
        Some(taken)
    }
}

/// In the order of `Counts::REDIRECTIONS`.
#[derive(Clone, Copy)]
pub enum RedirectUse {
    Given,
    Followed,
    Remembered,
}

#[derive(Clone, Debug)]
pub struct Counts {
    pub incidents: [u64; Incident::ALL.len()],
    /// By `RetryReason`.
    pub retries: [u64; 4],
    /// Retries that were not made, as the peers that were left mostly fail.
    pub withheld_retries: u64,
    /// By `RedirectUse`.
    pub redirects: [u64; 3],
    /// Times that a request or an answer went without the store.
    pub store_misses: u64,
    pub unrecorded: Unrecorded,
    /// Messages and batches taken over from other workers.
    pub handed_over: u64,
    pub batches: u64,
    /// From reading a request to queueing its answer, in microseconds.
    pub latency: Histogram<u64>,
}

impl Default for Counts {
    fn default() -> Counts {
        let latency = Histogram::new_with_max(LONGEST_LATENCY_MICROS, 2).expect("these bounds are valid");
        Counts {
            incidents: [0; _],
            retries: [0; _],
            withheld_retries: 0,
            redirects: [0; _],
            store_misses: 0,
            unrecorded: Unrecorded::default(),
            handed_over: 0,
            batches: 0,
            latency,
        }
    }
}

impl Counts {
    pub const REDIRECTIONS: [&str; 3] = ["given", "followed", "remembered"];
    pub const RETRY_REASONS: [&str; 4] = ["link_lost", "timeout", "congestion", "result_code"];

    pub fn add(&mut self, other: &Counts) {
        add_each(&mut self.incidents, &other.incidents);
        add_each(&mut self.retries, &other.retries);
        add_each(&mut self.redirects, &other.redirects);
        self.withheld_retries += other.withheld_retries;
        self.handed_over += other.handed_over;
        self.batches += other.batches;
        self.latency += &other.latency;
        self.store_misses += other.store_misses;
        self.unrecorded.for_history += other.unrecorded.for_history;
        self.unrecorded.for_file += other.unrecorded.for_file;
    }
}

fn add_each(totals: &mut [u64], counts: &[u64]) {
    for (total, count) in totals.iter_mut().zip(counts) {
        *total += count;
    }
}

/// One worker's counts since it was last asked, and its levels now.
#[derive(Debug)]
pub struct Statistics {
    pub counts: Counts,
    pub peer_counts: Vec<PeerCounts>,
    /// By the pool's id.
    pub pool_counts: Vec<(Arc<str>, Performance)>,
    pub partner_counts: Vec<NamedCounts>,
    pub hits: Vec<(HitKind, u64)>,
    /// Requests that each peer has yet to answer, where there are any.
    pub pending: Vec<(PeerId, u32)>,
    /// Unsent bytes on each link that has any.
    pub backlogs: Vec<(PeerId, usize)>,
    /// The overload reports in force.
    pub abatements: Vec<(Subject, Abatement)>,
}

struct PeerCounters {
    id: PeerId,
    counts: PeerCounts,
}

#[derive(Default)]
pub struct Counters {
    counts: Counts,
    /// By `PeerId::index`.
    peers: Vec<Option<PeerCounters>>,
    /// The latest latency, and how many answers in a row have had it that `counts` lacks.
    repeated_micros: u32,
    repeats: u64,
}

impl Counters {
    pub fn counts(&mut self) -> &mut Counts {
        &mut self.counts
    }

    pub fn adopt(&mut self, profile: &Arc<Profile>) {
        let index = profile.id.index as usize;
        if index >= self.peers.len() {
            self.peers.resize_with(index + 1, || None);
        }
        let known = self.peers[index].take().filter(|peer| peer.id == profile.id);
        let (messages, performance) = known.map(|it| (it.counts.messages, it.counts.performance)).unwrap_or_default();
        let counts = PeerCounts { profile: profile.clone(), messages, performance };
        self.peers[index] = Some(PeerCounters { id: profile.id, counts });
    }

    pub fn forget(&mut self, id: PeerId) -> Option<PeerCounts> {
        self.peers.get_mut(id.index as usize)?.take_if(|peer| peer.id == id)?.counts.take()
    }

    pub fn profile(&self, id: PeerId) -> Option<&Profile> {
        let peer = self.peers.get(id.index as usize)?.as_ref().filter(|peer| peer.id == id)?;
        Some(&peer.counts.profile)
    }

    #[inline(always)]
    pub fn count_message(&mut self, id: PeerId, row: Row, table: &Table) {
        if let Some(counts) = self.of_peer(id) {
            counts.messages.count(row, table);
        }
    }

    #[inline(always)]
    pub fn count_attempt(&mut self, id: PeerId, outcome: AttemptOutcome, micros: Option<u32>) {
        if let Some(counts) = self.of_peer(id) {
            counts.performance.count(outcome, micros);
        }
    }

    #[inline(always)]
    fn of_peer(&mut self, id: PeerId) -> Option<&mut PeerCounts> {
        let peer =
            self.peers.get_mut(id.index as usize)?.as_mut().filter(|peer| peer.id.generation == id.generation)?;
        Some(&mut peer.counts)
    }

    /// Answers that come in one read mostly have one age, so the histogram is told once for them all.
    #[inline(always)]
    pub fn record_latency(&mut self, micros: u32) {
        if self.repeated_micros != micros {
            self.record_repeats();
            self.repeated_micros = micros;
        }
        self.repeats += 1;
    }

    fn record_repeats(&mut self) {
        if self.repeats > 0 {
            self.counts.latency.saturating_record_n(self.repeated_micros.into(), self.repeats);
            self.repeats = 0;
        }
    }

    pub fn take_counts(&mut self) -> Counts {
        self.record_repeats();
        std::mem::take(&mut self.counts)
    }

    pub fn take_peer_counts(&mut self) -> Vec<PeerCounts> {
        self.peers.iter_mut().flatten().filter_map(|peer| peer.counts.take()).collect()
    }
}

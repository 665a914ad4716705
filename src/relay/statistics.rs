//! What a worker counts. It hands the counts to the control core when asked, and starts again.

use std::sync::Arc;

use hdrhistogram::Histogram;

use super::incident::Incident;
use super::{Relay, Report};
use crate::config::Check;
use crate::peer::{PeerId, Profile};
use crate::traffic::{Cut, Subject};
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
    /// `named` lists, in order, the applications that get rows of their own.
    #[inline(always)]
    pub fn count(&mut self, row: Row, named: &[u32]) {
        match self.0.iter_mut().find(|(known, _)| *known == row) {
            Some((_, count)) => *count += 1,
            None => self.count_first(row, named),
        }
    }

    #[cold]
    fn count_first(&mut self, row: Row, named: &[u32]) {
        let is_named = named.binary_search(&row.application()).is_ok();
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

    /// `None` if there is nothing to hand over.
    fn take(&mut self) -> Option<MessageCounts> {
        let taken = (!self.0.is_empty()).then(|| self.clone());
        self.0.clear();
        taken
    }
}

pub enum Redirection {
    Given,
    Followed,
    Remembered,
}

#[derive(Clone, Debug)]
pub struct Counts {
    pub incidents: [u64; Incident::ALL.len()],
    /// By position in `Counts::RETRY_REASONS`.
    pub retries: [u64; 4],
    /// By check, then by `Reaction::position`.
    pub hits: [[u64; 3]; Check::ALL.len()],
    /// By `Redirection`.
    pub redirects: [u64; 3],
    /// Times that a request or an answer went without the store.
    pub store_misses: u64,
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
            redirects: [0; _],
            hits: [[0; _]; _],
            store_misses: 0,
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
        let pairs = self.incidents.iter_mut().zip(other.incidents).chain(self.retries.iter_mut().zip(other.retries));
        let pairs = pairs.chain(self.hits.as_flattened_mut().iter_mut().zip(other.hits.as_flattened().iter().copied()));
        pairs.chain(self.redirects.iter_mut().zip(other.redirects)).for_each(|(total, count)| *total += count);
        (self.handed_over, self.batches) = (self.handed_over + other.handed_over, self.batches + other.batches);
        self.latency += &other.latency;
        self.store_misses += other.store_misses;
    }
}

/// One worker's counts since it was last asked, and its levels now.
#[derive(Debug)]
pub struct Statistics {
    pub counts: Counts,
    pub tallies: Vec<(Arc<Profile>, MessageCounts)>,
    /// Requests that each peer has yet to answer, where there are any.
    pub pending: Vec<(PeerId, u32)>,
    /// Unsent bytes on each link that has any.
    pub backlogs: Vec<(PeerId, usize)>,
    /// The overload reports in force.
    pub cuts: Vec<(Subject, Cut)>,
}

impl Relay {
    pub(super) fn report_statistics(&mut self) {
        self.record_streak();
        let statistics = Statistics {
            counts: std::mem::take(&mut self.counts),
            tallies: self
                .directory
                .all_mut()
                .filter_map(|peer| peer.tally.take().map(|tally| (peer.profile.clone(), tally)))
                .collect(),
            pending: self
                .directory
                .all_mut()
                .filter(|peer| peer.outstanding > 0)
                .map(|peer| (peer.id, peer.outstanding))
                .collect(),
            backlogs: self
                .links
                .all()
                .filter(|link| link.backlog() > 0)
                .map(|link| (link.connection.peer, link.backlog()))
                .collect(),
            cuts: self.overloads.in_force(self.now, self.snapshot.overload.recovery.0).collect(),
        };
        self.reports.push_back(Report::Statistics(Box::new(statistics)));
    }

    /// Answers that come in one read mostly have one age, so the histogram is told once for them all.
    #[inline(always)]
    pub(super) fn record_latency(&mut self, micros: u64) {
        if self.streak.0 != micros {
            self.record_streak();
        }
        self.streak = (micros, self.streak.1 + 1);
    }

    fn record_streak(&mut self) {
        if let (micros, count @ 1..) = std::mem::take(&mut self.streak) {
            self.counts.latency.saturating_record_n(micros, count);
        }
    }

    #[inline(always)]
    pub(super) fn count(&mut self, peer: PeerId, flow: Flow, application: u32, outcome: Outcome) {
        if let Some(peer) = self.directory.get_mut(peer) {
            peer.tally.count(Row::new(flow, application, outcome), &self.snapshot.table.applications);
        }
    }
}

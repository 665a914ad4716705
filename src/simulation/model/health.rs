//! How a node's attempts at one peer have fared, and so what the node may think of that peer.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use super::history::{SLACK, Span};
use super::message::{Message, avp};

/// So many timeouts in a row take a peer out of rotation, and so many in all may be a high share.
const TIMEOUTS_IN_A_ROW: usize = 3;
pub const TIMEOUTS_OF_A_SHARE: usize = 10;
/// A worker judges a peer by so many of its latest attempts, and has as many retries under way before some wait.
const LATEST_ATTEMPTS: usize = 16;

/// After a few timeouts in a row, the workers take this long to confirm the row or end it.
const OBJECTIONS: Duration = Duration::from_millis(25);

/// How an attempt ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// In time, with success or a redirect.
    Served,
    /// In time, with 3004.
    Busy,
    /// In time, with another error.
    Declined,
    TimedOut,
    LinkLost,
    /// It may have been any of these.
    Unclear,
}

/// Retries are judged apart for each kind of request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    application: u32,
    realm_hash: u64,
    is_for_other_host: bool,
}

impl Kind {
    pub fn of(request: &Message, peer: &str) -> Kind {
        let realm = request.data(avp::DESTINATION_REALM);
        Kind {
            application: request.application,
            realm_hash: BuildHasherDefault::<DefaultHasher>::new().hash_one(realm),
            is_for_other_host: request.text(avp::DESTINATION_HOST).is_some_and(|host| host != peer),
        }
    }
}

/// One attempt.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// `None` if it may be any worker's.
    pub worker: Option<usize>,
    pub sent_at: Duration,
    pub is_first: bool,
    /// `None` if it is not known.
    pub kind: Option<Kind>,
    pub end: End,
    /// It ended at some time in this span.
    pub ended: Span,
}

impl Entry {
    pub fn is_answered(&self) -> bool {
        matches!(self.end, End::Served | End::Busy | End::Declined)
    }

    pub fn may_have_timed_out(&self) -> bool {
        matches!(self.end, End::TimedOut | End::Unclear)
    }

    pub fn may_be_pending(&self, span: Span) -> bool {
        Span { from: self.sent_at, to: self.ended.to }.with_slack().overlaps(span)
    }

    pub fn may_be_by(&self, worker: usize) -> bool {
        self.worker.is_none_or(|own| own == worker)
    }
}

/// A time for which the peer is surely out of rotation.
pub struct Outage {
    pub span: Span,
    /// The first attempt that may have been answered.
    pub ended_by: Option<Entry>,
}

#[derive(Default)]
pub struct Account {
    /// In the order of the earliest time at which each can have ended.
    entries: Vec<Entry>,
    /// When the peer may be out of rotation.
    doubts: Vec<Span>,
    outages: Vec<Outage>,
}

impl Account {
    pub const EMPTY: &Account = &Account { entries: Vec::new(), doubts: Vec::new(), outages: Vec::new() };

    pub fn new(mut entries: Vec<Entry>) -> Account {
        entries.sort_by_key(|entry| entry.ended.from);
        Account { doubts: doubts(&entries), outages: outages(&entries), entries }
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn outages(&self) -> &[Outage] {
        &self.outages
    }

    /// When it may first have left the rotation.
    pub fn first_doubt(&self) -> Option<Duration> {
        self.doubts.first().map(|doubt| doubt.from)
    }

    pub fn is_out(&self, span: Span) -> bool {
        self.outages.iter().any(|outage| outage.span.covers(span))
    }

    /// Whether all of the worker's latest attempts have surely failed.
    pub fn keeps_failing(&self, worker: usize, kind: Kind, time: Duration) -> bool {
        let latest = self.entries.iter().rev().filter(|it| it.may_be_by(worker) && it.ended.from <= time + SLACK);
        let failures = latest.take_while(|entry| matches!(entry.end, End::Busy | End::TimedOut));
        failures
            .filter(|it| it.worker.is_some() && it.kind == Some(kind) && it.ended.to + SLACK < time)
            .nth(LATEST_ATTEMPTS - 1)
            .is_some()
    }

    pub fn may_be_out(&self, span: Span) -> bool {
        self.doubts.iter().any(|doubt| doubt.overlaps(span))
    }

    /// Whether the worker may hold a retry back from it, for a while or for good.
    pub fn may_be_spared_retries(&self, worker: usize, kind: Kind, span: Span) -> bool {
        let is_retry_under_way = |it: &&Entry| !it.is_first && it.may_be_by(worker) && it.may_be_pending(span);
        self.entries.iter().filter(is_retry_under_way).count() >= LATEST_ATTEMPTS
            || self.may_mostly_fail(worker, kind, span)
    }

    fn may_mostly_fail(&self, worker: usize, kind: Kind, span: Span) -> bool {
        let span = span.with_slack();
        let is_counted = |it: &&Entry| {
            it.worker == Some(worker) && it.kind == Some(kind) && it.is_answered() && it.ended.to < span.from
        };
        let oldest = self.entries.iter().filter(is_counted).nth_back(LATEST_ATTEMPTS - 1);
        let from = oldest.map_or(Duration::ZERO, |entry| entry.ended.from.saturating_sub(SLACK));
        let recent = self.entries.iter().filter(|it| it.may_be_by(worker) && it.ended.overlaps(Span { from, ..span }));
        recent.filter(|entry| !matches!(entry.end, End::Served | End::LinkLost)).count() > LATEST_ATTEMPTS / 2
    }
}

/// A doubt begins with a few timeouts in a row, and ends with the answer to a later request. After a high share the
/// peer has a rest of unknown length, so that doubt never ends.
fn doubts(entries: &[Entry]) -> Vec<Span> {
    let mut doubts: Vec<Span> = Vec::new();
    let mut in_a_row = 0;
    let mut in_all = 0;
    // By then, every worker knows of all the timeouts so far.
    let mut known_at = Duration::ZERO;
    for (position, entry) in entries.iter().enumerate() {
        let open_doubt = doubts.last_mut().filter(|doubt| doubt.to == Duration::MAX);
        if entry.may_have_timed_out() {
            in_a_row += 1;
            in_all += 1;
            known_at = known_at.max(entry.ended.to + OBJECTIONS + SLACK);
            if open_doubt.is_none() && (in_a_row >= TIMEOUTS_IN_A_ROW || in_all >= TIMEOUTS_OF_A_SHARE) {
                doubts.push(Span { from: entry.ended.from.saturating_sub(SLACK), to: Duration::MAX });
            }
            continue;
        }
        let settled_at = entry.ended.to + SLACK;
        let mut racing = entries[position..].iter().take_while(|later| later.ended.from <= settled_at);
        if !entry.is_answered() || in_all >= TIMEOUTS_OF_A_SHARE || racing.any(Entry::may_have_timed_out) {
            continue;
        }
        match open_doubt {
            Some(doubt) if entry.sent_at > known_at => {
                doubt.to = settled_at;
                in_a_row = 0;
            }
            None if entry.ended.from > known_at => in_a_row = 0,
            _ => {}
        }
    }
    doubts
}

/// Timeouts that come together on several workers may count as one, so only those some time apart are counted.
fn outages(entries: &[Entry]) -> Vec<Outage> {
    let mut outages: Vec<Outage> = Vec::new();
    let mut in_a_row = 0;
    let mut silent_since = Duration::ZERO;
    let mut counted_at = Duration::ZERO;
    for entry in entries.iter().filter(|entry| entry.end != End::LinkLost) {
        if entry.end != End::TimedOut {
            if let Some(outage) = outages.last_mut().filter(|outage| outage.ended_by.is_none()) {
                outage.span.to = entry.ended.from;
                outage.ended_by = Some(*entry);
            }
            silent_since = silent_since.max(entry.ended.to + SLACK);
            in_a_row = 0;
        } else if entry.sent_at > silent_since && entry.ended.from > counted_at {
            counted_at = entry.ended.to + SLACK;
            in_a_row += 1;
            if in_a_row == TIMEOUTS_IN_A_ROW {
                outages
                    .push(Outage { span: Span { from: counted_at + OBJECTIONS, to: Duration::MAX }, ended_by: None });
            }
        }
    }
    outages.retain(|outage| outage.span.from < outage.span.to);
    outages
}

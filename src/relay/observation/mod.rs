//! What a worker tells the operator: counters, lines for the log, records and traces.

mod counters;
mod endings;
mod hit_log;
mod hits;
mod incidents;
mod latencies;
mod partners;
mod performance;
mod pools;
mod record_queue;
mod recording;
mod tally;
mod traces;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

pub use counters::{Counts, Flow, MessageCounts, PeerCounts, RedirectUse, Row, Statistics};
pub use hits::HitKind;
pub use incidents::{Detail, IncidentReport};
pub use latencies::Latencies;
pub use partners::{Direction, PartnerCounts};
pub use performance::Performance;
pub use record_queue::{MAX_RECORD_BATCHES, RecordQueue};
pub use tally::Tally;
pub use traces::Exchange;

use self::counters::Counters;
use self::hit_log::{HitLog, RunKey};
use self::hits::HitCounters;
use self::incidents::{IncidentLog, imsi_of};
use self::partners::{NamedCounts, PartnerCounters};
use self::pools::PoolCounters;
use self::recording::Context;
use self::traces::Traces;
use super::outcome::RetryReason;
use super::refusal::{Incident, Refusal};
use super::snapshot::Snapshot;
use super::trail::Trail;
use crate::config::{Include, Reaction};
use crate::dictionary::ResultCode;
use crate::edge::Hit;
use crate::peer::{PeerId, Profile};
use crate::records::Filter;
use crate::time::Time;
use crate::wire::{Header, Outcome, PartnerId, flags};

/// For the control core.
#[derive(Debug)]
pub enum Observed {
    Incident(Box<IncidentReport>),
    /// With the trace's number.
    Traced(u64, Box<Exchange>),
    /// How many exchanges the trace with this number had no room for.
    Untraced(u64, u64),
}

pub struct Observation {
    now: Time,
    snapshot: Arc<Snapshot>,
    /// The control core has a backlog, so that what can be spared is only counted.
    is_control_behind: bool,
    counters: Counters,
    partners: PartnerCounters,
    pools: PoolCounters,
    hits: HitCounters,
    log: IncidentLog,
    hit_log: HitLog,
    records: RecordQueue,
    /// Successes are recorded too.
    records_all: bool,
    traces: Traces,
    observed: VecDeque<Observed>,
}

impl Observation {
    pub fn new(snapshot: Arc<Snapshot>) -> Observation {
        Observation {
            now: Time::START,
            snapshot,
            is_control_behind: false,
            counters: Counters::default(),
            partners: PartnerCounters::default(),
            pools: PoolCounters::default(),
            hits: HitCounters::default(),
            log: IncidentLog::default(),
            hit_log: HitLog::default(),
            records: RecordQueue::default(),
            records_all: false,
            traces: Traces::default(),
            observed: VecDeque::new(),
        }
    }

    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.partners.configure(snapshot.border.as_deref());
        self.pools.configure(&snapshot.table);
        self.hits.forget_names();
        self.records_all = snapshot.records == Some(Include::All);
        self.snapshot = snapshot;
    }

    pub fn begin_turn(&mut self, now: Time, is_control_behind: bool) {
        self.now = now;
        self.is_control_behind = is_control_behind;
    }

    pub fn adopt(&mut self, profile: &Arc<Profile>) {
        self.counters.adopt(profile);
    }

    /// Returns the peer's last counts, if it has any.
    pub fn forget(&mut self, peer: PeerId) -> Option<PeerCounts> {
        self.counters.forget(peer)
    }

    /// With `None`, ends the trace.
    pub fn set_trace(&mut self, id: u64, filter: Option<Arc<Filter>>) {
        self.traces.set(id, filter);
    }

    #[inline(always)]
    pub fn count(&mut self, peer: PeerId, flow: Flow, application: u32, outcome: Outcome) {
        self.counters.count_message(peer, Row::new(flow, application, outcome), &self.snapshot.table);
    }

    pub fn count_redirect(&mut self, redirect_use: RedirectUse) {
        self.counters.counts().redirects[redirect_use as usize] += 1;
    }

    /// A batch with this many messages was taken over from another worker.
    pub fn count_batch(&mut self, messages: u64) {
        let counts = self.counters.counts();
        counts.batches += 1;
        counts.handed_over += messages;
    }

    #[cold]
    pub fn count_retry(&mut self, reason: RetryReason) {
        self.counters.counts().retries[reason as usize] += 1;
    }

    #[cold]
    pub fn refused(&mut self, refusal: Refusal, request: &[u8], client: Option<PeerId>) {
        self.count_refusal(refusal, request, client, None);
        let context = Context { now: self.now, snapshot: &self.snapshot, peers: &self.counters, pools: &self.pools };
        if let Some(record) = &context.refused_message(refusal, request, client) {
            self.records.push(record);
        }
    }

    #[cold]
    fn count_refusal(&mut self, refusal: Refusal, request: &[u8], client: Option<PeerId>, partner: Option<PartnerId>) {
        let incident = refusal.incident();
        match refusal {
            Refusal::Redirected(_) => self.count_redirect(RedirectUse::Given),
            // Its hit has been counted and logged, and it gets no error answer.
            Refusal::Dropped(_) => {}
            Refusal::Screened(..) => self.counters.counts().incidents[incident as usize] += 1,
            _ => {
                self.counters.counts().incidents[incident as usize] += 1;
                if self.is_logged(incident) {
                    let detail = Detail::of(request, request, client, refusal.result(&self.snapshot.table));
                    let border = self.snapshot.border.as_deref();
                    let partner = partner.and_then(|id| border?.partner_name(id)).map(Arc::from);
                    self.log(IncidentReport { partner, ..IncidentReport::new(incident, refusal.text(), detail) });
                }
            }
        }
    }

    /// An answer or a report is passed over. `sender` is asked only if that is logged.
    #[cold]
    pub fn ignored(&mut self, incident: Incident, message: &[u8], sender: impl FnOnce() -> Option<PeerId>) {
        self.counters.counts().incidents[incident as usize] += 1;
        if self.is_logged(incident) {
            let detail = Detail::of(message, message, sender(), None);
            self.log(IncidentReport::new(incident, incident.text(), detail));
        }
    }

    /// For the screening of the request that has this trail, or of its answer.
    #[inline(always)]
    pub fn hits<'a>(&'a mut self, trail: &'a mut Trail) -> HitNotes<'a> {
        HitNotes { observation: self, trail }
    }

    #[cold]
    fn screening_hit(&mut self, hit: Hit, sender: PeerId, message: &[u8], request: &[u8], trail: &mut Trail) {
        let (Some(border), Some(position)) = (self.snapshot.border.as_deref(), hit.reaction.position()) else { return };
        trail.note_hit(border.name_of(hit.criterion), hit.reaction, hit.criterion.text());
        let is_request = Header::read(message).is_some_and(|header| header.flags & flags::REQUEST != 0);
        let direction = if is_request { Direction::In } else { Direction::Out };
        let kind = self.hits.count(border, hit.criterion, position);
        let partner = hit.partner.and_then(|id| self.partners.count_hit(border, id, direction, &kind));
        let (check, _) = kind;
        let key = RunKey { partner: partner.clone(), check: check.clone() };
        let text = hit.criterion.text();
        let report = || {
            let code = if let Reaction::Answer(code) = hit.reaction { Some(ResultCode::Plain(code)) } else { None };
            IncidentReport {
                partner,
                check: Some(check),
                reaction: Some(hit.reaction),
                imsi: imsi_of(request),
                ..IncidentReport::new(Incident::Screened, text, Detail::of(message, request, Some(sender), code))
            }
        };
        if let Some(report) = self.hit_log.note(key, text, !self.is_control_behind, report) {
            self.log(report);
        }
    }

    fn is_logged(&mut self, incident: Incident) -> bool {
        let has_room = self.log.note(incident);
        has_room && !self.is_control_behind
    }

    fn log(&mut self, report: IncidentReport) {
        self.observed.push_back(Observed::Incident(Box::new(report)));
    }

    pub fn do_housekeeping(&mut self) {
        self.traces.begin_interval();
        self.records.flush_unless_behind();
        self.records.free_unused_spares(self.now);
        if self.is_control_behind {
            return;
        }
        for (id, count) in self.traces.take_dropped() {
            self.observed.push_back(Observed::Untraced(id, count));
        }
        for summary in self.log.summarise(self.now) {
            self.log(summary);
        }
        for report in self.hit_log.summarise(self.now) {
            self.log(report);
        }
    }

    #[inline]
    pub fn poll(&mut self) -> Option<Observed> {
        self.observed.pop_front()
    }

    pub fn records(&mut self) -> &mut RecordQueue {
        &mut self.records
    }

    pub fn take_counts(&mut self) -> Counts {
        Counts { unrecorded: self.records.take_unrecorded(), ..self.counters.take_counts() }
    }

    pub fn take_partner_counts(&mut self) -> Vec<NamedCounts> {
        self.partners.take()
    }

    pub fn take_hits(&mut self) -> Vec<(HitKind, u64)> {
        self.hits.take()
    }

    pub fn take_peer_counts(&mut self) -> Vec<PeerCounts> {
        self.counters.take_peer_counts()
    }

    pub fn take_pool_counts(&mut self) -> Vec<(Arc<str>, Performance)> {
        self.pools.take()
    }
}

/// Where screening notes one request's hits.
pub struct HitNotes<'a> {
    observation: &'a mut Observation,
    trail: &'a mut Trail,
}

impl HitNotes<'_> {
    /// `request` is `message` itself, or the one that it answers.
    #[inline]
    pub fn note(&mut self, hit: Hit, sender: PeerId, message: &[u8], request: &[u8]) {
        self.observation.screening_hit(hit, sender, message, request, self.trail);
    }
}

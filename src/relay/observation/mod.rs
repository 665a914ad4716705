//! What a worker tells the operator: counters, lines for the log, records and traces.

mod counters;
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
use std::time::Duration;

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
use self::partners::{NamedCounts, PartnerCounters, RequestEnd};
use self::pools::PoolCounters;
use self::recording::Context;
use self::traces::{Candidate, Traces};
use super::outcome::{AttemptEnd, Ending, RetryReason};
use super::passage::Partners;
use super::refusal::{Incident, Refusal};
use super::snapshot::Snapshot;
use super::trail::Trail;
use super::transactions::{Progress, Transaction};
use crate::config::{Include, Reaction};
use crate::dictionary::ResultCode;
use crate::edge::{Criterion, Hit};
use crate::peer::{PeerId, Profile};
use crate::records::{Attempt, AttemptOutcome, Filter};
use crate::time::Time;
use crate::wire::{Answer, Header, Outcome, PartnerId, flags};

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

    /// Every attempt is told here. `received` is the answer as the server sent it, or empty.
    #[inline(always)]
    pub fn attempt_ended(&mut self, progress: &mut Progress, end: AttemptEnd, received: &[u8]) {
        let micros = self.now.micros_since(progress.sent.at());
        if end.answer().is_some_and(|answer| matches!(answer.result_code, Some(..3000))) {
            self.counters.count_attempt(progress.hop.peer, AttemptOutcome::Success, Some(micros));
            progress.trail.note_success(micros);
        } else {
            self.unusual_attempt_ended(progress, end, received, micros);
        }
    }

    #[inline(never)]
    fn unusual_attempt_ended(&mut self, progress: &mut Progress, end: AttemptEnd, received: &[u8], micros: u32) {
        let server = progress.hop.peer;
        let outcome = end.outcome();
        // A timeout counts with its delay, or a server that is too slow to answer would seem quick.
        match outcome {
            AttemptOutcome::NotSent => {}
            AttemptOutcome::LinkLost => self.counters.count_attempt(server, outcome, None),
            _ => self.counters.count_attempt(server, outcome, Some(micros)),
        }
        if outcome == AttemptOutcome::Success {
            return progress.trail.note_success(micros);
        }
        let peer = self.counters.profile(server).map_or("", |profile| profile.config.host.as_str());
        let result = ResultCode::of_answer(received);
        progress.trail.note_attempt(Attempt { peer, outcome, result, micros, answer: received });
    }

    /// An attempt at `server` has ended, and another is to follow.
    pub fn attempt_retried(&mut self, transaction: &Transaction, server: PeerId, end: AttemptEnd) {
        let note = RetryReason::of(end).map_or("the redirect is followed", RetryReason::text);
        let answer = end.answer().map(|answer| answer.bytes);
        self.trace(transaction, Some(server), answer, Note { text: Some(note), check: None, is_retried: true });
    }

    /// An attempt at `server` has ended in an answer that is neither acted on nor passed on.
    pub fn answer_set_aside(&mut self, transaction: &Transaction, server: PeerId, end: AttemptEnd, why: &'static str) {
        let answer = end.answer().map(|answer| answer.bytes);
        self.trace(transaction, Some(server), answer, Note { text: Some(why), check: None, is_retried: true });
    }

    /// `sent` is the client's answer. It is empty if the request is dropped, or the client has gone.
    #[inline(always)]
    pub fn request_ended(&mut self, transaction: &Transaction, ending: Ending, sent: &[u8]) {
        let progress = &transaction.progress;
        let client = transaction.source.profile.id;
        if let Ending::Refused(refusal) = ending {
            self.count_refusal(refusal, &transaction.request, Some(client), partner_concerned(transaction, refusal));
        }
        let outcome = match ending {
            Ending::Answered(answer) if !progress.is_edited && !sent.is_empty() => {
                let outcome = answer.outcome();
                self.count(client, Flow::AnswerTo, answer.header.application, outcome);
                Some(outcome)
            }
            _ => self.count_as_sent(client, sent),
        };
        let micros = progress.last_hop().map(|_| transaction.age_in_micros(self.now));
        if let Some(micros) = micros {
            self.counters.record_latency(micros);
        }
        let has_succeeded = outcome.is_some_and(|outcome| !outcome.is_failure());
        if let Some(pool) = progress.pool
            && (has_succeeded || is_pools_failure(progress, ending))
            && let Some(performance) = self.pools.of(pool)
        {
            performance.count(if has_succeeded { AttemptOutcome::Success } else { AttemptOutcome::Failure }, micros);
        }
        if !has_succeeded | progress.trail.has_events() | self.records_all {
            self.record(transaction, ending, sent);
        }
        if progress.partners != Partners::default() {
            self.count_for_partners(transaction, ending, outcome);
        }
        if !self.traces.is_empty() {
            self.trace_ending(transaction, ending, sent);
        }
    }

    #[inline(never)]
    fn record(&mut self, transaction: &Transaction, ending: Ending, sent: &[u8]) {
        let context = Context { now: self.now, snapshot: &self.snapshot, peers: &self.counters, pools: &self.pools };
        if let Some(record) = &context.transaction(transaction, ending, sent) {
            self.records.push(record);
        }
    }

    #[inline(never)]
    fn count_as_sent(&mut self, client: PeerId, sent: &[u8]) -> Option<Outcome> {
        let answer = Answer::read(sent)?;
        let outcome = answer.outcome();
        self.count(client, Flow::AnswerTo, answer.header.application, outcome);
        Some(outcome)
    }

    #[inline(never)]
    fn count_for_partners(&mut self, transaction: &Transaction, ending: Ending, outcome: Option<Outcome>) {
        let progress = &transaction.progress;
        // A reset counts once, under however many names it leaves.
        let Some(border) = self.snapshot.border.as_deref().filter(|_| !progress.border.reset.is_copy()) else { return };
        let refused_for = if let Ending::Refused(refusal) = ending { Some(refusal.incident()) } else { None };
        let micros = progress.last_hop().map(|_| transaction.age_in_micros(self.now));
        if let Some(sender) = progress.partners.sender {
            let is_rate_limited = refused_for == Some(Incident::RateLimited);
            self.partners.count_request(border, sender, Direction::In, RequestEnd { outcome, is_rate_limited, micros });
        }
        let Some(receiver) = progress.partners.receiver else { return };
        let next_hop = progress.last_hop().and_then(|hop| self.counters.profile(hop.peer));
        let leaves_elsewhere = refused_for.is_none() && next_hop.is_some_and(|peer| peer.config.trusted);
        if !leaves_elsewhere {
            let is_rate_limited = matches!(refused_for, Some(Incident::PartnerLimited | Incident::PeersLimited));
            let end = RequestEnd { outcome, is_rate_limited, micros };
            self.partners.count_request(border, receiver, Direction::Out, end);
        }
    }

    #[cold]
    fn trace_ending(&mut self, transaction: &Transaction, ending: Ending, sent: &[u8]) {
        let mut answer = (!sent.is_empty()).then_some(sent);
        let mut note = Note::default();
        match ending {
            Ending::Refused(refusal) => {
                note.text = Some(refusal.text());
                note.check = refusal.check();
            }
            _ if answer.is_some() => {}
            _ if transaction.progress.border.reset.is_copy() => {
                note.text = Some("it is a copy under another pseudonym")
            }
            _ => note.text = Some("the client has gone"),
        }
        if let Ending::Answered(undelivered) = ending {
            answer.get_or_insert(undelivered.bytes);
        }
        let server = transaction.progress.last_hop().map(|hop| hop.peer);
        self.trace(transaction, server, answer, note);
    }

    fn trace(&mut self, transaction: &Transaction, server: Option<PeerId>, answer: Option<&[u8]>, note: Note) {
        let candidate = Candidate {
            at: self.now,
            elapsed: Duration::from_micros(transaction.age_in_micros(self.now).into()),
            client: &transaction.source.profile.config.host,
            server: server.and_then(|peer| self.counters.profile(peer)).map(|profile| &profile.config.host),
            request: &transaction.request,
            answer,
            note: note.text,
            check: note.check.zip(self.snapshot.border.as_deref()).map(|(check, border)| border.name_of(check)),
            is_retried: note.is_retried,
        };
        let report = |id, exchange| self.observed.push_back(Observed::Traced(id, Box::new(exchange)));
        self.traces.offer(&candidate, !self.is_control_behind, report);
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
                    let detail = Detail::of(request, client, refusal.result(&self.snapshot.table));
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
            let detail = Detail::of(message, sender(), None);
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
                ..IncidentReport::new(Incident::Screened, text, Detail::of(message, Some(sender), code))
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

/// A request that this node turns away for its sender's sake, or whose client has gone, says nothing of its pool.
#[cold]
fn is_pools_failure(progress: &Progress, ending: Ending) -> bool {
    match ending {
        Ending::Answered(answer) => answer.outcome().is_failure(),
        Ending::Refused(refusal) => {
            progress.is_admitted && !matches!(refusal.incident(), Incident::Screened | Incident::Unbound)
        }
        Ending::Served | Ending::ClientGone => false,
    }
}

/// What a trace says of an exchange besides its messages.
#[derive(Default)]
struct Note {
    text: Option<&'static str>,
    check: Option<Criterion>,
    is_retried: bool,
}

/// Of the two partners of a request in transit, the one that the log names for its refusal.
#[cold]
fn partner_concerned(transaction: &Transaction, refusal: Refusal) -> Option<PartnerId> {
    let Partners { sender, receiver } = transaction.progress.partners;
    let is_receivers = transaction.progress.last_hop().is_some() || refusal.incident() == Incident::PartnerLimited;
    if is_receivers { receiver.or(sender) } else { sender.or(receiver) }
}

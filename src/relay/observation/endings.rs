//! What is counted, recorded and traced when an attempt ends, and when a request does.

use std::time::Duration;

use super::counters::Flow;
use super::partners::{Direction, RequestEnd};
use super::recording::Context;
use super::traces::Candidate;
use super::{Observation, Observed};
use crate::dictionary::ResultCode;
use crate::edge::Criterion;
use crate::peer::PeerId;
use crate::records::{Attempt, AttemptOutcome};
use crate::relay::outcome::{AttemptEnd, Ending, RetryReason};
use crate::relay::passage::Partners;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::transactions::{Progress, Transaction};
use crate::wire::{Answer, Outcome, PartnerId};

impl Observation {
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
        if matches!(outcome, Some(Outcome(..3000))) & !progress.trail.has_events() & !self.records_all {
            self.count_for_pool(progress, AttemptOutcome::Success, micros);
        } else {
            self.unusual_request_ended(transaction, ending, sent, outcome);
        }
        if progress.partners != Partners::default() {
            self.count_for_partners(transaction, ending, outcome);
        }
        if !self.traces.is_empty() {
            self.trace_ending(transaction, ending, sent);
        }
    }

    #[inline(always)]
    fn count_for_pool(&mut self, progress: &Progress, outcome: AttemptOutcome, micros: Option<u32>) {
        if let Some(pool) = progress.pool
            && let Some(performance) = self.pools.of(pool)
        {
            performance.count(outcome, micros);
        }
    }

    /// It may have to be recorded. `outcome` is what the client was sent.
    #[inline(never)]
    fn unusual_request_ended(
        &mut self,
        transaction: &Transaction,
        ending: Ending,
        sent: &[u8],
        outcome: Option<Outcome>,
    ) {
        let progress = &transaction.progress;
        let micros = progress.last_hop().map(|_| transaction.age_in_micros(self.now));
        let has_succeeded = outcome.is_some_and(|outcome| !outcome.is_failure());
        if has_succeeded {
            self.count_for_pool(progress, AttemptOutcome::Success, micros);
        } else if outcome.is_some_and(Outcome::is_redirect) {
            self.count_for_pool(progress, AttemptOutcome::Redirect, micros);
        } else if outcome.is_some() && is_pools_failure(progress, ending) {
            self.count_for_pool(progress, AttemptOutcome::Failure, micros);
        }
        if has_succeeded && !progress.trail.has_events() && !self.records_all {
            return;
        }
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
}

/// A request that this node turns away for its sender's sake or its own says nothing of its pool.
#[cold]
fn is_pools_failure(progress: &Progress, ending: Ending) -> bool {
    match ending {
        Ending::Answered(_) => true,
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

//! Makes the record of a transaction that has ended.

use super::counters::Counters;
use super::pools::PoolCounters;
use crate::config::Include;
use crate::dictionary::ResultCode;
use crate::peer::PeerId;
use crate::records::{Attempt, AttemptOutcome, Record, Summary, Verdict};
use crate::relay::outcome::Ending;
use crate::relay::refusal::Refusal;
use crate::relay::snapshot::Snapshot;
use crate::relay::transactions::Transaction;
use crate::routing::Policy;
use crate::time::Time;
use crate::wire::codes::avp;
use crate::wire::{Avps, HEADER_BYTES, PartnerId};

const CLIENT_GONE: (&str, &str) = ("client_gone", "the client has gone");

/// What gives a record its names and its time.
pub struct Context<'a> {
    pub now: Time,
    pub snapshot: &'a Snapshot,
    pub peers: &'a Counters,
    pub pools: &'a PoolCounters,
}

impl<'a> Context<'a> {
    /// `None` if neither the history nor `records` wants it. `sent` is the client's answer, or empty.
    pub fn transaction(&self, transaction: &'a Transaction, ending: Ending<'a>, sent: &'a [u8]) -> Option<Record<'a>> {
        let progress = &transaction.progress;
        let answer = match ending {
            Ending::Answered(undelivered) if sent.is_empty() => undelivered.bytes,
            _ => sent,
        };
        let summary = Summary {
            ended: self.now,
            micros: transaction.age_in_micros(self.now),
            result: ResultCode::of_answer(sent),
            route: (progress.route != Policy::NO_ROUTE).then_some(progress.route as u32),
            client: transaction.source.profile.config.host.as_str(),
            pool: progress.pool.and_then(|id| self.pools.name(id)).unwrap_or_default(),
            from_partner: self.partner_name(progress.partners.sender),
            to_partner: self.partner_name(progress.partners.receiver),
            answered_by: Avps::of(answer).first(avp::ORIGIN_HOST).map_or(&[], |host| host.data),
            request: &transaction.request,
            answer,
            ..Summary::default()
        };
        let mut record = Record { summary, ..Record::default() };
        self.add_attempts(&mut record, transaction, ending);
        record.hits.extend(progress.trail.hits());

        // No client awaits the answer to a copy of a reset, so it fails only if its server says so.
        let is_copy = progress.border.reset.is_copy();
        if is_copy {
            record.summary.result = ResultCode::of_answer(answer);
        }
        let has_failed = match ending {
            Ending::Refused(Refusal::Redirected(_)) => false,
            Ending::Refused(refusal) => {
                self.add_refusal(&mut record.summary, refusal);
                true
            }
            _ if sent.is_empty() && !is_copy => {
                (record.summary.kind, record.summary.cause) = CLIENT_GONE;
                true
            }
            _ => record.summary.result.is_some_and(ResultCode::is_failure),
        };
        if has_failed {
            record.summary.verdict = Verdict::Failure;
        } else if record.first_failed_attempt().is_some() || !record.hits.is_empty() {
            record.summary.verdict = Verdict::ServedDespiteTrouble;
        } else if is_copy {
            return None;
        } else {
            record.summary.answer = &[];
        }
        self.if_wanted(record)
    }

    /// For a CER, DWR or DPR on an open link, which has no transaction.
    pub fn refused_message(&self, refusal: Refusal, request: &'a [u8], client: Option<PeerId>) -> Option<Record<'a>> {
        let client = self.peers.profile(client?)?.config.host.as_str();
        let result = refusal.result(&self.snapshot.table);
        let verdict = Verdict::Failure;
        let mut summary = Summary { ended: self.now, verdict, result, client, request, ..Summary::default() };
        self.add_refusal(&mut summary, refusal);
        self.if_wanted(Record { summary, ..Record::default() })
    }

    fn add_attempts(&self, record: &mut Record<'a>, transaction: &'a Transaction, ending: Ending) {
        let progress = &transaction.progress;
        let clients_avps = record.summary.answer.get(HEADER_BYTES..);
        for mut attempt in progress.trail.attempts() {
            if attempt.answer.get(HEADER_BYTES..) == clients_avps {
                attempt.answer = &[];
            }
            record.attempts.push(attempt);
        }
        let peer = self.peers.profile(progress.hop.peer).map_or("", |profile| profile.config.host.as_str());
        if let Some(micros) = progress.trail.success_micros() {
            let result = if let Ending::Answered(answer) = ending { ResultCode::of(answer) } else { None };
            record.attempts.push(Attempt { peer, outcome: AttemptOutcome::Success, result, micros, answer: &[] });
        } else if let Some(later) = record.attempts.iter().rev().position(|attempt| attempt.peer == peer) {
            record.summary.later_attempts = later as u8;
        }
    }

    fn add_refusal(&self, summary: &mut Summary<'a>, refusal: Refusal) {
        summary.kind = refusal.incident().label();
        summary.cause = refusal.text();
        if let Refusal::Rejected { route, .. } = refusal {
            summary.route = route;
        }
        if let (Some(check), Some(border)) = (refusal.check(), self.snapshot.border.as_deref()) {
            summary.check = border.name_of(check);
        }
    }

    fn partner_name(&self, id: Option<PartnerId>) -> &'a str {
        id.and_then(|id| self.snapshot.border.as_deref()?.partner_name(id)).unwrap_or_default()
    }

    #[inline]
    fn if_wanted(&self, mut record: Record<'a>) -> Option<Record<'a>> {
        let verdict = record.summary.verdict;
        record.summary.is_for_file = self.snapshot.records.is_some_and(|include| match include {
            Include::Failures => verdict == Verdict::Failure,
            Include::History => verdict != Verdict::Success,
            Include::All => true,
        });
        (record.summary.is_for_file || verdict != Verdict::Success).then_some(record)
    }
}

//! The path of an answer: match, scan, screen, learn, retry or restore, rewrite and hide, queue.

use super::compose::Homeward;
use super::directory::Directory;
use super::errand::Role;
use super::failover::Failure;
use super::incident::Incident;
use super::link::{Link, Source};
use super::pending::Transaction;
use super::trace::Ending;
use super::{Flow, Relay};
use crate::peer::LinkId;
use crate::traffic::LoadSummary;
use crate::wire::codes::result;
use crate::wire::{Answer, Avps, Frame};

impl Relay {
    /// An answer was read from one of this worker's links.
    #[inline]
    pub(super) fn answer(&mut self, link: LinkId, frame: Frame) {
        if let Some(link) = self.links.get(link) {
            link.unanswered = link.unanswered.saturating_sub(1);
        }
        match self.pending.foreign_owner(frame.header().hop_by_hop) {
            Some(owner) => self.hand_back(owner, link, frame),
            None => self.settle(link, frame),
        }
    }

    /// An answer reached the worker that its Hop-by-Hop id names.
    pub(super) fn settle(&mut self, link: LinkId, frame: Frame) {
        let fits =
            |transaction: &Transaction| transaction.link == link && transaction.end_to_end == frame.header().end_to_end;
        let Some(transaction) = self.withdraw(frame.header().hop_by_hop, fits) else {
            return self.note(Incident::StrayAnswer, link, frame);
        };
        let Ok(answer) = Answer::scan(frame) else { return self.abandon(transaction, Incident::BadAnswer) };
        self.count(transaction.peer, Flow::AnswerFrom, answer.header.application, answer.outcome());
        if !transaction.is_edited {
            return self.conclude(transaction, &answer);
        }
        self.conclude_edited(transaction, link, &answer);
    }

    #[inline(never)]
    fn conclude_edited(&mut self, transaction: Box<Transaction>, link: LinkId, answer: &Answer) {
        self.with_draft(|relay, draft| {
            if let Err(incident) = relay.receive_answer(draft, &transaction, link, answer) {
                return relay.abandon(transaction, incident);
            }
            let revised = draft.is_revised().then(|| Answer::scan(Frame::new(draft.result(&[])?)?).ok());
            match revised.as_ref().map_or(Some(answer), Option::as_ref) {
                Some(answer) => relay.conclude(transaction, answer),
                None => relay.abandon(transaction, Incident::Spoilt),
            }
        });
    }

    #[inline(always)]
    fn conclude(&mut self, mut transaction: Box<Transaction>, answer: &Answer) {
        if let Some((traffic, frame)) = answer.traffic.clone().zip(Frame::new(answer.bytes)) {
            self.learn(&transaction, frame, Avps::over(&answer.bytes[traffic]));
        }
        if let Some(code @ 3000..) = answer.result_code {
            let retried = match code {
                result::REDIRECT_INDICATION | result::REALM_REDIRECT_INDICATION => self.follow(transaction, answer),
                _ => self.retry(transaction, Failure::Answered(code, answer.bytes)),
            };
            match retried {
                Ok(()) => return,
                Err(spent) => transaction = spent,
            }
        }
        if (transaction.role != Role::None || self.snapshot.keeps_history)
            && self.record_outcome(&mut transaction, answer)
        {
            return self.hold(transaction);
        }
        self.deliver(&transaction, answer);
        self.finish(transaction);
    }

    #[inline(always)]
    pub(super) fn deliver(&mut self, transaction: &Transaction, answer: &Answer) {
        if transaction.is_edited {
            return self.deliver_edited(transaction, answer);
        }
        let Some(Link { source: Some(client), output, .. }) = self.links.writer(transaction.origin) else { return };
        let start = output.len();
        write_homeward(output, client, transaction, answer, &self.load_summary, &self.directory);
        let client = client.profile.id;
        if !self.traces.is_empty() {
            let ending = Ending {
                client,
                attempt: Some(transaction),
                request: &transaction.request,
                answer: Some(&output[start..]),
                note: None,
                is_retried: false,
            };
            self.traces.offer(&ending, &self.directory, self.now, &mut self.reports);
        }
        self.count(client, Flow::AnswerTo, answer.header.application, answer.outcome());
    }

    #[inline(never)]
    fn deliver_edited(&mut self, transaction: &Transaction, answer: &Answer) {
        let Some(client) = self.links.get(transaction.origin).and_then(|link| link.source.clone()) else { return };
        let is_ours = self.directory.get(transaction.peer).is_none_or(|server| server.profile.config.trusted);
        self.with_draft(|relay, draft| {
            draft.revise(&[], |_, out| {
                write_homeward(out, &client, transaction, answer, &relay.load_summary, &relay.directory)
            });
            relay.edit_relayed_answer(draft, transaction, &client);
            relay.edit_answer(draft, &client, &transaction.request, is_ours);
            match (draft.result(&[]), Frame::new(&transaction.request)) {
                (Some(edited), _) => {
                    relay.queue_answer(client.link, edited, &transaction.request, Some(transaction), None)
                }
                (None, request) => {
                    request.into_iter().for_each(|request| relay.refuse(client.link, request, Incident::Spoilt.into()))
                }
            }
        });
    }

    /// Queues an answer that is ready, and counts and traces it. `attempt` is the last one that was made, if any was.
    pub(super) fn queue_answer(
        &mut self,
        link: LinkId,
        answer: &[u8],
        request: &[u8],
        attempt: Option<&Transaction>,
        note: Option<&'static str>,
    ) {
        let Some(link) = self.links.writer(link) else { return };
        link.output.extend_from_slice(answer);
        let client = link.connection.peer;
        if !self.traces.is_empty() {
            let ending = Ending { client, attempt, request, answer: Some(answer), note, is_retried: false };
            self.traces.offer(&ending, &self.directory, self.now, &mut self.reports);
        }
        if let Some(Ok(answer)) = Frame::new(answer).map(Answer::scan) {
            self.count(client, Flow::AnswerTo, answer.header.application, answer.outcome());
        }
    }

    /// Takes an attempt out of the table.
    #[inline(always)]
    pub(super) fn withdraw(&mut self, id: u32, fits: impl FnOnce(&Transaction) -> bool) -> Option<Box<Transaction>> {
        let transaction = self.pending.take(id, fits)?;
        if let Some(peer) = self.directory.get_mut(transaction.peer) {
            peer.outstanding -= 1;
        }
        Some(transaction)
    }

    /// The request has had its one answer.
    #[inline(always)]
    pub(super) fn finish(&mut self, transaction: Box<Transaction>) {
        self.record_latency(transaction.age_in_micros(self.now));
        self.release(transaction);
    }

    /// The same, for one that was never sent on.
    #[inline(always)]
    pub(super) fn release(&mut self, transaction: Box<Transaction>) {
        if let Some(link) = self.links.get(transaction.origin) {
            link.owed -= 1;
        }
        self.pending.recycle(transaction);
    }
}

#[inline(always)]
fn write_homeward(
    out: &mut Vec<u8>,
    client: &Source,
    transaction: &Transaction,
    answer: &Answer,
    load_summary: &LoadSummary,
    directory: &Directory,
) {
    let server = || directory.get(transaction.peer).map(|peer| &*peer.profile);
    Homeward { client, doic: transaction.doic, load_summary }.write(
        out,
        transaction.original_hop_by_hop,
        answer,
        server,
    );
}

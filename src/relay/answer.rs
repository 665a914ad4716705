//! The path of an answer: match, scan, learn, retry or restore, queue.

use super::compose::Homeward;
use super::failover::Failure;
use super::incident::Incident;
use super::pending::Transaction;
use super::trace::Ending;
use super::{Flow, Relay};
use crate::peer::LinkId;
use crate::wire::codes::result;
use crate::wire::{Answer, Frame, Header, Outcome};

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
        let Some(mut transaction) = self.withdraw(frame.header().hop_by_hop, fits) else {
            return self.note(Incident::StrayAnswer, link, frame);
        };
        let Ok(answer) = Answer::scan(frame) else { return self.abandon(transaction, Incident::BadAnswer) };
        let outcome = answer.outcome();
        self.count(transaction.peer, Flow::AnswerFrom, answer.header.application, outcome);
        if answer.has_traffic_avps {
            self.learn(&transaction, frame);
        }
        if let Some(code @ 3000..) = answer.result_code {
            let retried = match code {
                result::REDIRECT_INDICATION | result::REALM_REDIRECT_INDICATION => self.follow(transaction, &answer),
                _ => self.retry(transaction, Failure::Answered(code, answer.bytes)),
            };
            match retried {
                Ok(()) => return,
                Err(spent) => transaction = spent,
            }
        }
        self.deliver(&transaction, &answer, outcome);
        self.finish(transaction);
    }

    #[inline]
    pub(super) fn deliver(&mut self, transaction: &Transaction, answer: &Answer, outcome: Outcome) {
        let header = Header { hop_by_hop: transaction.original_hop_by_hop, ..answer.header };
        let written = self.links.write(transaction.origin, |link, out| {
            let Some(client) = &link.source else { return };
            let server = || self.directory.get(transaction.peer).map(|peer| &*peer.profile);
            Homeward { client, doic: transaction.doic, weather: &self.weather }.write(out, header, answer, server);
        });
        let Some((client, sent)) = written else { return };
        if !self.traces.is_empty() {
            let ending = Ending {
                client,
                attempt: Some(transaction),
                request: &transaction.request,
                answer: Some(sent),
                note: None,
                is_retried: false,
            };
            self.traces.offer(&ending, &self.directory, self.now, &mut self.reports);
        }
        self.count(client, Flow::AnswerTo, header.application, outcome);
    }

    /// Takes an attempt out of the table.
    #[inline]
    pub(super) fn withdraw(&mut self, id: u32, fits: impl FnOnce(&Transaction) -> bool) -> Option<Box<Transaction>> {
        let transaction = self.pending.take(id, fits)?;
        if let Some(peer) = self.directory.get_mut(transaction.peer) {
            peer.outstanding -= 1;
        }
        Some(transaction)
    }

    /// The request has had its one answer.
    #[inline]
    pub(super) fn finish(&mut self, transaction: Box<Transaction>) {
        if let Some(link) = self.links.get(transaction.origin) {
            link.owed -= 1;
        }
        self.counts.latency.saturating_record(transaction.age_in_micros(self.now));
        self.pending.recycle(transaction);
    }
}

//! The path of an answer: match, scan, screen, learn and judge. Every attempt ends here, answered or not.

use super::next::Next;
use super::observation::Flow;
use super::outcome::{AttemptEnd, RetryReason};
use super::refusal::{Incident, Refusal};
use super::selection::NotFollowed;
use super::transactions::{Progress, Transaction};
use super::{Relay, screening};
use crate::peer::{LinkId, PeerId};
use crate::wire::{Answer, Draft, Frame};

impl Relay {
    /// An answer was read from one of this worker's links.
    #[inline]
    pub(super) fn answer(&mut self, link: LinkId, frame: Frame) {
        let Some(owner) = self.transactions.foreign_owner(frame.header().hop_by_hop) else {
            return self.match_answer(link, frame);
        };
        if !self.connections.hand_back(owner, link, frame) {
            self.ignore(Incident::StrayAnswer, link, frame.bytes());
        }
    }

    /// An answer reached the worker that its Hop-by-Hop id names.
    pub(super) fn match_answer(&mut self, link: LinkId, frame: Frame) {
        let Some(transaction) = self.transactions.take_answered(link, frame.header()) else {
            self.connections.nothing_ended(link);
            self.selection.note_late_answer(link);
            return self.ignore(Incident::StrayAnswer, link, frame.bytes());
        };
        let Ok(answer) = Answer::scan(frame) else {
            return self.refuse_answer(transaction, Incident::BadAnswer.into(), frame.bytes());
        };
        let server = transaction.progress.hop.peer;
        self.observation.count(server, Flow::AnswerFrom, answer.header.application, answer.outcome());
        if !transaction.is_matched_by(answer.bytes) {
            self.note_mismatch(server, answer.bytes);
        }
        if transaction.progress.is_edited {
            self.screen_and_end_attempt(transaction, &answer);
        } else {
            self.end_attempt(transaction, AttemptEnd::Answered(&answer), answer.bytes);
        }
    }

    /// Screening deals with one from outside. Any other is passed on, for its client to judge.
    #[cold]
    fn note_mismatch(&mut self, server: PeerId, answer: &[u8]) {
        if self.selection.profile(server).is_none_or(|server| self.snapshot.border_with(server).is_none()) {
            self.observation.ignored(Incident::MismatchedAnswer, answer, || Some(server));
        }
    }

    #[inline(never)]
    fn screen_and_end_attempt(&mut self, mut transaction: Box<Transaction>, answer: &Answer) {
        let mut draft = self.editor.lend_draft();
        match self.screen_and_rewrite(&mut transaction, answer, &mut draft) {
            Ok(revised) => {
                self.end_attempt(transaction, AttemptEnd::Answered(revised.as_ref().unwrap_or(answer)), answer.bytes);
            }
            Err(refusal) => self.refuse_answer(transaction, refusal, answer.bytes),
        }
        self.editor.return_draft(draft);
    }

    /// Returns the answer as its sender's steps leave it, if they change it.
    #[inline(always)]
    fn screen_and_rewrite<'a>(
        &mut self,
        transaction: &mut Transaction,
        answer: &Answer,
        draft: &'a mut Draft,
    ) -> Result<Option<Answer<'a>>, Refusal<'static>> {
        let Some(server) = self.selection.profile(transaction.progress.hop.peer) else { return Ok(None) };
        if let Some(border) = self.snapshot.border_with(server) {
            let Transaction { request, progress, .. } = transaction;
            let mut hits = self.observation.hits(&mut progress.trail);
            screening::answer(border, server, answer, request, progress.partners.receiver, &mut hits)?;
        }
        Ok(self.editor.receive_answer(server, transaction, answer, draft)?)
    }

    /// Every attempt ends here. The request is then sent again, or it ends too. `received` is the answer as the
    /// server sent it, or empty.
    #[inline(always)]
    fn end_attempt(&mut self, mut transaction: Box<Transaction>, end: AttemptEnd, received: &[u8]) {
        self.observation.attempt_ended(&mut transaction.progress, end, received);
        let hop = &transaction.progress.hop;
        self.connections.attempt_ended(hop.link, end);
        self.selection.attempt_ended(hop, &transaction.progress.sent, end);
        if let Some(answer) = end.answer().filter(|answer| answer.traffic.is_some() | self.selection.has_overloads()) {
            self.learn(&transaction, answer);
        }
        if end.is_retriable() {
            self.retry(transaction, end);
        } else {
            self.close(transaction, end.as_ending());
        }
    }

    /// `end_attempt`, kept out of line for the attempts that get no answer.
    #[cold]
    fn fail_attempt(&mut self, transaction: Box<Transaction>, end: AttemptEnd) {
        self.end_attempt(transaction, end, &[]);
    }

    #[cold]
    fn refuse_answer(&mut self, transaction: Box<Transaction>, refusal: Refusal<'static>, received: &[u8]) {
        self.end_attempt(transaction, AttemptEnd::BadAnswer(refusal), received);
    }

    /// Takes in the answer's Load and overload reports.
    #[inline(never)]
    fn learn(&mut self, transaction: &Transaction, answer: &Answer) {
        let server = transaction.progress.hop.peer;
        let ignore = |fault| self.observation.ignored(fault, answer.bytes, || Some(server));
        self.selection.learn(server, &transaction.request, answer, ignore);
    }

    /// Has `dispatch` choose another attempt (RFC 6733 §5.5.4, §6.1.8). If there is none, the client is told how
    /// this one ended, and not why no other could be made.
    #[inline(never)]
    fn retry(&mut self, mut transaction: Box<Transaction>, end: AttemptEnd) {
        if self.may_know_former_session_id(&transaction, end) {
            return self.send_under_next_key(transaction, end);
        }
        let progress = &mut transaction.progress;
        let hop = progress.hop;
        let was_redirected = progress.redirection.has_led_to_host();
        if self.begin_redirect(progress, end).is_err() {
            return self.close_rarely(transaction, end.as_ending());
        }
        self.selection.prepare_retry(&mut progress.tried, &hop, &progress.sent, end);
        self.sessions.prepare_retry(&mut progress.binding, end);
        // A mate that has no other server adds nothing to what the client would have been told without it.
        let is_mate_without_servers = hop.lists_declined && end.is_refusal_for_no_peer();
        progress.retry_reason = RetryReason::of(end).filter(|_| !is_mate_without_servers);

        let next = self.later_attempt(&mut transaction);
        match next {
            Next::AwaitAnswer { .. } | Next::Park(_) | Next::AwaitRoom { .. } | Next::Served => {
                self.observation.attempt_retried(&transaction, hop.peer, end);
                if !is_mate_without_servers {
                    transaction.progress.setback.keep(hop, end, was_redirected);
                }
            }
            // In these two, `refuse` tells the client of the earlier failure, if there was one.
            Next::Refuse(_) if transaction.progress.setback.outranks(end) => {
                self.observation.answer_set_aside(
                    &transaction,
                    hop.peer,
                    end,
                    "the redirect leads nowhere, so the failure before it is passed on",
                );
            }
            Next::Refuse(_) if is_mate_without_servers => {
                self.observation.answer_set_aside(
                    &transaction,
                    hop.peer,
                    end,
                    "the mate has no server that has not declined the request",
                );
            }
            Next::Refuse(_) | Next::ClientGone => return self.close_rarely(transaction, end.as_ending()),
        }
        self.proceed(transaction, next);
    }

    /// It is no retry: the same peer may have it, and it counts against no `attempts`.
    #[cold]
    fn send_under_next_key(&mut self, mut transaction: Box<Transaction>, end: AttemptEnd) {
        let server = transaction.progress.hop.peer;
        transaction.progress.border.key += 1;
        match self.later_attempt(&mut transaction) {
            Next::Refuse(_) | Next::ClientGone => self.close_rarely(transaction, end.as_ending()),
            next => {
                let why = "the session is not known, so its Session-Id under an earlier key is tried";
                self.observation.answer_set_aside(&transaction, server, end, why);
                self.proceed(transaction, next);
            }
        }
    }

    /// Takes up the redirect that ended the attempt, if one did.
    fn begin_redirect(&self, progress: &mut Progress, end: AttemptEnd) -> Result<(), NotFollowed> {
        let (Some(kind), Some(answer)) = (end.redirect_kind(), end.answer()) else { return Ok(()) };
        let from = progress.hop.peer;
        let peer = self.selection.profile(from).filter(|peer| peer.may_redirect()).ok_or(NotFollowed)?;
        let is_outside = self.snapshot.border_with(peer).is_some();
        progress.redirection.begin(kind, answer.bytes, from, is_outside)
    }

    /// Ends the attempts that are pending on a link that has closed or is suspect.
    pub(super) fn fail_over(&mut self, link: LinkId) {
        for id in self.transactions.sent_on(link) {
            if let Some(transaction) = self.transactions.take(id) {
                self.fail_attempt(transaction, AttemptEnd::LinkLost);
            }
        }
    }

    pub(super) fn time_out_attempts(&mut self) {
        for id in self.transactions.overdue(self.now) {
            if let Some(transaction) = self.transactions.take(id) {
                self.fail_attempt(transaction, AttemptEnd::TimedOut);
            }
        }
    }

    /// Another worker's link did not take the request with this Hop-by-Hop id.
    pub(super) fn bounced(&mut self, link: LinkId, id: u32) {
        let Some(transaction) = self.transactions.take_sent_on(link, id) else {
            return self.connections.nothing_ended(link);
        };
        let is_link_up = self.selection.peer(transaction.progress.hop.peer).is_some_and(|peer| peer.has_link(link));
        self.fail_attempt(transaction, AttemptEnd::Bounced { is_link_up });
    }

    /// Accounts for a message from `link` that gets no answer from us.
    #[cold]
    pub(super) fn ignore(&mut self, incident: Incident, link: LinkId, message: &[u8]) {
        let sender = || self.connections.peer_on(link).or_else(|| self.selection.peer_on(link));
        self.observation.ignored(incident, message, sender);
    }
}

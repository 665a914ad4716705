//! Every request ends here: the store is told, the client answered, and what was held for it given back.

use super::Relay;
use super::decision::Wait;
use super::outcome::Ending;
use super::refusal::{Incident, Refusal};
use super::sessions::Ended;
use super::transactions::{Failure, Transaction};
use crate::store::Reply;
use crate::wire::Answer;

impl Relay {
    /// With Redis, an answer that changes a record is parked until that is written, so that a mate can find it.
    #[inline(always)]
    pub(super) fn close(&mut self, mut transaction: Box<Transaction>, ending: Ending) {
        if self.sessions.is_concerned(&transaction.progress.binding) && self.tell_store(&mut transaction, ending) {
            return self.parked.insert(transaction, Wait::Record, self.now + self.snapshot.bindings.timeout.0);
        }
        self.answer_client(&transaction, ending);
        self.transactions.recycle(transaction);
    }

    /// `close`, kept out of line for the endings that are rare.
    #[inline(never)]
    pub(super) fn close_rarely(&mut self, transaction: Box<Transaction>, ending: Ending) {
        self.close(transaction, ending);
    }

    /// No attempt can be made. If an earlier one was, the client is told what became of that instead.
    #[cold]
    pub(super) fn refuse(&mut self, mut transaction: Box<Transaction>, refusal: Refusal) {
        // Screening's verdict holds, whatever came before it.
        let setback = transaction.progress.setback.take().filter(|_| refusal.check().is_none());
        let Some((hop, failure)) = setback else { return self.close_rarely(transaction, Ending::Refused(refusal)) };
        transaction.progress.hop = hop;
        match failure {
            Failure::Unanswered(cause) => self.close_rarely(transaction, Ending::Refused(cause.into())),
            Failure::Answer(bytes) => {
                let answer = Answer::read(&bytes);
                self.close_rarely(transaction, answer.as_ref().map_or(Ending::Refused(refusal), Ending::Answered));
            }
        }
    }

    /// Takes `close` up again, for an answer that it parked until the store had recorded it.
    pub(super) fn close_recorded(&mut self, transaction: Box<Transaction>, reply: Reply<&[u8]>) {
        self.sessions.count_if_down(reply);
        let answer = Answer::read(&transaction.progress.ready_answer);
        let ending = answer.as_ref().map_or(Ending::Refused(Incident::BadAnswer.into()), Ending::Answered);
        self.answer_client(&transaction, ending);
        self.transactions.recycle(transaction);
    }

    /// Binds, unbinds, registers or withdraws a claim. Returns true if the answer must wait for that.
    #[inline(never)]
    fn tell_store(&mut self, transaction: &mut Transaction, ending: Ending) -> bool {
        let progress = &transaction.progress;
        let ended = Ended {
            binding: &progress.binding,
            request: &transaction.request,
            ending,
            client: &transaction.source.profile,
            server: self.selection.profile(progress.hop.peer),
            recorded_server: self.selection.as_recorded(progress.hop.peer),
        };
        let ticket = || self.parked.reserve(Wait::Record, progress.class, &self.snapshot);
        let must_wait = self.sessions.request_ended(&ended, ticket);
        if must_wait && let Ending::Answered(answer) = ending {
            answer.bytes.clone_into(&mut transaction.progress.ready_answer);
        }
        must_wait
    }

    /// Rewrites, hides and queues the answer, if the client is still there, and counts and traces the ending.
    #[inline(always)]
    fn answer_client(&mut self, transaction: &Transaction, mut ending: Ending) {
        let mut sent: &[u8] = &[];
        if let Some((client, out)) = self.connections.request_ended(transaction.source.link)
            && !transaction.progress.border.reset.is_copy()
        {
            let start = out.len();
            let server = || self.selection.profile(transaction.progress.hop.peer);
            if let Err(cause) = self.editor.write_answer(out, client, transaction, ending, server) {
                ending = Ending::Refused(cause.into());
                self.editor.write_refusal(out, client, &transaction.request, cause.into());
            }
            sent = &out[start..];
        }
        self.observation.request_ended(transaction, ending, sent);
    }
}

//! How the attempt before a retry ended. The client is told that, if the retry is never sent.

use crate::relay::decision::Hop;
use crate::relay::outcome::{AttemptEnd, Ending};
use crate::relay::refusal::Incident;

#[derive(Debug, Default)]
pub struct Setback {
    attempt: Option<FailedAttempt>,
    /// The server's answer to it, if there was one.
    answer: Vec<u8>,
}

#[derive(Debug)]
struct FailedAttempt {
    hop: Hop,
    /// `None` if it was answered.
    cause: Option<Incident>,
    is_failure_of_redirects_host: bool,
}

pub enum Failure {
    Answer(Vec<u8>),
    Unanswered(Incident),
}

impl Setback {
    /// `was_redirected` says that a redirect had named a host for the request.
    pub fn keep(&mut self, hop: Hop, end: AttemptEnd, was_redirected: bool) {
        if self.outranks(end) {
            return;
        }
        let cause = match end.as_ending() {
            Ending::Refused(refusal) => Some(refusal.incident()),
            _ => None,
        };
        if let Some(answer) = end.answer() {
            answer.bytes.clone_into(&mut self.answer);
        }
        let is_failure_of_redirects_host = was_redirected && end.redirect_kind().is_none();
        self.attempt = Some(FailedAttempt { hop, cause, is_failure_of_redirects_host });
    }

    /// Once a redirect's host has failed, that tells the client more than a further redirect does.
    pub fn outranks(&self, end: AttemptEnd) -> bool {
        end.redirect_kind().is_some() && self.attempt.as_ref().is_some_and(|kept| kept.is_failure_of_redirects_host)
    }

    pub fn take(&mut self) -> Option<(Hop, Failure)> {
        let FailedAttempt { hop, cause, .. } = self.attempt.take()?;
        let failure = match cause {
            Some(cause) => Failure::Unanswered(cause),
            None => Failure::Answer(std::mem::take(&mut self.answer)),
        };
        Some((hop, failure))
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.answer.len()
    }

    pub(super) fn clear(&mut self, kept_bytes: usize) {
        self.attempt = None;
        self.answer.clear();
        self.answer.shrink_to(kept_bytes);
    }
}

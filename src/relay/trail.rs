//! What has happened to a request on its way, kept for its record: attempts that did not succeed, and screening hits.

use std::ops::Range;

use crate::config::Reaction;
use crate::dictionary::ResultCode;
use crate::records::{Attempt, AttemptOutcome, Hit, MAX_ATTEMPTS, MAX_HITS};

/// Of the answers to one request's attempts, no more than this is kept.
const ANSWER_BYTES: usize = 2048;

/// A request that succeeds at once only has `success_micros` set.
#[derive(Debug, Default)]
pub struct Trail {
    success_micros: Option<u32>,
    has_events: bool,
    /// Kept for the next request once it has been needed.
    events: Option<Box<Events>>,
}

/// Names are copied, as a reload may remove a peer or a rule before the request ends.
#[derive(Debug, Default)]
struct Events {
    attempts: Vec<EndedAttempt>,
    hits: Vec<NotedHit>,
    names: String,
    answers: Vec<u8>,
}

#[derive(Debug)]
struct EndedAttempt {
    peer: Range<usize>,
    outcome: AttemptOutcome,
    result: Option<ResultCode>,
    micros: u32,
    answer: Range<usize>,
}

#[derive(Debug)]
struct NotedHit {
    check: Range<usize>,
    reaction: Reaction,
    cause: &'static str,
}

impl Trail {
    #[inline(always)]
    pub fn note_success(&mut self, micros: u32) {
        self.success_micros = Some(micros);
    }

    /// How long the attempt took that succeeded. It is the last, and is not among `attempts`.
    pub fn success_micros(&self) -> Option<u32> {
        self.success_micros
    }

    #[inline(always)]
    pub fn has_events(&self) -> bool {
        self.has_events
    }

    pub fn note_attempt(&mut self, attempt: Attempt) {
        let events = self.events_mut();
        // One place is left for the attempt that succeeds.
        events.attempts.truncate(MAX_ATTEMPTS - 2);
        let peer = events.add_name(attempt.peer);
        let start = events.answers.len();
        events.answers.extend_from_slice(&attempt.answer[..attempt.answer.len().min(ANSWER_BYTES - start)]);
        let Attempt { outcome, result, micros, .. } = attempt;
        events.attempts.push(EndedAttempt { peer, outcome, result, micros, answer: start..events.answers.len() });
    }

    pub fn note_hit(&mut self, check: &str, reaction: Reaction, cause: &'static str) {
        let events = self.events_mut();
        if events.hits.len() == MAX_HITS
            && let Some(replaced) = events.hits.pop()
            && replaced.check.end == events.names.len()
        {
            events.names.truncate(replaced.check.start);
        }
        let check = events.add_name(check);
        events.hits.push(NotedHit { check, reaction, cause });
    }

    pub fn attempts(&self) -> impl Iterator<Item = Attempt<'_>> {
        self.events.iter().flat_map(|events| events.attempts.iter().map(|attempt| events.attempt(attempt)))
    }

    pub fn hits(&self) -> impl Iterator<Item = Hit<'_>> {
        self.events.iter().flat_map(|events| events.hits.iter().map(|hit| events.hit(hit)))
    }

    #[inline(always)]
    pub fn clear_success(&mut self) {
        self.success_micros = None;
    }

    pub fn clear_events(&mut self) {
        self.has_events = false;
        if let Some(events) = &mut self.events {
            events.attempts.clear();
            events.hits.clear();
            events.names.clear();
            events.answers.clear();
        }
    }

    fn events_mut(&mut self) -> &mut Events {
        self.has_events = true;
        self.events.get_or_insert_default()
    }
}

impl Events {
    fn add_name(&mut self, name: &str) -> Range<usize> {
        let start = self.names.len();
        self.names.push_str(name);
        start..self.names.len()
    }

    fn attempt(&self, attempt: &EndedAttempt) -> Attempt<'_> {
        let EndedAttempt { outcome, result, micros, .. } = *attempt;
        let peer = &self.names[attempt.peer.clone()];
        Attempt { peer, outcome, result, micros, answer: &self.answers[attempt.answer.clone()] }
    }

    fn hit(&self, hit: &NotedHit) -> Hit<'_> {
        Hit { check: &self.names[hit.check.clone()], reaction: hit.reaction, cause: hit.cause }
    }
}

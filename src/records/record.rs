//! What is recorded of one transaction.

use arrayvec::ArrayVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::config::Reaction;
use crate::dictionary::ResultCode;
use crate::time::Time;
use crate::wire::{Header, Outcome};

/// Longer messages are cut.
pub const MAX_MESSAGE_BYTES: usize = 16 << 10;
/// Beyond these, the latest takes the place of the one before it.
pub const MAX_ATTEMPTS: usize = 20;
pub const MAX_HITS: usize = 8;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record<'a> {
    pub summary: Summary<'a>,
    pub attempts: ArrayVec<Attempt<'a>, MAX_ATTEMPTS>,
    pub hits: ArrayVec<Hit<'a>, MAX_HITS>,
}

/// All but the attempts and the screening hits. A text that does not apply is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Summary<'a> {
    pub ended: Time,
    pub micros: u32,
    pub verdict: Verdict,
    /// The configuration had `records` include it.
    pub is_for_file: bool,
    /// What the client was sent.
    pub result: Option<ResultCode>,
    /// A position in `routes`.
    pub route: Option<u32>,
    /// How many attempts came after the one whose end the client was told.
    pub later_attempts: u8,
    pub client: &'a str,
    pub pool: &'a str,
    pub from_partner: &'a str,
    pub to_partner: &'a str,
    /// The label and the words for why the client got no server's answer.
    pub kind: &'a str,
    pub cause: &'a str,
    /// The screening check or rule that stopped the request or its answer.
    pub check: &'a str,
    /// The Origin-Host of `answer`.
    pub answered_by: &'a [u8],
    /// As the client sent it.
    pub request: &'a [u8],
    /// As the client was sent it, or if it was not, as the server sent it. It is left out of a plain success.
    pub answer: &'a [u8],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Verdict {
    #[default]
    Success,
    /// The client was served, but an attempt failed or screening logged a hit.
    ServedDespiteTrouble,
    Failure,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attempt<'a> {
    pub peer: &'a str,
    pub outcome: AttemptOutcome,
    pub result: Option<ResultCode>,
    pub micros: u32,
    /// As the peer sent it. It is left out if it is a success, or the same as the client's.
    pub answer: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttemptOutcome {
    Success,
    /// It was answered with a code from 3000 up.
    Failure,
    Timeout,
    LinkLost,
    /// The answer is malformed, or screening or rewriting stopped it.
    BadAnswer,
    Redirect,
    /// It never left, as another worker's link did not take it.
    NotSent,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit<'a> {
    /// A check's name, or a rule's `id`.
    pub check: &'a str,
    pub reaction: Reaction,
    pub cause: &'a str,
}

impl AttemptOutcome {
    pub const ALL: [AttemptOutcome; 7] = [
        AttemptOutcome::Success,
        AttemptOutcome::Failure,
        AttemptOutcome::Timeout,
        AttemptOutcome::LinkLost,
        AttemptOutcome::BadAnswer,
        AttemptOutcome::Redirect,
        AttemptOutcome::NotSent,
    ];

    pub fn label(self) -> &'static str {
        match self {
            AttemptOutcome::Success => "success",
            AttemptOutcome::Failure => "failure",
            AttemptOutcome::Timeout => "timeout",
            AttemptOutcome::LinkLost => "link_lost",
            AttemptOutcome::BadAnswer => "bad_answer",
            AttemptOutcome::Redirect => "redirect",
            AttemptOutcome::NotSent => "not_sent",
        }
    }

    pub fn is_failure(self) -> bool {
        !matches!(self, AttemptOutcome::Success | AttemptOutcome::Redirect | AttemptOutcome::NotSent)
    }
}

impl<'a> Record<'a> {
    /// The one that sent it, or else the one that it is for.
    pub fn partner(&self) -> &'a str {
        let Summary { from_partner, to_partner, .. } = self.summary;
        if from_partner.is_empty() { to_partner } else { from_partner }
    }

    /// The one whose end the client was told. A mate or a redirect that led nowhere may have been tried after it.
    pub fn decisive_attempt(&self) -> Option<&Attempt<'a>> {
        self.attempts.iter().nth_back(self.summary.later_attempts.into())
    }

    /// That of the decisive attempt, before hiding or rewriting. It is empty if there is none, or none was kept.
    pub fn servers_answer(&self) -> &'a [u8] {
        match self.decisive_attempt() {
            Some(attempt) if attempt.answer.is_empty() && self.summary.cause.is_empty() => self.summary.answer,
            Some(attempt) => attempt.answer,
            None => &[],
        }
    }

    pub fn first_failed_attempt(&self) -> Option<&Attempt<'a>> {
        self.attempts.iter().find(|attempt| attempt.outcome.is_failure())
    }

    /// The attempt that the trouble lies with: the decisive one of a failure, and otherwise the first that failed.
    pub fn blamed_attempt(&self) -> Option<&Attempt<'a>> {
        if self.summary.verdict == Verdict::Failure { self.decisive_attempt() } else { self.first_failed_attempt() }
    }

    /// The result that tells of the trouble.
    pub fn blamed_result(&self) -> Option<ResultCode> {
        if self.summary.verdict == Verdict::Failure { self.summary.result } else { self.first_failed_attempt()?.result }
    }

    /// The check that stopped it, or else the first that it hit.
    pub fn check(&self) -> &'a str {
        match self.hits.first() {
            Some(hit) if self.summary.check.is_empty() => hit.check,
            _ => self.summary.check,
        }
    }

    /// A label for what went wrong. It is empty for a plain success.
    pub fn kind(&self) -> &'a str {
        match self.summary.verdict {
            Verdict::Success => "",
            Verdict::ServedDespiteTrouble if self.first_failed_attempt().is_some() => "retried",
            Verdict::ServedDespiteTrouble => "screening_hit",
            Verdict::Failure if self.summary.kind.is_empty() => "answer",
            Verdict::Failure => self.summary.kind,
        }
    }

    /// What went wrong, in words. `server` is what to call the peer of the blamed attempt.
    pub fn cause(&self, server: &str) -> Option<String> {
        let Summary { verdict, cause, check, .. } = self.summary;
        let hit_cause = self.hits.iter().find(|hit| hit.check == self.check()).map(|hit| hit.cause);
        let words = match (verdict, self.blamed_attempt()) {
            (Verdict::Success, _) => return None,
            (Verdict::ServedDespiteTrouble, Some(attempt)) => {
                format!("{}, and another attempt succeeded", attempt.in_words(server))
            }
            (Verdict::ServedDespiteTrouble, None) => format!("screening logs a hit: {}", hit_cause?),
            (Verdict::Failure, Some(_)) if cause.is_empty() => answered(server, self.summary.result),
            (Verdict::Failure, None) if cause.is_empty() => answered("this agent", self.summary.result),
            (Verdict::Failure, _) => match hit_cause.filter(|_| !check.is_empty()) {
                Some(hit_cause) => format!("{cause}: {hit_cause}"),
                None => cause.into(),
            },
        };
        Some(words)
    }

    /// A hash that is the same for all that went wrong in the same way for one partner.
    pub fn class(&self) -> u64 {
        let result = self.blamed_result().map(|result| Outcome::new(result.code(), result.is_experimental()));
        let attempt = self.blamed_attempt().map_or("", |attempt| attempt.outcome.label());
        let seed = result.map_or(0, |result| result.coarsened().0);
        hash(seed.into(), &[self.kind(), attempt, self.check(), self.partner()])
    }

    /// The same, for one command between one client and one server.
    pub fn group(&self) -> u64 {
        let header = Header::read(self.summary.request).unwrap_or_default();
        let server = self.blamed_attempt().map_or("", |attempt| attempt.peer);
        hash(u64::from(header.application) << 32 | u64::from(header.command), &[self.summary.client, server])
    }
}

impl Attempt<'_> {
    fn in_words(&self, server: &str) -> String {
        match self.outcome {
            AttemptOutcome::Timeout => format!("{server} did not answer in time"),
            AttemptOutcome::LinkLost => format!("the link to {server} failed"),
            AttemptOutcome::BadAnswer => format!("the answer of {server} could not be passed on"),
            AttemptOutcome::NotSent => format!("the link to {server} did not take the request"),
            AttemptOutcome::Success | AttemptOutcome::Failure | AttemptOutcome::Redirect => {
                answered(server, self.result)
            }
        }
    }
}

fn answered(by: &str, result: Option<ResultCode>) -> String {
    match result {
        Some(result) => format!("{by} answered {result}"),
        None => format!("{by} answered without a result"),
    }
}

fn hash(seed: u64, texts: &[&str]) -> u64 {
    texts.iter().fold(seed, |hash, text| xxh3_64_with_seed(text.as_bytes(), hash))
}

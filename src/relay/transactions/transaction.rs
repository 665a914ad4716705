//! What is kept of one request, from when it is read until it ends.

use std::rc::Rc;
use std::sync::Arc;

use crate::relay::decision::Hop;
use crate::relay::outcome::{AttemptEnd, Ending};
use crate::relay::refusal::Refusal;
use crate::relay::selection::{Redirection, Tried};
use crate::relay::sessions::Binding;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::{Doic, Source};
use crate::routing::Policy;
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::{Frame, Header};

/// Request buffers come in these steps, so that messages of similar size reuse them.
const BUFFER_STEP: usize = 512;
/// A recycled transaction keeps this much room for an answer.
const KEPT_ANSWER_BYTES: usize = 4096;

#[derive(Debug)]
pub struct Transaction {
    /// As it arrived. Every attempt starts from it.
    pub request: Vec<u8>,
    /// As it was when the request was read. It outlives the link, so that the request can still be traced.
    pub source: Rc<Source>,
    pub original_hop_by_hop: u32,
    pub end_to_end: u32,
    /// When it was read, as `Time::wrapping_micros`.
    began: u32,
    pub progress: Progress,
}

/// How far a request has come. Each part's share of that is a type of the part's own.
#[derive(Debug, Default)]
pub struct Progress {
    /// Of the latest attempt, if it `was_sent`.
    pub hop: Hop,
    was_sent: bool,
    pub is_admitted: bool,
    pub is_registration_checked: bool,
    /// Its answer needs more than relaying.
    pub is_edited: bool,
    pub class: Class,
    pub doic: Doic,
    /// The route with steps for its answer, in the snapshot that it was sent under.
    #[expect(clippy::redundant_allocation)]
    answer_route: Option<(Rc<Arc<Snapshot>>, usize)>,
    pub binding: Binding,
    pub redirection: Redirection,
    pub kept: Kept,
    pub tried: Tried,
}

/// What a request may yet be answered with.
#[derive(Debug, Default)]
pub struct Kept {
    answer: Vec<u8>,
    setback: Option<KeptSetback>,
}

#[derive(Debug)]
struct KeptSetback {
    hop: Hop,
    /// `None` if it was answered.
    refusal: Option<Refusal<'static>>,
    is_failure_of_redirected_attempt: bool,
}

/// How an attempt that was retried had ended.
pub enum Setback {
    Answer(Vec<u8>),
    Refusal(Refusal<'static>),
}

impl Transaction {
    pub(super) fn new(source: &Rc<Source>) -> Transaction {
        Transaction {
            request: Vec::new(),
            source: source.clone(),
            original_hop_by_hop: 0,
            end_to_end: 0,
            began: 0,
            progress: Progress::default(),
        }
    }

    /// Makes a new or recycled transaction this request's.
    #[inline(always)]
    pub(super) fn begin(&mut self, source: &Rc<Source>, request: Frame, now: Time) {
        let Header { hop_by_hop, end_to_end, .. } = request.header();
        self.request.clear();
        self.request.reserve_exact(request.bytes().len().next_multiple_of(BUFFER_STEP));
        self.request.extend_from_slice(request.bytes());
        if !Rc::ptr_eq(&self.source, source) {
            self.source = source.clone();
        }
        self.original_hop_by_hop = hop_by_hop;
        self.end_to_end = end_to_end;
        self.began = now.wrapping_micros();
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.request.len() + self.progress.kept.answer.len()
    }

    #[inline]
    pub fn age_in_micros(&self, now: Time) -> u64 {
        now.wrapping_micros().wrapping_sub(self.began).into()
    }
}

impl Progress {
    #[inline(always)]
    pub fn attempt_began(&mut self, hop: Hop) {
        self.hop = hop;
        self.was_sent = true;
    }

    #[inline]
    pub fn last_hop(&self) -> Option<&Hop> {
        self.was_sent.then_some(&self.hop)
    }

    /// The answer is to be edited, under `policy` as it is now whatever is loaded meanwhile.
    #[expect(clippy::redundant_allocation)]
    pub fn edit_answer(&mut self, snapshot: &Rc<Arc<Snapshot>>, policy: &Policy) {
        self.is_edited = true;
        self.answer_route = (!policy.rewrite_answers.is_empty()).then(|| (snapshot.clone(), policy.route));
    }

    /// The snapshot and the policy whose `rewrite_answers` apply, if there are any.
    pub fn answer_policy(&self) -> Option<(&Snapshot, &Policy)> {
        let (snapshot, route) = self.answer_route.as_ref()?;
        Some((snapshot, snapshot.table.policy(*route)))
    }

    /// Readies it for another request, keeping its buffers.
    #[inline(always)]
    pub(super) fn clear(&mut self) {
        if self.is_edited {
            self.answer_route = None;
        }
        if self.tried.has_failed() | !self.kept.answer.is_empty() {
            self.clear_retries();
        }
        self.was_sent = false;
        self.is_admitted = false;
        self.is_registration_checked = false;
        self.is_edited = false;
        self.binding.clear();
        self.tried.clear_turns();
    }

    #[inline(never)]
    fn clear_retries(&mut self) {
        self.tried = Tried::default();
        self.redirection.clear();
        self.kept.setback = None;
        self.kept.answer.clear();
        self.kept.answer.shrink_to(KEPT_ANSWER_BYTES);
    }
}

impl Kept {
    pub fn answer(&self) -> &[u8] {
        &self.answer
    }

    pub fn keep_answer(&mut self, answer: &[u8]) {
        answer.clone_into(&mut self.answer);
    }

    /// Where a handler writes its answer.
    pub fn begin_served_answer(&mut self) -> &mut Vec<u8> {
        self.answer.clear();
        &mut self.answer
    }

    /// Keeps the end of an attempt that is being retried, in case no other attempt comes of it.
    pub fn keep_setback(&mut self, hop: Hop, end: AttemptEnd, was_redirected: bool) {
        let refusal = match end.as_ending() {
            Ending::Refused(refusal) => Some(refusal.incident().into()),
            _ => None,
        };
        if let Some(answer) = end.answer() {
            self.keep_answer(answer.bytes);
        }
        let is_failure_of_redirected_attempt = was_redirected && end.redirect_kind().is_none();
        self.setback = Some(KeptSetback { hop, refusal, is_failure_of_redirected_attempt });
    }

    pub fn is_failure_of_redirected_attempt(&self) -> bool {
        self.setback.as_ref().is_some_and(|setback| setback.is_failure_of_redirected_attempt)
    }

    pub fn take_setback(&mut self) -> Option<(Hop, Setback)> {
        let KeptSetback { hop, refusal, .. } = self.setback.take()?;
        let setback = match refusal {
            Some(refusal) => Setback::Refusal(refusal),
            None => Setback::Answer(std::mem::take(&mut self.answer)),
        };
        Some((hop, setback))
    }
}

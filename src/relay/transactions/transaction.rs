//! What is kept of one request, from when it is read until it ends.

use std::rc::Rc;
use std::sync::Arc;

use super::setback::Setback;
use crate::relay::connections::Sender;
use crate::relay::decision::Hop;
use crate::relay::outcome::RetryReason;
use crate::relay::passage::{BorderSteps, Partners};
use crate::relay::selection::{Redirection, Sent, Tried};
use crate::relay::sessions::Binding;
use crate::relay::snapshot::Snapshot;
use crate::relay::source::{Doic, Source};
use crate::relay::trail::Trail;
use crate::routing::{Policy, PoolId};
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::{Frame, Header};

/// Request buffers come in these steps, so that messages of similar size reuse them.
const BUFFER_STEP: usize = 512;
/// A recycled transaction keeps this much room for an answer, and for a request that was not admitted.
const KEPT_BYTES: usize = 2048;

#[derive(Debug)]
pub struct Transaction {
    /// As it arrived. Every attempt starts from it.
    pub request: Vec<u8>,
    /// As it was when the request was read. It outlives the link, so that the request can still be traced.
    pub source: Rc<Source>,
    pub original_hop_by_hop: u32,
    pub end_to_end: u32,
    /// Counts the requests that this worker has read.
    pub(super) arrival: u64,
    /// When it was read, as `Time::wrapping_micros`.
    began: u32,
    pub progress: Progress,
}

/// How far a request has come. Each part's share of that is a type of the part's own.
#[derive(Debug, Default)]
pub struct Progress {
    /// Of the latest attempt, if it `was_sent`.
    pub hop: Hop,
    pub sent: Sent,
    was_sent: bool,
    /// The room that the request's copy takes.
    pub held_bytes: usize,
    /// Why the attempt before ended, until the next has been sent and counted.
    pub retry_reason: Option<RetryReason>,
    /// The state of its link when it was read.
    pub sender: Sender,
    pub is_admitted: bool,
    pub partners: Partners,
    pub border: BorderSteps,
    /// Its answer may have to be screened, rewritten or hidden.
    pub is_edited: bool,
    pub class: Class,
    pub doic: Doic,
    /// The route with steps for its answer, in the snapshot that it was sent under.
    #[expect(clippy::redundant_allocation)]
    answer_route: Option<(Rc<Arc<Snapshot>>, usize)>,
    pub binding: Binding,
    pub redirection: Redirection,
    pub setback: Setback,
    pub tried: Tried,
    /// Of the latest attempt, sent or not: `Policy::route`, and the pool that is to serve it.
    pub route: usize,
    pub pool: Option<PoolId>,
    pub trail: Trail,
    /// The client's answer, if a handler has written it or it waits for the store to record it.
    pub ready_answer: Vec<u8>,
}

impl Transaction {
    pub(super) fn new(source: &Rc<Source>) -> Transaction {
        Transaction {
            request: Vec::new(),
            source: source.clone(),
            original_hop_by_hop: 0,
            end_to_end: 0,
            arrival: 0,
            began: 0,
            progress: Progress { route: Policy::NO_ROUTE, ..Progress::default() },
        }
    }

    /// Makes a new or recycled transaction this request's.
    #[inline(always)]
    pub(super) fn begin(&mut self, source: &Rc<Source>, request: Frame, now: Time) {
        let Header { hop_by_hop, end_to_end, .. } = request.header();
        self.request.clear();
        self.request.reserve_exact(request.bytes().len().next_multiple_of(BUFFER_STEP));
        self.request.extend_from_slice(request.bytes());
        self.progress.held_bytes = self.request.capacity();
        if !Rc::ptr_eq(&self.source, source) {
            self.source = source.clone();
        }
        self.original_hop_by_hop = hop_by_hop;
        self.end_to_end = end_to_end;
        self.began = now.wrapping_micros();
    }

    /// Readies it for another request, keeping its buffers.
    #[inline(always)]
    pub(super) fn clear(&mut self) {
        // The table's bound counts a buffer's room, which a request that was turned away must not add to.
        if !self.progress.is_admitted {
            self.request.clear();
            self.request.shrink_to(KEPT_BYTES);
        }
        self.progress.clear();
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.request.len() + self.progress.setback.held_bytes() + self.progress.ready_answer.len()
    }

    /// Whether the answer has the request's command and application.
    #[inline(always)]
    pub fn is_matched_by(&self, answer: &[u8]) -> bool {
        let (Some(request), Some(answer)) = (self.request.first_chunk::<12>(), answer.first_chunk::<12>()) else {
            return false;
        };
        request[5..] == answer[5..]
    }

    #[inline]
    pub fn age_in_micros(&self, now: Time) -> u32 {
        now.wrapping_micros().wrapping_sub(self.began)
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

    #[inline(always)]
    fn clear(&mut self) {
        if self.is_edited {
            self.answer_route = None;
        }
        if self.tried.has_history() | self.trail.has_events() | !self.ready_answer.is_empty() {
            self.clear_rare();
        }
        self.was_sent = false;
        self.is_admitted = false;
        self.partners = Partners::default();
        self.border = BorderSteps::default();
        self.is_edited = false;
        self.route = Policy::NO_ROUTE;
        self.pool = None;
        self.trail.clear_success();
        self.binding.clear();
        self.tried.clear_turns();
    }

    #[inline(never)]
    fn clear_rare(&mut self) {
        self.tried.clear();
        self.trail.clear_events();
        self.retry_reason = None;
        self.redirection.clear();
        self.setback.clear(KEPT_BYTES);
        self.ready_answer.clear();
        self.ready_answer.shrink_to(KEPT_BYTES);
    }
}

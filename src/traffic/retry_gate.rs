//! Whether a peer is worth a retry, by how its latest attempts ended.
//!
//! Retries that fail multiply a storm. Those that succeed must all be made, however many there are. So each peer is
//! judged alone, and while there is no telling how it fares, only a few are sent and the rest wait for their outcome.

use std::time::Duration;

use crate::time::Time;

/// Retries that may be under way at a peer which has not just shown that it serves requests.
const UNPROVEN_RETRIES: u32 = 16;
/// For one peer. The gate that has been unused for longest makes way.
const MAX_KINDS: usize = 64;
/// After this long without an attempt, a peer that was failing is tried again with one retry.
const REST: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    Open,
    /// Until an attempt that is under way has ended.
    Wait,
    Closed,
}

/// An agent may fail one kind of request and serve another, so each has a gate of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RequestKind {
    pub application: u32,
    /// A hash of its Destination-Realm, if the peer may lead to several.
    pub realm: u16,
    /// Its Destination-Host is not the peer itself.
    pub is_for_other_host: bool,
}

impl RequestKind {
    pub fn of_application(application: u32) -> RequestKind {
        RequestKind { application, ..RequestKind::default() }
    }
}

/// One peer's gates, for the kinds of request that it has failed or been given retries of.
#[derive(Debug, Default)]
pub struct RetryGates(Vec<(RequestKind, RetryGate)>);

impl RetryGates {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, kind: RequestKind) -> RetryGate {
        self.0.iter().find(|(known, _)| *known == kind).map(|(_, gate)| *gate).unwrap_or_default()
    }

    pub fn of_mut(&mut self, kind: RequestKind) -> &mut RetryGate {
        if let Some(position) = self.0.iter().position(|(known, _)| *known == kind) {
            return &mut self.0[position].1;
        }
        if self.0.len() >= MAX_KINDS {
            self.0.sort_unstable_by_key(|(_, gate)| gate.ended_at);
            self.0.swap_remove(0);
        }
        &mut self.0.push_mut((kind, RetryGate::default())).1
    }

    #[inline(always)]
    pub fn note_success(&mut self, kind: RequestKind, now: Time) {
        if let Some((_, gate)) = self.0.iter_mut().find(|(known, _)| *known == kind) {
            gate.note_outcome(false, now);
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RetryGate {
    /// A bit for each of the latest attempts, set if it failed. The lowest is the latest.
    failures: u16,
    ended_at: Time,
    retries_under_way: u32,
}

impl RetryGate {
    #[inline(always)]
    pub fn note_outcome(&mut self, has_failed: bool, now: Time) {
        self.failures = self.failures << 1 | u16::from(has_failed);
        self.ended_at = now;
    }

    pub fn retry_began(&mut self) {
        self.retries_under_way += 1;
    }

    pub fn retry_ended(&mut self) {
        self.retries_under_way = self.retries_under_way.saturating_sub(1);
    }

    pub fn has_just_failed(&self) -> bool {
        self.failures & 1 == 1
    }

    /// `since` is when the request's failed attempt began: an outcome from before that may be out of date.
    /// `is_awaited` says that a new outcome seems to be on its way.
    pub fn check(&self, since: Time, is_awaited: bool, now: Time) -> Gate {
        let mostly_fails = self.failures.count_ones() > u16::BITS / 2;
        let is_current = self.ended_at >= since;
        let allow = |retries| if self.retries_under_way < retries { Gate::Open } else { Gate::Wait };
        match (mostly_fails, self.has_just_failed()) {
            (false, false) if is_current => Gate::Open,
            (false, _) | (true, false) => allow(UNPROVEN_RETRIES),
            (true, true) if is_current => Gate::Closed,
            (true, true) if now > self.ended_at + REST => allow(1),
            (true, true) if is_awaited => Gate::Wait,
            (true, true) => Gate::Closed,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(milliseconds: u64) -> Time {
        Time::START + Duration::from_millis(milliseconds)
    }

    /// How many of 1,000 requests, which were first sent at `since`, are let through at `now`.
    fn let_through(gate: &mut RetryGate, since: u64, now: u64) -> usize {
        let mut count = 0;
        while count < 1000 && gate.check(at(since), false, at(now)) == Gate::Open {
            gate.retry_began();
            count += 1;
        }
        count
    }

    fn end_retries(gate: &mut RetryGate, count: usize, has_failed: bool, now: u64) {
        for _ in 0..count {
            gate.retry_ended();
            gate.note_outcome(has_failed, at(now));
        }
    }

    #[test]
    fn a_few_retries_go_first_and_one_success_lets_all_follow() {
        let mut gate = RetryGate::default();
        assert_eq!(let_through(&mut gate, 10, 11), 16);
        assert_eq!(gate.check(at(10), true, at(11)), Gate::Wait);
        end_retries(&mut gate, 1, false, 12);
        assert_eq!(let_through(&mut gate, 10, 12), 1000);
    }

    #[test]
    fn a_peer_that_mostly_fails_gets_one_retry_after_a_rest_and_more_once_that_succeeds() {
        let mut gate = RetryGate::default();
        let_through(&mut gate, 10, 11);
        end_retries(&mut gate, 16, true, 12);
        assert_eq!(gate.check(at(10), true, at(12)), Gate::Closed);
        assert_eq!(gate.check(at(100), false, at(101)), Gate::Closed);
        assert_eq!(gate.check(at(100), true, at(101)), Gate::Wait);
        assert_eq!(let_through(&mut gate, 600, 601), 1);
        end_retries(&mut gate, 1, false, 602);
        assert_eq!(let_through(&mut gate, 600, 602), 16);
        end_retries(&mut gate, 8, false, 603);
        assert_eq!(let_through(&mut gate, 600, 603), 1000);
    }
}

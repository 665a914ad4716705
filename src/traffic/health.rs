//! Whether a peer answers its requests. The watchdog cannot tell, as a DWA is no sign of that (RFC 3539 §3.4).

use std::time::Duration;

use crate::time::Time;

const TIMEOUTS_IN_A_ROW: u8 = 3;
/// So many timeouts among so many attempts are a high share.
const SHARE_TIMEOUTS: usize = 10;
const SHARE_ATTEMPTS: u64 = 50;
const FIRST_TRIAL_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_TRIAL_INTERVAL: Duration = Duration::from_secs(30);
/// A peer that leaves again sooner than this after it returned carries on with the intervals that it had.
const RELAPSE: Duration = Duration::from_secs(60);
/// Each worker's trial is due this much after the one before it, so that it hears if that one has been made.
const TRIAL_STAGGER: Duration = Duration::from_millis(20);
/// A peer that has been asked, and has answered nothing for this long, is silent.
const SILENCE: Duration = Duration::from_millis(250);

/// Why a peer is out of rotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sickness {
    ConsecutiveTimeouts,
    TimeoutShare,
}

impl Sickness {
    pub const ALL: [Sickness; 2] = [Sickness::ConsecutiveTimeouts, Sickness::TimeoutShare];

    pub fn label(self) -> &'static str {
        match self {
            Sickness::ConsecutiveTimeouts => "consecutive_timeouts",
            Sickness::TimeoutShare => "timeout_share",
        }
    }

    pub fn text(self) -> &'static str {
        match self {
            Sickness::ConsecutiveTimeouts => "3 requests in a row timed out",
            Sickness::TimeoutShare => "a fifth or more of its requests timed out",
        }
    }
}

/// What the cores agree on about a peer. Any worker may change it, and the latest version holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Standing {
    /// How often it has left or returned. A version with more outranks a later one with fewer.
    transitions: u32,
    changed_at: Time,
    sickness: Option<Sickness>,
    /// When it last left or returned. Attempts that began earlier count for nothing.
    since: Time,
    timeouts_in_a_row: u8,
    /// When the last of those was sent. An answer after that, on any worker, ends the row.
    row_sent_at: Time,
    /// How many workers, from the first on, have confirmed that they had no answer since a full row.
    confirmations: usize,
    /// The latest answer that has ended a row.
    answered_at: Time,
    trial_interval: Duration,
    next_trial: Time,
    has_answered_late: bool,
}

impl Standing {
    /// `None` while the peer is in rotation.
    pub fn sickness(&self) -> Option<Sickness> {
        self.sickness
    }

    /// Takes another version, if that outranks this one. Of several workers that find the same, the first has an effect.
    pub fn merge(&mut self, other: Standing) -> Option<Transition> {
        if other.rank() <= self.rank() {
            return None;
        }
        let before = std::mem::replace(self, other);
        match (before.sickness, other.sickness) {
            (None, Some(sickness)) => Some(Transition::Left(sickness)),
            (Some(_), None) => Some(Transition::Returned),
            _ => None,
        }
    }

    /// Of two versions from one instant, every worker must keep the same: the one with an answer, or the longer row.
    fn rank(&self) -> impl Ord + use<> {
        (self.transitions, self.changed_at, self.answered_at, self.timeouts_in_a_row, self.confirmations)
    }

    /// Makes this version outrank the one that it was made from, though another worker's turn may have begun later.
    fn note_change(&mut self, now: Time) {
        self.changed_at = now.max(self.changed_at + Duration::from_nanos(1));
    }
}

/// A peer leaves the rotation, or returns to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    Left(Sickness),
    Returned,
}

/// Tells one attempt from the peer's others.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp {
    pub sent_at: Time,
    serial: u64,
}

/// One worker's account of a peer. A method that returns true has changed its `standing`.
#[derive(Debug)]
pub struct Health {
    standing: Standing,
    trial_delay: Duration,
    attempts: u64,
    answered_at: Time,
    /// When the first attempt since `answered_at` began.
    asked_at: Time,
    /// Their serial numbers, oldest first.
    latest_timeouts: [Option<u64>; SHARE_TIMEOUTS],
}

impl Health {
    pub fn new(worker: usize) -> Health {
        Health {
            standing: Standing::default(),
            trial_delay: TRIAL_STAGGER * worker as u32,
            attempts: 0,
            answered_at: Time::START,
            asked_at: Time::NEVER,
            latest_timeouts: [None; _],
        }
    }

    pub fn standing(&self) -> Standing {
        self.standing
    }

    /// Takes what another worker has found, unless this one knows better.
    pub fn merge(&mut self, standing: Standing, now: Time) -> bool {
        if self.standing.merge(standing).is_some() {
            self.latest_timeouts = [None; _];
        }
        let objects = self.standing.timeouts_in_a_row > 0 && self.answered_at > self.standing.row_sent_at;
        if objects {
            self.end_row(now);
        }
        objects
    }

    #[inline(always)]
    pub fn sickness(&self) -> Option<Sickness> {
        self.standing.sickness
    }

    /// It is in rotation, or its next trial is due.
    #[inline(always)]
    pub fn may_be_chosen(&self, now: Time) -> bool {
        self.standing.sickness.is_none() || self.is_trial_due(now)
    }

    #[inline(always)]
    pub fn is_silent(&self, now: Time) -> bool {
        now > self.asked_at + SILENCE
    }

    /// It has been sent a request since its last answer, and may yet be prompt with that.
    pub fn is_about_to_answer(&self, now: Time) -> bool {
        self.asked_at != Time::NEVER && !self.is_silent(now)
    }

    pub fn has_answered_since(&self, stamp: &Stamp) -> bool {
        self.answered_at.max(self.standing.answered_at) > stamp.sent_at
    }

    #[inline(never)]
    fn is_trial_due(&self, now: Time) -> bool {
        now >= self.standing.next_trial + self.trial_delay
    }

    #[inline(always)]
    pub fn attempt_began(&mut self, now: Time) -> Stamp {
        self.attempts += 1;
        self.asked_at = self.asked_at.min(now);
        Stamp { sent_at: now, serial: self.attempts }
    }

    /// The peer has been sent a request. If it is sick and a trial is due, that is the trial, and it runs until `deadline`.
    pub fn begin_trial(&mut self, deadline: Time, now: Time) -> bool {
        if self.standing.sickness.is_none() || !self.is_trial_due(now) {
            return false;
        }
        let standing = &mut self.standing;
        standing.trial_interval = doubled(standing.trial_interval);
        standing.next_trial = deadline.min(now + LONGEST_TRIAL_INTERVAL) + standing.trial_interval;
        standing.note_change(now);
        true
    }

    #[inline(always)]
    pub fn answered(&mut self, stamp: &Stamp, now: Time) -> bool {
        self.answered_at = now;
        self.asked_at = Time::NEVER;
        let has_timed_out = self.standing.timeouts_in_a_row > 0 || self.standing.sickness.is_some();
        has_timed_out && self.answered_after_timeouts(stamp, now)
    }

    #[cold]
    fn answered_after_timeouts(&mut self, stamp: &Stamp, now: Time) -> bool {
        let standing = &self.standing;
        let counts_from = match standing.sickness {
            None => {
                self.end_row(now);
                return true;
            }
            Some(Sickness::ConsecutiveTimeouts) => standing.since,
            // It answered many requests even as it left, so an answer shows nothing until it has had a rest.
            Some(Sickness::TimeoutShare) => standing.since + standing.trial_interval / 2,
        };
        let has_recovered = stamp.sent_at >= counts_from;
        if has_recovered {
            self.change_to(None, now);
        }
        has_recovered
    }

    pub fn timed_out(&mut self, stamp: &Stamp, now: Time) -> bool {
        if self.standing.sickness.is_some() || stamp.sent_at < self.standing.since {
            return false;
        }
        self.latest_timeouts.rotate_left(1);
        self.latest_timeouts[SHARE_TIMEOUTS - 1] = Some(stamp.serial);
        // Requests that are lost together time out together. They are in a row only if nothing was answered meanwhile.
        let extends_row = !self.has_answered_since(stamp) && !self.has_full_row();
        if extends_row {
            self.standing.timeouts_in_a_row += 1;
            self.standing.row_sent_at = stamp.sent_at;
            self.standing.note_change(now);
        }
        // With a full row it is about to leave for that, or another worker is about to object.
        if !self.has_full_row() && self.has_high_share() {
            self.leave(Sickness::TimeoutShare, now);
        }
        extends_row || self.standing.sickness.is_some()
    }

    pub fn has_full_row(&self) -> bool {
        self.standing.timeouts_in_a_row >= TIMEOUTS_IN_A_ROW
    }

    /// The workers confirm a full row in their order, and the last takes the peer out. One that has had an answer
    /// ends the row in `merge` instead.
    pub fn confirm_row(&mut self, worker: usize, workers: usize, now: Time) -> bool {
        if !self.has_full_row() || self.standing.confirmations != worker {
            return false;
        }
        self.standing.confirmations += 1;
        self.standing.note_change(now);
        if self.standing.confirmations == workers {
            self.leave(Sickness::ConsecutiveTimeouts, now);
        }
        true
    }

    /// Takes the peer out without confirmations, if its row is still full.
    pub fn conclude_row(&mut self, now: Time) -> bool {
        let is_full = self.has_full_row();
        if is_full {
            self.leave(Sickness::ConsecutiveTimeouts, now);
        }
        is_full
    }

    fn end_row(&mut self, now: Time) {
        let standing = &mut self.standing;
        standing.timeouts_in_a_row = 0;
        standing.confirmations = 0;
        standing.answered_at = standing.answered_at.max(self.answered_at);
        standing.note_change(now);
    }

    /// Routes have different deadlines, so timeouts need not come in the order of their attempts.
    fn has_high_share(&self) -> bool {
        let first = self.latest_timeouts.iter().min().copied().flatten();
        let last = self.latest_timeouts.iter().max().copied().flatten();
        first.zip(last).is_some_and(|(first, last)| last - first < SHARE_ATTEMPTS)
    }

    /// An answer came after its deadline. A server that was frozen sends these as it thaws, so it is tried at once.
    /// One that is merely slow sends them for ever, so this counts once for each time that it leaves.
    pub fn answered_late(&mut self, now: Time) -> bool {
        let is_first = !std::mem::replace(&mut self.standing.has_answered_late, true);
        is_first && self.hasten_trial(now)
    }

    pub fn hasten_trial(&mut self, now: Time) -> bool {
        if self.standing.sickness.is_none() {
            return false;
        }
        let earliest = self.standing.since + FIRST_TRIAL_INTERVAL;
        self.standing.next_trial = self.standing.next_trial.min(now.max(earliest));
        self.standing.trial_interval = FIRST_TRIAL_INTERVAL;
        self.standing.note_change(now);
        true
    }

    fn leave(&mut self, sickness: Sickness, now: Time) {
        let standing = &mut self.standing;
        let is_relapse = standing.transitions > 0 && now < standing.since + RELAPSE;
        if !is_relapse {
            standing.trial_interval = FIRST_TRIAL_INTERVAL;
        }
        standing.next_trial = now + standing.trial_interval;
        standing.has_answered_late = false;
        self.change_to(Some(sickness), now);
    }

    fn change_to(&mut self, sickness: Option<Sickness>, now: Time) {
        let standing = &mut self.standing;
        standing.transitions = standing.transitions.wrapping_add(1);
        standing.changed_at = now;
        standing.sickness = sickness;
        standing.since = now;
        standing.timeouts_in_a_row = 0;
        standing.confirmations = 0;
        self.latest_timeouts = [None; _];
    }
}

fn doubled(interval: Duration) -> Duration {
    LONGEST_TRIAL_INTERVAL.min(interval * 2)
}

#[cfg(test)]
mod tests;

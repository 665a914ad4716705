//! The writes that could not be made. They are tried again, and this node goes by them meanwhile.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::task::Task;
use crate::store::{Key, Kind, Memory, Reply, Verb, Writing};
use crate::time::Time;

/// For each of the store's threads. Further writes are lost.
const MAX_WRITES: usize = 262_144;
/// After this many failures in a row, Redis is left alone for `PAUSE`.
const FAILURES_BEFORE_PAUSE: usize = 32;
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Kept {
    /// A sequence stays here while its first write is being tried, so that later ones queue behind it.
    sequences: HashMap<Key, VecDeque<Box<Task>>>,
    /// The sequences that are not being tried.
    turns: VecDeque<Key>,
    writes: usize,
    lost: u64,
    /// The records that the writes would leave.
    records: Memory,
    failures: usize,
    paused_until: Time,
}

impl Kept {
    pub fn len(&self) -> usize {
        self.writes
    }

    pub fn lost(&self) -> u64 {
        self.lost
    }

    pub fn has_sequence(&self, sequence: Key) -> bool {
        self.writes > 0 && self.sequences.contains_key(&sequence)
    }

    /// No write of its sequence is being tried.
    pub fn add(&mut self, mut task: Box<Task>) {
        task.is_kept = true;
        let sequence = task.sequence();
        // A termination makes the session's earlier writes needless.
        if let (Verb::End { .. }, Some(earlier)) = (task.verb, self.sequences.get_mut(&sequence)) {
            self.writes -= earlier.len();
            earlier.clear();
        }
        if self.writes >= MAX_WRITES {
            self.lost += 1;
            return;
        }
        let operation = task.operation();
        // Redis may hold a better host than the one that a request reached without it.
        if task.verb != Verb::Write(Writing::FillsIn) || operation.subject.kind == Kind::Dependent {
            self.records.perform(&operation, MAX_WRITES, task.stamp);
        }
        self.writes += 1;
        let new_sequence = || {
            self.turns.push_back(sequence);
            VecDeque::with_capacity(1)
        };
        self.sequences.entry(sequence).or_insert_with(new_sequence).push_back(task);
    }

    /// The reply to a question, if a kept write gives it.
    pub fn answer(&mut self, question: &Task) -> Option<Reply<&[u8]>> {
        let is_look_up = self.writes > 0 && matches!(question.verb, Verb::Find | Verb::Join);
        is_look_up.then(|| self.records.find_if_sure(&question.operation(), question.stamp))?
    }

    /// For a claim that Redis has failed, the host that a kept write gives its subscriber.
    pub fn answer_claim(&self, task: &Task) -> Option<Reply<&[u8]>> {
        (task.verb == Verb::Claim && !task.terms.refuses)
            .then(|| self.records.find_for_claim(&task.operation(), task.stamp))?
    }

    /// The next to try, of a sequence that `reserve` gives. Call `made` or `failed` with it.
    pub fn take(&mut self, now: Time, reserve: impl FnOnce(Key) -> bool) -> Option<Box<Task>> {
        if now < self.paused_until {
            return None;
        }
        let sequence = self.turns.pop_front()?;
        if !reserve(sequence) {
            self.turns.push_back(sequence);
            return None;
        }
        self.sequences.get_mut(&sequence)?.pop_front()
    }

    /// Also for one that is given up.
    pub fn made(&mut self, sequence: Key) {
        self.failures = 0;
        self.writes -= 1;
        if self.sequences.get(&sequence).is_some_and(|rest| !rest.is_empty()) {
            return self.turns.push_front(sequence);
        }
        self.sequences.remove(&sequence);
        self.records.forget(sequence);
        if self.writes == 0 {
            *self = Kept { lost: self.lost, ..Kept::default() };
        }
    }

    pub fn failed(&mut self, task: Box<Task>, now: Time) {
        self.turns.push_back(task.sequence());
        self.sequences.entry(task.sequence()).or_default().push_front(task);
        self.failures += 1;
        if self.failures >= FAILURES_BEFORE_PAUSE.min(self.sequences.len()) {
            self.failures = 0;
            self.paused_until = now + PAUSE;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Found, Operation, Subject, Terms};

    const OPEN: Verb = Verb::Write(Writing::Opens);
    const END: Verb = Verb::End { may_be_repeated: false };

    fn task(verb: Verb, own: Key) -> Box<Task> {
        let subject = Subject { kind: Kind::Gx, own, ..Subject::default() };
        let operation = Operation { host: b"pcrf", life: Duration::MAX, ..Operation::new(verb, &subject) };
        Task::new(operation, Terms::default(), Time::START)
    }

    #[test]
    fn a_kept_write_is_found_until_it_is_made_and_keeps_its_place_after_a_failure() {
        let mut kept = Kept::default();
        kept.add(task(OPEN, 1));
        kept.add(task(Verb::Renew, 1));
        assert!(matches!(kept.answer(&task(Verb::Find, 1)), Some(Reply::Found(Found { host: b"pcrf", .. }))));
        let first = kept.take(Time::START, |_| true).unwrap();
        kept.failed(first, Time::START);
        assert!(kept.take(Time::START, |_| true).is_none(), "it pauses");
        for verb in [OPEN, Verb::Renew] {
            assert_eq!(kept.take(Time::START + PAUSE, |_| true).map(|task| task.verb), Some(verb));
            kept.made(1);
        }
        assert_eq!((kept.len(), kept.answer(&task(Verb::Find, 1))), (0, None));
    }

    #[test]
    fn writes_beyond_the_bound_are_counted_but_a_termination_takes_its_sessions_place() {
        let mut kept = Kept::default();
        (1..=MAX_WRITES as Key + 2).for_each(|own| kept.add(task(OPEN, own)));
        kept.add(task(END, 1));
        assert_eq!((kept.len(), kept.lost()), (MAX_WRITES, 2));
        assert_eq!(kept.answer(&task(Verb::Find, 1)), None);
        assert_eq!(kept.take(Time::START, |_| true).map(|task| task.verb), Some(END));
    }
}

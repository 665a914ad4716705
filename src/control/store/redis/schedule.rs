//! Which operation runs next, how many run at once, and which have waited too long.
//!
//! An operation that is begun should finish before its request gives up. So none is begun in the second half of its
//! timeout, and no more run at once than finish within a quarter of it. New sessions come last, and are
//! turned away at once while there is a standing queue of them.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::time::Duration;

use foldhash::HashMap;

use super::task::Task;
use crate::store::{Key, Verb};
use crate::time::Time;

/// More than this outgrow the CPU's caches, and finish fewer in a second.
const RUNNING: std::ops::RangeInclusive<usize> = 8..=512;
const FIRST_LIMIT: usize = 64;

/// The workers bound their operations that have no reply, and so these queues.
pub struct Schedule {
    /// For each sequence with a task that is queued or running, those that come after that one.
    sequences: HashMap<Key, VecDeque<Box<Task>>>,
    claims: VecDeque<Box<Task>>,
    others: VecDeque<Box<Task>>,
    running: usize,
    limit: usize,
    /// Operations that began before this say nothing of the present limit.
    lowered: Time,
}

impl Default for Schedule {
    fn default() -> Schedule {
        let (claims, others) = Default::default();
        Schedule { sequences: HashMap::default(), claims, others, running: 0, limit: FIRST_LIMIT, lowered: Time::START }
    }
}

impl Schedule {
    pub fn is_idle(&self) -> bool {
        self.sequences.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.running < self.limit
    }

    /// Whether a new claim would only wait in vain. A burst that finds no queue is taken whole.
    pub fn turns_claims_away(&self, now: Time) -> bool {
        self.claims.front().is_some_and(|oldest| oldest.terms.asked + oldest.terms.timeout / 8 <= now)
    }

    pub fn add(&mut self, task: Box<Task>) {
        match self.sequences.entry(task.sequence()) {
            Entry::Occupied(sequence) => sequence.into_mut().push_back(task),
            Entry::Vacant(sequence) => {
                sequence.insert(VecDeque::new());
                self.queue_for(&task).push_back(task);
            }
        }
    }

    /// One that is not to be begun any more. Call `release` with it.
    pub fn take_late(&mut self, now: Time) -> Option<Box<Task>> {
        let is_late = |task: &mut Box<Task>| task.terms.asked + task.terms.timeout / 2 <= now;
        self.others.pop_front_if(is_late).or_else(|| self.claims.pop_front_if(is_late))
    }

    /// Call `begin` or `release` with it.
    pub fn take_other(&mut self) -> Option<Box<Task>> {
        self.others.pop_front()
    }

    pub fn take_claim(&mut self) -> Option<Box<Task>> {
        self.claims.pop_front()
    }

    /// Takes a sequence for a task that was not queued here. Returns false if it is in use.
    pub fn reserve(&mut self, sequence: Key) -> bool {
        let Entry::Vacant(vacant) = self.sequences.entry(sequence) else { return false };
        vacant.insert(VecDeque::new());
        true
    }

    pub fn begin(&mut self) {
        self.running += 1;
    }

    /// Call `release` too.
    pub fn finish(&mut self, began: Time, timeout: Duration, now: Time) {
        if now - began <= timeout / 4 {
            let was_needed = self.running >= self.limit / 2;
            self.limit += usize::from(was_needed && self.limit < *RUNNING.end());
        } else if began >= self.lowered {
            self.limit = (self.limit / 2).max(*RUNNING.start());
            self.lowered = now;
        }
        self.running -= 1;
    }

    /// The sequence's task is over, so its next may run. That has waited already, and goes to the front.
    pub fn release(&mut self, sequence: Key) {
        let Entry::Occupied(mut followers) = self.sequences.entry(sequence) else { return };
        match followers.get_mut().pop_front() {
            Some(next) => self.queue_for(&next).push_front(next),
            None => _ = followers.remove(),
        }
    }

    fn queue_for(&mut self, task: &Task) -> &mut VecDeque<Box<Task>> {
        if task.verb == Verb::Claim { &mut self.claims } else { &mut self.others }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Operation, Subject, Terms};

    const TIMEOUT: Duration = Duration::from_millis(400);

    fn at(millis: u64) -> Time {
        Time::START + Duration::from_millis(millis)
    }

    fn task(verb: Verb, own: Key, asked: Time) -> Box<Task> {
        let terms = Terms { asked, timeout: TIMEOUT, ..Terms::default() };
        Task::new(Operation::new(verb, &Subject::registration(own)), terms, asked)
    }

    #[test]
    fn a_sessions_operations_keep_their_order() {
        let mut schedule = Schedule::default();
        for (verb, own) in [(Verb::Claim, 1), (Verb::Find, 1), (Verb::Find, 2)] {
            schedule.add(task(verb, own, at(0)));
        }
        assert_eq!(schedule.take_other().map(|task| task.sequence()), Some(2));
        assert!(schedule.take_other().is_none() && schedule.take_claim().is_some());
        schedule.release(1);
        assert_eq!(schedule.take_other().map(|task| task.sequence()), Some(1));
    }

    /// The server does one operation a millisecond, in order, and is offered 1.3 or ten times that.
    #[test]
    fn an_overloaded_server_spends_its_time_on_requests_that_still_wait() {
        for offered_in_ten_millis in [13, 100] {
            let mut schedule = Schedule::default();
            let mut server: VecDeque<(Box<Task>, Time)> = VecDeque::new();
            let (mut served_in_time, mut next_key) = (0, 0);
            for now in (0..10_000).map(at) {
                while next_key * 10 < offered_in_ten_millis * (now - Time::START).as_millis() {
                    next_key += 1;
                    if !schedule.turns_claims_away(now) {
                        schedule.add(task(Verb::Claim, next_key, now));
                    }
                }
                while let Some(late) = schedule.take_late(now) {
                    schedule.release(late.sequence());
                }
                while let Some(task) = schedule.has_room().then(|| schedule.take_claim()).flatten() {
                    schedule.begin();
                    server.push_back((task, now));
                }
                if let Some((task, began)) = server.pop_front() {
                    served_in_time += usize::from(now < task.terms.deadline());
                    schedule.finish(began, TIMEOUT, now);
                    schedule.release(task.sequence());
                }
            }
            assert!(served_in_time > 9_500, "{served_in_time} of {offered_in_ten_millis}");
        }
    }
}

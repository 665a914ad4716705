//! Requests that wait for their peers to be found.

use std::collections::VecDeque;

use super::Relay;
use super::failover::Failure;
use super::incident::Incident;
use super::pending::Transaction;
use crate::time::Time;

#[derive(Default)]
pub struct Waiting {
    /// The oldest first, each with its deadline.
    pub queue: VecDeque<(Time, Box<Transaction>)>,
    bytes: usize,
    is_stirred: bool,
}

impl Waiting {
    /// Something has changed that may let them go on.
    pub fn stir(&mut self) {
        self.is_stirred = !self.queue.is_empty();
    }

    pub fn deadline(&self) -> Time {
        if self.is_stirred { Time::START } else { self.queue.front().map_or(Time::NEVER, |(until, _)| *until) }
    }

    fn push(&mut self, until: Time, transaction: Box<Transaction>) {
        self.bytes += transaction.request.len();
        self.queue.push_back((until, transaction));
    }
}

impl Relay {
    pub(super) fn wait(&mut self, transaction: Box<Transaction>) {
        let (settings, limits) = (&self.snapshot.discovery, &self.snapshot.limits);
        if self.waiting.queue.len() >= transaction.class.part_of(settings.queue)
            || self.waiting.bytes > limits.pending_bytes / 8
        {
            return self.give_up(transaction, Incident::QueueFull);
        }
        self.waiting.push(self.now + settings.wait.0, transaction);
    }

    /// Routes them all again if anything has changed, and otherwise those whose time is up.
    pub(super) fn wake_waiting(&mut self) {
        let (now, is_stirred) = (self.now, std::mem::take(&mut self.waiting.is_stirred));
        for _ in 0..self.waiting.queue.len() {
            let Some((until, transaction)) = self.waiting.queue.pop_front_if(|(until, _)| is_stirred || *until <= now)
            else {
                return;
            };
            self.waiting.bytes -= transaction.request.len();
            match self.send_again(transaction, Failure::Waited) {
                Ok(()) => {}
                Err((transaction, Incident::Unresolved)) if now < until => self.waiting.push(until, transaction),
                Err((transaction, Incident::Held)) => self.hold(transaction),
                Err((transaction, why)) => self.give_up(transaction, why),
            }
        }
    }
}

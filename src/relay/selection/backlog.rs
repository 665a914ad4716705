//! What is known of the requests that wait for room at one peer.

use std::time::Duration;

use crate::time::Time;
use crate::traffic::Class;

/// Requests that came while a lost link's were waiting have this long to follow them.
const FAILOVER_GRACE: Duration = Duration::from_secs(1);
/// How long a bounce is taken to show what another worker's link can hold.
const BOUNCE_VALIDITY: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub struct Backlog {
    /// The most important class among those that wait, if any do.
    waiting: Option<Class>,
    takes_failovers_until: Time,
    /// How many requests the peer had when a link of its last bounced one.
    bounced_above: usize,
    bounce_valid_until: Time,
}

impl Backlog {
    #[inline(always)]
    pub fn has_queue(&self) -> bool {
        self.waiting.is_some()
    }

    /// Only a request of a higher priority than all that wait may overtake them.
    pub fn holds_back(&self, class: Class) -> bool {
        self.waiting.is_some_and(|waiting| !class.outranks(waiting))
    }

    pub fn note_waiting(&mut self, class: Class) {
        if !self.holds_back(class) {
            self.waiting = Some(class);
        }
    }

    pub fn queue_emptied(&mut self) {
        self.waiting = None;
    }

    pub fn note_waiting_failover(&mut self, now: Time) {
        self.takes_failovers_until = now + FAILOVER_GRACE;
    }

    /// The peer is full of a lost link's requests, which will pass, and not of more traffic than it can take.
    pub fn is_taking_failovers(&self, now: Time) -> bool {
        now < self.takes_failovers_until
    }

    pub fn note_bounce(&mut self, outstanding: usize, now: Time) {
        self.bounced_above = outstanding;
        self.bounce_valid_until = now + BOUNCE_VALIDITY;
    }

    /// Another worker's link is not seen to be full until it bounces a request. After that, answers make room.
    pub fn would_bounce(&self, outstanding: usize, now: Time) -> bool {
        now < self.bounce_valid_until && outstanding >= self.bounced_above
    }
}

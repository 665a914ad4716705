//! The requests that wait: for discovery, for the store, or for room.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Bound;
use std::time::Duration;

use slab::Slab;

use super::transaction::Transaction;
use crate::config::Limits;
use crate::relay::decision::{Queue, Room, Wait};
use crate::relay::snapshot::Snapshot;
use crate::time::Time;
use crate::traffic::Class;

/// How often the head of each queue is offered again. Nothing tells a worker that another's link has room.
const SERVICE_INTERVAL: Duration = Duration::from_millis(1);

pub struct Entry {
    pub transaction: Box<Transaction>,
    pub wait: Wait,
    pub deadline: Time,
    /// Grows with each request that is parked.
    serial: u64,
}

/// How much waits for one thing. Each has a bound of its own, so that a slow store takes no room from DNS.
#[derive(Default)]
struct Waiting {
    requests: usize,
    bytes: usize,
}

/// A request's place in a queue. The oldest comes first, even if it joined last because its link was lost.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    arrival: Reverse<u64>,
    ticket: u64,
}

#[derive(Default)]
pub struct Parked {
    entries: Slab<Entry>,
    next_serial: u64,
    for_discovery: Waiting,
    for_store: Waiting,
    for_room: Waiting,
    for_failover: Waiting,
    /// Those that wait for room. The tickets of those whose time ran out are passed over.
    queues: BTreeMap<Queue, BinaryHeap<Place>>,
    next_service: Time,
    /// A link has changed since the queues were last served.
    are_queues_woken: bool,
    /// No deadline is earlier, unless nothing is parked.
    next_sweep: Time,
    /// Something has changed that may let those that wait for discovery go on.
    is_discovery_woken: bool,
}

impl Parked {
    /// If there is room, the ticket by which the request that is inserted next can be taken.
    pub fn reserve(&self, wait: Wait, class: Class, snapshot: &Snapshot) -> Option<u64> {
        let pending_bytes = snapshot.limits.pending_bytes;
        let has_room = match wait {
            Wait::Discovery => {
                let Waiting { requests, bytes } = self.for_discovery;
                requests < class.part_of(snapshot.discovery.queue) && bytes <= pending_bytes / 8
            }
            Wait::Room(_) => self.can_queue(false, &snapshot.limits),
            Wait::Store(_) | Wait::Record => {
                let Waiting { requests, bytes } = self.for_store;
                requests < snapshot.bindings.queue && bytes <= pending_bytes / 4
            }
        };
        has_room.then(|| self.next_ticket())
    }

    pub fn insert(&mut self, transaction: Box<Transaction>, wait: Wait, deadline: Time) {
        let waiting = self.waiting(wait, &transaction);
        waiting.requests += 1;
        waiting.bytes += transaction.held_bytes();
        self.next_sweep = if self.entries.is_empty() { deadline } else { self.next_sweep.min(deadline) };
        self.entries.insert(Entry { transaction, wait, deadline, serial: self.next_serial });
        self.next_serial += 1;
    }

    /// `None` if its time ran out, or the ticket is nobody's.
    pub fn take(&mut self, wanted: u64) -> Option<(Box<Transaction>, Wait)> {
        let key = wanted as u32 as usize;
        if ticket(self.entries.get(key)?.serial, key) != wanted {
            return None;
        }
        let entry = self.remove(key);
        Some((entry.transaction, entry.wait))
    }

    /// A lost link's requests have left the pending table, so they may take as much as that holds.
    pub fn can_queue(&self, is_failover: bool, limits: &Limits) -> bool {
        if is_failover {
            self.for_failover.requests <= limits.pending && self.for_failover.bytes <= limits.pending_bytes
        } else {
            self.for_room.requests <= limits.pending / 4 && self.for_room.bytes <= limits.pending_bytes / 4
        }
    }

    pub fn enqueue(&mut self, transaction: Box<Transaction>, room: Room, deadline: Time) {
        let place = Place { arrival: Reverse(transaction.arrival), ticket: self.next_ticket() };
        self.queues.entry(room.queue).or_default().push(place);
        self.insert(transaction, Wait::Room(room), deadline);
    }

    pub fn dequeue(&mut self, queue: Queue) -> Option<Box<Transaction>> {
        while let Some(Place { ticket, .. }) = self.queues.get_mut(&queue)?.pop() {
            if let Some((transaction, _)) = self.take(ticket) {
                return Some(transaction);
            }
        }
        self.queues.remove(&queue);
        None
    }

    /// Whether the queues are to be served in this turn.
    #[inline]
    pub fn begin_service(&mut self, now: Time) -> bool {
        let is_due = !self.queues.is_empty() && now >= self.next_service;
        if is_due {
            self.next_service = now + SERVICE_INTERVAL;
        }
        is_due
    }

    pub fn wake_queues(&mut self) {
        self.are_queues_woken = !self.queues.is_empty();
    }

    /// Whether the queues are to be served before any more is read.
    #[inline]
    pub fn take_woken_queues(&mut self) -> bool {
        std::mem::take(&mut self.are_queues_woken)
    }

    /// With `None`, the first.
    pub fn queue_after(&self, last: Option<Queue>) -> Option<Queue> {
        let after = last.map_or(Bound::Unbounded, Bound::Excluded);
        self.queues.range((after, Bound::Unbounded)).next().map(|(queue, _)| *queue)
    }

    pub fn wake_discovery(&mut self) {
        self.is_discovery_woken = self.for_discovery.requests > 0;
    }

    pub fn deadline(&self) -> Time {
        if self.queues.is_empty() { self.sweep_due() } else { self.sweep_due().min(self.next_service) }
    }

    fn sweep_due(&self) -> Time {
        if self.is_discovery_woken {
            Time::START
        } else if self.entries.is_empty() {
            Time::NEVER
        } else {
            self.next_sweep
        }
    }

    /// Those whose time is up and those that have been woken, in the order in which they were parked.
    #[inline]
    pub fn take_due(&mut self, now: Time) -> Vec<Entry> {
        if now < self.sweep_due() { Vec::new() } else { self.sweep(now) }
    }

    fn sweep(&mut self, now: Time) -> Vec<Entry> {
        let is_woken = std::mem::take(&mut self.is_discovery_woken);
        let is_due = |entry: &Entry| entry.deadline <= now || (is_woken && entry.wait == Wait::Discovery);
        let keys: Vec<_> = self.entries.iter().filter(|(_, entry)| is_due(entry)).map(|(key, _)| key).collect();
        let mut due: Vec<_> = keys.into_iter().map(|key| self.remove(key)).collect();
        due.sort_unstable_by_key(|entry| entry.serial);
        let earliest = self.entries.iter().map(|(_, entry)| entry.deadline).min();
        // Sweeps are spaced by the queue's size, so that they take a small part of the time.
        let pause = Duration::from_nanos(100) * self.entries.capacity() as u32;
        self.next_sweep = earliest.unwrap_or(Time::NEVER).max(now + pause);
        due
    }

    fn next_ticket(&self) -> u64 {
        ticket(self.next_serial, self.entries.vacant_key())
    }

    fn remove(&mut self, key: usize) -> Entry {
        let entry = self.entries.remove(key);
        let waiting = self.waiting(entry.wait, &entry.transaction);
        waiting.requests -= 1;
        waiting.bytes -= entry.transaction.held_bytes();
        entry
    }

    fn waiting(&mut self, wait: Wait, transaction: &Transaction) -> &mut Waiting {
        match wait {
            Wait::Discovery => &mut self.for_discovery,
            Wait::Room(_) if transaction.progress.tried.is_failover() => &mut self.for_failover,
            Wait::Room(_) => &mut self.for_room,
            Wait::Store(_) | Wait::Record => &mut self.for_store,
        }
    }

    #[cfg(any(test, fuzzing))]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[cfg(any(test, fuzzing))]
    pub fn bytes(&self) -> usize {
        self.for_discovery.bytes + self.for_store.bytes + self.for_room.bytes + self.for_failover.bytes
    }
}

/// The serial number tells apart the requests that have held one place.
fn ticket(serial: u64, key: usize) -> u64 {
    serial << u32::BITS | key as u64
}

//! The one queue of requests that wait: for discovery, for a link, or for the store.

use std::time::Duration;

use slab::Slab;

use super::transaction::Transaction;
use crate::relay::decision::Wait;
use crate::relay::snapshot::Snapshot;
use crate::time::Time;
use crate::traffic::Class;

pub struct Entry {
    pub transaction: Box<Transaction>,
    pub wait: Wait,
    pub deadline: Time,
    /// Grows with each request that is parked.
    serial: u64,
}

/// How much waits for one thing. Each has a bound of its own, so that a slow store takes no room from DNS.
#[derive(Default)]
struct Share {
    requests: usize,
    bytes: usize,
}

#[derive(Default)]
pub struct Parked {
    entries: Slab<Entry>,
    next_serial: u64,
    for_discovery: Share,
    for_link: Share,
    for_store: Share,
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
                let Share { requests, bytes } = self.for_discovery;
                requests < class.part_of(snapshot.discovery.queue) && bytes <= pending_bytes / 8
            }
            Wait::Link => {
                let Share { requests, bytes } = self.for_link;
                requests <= snapshot.limits.pending / 4 && bytes <= pending_bytes / 4
            }
            Wait::Store(_) | Wait::Record => {
                let Share { requests, bytes } = self.for_store;
                requests < snapshot.bindings.queue && bytes <= pending_bytes / 4
            }
        };
        has_room.then(|| ticket(self.next_serial, self.entries.vacant_key()))
    }

    pub fn insert(&mut self, transaction: Box<Transaction>, wait: Wait, deadline: Time) {
        let share = self.share(wait);
        share.requests += 1;
        share.bytes += transaction.held_bytes();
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

    /// In the order in which they were parked.
    pub fn take_awaiting_link(&mut self) -> Vec<Entry> {
        if self.for_link.requests == 0 {
            return Vec::new();
        }
        let waiting = self.entries.iter().filter(|(_, entry)| entry.wait == Wait::Link);
        let mut keys: Vec<_> = waiting.map(|(key, _)| key).collect();
        keys.sort_unstable_by_key(|key| self.entries[*key].serial);
        keys.into_iter().map(|key| self.remove(key)).collect()
    }

    pub fn wake_discovery(&mut self) {
        self.is_discovery_woken = self.for_discovery.requests > 0;
    }

    pub fn deadline(&self) -> Time {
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
        if now < self.deadline() { Vec::new() } else { self.sweep(now) }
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

    fn remove(&mut self, key: usize) -> Entry {
        let entry = self.entries.remove(key);
        let share = self.share(entry.wait);
        share.requests -= 1;
        share.bytes -= entry.transaction.held_bytes();
        entry
    }

    fn share(&mut self, wait: Wait) -> &mut Share {
        match wait {
            Wait::Discovery => &mut self.for_discovery,
            Wait::Link => &mut self.for_link,
            Wait::Store(_) | Wait::Record => &mut self.for_store,
        }
    }

    #[cfg(any(test, fuzzing))]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[cfg(any(test, fuzzing))]
    pub fn bytes(&self) -> usize {
        self.for_discovery.bytes + self.for_link.bytes + self.for_store.bytes
    }
}

/// The serial number tells apart the requests that have held one place.
fn ticket(serial: u64, key: usize) -> u64 {
    serial << u32::BITS | key as u64
}

//! The hop-by-hop table: requests that this worker has sent on and not yet seen answered.
//!
//! An outgoing Hop-by-Hop id is a sequence number above the worker's number. The worker's number
//! tells any core where an answer belongs, and the sequence number is the table's index.

use std::cmp::Reverse;
use std::rc::Rc;
use std::time::Duration;

use super::spares::Spares;
use super::transaction::Transaction;
use crate::config::Limits;
use crate::peer::LinkId;
use crate::relay::source::Source;
use crate::time::Time;
use crate::traffic::Held;
use crate::wire::{Frame, Header};

const FIRST_CAPACITY: usize = 1024;
/// Ids with the top bit set are those of our own CERs, DWRs and DPRs.
const ID_MASK: u32 = u32::MAX >> 1;

struct Slot {
    id: u32,
    deadline: Time,
    transaction: Option<Box<Transaction>>,
}

impl Slot {
    const EMPTY: Slot = Slot { id: 0, deadline: Time::NEVER, transaction: None };
}

pub struct Transactions {
    worker: u32,
    worker_bits: u32,
    last_id: u32,
    arrivals: u64,
    /// A power of two in length, and at most half full.
    slots: Vec<Slot>,
    pending: usize,
    pending_bytes: usize,
    spares: Spares,
    /// No deadline is earlier. Answers do not move it, so that they cost no timer work.
    next_sweep: Time,
}

impl Transactions {
    pub fn new(worker: usize, workers: usize, first_sequence: u32) -> Transactions {
        let worker_bits = workers.next_power_of_two().trailing_zeros();
        Transactions {
            worker: worker as u32,
            worker_bits,
            last_id: first_sequence << worker_bits | worker as u32,
            arrivals: 0,
            slots: std::iter::repeat_with(|| Slot::EMPTY).take(FIRST_CAPACITY).collect(),
            pending: 0,
            pending_bytes: 0,
            spares: Spares::default(),
            next_sweep: Time::NEVER,
        }
    }

    /// A transaction holding a copy of `request`, not yet in the table.
    #[inline(always)]
    pub fn begin(&mut self, source: &Rc<Source>, request: Frame, now: Time) -> Box<Transaction> {
        let mut transaction = self.spares.take().unwrap_or_else(|| allocate(source));
        transaction.begin(source, request, now);
        self.arrivals += 1;
        transaction.arrival = self.arrivals;
        transaction
    }

    #[inline(always)]
    pub fn recycle(&mut self, transaction: Box<Transaction>) {
        self.spares.keep(transaction);
    }

    pub fn trim(&mut self, now: Time) {
        self.spares.trim(now);
    }

    /// The worker that would have issued `id`, unless it is this one.
    #[inline]
    pub fn foreign_owner(&self, id: u32) -> Option<usize> {
        let owner = id & ((1 << self.worker_bits) - 1);
        (owner != self.worker).then_some(owner as usize)
    }

    /// Selection decides how much of the room each peer may have.
    #[inline]
    pub fn has_room(&self, request_bytes: usize, limits: &Limits) -> bool {
        self.pending == 0
            || (self.pending < limits.pending && self.pending_bytes + request_bytes <= limits.pending_bytes)
    }

    #[inline]
    pub fn held(&self) -> Held {
        Held { requests: self.pending, bytes: self.pending_bytes }
    }

    /// An id that no pending request has.
    #[inline]
    pub fn next_id(&mut self) -> u32 {
        loop {
            self.last_id = self.last_id.wrapping_add(1 << self.worker_bits) & ID_MASK;
            if self.slots[self.index(self.last_id)].transaction.is_none() {
                return self.last_id;
            }
        }
    }

    /// `id` is the one that `next_id` last gave.
    #[inline]
    pub fn insert(&mut self, id: u32, deadline: Time, transaction: Box<Transaction>) {
        self.pending += 1;
        self.pending_bytes += transaction.request.capacity();
        self.next_sweep = self.next_sweep.min(deadline);
        let index = self.index(id);
        self.slots[index] = Slot { id, deadline, transaction: Some(transaction) };
        if self.pending * 2 > self.slots.len() {
            self.grow();
        }
    }

    /// An answer counts only if its link and its End-to-End id match too.
    #[inline(always)]
    pub fn take_answered(&mut self, link: LinkId, answer: Header) -> Option<Box<Transaction>> {
        let fits = |transaction: &Transaction| {
            transaction.progress.hop.link == link && transaction.end_to_end == answer.end_to_end
        };
        self.take_if(answer.hop_by_hop, fits)
    }

    pub fn take_sent_on(&mut self, link: LinkId, id: u32) -> Option<Box<Transaction>> {
        self.take_if(id, |transaction| transaction.progress.hop.link == link)
    }

    pub fn take(&mut self, id: u32) -> Option<Box<Transaction>> {
        self.take_if(id, |_| true)
    }

    #[inline(always)]
    fn take_if(&mut self, id: u32, fits: impl FnOnce(&Transaction) -> bool) -> Option<Box<Transaction>> {
        let index = self.index(id);
        let slot = &mut self.slots[index];
        let transaction = slot.transaction.take_if(|transaction| slot.id == id && fits(transaction))?;
        slot.deadline = Time::NEVER;
        self.pending -= 1;
        self.pending_bytes -= transaction.request.capacity();
        Some(transaction)
    }

    /// The ids of the requests that were sent on `link`, oldest first.
    pub fn sent_on(&self, link: LinkId) -> Vec<u32> {
        self.ids_where(|slot| {
            slot.transaction.as_ref().is_some_and(|transaction| transaction.progress.hop.link == link)
        })
    }

    pub fn next_sweep(&self) -> Time {
        self.next_sweep
    }

    /// The ids whose deadline has passed, oldest first.
    pub fn overdue(&mut self, now: Time) -> Vec<u32> {
        if now < self.next_sweep {
            return Vec::new();
        }
        let earliest = self.slots.iter().map(|slot| slot.deadline).filter(|deadline| *deadline > now).min();
        // Sweeps are spaced by the table's size, so that they take about a fiftieth of the time at most.
        let pause = Duration::from_millis(2) + Duration::from_nanos(100) * self.slots.len() as u32;
        self.next_sweep = earliest.unwrap_or(Time::NEVER).max(now + pause);
        self.ids_where(|slot| slot.deadline <= now)
    }

    fn ids_where(&self, fits: impl Fn(&Slot) -> bool) -> Vec<u32> {
        let mut ids: Vec<_> = self.slots.iter().filter(|slot| fits(slot)).map(|slot| slot.id).collect();
        ids.sort_unstable_by_key(|id| Reverse(self.last_id.wrapping_sub(*id) & ID_MASK));
        ids
    }

    #[inline]
    fn index(&self, id: u32) -> usize {
        (id >> self.worker_bits) as usize & (self.slots.len() - 1)
    }

    /// Ids that differ modulo a length also differ modulo its double, so none collide.
    #[cold]
    fn grow(&mut self) {
        let larger = std::iter::repeat_with(|| Slot::EMPTY).take(self.slots.len() * 2).collect();
        let smaller = std::mem::replace(&mut self.slots, larger);
        for slot in smaller.into_iter().filter(|slot| slot.transaction.is_some()) {
            let index = self.index(slot.id);
            self.slots[index] = slot;
        }
    }
}

#[cold]
fn allocate(source: &Rc<Source>) -> Box<Transaction> {
    Box::new(Transaction::new(source))
}

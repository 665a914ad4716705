//! The hop-by-hop table: requests that this worker has sent on and not yet seen answered.
//!
//! An outgoing Hop-by-Hop id is a sequence number above the worker's number. The worker's number
//! tells any core where an answer belongs, and the sequence number is the table's index.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::Snapshot;
use super::compose::Doic;
use super::detour::Detour;
use super::errand::{Errand, Role};
use crate::config::{Limits, MAX_ATTEMPTS};
use crate::peer::{LinkId, PeerId};
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::Request;

const FIRST_CAPACITY: usize = 1024;
/// Request buffers come in these steps, so that messages of similar size reuse them.
const BUFFER_STEP: usize = 512;
const SPARE_BYTES: usize = 32 << 20;
const TRIM_INTERVAL: Duration = Duration::from_secs(10);

/// What an answer needs comes first, within one cache line.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct Transaction {
    /// The request as it arrived. Every attempt starts from it.
    pub request: Vec<u8>,
    pub origin: LinkId,
    pub original_hop_by_hop: u32,
    pub end_to_end: u32,
    /// Where the latest attempt went.
    pub link: LinkId,
    pub peer: PeerId,
    pub class: Class,
    pub doic: Doic,
    pub attempts: u8,
    /// An earlier attempt got no answer, so a server may have acted on it (RFC 6733 §5.5.4).
    pub possible_duplicate: bool,
    /// When it was read, as `Time::wrapping_micros`.
    began: u32,
    /// The Destination-Host that we chose for it, as a position in `Table::nodes`.
    pub server: Option<u32>,
    /// The peers of the earlier attempts.
    pub tried: ArrayVec<PeerId, MAX_ATTEMPTS>,
    pub tried_servers: ArrayVec<u32, MAX_ATTEMPTS>,
    /// Its answer needs more than relaying.
    pub is_edited: bool,
    /// The route with steps for its answer, in the snapshot that it was sent under.
    #[expect(clippy::redundant_allocation)]
    pub route: Option<(Rc<Arc<Snapshot>>, usize)>,
    pub role: Role,
    /// Once made, these are recycled with the transaction. `errand` counts only with a `role`.
    pub detour: Option<Box<Detour>>,
    pub errand: Option<Box<Errand>>,
}

impl Transaction {
    pub fn held_bytes(&self) -> usize {
        self.request.len() + self.errand.as_ref().map_or(0, |errand| errand.answer.len())
    }

    #[inline]
    pub fn age_in_micros(&self, now: Time) -> u64 {
        now.wrapping_micros().wrapping_sub(self.began).into()
    }
}

struct Slot {
    id: u32,
    deadline: Time,
    transaction: Option<Box<Transaction>>,
}

impl Slot {
    const EMPTY: Slot = Slot { id: 0, deadline: Time::NEVER, transaction: None };
}

pub struct Pending {
    worker: u32,
    worker_bits: u32,
    last_id: u32,
    /// A power of two in length, and at most half full.
    slots: Vec<Slot>,
    pub len: usize,
    pub bytes: usize,
    /// Boxed so that a transaction and its buffer are recycled, not moved.
    #[expect(clippy::vec_box)]
    spare: Vec<Box<Transaction>>,
    spare_bytes: usize,
    /// How many spares have lain unused since the last trim.
    idle_spares: usize,
    next_trim: Time,
    /// No deadline is earlier. Answers do not move it, so that they cost no timer work.
    next_sweep: Time,
}

impl Pending {
    pub fn new(worker: usize, workers: usize, first_sequence: u32) -> Pending {
        let worker_bits = workers.next_power_of_two().trailing_zeros();
        Pending {
            worker: worker as u32,
            worker_bits,
            last_id: first_sequence << worker_bits | worker as u32,
            slots: std::iter::repeat_with(|| Slot::EMPTY).take(FIRST_CAPACITY).collect(),
            len: 0,
            bytes: 0,
            spare: Vec::new(),
            spare_bytes: 0,
            idle_spares: 0,
            next_trim: Time::START,
            next_sweep: Time::NEVER,
        }
    }

    /// The worker that would have issued `id`, unless it is this one.
    #[inline]
    pub fn foreign_owner(&self, id: u32) -> Option<usize> {
        let owner = id & ((1 << self.worker_bits) - 1);
        (owner != self.worker).then_some(owner as usize)
    }

    #[inline]
    pub fn has_room(&self, request_bytes: usize, limits: &Limits, class: Class) -> bool {
        self.len == 0
            || (self.len < class.part_of(limits.pending)
                && self.bytes + request_bytes <= class.part_of(limits.pending_bytes))
    }

    /// How full the table is, from 0 to 1.
    pub fn occupancy(&self, limits: &Limits) -> f32 {
        (self.len as f32 / limits.pending as f32).max(self.bytes as f32 / limits.pending_bytes as f32)
    }

    /// An id that no pending request has.
    #[inline]
    pub fn next_id(&mut self) -> u32 {
        loop {
            self.last_id = self.last_id.wrapping_add(1 << self.worker_bits);
            if self.slots[self.index(self.last_id)].transaction.is_none() {
                return self.last_id;
            }
        }
    }

    /// A transaction holding a copy of `request`, not yet in the table.
    #[inline]
    pub fn begin(&mut self, origin: LinkId, request: &Request, class: Class, now: Time) -> Box<Transaction> {
        let mut transaction = self.spare.pop().unwrap_or_default();
        self.idle_spares = self.idle_spares.min(self.spare.len());
        self.spare_bytes -= transaction.request.capacity();
        transaction.request.clear();
        transaction.request.reserve_exact(request.bytes.len().next_multiple_of(BUFFER_STEP));
        transaction.request.extend_from_slice(request.bytes);
        (transaction.origin, transaction.began) = (origin, now.wrapping_micros());
        transaction.original_hop_by_hop = request.header.hop_by_hop;
        transaction.end_to_end = request.header.end_to_end;
        (transaction.attempts, transaction.possible_duplicate) = (0, false);
        (transaction.class, transaction.peer, transaction.role) = (class, PeerId::default(), Role::None);
        transaction.tried.clear();
        transaction.tried_servers.clear();
        transaction.detour.iter_mut().for_each(|detour| detour.clear());
        transaction
    }

    /// `id` is the one that `next_id` last gave.
    #[inline]
    pub fn insert(&mut self, id: u32, deadline: Time, transaction: Box<Transaction>) {
        self.len += 1;
        self.bytes += transaction.request.capacity();
        self.next_sweep = self.next_sweep.min(deadline);
        let index = self.index(id);
        self.slots[index] = Slot { id, deadline, transaction: Some(transaction) };
        if self.len * 2 > self.slots.len() {
            self.grow();
        }
    }

    /// Removes the transaction with this id, if `fits` it.
    #[inline]
    pub fn take(&mut self, id: u32, fits: impl FnOnce(&Transaction) -> bool) -> Option<Box<Transaction>> {
        let index = self.index(id);
        let slot = &mut self.slots[index];
        let transaction = slot.transaction.take_if(|transaction| slot.id == id && fits(transaction))?;
        slot.deadline = Time::NEVER;
        self.len -= 1;
        self.bytes -= transaction.request.capacity();
        Some(transaction)
    }

    #[inline(always)]
    pub fn recycle(&mut self, mut transaction: Box<Transaction>) {
        if std::mem::take(&mut transaction.is_edited) {
            transaction.route = None;
        }
        if self.spare_bytes + transaction.request.capacity() <= SPARE_BYTES {
            self.spare_bytes += transaction.request.capacity();
            self.spare.push(transaction);
        }
    }

    /// The ids of the requests that were sent on `link`, oldest first.
    pub fn sent_on(&self, link: LinkId) -> Vec<u32> {
        let on_link = |slot: &&Slot| slot.transaction.as_ref().is_some_and(|transaction| transaction.link == link);
        self.oldest_first(self.slots.iter().filter(on_link).map(|slot| slot.id).collect())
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
        self.oldest_first(self.slots.iter().filter(|slot| slot.deadline <= now).map(|slot| slot.id).collect())
    }

    /// Frees what a burst left behind.
    pub fn trim(&mut self, now: Time) {
        if now >= self.next_trim {
            self.next_trim = now + TRIM_INTERVAL;
            let surplus = self.spare.drain(..self.idle_spares.saturating_sub(FIRST_CAPACITY));
            self.spare_bytes -= surplus.map(|transaction| transaction.request.capacity()).sum::<usize>();
            self.idle_spares = self.spare.len();
        }
    }

    fn oldest_first(&self, mut ids: Vec<u32>) -> Vec<u32> {
        ids.sort_unstable_by_key(|id| std::cmp::Reverse(self.last_id.wrapping_sub(*id)));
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
        for slot in std::mem::replace(&mut self.slots, larger).into_iter().filter(|slot| slot.transaction.is_some()) {
            let index = self.index(slot.id);
            self.slots[index] = slot;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(pending: &mut Pending, seconds: u64) -> u32 {
        let (id, transaction) =
            (pending.next_id(), pending.begin(LinkId::default(), &Request::default(), Class::default(), Time::START));
        pending.insert(id, Time::START + Duration::from_secs(seconds), transaction);
        id
    }

    #[test]
    fn ids_name_their_worker_and_survive_growth_and_wrapping() {
        let mut pending = Pending::new(2, 3, u32::MAX - 100);
        let ids: Vec<_> = (0..5000).map(|_| add(&mut pending, 1)).collect();
        assert!(ids.iter().all(|id| Pending::new(0, 3, 0).foreign_owner(*id) == Some(2)));
        assert_eq!(pending.sent_on(LinkId::default()), ids);
        assert!(ids.iter().all(|id| pending.take(*id, |_| true).is_some() && pending.take(*id, |_| true).is_none()));
    }

    #[test]
    fn a_slow_request_keeps_its_place_while_many_others_pass() {
        let mut pending = Pending::new(0, 1, 0);
        let slow = add(&mut pending, 9);
        for _ in 0..5000 {
            let id = add(&mut pending, 1);
            assert!(pending.take(id.wrapping_sub(FIRST_CAPACITY as u32 * 8), |_| true).is_none());
            assert!(pending.take(id, |_| true).is_some());
        }
        assert_eq!(pending.overdue(Time::START + Duration::from_secs(8)), [0; 0]);
        assert_eq!(pending.overdue(pending.next_sweep()), [slow]);
    }
}

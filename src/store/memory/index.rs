//! Leads from a key to the records that may have it.
//!
//! A new session's keys are never in the cache. With linear probing each is one miss, which a batch can have fetched
//! ahead, and huge pages spare it a miss in the TLB. hashbrown has two misses for each, and can do neither.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use memmap2::{Advice, MmapMut};

use crate::store::Key;

/// The index is in this many parts, so that growing one is never a long pause.
const SHARDS: usize = 16;
const FIRST_SLOTS: usize = 512;
/// How many eighths of a shard may be in use.
const MAX_LOAD: usize = 5;

/// 32 bits of a key's hash, which are all that growing a shard needs, and then a record's position plus one. 0 is free.
type Slot = u64;

pub struct Index {
    shards: [Shard; SHARDS],
    /// Keys are hashes already, but a peer could choose Session-Ids whose keys lie together.
    hasher: RandomState,
}

struct Shard {
    memory: MmapMut,
    /// The number of slots, which is a power of two, less one.
    mask: usize,
    used: usize,
}

impl Default for Index {
    fn default() -> Index {
        Index { shards: std::array::from_fn(|_| Shard::new(FIRST_SLOTS)), hasher: RandomState::default() }
    }
}

impl Index {
    /// Brings the key's slot into the cache. The result only keeps the read from being optimised away.
    #[inline]
    pub fn touch(&self, key: Key) -> u64 {
        let (shard, hash) = self.place(key);
        let shard = &self.shards[shard];
        let home = shard.home(hash);
        // A run may reach into the next cache line.
        shard.get(home) ^ shard.get((home + 4) & shard.mask)
    }

    #[inline]
    pub fn candidates(&self, key: Key) -> impl Iterator<Item = usize> {
        let (shard, hash) = self.place(key);
        let shard = &self.shards[shard];
        let slots = shard.run_from(shard.home(hash)).map(|(_, slot)| slot);
        slots.filter(move |slot| hash_in(*slot) == hash).map(|slot| slot as u32 as usize - 1)
    }

    #[inline]
    pub fn insert(&mut self, key: Key, record: usize) {
        let (shard, hash) = self.place(key);
        let shard = &mut self.shards[shard];
        if 8 * shard.used >= MAX_LOAD * shard.mask {
            shard.grow();
        }
        shard.insert(slot_for(hash, record));
    }

    #[inline]
    pub fn remove(&mut self, key: Key, record: usize) {
        let (shard, hash) = self.place(key);
        let shard = &mut self.shards[shard];
        let found = shard.run_from(shard.home(hash)).find(|(_, slot)| *slot == slot_for(hash, record));
        if let Some((position, _)) = found {
            shard.free(position);
        }
    }

    /// The key's shard, and its hash there.
    #[inline]
    fn place(&self, key: Key) -> (usize, u32) {
        let hash = self.hasher.hash_one(key);
        (hash as usize % SHARDS, (hash >> 32) as u32)
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.used).sum()
    }
}

impl Shard {
    fn new(slots: usize) -> Shard {
        let memory = MmapMut::map_anon(slots * size_of::<Slot>()).expect("there is memory for the store's index");
        // A kernel without huge pages refuses, and is only slower.
        let _ = memory.advise(Advice::HugePage);
        Shard { memory, mask: slots - 1, used: 0 }
    }

    #[inline]
    fn get(&self, position: usize) -> Slot {
        Slot::from_ne_bytes(self.memory.as_chunks().0[position])
    }

    #[inline]
    fn set(&mut self, position: usize, slot: Slot) {
        self.memory.as_chunks_mut().0[position] = slot.to_ne_bytes();
    }

    /// Homes are in the order of their hashes, so growing reads and writes in sequence.
    #[inline]
    fn home(&self, hash: u32) -> usize {
        (hash as usize * (self.mask + 1)) >> 32
    }

    /// The slots that are in use, up to the next free one.
    #[inline]
    fn run_from(&self, start: usize) -> impl Iterator<Item = (usize, Slot)> {
        let positions = (start..).map(|position| position & self.mask);
        positions.map(|position| (position, self.get(position))).take_while(|(_, slot)| *slot != 0)
    }

    #[inline]
    fn insert(&mut self, slot: Slot) {
        let home = self.home(hash_in(slot));
        self.set((home + self.run_from(home).count()) & self.mask, slot);
        self.used += 1;
    }

    /// Later slots of the run move up, so that none is cut off from its home.
    fn free(&mut self, mut hole: usize) {
        let mut position = (hole + 1) & self.mask;
        while let slot @ 1.. = self.get(position) {
            let distance_from = |start: usize| position.wrapping_sub(start) & self.mask;
            if distance_from(self.home(hash_in(slot))) >= distance_from(hole) {
                self.set(hole, slot);
                hole = position;
            }
            position = (position + 1) & self.mask;
        }
        self.set(hole, 0);
        self.used -= 1;
    }

    #[cold]
    fn grow(&mut self) {
        let old = std::mem::replace(self, Shard::new(2 * (self.mask + 1)));
        for slot in (0..=old.mask).map(|position| old.get(position)).filter(|slot| *slot != 0) {
            self.insert(slot);
        }
    }
}

#[inline]
fn slot_for(hash: u32, record: usize) -> Slot {
    Slot::from(hash) << 32 | (record as Slot + 1)
}

#[inline]
fn hash_in(slot: Slot) -> u32 {
    (slot >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Records share their keys, so that runs are long, and some wrap round.
    #[test]
    fn it_gives_what_a_list_would_through_growth_and_removals() {
        let mut rng = fastrand::Rng::with_seed(3);
        let keys = Vec::from_iter((0..600).map(|_| rng.u128(..)));
        let (mut index, mut list) = (Index::default(), Vec::new());
        for record in 0..20_000 {
            if rng.u8(..3) == 0 && !list.is_empty() {
                let (key, record) = list.swap_remove(rng.usize(..list.len()));
                index.remove(key, record);
            } else {
                let key = *rng.choice(&keys).unwrap();
                index.insert(key, record);
                list.push((key, record));
            }
        }
        for key in keys {
            let mut expected = Vec::from_iter(list.iter().filter(|entry| entry.0 == key).map(|entry| entry.1));
            let mut found = Vec::from_iter(index.candidates(key));
            expected.sort_unstable();
            found.sort_unstable();
            assert_eq!(found, expected);
        }
        assert!(index.len() == list.len() && list.len() > SHARDS * FIRST_SLOTS * MAX_LOAD / 8);
    }
}

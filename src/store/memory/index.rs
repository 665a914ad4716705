//! Leads from a key to the records that may have it.

use hashbrown::HashTable;

use crate::store::Key;

/// The index is in this many parts, so that growing one is never a long pause.
const SHARDS: usize = 256;

/// Part of a key, which is all that growing the table needs, and a record that has it.
#[derive(Clone, Copy)]
struct Pointer {
    hash: u32,
    record: u32,
}

pub struct Index {
    shards: Box<[HashTable<Pointer>; SHARDS]>,
}

impl Default for Index {
    fn default() -> Index {
        Index { shards: Box::new(std::array::from_fn(|_| HashTable::new())) }
    }
}

impl Index {
    /// Brings the key's bucket into the cache. The result only keeps the read from being optimised away.
    #[inline]
    pub fn touch(&self, key: Key) -> bool {
        self.shards[shard(key)].find(spread(key as u32), |_| true).is_some()
    }

    #[inline]
    pub fn candidates(&self, key: Key) -> impl Iterator<Item = usize> {
        let hash = key as u32;
        let pointers = self.shards[shard(key)].iter_hash(spread(hash));
        pointers.filter(move |pointer| pointer.hash == hash).map(|pointer| pointer.record as usize)
    }

    #[inline]
    pub fn insert(&mut self, key: Key, record: usize) {
        let pointer = Pointer { hash: key as u32, record: record as u32 };
        self.shards[shard(key)].insert_unique(spread(pointer.hash), pointer, |pointer| spread(pointer.hash));
    }

    #[inline]
    pub fn remove(&mut self, key: Key, record: usize) {
        let hash = key as u32;
        let is_it = |pointer: &Pointer| pointer.hash == hash && pointer.record as usize == record;
        if let Ok(entry) = self.shards[shard(key)].find_entry(spread(hash), is_it) {
            entry.remove();
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.shards.iter().map(HashTable::len).sum()
    }
}

fn shard(key: Key) -> usize {
    (key >> 64) as usize % SHARDS
}

/// The table takes its bucket from the low bits, and its tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

//! The embedded store. `control/store/store.lua` does the same in Redis.

use arrayvec::ArrayVec;
use hashbrown::HashTable;
use slab::Slab;

use super::{Batch, Key, Keys, Operation, Reply, Verb};
use crate::time::Time;
use crate::wire::{Name, NameMap, same_name};

/// The index is in this many parts, so that growing one is never a long pause.
const SHARDS: usize = 256;
/// When more records share a key, the oldest loses it.
const MAX_SHARERS: usize = 16;
/// Each call of `sweep` looks at this many records.
const SWEEP: usize = 200_000;

struct Record {
    keys: Keys,
    /// A position in `Memory::hosts`.
    host: u32,
    note: u32,
    is_confirmed: bool,
    /// Grows with each write.
    serial: u64,
    written: Time,
    expires: Time,
}

/// Part of a key, which is all that growing the table needs, and a record that has it.
#[derive(Clone, Copy)]
struct Pointer {
    hash: u32,
    record: u32,
}

struct Host {
    name: Name,
    /// How many records have it.
    records: u32,
}

#[derive(Default)]
pub struct Memory {
    records: Slab<Record>,
    index: Index,
    hosts: Slab<Host>,
    host_positions: NameMap<usize>,
    serial: u64,
    swept_to: usize,
}

/// Leads from a key to the records that may have it.
struct Index {
    shards: Vec<HashTable<Pointer>>,
}

impl Default for Index {
    fn default() -> Index {
        Index { shards: vec![HashTable::new(); SHARDS] }
    }
}

impl Index {
    /// Brings the key's bucket into the cache. The result only keeps the read from being optimised away.
    #[inline]
    fn touch(&self, key: Key) -> bool {
        self.shards[shard(key)].find(spread(key as u32), |_| true).is_some()
    }

    #[inline]
    fn candidates(&self, key: Key) -> impl Iterator<Item = usize> {
        let hash = key as u32;
        let pointers = self.shards[shard(key)].iter_hash(spread(hash));
        pointers.filter(move |pointer| pointer.hash == hash).map(|pointer| pointer.record as usize)
    }

    #[inline]
    fn insert(&mut self, key: Key, record: usize) {
        let pointer = Pointer { hash: key as u32, record: record as u32 };
        self.shards[shard(key)].insert_unique(spread(pointer.hash), pointer, |pointer| spread(pointer.hash));
    }

    #[inline]
    fn remove(&mut self, key: Key, record: usize) {
        let hash = key as u32;
        let is_it = |pointer: &Pointer| pointer.hash == hash && pointer.record as usize == record;
        if let Ok(entry) = self.shards[shard(key)].find_entry(spread(hash), is_it) {
            entry.remove();
        }
    }
}

/// The record that an operation found or wrote, or the reply that says why there is none.
type Outcome = Result<usize, Reply<&'static [u8]>>;

impl Memory {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn run(&mut self, batch: &mut Batch, capacity: usize, now: Time) {
        let (operations, replies) = batch.open();
        // A first look at every key lets the cache misses overlap.
        let keys = operations.clone().flat_map(|operation| operation.keys).filter(|key| **key != 0);
        let touched = keys.filter(|key| self.index.touch(**key)).count();
        std::hint::black_box(touched);
        for operation in operations {
            let reply = match self.perform(operation, capacity, now) {
                Ok(at) => {
                    let Record { host, note, written, .. } = self.records[at];
                    Reply::Found { host: self.hosts[host as usize].name.as_ref(), note, age: now - written }
                }
                Err(reply) => reply,
            };
            replies.push(reply);
        }
    }

    /// Frees some of what has expired, which is no longer found in any case.
    pub fn sweep(&mut self, now: Time) {
        let range = self.swept_to..self.records.capacity().min(self.swept_to + SWEEP);
        self.swept_to = if range.end < self.records.capacity() { range.end } else { 0 };
        for at in range {
            if self.records.get(at).is_some_and(|record| record.expires <= now) {
                self.remove(at);
            }
        }
        self.host_positions.retain(|at| self.hosts[*at].records > 0);
        self.hosts.retain(|_, host| host.records > 0);
    }

    #[inline]
    fn perform(&mut self, operation: Operation, capacity: usize, now: Time) -> Outcome {
        match operation.verb {
            Verb::Find => self.find(operation.keys, now, |record| record.is_confirmed).ok_or(Reply::Nothing),
            Verb::Claim => self.claim(operation, capacity, now),
            Verb::Write => {
                let host = self.add_host(operation.host).ok_or(Reply::Nothing)?;
                self.write(operation, host, capacity, now)
            }
            Verb::Remove | Verb::Withdraw => {
                if let Some(at) = self.own(operation.keys[Keys::OWN])
                    && (operation.verb == Verb::Remove || !self.records[at].is_confirmed)
                {
                    self.remove(at);
                }
                if operation.verb == Verb::Withdraw && !operation.host.is_empty() {
                    self.withdraw_claims_on(operation.host, operation.keys, now);
                }
                Err(Reply::Nothing)
            }
        }
    }

    fn withdraw_claims_on(&mut self, host: &[u8], keys: &[Key], now: Time) {
        let is_claim =
            |store: &Memory, record: &Record| !record.is_confirmed && store.hosts[record.host as usize].name.is(host);
        while let Some(at) = self.find(keys, now, |record| is_claim(self, record)) {
            self.remove(at);
        }
    }

    fn sharers(&self, key: Key) -> impl Iterator<Item = usize> {
        self.index.candidates(key).filter(move |at| self.records[*at].keys.0.contains(&key))
    }

    fn own(&self, key: Key) -> Option<usize> {
        self.sharers(key).next()
    }

    fn find(&self, keys: &[Key], now: Time, fits: impl Fn(&Record) -> bool) -> Option<usize> {
        keys.iter().filter(|key| **key != 0).find_map(|key| {
            let live = self.sharers(*key).filter(|at| now < self.records[*at].expires && fits(&self.records[*at]));
            live.max_by_key(|at| self.records[*at].serial)
        })
    }

    fn claim(&mut self, operation: Operation, capacity: usize, now: Time) -> Outcome {
        let is_avoided =
            |host: &Name| operation.avoided.split(|byte| *byte == b' ').any(|name| same_name(name, host.as_ref()));
        let found = self.find(operation.keys, now, |record| !is_avoided(&self.hosts[record.host as usize].name));
        let host = match found {
            Some(at) if self.records[at].keys.own() == operation.keys[Keys::OWN] => return Ok(at),
            Some(at) => self.records[at].host,
            None => self.add_host(operation.host).ok_or(Reply::Nothing)?,
        };
        self.write(operation, host, capacity, now)
    }

    fn write(&mut self, operation: Operation, host: u32, capacity: usize, now: Time) -> Outcome {
        self.serial += 1;
        self.hosts[host as usize].records += 1;
        let record = Record {
            keys: Keys::default(),
            host,
            note: operation.note,
            is_confirmed: operation.verb == Verb::Write,
            serial: self.serial,
            written: now,
            expires: now + operation.life,
        };
        let at = match self.own(operation.keys[Keys::OWN]) {
            Some(at) => {
                let old = &mut self.records[at];
                self.hosts[old.host as usize].records -= 1;
                *old = Record { keys: old.keys, ..record };
                at
            }
            None if self.records.len() < capacity => self.records.insert(record),
            None => {
                self.hosts[host as usize].records -= 1;
                return Err(Reply::Full);
            }
        };
        // The IMSI comes before the addresses, since it tells whose they are.
        for (slot, &key) in operation.keys.iter().enumerate().rev().filter(|(_, key)| **key != 0) {
            if self.records[at].keys.0[slot] != key {
                self.unlink(at, slot);
                self.link(at, slot, key);
            }
        }
        Ok(at)
    }

    fn link(&mut self, at: usize, slot: usize, key: Key) {
        let subscriber = self.records[at].keys.subscriber();
        let mut sharers: ArrayVec<_, MAX_SHARERS> = self.sharers(key).take(MAX_SHARERS).collect();
        sharers.sort_unstable_by_key(|other| std::cmp::Reverse(self.records[*other].serial));
        for (rank, other) in sharers.into_iter().enumerate() {
            let is_one_too_many = rank + 1 == MAX_SHARERS;
            let loses_address = Keys::ADDRESSES.contains(&slot) && self.records[other].keys.subscriber() != subscriber;
            if is_one_too_many || loses_address {
                self.unlink(other, slot);
            }
        }
        self.records[at].keys.0[slot] = key;
        self.index.insert(key, at);
    }

    fn unlink(&mut self, at: usize, slot: usize) {
        let key = std::mem::take(&mut self.records[at].keys.0[slot]);
        if key != 0 {
            self.index.remove(key, at);
        }
    }

    fn remove(&mut self, at: usize) {
        for slot in 0..self.records[at].keys.0.len() {
            self.unlink(at, slot);
        }
        let record = self.records.remove(at);
        self.hosts[record.host as usize].records -= 1;
    }

    /// Its position in `hosts`, where it may be already. `None` if it is no name.
    fn add_host(&mut self, name: &[u8]) -> Option<u32> {
        if let Some(at) = self.host_positions.get(name) {
            return Some(*at as u32);
        }
        let name = Name::new(name)?;
        let at = self.hosts.insert(Host { name: name.clone(), records: 0 });
        self.host_positions.insert(&name, at);
        Some(at as u32)
    }
}

fn shard(key: Key) -> usize {
    (key >> 64) as usize % SHARDS
}

/// The table takes its bucket from the low bits, and its tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Its own key, and about half of the others, from ranges so small that records share them.
    fn random_keys(rng: &mut fastrand::Rng) -> [Key; 6] {
        let mut keys = [0; 6];
        for (slot, bound) in [300, 9, 9, 9, 3, 9].into_iter().enumerate() {
            if slot == Keys::OWN || !rng.bool() {
                keys[slot] = (slot as u128) << 70 | rng.u128(1..bound);
            }
        }
        keys
    }

    fn indexed_keys(store: &Memory) -> usize {
        store.index.shards.iter().map(HashTable::len).sum()
    }

    #[test]
    fn nothing_is_left_once_every_record_has_ended_or_expired() {
        let mut store = Memory::default();
        let mut batch = Batch::default();
        let mut rng = fastrand::Rng::with_seed(8);
        let verbs = [Verb::Find, Verb::Claim, Verb::Write, Verb::Write, Verb::Remove, Verb::Withdraw];
        let at = |seconds| Time::START + Duration::from_secs(seconds);
        for second in 0..2000 {
            batch.clear();
            for _ in 0..20 {
                let keys = random_keys(&mut rng);
                let verb = rng.choice(verbs).unwrap();
                let host = [b'a' + rng.u8(..5)];
                let life = Duration::from_secs(rng.u64(..50));
                batch.push(0, Operation { verb, keys: &keys, host: &host, avoided: b"a b", note: 0, life });
            }
            store.run(&mut batch, 100, at(second));
            store.sweep(at(second));
            let keys = store.records.iter().flat_map(|(_, record)| record.keys.0).filter(|key| *key != 0);
            assert!(store.len() <= 100);
            assert_eq!(keys.count(), indexed_keys(&store));
        }
        store.sweep(at(9999));
        assert_eq!(store.len(), 0);
        assert!(store.hosts.is_empty());
        assert_eq!(indexed_keys(&store), 0);
    }
}

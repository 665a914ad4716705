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

pub struct Memory {
    records: Slab<Record>,
    index: Vec<HashTable<Pointer>>,
    /// Each with the number of its records.
    hosts: Slab<(Name, u32)>,
    host_positions: NameMap<usize>,
    serial: u64,
    swept_to: usize,
}

impl Default for Memory {
    fn default() -> Memory {
        let (records, hosts, host_positions) = Default::default();
        Memory { records, index: vec![HashTable::new(); SHARDS], hosts, host_positions, serial: 0, swept_to: 0 }
    }
}

impl Memory {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn run(&mut self, batch: &mut Batch, capacity: usize, now: Time) {
        let (operations, replies) = batch.open();
        // A first look at every key lets the cache misses overlap.
        let keys = operations.clone().flat_map(|operation| operation.keys).filter(|key| **key != 0);
        std::hint::black_box(
            keys.filter(|key| self.index[shard(**key)].find(spread(**key as u32), |_| true).is_some()).count(),
        );
        for operation in operations {
            let reply = match operation.verb {
                Verb::Find => self.find(operation.keys, now, |record| record.is_confirmed).ok_or(Reply::Nothing),
                Verb::Claim => self.claim(operation, capacity, now),
                Verb::Write => self
                    .host(operation.host)
                    .map_or(Err(Reply::Nothing), |host| self.write(operation, host, capacity, now)),
                Verb::Remove | Verb::Withdraw => {
                    let own = self
                        .own(operation.keys[0])
                        .filter(|at| operation.verb == Verb::Remove || !self.records[*at].is_confirmed);
                    own.into_iter().for_each(|at| self.remove(at));
                    Err(Reply::Nothing)
                }
            };
            replies.push(reply.map_or_else(std::convert::identity, |at| {
                let Record { host, note, written, .. } = self.records[at];
                Reply::Found { host: self.hosts[host as usize].0.as_ref(), note, age: now - written }
            }));
        }
    }

    /// Frees some of what has expired, which is no longer found in any case.
    pub fn sweep(&mut self, now: Time) {
        let stretch = self.swept_to..self.records.capacity().min(self.swept_to + SWEEP);
        self.swept_to = if stretch.end < self.records.capacity() { stretch.end } else { 0 };
        for at in stretch {
            if self.records.get(at).is_some_and(|record| record.expires <= now) {
                self.remove(at);
            }
        }
        self.host_positions.retain(|at| self.hosts[*at].1 > 0);
        self.hosts.retain(|_, (_, records)| *records > 0);
    }

    fn sharers(&self, key: Key) -> impl Iterator<Item = usize> {
        let pointers =
            self.index[shard(key)].iter_hash(spread(key as u32)).filter(move |pointer| pointer.hash == key as u32);
        pointers.map(|pointer| pointer.record as usize).filter(move |at| self.records[*at].keys.0.contains(&key))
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

    fn claim(&mut self, operation: Operation, capacity: usize, now: Time) -> Result<usize, Reply<&'static [u8]>> {
        let is_avoided =
            |host: &Name| operation.avoided.split(|byte| *byte == b' ').any(|name| same_name(name, host.as_ref()));
        let host = match self.find(operation.keys, now, |record| !is_avoided(&self.hosts[record.host as usize].0)) {
            Some(at) if self.records[at].keys.0[0] == operation.keys[0] => return Ok(at),
            Some(at) => self.records[at].host,
            None => self.host(operation.host).ok_or(Reply::Nothing)?,
        };
        self.write(operation, host, capacity, now)
    }

    fn write(
        &mut self,
        operation: Operation,
        host: u32,
        capacity: usize,
        now: Time,
    ) -> Result<usize, Reply<&'static [u8]>> {
        self.serial += 1;
        self.hosts[host as usize].1 += 1;
        let (is_confirmed, expires) = (operation.verb == Verb::Write, now + operation.life);
        let record = Record {
            keys: Keys::default(),
            host,
            note: operation.note,
            is_confirmed,
            serial: self.serial,
            written: now,
            expires,
        };
        let at = match self.own(operation.keys[0]) {
            Some(at) => {
                let old = &mut self.records[at];
                self.hosts[old.host as usize].1 -= 1;
                *old = Record { keys: old.keys, ..record };
                at
            }
            None if self.records.len() < capacity => self.records.insert(record),
            None => {
                self.hosts[host as usize].1 -= 1;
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
        let (mut sharers, subscriber) = (
            self.sharers(key).take(MAX_SHARERS).collect::<ArrayVec<_, MAX_SHARERS>>(),
            self.records[at].keys.subscriber(),
        );
        sharers.sort_unstable_by_key(|other| std::cmp::Reverse(self.records[*other].serial));
        for (rank, other) in sharers.into_iter().enumerate() {
            if rank + 1 == MAX_SHARERS
                || (Keys::ADDRESSES.contains(&slot) && self.records[other].keys.subscriber() != subscriber)
            {
                self.unlink(other, slot);
            }
        }
        self.records[at].keys.0[slot] = key;
        self.index[shard(key)].insert_unique(
            spread(key as u32),
            Pointer { hash: key as u32, record: at as u32 },
            |pointer| spread(pointer.hash),
        );
    }

    fn unlink(&mut self, at: usize, slot: usize) {
        let key = std::mem::take(&mut self.records[at].keys.0[slot]);
        if key != 0
            && let Ok(entry) = self.index[shard(key)]
                .find_entry(spread(key as u32), |pointer| (pointer.hash, pointer.record as usize) == (key as u32, at))
        {
            entry.remove();
        }
    }

    fn remove(&mut self, at: usize) {
        (0..self.records[at].keys.0.len()).for_each(|slot| self.unlink(at, slot));
        self.hosts[self.records.remove(at).host as usize].1 -= 1;
    }

    /// `None` if it is no name.
    fn host(&mut self, name: &[u8]) -> Option<u32> {
        if let Some(at) = self.host_positions.get(name) {
            return Some(*at as u32);
        }
        let name = Name::new(name)?;
        Some(*self.host_positions.get_or_insert_with(&name, || self.hosts.insert((name.clone(), 0))) as u32)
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

    #[test]
    fn nothing_is_left_once_every_record_has_ended_or_expired() {
        let (mut store, mut batch, mut rng) = (Memory::default(), Batch::default(), fastrand::Rng::with_seed(8));
        let at = |seconds| Time::START + Duration::from_secs(seconds);
        for second in 0..2000 {
            batch.clear();
            for _ in 0..20 {
                let keys: [Key; 6] = std::array::from_fn(|slot| {
                    if slot > 0 && rng.bool() {
                        0
                    } else {
                        (slot as u128) << 70 | rng.u128(1..[300, 9, 9, 9, 3, 9][slot])
                    }
                });
                let verb = *rng
                    .choice(&[Verb::Find, Verb::Claim, Verb::Write, Verb::Write, Verb::Remove, Verb::Withdraw])
                    .unwrap();
                batch.push(
                    0,
                    Operation {
                        verb,
                        keys: &keys,
                        host: &[b'a' + rng.u8(..5)],
                        avoided: b"a b",
                        note: 0,
                        life: Duration::from_secs(rng.u64(..50)),
                    },
                );
            }
            store.run(&mut batch, 100, at(second));
            store.sweep(at(second));
            let keys = store.records.iter().flat_map(|(_, record)| record.keys.0).filter(|key| *key != 0);
            assert!(store.len() <= 100 && keys.count() == store.index.iter().map(HashTable::len).sum::<usize>());
        }
        store.sweep(at(9999));
        assert!(store.len() == 0 && store.hosts.is_empty() && store.index.iter().all(HashTable::is_empty));
    }
}

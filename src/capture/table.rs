//! A map with bounds, from which the entry that has been unused for longest goes first.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;

pub struct Table<K, V> {
    entries: HashMap<K, Entry<V>>,
    by_use: BTreeMap<u64, K>,
    uses: u64,
    bytes: usize,
    max_entries: usize,
    max_bytes: usize,
}

struct Entry<V> {
    value: V,
    last_use: u64,
    bytes: usize,
}

impl<K: Copy + Eq + Hash, V> Table<K, V> {
    pub fn new(max_entries: usize, max_bytes: usize) -> Table<K, V> {
        Table { entries: HashMap::new(), by_use: BTreeMap::new(), uses: 0, bytes: 0, max_entries, max_bytes }
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.value)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let entry = self.entries.remove(key)?;
        self.by_use.remove(&entry.last_use);
        self.bytes -= entry.bytes;
        Some(entry.value)
    }

    /// `bytes` is what the value holds. Returns the values that had to make room.
    pub fn insert(&mut self, key: K, value: V, bytes: usize) -> Vec<V> {
        self.remove(&key);
        self.uses += 1;
        self.bytes += bytes;
        self.by_use.insert(self.uses, key);
        self.entries.insert(key, Entry { value, last_use: self.uses, bytes });
        let mut evicted = Vec::new();
        while self.entries.len() > self.max_entries || self.bytes > self.max_bytes {
            evicted.extend(self.pop_oldest());
        }
        evicted
    }

    pub fn pop_oldest(&mut self) -> Option<V> {
        let (_, &key) = self.by_use.first_key_value()?;
        self.remove(&key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_bound_evicts_what_has_been_unused_for_longest() {
        let mut table = Table::new(3, 100);
        for key in ['a', 'b', 'c', 'a'] {
            assert!(table.insert(key, key, 30).is_empty());
        }
        assert_eq!(table.insert('d', 'd', 0), ['b']);
        assert_eq!(table.insert('d', 'd', 90), ['c', 'a']);
    }
}

//! A map that forgets what has not been used for longest.

use std::collections::HashMap;
use std::hash::Hash;

/// It holds at least this many of the latest entries, and at most twice as many.
const GENERATION: usize = 100_000;

pub struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
}

impl<K: Hash + Eq + Copy, V> Recent<K, V> {
    pub fn new() -> Recent<K, V> {
        Recent { newer: HashMap::new(), older: HashMap::new() }
    }

    pub fn get(&mut self, key: K) -> Option<&V> {
        if let Some(value) = self.older.remove(&key) {
            self.insert(key, value);
        }
        self.newer.get(&key)
    }

    /// Returns the value that the key had.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        if self.newer.len() == GENERATION {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(key, value).or_else(|| self.older.remove(&key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_bounded_and_keeps_what_is_in_use() {
        let mut recent = Recent::new();
        for key in 0..3 * GENERATION {
            recent.insert(key, ());
            assert!(recent.get(0).is_some());
        }
        assert!(recent.get(1).is_none());
        assert!(recent.newer.len() + recent.older.len() <= 2 * GENERATION);
    }
}

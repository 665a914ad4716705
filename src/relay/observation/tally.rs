//! Counts by a key that has few values.

/// In the order in which the keys were first counted.
#[derive(Clone, Debug)]
pub struct Tally<Key>(Vec<(Key, u64)>);

impl<Key> Default for Tally<Key> {
    fn default() -> Self {
        Tally(Vec::new())
    }
}

impl<Key: Clone + PartialEq> Tally<Key> {
    pub fn add(&mut self, key: &Key, count: u64) {
        match self.0.iter_mut().find(|(known, _)| known == key) {
            Some((_, total)) => *total += count,
            None => self.0.push((key.clone(), count)),
        }
    }

    /// Whether `key` is known, or there are fewer than `most` keys.
    pub fn has_room_for(&self, key: &Key, most: usize) -> bool {
        self.0.len() < most || self.0.iter().any(|(known, _)| known == key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, u64)> {
        self.0.iter().map(|(key, count)| (key, *count))
    }

    pub fn retain(&mut self, is_kept: impl Fn(&Key) -> bool) {
        self.0.retain(|(key, _)| is_kept(key));
    }

    /// A copy goes, so that the next count finds room here.
    pub fn take(&mut self) -> Tally<Key> {
        let taken = self.clone();
        self.0.clear();
        taken
    }
}

//! Files patterns by what stands before their first `*` and after their last, so that a text is tried on few.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::wire::Name;

#[derive(Debug)]
pub struct Affixes<T> {
    /// Sorted by their lengths.
    groups: Vec<Group<T>>,
    largest_bucket: usize,
}

/// The patterns whose starts have one length, and whose ends have another.
#[derive(Debug)]
struct Group<T> {
    lengths: (usize, usize),
    buckets: Vec<Vec<T>>,
    /// Positions in `buckets`, by the hash of a start and an end.
    positions: HashMap<u64, usize>,
}

impl<T> Default for Affixes<T> {
    fn default() -> Self {
        Affixes { groups: Vec::new(), largest_bucket: 0 }
    }
}

impl<T> Affixes<T> {
    pub fn insert(&mut self, start: &[u8], end: &[u8], value: T) {
        let lengths = (start.len(), end.len());
        let position = self.groups.binary_search_by_key(&lengths, |group| group.lengths).unwrap_or_else(|position| {
            self.groups.insert(position, Group { lengths, buckets: Vec::new(), positions: HashMap::new() });
            position
        });
        let Group { buckets, positions, .. } = &mut self.groups[position];
        let position = *positions.entry(hash(start, end)).or_insert(buckets.len());
        if position == buckets.len() {
            buckets.push(Vec::with_capacity(1));
        }
        buckets[position].push(value);
        self.largest_bucket = self.largest_bucket.max(buckets[position].len());
    }

    /// The most look-ups and candidates that one text can take.
    pub fn search_steps(&self) -> usize {
        self.groups.len() * self.largest_bucket
    }

    /// All whose start and end `text` has, in whatever letter case, and perhaps a few more.
    pub fn candidates<'a>(&'a self, text: &[u8]) -> impl Iterator<Item = &'a T> {
        self.groups.iter().filter_map(move |group| group.bucket_for(text)).flatten()
    }
}

impl<T> Group<T> {
    fn bucket_for(&self, text: &[u8]) -> Option<&[T]> {
        // Trying one pattern costs less than the hash.
        if let [only] = &self.buckets[..] {
            return Some(only);
        }
        let (start_bytes, end_bytes) = self.lengths;
        let (start, rest) = text.split_at_checked(start_bytes)?;
        let end = &rest[rest.len().checked_sub(end_bytes)?..];
        Some(&self.buckets[*self.positions.get(&hash(start, end))?])
    }
}

fn hash(start: &[u8], end: &[u8]) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    Name::hash_bytes(start, &mut hasher);
    Name::hash_bytes(end, &mut hasher);
    hasher.finish()
}

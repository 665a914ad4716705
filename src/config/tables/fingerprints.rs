//! Finds entries by a text, and keeps only a 128-bit hash of that, so that a long URI takes no more room than an IMSI.
//!
//! With 50 million entries, a text that has none is taken for one with a chance below 1 in 10^30. The entries are
//! sorted in place, because a hash map holds its old and its new table at once while it grows.

use xxhash_rust::xxh3::xxh3_128;

const ENTRIES_PER_BUCKET: usize = 8;

/// A `u128` would pad an entry from 24 bytes to 32.
type Fingerprint = [u64; 2];

#[derive(Clone, Copy)]
pub struct Entry<T> {
    fingerprint: Fingerprint,
    value: T,
    line: u32,
}

pub struct Fingerprints<T> {
    /// In the order of their fingerprints.
    entries: Vec<Entry<T>>,
    /// Where each bucket's entries begin, and where the last one's end.
    bucket_starts: Vec<u32>,
}

impl<T: Copy> Entry<T> {
    pub fn new(text: &[u8], value: T, line: u32) -> Entry<T> {
        Entry { fingerprint: fingerprint(text), value, line }
    }

    pub fn value(&self) -> T {
        self.value
    }

    /// Part of its text's fingerprint.
    pub fn digest(&self) -> u64 {
        self.fingerprint[1]
    }

    pub fn line(&self) -> u32 {
        self.line
    }
}

impl<T: Copy + Ord> Fingerprints<T> {
    /// Of the entries with the same text and value, it keeps that of the first line.
    pub fn new(mut entries: Vec<Entry<T>>) -> Fingerprints<T> {
        // Sorting by one word is about twice as fast, and leaves only repeated texts to be put in order.
        entries.sort_unstable_by_key(|entry| entry.fingerprint[0]);
        for tied in entries.chunk_by_mut(|a, b| a.fingerprint[0] == b.fingerprint[0]) {
            tied.sort_unstable_by_key(|entry| (entry.fingerprint, entry.value, entry.line));
        }
        entries.dedup_by_key(|entry| (entry.fingerprint, entry.value));

        let buckets = entries.len() / ENTRIES_PER_BUCKET + 1;
        let mut bucket_starts = vec![0; buckets + 1];
        for entry in &entries {
            bucket_starts[bucket_of(entry.fingerprint, buckets) + 1] += 1;
        }
        for bucket in 0..buckets {
            bucket_starts[bucket + 1] += bucket_starts[bucket];
        }
        Fingerprints { entries, bucket_starts }
    }

    pub fn get(&self, text: &[u8]) -> impl Iterator<Item = T> + use<'_, T> {
        self.entries_of(text).map(Entry::value)
    }

    pub fn entries_of(&self, text: &[u8]) -> impl Iterator<Item = &Entry<T>> + use<'_, T> {
        let wanted = fingerprint(text);
        let bucket = bucket_of(wanted, self.bucket_starts.len() - 1);
        let start = self.bucket_starts[bucket] as usize;
        let end = self.bucket_starts[bucket + 1] as usize;
        self.entries[start..end].iter().filter(move |entry| entry.fingerprint == wanted)
    }

    /// The entries of each text that has several values.
    pub fn repeated(&self) -> impl Iterator<Item = &[Entry<T>]> {
        self.entries.chunk_by(|a, b| a.fingerprint == b.fingerprint).filter(|entries| entries.len() > 1)
    }
}

fn fingerprint(text: &[u8]) -> Fingerprint {
    let hash = xxh3_128(text);
    [(hash >> 64) as u64, hash as u64]
}

/// It never falls as the fingerprint rises, so a bucket's entries lie together.
fn bucket_of(fingerprint: Fingerprint, buckets: usize) -> usize {
    ((u128::from(fingerprint[0]) * buckets as u128) >> 64) as usize
}

//! Host names and realms, which compare without regard to ASCII case or a final dot.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use arrayvec::ArrayVec;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// A DiameterIdentity (RFC 6733 §4.3.1), spelt as it was given: 1 to 255 printable ASCII characters.
#[derive(Clone)]
pub struct Name(Arc<str>);

impl Name {
    pub const MAX_BYTES: usize = 255;

    pub fn new(bytes: impl AsRef<[u8]>) -> Option<Name> {
        let bytes = bytes.as_ref();
        let has_sound_length = (1..=Self::MAX_BYTES).contains(&undotted(bytes).len());
        if !has_sound_length || !bytes.iter().all(u8::is_ascii_graphic) {
            return None;
        }
        let text = str::from_utf8(bytes).ok()?;
        Some(Name(text.into()))
    }

    /// A copy on the stack, of as much as a name may hold.
    pub fn buffer(name: &[u8]) -> ArrayVec<u8, { Name::MAX_BYTES }> {
        name.iter().copied().take(Name::MAX_BYTES).collect()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// In lower case and without the final dot: the form that is ordered and hashed.
    pub fn canonical(&self) -> String {
        self.0.strip_suffix('.').unwrap_or(&self.0).to_ascii_lowercase()
    }

    /// Hashes sixteen bytes at a time with the case bit set, so that a look-up needs no lower-case copy.
    #[inline(always)]
    pub fn hash_bytes(name: &[u8], hasher: &mut impl Hasher) {
        const CASE_BITS: u128 = u128::from_le_bytes([0x20; 16]);
        let name = undotted(name);
        // The last sixteen, or the first and last eight, stand in for the odd ones at the end.
        let end = match (name.last_chunk(), name.first_chunk().zip(name.last_chunk())) {
            (Some(end), _) => u128::from_le_bytes(*end),
            (None, Some((first, last))) => {
                u128::from(u64::from_le_bytes(*first)) << 64 | u128::from(u64::from_le_bytes(*last))
            }
            (None, None) => name.iter().fold(0, |word, byte| word << 8 | u64::from(*byte)).into(),
        };
        hasher.write_u128((end | CASE_BITS) ^ name.len() as u128);
        let (words, _) = name.as_chunks();
        for word in words {
            hasher.write_u128(u128::from_le_bytes(*word) | CASE_BITS);
        }
    }

    #[inline]
    pub fn is(&self, other: &[u8]) -> bool {
        same_name(self.as_ref(), other)
    }
}

impl AsRef<[u8]> for Name {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Name) -> bool {
        self.is(other.as_ref())
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        Name::hash_bytes(self.as_ref(), hasher);
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[inline]
pub fn same_name(a: &[u8], b: &[u8]) -> bool {
    let a = undotted(a);
    let b = undotted(b);
    a == b || a.eq_ignore_ascii_case(b)
}

/// Whether `host` is `realm`, or a name below it.
pub fn is_within(host: &[u8], realm: &[u8]) -> bool {
    let host = undotted(host);
    let realm = undotted(realm);
    let (before, end) = host.split_at(host.len().saturating_sub(realm.len()));
    same_name(end, realm) && matches!(before, [] | [_, .., b'.'])
}

/// Whether it is labels of letters, digits, hyphens and underscores, with dots between them.
pub fn is_domain_name(name: &[u8]) -> bool {
    const DOT: u8 = 1;
    const FOREIGN: u8 = 2;
    const KINDS: [u8; 256] = {
        let mut kinds = [FOREIGN; 256];
        let mut byte = 0u8;
        while byte.is_ascii() {
            if byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_' {
                kinds[byte as usize] = 0;
            }
            byte += 1;
        }
        kinds[b'.' as usize] = DOT;
        kinds
    };
    let name = undotted(name);
    if name.len() > Name::MAX_BYTES {
        return false;
    }
    // A dot is a fault after another, and the name is taken to lie between two.
    let mut faults = 0;
    let mut previous = DOT;
    for byte in name {
        let kind = KINDS[usize::from(*byte)];
        faults |= kind & (previous | FOREIGN);
        previous = kind;
    }
    faults == 0 && previous == 0
}

/// Without its final dot.
#[inline]
pub fn undotted(name: &[u8]) -> &[u8] {
    name.strip_suffix(b".").unwrap_or(name)
}

#[inline]
fn length_bit(name: &[u8]) -> u64 {
    1 << (undotted(name).len() % 64)
}

/// A table keyed by names, searched with the bytes of an AVP. Its hash is seeded, as peers choose the keys.
#[derive(Clone, Debug)]
pub struct NameMap<T> {
    entries: HashTable<(Name, T)>,
    seed: RandomState,
    /// A bit for each length that a name in it has had, which spares most misses the hashing.
    lengths: u64,
}

impl<T> Default for NameMap<T> {
    fn default() -> Self {
        NameMap { entries: HashTable::new(), seed: RandomState::default(), lengths: 0 }
    }
}

impl<T: PartialEq> PartialEq for NameMap<T> {
    fn eq(&self, other: &Self) -> bool {
        self.entries.len() == other.entries.len()
            && self.iter().all(|(name, value)| other.get(name.as_ref()) == Some(value))
    }
}

impl<T> NameMap<T> {
    #[inline(always)]
    pub fn get(&self, name: &[u8]) -> Option<&T> {
        if self.lengths & length_bit(name) == 0 {
            return None;
        }
        self.entries.find(self.hash(name), |(key, _)| key.is(name)).map(|(_, value)| value)
    }

    #[inline]
    pub fn get_mut(&mut self, name: &[u8]) -> Option<&mut T> {
        self.entries.find_mut(self.hash(name), |(key, _)| key.is(name)).map(|(_, value)| value)
    }

    pub fn get_or_insert_with(&mut self, name: &Name, make: impl FnOnce() -> T) -> &mut T {
        self.lengths |= length_bit(name.as_ref());
        let seed = &self.seed;
        let entry = self.entries.entry(seed.hash_one(name), |(key, _)| key == name, |(key, _)| seed.hash_one(key));
        let (_, value) = entry.or_insert_with(|| (name.clone(), make())).into_mut();
        value
    }

    /// Returns the value that `name` had before.
    pub fn insert(&mut self, name: &Name, value: T) -> Option<T> {
        let old = self.remove(name);
        self.get_or_insert_with(name, || value);
        old
    }

    pub fn remove(&mut self, name: &Name) -> Option<T> {
        let entry = self.entries.find_entry(self.seed.hash_one(name), |(key, _)| key == name).ok()?;
        let ((_, value), _) = entry.remove();
        Some(value)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&Name, &mut T)> {
        self.entries.iter_mut().map(|(name, value)| (&*name, value))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &T)> {
        self.entries.iter().map(|(name, value)| (name, value))
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        self.entries.retain(|(_, value)| keep(value));
    }

    /// The same names, each with `change` of its value.
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> NameMap<U> {
        let mut changed = NameMap::default();
        for (name, value) in self.entries {
            changed.insert(&name, change(value));
        }
        changed
    }

    #[inline]
    fn hash(&self, name: &[u8]) -> u64 {
        let mut hasher = self.seed.build_hasher();
        Name::hash_bytes(name, &mut hasher);
        hasher.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_name_has_no_empty_label_and_no_foreign_byte() {
        for name in ["a", "a.", "A-1._b.net"] {
            assert!(is_domain_name(name.as_bytes()), "{name}");
        }
        for name in ["", ".", ".a", "a..", "a..b", "a b", "a.b ", "é.net", &"a".repeat(256)] {
            assert!(!is_domain_name(name.as_bytes()), "{name}");
        }
    }
}

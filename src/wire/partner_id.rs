//! Which roaming partner a message is from or for.

use std::num::NonZeroU64;

use xxhash_rust::xxh3::xxh3_64;

/// A hash of the partner's `id`, so that it is the same on all cores and after any reload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PartnerId(NonZeroU64);

impl PartnerId {
    pub fn of(id: &str) -> PartnerId {
        PartnerId(NonZeroU64::new(xxh3_64(id.as_bytes())).unwrap_or(NonZeroU64::MIN))
    }

    pub fn number(self) -> u64 {
        self.0.get()
    }
}

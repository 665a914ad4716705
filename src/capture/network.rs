//! Tells apart networks that use the same addresses.

use std::hash::{DefaultHasher, Hash, Hasher};

/// Stands for the VLANs and tunnels that a packet came through.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Network(u64);

impl Network {
    pub fn enter(&mut self, inner: impl Hash) {
        self.0 = digest((self.0, inner));
    }
}

pub fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

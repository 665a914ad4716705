//! Where a message is changed step by step. Its buffers are reused.

use super::MAX_MESSAGE_BYTES;

#[derive(Debug, Default)]
pub struct Draft {
    current: Vec<u8>,
    next: Vec<u8>,
    is_too_long: bool,
}

impl Draft {
    pub fn clear(&mut self) {
        self.current.clear();
        self.is_too_long = false;
    }

    /// The latest version. `None` if a step made one that is too long for Diameter.
    pub fn result<'a>(&'a self, original: &'a [u8]) -> Option<&'a [u8]> {
        if self.is_too_long {
            return None;
        }
        Some(if self.is_revised() { &self.current } else { original })
    }

    pub fn is_revised(&self) -> bool {
        !self.current.is_empty() || self.is_too_long
    }

    /// Shows `step` the latest version. What it writes, if anything, becomes the latest.
    pub fn revise<T>(&mut self, original: &[u8], step: impl FnOnce(&[u8], &mut Vec<u8>) -> T) -> T {
        self.next.clear();
        let latest = if self.current.is_empty() { original } else { &self.current };
        let outcome = step(latest, &mut self.next);
        self.is_too_long |= self.next.len() > MAX_MESSAGE_BYTES;
        if !self.next.is_empty() && !self.is_too_long {
            std::mem::swap(&mut self.current, &mut self.next);
        }
        outcome
    }
}

//! Room in which a message is changed step by step. Its buffers are reused.

#[derive(Debug, Default)]
pub struct Draft {
    current: Vec<u8>,
    next: Vec<u8>,
}

impl Draft {
    pub fn clear(&mut self) {
        self.current.clear();
    }

    /// The latest version, if any step has made one.
    pub fn revised(&self) -> Option<&[u8]> {
        (!self.current.is_empty()).then_some(&self.current)
    }

    /// Shows `step` the latest version. What it writes, if anything, becomes the latest.
    pub fn revise<T>(&mut self, original: &[u8], step: impl FnOnce(&[u8], &mut Vec<u8>) -> T) -> T {
        self.next.clear();
        let outcome = step(if self.current.is_empty() { original } else { &self.current }, &mut self.next);
        if !self.next.is_empty() {
            std::mem::swap(&mut self.current, &mut self.next);
        }
        outcome
    }
}

//! A document as it is kept: as it was given, or as JSON with the files that it includes.

use std::fmt;
use std::sync::Arc;

/// It may hold a password, so it is never shown.
#[derive(Clone, PartialEq)]
pub struct Text(Arc<[u8]>);

impl Text {
    pub(super) fn new(bytes: &[u8]) -> Text {
        Text(bytes.into())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Text(..)")
    }
}

//! The servers that have declined a request, by a failure or by an overload report.
//!
//! A mate that is given the request finds them among its Route-Records, and so passes them over (RFC 6733 §6.1.7).

use crate::wire::Name;

/// A request must have room for them beside its own Route-Records. Further ones are not listed.
const MAX_SERVERS: usize = 24;

/// Each name after a byte with its length, so that a recycled transaction needs no new memory for them.
#[derive(Debug, Default)]
pub struct Declined(Vec<u8>);

impl Declined {
    pub fn add(&mut self, server: &Name) {
        let name: &[u8] = server.as_ref();
        let is_new = !self.names().any(|listed| server.is(listed));
        if is_new
            && self.names().count() < MAX_SERVERS
            && let Ok(length) = u8::try_from(name.len())
        {
            self.0.push(length);
            self.0.extend_from_slice(name);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let length = rest.split_off_first()?;
            rest.split_off(..usize::from(*length))
        })
    }
}

//! The servers that have declined a request, by a failure or by an overload report.
//!
//! A mate that is given the request finds them among its Route-Records, and so passes them over (RFC 6733 §6.1.7).
//! One that has used up an attempt is listed twice, which tells the mate how many attempts are left.

use crate::wire::Name;

/// A request must have room for them beside its own Route-Records. Further ones are not listed.
const MAX_RECORDS: usize = 24;

/// Each name after a byte with its length, so that a recycled transaction needs no new memory for them.
#[derive(Debug, Default)]
pub struct Declined(Vec<u8>);

impl Declined {
    /// The server was passed over.
    pub fn add(&mut self, server: &Name) {
        self.list(server, 1);
    }

    /// The server was sent the request, and failed it.
    pub fn add_attempted(&mut self, server: &Name) {
        self.list(server, 2);
    }

    fn list(&mut self, server: &Name, times: usize) {
        let name: &[u8] = server.as_ref();
        let Ok(length) = u8::try_from(name.len()) else { return };
        let listed = self.names().filter(|listed| server.is(listed)).count();
        let room = MAX_RECORDS - self.names().count();
        for _ in (listed..times).take(room) {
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

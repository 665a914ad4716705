//! Passes on what the packets hold, and each message only once.

use std::hash::Hash;

use super::found::{Found, Packet};
use super::network::digest;
use super::table::Table;

/// A copy that comes after this many other messages is taken for a new one.
const REMEMBERED_MESSAGES: usize = 65_536;

pub struct Output<'a> {
    found: &'a mut dyn FnMut(Found),
    /// A digest of each message and its place.
    delivered: Table<u64, ()>,
}

impl<'a> Output<'a> {
    pub fn new(found: &'a mut dyn FnMut(Found)) -> Output<'a> {
        Output { found, delivered: Table::new(REMEMBERED_MESSAGES, 0) }
    }

    pub fn pass_on(&mut self, found: Found) {
        (self.found)(found);
    }

    pub fn gap(&mut self, what: String) {
        self.pass_on(Found::Gap(what));
    }

    pub fn cut_short(&mut self, packet: u64) {
        self.gap(format!("packet {packet} was cut short by the capture or the mirror, so a message is lost"));
    }

    /// `place` is the message's connection and its sequence number there. The same bytes at the same place are a copy,
    /// as when a packet is mirrored both before and after a router.
    pub fn message(&mut self, place: impl Hash, bytes: &[u8], packet: Packet) {
        let digest = digest((place, bytes));
        if self.delivered.get(&digest).is_none() {
            self.delivered.insert(digest, (), 0);
            self.pass_on(Found::Message(bytes, Some(packet)));
        }
    }
}

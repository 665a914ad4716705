//! The identifiers and names that make a request ours.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::UNIX_EPOCH;

use crate::wire::codes::avp;
use crate::wire::{Builder, HEADER_BYTES, Header, Message, Origin, flags};

#[derive(Debug)]
pub struct Originator {
    origin: Origin,
    /// Its high half starts as the time, so that it does not repeat after a restart (RFC 6733 §8.8).
    serial: AtomicU64,
    /// Added to the serial, it makes the first End-to-End id 12 bits of the time and 20 random ones (RFC 6733 §3).
    id_offset: u32,
}

impl Originator {
    pub fn new(origin: Origin) -> Originator {
        let seconds = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        let low = fastrand::u32(..);
        let serial = seconds << 32 | u64::from(low);
        let first_id = (seconds as u32) << 20 | fastrand::u32(..1 << 20);
        Originator { origin, serial: AtomicU64::new(serial), id_offset: first_id.wrapping_sub(low) }
    }

    pub fn session_id(&self) -> String {
        let serial = self.serial.fetch_add(1, Ordering::Relaxed);
        self.session_of(serial)
    }

    /// The request with a fresh End-to-End id, and with the AVPs that every request needs.
    pub fn complete(&self, request: &Message) -> Vec<u8> {
        let serial = self.serial.fetch_add(1, Ordering::Relaxed);
        let id = self.id_offset.wrapping_add(serial as u32);
        let is_routed = request.header().has(flags::PROXIABLE);
        let lacks = |code: u32| request.find(code).is_none();
        let mut bytes = Vec::with_capacity(request.as_bytes().len() + 256);
        let mut message = Builder::new(&mut bytes, Header { hop_by_hop: id, end_to_end: id, ..request.header() });
        if is_routed && lacks(avp::SESSION_ID) {
            message.avp(avp::SESSION_ID, self.session_of(serial));
        }
        message.encoded(&request.as_bytes()[HEADER_BYTES..]);
        if lacks(avp::ORIGIN_HOST) {
            message.avp(avp::ORIGIN_HOST, &self.origin.host);
        }
        if lacks(avp::ORIGIN_REALM) {
            message.avp(avp::ORIGIN_REALM, &self.origin.realm);
        }
        if is_routed && lacks(avp::DESTINATION_REALM) {
            message.avp(avp::DESTINATION_REALM, &self.origin.realm);
        }
        drop(message);
        bytes
    }

    fn session_of(&self, serial: u64) -> String {
        format!("{};{};{}", self.origin.host, serial >> 32, serial as u32)
    }
}

//! The identifiers and names that make a request ours.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::UNIX_EPOCH;

use crate::wire::codes::avp;
use crate::wire::{Builder, HEADER_BYTES, Header, Message, Origin, flags};

#[derive(Debug)]
pub struct Stamps {
    origin: Origin,
    /// Its high half starts as the time, so that it does not repeat after a restart (RFC 6733 §8.8).
    serial: AtomicU64,
    /// Added to the serial, it makes the first End-to-End id twelve bits of the time and twenty of chance (RFC 6733 §3).
    id_offset: u32,
}

impl Stamps {
    pub fn new(origin: Origin) -> Stamps {
        let seconds = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        let (low, first_id) = (fastrand::u32(..), (seconds as u32) << 20 | fastrand::u32(..1 << 20));
        Stamps { origin, serial: AtomicU64::new(seconds << 32 | u64::from(low)), id_offset: first_id.wrapping_sub(low) }
    }

    pub fn session_id(&self) -> String {
        self.session_of(self.serial.fetch_add(1, Ordering::Relaxed))
    }

    /// The request with a fresh End-to-End id, and with the AVPs that every request needs.
    pub fn complete(&self, request: &Message) -> Vec<u8> {
        let (serial, Origin { host, realm }) = (self.serial.fetch_add(1, Ordering::Relaxed), &self.origin);
        let (id, mut bytes) =
            (self.id_offset.wrapping_add(serial as u32), Vec::with_capacity(request.as_bytes().len() + 256));
        let mut message = Builder::new(&mut bytes, Header { hop_by_hop: id, end_to_end: id, ..request.header() });
        let (lacks, is_routed) = (|code: u32| request.find(code).is_none(), request.header().has(flags::PROXIABLE));
        if is_routed && lacks(avp::SESSION_ID) {
            message.avp(avp::SESSION_ID, self.session_of(serial));
        }
        message.encoded(&request.as_bytes()[HEADER_BYTES..]);
        for (code, name, is_needed) in [
            (avp::ORIGIN_HOST, host, true),
            (avp::ORIGIN_REALM, realm, true),
            (avp::DESTINATION_REALM, realm, is_routed),
        ] {
            if is_needed && lacks(code) {
                message.avp(code, name);
            }
        }
        drop(message);
        bytes
    }

    fn session_of(&self, serial: u64) -> String {
        format!("{};{};{}", self.origin.host, serial >> 32, serial as u32)
    }
}

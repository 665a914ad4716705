//! What follows from a host's having several names outside: one for each key and variant, and perhaps its own.

use super::Editor;
use crate::relay::source::Source;
use crate::wire::codes::{avp, result};
use crate::wire::{Avps, Frame, same_name, write_answer};

/// Auth-Session-State, as on all of S6a (RFC 6733 §8.11).
const NO_STATE_MAINTAINED: u32 = 1;

impl Editor {
    pub fn names_per_host(&self) -> u16 {
        self.hider.as_ref().map_or(1, |hider| hider.names_per_host())
    }

    /// Tells which of its names the sender of `request` leaves under.
    pub fn fingerprint_of_sender(&self, request: &[u8]) -> u32 {
        self.hider.as_ref().map_or(0, |hider| hider.fingerprint_of_sender(request))
    }

    /// Whether the request is for `host`, under another name than the one with this fingerprint.
    pub fn is_for_former_name(&mut self, request: &[u8], host: &[u8], fingerprint: u32) -> bool {
        let (Some(hider), Some(name)) = (&mut self.hider, Avps::of(request).first(avp::DESTINATION_HOST)) else {
            return false;
        };
        let (named, of_name) = hider.host_and_fingerprint(name.data);
        same_name(named.as_ref(), host) && of_name != fingerprint
    }

    /// Writes a successful CLA.
    pub fn answer_cancellation(&self, source: &Source, request: &[u8], out: &mut Vec<u8>) {
        if let Some(request) = Frame::new(request) {
            write_answer(out, request, &source.own, result::SUCCESS, "")
                .u32(avp::AUTH_SESSION_STATE, NO_STATE_MAINTAINED);
        }
    }
}

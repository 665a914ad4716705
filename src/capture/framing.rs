//! Tells where messages begin in bytes that may hold anything.

use super::found::Found;
use crate::wire::{HEADER_BYTES, Header};

/// Where a length cannot be right, the rest is taken as one message.
pub fn split(mut bytes: &[u8], found: &mut impl FnMut(Found)) {
    while !bytes.is_empty() {
        let stated = Header::read(bytes).map_or(0, |header| header.length as usize);
        let is_followed_by_version_1 = stated >= HEADER_BYTES && bytes.get(stated) == Some(&1);
        let length = if is_followed_by_version_1 { stated } else { bytes.len() };
        let (message, rest) = bytes.split_at(length);
        found(Found::Message(message, None));
        bytes = rest;
    }
}

/// Whether this looks like a header and the start of a first AVP.
pub fn starts_message(bytes: &[u8]) -> bool {
    let Some(header) = Header::read(bytes) else { return false };
    let length = header.length as usize;
    let is_plausible = header.version == 1
        && header.flags & 0xf == 0
        && header.command >= 256
        && length.is_multiple_of(4)
        && length >= HEADER_BYTES;
    if !is_plausible {
        return false;
    }
    match bytes.get(HEADER_BYTES + 4..HEADER_BYTES + 8) {
        Some(&[flags, high, middle, low]) if length > HEADER_BYTES => {
            // With the reserved flags left in, any that is set makes the length too great.
            let avp_length = u32::from_be_bytes([flags & 0x1f, high, middle, low]);
            (8..header.length).contains(&avp_length)
        }
        _ => true,
    }
}

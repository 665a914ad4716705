//! Tells Diameter from other protocols by its content.
//!
//! Bytes are Diameter if their AVPs fit their header exactly. A malformed message fails that test, so it is told by how
//! few of its fields are unusual. How few depends on where the bytes are.

use super::found::Packet;
use super::links::u32_at;
use crate::wire::{HEADER_BYTES, Header};

/// RFC 6733 §2.1.
const DIAMETER_PORT: u16 = 3868;
/// The lowest code that IANA gives out (RFC 6733 §11.2.1).
const FIRST_COMMAND: u32 = 256;
/// Other bytes do not pass for this many AVPs in a row.
const CONVINCING_AVPS: usize = 32;
const AVP_HEADER_BYTES: usize = 8;

/// How likely it is that a message begins at some byte, from least to most.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    /// Amid bytes that are not known to be Diameter.
    Anywhere,
    /// At the start of a packet's data.
    Possible,
    /// The same on Diameter's port, or anywhere in a connection that has carried Diameter.
    Expected,
    /// In such a connection, where a message is due.
    Due,
}

pub fn is_on_diameter_port(packet: &Packet) -> bool {
    packet.ends.is_some_and(|(from, to)| from.port() == DIAMETER_PORT || to.port() == DIAMETER_PORT)
}

/// Whether a message begins here, when no more bytes are to come.
pub fn is_message(bytes: &[u8], place: Place) -> bool {
    recognise(bytes, place).unwrap_or_else(|| resembles_message(bytes, place))
}

/// Whether a message begins here. `None` if it takes more bytes to tell.
pub fn recognise(bytes: &[u8], place: Place) -> Option<bool> {
    let header = Header::read(bytes)?;
    let has_avps = header.length as usize != HEADER_BYTES;
    if has_avps && bytes.len() < HEADER_BYTES + AVP_HEADER_BYTES {
        return None;
    }
    if resembles_message(bytes, place) {
        return Some(true);
    }
    // Tables of numbers now and then pass for a header and one AVP that fits, so something else must be right too.
    let fills_packet = place != Place::Anywhere && header.length as usize == bytes.len();
    // A header alone is too little, since no real message is without AVPs.
    let is_likely = has_avps && (oddities(bytes) <= 1 || begins_with_base_avp(bytes) || fills_packet);
    if !starts_message(bytes) || !is_likely {
        return Some(false);
    }
    avps_fit(bytes, header.length as usize)
}

/// Whether the first bytes are enough to call it a message, sound or not.
pub fn resembles_message(bytes: &[u8], place: Place) -> bool {
    // Zeros pass for usual flags and a usual application, so data that is full of them must fail here.
    if Header::read(bytes).is_none_or(|header| header.command < FIRST_COMMAND) {
        return false;
    }
    match place {
        Place::Anywhere => false,
        Place::Possible => oddities(bytes) <= 1 && begins_with_base_avp(bytes),
        Place::Expected => oddities(bytes) <= 1,
        Place::Due => oddities(bytes) <= 2,
    }
}

/// How many of six fields are not as nearly every message has them.
pub fn oddities(bytes: &[u8]) -> usize {
    let Some(header) = Header::read(bytes) else { return usize::MAX };
    let usual = [
        header.version == 1,
        has_possible_length(header),
        header.flags & 0xf == 0,
        // IANA gives out codes from the bottom of the standard range and of the vendors' (RFC 6733 §11.2.1).
        matches!(header.command, FIRST_COMMAND..1024 | 0x80_0000..0x80_1000 | 0xff_fffe..),
        matches!(header.application, 0..256 | 0x100_0000..0x100_1000 | u32::MAX),
        begins_with_base_avp(bytes),
    ];
    usual.into_iter().filter(|is_usual| !is_usual).count()
}

pub fn has_possible_length(header: Header) -> bool {
    header.length as usize >= HEADER_BYTES && header.length.is_multiple_of(4)
}

/// Session-Id, Origin-Host, Result-Code and DRMP are all in this range.
fn begins_with_base_avp(message: &[u8]) -> bool {
    u32_at(message, HEADER_BYTES).is_some_and(|code| (257..=301).contains(&code))
}

/// Whether this could be a header and the start of a first AVP. Other protocols' bytes often could.
pub fn starts_message(bytes: &[u8]) -> bool {
    let Some(header) = Header::read(bytes) else { return false };
    if header.version != 1 || header.flags & 0xf != 0 || header.command < FIRST_COMMAND || !has_possible_length(header)
    {
        return false;
    }
    let length = header.length as usize;
    let first_avp = if length > HEADER_BYTES { avp_length(bytes, HEADER_BYTES) } else { None };
    first_avp.is_none_or(|first| (AVP_HEADER_BYTES..length).contains(&first))
}

fn avps_fit(bytes: &[u8], length: usize) -> Option<bool> {
    let mut at = HEADER_BYTES;
    for _ in 0..CONVINCING_AVPS {
        if at + AVP_HEADER_BYTES > length {
            return Some(at == length);
        }
        let avp_bytes = avp_length(bytes, at)?;
        at += avp_bytes.next_multiple_of(4);
        if avp_bytes < AVP_HEADER_BYTES || at > length {
            return Some(false);
        }
    }
    Some(true)
}

/// The reserved flags are left in, so that any that is set makes the length too great.
fn avp_length(message: &[u8], at: usize) -> Option<usize> {
    u32_at(message, at + 4).map(|word| (word & 0x1fff_ffff) as usize)
}

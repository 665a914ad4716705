//! The Failed-AVP that shows a sender what is wrong with its message (RFC 6733 §7.5).

use super::avp::{MANDATORY, VENDOR_SPECIFIC};
use super::builder::Builder;
use super::codes::avp;
use super::malformed::Malformed;

impl Malformed<'_> {
    /// Appends the Failed-AVP for this fault, if it has one.
    pub fn write_failed_avp(self, answer: &mut Builder) {
        match self {
            Self::Version | Self::MessageLength | Self::TooLong | Self::HeaderFlags => {}
            Self::TooManyRouteRecords => {}
            Self::AvpLength(start) | Self::DataLength(start) => {
                answer.group(avp::FAILED_AVP, |failed| write_with_sound_length(failed, start));
            }
            Self::Missing(code) => {
                answer.group(avp::FAILED_AVP, |failed| {
                    failed.avp(code, shortest_data(code));
                });
            }
            Self::Repeated(bytes)
            | Self::BadValue(bytes)
            | Self::Unsupported(bytes)
            | Self::TwoApplicationIds(bytes) => {
                answer.group(avp::FAILED_AVP, |failed| {
                    failed.encoded(bytes);
                });
            }
        }
    }
}

/// Writes the header that `start` begins with, padded with zeros if it is cut short, and the least data (§7.1.5).
fn write_with_sound_length(failed: &mut Builder, start: &[u8]) {
    let mut head = [0; 12];
    let known = start.len().min(head.len());
    head[..known].copy_from_slice(&start[..known]);
    let word = |at: usize| u32::from_be_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]]);
    let code = word(0);
    let flags = head[4];
    let vendor = (flags & VENDOR_SPECIFIC != 0).then(|| word(8));
    let data = if vendor.is_some() { &[] } else { shortest_data(code) };
    failed.put(code, flags & MANDATORY, vendor, data);
}

/// Zeros of the least length that a base AVP's type allows (RFC 6733 §4.5, §7.1.5).
fn shortest_data(code: u32) -> &'static [u8] {
    match code {
        27 | 55 | 85 | 258 | 259 | 261 | 262 | 265..=268 | 270..=274 | 276..=278 => &[0; 4],
        285 | 291 | 295 | 298 | 299 | 480 | 483 | 485 => &[0; 4],
        287 => &[0; 8],
        avp::HOST_IP_ADDRESS => &[0, 1, 0, 0, 0, 0],
        _ => &[],
    }
}

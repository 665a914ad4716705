//! Tells where a message ends, even if its length is wrong.

use super::recognition::{Place, has_possible_length, oddities, resembles_message};
use crate::wire::{Avps, HEADER_BYTES, Header};

pub struct Extent {
    pub bytes: usize,
    /// Whether the AVPs end where the header says, so that the next message must begin there.
    pub is_certain: bool,
}

/// The messages in bytes that were given as such. Where a length cannot be right, the rest is taken as one.
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let stated = Header::read(bytes).map_or(0, |header| header.length as usize);
        let is_followed_by_version_1 = stated >= HEADER_BYTES && bytes.get(stated) == Some(&1);
        let length = if is_followed_by_version_1 { stated } else { bytes.len() };
        bytes.split_off(..length).filter(|message| !message.is_empty())
    })
}

/// Of the message with which a stream's `bytes` begin. `None` if it has not all come.
pub fn extent(bytes: &[u8], is_last: bool) -> Option<Extent> {
    let header = Header::read(bytes)?;
    let stated = header.length as usize;
    let uncertain = |bytes: usize| Some(Extent { bytes, is_certain: false });
    let has_no_header = header.version != 1 && oddities(bytes) > 2;
    if has_no_header || stated < HEADER_BYTES {
        return uncertain(next_message(bytes, bytes.len()));
    }
    let is_whole = stated <= bytes.len();
    if !is_whole && !is_last {
        return None;
    }
    let available = stated.min(bytes.len());
    let mut at = HEADER_BYTES;
    let mut avps = Avps::of(&bytes[..available]);
    while at < available {
        // A length that is too great takes in the next message.
        if begins_message(&bytes[at..]) {
            return uncertain(at);
        }
        let Some(Ok(avp)) = avps.next() else { break };
        at += avp.bytes.len().next_multiple_of(4);
    }
    if is_whole && at == stated {
        return Some(Extent { bytes: stated, is_certain: true });
    }
    if is_whole || header.version != 1 || !has_possible_length(header) {
        return uncertain(next_message(bytes, available));
    }
    None
}

/// Where the second message in `bytes` begins, or `limit` if that is sooner.
fn next_message(bytes: &[u8], limit: usize) -> usize {
    memchr::memchr_iter(1, &bytes[..limit]).find(|at| *at > 0 && begins_message(&bytes[*at..])).unwrap_or(limit)
}

fn begins_message(bytes: &[u8]) -> bool {
    bytes.first() == Some(&1) && resembles_message(bytes, Place::Expected)
}

//! Finds messages in what people have: pasted hex, raw bytes, and packet captures.

mod packets;
mod paste;
mod reassembly;

use std::io::Read;
use std::net::SocketAddr;
use std::time::Duration;

pub use paste::blocks as hex_blocks;

use crate::config::{MAX_DOCUMENT_BYTES, decode_text, read_bounded};
use crate::wire::{HEADER_BYTES, Header};

/// The packet that completed a message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Packet {
    pub number: u64,
    /// Since 1970.
    pub time: Duration,
    /// From and to.
    pub ends: Option<(SocketAddr, SocketAddr)>,
}

pub enum Found<'a> {
    /// It may be malformed, or cut short.
    Message(&'a [u8], Option<Packet>),
    /// The input is text that starts as JSON does.
    Json(&'a str),
    /// Something that had to be passed over.
    Gap(String),
}

/// The format is told by the content.
pub fn read(mut input: impl Read, mut found: impl FnMut(Found)) -> Result<(), String> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic).map_err(|error| error.to_string())?;
    let input = magic.chain(input);
    match magic[..] {
        [0x0a, 0x0d, 0x0d, 0x0a] => return packets::read_pcapng(input, &mut found),
        [0xa1, 0xb2, _, _] | [_, _, 0xb2, 0xa1] => return packets::read_pcap(input, &mut found),
        [0x1f, 0x8b, ..] => return Err("it is compressed; pass it through gunzip".into()),
        _ => {}
    }
    let bytes = read_bounded(input).map_err(|error| error.to_string())?;
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(format!("it is no capture, and longer than {} MiB", MAX_DOCUMENT_BYTES >> 20));
    }
    if bytes.first().is_some_and(|version| (1..8).contains(version)) {
        split(&bytes, &mut found);
        return Ok(());
    }
    let text = decode_text(&bytes).or_else(|problem| {
        if bytes.contains(&0) { Err(problem) } else { decode_text(String::from_utf8_lossy(&bytes).as_bytes()) }
    })?;
    if text.trim_start().starts_with(['{', '[']) && text.contains('"') {
        found(Found::Json(&text));
        return Ok(());
    }
    if text.contains("\"avps\"") {
        return Err("it holds JSON, but something else comes first; remove that".into());
    }
    let mut frames = reassembly::Flows::default();
    for (block, number) in paste::blocks(&text)?.iter().zip(1..) {
        // A dump from Wireshark has the whole frame.
        if starts_message(block)
            || !packets::take_unknown_frame(block, Packet { number, ..Packet::default() }, &mut frames, &mut found)
        {
            split(block, &mut found);
        }
    }
    frames.finish(&mut found);
    Ok(())
}

/// Where a length cannot be right, the rest is taken as one message.
fn split(mut bytes: &[u8], found: &mut impl FnMut(Found)) {
    while !bytes.is_empty() {
        let stated = Header::read(bytes)
            .map(|header| header.length as usize)
            .filter(|length| (HEADER_BYTES..bytes.len()).contains(length));
        let (message, rest) = bytes.split_at(stated.filter(|length| bytes[*length] == 1).unwrap_or(bytes.len()));
        found(Found::Message(message, None));
        bytes = rest;
    }
}

/// Whether this looks like a header and the start of a first AVP.
fn starts_message(bytes: &[u8]) -> bool {
    Header::read(bytes).is_some_and(|header| {
        let first_avp = bytes
            .get(HEADER_BYTES + 4..HEADER_BYTES + 8)
            .map(|word| u32::from_be_bytes([word[0] & 0x1f, word[1], word[2], word[3]]));
        header.version == 1
            && header.flags & 0xf == 0
            && header.command >= 256
            && header.length.is_multiple_of(4)
            && header.length as usize >= HEADER_BYTES
            && (header.length as usize == HEADER_BYTES
                || first_avp.is_none_or(|length| (8..header.length).contains(&length)))
    })
}

//! Finds messages in what people have: pasted hex, raw bytes, and packet captures.
//!
//! A frame comes from `packets` or `dumps`. `frames` leads it through `links`, `ip`, `fragments` and `tunnels` to
//! `tcp` or `sctp`, where `recognition` tells Diameter from other protocols.

mod dumps;
mod found;
mod fragments;
mod frames;
mod framing;
mod ip;
mod json;
mod links;
mod network;
mod output;
mod packets;
mod paste;
mod recognition;
mod scanner;
mod sctp;
mod table;
mod tcp;
mod tunnels;

use std::io::Read;

pub use found::{Found, Packet};
pub use json::{json_syntax_error, message_from_json, read_json};
pub use paste::blocks as hex_blocks;

use self::frames::Frames;
use self::framing::split;
use crate::config::{MAX_DOCUMENT_BYTES, decode_text, read_bounded};

/// The format is told by the content. What comes before any damage is given too.
pub fn read(mut input: impl Read, mut found: impl FnMut(Found)) -> Result<(), String> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic).map_err(|error| error.to_string())?;
    let input = magic.chain(input);
    let compressed = |program: &str| Err(format!("it is compressed; pass it through {program}"));
    match magic[..] {
        [0x0a, 0x0d, 0x0d, 0x0a] => return Frames::read(&mut found, |frames| packets::read_pcapng(input, frames)),
        [0xa1, 0xb2, _, _] | [_, _, 0xb2, 0xa1] => {
            return Frames::read(&mut found, |frames| packets::read_pcap(input, frames));
        }
        [0x1f, 0x8b, ..] => return compressed("gunzip"),
        [0x28, 0xb5, 0x2f, 0xfd] => return compressed("unzstd"),
        [0xfd, b'7', b'z', b'X'] => return compressed("unxz"),
        [0x04, 0x22, 0x4d, 0x18] => return compressed("unlz4"),
        _ => {}
    }
    let bytes = read_bounded(input).map_err(|error| error.to_string())?;
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(format!("it is no capture, and longer than {} MiB", MAX_DOCUMENT_BYTES >> 20));
    }
    if bytes.first().is_some_and(|version| (1..8).contains(version)) {
        for message in split(&bytes) {
            found(Found::Message(message, None));
        }
        return Ok(());
    }
    let text = match decode_text(&bytes) {
        Err(_) if !bytes.contains(&0) => decode_text(String::from_utf8_lossy(&bytes).as_bytes())?,
        decoded => {
            decoded.map_err(|problem| format!("it is neither pcap, pcapng nor a message, and as text: {problem}"))?
        }
    };
    read_text(&text, &mut found)
}

fn read_text(text: &str, found: &mut impl FnMut(Found)) -> Result<(), String> {
    if text.trim_start().starts_with(['{', '[']) && text.contains('"') {
        found(Found::Json(text));
        return Ok(());
    }
    if text.contains("\"avps\"") {
        return Err("it holds JSON, but something else comes first; remove that".into());
    }
    dumps::read(&without_colours(text), found)
}

/// Drops the codes with which `xxd`, `grep` or `tshark --color` colour a terminal's text.
fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let mut plain = pieces.next().unwrap_or_default().to_string();
    for piece in pieces {
        let after_numbers = piece.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == ';');
        plain += after_numbers.strip_prefix(['m', 'K']).unwrap_or(piece);
    }
    plain
}

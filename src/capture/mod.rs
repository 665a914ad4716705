//! Finds messages in what people have: pasted hex, raw bytes, and packet captures.

mod found;
mod framing;
mod json;
mod packets;
mod paste;
mod reassembly;

use std::io::Read;

pub use found::{Found, Packet};
pub use json::read_json;
pub use paste::blocks as hex_blocks;

use self::framing::{split, starts_message};
use self::reassembly::Flows;
use crate::config::{MAX_DOCUMENT_BYTES, decode_text, read_bounded};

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
    let text = match decode_text(&bytes) {
        Err(_) if !bytes.contains(&0) => decode_text(String::from_utf8_lossy(&bytes).as_bytes())?,
        decoded => decoded?,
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
    let mut flows = Flows::default();
    for (block, number) in paste::blocks(text)?.iter().zip(1..) {
        // A dump from Wireshark has the whole frame.
        let link = if starts_message(block) { None } else { packets::guess_link_type(block) };
        match link {
            Some(link) => packets::take_frame(link, block, Packet { number, ..Packet::default() }, &mut flows, found)?,
            None => split(block, found),
        }
    }
    flows.finish(found);
    Ok(())
}

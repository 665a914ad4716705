//! Hex dumps, of messages or of whole frames, as `tshark -x` and `tcpdump -X` print them among other text.

use super::found::{Found, Packet};
use super::frames::Frames;
use super::framing::split;
use super::links::Link;
use super::paste::{self, dump_line, plain_line};
use super::recognition::{Place, is_message, resembles_message, starts_message};
use crate::wire::Header;

/// A frame or some messages, with the further tabs that Wireshark shows under a frame.
#[derive(Default)]
struct Dump {
    bytes: Vec<u8>,
    reassembled: Vec<Vec<u8>>,
    decrypted: Vec<Vec<u8>>,
}

struct Message {
    /// Of the dump that completed it.
    number: u64,
    bytes: Vec<u8>,
    packet: Option<Packet>,
}

/// What the line above a dump calls it.
#[derive(Clone, Copy, PartialEq)]
enum Title {
    None,
    Frame,
    Reassembled,
    Decrypted,
    /// Something else that a dissector has made of the frame.
    Other,
}

pub fn read(text: &str, found: &mut impl FnMut(Found)) -> Result<(), String> {
    let dumps = match paste::blocks(text) {
        Ok(blocks) => blocks.into_iter().map(|bytes| Dump { bytes, ..Dump::default() }).collect(),
        Err(_) if text.lines().any(|line| row_offset(line) == Some(0)) => dumps_among_text(text)?,
        Err(_) if text.lines().any(|line| line.starts_with("Frame ") && line.contains(" bytes on wire")) => {
            return Err("it is Wireshark's description of packets, without their bytes; give tshark -x".into());
        }
        Err(problem) => return Err(problem),
    };
    let links: Vec<_> = dumps.iter().map(|dump| link_of(&dump.bytes)).collect();
    let has_frames = links.iter().any(Option::is_some);
    let mut messages = messages_in_frames(&dumps, &links, found);
    for ((dump, link), number) in dumps.iter().zip(links).zip(1..) {
        // Among frames, the rest are mostly frames without IP, such as ARP.
        if link.is_none() && (!has_frames || is_message(&dump.bytes, Place::Due)) {
            messages.extend(split(&dump.bytes).map(|bytes| Message { number, bytes: bytes.into(), packet: None }));
        }
    }
    // A filter leaves holes in a stream, and what is behind a hole is found last.
    messages.sort_by_key(|message| message.number);
    for message in messages {
        found(Found::Message(&message.bytes, message.packet));
    }
    Ok(())
}

/// `found` is told of the gaps.
fn messages_in_frames(dumps: &[Dump], links: &[Option<Link>], found: &mut impl FnMut(Found)) -> Vec<Message> {
    let mut messages = Vec::new();
    let mut collect = |item: Found| match item {
        Found::Message(bytes, Some(packet)) => {
            messages.push(Message { number: packet.number, bytes: bytes.into(), packet: Some(packet) });
        }
        other => found(other),
    };
    Frames::read(&mut collect, |frames| {
        for ((dump, link), number) in dumps.iter().zip(links).zip(1..) {
            let Some(link) = *link else { continue };
            let packet = Packet { number, ..Packet::default() };
            frames.take(link, &dump.bytes, packet, &dump.reassembled);
            for message in dump.decrypted.iter().flat_map(|tab| split(tab)).filter(|bytes| is_whole_message(bytes)) {
                frames.pass_on(Found::Message(message, Some(packet)));
            }
        }
    });
    messages
}

/// `None` if the bytes are no frame with IP in it.
fn link_of(bytes: &[u8]) -> Option<Link> {
    if is_message(bytes, Place::Expected) { None } else { Link::guess(bytes) }
}

fn is_whole_message(bytes: &[u8]) -> bool {
    let has_its_length = Header::read(bytes).is_some_and(|header| header.length as usize == bytes.len());
    has_its_length && is_message(bytes, Place::Possible)
}

/// Passes over summaries and dissections, and takes only the rows of the dumps.
fn dumps_among_text(text: &str) -> Result<Vec<Dump>, String> {
    let mut blocks: Vec<(Title, Vec<u8>)> = Vec::new();
    let mut title = Title::None;
    for (number, line) in (1..).zip(text.lines().map(str::trim)) {
        let Some(offset) = row_offset(line) else {
            check_holds_no_bytes(line).map_err(|problem| format!("line {number}: {problem}"))?;
            if !line.is_empty() {
                title = Title::of(line);
            }
            continue;
        };
        if offset == 0 {
            blocks.push((std::mem::replace(&mut title, Title::None), Vec::new()));
        }
        let due = blocks.last().map_or(0, |(_, bytes)| bytes.len());
        let (Some((_, bytes)), Some((_, row))) = (blocks.last_mut(), dump_line(line, Some(due))) else {
            return Err(format!(
                "line {number}: the dump goes on at offset {offset:04x}, but the bytes before end at {due:04x}"
            ));
        };
        bytes.extend(row);
    }
    Ok(with_tabs_under_frames(blocks))
}

/// What would be lost without a word if it were taken for a description.
fn check_holds_no_bytes(line: &str) -> Result<(), &'static str> {
    if line == "*" {
        return Err("the dump leaves out rows that repeat; make it again with -v");
    }
    match plain_line(line) {
        Ok(bytes) if starts_message(&bytes) || resembles_message(&bytes, Place::Expected) => {
            Err("plain hex cannot be mixed with dumps and other text; decode it by itself")
        }
        _ => Ok(()),
    }
}

/// The offset of a row such as `0010  01 00` or `0x0010:  0100`. A field of bits such as `0100 0101` is none.
fn row_offset(line: &str) -> Option<usize> {
    let (first, rest) = line.trim().split_once(char::is_whitespace)?;
    let digits = first.trim_end_matches(':').trim_start_matches("0x");
    let first_word = rest.split_whitespace().next()?;
    let is_set_apart = first.ends_with(':') || first_word.len() == 2;
    let is_row = is_set_apart && (4..=8).contains(&digits.len()) && hex::decode(first_word).is_ok();
    if is_row { usize::from_str_radix(digits, 16).ok() } else { None }
}

/// A tab that was copied without its frame is a dump of its own.
fn with_tabs_under_frames(blocks: Vec<(Title, Vec<u8>)>) -> Vec<Dump> {
    let mut dumps: Vec<Dump> = Vec::new();
    let mut is_under_frame = false;
    for (title, bytes) in blocks {
        match (title, dumps.last_mut().filter(|_| is_under_frame)) {
            (Title::Reassembled, Some(frame)) => frame.reassembled.push(bytes),
            (Title::Decrypted, Some(frame)) => frame.decrypted.push(bytes),
            (Title::Other, Some(_)) => {}
            _ => {
                is_under_frame = title == Title::Frame;
                dumps.push(Dump { bytes, ..Dump::default() });
            }
        }
    }
    dumps
}

impl Title {
    /// A title is like `Reassembled TCP (64 bytes):`.
    fn of(line: &str) -> Title {
        let is_title = line.ends_with(" bytes):") || line.ends_with(" byte):");
        let Some((name, _)) = line.rsplit_once(" (").filter(|_| is_title) else { return Title::None };
        match name {
            "Frame" | "Packet" => Title::Frame,
            _ if name.ends_with("TLS") => Title::Decrypted,
            _ if name.starts_with("Reassembled") => Title::Reassembled,
            _ => Title::Other,
        }
    }
}

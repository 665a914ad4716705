//! Finds the messages in one direction of a TCP connection, which may be of any protocol and be joined anywhere.

use std::collections::VecDeque;

use super::found::Packet;
use super::framing::extent;
use super::output::Output;
use super::recognition::{Place, is_message, oddities, recognise};
use crate::wire::codes::command;
use crate::wire::{HEADER_BYTES, Header};

/// This much of a start that is not recognised is kept, in case the connection turns out to be Diameter.
const MAX_START_BYTES: usize = 4096;
/// The two versions of the header that a load balancer may put before a connection's data.
const PROXY_HEADERS: [&[u8]; 2] = [b"PROXY ", b"\r\n\r\n\0\r\nQUIT\n"];

pub struct Scanner {
    buffer: Vec<u8>,
    /// How many bytes came before `buffer`.
    consumed: usize,
    /// The sequence number of the first byte of `buffer`.
    sequence: u32,
    /// Those that `buffer` has bytes of.
    segments: VecDeque<SegmentEnd>,
    /// Where the segment before those ended.
    last_end: usize,
    after: After,
    /// Whether nothing is missing from the connection's start up to here.
    is_from_syn: bool,
    /// What has been skipped since the first byte. `None` after a message or a hole, or if it is too much.
    start: Option<Vec<u8>>,
    start_packet: Option<Packet>,
    /// By its port, or by what the other direction has carried.
    is_expected: bool,
    is_diameter: bool,
}

struct SegmentEnd {
    /// Counted as `consumed` is.
    position: usize,
    packet: Packet,
}

/// What came before the next byte.
#[derive(Clone, Copy, PartialEq)]
enum After {
    Nothing,
    Message,
    MessageOfUncertainLength,
    Unknown,
}

impl Scanner {
    pub fn new(sequence: u32, is_from_syn: bool) -> Scanner {
        Scanner {
            buffer: Vec::new(),
            consumed: 0,
            sequence,
            segments: VecDeque::new(),
            last_end: 0,
            after: After::Nothing,
            is_from_syn,
            start: Some(Vec::new()),
            start_packet: None,
            is_expected: false,
            is_diameter: false,
        }
    }

    pub fn expect_diameter(&mut self) {
        self.is_expected = true;
    }

    pub fn is_expected(&self) -> bool {
        self.is_expected || self.is_diameter
    }

    pub fn is_diameter(&self) -> bool {
        self.is_diameter
    }

    pub fn held_bytes(&self) -> usize {
        let start_bytes = self.start.as_ref().map_or(0, Vec::capacity);
        self.buffer.capacity() + start_bytes + self.segments.capacity() * size_of::<SegmentEnd>()
    }

    /// Takes the bytes that follow the last.
    pub fn push(&mut self, data: &[u8], packet: Packet, out: &mut Output) {
        self.buffer.extend_from_slice(data);
        self.segments.push_back(SegmentEnd { position: self.consumed + self.buffer.len(), packet });
        self.scan(false, out);
    }

    /// Gives up on what is unfinished, since the next byte is `missing` further on. Returns whether a message was.
    pub fn interrupt(&mut self, missing: u32, out: &mut Output) -> bool {
        self.scan(true, out);
        let is_inside_message = if self.buffer.len() < HEADER_BYTES {
            self.is_diameter && self.after == After::Message && !self.buffer.is_empty()
        } else {
            true
        };
        *self = Scanner {
            after: After::Unknown,
            start: None,
            is_expected: self.is_expected,
            is_diameter: self.is_diameter,
            ..Scanner::new(self.sequence.wrapping_add(self.buffer.len() as u32).wrapping_add(missing), false)
        };
        is_inside_message
    }

    /// Leaves in `buffer` what it cannot decide on yet. With `is_last`, a header is left only if it begins a message.
    fn scan(&mut self, is_last: bool, out: &mut Output) {
        let mut at = 0;
        while self.buffer.len() - at >= HEADER_BYTES {
            if self.is_message_due() && is_tls_handshake(&self.buffer[at..]) {
                out.gap(format!("from packet {} on, a connection is encrypted by TLS", self.packet_of(at).number));
                self.after = After::Unknown;
            }
            let taken = match self.begins_message(at, is_last) {
                Some(true) => self.take_message(at, is_last, out),
                Some(false) => Some(self.skip(at)),
                None => None,
            };
            let Some(bytes) = taken else { break };
            at += bytes;
            while let Some(ended) = self.segments.pop_front_if(|end| end.position <= self.consumed + at) {
                self.last_end = ended.position;
            }
        }
        self.buffer.drain(..at);
        self.consumed += at;
        self.sequence = self.sequence.wrapping_add(at as u32);
    }

    fn is_message_due(&self) -> bool {
        self.is_diameter && self.after == After::Message
    }

    /// `None` if it takes more bytes to tell.
    fn begins_message(&self, at: usize, is_last: bool) -> Option<bool> {
        if self.is_message_due() {
            return Some(true);
        }
        let bytes = &self.buffer[at..];
        let is_in_step = match self.after {
            After::Nothing => self.is_from_syn,
            After::Message | After::MessageOfUncertainLength => true,
            After::Unknown => false,
        };
        let is_boundary = is_in_step || self.consumed + at == self.last_end;
        let place = match (self.is_expected(), is_boundary) {
            (true, _) if is_in_step => Place::Due,
            (true, _) if is_boundary || self.is_diameter => Place::Expected,
            (false, true) => Place::Possible,
            (_, _) => Place::Anywhere,
        };
        // A connection that began as another protocol may carry messages as its data, as a download of a capture does.
        let is_other_protocol = self.is_from_syn && !self.is_expected;
        if place == Place::Anywhere && is_other_protocol && !is_capabilities_exchange(bytes) {
            return Some(false);
        }
        if is_last { Some(is_message(bytes, place)) } else { recognise(bytes, place) }
    }

    /// Returns the message's length, or `None` if it has not all come.
    fn take_message(&mut self, at: usize, is_last: bool, out: &mut Output) -> Option<usize> {
        let extent = extent(&self.buffer[at..], is_last)?;
        let sequence = self.sequence.wrapping_add(at as u32);
        if let Some(start) = self.start.take()
            && let Some(packet) = self.start_packet
            && self.is_malformed_message(&start)
        {
            out.message((packet.ends, sequence.wrapping_sub(start.len() as u32)), &start, packet);
        }
        let packet = self.packet_of(at + extent.bytes - 1);
        out.message((packet.ends, sequence), &self.buffer[at..at + extent.bytes], packet);
        // One message amid unknown bytes does not make the bytes after it Diameter.
        self.is_diameter |= self.is_expected || self.after != After::Unknown;
        self.after = if extent.is_certain { After::Message } else { After::MessageOfUncertainLength };
        Some(extent.bytes)
    }

    /// Whether what was skipped before the first message was meant as one too.
    fn is_malformed_message(&self, start: &[u8]) -> bool {
        let states_its_length = Header::read(start).is_some_and(|header| header.length as usize == start.len());
        let is_proxy_header = PROXY_HEADERS.iter().any(|header| start.starts_with(header));
        (states_its_length && oddities(start) <= 3) || (self.is_from_syn && self.is_expected && !is_proxy_header)
    }

    /// Returns how far it is to the next byte that could be version 1, or that begins a segment.
    fn skip(&mut self, at: usize) -> usize {
        let segment_end = self.segments.front().map_or(self.buffer.len(), |end| end.position - self.consumed);
        let rest = &self.buffer[at..segment_end];
        let skipped = memchr::memchr(1, &rest[1..]).map_or(rest.len(), |found| found + 1);
        self.start.take_if(|start| start.len() + skipped > MAX_START_BYTES);
        if let Some(start) = &mut self.start {
            start.extend_from_slice(&rest[..skipped]);
            self.start_packet = Some(self.packet_of(at));
        }
        self.after = After::Unknown;
        skipped
    }

    /// The packet that brought this byte of `buffer`.
    fn packet_of(&self, at: usize) -> Packet {
        let index = self.segments.partition_point(|end| end.position <= self.consumed + at);
        self.segments.get(index).map(|end| end.packet).unwrap_or_default()
    }
}

/// It may follow the CEA (RFC 6733 §6.10).
fn is_tls_handshake(bytes: &[u8]) -> bool {
    matches!(bytes, [22, 3, 0..=4, ..])
}

fn is_capabilities_exchange(bytes: &[u8]) -> bool {
    Header::read(bytes).is_some_and(|header| header.command == command::CAPABILITIES_EXCHANGE)
}

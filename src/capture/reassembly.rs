//! Puts messages together from TCP segments and SCTP chunks that may be repeated, reordered or missing.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use super::found::{Found, Packet};
use super::framing::starts_message;
use crate::wire::{HEADER_BYTES, Header};

/// With more than this waiting behind a hole, the hole is taken to be lost. With more flows, the first goes.
const MAX_EARLY_PIECES: usize = 1024;
const MAX_FLOWS: usize = 65_536;

// RFC 9260 §3.3.1.
const DATA: u8 = 0;
const DATA_HEADER_BYTES: usize = 16;
const FIRST_FRAGMENT: u8 = 2;
const LAST_FRAGMENT: u8 = 1;
/// The payload protocol identifier of Diameter (RFC 6733 §2.1.1).
const DIAMETER_PPID: u32 = 46;

pub struct Segment<'a> {
    pub sequence: u32,
    pub is_syn: bool,
    pub data: &'a [u8],
}

#[derive(Default)]
pub struct Flows {
    streams: BTreeMap<Option<(SocketAddr, SocketAddr)>, Stream>,
    /// By ports and verification tag, since an association has many addresses.
    associations: BTreeMap<[u8; 8], Association>,
}

/// One direction of a TCP connection. Positions count from its first segment, so they do not wrap.
#[derive(Default)]
struct Stream {
    first_sequence: u32,
    position: i64,
    /// By position.
    early: BTreeMap<i64, Piece>,
    unframed: Vec<u8>,
    is_diameter: bool,
}

#[derive(Default)]
struct Piece {
    data: Vec<u8>,
    packet: Packet,
}

#[derive(Default)]
struct Association {
    seen: BTreeSet<u32>,
    /// By TSN.
    fragments: BTreeMap<u32, Fragment>,
}

struct Fragment {
    flags: u8,
    data: Vec<u8>,
}

impl Flows {
    pub fn take_segment(&mut self, packet: Packet, segment: Segment, found: &mut impl FnMut(Found)) {
        let Segment { sequence, is_syn, data } = segment;
        let sequence = sequence.wrapping_add(is_syn.into());
        let is_new = self.streams.get(&packet.ends).is_none_or(|stream| is_syn && stream.first_sequence != sequence);
        if is_new {
            self.start_stream(packet, sequence, found);
        }
        if data.is_empty() {
            return;
        }
        let Some(stream) = self.streams.get_mut(&packet.ends) else { return };
        let ahead = sequence.wrapping_sub(stream.first_sequence).wrapping_sub(stream.position as u32) as i32;
        let kept = stream.early.entry(stream.position + i64::from(ahead)).or_default();
        if data.len() > kept.data.len() {
            *kept = Piece { data: data.into(), packet };
        }
        stream.advance(MAX_EARLY_PIECES, found);
    }

    fn start_stream(&mut self, packet: Packet, first_sequence: u32, found: &mut impl FnMut(Found)) {
        if self.streams.len() >= MAX_FLOWS
            && let Some((_, evicted)) = self.streams.pop_first()
        {
            evicted.finish(found);
        }
        let replaced = self.streams.insert(packet.ends, Stream { first_sequence, ..Stream::default() });
        if let Some(replaced) = replaced {
            replaced.finish(found);
        }
    }

    pub fn take_chunks(&mut self, packet: Packet, key: [u8; 8], mut chunks: &[u8], found: &mut impl FnMut(Found)) {
        if self.associations.len() >= MAX_FLOWS {
            self.associations.pop_first();
        }
        while let Some(&[kind, flags, high, low]) = chunks.first_chunk() {
            let length = usize::from(u16::from_be_bytes([high, low])).max(4);
            let chunk = &chunks[..length.min(chunks.len())];
            if kind == DATA
                && let Some((header, data)) = chunk.split_first_chunk::<DATA_HEADER_BYTES>()
            {
                let tsn = u32::from_be_bytes([header[4], header[5], header[6], header[7]]);
                let ppid = u32::from_be_bytes([header[12], header[13], header[14], header[15]]);
                let message = self.associations.entry(key).or_default().take(tsn, flags, data);
                if let Some(message) = message
                    && (ppid == DIAMETER_PPID || starts_message(&message))
                {
                    found(Found::Message(&message, Some(packet)));
                }
            }
            chunks = chunks.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }

    pub fn finish(self, found: &mut impl FnMut(Found)) {
        for stream in self.streams.into_values() {
            stream.finish(found);
        }
        if self.associations.values().any(|association| !association.fragments.is_empty()) {
            found(Found::Gap("parts of a message over SCTP are missing".into()));
        }
    }
}

impl Stream {
    fn advance(&mut self, may_wait: usize, found: &mut impl FnMut(Found)) {
        loop {
            let must_skip = self.early.len() > may_wait;
            let Some(next) = self.early.first_entry().filter(|next| *next.key() <= self.position || must_skip) else {
                return;
            };
            let (start, Piece { data, packet }) = next.remove_entry();
            if start > self.position {
                let gap = format!("{} bytes are missing before packet {}", start - self.position, packet.number);
                self.lose(&gap, found);
                self.position = start;
            }
            let fresh = data.get((self.position - start) as usize..).unwrap_or_default();
            self.position += fresh.len() as i64;
            self.unframed.extend_from_slice(fresh);
            self.frame(packet, found);
        }
    }

    /// Where the bytes do not start a message, as after a hole, it looks for the next that do.
    fn frame(&mut self, packet: Packet, found: &mut impl FnMut(Found)) {
        let mut rest = &self.unframed[..];
        while let Some(header) = Header::read(rest) {
            let length = header.length as usize;
            // Where the last segment's messages ended, a malformed one is taken too.
            let is_in_step = self.is_diameter && rest.len() == self.unframed.len();
            let is_framed = header.version == 1 && (HEADER_BYTES..=rest.len()).contains(&length);
            let is_message = starts_message(rest) || (is_in_step && is_framed);
            if !is_message {
                let next_version_1 = memchr::memchr(1, &rest[1..]).map_or(rest.len(), |at| at + 1);
                rest = &rest[next_version_1..];
                continue;
            }
            let Some(message) = rest.split_off(..length) else { break };
            self.is_diameter = true;
            found(Found::Message(message, Some(packet)));
        }
        self.unframed.drain(..self.unframed.len() - rest.len());
    }

    fn lose(&mut self, what: &str, found: &mut impl FnMut(Found)) {
        if self.is_diameter || starts_message(&self.unframed) {
            found(Found::Gap(what.into()));
        }
        self.unframed.clear();
    }

    fn finish(mut self, found: &mut impl FnMut(Found)) {
        self.advance(0, found);
        if !self.unframed.is_empty() {
            self.lose("the capture ends inside a message", found);
        }
    }
}

impl Association {
    /// The message that this chunk completes.
    fn take(&mut self, tsn: u32, flags: u8, data: &[u8]) -> Option<Vec<u8>> {
        let is_new = self.seen.insert(tsn);
        if !is_new {
            return None;
        }
        if self.seen.len() > 16 * MAX_EARLY_PIECES
            && let Some(oldest) = self.seen.pop_first()
        {
            self.fragments.remove(&oldest);
        }
        self.fragments.insert(tsn, Fragment { flags, data: data.into() });
        let last = self.find_flag(LAST_FRAGMENT, tsn, 1)?;
        let first = self.find_flag(FIRST_FRAGMENT, tsn, -1)?;
        let mut message = Vec::new();
        for step in 0..=last.wrapping_sub(first) {
            if let Some(fragment) = self.fragments.remove(&first.wrapping_add(step)) {
                message.extend(fragment.data);
            }
        }
        Some(message)
    }

    /// The nearest TSN with `flag`, going from `tsn` by `step`. `None` if a fragment on the way is missing.
    fn find_flag(&self, flag: u8, mut tsn: u32, step: i32) -> Option<u32> {
        while self.fragments.get(&tsn)?.flags & flag == 0 {
            tsn = tsn.wrapping_add_signed(step);
        }
        Some(tsn)
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::wire::Message;

    /// Each piece is sent twice, once with more after it, and near pieces change places.
    fn send_over_tcp(messages: &[Vec<u8>], flows: &mut Flows, rng: &mut Rng, found: &mut impl FnMut(Found)) {
        let size = rng.usize(1..90);
        let first_sequence = u32::MAX - rng.u32(..30);
        let stream = messages.concat();
        let mut pieces = Vec::new();
        for start in (0..stream.len()).step_by(size) {
            pieces.push(start..stream.len().min(start + size));
            pieces.push(start..stream.len().min(start + size + 7));
        }
        for near in pieces.chunks_mut(50) {
            rng.shuffle(near);
        }
        let syn = Segment { sequence: first_sequence - 1, is_syn: true, data: &[] };
        flows.take_segment(Packet::default(), syn, found);
        for piece in pieces {
            let sequence = first_sequence.wrapping_add(piece.start as u32);
            flows.take_segment(Packet::default(), Segment { sequence, is_syn: false, data: &stream[piece] }, found);
        }
    }

    /// Each chunk is sent twice, and all in any order.
    fn send_over_sctp(messages: &[Vec<u8>], flows: &mut Flows, rng: &mut Rng, found: &mut impl FnMut(Found)) {
        let size = rng.usize(1..90);
        let mut tsn = u32::MAX - rng.u32(..30);
        let mut chunks = Vec::new();
        for message in messages {
            let count = message.len().div_ceil(size);
            for (index, data) in message.chunks(size).enumerate() {
                let first = if index == 0 { FIRST_FRAGMENT } else { 0 };
                let last = if index + 1 == count { LAST_FRAGMENT } else { 0 };
                let length = (DATA_HEADER_BYTES + data.len()) as u8;
                let chunk = [&[DATA, first | last, 0, length], &tsn.to_be_bytes(), &[0; 8][..], data].concat();
                chunks.push(chunk.clone());
                chunks.push(chunk);
                tsn = tsn.wrapping_add(1);
            }
        }
        rng.shuffle(&mut chunks);
        for chunk in &chunks {
            flows.take_chunks(Packet::default(), [0; 8], chunk, found);
        }
    }

    #[test]
    fn messages_come_whole_and_once_however_the_pieces_arrive() {
        let message = |size: usize| Message::request(4, 272).push(1, vec![b'x'; size * 9]).as_bytes().to_vec();
        let messages: Vec<_> = (1..20).map(message).collect();
        for seed in 0..200 {
            let mut rng = Rng::with_seed(seed);
            let mut flows = Flows::default();
            let mut read = Vec::new();
            let found = &mut |found: Found| match found {
                Found::Message(bytes, _) => read.push(bytes.to_vec()),
                _ => panic!("seed {seed}: something is missing"),
            };
            send_over_tcp(&messages, &mut flows, &mut rng, found);
            send_over_sctp(&messages, &mut flows, &mut rng, found);
            flows.finish(found);
            read[messages.len()..].sort_by_key(Vec::len);
            assert_eq!(read, [&messages[..], &messages].concat(), "seed {seed}");
        }
    }
}

//! Puts messages together from TCP segments and SCTP chunks that may be repeated, reordered or missing.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use super::{Found, Packet, starts_message};
use crate::wire::{HEADER_BYTES, Header};

/// With more than this waiting behind a hole, the hole is taken to be lost. With more flows, the first goes.
const MAX_EARLY_PIECES: usize = 1024;
const MAX_FLOWS: usize = 65_536;
const DATA: u8 = 0;
const FIRST_FRAGMENT: u8 = 2;
const LAST_FRAGMENT: u8 = 1;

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
    early: BTreeMap<i64, (Vec<u8>, Packet)>,
    unframed: Vec<u8>,
    is_diameter: bool,
}

#[derive(Default)]
struct Association {
    seen: BTreeSet<u32>,
    /// By TSN, with their flags.
    fragments: BTreeMap<u32, (u8, Vec<u8>)>,
}

impl Flows {
    pub fn take_segment(
        &mut self,
        packet: Packet,
        sequence: u32,
        is_syn: bool,
        data: &[u8],
        found: &mut impl FnMut(Found),
    ) {
        let sequence = sequence.wrapping_add(is_syn.into());
        let is_new = self.streams.get(&packet.ends).is_none_or(|stream| is_syn && stream.first_sequence != sequence);
        if is_new {
            let evicted =
                if self.streams.len() >= MAX_FLOWS { self.streams.pop_first().map(|(_, stream)| stream) } else { None };
            let replaced = self.streams.insert(packet.ends, Stream { first_sequence: sequence, ..Stream::default() });
            evicted.into_iter().chain(replaced).for_each(|stream| stream.finish(found));
        }
        let Some(stream) = self.streams.get_mut(&packet.ends).filter(|_| !data.is_empty()) else { return };
        let ahead = sequence.wrapping_sub(stream.first_sequence).wrapping_sub(stream.position as u32) as i32;
        let (kept, at) = stream.early.entry(stream.position + i64::from(ahead)).or_default();
        if data.len() > kept.len() {
            (*kept, *at) = (data.into(), packet);
        }
        stream.advance(MAX_EARLY_PIECES, found);
    }

    pub fn take_chunks(&mut self, packet: Packet, key: [u8; 8], mut chunks: &[u8], found: &mut impl FnMut(Found)) {
        if self.associations.len() >= MAX_FLOWS {
            self.associations.pop_first();
        }
        while let Some(&[kind, flags, high, low]) = chunks.first_chunk() {
            let length = usize::from(u16::from_be_bytes([high, low])).max(4);
            if let (DATA, Some((head, data))) = (kind, chunks[..length.min(chunks.len())].split_first_chunk::<16>()) {
                let tsn = u32::from_be_bytes([head[4], head[5], head[6], head[7]]);
                let message = self.associations.entry(key).or_default().take(tsn, flags, data);
                let is_marked = head[12..] == 46u32.to_be_bytes();
                message
                    .filter(|message| is_marked || starts_message(message))
                    .iter()
                    .for_each(|message| found(Found::Message(message, Some(packet))));
            }
            chunks = chunks.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }

    pub fn finish(self, found: &mut impl FnMut(Found)) {
        self.streams.into_values().for_each(|stream| stream.finish(found));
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
            let (start, (data, packet)) = next.remove_entry();
            if start > self.position {
                self.lose(
                    &format!("{} bytes are missing before packet {}", start - self.position, packet.number),
                    found,
                );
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
            if !(starts_message(rest)
                || (self.is_diameter
                    && header.version == 1
                    && (HEADER_BYTES..=rest.len()).contains(&length)
                    && rest.len() == self.unframed.len()))
            {
                rest = &rest[memchr::memchr(1, &rest[1..]).map_or(rest.len(), |at| at + 1)..];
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
        self.seen.insert(tsn).then_some(())?;
        if self.seen.len() > 16 * MAX_EARLY_PIECES {
            self.seen.pop_first().into_iter().for_each(|oldest| _ = self.fragments.remove(&oldest));
        }
        self.fragments.insert(tsn, (flags, data.into()));
        let reach = |step: u32, mark: u8| {
            let run = std::iter::successors(Some(tsn), |tsn| Some(tsn.wrapping_add(step)));
            run.map_while(|tsn| Some((tsn, self.fragments.get(&tsn)?.0)))
                .find(|(_, flags)| flags & mark != 0)
                .map(|(tsn, _)| tsn)
        };
        let (last, first) = (reach(1, LAST_FRAGMENT)?, reach(u32::MAX, FIRST_FRAGMENT)?);
        Some(
            (0..=last.wrapping_sub(first))
                .filter_map(|step| self.fragments.remove(&first.wrapping_add(step)))
                .flat_map(|(_, data)| data)
                .collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Message;

    #[test]
    fn messages_come_whole_and_once_however_the_pieces_arrive() {
        let messages = Vec::from_iter(
            (1..20).map(|size| Message::request(4, 272).push(1, vec![b'x'; size * 9]).as_bytes().to_vec()),
        );
        for seed in 0..200 {
            let (mut rng, mut flows, mut read) = (fastrand::Rng::with_seed(seed), Flows::default(), Vec::new());
            let found = &mut |found: Found| {
                read.push(if let Found::Message(bytes, _) = found { bytes.to_vec() } else { Vec::new() })
            };
            let (size, first, stream) = (rng.usize(1..90), u32::MAX - rng.u32(..30), messages.concat());
            let mut pieces =
                Vec::from_iter((0..stream.len()).step_by(size).flat_map(|at| [(at, size), (at, size + 7)]));
            pieces.chunks_mut(50).for_each(|near| rng.shuffle(near));
            flows.take_segment(Packet::default(), first - 1, true, &[], found);
            for (at, size) in pieces {
                flows.take_segment(
                    Packet::default(),
                    first.wrapping_add(at as u32),
                    false,
                    &stream[at..stream.len().min(at + size)],
                    found,
                );
            }

            let marks = |at, count| u8::from(at == 0) * FIRST_FRAGMENT + u8::from(at + 1 == count) * LAST_FRAGMENT;
            let fragments = messages.iter().flat_map(|message| {
                message.chunks(size).enumerate().map(move |(at, data)| (marks(at, message.len().div_ceil(size)), data))
            });
            let chunk = |((flags, data), step): ((u8, &[u8]), u32)| {
                [&[DATA, flags, 0, 16 + data.len() as u8], &first.wrapping_add(step).to_be_bytes(), &[0; 8][..], data]
                    .concat()
            };
            let mut chunks = Vec::from_iter(fragments.zip(0..).map(chunk).flat_map(|chunk| [chunk.clone(), chunk]));
            rng.shuffle(&mut chunks);
            chunks.iter().for_each(|chunk| flows.take_chunks(Packet::default(), [0; 8], chunk, found));
            flows.finish(found);
            read[messages.len()..].sort_by_key(Vec::len);
            assert_eq!(read, [&messages[..], &messages].concat(), "seed {seed}");
        }
    }
}

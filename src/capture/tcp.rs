//! Puts in order TCP segments that may be repeated, reordered, cut short or missing.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::found::Packet;
use super::network::Network;
use super::output::Output;
use super::recognition::is_on_diameter_port;
use super::scanner::Scanner;
use super::table::Table;

const MAX_STREAMS: usize = 65_536;
const MAX_BYTES: usize = 256 << 20;
/// With more than this waiting behind a hole, the hole is taken to be lost.
const MAX_EARLY_PIECES: usize = 1024;
/// The same behind a segment that was cut short, of which a whole copy comes soon or never.
const MAX_PIECES_AFTER_CUT: usize = 16;
/// Without a SYN, this much of a stream is kept in case an earlier segment is still to come.
const MAX_OPENING_BYTES: usize = 32 << 10;

#[derive(Clone, Copy)]
pub struct Segment<'a> {
    pub sequence: u32,
    pub is_syn: bool,
    pub data: &'a [u8],
    pub is_cut: bool,
}

impl Segment<'_> {
    /// `reassembled` as a segment of the same stream, if it ends with the start of this one.
    pub fn preceded_by<'b>(&self, reassembled: &'b [u8]) -> Option<Segment<'b>> {
        let most = self.data.len().min(reassembled.len().checked_sub(1)?);
        let shared = (1..=most).rev().find(|shared| reassembled.ends_with(&self.data[..*shared]))?;
        let sequence = self.sequence.wrapping_sub((reassembled.len() - shared) as u32);
        Some(Segment { sequence, is_syn: false, data: reassembled, is_cut: false })
    }
}

pub struct Streams(Table<Key, Stream>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    network: Network,
    from: SocketAddr,
    to: SocketAddr,
}

/// One direction of a connection. Positions count from its first segment, so they do not wrap.
struct Stream {
    first_sequence: u32,
    position: i64,
    /// By position.
    early: BTreeMap<i64, Piece>,
    early_bytes: usize,
    opening: Option<Opening>,
    /// The packet that was cut short at `position`.
    cut_packet: Option<u64>,
    last_packet: u64,
    scanner: Scanner,
}

#[derive(Clone)]
struct Piece {
    start: i64,
    data: Vec<u8>,
    packet: Packet,
    is_cut: bool,
}

/// The first segments of a stream whose SYN is not in the capture.
#[derive(Default)]
struct Opening {
    /// The position from which the stream has been read.
    start: i64,
    pieces: Vec<Piece>,
    bytes: usize,
}

impl Streams {
    pub fn new() -> Streams {
        Streams(Table::new(MAX_STREAMS, MAX_BYTES))
    }

    pub fn take(&mut self, network: Network, segment: Segment, packet: Packet, out: &mut Output) {
        let Some((from, to)) = packet.ends else { return };
        let Segment { sequence, is_syn, data, is_cut } = segment;
        if data.is_empty() && !is_syn && !is_cut {
            return;
        }
        let sequence = sequence.wrapping_add(is_syn.into());
        let key = Key { network, from, to };
        let reverse = Key { network, from: to, to: from };
        self.pass_cuts(reverse, out);
        let mut stream = match self.0.remove(&key) {
            Some(earlier) if is_syn && earlier.first_sequence != sequence => {
                earlier.finish(out);
                Stream::new(sequence, is_syn)
            }
            Some(stream) => stream,
            None => Stream::new(sequence, is_syn),
        };
        if is_on_diameter_port(&packet) || self.0.get(&reverse).is_some_and(|other| other.scanner.is_diameter()) {
            stream.scanner.expect_diameter();
        }
        let ahead = sequence.wrapping_sub(stream.sequence_at(stream.position)) as i32;
        stream.take(Piece { start: stream.position + i64::from(ahead), data: data.into(), packet, is_cut }, out);
        self.keep(key, stream, out);
    }

    pub fn finish(mut self, out: &mut Output) {
        while let Some(stream) = self.0.pop_oldest() {
            stream.finish(out);
        }
    }

    /// Once the other side speaks, what waits behind a cut goes first, so that requests stay before their answers.
    fn pass_cuts(&mut self, key: Key, out: &mut Output) {
        let is_waiting = self.0.get(&key).is_some_and(|stream| stream.cut_packet.is_some() && !stream.early.is_empty());
        if is_waiting && let Some(mut stream) = self.0.remove(&key) {
            stream.advance(MAX_EARLY_PIECES, 0, out);
            self.keep(key, stream, out);
        }
    }

    fn keep(&mut self, key: Key, stream: Stream, out: &mut Output) {
        let opening_bytes = stream.opening.as_ref().map_or(0, |opening| opening.bytes);
        let bytes = stream.early_bytes + opening_bytes + stream.scanner.held_bytes();
        for evicted in self.0.insert(key, stream, bytes) {
            evicted.finish(out);
        }
    }
}

impl Stream {
    fn new(first_sequence: u32, is_from_syn: bool) -> Stream {
        Stream {
            first_sequence,
            position: 0,
            early: BTreeMap::new(),
            early_bytes: 0,
            opening: (!is_from_syn).then(Opening::default),
            cut_packet: None,
            last_packet: 0,
            scanner: Scanner::new(first_sequence, is_from_syn),
        }
    }

    fn sequence_at(&self, position: i64) -> u32 {
        self.first_sequence.wrapping_add(position as u32)
    }

    fn take(&mut self, piece: Piece, out: &mut Output) {
        self.opening.take_if(|opening| opening.bytes > MAX_OPENING_BYTES);
        if let Some(opening) = &mut self.opening
            && opening.add(piece.clone())
        {
            let start = opening.start;
            let pieces = opening.pieces.clone();
            self.read_again(start, pieces);
        } else {
            self.queue(piece);
        }
        self.advance(MAX_EARLY_PIECES, MAX_PIECES_AFTER_CUT, out);
    }

    /// `Output` holds back the messages that are found a second time.
    fn read_again(&mut self, start: i64, pieces: Vec<Piece>) {
        let was_expected = self.scanner.is_expected();
        self.scanner = Scanner::new(self.sequence_at(start), false);
        if was_expected {
            self.scanner.expect_diameter();
        }
        self.position = start;
        self.cut_packet = None;
        for piece in pieces {
            self.queue(piece);
        }
    }

    fn queue(&mut self, piece: Piece) {
        if self.early.get(&piece.start).is_some_and(|kept| kept.data.len() >= piece.data.len()) {
            return;
        }
        self.early_bytes += piece.held_bytes();
        if let Some(shorter) = self.early.insert(piece.start, piece) {
            self.early_bytes -= shorter.held_bytes();
        }
    }

    /// Reads on up to a hole, and past it if more pieces wait than may.
    fn advance(&mut self, may_wait: usize, may_wait_after_cut: usize, out: &mut Output) {
        loop {
            let must_skip = self.early.len() > if self.cut_packet.is_some() { may_wait_after_cut } else { may_wait };
            let Some(next) = self.early.first_entry().filter(|next| *next.key() <= self.position || must_skip) else {
                return;
            };
            let piece = next.remove();
            self.early_bytes -= piece.held_bytes();
            if piece.start > self.position {
                self.skip_hole_before(&piece, out);
            }
            let Some(fresh) = piece.data.get((self.position - piece.start) as usize..) else { continue };
            if !fresh.is_empty() {
                self.position += fresh.len() as i64;
                self.cut_packet = None;
                self.last_packet = piece.packet.number;
                self.scanner.push(fresh, piece.packet, out);
            }
            if piece.is_cut {
                self.cut_packet.get_or_insert(piece.packet.number);
            }
        }
    }

    fn skip_hole_before(&mut self, piece: &Piece, out: &mut Output) {
        let missing = piece.start - self.position;
        let is_inside_message = self.scanner.interrupt(missing as u32, out);
        if self.cut_packet.is_some() {
            self.report_cut(is_inside_message, out);
        } else if is_inside_message || self.scanner.is_diameter() {
            out.gap(format!("{missing} bytes are missing before packet {}", piece.packet.number));
        }
        self.position = piece.start;
        self.opening = None;
    }

    fn report_cut(&mut self, is_inside_message: bool, out: &mut Output) {
        let Some(number) = self.cut_packet.take() else { return };
        if is_inside_message || self.scanner.is_expected() {
            out.cut_short(number);
        }
    }

    fn finish(mut self, out: &mut Output) {
        self.advance(0, 0, out);
        let is_inside_message = self.scanner.interrupt(0, out);
        if self.cut_packet.is_some() {
            self.report_cut(is_inside_message, out);
        } else if is_inside_message {
            out.gap(format!("the capture ends inside a message, whose last part is in packet {}", self.last_packet));
        }
    }
}

impl Piece {
    fn held_bytes(&self) -> usize {
        size_of::<Piece>() + self.data.len()
    }
}

impl Opening {
    /// Returns whether the stream now reaches further back.
    fn add(&mut self, piece: Piece) -> bool {
        self.bytes += piece.held_bytes();
        let is_earlier = piece.start < self.start;
        self.pieces.push(piece);
        if !is_earlier {
            return false;
        }
        let before = self.start;
        self.pieces.sort_by_key(|piece| piece.start);
        for piece in self.pieces.iter().rev() {
            if piece.start + piece.data.len() as i64 >= self.start {
                self.start = self.start.min(piece.start);
            }
        }
        self.start < before
    }
}

//! Puts messages together from SCTP's DATA chunks, which may be repeated, reordered, cut short or missing.

use std::collections::{BTreeMap, BTreeSet};

use super::found::Packet;
use super::ip::IpPacket;
use super::links::u32_at;
use super::network::Network;
use super::output::Output;
use super::recognition::{Place, is_message, is_on_diameter_port};
use super::table::Table;

const MAX_ASSOCIATIONS: usize = 65_536;
const MAX_BYTES: usize = 256 << 20;
/// Of one association. A chunk that is older than these is taken for a new one.
const REMEMBERED_CHUNKS: usize = 16_384;
/// A whole copy of a chunk that was cut short comes soon or never.
const MAX_CUT_CHUNKS: usize = 16;

// RFC 9260 §3.1 and §3.3.1.
const COMMON_HEADER_BYTES: usize = 12;
const DATA: u8 = 0;
const DATA_HEADER_BYTES: usize = 16;
const FIRST_FRAGMENT: u8 = 2;
const LAST_FRAGMENT: u8 = 1;
/// The payload protocol identifiers with which Diameter may be sent (RFC 6733 §2.1.1).
const DIAMETER_PPID: u32 = 46;
const UNSPECIFIED_PPID: u32 = 0;

/// The ports and the verification tag, since an association has many addresses.
type AssociationId = [u8; 8];

pub struct Associations(Table<(Network, AssociationId), Association>);

/// One direction of it. Chunks are kept by their TSN.
#[derive(Default)]
struct Association {
    seen: BTreeSet<u32>,
    fragments: BTreeMap<u32, Fragment>,
    fragment_bytes: usize,
    /// The packets in which chunks were cut short.
    cut: BTreeMap<u32, u64>,
    is_diameter: bool,
}

struct Chunk<'a> {
    flags: u8,
    tsn: u32,
    ppid: u32,
    data: &'a [u8],
    is_cut: bool,
}

struct Fragment {
    flags: u8,
    data: Vec<u8>,
    packet: u64,
    is_diameter: bool,
}

impl Associations {
    pub fn new() -> Associations {
        Associations(Table::new(MAX_ASSOCIATIONS, MAX_BYTES))
    }

    /// One of `tabs` may be the whole message of which the packet has the last fragment.
    pub fn take(&mut self, network: Network, ip: &IpPacket, packet: Packet, tabs: &[Vec<u8>], out: &mut Output) {
        let Some(&id) = ip.payload.first_chunk() else { return };
        let Some(chunks) = ip.payload.get(COMMON_HEADER_BYTES..) else { return };
        let mut association = self.0.remove(&(network, id)).unwrap_or_default();
        let mut has_cut_chunk = false;
        for chunk in data_chunks(chunks) {
            if chunk.is_cut {
                has_cut_chunk = true;
                association.note_cut(&chunk, &packet, out);
            } else if let Some((last_tsn, message)) = association.take(&chunk, &packet, tabs) {
                out.message((id, last_tsn), &message, packet);
            }
        }
        if ip.is_cut && !has_cut_chunk && association.is_diameter {
            out.gap(format!("packet {} was cut short, so SCTP chunks are lost", packet.number));
        }
        let bytes = association.held_bytes();
        for evicted in self.0.insert((network, id), association, bytes) {
            evicted.finish(out);
        }
    }

    pub fn finish(mut self, out: &mut Output) {
        while let Some(association) = self.0.pop_oldest() {
            association.finish(out);
        }
    }
}

fn data_chunks(mut chunks: &[u8]) -> impl Iterator<Item = Chunk<'_>> {
    std::iter::from_fn(move || {
        loop {
            let &[kind, flags, high, low] = chunks.first_chunk()?;
            let length = usize::from(u16::from_be_bytes([high, low])).max(4);
            let chunk = &chunks[..length.min(chunks.len())];
            chunks = chunks.get(length.next_multiple_of(4)..).unwrap_or_default();
            if kind == DATA
                && let Some(data) = chunk.get(DATA_HEADER_BYTES..)
            {
                let is_cut = chunk.len() < length;
                return Some(Chunk { flags, tsn: u32_at(chunk, 4)?, ppid: u32_at(chunk, 12)?, data, is_cut });
            }
        }
    })
}

impl Association {
    /// Whether `bytes`, which begin a message, are Diameter.
    fn carries_diameter(&self, ppid: u32, bytes: &[u8], packet: &Packet) -> bool {
        match ppid {
            // Some stacks forget the byte order.
            _ if ppid == DIAMETER_PPID || ppid.swap_bytes() == DIAMETER_PPID => true,
            UNSPECIFIED_PPID if self.is_diameter => true,
            UNSPECIFIED_PPID if is_on_diameter_port(packet) => is_message(bytes, Place::Due),
            _ => is_message(bytes, Place::Possible),
        }
    }

    fn note_cut(&mut self, chunk: &Chunk, packet: &Packet, out: &mut Output) {
        if self.seen.contains(&chunk.tsn) || !self.carries_diameter(chunk.ppid, chunk.data, packet) {
            return;
        }
        self.cut.entry(chunk.tsn).or_insert(packet.number);
        if self.cut.len() > MAX_CUT_CHUNKS
            && let Some((_, number)) = self.cut.pop_first()
        {
            out.cut_short(number);
        }
    }

    /// The Diameter message that this chunk completes, with the TSN of its last fragment.
    fn take(&mut self, chunk: &Chunk, packet: &Packet, tabs: &[Vec<u8>]) -> Option<(u32, Vec<u8>)> {
        let &Chunk { flags, tsn, ppid, data, .. } = chunk;
        let is_new = self.seen.insert(tsn);
        if !is_new {
            return None;
        }
        self.cut.remove(&tsn);
        if self.seen.len() > REMEMBERED_CHUNKS {
            // TSNs wrap, so the oldest is the first of those from half the range behind.
            let far_ahead = self.seen.range(tsn.wrapping_add(1 << 31)..).next();
            let oldest = *far_ahead.or(self.seen.first())?;
            self.seen.remove(&oldest);
        }
        let is_diameter = self.carries_diameter(ppid, data, packet);
        self.fragment_bytes += data.len();
        self.fragments.insert(tsn, Fragment { flags, data: data.into(), packet: packet.number, is_diameter });
        let last = self.find_flag(LAST_FRAGMENT, tsn, 1)?;
        let message = match self.find_flag(FIRST_FRAGMENT, tsn, -1) {
            Some(_) => self.remove_message_ending_at(last),
            None => {
                let whole = tabs.iter().find(|tab| last == tsn && tab.ends_with(data))?;
                self.remove_message_ending_at(last);
                whole.clone()
            }
        };
        let is_diameter = self.carries_diameter(ppid, &message, packet);
        self.is_diameter |= is_diameter;
        is_diameter.then_some((last, message))
    }

    /// The nearest TSN with `flag`, going from `start` by `step`. `None` if a fragment on the way is missing, or is
    /// another message's.
    fn find_flag(&self, flag: u8, start: u32, step: i32) -> Option<u32> {
        let other_end = (FIRST_FRAGMENT | LAST_FRAGMENT) & !flag;
        let mut tsn = start;
        for _ in 0..REMEMBERED_CHUNKS {
            let flags = self.fragments.get(&tsn)?.flags;
            if tsn != start && flags & other_end != 0 {
                return None;
            }
            if flags & flag != 0 {
                return Some(tsn);
            }
            tsn = tsn.wrapping_add_signed(step);
        }
        None
    }

    /// Goes back to its first fragment, or to a hole.
    fn remove_message_ending_at(&mut self, mut tsn: u32) -> Vec<u8> {
        let mut parts = Vec::new();
        while let Some(fragment) = self.fragments.remove(&tsn) {
            self.fragment_bytes -= fragment.data.len();
            parts.push(fragment.data);
            if fragment.flags & FIRST_FRAGMENT != 0 {
                break;
            }
            tsn = tsn.wrapping_sub(1);
        }
        parts.reverse();
        parts.concat()
    }

    fn held_bytes(&self) -> usize {
        // A B-tree's nodes are at least half full.
        2 * (self.seen.len() * size_of::<u32>() + self.fragments.len() * size_of::<Fragment>()) + self.fragment_bytes
    }

    fn finish(self, out: &mut Output) {
        for number in self.cut.into_values() {
            out.cut_short(number);
        }
        let packets = self.fragments.values().filter(|fragment| fragment.is_diameter).map(|fragment| fragment.packet);
        if let Some(number) = packets.min() {
            out.gap(format!("parts of a message over SCTP are missing, and another part is in packet {number}"));
        }
    }
}

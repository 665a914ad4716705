//! Puts IP datagrams together from fragments that may be reordered, repeated, overlapping or missing.

use std::net::IpAddr;
use std::time::Duration;

use etherparse::defrag::{IpDefragBuf, IpFragRange};
use etherparse::{IpFragOffset, IpNumber};

use super::found::Packet;
use super::ip::{Fragment, IpPacket};
use super::network::Network;
use super::output::Output;
use super::table::Table;
use super::tunnels::{self, TUNNEL_PROTOCOLS};

const MAX_DATAGRAMS: usize = 16_384;
const MAX_BYTES: usize = 32 << 20;
/// By the capture's clock. After this long, the same identification means another datagram.
const LIFETIME: Duration = Duration::from_secs(60);

pub struct Fragments {
    /// Complete ones stay too, so that a late copy of a fragment does not begin another.
    datagrams: Table<Key, Datagram>,
    /// Without this, a UDP datagram whose start is missing is not worth a word.
    has_udp_tunnels: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    network: Network,
    from: IpAddr,
    to: IpAddr,
    protocol: IpNumber,
    id: u32,
}

struct Datagram {
    key: Key,
    buffer: IpDefragBuf,
    first_packet: u64,
    first_time: Duration,
    has_cut_fragment: bool,
}

impl Fragments {
    pub fn new() -> Fragments {
        Fragments { datagrams: Table::new(MAX_DATAGRAMS, MAX_BYTES), has_udp_tunnels: false }
    }

    pub fn note_udp_tunnel(&mut self) {
        self.has_udp_tunnels = true;
    }

    /// Gives the data of the datagram that this fragment completes. One of `tabs` may be all of that data.
    pub fn take(
        &mut self,
        network: Network,
        ip: &IpPacket,
        packet: Packet,
        tabs: &[Vec<u8>],
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let mut fragment = ip.fragment?;
        let mut data = ip.payload;
        let start = usize::from(fragment.offset.byte_offset());
        if let Some(whole) = tabs.iter().find(|tab| tab.get(start..start + data.len()) == Some(data)) {
            fragment = Fragment { offset: IpFragOffset::ZERO, has_more: false, ..fragment };
            data = whole;
        } else if ip.is_cut {
            // What is left of it counts as a fragment in the middle, whose length is a multiple of 8.
            fragment.has_more = true;
            data = &data[..data.len() / 8 * 8];
        }
        let key = Key { network, from: ip.from, to: ip.to, protocol: ip.protocol, id: fragment.id };
        let mut datagram = self.datagram_for(key, fragment, data, packet, out);
        datagram.has_cut_fragment |= ip.is_cut;
        let was_complete = datagram.buffer.is_complete();
        // A fragment of an impossible size is left out, and so its datagram is reported as incomplete.
        let _ = datagram.buffer.add(fragment.offset, fragment.has_more, data);
        let completed = (!was_complete && datagram.buffer.is_complete()).then(|| datagram.buffer.data().clone());
        let bytes =
            datagram.buffer.data().capacity() + datagram.buffer.sections().capacity() * size_of::<IpFragRange>();
        for evicted in self.datagrams.insert(key, datagram, bytes) {
            self.give_up(&evicted, "the rest did not come before too many other fragments", out);
        }
        completed
    }

    /// Takes out of the table the datagram that the fragment is part of, or begins one.
    fn datagram_for(
        &mut self,
        key: Key,
        fragment: Fragment,
        data: &[u8],
        packet: Packet,
        out: &mut Output,
    ) -> Datagram {
        match self.datagrams.remove(&key) {
            Some(old) if packet.time.abs_diff(old.first_time) > LIFETIME => self.give_up(&old, old.lack(), out),
            Some(old) if old.contradicts(fragment, data) => {
                self.give_up(&old, &format!("packet {} overlaps it with other bytes", packet.number), out);
            }
            Some(datagram) => return datagram,
            None => {}
        }
        Datagram {
            key,
            buffer: IpDefragBuf::new(key.protocol, Vec::new(), Vec::new()),
            first_packet: packet.number,
            first_time: packet.time,
            has_cut_fragment: false,
        }
    }

    pub fn finish(mut self, out: &mut Output) {
        while let Some(datagram) = self.datagrams.pop_oldest() {
            self.give_up(&datagram, datagram.lack(), out);
        }
    }

    fn give_up(&self, datagram: &Datagram, why: &str, out: &mut Output) {
        if datagram.buffer.is_complete() || !self.may_hold_diameter(datagram) {
            return;
        }
        let Key { from, to, .. } = datagram.key;
        let number = datagram.first_packet;
        out.gap(format!("the IP datagram from {from} to {to} with a fragment in packet {number} is incomplete: {why}"));
    }

    fn may_hold_diameter(&self, datagram: &Datagram) -> bool {
        match datagram.key.protocol {
            IpNumber::UDP => match datagram.start() {
                Some(start) => tunnels::open(IpNumber::UDP, start).is_some(),
                None => self.has_udp_tunnels,
            },
            IpNumber::TCP | IpNumber::SCTP => true,
            protocol => TUNNEL_PROTOCOLS.contains(&protocol) || protocol == IpNumber::IPV6_DESTINATION_OPTIONS,
        }
    }
}

impl Datagram {
    /// The data up to the first hole.
    fn start(&self) -> Option<&[u8]> {
        let first = self.buffer.sections().iter().find(|section| section.start == 0)?;
        self.buffer.data().get(..usize::from(first.end))
    }

    fn lack(&self) -> &'static str {
        if self.has_cut_fragment { "a fragment was cut short" } else { "fragments are missing" }
    }

    /// Whether the fragment has other bytes than those that are here, or another end.
    fn contradicts(&self, fragment: Fragment, data: &[u8]) -> bool {
        let start = usize::from(fragment.offset.byte_offset());
        let end = start + data.len();
        if self.buffer.end().is_some_and(|known| end > usize::from(known)) {
            return true;
        }
        self.buffer.sections().iter().any(|section| {
            let section_end = usize::from(section.end);
            if !fragment.has_more && section_end > end {
                return true;
            }
            let shared = start.max(usize::from(section.start))..end.min(section_end);
            !shared.is_empty() && self.buffer.data()[shared.clone()] != data[shared.start - start..shared.end - start]
        })
    }
}

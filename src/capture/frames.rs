//! Follows each frame through its tunnels and fragments, to its TCP or SCTP.

use std::net::SocketAddr;

use etherparse::{IpNumber, TcpSlice};

use super::found::{Found, Packet, Tunnel};
use super::fragments::Fragments;
use super::ip::IpPacket;
use super::links::{Exported, Link, Payload, u16_at};
use super::network::Network;
use super::output::Output;
use super::recognition::{Place, is_message};
use super::sctp::Associations;
use super::tcp::{Segment, Streams};
use super::tunnels;

/// Tunnels inside one another. VLAN tags and MPLS labels do not count.
const MAX_TUNNELS: usize = 8;

pub struct Frames<'a> {
    out: Output<'a>,
    fragments: Fragments,
    streams: Streams,
    associations: Associations,
}

/// What is known of a frame from the layers that have been read.
#[derive(Clone, Copy)]
struct Context<'a> {
    packet: Packet,
    network: Network,
    tunnels: usize,
    tabs: &'a [Vec<u8>],
}

impl<'a> Frames<'a> {
    /// `feed` gives the frames. After it come the messages that waited for missing ones, and what stayed incomplete.
    pub fn read<T>(found: &'a mut dyn FnMut(Found), feed: impl FnOnce(&mut Frames) -> T) -> T {
        let mut frames = Frames {
            out: Output::new(found),
            fragments: Fragments::new(),
            streams: Streams::new(),
            associations: Associations::new(),
        };
        let outcome = feed(&mut frames);
        frames.fragments.finish(&mut frames.out);
        frames.streams.finish(&mut frames.out);
        frames.associations.finish(&mut frames.out);
        outcome
    }

    pub fn pass_on(&mut self, found: Found) {
        self.out.pass_on(found);
    }

    /// `tabs` are what Wireshark reassembled at this frame. They stand in for earlier frames that a filter has hidden.
    pub fn take(&mut self, link: Link, frame: &[u8], packet: Packet, tabs: &[Vec<u8>]) {
        if let Link::Exported = link {
            self.take_exported(frame, packet);
        } else if let Some(payload) = link.open(frame) {
            self.take_payload(payload, Context { packet, network: Network::default(), tunnels: 0, tabs });
        }
    }

    fn take_exported(&mut self, frame: &[u8], packet: Packet) {
        let Some(Exported { protocol, pdu }) = Exported::read(frame) else { return };
        if protocol == b"diameter" || is_message(pdu, Place::Possible) {
            self.pass_on(Found::Message(pdu, Some(packet)));
        }
    }

    fn take_payload(&mut self, payload: Payload, mut context: Context) {
        let Some(ip) = payload.ip_packet(&mut context.network).and_then(IpPacket::read) else { return };
        if ip.fragment.is_none() {
            self.take_datagram(&ip, context);
        } else if let Some(data) =
            self.fragments.take(context.network, &ip, context.packet, context.tabs, &mut self.out)
        {
            self.take_datagram(&ip.reassembled(&data), context);
        }
    }

    fn take_datagram(&mut self, ip: &IpPacket, context: Context) {
        let Context { packet, network, tabs, .. } = context;
        // TCP and SCTP both begin with their ports.
        let from = u16_at(ip.payload, 0).map(|port| SocketAddr::new(ip.from, port));
        let to = u16_at(ip.payload, 2).map(|port| SocketAddr::new(ip.to, port));
        let packet = Packet { ends: from.zip(to), ..packet };
        match ip.protocol {
            IpNumber::TCP => {
                let Ok(tcp) = TcpSlice::from_slice(ip.payload) else { return };
                let data = tcp.payload();
                let segment = Segment { sequence: tcp.sequence_number(), is_syn: tcp.syn(), data, is_cut: ip.is_cut };
                for reassembled in tabs.iter().filter_map(|tab| segment.preceded_by(tab)) {
                    self.streams.take(network, reassembled, packet, &mut self.out);
                }
                self.streams.take(network, segment, packet, &mut self.out);
            }
            IpNumber::SCTP => self.associations.take(network, ip, packet, tabs, &mut self.out),
            _ => self.take_tunnel(ip, context),
        }
    }

    fn take_tunnel(&mut self, ip: &IpPacket, mut context: Context) {
        let Some(opened) = tunnels::open(ip.protocol, ip.payload) else { return };
        context.tunnels += 1;
        if context.tunnels > MAX_TUNNELS {
            let number = context.packet.number;
            self.out.gap(format!("packet {number} has more than {MAX_TUNNELS} tunnels inside one another"));
            return;
        }
        if ip.protocol == IpNumber::UDP {
            self.fragments.note_udp_tunnel();
        }
        match opened.tunnel {
            // A virtual network is the same between any of its endpoints. Other numbers are the sender's own.
            Some(Tunnel::Vxlan(_) | Tunnel::Geneve(_)) => context.network.enter(opened.tunnel),
            _ => context.network.enter((opened.tunnel, ip.from, ip.to)),
        }
        context.packet.tunnel = opened.tunnel.or(context.packet.tunnel);
        self.take_payload(opened.inner, context);
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{PacketBuilder, PacketBuilderStep};
    use fastrand::Rng;

    use super::*;
    use crate::wire::Message;

    fn ip() -> PacketBuilderStep<etherparse::IpHeaders> {
        PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 9)
    }

    /// Each piece is sent twice, once with more after it, and near pieces change places. There may be no SYN.
    fn over_tcp(messages: &[Vec<u8>], rng: &mut Rng) -> Vec<Vec<u8>> {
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
        let mut packets = Vec::new();
        if rng.bool() {
            ip().tcp(1, 2, first_sequence - 1, 9).syn().write(packets.push_mut(Vec::new()), &[]).unwrap();
        }
        for piece in pieces {
            let sequence = first_sequence.wrapping_add(piece.start as u32);
            ip().tcp(1, 2, sequence, 9).write(packets.push_mut(Vec::new()), &stream[piece]).unwrap();
        }
        packets
    }

    /// Each chunk is sent twice, and all in any order.
    fn over_sctp(messages: &[Vec<u8>], rng: &mut Rng) -> Vec<Vec<u8>> {
        let size = rng.usize(1..90);
        let mut tsn = u32::MAX - rng.u32(..30);
        let mut packets = Vec::new();
        for message in messages {
            let count = message.len().div_ceil(size);
            for (index, data) in message.chunks(size).enumerate() {
                let flags = u8::from(index == 0) << 1 | u8::from(index + 1 == count);
                let headers = [&[1; 12][..], &[0, flags, 0, 16 + data.len() as u8], &tsn.to_be_bytes(), &[0; 8]];
                let mut packet = Vec::new();
                ip().write(&mut packet, IpNumber::SCTP, &[&headers.concat(), data].concat()).unwrap();
                packets.extend([packet.clone(), packet]);
                tsn = tsn.wrapping_add(1);
            }
        }
        rng.shuffle(&mut packets);
        packets
    }

    fn messages() -> Vec<Vec<u8>> {
        (1..20).map(|size| Message::request(4, 272).push(1, vec![b'x'; size * 9]).as_bytes().to_vec()).collect()
    }

    /// The messages, and the gaps.
    fn read(packets: &[Vec<u8>]) -> (Vec<Vec<u8>>, Vec<String>) {
        let mut messages = Vec::new();
        let mut gaps = Vec::new();
        let mut take = |found: Found| match found {
            Found::Message(bytes, _) => messages.push(bytes.to_vec()),
            Found::Gap(what) => gaps.push(what),
            Found::Comment(..) | Found::Json(_) => {}
        };
        Frames::read(&mut take, |frames| {
            for packet in packets {
                frames.take(Link::RawIp, packet, Packet::default(), &[]);
            }
        });
        (messages, gaps)
    }

    #[test]
    fn messages_come_whole_and_once_however_the_pieces_arrive() {
        let sent = messages();
        for seed in 0..100 {
            let mut rng = Rng::with_seed(seed);
            let segments = over_tcp(&sent, &mut rng);
            let has_syn = segments[0].len() == 40;
            for (packets, keeps_order) in [(segments, has_syn), (over_sctp(&sent, &mut rng), false)] {
                let (mut received, gaps) = read(&packets);
                if !keeps_order {
                    received.sort_by_key(Vec::len);
                }
                assert_eq!((&received, gaps), (&sent, Vec::new()), "seed {seed}");
            }
        }
    }

    #[test]
    fn packets_that_are_lost_or_cut_never_give_a_wrong_message() {
        let sent = messages();
        for seed in 0..100 {
            let mut rng = Rng::with_seed(seed);
            let mut packets = [over_tcp(&sent, &mut rng), over_sctp(&sent, &mut rng)].concat();
            for packet in &mut packets {
                if rng.u8(..5) == 0 {
                    packet.truncate(rng.usize(..packet.len()));
                }
            }
            let (received, _) = read(&packets);
            assert!(received.iter().all(|message| sent.contains(message)), "seed {seed}");
        }
    }
}

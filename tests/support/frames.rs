//! Packets and captures, built byte by byte. Checksums are left at 0.

use super::{Message, avp};

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const GRE: u8 = 47;
pub const SCTP: u8 = 132;
pub const ETHERNET_LINK: u32 = 1;

/// An AIR that differs from every other, and is `padding` bytes longer than usual.
pub fn air(padding: usize) -> Vec<u8> {
    let filler: Vec<u8> = (0..padding).map(|at| (at % 251) as u8).collect();
    Message::air("mme.example.net").with(avp(9999, filler)).encode()
}

/// As `decode --hex` prints them.
pub fn hex_lines<'a>(messages: impl IntoIterator<Item = &'a Vec<u8>>) -> String {
    messages.into_iter().map(|message| hex::encode(message) + "\n").collect()
}

pub fn pcap(link: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 262_144, link].map(u32::to_be_bytes).concat();
    for (frame, microseconds) in frames.iter().zip(0..) {
        let length = frame.len() as u32;
        file.extend([1_700_000_000, microseconds, length, length].map(u32::to_be_bytes).concat());
        file.extend(frame);
    }
    file
}

/// A capture of IP packets on Ethernet.
pub fn capture_of(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap(ETHERNET_LINK, &Vec::from_iter(packets.iter().map(|packet| ethernet(packet))))
}

pub fn ether_type(packet: &[u8]) -> [u8; 2] {
    if packet[0] >> 4 == 4 { [0x08, 0x00] } else { [0x86, 0xdd] }
}

pub fn ethernet(packet: &[u8]) -> Vec<u8> {
    ethernet_with(&ether_type(packet), packet)
}

/// `tags` is all that comes between the addresses and the payload.
pub fn ethernet_with(tags: &[u8], payload: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1], tags, payload].concat()
}

/// Two hosts, of which the first sends.
#[derive(Clone, Copy, Debug)]
pub struct Hosts {
    version: u8,
    from: u8,
    to: u8,
}

pub const V4: Hosts = Hosts { version: 4, from: 1, to: 2 };
pub const V6: Hosts = Hosts { version: 6, from: 1, to: 2 };
const MIRROR_V4: Hosts = Hosts { version: 4, from: 101, to: 102 };
const MIRROR_V6: Hosts = Hosts { version: 6, from: 101, to: 102 };

impl Hosts {
    pub fn reversed(self) -> Hosts {
        Hosts { from: self.to, to: self.from, ..self }
    }

    pub fn packet(self, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let mut packet = Vec::new();
        if self.version == 4 {
            let [high, low] = (20 + payload.len() as u16).to_be_bytes();
            packet
                .extend([0x45, 0, high, low, 0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, self.from, 192, 0, 2, self.to]);
        } else {
            let [high, low] = (payload.len() as u16).to_be_bytes();
            packet.extend([0x60, 0, 0, 0, high, low, protocol, 64]);
            for host in [self.from, self.to] {
                packet.extend((0x2001_0db8 << 96 | u128::from(host)).to_be_bytes());
            }
        }
        packet.extend(payload);
        packet
    }
}

/// The fragment of `packet` that has the bytes of its payload from `start`, up to `length` of them.
pub fn fragment(packet: &[u8], id: u16, start: usize, length: usize) -> Vec<u8> {
    let is_v4 = packet[0] >> 4 == 4;
    let (header, payload) = packet.split_at(if is_v4 { 20 } else { 40 });
    let data = &payload[start..payload.len().min(start + length)];
    let has_more = u16::from(start + data.len() < payload.len());
    let mut header = header.to_vec();
    if is_v4 {
        let words = [20 + data.len() as u16, id, (has_more << 13) | (start as u16 / 8)];
        header[2..8].copy_from_slice(&words.map(u16::to_be_bytes).concat());
    } else {
        header.extend([header[6], 0]);
        header.extend([start as u16 | has_more, 0, id].map(u16::to_be_bytes).concat());
        header[4..6].copy_from_slice(&(8 + data.len() as u16).to_be_bytes());
        header[6] = 44;
    }
    [&header, data].concat()
}

pub fn fragments(packet: &[u8], id: u16, size: usize) -> Vec<Vec<u8>> {
    let payload_bytes = packet.len() - if packet[0] >> 4 == 4 { 20 } else { 40 };
    (0..payload_bytes).step_by(size).map(|start| fragment(packet, id, start, size)).collect()
}

/// One direction of a TCP connection or an SCTP association. Each method gives its next IP packet.
#[derive(Clone, Copy)]
pub struct Flow {
    hosts: Hosts,
    ports: [u16; 2],
    sequence: u32,
}

impl Flow {
    pub fn to_port(hosts: Hosts, port: u16) -> Flow {
        Flow { hosts, ports: [40_000, port], sequence: 1000 }
    }

    pub fn with_source_port(self, port: u16) -> Flow {
        Flow { ports: [port, self.ports[1]], ..self }
    }

    pub fn syn(&mut self) -> Vec<u8> {
        let packet = self.tcp(0x02, &[]);
        self.sequence += 1;
        packet
    }

    pub fn segment(&mut self, data: &[u8]) -> Vec<u8> {
        self.tcp(0x18, data)
    }

    pub fn segments(&mut self, data: &[u8], size: usize) -> Vec<Vec<u8>> {
        data.chunks(size).map(|piece| self.segment(piece)).collect()
    }

    fn tcp(&mut self, flags: u8, data: &[u8]) -> Vec<u8> {
        let mut segment = self.ports.map(u16::to_be_bytes).concat();
        segment.extend(self.sequence.to_be_bytes());
        segment.extend([0, 0, 0, 0, 0x50, flags, 0xff, 0xff, 0, 0, 0, 0]);
        segment.extend(data);
        self.sequence += data.len() as u32;
        self.hosts.packet(TCP, &segment)
    }

    /// A whole message in one DATA chunk.
    pub fn chunk(&mut self, ppid: u32, data: &[u8]) -> Vec<u8> {
        self.chunks(ppid, data, data.len()).remove(0)
    }

    pub fn chunks(&mut self, ppid: u32, message: &[u8], size: usize) -> Vec<Vec<u8>> {
        let count = message.len().div_ceil(size);
        let stream_sequence = self.sequence & 0xffff;
        let mut packets = Vec::new();
        for (index, data) in message.chunks(size).enumerate() {
            let flags = u32::from(index == 0) << 1 | u32::from(index + 1 == count);
            let words = [7, 0, flags << 16 | (16 + data.len() as u32), self.sequence, stream_sequence, ppid];
            let mut payload =
                [&self.ports.map(u16::to_be_bytes).concat(), &words.map(u32::to_be_bytes).concat(), data].concat();
            payload.resize(payload.len().next_multiple_of(4), 0);
            packets.push(self.hosts.packet(SCTP, &payload));
            self.sequence += 1;
        }
        packets
    }
}

pub fn udp(hosts: Hosts, port: u16, parts: &[&[u8]]) -> Vec<u8> {
    let payload = parts.concat();
    let header = [50_000, port, 8 + payload.len() as u16, 0].map(u16::to_be_bytes).concat();
    hosts.packet(UDP, &[header, payload].concat())
}

pub fn vxlan(network: u8, packet: &[u8]) -> Vec<u8> {
    udp(MIRROR_V4, 4789, &[&[8, 0, 0, 0, 0, 0, network, 0], &ethernet(packet)])
}

pub fn erspan_2(session: u8, packet: &[u8]) -> Vec<u8> {
    gre(&[&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 9], &[0x10, 5, 0, session, 0, 0, 0, 0], &ethernet(packet)])
}

/// `flags` end its header.
fn erspan_3(flags: [u8; 2], rest: &[&[u8]]) -> Vec<u8> {
    gre(&[&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 9], &[0x20, 5, 0, 3, 0, 0, 0, 0, 0, 0], &flags, &rest.concat()])
}

fn gre(parts: &[&[u8]]) -> Vec<u8> {
    MIRROR_V4.packet(GRE, &parts.concat())
}

pub fn ip_in_ip(packet: &[u8]) -> Vec<u8> {
    MIRROR_V4.packet(if packet[0] >> 4 == 4 { 4 } else { 41 }, packet)
}

/// Two labels, of which the second is 16 times `label`.
fn mpls(label: u8, parts: &[&[u8]]) -> Vec<u8> {
    ethernet_with(&[0x88, 0x47, 0, 0x10, 0, 64, 0, label, 1, 64], &parts.concat())
}

/// Makes a frame of an IP packet.
pub type Wrapping = fn(&[u8]) -> Vec<u8>;

pub const WRAPPINGS: [(&str, Wrapping); 21] = [
    ("VXLAN", |ip| ethernet(&vxlan(42, ip))),
    ("VXLAN on Linux's port", |ip| ethernet(&udp(MIRROR_V6, 8472, &[&[8, 0, 0, 0, 0, 0, 1, 0], &ethernet(ip)]))),
    ("VXLAN-GPE", |ip| {
        let next = if ip[0] >> 4 == 4 { 1 } else { 2 };
        ethernet(&udp(MIRROR_V4, 4790, &[&[12, 0, 0, next, 0, 0, 1, 0], ip]))
    }),
    ("Geneve with an option", |ip| {
        let header = [2, 0, 0x65, 0x58, 0, 0, 7, 0, 0xff, 0xff, 1, 1, 9, 9, 9, 9];
        ethernet(&udp(MIRROR_V4, 6081, &[&header, &ethernet(ip)]))
    }),
    ("Geneve without Ethernet", |ip| ethernet(&udp(MIRROR_V4, 6081, &[&[0, 0], &ether_type(ip), &[0, 0, 7, 0], ip]))),
    ("ERSPAN I", |ip| ethernet(&gre(&[&[0, 0, 0x88, 0xbe], &ethernet(ip)]))),
    ("ERSPAN II with the frame's checksum", |ip| ethernet(&erspan_2(3, &[ip, &[1, 2, 3, 4]].concat()))),
    ("ERSPAN III", |ip| ethernet(&erspan_3([0, 0], &[&ethernet(ip)]))),
    ("ERSPAN III with a platform's header", |ip| {
        ethernet(&erspan_3([0, 1], &[&[12, 0, 0, 0, 0, 0, 0, 0], &ethernet(ip)]))
    }),
    ("IP in IPv4", |ip| ethernet(&ip_in_ip(ip))),
    ("IP in IPv6", |ip| ethernet(&MIRROR_V6.packet(if ip[0] >> 4 == 4 { 4 } else { 41 }, ip))),
    ("GRE", |ip| ethernet(&gre(&[&[0, 0], &ether_type(ip), ip]))),
    ("GRE with every field", |ip| ethernet(&gre(&[&[0xb0, 0], &ether_type(ip), &[0; 12], ip]))),
    ("GRE with Ethernet", |ip| ethernet(&gre(&[&[0x20, 0, 0x65, 0x58, 0, 0, 5, 0], &ethernet(ip)]))),
    ("GRE in UDP", |ip| ethernet(&udp(MIRROR_V4, 4754, &[&[0, 0], &ether_type(ip), ip]))),
    ("five VLAN tags", |ip| {
        let tags = [[0x88, 0xa8, 0, 1], [0x81, 0, 0, 2], [0x81, 0, 0, 3], [0x81, 0, 0, 4], [0x81, 0, 0, 5]];
        ethernet_with(&[tags.as_flattened(), &ether_type(ip)].concat(), ip)
    }),
    ("MPLS", |ip| mpls(32, &[ip])),
    ("MPLS with Ethernet", |ip| mpls(48, &[&[0; 4], &ethernet(ip)])),
    ("MPLS in UDP", |ip| ethernet(&udp(MIRROR_V4, 6635, &[&[0, 0x20, 1, 64], ip]))),
    ("VXLAN in ERSPAN", |ip| ethernet(&erspan_2(3, &vxlan(42, ip)))),
    ("IP in IP in VXLAN", |ip| ethernet(&vxlan(42, &ip_in_ip(ip)))),
];

/// Each link type that can be read, with a frame of that type for an IP packet.
pub const LINKS: [(u32, Wrapping); 6] = [
    (ETHERNET_LINK, ethernet),
    (113, |ip| [&[0, 4, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0], &ether_type(ip)[..], ip].concat()),
    (276, |ip| [&ether_type(ip)[..], &[0, 0, 0, 0, 0, 2, 0, 1, 4, 6, 2, 0, 0, 0, 0, 1, 0, 0], ip].concat()),
    (0, |ip| [&[if ip[0] >> 4 == 4 { 2 } else { 24 }, 0, 0, 0], ip].concat()),
    (108, |ip| [&[0, 0, 0, if ip[0] >> 4 == 4 { 2 } else { 24 }], ip].concat()),
    (101, <[u8]>::to_vec),
];

/// An exported PDU, as `ctl trace` writes it.
pub fn exported(message: &[u8]) -> Vec<u8> {
    [b"\0\x0c\0\x08diameter\0\0\0\0", message].concat()
}

/// Frames, and the messages in them: over TCP and SCTP, over both versions of IP, both whole and in fragments.
pub fn mixed_traffic(wrap: Wrapping) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let mut packets = Vec::new();
    let mut messages = Vec::new();
    for hosts in [V4, V6] {
        let sent = [air(900), air(2000), air(0), air(2000)];
        let mut tcp = Flow::to_port(hosts, 3868);
        let mut sctp = Flow::to_port(hosts, 3868);
        sctp.sequence += u32::from(hosts.version) * 100;
        packets.extend(tcp.segments(&sent[0], 500));
        packets.extend(fragments(&tcp.segment(&sent[1]), 1, 800).into_iter().rev());
        packets.push(sctp.chunk(46, &sent[2]));
        packets.extend(fragments(&sctp.chunk(46, &sent[3]), 2, 800));
        messages.extend(sent);
    }
    (packets.iter().map(|packet| wrap(packet)).collect(), messages)
}

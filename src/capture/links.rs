//! What lies below IP: a capture's link layer, Ethernet, VLAN tags and MPLS labels.

use etherparse::{EtherType, Ethernet2Slice, LaxIpSlice, LaxMacsecSlice, SingleVlanSlice};
use pcap_file::DataLink;

use super::network::Network;

/// Transparent Ethernet bridging, by which a tunnel says that it carries whole frames.
pub const ETHERNET: EtherType = EtherType(0x6558);
/// Either version, since a packet states its own.
pub const IP: EtherType = EtherType::IPV4;
pub const MPLS: EtherType = EtherType(0x8847);
const MPLS_MULTICAST: EtherType = EtherType(0x8848);
const VLAN_TAGS: [EtherType; 3] =
    [EtherType::VLAN_TAGGED_FRAME, EtherType::PROVIDER_BRIDGING, EtherType::VLAN_DOUBLE_TAGGED_FRAME];

/// Bytes, and what the layer around them says that they are.
#[derive(Clone, Copy)]
pub struct Payload<'a> {
    kind: EtherType,
    bytes: &'a [u8],
}

/// The link types that can be read.
#[derive(Clone, Copy)]
pub enum Link {
    Ethernet,
    LinuxCooked,
    LinuxCooked2,
    Loopback,
    RawIp,
    /// Wireshark's exported PDUs, which `ctl trace` writes too.
    Exported,
}

impl Link {
    pub fn of(link: DataLink) -> Result<Link, String> {
        // The upper bits tell whether frames end with their checksum.
        let number = u32::from(link) & 0xffff;
        match DataLink::from(number) {
            DataLink::ETHERNET => Ok(Link::Ethernet),
            DataLink::LINUX_SLL => Ok(Link::LinuxCooked),
            DataLink::LINUX_SLL2 => Ok(Link::LinuxCooked2),
            DataLink::NULL | DataLink::LOOP => Ok(Link::Loopback),
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Ok(Link::RawIp),
            DataLink::WIRESHARK_UPPER_PDU => Ok(Link::Exported),
            _ => Err(format!(
                "link type {number} is none of Ethernet, Linux cooked, loopback, raw IP and Wireshark's exported PDUs"
            )),
        }
    }

    /// For a frame from a hex dump, which does not say.
    pub fn guess(frame: &[u8]) -> Option<Link> {
        if Exported::read(frame).is_some_and(|exported| !exported.protocol.is_empty()) {
            return Some(Link::Exported);
        }
        // A loopback header is a small number, in either byte order.
        let may_be_loopback = matches!(frame, [0..64, 0, 0, 0, ..] | [0, 0, 0, 0..64, ..]);
        let holds_ip = |link: &Link| {
            let packet = link.open(frame).and_then(|payload| payload.ip_packet(&mut Network::default()));
            packet.is_some_and(|packet| LaxIpSlice::from_slice(packet).is_ok())
        };
        let last = if may_be_loopback { Link::Loopback } else { Link::RawIp };
        [Link::Ethernet, Link::LinuxCooked, Link::LinuxCooked2, last].into_iter().find(holds_ip)
    }

    /// What follows the link's own header. `None` for an exported PDU, which has no network layer.
    pub fn open(self, frame: &[u8]) -> Option<Payload<'_>> {
        match self {
            Link::Ethernet => Some(Payload::new(ETHERNET, frame)),
            Link::LinuxCooked => Some(Payload::new(EtherType(u16_at(frame, 14)?), frame.get(16..)?)),
            Link::LinuxCooked2 => Some(Payload::new(EtherType(u16_at(frame, 0)?), frame.get(20..)?)),
            Link::Loopback => Some(Payload::new(IP, frame.get(4..)?)),
            Link::RawIp => Some(Payload::new(IP, frame)),
            Link::Exported => None,
        }
    }
}

impl<'a> Payload<'a> {
    pub fn new(kind: EtherType, bytes: &'a [u8]) -> Payload<'a> {
        Payload { kind, bytes }
    }

    /// Takes off all that is before the IP header, and notes each VLAN and MPLS network in `network`.
    pub fn ip_packet(mut self, network: &mut Network) -> Option<&'a [u8]> {
        loop {
            self = match self.kind {
                EtherType::IPV4 | EtherType::IPV6 => return Some(self.bytes),
                ETHERNET => {
                    let frame = Ethernet2Slice::from_slice_without_fcs(self.bytes).ok()?;
                    Payload::new(frame.ether_type(), frame.payload_slice())
                }
                kind if VLAN_TAGS.contains(&kind) => {
                    let tag = SingleVlanSlice::from_slice(self.bytes).ok()?;
                    network.enter(tag.vlan_identifier().value());
                    Payload::new(tag.ether_type(), tag.payload_slice())
                }
                EtherType::MACSEC => {
                    let clear = LaxMacsecSlice::from_slice(self.bytes).ok()?.ether_payload()?;
                    Payload::new(clear.ether_type, clear.payload)
                }
                MPLS | MPLS_MULTICAST => below_labels(self.bytes, network)?,
                _ => return None,
            };
        }
    }
}

/// The last label names the VPN or the pseudowire. Nothing says what follows it, so that is told by its look.
fn below_labels<'a>(mut bytes: &'a [u8], network: &mut Network) -> Option<Payload<'a>> {
    const BOTTOM_OF_STACK: u32 = 0x100;
    const CONTROL_WORD_BYTES: usize = 4;
    loop {
        let entry = u32_at(bytes, 0)?;
        bytes = &bytes[4..];
        if entry & BOTTOM_OF_STACK != 0 {
            network.enter(entry >> 12);
            break;
        }
    }
    let is_ip = stated_ip_bytes(bytes).is_some_and(|stated| stated == bytes.len() || !looks_like_ethernet(bytes));
    if is_ip {
        return Some(Payload::new(IP, bytes));
    }
    let after_control_word = bytes.get(CONTROL_WORD_BYTES..)?;
    let has_control_word = bytes[0] >> 4 == 0 && looks_like_ethernet(after_control_word);
    Some(Payload::new(ETHERNET, if has_control_word { after_control_word } else { bytes }))
}

fn looks_like_ethernet(frame: &[u8]) -> bool {
    let Some(kind) = u16_at(frame, 12).map(EtherType) else { return false };
    [EtherType::IPV4, EtherType::IPV6, MPLS].contains(&kind) || VLAN_TAGS.contains(&kind)
}

/// How long an IP packet says that it is.
pub fn stated_ip_bytes(packet: &[u8]) -> Option<usize> {
    match packet.first()? >> 4 {
        4 => Some(usize::from(u16_at(packet, 2)?)),
        6 => Some(etherparse::Ipv6Header::LEN + usize::from(u16_at(packet, 4)?)),
        _ => None,
    }
}

/// A PDU that Wireshark or `ctl trace` has exported.
pub struct Exported<'a> {
    /// The name of its dissector, or nothing.
    pub protocol: &'a [u8],
    pub pdu: &'a [u8],
}

impl Exported<'_> {
    pub fn read(mut frame: &[u8]) -> Option<Exported<'_>> {
        const END_OF_TAGS: u16 = 0;
        const LAST_TAG: u16 = 255;
        /// The names of a dissector, of a heuristic one, and of a table of them.
        const NAME_TAGS: [u16; 3] = [12, 13, 14];
        let mut protocol = &frame[..0];
        loop {
            let tag = u16_at(frame, 0).filter(|tag| *tag <= LAST_TAG)?;
            let length = usize::from(u16_at(frame, 2)?);
            let (value, rest) = frame[4..].split_at_checked(length)?;
            if tag == END_OF_TAGS {
                return Some(Exported { protocol, pdu: rest });
            }
            if NAME_TAGS.contains(&tag) {
                protocol = value.split(|byte| *byte == 0).next()?;
            }
            frame = rest;
        }
    }
}

pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

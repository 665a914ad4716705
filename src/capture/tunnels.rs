//! Opens the tunnels in which switches and clouds deliver mirrored traffic.

use etherparse::{EtherType, IpNumber, UdpSlice};

use super::found::Tunnel;
use super::links::{ETHERNET, IP, MPLS, Payload, u16_at, u32_at};

/// The IP protocols that carry nothing but tunnels.
pub const TUNNEL_PROTOCOLS: [IpNumber; 4] = [IpNumber::IPV4, IpNumber::IPV6, IpNumber::GRE, IpNumber::MPLS_IN_IP];

const VXLAN_PORT: u16 = 4789;
/// Linux's default, which is older than the assigned one.
const LINUX_VXLAN_PORT: u16 = 8472;
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;
const GRE_PORT: u16 = 4754;
const MPLS_PORT: u16 = 6635;

const ERSPAN_1_OR_2: EtherType = EtherType(0x88be);
const ERSPAN_3: EtherType = EtherType(0x22eb);
const ERSPAN_SESSION_BITS: u16 = 0x3ff;

pub struct Opened<'a> {
    pub inner: Payload<'a>,
    /// `None` if it has no number.
    pub tunnel: Option<Tunnel>,
}

/// `None` if the payload of this IP packet is no tunnel.
pub fn open(protocol: IpNumber, bytes: &[u8]) -> Option<Opened<'_>> {
    match protocol {
        IpNumber::IPV4 | IpNumber::IPV6 => Some(unnumbered(IP, bytes)),
        IpNumber::MPLS_IN_IP => Some(unnumbered(MPLS, bytes)),
        IpNumber::GRE => gre(bytes),
        IpNumber::UDP => udp(bytes),
        _ => None,
    }
}

fn unnumbered(kind: EtherType, bytes: &[u8]) -> Opened<'_> {
    Opened { inner: Payload::new(kind, bytes), tunnel: None }
}

fn udp(bytes: &[u8]) -> Option<Opened<'_>> {
    let datagram = UdpSlice::from_slice_lax(bytes).ok()?;
    let payload = datagram.payload();
    match datagram.destination_port() {
        VXLAN_PORT | LINUX_VXLAN_PORT => vxlan(payload, ETHERNET),
        VXLAN_GPE_PORT => match payload.get(3)? {
            1 | 2 => vxlan(payload, IP),
            0 | 3 => vxlan(payload, ETHERNET),
            _ => None,
        },
        GENEVE_PORT => geneve(payload),
        GRE_PORT => gre(payload),
        MPLS_PORT => Some(unnumbered(MPLS, payload)),
        // Mirrors often use a port of their own, and the header has enough fixed bits to be told there.
        _ if matches!(payload, [8, 0, 0, 0, _, _, _, 0, ..]) => vxlan(payload, ETHERNET),
        _ => None,
    }
}

fn vxlan(bytes: &[u8], kind: EtherType) -> Option<Opened<'_>> {
    let network = u32_at(bytes, 4)? >> 8;
    Some(Opened { inner: Payload::new(kind, &bytes[8..]), tunnel: Some(Tunnel::Vxlan(network)) })
}

fn geneve(bytes: &[u8]) -> Option<Opened<'_>> {
    let option_bytes = usize::from(bytes.first()? & 0x3f) * 4;
    let kind = EtherType(u16_at(bytes, 2)?);
    let network = u32_at(bytes, 4)? >> 8;
    Some(Opened { inner: Payload::new(kind, bytes.get(8 + option_bytes..)?), tunnel: Some(Tunnel::Geneve(network)) })
}

fn gre(bytes: &[u8]) -> Option<Opened<'_>> {
    const HAS_CHECKSUM: u16 = 0x8000;
    const HAS_ROUTING: u16 = 0x4000;
    const HAS_KEY: u16 = 0x2000;
    const HAS_SEQUENCE: u16 = 0x1000;
    const VERSION_BITS: u16 = 7;
    let flags = u16_at(bytes, 0)?;
    if flags & (HAS_ROUTING | VERSION_BITS) != 0 {
        return None;
    }
    let has = |flag: u16| flags & flag != 0;
    let field_bytes = |flag: u16| if has(flag) { 4 } else { 0 };
    let key_at = 4 + field_bytes(HAS_CHECKSUM);
    let key = if has(HAS_KEY) { u32_at(bytes, key_at) } else { None };
    let payload = bytes.get(key_at + field_bytes(HAS_KEY) + field_bytes(HAS_SEQUENCE)..)?;
    let kind = match EtherType(u16_at(bytes, 2)?) {
        // Type I has no header of its own, and differs from type II only by the lack of a sequence number.
        ERSPAN_1_OR_2 if has(HAS_SEQUENCE) => return erspan(payload, 8, ETHERNET),
        ERSPAN_1_OR_2 => ETHERNET,
        ERSPAN_3 => return erspan_3(payload),
        kind => kind,
    };
    Some(Opened { inner: Payload::new(kind, payload), tunnel: key.map(Tunnel::Gre) })
}

fn erspan_3(bytes: &[u8]) -> Option<Opened<'_>> {
    const HAS_PLATFORM_HEADER: u16 = 1;
    const IP_FRAME_TYPE: u16 = 2;
    let flags = u16_at(bytes, 10)?;
    let frame_type = (flags >> 10) & 0x1f;
    let header_bytes = if flags & HAS_PLATFORM_HEADER == 0 { 12 } else { 20 };
    erspan(bytes, header_bytes, if frame_type == IP_FRAME_TYPE { IP } else { ETHERNET })
}

fn erspan(bytes: &[u8], header_bytes: usize, kind: EtherType) -> Option<Opened<'_>> {
    let session = u16_at(bytes, 2)? & ERSPAN_SESSION_BITS;
    Some(Opened { inner: Payload::new(kind, bytes.get(header_bytes..)?), tunnel: Some(Tunnel::Erspan(session)) })
}

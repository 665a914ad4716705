//! Reads pcap and pcapng files, down to each packet's TCP or SCTP.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{DataLink, PcapError, TsResolution};

use super::found::{Found, Packet};
use super::framing::starts_message;
use super::reassembly::{Flows, Segment};

/// RFC 9260 §3.1.
const SCTP_HEADER_BYTES: usize = 12;

pub fn read_pcap(input: impl Read, found: &mut impl FnMut(Found)) -> Result<(), String> {
    let mut reader = PcapReader::new(input).map_err(|error| damaged(&error, 0))?;
    let mut flows = Flows::default();
    let mut number = 0;
    let header = reader.header();
    let scale = if header.ts_resolution == TsResolution::MicroSecond { 1000 } else { 1 };
    // The checked reader refuses packets that are longer than the snapshot length, which offloading makes common.
    while let Some(record) = reader.next_raw_packet() {
        let record = record.map_err(|error| damaged(&error, number))?;
        number += 1;
        let time = Duration::from_secs(record.ts_sec.into()) + Duration::from_nanos(u64::from(record.ts_frac) * scale);
        take_frame(header.datalink, &record.data, Packet { number, time, ends: None }, &mut flows, found)?;
    }
    flows.finish(found);
    Ok(())
}

pub fn read_pcapng(input: impl Read, found: &mut impl FnMut(Found)) -> Result<(), String> {
    let mut reader = PcapNgReader::new(input).map_err(|error| damaged(&error, 0))?;
    let mut flows = Flows::default();
    let mut number = 0;
    let mut interfaces = Vec::new();
    while let Some(block) = reader.next_block() {
        let (interface, ticks, data) = match block.map_err(|error| damaged(&error, number))? {
            Block::EnhancedPacket(packet) => {
                if let Some(comment) = comment_of(&packet.options) {
                    found(Found::Comment(number + 1, comment));
                }
                (packet.interface_id as usize, packet.timestamp.as_nanos(), packet.data)
            }
            Block::SimplePacket(packet) => (0, 0, packet.data),
            Block::InterfaceDescription(description) => {
                interfaces.push(Interface::new(&description));
                continue;
            }
            Block::SectionHeader(_) => {
                interfaces.clear();
                continue;
            }
            _ => continue,
        };
        number += 1;
        let Some(interface) = interfaces.get(interface) else {
            return Err(format!("packet {number} is of an interface that is not described"));
        };
        let time = Duration::from_nanos((ticks * 1_000_000_000 / interface.ticks_per_second) as u64);
        take_frame(interface.link, &data, Packet { number, time, ends: None }, &mut flows, found)?;
    }
    flows.finish(found);
    Ok(())
}

fn comment_of<'a>(options: &'a [EnhancedPacketOption]) -> Option<&'a str> {
    options.iter().find_map(|option| match option {
        EnhancedPacketOption::Comment(text) => Some(text.as_ref()),
        _ => None,
    })
}

struct Interface {
    link: DataLink,
    ticks_per_second: u128,
}

impl Interface {
    fn new(description: &InterfaceDescriptionBlock) -> Interface {
        let resolution = description.options.iter().find_map(|option| match option {
            InterfaceDescriptionOption::IfTsResol(power) => Some(u32::from(*power)),
            _ => None,
        });
        // The top bit makes it a power of 2 rather than of 10.
        let power = resolution.unwrap_or(6);
        let ticks_per_second = if power < 0x80 { 10u128.saturating_pow(power) } else { 1 << (power - 0x80) };
        Interface { link: description.linktype, ticks_per_second }
    }
}

fn damaged(error: &PcapError, packets: u64) -> String {
    format!("the capture is cut short or damaged after {packets} packets: {error}")
}

/// The first link type by which the frame holds an IP packet.
pub fn guess_link_type(frame: &[u8]) -> Option<DataLink> {
    let links = [DataLink::ETHERNET, DataLink::LINUX_SLL, DataLink::LINUX_SLL2, DataLink::NULL, DataLink::RAW];
    links.into_iter().find(|link| match slice(*link, frame) {
        Ok(Some(sliced)) => sliced.net.is_some() && sliced.stop_err.is_none(),
        _ => false,
    })
}

/// `None` for a frame that cannot be read, and an error for a link type that cannot.
fn slice(link: DataLink, frame: &[u8]) -> Result<Option<LaxSlicedPacket<'_>>, String> {
    let by_ether_type = |type_offset: usize, header_bytes: usize| {
        let ether_type = u16::from_be_bytes(*frame.get(type_offset..)?.first_chunk()?);
        let payload = frame.get(header_bytes..)?;
        Some(LaxSlicedPacket::from_ether_type(EtherType(ether_type), payload))
    };
    match link {
        DataLink::ETHERNET => Ok(LaxSlicedPacket::from_ethernet(frame).ok()),
        DataLink::LINUX_SLL => Ok(by_ether_type(14, 16)),
        DataLink::LINUX_SLL2 => Ok(by_ether_type(0, 20)),
        DataLink::NULL | DataLink::LOOP => Ok(frame.get(4..).and_then(|ip| LaxSlicedPacket::from_ip(ip).ok())),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Ok(LaxSlicedPacket::from_ip(frame).ok()),
        _ => Err(format!("its link type, {link:?}, is not one that can be read")),
    }
}

pub fn take_frame(
    link: DataLink,
    frame: &[u8],
    packet: Packet,
    flows: &mut Flows,
    found: &mut impl FnMut(Found),
) -> Result<(), String> {
    if link == DataLink::WIRESHARK_UPPER_PDU {
        if let Some(bytes) = exported(frame)
            && starts_message(bytes)
        {
            found(Found::Message(bytes, Some(packet)));
        }
    } else if let Some(sliced) = slice(link, frame)? {
        take_ip(&sliced, packet, flows, found);
    }
    Ok(())
}

fn take_ip(sliced: &LaxSlicedPacket, packet: Packet, flows: &mut Flows, found: &mut impl FnMut(Found)) {
    let Some(net) = &sliced.net else { return };
    let Some((from, to)) = addresses(net) else { return };
    let Some(payload) = net.ip_payload_ref() else { return };
    let between = |source, destination| Packet {
        ends: Some((SocketAddr::new(from, source), SocketAddr::new(to, destination))),
        ..packet
    };
    if payload.fragmented && [IpNumber::TCP, IpNumber::SCTP].contains(&payload.ip_number) {
        found(Found::Gap(format!("packet {} is an IP fragment, and those are not put together", packet.number)));
    } else if let Some(TransportSlice::Tcp(tcp)) = &sliced.transport {
        let segment = Segment { sequence: tcp.sequence_number(), is_syn: tcp.syn(), data: tcp.payload() };
        flows.take_segment(between(tcp.source_port(), tcp.destination_port()), segment, found);
    } else if payload.ip_number == IpNumber::SCTP
        && let Some((header, chunks)) = payload.payload.split_first_chunk::<SCTP_HEADER_BYTES>()
    {
        let source = u16::from_be_bytes([header[0], header[1]]);
        let destination = u16::from_be_bytes([header[2], header[3]]);
        let ports_and_tag = std::array::from_fn(|at| header[at]);
        flows.take_chunks(between(source, destination), ports_and_tag, chunks, found);
    }
}

/// The source and the destination.
fn addresses(net: &LaxNetSlice) -> Option<(IpAddr, IpAddr)> {
    match net {
        LaxNetSlice::Ipv4(ip) => Some((ip.header().source_addr().into(), ip.header().destination_addr().into())),
        LaxNetSlice::Ipv6(ip) => Some((ip.header().source_addr().into(), ip.header().destination_addr().into())),
        _ => None,
    }
}

/// What follows the tags of an exported PDU.
fn exported(mut frame: &[u8]) -> Option<&[u8]> {
    const END_OF_TAGS: [u8; 2] = [0, 0];
    loop {
        let (tag, rest) = frame.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        frame = rest.get(usize::from(u16::from_be_bytes(*length))..)?;
        if *tag == END_OF_TAGS {
            return Some(frame);
        }
    }
}

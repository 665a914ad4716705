//! Reads pcap and pcapng files, down to each packet's TCP or SCTP.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{DataLink, PcapError, TsResolution};

use super::reassembly::Flows;
use super::{Found, Packet, starts_message};

pub fn read_pcap(input: impl Read, found: &mut impl FnMut(Found)) -> Result<(), String> {
    let (mut reader, mut flows, mut number) =
        (PcapReader::new(input).map_err(|error| damaged(&error, 0))?, Flows::default(), 0);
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
    let (mut reader, mut flows, mut number) =
        (PcapNgReader::new(input).map_err(|error| damaged(&error, 0))?, Flows::default(), 0);
    let mut interfaces = Vec::new();
    while let Some(block) = reader.next_block() {
        let (interface, ticks, data) = match block.map_err(|error| damaged(&error, number))? {
            Block::EnhancedPacket(packet) => (packet.interface_id as usize, packet.timestamp.as_nanos(), packet.data),
            Block::SimplePacket(packet) => (0, 0, packet.data),
            Block::InterfaceDescription(interface) => {
                let resolution = interface.options.iter().find_map(|option| {
                    if let InterfaceDescriptionOption::IfTsResol(power) = option {
                        Some(u32::from(*power))
                    } else {
                        None
                    }
                });
                let power = resolution.unwrap_or(6);
                interfaces.push((
                    interface.linktype,
                    if power < 0x80 { 10u128.saturating_pow(power) } else { 1 << (power - 0x80) },
                ));
                continue;
            }
            Block::SectionHeader(_) => {
                interfaces.clear();
                continue;
            }
            _ => continue,
        };
        number += 1;
        let (link, per_second) = *interfaces
            .get(interface)
            .ok_or_else(|| format!("packet {number} is of an interface that is not described"))?;
        let time = Duration::from_nanos((ticks * 1_000_000_000 / per_second) as u64);
        take_frame(link, &data, Packet { number, time, ends: None }, &mut flows, found)?;
    }
    flows.finish(found);
    Ok(())
}

fn damaged(error: &PcapError, packets: u64) -> String {
    format!("the capture is cut short or damaged after {packets} packets: {error}")
}

/// For a frame whose link type is not known. Returns false if none fits.
pub fn take_unknown_frame(frame: &[u8], packet: Packet, flows: &mut Flows, found: &mut impl FnMut(Found)) -> bool {
    let links = [DataLink::ETHERNET, DataLink::LINUX_SLL, DataLink::LINUX_SLL2, DataLink::NULL, DataLink::RAW];
    let fits = |link: &DataLink| {
        slice(*link, frame).flatten().is_some_and(|sliced| sliced.net.is_some() && sliced.stop_err.is_none())
    };
    links.into_iter().find(fits).is_some_and(|link| take_frame(link, frame, packet, flows, found).is_ok())
}

/// `None` for a link type that is not known.
fn slice(link: DataLink, frame: &[u8]) -> Option<Option<LaxSlicedPacket<'_>>> {
    let typed = |at: usize, start: usize| {
        Some(LaxSlicedPacket::from_ether_type(
            EtherType(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?)),
            frame.get(start..)?,
        ))
    };
    Some(match link {
        DataLink::ETHERNET => LaxSlicedPacket::from_ethernet(frame).ok(),
        DataLink::LINUX_SLL => typed(14, 16),
        DataLink::LINUX_SLL2 => typed(0, 20),
        DataLink::NULL | DataLink::LOOP => frame.get(4..).and_then(|ip| LaxSlicedPacket::from_ip(ip).ok()),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => LaxSlicedPacket::from_ip(frame).ok(),
        _ => return None,
    })
}

fn take_frame(
    link: DataLink,
    frame: &[u8],
    packet: Packet,
    flows: &mut Flows,
    found: &mut impl FnMut(Found),
) -> Result<(), String> {
    if link == DataLink::WIRESHARK_UPPER_PDU {
        exported(frame)
            .filter(|bytes| starts_message(bytes))
            .into_iter()
            .for_each(|bytes| found(Found::Message(bytes, Some(packet))));
        return Ok(());
    }
    let Some(sliced) =
        slice(link, frame).ok_or_else(|| format!("its link type, {link:?}, is not one that can be read"))?
    else {
        return Ok(());
    };
    let (from, to, payload): (IpAddr, IpAddr, _) = match &sliced.net {
        Some(LaxNetSlice::Ipv4(ip)) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload())
        }
        Some(LaxNetSlice::Ipv6(ip)) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload())
        }
        _ => return Ok(()),
    };
    let between = |source, destination| Packet {
        ends: Some((SocketAddr::new(from, source), SocketAddr::new(to, destination))),
        ..packet
    };
    match (&sliced.transport, payload.payload.split_first_chunk::<12>()) {
        _ if payload.fragmented && [IpNumber::TCP, IpNumber::SCTP].contains(&payload.ip_number) => {
            found(Found::Gap(format!("packet {} is an IP fragment, and those are not put together", packet.number)));
        }
        (Some(TransportSlice::Tcp(tcp)), _) => {
            flows.take_segment(
                between(tcp.source_port(), tcp.destination_port()),
                tcp.sequence_number(),
                tcp.syn(),
                tcp.payload(),
                found,
            );
        }
        (_, Some((common, chunks))) if payload.ip_number == IpNumber::SCTP => {
            let port = |at: usize| u16::from_be_bytes([common[at], common[at + 1]]);
            flows.take_chunks(between(port(0), port(2)), std::array::from_fn(|at| common[at]), chunks, found);
        }
        _ => {}
    }
    Ok(())
}

/// What follows the tags of an exported PDU.
fn exported(mut frame: &[u8]) -> Option<&[u8]> {
    loop {
        let ([a, b, c, d], rest) = frame.split_first_chunk()?;
        frame = rest.get(usize::from(u16::from_be_bytes([*c, *d]))..)?;
        if [*a, *b] == [0, 0] {
            return Some(frame);
        }
    }
}

//! Reads pcap and pcapng files, frame by frame.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{PcapError, TsResolution};

use super::found::{Found, Packet};
use super::frames::Frames;
use super::links::Link;

pub fn read_pcap(input: impl Read, frames: &mut Frames) -> Result<(), String> {
    let mut reader = PcapReader::new(input).map_err(|error| unreadable(&error, 0))?;
    let mut number = 0;
    let header = reader.header();
    let link = Link::of(header.datalink).map_err(|problem| format!("its {problem}"))?;
    let scale = if header.ts_resolution == TsResolution::MicroSecond { 1000 } else { 1 };
    // The checked reader refuses packets that are longer than the snapshot length, which offloading makes common.
    while let Some(record) = reader.next_raw_packet() {
        let record = record.map_err(|error| unreadable(&error, number))?;
        number += 1;
        let time = Duration::from_secs(record.ts_sec.into()) + Duration::from_nanos(u64::from(record.ts_frac) * scale);
        frames.take(link, &record.data, Packet { number, time, ..Packet::default() }, &[]);
    }
    Ok(())
}

pub fn read_pcapng(input: impl Read, frames: &mut Frames) -> Result<(), String> {
    let mut reader = PcapNgReader::new(input).map_err(|error| unreadable(&error, 0))?;
    let mut number = 0;
    let mut interfaces = Vec::new();
    while let Some(block) = reader.next_block() {
        let (interface, ticks, data) = match block.map_err(|error| unreadable(&error, number))? {
            Block::EnhancedPacket(packet) => {
                if let Some(comment) = comment_of(&packet.options) {
                    frames.pass_on(Found::Comment(number + 1, comment));
                }
                (packet.interface_id as usize, packet.timestamp.as_nanos(), packet.data)
            }
            Block::SimplePacket(packet) => (0, 0, packet.data),
            Block::InterfaceDescription(description) => {
                let link = Link::of(description.linktype);
                if let Err(problem) = &link {
                    frames.pass_on(Found::Gap(format!("interface {} is left out: its {problem}", interfaces.len())));
                }
                interfaces.push(Interface::new(&description, link.ok()));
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
        let Some(link) = interface.link else { continue };
        let time = Duration::from_nanos((ticks * 1_000_000_000 / interface.ticks_per_second) as u64);
        frames.take(link, &data, Packet { number, time, ..Packet::default() }, &[]);
    }
    Ok(())
}

fn comment_of<'a>(options: &'a [EnhancedPacketOption]) -> Option<&'a str> {
    options.iter().find_map(|option| match option {
        EnhancedPacketOption::Comment(text) => Some(text.as_ref()),
        _ => None,
    })
}

struct Interface {
    /// `None` if it cannot be read.
    link: Option<Link>,
    ticks_per_second: u128,
}

impl Interface {
    fn new(description: &InterfaceDescriptionBlock, link: Option<Link>) -> Interface {
        let resolution = description.options.iter().find_map(|option| match option {
            InterfaceDescriptionOption::IfTsResol(power) => Some(u32::from(*power)),
            _ => None,
        });
        // The top bit makes it a power of 2 rather than of 10.
        let power = resolution.unwrap_or(6);
        let ticks_per_second = if power < 0x80 { 10u128.saturating_pow(power) } else { 1 << (power - 0x80) };
        Interface { link, ticks_per_second }
    }
}

fn unreadable(error: &PcapError, packets: u64) -> String {
    let place = if packets == 0 { "before its first packet".into() } else { format!("after packet {packets}") };
    match error {
        PcapError::IoError(error) if error.kind() != ErrorKind::UnexpectedEof => {
            format!("reading failed {place}: {error}")
        }
        PcapError::IoError(_) | PcapError::IncompleteBuffer => format!("the capture is cut short {place}"),
        PcapError::Utf8Error(_) | PcapError::FromUtf8Error(_) => {
            format!("the capture is damaged {place}: a name or a comment is not UTF-8")
        }
        PcapError::InvalidField(_) | PcapError::InvalidInterfaceId(_) => {
            format!("the capture is damaged {place}: a header has an impossible length or value")
        }
    }
}

//! Traced exchanges as pcapng. Each packet is a bare message, marked for Wireshark's Diameter dissector.

use std::time::SystemTime;

use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::{PcapNgBlock, PcapNgWriter};

use crate::relay::Exchange;
use crate::wire::Header;

/// The tags of an exported PDU: the dissector's name (tag 12, 8 bytes), then the end of the tags.
const EXPORTED_AS_DIAMETER: &[u8] = b"\x00\x0c\x00\x08diameter\0\0\0\0";
const NANOSECONDS: u8 = 9;

/// A writer that has written the section header and our one interface.
fn writer() -> Option<PcapNgWriter<Vec<u8>>> {
    let options = vec![InterfaceDescriptionOption::IfTsResol(NANOSECONDS)];
    let interface = InterfaceDescriptionBlock { linktype: DataLink::WIRESHARK_UPPER_PDU, snaplen: 0, options };
    let mut writer = PcapNgWriter::new(Vec::new()).ok()?;
    writer.write_block(&interface.into_block()).ok()?;
    Some(writer)
}

pub fn start() -> Vec<u8> {
    writer().map(PcapNgWriter::into_inner).unwrap_or_default()
}

/// Each packet's comment names the peers. `dropped` is how many exchanges were left out before this one.
pub fn packets(exchange: &Exchange, at: SystemTime, dropped: u64) -> Vec<u8> {
    let Some(mut writer) = writer() else { return Vec::new() };
    writer.get_mut().clear();
    let comment = comment(exchange, dropped);
    let ended = at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let began = ended.saturating_sub(exchange.elapsed);
    for (message, timestamp) in [(Some(&exchange.request), began), (exchange.answer.as_ref(), ended)] {
        let Some(message) = message else { continue };
        let length = Header::read(message).map_or(0, |header| header.length).max(message.len() as u32);
        let packet = EnhancedPacketBlock {
            interface_id: 0,
            timestamp,
            original_len: EXPORTED_AS_DIAMETER.len() as u32 + length,
            data: [EXPORTED_AS_DIAMETER, message].concat().into(),
            options: vec![EnhancedPacketOption::Comment(comment.as_str().into())],
        };
        let _ = writer.write_block(&packet.into_block());
    }
    writer.into_inner()
}

fn comment(exchange: &Exchange, dropped: u64) -> String {
    let server = exchange.server.as_ref().map_or("not sent on", |server| server.as_str());
    let mut comment = format!("{} -> {server}", exchange.client);
    if let Some(note) = exchange.note {
        comment += &format!(": {note}");
    }
    if let Some(check) = &exchange.check {
        comment += &format!(" (check {})", check.escape_debug());
    }
    if exchange.is_retried {
        comment += " (retried)";
    }
    if dropped > 0 {
        comment += &format!(" ({dropped} exchanges dropped before)");
    }
    comment
}

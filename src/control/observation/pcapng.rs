//! Messages as pcapng. Each packet is a bare message, marked for Wireshark's Diameter dissector.

use std::time::SystemTime;

use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::{PcapNgBlock, PcapNgWriter};

use crate::wire::Header;

/// The tags of an exported PDU: the dissector's name (tag 12, 8 bytes), then the end of the tags.
const EXPORTED_AS_DIAMETER: &[u8] = b"\x00\x0c\x00\x08diameter\0\0\0\0";
/// Ends the comment of a request that has lost AVPs, or whose identities are concealed.
pub const SHORTENED: &str = " (messages shortened)";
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

/// Nothing for an empty message. The comment starts with the peers' names, as `CLIENT -> SERVER`.
pub fn packet(message: &[u8], at: SystemTime, comment: &str) -> Vec<u8> {
    let Some(mut writer) = writer().filter(|_| !message.is_empty()) else { return Vec::new() };
    writer.get_mut().clear();
    let length = Header::read(message).map_or(0, |header| header.length).max(message.len() as u32);
    let packet = EnhancedPacketBlock {
        interface_id: 0,
        timestamp: at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
        original_len: EXPORTED_AS_DIAMETER.len() as u32 + length,
        data: [EXPORTED_AS_DIAMETER, message].concat().into(),
        options: vec![EnhancedPacketOption::Comment(comment.into())],
    };
    let _ = writer.write_block(&packet.into_block());
    writer.into_inner()
}

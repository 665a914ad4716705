//! The targets that need no running router.

use std::hint::black_box;

use etherparse::{IpNumber, Ipv4Header, PacketBuilder};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

use super::seeds;
use crate::capture::{self, Found};
use crate::config::escape_variables;
use crate::control::Config;
use crate::dictionary::{Dictionary, tree};
use crate::simulation::messages;
use crate::store::{Identities, Kind};
use crate::wire::{Answer, Avps, Frame, Framer, FramingLost, Malformed, Request, write_answer};

/// The first byte is the size of each read.
pub fn framing(input: &[u8]) {
    let Some((read_size, stream)) = input.split_first() else { return };
    let frames = cut(stream, usize::from(*read_size) + 1);
    assert_eq!(frames, cut(stream, usize::MAX), "the frames depend on how the reads fall");
    for bytes in frames.iter().flatten() {
        let frame = Frame::new(bytes).unwrap();
        let mut request = Request::default();
        let is_sound = Malformed::check_header(frame).is_ok() && Avps::of(bytes).all(|avp| avp.is_ok());
        assert_eq!(Answer::scan(frame).map(|answer| answer.outcome()).is_ok(), is_sound, "the two walks disagree");
        let Err(fault) = request.scan(frame) else {
            let identities = Identities::of(&request);
            black_box((identities.subject(Kind::Gx), identities.former_keys()));
            black_box(request.visited_plmn());
            continue;
        };
        let own = messages::origin(seeds::NODE);
        let mut out = Vec::new();
        fault.write_failed_avp(&mut write_answer(&mut out, frame, &own, fault.result_code(), ""));
        assert_eq!(Answer::scan(Frame::new(&out).unwrap()).unwrap().result_code, Some(fault.result_code()));
    }
}

fn cut(stream: &[u8], read_size: usize) -> Vec<Result<Vec<u8>, FramingLost>> {
    let mut framer = Framer::default();
    let mut frames = Vec::new();
    for mut read in stream.chunks(read_size) {
        while let Some(frame) = framer.next(&mut read, 1500).transpose() {
            frames.push(frame.map(|frame| frame.bytes().to_vec()));
            if frame.is_err() {
                return frames;
            }
        }
    }
    frames
}

pub fn streams() -> Vec<Vec<u8>> {
    seeds::requests("mme.example.net").chunks(2).map(|pair| [vec![30], pair.concat()].concat()).collect()
}

/// What is valid must print as a document that is valid too, and prints the same.
pub fn configuration(input: &[u8]) {
    let print = |config: Config| escape_variables(&serde_json::to_string(&config.document).unwrap());
    match Config::parse(input).map(print) {
        Ok(printed) => assert_eq!(Config::parse(&printed).map(print).map_err(|error| error.to_string()), Ok(printed)),
        Err(error) => assert!(!error.to_string().is_empty(), "it is refused without a cause"),
    }
}

pub fn documents() -> Vec<Vec<u8>> {
    let examples = [
        include_str!("../../../config/core-dra.json"),
        include_str!("../../../config/dcr.yaml"),
        include_str!("../../../config/discovery.yaml"),
        include_str!("../../../config/overload.yaml"),
        include_str!("../../../config/sctp.yaml"),
        include_str!("../../../config/pair/dra1.yaml"),
    ];
    let printed = examples.map(|example| serde_json::to_vec(&Config::parse(example).unwrap().document).unwrap());
    let fuzzed = [None, Some(serde_json::Value::Null)].map(|hide| seeds::document(hide).to_string().into_bytes());
    examples.map(Vec::from).into_iter().chain(printed).chain(fuzzed).collect()
}

/// A sound message must come back from its JSON as one that has the same JSON.
pub fn decode(input: &[u8]) {
    let dictionary = Dictionary::built_in();
    let show = |bytes: &[u8]| {
        let json = dictionary.to_json(bytes);
        assert!(!tree(&json).to_string().contains(['\x1b', '\r']), "a control character reaches the terminal");
        if json.get("error").is_none() {
            assert_eq!(dictionary.to_json(&dictionary.to_bytes(&json).unwrap()), json);
        }
    };
    let _ = capture::read(input, |found| match found {
        Found::Message(bytes, _) => show(bytes),
        Found::Json(text) => {
            if let Ok(json) = serde_json::from_str(text)
                && let Ok(bytes) = dictionary.to_bytes(&json)
            {
                show(&bytes);
            }
        }
        Found::Gap(_) | Found::Comment(..) => {}
    });
}

pub fn captures() -> Vec<Vec<u8>> {
    let forms = |message: Vec<u8>| {
        let mut tcp = Vec::new();
        let mut sctp = Vec::new();
        let ip = || PacketBuilder::ethernet2([1; 6], [2; 6]).ipv4([127, 0, 0, 1], [127, 0, 0, 2], 9);
        ip().tcp(3868, 3868, 1, 9).write(&mut tcp, &message).unwrap();
        // The common header, and that of one whole DATA chunk (RFC 9260 §3).
        let heads = [0x0f1c_0f1c, 1, 0, 0x0003_0010 + message.len() as u32, 1, 0, 46].map(u32::to_be_bytes);
        ip().write(&mut sctp, IpNumber::SCTP, &[heads.as_flattened(), &message].concat()).unwrap();
        let rows = tcp.chunks(16).enumerate().map(|(row, bytes)| {
            format!("{:04x}   {}\n", row * 16, Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).join(" "))
        });
        let dump: String = rows.collect();
        let with_tabs = format!("1 0.0 TCP\n\nFrame (9 bytes):\n{dump}Reassembled TCP (9 bytes):\n{dump}");
        let texts = [hex::encode(&message), dump, with_tabs, Dictionary::built_in().to_json(&message).to_string()];
        let mirrored = pcap(&in_fragments_of_erspan(&in_vxlan(&tcp)));
        [pcap(&[tcp]), mirrored, pcapng(&sctp), message].into_iter().chain(texts.map(String::into_bytes))
    };
    seeds::requests("mme.example.net").into_iter().flat_map(forms).collect()
}

fn in_vxlan(frame: &[u8]) -> Vec<u8> {
    let mut outer = Vec::new();
    let udp = PacketBuilder::ethernet2([1; 6], [2; 6]).ipv6([1; 16], [2; 16], 9).udp(1, 4789);
    udp.write(&mut outer, &[&[8, 0, 0, 0, 0, 0, 1, 0], frame].concat()).unwrap();
    outer
}

fn in_fragments_of_erspan(frame: &[u8]) -> Vec<Vec<u8>> {
    const FRAGMENT_BYTES: usize = 256;
    let gre = [&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0, 1, 0, 0, 0, 0], frame].concat();
    let fragment = |(index, data): (usize, &[u8])| {
        let mut header = Ipv4Header::new(data.len() as u16, 9, IpNumber::GRE, [1; 4], [2; 4]).unwrap();
        header.fragment_offset = ((index * FRAGMENT_BYTES / 8) as u16).try_into().unwrap();
        header.more_fragments = (index + 1) * FRAGMENT_BYTES < gre.len();
        [&[2; 12][..], &[8, 0], &header.to_bytes(), data].concat()
    };
    gre.chunks(FRAGMENT_BYTES).enumerate().map(fragment).collect()
}

fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = PcapWriter::with_header(Vec::new(), PcapHeader::default()).unwrap();
    for packet in packets {
        file.write_packet(&PcapPacket::new(Default::default(), packet.len() as u32, packet)).unwrap();
    }
    file.into_writer()
}

fn pcapng(packet: &[u8]) -> Vec<u8> {
    let mut file = PcapNgWriter::new(Vec::new()).unwrap();
    file.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0)).unwrap();
    let block = EnhancedPacketBlock {
        interface_id: 0,
        timestamp: Default::default(),
        original_len: packet.len() as u32,
        data: packet.into(),
        options: Vec::new(),
    };
    file.write_pcapng_block(block).unwrap();
    file.into_inner()
}

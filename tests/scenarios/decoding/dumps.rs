//! `decode` on what `tshark -x` prints.

use super::{dump, each_byte};
use crate::frames::*;
use crate::*;

fn rows(bytes: &[u8]) -> String {
    dump(bytes, |at, row, text| format!("{at:04x}  {:47}   {text}", each_byte(row, |byte| format!("{byte:02x}"), " ")))
}

/// The lines of bits begin as a dump's rows do.
const DISSECTION: &str = "    1   0.000000    192.0.2.1 → 192.0.2.2    DIAMETER 326 cmd=3GPP-Authentication-Information
Frame 1: 326 bytes on wire (2608 bits), 326 bytes captured (2608 bits)
Internet Protocol Version 4, Src: 192.0.2.1, Dst: 192.0.2.2
    0100 .... = Version: 4
        0000 00.. = Differentiated Services Codepoint: Default (0)
    0000 0000 0000 0000 0001 .... .... .... = MPLS Label: 1
    AVP: Session-Id(263) l=57 f=-M- val=\"x\"

";

#[test]
fn frames_of_each_link_type_are_read_with_or_without_text_between_them() {
    let arp = ethernet_with(&[8, 6], &[[0, 1, 8, 0, 6, 4, 0, 1].as_slice(), &[9; 20]].concat());
    let mut captures = Vec::from_iter(LINKS.map(|(_, wrap)| mixed_traffic(wrap)));
    captures[0].0.insert(1, arp);
    let traced = vec![air(0), air(30)];
    captures.push((traced.iter().map(|message| exported(message)).collect(), traced));
    for (frames, messages) in captures {
        for between in ["", DISSECTION] {
            let text: String = frames.iter().map(|frame| format!("{between}{}\n", rows(frame))).collect();
            assert_eq!(run_tool("decode --hex", &text), (0, hex_lines(&messages), "".into()), "{text}");
        }
    }
}

#[test]
fn a_reassembled_tab_stands_in_for_hidden_frames_and_adds_no_copy() {
    let messages = [air(600), air(0), air(600), air(600)];
    let mut flow = Flow::to_port(V4, 3868);
    let segments = flow.segments(&messages[..2].concat(), 600);
    let whole = flow.segment(&messages[2]);
    let groups = [
        (segments, "TCP", &messages[0][..]),
        (fragments(&whole, 1, 400), "IPv4", &whole[20..]),
        (flow.chunks(46, &messages[3], 400), "SCTP Message", &messages[3]),
    ];
    for is_filtered in [false, true] {
        let mut text = String::new();
        for (packets, protocol, reassembled) in &groups {
            let (last, earlier) = packets.split_last().unwrap();
            if !is_filtered {
                text.extend(earlier.iter().map(|packet| rows(&ethernet(packet)) + "\n"));
            }
            text += &format!("Frame ({} bytes):\n{}", last.len() + 14, rows(&ethernet(last)));
            text += &format!("Reassembled {protocol} ({} bytes):\n{}", reassembled.len(), rows(reassembled));
            text += &format!("Unaligned OCTET STRING (1 byte):\n{}\n", rows(&[1]));
        }
        assert_eq!(run_tool("decode --hex", &text), (0, hex_lines(&messages), "".into()), "{text}");
    }
}

#[test]
fn a_decrypted_tab_and_a_tab_by_itself_are_read() {
    let message = air(0);
    let tab = |title: &str| format!("{title} ({} bytes):\n{}", message.len(), rows(&message));
    let record = ethernet(&Flow::to_port(V4, 5868).segment(&[23, 3, 3, 0, 1, 0]));
    for text in [tab("Reassembled TCP"), format!("Frame (60 bytes):\n{}{}", rows(&record), tab("Decrypted TLS"))] {
        assert_eq!(run_tool("decode --hex", &text), (0, hex_lines([&message]), "".into()), "{text}");
    }
}

#[test]
fn bytes_among_text_are_never_dropped_in_silence() {
    let message = air(0);
    let whole = rows(&message);
    let third_row = whole.lines().nth(2).unwrap();
    for (text, why) in [
        (DISSECTION.to_string(), "give tshark -x"),
        (
            DISSECTION.to_string() + &whole.replace(third_row, ""),
            "goes on at offset 0030, but the bytes before end at 0020",
        ),
        (whole.replace(third_row, "*"), "line 3: the dump leaves out rows that repeat"),
        (format!("{DISSECTION}{whole}{}", hex::encode(&message)), "plain hex cannot be mixed"),
    ] {
        let (code, _, told) = run_tool("decode", text);
        assert!(code == 2 && told.contains(why), "{why}: {told}");
    }
}

#[test]
fn frames_that_a_filter_has_picked_keep_their_order() {
    let messages = [air(0), air(0), air(0), air(0)];
    let mut flows = [Flow::to_port(V4, 3868), Flow::to_port(V4, 3869)];
    let mut text = String::new();
    for (message, flow) in messages.iter().zip([0, 0, 1, 0]) {
        text += &rows(&ethernet(&flows[flow].segment(message)));
        let _hidden = flows[flow].segment(&air(0));
    }
    let (code, decoded, told) = run_tool("decode --hex", text);
    assert_eq!((code, decoded), (0, hex_lines(&messages)));
    assert!(told.contains("bytes are missing before packet 2"), "{told}");
}

#[test]
fn colours_and_rows_in_the_form_of_tcpdump_are_read() {
    let message = air(0);
    let packet = Flow::to_port(V4, 3868).segment(&message);
    let coloured: String = rows(&packet).lines().map(|row| format!("\x1b[01;32m{row}\x1b[0m\x1b[K\n")).collect();
    let in_words = dump(&packet, |at, row, text| {
        format!("\t0x{at:04x}:  {:39}  {text}", Vec::from_iter(row.chunks(2).map(hex::encode)).join(" "))
    });
    for text in [coloured, format!("09:00:00.000000 IP 192.0.2.1.40000 > 192.0.2.2.3868: Flags [P.]\n{in_words}")] {
        assert_eq!(run_tool("decode --hex", &text), (0, hex_lines([&message]), "".into()), "{text}");
    }
}

//! `decode` tells other protocols from Diameter, and malformed Diameter from other protocols.

use crate::frames::*;
use crate::*;

fn decode(packets: &[Vec<u8>]) -> (i32, String, String) {
    run_tool("decode --hex", capture_of(packets))
}

/// Replies whose packets each begin with a length of three bytes, low byte first, and so often with a 1.
fn mysql() -> Vec<u8> {
    let mut stream = Vec::new();
    for columns in 1..40 {
        let column =
            [b"\x03def\x02db\x01t\x01t\x02id\x02id\x0c\x3f\0\x0b\0\0\0\x03\x03\x42\0\0\0", &[0; 4][..columns % 5]]
                .concat();
        let binary_row = [0, 0, 1, 0, 0, 64, 0, 0, 1, 44, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 12];
        let packets: [&[u8]; 5] = [&[columns as u8], &column, &binary_row, &[7; 256], b"\xfe\0\0\x02\0"];
        for (packet, sequence) in packets.into_iter().zip(1..) {
            stream.extend(&(packet.len() as u32).to_le_bytes()[..3]);
            stream.push(sequence);
            stream.extend(packet);
        }
    }
    stream
}

/// By chance, these bytes of a shared library are a header and an AVP that fits it.
const UNWIND_TABLE: &str = "01000028f0ffff5b00000000410e10830202550e08000000000000140000007c01000068f0ffff8100";

fn over_tcp() -> Vec<(&'static str, Vec<u8>)> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut random = |bytes: usize| Vec::from_iter((0..bytes).map(|_| rng.u8(..)));
    let postgres_row = |id: u32| {
        [&b"D\0\0\0\x1a\0\x02\0\0\0\x04"[..], &id.to_be_bytes(), &[0, 0, 0, 8], &u64::from(id).to_be_bytes()].concat()
    };
    let http2_frames = b"\0\0\x04\x08\0\0\0\0\x01\0\0\x40\0\0\x01\x04\x01\x04\0\0\0\x01";
    let small_numbers =
        random(60_000).iter().map(|byte| [0, 0, 0, 0, 0, 1, 1, 4, 32, 64][usize::from(*byte) % 10]).collect();
    vec![
        ("MySQL", mysql()),
        ("HTTP", [&b"HTTP/1.1 200 OK\r\nContent-Length: 3000\r\n\r\n"[..], &random(3000)].concat()),
        (
            "HTTP/2",
            [&b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..], &[&http2_frames[..], &random(260)].concat().repeat(20)].concat(),
        ),
        ("TLS", [&[22, 3, 1, 2, 0, 1, 0, 1, 252, 3, 3][..], &random(506), &[23, 3, 3, 16, 0], &random(4096)].concat()),
        ("SSH", [&b"SSH-2.0-Test\r\n\0\0\x01\x0c\x0a\x14"[..], &random(4000)].concat()),
        ("PostgreSQL", (250..600).flat_map(postgres_row).collect()),
        ("Redis", b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$8\r\n\x01\0\0\x18\0\0\x01\x01\r\n".repeat(50)),
        ("random bytes", random(200_000)),
        ("a program's tables", [b"\x7fELF".to_vec(), hex::decode(UNWIND_TABLE).unwrap().repeat(3)].concat()),
        ("small numbers", small_numbers),
    ]
}

#[test]
fn other_protocols_are_passed_over_from_their_start_and_midway() {
    let message = air(0);
    for (name, stream) in over_tcp() {
        let mut packets = vec![Flow::to_port(V6, 3868).segment(&message)];
        for (port, joined_at) in (3000..).zip([0, 1, 5, 9, 100]) {
            let mut flow = Flow::to_port(V4, port);
            if joined_at == 0 {
                packets.push(flow.syn());
            }
            packets.extend(flow.segments(&stream[joined_at..], 1400 - joined_at * 13));
        }
        assert_eq!(decode(&packets), (0, hex_lines([&message]), "".into()), "{name}");
    }
}

#[test]
fn the_port_of_diameter_does_not_make_another_protocol_diameter() {
    for (name, stream) in over_tcp().into_iter().filter(|(name, _)| *name != "small numbers") {
        let mut flow = Flow::to_port(V4, 3868);
        let packets = [vec![flow.syn()], flow.segments(&stream, 1400)].concat();
        assert_eq!(
            decode(&packets),
            (2, "".into(), "ringroad: standard input holds no Diameter message\n".into()),
            "{name}"
        );
    }
}

#[test]
fn signalling_over_sctp_and_udp_is_passed_over() {
    let message = air(0);
    let m3ua = |class: u8, kind: u8| {
        [&[1, 0, class, kind, 0, 0, 1, 16, 0, 6, 0, 8, 0, 0, 0, 1, 2, 16, 1, 0][..], &[0; 252]].concat()
    };
    let s1ap = b"\x00\x11\x00\x1f\x00\x00\x03\x00\x3b\x00\x08\x00\x00\xf1\x10\x00\x00\x01\x90\x00\x40\x00\x07\0\0\0\x40\0\xf1\x10";
    let mut packets = vec![Flow::to_port(V6, 3868).chunk(0, &message)];
    for ppid in [0, 3] {
        let mut flow = Flow::to_port(V4, 2905 + ppid as u16);
        packets.extend([(1, 1), (3, 4), (4, 4)].map(|(class, kind)| flow.chunk(ppid, &m3ua(class, kind))));
        packets.push(flow.chunks(ppid, &m3ua(1, 1), 100).remove(0));
    }
    packets.push(Flow::to_port(V4, 36412).chunk(18, s1ap));
    let users_packet = Flow::to_port(V4, 3306).segment(&mysql()[..1400]);
    let gtp_u = udp(V4, 2152, &[&[0x30, 0xff, 5, 160, 0, 0, 0, 1], &users_packet]);
    packets.push(fragment(&gtp_u, 1, 0, 800));
    packets.extend([gtp_u, udp(V4, 2123, &[&[0x40, 1, 0, 9, 0, 0, 1, 0, 3, 0, 1, 0, 1]])]);
    assert_eq!(decode(&packets), (0, hex_lines([&message]), "".into()));
}

#[test]
fn a_stream_that_is_joined_midway_gives_its_next_messages() {
    let messages = [air(40), air(0), air(0)];
    let stream = messages.concat();
    for is_on_own_port in [true, false] {
        let mut packets = Vec::new();
        for joined_at in 1..messages[0].len() {
            let flow = Flow::to_port(V4, if is_on_own_port { 3868 } else { 5000 });
            packets.extend(flow.with_source_port(joined_at as u16).segments(&stream[joined_at..], 150));
        }
        let expected = hex_lines(&messages[1..]).repeat(messages[0].len() - 1);
        assert_eq!(decode(&packets), (0, expected, "".into()));
    }
}

fn malformed() -> Vec<(&'static str, Vec<u8>)> {
    let changed = |change: fn(&mut Vec<u8>)| {
        let mut message = air(0);
        change(&mut message);
        message
    };
    vec![
        ("a first AVP that is too long", changed(|message| message[25] = 0xff)),
        ("a first AVP that is too short", changed(|message| message[27] = 3)),
        ("a last AVP that is too long", changed(|message| *message.last_mut().unwrap() = 99)),
        ("version 2", changed(|message| message[0] = 2)),
        ("a length below a header's", changed(|message| message[1..4].copy_from_slice(&[0, 0, 8]))),
        ("a length that is no multiple of 4", changed(|message| message[3] += 1)),
        ("a length that takes in the next", changed(|message| message[2] += 1)),
        ("a length beyond the capture", changed(|message| message[1] = 9)),
        ("no AVPs but noise", changed(|message| message[20..].fill(0xee))),
    ]
}

#[test]
fn a_malformed_message_is_reported_wherever_it_is_in_its_stream() {
    for (name, bad) in malformed() {
        let good = [air(0), air(0)];
        let mut packets = Vec::new();
        let mut expected = Vec::new();
        for (hosts, port, has_syn) in [(V4, 3868, true), (V6, 3868, false), (V4, 5000, true), (V6, 5000, false)] {
            let mut client = Flow::to_port(hosts, port);
            let mut other = Flow::to_port(hosts.reversed(), port);
            for (flow, order) in [(&mut client, [&bad, &good[0], &good[1]]), (&mut other, [&good[0], &bad, &good[1]])] {
                if has_syn {
                    packets.push(flow.syn());
                }
                packets.extend(order.map(|message| flow.segment(message)));
                expected.extend(order.map(hex::encode));
            }
        }
        let (code, decoded, told) = decode(&packets);
        let mut decoded = Vec::from_iter(decoded.lines());
        decoded.sort();
        expected.sort();
        assert_eq!((code, told.as_str()), (1, "ringroad: 8 of 24 messages are malformed\n"), "{name}");
        assert_eq!(decoded, expected, "{name}");
    }
}

#[test]
fn a_malformed_message_is_reported_when_it_is_the_only_one() {
    for (name, bad) in malformed().into_iter().take(6) {
        let packets = [Flow::to_port(V4, 5000).segment(&bad), Flow::to_port(V4, 5000).chunk(0, &bad)];
        let (code, _, told) = decode(&packets);
        assert_eq!((code, told.as_str()), (1, "ringroad: 2 of 2 messages are malformed\n"), "{name}");
    }
}

#[test]
fn a_proxy_header_before_and_tls_after_a_cer_are_not_malformed() {
    let cer = Message::cer(MME, &[S6A]).encode();
    let (_, tls) = over_tcp().remove(3);
    for port in [3868, 5000] {
        let mut flow = Flow::to_port(V4, port);
        let proxied = [&b"PROXY TCP4 192.0.2.9 192.0.2.2 40000 3868\r\n"[..], &cer].concat();
        let packets = [vec![flow.syn(), flow.segment(&proxied)], flow.segments(&tls, 1400)].concat();
        let (code, decoded, told) = decode(&packets);
        assert_eq!((code, decoded), (0, hex_lines([&cer])));
        assert!(port != 3868 || told.contains("from packet 3 on, a connection is encrypted by TLS"), "{told}");
    }
}

//! `decode` on tunnels and IP fragments.

use crate::frames::*;
use crate::*;

fn decode(packets: &[Vec<u8>]) -> (i32, String, String) {
    run_tool("decode --hex", capture_of(packets))
}

fn twice(packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
    packets.iter().flat_map(|packet| [packet.clone(), packet.clone()]).collect()
}

#[test]
fn each_tunnel_is_opened_and_a_packet_that_comes_twice_counts_once() {
    let own_port: Wrapping = |ip| ethernet(&udp(V4, 250, &[&[8, 0, 0, 0, 0, 0, 1, 0], &ethernet(ip)]));
    for (name, wrap) in WRAPPINGS.into_iter().chain([("VXLAN on any port", own_port)]) {
        let (frames, messages) = mixed_traffic(wrap);
        let decoded = run_tool("decode --hex", pcap(ETHERNET_LINK, &twice(&frames)));
        assert_eq!(decoded, (0, hex_lines(&messages), "".into()), "{name}");
    }
}

#[test]
fn eight_tunnels_are_opened_and_a_ninth_is_told_of() {
    let message = air(0);
    let mut packet = Flow::to_port(V4, 3868).segment(&message);
    for _ in 0..4 {
        packet = vxlan(1, &ip_in_ip(&packet));
    }
    assert_eq!(decode(&[packet.clone()]), (0, hex_lines([&message]), "".into()));
    let (code, _, told) = decode(&[ip_in_ip(&packet)]);
    assert!(code == 2 && told.contains("packet 1 has more than 8 tunnels"), "{told}");
}

#[test]
fn networks_with_the_same_addresses_are_kept_apart_but_copies_across_them_count_once() {
    for (wrap, name) in [(vxlan as fn(u8, &[u8]) -> Vec<u8>, "VXLAN"), (erspan_2, "ERSPAN")] {
        let messages = [air(600), air(600)];
        let packets_of = |message: &[u8]| {
            let segments = Flow::to_port(V4, 3868).segments(message, 500);
            let chunk = Flow::to_port(V4, 3868).chunk(46, message);
            [segments, fragments(&chunk, 1, 400)].concat()
        };
        let mut packets = Vec::new();
        for (first, second) in packets_of(&messages[0]).iter().zip(&packets_of(&messages[1])) {
            packets.extend([wrap(1, first), wrap(2, second), wrap(3, first)]);
        }
        assert_eq!(decode(&packets), (0, hex_lines(&messages).repeat(2), "".into()), "{name}");
        let json = run_tool("decode --json", capture_of(&packets)).1;
        let second: Value = serde_json::from_str(json.lines().nth(1).unwrap()).unwrap();
        assert_eq!(second["packet"]["tunnel"], format!("{name} 2"));
        assert_eq!(second["packet"]["from"], "192.0.2.1:40000");
    }
}

#[test]
fn fragments_inside_fragments_come_together_in_any_order_and_overlapping() {
    for seed in 0..12 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let message = air(3000);
        let mut flow = Flow::to_port([V4, V6][seed as usize % 2], 3868);
        let whole = if seed % 4 < 2 { flow.segment(&message) } else { flow.chunk(46, &message) };
        let inner = [fragments(&whole, 7, 8 * rng.usize(20..200)), fragments(&whole, 7, 1000)].concat();
        let mut packets = Vec::new();
        for (id, fragment) in (0..).zip(&inner) {
            packets.extend(twice(&fragments(&vxlan(9, fragment), id, 8 * rng.usize(1..100))));
        }
        rng.shuffle(&mut packets);
        assert_eq!(decode(&packets), (0, hex_lines([&message]), "".into()), "seed {seed}");
    }
}

#[test]
fn an_identification_may_be_used_again_and_options_may_follow_a_fragment_header() {
    let messages = [air(500), air(500)];
    let mut flow = Flow::to_port(V6, 3868);
    let mut packets = Vec::new();
    for message in &messages {
        let options = [TCP, 0, 1, 4, 0, 0, 0, 0];
        let whole = V6.packet(60, &[&options, &flow.segment(message)[40..]].concat());
        packets.extend(twice(&fragments(&whole, 1, 400)));
    }
    assert_eq!(decode(&packets), (0, hex_lines(&messages), "".into()));
}

#[test]
fn what_stays_incomplete_is_named_and_what_follows_is_decoded() {
    let messages = [air(0), air(2000), air(0)];
    let expected = hex_lines([&messages[0], &messages[2]]);
    for is_sctp in [false, true] {
        let mut flow = Flow::to_port(V4, 5000);
        let [first, long, last] =
            messages.each_ref().map(|message| if is_sctp { flow.chunk(46, message) } else { flow.segment(message) });
        let parts = fragments(&long, 1, 1000);
        let mut other_bytes = fragment(&long, 1, 800, 800);
        other_bytes[30] ^= 1;
        let cut = |packet: &[u8]| packet[..200].to_vec();
        for (middle, word) in [
            (
                vec![parts[0].clone(), parts[2].clone()],
                "192.0.2.2 with a fragment in packet 2 is incomplete: fragments are missing",
            ),
            (vec![parts[0].clone(), cut(&parts[1]), parts[2].clone()], "a fragment was cut short"),
            (vec![parts[0].clone(), other_bytes, parts[2].clone()], "packet 3 overlaps it with other bytes"),
            (vec![cut(&long), cut(&long)], "packet 2 was cut short"),
        ] {
            let packets = [vec![first.clone()], middle, vec![last.clone()]].concat();
            let mirrored = Vec::from_iter(packets.iter().map(|packet| erspan_2(1, packet)));
            let (code, decoded, told) = decode(&mirrored);
            assert!(code == 0 && decoded == expected && told.contains(word), "{word}: {code} {told}");
        }
        let repaired = [first, cut(&long), long, last];
        assert_eq!(decode(&repaired), (0, hex_lines(&messages), "".into()));
    }
}

#[test]
fn a_flood_of_lone_fragments_is_given_up_and_mostly_counted() {
    let message = air(2000);
    let whole = Flow::to_port(V4, 3868).segment(&message);
    let mut packets = Vec::from_iter((1..=17_000).map(|id| fragment(&whole, id, 8, 8)));
    packets.extend(fragments(&whole, 0, 1000));
    let (code, decoded, told) = decode(&packets);
    assert_eq!((code, decoded, told.lines().count()), (0, hex_lines([&message]), 101));
    assert!(told.contains("too many other fragments") && told.ends_with("has 16900 more gaps\n"), "{told}");
}

#[test]
fn a_damaged_capture_gives_what_it_has_and_says_so_plainly() {
    let message = air(0);
    let mut flow = Flow::to_port(V4, 3868);
    let file = capture_of(&[flow.segment(&message), flow.segment(&message)]);
    let cut = run_tool("decode --hex", &file[..file.len() - 9]);
    assert_eq!(
        cut,
        (2, hex_lines([&message]), "ringroad: standard input: the capture is cut short after packet 1\n".into())
    );
    let bad_pcapng = [0x0a0d_0d0a, 29, 0x1a2b_3c4d, 0, 0, 0, 0, 0, 0].map(u32::to_be_bytes).concat();
    for (input, why) in [(pcap(105, &[]), "its link type 105 is none of Ethernet"), (bad_pcapng, "impossible length")] {
        let (code, _, told) = run_tool("decode", input);
        assert!(code == 2 && told.contains(why), "{told}");
    }
}

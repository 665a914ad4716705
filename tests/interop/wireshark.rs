//! Wireshark's dissector as a judge of what the router sends, and of the captures that `decode` is tested on.

use rustix::process::Signal;

use crate::frames::{self, ETHERNET_LINK, LINKS, WRAPPINGS, hex_lines, mixed_traffic, pcap};
use crate::*;

/// A folder whose `out.pcap` has a packet for each of `pieces`. `options` are text2pcap's.
pub fn capture(pieces: &[impl AsRef<[u8]>], options: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let line = |piece: &[u8]| format!("0000{}\n", piece.iter().map(|byte| format!(" {byte:02x}")).collect::<String>());
    std::fs::write(folder.path().join("in.txt"), pieces.iter().map(|piece| line(piece.as_ref())).collect::<String>())
        .unwrap();
    output_of(Command::new("text2pcap").current_dir(&folder).args(options.split(' ')).args(["in.txt", "out.pcap"]));
    folder
}

/// The frame numbers of the messages that fit a display filter.
pub fn dissect(messages: &[Vec<u8>], filter: &str) -> Vec<usize> {
    let folder = capture(messages, "-T 3868,50000");
    let arguments = ["-r", "out.pcap", "-T", "fields", "-e", "frame.number", "-Y", filter];
    output_of(Command::new("tshark").current_dir(&folder).args(arguments))
        .lines()
        .map(|line| line.parse().unwrap())
        .collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_nothing_malformed_in_any_kind_of_message_we_send() {
    let (port, mme) = (Port::new("hss.example.net"), "mme.example.net");
    let peer = merged(port.peer(), json!({"advertise": ["S6a", "Accounting"], "timers": {"watchdog": "1s"}}));
    let router = Router::start(1, Router::pool_of([peer]));
    let (mut hss, cer) = port.greet();
    hss.send(&cer.answer(&hss.host, 2001).with_all(capabilities(&[S6A])));
    let mut sent = vec![cer.encode()];
    let mut record = |link: &mut Link| Message::decode(sent.push_mut(link.try_read().unwrap()));

    let dwr = record(&mut hss);
    hss.reply(&dwr, 2001);
    let two_ids = group(VENDOR_APPLICATION, &[number(AUTH_APPLICATION_ID, 4), number(ACCT_APPLICATION_ID, 3)]);
    for cer in [Message::cer(DRA, &[]), Message::cer(mme, &[]).with(two_ids)] {
        let mut refused = Link::connect(router.address, mme);
        refused.send(&cer);
        record(&mut refused);
    }
    let mut client = Link::connect(router.address, mme);
    let air = || Message::air(mme);
    for request in [
        Message::cer(mme, &[S6A]).encode(),
        Message::base_request(DWR, mme).encode(),
        air().with(avp(ROUTE_RECORD, DRA)).with(group(PROXY_INFO, &[avp(280, mme), avp(33, "x")])).encode(),
        air().without(ORIGIN_HOST).encode(),
        air().with(avp(SESSION_ID, "twice")).encode(),
        air().encode_with(&[0, 0, 1, 21, 0x40, 0, 0, 7]),
    ] {
        client.write(&request);
        record(&mut client);
    }
    client.send_air();
    let relayed = record(&mut hss);
    hss.reply(&relayed, 2001);
    record(&mut client);
    client.send(&Message::base_request(DPR, mme).with(number(DISCONNECT_CAUSE, 0)));
    record(&mut client);
    router.signal(Signal::TERM);
    while !record(&mut hss).is_request(DPR) {}

    // The last message is broken on purpose, to show that the filter can find one.
    sent.push(air().with(avp(277, [1])).encode());
    assert_eq!(dissect(&sent, "diameter").len(), sent.len());
    assert_eq!(
        dissect(&sent, "_ws.malformed || _ws.expert.group == Malformed || _ws.expert.severity == Error"),
        [sent.len()]
    );
}

/// What tshark prints of a capture.
fn tshark(capture: &[u8], options: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    output_of(Command::new("tshark").arg("-r").arg(file.path()).args(options.split(' ')))
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_same_messages_in_each_tunnel() {
    for (name, wrap) in WRAPPINGS {
        let (frames, _) = mixed_traffic(wrap);
        let capture = pcap(ETHERNET_LINK, &frames);
        let fields = "-T fields -e frame.number -e diameter.hopbyhopid -e diameter.length";
        let theirs =
            tshark(&capture, &format!("-d udp.port==8472,vxlan -d mpls.label==768,pwethcw -Y diameter {fields}"));
        let summary = |line: &str| {
            let message: Value = serde_json::from_str(line).unwrap();
            let id = message["hop_by_hop"].as_u64().unwrap();
            format!("{}\t{id:#010x}\t{}\n", message["packet"]["number"], message["length"])
        };
        let ours: String = run_tool("decode --json", &capture).1.lines().map(summary).collect();
        assert_eq!((ours.lines().count(), ours), (8, theirs), "{name}");
    }
}

#[test]
#[ignore = "needs tshark"]
fn each_form_of_tsharks_dump_gives_the_captures_messages() {
    let check = |capture: &[u8], messages: &[Vec<u8>], options: &str| {
        let decoded = run_tool("decode --hex", tshark(capture, options));
        assert_eq!(decoded, (0, hex_lines(messages), "".into()), "{options}");
    };
    for (link, wrap) in LINKS {
        let (frames, messages) = mixed_traffic(wrap);
        check(&pcap(link, &frames), &messages, "-V -x");
    }
    let (mut frames, mut messages) = mixed_traffic(WRAPPINGS[0].1);
    let long = frames::air(2000);
    let chunks = frames::Flow::to_port(frames::V4, 3869).chunks(46, &long, 900);
    frames.extend(chunks.iter().map(|packet| frames::ethernet(packet)));
    messages.push(long);
    let exported = Vec::from_iter(messages.iter().map(|message| frames::exported(message)));
    for options in ["-x", "-P -x", "-Y diameter -x", "-Y diameter -O diameter --hexdump delimit"] {
        check(&pcap(ETHERNET_LINK, &frames), &messages, options);
    }
    check(&pcap(252, &exported), &messages, "-P -V -x");
}

//! Wireshark's dissector as a judge of what the router sends.

use rustix::process::Signal;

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

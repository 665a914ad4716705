//! Gx and Rx, and the stories that every store must bear out.

use std::ops::Range;

use serde_json::{Value, json};

use super::roaming::*;
use super::*;

pub const PCRFS: [&str; 3] = ["pcrf1.example.net", "pcrf2.example.net", "pcrf3.example.net"];

pub const GY: u32 = 4;
pub const GXX: u32 = 16_777_266;
pub const S9: u32 = 16_777_267;
pub const SD: u32 = 16_777_303;

pub const RAR: u32 = 258;
pub const AAR: u32 = 265;
pub const STR: u32 = 275;

pub fn pcrfs() -> [Server; 3] {
    PCRFS.map(|host| Server::serving(host, &[GX, RX]))
}

pub fn gateway(router: &Router) -> Link {
    Link::open(router.address, "pgw.example.net", &[GX, RX])
}

pub fn binding(bindings: Value) -> Value {
    json!({"routes": [{"pool": "pool", "bind": true}], "bindings": bindings})
}

pub fn policy_request(application: u32, command: u32, session: &str, avps: &[Avp]) -> Message {
    Message { application, command, ..Message::air("pgw.example.net") }
        .without(USER_NAME)
        .set(SESSION_ID, session)
        .with_all(avps.to_vec())
}

/// `kind` is 1 for the first, 2 for an update, 3 for the last.
pub fn ccr(kind: u32, session: &str, avps: &[Avp]) -> Message {
    policy_request(GX, 272, session, avps).with(number(416, kind))
}

pub fn aar(avps: &[Avp]) -> Message {
    policy_request(RX, AAR, &format!("af;{}", fastrand::u64(..)), avps)
}

pub fn imsi(number: u32) -> Avp {
    subscription_id(1, &format!("00101{number:010}"))
}

pub fn msisdn(number: u32) -> Avp {
    subscription_id(0, &format!("1555{number:07}"))
}

pub fn apn(name: &str) -> Avp {
    avp(30, name)
}

/// Only an AF sends it.
pub fn ip_domain(id: &str) -> Avp {
    avp(537, id).of_3gpp()
}

pub fn ipv4(number: u32) -> Avp {
    avp(8, (10 << 24 | number).to_be_bytes())
}

pub fn ipv6(length: u8, address: &str) -> Avp {
    avp(97, [&[0, length], &address.parse::<std::net::Ipv6Addr>().unwrap().octets()[..]].concat())
}

/// Who answered with success, or else the code.
pub fn fate(link: &mut Link, request: &Message) -> String {
    fate_in(&link.ask(request))
}

pub fn fate_in(answer: &Message) -> String {
    match answer.find(RESULT_CODE).map(Avp::number) {
        Some(2001) => answer.text(ORIGIN_HOST),
        code => code.unwrap_or_else(|| answer.find(297).unwrap().member(298).unwrap().number()).to_string(),
    }
}

/// With the identities that Open5GS's and Magma's gateways give.
pub fn initial_request(number: u32) -> Message {
    ccr(1, &number.to_string(), &[imsi(number), msisdn(number), ipv4(number), apn("ims")])
}

/// Returns the fate of each.
pub fn open_sessions(link: &mut Link, numbers: Range<u32>) -> Vec<String> {
    link.ask_all(&Vec::from_iter(numbers.map(initial_request))).iter().map(fate_in).collect()
}

/// The fate of an AAR for the address of each.
pub fn find_sessions(link: &mut Link, numbers: Range<u32>) -> Vec<String> {
    link.ask_all(&Vec::from_iter(numbers.map(|number| aar(&[ipv4(number)])))).iter().map(fate_in).collect()
}

#[track_caller]
pub fn await_store(router: &Router, is_up: bool) {
    eventually("the store's state", || ((router.metric("store_up{}") == 1.0) == is_up).then_some(()));
}

/// `gx` and `rx` reach one store, by other workers or nodes.
pub fn bindings_are_made_found_moved_and_ended(gx: &mut Link, rx: &mut Link, servers: &[Server; 3]) {
    let pcrf = fate(gx, &ccr(1, "a", &[imsi(1), apn("ims"), msisdn(1), ipv4(1), ipv6(56, "2001:db8:0:100::")]));
    let other = fate(gx, &ccr(1, "b", &[imsi(2), ipv4(2), ipv6(64, "2001:db8:0:200::")]));
    assert!(PCRFS.contains(&&*pcrf) && PCRFS.contains(&&*other) && pcrf != other);
    for keys in [
        vec![imsi(1), apn("IMS")],
        vec![imsi(1)],
        vec![msisdn(1)],
        vec![ipv4(1), ip_domain("x")],
        vec![ipv6(128, "2001:db8:0:1ff::7")],
    ] {
        (0..3).for_each(|_| assert_eq!(fate(rx, &aar(&keys)), pcrf, "{keys:?}"));
    }
    assert_eq!([fate(rx, &aar(&[ipv4(2)])), fate(rx, &aar(&[ipv6(128, "2001:db8:0:200::1")]))], [&*other; 2]);
    assert_eq!(
        [fate(rx, &aar(&[ipv4(3)])), fate(rx, &aar(&[ipv6(128, "2001:db8:0:201::1")])), fate(rx, &aar(&[]))],
        ["5065"; 3]
    );

    // An update brings an address, and a second session shares the binding.
    assert_eq!(
        [fate(rx, &ccr(2, "a", &[ipv4(7)])), fate(gx, &ccr(1, "c", &[imsi(1), apn("web"), ipv4(8)]))],
        [&*pcrf; 2]
    );
    let call = aar(&[ipv4(7)]);
    assert_eq!([fate(rx, &call), fate(gx, &ccr(3, "a", &[])), fate(rx, &aar(&[imsi(1)]))], [&*pcrf; 3]);
    assert_eq!([fate(rx, &aar(&[ipv4(7)])), fate(rx, &aar(&[msisdn(1)]))], ["5065"; 2]);

    // The address passes to another subscriber, and does not come back when that one leaves.
    assert_eq!([fate(gx, &ccr(1, "d", &[imsi(2), ipv4(8)])), fate(rx, &aar(&[ipv4(8)]))], [&*other; 2]);
    assert_eq!([fate(gx, &ccr(3, "d", &[])), fate(rx, &aar(&[ipv4(8)]))], [&other, "5065"]);
    assert_eq!(
        [fate(gx, &ccr(3, "c", &[]).with(avp(DESTINATION_HOST, &pcrf))), fate(rx, &aar(&[imsi(1)]))],
        [&pcrf, "5065"]
    );
    assert_eq!([fate(gx, &Message { command: STR, ..call.clone().without(8) }), fate(rx, &call)], [&pcrf, "5065"]);

    // A refusal binds nothing. A busy PCRF is passed over, and the one that answers is bound.
    servers.iter().for_each(|server| server.respond_with(5003));
    assert_eq!(fate(gx, &ccr(1, "e", &[imsi(3), ipv4(9)])), "5003");
    servers.iter().for_each(|server| server.respond_with(if server.host == other { 3004 } else { 2001 }));
    let instead = fate(gx, &ccr(1, "f", &[imsi(2), ipv4(10)]));
    assert_eq!(
        [fate(rx, &aar(&[imsi(3), ipv4(9)])), fate(rx, &aar(&[ipv4(10)])), fate(rx, &ccr(2, "b", &[]))],
        ["5065", &instead, "3004"]
    );
    servers.iter().for_each(|server| server.respond_with(2001));

    let racers = |name: &str| {
        (100..300).flat_map(|n| ccr(1, &format!("{name};{n}"), &[imsi(n), apn("ims")]).encode()).collect::<Vec<_>>()
    };
    assert_eq!(fate(gx, &ccr(1, "out of step", &[imsi(4)])).len(), pcrf.len());
    gx.write(&racers("one"));
    rx.write(&racers("two"));
    let winners = [gx, rx].map(|link| {
        let answers = (100..300).map(|_| link.receive());
        std::collections::BTreeMap::from_iter(
            answers.map(|answer| (answer.text(SESSION_ID)[4..].to_owned(), answer.outcome())),
        )
    });
    assert!(
        winners[0] == winners[1]
            && PCRFS.iter().all(|host| winners[0].values().any(|outcome| *outcome == (2001, host.to_string())))
    );
}

pub fn enforcing(bindings: Value) -> Value {
    let travel = json!([{"between": ["234", "001-01"], "at_least": "0s"}, {"between": ["*", "*"], "at_least": "1h"}]);
    let checks = json!({"registered_mme": 4001, "registered_hss": 4002, "travel": 4003});
    merged(edge(json!({"screening": {"checks": checks, "travel": travel}})), json!({"bindings": bindings}))
}

/// Subscribers register through `first`, and are checked at `second`. Both are `enforcing`, on one store.
pub fn registrations_are_held_against_later_requests(first: &Router, second: &Router) {
    let links = |router: &Router| {
        [HOME.host("hss"), HOME.host("mme"), PARTNER.host("dea"), THIRD.host("dea")].map(|host| router.client(&host))
    };
    let [mut hss, mut mme, mut partner, third] = links(first);
    let (purge, cancel) = (PARTNER.asks(PUR, &HOME), PARTNER.tells(CLR, &HOME, &mme.host));
    assert_eq!([partner.ask(&purge).result(), partner.ask(&cancel).result()], [4001, 4002]);
    pass(&mut partner, &mut hss, &PARTNER.asks(ULR, &HOME), |answer| answer);
    pass(&mut mme, &mut partner, &HOME.asks(ULR, &PARTNER), |answer| answer.set(ORIGIN_HOST, PARTNER.host("HSS")));
    // One that fails changes nothing.
    let rival = || PARTNER.asks(ULR, &HOME).set(ORIGIN_HOST, PARTNER.host("mme2"));
    pass(&mut partner, &mut hss, &rival(), |answer| answer.set(RESULT_CODE, 5012u32.to_be_bytes()));

    let [mut hss, mut mme, mut partner, mut third] =
        if first.address == second.address { [hss, mme, partner, third] } else { links(second) };
    let forged =
        [purge.clone().set(ORIGIN_HOST, PARTNER.host("mme2")), cancel.clone().set(ORIGIN_HOST, PARTNER.host("hss2"))];
    assert_eq!(forged.map(|request| partner.ask(&request).result()), [4001, 4002]);
    assert_eq!([AIR, ULR].map(|command| third.ask(&THIRD.asks(command, &HOME)).result()), [4003; 2]);
    pass(&mut partner, &mut mme, &cancel, |answer| answer);
    for request in [purge, rival(), Message { command: 323, ..rival() }] {
        assert_eq!(pass(&mut partner, &mut hss, &request, |answer| answer).1.result(), 2001);
    }
    // From home, the third's country is no way at all.
    pass(&mut mme, &mut hss, &HOME.asks(ULR, &HOME), |answer| answer);
    assert_eq!(pass(&mut third, &mut hss, &THIRD.asks(ULR, &HOME), |answer| answer).1.result(), 2001);
}

/// The first PCRF never answers, and a gateway tries again before its first request has timed out.
pub fn overlapping_claims_do_not_keep_a_silent_pcrf(workers: usize, bindings: Value) {
    let servers = pcrfs();
    servers[0].respond(|_, _| None);
    // The second request's claim would last for the whole test.
    let patient =
        json!({"match": {"origin_host": "patient.example.net"}, "pool": "pool", "bind": true, "deadline": "10m"});
    let routes = json!([patient, {"pool": "pool", "bind": true, "deadline": "2s"}]);
    let router = Router::before(workers, &servers, json!({"routes": routes, "bindings": bindings}));
    await_store(&router, true);
    let mut gx = Link::open(router.address, "pgw.example.net", &[GX]);
    let first = ccr(1, "a", &[imsi(1)]);
    gx.send(&first);
    gx.send(&ccr(1, "b", &[imsi(1)]).set(ORIGIN_HOST, "patient.example.net"));
    assert_eq!(gx.answer_to(&first).result(), 3002);
    assert_eq!(servers[0].take_requests().len(), 2);
    assert_eq!(fate(&mut gx, &ccr(1, "c", &[imsi(1)])), PCRFS[1]);
}

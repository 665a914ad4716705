//! What every store must bear out of a session's life. Each story takes the number of workers and the key `bindings`.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::policy::*;
use super::*;

pub type Story = fn(usize, Value);

pub const ALL: [Story; 13] = [
    an_address_must_agree_with_the_rest_of_the_request,
    a_host_behind_a_peer_is_reached_through_that_peer,
    a_name_for_the_whole_pool_does_not_undo_the_binding,
    a_request_follows_the_claim_of_its_session,
    every_policy_application_finds_the_subscribers_pcrf,
    a_charging_session_is_bound_by_its_session_id_alone,
    use_in_either_direction_renews_a_record,
    a_record_ends_with_any_termination_and_with_5002,
    a_new_session_ends_the_old_one_on_its_apn,
    only_its_own_kind_and_side_can_end_a_session,
    a_gateways_restart_ends_its_records,
    instances_that_share_a_name_keep_their_records,
    an_operator_deletes_a_binding,
];

const PGW: &str = "pgw.example.net";
const AF: &str = "af.example.net";
const UNBOUND: &str = "5065";

/// Servers that take every application, and a router that binds all of them.
fn stage(workers: usize, bindings: Value) -> (Router, [Server; 3]) {
    let servers = PCRFS.map(|host| Server::serving(host, &[GX, RX, GXX, S9, SD, GY]));
    let router = Router::before(workers, &servers, binding(bindings));
    await_store(&router, true);
    (router, servers)
}

fn gateway_named(router: &Router, host: &str, state_id: u32) -> Link {
    let mut link = Link::connect(router.address, host);
    assert_eq!(link.ask(&Message::cer(host, &[GX]).with(number(ORIGIN_STATE_ID, state_id))).result(), 2001);
    link
}

/// Opens a Gx session from the link's own host, and returns its PCRF.
fn attach(link: &mut Link, session: &str, avps: &[Avp]) -> String {
    let pcrf = fate(link, &ccr(1, session, avps).set(ORIGIN_HOST, &link.host));
    assert!(pcrf.ends_with(REALM), "{session}: {pcrf}");
    pcrf
}

fn is_bound(router: &Router, query: &str) -> bool {
    let (status, body) = router.get(&format!("/v1/binding?{query}"));
    assert!(matches!(status, 200 | 404), "{status} {body}");
    status == 200
}

fn in_application(application: u32, request: Message) -> Message {
    Message { application, ..request }
}

fn of_session(command: u32, request: &Message) -> Message {
    policy_request(request.application, command, &request.text(SESSION_ID), &[])
}

pub fn an_address_must_agree_with_the_rest_of_the_request(workers: usize, bindings: Value) {
    let domains = json!({"east": ["PGW1.example.net"], "west": "pgw2.example.net"});
    let (router, _servers) = stage(workers, merged(bindings, json!({"ip_domains": domains})));
    let [mut agent, mut af] = ["agent.example.net", AF].map(|host| router.agent(host));
    let mut attach_at = |host, session, avps: &[Avp]| fate(&mut agent, &ccr(1, session, avps).set(ORIGIN_HOST, host));
    let first = attach_at("pgw1.example.net", "1", &[imsi(1), msisdn(1), apn("ims.mnc001.mcc001.gprs"), ipv4(7)]);
    let second = attach_at("pgw1.example.net", "2", &[imsi(2), msisdn(2), apn("corporate"), ipv4(7)]);
    let third = attach_at("pgw2.example.net", "3", &[imsi(3), msisdn(3), apn("ims"), ipv4(7)]);
    assert_eq!([&first, &second, &third], PCRFS);
    let phone_number_without_plus = subscription_id(2, "sip:15550000000001@ims.example.net");
    for (given, expected) in [
        (vec![imsi(1), apn("ims")], &*first),
        (vec![imsi(1)], &first),
        (vec![msisdn(1)], &first),
        (vec![apn("Corporate")], &second),
        (vec![ip_domain("east"), apn("ims")], &first),
        (vec![ip_domain("west")], &third),
        // Nothing tells them apart, so it is the newest.
        (vec![], &third),
        (vec![ip_domain("unlisted")], &third),
        (vec![phone_number_without_plus], &third),
        (vec![imsi(4)], UNBOUND),
        (vec![apn("internet")], UNBOUND),
        (vec![imsi(1), apn("corporate")], UNBOUND),
        (vec![imsi(1), ip_domain("west")], UNBOUND),
    ] {
        assert_eq!(fate(&mut af, &aar(&given).with(ipv4(7))), expected, "{given:?}");
    }
    assert_eq!(router.json("/v1/binding?ip=10.0.0.7&ip_domain=east&apn=ims")["pcrf"], first);
    assert_eq!([fate(&mut agent, &ccr(3, "3", &[])), fate(&mut af, &aar(&[ipv4(7), apn("ims")]))], [third, first]);
}

pub fn a_host_behind_a_peer_is_reached_through_that_peer(workers: usize, bindings: Value) {
    let (router, servers) = stage(workers, bindings);
    for server in &servers {
        let blade = format!("blade.{}", server.host);
        server.respond(move |_, answer| Some(answer.set(ORIGIN_HOST, &blade)));
    }
    let [mut gx, mut rx] = [PGW, AF].map(|host| router.agent(host));
    for (subscriber, server) in (1..).zip(&servers) {
        let session = subscriber.to_string();
        let blade = attach(&mut gx, &session, &[imsi(subscriber), apn("ims"), ipv4(subscriber)]);
        let found = router.json(&format!("/v1/binding?session_id={session}"));
        assert_eq!([&found["pcrf"], &found["peer"]], [&blade, &server.host]);
        let call = aar(&[ipv4(subscriber)]);
        let named = |request: Message| request.with(avp(DESTINATION_HOST, &blade));
        assert_eq!([fate(&mut rx, &call), fate(&mut rx, &named(of_session(STR, &call)))], [&*blade; 2]);
        let second = ccr(1, &format!("{session};web"), &[imsi(subscriber), apn("web")]);
        for request in [ccr(2, &session, &[]), second, named(ccr(3, &session, &[]))] {
            assert_eq!(fate(&mut gx, &request), blade);
        }
        let later = server.take_requests().split_off(1);
        assert_eq!(Vec::from_iter(later.iter().map(|request| request.text(DESTINATION_HOST))), [&*blade; 5]);
    }
}

/// Magma names one gateway in every request, and other hosts answer.
pub fn a_name_for_the_whole_pool_does_not_undo_the_binding(workers: usize, bindings: Value) {
    let (router, servers) = stage(workers, bindings);
    let mut link = router.agent(PGW);
    let mut named = |request: Message| fate(&mut link, &request.with(avp(DESTINATION_HOST, "pool.example.net")));
    let pcrf = named(ccr(1, "ims", &[imsi(1), apn("ims"), ipv4(1)]));
    for request in [ccr(2, "ims", &[]), aar(&[ipv4(1)]), ccr(1, "web", &[imsi(1), apn("web")]), ccr(3, "ims", &[])] {
        assert_eq!(named(request), pcrf);
    }
    assert!(named(aar(&[ipv4(2)])).ends_with(REALM), "without a binding, the route decides");
    let mut requests = servers.iter().flat_map(Server::take_requests);
    assert!(requests.all(|request| request.text(DESTINATION_HOST) == "pool.example.net"));
}

pub fn a_request_follows_the_claim_of_its_session(workers: usize, bindings: Value) {
    let (router, servers) = stage(workers, bindings);
    let [mut gx, mut rx] = [PGW, AF].map(|host| router.agent(host));
    let pcrf = attach(&mut gx, "bound", &[imsi(9), ipv4(9)]);
    let call = aar(&[ipv4(9)]);
    let stories = [
        (ccr(1, "gx", &[imsi(1), ipv4(1)]), ccr(3, "gx", &[])),
        (in_application(GY, ccr(1, "gy", &[imsi(1)])), in_application(GY, ccr(3, "gy", &[]))),
        (call.clone(), of_session(STR, &call)),
    ];
    for (first, last) in stories {
        for server in &servers {
            let held = first.hop_by_hop;
            server.take_requests();
            server.respond(move |request, answer| (request.end_to_end != !held).then_some(answer));
        }
        rx.send_all(&[first.clone(), last.clone()]);
        let host = rx.answer_to(&last).text(ORIGIN_HOST);
        let server = servers.iter().find(|server| server.host == host).unwrap();
        let mut requests = server.await_requests(2);
        assert!(first.command != AAR || host == pcrf);

        // The first answer comes last, and does not bring the session back.
        requests.retain(|request| request.end_to_end == first.end_to_end);
        server.answer_late(&requests);
        assert_eq!(rx.answer_to(&first).result(), 2001);
        assert!(!is_bound(&router, &format!("session_id={}", first.text(SESSION_ID))));
    }
    assert!(!is_bound(&router, "ip=10.0.0.1"));
}

pub fn every_policy_application_finds_the_subscribers_pcrf(workers: usize, bindings: Value) {
    let (router, servers) = stage(workers, bindings);
    let [mut gateway, mut tdf] = [PGW, "tdf.example.net"].map(|host| router.agent(host));
    let of_gxx = fate(&mut gateway, &in_application(GXX, ccr(1, "gxx", &[imsi(1), apn("ims")])));
    assert_eq!(attach(&mut gateway, "gx", &[imsi(1), apn("ims"), ipv4(1)]), of_gxx);
    assert!(is_bound(&router, "session_id=gxx"), "a Gx session replaces no Gxx session");

    let subsession = group(2201, &[number(2202, 1).of_3gpp(), ipv4(2), apn("ims")]).of_3gpp();
    let of_s9 = fate(&mut gateway, &in_application(S9, ccr(1, "s9", &[imsi(2), subsession])));
    assert_ne!(of_s9, of_gxx);
    assert_eq!(fate(&mut tdf, &aar(&[ipv4(2), apn("internet")])), of_s9);

    // A TDF opens a session by the UE's address, or else the PCRF opens it.
    let report = |session, address| in_application(SD, ccr(1, session, &[ipv4(address), apn("ims")]));
    assert_eq!([fate(&mut tdf, &report("sd", 1)), fate(&mut tdf, &report("stray", 3))], [&*of_gxx, UNBOUND]);
    let tsr = policy_request(SD, 8_388_637, "solicited", &[avp(DESTINATION_HOST, &tdf.host)]);
    servers[2].send(&tsr.set(ORIGIN_HOST, PCRFS[2]));
    tdf.serve(2001);
    servers[2].await_requests(1);
    let bound = [(GXX, "gxx", &*of_gxx), (S9, "s9", &of_s9), (SD, "sd", &of_gxx), (SD, "solicited", PCRFS[2])];
    for (application, session, pcrf) in bound {
        for kind in [2, 2, 3] {
            assert_eq!(fate(&mut tdf, &in_application(application, ccr(kind, session, &[]))), pcrf, "{session}");
        }
        assert!(!is_bound(&router, &format!("session_id={session}")));
    }
}

/// Magma gives a subscriber's Gx and Gy sessions the same Session-Id.
pub fn a_charging_session_is_bound_by_its_session_id_alone(workers: usize, bindings: Value) {
    let (router, _servers) = stage(workers, bindings);
    let mut link = router.agent(PGW);
    let charging = |kind, session| in_application(GY, ccr(kind, session, &[imsi(1)]));
    let [ocs, other_ocs] = ["s", "t"].map(|session| fate(&mut link, &charging(1, session)));
    assert_eq!(fate(&mut link, &aar(&[imsi(1)])), UNBOUND);
    let pcrf = attach(&mut link, "s", &[imsi(1)]);
    assert_eq!([&ocs, &other_ocs, &pcrf], PCRFS);
    for kind in [2, 2, 3] {
        assert_eq!([fate(&mut link, &charging(kind, "s")), fate(&mut link, &ccr(2, "s", &[]))], [&*ocs, &pcrf]);
    }
}

pub fn use_in_either_direction_renews_a_record(workers: usize, bindings: Value) {
    let (router, servers) = stage(workers, merged(bindings, json!({"lifetime": "3s"})));
    let [mut gx, mut rx] = [PGW, AF].map(|host| router.agent(host));
    let pcrfs = [1, 2, 3, 4, 5].map(|n| attach(&mut gx, &n.to_string(), &[imsi(n), ipv4(n)]));
    let [call, quiet_call] = [2, 3].map(|n| aar(&[ipv4(n)]));
    assert_eq!([fate(&mut rx, &call), fate(&mut rx, &quiet_call)], pcrfs[1..3]);
    let began = Instant::now();
    while is_bound(&router, "ip=10.0.0.5") || began.elapsed() < Duration::from_secs(4) {
        assert!(began.elapsed() < PATIENCE, "a record that is not used stays");
        assert_eq!(fate(&mut rx, &aar(&[ipv4(1), avp(DESTINATION_HOST, &pcrfs[0])])), pcrfs[0]);
        assert_eq!(fate(&mut rx, &of_session(AAR, &call)), pcrfs[1]);
        for (server, request, client) in [(2, &quiet_call, &mut rx), (0, &ccr(2, "4", &[]), &mut gx)] {
            let rar = of_session(RAR, request).set(ORIGIN_HOST, PCRFS[server]);
            servers[server].send(&rar.with(avp(DESTINATION_HOST, &client.host)));
            client.serve(2001);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!([1, 2, 3, 4].map(|n| fate(&mut rx, &aar(&[ipv4(n)]))), pcrfs[..4]);
}

pub fn a_record_ends_with_any_termination_and_with_5002(workers: usize, bindings: Value) {
    let servers = pcrfs();
    // A termination that has no IMSI and names its PCRF matches no route.
    let routes = json!([
        {"match": {"imsi_prefix": "00101"}, "pool": "pool", "bind": true, "deadline": "2s", "attempts": 1},
        {"match": {"application": "Rx"}, "pool": "pool", "bind": true},
    ]);
    let router = Router::before(workers, &servers, json!({"routes": routes, "bindings": bindings}));
    await_store(&router, true);
    let [mut gx, mut rx] = [PGW, AF].map(|host| router.agent(host));
    let cases = [(3, 5012, false), (3, 3004, false), (3, 3002, false), (2, 5002, false), (2, 5003, true)];
    for (subscriber, (kind, code, stays)) in (1..).zip(cases) {
        let session = subscriber.to_string();
        let pcrf = attach(&mut gx, &session, &[imsi(subscriber), ipv4(subscriber)]);
        let server = servers.iter().find(|server| server.host == pcrf).unwrap();
        if code == 3002 {
            server.hang()
        } else {
            server.respond_with(code)
        }
        let request = ccr(kind, &session, &[imsi(subscriber)]);
        assert_eq!(gx.ask(&request).result(), code);
        server.respond_with(2001);
        let has_settled = || is_bound(&router, &format!("session_id={session}")) == stays;
        eventually(&format!("{code} to take effect"), || has_settled().then_some(()));
        assert_eq!(fate(&mut rx, &aar(&[ipv4(subscriber)])), if stays { &pcrf } else { UNBOUND }, "{code}");
        if code / 1000 == 3 {
            assert_eq!([(); 2].map(|()| fate(&mut gx, &request)), [&*pcrf; 2], "a repeat finds the PCRF");
        }
    }

    let pcrf = attach(&mut gx, "named", &[imsi(8), ipv4(8)]);
    let stranger = servers.iter().find(|server| server.host != pcrf).unwrap();
    stranger.respond_with(5002);
    assert_eq!(fate(&mut gx, &ccr(2, "named", &[avp(DESTINATION_HOST, &stranger.host)])), "5002");
    stranger.respond_with(2001);
    assert!(is_bound(&router, "session_id=named"), "another PCRF cannot know");
    assert_eq!(fate(&mut gx, &ccr(3, "named", &[avp(DESTINATION_HOST, &pcrf)])), pcrf);
    assert_eq!(fate(&mut rx, &aar(&[ipv4(8)])), UNBOUND);

    let pcrf = attach(&mut gx, "lost", &[imsi(9), ipv4(9)]);
    let server = servers.iter().find(|server| server.host == pcrf).unwrap();
    server.send(&policy_request(GX, RAR, "lost", &[avp(DESTINATION_HOST, PGW)]).set(ORIGIN_HOST, &pcrf));
    gx.serve(5002);
    eventually("the gateway's 5002 to end it", || (!is_bound(&router, "ip=10.0.0.9")).then_some(()));
}

pub fn a_new_session_ends_the_old_one_on_its_apn(workers: usize, bindings: Value) {
    let (router, servers) = stage(workers, bindings);
    let [mut old_gateway, mut new_gateway] = [PGW, "pgw2.example.net"].map(|host| router.agent(host));
    let pcrf = attach(&mut old_gateway, "old", &[imsi(1), apn("ims"), ipv4(1)]);
    attach(&mut old_gateway, "web", &[imsi(1), apn("web"), ipv4(2)]);
    assert_eq!(attach(&mut new_gateway, "new", &[imsi(1), apn("IMS"), ipv4(3)]), pcrf);
    assert_eq!(["session_id=old", "ip=10.0.0.1"].map(|query| is_bound(&router, query)), [false; 2]);

    // The old gateway's termination comes late, and ends nothing else.
    assert_eq!(fate(&mut old_gateway, &ccr(3, "old", &[imsi(1), apn("ims")])), pcrf);
    assert_eq!([2, 3].map(|n| fate(&mut new_gateway, &aar(&[ipv4(n)]))), [&*pcrf; 2]);

    // Nor does a first answer that comes after the gateway has begun anew.
    let server = servers.iter().find(|server| server.host == pcrf).unwrap();
    server.take_requests();
    server.hang();
    let overtaken = ccr(1, "overtaken", &[imsi(1), apn("ims"), ipv4(4)]);
    old_gateway.send(&overtaken);
    let held = server.await_requests(1);
    server.respond_with(2001);
    attach(&mut new_gateway, "newest", &[imsi(1), apn("ims"), ipv4(5)]);
    server.answer_late(&held);
    old_gateway.answer_to(&overtaken);
    assert!(is_bound(&router, "ip=10.0.0.5"));

    // A session may give up its IPv4 address and go on.
    let release = ccr(2, "web", &[ipv4(2), number(1006, 19).of_3gpp()]);
    assert_eq!(fate(&mut old_gateway, &release), pcrf);
    assert_eq!(["ip=10.0.0.2", "session_id=web"].map(|query| is_bound(&router, query)), [false, true]);
}

pub fn only_its_own_kind_and_side_can_end_a_session(workers: usize, bindings: Value) {
    let servers = pcrfs();
    let accept = json!([{"host": "*.partner.org", "trusted": false}, {"host": "*.example.net"}]);
    let router = Router::before(workers, &servers, merged(binding(bindings), json!({"accept": accept})));
    await_store(&router, true);
    let [mut gx, mut outside] = [PGW, "pgw.partner.org"].map(|host| router.agent(host));
    let pcrf = attach(&mut gx, "ours", &[imsi(1), ipv4(1)]);
    assert_eq!(gx.ask(&policy_request(RX, STR, "ours", &[])).result(), 2001);
    assert_eq!(fate(&mut outside, &ccr(3, "ours", &[])), pcrf);
    assert!(is_bound(&router, "session_id=ours"));

    attach(&mut outside, "theirs", &[imsi(2)]);
    assert_eq!(outside.ask(&ccr(3, "theirs", &[])).result(), 2001);
    assert!(!is_bound(&router, "session_id=theirs"));
}

pub fn a_gateways_restart_ends_its_records(workers: usize, bindings: Value) {
    let (router, _servers) = stage(workers, bindings);
    let (mut gateway, mut agent) = (gateway_named(&router, PGW, 100), router.agent("agent.example.net"));
    let mut through_agent = |host: &str, state_id, n: u32| {
        let request = ccr(1, &n.to_string(), &[imsi(n), ipv4(n), number(ORIGIN_STATE_ID, state_id)]);
        assert_eq!(agent.ask(&request.set(ORIGIN_HOST, host)).result(), 2001);
    };
    // While its link lasts, what a gateway's requests say is no restart.
    attach(&mut gateway, "1", &[imsi(1), ipv4(1), number(ORIGIN_STATE_ID, 100)]);
    attach(&mut gateway, "2", &[imsi(2), ipv4(2), number(ORIGIN_STATE_ID, 500)]);
    through_agent("far.example.net", 7, 3);
    through_agent("other.example.net", 1, 4);
    let await_bound = |expected: &[u32]| {
        let bound = || (1..=6).filter(|n| is_bound(&router, &format!("ip=10.0.0.{n}")));
        eventually(&format!("only {expected:?} to be bound"), || bound().eq(expected.iter().copied()).then_some(()));
    };

    drop(gateway);
    router.await_log(json!({"peer": PGW, "message": "connection closed"}));
    let gateway = gateway_named(&router, PGW, 100);
    through_agent("far.example.net", 8, 5);
    await_bound(&[1, 2, 4, 5]);

    drop(gateway);
    let closings = || router.logged(&json!({"peer": PGW, "message": "connection closed"})).len();
    eventually("the link to close", || (closings() == 2).then_some(()));
    let mut gateway = gateway_named(&router, PGW, 101);
    await_bound(&[4, 5]);
    attach(&mut gateway, "6", &[imsi(1), ipv4(6)]);
    await_bound(&[4, 5, 6]);
    if router.json("/v1/config")["bindings"]["store"].as_str().is_none_or(|store| store == "memory") {
        eventually("the old records to be freed", || (router.metric("store_records{}") == 3.0).then_some(()));
    }
}

pub fn instances_that_share_a_name_keep_their_records(workers: usize, bindings: Value) {
    let servers = pcrfs();
    let changes = merged(binding(bindings), json!({"accept": [{"host": "*", "connections": 2}]}));
    let router = Router::before(workers, &servers, changes);
    await_store(&router, true);
    let mut older = gateway_named(&router, PGW, 100);
    attach(&mut older, "1", &[imsi(1), ipv4(1)]);
    let mut newer = gateway_named(&router, PGW, 200);
    let probe = older.read();
    older.reply(&probe, 2001);
    attach(&mut older, "2", &[imsi(2), ipv4(2)]);
    drop(older);
    router.await_log(json!({"peer": PGW, "message": "connection closed"}));

    // Another gateway's restart shows when the store has had time to act.
    let mut agent = router.agent("agent.example.net");
    for n in [3, 4] {
        let request = ccr(1, &n.to_string(), &[imsi(n), ipv4(n), number(ORIGIN_STATE_ID, n)]);
        assert_eq!(agent.ask(&request.set(ORIGIN_HOST, "far.example.net")).result(), 2001);
    }
    eventually("the other's restart", || (!is_bound(&router, "ip=10.0.0.3")).then_some(()));
    assert_eq!([1, 2].map(|n| fate(&mut newer, &aar(&[ipv4(n)]))), PCRFS[..2]);
}

pub fn an_operator_deletes_a_binding(workers: usize, bindings: Value) {
    let (router, _servers) = stage(workers, bindings);
    let mut link = router.agent(PGW);
    for (n, name) in (1..).zip(["a", "b", "c", "d", "e"]) {
        attach(&mut link, name, &[imsi(1), apn(name), ipv4(n)]);
    }
    attach(&mut link, "other", &[imsi(2), ipv4(6)]);
    let delete = |query: &str| router.http("DELETE", &format!("/v1/binding?{query}"), &[], "").0;
    let left = || Vec::from_iter((1..=6).filter(|n| is_bound(&router, &format!("ip=10.0.0.{n}"))));
    let imsi = "imsi=001010000000001";
    assert_eq!([delete("session_id=a"), delete(&format!("session_id=a&{imsi}")), delete("")], [200, 404, 400]);
    assert_eq!([delete("ip=10.0.0.2"), delete(&format!("ip=10.0.0.2&{imsi}"))], [200, 404]);
    assert_eq!((delete(&format!("{imsi}&apn=c")), left()), (200, vec![4, 5, 6]));
    let told = router.ctl(&["binding", "--delete", "--imsi", "001010000000001"]);
    assert_eq!(String::from_utf8(told.stdout).unwrap().trim(), "Ended the bindings of 2 sessions.");
    assert_eq!((fate(&mut link, &aar(&[policy::imsi(1)])), left()), (UNBOUND.into(), vec![6]));
    assert_eq!(router.ctl(&["binding", "--delete"]).status.code(), Some(2));
}

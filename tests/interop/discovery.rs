//! Peers found through dnsmasq.

use std::net::{TcpStream, UdpSocket};

use crate::*;

const MME: &str = "mme.example.net";

/// `records` are dnsmasq's options. Every other name under `org` does not exist.
fn name_server(address: SocketAddr, ttl: u32, records: &[String]) -> Process {
    let fixed =
        "--keep-in-foreground --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --pid-file= --local=/org/";
    let mut command = Command::new("/usr/sbin/dnsmasq");
    command.args(fixed.split(' ')).arg("--listen-address=127.0.0.1").arg(format!("--port={}", address.port()));
    let process = Process::spawn(command.arg(format!("--local-ttl={ttl}")).args(records));
    eventually("dnsmasq to listen", || TcpStream::connect(address).ok());
    process
}

/// An SRV record for `server`, and its address.
fn srv(name: &str, server: &Server, priority: u32, weight: u32) -> Vec<String> {
    let (host, port) = (&server.host, server.address().port());
    vec![format!("--srv-host={name},{host},{port},{priority},{weight}"), format!("--host-record={host},127.0.0.1")]
}

fn naptr(realm: &str, order: u32, flag: &str, service: &str, replacement: &str) -> Vec<String> {
    vec![format!("--naptr-record={realm},{order},10,{flag},{service},,{replacement}")]
}

fn discovering(dns: SocketAddr, settings: Value) -> Value {
    json!({
        "routes": [{"match": {"destination_realm": "*.partners.org"}, "discover": true}],
        "discovery": merged(json!({"name_servers": dns, "networks": "127.0.0.1"}), settings),
    })
}

fn air(realm: &str) -> Message {
    Message::air(MME).set(DESTINATION_REALM, realm)
}

/// How many of `count` requests, sent all at once, each of `hosts` answers.
fn shares<const N: usize>(mme: &mut Link, realm: &str, count: usize, hosts: [&str; N]) -> [usize; N] {
    mme.write(&air(realm).encode().repeat(count));
    let origins: Vec<_> = (0..count).map(|_| mme.receive().text(ORIGIN_HOST)).collect();
    hosts.map(|host| origins.iter().filter(|origin| *origin == host).count())
}

#[test]
#[ignore = "needs dnsmasq"]
fn naptr_and_srv_become_tiers_and_weights_that_combine_with_load() {
    let hosts = ["a.x.partners.org", "b.x.partners.org", "standby.x.partners.org", "eir.x.partners.org"];
    let ([a, b, standby, eir], dns) = (hosts.map(|host| Server::serving(host, &[S6A, S13])), free_address());
    let records = [
        naptr("x.partners.org", 5, "s", "aaa+ap16777251:diameter.sctp", "_s13.x.partners.org"),
        naptr("x.partners.org", 5, "s", "aaa+ap16777252:diameter.tcp", "_s13.x.partners.org"),
        naptr("x.partners.org", 10, "", "AAA+ap16777251:Diameter.TCP", "more.x.partners.org"),
        naptr("more.x.partners.org", 10, "S", "aaa+ap16777251:diameter.tcp", "_s6a.x.partners.org"),
        srv("_s6a.x.partners.org", &a, 1, 10),
        srv("_s6a.x.partners.org", &b, 1, 30),
        srv("_s6a.x.partners.org", &standby, 2, 10),
        srv("_s13.x.partners.org", &eir, 1, 1),
    ];
    let _dns = name_server(dns, 600, &records.concat());
    let router = Router::start(3, discovering(dns, json!({"believe": {"load": true}})));
    let mut mme = router.client(MME);
    let first = shares(&mut mme, "X.partners.org", 200, hosts);
    assert_eq!(first[0] + first[1], 200);
    let mut await_shares = |expected: [usize; 4]| {
        let is_near = |found: [usize; 4]| found.iter().zip(expected).all(|(found, due)| found.abs_diff(due) <= 6);
        eventually(&format!("{expected:?}"), || is_near(shares(&mut mme, "x.partners.org", 200, hosts)).then_some(()));
    };
    await_shares([50, 150, 0, 0]);
    a.attach([load(HOST, 60_000, &a.host)]);
    b.attach([load(HOST, 20_000, &b.host)]);
    await_shares([100, 100, 0, 0]);
    drop((a, b));
    await_shares([0, 0, 200, 0]);
    assert_eq!(mme.ask(&Message { application: S13, ..air("x.partners.org") }).text(ORIGIN_HOST), eir.host);
    // No record names Gx, so the search is given up.
    assert_eq!(mme.ask(&Message { application: GX, ..air("x.partners.org") }).outcome(), (3002, DRA.into()));
    assert_eq!([router.metric("discovered_peers{}"), router.metric("discovery_lookups_total{}")], [4.0, 3.0]);
}

#[test]
#[ignore = "needs dnsmasq"]
fn findings_follow_their_ttl_and_end_when_idle_and_failures_are_cached() {
    let ([old, new], dns) = (["old.y.partners.org", "new.y.partners.org"].map(Server::start), free_address());
    let first = name_server(dns, 1, &srv("_diameter._tcp.y.partners.org", &old, 0, 0));
    let router = Router::start(3, discovering(dns, json!({"idle": "3s", "failure_cache": "1h"})));
    let mut mme = router.client(MME);
    mme.send(&air("y.partners.org").with(number(DRMP, 1)));
    assert_eq!(mme.receive().text(ORIGIN_HOST), old.host);
    assert_eq!(old.take_requests()[0].find(DRMP), None, "it is not trusted");
    (0..20).for_each(|_| assert_eq!(mme.ask(&air("none.partners.org")).result(), 3002));
    assert_eq!(router.metric("discovery_lookups_total{outcome=\"failed\"}"), 1.0);

    drop(first);
    let _second = name_server(dns, 1, &srv("_diameter._tcp.y.partners.org", &new, 0, 0));
    eventually("the new record", || (mme.ask(&air("y.partners.org")).text(ORIGIN_HOST) == new.host).then_some(()));
    for server in [old, new] {
        router.await_log(json!({"peer": server.host, "cause": "we sent a DPR"}));
    }
    eventually("the peers to be forgotten", || (router.json("/v1/peers").as_array()?.len() == 1).then_some(()));
}

#[test]
#[ignore = "needs dnsmasq"]
fn nothing_is_dialled_outside_the_allowed_realms_and_networks_or_beyond_the_cap() {
    let hosts = ["hss.elsewhere.org", "one.cap.partners.org", "two.cap.partners.org"];
    let ([outsider, one, two], dns) = (hosts.map(Server::start), free_address());
    let far = Port::on("hss.far.partners.org", TcpListener::bind("127.0.0.2:0").unwrap());
    let records = [
        srv("_diameter._tcp.elsewhere.org", &outsider, 0, 0),
        srv("_diameter._tcp.alias.partners.org", &outsider, 0, 0),
        vec![format!("--srv-host=_diameter._tcp.far.partners.org,{},{}", far.host, far.address().port())],
        vec![format!("--host-record={},127.0.0.2", far.host)],
        naptr("loop.partners.org", 1, "", "aaa", "loop.partners.org"),
        srv("_diameter._tcp.cap.partners.org", &one, 0, 1),
        srv("_diameter._tcp.cap.partners.org", &two, 0, 1),
    ];
    let _dns = name_server(dns, 600, &records.concat());
    let router = Router::start(1, discovering(dns, json!({"max_peers": 1})));
    let mut mme = router.client(MME);
    let realms = ["elsewhere.org", "alias.partners.org", "far.partners.org", "loop.partners.org", "a b.partners.org"];
    assert_eq!(realms.map(|realm| mme.ask(&air(realm)).result()), [3003, 3002, 3002, 3002, 3002]);
    router.await_log(json!({"name": "alias.partners.org", "cause": "outside the realms"}));
    router.await_log(json!({"name": "far.partners.org", "cause": "outside discovery.networks"}));
    assert_eq!(shares(&mut mme, "cap.partners.org", 10, hosts), [0, 10, 0]);
    assert!(far.try_accept().is_none() && router.metric("discovered_peers{}") == 1.0);
}

#[test]
#[ignore = "needs dnsmasq"]
fn a_redirect_leads_to_a_host_or_a_realm_that_is_then_discovered() {
    let ([slf, host, realm], dns) =
        (["slf.example.net", "hss.h.partners.org", "hss.r.partners.org"].map(Server::start), free_address());
    let records = [srv("_unused.org", &host, 0, 0), srv("_diameter._tcp.r.partners.org", &realm, 0, 0)];
    let _dns = name_server(dns, 600, &records.concat());
    let mut changes = discovering(dns, json!({}));
    changes["routes"].as_array_mut().unwrap().push(json!({"pool": "pool"}));
    let router = Router::before(3, std::slice::from_ref(&slf), changes);
    let mut mme = router.client(MME);
    let hosts = |names: &[&str]| {
        Vec::from_iter(names.iter().map(|name| avp(REDIRECT_HOST, format!("aaa://{name}:{}", host.address().port()))))
    };
    let realms = |names: &[&str]| Vec::from_iter(names.iter().map(|name| avp(REDIRECT_REALM, name)));
    for (code, avps, outcome) in [
        (3006, hosts(&["gone.partners.org", &host.host]), (2001, &host.host)),
        (3006, hosts(&["lost.partners.org"]), (3006, &slf.host)),
        (3011, realms(&["gone.partners.org", "r.partners.org"]), (2001, &realm.host)),
        (3011, realms(&["lost.partners.org"]), (3011, &slf.host)),
    ] {
        slf.respond(move |request, _| Some(request.answer("slf.example.net", code).with_all(avps.clone())));
        assert_eq!(mme.ask_air().outcome(), (outcome.0, outcome.1.clone()));
    }
}

#[test]
fn requests_wait_for_a_silent_name_server_in_a_bounded_queue_while_others_pass() {
    let (silent, hss) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Server::start("hss.example.net"));
    let mut changes = discovering(silent.local_addr().unwrap(), json!({"queue": 3, "wait": "1s"}));
    changes["routes"].as_array_mut().unwrap().push(json!({"pool": "pool"}));
    let router = Router::before(1, std::slice::from_ref(&hss), changes);
    let mut mme = router.client(MME);
    mme.write(&[air("x.partners.org").encode().repeat(5), air(REALM).encode()].concat());
    assert_eq!([(); 6].map(|()| mme.receive().result()), [3004, 3004, 2001, 3002, 3002, 3002]);
    assert_eq!(router.metric("errors_total{cause=\"discovery_timeout\"}"), 3.0);
}

#[test]
#[ignore = "needs dnsmasq"]
fn a_request_that_names_a_discovered_peer_gets_its_routes_policy() {
    let server = Server::start("hss.z.partners.org");
    let dns = free_address();
    let _dns = name_server(dns, 600, &srv("_diameter._tcp.z.partners.org", &server, 0, 0));
    let mut configuration = discovering(dns, json!({}));
    configuration["routes"][0]["rewrite"] = json!([{"set": "User-Name", "value": "rewritten"}]);
    let router = Router::start(3, configuration);
    let mut mme = router.client(MME);
    for request in [air("z.partners.org"), air("z.partners.org").with(avp(DESTINATION_HOST, &server.host))] {
        assert_eq!(mme.ask(&request).result(), 2001);
        assert_eq!(server.take_requests()[0].text(USER_NAME), "rewritten");
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn requests_that_name_a_discovered_peer_wait_for_it_and_keep_it() {
    let server = Server::start("hss.z.partners.org");
    let dns = free_address();
    let _dns = name_server(dns, 600, &srv("_diameter._tcp.z.partners.org", &server, 0, 0));
    let router = Router::start(3, discovering(dns, json!({"idle": "2s"})));
    let mut mme = router.client(MME);
    for _ in 0..50 {
        let request = air("z.partners.org").with(avp(DESTINATION_HOST, &server.host));
        assert_eq!(mme.ask(&request).outcome(), (2001, server.host.clone()));
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert_eq!(router.logged(&json!({"peer": server.host, "message": "peer is open"})).len(), 1);
}

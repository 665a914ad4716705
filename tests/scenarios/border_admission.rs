//! The outside cannot connect as the inside, nor learn from a refusal what is there.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use socket2::{Domain, Socket, Type};

use crate::roaming::*;
use crate::support::name_server::NameServer;
use crate::*;

scenarios! {
    an_outside_address_gets_one_refusal_for_every_inside_name,
    an_outside_listener_gets_one_refusal_for_every_inside_name,
    a_reload_closes_the_links_that_it_would_not_admit,
    an_untrusted_accept_entry_admits_no_home_name,
    an_outside_caller_passes_over_a_trusted_catch_all,
}

const HUB: &str = "dea.partner.org";
const GATE: &str = "gate.public.org";
const INSIDE: &str = "127.0.1.1";
const OUTSIDE: &str = "127.0.9.1";
const ELSEWHERE: &str = "127.0.5.1";

fn connect_from(source: &str, listener: SocketAddr, host: &str) -> Link {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(source.parse::<IpAddr>().unwrap(), 0).into()).unwrap();
    socket.connect(&listener.into()).unwrap();
    Link::over(socket.into(), host)
}

#[track_caller]
fn open_from(source: &str, listener: SocketAddr, host: &str) -> Link {
    connect_from(source, listener, host).introduced(&[S6A])
}

fn result_from(source: &str, listener: SocketAddr, host: &str) -> u32 {
    connect_from(source, listener, host).ask(&Message::cer(host, &[S6A])).result()
}

/// Every CER is given the same identifiers, so that the answers can be compared.
#[track_caller]
fn refusal_of(source: &str, listener: SocketAddr, cer: Message) -> Vec<u8> {
    let mut link = connect_from(source, listener, "caller");
    link.send(&Message { hop_by_hop: 1, end_to_end: 1, ..cer });
    let cea = link.try_read().unwrap();
    link.ending();
    cea
}

fn border() -> Value {
    json!({"home": HOME.home(), "partners": [PARTNER.partner()]})
}

fn is_trusted(router: &Router, link: &mut Link) -> bool {
    let before = router.metric("screening_hits_total{}");
    link.ask_air();
    router.metric("screening_hits_total{}") == before
}

#[track_caller]
fn reload(router: &Router, workers: usize, keys: &Value) -> Value {
    let (status, reply) = router.put(&Router::configuration(workers, keys.clone()));
    assert_eq!(status, 200, "{reply}");
    reply
}

/// Inside peers of every kind, and a hub with `hub_keys`.
fn every_kind_of_peer(authority: &Authority, hub_keys: Value) -> Value {
    let hub = json!({"host": HUB, "trusted": false, "local": {"host": GATE, "realm": "public.org"},
        "host_ip_addresses": "192.0.2.10"});
    json!({
        "accept": [{"host": "*.example.net"}],
        "peers": [
            {"host": HSS1, "connections": 2, "identity_per_connection": true},
            {"host": HSS2, "advertise": "Gx", "local": {"host": "inner.example.net"}},
            {"host": HSS3, "tls": authority.issue(DRA)},
            {"host": "dea.third.org", "trusted": false, "tls": authority.issue(DRA)},
            merged(hub, hub_keys),
        ],
        "edge": border(),
    })
}

fn assert_one_refusal(router: &Router, source: &str, listener: SocketAddr) {
    let cer = |host| Message::cer(host, &[S6A]);
    let mut hss = connect_from(INSIDE, router.address, HSS1);
    assert_eq!(hss.ask(&cer(HSS1).with(number(ORIGIN_STATE_ID, 1))).result(), 2001);

    let unknown = refusal_of(source, listener, cer("nobody.org"));
    let cea = Message::decode(&unknown);
    assert_eq!((cea.outcome(), cea.text(ORIGIN_REALM)), (by(3010, GATE), "public.org".into()));
    assert_eq!(Vec::from_iter(cea.all(HOST_IP_ADDRESS).map(|avp| &avp.data[2..])), [[192, 0, 2, 10]]);
    assert_eq!(cea.find(ERROR_MESSAGE), None);
    assert!(!String::from_utf8_lossy(&unknown).contains(REALM));
    for host in [HSS1, "C2.hss1.example.net.", HSS2, HSS3, MME, DRA, GATE, "dea.third.org", "nobody.org"] {
        for faulty in [
            cer(host),
            cer(host).with(number(ORIGIN_STATE_ID, 2)),
            cer(host).with(number(INBAND_SECURITY_ID, 1)),
            cer(host).without(ORIGIN_REALM),
            cer(host).with(avp(99_999, "unknown and mandatory")),
        ] {
            assert_eq!(refusal_of(source, listener, faulty), unknown, "{host}");
        }
    }
    let nameless = Message::decode(&refusal_of(source, listener, cer(HUB).without(ORIGIN_HOST)));
    assert_eq!((nameless.outcome(), nameless.find(ERROR_MESSAGE)), (by(5005, GATE), None));

    // A probe would come before this answer.
    hss.send(&Message::base_request(DWR, HSS1));
    assert!(!hss.read().is_request(DWR));
    assert!(router.metric("refused_connections_total{\"inside_name\"}") > 0.0);
    open_from(source, listener, HUB).assert_idle();
}

fn an_outside_address_gets_one_refusal_for_every_inside_name(workers: usize) {
    let authority = Authority::new();
    let router = Router::start(workers, every_kind_of_peer(&authority, json!({"from": "127.0.9.0/24"})));
    assert_one_refusal(&router, OUTSIDE, router.address);
}

fn an_outside_listener_gets_one_refusal_for_every_inside_name(workers: usize) {
    let authority = Authority::new();
    let mut keys = every_kind_of_peer(&authority, json!({}));
    keys["listen"] = json!([{"address": "127.0.0.1:0"}, {"address": "127.0.0.2:0", "trusted": false}]);
    let router = Router::start(workers, keys);
    assert_one_refusal(&router, INSIDE, router.listeners()[1]);
}

#[test]
fn the_address_that_an_untrusted_peer_is_dialled_at_is_the_outsides_unless_it_is_ours() {
    let ports = [(HUB, OUTSIDE), ("dea.third.org", "127.0.0.1")]
        .map(|(host, address)| Port::on(host, std::net::TcpListener::bind((address, 0)).unwrap()));
    let peers = ports.each_ref().map(|port| merged(port.peer(), json!({"trusted": false})));
    let router = Router::start(1, json!({"peers": peers}));
    assert_eq!(result_from(OUTSIDE, router.address, MME), 3010);
    assert_eq!(result_from("127.0.0.1", router.address, MME), 2001);
}

#[test]
fn a_peer_that_may_have_its_name_is_told_what_is_wrong_but_not_in_words() {
    let hub = json!({"host": HUB, "trusted": false, "from": OUTSIDE, "advertise": "Gx", "local": {"host": GATE}});
    let accept = json!([{"host": "*.example.net", "from": INSIDE, "advertise": "Gx"}]);
    let router = Router::start(1, json!({"peers": [hub], "accept": accept, "edge": border()}));
    let refusal = |source, host| {
        let cea = Message::decode(&refusal_of(source, router.address, Message::cer(host, &[S6A])));
        (cea.outcome(), cea.find(ERROR_MESSAGE).is_some())
    };
    assert_eq!(refusal(OUTSIDE, HUB), (by(5010, GATE), false));
    assert_eq!(refusal(ELSEWHERE, HUB), (by(3010, GATE), false));
    assert_eq!(refusal(INSIDE, MME), (by(5010, DRA), true));
    assert_eq!(refusal(INSIDE, "nobody.org"), (by(3010, DRA), true));
}

fn a_reload_closes_the_links_that_it_would_not_admit(workers: usize) {
    let mut keys = json!({
        "listen": [{"address": "127.0.0.1:0"}, {"address": "127.0.0.2:0"}],
        "accept": [{"host": "*.example.net"}],
        "peers": [{"host": HSS1}, {"host": HSS2}, {"host": HUB, "trusted": false}],
    });
    let router = Router::start(workers, keys.clone());
    let [first, second] = router.listeners()[..] else { panic!("two listeners") };
    let mut staying = [open_from(INSIDE, first, "mme0.example.net"), open_from(OUTSIDE, second, HUB)];
    let on_second = [HSS1, MME].map(|host| open_from(INSIDE, second, host));
    let at_outside = [HSS2, SLF].map(|host| open_from(OUTSIDE, first, host));
    let mut assert_closed = |links: [Link; 2]| {
        for mut link in links {
            assert_eq!(link.serve(2001).command, DPR);
            link.ending();
        }
        staying.iter_mut().for_each(Link::assert_idle);
    };

    keys["listen"][1]["trusted"] = json!(false);
    assert_eq!(reload(&router, workers, &keys)["peers"]["reconnected"], json!([HSS1]));
    assert_closed(on_second);
    assert_eq!(result_from(INSIDE, second, HSS1), 3010);

    keys["peers"][2]["from"] = json!(OUTSIDE);
    assert_eq!(reload(&router, workers, &keys)["peers"]["reconnected"], json!([HSS2]));
    assert_closed(at_outside);

    keys["listen"][1]["trusted"] = json!(true);
    reload(&router, workers, &keys);
    assert_eq!(result_from(INSIDE, second, HSS1), 2001);
}

#[test]
fn a_connection_that_owes_its_cer_is_judged_by_the_stricter_of_its_listeners_settings() {
    let listen = |second: Value| json!({"listen": [{"address": "127.0.0.1:0"}, second]});
    let router = Router::start(1, listen(json!({"address": "127.0.0.2:0"})));
    let waiting = || {
        let link = connect_from(INSIDE, router.listeners()[1], MME);
        // Connections are accepted in order.
        result_from(INSIDE, router.listeners()[1], DRA);
        link
    };
    let mut before = waiting();
    reload(&router, 1, &listen(json!({"address": "127.0.0.2:0", "trusted": false})));
    assert_eq!(before.ask(&Message::cer(MME, &[S6A])).result(), 3010);
    let mut orphan = waiting();
    reload(&router, 1, &listen(json!({"address": "127.0.0.3:0"})));
    assert_eq!(orphan.ask(&Message::cer(MME, &[S6A])).result(), 3010);
}

fn an_untrusted_accept_entry_admits_no_home_name(workers: usize) {
    const OURS: &str = "mme.epc.mnc001.mcc001.3gppnetwork.org";
    let mut keys = json!({
        "accept": [{"host": "*.core.org", "from": INSIDE}, {"host": "*", "trusted": false}],
        "peers": [{"host": "hss.vendor.org", "from": INSIDE}],
    });
    let router = Router::start(workers, keys.clone());
    for host in ["mme.core.org", "hss.vendor.org", "c2.hss.vendor.org"] {
        assert_eq!(result_from(OUTSIDE, router.address, host), 3010, "{host}");
    }
    router.await_log(json!({"peer": "mme.core.org", "cause": "may not have a home name"}));
    let mut squatter = open_from(OUTSIDE, router.address, OURS);
    let mut partner = open_from(OUTSIDE, router.address, "mme.epc.mnc002.mcc001.3gppnetwork.org");

    keys["edge"] = border();
    reload(&router, workers, &keys);
    assert_eq!(squatter.serve(2001).command, DPR);
    partner.assert_idle();
    for host in [OURS, MME, "scscf.ims.mnc001.mcc001.3gppnetwork.org"] {
        assert_eq!(result_from(OUTSIDE, router.address, host), 3010, "{host}");
    }
}

fn an_outside_caller_passes_over_a_trusted_catch_all(workers: usize) {
    let accept = json!([{"host": "*"}, {"host": "*.org", "from": OUTSIDE, "trusted": false}]);
    let keys = json!({"accept": accept, "edge": border()});
    let router = Router::start(workers, keys.clone());
    let mut outside = open_from(OUTSIDE, router.address, "mme.third.org");
    let mut inside = open_from(INSIDE, router.address, "mme.lab.org");
    assert_eq!([is_trusted(&router, &mut outside), is_trusted(&router, &mut inside)], [false, true]);
    assert_eq!(result_from(OUTSIDE, router.address, &inside.host), 3010);
    reload(&router, workers, &keys);
    assert_eq!([is_trusted(&router, &mut outside), is_trusted(&router, &mut inside)], [false, true]);
}

#[test]
fn dns_cannot_give_an_untrusted_peer_a_home_name() {
    let dns = NameServer::start(60);
    let server = Server::start("hss.home.operators.org");
    dns.add_address(&server.host, Ipv4Addr::LOCALHOST.into());
    for realm in ["home", "other"] {
        dns.add_srv(&format!("_diameter._tcp.{realm}.operators.org"), &server.host, server.address().port());
    }
    let mut keys = json!({
        "accept": [{"host": "*.home.operators.org"}, {"host": MME}],
        "routes": [{"match": {"destination_realm": "*.operators.org"}, "discover": true}],
        "discovery": {"name_servers": dns.address, "networks": "127.0.0.1", "wait": "15s"},
    });
    let router = Router::start(1, keys.clone());
    let mut mme = router.client(MME);
    let mut ask = |realm: &str| mme.ask(&Message::air(MME).set(DESTINATION_REALM, realm)).outcome();
    assert_eq!(ask("other.operators.org"), by(3002, DRA));
    router.await_log(json!({"cause": "have home names"}));
    assert_eq!(ask("home.operators.org"), by(2001, &server.host));

    keys["edge"] = border();
    reload(&router, 1, &keys);
    router.await_log(json!({"message": "connection closed", "peer": server.host}));
    assert_eq!(ask("home.operators.org"), by(3002, DRA));
}

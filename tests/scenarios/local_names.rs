//! Who we are to each peer.

use crate::roaming::*;
use crate::*;

scenarios! {
    a_peer_that_we_dial_sees_only_its_name_for_us,
    a_peer_that_dials_sees_only_its_name_for_us_until_a_reload_changes_it,
    the_election_compares_the_name_that_the_peer_knows,
    each_peer_gets_its_own_kind_of_route_record,
    hiding_leaves_only_the_name_that_the_partner_knows,
}

const ALIAS: &str = "gate.other.org";

fn local() -> Value {
    json!({"host": ALIAS, "realm": "other.org"})
}

#[track_caller]
fn assert_from_alias(message: &Message) {
    assert_eq!([message.text(ORIGIN_HOST), message.text(ORIGIN_REALM)], [ALIAS, "other.org"]);
    assert_lacks(message, DRA);
}

#[track_caller]
fn assert_lacks(message: &Message, name: &str) {
    assert!(!String::from_utf8_lossy(&message.encode()).contains(name), "{name} is in {message:?}");
}

fn a_peer_that_we_dial_sees_only_its_name_for_us(workers: usize) {
    let port = Port::new(HSS1);
    let peer = merged(port.peer(), json!({"local": local(), "timers": {"watchdog": "1s"}}));
    let router = Router::start(workers, merged(Router::pool_of([peer]), json!({"overload": {"react": true}})));
    let (mut hss, cer) = port.greet();
    assert_from_alias(&cer);
    hss.send(&cer.answer(HSS1, 2001).with_all(capabilities(&[S6A])));
    let dwr = hss.read();
    assert_from_alias(&dwr);
    hss.reply(&dwr, 2001);

    let mut mme = router.client(MME);
    let air = mme.air();
    let (relayed, _) = pass(&mut mme, &mut hss, &air, |answer| answer);
    assert!(
        relayed.find(OC_SUPPORTED_FEATURES).unwrap().members().contains(&Avp { flags: 0, ..avp(SOURCE_ID, ALIAS) })
    );
    for name in [ALIAS, "c2.GATE.other.org"] {
        assert_eq!(mme.ask(&mme.air().with(avp(ROUTE_RECORD, name))).outcome(), by(3005, DRA));
        assert_eq!(mme.ask(&mme.air().with(avp(DESTINATION_HOST, name))).outcome(), by(3007, DRA));
    }
    assert_eq!(Link::connect(router.address, ALIAS).ask(&Message::cer(ALIAS, &[S6A])).result(), 3010);

    router.signal(rustix::process::Signal::TERM);
    let dpr = hss.receive();
    assert_eq!(dpr.command, DPR);
    assert_from_alias(&dpr);
}

fn a_peer_that_dials_sees_only_its_name_for_us_until_a_reload_changes_it(workers: usize) {
    let router = Router::start(workers, json!({"accept": [{"host": "*", "local": local(), "advertise": "S6a"}]}));
    let refusal = Link::connect(router.address, MME).ask(&Message::cer(MME, &[GX]));
    assert_eq!(refusal.result(), 5010);
    assert_from_alias(&refusal);
    let mut mme = Link::connect(router.address, MME);
    assert_from_alias(&mme.ask(&Message::cer(MME, &[S6A])));
    assert_from_alias(&mme.ask(&Message::base_request(DWR, MME)));
    let error = mme.ask_air();
    assert_from_alias(&error);
    assert!(error.find(LOAD).unwrap().members().iter().any(|member| member.data == ALIAS.as_bytes()));

    assert_eq!(
        router.put(&Router::configuration(workers, json!({"accept": [{"host": "*", "advertise": "S6a"}]}))).0,
        200
    );
    assert_from_alias(&mme.serve(2001));
    let mut slf = router.client(SLF);
    let answer = slf.ask(&slf.air().with(avp(ROUTE_RECORD, ALIAS)));
    assert_eq!(answer.text(ORIGIN_HOST), DRA);
    assert_ne!(answer.result(), 3005);
}

/// `node.host` sorts before the peer's name, and would lose.
fn the_election_compares_the_name_that_the_peer_knows(workers: usize) {
    let port = Port::new(HSS1);
    let peer = merged(port.peer(), json!({"local": {"host": "zulu.example.net"}}));
    let router = Router::start(workers, json!({"peers": [peer]}));
    let (mut dialled, _) = port.greet();
    let cea = Link::connect(router.address, HSS1).ask(&Message::cer(HSS1, &[S6A]));
    assert_eq!(cea.outcome(), by(2001, "zulu.example.net"));
    dialled.ending();
}

fn each_peer_gets_its_own_kind_of_route_record(workers: usize) {
    let keys = |node: &str, first: &str| {
        let peers = json!([{"host": HSS1, "route_record": first}, {"host": HSS2, "local": local()}]);
        json!({"node": {"route_record": node}, "peers": peers})
    };
    let router = Router::start(workers, keys("previous_hop", "self"));
    let mut mme = router.client(MME);
    let mut servers = [HSS1, HSS2].map(|host| router.client(host));
    let mut records = || {
        servers.each_mut().map(|server| {
            let request = mme.air().with(avp(DESTINATION_HOST, &server.host));
            pass(&mut mme, server, &request, |answer| answer).0.texts(ROUTE_RECORD)
        })
    };
    assert_eq!(records(), [[DRA], [MME]]);
    assert_eq!(router.put(&Router::configuration(workers, keys("self", "previous_hop"))).0, 200);
    assert_eq!(records(), [[MME], [ALIAS]]);
}

fn hiding_leaves_only_the_name_that_the_partner_knows(workers: usize) {
    const INNER_ALIAS: &str = "inner.example.net";
    let key = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&key, "01".repeat(32)).unwrap();
    let mut keys = edge(json!({"hide": {"key_file": key.path()}}));
    keys["peers"][0]["local"] = json!({"host": INNER_ALIAS});
    keys["peers"][1]["local"] = json!({"host": ALIAS});
    keys["peers"][1]["route_record"] = json!("self");
    let router = Router::start(workers, keys);
    let [mut hss, mut dea] = [HOME.host("hss"), PARTNER.host("dea")].map(|host| router.client(&host));

    for name in [INNER_ALIAS, DRA] {
        let blame = |answer: Message| answer.with(avp(ERROR_REPORTING_HOST, name));
        let (_, answer) = pass(&mut dea, &mut hss, &PARTNER.asks(AIR, &HOME), blame);
        assert!(answer.find(ERROR_REPORTING_HOST).is_some());
        assert_lacks(&answer, name);
    }
    let looped = dea.ask(&PARTNER.asks(AIR, &HOME).with(avp(ROUTE_RECORD, ALIAS)));
    assert_eq!(looped.outcome(), by(3005, ALIAS));
    let (clr, _) = pass(&mut hss, &mut dea, &HOME.tells(CLR, &PARTNER, &PARTNER.host("mme")), |answer| answer);
    assert_eq!(clr.texts(ROUTE_RECORD)[0], ALIAS);
}

//! Routing AVPs that are given twice, as Kamailio's sample charging settings give Origin-Host and Origin-Realm.

use crate::roaming::*;
use crate::*;

scenarios!(
    a_trusted_peer_may_repeat_a_routing_avp_with_the_same_value,
    an_untrusted_peer_may_repeat_none_with_or_without_an_edge,
    rewrites_leave_no_copy_with_another_value,
    hiding_leaves_no_copy_with_an_inner_name,
    an_overload_report_is_heard_in_an_answer_that_repeats_its_origin,
);

const ROUTING: [u32; 5] = [SESSION_ID, ORIGIN_HOST, ORIGIN_REALM, DESTINATION_HOST, DESTINATION_REALM];

/// With another spelling of each routing AVP that it has.
fn doubled(message: Message) -> Message {
    let respelt = |found: &Avp| match found.code {
        SESSION_ID => found.clone(),
        code => avp(code, found.text().to_uppercase() + "."),
    };
    let repeats: Vec<_> = ROUTING.iter().filter_map(|code| message.find(*code)).map(respelt).collect();
    message.with_all(repeats)
}

fn a_trusted_peer_may_repeat_a_routing_avp_with_the_same_value(workers: usize) {
    let (router, mut mme, [mut hss]) = stage(workers, json!({}));
    let request = doubled(mme.air().with(avp(DESTINATION_HOST, HSS1)));
    let (relayed, answer) = pass(&mut mme, &mut hss, &request, doubled);
    assert!(relayed.avps.starts_with(&request.avps));
    assert_eq!((answer.result(), answer.texts(ORIGIN_HOST).len()), (2001, 2));

    for code in ROUTING {
        let unequal = avp(code, if code == SESSION_ID { request.text(code).to_uppercase() } else { "a.org".into() });
        let refusal = mme.ask(&request.clone().with(unequal.clone()));
        assert_eq!((refusal.result(), refusal.find(FAILED_AVP).unwrap().members()), (5009, vec![unequal]));
    }

    let host = "scscf.example.net";
    let mut scscf = Link::connect(router.address, host);
    assert_eq!(scscf.ask(&doubled(Message::cer(host, &[S6A]))).result(), 2001);
    assert_eq!(scscf.ask(&doubled(Message::base_request(DWR, host))).result(), 2001);
    assert_eq!(scscf.ask(&Message::base_request(DWR, host).with(avp(ORIGIN_HOST, MME))).result(), 5009);
    assert_eq!(scscf.ask(&doubled(Message::base_request(DPR, host))).result(), 2001);
    let two_names = Message::cer(host, &[S6A]).with(avp(ORIGIN_HOST, MME));
    assert_eq!(Link::connect(router.address, host).ask(&two_names).result(), 5009);

    let port = Port::new(HSS2);
    let router = Router::start(workers, Router::pool_of([port.peer()]));
    let mut hss = port.accept();
    let cer = hss.read();
    hss.send(&doubled(cer.answer(HSS2, 2001).with_all(capabilities(&[S6A]))));
    router.await_open(HSS2, 1);
}

fn an_untrusted_peer_may_repeat_none_with_or_without_an_edge(workers: usize) {
    let host = PARTNER.host("dea");
    let lenient = edge(json!({"screening": {"mode": "off"}}));
    for changes in [edge(json!({})), lenient, merged(edge(json!({})), json!({"edge": null}))] {
        let router = Router::start(workers, changes);
        assert_eq!(Link::connect(router.address, &host).ask(&doubled(Message::cer(&host, &[RELAY]))).result(), 5009);
        let mut partner = Link::open(router.address, &host, &[RELAY]);
        for code in ROUTING {
            let request = PARTNER.asks(AIR, &HOME).with(avp(DESTINATION_HOST, HOME.host("hss")));
            let repeat = request.find(code).unwrap().clone();
            let refusal = partner.ask(&request.with(repeat.clone()));
            assert_eq!((refusal.result(), refusal.find(FAILED_AVP).unwrap().members()), (5009, vec![repeat]));
        }
        assert_eq!(partner.ask(&doubled(Message::base_request(DWR, &host))).result(), 5009);
    }
}

fn rewrites_leave_no_copy_with_another_value(workers: usize) {
    let steps = json!([
        {"copy": "User-Name", "to": "Session-Id"},
        {"set": "Origin-Host", "value": "edge.example.org"},
        {"replace": "Origin-Realm", "find": "example.net", "with": "example.org"},
    ]);
    let (_router, mut mme, [mut hss]) =
        stage(workers, json!({"accept": [{"host": "*", "rewrite": {"requests_in": steps}}]}));
    let request = doubled(mme.air());
    mme.send(&request);
    let relayed = hss.receive();
    assert_eq!(relayed.texts(SESSION_ID), [request.text(USER_NAME)]);
    assert_eq!(relayed.texts(ORIGIN_HOST), ["edge.example.org"; 2]);
    assert_eq!(relayed.texts(ORIGIN_REALM), ["example.org"]);
}

fn hiding_leaves_no_copy_with_an_inner_name(workers: usize) {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "07".repeat(32)).unwrap();
    let router = Router::start(workers, edge(json!({"hide": {"key_file": keys.path()}})));
    let mut hss = Link::open(router.address, &HOME.host("hss"), &[RELAY]);
    let mut partner = Link::open(router.address, &PARTNER.host("dea"), &[RELAY]);
    let assert_hidden = |message: &Message| {
        assert!(ROUTING.iter().all(|code| message.all(*code).count() <= 1), "{message:?}");
        assert!(!String::from_utf8_lossy(&message.encode()).to_lowercase().contains("hss."), "{message:?}");
    };
    let (_, answer) = pass(&mut partner, &mut hss, &PARTNER.asks(AIR, &HOME), doubled);
    assert_hidden(&answer);
    let request = doubled(HOME.tells(IDR, &PARTNER, &PARTNER.host("mme")));
    let (relayed, answer) = pass(&mut hss, &mut partner, &request, |answer| answer);
    assert_hidden(&relayed);
    assert_eq!((answer.result(), answer.text(SESSION_ID)), (2001, request.text(SESSION_ID)));
}

fn an_overload_report_is_heard_in_an_answer_that_repeats_its_origin(workers: usize) {
    let server = Server::start(HSS1);
    server.respond(|_, answer| Some(doubled(answer).with_all([features(1, None), olr(0, 1, 60, &[loss(100)])])));
    let router = Router::before(workers, std::slice::from_ref(&server), json!({"overload": {"react": true}}));
    let mut mme = router.client(MME);
    eventually("abatement", || (mme.ask_air().text(ORIGIN_HOST) == DRA).then_some(()));
}

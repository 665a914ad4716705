//! What an untrusted peer may and may not send.

use crate::roaming::*;
use crate::*;

scenarios!(
    a_partners_proper_requests_pass_untouched,
    each_forgery_is_refused_by_its_check_and_told_nothing,
    a_check_can_answer_drop_or_log_with_exceptions_for_a_partner,
    transit_needs_leave_whatever_the_routes_say,
    a_forged_success_does_not_reach_the_client,
    hits_are_logged_at_a_bounded_rate_and_explained,
);

/// The router, our HSS and MME, and the partner's edge.
fn border(workers: usize, changes: Value) -> (Router, [Link; 3]) {
    let router = Router::start(workers, edge(changes));
    let links = [HOME.host("hss"), HOME.host("mme"), PARTNER.host("dea")]
        .map(|host| Link::open(router.address, &host, &[RELAY]));
    (router, links)
}

fn user_id(prefix: &str) -> Avp {
    avp(1444, prefix).of_3gpp()
}

fn a_partners_proper_requests_pass_untouched(workers: usize) {
    let (router, [mut hss, mut mme, mut dea]) = border(workers, json!({}));
    let shouted = PARTNER.asks(AIR, &HOME).set(ORIGIN_REALM, "PARTNER.org.").set(DESTINATION_REALM, "Example.NET");
    let to_hss = [AIR, ULR, PUR].map(|command| PARTNER.asks(command, &HOME)).into_iter().chain([shouted]);
    let reset = PARTNER.tells(RSR, &HOME, MME).without(USER_NAME).with(user_id("3104100"));
    let to_mme = [CLR, IDR].map(|command| PARTNER.tells(command, &HOME, MME)).into_iter().chain([reset]);
    for (request, is_for_hss) in to_hss.map(|request| (request, true)).chain(to_mme.map(|request| (request, false))) {
        let (relayed, answer) = pass(&mut dea, if is_for_hss { &mut hss } else { &mut mme }, &request, |answer| answer);
        assert_eq!((relayed.avps, answer.result()), (request.with(avp(ROUTE_RECORD, &dea.host)).avps, 2001));
    }
    // The visitor has not registered, which at first is only logged.
    assert_eq!(
        ["{}", "{reaction=\"log\",check=\"registered_}"]
            .map(|labels| router.metric(&format!("screening_hits_total{labels}"))),
        [2.0; 2]
    );
}

fn each_forgery_is_refused_by_its_check_and_told_nothing(workers: usize) {
    let (router, [mut hss, mut mme, mut dea]) = border(workers, json!({}));
    let (air, idr) = (|| PARTNER.asks(AIR, &HOME), || PARTNER.tells(IDR, &HOME, MME));
    let vendor_zero = |code, data| Avp { flags: 0xc0, ..avp(code, data) };
    let wants_location = number(1490, 8).of_3gpp();
    let forgeries = [
        ("repeated_avp", idr().with(avp(USER_NAME, HOME.imsi))),
        ("repeated_avp", air().with(avp(ORIGIN_REALM, HOME.realm))),
        ("repeated_avp", air().with(THIRD.visited())),
        ("repeated_avp", air().with_all([avp(DESTINATION_HOST, ""), avp(DESTINATION_HOST, MME)])),
        ("repeated_avp", idr().with(subscription_id(1, HOME.imsi))),
        ("repeated_avp", air().with(number(AUTH_APPLICATION_ID, GX))),
        ("repeated_avp", air().with(avp(ORIGIN_HOST, MME).of_3gpp())),
        ("vendor_flag", idr().with(avp(USER_NAME, HOME.imsi).of_3gpp())),
        ("vendor_flag", air().without(USER_NAME).with(vendor_zero(USER_NAME, HOME.imsi))),
        ("vendor_flag", air().with(avp(DESTINATION_HOST, MME).of_3gpp())),
        ("vendor_flag", PARTNER.tells(RSR, &HOME, MME).with(avp(1444, "00101"))),
        ("format", air().set(ORIGIN_HOST, "mme.example.net\0.partner.org")),
        ("format", air().without(SESSION_ID)),
        ("format", idr().set(USER_NAME, format!("{}@{}", PARTNER.imsi, HOME.imsi))),
        ("origin_realm", HOME.asks(AIR, &HOME)),
        ("origin_realm", HOME.asks(AIR, &HOME).set(ORIGIN_REALM, "EXAMPLE.net.")),
        ("origin_realm", THIRD.asks(AIR, &HOME)),
        ("origin_realm", air().set(ORIGIN_REALM, "nobody.org")),
        ("origin_host", air().set(ORIGIN_HOST, MME)),
        ("origin_host", air().set(ORIGIN_HOST, "mme.notpartner.org")),
        ("transit", PARTNER.asks(AIR, &THIRD)),
        ("transit", air().with(avp(DESTINATION_HOST, THIRD.host("dea")))),
        ("application", Message { application: GX, ..air() }),
        ("command", Message { command: 324, ..air() }),
        ("home_subscriber", idr().set(USER_NAME, HOME.imsi).with(wants_location)),
        ("home_subscriber", PARTNER.tells(RSR, &HOME, MME).with_all([user_id("310410"), user_id("00101")])),
        ("imsi_origin", PARTNER.tells(CLR, &HOME, MME).set(USER_NAME, THIRD.imsi)),
        ("imsi_origin", PARTNER.tells(RSR, &HOME, MME).with(user_id("0"))),
        ("imsi_destination", air().set(USER_NAME, THIRD.imsi)),
        ("visited_plmn", HOME.asks(ULR, &HOME).set(ORIGIN_HOST, PARTNER.host("mme")).set(ORIGIN_REALM, PARTNER.realm)),
        ("visited_plmn", Message::air(&PARTNER.host("mme"))),
    ];
    for (check, request) in &forgeries {
        let hits = || router.metric(&format!("screening_hits_total{{check=\"{check}\",reaction=\"answer\"}}"));
        let (before, answer) = (hits(), dea.ask(request));
        assert_eq!(
            (answer.outcome(), hits() - before),
            (by(if *check == "repeated_avp" { 5009 } else { 5003 }, DRA), 1.0),
            "{request:?}"
        );
        assert_eq!((answer.find(ERROR_MESSAGE), answer.find(LOAD)), (None, None));
        router.await_log(json!({"message": "a message failed screening", "check": check, "peer": dea.host}));
    }
    hss.assert_idle();
    mme.assert_idle();
}

fn a_check_can_answer_drop_or_log_with_exceptions_for_a_partner(workers: usize) {
    let lenient = merged(
        PARTNER.partner(),
        json!({"checks": {"visited_plmn": "log"}, "allow": [{"application": "S6a", "commands": ["AIR", "IDR"]}, {"application": "S13"}]}),
    );
    let screening = json!({"checks": {"visited_plmn": 3002, "home_subscriber": "drop", "command": 3001, "origin_host": "off", "registered_hss": "off"}});
    let changes = json!({"screening": screening, "partners": [lenient, THIRD.partner()]});
    let (router, [mut hss, _mme, mut dea]) = border(workers, changes.clone());
    assert_eq!(router.client(&THIRD.host("dea")).ask(&Message::air(&THIRD.host("mme"))).result(), 3002);
    assert_eq!(dea.ask(&PARTNER.asks(ULR, &HOME)).result(), 3001);
    let locate = PARTNER.tells(IDR, &HOME, &hss.host).set(USER_NAME, HOME.imsi);
    dea.send(&locate);
    let stray = || Message::air(&PARTNER.host("mme")).set(ORIGIN_HOST, "elsewhere.org");
    for request in [stray(), Message { application: S13, command: 324, ..stray() }] {
        assert_eq!(pass(&mut dea, &mut hss, &request, |answer| answer).1.result(), 2001);
    }
    let hits = |reaction| router.metric(&format!("screening_hits_total{{reaction=\"{reaction}\"}}"));
    assert_eq!(["log", "drop", "answer"].map(hits), [1.0, 1.0, 2.0]);

    for (mode, logged) in [("log", 3.0), ("off", 3.0)] {
        let changes = edge(merged(changes.clone(), json!({"screening": {"mode": mode}})));
        assert_eq!(router.put(&Router::configuration(workers, changes)).0, 200);
        assert_eq!((pass(&mut dea, &mut hss, &locate, |answer| answer).1.result(), hits("log")), (2001, logged));
    }
}

fn transit_needs_leave_whatever_the_routes_say(workers: usize) {
    let partners = json!({"partners": [merged(PARTNER.partner(), json!({"transit": THIRD.realm})), THIRD.partner()]});
    let routes = json!([{"match": {"destination_realm": PARTNER.realm}, "pool": "partner"}, {"pool": "third"}]);
    let router = Router::start(workers, merged(edge(partners), json!({"routes": routes})));
    let [mut partner, mut third] = [PARTNER, THIRD].map(|operator| router.client(&operator.host("dea")));
    assert_eq!(pass(&mut partner, &mut third, &PARTNER.asks(AIR, &THIRD), |answer| answer).1.result(), 2001);
    assert_eq!(third.ask(&THIRD.asks(AIR, &PARTNER)).outcome(), by(5003, DRA));
    // It is addressed to us, and the default route would take it outside.
    assert_eq!(partner.ask(&PARTNER.asks(AIR, &HOME)).outcome(), by(3002, DRA));
}

fn a_forged_success_does_not_reach_the_client(workers: usize) {
    let (_router, [_hss, mut mme, mut dea]) = border(workers, json!({}));
    let mut outcome =
        |change: &dyn Fn(Message) -> Message| pass(&mut mme, &mut dea, &HOME.asks(ULR, &PARTNER), change).1.result();
    assert_eq!(outcome(&|answer| answer), 2001);
    assert_eq!(outcome(&|answer| answer.set(ORIGIN_HOST, HSS1)), 3002);
    assert_eq!(outcome(&|answer| answer.set(ORIGIN_REALM, THIRD.realm)), 3002);
    assert_eq!(outcome(&|answer| answer.with(number(RESULT_CODE, 5001))), 3002);
    assert_eq!(outcome(&|answer| answer.set(RESULT_CODE, 5012u32.to_be_bytes()).set(ORIGIN_REALM, "hub.org")), 5012);
}

fn hits_are_logged_at_a_bounded_rate_and_explained(workers: usize) {
    let (router, [_hss, _mme, mut dea]) = border(workers, json!({}));
    ask_many(&mut dea, 500, |_| THIRD.asks(AIR, &HOME));
    router.await_log(json!({"message": "more messages met the same fate", "kind": "screened"}));
    assert!(router.logged(&json!({"check": "origin_realm"})).len() < 100);
    assert_eq!(router.metric("screening_hits_total{check=\"origin_realm\"}"), 500.0);
    let explain = |more: &[&str]| {
        let output = router.ctl(&[&["explain", "--peer", &dea.host, "--imsi", HOME.imsi], more].concat());
        String::from_utf8(output.stdout).unwrap()
    };
    let told = explain(&["--command", "IDR"]);
    assert!(told.contains("home_subscriber (5003)") && told.contains("answered with 5003"), "{told}");
    let told = explain(&["--visited-plmn", PARTNER.plmn]);
    assert!(told.contains("passed") && told.contains("relayed to hss.example.net"), "{told}");
}

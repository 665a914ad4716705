//! What is outside cannot choose where requests go: by a redirect, an announcement, a report or a Route-Record.

use crate::roaming::*;
use crate::*;

scenarios!(
    a_redirect_from_outside_stops_at_the_border,
    a_redirect_that_may_be_followed_leads_only_outside_and_holds_only_for_its_realm,
    an_announced_realm_draws_nothing_that_is_not_the_peers_to_serve,
    an_accepted_peer_does_not_get_the_requests_for_a_partners_host_by_taking_its_name,
    a_believed_peer_outside_reports_only_on_the_outside,
    a_guess_in_a_route_record_or_a_destination_host_changes_nothing,
    a_link_from_outside_does_not_gain_trust_by_a_reload,
    two_redirects_in_a_row_do_not_take_another_realm_and_a_reload_ends_those_that_are_cached,
    a_host_that_only_the_mate_knows_cannot_be_named_either,
);

const OTHER_HUB: &str = "dra2.hub.example";

/// Redirect-Host-Usage: ALL_SESSION to ALL_USER.
const USAGES: std::ops::RangeInclusive<u32> = 1..=6;

fn redirect(code: u32, target: Avp, usage: u32) -> impl Fn(Message) -> Message {
    move |answer| {
        let cached = [number(REDIRECT_HOST_USAGE, usage), number(REDIRECT_MAX_CACHE_TIME, 86_400)];
        answer.set(RESULT_CODE, code.to_be_bytes()).with(target.clone()).with_all(cached)
    }
}

fn a_redirect_from_outside_stops_at_the_border(workers: usize) {
    let [first, second] = start_pair(workers, &behind_hub(json!({})));
    let [mut mme, mut hss] = [MME, &HOME.host("hss")].map(|host| first.client(host));
    let mut hub = second.client(HUB);
    for usage in USAGES {
        let targets = [(3011, avp(REDIRECT_REALM, PARTNER.realm)), (3006, avp(REDIRECT_HOST, format!("aaa://{MATE}")))];
        for (code, target) in targets {
            let (_, answer) = pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), redirect(code, target, usage));
            assert_eq!(answer.outcome(), by(3002, MATE));
            assert_eq!((answer.find(REDIRECT_REALM), answer.find(REDIRECT_HOST)), (None, None));
            assert_eq!(pass(&mut mme, &mut hss, &HOME.asks(ULR, &HOME), |answer| answer).1.result(), 2001);
        }
    }
    assert_eq!(second.metric("errors_total{cause=\"outside_redirect\"}"), 12.0);
}

fn a_redirect_that_may_be_followed_leads_only_outside_and_holds_only_for_its_realm(workers: usize) {
    let both = json!({"via": [HUB, OTHER_HUB]});
    let mut node = behind_hub(json!({"partners": [PARTNER.on_hub(both.clone()), THIRD.on_hub(both)]}));
    node["peers"][1]["follow_redirects"] = json!(true);
    node["peers"].as_array_mut().unwrap().push(json!({"host": OTHER_HUB, "trusted": false}));
    for usage in USAGES {
        let router = Router::start(workers, node.clone());
        let [mut mme, mut hss, mut hub, mut other] =
            [MME, &HOME.host("hss"), HUB, OTHER_HUB].map(|host| router.client(host));
        let inward = [(3011, avp(REDIRECT_REALM, HOME.realm)), (3006, avp(REDIRECT_HOST, "aaa://hss.example.net"))];
        for (code, target) in inward {
            let (_, answer) = pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), redirect(code, target, usage));
            assert_eq!(answer.outcome(), by(3002, DRA));
        }

        // It concerns our own subscriber, who is abroad.
        let clr = HOME.tells(CLR, &PARTNER, &PARTNER.host("mme"));
        hss.send(&clr);
        let relayed = hub.receive();
        hub.send(&redirect(3006, avp(REDIRECT_HOST, format!("aaa://{OTHER_HUB}")), usage)(relayed.answer(HUB, 3006)));
        let followed = other.receive();
        other.send(&followed.answer(&PARTNER.host("mme"), 2001));
        assert_eq!(hss.answer_to(&clr).result(), 2001);

        assert_eq!(pass(&mut mme, &mut hss, &HOME.asks(ULR, &HOME), |answer| answer).1.result(), 2001);
        let (_, answer) = pass(&mut mme, &mut hub, &HOME.asks(ULR, &THIRD), signed_by(THIRD.host("hss")));
        assert_eq!(answer.result(), 2001);
    }
}

fn an_announced_realm_draws_nothing_that_is_not_the_peers_to_serve(workers: usize) {
    let edge = json!({"home": HOME.home(), "partners": [PARTNER.partner()]});
    for (edge, realm) in [(edge.clone(), HOME.realm), (Value::Null, HOME.realm), (edge, PARTNER.realm)] {
        let router = Router::start(workers, json!({"peers": [{"host": HUB, "trusted": false}], "edge": edge}));
        let mut hub = Link::connect(router.address, HUB);
        assert_eq!(hub.ask(&Message::cer(HUB, &[RELAY]).set(ORIGIN_REALM, realm)).result(), 2001);
        let mut mme = router.client(MME);
        assert_eq!(mme.ask(&mme.air().set(DESTINATION_REALM, realm)).outcome(), by(3002, DRA));
        if realm == HOME.realm {
            let mut hss = Link::open(router.address, HSS1, &[S6A]);
            for _ in 0..4 {
                assert_eq!(pass(&mut mme, &mut hss, &Message::air(MME), |answer| answer).1.result(), 2001);
            }
        }
    }
}

fn an_accepted_peer_does_not_get_the_requests_for_a_partners_host_by_taking_its_name(workers: usize) {
    let accept = json!({"accept": [{"host": "*.org", "trusted": false}, {"host": "*"}]});
    let router = Router::start(workers, merged(behind_hub(json!({})), accept));
    let [mut mme, mut hub, _impostor] = [MME, HUB, &PARTNER.host("hss")].map(|host| router.client(host));
    let ulr = HOME.asks(ULR, &PARTNER).with(avp(DESTINATION_HOST, PARTNER.host("hss")));
    assert_eq!(pass(&mut mme, &mut hub, &ulr, signed_by(PARTNER.host("hss"))).1.result(), 2001);
}

fn a_believed_peer_outside_reports_only_on_the_outside(workers: usize) {
    let mut node = merged(behind_hub(json!({})), json!({"overload": {"react": true}}));
    node["peers"][1]["believe"] = json!({"overload": true, "load": true});
    let router = Router::start(workers, node);
    let [mut mme, mut hss, mut hub] = [MME, &HOME.host("hss"), HUB].map(|host| router.client(host));
    let looped = |answer: Message| {
        let reports = [features(1, None), olr(REALM_REPORT, 1, 60, &[loss(100)]), load(HOST, 0, "hss.example.net")];
        signed_by(HOME.host("hss"))(answer).set(RESULT_CODE, 3005u32.to_be_bytes()).with_all(reports)
    };
    let visitor = HOME.asks(ULR, &PARTNER).set(DESTINATION_REALM, HOME.realm);
    assert_eq!(pass(&mut mme, &mut hub, &visitor, looped).1.result(), 3005);
    let (_, told) = pass(&mut mme, &mut hub, &visitor.with(features(1, None)), looped);
    assert!(told.find(OC_OLR).is_none() && told.loads().iter().all(|(.., source)| source == DRA), "{told:?}");
    assert_eq!(pass(&mut mme, &mut hss, &HOME.asks(ULR, &HOME), |answer| answer).1.result(), 2001);
}

fn a_guess_in_a_route_record_or_a_destination_host_changes_nothing(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let mut node = behind_hub(hide(&folder, &[1]));
    node["peers"][0]["host"] = json!("hss.lan");
    node["pools"][0]["peers"] = json!(["hss.lan"]);
    node["peers"][1]["local"] = json!({"host": "public.example.net"});
    let [first, second] = start_pair(workers, &node);
    let (mut hub, mut hss) = (first.client(HUB), second.client("hss.lan"));
    for guess in ["hss.lan", "HSS.LAN.", DRA, MATE, "c2.dra.example.net", "nobody.example.net"] {
        let records = [avp(ROUTE_RECORD, "ipx.carrier.example"), avp(ROUTE_RECORD, guess)];
        let (relayed, answer) = pass(&mut hub, &mut hss, &PARTNER.asks(AIR, &HOME).with_all(records), |answer| answer);
        assert_eq!(answer.result(), 2001, "{guess}");
        assert_eq!(relayed.texts(ROUTE_RECORD), ["ipx.carrier.example", HUB, DRA], "{guess}");
        let named = hub.ask(&PARTNER.asks(AIR, &HOME).with(avp(DESTINATION_HOST, guess)));
        assert_eq!(named.outcome(), by(3002, "public.example.net"), "{guess}");
    }
    let looped = PARTNER.asks(AIR, &HOME).with(avp(ROUTE_RECORD, "public.example.net"));
    assert_eq!(hub.ask(&looped).result(), 3005);
}

fn a_link_from_outside_does_not_gain_trust_by_a_reload(workers: usize) {
    let router = Router::start(workers, behind_hub(json!({})));
    let mut hub = router.client(HUB);
    let mut trusted = behind_hub(json!({"partners": []}));
    trusted["peers"][1]["trusted"] = json!(true);
    assert_eq!(router.put(&Router::configuration(workers, trusted)).0, 200);
    assert!(hub.receive().is_request(DPR));
}

fn two_redirects_in_a_row_do_not_take_another_realm_and_a_reload_ends_those_that_are_cached(workers: usize) {
    let both = json!({"via": [HUB, OTHER_HUB]});
    let mut node = behind_hub(json!({"partners": [PARTNER.on_hub(both.clone()), THIRD.on_hub(both)]}));
    node["peers"][1]["follow_redirects"] = json!(true);
    node["peers"].as_array_mut().unwrap().push(json!({"host": OTHER_HUB, "trusted": false}));
    let router = Router::start(workers, node.clone());
    let [mut mme, mut hub, mut other] = [MME, HUB, OTHER_HUB].map(|host| router.client(host));
    let to_other = || redirect(3006, avp(REDIRECT_HOST, format!("aaa://{OTHER_HUB}")), 2);
    let to_third = redirect(3011, avp(REDIRECT_REALM, THIRD.realm), 0);
    let mut ask = |answers: &[&dyn Fn(Message) -> Message], hub: &mut Link, mme: &mut Link| {
        let ulr = HOME.asks(ULR, &PARTNER);
        mme.send(&ulr);
        for change in answers {
            let relayed = hub.receive();
            hub.send(&change(relayed.answer(HUB, 3002)));
        }
        other.serve(5012);
        assert_eq!(mme.answer_to(&ulr).result(), 5012);
    };
    ask(&[&to_third, &to_other()], &mut hub, &mut mme);
    assert_eq!(pass(&mut mme, &mut hub, &HOME.asks(ULR, &THIRD), signed_by(THIRD.host("hss"))).1.result(), 2001);

    ask(&[&to_other()], &mut hub, &mut mme);
    ask(&[], &mut hub, &mut mme);
    node["peers"][1]["follow_redirects"] = json!(false);
    assert_eq!(router.put(&Router::configuration(workers, node)).0, 200);
    assert_eq!(pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), signed_by(PARTNER.host("hss"))).1.result(), 2001);
}

fn a_host_that_only_the_mate_knows_cannot_be_named_either(workers: usize) {
    let server = Server::mate("mate.core.lan");
    let mut node = behind_hub(json!({}));
    node["peers"][0] = server.peer();
    node["pools"][0]["peers"] = json!([server.host]);
    let router = Router::start(workers, node);
    router.await_open(&server.host, 1);
    let [mut hub, mut mme] = [HUB, MME].map(|host| router.client(host));
    assert_eq!(hub.ask(&PARTNER.asks(AIR, &HOME).with(avp(ROUTE_RECORD, "hss1.core.lan"))).result(), 2001);
    assert_eq!(server.await_requests(1)[0].texts(ROUTE_RECORD), [HUB]);

    let failure = |answer| signed_by("hss1.core.lan".into())(answer).set(RESULT_CODE, 5001u32.to_be_bytes());
    assert_eq!(pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), failure).1.outcome(), by(3002, DRA));
}

//! Answers from outside are screened as requests are.

use crate::roaming::*;
use crate::*;

scenarios!(
    only_the_partner_that_was_asked_can_succeed,
    the_partner_that_was_asked_is_known_however_the_request_was_addressed,
    a_trusted_peers_answer_with_another_command_is_passed_on_counted_and_logged,
);

type Change = Box<dyn Fn(Message) -> Message>;

fn failed(code: u32, host: &str) -> Change {
    let sign = signed_by(host.into());
    Box::new(move |answer| sign(answer).set(RESULT_CODE, code.to_be_bytes()))
}

fn experimental(code: u32) -> Avp {
    group(297, &[number(VENDOR_ID, 10415), number(298, code)])
}

fn only_the_partner_that_was_asked_can_succeed(workers: usize) {
    let [first, second] = start_pair(workers, &behind_hub(json!({})));
    let (mut mme, mut hub) = (first.client(MME), second.client(HUB));
    let forgeries: [(&str, Change); 13] = [
        ("origin_realm", Box::new(signed_by(THIRD.host("hss")))),
        ("origin_realm", Box::new(signed_by(HUB.into()))),
        ("origin_realm", Box::new(signed_by(HSS1.into()))),
        ("origin_realm", Box::new(|answer| failed(5012, HUB)(answer).with(experimental(2001)))),
        ("origin_realm", failed(5012, HSS1)),
        ("origin_realm", Box::new(|answer| failed(5001, HSS1)(answer).with(experimental(3005)))),
        ("origin_host", Box::new(|answer| answer.set(ORIGIN_HOST, THIRD.host("hss")))),
        ("format", Box::new(|answer| answer.without(ORIGIN_HOST))),
        ("format", Box::new(|answer| answer.without(ORIGIN_REALM))),
        ("format", Box::new(|answer| answer.without(RESULT_CODE))),
        ("format", Box::new(|answer| failed(3002, HUB)(answer).set(ORIGIN_HOST, "a b\n"))),
        ("command", Box::new(|answer| Message { command: AIR, ..answer })),
        ("application", Box::new(|answer| Message { application: GX, ..failed(5012, HUB)(answer) })),
    ];
    for (check, forge) in forgeries {
        let hits = || second.metric(&format!("screening_hits_total{{check=\"{check}\"}}"));
        let before = hits();
        let change = |answer| forge(signed_by(PARTNER.host("hss"))(answer));
        let (_, answer) = pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), change);
        assert_eq!((answer.outcome(), answer.command, hits() - before), (by(3002, MATE), ULR, 1.0), "{check}");
    }

    let ulr = HOME.asks(ULR, &PARTNER);
    let in_other_session = |answer| signed_by(PARTNER.host("hss"))(answer).set(SESSION_ID, "mme.example.net;9;9");
    assert_eq!(pass(&mut mme, &mut hub, &ulr, in_other_session).1.find(SESSION_ID), ulr.find(SESSION_ID));

    for (code, host) in [(2001, PARTNER.host("hss")), (5012, HUB.into()), (3003, "ipx.far.example".into())] {
        let (_, answer) = pass(&mut mme, &mut hub, &HOME.asks(ULR, &PARTNER), failed(code, &host));
        assert_eq!(answer.outcome(), (code, host));
    }
}

fn the_partner_that_was_asked_is_known_however_the_request_was_addressed(workers: usize) {
    let derive = json!([{"set": "Destination-Realm", "derive": "epc_realm"}]);
    let realm = "epc.mnc410.mcc310.3gppnetwork.org";
    let partners = [PARTNER.on_hub(json!({"realms": [PARTNER.realm, realm]})), THIRD.on_hub(json!({}))];
    for (by_route, by_peer) in [(json!([]), json!([])), (derive.clone(), json!([])), (json!([]), derive)] {
        let mut node = behind_hub(json!({"partners": partners}));
        node["routes"] = json!([{"match": {"imsi_prefix": "3"}, "pool": "hub", "rewrite": by_route}]);
        node["peers"][1]["rewrite"] = json!({"requests_out": by_peer});
        let router = Router::start(workers, node);
        let [mut mme, mut hub] = [MME, HUB].map(|host| router.client(host));
        for (signer, result) in [(THIRD.host("hss"), 3002), (PARTNER.host("hss"), 2001)] {
            let ulr = HOME.asks(ULR, &PARTNER).set(DESTINATION_REALM, HOME.realm);
            assert_eq!(pass(&mut mme, &mut hub, &ulr, signed_by(signer)).1.result(), result);
        }
    }
}

fn a_trusted_peers_answer_with_another_command_is_passed_on_counted_and_logged(workers: usize) {
    let (router, mut mme, [mut hss]) = stage(workers, json!({}));
    for (command, application) in [(ULR, S6A), (AIR, GX), (AIR, S6A)] {
        mme.send_air();
        let answer = hss.receive().answer(HSS1, 2001);
        hss.send(&Message { command, application, ..answer });
        let answer = mme.receive();
        assert_eq!((answer.command, answer.application, answer.result()), (command, application, 2001));
    }
    assert_eq!(router.metric("ignored_total{cause=\"mismatched_answer\"}"), 2.0);
    router.await_log(json!({"kind": "mismatched_answer", "peer": HSS1}));
}

//! A request from outside is judged by where it will end.

use crate::roaming::*;
use crate::*;

scenarios!(
    a_mate_on_standby_does_not_take_it_outside,
    an_agent_inside_does_not_make_it_ours,
    each_rewrite_counts,
    leave_to_reach_one_partner_leads_to_no_other_and_to_no_host_of_ours,
    our_pseudonyms_are_revealed_only_inward,
    what_a_partner_wrote_gets_no_pseudonym_and_its_carrier_can_find_a_loop,
);

const SGD: u32 = 16_777_313;
const TFR: u32 = 8_388_646;

/// Any partner may send it about anybody, so only transit can stop it.
fn sms(from: &Operator, to: &Operator) -> Message {
    Message { application: SGD, ..from.asks(TFR, to) }
}

/// Each partner has a link and a pool of its own. `PARTNER` has these keys too.
fn separate_links(keys: Value, changes: Value) -> Value {
    let partners = [merged(PARTNER.partner(), keys), THIRD.partner()];
    edge(merged(json!({"partners": partners, "screening": {"allow": [{"application": "SGd"}]}}), changes))
}

fn a_mate_on_standby_does_not_take_it_outside(workers: usize) {
    let mut node = separate_links(json!({}), json!({}));
    node["routes"] = json!([{"match": {"imsi_prefix": "23415"}, "pool": "third"}, {"pool": "hss"}]);
    let [first, second] = start_pair(workers, &node);
    let (mut partner, mut third) = (first.agent(&PARTNER.host("dea")), second.agent(&THIRD.host("dea")));
    let request = || sms(&PARTNER, &THIRD).set(DESTINATION_REALM, HOME.realm);
    assert_eq!(partner.ask(&request()).outcome(), by(3002, DRA));
    assert_eq!(second.metric("requests_total{direction=\"in\"}"), 0.0);
    assert_eq!(second.agent(&PARTNER.host("dea")).ask(&request()).outcome(), by(3002, MATE));

    let ours = sms(&HOME, &THIRD);
    assert_eq!(pass(&mut first.agent(MME), &mut third, &ours, |answer| answer).1.result(), 2001);
}

fn an_agent_inside_does_not_make_it_ours(workers: usize) {
    for (transit, result) in [(json!([]), 5003), (json!(THIRD.realm), 2001)] {
        let router = Router::start(workers, separate_links(json!({"transit": transit}), json!({})));
        let [mut agent, mut third] = ["core.example.net".into(), THIRD.host("dea")].map(|host| router.agent(&host));
        let request = sms(&PARTNER, &THIRD);
        let answer =
            if result == 2001 { pass(&mut agent, &mut third, &request, |it| it).1 } else { agent.ask(&request) };
        assert_eq!(answer.result(), result);
    }
}

fn each_rewrite_counts(workers: usize) {
    let to_third = json!([{"set": "Destination-Realm", "value": THIRD.realm}]);
    let request = || sms(&PARTNER, &HOME);
    for place in ["/peers/1/rewrite/requests_in", "/routes/2/rewrite"] {
        for (transit, result) in [(json!([]), 5003), (json!(THIRD.realm), 2001)] {
            let mut node = separate_links(json!({"transit": transit}), json!({}));
            node["peers"][1]["rewrite"] = json!({"requests_in": []});
            node["routes"][2] = json!({"pool": "third", "rewrite": []});
            *node.pointer_mut(place).unwrap() = to_third.clone();
            let router = Router::start(workers, node);
            let [mut partner, mut third] = [PARTNER, THIRD].map(|operator| router.agent(&operator.host("dea")));
            let answer = if result == 2001 {
                pass(&mut partner, &mut third, &request(), |it| it).1
            } else {
                partner.ask(&request())
            };
            assert_eq!(answer.result(), result, "{place}");
            assert_eq!(router.metric("screening_hits_total{check=\"transit\"}"), f64::from(result == 5003));
        }
    }

    // The next hop is an agent inside, whose own steps address the request.
    let mut node = separate_links(json!({}), json!({}));
    node["peers"][0]["rewrite"] = json!({"requests_out": to_third});
    let router = Router::start(workers, node);
    let [mut partner, _agent] = [PARTNER.host("dea"), HOME.host("hss")].map(|host| router.agent(&host));
    assert_eq!(partner.ask(&request()).outcome(), by(5003, DRA));
}

fn leave_to_reach_one_partner_leads_to_no_other_and_to_no_host_of_ours(workers: usize) {
    let mut node = separate_links(json!({"transit": THIRD.realm}), json!({}));
    node["peers"].as_array_mut().unwrap().push(json!({"host": HUB, "trusted": false}));
    node["pools"][2]["peers"] = json!([HUB]);
    let router = Router::start(workers, node);
    let [mut partner, _hub, _mme] = [&PARTNER.host("dea"), HUB, "mme.lan"].map(|host| router.agent(host));
    assert_eq!(partner.ask(&sms(&PARTNER, &THIRD)).outcome(), by(3002, DRA));
    assert_eq!(partner.ask(&sms(&PARTNER, &THIRD).with(avp(DESTINATION_HOST, "mme.lan"))).outcome(), by(3002, DRA));
}

fn our_pseudonyms_are_revealed_only_inward(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let mut node = separate_links(json!({"transit": THIRD.realm}), hide(&folder, &[1]));
    let rewrite = json!([{"set": "Destination-Realm", "value": THIRD.realm}]);
    let by_rewrite = json!({"match": {"imsi_prefix": "234159"}, "pool": "third", "rewrite": rewrite});
    node["routes"].as_array_mut().unwrap().push(by_rewrite);
    let [first, second] = start_pair(workers, &node);
    let [mut mme, mut partner] = ["secret.lan".into(), PARTNER.host("dea")].map(|host| first.agent(&host));
    let ours = sms(&HOME, &PARTNER).set(ORIGIN_HOST, "secret.lan").set(SESSION_ID, "secret.lan;1;2;secret.lan");
    let hidden = pass(&mut mme, &mut partner, &ours, |answer| answer).0.text(SESSION_ID);

    // First by way of the mate, and then over a link of this node's own.
    for node in [&second, &first] {
        let mut third = node.agent(&THIRD.host("dea"));
        let rewritten = sms(&PARTNER, &HOME).set(USER_NAME, "234159000000001");
        for onward in [sms(&PARTNER, &THIRD), rewritten] {
            let (left, answer) = pass(&mut partner, &mut third, &onward.set(SESSION_ID, &hidden), |answer| answer);
            assert_eq!((left.text(SESSION_ID), answer.result()), (hidden.clone(), 2001));
            assert!(!left.shows("secret"), "{left:?}");
        }
        // A guess at a name of ours must not come out as that name's pseudonym.
        let guess = sms(&PARTNER, &THIRD).set(SESSION_ID, "hss.example.net;1");
        assert_eq!(pass(&mut partner, &mut third, &guess, |answer| answer).0.text(SESSION_ID), "hss.example.net;1");
    }
}

fn what_a_partner_wrote_gets_no_pseudonym_and_its_carrier_can_find_a_loop(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let mut node = separate_links(json!({"transit": THIRD.realm, "via": "*"}), hide(&folder, &[1]));
    node["peers"].as_array_mut().unwrap().push(json!({"host": HUB, "trusted": false}));
    let [first, second] = start_pair(workers, &node);
    let (mut hub, mut third) = (first.agent(HUB), second.agent(&THIRD.host("dea")));
    let guess = |answer| {
        let failure = signed_by("guess.lan".into())(answer).set(RESULT_CODE, 5012u32.to_be_bytes());
        failure.with(avp(ERROR_REPORTING_HOST, "other.lan"))
    };
    let (left, answer) = pass(&mut hub, &mut third, &sms(&PARTNER, &THIRD), guess);
    assert_eq!(left.texts(ROUTE_RECORD), [HUB]);
    assert_eq!((answer.outcome(), answer.text(ERROR_REPORTING_HOST)), (by(5012, DRA), DRA.into()));
}

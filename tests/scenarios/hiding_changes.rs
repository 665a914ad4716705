//! A host has several names outside, and those change. Resets, attaches and sessions outlast that.

use std::collections::BTreeSet;

use crate::roaming::*;
use crate::*;

scenarios!(
    a_reset_leaves_under_every_name_that_a_roamer_may_hold,
    the_clr_that_a_new_name_causes_does_not_end_the_attach,
    a_session_outlasts_a_change_of_names,
    no_limit_holds_back_part_of_a_reset,
    an_inner_realm_is_admitted_only_with_real_names,
);

fn hiding(folder: &tempfile::TempDir, keys: &[u8], settings: Value) -> Value {
    edge(merged(hide(folder, keys), json!({"hide": settings})))
}

fn reload(router: &Router, workers: usize, node: Value) {
    assert_eq!(router.put(&Router::configuration(workers, node)).0, 200);
}

/// Each change of names, as the configurations before and after it.
fn changes(folder: &tempfile::TempDir) -> [(Value, Value); 3] {
    let four = || json!({"pseudonyms_per_host": 4});
    [
        (hiding(folder, &[1], four()), hiding(folder, &[2, 1], four())),
        (edge(json!({})), hiding(folder, &[1], json!({"allow_real_names": true}))),
        (hiding(folder, &[1], json!({})), hiding(folder, &[1], json!({"pseudonyms_per_host": 16}))),
    ]
}

fn a_reset_leaves_under_every_name_that_a_roamer_may_hold(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    for ((before, after), copies) in changes(&folder).into_iter().zip([8, 2, 16]) {
        let router = Router::start(workers, before);
        let [mut hss, mut dea] = [HOME.host("hss"), PARTNER.host("dea")].map(|host| router.agent(&host));
        let mut attach = |number| {
            let ulr = PARTNER.asks(ULR, &HOME).set(USER_NAME, format!("00101{number:010}"));
            pass(&mut dea, &mut hss, &ulr, |answer| answer).1.text(ORIGIN_HOST)
        };
        let mut held = BTreeSet::from_iter((0..40).map(&mut attach));
        reload(&router, workers, after);
        held.extend((40..80).map(attach));

        let rsr = HOME.tells(RSR, &PARTNER, &PARTNER.host("mme")).without(USER_NAME);
        hss.send(&rsr);
        let resets = Vec::from_iter((0..copies).map(|_| dea.serve(2001)));
        let [names, sessions] =
            [ORIGIN_HOST, SESSION_ID].map(|code| BTreeSet::from_iter(resets.iter().map(|it| it.text(code))));
        assert!(held.is_subset(&names) && names.len() == copies && sessions.len() == copies, "{held:?} {names:?}");
        assert_eq!(hss.answer_to(&rsr).result(), 2001);
        eventually("all answers", || {
            (router.metric("answers_total{direction=\"in\",peer=\"dea.partner.org\"}") == copies as f64).then_some(())
        });
        hss.assert_idle();
        dea.assert_idle();
    }
}

fn the_clr_that_a_new_name_causes_does_not_end_the_attach(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    for (before, after) in changes(&folder) {
        let router = Router::start(workers, before);
        let [mut mme, mut other_mme, mut dea] =
            [MME, "mme2.example.net", &PARTNER.host("dea")].map(|host| router.agent(host));
        let ulr = |imsi: &str| HOME.asks(ULR, &PARTNER).set(USER_NAME, imsi);
        let imsis = ["310410000000001", "310410000000002", "310410000000003"];
        let old = imsis.map(|imsi| pass(&mut mme, &mut dea, &ulr(imsi), |answer| answer).0.text(ORIGIN_HOST));
        let clr = |which: usize, kind| {
            PARTNER.tells(CLR, &HOME, &old[which]).set(USER_NAME, imsis[which]).with(number(1420, kind).of_3gpp())
        };
        reload(&router, workers, after);

        // Open5GS cancels the former MME before it answers the ULR.
        let again = ulr(imsis[0]);
        mme.send(&again);
        let left = dea.receive();
        assert_ne!(left.text(ORIGIN_HOST), old[0]);
        assert_eq!(dea.ask(&clr(0, 0)).outcome(), by(2001, DRA));
        dea.reply(&left, 2001);
        assert_eq!(mme.answer_to(&again).result(), 2001);

        // A withdrawn subscription, a move to another MME of ours, and a move to another network.
        pass(&mut other_mme, &mut dea, &ulr(imsis[1]).set(ORIGIN_HOST, "mme2.example.net"), |answer| answer);
        for true_clr in [clr(0, 2), clr(1, 0), clr(2, 0)] {
            assert_eq!(pass(&mut dea, &mut mme, &true_clr, |answer| answer).1.result(), 2001);
        }
    }
}

fn a_session_outlasts_a_change_of_names(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    for (before, after) in changes(&folder).into_iter().take(2) {
        let router = Router::start(workers, before);
        let [mut gateway, mut dea] = [MME, &PARTNER.host("dea")].map(|host| router.agent(host));
        let ccr = || Message { application: GX, ..HOME.asks(272, &PARTNER) }.set(SESSION_ID, "mme.example.net;1;2");
        let known = pass(&mut gateway, &mut dea, &ccr(), |answer| answer).0.text(SESSION_ID);
        reload(&router, workers, after);
        for last_result in [2001, 5002] {
            let update = ccr();
            gateway.send(&update);
            assert_ne!(dea.serve(5002).text(SESSION_ID), known);
            assert_eq!(dea.serve(last_result).text(SESSION_ID), known);
            let answer = gateway.answer_to(&update);
            assert_eq!((answer.result(), answer.find(SESSION_ID)), (last_result, update.find(SESSION_ID)));
        }
    }
}

fn no_limit_holds_back_part_of_a_reset(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let mut node = hiding(&folder, &[1], json!({"pseudonyms_per_host": 64}));
    node["edge"]["partners"][0]["rate_limit"] = json!({"out": 10});
    node["peers"][0]["rate_limit"] = json!({"in": 10});
    node["peers"][1] = merged(node["peers"][1].take(), json!({"rate_limit": {"out": 10}, "max_pending": 12}));
    let router = Router::start(workers, node);
    let [mut hss, mut dea] = [HOME.host("hss"), PARTNER.host("dea")].map(|host| router.agent(&host));
    hss.send(&HOME.tells(RSR, &PARTNER, &PARTNER.host("mme")).without(USER_NAME));
    assert_eq!(BTreeSet::from_iter((0..64).map(|_| dea.receive().text(ORIGIN_HOST))).len(), 64);
}

fn an_inner_realm_is_admitted_only_with_real_names(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    for (allow_real_names, result) in [(true, 2001), (false, 5003)] {
        let mut node = hiding(&folder, &[1], json!({"allow_real_names": allow_real_names}));
        node["node"] = json!({"realm": "edge.lan"});
        node["peers"][1]["local"] = json!({"realm": HOME.realm});
        let router = Router::start(workers, node);
        let mut dea = router.agent(&PARTNER.host("dea"));
        for realm in ["core.lan", "edge.lan"] {
            let mut mme = router.agent(&format!("mme.{realm}"));
            let clr = PARTNER.tells(CLR, &HOME, &mme.host).set(DESTINATION_REALM, realm);
            let answer = if allow_real_names { pass(&mut dea, &mut mme, &clr, |it| it).1 } else { dea.ask(&clr) };
            assert_eq!(answer.result(), result, "{realm}");
        }
    }
}

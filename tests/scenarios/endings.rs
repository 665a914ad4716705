//! However a request ends, what was counted or claimed for it is given back, and it can be traced.

use crate::policy::*;
use crate::roaming::*;
use crate::*;

scenarios!(
    a_request_that_timed_out_holds_no_closing_link_open,
    a_late_answer_is_not_taken_for_that_of_a_pending_request,
    what_screening_stops_is_traced_with_its_check,
    a_request_whose_client_has_gone_is_traced,
    a_claim_ends_with_an_attempt_that_times_out,
    a_timeout_also_ends_the_claims_that_followed_it,
    a_claim_ends_with_an_attempt_whose_link_is_lost,
    a_claim_ends_with_a_refusal_or_a_useless_answer,
);

/// ULRs, and links that are closing, wait for longer than any test does. Other requests hardly wait at all.
fn with_two_deadlines(port: &Port) -> Value {
    let routes = json!([{"match": {"command": "ULR"}, "pool": "pool"}, {"pool": "pool", "deadline": "100ms"}]);
    merged(Router::pool_of([port.peer()]), json!({"routes": routes, "timers": {"answer": "10m", "drain": "10m"}}))
}

fn ulr() -> Message {
    Message { command: ULR, ..Message::air(MME) }
}

fn a_request_that_timed_out_holds_no_closing_link_open(workers: usize) {
    let old = Port::new(HSS1);
    let new = Port::new(HSS1);
    let router = Router::start(workers, with_two_deadlines(&old));
    let mut hss = old.open(&[S6A]);
    let mut mme = router.client(MME);
    assert_eq!(mme.ask_air().outcome(), by(3002, DRA));
    hss.receive();
    pass(&mut mme, &mut hss, &ulr(), |answer| answer);

    assert_eq!(router.put(&Router::configuration(workers, with_two_deadlines(&new))).0, 200);
    assert!(hss.serve(2001).is_request(DPR));
    let mut hss = new.open(&[S6A]);
    assert_eq!(pass(&mut mme, &mut hss, &ulr(), |answer| answer).1.result(), 2001);
}

fn a_late_answer_is_not_taken_for_that_of_a_pending_request(workers: usize) {
    let old = Port::new(HSS1);
    let router = Router::start(workers, with_two_deadlines(&old));
    let mut hss = old.open(&[S6A]);
    let mut mme = router.client(MME);
    assert_eq!(mme.ask_air().outcome(), by(3002, DRA));
    hss.serve(2001);
    eventually("the late answer", || (router.metric("ignored_total{}") == 1.0).then_some(()));
    let request = ulr();
    mme.send(&request);
    let pending = hss.receive();

    assert_eq!(router.put(&Router::configuration(workers, with_two_deadlines(&Port::new(HSS1)))).0, 200);
    hss.assert_idle();
    hss.reply(&pending, 2001);
    assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
    assert!(hss.serve(2001).is_request(DPR));
}

fn what_screening_stops_is_traced_with_its_check(workers: usize) {
    let checks = json!({"origin_host": "drop", "registered_mme": "drop", "repeated_avp": "drop", "command": 5012});
    let router = Router::start(workers, edge(json!({"screening": {"checks": checks}})));
    let mut partner = router.client(&PARTNER.host("dea"));
    let air = || PARTNER.asks(AIR, &HOME);
    for (request, check, result) in [
        (air().with(avp(ORIGIN_HOST, PARTNER.host("mme"))), "repeated_avp", Value::Null),
        (air().without(ORIGIN_HOST).with(avp(ORIGIN_HOST, THIRD.host("mme"))), "origin_host", Value::Null),
        (PARTNER.asks(PUR, &HOME), "registered_mme", Value::Null),
        (PARTNER.asks(999, &HOME), "command", json!(5012)),
    ] {
        let as_json = router.trace(&["--count", "1", "--duration", "15s", "--json"]);
        let as_text = router.trace(&["--count", "1", "--duration", "15s"]);
        partner.send(&request);
        let exchange = exchanges(as_json).remove(0);
        assert_eq!(exchange["check"], check);
        assert_eq!(exchange["result"], result);
        let line = String::from_utf8(as_text.wait_with_output().unwrap().stdout).unwrap();
        assert!(line.contains(&format!("check=\"{check}\"")), "{line}");
    }
    assert_eq!(router.metric("errors_total{}"), 1.0, "a request that is dropped gets no error answer");
}

fn a_request_whose_client_has_gone_is_traced(workers: usize) {
    let (router, mut mme, [mut hss]) = stage(workers, json!({}));
    let trace = router.trace(&["--count", "1", "--duration", "15s", "--json"]);
    mme.send_air();
    let relayed = hss.receive();
    mme.reset();
    router.await_log(json!({"peer": MME, "message": "connection closed"}));
    hss.reply(&relayed, 2001);
    let exchange = exchanges(trace).remove(0);
    assert_eq!([&exchange["client"], &exchange["server"], &exchange["note"]], [MME, HSS1, "the client has gone"]);
}

fn a_claim_ends_with_an_attempt_that_times_out(workers: usize) {
    let servers = pcrfs();
    servers[0].respond(|_, _| None);
    let router =
        Router::before(workers, &servers, json!({"routes": [{"pool": "pool", "bind": true, "deadline": "500ms"}]}));
    let mut gx = gateway(&router);
    assert_eq!(fate(&mut gx, &ccr(1, "a", &[imsi(1)])), "3002");
    assert_eq!(fate(&mut gx, &ccr(1, "b", &[imsi(1)])), PCRFS[1]);
    assert_eq!(router.metric("store_records{}"), 1.0);
}

fn a_timeout_also_ends_the_claims_that_followed_it(workers: usize) {
    overlapping_claims_do_not_keep_a_silent_pcrf(workers, json!({}));
}

fn a_claim_ends_with_an_attempt_whose_link_is_lost(workers: usize) {
    let port = Port::new(PCRFS[0]);
    let routes = json!({"routes": [{"pool": "pool", "bind": true, "attempts": 1}]});
    let router = Router::start(workers, merged(Router::pool_of([port.peer()]), routes));
    let mut pcrf = port.open(&[GX]);
    let mut gx = gateway(&router);
    let request = ccr(1, "a", &[imsi(1)]);
    gx.send(&request);
    pcrf.receive();
    assert_eq!(router.metric("store_records{}"), 1.0);
    pcrf.reset();
    assert_eq!(gx.answer_to(&request).result(), 3002);
    eventually("the claim to end", || (router.metric("store_records{}") == 0.0).then_some(()));
}

fn a_claim_ends_with_a_refusal_or_a_useless_answer(workers: usize) {
    let servers = [Server::serving(PCRFS[0], &[GX])];
    let peer = merged(servers[0].peer(), json!({"max_pending": 1}));
    let router = Router::before(workers, &servers, merged(binding(json!({})), json!({"peers": [peer]})));
    let mut gx = gateway(&router);
    let await_records =
        |count| eventually("the claim to end", || (router.metric("store_records{}") == count).then_some(()));

    servers[0].respond(|_, answer| Some(answer.without(ORIGIN_HOST)));
    assert_eq!(gx.ask(&ccr(1, "nameless", &[imsi(1)])).result(), 2001);
    await_records(0.0);

    servers[0].respond(|_, _| None);
    gx.send(&ccr(1, "pending", &[imsi(2)]));
    assert_eq!(gx.ask(&ccr(1, "over the limit", &[imsi(3)])).outcome(), by(3004, DRA));
    await_records(1.0);
}

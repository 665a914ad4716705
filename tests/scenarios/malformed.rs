//! Our own error answers.

use std::io::ErrorKind;

use crate::*;

scenarios! {
    each_kind_of_malformed_request_gets_its_code,
    an_impossible_avp_length_is_named_in_failed_avp,
    an_error_answer_echoes_what_it_must_and_no_more,
    requests_for_the_agent_itself_are_refused_and_the_link_kept,
    a_request_without_p_is_relayed_only_for_a_peer_with_the_switch,
    lost_framing_resets_that_connection_alone,
    a_malformed_answer_becomes_our_error,
    a_flood_of_refusals_is_logged_in_few_lines_and_peer_text_stays_text,
}

fn each_kind_of_malformed_request_gets_its_code(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({}));
    let air = || Message::air(MME);
    let mut version_2 = air().encode();
    version_2[0] = 2;
    let second_realm = avp(DESTINATION_REALM, "other.org");
    let unknown = avp(9000, "?");
    let cases = [
        (version_2, 5011, None),
        (air().encode_with(&[0, 0]), 5015, None),
        (Message { flags: R | P | E, ..air() }.encode(), 3008, None),
        (air().without(ORIGIN_HOST).encode(), 5005, Some(avp(ORIGIN_HOST, ""))),
        (air().without(ORIGIN_REALM).encode(), 5005, Some(avp(ORIGIN_REALM, ""))),
        (air().with(second_realm.clone()).encode(), 5009, Some(second_realm)),
        (air().set(DESTINATION_REALM, "").encode(), 5004, Some(avp(DESTINATION_REALM, ""))),
        (air().without(DESTINATION_REALM).with(avp(DESTINATION_HOST, HSS1)).encode(), 3002, None),
        (air().with_all(vec![avp(ROUTE_RECORD, "far.org"); 33]).encode(), 3005, None),
        (Message::base_request(DWR, MME).with(unknown.clone()).encode(), 5001, Some(unknown)),
        (Message::cer(MME, &[S6A]).encode(), 5012, None),
    ];
    for (request, code, offender) in cases {
        mme.write(&request);
        let answer = mme.receive();
        assert_eq!((answer.outcome(), answer.flags & (R | E)), (by(code, DRA), E));
        assert_eq!(answer.encode()[8..20], request[8..20]);
        assert_eq!(answer.find(FAILED_AVP).map(Avp::members), offender.map(|avp| vec![avp]), "{code}");
    }
    hss.assert_idle();
}

fn an_impossible_avp_length_is_named_in_failed_avp(workers: usize) {
    let (_router, mut mme, [_hss]) = stage(workers, json!({}));
    let cases: [(&[u8], Avp); 6] = [
        (&[0, 0, 35, 40, 0x40, 0, 0, 0], avp(9000, "")),
        (&[0, 0, 35, 40, 0x40, 0, 0, 7], avp(9000, "")),
        (&[0, 0, 35, 40, 0xc0, 0, 0, 8, 0, 0, 0x28, 0xaf], avp(9000, "").of_3gpp()),
        (&[0, 0, 35, 40, 0x40, 0xff, 0xff, 0xff, 1, 2, 3, 4], avp(9000, "")),
        (&[0, 0, 1, 21, 0x40, 0, 0, 99, 0, 0, 0, 1], number(277, 0)),
        (&[0, 0, 35, 40], Avp { flags: 0, ..avp(9000, "") }),
    ];
    for (tail, offender) in cases {
        let request = mme.air();
        mme.write(&request.encode_with(tail));
        let answer = mme.answer_to(&request);
        assert_eq!((answer.result(), &answer.avps[0]), (5014, &request.avps[0]));
        assert_eq!(answer.find(FAILED_AVP).unwrap().members(), [offender]);
    }
}

fn an_error_answer_echoes_what_it_must_and_no_more(workers: usize) {
    let router = Router::start(workers, json!({"routes": []}));
    let proxies = ["a.org", "b.org"].map(|host| group(PROXY_INFO, &[avp(280, host), avp(33, "state")]));
    let request = Message { flags: R | P | T, ..Message::air(MME) }.with(avp(DESTINATION_HOST, HSS1));
    let answer = router.client(MME).ask(&request.clone().with_all(proxies.clone()));
    assert_eq!(answer.flags, P | E);
    let expected = [request.avps[0].clone()].into_iter().chain(origin(DRA)).chain([number(RESULT_CODE, 3003)]);
    assert_eq!(answer.without(ERROR_MESSAGE).without(LOAD).avps, expected.chain(proxies).collect::<Vec<_>>());
}

fn requests_for_the_agent_itself_are_refused_and_the_link_kept(workers: usize) {
    let (_router, mut mme, [_hss]) = stage(workers, json!({}));
    let for_us = || Message::air(MME).with(avp(DESTINATION_HOST, "DRA.example.net"));
    assert_eq!(mme.ask(&for_us()).outcome(), by(3007, DRA));
    assert_eq!(mme.ask(&Message { application: 0, command: 9999, ..for_us() }).outcome(), by(3001, DRA));
    assert_eq!(mme.ask(&mme.air().without(DESTINATION_REALM)).outcome(), by(3007, DRA));
    mme.assert_idle();
}

fn a_request_without_p_is_relayed_only_for_a_peer_with_the_switch(workers: usize) {
    let accept = json!([{"host": "ocs.example.net", "force_proxiable": true}, {"host": "*"}]);
    let (router, mut mme, [mut hss]) = stage(workers, json!({"accept": accept}));
    let rar = |host| Message { flags: R, command: 258, ..Message::air(host) }.with(avp(DESTINATION_HOST, HSS1));
    let refusal = mme.ask(&rar(MME));
    assert_eq!((refusal.outcome(), refusal.flags), (by(3007, DRA), E));
    let mut ocs = router.client("ocs.example.net");
    let request = rar("ocs.example.net");
    ocs.send(&request);
    assert_eq!(hss.serve(2001).flags, R | P);
    assert_eq!(ocs.answer_to(&request).result(), 2001);
}

fn lost_framing_resets_that_connection_alone(workers: usize) {
    let (router, mut mme, [mut hss]) = stage(workers, json!({}));
    let request = mme.send_air();
    for (n, garbage) in [&[0; 20], b"GET / HTTP/1.1\r\n\r\n\r\n", b"\x01\0\0\x08 but far too few"].iter().enumerate() {
        let mut broken = router.client(&format!("broken{n}.example.net"));
        broken.write(*garbage);
        assert_eq!(broken.ending(), ErrorKind::ConnectionReset);
        router.await_log(json!({"peer": broken.host, "cause": "framing was lost"}));
    }
    hss.serve(2001);
    assert_eq!(mme.answer_to(&request).result(), 2001);
}

fn a_malformed_answer_becomes_our_error(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({}));
    let request = mme.send_air();
    let answer = hss.receive().answer(HSS1, 2001);
    hss.write(&answer.encode_with(&[0, 0, 35, 40, 0x40, 0, 0, 3]));
    assert_eq!(mme.answer_to(&request).outcome(), by(3002, DRA));
    hss.assert_idle();
}

fn a_flood_of_refusals_is_logged_in_few_lines_and_peer_text_stays_text(workers: usize) {
    let router = Router::start(workers, json!({"routes": []}));
    let mut mme = router.client(MME);
    let hostile = "x\n{\"message\":\"forged\"}\x1b[2J";
    mme.write(&mme.air().set(SESSION_ID, hostile).encode().repeat(2000));
    (0..2000).for_each(|_| assert_eq!(mme.receive().result(), 3003));
    let lines = eventually("every refusal to be accounted for", || {
        let lines = router.logged(&json!({"kind": "no_route"}));
        (lines.iter().map(|line| line["count"].as_u64().unwrap_or(1)).sum::<u64>() == 2000).then_some(lines)
    });
    assert!(lines.len() < 100);
    assert_eq!((&lines[0]["session_id"], &lines[0]["peer"]), (&json!(hostile), &json!(MME)));
    assert_eq!(router.logged(&json!({"message": "forged"})).pop(), None);
}

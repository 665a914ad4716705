//! What a relayed message looks like on the other side.

use crate::*;

scenarios! {
    a_request_gains_only_a_route_record_and_its_answer_finds_its_way_back,
    route_record_can_hold_our_own_name,
    unknown_commands_applications_and_avps_pass_unchanged,
    odd_padding_passes_byte_for_byte,
    messages_are_relayed_however_they_are_cut,
    a_message_over_the_limit_is_skipped_and_the_link_kept,
    clients_with_the_same_identifiers_get_their_own_answers,
    stray_answers_are_dropped_and_the_real_one_gets_through,
    a_server_reaches_clients_on_every_core,
}

/// What follows the header, up to the length of `original`.
fn body<'a>(relayed: &'a [u8], original: &[u8]) -> &'a [u8] {
    &relayed[20..original.len()]
}

fn a_request_gains_only_a_route_record_and_its_answer_finds_its_way_back(workers: usize) {
    let (router, _, [mut hss]) = stage(workers, json!({}));
    let mut agent = router.client("Agent.Example.NET");
    let request = Message { flags: R | P | T, ..Message::air(MME) }.with(avp(ROUTE_RECORD, MME));
    agent.send(&request);
    let relayed = hss.receive();
    let expected = Message { hop_by_hop: relayed.hop_by_hop, ..request.clone() };
    assert_eq!(relayed, expected.with(avp(ROUTE_RECORD, "Agent.Example.NET")));
    assert_eq!(relayed.avps[0].code, SESSION_ID);
    hss.reply(&relayed, 2001);
    assert_eq!(agent.receive().without(LOAD), request.answer(HSS1, 2001));
}

fn route_record_can_hold_our_own_name(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"node": {"route_record": "self"}}));
    mme.send_air();
    assert_eq!(hss.receive().texts(ROUTE_RECORD), [DRA]);
}

fn unknown_commands_applications_and_avps_pass_unchanged(workers: usize) {
    let servers = [Server::serving(HSS1, &[99_999])];
    let router = Router::before(workers, &servers, json!({}));
    // A vendor's AVPs that share their codes with routing AVPs mean nothing to a relay.
    let lookalikes = [DESTINATION_HOST, ROUTE_RECORD, ORIGIN_HOST].map(|code| avp(code, DRA).of_3gpp());
    let request = Message { command: 0xab_cdef, application: 99_999, ..Message::air(MME) };
    let request = request.with(avp(0xffff_fff0, [1, 2, 3])).with_all(lookalikes);
    assert_eq!(router.client(MME).ask(&request).outcome(), by(2001, HSS1));
    assert_eq!(servers[0].take_requests()[0].avps, request.with(avp(ROUTE_RECORD, MME)).avps);
}

fn odd_padding_passes_byte_for_byte(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({}));
    let length_counts_padding = avp(9001, b"abc\0").encode();
    let last_member_unpadded = avp(9002, &avp(9003, "x").encode()[..9]).encode();
    let padding_not_zero = [&avp(9004, "x").encode()[..9], &[7, 7, 7]].concat();
    let oddities = [length_counts_padding, last_member_unpadded, padding_not_zero].concat();
    let request = mme.air().encode_with(&oddities);
    mme.write(&request);
    let relayed = hss.try_read().unwrap();
    assert_eq!(body(&relayed, &request), &request[20..]);
    let answer = Message::decode(&relayed).answer(HSS1, 2001).encode_with(&oddities);
    hss.write(&answer);
    assert_eq!(body(&mme.try_read().unwrap(), &answer), &answer[20..]);
}

fn messages_are_relayed_however_they_are_cut(workers: usize) {
    let servers = [Server::start(HSS1)];
    servers[0].respond(|request, answer| Some(answer.with_all(request.find(9000).cloned())));
    let router = Router::before(workers, &servers, json!({}));
    let mut mme = router.client(MME);
    let four = [(); 4].map(|()| mme.air());
    mme.write(&four.each_ref().map(Message::encode).concat());
    four.iter().for_each(|request| assert_eq!(mme.answer_to(request).result(), 2001));

    let trickled = mme.air();
    for byte in trickled.encode() {
        mme.write(&[byte]);
        std::thread::yield_now();
    }
    assert_eq!(mme.answer_to(&trickled).result(), 2001);

    let bulk = avp(9000, (0..900_001).map(|n| (n % 251) as u8).collect::<Vec<_>>());
    assert!(mme.ask(&mme.air().with(bulk.clone())).find(9000) == Some(&bulk));
}

fn a_message_over_the_limit_is_skipped_and_the_link_kept(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"limits": {"message_bytes": 4096}}));
    let request = mme.air().with(avp(9000, vec![1; 200_000]));
    let refusal = mme.ask(&request);
    assert_eq!((refusal.outcome(), &refusal.avps[0]), (by(5015, DRA), &request.avps[0]));

    let request = mme.send_air();
    let relayed = hss.receive();
    hss.send(&relayed.answer(HSS1, 2001).with(avp(9000, vec![1; 5000])));
    assert_eq!(mme.answer_to(&request).outcome(), by(3002, DRA));
    hss.assert_idle();
}

fn clients_with_the_same_identifiers_get_their_own_answers(workers: usize) {
    let (router, _, [mut hss]) = stage(workers, json!({}));
    let mut clients = [1, 2, 3, 4].map(|n| router.client(&format!("mme{n}.{REALM}")));
    let requests = clients.each_ref().map(|client| Message { hop_by_hop: 7, end_to_end: 0, ..client.air() });
    clients.iter_mut().zip(&requests).for_each(|(client, request)| client.send(request));
    let relayed = [(); 4].map(|()| hss.receive());
    relayed.iter().rev().for_each(|request| hss.reply(request, 2001));
    for (client, request) in clients.iter_mut().zip(&requests) {
        assert_eq!(client.answer_to(request).text(SESSION_ID), request.text(SESSION_ID));
    }
}

fn stray_answers_are_dropped_and_the_real_one_gets_through(workers: usize) {
    let (router, mut mme, [mut asked, mut other]) = stage(workers, json!({}));
    let request = mme.send_air();
    let relayed = asked.receive();
    other.reply(&relayed, 5001);
    other.assert_idle();
    for offset in 1..=4 {
        asked.reply(&Message { hop_by_hop: relayed.hop_by_hop.wrapping_add(offset), ..relayed.clone() }, 5002);
    }
    asked.reply(&Message { end_to_end: 1, ..relayed.clone() }, 5003);
    asked.reply(&relayed, 2001);
    asked.reply(&relayed, 5004);
    assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
    eventually("all to be counted", || (router.logged(&json!({"kind": "stray_answer"})).len() == 7).then_some(()));
    mme.assert_idle();
}

fn a_server_reaches_clients_on_every_core(workers: usize) {
    let (router, _, [mut hss]) = stage(workers, json!({}));
    for n in 0..6 {
        let mut client = router.client(&format!("mme{n}.visited.org"));
        let cancel = Message { command: 317, ..hss.air() }.with(avp(DESTINATION_HOST, format!("MME{n}.visited.org.")));
        hss.send(&cancel);
        assert_eq!(client.serve(2001).texts(ROUTE_RECORD), [HSS1]);
        assert_eq!(hss.answer_to(&cancel).outcome(), by(2001, &client.host));
        std::mem::forget(client);
    }
}

#[test]
fn a_worker_that_polls_does_not_sleep_between_requests_nor_count_as_busy() {
    let sleeps = |busy_poll: &str| {
        let (router, mut mme, [mut hss]) = stage(1, json!({"cores": {"busy_poll": busy_poll}}));
        for _ in 0..200 {
            mme.send_air();
            hss.serve(2001);
            mme.receive();
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        eventually("it to look idle", || (router.metric("worker_utilization_ratio{}") < 0.1).then_some(()));
        let tasks = std::fs::read_dir(format!("/proc/{}/task", router.pid())).unwrap();
        let mut states = tasks.map(|task| std::fs::read_to_string(task.unwrap().path().join("status")).unwrap());
        let worker = states.find(|status| status.contains("worker-0")).unwrap();
        worker
            .split("\nvoluntary_ctxt_switches:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<u32>()
            .unwrap()
    };
    let (polling, sleeping) = (sleeps("1m"), sleeps("0s"));
    assert!(polling < sleeping / 2, "{polling} and {sleeping}");
}

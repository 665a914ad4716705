//! Peers that send faster than they read.

use std::io::Write;

use crate::*;

scenarios! {
    a_server_that_stops_reading_costs_its_requests_3004_and_nobody_else_anything,
    both_ends_pipeline_hard_and_every_request_is_answered,
    a_client_that_never_reads_is_reset,
    the_pending_table_is_bounded,
}

fn a_server_that_stops_reading_costs_its_requests_3004_and_nobody_else_anything(workers: usize) {
    let changes = json!({"limits": {"message_bytes": 16_000_000}, "timers": {"answer": "60s"}});
    let (router, mut mme, [_stuck, mut healthy]) = stage(workers, changes);
    let for_stuck = || Message::air(MME).set(DESTINATION_HOST, HSS1);
    // More than the kernel's buffers take.
    mme.send(&for_stuck().with(avp(9000, vec![0; 15_000_000])));
    assert_eq!(mme.ask(&for_stuck()).outcome(), by(3004, DRA));
    // Its share of a pool's requests goes elsewhere.
    let mut other = router.client("other.example.net");
    for _ in 0..4 {
        let request = other.send_air();
        assert_eq!(healthy.serve(2001).flags, R | P);
        assert_eq!(other.answer_to(&request).outcome(), by(2001, HSS2));
    }
}

fn both_ends_pipeline_hard_and_every_request_is_answered(workers: usize) {
    const REQUESTS: usize = 30_000;
    // The server blocks on each write before it reads on, and the client reads nothing until it has sent all.
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, json!({"timers": {"answer": "60s"}}));
    let mut mme = router.client(MME);
    let requests = (0..REQUESTS as u32).map(|id| Message { hop_by_hop: id, ..Message::air(MME) }.encode());
    mme.write(&requests.collect::<Vec<_>>().concat());
    let mut answered = vec![false; REQUESTS];
    for _ in 0..REQUESTS {
        let answer = mme.receive();
        assert!([2001, 3004].contains(&answer.result()));
        assert!(!std::mem::replace(&mut answered[answer.hop_by_hop as usize], true));
    }
    mme.assert_idle();
}

fn a_client_that_never_reads_is_reset(workers: usize) {
    let servers = [Server::start(HSS1)];
    let limits = json!({"message_bytes": 40_000, "send_queue_bytes": 100_000, "unread_bytes": 500_000});
    let router = Router::before(workers, &servers, json!({"limits": limits}));
    let (deaf, mut honest) = (router.client("deaf.example.net"), router.client(MME));
    let request = deaf.air().set(SESSION_ID, vec![b's'; 30_000]).encode();
    assert!((0..10_000).any(|_| deaf.socket().write_all(&request).is_err()));
    router.await_log(json!({"peer": "deaf.example.net", "cause": "does not read"}));
    eventually("the backlog to clear", || (honest.ask_air().result() == 2001).then_some(()));
}

fn the_pending_table_is_bounded(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"limits": {"pending": 2}}));
    let (first, _second) = (mme.send_air(), mme.send_air());
    assert_eq!(mme.ask_air().outcome(), by(3004, DRA));
    hss.serve(2001);
    mme.answer_to(&first);
    mme.send_air();
    assert_eq!([hss.receive().command, hss.receive().command], [AIR, AIR]);
}

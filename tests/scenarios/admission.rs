//! Who may connect.

use crate::*;

scenarios! {
    only_listed_and_accepted_peers_get_in_and_only_from_their_ranges,
    a_connection_must_begin_with_a_cer_and_soon,
    silent_connections_make_way_for_honest_ones,
    accepted_peers_are_limited_and_forgotten_when_they_leave,
    a_request_may_follow_the_cer_in_one_write,
}

fn only_listed_and_accepted_peers_get_in_and_only_from_their_ranges(workers: usize) {
    let router = Router::start(
        workers,
        json!({
            "peers": [{"host": "listed.org"}, {"host": "far.example.net", "from": "192.0.2.0/24"}],
            "accept": [{"host": "*.example.net", "from": ["127.0.0.0/8"]}, {"host": "*.far.org", "from": "192.0.2.1"}],
        }),
    );
    let _admitted = ["LISTED.org.", "a.b.example.net"].map(|host| router.client(host));
    for (host, cause) in [
        ("stranger.org", "not a known peer"),
        ("badexample.net", "not a known peer"),
        (DRA, "not a known peer"),
        ("far.example.net", "from this address"),
        ("mme.far.org", "from this address"),
    ] {
        let mut link = Link::connect(router.address, host);
        let cea = link.ask(&Message::cer(host, &[S6A]));
        assert_eq!((cea.result(), cea.flags), (3010, E), "{host}");
        link.ending();
        router.await_log(json!({"message": "refused a CER", "peer": host, "cause": cause}));
    }
}

fn a_connection_must_begin_with_a_cer_and_soon(workers: usize) {
    let router = Router::start(workers, json!({"timers": {"capabilities": "300ms"}}));
    let [mut silent, mut halting, mut rude] = [(); 3].map(|()| Link::connect(router.address, MME));
    halting.write(&Message::cer(MME, &[S6A]).encode()[..30]);
    rude.send_air();
    [&mut silent, &mut halting, &mut rude].into_iter().for_each(|link| _ = link.ending());
    router.await_log(json!({"cause": "no CER came in time"}));
    router.await_log(json!({"cause": "the first message is not a CER"}));
}

fn silent_connections_make_way_for_honest_ones(workers: usize) {
    let router = Router::start(workers, json!({"limits": {"handshakes": 4}, "timers": {"capabilities": "60s"}}));
    let mut silent: Vec<_> = (0..20).map(|_| Link::connect(router.address, MME)).collect();
    router.client(MME).assert_idle();
    silent[..17].iter_mut().for_each(|link| _ = link.ending());
}

fn accepted_peers_are_limited_and_forgotten_when_they_leave(workers: usize) {
    let router = Router::start(workers, json!({"limits": {"accepted_peers": 2}}));
    let (mut staying, leaving) = (router.client("a.net"), router.client("b.org"));
    assert_eq!(Link::connect(router.address, MME).ask(&Message::cer(MME, &[S6A])).result(), 3004);
    drop(leaving);
    router.await_log(json!({"message": "connection closed", "peer": "b.org"}));
    let _newcomer = router.client(MME);
    assert_eq!(staying.ask(&staying.air().set(DESTINATION_HOST, "b.org").set(DESTINATION_REALM, "org")).result(), 3003);
}

fn a_request_may_follow_the_cer_in_one_write(workers: usize) {
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, json!({}));
    let (mut mme, cer, request) = (Link::connect(router.address, MME), Message::cer(MME, &[S6A]), Message::air(MME));
    mme.write(&[cer.encode(), request.encode()].concat());
    assert_eq!([mme.answer_to(&cer).result(), mme.answer_to(&request).result()], [2001, 2001]);
}

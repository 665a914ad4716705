//! What happens to a request when its attempt fails.

use std::io::ErrorKind;

use crate::*;

scenarios! {
    pending_requests_fail_over_with_t_when_a_link_drops,
    a_frozen_server_is_failed_over_when_suspect_and_then_closed,
    a_request_for_the_failed_host_has_no_alternate,
    only_3002_and_3004_are_retried_and_without_t,
    attempts_are_limited_and_the_last_answer_is_passed_on,
    a_route_sets_its_own_attempts_and_codes,
    a_late_answer_is_dropped_after_our_own,
    a_route_may_retry_a_timeout,
}

fn pending_requests_fail_over_with_t_when_a_link_drops(workers: usize) {
    let (_router, mut mme, [mut first, mut second]) = stage(workers, json!({}));
    let request = mme.send_air();
    let lost = first.receive();
    first.reset();
    let again = second.receive();
    assert_eq!(again, Message { flags: R | P | T, hop_by_hop: again.hop_by_hop, ..lost });
    drop(second);
    assert_eq!(mme.answer_to(&request).outcome(), by(3002, DRA));
}

fn a_frozen_server_is_failed_over_when_suspect_and_then_closed(workers: usize) {
    let (frozen, healthy) = (Port::new(HSS1), Server::start(HSS2));
    let peers = [merged(frozen.peer(), json!({"timers": {"watchdog": "500ms"}})), healthy.peer()];
    let router = Router::start(workers, merged(Router::pool_of(peers), json!({"timers": {"answer": "60s"}})));
    router.await_log(json!({"message": "under the 6s"}));
    router.await_open(HSS2, 1);
    let (mut mme, mut frozen) = (router.client(MME), frozen.open(&[S6A]));
    assert_eq!(mme.ask_air().outcome(), by(2001, HSS2));
    assert_eq!(healthy.take_requests()[0].flags, R | P | T);
    assert_eq!([frozen.read().command, frozen.read().command], [AIR, DWR]);
    assert_eq!(frozen.ending(), ErrorKind::ConnectionReset);
    router.await_log(json!({"peer": HSS1, "cause": "the watchdog got no answer"}));
    assert_eq!(router.logged(&json!({"message": "peer is suspect"})).len(), 1);
}

fn a_request_for_the_failed_host_has_no_alternate(workers: usize) {
    for routes in [json!([{"pool": "pool"}]), json!([{"match": {"destination_host": HSS1}, "pool": "pool"}])] {
        let (_router, mut mme, [mut named, mut other]) = stage(workers, json!({"routes": routes}));
        let request = mme.air().set(DESTINATION_HOST, HSS1);
        mme.send(&request);
        named.receive();
        drop(named);
        assert_eq!(mme.answer_to(&request).outcome(), by(3002, DRA));
        other.assert_idle();
    }
}

fn only_3002_and_3004_are_retried_and_without_t(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    let pools = json!([{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}]);
    let router = Router::before(workers, &servers, json!({"pools": pools}));
    let mut mme = router.client(MME);
    for (code, retried) in [(3002, true), (3004, true), (3005, false), (4012, false), (5030, false)] {
        servers[0].respond_with(code);
        assert_eq!(mme.ask_air().outcome(), if retried { by(2001, HSS2) } else { by(code, HSS1) });
    }
    let retries = servers[1].take_requests();
    assert!(
        retries.len() == 2 && retries.iter().all(|retry| retry.flags == R | P && retry.texts(ROUTE_RECORD) == [MME])
    );
}

/// How many times one request is sent when five servers all answer `code`.
fn attempts_made(workers: usize, code: u32, route: Value) -> usize {
    let servers = [1, 2, 3, 4, 5].map(|n| Server::start(&format!("hss{n}.{REALM}")));
    servers.iter().for_each(|server| server.respond_with(code));
    let router = Router::before(workers, &servers, json!({"routes": [merged(json!({"pool": "pool"}), route)]}));
    let (result, host) = router.client(MME).ask_air().outcome();
    assert!(result == code && host != DRA);
    let counts = servers.map(|server| server.take_requests().len());
    assert!(counts.iter().all(|count| *count <= 1));
    counts.iter().sum()
}

fn attempts_are_limited_and_the_last_answer_is_passed_on(workers: usize) {
    assert_eq!(attempts_made(workers, 3004, json!({})), 3);
    assert_eq!(attempts_made(workers, 3004, json!({"attempts": 8})), 5);
}

fn a_route_sets_its_own_attempts_and_codes(workers: usize) {
    assert_eq!(attempts_made(workers, 5012, json!({"attempts": 2, "retry_codes": 5012})), 2);
    assert_eq!(attempts_made(workers, 3004, json!({"retry_codes": []})), 1);
}

fn a_late_answer_is_dropped_after_our_own(workers: usize) {
    let (router, mut mme, [mut late, mut other]) = stage(workers, json!({"timers": {"answer": "200ms"}}));
    assert_eq!(mme.ask_air().outcome(), by(3002, DRA));
    late.serve(2001);
    router.await_log(json!({"kind": "stray_answer"}));
    mme.assert_idle();
    other.assert_idle();
}

fn a_route_may_retry_a_timeout(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    servers[0].respond(|_, _| None);
    let routes = json!([{"pool": "pool", "deadline": "500ms", "retry_on_timeout": true}]);
    let router = Router::before(workers, &servers, json!({"routes": routes, "timers": {"answer": "60s"}}));
    assert_eq!(router.client(MME).ask_air().outcome(), by(2001, HSS2));
    assert_eq!(servers[1].take_requests()[0].flags, R | P | T);
}

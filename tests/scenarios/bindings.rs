//! PCRF binding and stateful screening, on the embedded store.

use crate::policy::*;
use crate::*;

scenarios!(
    bindings_hold_over_all_workers,
    stateful_checks_go_by_the_last_registration,
    a_full_store_refuses_clearly_until_a_lifetime_ends,
    a_store_that_never_answers_delays_only_what_needs_it,
);

fn clients(router: &Router) -> [Link; 2] {
    ["pgw.example.net", "af.example.net"].map(|host| Link::open(router.address, host, &[GX, RX]))
}

fn bindings_hold_over_all_workers(workers: usize) {
    let servers = pcrfs();
    let router = Router::before(workers, &servers, binding(json!({})));
    let [mut gx, mut rx] = clients(&router);
    bindings_are_made_found_moved_and_ended(&mut gx, &mut rx, &servers);
    let (bound, told) = (fate(&mut rx, &aar(&[ipv4(10)])), router.ctl(&["binding", "--ip", "10.0.0.10"]));
    assert!(String::from_utf8(told.stdout).unwrap().starts_with(&format!("Bound to {bound}")));
    assert_eq!(router.ctl(&["binding", "--imsi", "001010000000003", "--apn", "ims"]).status.code(), Some(1));

    // A session stays with its PCRF even when that is gone, but a new one gets another.
    let _others = Vec::from_iter(servers.into_iter().filter(|server| server.host != bound));
    router.await_log(json!({"peer": bound, "message": "connection closed"}));
    assert_eq!(fate(&mut gx, &ccr(2, "f", &[])), "3002");
    assert!(PCRFS.contains(&&*fate(&mut gx, &ccr(1, "g", &[imsi(2)]))));
}

fn stateful_checks_go_by_the_last_registration(workers: usize) {
    let router = Router::start(workers, enforcing(json!({})));
    registrations_are_held_against_later_requests(&router, &router);
}

fn a_full_store_refuses_clearly_until_a_lifetime_ends(workers: usize) {
    let servers = pcrfs();
    let router = Router::before(workers, &servers, binding(json!({"capacity": 2, "lifetime": "2s", "unbound": 3002})));
    let [mut gx, mut rx] = clients(&router);
    let answers = [1, 2, 3].map(|n| gx.ask(&ccr(1, &n.to_string(), &[imsi(n)])));
    assert_eq!(answers.each_ref().map(Message::result), [2001, 2001, 5012]);
    assert!(answers[2].text(ERROR_MESSAGE).contains("bindings.capacity"));
    eventually("the records to be freed", || (router.metric("store_records{}") == 0.0).then_some(()));
    assert_eq!((rx.ask(&aar(&[imsi(1)])).result(), gx.ask(&ccr(1, "3", &[imsi(3)])).result()), (3002, 2001));
}

fn a_store_that_never_answers_delays_only_what_needs_it(workers: usize) {
    let (servers, silent) = (pcrfs(), Port::new("redis"));
    let changes = |when_down| {
        let bindings = json!({"store": format!("redis://:hunter2@{}", silent.address()), "queue": 2, "timeout": "1s", "when_down": when_down});
        let routes = json!([{"match": {"application": "Gx"}, "pool": "pool", "bind": true}, {"pool": "pool"}]);
        merged(Router::pool_of(servers.iter().map(Server::peer)), json!({"bindings": bindings, "routes": routes}))
    };
    let router = Router::before(workers, &servers, changes("refuse"));
    let [mut gx, _] = clients(&router);
    gx.write(
        &[ccr(1, "1", &[]), ccr(1, "2", &[]), ccr(1, "3", &[]), aar(&[]).set(SESSION_ID, "4")]
            .map(|request| request.encode())
            .concat(),
    );
    let answers = [(); 4].map(|()| gx.receive()).map(|answer| (answer.text(SESSION_ID), answer.result()));
    assert_eq!(answers, [("3", 3002), ("4", 2001), ("1", 3002), ("2", 3002)].map(|(id, code)| (id.to_owned(), code)));
    assert_eq!(router.put(&Router::configuration(workers, changes("relay"))).0, 200);
    assert_eq!(gx.ask(&ccr(1, "5", &[])).result(), 2001);
    router.await_log(json!({"message": "the store is down"}));
    assert!(!format!("{:?}{}", router.logged(&json!({})), router.get("/v1/config").1).contains("hunter2"));
}

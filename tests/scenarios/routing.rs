//! Which peer a request goes to.

use crate::*;

scenarios! {
    host_outranks_application_which_outranks_realm_and_the_default,
    a_route_can_match_on_the_sender_and_reject,
    a_written_host_route_keeps_the_named_member_while_it_is_up,
    only_peers_that_advertised_the_application_are_chosen,
    without_routes_requests_follow_what_peers_announced,
    weights_share_the_load_and_standby_takes_over,
    least_connection_avoids_the_server_with_requests_outstanding,
    session_hash_keeps_a_session_with_its_server_on_every_node,
    loops_are_detected_and_avoided,
}

fn one_pool_each(servers: &[Server]) -> Value {
    servers.iter().map(|server| json!({"id": server.host, "peers": [server.host]})).collect()
}

fn host_outranks_application_which_outranks_realm_and_the_default(workers: usize) {
    let servers = ["default.net", "realm.net", "eir.net", "host.net"].map(|host| Server::serving(host, &[S6A, S13]));
    let routes = json!([
        {"pool": "default.net"},
        {"match": {"destination_realm": ["*.example.net", "example.net"]}, "pool": "realm.net"},
        {"match": {"application": "s13", "command": "ECR"}, "pool": "eir.net"},
        {"match": {"destination_host": "*.far.org"}, "pool": "host.net"},
    ]);
    let router = Router::before(workers, &servers, json!({"pools": one_pool_each(&servers), "routes": routes}));
    let mut mme = router.client(MME);
    let ecr = || Message { application: S13, command: 324, ..Message::air(MME) };
    let cases = [
        (mme.air().set(DESTINATION_REALM, "other.org"), "default.net"),
        (mme.air().set(DESTINATION_REALM, "EPC.Example.Net."), "realm.net"),
        (Message { command: 325, ..ecr() }, "realm.net"),
        (ecr(), "eir.net"),
        (ecr().set(DESTINATION_HOST, "unknown.org"), "eir.net"),
        (ecr().set(DESTINATION_HOST, "eir7.far.org"), "host.net"),
        (ecr().set(DESTINATION_HOST, "default.net"), "default.net"),
    ];
    for (request, server) in cases {
        assert_eq!(mme.ask(&request).outcome(), by(2001, server), "{request:?}");
    }
}

fn a_route_can_match_on_the_sender_and_reject(workers: usize) {
    let routes = json!([
        {"match": {"peer": "*.lab.org"}, "priority": 5, "reject": 5003},
        {"match": {"origin_realm": "barred.org"}, "reject": 4001},
        {"match": {"origin_host": MME}, "pool": "pool"},
    ]);
    let router = Router::start(workers, merged(Router::pool_of([json!({"host": HSS1})]), json!({"routes": routes})));
    let (mut mme, mut lab) = (router.client(MME), router.client("probe.lab.org"));
    assert_eq!(lab.ask(&Message::air(MME).set(DESTINATION_HOST, MME)).outcome(), by(5003, DRA));
    let barred = mme.ask(&Message::air("mme.barred.org"));
    assert_eq!((barred.result(), barred.flags & E), (4001, 0));
    assert_eq!(mme.ask(&Message::air("other.example.net")).outcome(), by(3003, DRA));
    assert_eq!(mme.ask_air().outcome(), by(3002, DRA));
}

fn a_written_host_route_keeps_the_named_member_while_it_is_up(workers: usize) {
    let servers = [HSS1, HSS2, HSS3].map(Server::start);
    let routes = json!([{"match": {"destination_host": HSS2}, "pool": "pool"}]);
    let router = Router::before(workers, &servers, json!({"routes": routes}));
    let mut mme = router.client(MME);
    let mut ask = |host| mme.ask(&Message::air(MME).set(DESTINATION_HOST, host)).outcome();
    (0..3).for_each(|_| assert_eq!(ask(HSS2), by(2001, HSS2)));
    let [_first, second, third] = servers;
    drop((second, third));
    [HSS2, HSS3]
        .into_iter()
        .for_each(|host| _ = router.await_log(json!({"message": "connection closed", "peer": host})));
    assert_eq!(ask(HSS2), by(2001, HSS1));
    assert_eq!(ask(HSS3), by(3002, DRA));
}

fn only_peers_that_advertised_the_application_are_chosen(workers: usize) {
    let servers = [Server::serving(HSS1, &[S13]), Server::serving(HSS2, &[S6A]), Server::serving(HSS3, &[RELAY])];
    let router = Router::before(workers, &servers, json!({}));
    let mut mme = router.client(MME);
    assert_eq!(tally(&mut mme, 10), [(HSS2.into(), 5), (HSS3.into(), 5)].into());
    assert_eq!(mme.ask(&mme.air().set(DESTINATION_HOST, HSS1)).outcome(), by(3002, DRA));
}

fn without_routes_requests_follow_what_peers_announced(workers: usize) {
    let servers = [Server::start("a.home.org"), Server::start("b.home.org"), Server::serving("eir.home.org", &[S13])];
    let router = Router::before(workers, &servers, json!({"pools": null, "routes": null}));
    let mut mme = router.client(MME);
    let mut ask =
        |realm, application| mme.ask(&Message { application, ..Message::air(MME) }.set(DESTINATION_REALM, realm));
    let mut both = [ask("home.org", S6A), ask("HOME.org", S6A)].map(|answer| answer.text(ORIGIN_HOST));
    both.sort();
    assert_eq!(both, ["a.home.org", "b.home.org"]);
    assert_eq!(ask("home.org", S13).outcome(), by(2001, "eir.home.org"));
    assert_eq!(ask("home.org", GX).outcome(), by(3002, DRA));
    assert_eq!(ask("nowhere.org", S6A).outcome(), by(3003, DRA));
}

fn weights_share_the_load_and_standby_takes_over(workers: usize) {
    let servers = [HSS1, HSS2, HSS3].map(Server::start);
    let pools = json!([{"id": "pool", "peers": [HSS1, {"host": HSS2, "weight": 3}, {"host": HSS3, "tier": 1}]}]);
    let routes =
        json!([{"match": {"peer": "dice.example.net"}, "pool": "pool", "balance": "random"}, {"pool": "pool"}]);
    let router = Router::before(workers, &servers, json!({"pools": pools, "routes": routes}));
    let mut mme = router.client(MME);
    assert_eq!(tally(&mut mme, 40), [(HSS1.into(), 10), (HSS2.into(), 30)].into());
    let by_chance = tally(&mut router.client("dice.example.net"), 400);
    assert!(by_chance.len() == 2 && (40..160).contains(&by_chance[HSS1]), "{by_chance:?}");
    let [first, second, _standby] = servers;
    drop((first, second));
    assert_eq!(tally(&mut mme, 5), [(HSS3.into(), 5)].into());
}

fn least_connection_avoids_the_server_with_requests_outstanding(workers: usize) {
    let routes = json!([{"pool": "pool", "balance": "least_connection"}]);
    let (_router, mut mme, [mut slow, mut quick]) = stage(workers, json!({"routes": routes}));
    mme.send_air();
    slow.receive();
    for _ in 0..5 {
        let request = mme.send_air();
        quick.serve(2001);
        assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS2));
    }
}

fn session_hash_keeps_a_session_with_its_server_on_every_node(workers: usize) {
    let servers = ["pcrf1.example.net", "pcrf2.example.net"].map(|host| Server::serving(host, &[GX]));
    let hashed = json!({"routes": [{"pool": "pool", "balance": "session_hash"}]});
    let routers = [workers, 2].map(|workers| Router::before(workers, &servers, hashed.clone()));
    let mut gateways = [(0, "pgw1"), (0, "pgw2"), (1, "pgw1")].map(|(node, host)| routers[node].client(host));
    for session in 0..40 {
        let ccr =
            || Message { application: GX, command: 272, ..Message::air(MME) }.set(SESSION_ID, format!("pgw;{session}"));
        let [initial, update, termination] = gateways.each_mut().map(|gateway| gateway.ask(&ccr()).outcome());
        assert!(initial.0 == 2001 && initial == update && update == termination);
    }
    assert!(servers.iter().all(|server| server.take_requests().len() > 30));
}

fn loops_are_detected_and_avoided(workers: usize) {
    let (_router, mut mme, [mut first, mut second]) = stage(workers, json!({}));
    let via = |hosts: &[&str]| Message::air(MME).with_all(hosts.iter().map(|host| avp(ROUTE_RECORD, host)));
    assert_eq!(mme.ask(&via(&["far.org", "Dra.Example.Net."])).outcome(), by(3005, DRA));
    assert_eq!(mme.ask(&via(&[HSS1, HSS2])).outcome(), by(3002, DRA));
    for _ in 0..2 {
        mme.send(&via(&["HSS1.example.net"]));
        second.serve(2001);
        assert_eq!(mme.receive().outcome(), by(2001, HSS2));
        // Nor does a request return to the peer that sent it.
        second.send_air();
        first.serve(2001);
        assert_eq!(second.receive().outcome(), by(2001, HSS1));
    }
}

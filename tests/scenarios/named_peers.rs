//! A Destination-Host that is a known peer chooses that peer, and nothing else.

use crate::policy::*;
use crate::roaming::*;
use crate::*;

scenarios!(
    a_member_gets_its_routes_rewrites_and_deadline,
    a_peer_outside_the_pool_gets_none_of_them,
    retries_follow_the_route_and_go_only_to_agents,
    attempts_bound_a_failover_to_another_connection,
    a_member_gets_its_routes_priority,
    a_reject_on_who_is_asking_holds,
    a_reject_on_where_it_is_going_yields,
    a_reject_that_yields_hides_none_that_holds,
    explain_names_the_agent_for_a_peer_that_is_down,
    explain_names_the_route_whose_policy_applies,
);

const AGENT: &str = "agent.example.net";

fn naming(host: &str) -> Message {
    Message::air(MME).with(avp(DESTINATION_HOST, host))
}

/// Waits far longer than any test does, unless the route's deadline applies.
fn rewriting_route() -> Value {
    let route = json!({
        "pool": "pool",
        "deadline": "200ms",
        "rewrite": [{"set": "User-Name", "value": "rewritten"}],
        "rewrite_answers": [{"set": "Error-Message", "value": "seen"}],
    });
    json!({"routes": [route], "timers": {"answer": "10m"}})
}

fn a_member_gets_its_routes_rewrites_and_deadline(workers: usize) {
    let (_router, mut mme, [_hss1, mut hss2]) = stage(workers, rewriting_route());
    let (relayed, answer) = pass(&mut mme, &mut hss2, &naming(HSS2), |answer| answer);
    assert_eq!(relayed.text(USER_NAME), "rewritten");
    assert_eq!(answer.text(ERROR_MESSAGE), "seen");
    assert_eq!(mme.ask(&naming(HSS2)).outcome(), by(3002, DRA));
}

fn a_peer_outside_the_pool_gets_none_of_them(workers: usize) {
    let (router, mut mme, [_hss]) = stage(workers, rewriting_route());
    let mut other = router.client("other.example.net");
    let request = naming(&other.host);
    let (relayed, answer) = pass(&mut mme, &mut other, &request, |answer| answer);
    assert_eq!(relayed.text(USER_NAME), request.text(USER_NAME));
    assert_eq!(answer.find(ERROR_MESSAGE), None);
}

fn retries_follow_the_route_and_go_only_to_agents(workers: usize) {
    let servers = [Server::start(HSS1), Server::start(HSS2), Server::serving(AGENT, &[RELAY])];
    let route = json!({"pool": "pool", "retry_codes": [5012], "retry_on_timeout": true, "deadline": "500ms"});
    let router = Router::before(workers, &servers, json!({"routes": [route]}));
    let [hss1, hss2, agent] = &servers;
    let mut mme = router.client(MME);

    hss1.respond_with(3004);
    assert_eq!(mme.ask(&naming(HSS1)).outcome(), by(3004, HSS1));
    hss1.respond_with(5012);
    assert_eq!(mme.ask(&naming(HSS1)).outcome(), by(2001, AGENT));
    hss1.respond(|_, _| None);
    assert_eq!(mme.ask(&naming(HSS1)).outcome(), by(2001, AGENT));

    let relayed = agent.take_requests();
    assert_eq!(relayed.iter().map(|request| request.flags & T).collect::<Vec<_>>(), [0, T]);
    assert!(relayed.iter().all(|request| request.text(DESTINATION_HOST) == HSS1));
    assert_eq!(hss2.take_requests(), []);
}

fn attempts_bound_a_failover_to_another_connection(workers: usize) {
    for (attempts, outcome) in [(1, by(3002, DRA)), (2, by(2001, HSS1))] {
        let port = Port::new(HSS1);
        let pool = Router::pool_of([merged(port.peer(), json!({"connections": 2}))]);
        let router = Router::start(
            workers,
            merged(pool, json!({"routes": [{"pool": "pool", "attempts": attempts, "deadline": "10m"}]})),
        );
        let mut first = port.open(&[S6A]);
        let mut mme = router.client(MME);
        let request = naming(HSS1);
        mme.send(&request);
        first.receive();
        let mut second = port.open(&[S6A]);
        first.reset();
        if attempts > 1 {
            assert_eq!(second.serve(2001).flags & T, T);
        }
        assert_eq!(mme.answer_to(&request).outcome(), outcome);
    }
}

/// The last places in the pending table are kept for the highest priorities.
fn a_member_gets_its_routes_priority(workers: usize) {
    let routes = json!([{"match": {"command": "ULR"}, "pool": "pool", "drmp": 0}, {"pool": "pool"}]);
    let changes = json!({"routes": routes, "limits": {"pending": 20}, "timers": {"answer": "10m"}});
    let (_router, mut mme, [mut hss]) = stage(workers, changes);
    for _ in 0..20 {
        mme.send(&naming(HSS1));
    }
    assert_eq!(mme.receive().outcome(), by(3004, DRA));
    mme.send(&Message { command: ULR, ..naming(HSS1) });
    while !hss.receive().is_request(ULR) {}
}

fn with_reject(workers: usize, rejects: &[Value]) -> (Router, Link, [Server; 1]) {
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, json!({"routes": rejects}));
    let mme = router.client(MME);
    (router, mme, servers)
}

fn a_reject_on_who_is_asking_holds(workers: usize) {
    let request = naming(HSS1).set(USER_NAME, HOME.imsi).with_all([HOME.visited(), subscription_id(0, "15550001")]);
    for keys in [
        json!({"peer": MME, "application": "S6a"}),
        json!({"origin_host": MME}),
        json!({"origin_realm": REALM}),
        json!({"imsi_prefix": "00101"}),
        json!({"user_name_prefix": "001"}),
        json!({"msisdn_prefix": "1555"}),
        json!({"visited_plmn": HOME.plmn}),
        json!({"avp": {"name": "User-Name", "value": HOME.imsi}}),
    ] {
        let (_router, mut mme, [hss]) = with_reject(workers, &[json!({"match": keys, "reject": 5003})]);
        assert_eq!(mme.ask(&request).outcome(), by(5003, DRA), "{keys}");
        assert_eq!(hss.take_requests(), []);
    }
}

fn a_reject_on_where_it_is_going_yields(workers: usize) {
    for route in [
        json!({"reject": 5003}),
        json!({"match": {"destination_realm": REALM}, "reject": 5003}),
        json!({"match": {"application": "S6a", "command": "AIR"}, "reject": 5003}),
    ] {
        let (_router, mut mme, _servers) = with_reject(workers, std::slice::from_ref(&route));
        assert_eq!(mme.ask_air().outcome(), by(5003, DRA), "{route}");
        assert_eq!(mme.ask(&naming(HSS1)).outcome(), by(2001, HSS1), "{route}");
    }
}

fn a_reject_that_yields_hides_none_that_holds(workers: usize) {
    let rejects =
        [json!({"match": {"application": "S6a"}, "reject": 3007}), json!({"match": {"peer": MME}, "reject": 5003})];
    let (router, mut mme, _servers) = with_reject(workers, &rejects);
    assert_eq!(mme.ask(&naming(HSS1)).outcome(), by(5003, DRA));
    assert_eq!(router.client("other.example.net").ask(&naming(HSS1)).outcome(), by(2001, HSS1));
}

fn explain_names_the_route_whose_policy_applies(workers: usize) {
    let servers = pcrfs();
    let changes = json!({
        "pools": [{"id": "pool", "peers": [PCRFS[0], PCRFS[1]]}],
        "routes": [{"match": {"origin_host": "barred.example.net"}, "reject": 5003}, {"pool": "pool"}],
    });
    let router = Router::before(workers, &servers, changes);
    let explain = |origin: &str, host: &str| {
        let arguments =
            ["explain", "--json", "--application", "Gx", "--origin-host", origin, "--destination-host", host];
        serde_json::from_slice::<Value>(&router.ctl(&arguments).stdout).unwrap()
    };
    assert_eq!(explain(MME, PCRFS[0])["route"], 1);
    assert_eq!(explain(MME, PCRFS[2])["route"], Value::Null);
    assert_eq!(explain("barred.example.net", PCRFS[0])["refusal"]["code"], 5003);
}

fn explain_names_the_agent_for_a_peer_that_is_down(workers: usize) {
    let servers = [Server::start(HSS2), Server::serving(AGENT, &[RELAY])];
    let peers = [json!({"host": HSS1}), servers[0].peer(), servers[1].peer()];
    let router = Router::before(workers, &servers, Router::pool_of(peers));
    assert_eq!(router.client(MME).ask(&naming(HSS1)).outcome(), by(2001, AGENT));
    let told = router.ctl(&["explain", "--json", "--application", "S6a", "--destination-host", HSS1]);
    assert_eq!(serde_json::from_slice::<Value>(&told.stdout).unwrap()["chosen"], AGENT);
}

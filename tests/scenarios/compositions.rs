//! Screening, binding, redirects and retries together: none turns another off, and a balancer turns once.

use crate::policy::*;
use crate::roaming::*;
use crate::*;

scenarios!(
    stateful_checks_hold_on_a_route_that_binds,
    stateful_checks_hold_on_a_route_that_redirects,
    a_claim_follows_a_redirect,
    a_new_session_follows_a_cached_redirect,
    a_realm_redirect_binds_in_the_new_realms_pool,
    a_cached_redirect_takes_no_request_past_a_reject,
    a_cached_redirect_takes_no_session_from_its_pcrf,
    each_realm_of_a_redirect_has_its_own_rewrites_and_overload_report,
    a_redirect_that_waits_for_the_store_is_under_its_senders_limit,
    a_new_session_is_not_diverted_from_one_overloaded_pcrf_to_another,
    a_retry_claims_another_pcrf,
    a_route_that_binds_takes_its_members_in_turn_without_the_store,
    retries_and_bound_requests_do_not_move_the_rotation,
    a_subscribers_second_session_takes_no_turn_from_the_next_subscriber,
    retries_do_not_move_the_rotation_of_a_realm,
    when_a_redirects_host_fails_the_pool_is_tried,
    a_second_redirect_to_a_host_that_failed_does_not_hide_its_answer,
);

fn redirect_host(host: &str) -> Avp {
    avp(REDIRECT_HOST, format!("aaa://{host}"))
}

fn cached_for_the_realm(destination: Avp) -> Vec<Avp> {
    vec![destination, number(REDIRECT_HOST_USAGE, 2), number(REDIRECT_MAX_CACHE_TIME, 600)]
}

/// Who answers the initial CCR of each of `count` new subscribers.
fn new_sessions(gx: &mut Link, count: u32) -> Vec<String> {
    (0..count).map(|n| fate(gx, &ccr(1, &format!("new;{n}"), &[imsi(100 + n)]))).collect()
}

fn stateful_checks_hold_on_a_route_that_binds(workers: usize) {
    let mut configuration = enforcing(json!({}));
    for route in configuration["routes"].as_array_mut().unwrap() {
        route["bind"] = json!(true);
    }
    let router = Router::start(workers, configuration);
    registrations_are_held_against_later_requests(&router, &router);
}

fn stateful_checks_hold_on_a_route_that_redirects(workers: usize) {
    let routes = json!({"routes": [{"redirect": {"hosts": "aaa://hss.example.net"}}]});
    let router = Router::start(workers, merged(enforcing(json!({})), routes));
    let mut partner = router.client(&PARTNER.host("dea"));
    assert_eq!(partner.ask(&PARTNER.asks(PUR, &HOME)).result(), 4001);
    assert_eq!(partner.ask(&PARTNER.asks(AIR, &HOME)).result(), 3006);
}

fn a_claim_follows_a_redirect(workers: usize) {
    let servers = pcrfs();
    answer_with(&servers[0], 3006, vec![redirect_host(PCRFS[2])]);
    servers[2].respond(|request, answer| (request.text(SESSION_ID) != "first").then_some(answer));
    let router = Router::before(workers, &servers, binding(json!({})));
    let mut gx = gateway(&router);
    gx.send(&ccr(1, "first", &[imsi(1)]));
    eventually("the redirect to be followed", || servers[2].take_requests().pop());
    assert_eq!(fate(&mut gx, &ccr(1, "second", &[imsi(1)])), PCRFS[2]);
    assert_eq!(servers[0].take_requests().len(), 1);
}

fn a_new_session_follows_a_cached_redirect(workers: usize) {
    let servers = [SLF, PCRFS[0]].map(|host| Server::serving(host, &[GX, RX]));
    answer_with(&servers[0], 3006, cached_for_the_realm(redirect_host(PCRFS[0])));
    let changes = merged(binding(json!({})), json!({"pools": [{"id": "pool", "peers": [SLF]}]}));
    let router = Router::before(workers, &servers, changes);
    let mut gx = gateway(&router);
    assert_eq!(new_sessions(&mut gx, 3), [PCRFS[0]; 3]);
    assert_eq!(fate(&mut gx, &aar(&[imsi(102)])), PCRFS[0]);
    let explain = || serde_json::from_slice::<Value>(&router.ctl(&["explain", "--json", "--application", "Gx"]).stdout);
    eventually("explain to know of it", || (explain().unwrap()["chosen"] == PCRFS[0]).then_some(()));
    assert_eq!(servers[0].take_requests().len(), 1);
}

fn a_realm_redirect_binds_in_the_new_realms_pool(workers: usize) {
    let servers = pcrfs();
    answer_with(&servers[0], 3011, vec![avp(REDIRECT_REALM, "new.org")]);
    for first_route_binds in [false, true] {
        let changes = json!({
            "pools": [{"id": "old", "peers": [PCRFS[0]]}, {"id": "new", "peers": [PCRFS[1], PCRFS[2]]}],
            "routes": [
                {"match": {"destination_realm": "new.org"}, "pool": "new", "bind": true},
                {"pool": "old", "bind": first_route_binds},
            ],
        });
        let router = Router::before(workers, &servers, changes);
        let mut gx = gateway(&router);
        let pcrf = fate(&mut gx, &ccr(1, "a", &[imsi(1)]));
        assert!(PCRFS[1..].contains(&pcrf.as_str()), "{pcrf}");
        for request in [ccr(2, "a", &[]), ccr(1, "b", &[imsi(1)]), aar(&[imsi(1)]), ccr(2, "b", &[])] {
            assert_eq!(fate(&mut gx, &request), pcrf);
        }
    }
}

fn a_cached_redirect_takes_no_request_past_a_reject(workers: usize) {
    let servers = [SLF, HSS1].map(Server::start);
    answer_with(&servers[0], 3011, cached_for_the_realm(avp(REDIRECT_REALM, "new.org")));
    let changes = json!({
        "pools": [{"id": "old", "peers": [SLF]}, {"id": "new", "peers": [HSS1]}],
        "routes": [
            {"match": {"destination_realm": REALM, "imsi_prefix": "99"}, "reject": 5003},
            {"match": {"destination_realm": "new.org"}, "pool": "new"},
            {"pool": "old"},
        ],
    });
    let router = Router::before(workers, &servers, changes);
    let mut mme = router.client(MME);
    assert_eq!([mme.ask_air().outcome(), mme.ask_air().outcome()], [by(2001, HSS1), by(2001, HSS1)]);
    assert_eq!(servers[0].take_requests().len(), 1);
    assert_eq!(mme.ask(&mme.air().set(USER_NAME, "990010123456789")).outcome(), by(5003, DRA));
}

fn a_cached_redirect_takes_no_session_from_its_pcrf(workers: usize) {
    let servers = pcrfs();
    let changes = json!({
        "pools": [{"id": "old", "peers": [PCRFS[0], PCRFS[1]]}, {"id": "new", "peers": [PCRFS[2]]}],
        "routes": [{"match": {"destination_realm": "new.org"}, "pool": "new"}, {"pool": "old", "bind": true}],
    });
    let router = Router::before(workers, &servers, changes);
    let mut gx = gateway(&router);
    assert_eq!(fate(&mut gx, &ccr(1, "a", &[imsi(1)])), PCRFS[0]);
    answer_with(&servers[1], 3011, cached_for_the_realm(avp(REDIRECT_REALM, "new.org")));
    assert_eq!(fate(&mut gx, &ccr(1, "b", &[imsi(2)])), PCRFS[2]);
    assert_eq!(fate(&mut gx, &ccr(2, "a", &[])), PCRFS[0]);
}

fn each_realm_of_a_redirect_has_its_own_rewrites_and_overload_report(workers: usize) {
    let host = "hss.new.org";
    let servers = [SLF, host].map(Server::start);
    answer_with(&servers[0], 3011, ["nowhere.org", "new.org"].map(|realm| avp(REDIRECT_REALM, realm)).into());
    let changes = json!({
        "peers": [servers[0].peer(), servers[1].peer(), {"host": HSS2}],
        "pools": [{"id": "old", "peers": [SLF]}, {"id": "new", "peers": [host]}, {"id": "down", "peers": [HSS2]}],
        "routes": [
            {"match": {"destination_realm": "new.org"}, "pool": "new"},
            {"match": {"destination_realm": "nowhere.org"}, "pool": "down"},
            {"pool": "old", "rewrite_answers": [{"set": "Error-Message", "value": "from the old realm"}]},
        ],
        "overload": {"react": true},
    });
    let router = Router::before(workers, &servers, changes);
    let mut mme = router.client(MME);
    servers[1].respond(|_, answer| Some(answer.with(olr(REALM_REPORT, 1, 600, &[loss(100)]))));
    let answer = mme.ask_air();
    assert_eq!(answer.outcome(), by(2001, host));
    assert_eq!(answer.find(ERROR_MESSAGE), None);
    assert_eq!(mme.ask_air().outcome(), by(3011, SLF));
}

fn a_redirect_that_waits_for_the_store_is_under_its_senders_limit(workers: usize) {
    let mut configuration = enforcing(json!({}));
    configuration["routes"] = json!([{"redirect": {"hosts": "aaa://hss.example.net"}}]);
    configuration["peers"][1]["rate_limit"] = json!({"in": 1});
    let router = Router::start(workers, configuration);
    let answers = ask_many(&mut router.client(&PARTNER.host("dea")), 100, |_| PARTNER.asks(PUR, &HOME));
    assert!(answers.iter().any(|answer| answer.result() == 3004));
}

fn a_new_session_is_not_diverted_from_one_overloaded_pcrf_to_another(workers: usize) {
    let servers = pcrfs();
    for server in &servers {
        server.respond(|_, answer| Some(answer.with(olr(HOST_REPORT, 1, 600, &[loss(80)]))));
    }
    let router = Router::before(workers, &servers, merged(binding(json!({})), json!({"overload": {"react": true}})));
    let mut gx = gateway(&router);
    let requests = Vec::from_iter((0..1000).map(|n| ccr(1, &n.to_string(), &[imsi(n)])));
    // The first few bring the reports. The rest go in one write, since the share that is shed swings if a sender is
    // now heavy and now not.
    let answers = [gx.ask_all(&requests[..20]), gx.ask_all(&requests[20..])].concat();
    let served = answers.iter().filter(|answer| answer.result() == 2001).count();
    assert!((120..320).contains(&served), "{served}");
}

fn a_retry_claims_another_pcrf(workers: usize) {
    let servers = pcrfs();
    servers[0].respond(|_, _| None);
    let route = json!({"pool": "pool", "bind": true, "deadline": "500ms", "retry_on_timeout": true});
    let router = Router::before(workers, &servers, json!({"routes": [route]}));
    let mut gx = gateway(&router);
    let trace = router.trace(&["--count", "2", "--duration", "15s", "--json"]);
    let pcrf = fate(&mut gx, &ccr(1, "a", &[imsi(1)]));
    assert!(PCRFS[1..].contains(&pcrf.as_str()), "{pcrf}");
    let servers_traced: Vec<_> = exchanges(trace).into_iter().map(|exchange| exchange["server"].clone()).collect();
    assert_eq!(servers_traced, [PCRFS[0], &pcrf]);
    assert_eq!(router.metric("retries_total{reason=\"timeout\"}"), 1.0);
    assert_eq!(fate(&mut gx, &aar(&[imsi(1)])), pcrf);
}

fn a_route_that_binds_takes_its_members_in_turn_without_the_store(workers: usize) {
    let servers = [PCRFS[0], PCRFS[1]].map(|host| Server::serving(host, &[GX]));
    let store = json!({"store": format!("redis://{}", free_address()), "when_down": "relay"});
    let router = Router::before(workers, &servers, binding(store));
    assert_eq!(new_sessions(&mut gateway(&router), 4), [PCRFS[0], PCRFS[1], PCRFS[0], PCRFS[1]]);
}

fn retries_and_bound_requests_do_not_move_the_rotation(workers: usize) {
    let servers = pcrfs();
    servers[0].respond_with(3004);
    let router = Router::before(workers, &servers, binding(json!({})));
    let mut gx = gateway(&router);
    for n in 0..12 {
        let session = n.to_string();
        let pcrf = fate(&mut gx, &ccr(1, &session, &[imsi(n)]));
        assert_eq!(fate(&mut gx, &ccr(2, &session, &[])), pcrf);
    }
    assert_eq!(servers[0].take_requests().len(), 4);
}

fn a_subscribers_second_session_takes_no_turn_from_the_next_subscriber(workers: usize) {
    let servers = [PCRFS[0], PCRFS[1]].map(|host| Server::serving(host, &[GX]));
    let router = Router::before(workers, &servers, binding(json!({})));
    let mut gx = gateway(&router);
    for n in 0..6 {
        for apn in ["internet", "ims"] {
            assert_eq!(fate(&mut gx, &ccr(1, &format!("{apn};{n}"), &[imsi(n), avp(30, apn)])), PCRFS[n as usize % 2]);
        }
    }
}

fn retries_do_not_move_the_rotation_of_a_realm(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    servers[0].respond_with(3004);
    let router = Router::start(workers, json!({"peers": servers.each_ref().map(Server::peer)}));
    router.await_open(HSS1, 1);
    router.await_open(HSS2, 1);
    let mut mme = router.client("mme.other.org");
    for _ in 0..10 {
        assert_eq!(mme.ask(&mme.air().set(DESTINATION_REALM, REALM)).outcome(), by(2001, HSS2));
    }
    assert_eq!(servers[0].take_requests().len(), 5);
}

/// The SLF comes first in the pool, and redirects to a host that is too busy.
fn behind_a_busy_host(workers: usize) -> (Router, [Server; 3]) {
    let servers = [SLF, HSS1, HSS2].map(Server::start);
    answer_with(&servers[0], 3006, vec![redirect_host(HSS1)]);
    servers[1].respond_with(3004);
    let router = Router::before(workers, &servers, json!({"pools": [{"id": "pool", "peers": [SLF, HSS2]}]}));
    (router, servers)
}

fn when_a_redirects_host_fails_the_pool_is_tried(workers: usize) {
    let (router, servers) = behind_a_busy_host(workers);
    assert_eq!(router.client(MME).ask_air().outcome(), by(2001, HSS2));
    assert_eq!(servers.map(|server| server.take_requests().len()), [1, 1, 1]);
}

fn a_second_redirect_to_a_host_that_failed_does_not_hide_its_answer(workers: usize) {
    let (router, servers) = behind_a_busy_host(workers);
    answer_with(&servers[2], 3006, vec![redirect_host(HSS1)]);
    let trace = router.trace(&["--count", "4", "--duration", "15s", "--json"]);
    assert_eq!(router.client(MME).ask_air().outcome(), by(3004, HSS1));
    let traced: Vec<_> = exchanges(trace).into_iter().map(|exchange| exchange["server"].clone()).collect();
    assert_eq!(traced, [SLF, HSS1, HSS2, HSS1]);
    assert_eq!(servers.map(|server| server.take_requests().len()), [1, 1, 1]);
}

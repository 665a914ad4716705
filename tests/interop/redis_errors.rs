//! What the router does about each of Redis's errors, and about a Redis that is too slow.

use std::time::Duration;

use crate::policy::*;
use crate::*;

fn start(redis: &Redis, servers: &[Server], when_down: &str) -> Router {
    let bindings = json!({"store": redis.url(), "when_down": when_down, "timeout": "10s"});
    let router = Router::before(2, servers, binding(bindings));
    await_store(&router, true);
    router
}

#[test]
#[ignore = "needs redis-server"]
fn reads_go_on_while_writes_are_refused_and_the_writes_are_made_later() {
    let absent_primary = free_address().port().to_string();
    let cases: [(&str, &[&str], &[&str]); 3] = [
        (
            "NOREPLICAS",
            &["CONFIG", "SET", "min-replicas-to-write", "1"],
            &["CONFIG", "SET", "min-replicas-to-write", "0"],
        ),
        ("OOM", &["CONFIG", "SET", "maxmemory", "1"], &["CONFIG", "SET", "maxmemory", "0"]),
        ("READONLY", &["REPLICAOF", "127.0.0.1", &absent_primary], &["REPLICAOF", "NO", "ONE"]),
    ];
    for (error, begin, end) in cases {
        let (redis, servers) = (Redis::start(""), pcrfs());
        let routers = ["relay", "refuse"].map(|when_down| start(&redis, &servers, when_down));
        let [mut relayed, mut refused] = routers.each_ref().map(gateway);
        let mut bound = open_sessions(&mut relayed, 0..30);
        redis.ask(begin);
        for router in &routers {
            await_store(router, false);
            router.await_log(json!({"message": "the store is down", "cause": error}));
        }
        for link in [&mut relayed, &mut refused] {
            assert_eq!(find_sessions(link, 0..30), bound, "{error}");
            assert_eq!(fate(link, &ccr(2, "7", &[])), bound[7]);
            assert_eq!(fate(link, &aar(&[ipv4(999)])), "5065");
        }
        let second = ccr(1, "second", &[imsi(8), apn("web")]);
        assert_eq!([fate(&mut relayed, &second), fate(&mut refused, &second)], [&bound[8], "3002"]);
        assert_eq!(fate(&mut refused, &ccr(2, "second", &[])), "3002", "only the other node knows of it");
        assert_eq!(open_sessions(&mut refused, 100..101), ["3002"], "{error}");
        bound.extend(open_sessions(&mut relayed, 30..60));
        assert_eq!(fate(&mut relayed, &ccr(3, "0", &[])), bound[0]);
        bound[0] = "5065".into();

        redis.ask(end);
        routers.iter().for_each(|router| await_store(router, true));
        assert_eq!(find_sessions(&mut refused, 0..60), bound, "{error}");
        assert_eq!(routers[0].metric("store_kept_writes{}"), 0.0);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_write_that_got_half_way_is_finished_later() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let router = start(&redis, &servers[..1], "refuse");
    let mut link = gateway(&router);
    servers[0].hang();
    let request = initial_request(1);
    link.send(&request);
    let held = servers[0].await_requests(1);
    redis.ask(&["ACL", "SETUSER", "default", "resetkeys", "~ringroad:[^x]*"]);
    servers[0].answer_late(&held);
    assert_eq!(link.answer_to(&request).result(), 2001);
    router.await_log(json!({"message": "the store is down", "cause": "NOPERM"}));
    redis.ask(&["ACL", "SETUSER", "default", "allkeys"]);
    await_store(&router, true);
    for query in ["ip=10.0.0.1", "msisdn=15550000001"] {
        assert_eq!(router.json(&format!("/v1/binding?{query}"))["pcrf"], PCRFS[0]);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_gateways_restart_is_acted_on_even_if_the_router_stops_during_the_scan() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let connect = |router: &Router, state_id| {
        let mut link = Link::connect(router.address, "pgw.example.net");
        link.ask(&Message::cer(&link.host, &[GX]).with(number(ORIGIN_STATE_ID, state_id)));
        link
    };
    let first = start(&redis, &servers, "refuse");
    open_sessions(&mut connect(&first, 1), 0..5);
    let second = start(&redis, &servers, "refuse");
    redis.ask(&["ACL", "SETUSER", "default", "-scan"]);
    let link = connect(&second, 2);
    second.await_log(json!({"message": "the store is down", "cause": "NOPERM"}));
    drop((link, first, second));

    redis.ask(&["ACL", "SETUSER", "default", "+scan"]);
    let third = start(&redis, &servers, "refuse");
    let _link = connect(&third, 2);
    eventually("the old records to go", || (redis.ask(&["DBSIZE"]).trim() == "1").then_some(()));
}

#[test]
#[ignore = "needs redis-server"]
fn a_flushed_script_is_loaded_again() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let router = start(&redis, &servers, "refuse");
    let mut link = gateway(&router);
    let pcrf = fate(&mut link, &ccr(1, "first", &[imsi(1)]));
    for session in ["second", "third"] {
        redis.ask(&["SCRIPT", "FLUSH"]);
        assert_eq!(fate(&mut link, &ccr(1, session, &[imsi(1)])), pcrf);
    }
    assert!(redis.ask(&["INFO", "errorstats"]).contains("errorstat_NOSCRIPT:count=2"));
    assert!(router.logged(&json!({"message": "the store is down"})).is_empty());
}

#[test]
#[ignore = "needs redis-server"]
fn a_server_that_is_loading_counts_as_down_and_then_gets_the_kept_writes() {
    let slow_start = "key-load-delay 20000\nloading-process-events-interval-bytes 1024";
    let (mut redis, servers) = (Redis::start(slow_start), pcrfs());
    let [relaying, refusing] = ["relay", "refuse"].map(|when_down| start(&redis, &servers, when_down));
    let [mut relayed, mut refused] = [&relaying, &refusing].map(gateway);
    let mut bound = open_sessions(&mut relayed, 0..50);
    redis.ask(&["SAVE"]);
    redis.kill();
    await_store(&relaying, false);
    bound.extend(open_sessions(&mut relayed, 50..100));
    // This reaches any PCRF, and does not take the session from its own.
    assert_eq!([(); 2].map(|()| relayed.ask(&ccr(2, "0", &[])).result()), [2001; 2]);
    redis.restart();
    refusing.await_log(json!({"message": "the store is down", "cause": "LOADING"}));
    assert_eq!(find_sessions(&mut refused, 0..1), ["3002"]);
    [&relaying, &refusing].iter().for_each(|router| await_store(router, true));
    assert_eq!(find_sessions(&mut refused, 0..100), bound);
}

#[test]
#[ignore = "needs redis-server"]
fn the_commands_that_the_manual_lists_are_enough() {
    let manual = include_str!("../../docs/reference/store.md");
    let rules = manual.lines().find_map(|line| line.strip_prefix("ACL SETUSER ")).expect("the manual's user");
    let redis = Redis::start("user default on nopass ~* +@all");
    assert_eq!(redis.ask(&Vec::from_iter(["ACL", "SETUSER"].into_iter().chain(rules.split(' ')))).trim(), "OK");
    let bindings = json!({"store": format!("redis://ringroad:PASSWORD@{}", redis.address), "timeout": "10s"});
    for story in stories::ALL {
        redis.ask(&["FLUSHALL"]);
        story(1, bindings.clone());
    }
    assert_eq!(redis.ask(&["ACL", "LOG"]).trim(), "");
}

#[test]
#[ignore = "needs redis-server"]
fn an_overloaded_redis_is_sent_nothing_for_requests_that_are_refused() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let bindings = json!({"store": redis.url_with_limit(20_000), "when_down": "refuse", "timeout": "3s"});
    let router = Router::before(1, &servers, binding(bindings));
    await_store(&router, true);
    let mut link = gateway(&router);
    let requests = Vec::from_iter((0..1000).map(initial_request));
    for burst in requests.chunks(50) {
        link.send_all(burst);
        std::thread::sleep(Duration::from_millis(250));
    }
    let served = link.answers_to(&requests).iter().filter(|answer| answer.result() == 2001).count();
    await_store(&router, true);
    let keys: usize = redis.ask(&["DBSIZE"]).trim().parse().unwrap();
    // A session has four keys, and a claim that came to nothing would leave two.
    assert!((50..900).contains(&served) && keys <= 4 * served + served / 2, "{served} sessions and {keys} keys");
}

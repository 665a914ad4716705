//! Two nodes that share state through Redis.

use std::sync::Arc;

use ringroad::endpoint::Pool;
use rustix::process::{Pid, Signal, kill_process};

use crate::gateway::*;
use crate::pair::*;
use crate::policy::*;
use crate::*;

/// The example's pair. `reaches` says which servers the first node has links to.
pub fn start_pair(servers: &[Server], bindings: &Value, reaches: impl Fn(&Server) -> bool) -> [Router; 2] {
    let first = Router::start(2, node(0, servers, &reaches, None, bindings.clone()));
    let second = Router::start(2, node(1, servers, |_| true, Some(&first), bindings.clone()));
    for server in servers {
        second.await_open(&server.host, 1);
        first.await_open(if reaches(server) { &server.host } else { NODES[1] }, 1);
    }
    [&first, &second].iter().for_each(|node| _ = node.await_log(json!({"message": "the store is up"})));
    [first, second]
}

pub fn clients(nodes: &[Router; 2]) -> [Link; 2] {
    [0, 1].map(|which| Link::open(nodes[which].address, ["pgw.example.net", "af.example.net"][which], &[GX, RX]))
}

#[test]
#[ignore = "needs redis-server"]
fn bindings_hold_over_both_nodes_with_a_password_and_tls_and_outlive_them() {
    let (ca, servers) = (Authority::new(), pcrfs());
    let own = ca.issue("localhost");
    let files =
        format!("tls-cert-file {}\ntls-key-file {}\ntls-ca-cert-file {}", own["certificate"], own["key"], own["ca"]);
    let redis = Redis::start(&format!("port 0\ntls-port PORT\n{files}\nrequirepass hunter2"));
    let url = format!("rediss://localhost:{}", redis.address.port());
    let bindings = json!({"store": url, "password_file": ca.write("password", "hunter2\n"), "tls": ca.issue(DRA), "timeout": "10s"});
    let nodes = start_pair(&servers, &bindings, |_| true);
    let [mut gx, mut rx] = clients(&nodes);
    bindings_are_made_found_moved_and_ended(&mut gx, &mut rx, &servers);
    let bound = Vec::from_iter((20..30).map(|n| fate(&mut gx, &ccr(1, &format!("s{n}"), &[imsi(n), ipv4(n)]))));
    drop((gx, rx, nodes));

    // The first node now reaches no PCRF but through its mate.
    let nodes = start_pair(&servers, &bindings, |_| false);
    let [mut gx, mut rx] = clients(&nodes);
    for link in [&mut gx, &mut rx] {
        assert_eq!(Vec::from_iter((20..30).map(|n| fate(link, &aar(&[ipv4(n)])))), bound);
    }
    assert_eq!(fate(&mut gx, &ccr(1, "new", &[imsi(40), ipv4(40)])), fate(&mut rx, &aar(&[ipv4(40)])));
    assert_eq!(nodes[0].json("/v1/binding?imsi=001010000000020")["pcrf"], bound[0]);
    Router::start(1, json!({"bindings": merged(bindings, json!({"password_file": null}))}))
        .await_log(json!({"message": "the store is down"}));
}

/// Each under a prefix of its own, which has characters that mean something to SCAN.
pub fn run_stories(bindings: &Value) {
    for (number, story) in stories::ALL.iter().enumerate() {
        story(2, merged(bindings.clone(), json!({"prefix": format!("story[{number}]*")})));
    }
}

#[test]
#[ignore = "needs redis-server"]
fn every_story_holds() {
    let redis = Redis::start("");
    run_stories(&json!({"store": redis.url(), "timeout": "10s"}));
}

#[test]
#[ignore = "needs redis-server"]
fn bindings_hold_over_several_threads_of_the_store() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let router = Router::before(6, &servers, binding(json!({"store": redis.url(), "timeout": "10s"})));
    await_store(&router, true);
    let connections = redis.ask(&["CLIENT", "LIST"]).matches("cmd=set").count();
    assert!(connections >= 2, "{connections}");
    let [mut gx, mut rx] = ["pgw.example.net", "af.example.net"].map(|host| router.agent(host));
    bindings_are_made_found_moved_and_ended(&mut gx, &mut rx, &servers);
}

#[test]
#[ignore = "needs redis-server"]
fn no_key_is_left_of_sessions_that_have_ended() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let router = Router::before(2, &servers, binding(json!({"store": redis.url(), "timeout": "10s"})));
    let mut link = gateway(&router);
    open_sessions(&mut link, 0..20);
    for number in 0..20 {
        let [again, web] = ["again", "web"].map(|name| format!("{number};{name}"));
        let call = aar(&[ipv4(100 + number)]);
        for request in [
            ccr(1, &again, &[imsi(number), msisdn(number), apn("ims"), ipv4(100 + number)]),
            ccr(1, &web, &[imsi(number), msisdn(number), apn("web"), ipv6(64, &format!("2001:db8:{number}::"))]),
            call.clone(),
            ccr(2, &again, &[ipv4(200 + number)]),
            ccr(3, &again, &[]),
            policy_request(RX, STR, &call.text(SESSION_ID), &[]),
            ccr(3, &web, &[]),
        ] {
            assert_eq!(link.ask(&request).result(), 2001);
        }
    }
    assert_eq!(redis.ask(&["KEYS", "*"]).trim(), "");
}

#[test]
#[ignore = "needs redis-server"]
fn a_host_behind_a_peer_that_only_the_mate_reaches_is_found_from_both_nodes() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    for server in &servers {
        let blade = format!("blade.{}", server.host);
        server.respond(move |_, answer| Some(answer.set(ORIGIN_HOST, &blade)));
    }
    let reaches = |server: &Server| server.host == PCRFS[0];
    let nodes = start_pair(&servers, &json!({"store": redis.url(), "timeout": "10s"}), reaches);
    let [mut first, mut second] = clients(&nodes);
    let blades = open_sessions(&mut second, 0..6);
    assert!(blades.iter().all(|blade| blade.starts_with("blade.")), "{blades:?}");
    for link in [&mut first, &mut second] {
        assert_eq!(find_sessions(link, 0..6), blades);
        assert_eq!(fate(link, &ccr(2, "1", &[avp(DESTINATION_HOST, &blades[1])])), blades[1]);
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_registration_through_one_node_is_held_against_requests_at_the_other() {
    let redis = Redis::start("");
    let [first, second] =
        [(); 2].map(|()| Router::start(2, enforcing(json!({"store": redis.url(), "timeout": "10s"}))));
    registrations_are_held_against_later_requests(&first, &second);
}

#[test]
#[ignore = "needs redis-server"]
fn a_timeout_also_ends_the_claims_that_followed_it() {
    let redis = Redis::start("");
    overlapping_claims_do_not_keep_a_silent_pcrf(2, json!({"store": redis.url(), "timeout": "10s"}));
}

/// What is stored outlives upgrades, so these records must stay readable. Never update them.
#[test]
#[ignore = "needs redis-server"]
fn records_of_format_1_are_read_and_those_of_a_later_one_left_alone() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let (session, address) = ("1bcbfc1be90c1b300f3ca07a8cc8bf40", "a9bd15ef2fb24e9944a5400d2ba6ba07");
    let record = |version| {
        json!({"v": version, "keys": [session, address, "", "", "", ""], "host": PCRFS[2], "note": 0, "confirmed": true, "written": 1}).to_string()
    };
    redis.ask(&["SET", &format!("ringroad:r:{session}"), &record(1)]);
    redis.ask(&["ZADD", &format!("ringroad:k:{address}"), "1", session]);
    let router =
        Router::before(1, &servers, binding(json!({"store": redis.url(), "when_down": "refuse", "timeout": "10s"})));
    let mut link = Link::open(router.address, "af.example.net", &[GX, RX]);
    assert_eq!([fate(&mut link, &aar(&[ipv4(1)])), fate(&mut link, &ccr(2, "old", &[]))], [PCRFS[2]; 2]);
    redis.ask(&["SET", &format!("ringroad:r:{session}"), &record(2)]);
    assert_eq!([fate(&mut link, &ccr(3, "old", &[])), fate(&mut link, &aar(&[ipv4(2)]))], ["3002", "5065"]);
    assert_eq!(router.metric("store_up{}"), 1.0);
    assert_eq!(redis.ask(&["GET", &format!("ringroad:r:{session}")]).trim(), record(2));
}

/// Runs `meanwhile` under Gx traffic from the client pool through both nodes, all of which must succeed.
fn under_traffic(nodes: &[Router; 2], meanwhile: impl FnOnce(&dyn Fn())) {
    let pool =
        Arc::new(Pool::start(pool_options(GX, &[(NODES[0], nodes[0].address), (NODES[1], nodes[1].address)])).unwrap());
    await_open(&pool, &[1, 1]);
    keep_busy(&pool, ringroad::Message::request(GX, 272).push_u32(416, 1), |await_answers| {
        await_answers();
        meanwhile(await_answers);
        await_answers();
    });
}

#[test]
#[ignore = "needs redis-server"]
fn every_request_is_answered_when_one_node_is_killed() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let mut nodes = start_pair(&servers, &json!({"store": redis.url()}), |_| true);
    under_traffic(&nodes, |_| nodes[0].signal(Signal::KILL));
    nodes[0].expect_killed();
}

/// Makes a binding through one node, and gives a test of whether the other finds it.
fn witness(nodes: &[Router; 2]) -> impl FnMut() -> Option<()> + use<> {
    let [mut gx, mut rx] = clients(nodes);
    let pcrf = fate(&mut gx, &ccr(1, "witness", &[imsi(1), ipv4(1)]));
    eventually("the binding to be made", || (fate(&mut rx, &aar(&[ipv4(1)])) == pcrf).then_some(()));
    move || (0..6).all(|_| fate(&mut rx, &aar(&[ipv4(1)])) == pcrf).then_some(())
}

fn await_stores(nodes: &[Router; 2], is_up: bool) {
    nodes.iter().for_each(|node| await_store(node, is_up));
}

#[test]
#[ignore = "needs redis-server"]
fn traffic_goes_on_while_redis_is_frozen_killed_and_restarted() {
    let (mut redis, servers) = (Redis::start("appendonly yes\nappendfsync always"), pcrfs());
    let nodes = start_pair(&servers, &json!({"store": redis.url()}), |_| true);
    let mut is_found = witness(&nodes);
    under_traffic(&nodes, |await_answers| {
        kill_process(Pid::from_child(&redis.process), Signal::STOP).unwrap();
        await_stores(&nodes, false);
        await_answers();
        redis.kill();
        await_answers();
        redis.restart();
        await_stores(&nodes, true);
    });
    eventually("the binding to be found", &mut is_found);
}

#[test]
#[ignore = "needs redis-server"]
fn both_nodes_follow_the_sentinels_to_a_new_primary() {
    let (mut primary, servers) = (Redis::start("repl-diskless-sync-delay 0"), pcrfs());
    let replica = Redis::start(&format!("replicaof 127.0.0.1 {}", primary.address.port()));
    eventually("the replica to catch up", || {
        replica.ask(&["INFO", "replication"]).contains("master_link_status:up").then_some(())
    });
    let watch = format!(
        "sentinel monitor state 127.0.0.1 {} 1\nsentinel down-after-milliseconds state 1000",
        primary.address.port()
    );
    let sentinel = Redis::start(&watch);
    eventually("the sentinel to know it", || {
        sentinel.ask(&["SENTINEL", "replicas", "state"]).contains("master-link-status\nok").then_some(())
    });
    let sentinels = json!([format!("redis://{}", free_address()), sentinel.url()]);
    let nodes = start_pair(&servers, &json!({"store": "redis://state", "sentinels": sentinels}), |_| true);
    let mut is_found = witness(&nodes);
    // Replication is asynchronous, and its stream starts up to a second after the link is up.
    eventually("the replica to hold it", || (replica.ask(&["DBSIZE"]) == primary.ask(&["DBSIZE"])).then_some(()));
    under_traffic(&nodes, |_| {
        primary.kill();
        nodes.iter().for_each(|node| _ = node.await_log(json!({"message": "the store is down"})));
        await_stores(&nodes, true);
    });
    eventually("the binding to be found", &mut is_found);
    assert!(replica.ask(&["ROLE"]).starts_with("master"));
}

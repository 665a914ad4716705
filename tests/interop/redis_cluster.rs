//! Two nodes on a Redis Cluster of three primaries with replicas.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use crate::cluster::Cluster;
use crate::policy::*;
use crate::redis::{clients, run_stories, start_pair};
use crate::*;

const SESSIONS_AT_ONCE: u32 = 50;

#[test]
#[ignore = "needs redis-server"]
fn every_story_holds_and_claims_that_race_end_on_one_pcrf() {
    let (cluster, servers) = (Cluster::start(""), pcrfs());
    let bindings = merged(cluster.bindings(), json!({"timeout": "10s"}));
    let nodes = start_pair(&servers, &bindings, |_| true);
    let [mut gx, mut rx] = clients(&nodes);
    bindings_are_made_found_moved_and_ended(&mut gx, &mut rx, &servers);
    run_stories(&bindings);
    let [first, second] = [(); 2].map(|()| Router::start(2, enforcing(bindings.clone())));
    registrations_are_held_against_later_requests(&first, &second);
}

#[test]
#[ignore = "needs redis-server"]
fn a_node_of_a_cluster_that_is_taken_for_a_single_server_is_named_as_such() {
    let cluster = Cluster::start("");
    let routers = [0, 1].map(|node| Router::start(1, json!({"bindings": {"store": cluster.nodes[node].url()}})));
    let is_told = |router: &Router| !router.logged(&json!({"cause": "add bindings.cluster"})).is_empty();
    eventually("the advice", || routers.iter().any(is_told).then_some(()));
}

#[test]
#[ignore = "needs redis-server"]
fn keys_are_found_while_their_slots_are_half_moved() {
    let (cluster, servers) = (Cluster::start(""), pcrfs());
    let bindings = merged(cluster.bindings(), json!({"when_down": "refuse", "timeout": "10s"}));
    let router = Router::before(1, &servers, binding(bindings));
    await_store(&router, true);
    let mut link = gateway(&router);
    let bound = open_sessions(&mut link, 0..10);
    cluster.move_keys_but_not_their_slots(0, 1);
    assert_eq!(find_sessions(&mut link, 0..10), bound);
    for (number, pcrf) in bound.iter().enumerate() {
        assert_eq!(fate(&mut link, &ccr(3, &number.to_string(), &[])), *pcrf);
    }
    assert_eq!(find_sessions(&mut link, 0..10), ["5065"; 10]);
    assert!(cluster.nodes[0].ask(&["INFO", "errorstats"]).contains("errorstat_ASK"));
    assert!(cluster.nodes[..3].iter().all(|node| node.ask(&["KEYS", "ringroad:x:*"]).trim().is_empty()));
}

/// What became of the requests of some sessions.
#[derive(Debug, Default)]
struct Tally {
    answered: usize,
    refused: usize,
    /// The sessions of which a request reached another PCRF, or was told that it has none.
    misrouted: BTreeSet<u32>,
}

/// Opens sessions through one node. Through the other it updates and calls on those, and on some of the first.
fn run_traffic(nodes: &[Router; 2], servers: &[Server], opened: &AtomicU32, stop: &AtomicBool) -> Tally {
    let [mut gx, mut rx] = clients(nodes);
    let (mut tally, mut pcrfs, began) = (Tally::default(), Vec::new(), Instant::now());
    while !stop.load(Relaxed) && began.elapsed() < Duration::from_secs(120) {
        let first = pcrfs.len() as u32;
        pcrfs.extend(open_sessions(&mut gx, first..first + SESSIONS_AT_ONCE));
        let earlier = (0..SESSIONS_AT_ONCE).map(|_| fastrand::u32(..=first));
        let sessions = (first..first + SESSIONS_AT_ONCE).chain(earlier).filter(|n| pcrfs[*n as usize] != "3002");
        let sessions = Vec::from_iter(sessions.flat_map(|n| [n, n]));
        let request = |(at, n): (usize, &u32)| if at % 2 == 0 { aar(&[ipv4(*n)]) } else { ccr(2, &n.to_string(), &[]) };
        let answers = rx.ask_all(&Vec::from_iter(sessions.iter().enumerate().map(request)));
        for (session, fate) in sessions.into_iter().zip(answers.iter().map(fate_in)) {
            tally.refused += usize::from(fate == "3002");
            if fate != "3002" && fate != pcrfs[session as usize] {
                tally.misrouted.insert(session);
            }
        }
        tally.answered += SESSIONS_AT_ONCE as usize + answers.len();
        tally.refused += pcrfs[first as usize..].iter().filter(|fate| *fate == "3002").count();
        servers.iter().for_each(|server| drop(server.take_requests()));
        opened.store(pcrfs.len() as u32, Relaxed);
        std::thread::sleep(Duration::from_millis(10));
    }
    tally
}

/// Runs `meanwhile` under traffic. It is given a function that waits for more sessions, and says how many there are.
fn under_traffic(cluster: &mut Cluster, meanwhile: impl FnOnce(&mut Cluster, &[Router; 2], &dyn Fn() -> u32)) -> Tally {
    let servers = pcrfs();
    let bindings = merged(cluster.bindings(), json!({"when_down": "refuse", "timeout": "5s"}));
    let nodes = start_pair(&servers, &bindings, |_| true);
    let (opened, stop) = (AtomicU32::new(0), AtomicBool::new(false));
    let await_sessions = || {
        let due = opened.load(Relaxed) + 20 * SESSIONS_AT_ONCE;
        eventually("more sessions", || Some(opened.load(Relaxed)).filter(|count| *count >= due))
    };
    std::thread::scope(|scope| {
        let traffic = scope.spawn(|| run_traffic(&nodes, &servers, &opened, &stop));
        await_sessions();
        meanwhile(cluster, &nodes, &await_sessions);
        await_sessions();
        stop.store(true, Relaxed);
        traffic.join().unwrap()
    })
}

fn keys_in(node: &Redis) -> f64 {
    node.ask(&["DBSIZE"]).trim().parse().unwrap()
}

#[test]
#[ignore = "needs redis-server"]
fn each_primary_has_its_share_and_resharding_fails_no_request() {
    let mut cluster = Cluster::start("");
    let tally = under_traffic(&mut cluster, |cluster, _, await_sessions| {
        await_sessions();
        let keys = [0, 1, 2].map(|node| keys_in(&cluster.nodes[node]));
        let shares = keys.map(|count| count / keys.iter().sum::<f64>());
        println!("shares of the keys: {shares:.3?}");
        assert!(shares.iter().all(|share| (0.30..0.37).contains(share)), "{shares:?}");
        cluster.reshard(0, 1, 1000);
    });
    assert!(cluster.nodes[0].ask(&["INFO", "errorstats"]).contains("errorstat_MOVED"));
    println!("resharding: {tally:?}");
    assert_eq!((tally.refused, tally.misrouted.len()), (0, 0));
}

#[test]
#[ignore = "needs redis-server"]
fn no_request_is_misrouted_when_a_primary_is_killed() {
    let mut cluster = Cluster::start("");
    let mut at_the_kill = 0..0;
    let tally = under_traffic(&mut cluster, |cluster, nodes, await_sessions| {
        let opened = await_sessions();
        cluster.nodes[0].kill();
        // Replication is asynchronous, so Redis itself may lose what it was writing just then.
        at_the_kill = opened - SESSIONS_AT_ONCE..opened + 2 * SESSIONS_AT_ONCE;
        for is_up in [false, true] {
            nodes.iter().for_each(|node| await_store(node, is_up));
        }
    });
    println!("a killed primary: {tally:?}");
    assert!(cluster.nodes[3].ask(&["ROLE"]).starts_with("master"));
    assert!(tally.refused > 0 && tally.misrouted.iter().all(|session| at_the_kill.contains(session)), "{tally:?}");
}

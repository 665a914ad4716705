//! A mated pair, as the example configures it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use ringroad::endpoint::Pool;

use crate::gateway::*;
use crate::isolation::{flood, ulrs};
use crate::pair::*;
use crate::pairs::start_pair_with;
use crate::pools::*;
use crate::sick_servers::ask_until_out;
use crate::*;

scenarios! {
    a_node_reaches_through_its_mate_what_it_cannot_itself_and_never_in_a_circle,
    a_mates_own_route_record_is_not_taken_for_a_server_that_declined,
    servers_that_all_hang_get_each_request_once_and_the_mate_stays_in_rotation,
    servers_that_all_hang_do_not_fill_the_mates_part_of_the_table,
    servers_that_all_hang_do_not_fill_the_mates_part_before_their_first_deadline,
    a_mate_that_answers_other_requests_is_not_blamed_for_its_hung_servers,
    a_first_attempt_does_not_wait_to_see_how_the_mate_fares,
    servers_that_were_only_passed_over_use_up_none_of_the_mates_attempts,
    a_mate_that_is_given_longer_retries_a_timeout_for_us,
    a_standby_node_with_a_healthy_server_of_its_own_takes_over_from_a_hung_one,
}

fn a_node_reaches_through_its_mate_what_it_cannot_itself_and_never_in_a_circle(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    let first = Router::start(workers, node(0, &servers, |server| server.host == HSS2, None, json!({})));
    let second = Router::start(workers, node(1, &servers, |_| true, Some(&first), json!({})));
    [(&first, HSS2), (&first, NODES[1]), (&second, HSS1), (&second, HSS2), (&second, NODES[0])]
        .iter()
        .for_each(|(node, peer)| node.await_open(peer, 1));
    let (mut mme, [hss1, hss2]) = (first.client(MME), servers);
    assert_eq!(
        [mme.ask_air().outcome(), mme.ask(&mme.air().with(avp(DESTINATION_HOST, HSS1))).outcome()],
        [by(2001, HSS2), by(2001, HSS1)]
    );
    let (mut far, clr) = (second.client(HSS3), Message { command: CLR, ..Message::air(HSS3) });
    assert_eq!(
        roaming::pass(&mut far, &mut mme, &clr.clone().with(avp(DESTINATION_HOST, MME)), |answer| answer).1.outcome(),
        by(2001, MME)
    );

    drop(hss2);
    eventually("the mate to stand in", || (mme.ask_air().outcome() == by(2001, HSS1)).then_some(()));
    drop(hss1);
    eventually("both to give up", || (mme.ask_air().outcome() == by(3002, NODES[1])).then_some(()));
    assert_eq!(far.ask(&clr.with(avp(DESTINATION_HOST, "gone.example.net"))).outcome(), by(3002, NODES[0]));
    assert_eq!(second.metric("requests_total{peer=\"dra1.example.net\",direction=\"out\"}"), 2.0);
}

/// The procedure in docs/guides/pair.md.
#[test]
fn each_node_in_turn_is_stopped_and_started_under_traffic_with_no_request_failing() {
    let servers = [HSS1, HSS2].map(Server::start);
    let start = |which: usize, mate: Option<&Router>, address: &str| {
        let router = Router::start(
            2,
            merged(node(which, &servers, |_| true, mate, json!({})), json!({"listen": [{"address": address}]})),
        );
        servers.iter().for_each(|server| router.await_open(&server.host, 1));
        router
    };
    // Addresses of their own, so that no other test takes a port while its node is down.
    let first = start(0, None, "127.0.8.1:0");
    let mut nodes = [start(1, Some(&first), "127.0.8.2:0"), first];
    nodes.reverse();
    let pool = Arc::new(
        Pool::start(pool_options(S6A, &[(NODES[0], nodes[0].address), (NODES[1], nodes[1].address)])).unwrap(),
    );
    await_open(&pool, &[1, 1]);
    keep_busy(&pool, &ringroad::Message::request(S6A, AIR), |await_answers| {
        for which in [0, 1] {
            await_answers();
            nodes[which].signal(rustix::process::Signal::TERM);
            assert!(nodes[which].await_exit().success());
            await_answers();
            nodes[which] = start(which, Some(&nodes[1 - which]), &nodes[which].address.to_string());
            await_open(&pool, &[1, 1]);
        }
    });
    assert_eq!(pool.statistics().errors, 0);
}

fn a_mates_own_route_record_is_not_taken_for_a_server_that_declined(workers: usize) {
    let servers = hsses(1);
    servers[0].attach([features(1, None), olr(HOST_REPORT, 1, 600, &[loss(10)])]);
    let changes = json!({
        "peers": [servers[0].peer(), {"host": NODES[1]}],
        "pools": [{"id": "pool", "peers": [HSS1, {"host": NODES[1], "tier": 1}]}],
        "overload": {"react": true},
    });
    let router = Router::before(workers, &servers, patient(changes));
    let mut mate = Link::connect(router.address, NODES[1]);
    assert_eq!(mate.ask(&Message::cer(NODES[1], &[RELAY]).set(PRODUCT_NAME, "Ringroad")).result(), 2001);
    for path in [&[NODES[1]][..], &["edge.example.net", NODES[1]]] {
        let records = || path.iter().map(|host| avp(ROUTE_RECORD, host));
        let answers = ask_many(&mut mate, 500, |_| Message::air(MME).with_all(records()));
        assert!((400..500).contains(&served_by(&answers, HSS1)), "after {path:?}: {:?}", results(&answers));
    }
}

/// The pair with two HSSs that hang and a table for 400. Only AIRs have a deadline that passes.
fn pair_with_hung_hsses(workers: usize, near: &[&str], deadline: &str) -> (Vec<Server>, [Router; 2]) {
    let servers = hsses(2);
    for server in &servers {
        server.hang();
    }
    let routes = json!([
        {"match": {"command": "CLR"}, "pool": "mate"},
        {"match": {"command": "AIR"}, "pool": "hss", "deadline": deadline},
        {"match": {"command": "ULR"}, "pool": "hss"},
    ]);
    let nodes = start_pair_with(workers, &servers, near, json!({"routes": routes, "limits": {"pending": 400}}));
    (servers, nodes)
}

#[track_caller]
fn ask_until_both_are_out(node: &Router, client: &mut Link) {
    eventually("both HSSs to leave the rotation", || {
        client.ask_airs(20, 20);
        why_out(node, HSS1).and(why_out(node, HSS2))
    });
}

/// Requests of a server on the first node for a client of the second.
fn clrs(count: usize) -> Vec<Message> {
    all_naming(MME, (0..count).map(|_| Message { command: CLR, ..Message::air(HSS3) }).collect())
}

fn servers_that_all_hang_get_each_request_once_and_the_mate_stays_in_rotation(workers: usize) {
    let (servers, nodes) = pair_with_hung_hsses(workers, &[HSS1, HSS2], "1s");
    let mut mme = nodes[0].client(MME);
    ask_until_both_are_out(&nodes[0], &mut mme);

    let requests = mme.airs(100);
    assert_eq!(results(&mme.ask_all(&requests)), [(3002, 100)].into());
    let mut copies = BTreeMap::from_iter(requests.iter().map(|request| (request.end_to_end, 0)));
    let mut count_copies = || {
        for relayed in servers.iter().flat_map(Server::take_requests) {
            copies.entry(relayed.end_to_end).and_modify(|count| *count += 1);
        }
        Vec::from_iter(copies.values().copied())
    };
    eventually("every request to reach a server", || (!count_copies().contains(&0)).then_some(()));
    assert_never_out(&nodes[0], NODES[1]);
    assert_eq!(count_copies(), [1; 100]);
}

/// One connection sends both kinds of request, so that they meet in one worker's table.
#[track_caller]
fn assert_flood_leaves_room_at_the_mate(near: &mut Link, mate: &Router, servers: &[Server]) {
    let mut far = mate.client(MME);
    let requests = ulrs(near, 800);
    flood(near, &requests, 10, servers);

    near.send_all(&clrs(20));
    assert_eq!(results(&near.take_queued()), [].into(), "requests for the mate's client were refused");
    await_spread(std::slice::from_mut(&mut far), 20);
}

fn servers_that_all_hang_do_not_fill_the_mates_part_of_the_table(workers: usize) {
    let (servers, nodes) = pair_with_hung_hsses(workers, &[HSS1, HSS2], "100ms");
    let mut near = nodes[0].client(HSS3);
    ask_until_both_are_out(&nodes[0], &mut near);
    assert_flood_leaves_room_at_the_mate(&mut near, &nodes[1], &servers);
}

fn servers_that_all_hang_do_not_fill_the_mates_part_before_their_first_deadline(workers: usize) {
    let (servers, nodes) = pair_with_hung_hsses(workers, &[HSS1, HSS2], "100ms");
    assert_flood_leaves_room_at_the_mate(&mut nodes[0].client(HSS3), &nodes[1], &servers);
}

fn a_mate_that_answers_other_requests_is_not_blamed_for_its_hung_servers(workers: usize) {
    let (_servers, nodes) = pair_with_hung_hsses(workers, &[], "1s");
    let mut near = nodes[0].client(HSS3);
    let mut far = nodes[1].client(MME);
    let requests = [near.airs(20), clrs(1)].concat();
    near.send_all(&requests);
    far.serve(2001);
    assert_eq!(results(&near.answers_to(&requests)), [(2001, 1), (3002, 20)].into());
    assert_never_out(&nodes[0], NODES[1]);
}

fn a_first_attempt_does_not_wait_to_see_how_the_mate_fares(workers: usize) {
    let servers = [Server::start(HSS1), Server::mate(NODES[1])];
    let changes = json!({
        "peers": peers_with(&servers, 0, json!({"timers": {"answer": "100ms"}})),
        "pools": [{"id": "pool", "peers": [HSS1, {"host": NODES[1], "tier": 1}]}],
    });
    let router = Router::before(workers, &servers, patient(changes));
    let mut mme = router.client(MME);
    let hung_at = Instant::now();
    servers[0].hang();
    ask_until_out(&router, &mut mme);
    // One failure is no reason to prefer the hung server.
    servers[1].respond_with(3004);
    eventually("the mate to refuse one", || (mme.ask_air().result() == 3004).then_some(()));
    servers[1].hang();

    let requests = mme.airs(100);
    mme.send_all(&requests);
    let mut at_mate = 0;
    eventually("the mate to get all but the trials", || {
        at_mate += take_count_of(&requests, &servers[1..]);
        (at_mate as u64 + hung_at.elapsed().as_secs() >= 100).then_some(())
    });
}

fn a_standby_node_with_a_healthy_server_of_its_own_takes_over_from_a_hung_one(workers: usize) {
    let servers = hsses(2);
    let standby = Router::before(workers, &servers, patient(json!({"node": {"host": NODES[1]}})));
    let hung = merged(servers[0].peer(), json!({"timers": {"answer": "100ms"}}));
    let changes = json!({
        "peers": [hung, {"host": NODES[1], "connect": standby.address}],
        "pools": [{"id": "pool", "peers": [HSS1, {"host": NODES[1], "tier": 1}]}],
    });
    let router = Router::before(workers, &servers[..1], patient(changes));
    router.await_open(NODES[1], 1);
    let mut clients = router.clients(3);
    let hung_at = Instant::now();
    servers[0].hang();
    ask_until_out(&router, &mut clients[0]);
    // The standby has a link to the hung server too, and no deadline there passes.
    assert_only_trials_fail(&mut clients, hung_at, "with a standby node");
}

/// The first node has the first `near` of `servers`, and as their standby the second node, which has them all.
/// The servers at `hung` hang, and have a short deadline on both.
fn before_a_standby_node(workers: usize, servers: &[Server], near: usize, hung: &[usize], route: Value) -> [Router; 2] {
    let mut peers = Vec::from_iter(servers.iter().map(Server::peer));
    for &index in hung {
        servers[index].hang();
        peers[index]["timers"] = json!({"answer": "100ms"});
    }
    let changes = json!({"node": {"host": NODES[1]}, "peers": peers, "routes": [route]});
    let standby = Router::before(workers, servers, patient(changes));

    peers.truncate(near);
    let mut members = Vec::from_iter(peers.iter().map(|peer| peer["host"].clone()));
    peers.push(json!({"host": NODES[1], "connect": standby.address}));
    members.push(json!({"host": NODES[1], "tier": 1}));
    let changes = json!({"peers": peers, "pools": [{"id": "pool", "peers": members}], "routes": [route]});
    let router = Router::before(workers, &servers[..near], patient(changes));
    router.await_open(NODES[1], 1);
    [router, standby]
}

fn servers_that_were_only_passed_over_use_up_none_of_the_mates_attempts(workers: usize) {
    let servers = hsses(4);
    servers[2].respond_with(3004);
    let nodes = before_a_standby_node(workers, &servers, 2, &[0, 1], json!({"pool": "pool"}));
    let mut mme = nodes[0].client(MME);
    ask_until_both_are_out(&nodes[0], &mut mme);
    let results = results(&mme.ask_airs(100, 20));
    // A trial of a hung server gets 3002.
    assert!(results[&2001] > 90 && !results.contains_key(&3004), "{results:?}");
}

/// The advice in docs/guides/pair.md.
fn a_mate_that_is_given_longer_retries_a_timeout_for_us(workers: usize) {
    let servers = hsses(3);
    let nodes = before_a_standby_node(workers, &servers, 1, &[0, 1], json!({"pool": "pool", "retry_on_timeout": true}));
    assert_all_served(&nodes[0].client(MME).ask_airs(100, 20));
}

//! Overload reports and retry limits hold across the pair of `config/pair`, and the mate still helps where it can.

use std::ops::RangeInclusive;
use std::time::Instant;

use crate::pair::{NODES, node};
use crate::policy::{PCRFS, ccr, imsi};
use crate::pools::*;
use crate::*;

scenarios! {
    servers_that_ask_for_nine_tenths_less_get_a_tenth,
    peer_reports_hold_across_the_pair,
    rate_reports_hold_across_the_pair,
    reports_hold_for_servers_that_only_the_mate_reaches,
    a_storm_of_refusals_is_not_multiplied_by_the_pair,
    a_storm_in_one_write_is_not_multiplied_by_the_pair,
    no_server_gets_a_request_that_it_refused_again_from_the_mate,
    a_named_member_gets_a_request_that_it_refuses_only_once,
    the_mate_saves_what_our_only_server_refuses,
    the_mate_takes_what_our_only_server_sheds,
    the_mate_carries_what_was_pending_when_our_link_dropped,
    a_standby_agent_with_servers_of_its_own_takes_retried_and_diverted_requests,
    a_client_of_the_mate_is_reached_through_it_and_one_of_neither_gets_3002,
    a_storm_of_refusals_through_the_mate_does_not_stop_another_pools_retries,
    a_higher_origin_state_id_in_answers_through_the_mate_ends_a_report_on_every_worker,
    a_client_that_speaks_doic_is_not_abated_by_the_mate,
}

/// Both nodes, with `overload.react`. The second has links to all of `servers`, and the first to those in `near`.
fn start_pair(workers: usize, servers: &[Server], near: &[&str]) -> [Router; 2] {
    start_pair_with(workers, servers, near, json!({"overload": {"react": true}}))
}

pub fn start_pair_with(workers: usize, servers: &[Server], near: &[&str], changes: Value) -> [Router; 2] {
    let start = |example| Router::start(workers, patient(merged(example, changes.clone())));
    let first = start(node(0, servers, |server| near.contains(&&*server.host), None, json!({})));
    for host in near {
        first.await_open(host, 1);
    }
    let second = start(node(1, servers, |_| true, Some(&first), json!({})));
    for server in servers {
        second.await_open(&server.host, 1);
    }
    first.await_open(NODES[1], 1);
    second.await_open(NODES[0], 1);
    [first, second]
}

fn host_report(abatement: Avp) -> [Avp; 2] {
    [features(1, None), olr(HOST_REPORT, 1, 600, &[abatement])]
}

/// A client of the node, under whose traffic each server has begun to send its `report`.
fn overload(node: &Router, servers: &[Server], report: impl Fn(&str) -> [Avp; 2]) -> Link {
    let mut mme = node.client(MME);
    // A sender's first requests are spared, at the cost of its later ones, so they go before the reports.
    mme.ask_airs(100, 50);
    for server in servers {
        server.attach(report(&server.host));
    }
    mme.ask_airs(100, 20);
    take_count(servers);
    mme
}

#[track_caller]
fn assert_passing_of_a_thousand(mme: &mut Link, servers: &[Server], expected: RangeInclusive<usize>) {
    let answers = mme.ask_airs(1000, 50);
    let relayed = take_count(servers);
    assert!(expected.contains(&relayed), "the servers got {relayed} of 1000");
    assert_eq!(results(&answers), [(2001, relayed), (5012, 1000 - relayed)].into());
}

fn servers_that_ask_for_nine_tenths_less_get_a_tenth(workers: usize) {
    for entry in [0, 1] {
        let servers = hsses(2);
        let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
        let mut mme = overload(&nodes[entry], &servers, |_| host_report(loss(90)));
        assert_passing_of_a_thousand(&mut mme, &servers, 40..=145);
    }
}

fn peer_reports_hold_across_the_pair(workers: usize) {
    let servers = hsses(2);
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
    let report = |host: &str| [features(0x11, Some(host)), olr(PEER_REPORT, 1, 600, &[loss(50), avp(SOURCE_ID, host)])];
    let mut mme = overload(&nodes[0], &servers, report);
    assert_passing_of_a_thousand(&mut mme, &servers, 400..=580);
}

fn rate_reports_hold_across_the_pair(workers: usize) {
    let servers = hsses(2);
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
    let mut mme = overload(&nodes[0], &servers, |_| [features(4, None), olr(HOST_REPORT, 1, 600, &[rate(20)])]);
    let began = Instant::now();
    mme.ask_airs(500, 100);
    let relayed = take_count(&servers);
    assert!(relayed as f64 <= 40.0 * (began.elapsed().as_secs_f64() + 0.5), "{relayed} in {:?}", began.elapsed());
}

fn reports_hold_for_servers_that_only_the_mate_reaches(workers: usize) {
    let servers = hsses(2);
    let nodes = start_pair(workers, &servers, &[]);
    let mut mme = overload(&nodes[0], &servers, |_| host_report(loss(90)));
    assert_passing_of_a_thousand(&mut mme, &servers, 40..=145);
}

fn refusing_hsses() -> Vec<Server> {
    let servers = hsses(2);
    for server in &servers {
        server.respond_with(3004);
    }
    servers
}

#[track_caller]
fn assert_not_multiplied(node: &Router, servers: &[Server], at_once: usize) {
    assert_eq!(results(&node.client(MME).ask_airs(500, at_once)), [(3004, 500)].into());
    let relayed = take_count(servers);
    assert!((500..750).contains(&relayed), "500 requests became {relayed}");
}

fn a_storm_of_refusals_is_not_multiplied_by_the_pair(workers: usize) {
    let servers = refusing_hsses();
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
    assert_not_multiplied(&nodes[0], &servers, 1);
    assert_not_multiplied(&nodes[1], &servers, 20);
}

fn a_storm_in_one_write_is_not_multiplied_by_the_pair(workers: usize) {
    let servers = refusing_hsses();
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
    assert_not_multiplied(&nodes[0], &servers, 500);
}

fn no_server_gets_a_request_that_it_refused_again_from_the_mate(workers: usize) {
    let servers = refusing_hsses();
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
    assert_eq!(nodes[0].client(MME).ask_air().result(), 3004);
    assert_eq!(Vec::from_iter(servers.iter().map(|server| server.take_requests().len())), [1, 1]);
}

fn a_named_member_gets_a_request_that_it_refuses_only_once(workers: usize) {
    let servers = hsses(2);
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2]);
    for (node, code) in nodes.iter().zip([3004, 3002]) {
        servers[0].respond_with(code);
        let mut mme = node.client(MME);
        for answer in mme.ask_all(&all_naming(HSS1, mme.airs(10))) {
            assert_eq!(answer.outcome(), by(code, HSS1));
        }
        assert_eq!(Vec::from_iter(servers.iter().map(|server| server.take_requests().len())), [10, 0]);
    }
}

fn the_mate_saves_what_our_only_server_refuses(workers: usize) {
    let servers = hsses(2);
    servers[0].respond_with(3004);
    let nodes = start_pair(workers, &servers, &[HSS1]);
    let mut mme = nodes[0].client(MME);
    assert_eq!(served_by(&mme.ask_airs(300, 20), HSS2), 300);
    assert_eq!(served_by(&mme.ask_all(&all_naming(HSS2, mme.airs(20))), HSS2), 20);
}

fn the_mate_takes_what_our_only_server_sheds(workers: usize) {
    let servers = hsses(2);
    servers[0].attach(host_report(loss(100)));
    let nodes = start_pair(workers, &servers, &[HSS1]);
    let mut mme = nodes[0].client(MME);
    assert_all_served(&mme.ask_airs(20, 1));
    let answers = mme.ask_airs(200, 20);
    assert_eq!([HSS1, HSS2].map(|host| served_by(&answers, host)), [0, 200]);
}

fn the_mate_carries_what_was_pending_when_our_link_dropped(workers: usize) {
    let servers = hsses(1);
    servers[0].hang();
    let nodes = start_pair(workers, &servers, &[HSS1]);
    let mut mme = nodes[0].client(MME);
    let requests = [mme.airs(10), all_naming(HSS1, mme.airs(10))].concat();
    mme.send_all(&requests);
    servers[0].await_requests(20);
    servers[0].respond_with(2001);
    servers[0].drop_connection();
    assert_eq!(served_by(&mme.answers_to(&requests), HSS1), 20);
}

fn a_standby_agent_with_servers_of_its_own_takes_retried_and_diverted_requests(workers: usize) {
    const AGENT: &str = "agent.example.net";
    let servers = hsses(2);
    let agent = Router::before(workers, &servers[1..], patient(json!({"node": {"host": AGENT}})));
    let changes = json!({
        "peers": [servers[0].peer(), {"host": AGENT, "connect": agent.address}],
        "pools": [{"id": "pool", "peers": [HSS1, {"host": AGENT, "tier": 1}]}],
        "overload": {"react": true},
    });
    let router = Router::before(workers, &servers[..1], patient(changes));
    router.await_open(AGENT, 1);
    let mut mme = router.client(MME);

    servers[0].respond_with(3004);
    assert_eq!(served_by(&mme.ask_airs(300, 20), HSS2), 300);
    servers[0].attach(host_report(loss(90)));
    mme.ask_airs(20, 1);
    let answers = mme.ask_airs(300, 20);
    assert_all_served(&answers);
    assert!(served_by(&answers, HSS2) > 240, "the agent took {}", served_by(&answers, HSS2));
}

fn a_client_of_the_mate_is_reached_through_it_and_one_of_neither_gets_3002(workers: usize) {
    let siblings = [Server::start(HSS2)];
    let nodes = start_pair(workers, &siblings, &[HSS2]);
    let mut hss = nodes[0].client(HSS1);
    let mut bystanders = nodes.each_ref().map(|node| node.client("other.example.net"));
    let mut mme = nodes[1].client(MME);
    // The example sends a CLR to the mate. It does not list the other command, which so matches the HSSs' pool.
    for command in [CLR, 8_388_999] {
        let request = |host| Message { command, ..Message::air(HSS1) }.set(DESTINATION_HOST, host);
        assert_eq!(hss.ask(&request("gone.example.net")).result(), 3002, "command {command}");
        let (_, answer) = roaming::pass(&mut hss, &mut mme, &request(MME), |answer| answer);
        assert_eq!(answer.outcome(), by(2001, MME));
    }
    assert_eq!(take_count(&siblings), 0);
    for bystander in &mut bystanders {
        bystander.assert_idle();
    }
}

fn a_storm_of_refusals_through_the_mate_does_not_stop_another_pools_retries(workers: usize) {
    let mut servers = refusing_hsses();
    servers.extend([PCRFS[0], PCRFS[1]].map(|host| Server::serving(host, &[GX])));
    servers[2].respond_with(3004);
    let nodes = start_pair(workers, &servers, &[HSS1, HSS2, PCRFS[0]]);
    let mut client = Link::open(nodes[0].address, "pgw.example.net", &[S6A, GX]);
    for subscriber in 0..10 {
        assert_eq!(results(&client.ask_airs(50, 10)), [(3004, 50)].into());
        let request = ccr(1, &format!("pgw.example.net;1;{subscriber}"), &[imsi(subscriber)]);
        assert_eq!(client.ask(&request).outcome(), by(2001, PCRFS[1]));
    }
}

fn a_higher_origin_state_id_in_answers_through_the_mate_ends_a_report_on_every_worker(workers: usize) {
    let servers = hsses(1);
    let [features, report] = host_report(loss(100));
    servers[0].set_state_id(5);
    servers[0].attach([features, report, number(ORIGIN_STATE_ID, 5)]);
    let nodes = start_pair(workers, &servers, &[]);
    let mut clients = nodes[0].clients(3);
    let await_named = |clients: &mut [Link], outcome: (u32, String)| {
        for client in clients {
            eventually(&format!("{} to get {outcome:?}", client.host), || {
                let answers = client.ask_all(&all_naming(HSS1, client.airs(10)));
                answers.iter().all(|answer| answer.outcome() == outcome).then_some(())
            });
        }
    };
    await_named(&mut clients, by(5012, NODES[0]));

    servers[0].set_state_id(6);
    servers[0].attach([number(ORIGIN_STATE_ID, 6)]);
    servers[0].drop_connection();
    nodes[1].await_open(HSS1, 2);
    eventually("an answer of the restarted server", || (clients[0].ask_air().result() == 2001).then_some(()));
    await_named(&mut clients, by(2001, HSS1));
}

fn a_client_that_speaks_doic_is_not_abated_by_the_mate(workers: usize) {
    let servers = hsses(1);
    servers[0].attach(host_report(loss(100)));
    let nodes = start_pair(workers, &servers, &[]);
    let mut unable = nodes[0].client("old.example.net");
    eventually("the report to hold", || (results(&unable.ask_airs(10, 10)) == [(5012, 10)].into()).then_some(()));
    let mut able = nodes[0].client(MME);
    for offer in [features(1, None), features(0x11, Some(MME)), features(5, None), features(0x15, Some(MME))] {
        let answers = ask_many(&mut able, 40, |_| Message::air(MME).with(offer.clone()));
        let vector = offer.member(622).unwrap().wide_number();
        assert_eq!(results(&answers), [(2001, 40)].into(), "it offers {vector:#x}");
        assert!(answers.iter().all(|answer| answer.find(OC_OLR).is_some()));
    }
}

//! A mated pair, as the example configures it.

use std::sync::Arc;

use ringroad::endpoint::Pool;

use crate::gateway::*;
use crate::pair::*;
use crate::*;

scenarios!(a_node_reaches_through_its_mate_what_it_cannot_itself_and_never_in_a_circle);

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

/// The procedure in docs/deployment.md.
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

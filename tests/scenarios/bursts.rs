//! A burst that is within a limit passes whichever worker it lands on, and bursts together do not exceed it.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::pools::*;
use crate::*;

scenarios! {
    a_burst_within_max_pending_passes_on_each_worker_in_turn,
    a_burst_within_max_pending_is_not_diverted_to_the_standby,
    a_burst_within_the_rate_to_a_peer_passes_on_each_worker_in_turn,
    a_burst_within_the_rate_from_a_peer_passes_on_each_of_its_connections,
    bursts_on_all_workers_do_not_exceed_max_pending,
    bursts_on_all_workers_do_not_exceed_a_rate,
}

const BURST: usize = 100;
/// It allows a burst of about 170.
const RATE: usize = 1000;
/// More than a burst takes at that rate.
const PAUSE: Duration = Duration::from_millis(150);

fn start(workers: usize, servers: &[Server], limit: Value) -> Router {
    Router::before(workers, servers, patient(json!({"peers": peers_with(servers, 0, limit)})))
}

/// The server answers nothing until it holds the whole burst.
#[track_caller]
fn pass_held_burst(client: &mut Link, server: &Server) {
    server.hang();
    let burst = client.airs(BURST);
    client.send_all(&burst);
    let mut held = Vec::new();
    eventually("the burst to be relayed", || {
        assert_eq!(results(&client.take_queued()), [].into(), "{} got early answers", client.host);
        held.extend(server.take_requests());
        (held.len() == BURST).then_some(())
    });
    server.answer_late(&held);
    assert_all_served(&client.answers_to(&burst));
}

#[test]
fn with_eight_workers_a_burst_each_second_of_half_of_max_pending_passes() {
    let servers = hsses(1);
    let router = start(8, &servers, json!({"max_pending": 2 * BURST}));
    let mut clients = router.clients(2);
    pass_held_burst(&mut clients[0], &servers[0]);
    for client in &mut clients {
        sleep(Duration::from_secs(1));
        pass_held_burst(client, &servers[0]);
    }
}

fn a_burst_within_max_pending_passes_on_each_worker_in_turn(workers: usize) {
    let servers = hsses(1);
    let router = start(workers, &servers, json!({"max_pending": 2 * BURST}));
    for mut client in router.clients(6) {
        pass_held_burst(&mut client, &servers[0]);
    }
}

fn a_burst_within_max_pending_is_not_diverted_to_the_standby(workers: usize) {
    let servers = hsses(2);
    let changes = json!({
        "peers": peers_with(&servers, 0, json!({"max_pending": 2 * BURST})),
        "pools": [{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}],
    });
    let router = Router::before(workers, &servers, patient(changes));
    for mut client in router.clients(3) {
        assert_eq!(served_by(&client.ask_airs(BURST, BURST), HSS1), BURST);
    }
}

fn a_burst_within_the_rate_to_a_peer_passes_on_each_worker_in_turn(workers: usize) {
    let servers = hsses(1);
    let router = start(workers, &servers, json!({"rate_limit": {"out": RATE}}));
    for mut client in router.clients(4) {
        assert_all_served(&client.ask_airs(BURST, BURST));
        sleep(PAUSE);
    }
}

fn a_burst_within_the_rate_from_a_peer_passes_on_each_of_its_connections(workers: usize) {
    let servers = hsses(1);
    let accept = json!([{"host": MME, "connections": 3, "rate_limit": {"in": RATE}}]);
    let router = Router::before(workers, &servers, patient(json!({"accept": accept})));
    for connection in &mut [MME; 3].map(|host| router.client(host)) {
        assert_all_served(&connection.ask_airs(BURST, BURST));
        sleep(PAUSE);
    }
}

fn bursts_on_all_workers_do_not_exceed_max_pending(workers: usize) {
    // Bursts that come together, and bursts that each find the last one's requests pending.
    for together in [3, 1] {
        let servers = hsses(1);
        servers[0].hang();
        let router = start(workers, &servers, json!({"max_pending": BURST}));
        let mut held = 0;
        for clients in router.clients(3).chunks_mut(together) {
            for client in clients.iter_mut() {
                client.send_all(&client.airs(BURST));
            }
            let mut settled = 0;
            eventually("each request to be relayed or refused", || {
                let relayed = take_count(&servers);
                let refusals = Vec::from_iter(clients.iter_mut().flat_map(Link::take_queued));
                assert!(refusals.iter().all(|refusal| refusal.outcome() == by(3004, DRA)));
                held += relayed;
                settled += relayed + refusals.len();
                (settled == together * BURST).then_some(())
            });
        }
        assert!((1..=BURST).contains(&held), "it holds {held} of bursts that came {together} at a time");
    }
}

fn bursts_on_all_workers_do_not_exceed_a_rate(workers: usize) {
    const SLOW_RATE: f64 = 200.0;
    let servers = hsses(1);
    let router = start(workers, &servers, json!({"rate_limit": {"out": SLOW_RATE as u32}}));
    let mut clients = router.clients(3);
    let began = Instant::now();
    let mut relayed = 0;
    for turn in 0..6 {
        clients[turn % 3].ask_airs(BURST, BURST);
        relayed += take_count(&servers);
        // A whole burst for each of three workers would be more than this.
        let allowed = SLOW_RATE * (began.elapsed().as_secs_f64() + 0.4);
        assert!(relayed as f64 <= allowed, "{relayed} within {:?}", began.elapsed());
    }
    assert!(relayed >= 20, "only {relayed} passed");
}

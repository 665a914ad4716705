//! Limits on rates and pending requests, and fairness.

use std::io::Write;

use crate::overload::{assert_rate, flood};
use crate::*;

scenarios! {
    a_peer_over_its_rate_gets_3004_over_all_its_connections,
    excess_towards_a_peer_is_diverted_and_only_then_refused,
    pending_requests_are_capped_over_all_workers,
    a_flooding_peer_leaves_room_for_the_others,
    a_router_that_cannot_keep_up_sheds_the_flood_first,
}

fn a_peer_over_its_rate_gets_3004_over_all_its_connections(workers: usize) {
    let servers = [Server::start(HSS1)];
    let accept = json!([{"host": MME, "connections": 3, "rate_limit": {"in": 200}}, {"host": "*"}]);
    let router = Router::before(workers, &servers, json!({"accept": accept}));
    let (answers, seconds) = flood(&router, [MME; 3]);
    assert_rate(servers[0].take_requests().len(), 200.0, seconds);
    assert!(answers.iter().all(|answer| [by(2001, HSS1), by(3004, DRA)].contains(&answer.outcome())));
    assert_eq!(tally(&mut router.client("other.net"), 500), [(HSS1.into(), 500)].into());
}

fn excess_towards_a_peer_is_diverted_and_only_then_refused(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    let peers = [merged(servers[0].peer(), json!({"rate_limit": {"out": 200}})), servers[1].peer()];
    let router = Router::before(workers, &servers, json!({"peers": peers}));
    let (answers, seconds) = flood(&router, ["a.net", "b.net", "c.net"]);
    assert_rate(servers[0].take_requests().len(), 200.0, seconds);
    assert!(answers.iter().all(|answer| answer.result() == 2001));
    let named = ask_many(&mut router.client(MME), 500, |_| Message::air(MME).set(DESTINATION_HOST, HSS1));
    assert!(named.iter().any(|answer| answer.outcome() == by(3004, DRA)));
}

fn pending_requests_are_capped_over_all_workers(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    servers[0].respond(|_, _| None);
    let peers = [merged(servers[0].peer(), json!({"max_pending": 30})), servers[1].peer()];
    let router = Router::before(workers, &servers, json!({"peers": peers, "timers": {"answer": "60s"}}));
    let mut clients = ["a.net", "b.net", "c.net"].map(|host| router.client(host));
    let mut held = 0;
    for round in 0..40 {
        // One worker takes all that it can get, and then the others want their part.
        for client in &mut clients[..if round < 20 { 1 } else { 3 }] {
            client.write(&client.air().with(number(DRMP, 0)).encode().repeat(8));
        }
        std::thread::sleep(std::time::Duration::from_millis(25));
        held += servers[0].take_requests().len();
    }
    assert!((25..=30).contains(&held), "{held}");
    assert_eq!(clients[2].receive().outcome(), by(2001, HSS2));
}

fn a_flooding_peer_leaves_room_for_the_others(workers: usize) {
    let (router, mut flooder, [mut hss]) =
        stage(workers, json!({"limits": {"pending": 2000}, "timers": {"answer": "60s"}}));
    flooder.write(&flooder.air().encode().repeat(3000));
    assert_eq!(flooder.receive().outcome(), by(3004, DRA));
    // With three workers, the third of these shares the flooder's.
    for mut modest in ["a.net", "b.net", "c.net"].map(|host| router.client(host)) {
        let request = modest.send_air();
        let relayed = std::iter::repeat_with(|| hss.receive()).find(|relayed| relayed.end_to_end == request.end_to_end);
        hss.reply(&relayed.unwrap(), 2001);
        assert_eq!(modest.answer_to(&request).result(), 2001);
    }
}

fn a_router_that_cannot_keep_up_sheds_the_flood_first(workers: usize) {
    let changes = json!({"overload": {"max_delay": "1ms"}});
    // The pool's only member is down, so a request that is admitted gets 3002.
    let router = Router::start(workers, merged(Router::pool_of([json!({"host": HSS1})]), changes));
    let (mut urgent, flooder) = (router.client("urgent.net"), router.client(MME));
    let (mut writer, mut reader) = (flooder.socket().try_clone().unwrap(), flooder.socket().try_clone().unwrap());
    let burst = flooder.air().with_all(vec![avp(9000, ""); 200]).encode().repeat(500);
    std::thread::spawn(move || (0..20_000).try_for_each(|_| writer.write_all(&burst)));
    std::thread::spawn(move || std::io::copy(&mut reader, &mut std::io::sink()));
    eventually("shedding", || {
        assert_eq!(urgent.ask(&urgent.air().with(number(DRMP, 0))).result(), 3002);
        router.logged(&json!({"kind": "overloaded", "peer": MME, "code": 3004})).pop()
    });
}

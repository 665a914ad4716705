//! What a hung peer or pool holds of the pending table costs other traffic nothing.

use std::time::Duration;

use crate::pools::*;
use crate::*;

scenarios! {
    a_hung_pool_leaves_room_for_the_same_clients_other_requests,
    a_hung_peer_that_requests_name_leaves_room_too,
    a_hung_pool_cannot_take_all_of_the_pending_bytes,
    a_hung_pool_does_not_make_us_ask_for_less_of_other_traffic,
    a_client_is_told_the_load_of_its_own_worker,
    a_hung_pool_of_sixteen_leaves_a_tenth_of_the_table_for_a_healthy_one,
}

const TABLE: usize = 400;

/// ULRs go to a pool of all the servers but the first, and those hang. The rest goes to HSS1.
fn start(workers: usize, servers: &[Server], limits: Value) -> Router {
    for server in &servers[1..] {
        server.hang();
    }
    let hung = Vec::from_iter(servers[1..].iter().map(|server| &server.host));
    let changes = json!({
        "pools": [{"id": "healthy", "peers": [HSS1]}, {"id": "hung", "peers": hung}],
        "routes": [{"match": {"command": "ULR"}, "pool": "hung"}, {"pool": "healthy"}],
        "limits": limits,
    });
    Router::before(workers, servers, patient(changes))
}

pub fn ulrs(client: &Link, count: usize) -> Vec<Message> {
    client.airs(count).into_iter().map(|request| Message { command: ULR, ..request }).collect()
}

/// Sends the requests, `at_once` in each write. Returns how many the servers hold, once the rest have got 3004.
#[track_caller]
pub fn flood(client: &mut Link, requests: &[Message], at_once: usize, servers: &[Server]) -> usize {
    let mut refusals = Vec::new();
    for burst in requests.chunks(at_once) {
        client.send_all(burst);
        refusals.extend(client.take_queued());
    }
    let mut held = 0;
    eventually("each request to be relayed or refused", || {
        held += take_count_of(requests, servers);
        refusals.extend(client.take_queued());
        (held + refusals.len() == requests.len()).then_some(())
    });
    assert!(refusals.iter().all(|refusal| refusal.result() == 3004), "{:?}", results(&refusals));
    held
}

fn a_hung_pool_leaves_room_for_the_same_clients_other_requests(workers: usize) {
    for (members, at_once) in [(1, 10), (1, 2 * TABLE), (4, 10), (4, 2 * TABLE)] {
        let servers = hsses(1 + members);
        let router = start(workers, &servers, json!({"pending": TABLE}));
        let mut mme = router.client(MME);
        let requests = ulrs(&mme, 2 * TABLE);
        let held = flood(&mut mme, &requests, at_once, &servers);
        assert_all_served(&mme.ask_airs(100, 20));
        assert!(held <= TABLE * members / (members + 1), "{members} members hold {held}, sent {at_once} at once");
    }
}

fn a_hung_peer_that_requests_name_leaves_room_too(workers: usize) {
    let servers = hsses(2);
    let router = start(workers, &servers, json!({"pending": TABLE}));
    let mut mme = router.client(MME);
    // The route that they match has another pool, and the highest priority is no way round the bound.
    let urgent = mme.airs(2 * TABLE).into_iter().map(|request| request.with(number(DRMP, 0)));
    let held = flood(&mut mme, &all_naming(HSS2, urgent.collect()), 10, &servers);
    assert_all_served(&mme.ask_airs(100, 20));
    assert!(held <= TABLE * 6 / 10, "it holds {held}");
}

fn a_hung_pool_cannot_take_all_of_the_pending_bytes(workers: usize) {
    let servers = hsses(3);
    let router = start(workers, &servers, json!({"message_bytes": 40_000, "pending_bytes": 1_000_000}));
    let mut mme = router.client(MME);
    let padded = |request: Message| request.with(avp(9000, vec![0; 5000]));
    let requests = Vec::from_iter(ulrs(&mme, 300).into_iter().map(padded));
    flood(&mut mme, &requests, 10, &servers);
    let others = Vec::from_iter(mme.airs(10).into_iter().map(padded));
    assert_all_served(&mme.ask_all(&others));
}

fn a_hung_pool_does_not_make_us_ask_for_less_of_other_traffic(workers: usize) {
    let servers = hsses(3);
    let router = start(workers, &servers, json!({"pending": TABLE}));
    let mut flooder = router.client(MME);
    let mut clients = router.clients(3);
    // Our reports change with each load sample, so the flood lasts for several of those.
    for count in [2 * TABLE, 50, 50, 50, 50] {
        let requests = ulrs(&flooder, count);
        flood(&mut flooder, &requests, 50, &servers[1..]);
        std::thread::sleep(Duration::from_millis(60));
        for client in clients.iter_mut().chain([&mut flooder]) {
            let answer = client.ask(&client.air().with(features(0x11, Some(&client.host))));
            assert_eq!(answer.find(OC_OLR), None, "{} is asked for less", client.host);
            assert_eq!(answer.outcome(), by(2001, HSS1));
        }
    }
}

fn a_client_is_told_the_load_of_its_own_worker(workers: usize) {
    let servers = hsses(3);
    let pools = json!([{"id": "pool", "peers": [HSS1]}]);
    let router = Router::before(workers, &servers, patient(json!({"pools": pools, "limits": {"pending": 100}})));
    let mut clients = router.clients(workers);
    for server in &servers[1..] {
        server.hang();
        let requests = all_naming(&server.host, clients[0].airs(25));
        clients[0].send_all(&requests);
        server.await_requests(25);
    }
    for (client, spare) in clients.iter_mut().zip([50, 100, 100]) {
        eventually(&format!("{} to be told that {spare}% is spare", client.host), || {
            (client.ask_air().peer_load(DRA).abs_diff(65_535 * spare / 100) < 5000).then_some(())
        });
    }
}

fn a_hung_pool_of_sixteen_leaves_a_tenth_of_the_table_for_a_healthy_one(workers: usize) {
    let servers = hsses(17);
    let router = start(workers, &servers, json!({"pending": TABLE}));
    let mut mme = router.client(MME);
    let requests = ulrs(&mme, 2 * TABLE);
    flood(&mut mme, &requests, 10, &servers);
    // They are sent in one write, and are all pending at once.
    servers[0].hang();
    let others = mme.airs(TABLE / 10);
    assert_eq!(flood(&mut mme, &others, others.len(), &servers[..1]), others.len());
}

//! `when_host_down`: what becomes of a request that names a member that is down.

use std::collections::BTreeSet;
use std::time::Instant;

use crate::pools::*;
use crate::*;

scenarios! {
    by_default_a_request_for_a_member_that_is_down_is_refused,
    with_pool_another_member_gets_it_without_the_destination_host,
    with_pool_a_member_that_is_up_keeps_its_requests_even_if_it_refuses_them,
    with_pool_a_host_that_is_no_member_is_not_replaced,
    a_reload_changes_it,
    with_pool_a_mate_is_asked_first_unless_it_is_out_of_rotation,
}

/// It is in `peers`, and never connects.
const ABSENT: &str = "absent.example.net";

fn settings(servers: &[Server], members: &[&str], when_host_down: Option<&str>) -> Value {
    let peers = Value::from_iter(servers.iter().map(Server::peer).chain([json!({"host": ABSENT})]));
    let route = merged(json!({"pool": "pool"}), json!({"when_host_down": when_host_down}));
    patient(json!({"peers": peers, "pools": [{"id": "pool", "peers": members}], "routes": [route]}))
}

fn ask_for(client: &mut Link, host: &str) -> (u32, String) {
    client.ask(&client.air().set(DESTINATION_HOST, host)).outcome()
}

fn by_default_a_request_for_a_member_that_is_down_is_refused(workers: usize) {
    for when_host_down in [None, Some("refuse")] {
        let servers = hsses(1);
        let router = Router::before(workers, &servers, settings(&servers, &[HSS1, ABSENT], when_host_down));
        assert_eq!(ask_for(&mut router.client(MME), ABSENT), by(3002, DRA));
        assert_eq!(take_count(&servers), 0);
    }
}

fn with_pool_another_member_gets_it_without_the_destination_host(workers: usize) {
    let mut servers = hsses(2);
    let router = Router::before(workers, &servers, settings(&servers, &[HSS1, HSS2, ABSENT], Some("pool")));
    let mut mme = router.client(MME);
    let requests = all_naming(ABSENT, mme.airs(60));
    let members_of = |answers: Vec<Message>| {
        BTreeSet::from_iter(answers.iter().map(|answer| (answer.text(SESSION_ID), answer.outcome())))
    };
    let answers = mme.ask_all(&requests);
    assert_all_served(&answers);
    assert!([HSS1, HSS2].iter().all(|host| served_by(&answers, host) > 10));
    let again = Vec::from_iter(requests.into_iter().rev());
    assert_eq!(members_of(mme.ask_all(&again)), members_of(answers), "each session keeps to its new member");
    assert!(servers.iter().flat_map(Server::take_requests).all(|request| request.find(DESTINATION_HOST).is_none()));

    // The same goes for a request that is pending when its server dies.
    let request = mme.air().set(DESTINATION_HOST, HSS2);
    servers[1].hang();
    mme.send(&request);
    servers[1].await_requests(1);
    servers.pop();
    assert_eq!(mme.answer_to(&request).outcome(), by(2001, HSS1));
    let resent = servers[0].take_requests().remove(0);
    assert_eq!((resent.flags & T, resent.find(DESTINATION_HOST)), (T, None));
}

fn with_pool_a_member_that_is_up_keeps_its_requests_even_if_it_refuses_them(workers: usize) {
    let servers = hsses(2);
    let router = Router::before(workers, &servers, settings(&servers, &[HSS1, HSS2], Some("pool")));
    let mut mme = router.client(MME);
    for code in [2001, 3004] {
        servers[1].respond_with(code);
        assert_eq!(ask_for(&mut mme, HSS2), by(code, HSS2));
        assert_eq!(servers[1].take_requests()[0].text(DESTINATION_HOST), HSS2);
    }
    assert_eq!(servers[0].take_requests(), []);
}

fn with_pool_a_host_that_is_no_member_is_not_replaced(workers: usize) {
    let servers = hsses(1);
    let router = Router::before(workers, &servers, settings(&servers, &[HSS1], Some("pool")));
    assert_eq!(ask_for(&mut router.client(MME), ABSENT), by(3002, DRA));
    assert_eq!(take_count(&servers), 0);
}

fn a_reload_changes_it(workers: usize) {
    let servers = hsses(1);
    let router = Router::before(workers, &servers, settings(&servers, &[HSS1, ABSENT], None));
    let mut mme = router.client(MME);
    for (when_host_down, outcome) in [("pool", by(2001, HSS1)), ("refuse", by(3002, DRA))] {
        let changes = settings(&servers, &[HSS1, ABSENT], Some(when_host_down));
        assert_eq!(router.put(&Router::configuration(workers, changes)).0, 200);
        assert_eq!(ask_for(&mut mme, ABSENT), outcome);
    }
}

fn with_pool_a_mate_is_asked_first_unless_it_is_out_of_rotation(workers: usize) {
    const MATE: &str = "mate.example.net";
    let servers = [Server::start(HSS1), Server::mate(MATE)];
    let mate = merged(servers[1].peer(), json!({"timers": {"answer": "200ms"}}));
    let changes = json!({
        "peers": [servers[0].peer(), {"host": ABSENT}, mate],
        "pools": [{"id": "pool", "peers": [HSS1, ABSENT, {"host": MATE, "tier": 1}]}],
        "routes": [{"pool": "pool", "when_host_down": "pool"}],
    });
    let router = Router::before(workers, &servers, patient(changes));
    let mut clients = router.clients(3);
    let ask_ten = |client: &mut Link| client.ask_all(&all_naming(ABSENT, client.airs(10)));
    let hung_at = Instant::now();
    servers[1].hang();
    assert_eq!(results(&ask_ten(&mut clients[0])), [(3002, 10)].into());
    assert_eq!(servers[1].await_requests(10)[0].text(DESTINATION_HOST), ABSENT);
    eventually("the mate to leave the rotation", || why_out(&router, MATE));

    let answers = Vec::from_iter(clients.iter_mut().flat_map(ask_ten));
    let trials = answers.len() - served_by(&answers, HSS1);
    assert!(trials as u64 <= hung_at.elapsed().as_secs(), "{:?}", results(&answers));
}

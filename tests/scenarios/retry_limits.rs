//! Retries stop while they mostly fail, and go on while they save requests.

use crate::pools::*;
use crate::*;

scenarios! {
    a_storm_of_refusals_is_not_multiplied,
    a_storm_of_refusals_in_one_write_is_not_multiplied,
    a_storm_from_many_clients_is_not_multiplied,
    a_storm_of_timeouts_is_not_multiplied,
    while_one_member_is_healthy_every_request_is_saved,
    retries_start_again_when_a_member_recovers,
    a_storm_in_one_pool_does_not_stop_the_retries_of_another,
    a_dead_links_requests_all_fail_over_through_a_short_send_queue,
    a_dead_links_requests_all_fail_over_within_the_standbys_rate_limit,
    a_dead_links_requests_all_fail_over_within_the_standbys_max_pending,
    a_dead_links_requests_fail_over_although_retries_have_stopped,
    a_storm_of_another_application_at_the_same_peer_does_not_stop_retries,
    a_storm_for_another_realm_at_the_same_agent_does_not_stop_retries,
    a_storm_for_an_absent_host_at_the_same_agent_does_not_stop_retries,
    retries_do_not_wait_for_a_hung_member_beside_a_healthy_one,
    a_request_of_higher_priority_passes_the_requests_that_wait_to_fail_over,
    a_withheld_retry_does_not_wait_for_another_applications_request,
}

const STORM: usize = 500;

fn refusing(count: usize, code: u32) -> Vec<Server> {
    let servers = hsses(count);
    for server in &servers {
        server.respond_with(code);
    }
    servers
}

#[track_caller]
fn assert_not_multiplied(relayed: usize) {
    assert!((STORM..STORM * 3 / 2).contains(&relayed), "{STORM} requests became {relayed}");
}

#[track_caller]
fn check_storm(workers: usize, code: u32, at_once: usize) {
    let servers = refusing(3, code);
    let router = Router::before(workers, &servers, patient(json!({})));
    let answers = router.client(MME).ask_airs(STORM, at_once);
    assert_eq!(results(&answers), [(code, STORM)].into());
    assert!(answers.iter().all(|answer| answer.text(ORIGIN_HOST) != DRA));
    assert_not_multiplied(take_count(&servers));
}

fn a_storm_of_refusals_is_not_multiplied(workers: usize) {
    check_storm(workers, 3004, 1);
    check_storm(workers, 3002, 20);
}

fn a_storm_of_refusals_in_one_write_is_not_multiplied(workers: usize) {
    check_storm(workers, 3004, STORM);
}

fn a_storm_from_many_clients_is_not_multiplied(workers: usize) {
    let servers = refusing(4, 3004);
    let router = Router::before(workers, &servers, patient(json!({"routes": [{"pool": "pool", "attempts": 8}]})));
    for mut client in router.clients(10) {
        client.ask_airs(STORM / 10, 5);
    }
    assert_not_multiplied(take_count(&servers));
}

fn a_storm_of_timeouts_is_not_multiplied(workers: usize) {
    let servers = hsses(3);
    for server in &servers {
        server.hang();
    }
    let routes = json!([{"pool": "pool", "deadline": "30ms", "retry_on_timeout": true}]);
    let router = Router::before(workers, &servers, patient(json!({"routes": routes})));
    assert_eq!(results(&router.client(MME).ask_airs(STORM, 50)), [(3002, STORM)].into());
    // The servers may not have read everything yet, so the router's count is used.
    assert_not_multiplied(router.metric("requests_total{direction=\"out\"}") as usize);
}

/// With four members, most retries fail although every request can be saved.
fn while_one_member_is_healthy_every_request_is_saved(workers: usize) {
    for members in [2, 4] {
        let servers = refusing(members, 3004);
        servers[members - 1].respond_with(2001);
        let routes = json!([{"pool": "pool", "attempts": members}]);
        let router = Router::before(workers, &servers, patient(json!({"routes": routes})));
        for (client, (count, at_once)) in router.clients(3).iter_mut().zip([(STORM, STORM), (STORM, 20), (60, 1)]) {
            let answers = client.ask_airs(count, at_once);
            assert_eq!(results(&answers), [(2001, count)].into(), "{members} members, {at_once} at once");
        }
    }
}

fn with_standby(changes: Value) -> Value {
    patient(merged(json!({"pools": [{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}]}), changes))
}

/// A standby gets no first attempts, so only a retry can find that it has recovered.
fn retries_start_again_when_a_member_recovers(workers: usize) {
    for changes in [patient(json!({})), with_standby(json!({}))] {
        let servers = refusing(2, 3004);
        let router = Router::before(workers, &servers, changes);
        let mut mme = router.client(MME);
        mme.ask_airs(STORM, 20);
        servers[1].respond_with(2001);
        eventually("requests to be saved", || (served_by(&mme.ask_airs(20, 20), HSS2) == 20).then_some(()));
        assert_all_served(&mme.ask_airs(200, 20));
    }
}

fn a_storm_in_one_pool_does_not_stop_the_retries_of_another(workers: usize) {
    let servers = refusing(4, 3004);
    servers[3].respond_with(2001);
    let changes = json!({
        "pools": [{"id": "storm", "peers": [HSS1, HSS2]}, {"id": "calm", "peers": [HSS3, servers[3].host]}],
        "routes": [{"match": {"command": "ULR"}, "pool": "calm"}, {"pool": "storm"}],
    });
    let router = Router::before(workers, &servers, patient(changes));
    let mut mme = router.client(MME);
    for _ in 0..10 {
        mme.ask_airs(STORM / 10, 50);
        assert_all_served(&ask_many(&mut mme, 4, |_| Message { command: ULR, ..Message::air(MME) }));
    }
}

/// Leaves `count` requests of each client pending at the server, and returns them.
fn leave_pending(clients: &mut [Link], server: &Server, count: usize) -> Vec<Vec<Message>> {
    server.hang();
    server.take_requests();
    let pending = Vec::from_iter(clients.iter().map(|client| client.airs(count)));
    for (client, requests) in clients.iter_mut().zip(&pending) {
        for burst in requests.chunks(100) {
            client.send_all(burst);
            server.await_requests(burst.len());
        }
    }
    pending
}

/// HSS1 dies with `count` requests of each client pending. HSS2 must get each once, and answer it.
#[track_caller]
fn check_failover(mut servers: Vec<Server>, clients: &mut [Link], count: usize) {
    let pending = leave_pending(clients, &servers[0], count);
    let standby = servers.remove(1);
    standby.take_requests();
    drop(servers);
    for (client, requests) in clients.iter_mut().zip(&pending) {
        assert_all_served(&client.answers_to(requests));
    }
    let resent = standby.take_requests();
    assert_eq!(resent.len(), clients.len() * count);
    assert!(resent.iter().all(|request| request.flags & T == T));
}

fn a_dead_links_requests_all_fail_over_through_a_short_send_queue(workers: usize) {
    let servers = hsses(2);
    let limits = json!({"message_bytes": 40_000, "send_queue_bytes": 50_000});
    let router = Router::before(workers, &servers, with_standby(json!({"limits": limits})));
    check_failover(servers, &mut router.clients(2), 1000);
}

fn a_dead_links_requests_all_fail_over_within_the_standbys_rate_limit(workers: usize) {
    let servers = hsses(2);
    let peers = peers_with(&servers, 1, json!({"rate_limit": {"out": 1000}}));
    let router = Router::before(workers, &servers, with_standby(json!({"peers": peers})));
    check_failover(servers, &mut router.clients(2), 300);
}

fn a_dead_links_requests_all_fail_over_within_the_standbys_max_pending(workers: usize) {
    let mut servers = hsses(2);
    let peers = peers_with(&servers, 1, json!({"max_pending": 100}));
    let router = Router::before(workers, &servers, with_standby(json!({"peers": peers})));
    let mut clients = router.clients(2);
    let pending = leave_pending(&mut clients, &servers[0], 200);
    let standby = servers.remove(1);
    standby.hang();
    drop(servers);

    let mut answered = 0;
    eventually("the standby to get every request", || {
        let held = standby.take_requests();
        assert!(held.len() <= 100, "it holds {}", held.len());
        standby.answer_late(&held);
        answered += held.len();
        assert_eq!(router.metric("errors_total{}"), 0.0, "requests were refused");
        (answered == 400).then_some(())
    });
    for (client, requests) in clients.iter_mut().zip(&pending) {
        assert_all_served(&client.answers_to(requests));
    }
}

fn a_dead_links_requests_fail_over_although_retries_have_stopped(workers: usize) {
    let servers = refusing(2, 3004);
    let router = Router::before(workers, &servers, with_standby(json!({})));
    let mut clients = router.clients(1);
    clients[0].ask_airs(STORM, 20);
    servers[1].respond_with(2001);
    check_failover(servers, &mut clients, 300);
}

/// HSS1 refuses everything. Its standby fails what `into_storm` makes of an AIR, and must still save plain AIRs.
#[track_caller]
fn check_storm_at_the_same_peer(workers: usize, applications: &[u32], into_storm: fn(Message) -> Message) {
    const STORM_USER: &str = "999990000000000";
    let servers = [HSS1, HSS2].map(|host| Server::serving(host, applications));
    servers[0].respond_with(3002);
    servers[1].respond(|request, answer| {
        Some(if request.text(USER_NAME) == STORM_USER { request.answer(HSS2, 3002) } else { answer })
    });
    let router = Router::before(workers, &servers, with_standby(json!({})));
    let mut mme = Link::open(router.address, MME, &[S6A, S13]);
    for _ in 0..10 {
        let storm = ask_many(&mut mme, STORM / 10, |_| into_storm(Message::air(MME).set(USER_NAME, STORM_USER)));
        assert_eq!(results(&storm), [(3002, STORM / 10)].into());
        assert_eq!(served_by(&mme.ask_airs(4, 4), HSS2), 4);
    }
    assert_not_multiplied(take_count(&servers) - 2 * 40);
}

fn a_storm_of_another_application_at_the_same_peer_does_not_stop_retries(workers: usize) {
    check_storm_at_the_same_peer(workers, &[S6A, S13], |request| Message { application: S13, ..request });
}

fn a_storm_for_another_realm_at_the_same_agent_does_not_stop_retries(workers: usize) {
    check_storm_at_the_same_peer(workers, &[RELAY], |request| request.set(DESTINATION_REALM, "down.org"));
}

fn a_storm_for_an_absent_host_at_the_same_agent_does_not_stop_retries(workers: usize) {
    check_storm_at_the_same_peer(workers, &[RELAY], |request| request.set(DESTINATION_HOST, "gone.example.net"));
}

/// No deadline passes here, so a retry that waited for the hung member would never be answered.
fn retries_do_not_wait_for_a_hung_member_beside_a_healthy_one(workers: usize) {
    for balance in ["session_hash", "round_robin"] {
        let servers = hsses(3);
        servers[0].respond_with(3004);
        servers[1].hang();
        let routes = json!([{"pool": "pool", "balance": balance}]);
        let router = Router::before(workers, &servers, patient(json!({"routes": routes})));
        let mut mme = router.client(MME);
        mme.send_all(&mme.airs(600));
        let mut held = 0;
        let mut answers = Vec::new();
        eventually("each request to be answered or to reach the hung member", || {
            held += servers[1].take_requests().len();
            answers.extend(mme.take_queued());
            (held + answers.len() == 600).then_some(())
        });
        assert_all_served(&answers);
        assert!(held < 270, "{balance}: the hung member holds {held}, and its own share is 200");
    }
}

fn a_request_of_higher_priority_passes_the_requests_that_wait_to_fail_over(workers: usize) {
    let mut servers = hsses(2);
    let peers = peers_with(&servers, 1, json!({"max_pending": 100}));
    let router = Router::before(workers, &servers, with_standby(json!({"peers": peers})));
    let mut clients = router.clients(1);
    leave_pending(&mut clients, &servers[0], 300);
    let standby = servers.remove(1);
    standby.respond(|request, answer| request.find(DRMP).map(|_| answer));
    drop(servers);
    standby.await_requests(50);

    let mme = &mut clients[0];
    assert_eq!(mme.ask(&mme.air().with(number(DRMP, 0))).outcome(), by(2001, HSS2));
}

/// The outcome of the pending request would say nothing of AIRs. An AIR that waits for it ends up as the next trial.
fn a_withheld_retry_does_not_wait_for_another_applications_request(workers: usize) {
    let servers = [HSS1, HSS2].map(|host| Server::serving(host, &[S6A, S13]));
    servers[0].respond_with(3004);
    servers[1].respond(|request, _| (request.application == S6A).then(|| request.answer(HSS2, 3004)));
    let router = Router::before(workers, &servers, with_standby(json!({})));
    let mut mme = Link::open(router.address, MME, &[S6A, S13]);
    mme.ask_airs(40, 20);
    servers[1].take_requests();
    mme.send(&Message { application: S13, ..mme.air() }.set(DESTINATION_HOST, HSS2));
    servers[1].await_requests(1);

    assert_eq!(results(&mme.ask_airs(6, 1)), [(3004, 6)].into());
    let trials = servers[1].take_requests().len();
    assert!(trials <= 2, "{trials} of 6 waited to be a trial");
}

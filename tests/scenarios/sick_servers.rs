//! Servers that answer watchdogs and little else leave the rotation, and return when they answer.

use std::time::{Duration, Instant};

use crate::pools::*;
use crate::*;

scenarios! {
    a_hung_server_leaves_the_rotation_of_every_worker,
    a_hung_server_leaves_the_rotation_whatever_the_balance,
    the_operator_is_told_why_a_server_is_out_and_when_it_is_back,
    a_server_that_is_out_is_tried_with_single_requests_at_growing_intervals,
    a_high_share_of_timeouts_takes_a_server_out,
    a_rare_timeout_or_an_error_answer_does_not,
    a_request_that_names_a_server_that_is_out_still_goes_to_it,
    a_pool_whose_members_all_hang_is_not_emptied,
    the_standby_takes_over_from_a_hung_server,
    a_reload_leaves_a_hung_server_out,
    a_full_server_that_falls_silent_gains_no_share,
    a_hung_server_adds_nothing_to_the_load_value_that_we_report,
    three_lost_requests_do_not_take_out_a_server_that_answers_another_worker,
    one_hung_host_behind_an_agent_does_not_take_the_agent_out,
}

/// Only HSS1 has a short deadline, so that a slow machine cannot make the others time out.
fn settings(servers: &[Server], changes: Value) -> Value {
    let peers = peers_with(servers, 0, json!({"timers": {"answer": "100ms"}}));
    patient(merged(json!({"peers": peers}), changes))
}

fn out_gauge(router: &Router, cause: &str) -> f64 {
    router.metric(&format!("peer_out_of_rotation{{peer=\"{HSS1}\",cause=\"{cause}\"}}"))
}

/// Sends bursts until HSS1 is out of rotation.
#[track_caller]
pub fn ask_until_out(router: &Router, client: &mut Link) {
    eventually("HSS1 to leave the rotation", || {
        client.ask_airs(40, 40);
        why_out(router, HSS1)
    });
}

fn a_hung_server_leaves_the_rotation_of_every_worker(workers: usize) {
    let servers = hsses(4);
    let router = Router::before(workers, &servers, settings(&servers, json!({})));
    let mut clients = router.clients(3);
    let hung_at = Instant::now();
    servers[0].hang();

    let answers = clients[0].ask_airs(60, 1);
    let failed = results(&answers)[&3002] as u64;
    assert!((3..=5 + hung_at.elapsed().as_secs()).contains(&failed), "{failed} of its 15 failed");
    eventually("HSS1 to be shown as out", || why_out(&router, HSS1));
    assert_only_trials_fail(&mut clients[1..], hung_at, "the other clients");
}

fn a_hung_server_leaves_the_rotation_whatever_the_balance(workers: usize) {
    for balance in ["round_robin", "least_connection", "random", "load", "session_hash", "subscriber_hash"] {
        // Its last word is that it has the most room.
        let servers = [reporting(HSS1, 65_535), reporting(HSS2, 20_000), reporting(HSS3, 20_000)];
        let routes = json!([{"pool": "pool", "balance": balance}]);
        let router = Router::before(workers, &servers, settings(&servers, json!({"routes": routes})));
        let mut clients = router.clients(3);
        let hung_at = Instant::now();
        clients[0].ask_airs(20, 20);
        servers[0].hang();
        ask_until_out(&router, &mut clients[0]);
        assert_only_trials_fail(&mut clients, hung_at, balance);
    }
}

fn the_operator_is_told_why_a_server_is_out_and_when_it_is_back(workers: usize) {
    let servers = hsses(2);
    let router = Router::before(workers, &servers, settings(&servers, json!({})));
    let mut clients = router.clients(3);
    let listing = || String::from_utf8(router.ctl(&["peers"]).stdout).unwrap();
    servers[0].hang();
    ask_until_out(&router, &mut clients[0]);

    assert!(why_out(&router, HSS1).unwrap().contains("timed out"));
    assert_eq!(why_out(&router, HSS2), None);
    assert!(listing().contains("timed out"), "{}", listing());
    assert_eq!([out_gauge(&router, "consecutive_timeouts"), out_gauge(&router, "timeout_share")], [1.0, 0.0]);
    router.await_log(json!({"message": "a peer is out of rotation", "peer": HSS1}));
    assert_eq!(router.logged(&json!({"message": "a peer is out of rotation"})).len(), 1);

    // The worker that saw the timeouts gets no more requests, so another must make the trial.
    servers[0].respond_with(2001);
    for client in clients.iter_mut().rev() {
        eventually("HSS1 to regain its share", || (served_by(&client.ask_airs(20, 20), HSS1) == 10).then_some(()));
    }
    router.await_log(json!({"message": "a peer is back in rotation", "peer": HSS1}));
    assert_eq!(why_out(&router, HSS1), None);
    assert!(!listing().contains("timed out"), "{}", listing());
    assert_eq!(out_gauge(&router, "consecutive_timeouts"), 0.0);
}

fn a_server_that_is_out_is_tried_with_single_requests_at_growing_intervals(workers: usize) {
    let servers = hsses(2);
    let router = Router::before(workers, &servers, settings(&servers, json!({})));
    let mut clients = router.clients(3);
    let hung_at = Instant::now();
    servers[0].hang();
    ask_until_out(&router, &mut clients[0]);

    // The waits are 1 s and then 2 s. A slow machine can only make them longer.
    let mut trials = 0;
    eventually("two trials", || {
        for client in &mut clients {
            trials += 10 - served_by(&client.ask_airs(10, 10), HSS2);
            let due = (hung_at.elapsed().as_secs_f64() + 1.0).log2() as usize;
            assert!(trials <= due, "{trials} trials within {:?}", hung_at.elapsed());
            // This also lets the control core tell the other workers of a trial.
            assert!(why_out(&router, HSS1).is_some());
        }
        (trials >= 2).then_some(())
    });
}

/// The server leaves every ULR unanswered, and only those have a short deadline.
fn losing_ulrs(server: &Server, deadline: &str) -> Value {
    server.respond(|request, answer| (request.command != ULR).then_some(answer));
    json!({"routes": [{"match": {"command": "ULR"}, "pool": "pool", "deadline": deadline}, {"pool": "pool"}]})
}

/// Sends `count` requests for HSS1, one at a time. The last of each `period` is a ULR.
fn ask_with_a_ulr_in_every(period: usize, count: usize, client: &mut Link) -> Vec<Message> {
    let command_of = |number| if number % period == 0 { ULR } else { AIR };
    let requests = (1..=count).map(|number| Message { command: command_of(number), ..Message::air(MME) });
    all_naming(HSS1, requests.collect()).iter().map(|request| client.ask(request)).collect()
}

fn a_high_share_of_timeouts_takes_a_server_out(workers: usize) {
    let servers = hsses(2);
    let router = Router::before(workers, &servers, patient(losing_ulrs(&servers[0], "100ms")));
    let mut mme = router.client(MME);
    // One at a time, as the timeouts of a burst would all come after its answers, and so in a row.
    eventually("HSS1 to leave the rotation", || {
        ask_with_a_ulr_in_every(3, 3, &mut mme);
        why_out(&router, HSS1)
    });
    assert!(servers[0].take_requests().len() <= 100);
    assert_eq!([out_gauge(&router, "consecutive_timeouts"), out_gauge(&router, "timeout_share")], [0.0, 1.0]);
}

fn a_rare_timeout_or_an_error_answer_does_not(workers: usize) {
    let servers = hsses(2);
    let router = Router::before(workers, &servers, patient(losing_ulrs(&servers[0], "100ms")));
    servers[1].respond_with(5012);
    let mut mme = router.client(MME);
    assert_eq!(results(&ask_with_a_ulr_in_every(25, 110, &mut mme)), [(2001, 106), (3002, 4)].into());
    assert_eq!(results(&mme.ask_airs(220, 1)), [(2001, 110), (5012, 110)].into());
    assert_eq!(router.logged(&json!({"message": "a peer is out of rotation"})), [] as [Value; 0]);
}

fn a_request_that_names_a_server_that_is_out_still_goes_to_it(workers: usize) {
    let servers = hsses(2);
    // Being out of rotation is not being down.
    for route in [json!({"pool": "pool"}), json!({"pool": "pool", "when_host_down": "pool"})] {
        let router = Router::before(workers, &servers, settings(&servers, json!({"routes": [route]})));
        let mut clients = router.clients(3);
        servers[0].hang();
        ask_until_out(&router, &mut clients[0]);
        take_count(&servers);
        for client in &mut clients {
            let answers = client.ask_all(&all_naming(HSS1, client.airs(10)));
            assert_eq!(results(&answers), [(3002, 10)].into());
        }
        servers[0].await_requests(30);
        assert_eq!(servers[1].take_requests(), []);
    }
}

fn a_pool_whose_members_all_hang_is_not_emptied(workers: usize) {
    for members in [1, 3] {
        let servers = hsses(members);
        let router = Router::before(workers, &servers, patient(json!({"timers": {"answer": "100ms"}})));
        let mut clients = router.clients(3);
        for server in &servers {
            server.hang();
        }
        for client in &mut clients {
            assert_eq!(results(&client.ask_airs(30, 30)), [(3002, 30)].into());
        }
        let mut relayed = 0;
        eventually("every request to have reached a server", || {
            relayed += take_count(&servers);
            (relayed == 90).then_some(())
        });
    }
}

fn the_standby_takes_over_from_a_hung_server(workers: usize) {
    let servers = hsses(2);
    let pools = json!([{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}]);
    let router = Router::before(workers, &servers, settings(&servers, json!({"pools": pools})));
    let mut clients = router.clients(3);
    let hung_at = Instant::now();
    servers[0].hang();
    ask_until_out(&router, &mut clients[0]);
    assert_only_trials_fail(&mut clients, hung_at, "with a standby");
}

fn a_reload_leaves_a_hung_server_out(workers: usize) {
    let servers = hsses(2);
    let before = merged(Router::pool_of(servers.iter().map(Server::peer)), settings(&servers, json!({})));
    let router = Router::before(workers, &servers, before.clone());
    let mut clients = router.clients(3);
    let hung_at = Instant::now();
    servers[0].hang();
    ask_until_out(&router, &mut clients[0]);

    let after = merged(before, json!({"routes": [{"pool": "pool", "balance": "random"}]}));
    assert_eq!(router.put(&Router::configuration(workers, after)).0, 200);
    assert_only_trials_fail(&mut clients, hung_at, "after the reload");
}

/// Nothing times out here: its last report merely grows too old.
fn a_full_server_that_falls_silent_gains_no_share(workers: usize) {
    let servers = [reporting(HSS1, 0), reporting(HSS2, 40_000)];
    let changes = merged(load::by_load(), json!({"load": {"max_age": "300ms"}}));
    let router = Router::before(workers, &servers, patient(changes));
    let mut mme = router.client(MME);
    await_shares(&mut mme, &[(HSS2, 99)]);
    servers[0].hang();
    take_count(&servers);

    let mut unanswered = 0;
    for _ in 0..8 {
        mme.send_all(&mme.airs(100));
        let mut relayed = 0;
        eventually("the burst to be relayed", || {
            let held = servers[0].take_requests().len();
            unanswered += held;
            relayed += held + servers[1].take_requests().len();
            (relayed == 100).then_some(())
        });
        std::thread::sleep(Duration::from_millis(100));
    }
    assert!(unanswered <= 80, "it was sent {unanswered} of 800");
}

fn a_hung_server_adds_nothing_to_the_load_value_that_we_report(workers: usize) {
    let servers = [reporting(HSS1, 8000), reporting(HSS2, 2000)];
    let changes = json!({"load": {"include_servers": true, "max_age": "5m"}});
    let router = Router::before(workers, &servers, settings(&servers, changes));
    let mut mme = router.client(MME);
    let mut await_load = |value: u64| {
        eventually(&format!("a Load-Value of {value}"), || {
            let answers = mme.ask_airs(10, 10);
            (answers[0].peer_load(DRA).abs_diff(value) < 100).then_some(())
        });
    };
    await_load(5000);
    servers[0].hang();
    await_load(1000);
}

fn ulrs_for(host: &str, count: usize) -> Vec<Message> {
    all_naming(host, (0..count).map(|_| Message { command: ULR, ..Message::air(MME) }).collect())
}

fn three_lost_requests_do_not_take_out_a_server_that_answers_another_worker(workers: usize) {
    let servers = hsses(2);
    let router = Router::before(workers, &servers, patient(losing_ulrs(&servers[0], "1s")));
    let mut clients = router.clients(2);
    let lost = ulrs_for(HSS1, 3);
    clients[0].send_all(&lost);
    servers[0].await_requests(3);
    assert_eq!(served_by(&clients[1].ask_airs(2, 2), HSS1), 1);
    assert_eq!(results(&clients[0].answers_to(&lost)), [(3002, 3)].into());
    assert_never_out(&router, HSS1);
}

fn one_hung_host_behind_an_agent_does_not_take_the_agent_out(workers: usize) {
    let agents = ["agent1.example.net", "agent2.example.net"].map(|host| Server::serving(host, &[RELAY]));
    let pools = json!({"pools": [{"id": "pool", "peers": [agents[0].host, {"host": agents[1].host, "tier": 1}]}]});
    let router = Router::before(workers, &agents, patient(merged(pools, losing_ulrs(&agents[0], "1s"))));
    let mut mme = router.client(MME);
    let requests = [ulrs_for("hung.far.org", 20), mme.airs(20)].concat();
    assert_eq!(results(&mme.ask_all(&requests)), [(2001, 20), (3002, 20)].into());
    assert_never_out(&router, &agents[0].host);
    assert_eq!(served_by(&mme.ask_airs(20, 20), &agents[0].host), 20);
}

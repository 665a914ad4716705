//! Load reports (RFC 8583), slow start and drain.

use std::time::Duration;

use crate::*;

scenarios! {
    peer_reports_end_here_host_reports_go_on_and_ours_is_added,
    a_bad_report_is_counted_and_its_answer_still_passes,
    load_passes_only_where_it_is_allowed,
    a_peer_report_in_another_name_and_any_report_of_an_untrusted_peer_are_not_believed,
    a_worker_that_saw_no_answer_steers_by_what_another_learnt,
    a_full_server_gets_a_trickle_and_a_silent_one_a_fair_share,
    our_load_follows_the_pending_table,
    a_member_starts_slowly,
    a_drained_member_loses_its_share_gradually_and_regains_it,
}

pub fn by_load() -> Value {
    json!({"routes": [{"pool": "pool", "balance": "load"}]})
}

fn peer_reports_end_here_host_reports_go_on_and_ours_is_added(workers: usize) {
    let servers = [Server::start(HSS1)];
    servers[0].attach([
        load(PEER, 1, HSS1),
        load(HOST, 2, "far.org"),
        load(PEER, 3, "far.org"),
        avp(LOAD, "x").of_3gpp(),
    ]);
    let router = Router::before(workers, &servers, json!({}));
    let mut mme = router.client(MME);
    let answer = mme.ask_air();
    assert!(answer.peer_load(DRA) > 3);
    assert_eq!(answer.avps[4..6], [load(HOST, 2, "far.org"), avp(LOAD, "x").of_3gpp()]);
    assert!(answer.avps.len() == 7 && answer.avps[6].flags == 0);
    assert!(mme.ask(&mme.air().without(DESTINATION_REALM)).peer_load(DRA) > 3);
}

fn a_bad_report_is_counted_and_its_answer_still_passes(workers: usize) {
    let servers = [Server::start(HSS1)];
    let no_value = group(LOAD, &[number(651, HOST), avp(SOURCE_ID, HSS1)]);
    servers[0].attach([load(HOST, 65_536, HSS1), load(2, 1, HSS1), avp(LOAD, [0, 0, 2, 139, 0, 0, 0, 99]), no_value]);
    let router = Router::before(workers, &servers, json!({}));
    let answer = router.client(MME).ask_air();
    assert_eq!((answer.outcome(), answer.loads().len()), (by(2001, HSS1), 1));
    eventually("four to be counted", || (router.logged(&json!({"kind": "bad_load_report"})).len() == 4).then_some(()));
}

fn load_passes_only_where_it_is_allowed(workers: usize) {
    let accept = json!([
        {"host": "outside.org", "trusted": false},
        {"host": "partner.org", "trusted": false, "send": {"load": true}},
        {"host": "quiet.net", "send": {"load": false}},
    ]);
    let servers = [reporting(HSS1, 7)];
    let router = Router::before(workers, &servers, json!({"accept": accept}));
    assert_eq!(
        ["outside.org", "partner.org", "quiet.net"].map(|host| router.client(host).ask_air().loads().len()),
        [0, 2, 0]
    );
}

fn a_peer_report_in_another_name_and_any_report_of_an_untrusted_peer_are_not_believed(workers: usize) {
    let servers =
        [reporting(HSS1, 30_000), Server::start(HSS2), reporting(HSS3, 0), reporting("hss4.example.net", 10_000)];
    servers[1].attach([load(PEER, 0, HSS1)]);
    let mut peers: Vec<_> = servers.iter().map(Server::peer).collect();
    peers[2]["trusted"] = json!(false);
    let router = Router::before(workers, &servers, merged(by_load(), json!({"peers": peers})));
    let mut mme = router.client(MME);
    await_shares(&mut mme, &[(HSS1, 38), (HSS2, 25), (HSS3, 25), ("hss4.example.net", 12)]);
    assert_eq!(mme.ask(&mme.air().set(DESTINATION_HOST, HSS3)).loads().len(), 1);
}

fn a_worker_that_saw_no_answer_steers_by_what_another_learnt(workers: usize) {
    let servers = [reporting(HSS1, 60_000), reporting(HSS2, 10_000)];
    let pools = json!([{"id": "pool", "balance": "load", "peers": [HSS1, {"host": HSS2, "weight": 2}]}]);
    let router = Router::before(workers, &servers, json!({"pools": pools, "load": {"max_age": "5m"}}));
    let [mut learner, mut first, mut second] = ["a.net", "b.net", "c.net"].map(|host| router.client(host));
    await_shares(&mut learner, &[(HSS1, 75), (HSS2, 25)]);
    servers.iter().for_each(|server| server.attach([]));
    for newcomer in [&mut first, &mut second] {
        assert_eq!(tally(newcomer, 100), [(HSS1.into(), 75), (HSS2.into(), 25)].into());
    }
}

fn a_full_server_gets_a_trickle_and_a_silent_one_a_fair_share(workers: usize) {
    let servers = [reporting(HSS1, 40_000), reporting(HSS2, 0)];
    let router = Router::before(workers, &servers, merged(by_load(), json!({"load": {"max_age": "1s"}})));
    let mut mme = router.client(MME);
    await_shares(&mut mme, &[(HSS1, 99)]);
    servers[1].attach([load(HOST, 10_000, HSS2)]);
    await_shares(&mut mme, &[(HSS1, 80), (HSS2, 20)]);
    servers[1].attach([]);
    await_shares(&mut mme, &[(HSS1, 50), (HSS2, 50)]);
}

fn our_load_follows_the_pending_table(workers: usize) {
    let (_router, mut mme, [_hss]) = stage(workers, json!({"limits": {"pending": 100}, "timers": {"answer": "60s"}}));
    let own_load = |mme: &mut Link| mme.ask(&mme.air().without(DESTINATION_REALM)).peer_load(DRA);
    eventually("an idle router to say so", || (own_load(&mut mme) > 60_000).then_some(()));
    (0..60).for_each(|_| _ = mme.send_air());
    let expected = 65_535 - 65_535 * 60 / 100;
    eventually("the load to show", || (own_load(&mut mme).abs_diff(expected) < 3000).then_some(()));
}

fn a_member_starts_slowly(workers: usize) {
    let (old, new) = (Server::start(HSS1), Port::new(HSS2));
    let pools = json!([{"id": "pool", "slow_start": "3s", "peers": [HSS1, HSS2]}]);
    let router = Router::start(workers, merged(Router::pool_of([old.peer(), new.peer()]), json!({"pools": pools})));
    router.await_open(HSS1, 1);
    std::thread::sleep(Duration::from_secs(3));
    let (mut mme, _new) = (router.client(MME), Server::on(new, &[S6A]));
    router.await_open(HSS2, 1);
    assert!(tally(&mut mme, 100)[HSS1] > 65);
    await_shares(&mut mme, &[(HSS1, 50), (HSS2, 50)]);
}

fn a_drained_member_loses_its_share_gradually_and_regains_it(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    let router = Router::before(workers, &servers, json!({}));
    let (mut mme, post) =
        (router.client(MME), |path: &str, body| router.http("POST", &format!("/v1/peers/{path}"), &[], body).0);
    assert_eq!(post("HSS2.example.net/drain", r#"{"over": "3s"}"#), 200);
    assert!(tally(&mut mme, 100)[HSS2] > 30);
    eventually("a smaller share", || tally(&mut mme, 100).get(HSS2).filter(|share| **share < 30).map(drop));
    assert_eq!(post("hss2.example.net/drain", ""), 200);
    assert_eq!(tally(&mut mme, 100), [(HSS1.into(), 100)].into());
    assert_eq!(mme.ask(&mme.air().set(DESTINATION_HOST, HSS2)).outcome(), by(2001, HSS2));
    assert_eq!(post("hss2.example.net/enable", ""), 200);
    await_shares(&mut mme, &[(HSS1, 50), (HSS2, 50)]);
    assert_eq!([post("nobody/drain", ""), post("hss2.example.net/drain", r#"{"over": 3}"#)], [404, 400]);
}

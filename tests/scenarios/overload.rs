//! Overload control and priority.

use std::time::Instant;

use crate::*;

scenarios! {
    without_react_doic_passes_through_untouched,
    we_announce_support_for_a_client_and_keep_the_reports_from_it,
    a_host_report_diverts_first_and_throttles_second,
    a_client_that_speaks_doic_is_not_abated_twice,
    a_realm_report_throttles_what_names_no_host,
    a_report_ends_by_its_sequence_number_or_its_validity,
    a_rate_report_holds_over_all_workers,
    a_peer_report_counts_only_from_the_peer_and_goes_no_further,
    untrusted_peers_neither_give_nor_get_reports_or_priorities,
    the_lowest_priority_is_shed_first,
    a_crowded_router_sends_peer_reports_and_keeps_room_for_high_priority,
}

fn reacting() -> Value {
    json!({"overload": {"react": true}})
}

fn overloaded(host: &str, report: Avp) -> Server {
    let server = Server::start(host);
    server.attach([features(1, None), report]);
    server
}

/// The percentage of `answers` with this result.
fn percent(answers: &[Message], result: u32) -> usize {
    answers.iter().filter(|answer| answer.result() == result).count() * 100 / answers.len()
}

fn without_react_doic_passes_through_untouched(workers: usize) {
    let report = olr(HOST_REPORT, 1, 60, &[loss(100)]);
    let servers = [overloaded(HSS1, report.clone())];
    let router = Router::before(workers, &servers, json!({}));
    let mut mme = router.client(MME);
    let answer = mme.ask(&mme.air().with(features(5, None)));
    assert_eq!(answer.avps[4..6], [features(1, None), report]);
    assert_eq!(mme.ask_air().result(), 2001);
    let sent: Vec<_> =
        servers[0].take_requests().iter().map(|request| request.find(OC_SUPPORTED_FEATURES).cloned()).collect();
    assert_eq!(sent, [Some(features(5, None)), None]);
}

fn we_announce_support_for_a_client_and_keep_the_reports_from_it(workers: usize) {
    let servers = [overloaded(HSS1, olr(HOST_REPORT, 1, 60, &[loss(10)]))];
    let router = Router::before(workers, &servers, reacting());
    let answer = router.client(MME).ask_air();
    assert_eq!((answer.result(), answer.features(), answer.find(OC_OLR)), (2001, None, None));
    assert_eq!(servers[0].take_requests()[0].features(), Some((0x15, Some(DRA.into()))));
}

fn a_host_report_diverts_first_and_throttles_second(workers: usize) {
    let servers = [overloaded(HSS1, olr(HOST_REPORT, 1, 60, &[loss(60)])), Server::start(HSS2)];
    let router = Router::before(workers, &servers, reacting());
    let mut mme = router.client(MME);
    await_shares(&mut mme, &[(HSS1, 20), (HSS2, 80), (DRA, 0)]);
    let named = ask_many(&mut mme, 2000, |_| Message::air(MME).set(DESTINATION_HOST, HSS1));
    assert!(percent(&named, 5012).abs_diff(60) <= 5);
    servers[1].attach([features(1, None), olr(HOST_REPORT, 1, 60, &[loss(20)])]);
    await_shares(&mut mme, &[(HSS1, 20), (HSS2, 40), (DRA, 40)]);
    let other_application = ask_many(&mut mme, 1, |_| Message { application: 0, ..Message::air(MME) });
    assert_eq!(other_application[0].result(), 2001);
}

fn a_client_that_speaks_doic_is_not_abated_twice(workers: usize) {
    let report = olr(HOST_REPORT, 1, 60, &[loss(100)]);
    let servers = [overloaded(HSS1, report.clone())];
    let router = Router::before(workers, &servers, reacting());
    let (mut able, mut unable) = (router.client(MME), router.client("old.example.net"));
    for answer in ask_many(&mut able, 100, |_| Message::air(MME).with(features(1, None))) {
        assert_eq!((answer.result(), answer.features(), answer.find(OC_OLR)), (2001, Some((1, None)), Some(&report)));
    }
    // What one worker has learnt reaches the others without an answer of their own.
    servers[0].attach([]);
    eventually("the other client to be throttled", || (unable.ask_air().outcome() == by(5012, DRA)).then_some(()));
}

fn a_realm_report_throttles_what_names_no_host(workers: usize) {
    let servers = [overloaded(HSS1, olr(REALM_REPORT, 1, 60, &[loss(50)])), Server::start(HSS2)];
    let router = Router::before(workers, &servers, reacting());
    let mut mme = router.client(MME);
    await_shares(&mut mme, &[(HSS1, 25), (HSS2, 25), (DRA, 50)]);
    assert_eq!(percent(&ask_many(&mut mme, 100, |_| Message::air(MME).set(DESTINATION_HOST, HSS1)), 2001), 100);
    assert_eq!(percent(&ask_many(&mut mme, 100, |_| Message::air(MME).set(DESTINATION_REALM, "other.org")), 2001), 100);
}

fn a_report_ends_by_its_sequence_number_or_its_validity(workers: usize) {
    let servers = [overloaded(HSS1, olr(HOST_REPORT, 7, 600, &[loss(50)]))];
    let router = Router::before(workers, &servers, reacting());
    let mut mme = router.client(MME);
    await_shares(&mut mme, &[(HSS1, 50)]);
    servers[0].attach([
        olr(HOST_REPORT, 7, 0, &[]),
        olr(HOST_REPORT, 6, 0, &[]),
        olr(HOST_REPORT, 9, 60, &[loss(101)]),
    ]);
    std::thread::sleep(std::time::Duration::from_millis(600));
    (0..2).for_each(|_| await_shares(&mut mme, &[(HSS1, 50)]));
    servers[0].attach([olr(HOST_REPORT, 8, 0, &[])]);
    await_shares(&mut mme, &[(HSS1, 100)]);
    servers[0].attach([olr(HOST_REPORT, 9, 2, &[loss(100)])]);
    [0, 100].into_iter().for_each(|share| await_shares(&mut mme, &[(HSS1, share)]));
}

/// Floods from three clients for two seconds. Returns the answers, and how long that really took.
pub fn flood(router: &Router, hosts: [&str; 3]) -> (Vec<Message>, f64) {
    let (mut clients, start, mut answers) = (hosts.map(|host| router.client(host)), Instant::now(), Vec::new());
    while start.elapsed().as_secs() < 2 {
        clients.iter_mut().for_each(|client| answers.extend(ask_many(client, 20, |_| Message::air(MME))));
    }
    (answers, start.elapsed().as_secs_f64())
}

/// A burst may come on top of the rate. The lower bound is loose, as a slow machine offers less.
#[track_caller]
pub fn assert_rate(count: usize, per_second: f64, seconds: f64) {
    assert!((per_second..per_second * (seconds + 0.5)).contains(&(count as f64)), "{count} in {seconds} s");
}

fn a_rate_report_holds_over_all_workers(workers: usize) {
    let servers = [overloaded(HSS1, olr(HOST_REPORT, 1, 60, &[rate(200)]))];
    let router = Router::before(workers, &servers, reacting());
    let mut clients = ["d.net", "e.net", "f.net"].map(|host| router.client(host));
    clients.iter_mut().for_each(|client| _ = client.ask_air());
    servers[0].take_requests();
    let (answers, seconds) = flood(&router, ["a.net", "b.net", "c.net"]);
    assert_rate(servers[0].take_requests().len(), 200.0, seconds);
    assert!(answers.iter().all(|answer| [2001, 5012].contains(&answer.result())));
}

fn a_peer_report_counts_only_from_the_peer_and_goes_no_further(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    let signed = |source| [features(0x11, Some(source)), olr(PEER_REPORT, 1, 60, &[loss(50), avp(SOURCE_ID, source)])];
    servers[0].attach(signed(HSS1));
    servers[1].attach(signed("beyond.org"));
    let router = Router::before(workers, &servers, json!({}));
    let mut mme = router.client(MME);
    let answers = ask_many(&mut mme, 2000, |_| Message::air(MME).with(features(0x11, Some(MME))));
    assert!(answers.iter().all(|answer| answer.result() == 2001 && answer.find(OC_OLR).is_none()));
    assert_eq!(answers[0].features(), Some((0x11, Some(DRA.into()))));
    assert_eq!(answers[0].find(OC_SUPPORTED_FEATURES).unwrap().member(648).unwrap().wide_number(), 1);
    let reached = servers[0].take_requests();
    assert!(reached.len().abs_diff(500) < 100 && reached[0].features() == Some((0x11, Some(DRA.into()))));
    // Another node's SourceID shows that the client itself takes no peer reports.
    assert_eq!(mme.ask(&mme.air().with(features(0x11, Some("behind.org")))).features(), Some((1, None)));
}

fn untrusted_peers_neither_give_nor_get_reports_or_priorities(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    servers
        .iter()
        .for_each(|server| server.attach([features(1, None), olr(HOST_REPORT, 1, 60, &[loss(0)]), number(DRMP, 1)]));
    let peers = [servers[0].peer(), merged(servers[1].peer(), json!({"trusted": false}))];
    let accept = json!([{"host": "outside.org", "trusted": false}, {"host": "*"}]);
    let router = Router::before(workers, &servers, json!({"peers": peers, "accept": accept}));
    let (mut inside, mut outside) = (router.client(MME), router.client("outside.org"));
    let carried = |message: &Message| [DRMP, OC_SUPPORTED_FEATURES, OC_OLR].map(|code| message.find(code).is_some());
    let exchange = |client: &mut Link, server: &Server| {
        let answer =
            client.ask(&client.air().set(DESTINATION_HOST, &server.host).with(features(1, None)).with(number(DRMP, 0)));
        (carried(&server.take_requests()[0]), carried(&answer))
    };
    assert_eq!(exchange(&mut inside, &servers[0]), ([true, true, false], [true; 3]));
    assert_eq!(exchange(&mut inside, &servers[1]), ([false; 3], [false; 3]));
    assert_eq!(exchange(&mut outside, &servers[0]), ([false; 3], [false; 3]));
}

fn the_lowest_priority_is_shed_first(workers: usize) {
    let servers = [overloaded(HSS1, olr(HOST_REPORT, 1, 60, &[loss(50)]))];
    let routes = json!([{"match": {"command": "ULR"}, "pool": "pool", "drmp": 3}, {"pool": "pool"}]);
    let router = Router::before(workers, &servers, merged(reacting(), json!({"routes": routes})));
    let kinds = |n: usize| match n % 4 {
        0 => Message { command: 1, ..Message::air(MME) }.with(number(DRMP, 0)),
        1 => Message { command: 316, ..Message::air(MME) },
        2 => Message { command: 2, ..Message::air(MME) },
        _ => Message { command: 3, ..Message::air(MME) }.with(number(DRMP, 15)),
    };
    let answers = ask_many(&mut router.client(MME), 3000, kinds);
    let served =
        |command| percent(&answers[1000..].iter().filter(|a| a.command == command).cloned().collect::<Vec<_>>(), 2001);
    assert!(
        served(1) == 100 && served(316) > 95 && served(2) < 5 && served(3) == 0,
        "{:?}",
        [1, 316, 2, 3].map(served)
    );
    assert!(servers[0].take_requests().iter().all(|request| request.command != 316 || request.find(DRMP).is_none()));
}

fn a_crowded_router_sends_peer_reports_and_keeps_room_for_high_priority(workers: usize) {
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"limits": {"pending": 20}, "timers": {"answer": "60s"}}));
    let able = || Message::air(MME).with(features(0x11, Some(MME)));
    (0..17).for_each(|_| mme.send(&able()));
    let report = eventually("a peer report", || {
        let refusal = mme.ask(&able());
        assert_eq!(refusal.outcome(), by(3004, DRA));
        refusal.find(OC_OLR).cloned()
    });
    let field = |report: &Avp, code| report.member(code).unwrap();
    assert_eq!((field(&report, 626).number(), field(&report, SOURCE_ID).text()), (PEER_REPORT, DRA.into()));
    assert!(field(&report, 627).number() > 0 && field(&report, 625).number() > 0);
    assert_eq!(mme.ask_air().find(OC_OLR), None);
    mme.assert_idle();
    mme.send(&able().with(number(DRMP, 0)));
    (0..18).for_each(|_| _ = hss.serve(2001));
    (0..18).for_each(|_| assert_eq!(mme.receive().result(), 2001));
    let end = eventually("the report to end", || {
        mme.ask(&able().without(DESTINATION_REALM))
            .find(OC_OLR)
            .filter(|report| field(report, 625).number() == 0)
            .cloned()
    });
    assert!(field(&end, 624).wide_number() > field(&report, 624).wide_number());
}

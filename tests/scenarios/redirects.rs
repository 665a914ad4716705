//! Giving, following and remembering redirects, and decorated NAIs.

use crate::*;

scenarios!(
    a_route_redirects_to_hosts_or_realms,
    a_redirect_is_followed_to_the_first_host_that_can_take_it,
    a_redirect_that_cannot_be_followed_goes_to_the_client,
    redirects_in_a_circle_end,
    a_realm_redirect_replaces_the_destination,
    each_usage_is_remembered_for_what_it_covers_on_every_worker,
    a_remembered_redirect_ends_with_its_time_or_its_host,
    a_decorated_nai_is_sent_on_one_realm_at_a_time,
);

fn redirect_to(slf: &Server, hosts: &[&str], more: &[Avp]) {
    let uris = hosts.iter().map(|host| avp(REDIRECT_HOST, format!("aaa://{host}:3868;transport=tcp")));
    answer_with(slf, 3006, uris.chain(more.to_vec()).collect());
}

fn cached(usage: u32, seconds: u32) -> [Avp; 2] {
    [number(REDIRECT_HOST_USAGE, usage), number(REDIRECT_MAX_CACHE_TIME, seconds)]
}

/// Everything goes to the first server, but for `new.org`, which goes to the last.
fn behind_an_slf(workers: usize, slf: Value) -> (Router, Link, [Server; 3]) {
    let servers = [SLF, HSS1, HSS2].map(|host| Server::serving(host, &[S6A, S13]));
    let changes = json!({
        "peers": [merged(servers[0].peer(), slf), servers[1].peer(), servers[2].peer(), {"host": HSS3}],
        "pools": [{"id": "slf", "peers": [SLF]}, {"id": "new", "peers": [HSS2]}, {"id": "down", "peers": [HSS3]}],
        "routes": [
            {"match": {"destination_realm": "new.org"}, "pool": "new"},
            {"match": {"destination_realm": "down.org"}, "pool": "down"},
            {"pool": "slf", "attempts": 1},
        ],
    });
    let router = Router::before(workers, &servers, changes);
    let mme = router.client(MME);
    (router, mme, servers)
}

fn a_route_redirects_to_hosts_or_realms(workers: usize) {
    let uris = ["aaa://hss1.example.net", "aaas://hss2.example.net:5868;transport=tcp"];
    let routes = json!([
        {"match": {"destination_realm": "old.org"}, "redirect": {"realms": "new.org"}},
        {"redirect": {"hosts": uris, "usage": "all_realm", "cache": "1m"}},
    ]);
    let router = Router::start(workers, json!({"routes": routes}));
    let mut mme = router.client(MME);
    let answer = mme.ask_air();
    assert_eq!(
        (answer.outcome(), answer.flags & E, answer.texts(REDIRECT_HOST)),
        (by(3006, DRA), E, uris.map(String::from).into())
    );
    assert!(cached(2, 60).iter().all(|avp| answer.avps.contains(avp)));
    let answer = mme.ask(&mme.air().set(DESTINATION_REALM, "old.org"));
    assert_eq!(
        (answer.result(), answer.text(REDIRECT_REALM), answer.find(REDIRECT_HOST_USAGE)),
        (3011, "new.org".into(), None)
    );
    assert_eq!((router.metric("redirects_total{action=\"given\"}"), router.metric("errors_total{}")), (2.0, 0.0));
}

fn a_redirect_is_followed_to_the_first_host_that_can_take_it(workers: usize) {
    let (_router, mut mme, [slf, hss1, _hss2]) = behind_an_slf(workers, json!({}));
    redirect_to(&slf, &["stranger.example.net", SLF, HSS3, MME, "HSS1.example.net", HSS2], &[]);
    for _ in 0..2 {
        let request = mme.air();
        assert_eq!(mme.ask(&request).outcome(), by(2001, HSS1));
        let (asked, sent) = (slf.take_requests().remove(0), hss1.take_requests().remove(0));
        assert_eq!((sent.flags & T, sent.end_to_end, sent.avps), (0, request.end_to_end, asked.avps));
    }
}

fn a_redirect_that_cannot_be_followed_goes_to_the_client(workers: usize) {
    for (settings, host) in [
        (json!({}), "stranger.example.net"),
        (json!({}), SLF),
        (json!({"trusted": false}), HSS1),
        (json!({"follow_redirects": false}), HSS1),
    ] {
        let (_router, mut mme, [slf, _hss1, _hss2]) = behind_an_slf(workers, settings);
        redirect_to(&slf, &[host], &[]);
        let answer = mme.ask_air();
        assert_eq!(
            (answer.outcome(), answer.all(REDIRECT_HOST).count(), slf.take_requests().len()),
            (by(3006, SLF), 1, 1)
        );
    }
}

fn redirects_in_a_circle_end(workers: usize) {
    let (_router, mut mme, [slf, hss1, hss2]) = behind_an_slf(workers, json!({}));
    redirect_to(&slf, &[HSS1], &[]);
    redirect_to(&hss1, &[SLF, HSS1, HSS2], &[]);
    redirect_to(&hss2, &[HSS1], &[]);
    assert_eq!(mme.ask_air().outcome(), by(3006, HSS2));
    assert_eq!([&slf, &hss1, &hss2].map(|server| server.take_requests().len()), [1, 1, 1]);
    answer_with(&slf, 3011, vec![avp(REDIRECT_REALM, "again.org")]);
    assert_eq!((mme.ask_air().outcome(), slf.take_requests().len()), (by(3011, SLF), 4));
}

fn a_realm_redirect_replaces_the_destination(workers: usize) {
    let (_router, mut mme, [slf, _hss1, hss2]) = behind_an_slf(workers, json!({}));
    answer_with(&slf, 3011, vec![avp(REDIRECT_REALM, "down.org")]);
    assert_eq!(mme.ask_air().outcome(), by(3011, SLF));
    answer_with(
        &slf,
        3011,
        ["down.org", "new.org"].map(|realm| avp(REDIRECT_REALM, realm)).into_iter().chain(cached(3, 60)).collect(),
    );
    for _ in 0..3 {
        let request = mme.air();
        assert_eq!(mme.ask(&request.clone().with(avp(DESTINATION_HOST, "old.example.net"))).outcome(), by(2001, HSS2));
        let expected = request.set(DESTINATION_REALM, "new.org").with(avp(ROUTE_RECORD, MME));
        assert_eq!(hss2.take_requests().remove(0).avps, expected.avps);
    }
    assert_eq!(slf.take_requests().len(), 2);
}

fn each_usage_is_remembered_for_what_it_covers_on_every_worker(workers: usize) {
    // Whether a request is covered that differs in its session, user, realm or application.
    for (usage, covered) in
        [(1, [0, 1, 1, 1]), (2, [1, 1, 0, 1]), (3, [1, 1, 0, 0]), (4, [1, 1, 1, 0]), (5, [1; 4]), (6, [1, 0, 1, 1])]
    {
        let (router, mut mme, [slf, _hss1, _hss2]) = behind_an_slf(workers, json!({}));
        let first = mme.air();
        redirect_to(&slf, &[HSS1], &cached(usage, 600));
        assert_eq!(mme.ask(&first).outcome(), by(2001, HSS1));
        slf.respond_with(2002);
        for mut client in ["mme2.example.net", "mme3.example.net"].map(|host| router.client(host)) {
            eventually("the other workers to hear", || (client.ask(&first).result() == 2001).then_some(()));
        }
        let others = [
            first.clone().set(SESSION_ID, "other"),
            first.clone().set(USER_NAME, "other"),
            first.clone().set(DESTINATION_REALM, "other.org"),
            Message { application: S13, ..first },
        ];
        assert_eq!(others.map(|request| u8::from(mme.ask(&request).result() == 2001)), covered, "usage {usage}");
    }
}

fn a_remembered_redirect_ends_with_its_time_or_its_host(workers: usize) {
    let (router, mut mme, [slf, _hss1, _hss2]) = behind_an_slf(workers, json!({}));
    redirect_to(&slf, &[HSS1], &cached(2, 1));
    assert_eq!(mme.ask_air().outcome(), by(2001, HSS1));
    slf.respond_with(2002);
    eventually("the entry to expire", || (mme.ask_air().result() == 2002).then_some(()));

    let mut hss3 = router.client(HSS3);
    redirect_to(&slf, &[HSS3], &cached(2, 600));
    let request = mme.send_air();
    hss3.serve(2001);
    mme.answer_to(&request);
    slf.respond_with(2002);
    drop(hss3);
    router.await_log(json!({"peer": HSS3, "message": "connection closed"}));
    let mut hss3 = router.client(HSS3);
    hss3.pass_reopen();
    assert_eq!(mme.ask_air().outcome(), by(2002, SLF));
}

fn a_decorated_nai_is_sent_on_one_realm_at_a_time(workers: usize) {
    let routes = json!([{"match": {"destination_realm": [REALM, "alias.net"]}, "decorated_nai": true, "pool": "pool"}, {"pool": "pool"}]);
    let (_router, mut mme, [mut hss]) = stage(workers, json!({"routes": routes}));
    for (given, realm, sent, sent_realm) in [
        ("b.net!c.net!joe@example.net", REALM, "c.net!joe@b.net", "b.net"),
        ("alias.net!c.net!joe@example.net", REALM, "joe@c.net", "c.net"),
        ("b.net!joe@far.net", "far.net", "b.net!joe@far.net", "far.net"),
        ("joe@example.net", REALM, "joe@example.net", REALM),
        ("!joe@example.net", REALM, "!joe@example.net", REALM),
    ] {
        let request = mme.air().set(USER_NAME, given).set(DESTINATION_REALM, realm);
        mme.send(&request);
        let expected =
            request.clone().set(USER_NAME, sent).set(DESTINATION_REALM, sent_realm).with(avp(ROUTE_RECORD, MME));
        assert_eq!(hss.serve(2001).avps, expected.avps);
        mme.answer_to(&request);
    }
}

//! Which peer, pool or partner is the trouble: in the metrics, `ctl` and the status.

use std::time::Duration;

use crate::pools::*;
use crate::roaming::*;
use crate::*;

scenarios!(
    a_slow_server_and_a_failing_one_are_told_from_a_sound_one,
    a_hung_server_counts_its_timeouts_and_a_pool_without_members_its_refusals,
    a_redirect_agent_is_not_failing,
    a_partner_whose_requests_fail_is_in_trouble,
);

fn ctl(router: &Router, arguments: &[&str]) -> String {
    let output = router.ctl(arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn peer(router: &Router, host: &str) -> Value {
    let peers = router.json("/v1/peers");
    peers.as_array().unwrap().iter().find(|peer| peer["host"] == host).unwrap().clone()
}

fn a_slow_server_and_a_failing_one_are_told_from_a_sound_one(workers: usize) {
    let servers = hsses(3);
    servers[1].respond(|_, answer| {
        std::thread::sleep(Duration::from_millis(300));
        Some(answer)
    });
    servers[2].respond_with(5012);
    let router = Router::before(workers, &servers, patient(json!({})));
    let mut mme = router.client(MME);
    mme.ask_airs(12, 1);

    assert_eq!([HSS2, HSS3].map(|host| peer(&router, host)["health"].clone()), ["slow", "failing"]);
    assert_eq!(peer(&router, HSS1)["last_minute"]["out"]["failure_share"], 0.0);
    assert_eq!(peer(&router, HSS3)["last_minute"]["out"]["results"][0]["name"], "UNABLE_TO_COMPLY");
    assert_eq!(peer(&router, MME)["last_minute"]["in"]["failures"], 4);
    for (series, value) in [
        (format!(r#"peer_request_duration_seconds_count{{peer="{HSS2}"}}"#), 4.0),
        (format!(r#"peer_request_duration_seconds_bucket{{peer="{HSS2}",le="0.25"}}"#), 0.0),
        (format!(r#"peer_attempts_total{{peer="{HSS3}",outcome="failure"}}"#), 4.0),
        (format!(r#"peer_failure_ratio{{peer="{HSS3}"}}"#), 1.0),
        (r#"pool_request_duration_seconds_count{pool="pool"}"#.into(), 12.0),
        (r#"pool_requests_total{pool="pool",outcome="success"}"#.into(), 8.0),
        (r#"pool_failure_ratio{pool="pool"}"#.into(), 1.0 / 3.0),
    ] {
        assert_eq!(router.metric(&series), value, "{series}");
    }
    router.await_log(json!({"message": "a peer is failing", "peer": HSS3, "cause": "mostly with 5012"}));
    router.await_log(json!({"message": "a peer is slow", "peer": HSS2}));

    let status = router.json("/v1/status");
    assert_eq!(status["trouble"][0]["name"], HSS3);
    assert_eq!(status["failures"][0]["clients"]["names"], json!([MME]));
    assert_eq!(status["failures"][0]["servers"]["names"], json!([HSS3]));
    assert!(ctl(&router, &["status"]).contains(&format!("peer {HSS3} has been failing for")));

    let table = ctl(&router, &["peers", "HSS3"]);
    let row: Vec<&str> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!([row[0], row[5], row[6], row[7]], [HSS3, "failing", "4", "100%"]);
    assert!(!table.contains(HSS1) && table.contains("S6a in example.net (test)"), "{table}");
    assert!(table.contains("host ip addresses  127.0.0.1"), "{table}");
    for (filter, count) in [(&["--pool", "pool"][..], 3), (&["mme*"], 1), (&["hss3", "--trouble"], 1), (&["none"], 0)] {
        let listed: Vec<Value> = serde_json::from_str(&ctl(&router, &[&["peers", "--json"], filter].concat())).unwrap();
        assert_eq!(listed.len(), count, "{filter:?}");
    }
    assert_eq!(ctl(&router, &["peers", "mme"]).lines().filter(|line| line.starts_with(MME)).count(), 1);
}

fn a_hung_server_counts_its_timeouts_and_a_pool_without_members_its_refusals(workers: usize) {
    let servers = hsses(1);
    servers[0].hang();
    let router = Router::before(workers, &servers, json!({"timers": {"answer": "120ms"}}));
    let mut mme = router.client(MME);
    mme.ask_airs(3, 3);
    assert_eq!(router.metric(r#"peer_attempts_total{outcome="timeout"}"#), 3.0);
    assert_eq!(router.metric("peer_request_duration_seconds_count{}"), 3.0);
    assert_eq!(router.metric(r#"peer_request_duration_seconds_bucket{le="0.1"}"#), 0.0);
    assert!(peer(&router, HSS1)["trouble"]["problem"].is_string());

    drop(servers);
    eventually("the peer to be down", || (peer(&router, HSS1)["health"] == "down").then_some(()));
    mme.ask_airs(2, 2);
    assert_eq!(router.metric(r#"pool_requests_total{outcome="failure"}"#), 5.0);
    let first = &router.json("/v1/status")["trouble"][0];
    assert_eq!([&first["kind"], &first["health"]], ["pool", "down"]);
}

fn a_redirect_agent_is_not_failing(workers: usize) {
    let servers = hsses(1);
    answer_with(&servers[0], 3006, vec![avp(REDIRECT_HOST, "aaa://unknown.example.net")]);
    let router = Router::before(workers, &servers, json!({}));
    assert_eq!(results(&router.client(MME).ask_airs(5, 1)), [(3006, 5)].into());
    assert_eq!(router.metric(r#"peer_attempts_total{outcome="redirect"}"#), 5.0);
    assert_eq!(router.metric(r#"pool_requests_total{outcome="redirect"}"#), 5.0);
    assert_eq!(router.json("/v1/status")["trouble"], json!([]));
}

fn a_partner_whose_requests_fail_is_in_trouble(workers: usize) {
    let router = Router::start(workers, edge(json!({})));
    let _hss = router.client(&HOME.host("hss"));
    let mut dea = router.client(&PARTNER.host("dea"));
    for _ in 0..3 {
        dea.ask(&Operator { plmn_id: HOME.plmn_id, ..PARTNER }.asks(AIR, &HOME));
    }
    let partners = router.json("/v1/partners");
    assert_eq!([&partners[0]["health"], &partners[1]["health"]], ["failing", "ok"]);
    assert!(ctl(&router, &["partners"]).contains("100% of the 3 requests from it"));
    assert_eq!(router.json("/v1/status")["failures"][0]["partner"], PARTNER.realm);
    assert_eq!(router.metric("pool_requests_total{}"), 0.0);
}

#[test]
fn a_configured_peer_whose_cer_is_refused_shows_why() {
    let router = Router::start(1, json!({"peers": [{"host": HSS1, "from": "127.0.0.9"}]}));
    let mut hss = Link::connect(router.address, HSS1);
    assert_eq!(hss.ask(&Message::cer(HSS1, &[S6A])).result(), 3010);
    assert!(ctl(&router, &["peers", HSS1]).contains("we refused a CER in its name, from 127.0.0.1: "));
}

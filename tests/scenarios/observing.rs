//! Metrics, `ctl`, explain and trace.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Child;

use crate::*;

scenarios! {
    metrics_are_summed_over_the_workers,
    peers_cannot_multiply_series,
    ctl_shows_links_and_drains,
    explain_gives_the_route_and_a_reason_against_each_peer,
    explain_names_the_server_that_a_session_really_reaches,
    a_trace_shows_each_attempt_of_one_subscriber,
    a_trace_that_nobody_reads_stalls_nothing_and_counts_its_losses,
}

fn metrics_are_summed_over_the_workers(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    servers[1].respond_with(3004);
    servers[0].attach([load(HOST, 1234, HSS1)]);
    let router = Router::before(workers, &servers, json!({"timers": {"watchdog": "1s"}, "load": {"max_age": "5m"}}));
    for mut client in ["a.net", "b.net", "c.net"].map(|host| router.client(host)) {
        tally(&mut client, 10);
        client.ask(&client.air().with(avp(ROUTE_RECORD, DRA)));
    }
    for (series, value) in [
        (r#"requests_total{direction="in",application="S6a"}"#, 33.0),
        (r#"requests_total{peer="hss1.example.net",direction="out"}"#, 30.0),
        (r#"answers_total{peer="hss2.example.net",direction="in",result="3004"}"#, 15.0),
        (r#"answers_total{peer="b.net",direction="out",result="2001"}"#, 10.0),
        (r#"errors_total{cause="loop"}"#, 3.0),
        (r#"retries_total{reason="result_code"}"#, 15.0),
        (r#"links{peer="hss1.example.net",state="open"}"#, 1.0),
        ("request_duration_seconds_count{}", 30.0),
        (r#"request_duration_seconds_bucket{le="10"}"#, 30.0),
        ("worker_pending_requests{}", 0.0),
    ] {
        assert_eq!(router.metric(series), value, "{series}");
    }
    assert_eq!(router.metric("handover_messages_total{}") > 0.0, workers > 1);
    let reaches = |series: &str, least| eventually(series, || (router.metric(series) >= least).then_some(()));
    reaches(r#"peer_load_value{peer="hss1.example.net"}"#, 1234.0);
    reaches("watchdog_round_trip_seconds_count{}", 1.0);
    drop(servers);
    reaches(r#"connection_failures_total{cause="unreachable"}"#, 1.0);
    assert_eq!(router.metric(r#"links{peer="hss1.example.net",state="open"}"#), 0.0);
}

fn peers_cannot_multiply_series(workers: usize) {
    let servers = [Server::serving(HSS1, &[RELAY])];
    servers[0].respond(|request, _| Some(request.answer(HSS1, request.application)));
    let router = Router::before(workers, &servers, json!({}));
    ask_many(&mut router.client(r#"we"ird\.net"#), 3000, |n| Message {
        application: 3020 + n as u32,
        ..Message::air(MME)
    });
    (0..300).for_each(|n| _ = router.client(&format!("mme{n}.net")).ask_air());
    let metrics = router.get("/metrics").1;
    assert!(metrics.lines().count() < 1200 && metrics.contains(r#"peer="we\"ird\\.net""#));
    assert_eq!(router.metric(r#"requests_total{direction="in"}"#), 3300.0);
}

#[track_caller]
fn ctl(router: &Router, arguments: &[&str]) -> String {
    let output = router.ctl(arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn ctl_shows_links_and_drains(workers: usize) {
    let (up, down) = (Server::start(HSS1), json!({"host": HSS2, "connect": "127.0.0.9:1"}));
    let router = Router::start(workers, Router::pool_of([merged(up.peer(), json!({"connections": 2})), down]));
    router.await_open(HSS1, 2);
    router.await_log(json!({"message": "dial failed"}));
    assert_eq!(ctl(&router, &["drain", HSS1, "--over", "1m"]), "hss1.example.net is draining.\n");
    let table = ctl(&router, &["peers"]);
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(
        [lines[1].find("open, draining"), lines[2].find("open, draining")],
        [lines[0].find("STATE"); 2],
        "{table}"
    );
    assert!(lines[3].contains("Connection refused") && lines[1].contains(up.peer()["connect"].as_str().unwrap()));
    ctl(&router, &["enable", HSS1]);
    let peers: Value = serde_json::from_str(&ctl(&router, &["peers", "--json"])).unwrap();
    assert_eq!(
        (&peers[0]["state"], &peers[0]["draining"], &peers[0]["links"][1]["worker"]),
        (&json!("open"), &json!(false), &json!(1 % workers))
    );
    assert!(ctl(&router, &["status"]).contains("1 of 2 open"));
    assert_eq!(router.ctl(&["drain", "nobody"]).status.code(), Some(1));
}

fn explain_gives_the_route_and_a_reason_against_each_peer(workers: usize) {
    let servers = ["ok", "sender", "drained", "standby"].map(Server::start);
    let eir = Server::serving("eir", &[S13]);
    let peers: Vec<_> = servers.iter().chain([&eir]).map(Server::peer).chain([json!({"host": "down"})]).collect();
    let pools =
        json!([{"id": "pool", "peers": ["ok", "sender", "drained", "eir", "down", {"host": "standby", "tier": 1}]}]);
    let routes =
        json!([{"match": {"imsi_prefix": "999"}, "reject": 5003}, {"match": {"application": "S6a"}, "pool": "pool"}]);
    let router = Router::before(workers, &servers, json!({"peers": peers, "pools": pools, "routes": routes}));
    router.await_open("eir", 1);
    ctl(&router, &["drain", "drained"]);
    let explain = |arguments: &[&str]| {
        serde_json::from_str::<Value>(&ctl(&router, &[&["explain", "--json"], arguments].concat())).unwrap()
    };

    let told = explain(&["--peer", "sender", "--imsi", "001010123456789"]);
    assert_eq!((&told["route"], &told["chosen"]), (&json!(1), &json!("ok")));
    let reasons = told["peers"].as_array().unwrap().iter().skip(1).map(|peer| peer["reason"].as_str().unwrap());
    reasons
        .zip(["sent the request", "drained", "did not advertise", "not open", "standby"])
        .for_each(|(reason, part)| assert!(reason.contains(part)));
    assert_eq!(explain(&["--imsi", "999010123456789"])["refusal"]["code"], 5003);
    assert_eq!(explain(&["--application", "Gx"])["refusal"]["code"], 3003);
    let looped = Message::air(MME).with(avp(ROUTE_RECORD, DRA)).encode();
    assert_eq!(
        explain(&["--hex", &looped.iter().map(|byte| format!("{byte:02x} ")).collect::<String>()])["refusal"]["code"],
        3005
    );
    assert_eq!(router.ctl(&["explain", "--hex", "0102"]).status.code(), Some(2));
    assert_eq!(router.metric("requests_total{}"), 0.0);
}

fn explain_names_the_server_that_a_session_really_reaches(workers: usize) {
    let servers = [HSS1, HSS2, HSS3].map(Server::start);
    let router = Router::before(workers, &servers, json!({"routes": [{"pool": "pool", "balance": "session_hash"}]}));
    let (mut mme, document) = (router.client(MME), router.get("/v1/config").1);
    for session in ["a;1", "a;2", "a;3", "a;4", "a;5"] {
        let reached = mme.ask(&mme.air().set(SESSION_ID, session)).text(ORIGIN_HOST);
        let offline = commands::with_input(
            ringroad().args(["ctl", "explain", "--config", "-", "--session-id", session]),
            &document,
        );
        for told in [ctl(&router, &["explain", "--session-id", session]), String::from_utf8(offline.stdout).unwrap()] {
            assert!(told.contains(&format!("relayed to {reached}")), "{told}");
        }
    }
}

fn a_trace_shows_each_attempt_of_one_subscriber(workers: usize) {
    let servers = [HSS1, HSS2].map(Server::start);
    servers[0].respond_with(3004);
    servers[1].respond(|_, answer| {
        Some(answer.without(RESULT_CODE).with(group(297, &[number(VENDOR_ID, 10415), number(298, 5001)])))
    });
    let router = Router::before(
        workers,
        &servers,
        json!({"pools": [{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}]}),
    );
    let traces = [
        router.trace(&["--imsi", "00101999", "--count", "2"]),
        router.trace(&["--result", "5001", "--peer", MME, "--count", "1", "--json"]),
        router.trace(&["--session-id", "nobody's", "--duration", "1s"]),
    ];
    let mut other = router.client("other.net");
    other.ask_air();
    let request = Message::air(MME).set(USER_NAME, "001019990000001").set(SESSION_ID, "x\n\x1b[2J");
    router.client(MME).ask(&request);
    let [text, object, nothing] =
        traces.map(|trace: Child| String::from_utf8(trace.wait_with_output().unwrap().stdout).unwrap());
    let lines: Vec<_> = text.lines().collect();
    assert!(lines.len() == 2 && !text.contains('\x1b'), "{text}");
    assert!(
        lines[0].contains("S6a AIR mme.example.net -> hss1.example.net result=3004") && lines[0].ends_with("(retried)")
    );
    assert!(lines[1].contains("-> hss2.example.net result=5001"));
    let object: Value = serde_json::from_str(&object).unwrap();
    assert_eq!(object["request"], request.encode().iter().map(|byte| format!("{byte:02x}")).collect::<String>());
    assert_eq!(nothing, "");
}

fn a_trace_that_nobody_reads_stalls_nothing_and_counts_its_losses(workers: usize) {
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, json!({}));
    let mut stalled = TcpStream::connect(router.admin).unwrap();
    write!(stalled, "GET /v1/trace?format=json HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    BufReader::new(&stalled).lines().next();
    let mut mme = router.client(MME);
    eventually("losses", || {
        let answers = ask_many(&mut mme, 1000, |_| Message::air(MME).with(avp(9000, [0; 8000])));
        assert!(answers.iter().all(|answer| answer.result() == 2001));
        (router.metric("trace_dropped_total{}") > 0.0).then_some(())
    });
}

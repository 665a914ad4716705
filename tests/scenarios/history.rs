//! What the history keeps of failures and screening hits, and how it is searched.

use std::os::unix::fs::PermissionsExt;

use crate::pools::*;
use crate::roaming::*;
use crate::*;

scenarios!(
    a_failure_is_found_with_its_attempts_and_its_messages,
    every_way_to_fail_has_its_kind_and_its_cause,
    screening_hits_are_kept_whether_they_stop_the_message_or_not,
    a_mate_that_has_no_other_server_is_not_blamed_for_the_answer,
    each_node_of_a_pair_keeps_a_failure_on_the_way_to_a_partners_pool,
    a_flood_leaves_the_rare_failure_in_the_history,
    a_request_that_outlasts_a_reload_keeps_the_names_of_its_peer_and_pool,
);

const IMSI: &str = "001019876543210";

fn history(router: &Router, query: &str) -> Vec<Value> {
    let (status, body) = router.get(&format!("/v1/history?{query}"));
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

#[track_caller]
fn only(router: &Router, query: &str) -> Value {
    let mut found = history(router, query);
    assert_eq!(found.len(), 1, "{query}: {found:?}");
    found.remove(0)
}

fn message_in(hex: &Value) -> Message {
    Message::decode(&hex::decode(hex.as_str().unwrap()).unwrap())
}

fn attempts(entry: &Value) -> Vec<String> {
    let attempt = |it: &Value| format!("{} {} {}", it["peer"], it["outcome"], it["result"]).replace('"', "");
    entry["attempts"].as_array().unwrap().iter().map(attempt).collect()
}

fn a_failure_is_found_with_its_attempts_and_its_messages(workers: usize) {
    let (router, mut mme, [mut first, mut second]) = stage(workers, patient(json!({})));
    let request = mme.air().set(USER_NAME, IMSI);
    mme.send(&request);
    first.serve(3004);
    let relayed = second.receive();
    std::thread::sleep(std::time::Duration::from_millis(30));
    second.send(&relayed.answer(HSS2, 5012).with(avp(ERROR_MESSAGE, "no \x1b[2J database")));
    let answer = mme.answer_to(&request);

    let entry = only(&router, &format!("imsi={IMSI}"));
    assert_eq!(attempts(&entry), [format!("{HSS1} failure 3004"), format!("{HSS2} failure 5012")]);
    assert!(entry["attempts"][1]["milliseconds"].as_f64().unwrap() >= 30.0);
    assert_eq!(entry["cause"], format!("{HSS2} answered 5012 UNABLE_TO_COMPLY"));
    assert_eq!(entry["session_id"], request.text(SESSION_ID));
    assert_eq!([&entry["route"], &entry["pool"], &entry["client"]], [&json!(0), &json!("pool"), &json!(MME)]);
    assert_eq!(message_in(&entry["request"]).encode(), request.encode());
    assert_eq!(message_in(&entry["answer"]).encode(), answer.encode());
    assert_eq!(message_in(&entry["attempts"][0]["answer"]).result(), 3004);

    let session = format!("session_id={}", request.text(SESSION_ID));
    for query in
        ["imsi=00101", "peer=hss1.example.net", "peer=*.example.net", "result=3004", "pool=pool", "since=1m", &session]
    {
        assert_eq!(only(&router, query)["imsi"], IMSI);
    }
    for query in
        ["imsi=00102", "peer=hss3.example.net", "result=experimental_5012", "until=1m", "partner=one", "pool=other"]
    {
        assert_eq!(history(&router, query), [Value::Null; 0], "{query}");
    }
    for query in ["since=soon", "imis=1", "kind=late", "since=1m&until=2m"] {
        assert_eq!(router.get(&format!("/v1/history?{query}")).0, 400, "{query}");
    }

    let text = String::from_utf8(router.ctl(&["history", "--imsi", IMSI, "--since", "10m"]).stdout).unwrap();
    assert!(text.contains(&format!("attempt 1: {HSS1} 3004 TOO_BUSY after")), "{text}");
    assert!(text.contains("database") && !text.contains('\x1b'), "{text}");
    assert_eq!(
        serde_json::from_slice::<Value>(&router.ctl(&["history", "--json"]).stdout).unwrap().as_array().unwrap().len(),
        1
    );

    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("history.pcapng");
    assert!(router.ctl(&["history", "--pcap", capture.to_str().unwrap()]).status.success());
    assert_eq!(capture.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let (_, decoded, _) = run_tool(&format!("decode {}", capture.display()), "");
    assert!([IMSI, "3004", "5012"].iter().all(|text| decoded.contains(text)), "{decoded}");
}

fn every_way_to_fail_has_its_kind_and_its_cause(workers: usize) {
    let servers = hsses(2);
    let routes = json!([
        {"match": {"destination_realm": REALM}, "pool": "pool", "deadline": "1s"},
        {"match": {"destination_realm": "barred.example"}, "reject": 5003},
    ]);
    let router = Router::before(workers, &servers, json!({"routes": routes}));
    let mut mme = router.client(MME);
    assert_all_served(&mme.ask_airs(10, 5));
    assert_eq!(history(&router, ""), [Value::Null; 0]);

    mme.ask(&mme.air().set(DESTINATION_REALM, "nowhere.example"));
    assert_eq!(only(&router, "kind=no_route")["cause"], "no route matches the request");
    mme.ask(&mme.air().set(DESTINATION_REALM, "barred.example"));
    assert_eq!(only(&router, "kind=rejected")["route"], 1);
    mme.ask(&mme.air().set(USER_NAME, IMSI).without(ORIGIN_REALM));
    assert_eq!(only(&router, &format!("imsi={IMSI}"))["cause"], "Origin-Realm is missing");

    mme.ask(&mme.air().with(avp(DESTINATION_HOST, "absent.example.net")).set(DESTINATION_REALM, "nowhere.example"));
    let text = String::from_utf8(router.ctl(&["history", "--peer", "absent.example.net"]).stdout).unwrap();
    assert!(text.contains(r#"destination_host="absent.example.net""#), "{text}");

    servers[0].respond_with(3004);
    assert_all_served(&mme.ask_airs(2, 1));
    let retried = &history(&router, "kind=retried")[0];
    assert_eq!(retried["outcome"], "success");
    assert_eq!(attempts(retried), [format!("{HSS1} failure 3004"), format!("{HSS2} success 2001")]);

    servers[0].hang();
    let to_first = || Message::air(MME).with(avp(DESTINATION_HOST, HSS1));
    assert_eq!(mme.ask(&to_first()).result(), 3002);
    let timed_out = only(&router, "kind=timeout");
    assert_eq!(attempts(&timed_out), [format!("{HSS1} timeout null")]);
    assert_eq!(timed_out["pool"], "pool");

    servers[0].take_requests();
    mme.send(&to_first());
    let pending = servers[0].await_requests(1);
    drop(mme);
    router.await_log(json!({"message": "connection closed", "peer": MME}));
    servers[0].answer_late(&pending);
    let gone = eventually("the answer", || history(&router, "kind=client_gone").pop());
    assert!(gone["outcome"] == "failure" && gone["result"].is_null(), "{gone}");
    assert_eq!(history(&router, "count=2")[1]["kind"], "client_gone");
}

fn screening_hits_are_kept_whether_they_stop_the_message_or_not(workers: usize) {
    let partners = json!([
        merged(PARTNER.partner(), json!({"checks": {"visited_plmn": "log"}})),
        merged(THIRD.partner(), json!({"checks": {"visited_plmn": "drop"}})),
    ]);
    let router = Router::start(workers, edge(json!({"partners": partners})));
    let [mut hss, mut mme, mut dea, mut third] =
        [HOME.host("hss"), MME.into(), PARTNER.host("dea"), THIRD.host("dea")].map(|host| router.client(&host));
    let from_elsewhere = |sender: &Operator| Operator { plmn_id: HOME.plmn_id, ..*sender }.asks(AIR, &HOME);

    pass(&mut dea, &mut hss, &PARTNER.asks(AIR, &HOME), |answer| answer);
    pass(&mut dea, &mut hss, &from_elsewhere(&PARTNER), |answer| answer);
    let logged = only(&router, &format!("partner={}", PARTNER.realm));
    assert_eq!(
        [&logged["kind"], &logged["check"], &logged["result"]],
        [&json!("screening_hit"), &json!("visited_plmn"), &json!(2001)]
    );
    assert_eq!(logged["screening"][0]["reaction"], "log");

    third.send(&from_elsewhere(&THIRD));
    third.assert_idle();
    let dropped = only(&router, &format!("partner={}&check=visited_plmn", THIRD.realm));
    assert!(dropped["cause"].as_str().unwrap().starts_with("screening drops the request: "), "{dropped}");
    assert!(dropped["answer"].is_null() && dropped["imsi"] == HOME.imsi, "{dropped}");

    pass(&mut mme, &mut dea, &HOME.asks(AIR, &PARTNER), signed_by(HOME.host("hss")));
    let stopped = only(&router, "kind=screened_answer");
    assert_eq!(stopped["to_partner"], PARTNER.realm);
    assert_eq!(message_in(&stopped["attempts"][0]["answer"]).text(ORIGIN_HOST), HOME.host("hss"));
}

fn a_mate_that_has_no_other_server_is_not_blamed_for_the_answer(workers: usize) {
    let servers = [Server::start(HSS1), Server::mate(MATE)];
    servers[0].respond_with(3004);
    answer_with(&servers[1], 3002, vec![avp(ERROR_MESSAGE, "no peer that is up can take the request")]);
    let pools = json!([{"id": "pool", "peers": [HSS1, {"host": MATE, "tier": 1}]}]);
    let router = Router::before(workers, &servers, json!({"pools": pools}));
    assert_eq!(router.client(MME).ask_air().outcome(), by(3004, HSS1));
    let entry = only(&router, "");
    assert_eq!(attempts(&entry), [format!("{HSS1} failure 3004"), format!("{MATE} failure 3002")]);
    assert_eq!(entry["cause"], format!("{HSS1} answered 3004 TOO_BUSY"));
}

fn each_node_of_a_pair_keeps_a_failure_on_the_way_to_a_partners_pool(workers: usize) {
    let [first, second] = start_pair(workers, &behind_hub(json!({})));
    let mut hub = second.agent(HUB);
    let mut mme = first.client(MME);
    let refuse = |answer: Message| signed_by(PARTNER.host("hss"))(answer).set(RESULT_CODE, 5012u32.to_be_bytes());
    pass(&mut mme, &mut hub, &HOME.asks(AIR, &PARTNER), refuse);
    for (node, next_hop) in [(&first, MATE), (&second, HUB)] {
        let entry = only(node, &format!("imsi={}&partner={}&pool=hub", PARTNER.imsi, PARTNER.realm));
        assert_eq!(attempts(&entry), [format!("{next_hop} failure 5012")]);
        assert_eq!(entry["answered_by"], PARTNER.host("hss"));
        assert_eq!(node.metric(r#"pool_requests_total{pool="hub",outcome="failure"}"#), 1.0);
    }
}

fn a_flood_leaves_the_rare_failure_in_the_history(workers: usize) {
    const BYTES: f64 = 300_000.0;
    let servers = hsses(1);
    let router = Router::before(workers, &servers, json!({"history": {"bytes": BYTES as u32}}));
    let mut mme = router.client(MME);
    servers[0].respond_with(5003);
    mme.ask(&mme.air().set(USER_NAME, IMSI));
    servers[0].respond_with(5012);
    let last = mme.ask_airs(4000, 100).pop().unwrap();
    assert_eq!(only(&router, "result=5003")["imsi"], IMSI);
    assert_eq!(only(&router, "count=1")["session_id"], last.text(SESSION_ID));
    assert!((BYTES * 0.9..=BYTES).contains(&router.metric("history_bytes{}")));
    assert_eq!(history(&router, "").len() as f64, router.metric("history_entries{}"));
}

fn a_request_that_outlasts_a_reload_keeps_the_names_of_its_peer_and_pool(workers: usize) {
    let servers = hsses(2);
    let keys = |pools: Value| {
        let peers: Value = servers.iter().map(Server::peer).collect();
        patient(json!({"peers": peers, "pools": pools, "routes": [{"pool": "east"}]}))
    };
    let [east, west] = [("east", HSS1), ("west", HSS2)].map(|(id, host)| json!({"id": id, "peers": [host]}));
    let router = Router::start(workers, keys(json!([east, west])));
    router.await_open(HSS1, 1);
    let mut mme = router.client(MME);
    servers[0].hang();
    let request = mme.send_air();
    let pending = servers[0].await_requests(1);
    assert_eq!(router.put(&Router::configuration(workers, keys(json!([west, east])))).0, 200);
    servers[0].send(&pending[0].answer(HSS1, 5012));
    mme.answer_to(&request);
    assert_eq!(only(&router, "")["pool"], "east");
    assert_eq!(router.metric(r#"pool_requests_total{pool="east",outcome="failure"}"#), 1.0);
    assert_eq!(router.metric(r#"pool_requests_total{pool="west"}"#), 0.0);
}

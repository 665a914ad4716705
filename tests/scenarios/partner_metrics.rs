//! What the metrics, `ctl partners`, traces and the log say of partners.

use crate::roaming::*;
use crate::*;

scenarios!(
    requests_results_and_latency_are_counted_by_partner_and_direction,
    stopped_requests_count_for_their_partner,
    a_rule_is_named_in_metrics_traces_and_the_log,
    a_stopped_answer_is_logged_with_the_imsi_of_its_request,
    no_flood_hides_another_partners_hit,
    a_request_counts_as_out_only_where_it_leaves_or_is_refused,
    a_thousand_partners_are_told_apart_and_removed_ones_go,
    answers_that_are_passed_on_or_kept_back_are_counted_and_logged,
);

const AIR: u32 = 318;

/// The router, our HSS and MME, and the partner's edge agent.
fn border(workers: usize, changes: Value) -> (Router, Link, Link, Link) {
    let router = Router::start(workers, edge(changes));
    let hss = router.client(&HOME.host("hss"));
    let mme = router.client(MME);
    let dea = router.client(&PARTNER.host("dea"));
    (router, hss, mme, dea)
}

/// The sum of one partner's series of a family.
fn of(router: &Router, partner: &str, family: &str, labels: &str) -> f64 {
    router.metric(&format!("partner_{family}{{partner=\"{partner}\",{labels}}}"))
}

/// It fails the check `visited_plmn`.
fn from_elsewhere(sender: &Operator) -> Message {
    Operator { plmn_id: HOME.plmn_id, ..*sender }.asks(AIR, &HOME)
}

fn requests_results_and_latency_are_counted_by_partner_and_direction(workers: usize) {
    let (router, mut hss, mut mme, mut dea) = border(workers, json!({}));
    for _ in 0..3 {
        pass(&mut dea, &mut hss, &PARTNER.asks(AIR, &HOME), |answer| answer);
    }
    pass(&mut mme, &mut dea, &HOME.asks(AIR, &PARTNER), |answer| answer.set(RESULT_CODE, 5012u32.to_be_bytes()));
    pass(&mut mme, &mut hss, &HOME.asks(AIR, &HOME), |answer| answer);
    for (family, labels, count) in [
        ("requests_total", r#"direction="in""#, 3.0),
        ("requests_total", r#"direction="out""#, 1.0),
        ("answers_total", r#"direction="in",result="2001""#, 3.0),
        ("answers_total", r#"direction="out",result="5012""#, 1.0),
        ("request_duration_seconds_count", r#"direction="in""#, 3.0),
        ("request_duration_seconds_bucket", r#"direction="out",le="+Inf""#, 1.0),
    ] {
        assert_eq!(of(&router, PARTNER.realm, family, labels), count, "{family} {labels}");
    }
    assert_eq!(router.metric("partner_requests_total{}"), 4.0);

    let listed: Value = serde_json::from_slice(&router.ctl(&["partners", "--json"]).stdout).unwrap();
    assert_eq!(listed, router.json("/v1/partners"));
    assert_eq!(listed[0]["out"]["results"], json!({"5012": 1}));
    let table = String::from_utf8(router.ctl(&["partners"]).stdout).unwrap();
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[1][..4], [PARTNER.realm, "3", "0", "0"]);
    assert_eq!(rows[1][5..8], ["1", "1", "0"]);
    assert_eq!(rows[2], [THIRD.realm, "0", "0", "0", "-", "0", "0", "0", "-", "-"]);
}

fn stopped_requests_count_for_their_partner(workers: usize) {
    let limited = merged(PARTNER.partner(), json!({"rate_limit": {"in": 1}}));
    let dropping = merged(THIRD.partner(), json!({"checks": {"visited_plmn": "drop"}}));
    let hss = [Server::start(&HOME.host("hss"))];
    let mut document = edge(json!({"partners": [limited, dropping]}));
    document["peers"][0] = hss[0].peer();
    let router = Router::start(workers, document);
    router.await_open(&hss[0].host, 1);

    let answers = ask_many(&mut router.client(&PARTNER.host("dea")), 20, |_| PARTNER.asks(AIR, &HOME));
    let refused = answers.iter().filter(|answer| answer.result() == 3004).count() as f64;
    assert!(refused > 0.0);
    assert_eq!(of(&router, PARTNER.realm, "requests_total", ""), 20.0);
    assert_eq!(of(&router, PARTNER.realm, "answers_total", r#"result="3004""#), refused);
    assert_eq!(of(&router, PARTNER.realm, "rate_limited_total", r#"direction="in""#), refused);
    router.await_log(json!({"message": "refused a request", "code": 3004, "partner": PARTNER.realm}));

    let mut third = router.client(&THIRD.host("dea"));
    third.send(&from_elsewhere(&THIRD));
    third.assert_idle();
    assert_eq!(of(&router, THIRD.realm, "answers_total", r#"direction="in",result="none""#), 1.0);
    assert_eq!(of(&router, THIRD.realm, "screening_hits_total", r#"check="visited_plmn",reaction="drop""#), 1.0);
    assert_eq!(of(&router, THIRD.realm, "request_duration_seconds_count", ""), 0.0);
    assert_eq!(third.ask(&THIRD.asks(AIR, &HOME).with(avp(DESTINATION_REALM, PARTNER.realm))).result(), 5009);
    assert_eq!(of(&router, THIRD.realm, "answers_total", r#"result="5009""#), 1.0);
    router.await_log(json!({"check": "repeated_avp", "partner": THIRD.realm}));
}

fn a_rule_is_named_in_metrics_traces_and_the_log(workers: usize) {
    let rule = json!({"id": "no_vectors", "match": {"command": "AIR"}, "action": 5012});
    let (router, _hss, _mme, mut dea) = border(workers, json!({"screening": {"rules": [rule]}}));
    let trace = router.trace(&["--json", "--count", "1"]);
    assert_eq!(dea.ask(&PARTNER.asks(AIR, &HOME)).result(), 5012);
    assert_eq!(exchanges(trace)[0]["check"], "no_vectors");
    let labels = r#"check="no_vectors",reaction="answer""#;
    assert_eq!(router.metric(&format!("screening_hits_total{{{labels}}}")), 1.0);
    assert_eq!(of(&router, PARTNER.realm, "screening_hits_total", labels), 1.0);
    assert_eq!(router.json("/v1/partners")[0]["screening_hits"], json!({"no_vectors": 1}));
    router.await_log(json!({"check": "no_vectors", "partner": PARTNER.realm, "imsi": HOME.imsi, "code": 5012}));

    assert_eq!(router.put(&Router::configuration(workers, edge(json!({})))).0, 200);
    assert!(!router.get("/metrics").1.contains("no_vectors"));
}

fn a_stopped_answer_is_logged_with_the_imsi_of_its_request(workers: usize) {
    let (router, _hss, mut mme, mut dea) = border(workers, json!({}));
    let (_, answer) = pass(&mut mme, &mut dea, &HOME.asks(AIR, &PARTNER), |answer| answer.set(ORIGIN_HOST, HSS1));
    assert_eq!(answer.result(), 3002);
    router.await_log(json!({"message": "failed screening", "partner": PARTNER.realm, "imsi": PARTNER.imsi}));
    assert_eq!(of(&router, PARTNER.realm, "screening_hits_total", r#"direction="out""#), 1.0);
    assert_eq!(of(&router, PARTNER.realm, "answers_total", r#"direction="out",result="3002""#), 1.0);
}

fn no_flood_hides_another_partners_hit(workers: usize) {
    let third = merged(THIRD.partner(), json!({"via": PARTNER.host("dea")}));
    let (router, _hss, _mme, mut hub) = border(workers, json!({"partners": [PARTNER.partner(), third]}));
    let stranger = |number: usize| {
        let realm = format!("stranger{number}.org");
        PARTNER.asks(AIR, &HOME).set(ORIGIN_HOST, format!("mme.{realm}")).set(ORIGIN_REALM, realm)
    };
    ask_many(&mut hub, 600, |number| match number {
        590 => from_elsewhere(&THIRD),
        _ if number % 2 == 0 => from_elsewhere(&PARTNER),
        _ => stranger(number),
    });
    router.await_log(json!({"check": "visited_plmn", "partner": THIRD.realm, "imsi": HOME.imsi}));
    for (partner, check, hits) in [(json!(PARTNER.realm), "visited_plmn", 299), (Value::Null, "origin_realm", 300)] {
        let lines = || router.logged(&json!({"partner": partner, "check": check}));
        let told = || lines().iter().map(|line| line["count"].as_u64().unwrap_or(1)).sum::<u64>();
        eventually("every hit to be accounted for", || (told() == hits).then_some(()));
        assert!(lines().len() < 150);
    }
}

fn a_request_counts_as_out_only_where_it_leaves_or_is_refused(workers: usize) {
    let mut document = edge(json!({}));
    document["routes"][0]["pool"] = json!("hss");
    let router = Router::start(workers, document);
    let mut mme = router.client(MME);
    assert_eq!(mme.ask(&HOME.asks(AIR, &PARTNER)).result(), 3002);
    assert_eq!(of(&router, PARTNER.realm, "answers_total", r#"direction="out",result="3002""#), 1.0);
    let mut inner_agent = router.client(&HOME.host("hss"));
    pass(&mut mme, &mut inner_agent, &HOME.asks(AIR, &PARTNER), |answer| answer);
    assert_eq!(of(&router, PARTNER.realm, "requests_total", ""), 1.0);
}

fn a_thousand_partners_are_told_apart_and_removed_ones_go(workers: usize) {
    let with_partners = |count: usize| {
        let partner = |number: usize| json!({"id": format!("p\"{number}\\"), "realms": format!("p{number}.org"), "via": PARTNER.host("dea")});
        json!({"partners": (0..count).map(partner).collect::<Value>()})
    };
    let (router, _hss, _mme, mut hub) = border(workers, with_partners(1000));
    ask_many(&mut hub, 1000, |number| {
        let realm = format!("p{number}.org");
        PARTNER.asks(AIR, &HOME).set(ORIGIN_HOST, format!("mme.{realm}")).set(ORIGIN_REALM, realm)
    });
    let counted_once = || {
        let metrics = router.get("/metrics").1;
        let requests = metrics.lines().filter(|line| line.starts_with("ringroad_partner_requests_total{"));
        requests.filter(|line| line.ends_with(r#"\\",direction="in"} 1"#) && line.contains(r#"partner="p\""#)).count()
    };
    assert_eq!(counted_once(), 1000);
    assert_eq!(router.put(&Router::configuration(workers, edge(with_partners(2)))).0, 200);
    assert_eq!(counted_once(), 2);
    assert!(!router.get("/metrics").1.contains(r#"p\"2\\"#));
    assert_eq!(router.json("/v1/partners").as_array().unwrap().len(), 2);
}

fn answers_that_are_passed_on_or_kept_back_are_counted_and_logged(workers: usize) {
    let (router, mut hss, mut mme, mut dea) = border(workers, json!({}));
    let request = HOME.asks(AIR, &HOME);
    mme.send(&request);
    let answer = hss.receive().answer(&hss.host, 2001);
    hss.send(&Message { command: 316, ..answer });
    assert_eq!(mme.receive().result(), 2001);
    router.await_log(json!({"kind": "mismatched_answer", "message": "passed on an answer", "peer": hss.host}));
    assert_eq!(router.metric(r#"ignored_total{cause="mismatched_answer"}"#), 1.0);
    assert_eq!(router.metric("errors_total{}"), 0.0);

    let redirect = |answer: Message| {
        answer.set(RESULT_CODE, 3006u32.to_be_bytes()).with(avp(REDIRECT_HOST, format!("aaa://{HSS1}")))
    };
    let (_, answer) = pass(&mut mme, &mut dea, &HOME.asks(AIR, &PARTNER), redirect);
    router.await_log(json!({"kind": "outside_redirect", "code": answer.result(), "partner": PARTNER.realm}));
    assert_eq!(router.metric(r#"errors_total{cause="outside_redirect"}"#), 1.0);
}

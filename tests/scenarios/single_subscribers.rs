//! Tables that list whole IMSIs, MSISDNs and public identities beside ranges.

use std::path::PathBuf;

use tempfile::TempDir;

use crate::roaming::*;
use crate::*;

scenarios!(
    an_exact_imsi_wins_in_any_order_of_the_routes,
    an_msisdn_is_exact_for_its_number_and_a_prefix_of_longer_ones,
    an_exact_public_identity_wins_over_patterns_and_number_ranges,
    a_priority_outranks_an_exact_row,
    reloads_move_a_subscriber_and_lose_no_request,
    a_screening_rule_finds_a_single_subscriber,
);

const CX: u32 = 16_777_216;
const LIR: u32 = 302;
const IMSI: &str = "001010000000005";

fn write(folder: &TempDir, name: &str, text: &str) -> PathBuf {
    let path = folder.path().join(name);
    std::fs::write(&path, text).unwrap();
    path
}

fn rejecting(keys: Value, code: u32) -> Value {
    json!({"match": keys, "reject": code})
}

fn air(imsi: &str) -> Message {
    Message::air(MME).set(USER_NAME, imsi)
}

fn lir(uri: &str) -> Message {
    Message { application: CX, command: LIR, ..Message::air(MME) }
        .without(USER_NAME)
        .with_all([avp(601, uri).of_3gpp()])
}

/// Each request gets its code, and `ctl explain` names the route with that code, with the routes in both orders.
#[track_caller]
fn assert_routed(workers: usize, mut routes: Vec<Value>, expected: &[(Message, u32)]) {
    for _ in 0..2 {
        let router = Router::start(workers, json!({"routes": routes}));
        let mut client = router.agent(MME);
        for (case, (request, code)) in expected.iter().enumerate() {
            assert_eq!(client.ask(request).result(), *code, "case {case} with {routes:?}");
            let explained = router.ctl(&["explain", "--json", "--hex", &hex::encode(request.encode())]);
            let explanation: Value = serde_json::from_slice(&explained.stdout).unwrap();
            assert_eq!(explanation["route"], json!(routes.iter().position(|route| route["reject"] == *code)));
        }
        routes.reverse();
    }
}

fn an_exact_imsi_wins_in_any_order_of_the_routes(workers: usize) {
    let folder = TempDir::new().unwrap();
    let rows = "from,to,group\n001010000000000,001010000000009,range\n001010000000005,,single\n\
                001010000000015,001010000000015,single\n00101,,range\n";
    let mixed = write(&folder, "mixed.csv", rows);
    let other = write(&folder, "other.csv", "001010000000006\n001010000000025\n");
    let routes = vec![
        rejecting(json!({"imsi_table": {"file": mixed, "group": "range"}}), 4001),
        rejecting(json!({"imsi_prefix": {"from": "001010000000010", "to": "001010000000019"}}), 4002),
        rejecting(json!({"imsi_table": {"file": mixed, "group": "single"}}), 4003),
        rejecting(json!({"imsi_table": {"file": other}}), 4004),
        rejecting(json!({"imsi_prefix": "001010000000007"}), 4005),
    ];
    let expected = [
        ("001010000000004", 4001),
        ("001010000000005", 4003),
        ("001010000000006", 4004),
        ("001010000000007", 4005),
        ("001010000000014", 4002),
        ("001010000000015", 4003),
        ("001010000000025", 4004),
        ("001010000000026", 4001),
        ("001020000000005", 3003),
    ];
    assert_routed(workers, routes, &expected.map(|(imsi, code)| (air(imsi), code)));
}

fn an_msisdn_is_exact_for_its_number_and_a_prefix_of_longer_ones(workers: usize) {
    let folder = TempDir::new().unwrap();
    let file = write(&folder, "numbers.csv", "+15550100001,single\n155501000010,155501000014,range\n1555,,range\n");
    let routes = vec![
        rejecting(json!({"imsi_prefix": "00101000000000"}), 4001),
        rejecting(json!({"msisdn_table": {"file": file, "group": "range"}}), 4002),
        rejecting(json!({"msisdn_table": {"file": file, "group": "single"}}), 4003),
    ];
    let number = |imsi, digits| air(imsi).with_all([subscription_id(0, digits)]);
    let expected = [
        (number(THIRD.imsi, "15550100001"), 4003),
        (number(THIRD.imsi, "155501000019"), 4003),
        (number(THIRD.imsi, "155501000012"), 4002),
        (number(THIRD.imsi, "1555010000"), 4002),
        (number(IMSI, "15550100001"), 4003),
        (number(IMSI, "155501000019"), 4001),
        (lir("tel:+1-555-010-0001"), 4003),
    ];
    assert_routed(workers, routes, &expected);
}

fn an_exact_public_identity_wins_over_patterns_and_number_ranges(workers: usize) {
    let folder = TempDir::new().unwrap();
    let rows = "Public Identity,HSS\nsip:*@ims.example.net,wide\nsip:conf*@ims.example.net,narrow\n\
                sip:Conference@IMS.example.net,single\ntel:+1-555-010-0001,single\nsip:bob@other.net,single\n\
                sip:+15550100002@numbers.example.net;user=phone,single\n";
    let file = write(&folder, "identities.csv", rows);
    let group = |name: &str, code| rejecting(json!({"public_identity_table": {"file": file, "group": name}}), code);
    let routes = vec![
        rejecting(json!({"public_identity": "sip:*@other.net"}), 4001),
        rejecting(json!({"msisdn_prefix": {"from": "15550100000", "to": "15550100009"}}), 4002),
        group("wide", 4003),
        group("narrow", 4004),
        group("single", 4005),
        rejecting(json!({"public_identity": "sip:carol@ims.example.net"}), 4006),
    ];
    let expected = [
        ("sip:alice@ims.example.net", 4003),
        ("sip:conf7@ims.example.net", 4004),
        ("<sip:conference@ims.example.net;lr>", 4005),
        ("sip:carol@ims.example.net", 4006),
        ("sip:bob@other.net", 4005),
        ("sip:bobby@other.net", 4001),
        ("tel:+15550100001", 4005),
        ("sip:+15550100002@numbers.example.net", 4005),
        ("tel:+15550100002", 4002),
        ("sip:alice@third.net", 3003),
    ];
    assert_routed(workers, routes, &expected.map(|(uri, code)| (lir(uri), code)));
}

fn a_priority_outranks_an_exact_row(workers: usize) {
    let folder = TempDir::new().unwrap();
    let file = write(&folder, "imsis.csv", &format!("imsi\n{IMSI}\n001020000000005\n"));
    let routes = vec![
        rejecting(json!({"imsi_table": {"file": file}}), 4001),
        json!({"match": {"imsi_prefix": "00101"}, "priority": 14, "reject": 4002}),
    ];
    assert_routed(workers, routes, &[(air(IMSI), 4002), (air("001020000000005"), 4001)]);
}

fn reloads_move_a_subscriber_and_lose_no_request(workers: usize) {
    let folder = TempDir::new().unwrap();
    let busy_imsi = Message::air(MME).text(USER_NAME);
    let others: String = (0..20_000).map(|row| format!("00102{row:010},hss\n")).collect();
    let save = |group: &str| {
        write(
            &folder,
            "imsis.csv",
            &format!("imsi,pool\n00103,barred\n{others}{busy_imsi},hss\n{},{group}\n", THIRD.imsi),
        )
    };
    let file = save("hss");
    let routes = json!({"routes": [
        {"match": {"imsi_table": {"file": file, "group": "hss"}}, "pool": "pool"},
        rejecting(json!({"imsi_table": {"file": file, "group": "barred"}}), 5003),
    ]});
    let servers = [Server::start(HSS1)];
    let router = Router::before(workers, &servers, routes);
    let configuration = router.json("/v1/config");
    assert!(!configuration.to_string().contains(THIRD.imsi));
    let traffic = Traffic::start(router.clients(2));
    let mut client = router.client("asking.example.net");
    for (group, code) in [("barred", 5003), ("hss", 2001), ("barred", 5003)] {
        save(group);
        assert_eq!(router.put(&configuration).0, 200);
        assert_eq!(client.ask(&client.air().set(USER_NAME, THIRD.imsi)).result(), code);
    }

    save("hss\n0010x,hss");
    let (status, reply) = router.put(&configuration);
    assert!(status == 400 && reply["error"].as_str().unwrap().contains("line 20005: `0010x` is not digits"), "{reply}");
    assert_eq!(client.ask(&client.air().set(USER_NAME, THIRD.imsi)).result(), 5003);
    let (answered, failed) = traffic.finish();
    assert!(answered > 0 && failed == 0, "{failed} of {answered} failed");
}

fn a_screening_rule_finds_a_single_subscriber(workers: usize) {
    let folder = TempDir::new().unwrap();
    let file = write(&folder, "barred.csv", "imsi\n001017512345678\n");
    let rules = json!([{"id": "barred", "match": {"imsi_table": {"file": file}}, "action": 5004}]);
    let router = Router::start(workers, edge(json!({"screening": {"rules": rules}})));
    let mut hss = router.client(&HOME.host("hss"));
    let mut dea = router.client(&PARTNER.host("dea"));
    let request = |imsi| PARTNER.asks(318, &HOME).set(USER_NAME, imsi);
    assert_eq!(dea.ask(&request("001017512345678")).result(), 5004);
    pass(&mut dea, &mut hss, &request("001017512345679"), |answer| answer);
}

/// What `check` says of routes for the groups `north` and `south`.
fn warnings_of(key: &str, rows: &str) -> String {
    let folder = TempDir::new().unwrap();
    let file = write(&folder, "table.csv", rows);
    let routes = ["north", "south"].map(|group| rejecting(json!({key: {"file": file, "group": group}}), 5003));
    let (code, _, warnings) =
        run_tool("check --config -", Router::configuration(1, json!({"routes": routes})).to_string());
    assert_eq!(code, 0, "{warnings}");
    warnings.replace(&file.display().to_string(), "FILE")
}

#[test]
fn an_identity_in_two_groups_draws_a_warning_with_both_lines() {
    let told = r#"line 2 (group "north") of FILE and line 4 (group "south") of FILE list the same identity"#;
    for (key, rows) in [
        ("imsi_table", "imsi,pool\n001010000000005,north\n001010000000006,south\n001010000000005,south\n"),
        ("msisdn_table", "msisdn,pool\n+15550100001,north\n15550100002,south\n15550100001,south\n"),
        ("public_identity_table", "uri,pool\nsip:Ann@example.net,north\ntel:1,south\nsip:ann@example.net;lr,south\n"),
    ] {
        let warnings = warnings_of(key, rows);
        assert!(warnings.contains(told), "{warnings}");
    }
    let without_headings = warnings_of("msisdn_table", "1555,north\n1556,south\n1555,south\n");
    assert!(without_headings.contains("line 1 of FILE and line 3 of FILE list the same"), "{without_headings}");
    let in_one_group = warnings_of("msisdn_table", "1555,north\n1556,south\n1555,North\n");
    assert!(!in_one_group.contains("the same identity"), "{in_one_group}");
}

#[test]
fn a_route_cannot_have_both_public_identity_and_its_table() {
    let folder = TempDir::new().unwrap();
    let keys = json!({"public_identity": "tel:1", "public_identity_table": {"file": write(&folder, "a.csv", "tel:2")}});
    let document = Router::configuration(1, json!({"routes": [rejecting(keys, 5003)]}));
    let (code, _, faults) = run_tool("check --config -", document.to_string());
    assert!(code == 2 && faults.contains("`public_identity_table` is given too; make two routes"), "{faults}");
}

//! Tables, partners' files and routes as people write them: nothing is lost without a word.

use tempfile::TempDir;

use crate::border_warnings::sound;
use crate::*;

/// The exit code of `check`, and its faults and warnings.
fn check(document: &Value) -> (i32, String) {
    let (code, _, findings) = run_tool("check --config -", document.to_string());
    (code, findings)
}

fn check_routes(routes: Value) -> (i32, String) {
    check(&json!({"node": {"host": DRA, "realm": REALM}, "routes": routes}))
}

/// Routes that answer the groups of an IMSI table with 4001, 4002 and so on.
fn routes_for(folder: &TempDir, rows: &str, groups: &[&str]) -> Value {
    let file = folder.path().join("table.csv");
    std::fs::write(&file, rows).unwrap();
    let route = |(group, code)| json!({"match": {"imsi_table": {"file": file, "group": group}}, "reject": code});
    groups.iter().zip(4001..).map(route).collect()
}

fn check_table(rows: &str, groups: &[&str]) -> (i32, String) {
    check_routes(routes_for(&TempDir::new().unwrap(), rows, groups))
}

#[track_caller]
fn assert_told((code, findings): (i32, String), expected_code: i32, parts: &[&str]) {
    assert!(code == expected_code && parts.iter().all(|part| findings.contains(part)), "{parts:?}: {findings}");
    assert_eq!(parts.is_empty(), findings.is_empty(), "{findings}");
}

#[track_caller]
fn assert_routed(routes: Value, expected: &[(&str, u32)]) {
    let router = Router::start(1, json!({"routes": routes}));
    let mut mme = router.client(MME);
    for (imsi, result) in expected {
        assert_eq!(mme.ask(&mme.air().set(USER_NAME, *imsi)).result(), *result, "{imsi}");
    }
}

#[test]
fn a_column_is_read_or_named() {
    let rows = "0010100,0010149,east,2030\n0010150,0010199,west,2031\n";
    let with = |headings: &str| check_table(&format!("{headings}\n{rows}"), &["east", "west"]);
    assert_told(with("From,To (inclusive),HSS,# Since"), 0, &[]);
    assert_told(with("rangeStart,Through,Region,Since"), 0, &["nothing is read from `Since`"]);
    assert_told(with("from,to,group"), 0, &["nothing is read from column 4"]);
    assert_told(check_table(rows, &["east", "west"]), 0, &["nothing is read from column 4"]);
    assert_told(with("From,To (exclusive),Group,# Since"), 2, &["`To (exclusive)` seems to hold the ends of ranges"]);
    assert_told(with("From,Hasta,Group,# Since"), 2, &["`Hasta` seems to hold the ends of ranges"]);
    assert_told(with("from,to,Standort,Since"), 2, &["its columns are `from`, `to`, `Standort`, `Since`"]);
    assert_told(with("from,to,Standort,Name"), 2, &["read from `Name`, which has \"2030\", \"2031\""]);
}

#[test]
fn a_column_of_another_kind_is_named_unless_a_key_reads_it() {
    let folder = TempDir::new().unwrap();
    let mut routes = routes_for(&folder, "imsi,msisdn,pool\n001010000000001,15550100001,east\n", &["east"]);
    assert_told(check_routes(routes.clone()), 0, &["nothing is read from `msisdn`"]);
    let table = routes[0]["match"]["imsi_table"].clone();
    routes.as_array_mut().unwrap().push(json!({"match": {"msisdn_table": table}, "reject": 4001}));
    assert_told(check_routes(routes), 0, &[]);
}

#[test]
fn rows_that_overlap_draw_a_warning_that_names_the_one_that_wins() {
    let folder = TempDir::new().unwrap();
    for (second_row, shared, winner, imsi, result) in [
        ("0010150,0010199", "0010150 to 0010169", "routes[0] wins with line 2", "001015500000000", 4001),
        ("0010120,0010139", "0010120 to 0010139", "routes[0] wins with line 2", "001012500000000", 4001),
        ("0010122,0010124", "0010122 to 0010124", "routes[1] wins with line 3", "001012300000000", 4002),
        ("001013,", "001013 to 001013", "routes[0] wins with line 2", "001013000000000", 4001),
    ] {
        let rows = format!("from,to,group\n0010100,0010169,east\n{second_row},west\n0010200,0010299,west\n");
        let routes = routes_for(&folder, &rows, &["east", "west"]);
        assert_told(check_routes(routes.clone()), 0, &[shared, winner]);
        assert_routed(routes, &[(imsi, result)]);
    }
    let exception = "from,to,group\n0010100,0010169,east\n0010110,0010189,East\n001010000000005,,west\n0010123,,west\n";
    assert_told(check_table(exception, &["east", "west"]), 0, &[]);

    let many = (0..5000).map(|row| format!("00101{row:05},00101{:05},{}\n", row + 1, ["east", "west"][row % 2]));
    let (_, findings) = check_table(&format!("from,to,group\n{}", String::from_iter(many)), &["east", "west"]);
    assert!(findings.lines().count() == 1 && findings.contains("and 4998 more ranges overlap"), "{findings}");
}

#[test]
fn a_list_of_networks_routes_by_mcc_and_mnc() {
    let folder = TempDir::new().unwrap();
    let list =
        "MCC;MNC;Country;Prefix;Network\n999;1;Nowhere;999;One\n999;123;Nowhere;999;Two\n999;?;Nowhere;999;Two\n";
    let routes = routes_for(&folder, list, &["one", "two"]);
    let told = ["line 2: leading zeros", "line 4: no MNC", "nothing is read from `Country`, `Prefix`"];
    assert_told(check_routes(routes.clone()), 0, &told);
    assert_routed(routes, &[("999010000000001", 4001), ("999123000000001", 4002), ("999100000000001", 3003)]);
    assert_told(check_table("mcc,mnc,group\n310,4,one\n", &["one"]), 2, &["line 2", "whether 310-04 or 310-004"]);
    assert_told(check_table("999,01,one\n", &["one"]), 2, &["head the columns `mcc` and `mnc`"]);
}

#[test]
fn a_list_of_networks_gives_partners() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("partners.csv");
    for (list, id) in [
        ("MCC,MCC (int),MNC,Brand,Pool\n999,2457,07,One,hub\n999,2457,07,Other,hub\n", "999-07"),
        ("Partner,MCC,MNC,Brand,Pool\nnine,999,06,One,hub\nnine,999,07,Other,hub\n", "nine"),
    ] {
        std::fs::write(&file, list).unwrap();
        let routes = json!([{"match": {"partner": id}, "reject": 4001}]);
        let changes = json!({"edge": {"partners_file": file}, "routes": routes, "accept": []});
        let mut document = merged(sound(), changes);
        assert_told(check(&document), 0, &["nothing is read from", "`Brand`"]);

        document["peers"] = json!([{"host": "dea.hub.org", "trusted": false}, {"host": "dra2.example.net"}]);
        let router = Router::start(1, document);
        let network = roaming::Operator {
            realm: "epc.mnc007.mcc999.3gppnetwork.org",
            plmn: "999-07",
            plmn_id: [0x99, 0xf9, 0x70],
            imsi: "",
        };
        assert_eq!(router.client("dea.hub.org").ask(&network.asks(318, &roaming::HOME)).result(), 4001);
    }
}

#[test]
fn a_route_that_another_outranks_unexpectedly_draws_a_warning() {
    let pair =
        |first: Value, second: Value| json!([{"match": first, "reject": 4001}, {"match": second, "reject": 4002}]);
    let realm = json!({"destination_realm": REALM});
    let by_default = pair(realm.clone(), json!({"application": "S6a"}));
    assert_told(check_routes(by_default.clone()), 0, &["routes[0]: routes[1] wins", "is 20, and this route's is 30"]);
    assert_routed(by_default.clone(), &[("001010000000001", 4002)]);

    let range = |from: u32, to: u32| json!({"imsi_prefix": {"from": from, "to": to}});
    let crossing = pair(range(9990100, 9990169), range(9990150, 9990199));
    assert_told(check_routes(crossing.clone()), 0, &["from 9990150 to 9990169, where routes[0] wins"]);
    assert_routed(crossing, &[("999015500000000", 4001)]);

    let test = json!({"avp": {"name": "Called-Station-Id", "value": "ims"}});
    assert_told(check_routes(pair(test.clone(), test)), 0, &["routes[1]: routes[0] has the same `match` and wins"]);

    let mut with_priority = by_default;
    with_priority[1]["priority"] = json!(20);
    for plain in [
        with_priority,
        pair(json!({}), realm.clone()),
        pair(realm.clone(), merged(realm.clone(), json!({"application": "S6a"}))),
        pair(realm, json!({"application": "S6a", "destination_realm": "other.org"})),
        pair(range(9990100, 9990169), range(9990122, 9990124)),
    ] {
        assert_told(check_routes(plain), 0, &[]);
    }
}

#[test]
fn the_commands_of_cx_and_sh_are_known_by_any_of_their_names() {
    let names = ["MAR", "udr", "Server-Assignment-Request", "location info request", "PROFILE_UPDATE", "309"];
    assert_told(
        check_routes(json!([{"match": {"application": ["Cx", "Sh"], "command": names}, "reject": 3002}])),
        0,
        &[],
    );
}

//! Returning to an earlier configuration.

use std::path::Path;

use crate::dry_runs::{changes, document, printed};
use crate::support::roaming::{HUB, behind_hub};
use crate::*;

fn rejecting(code: u32) -> Value {
    json!({"routes": [{"reject": code}]})
}

fn kept_numbers(router: &Router) -> Vec<u64> {
    router.json("/v1/configurations").as_array().unwrap().iter().map(|kept| kept["number"].as_u64().unwrap()).collect()
}

fn roll_back(router: &Router, query: &str) -> (u16, Value) {
    let (status, reply) = router.http("POST", &format!("/v1/rollback{query}"), &[], "");
    (status, serde_json::from_str(&reply).unwrap())
}

#[test]
fn rollbacks_walk_back_through_the_last_ten_and_can_name_any() {
    let router = Router::start(1, rejecting(5001));
    let mut mme = router.client(MME);
    assert!(roll_back(&router, "").1["error"].as_str().unwrap().contains("no configuration from before"));
    for code in 5002..=5012 {
        // The second changes nothing, and so takes no place.
        for _ in 0..2 {
            assert_eq!(router.put(&Router::configuration(1, rejecting(code))).1["configuration"], code - 5000);
        }
    }
    assert_eq!(kept_numbers(&router), [12, 11, 10, 9, 8, 7, 6, 5, 4, 3]);

    let predicted = changes(&roll_back(&router, "?dry_run=true").1);
    assert_eq!(predicted, ["route|changed|routes[0] (any request)|reject 5012 -> 5011"]);
    assert_eq!(router.http("POST", "/v1/rollback", &[], r#"{"dry_run": true}"#).0, 400);
    assert_eq!(mme.ask_air().result(), 5012);
    assert_eq!(changes(&roll_back(&router, "").1), predicted);
    assert_eq!(mme.ask_air().result(), 5011);
    assert!(printed(router.ctl(&["rollback"])).contains("Configuration 10 runs again."));
    assert_eq!(mme.ask_air().result(), 5010);
    let listed = printed(router.ctl(&["configurations"]));
    let row = Vec::from_iter(listed.lines().nth(3).unwrap().split_whitespace());
    assert_eq!([row[0], row[1], row[3], row[7]], ["10", "running", "PUT", "route"], "{listed}");

    assert_eq!(router.ctl(&["rollback", "--to", "2"]).status.code(), Some(2));
    printed(router.ctl(&["rollback", "--to", "12"]));
    assert_eq!(mme.ask_air().result(), 5012);
    printed(router.ctl(&["rollback", "--to", "3"]));
    router.put(&Router::configuration(1, rejecting(5555)));
    printed(router.ctl(&["rollback"]));
    assert_eq!(mme.ask_air().result(), 5003);
    router
        .await_log(json!({"message": "applied a configuration", "by": "rollback from 127.0.0.1", "configuration": 3}));
}

fn barring(table: &Path) -> Value {
    json!({"routes": [{"match": {"imsi_table": {"file": table}}, "reject": 5001}, {"reject": 5002}]})
}

fn write_table(table: &Path, imsi: &str) {
    std::fs::write(table, format!("imsi\n{imsi}\n")).unwrap();
}

fn is_barred(mme: &mut Link, imsi: &str) -> bool {
    mme.ask(&mme.air().set(USER_NAME, imsi)).result() == 5001
}

#[test]
fn a_rollback_brings_back_the_rows_of_files_that_are_gone() {
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("barred.csv");
    let partners = folder.path().join("partners.csv");
    let keys = Router::configuration(1, merged(behind_hub(json!({"partners_file": partners})), barring(&table)));
    write_table(&table, "001010000000001");
    std::fs::write(&partners, format!("id,plmns,via\nfour,001-04,{HUB}\n")).unwrap();
    let router = Router::start(1, keys.clone());
    let mut mme = router.client(MME);
    write_table(&table, "001010000000002");
    std::fs::write(&partners, format!("id,plmns,via\nfive,001-05,{HUB}\n")).unwrap();
    assert_eq!(router.put(&keys).0, 200);
    assert!(!is_barred(&mut mme, "001010000000001"));

    drop(folder);
    assert_eq!(roll_back(&router, "").1["summary"], "1 table changed, 1 partner added, 1 partner removed");
    assert!(is_barred(&mut mme, "001010000000001") && !is_barred(&mut mme, "001010000000002"));
    assert_eq!(router.json("/v1/partners")[2]["id"], "four");
}

#[test]
fn rows_that_were_too_many_to_keep_are_never_replaced_in_silence() {
    let table = tempfile::NamedTempFile::new().unwrap();
    let keys = Router::configuration(1, merged(barring(table.path()), json!({"limits": {"rollback_bytes": 0}})));
    write_table(table.path(), "001010000000001");
    let router = Router::start(1, keys.clone());
    let mut mme = router.client(MME);
    // Rows that the running configuration has too cost nothing.
    router.put(&merged(keys.clone(), json!({"timers": {"answer": "9s"}})));
    assert_eq!(router.json("/v1/configurations")[1]["released_tables"], json!([]));
    write_table(table.path(), "001010000000002");
    router.put(&keys);
    assert_eq!(router.json("/v1/configurations")[1]["released_tables"], json!([table.path()]));

    let (status, reply) = roll_back(&router, "");
    assert!(status == 400 && reply["error"].as_str().unwrap().contains("limits.rollback_bytes"), "{reply}");
    assert!(printed(router.ctl(&["rollback", "--present-rows"])).contains("its present rows are used"));
    assert!(is_barred(&mut mme, "001010000000002"));
    write_table(table.path(), "001010000000001");
    assert_eq!(roll_back(&router, "").0, 200);
    assert!(is_barred(&mut mme, "001010000000001"));
}

#[test]
fn a_revoked_token_stays_revoked_after_a_rollback_and_a_restart_from_the_last_good_copy() {
    let folder = tempfile::tempdir().unwrap();
    let files = Authority::new();
    let revoked = files.write("old", "old-secret");
    let present = files.write("new", "new-secret");
    let keys = |code, token: &Path| merged(rejecting(code), json!({"admin": {"token_file": token}}));
    let path = document(folder.path(), "router.json", keys(5001, &revoked));
    let copy = folder.path().join("last-good");
    let router = Router::spawn(ringroad().args(["run", "--config", &path, "--last-good"]).arg(&copy), "");
    document(folder.path(), "router.json", keys(5002, &present));
    printed(router.ctl(&["reload", "--token-file", revoked.to_str().unwrap()]));
    let told = printed(router.ctl(&["rollback", "--token-file", present.to_str().unwrap()]));
    assert!(told.contains("Warning: admin: it stays as it runs"), "{told}");

    let restarted = Router::spawn(ringroad().args(["run", "--config"]).arg(&copy), "");
    for router in [router, restarted] {
        assert_eq!(router.client(MME).ask_air().result(), 5001);
        let status = |token| router.http("GET", "/v1/status", &[&format!("Authorization: Bearer {token}")], "").0;
        assert_eq!([status("old-secret"), status("new-secret")], [401, 200]);
    }
}

#[test]
fn a_rollback_to_an_expired_certificate_is_refused() {
    let files = Authority::new();
    let key = rcgen::KeyPair::generate().unwrap();
    let mut parameters = rcgen::CertificateParams::new([DRA.to_owned()]).unwrap();
    parameters.not_after = rcgen::date_time_ymd(2001, 1, 1);
    let expired = json!({
        "certificate": files.write("expired.pem", parameters.self_signed(&key).unwrap().pem()),
        "key": files.write("expired.key", key.serialize_pem()),
        "ca": files.certificate(),
    });
    let listening = |tls| json!({"listen": [{"address": "127.0.0.1:0", "tls": tls}]});
    let router = Router::start(1, listening(expired));
    assert_eq!(router.put(&Router::configuration(1, listening(files.issue(DRA)))).0, 200);
    let (status, reply) = roll_back(&router, "");
    assert!(status == 400 && reply["error"].as_str().unwrap().contains("expired.pem has expired"), "{reply}");
}

//! The lines of `records`, their file, and the privacy of subscribers there, in the history and in the log.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use rustix::process::Resource;

use crate::pools::*;
use crate::roaming::*;
use crate::*;

scenarios!(
    every_transaction_has_one_line_by_the_time_the_router_has_stopped,
    include_chooses_the_lines_and_a_reload_changes_it,
    the_files_stay_within_their_total_and_hold_the_latest_lines_whole,
    a_full_disk_drops_records_raises_the_alarm_and_spoils_no_line,
    identities_are_masked_or_hashed_in_records_in_the_history_and_in_the_log,
);

const IMSI: &str = "001019876543210";

fn lines(file: &Path) -> Vec<Value> {
    let text = fs::read_to_string(file).unwrap_or_default();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn await_written(router: &Router, count: usize) {
    eventually("the records", || (router.metric("records_written_total{}") == count as f64).then_some(()));
}

fn mode(file: &Path) -> u32 {
    file.metadata().unwrap().permissions().mode() & 0o777
}

fn every_transaction_has_one_line_by_the_time_the_router_has_stopped(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("records.json");
    fs::write(&file, "{\"cut\": \"sho").unwrap();
    let servers = hsses(2);
    let mut router = Router::before(workers, &servers, json!({"records": {"file": file, "include": "all"}}));
    let mut clients = router.clients(3);
    let odd = clients[0].air().set(SESSION_ID, b"a\"b\n\xff").with(subscription_id(0, "15551234567"));
    clients[0].ask(&odd);
    let mut sessions = Vec::new();
    for client in &mut clients {
        sessions.extend(client.ask_airs(700, 50).iter().map(|answer| answer.text(SESSION_ID)));
    }
    drop(clients);
    router.stop();

    let text = fs::read_to_string(&file).unwrap();
    let written: Vec<Value> = text.lines().skip(1).map(|line| serde_json::from_str(line).unwrap()).collect();
    let (odd, usual): (Vec<&Value>, Vec<&Value>) = written.iter().partition(|line| line["msisdn"].is_string());
    let mut recorded: Vec<&str> = usual.iter().map(|line| line["session_id"].as_str().unwrap()).collect();
    recorded.sort_unstable();
    sessions.sort_unstable();
    assert_eq!(recorded, sessions);
    assert_eq!(mode(&file), 0o600);

    let mut line = odd[0].clone();
    let server = line["server"].clone();
    for varying in ["/time", "/milliseconds", "/attempts/0/milliseconds"] {
        assert!(!line.pointer_mut(varying).unwrap().take().is_null());
    }
    let client = "mme1.example.net";
    let expected = json!({
        "version": 1, "time": null, "router": DRA, "outcome": "success", "milliseconds": null,
        "application": "S6a", "command": "AIR", "session_id": "a\"b\n\u{fffd}",
        "imsi": "001010123456789", "msisdn": "15551234567",
        "client": client, "origin_host": client, "origin_realm": REALM, "destination_realm": REALM,
        "route": 0, "pool": "pool", "server": server, "answered_by": server, "result": 2001, "result_name": "SUCCESS",
        "attempts": [{"peer": server, "outcome": "success", "result": 2001, "result_name": "SUCCESS", "milliseconds": null}],
    });
    assert_eq!(line, expected);
}

fn include_chooses_the_lines_and_a_reload_changes_it(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let configuration = |records: Value| {
        let pools = json!([{"id": "pool", "peers": [HSS1, {"host": HSS2, "tier": 1}]}]);
        let peers = json!([{"host": HSS1}, {"host": HSS2}]);
        let keys = json!({"peers": peers, "pools": pools, "routes": [{"pool": "pool"}], "records": records});
        Router::configuration(workers, keys)
    };
    let router = Router::start(workers, configuration(Value::Null));
    let mut servers = [HSS1, HSS2].map(|host| router.client(host));
    let mut mme = router.client(MME);
    let cases = [
        ("failures", json!(["answer"])),
        ("history", json!(["retried", "answer"])),
        ("all", json!([null, "retried", "answer"])),
    ];
    for (include, _) in &cases {
        let file = folder.path().join(include);
        assert_eq!(router.put(&configuration(json!({"file": file, "include": include}))).0, 200);
        for results in [&[2001][..], &[3004, 2001], &[5012]] {
            let request = mme.send_air();
            for (server, result) in servers.iter_mut().zip(results) {
                server.serve(*result);
            }
            mme.answer_to(&request);
        }
    }
    await_written(&router, 6);
    for (include, kinds) in cases {
        let written = lines(&folder.path().join(include));
        assert_eq!(Value::from_iter(written.iter().map(|line| line["kind"].clone())), kinds);
    }
    let (status, reply) = router.put(&configuration(json!({"file": folder.path().join("missing/records")})));
    assert!(status == 400 && reply["faults"][0]["place"] == "records.file", "{reply}");
}

fn the_files_stay_within_their_total_and_hold_the_latest_lines_whole(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("records");
    let records = json!({"file": file, "include": "all", "total_bytes": 100_000, "file_bytes": 20_000});
    let servers = hsses(1);
    let router = Router::before(workers, &servers, json!({"records": records}));
    let mut mme = router.client(MME);
    let answers = mme.ask_airs(1000, 50);
    await_written(&router, 1000);
    let files = ["records.4", "records.3", "records.2", "records.1", "records"].map(|name| folder.path().join(name));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), files.len());
    assert!(files.iter().all(|file| file.metadata().unwrap().len() <= 20_000 && mode(file) == 0o600));
    let kept: Vec<Value> = files.iter().flat_map(|file| lines(file)).map(|line| line["session_id"].clone()).collect();
    let latest = &answers[answers.len() - kept.len()..];
    assert_eq!(kept, Vec::from_iter(latest.iter().map(|answer| answer.text(SESSION_ID))));

    fs::remove_file(&file).unwrap();
    mme.ask_air();
    await_written(&router, 1001);
    assert_eq!(lines(&file).len(), 1);
}

fn a_full_disk_drops_records_raises_the_alarm_and_spoils_no_line(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("records");
    let servers = hsses(1);
    let router = Router::before(workers, &servers, json!({"records": {"file": file, "include": "all"}}));
    router.limit(Resource::Fsize, 10_000);
    let mut mme = router.client(MME);
    assert_all_served(&mme.ask_airs(200, 50));
    let written = eventually("every record to be counted", || {
        let written = router.metric("records_written_total{}");
        (written + router.metric(r#"records_dropped_total{cause="error"}"#) == 200.0).then_some(written)
    });
    assert_eq!(lines(&file).len() as f64, written);
    assert!((1.0..200.0).contains(&written));
    assert_eq!(router.metric("records_up{}"), 0.0);
    router.await_log(json!({"message": "records are being dropped", "cause": "cannot write"}));
    assert_eq!(router.json("/v1/status")["trouble"][0]["name"], "records");

    fs::remove_file(&file).unwrap();
    mme.ask_air();
    await_written(&router, written as usize + 1);
}

#[test]
fn a_reader_that_has_stalled_holds_up_neither_traffic_nor_the_history() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let servers = hsses(1);
    let router = Router::before(1, &servers, json!({"records": {"file": pipe, "include": "all"}}));
    let mut mme = router.client(MME);
    // Each line is about as long as its Session-Id.
    let long = |mme: &Link| mme.air().set(SESSION_ID, "s".repeat(15_000));
    let mut sent = 0;
    while router.metric(r#"records_dropped_total{cause="slow"}"#) == 0.0 {
        assert_all_served(&mme.ask_all(&Vec::from_iter((0..50).map(|_| long(&mme)))));
        servers[0].take_requests();
        sent += 50;
        assert!(sent < 10_000);
    }
    servers[0].respond_with(5012);
    mme.ask(&mme.air().set(USER_NAME, IMSI));
    assert_eq!(router.json("/v1/history")[0]["imsi"], IMSI);
    let first = BufReader::new(fs::File::open(&pipe).unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(serde_json::from_str::<Value>(&first).unwrap()["result"], 2001);
}

#[test]
fn what_a_stalled_reader_has_not_taken_is_counted_when_a_reload_leaves_it() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let router = Router::start(1, json!({"records": {"file": pipe}}));
    let mut mme = router.client(MME);
    mme.ask_airs(30, 10);
    assert_eq!(router.put(&Router::configuration(1, json!({"records": {"file": folder.path().join("file")}}))).0, 200);
    mme.ask_airs(5, 5);
    router.await_log(json!({"message": "records are being dropped", "count": 30}));
    assert_eq!(lines(&folder.path().join("file")).len(), 5);
}

#[test]
fn standard_output_gets_the_records_and_nothing_else() {
    let output = tempfile::NamedTempFile::new().unwrap();
    let configuration = Router::configuration(1, json!({"records": {"file": "-"}}));
    let mut command = ringroad();
    command.args(["run", "--config", "-"]).stdout(output.reopen().unwrap());
    let mut router = Router::spawn(&mut command, &configuration.to_string());
    let mut mme = router.client(MME);
    mme.ask(&mme.air().set(DESTINATION_REALM, "nowhere.example"));
    drop(mme);
    router.stop();
    assert_eq!(Vec::from_iter(lines(output.path()).iter().map(|line| line["result"].clone())), [3003]);
}

fn identities_are_masked_or_hashed_in_records_in_the_history_and_in_the_log(workers: usize) {
    const MSISDN: &str = "4799887766";
    // printf 001019876543210 | openssl dgst -sha256 -hmac 7777...
    const HASH: &str = "79b73adc52731bec67539110670abdfe";
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("key");
    fs::write(&key, format!("\u{feff}{}\r\n", "7".repeat(64))).unwrap();
    for (privacy, shown) in
        [(json!({"identities": "masked"}), "001019*********"), (json!({"identities": "hashed", "key_file": key}), HASH)]
    {
        let file = folder.path().join(shown);
        let changes = merged(edge(json!({})), json!({"privacy": privacy, "records": {"file": file}}));
        let router = Router::start(workers, changes.clone());
        let mut hss = router.client(&HOME.host("hss"));
        let mut dea = router.client(&PARTNER.host("dea"));
        let about_subscriber = |request: Message| {
            let request = request.set(USER_NAME, IMSI).set(SESSION_ID, format!("mme.partner.org;1;{IMSI};{MSISDN}"));
            request.with(subscription_id(0, MSISDN)).with(avp(9999, IMSI))
        };
        pass(&mut dea, &mut hss, &about_subscriber(PARTNER.asks(AIR, &HOME)), |answer| {
            let answer = answer.set(RESULT_CODE, 5012u32.to_be_bytes());
            answer
                .with(avp(ERROR_MESSAGE, format!("no {IMSI} {}{IMSI}", "x".repeat(226))))
                .with(group(FAILED_AVP, &[avp(USER_NAME, IMSI)]))
        });
        dea.ask(&about_subscriber(Operator { plmn_id: HOME.plmn_id, ..PARTNER }.asks(AIR, &HOME)));

        let mut mme = router.client(MME);
        let outward =
            HOME.asks(AIR, &PARTNER).set(SESSION_ID, format!("mme;{MSISDN}")).with(subscription_id(0, MSISDN));
        pass(&mut mme, &mut dea, &outward, signed_by(HOME.host("hss")));
        router.await_log(json!({"message": "refused a request", "kind": "screened_answer"}));

        await_written(&router, 3);
        assert_eq!(lines(&file).iter().filter(|line| line["imsi"] == shown).count(), 2);
        assert_eq!(
            router.await_log(json!({"message": "a message failed screening", "check": "visited_plmn"}))["imsi"],
            shown
        );
        for given in [IMSI, shown, "00101"] {
            let found = router.json(&format!("/v1/history?imsi={given}"));
            assert_eq!([&found[0]["imsi"], &found[1]["imsi"]], [shown, shown], "{given}");
        }
        assert_eq!(router.get("/v1/history?imsi=00101987").0, 400);
        assert_eq!(router.json("/v1/history?msisdn=4799887"), json!([]));

        let mut barring = Router::configuration(workers, changes);
        barring["routes"][0] = json!({"match": {"imsi_prefix": IMSI}, "reject": 5003});
        assert_eq!(router.put(&barring).0, 200);
        router.await_log(json!({"message": "applied a configuration"}));
        barring["routes"][0] = json!({"pool": IMSI});
        assert_eq!(router.put(&barring).0, 400);
        router.await_log(json!({"message": "refused a configuration", "cause": shown}));

        let formats = ["text", "json", "pcapng"].map(|format| router.ctl(&["history", "--format", format]).stdout);
        let others = [fs::read(&file).unwrap(), json!(router.logged(&json!({}))).to_string().into()];
        for output in formats.iter().chain(&others).map(|bytes| String::from_utf8_lossy(bytes)) {
            assert!(output.contains(shown), "{output}");
            for secret in [&IMSI[..10], MSISDN] {
                assert!(!output.contains(secret) && !output.contains(&hex::encode(secret)), "{output}");
            }
        }
    }
}

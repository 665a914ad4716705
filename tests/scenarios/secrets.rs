//! A file that holds a secret is never quoted, whatever it is taken for.

use std::path::Path;

use crate::commands::with_input;
use crate::*;

/// Each holds this, and no message does.
const MARK: &str = "73925";

/// Keys, tokens and passwords, among them some that look like a table, YAML or JSON.
fn secrets() -> Vec<String> {
    let hex = format!("{MARK}abc").repeat(8);
    vec![
        format!("{hex}\n"),
        format!("# from 2030, to 2031\n{hex}\n# id,plmns\n{hex}\n"),
        format!("{MARK}000").repeat(8),
        MARK.into(),
        format!("1{MARK}"),
        format!("{MARK}e12"),
        format!("{MARK},1"),
        format!("2,2,pa{MARK}"),
        format!("id,pa{MARK}"),
        format!("23415\npa{MARK}"),
        format!("pa{MARK}: x"),
        format!("admin: pa{MARK}"),
        format!("admin: *pa{MARK}"),
        format!("*pa{MARK}"),
        format!("!!pa{MARK} x"),
        format!("pa{MARK}: 1\npa{MARK}: 2"),
        format!("{{\"pa{MARK}\": 1, \"pa{MARK}\": 2}}"),
        format!("{{\"pa{MARK}\": 1, \"pa{MARK}\": 2"),
        format!("-----BEGIN PRIVATE KEY-----\nMIG{MARK}\nend=\nAg{MARK}A\n-----END PRIVATE KEY-----\n"),
        format!("-----BEGIN PRIVATE KEY----- MIG{MARK} -----END PRIVATE KEY-----.\n"),
    ]
}

/// Each key that takes a file, set to `file`.
fn uses_of(file: &Path) -> Vec<Value> {
    let route = |keys: Value| json!({"routes": [{"match": keys, "reject": 5003}]});
    let rule = json!({"id": "mine", "match": {"imsi_table": {"file": file}}, "action": "log"});
    let redis = |tls: Value| json!({"bindings": {"store": "rediss://127.0.0.1:1", "tls": tls}});
    vec![
        route(json!({"imsi_table": {"file": file}})),
        route(json!({"msisdn_table": {"file": file}})),
        route(json!({"msisdn_table": {"file": file, "group": "pa7392"}})),
        route(json!({"public_identity_table": {"file": file}})),
        json!({"edge": {"partners_file": file}}),
        json!({"edge": {"screening": {"rules": [rule]}}}),
        json!({"edge": {"hide": {"key_file": file}}}),
        json!({"listen": [{"address": "127.0.0.1:0", "tls": {"certificate": file, "key": file}}]}),
        // The fault beside them keeps the router from dialling.
        merged(redis(json!({"ca": file})), json!({"version": 0})),
        merged(redis(json!({"certificate": file, "key": file})), json!({"version": 0})),
    ]
}

#[track_caller]
fn assert_unquoted(text: &str, secret: &str) {
    let as_bytes = format!("{:?}", MARK.as_bytes());
    let is_quoted = text.contains(MARK) || text.contains(as_bytes.trim_matches(['[', ']']));
    assert!(!is_quoted, "{secret:?} is quoted in {text}");
}

#[test]
fn no_reply_and_no_log_line_quotes_a_secret_that_a_document_names() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("secret");
    let router = Router::start(1, json!({}));
    let mut puts = 0;
    for secret in secrets() {
        std::fs::write(&file, &secret).unwrap();
        for keys in uses_of(&file) {
            let (_, reply) = router.put(&Router::configuration(1, keys));
            assert_unquoted(&reply.to_string(), &secret);
            assert_unquoted(&router.get("/v1/config").1, &secret);
            puts += 1;
        }
    }
    eventually("every PUT's log line", || (router.logged(&json!({"by": "PUT"})).len() == puts).then_some(()));
    for line in router.logged(&json!({})) {
        assert_unquoted(&format!("{} {}", line["message"], line["cause"]), "a secret");
    }
}

#[test]
fn a_secret_given_as_the_configuration_is_refused_unquoted() {
    for secret in secrets() {
        let output = with_input(ringroad().args(["check", "--config", "-"]), &secret);
        assert_eq!(output.status.code(), Some(2));
        assert_unquoted(&String::from_utf8_lossy(&[output.stdout, output.stderr].concat()), &secret);
    }
}

#[test]
fn a_group_without_headings_is_named_by_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("ranges.csv");
    std::fs::write(&file, format!("23415,,north\n23416,,pa{MARK}\n")).unwrap();
    let routes = json!({"routes": [{"match": {"imsi_table": {"file": file, "group": "north"}}, "reject": 5003}]});
    let output = with_input(ringroad().args(["check", "--config", "-"]), Router::configuration(1, routes).to_string());
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(warnings.contains("whose group is that of line 2") && !warnings.contains(MARK), "{warnings}");
}

#[test]
fn honest_mistakes_in_a_document_are_still_quoted() {
    for (document, told) in [
        ("node:\n  host: *dra\n", "not valid YAML: "),
        ("nod: {host: dra.example.net}\npeers: []\n", "nod: unknown key; did you mean `node`?"),
        ("nod: {host: dra.example.net}\n", "start with the key `node`"),
        ("host: [dra\n", "not valid YAML at line "),
    ] {
        let faults = crate::configuration::faults(document).join("\n");
        assert!(faults.contains(told), "{faults}");
    }
}

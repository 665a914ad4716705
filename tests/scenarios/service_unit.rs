//! What the systemd unit runs, run by hand.

use std::process::{Command, Output};

use crate::dry_runs::{document, printed};
use crate::*;

const UNIT: &str = include_str!("../../packaging/ringroad@.service");

fn setting(key: &str) -> &'static str {
    UNIT.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).unwrap()
}

fn exec_reload(pid: u32) -> Output {
    let line = setting("ExecReload").replace("$MAINPID", &pid.to_string());
    ringroad().args(line.strip_prefix("/usr/bin/ringroad ").unwrap().split(' ')).output().unwrap()
}

#[test]
fn a_reload_reaches_its_own_instance_and_fails_if_the_document_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let files = Authority::new();
    let guarded = json!({"token_file": files.write("token", "secret"), "tls": files.issue("127.0.0.1")});
    let write = |name, code| document(folder.path(), name, json!({"admin": guarded, "routes": [{"reject": code}]}));
    let routers =
        ["a.json", "b.json"].map(|name| Router::spawn(ringroad().args(["run", "--config", &write(name, 5001)]), ""));

    write("a.json", 1);
    write("b.json", 5002);
    let refused = exec_reload(routers[0].pid());
    assert_eq!(refused.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("routes[0].reject"));
    assert!(printed(exec_reload(routers[1].pid())).contains("reject 5001 -> 5002"));
    let results = routers.each_ref().map(|router| router.client(MME).ask_air().result());
    assert_eq!(results, [5001, 5002]);
}

#[test]
fn a_process_that_is_no_router_is_left_alone() {
    let mut other = Process::spawn(Command::new("sleep").arg("60"));
    let output = exec_reload(other.0.id());
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("is not a router"));
    assert!(other.0.try_wait().unwrap().is_none());
}

#[test]
fn an_address_that_is_not_up_yet_is_retried_without_a_limit() {
    // An address for documentation (RFC 5737), which no machine has.
    let document = Router::configuration(1, json!({"listen": [{"address": "192.0.2.1:3868"}]}));
    let (code, _, complaint) = run_tool("run --config -", document.to_string());
    assert!(code == 1 && complaint.contains("cannot listen on 192.0.2.1:3868"), "{code} {complaint}");
    assert_eq!(setting("Restart"), "on-failure");
    assert_eq!(setting("RestartPreventExitStatus"), "2");
    assert_eq!(setting("StartLimitIntervalSec"), "0");
}

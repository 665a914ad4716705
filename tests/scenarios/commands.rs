//! Starting the binary, on machines that suit it and on those that do not.

use std::process::{Command, Output};

use crate::*;

/// Runs `ringroad run` from a shell that first runs `setup`.
pub fn under(setup: &str) -> Command {
    let mut shell = Command::new("bash");
    shell.args(["-c", &format!("{setup} \"$0\" run --config -"), env!("CARGO_BIN_EXE_ringroad")]);
    shell
}

pub fn with_input(command: &mut Command, input: impl AsRef<[u8]>) -> Output {
    let mut file = tempfile::tempfile().unwrap();
    std::io::Write::write_all(&mut file, input.as_ref()).unwrap();
    std::io::Seek::rewind(&mut file).unwrap();
    command.stdin(file).output().unwrap()
}

pub fn failure(setup: &str, changes: Value) -> String {
    let output = with_input(&mut under(setup), Router::configuration(1, changes).to_string());
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn the_demo_loses_nothing_when_a_server_crashes() {
    let output = ringroad().args(["demo", "--json"]).current_dir("/").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let story: Value = serde_json::from_slice(&output.stdout).unwrap();
    let (calm, crash) = (&story["acts"][0], &story["acts"][1]);
    assert_eq!((&story["lost"], &calm["failed_over"]), (&json!(0), &json!(0)));
    assert!(crash["failed_over"].as_u64() > Some(0) && crash["succeeded"] == crash["sent"]);
}

#[test]
fn the_admin_port_tells_that_the_router_lives() {
    assert_eq!(Router::start(1, json!({})).get("/healthz").0, 200);
}

#[test]
fn threads_are_pinned_and_the_defaults_work_on_one_cpu() {
    let cpu = core_affinity::get_core_ids().unwrap().last().unwrap().id;
    let configuration = Router::configuration(1, json!({"cores": null})).to_string();
    let router = Router::spawn(&mut under(&format!("exec taskset -c {cpu}")), &configuration);
    router.await_log(json!({"workers": format!("[{cpu}]"), "control": cpu}));
    router.client(MME).assert_idle();

    let router = Router::start(1, json!({"cores": {"workers": [cpu]}}));
    let threads = std::fs::read_dir(format!("/proc/{}/task", router.pid())).unwrap();
    let mut statuses = threads.map(|thread| std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap());
    let worker = statuses.find(|status| status.contains("worker-0")).unwrap();
    assert!(worker.contains(&format!("Cpus_allowed_list:\t{cpu}\n")));
}

#[test]
fn what_the_machine_lacks_is_named_with_its_remedy() {
    assert!(failure("ulimit -n 30; exec", json!({})).contains("raise it with `ulimit -n`"));
    assert!(failure("exec", json!({"cores": {"workers": [0, 1000]}})).contains("may not use CPU"));
    let taken = Port::new(HSS1);
    assert!(
        failure("exec", json!({"listen": [{"address": taken.address()}]})).contains("stop the program that holds it")
    );
}

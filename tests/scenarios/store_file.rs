//! `bindings.file`: the embedded store outlives its process.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};

use crate::policy::*;
use crate::*;

struct Stage {
    servers: [Server; 3],
    file: PathBuf,
    _folder: tempfile::TempDir,
}

impl Stage {
    fn new() -> Stage {
        let folder = tempfile::tempdir().unwrap();
        Stage { servers: pcrfs(), file: folder.path().join("bindings"), _folder: folder }
    }

    fn changes(&self) -> Value {
        binding(json!({"file": self.file, "timeout": "10s"}))
    }

    fn start(&self) -> Router {
        Router::before(2, &self.servers, self.changes())
    }

    /// What a router says that does not start.
    fn refusal(&self) -> String {
        let changes = merged(Router::pool_of(self.servers.iter().map(Server::peer)), self.changes());
        let (status, _, error) = run_tool("run --config -", Router::configuration(1, changes).to_string());
        assert_ne!(status, 0);
        error
    }

    fn bytes(&self) -> u64 {
        fs::metadata(&self.file).unwrap().len()
    }
}

#[test]
fn records_outlive_a_stop_and_a_kill() {
    let stage = Stage::new();
    let mut router = stage.start();
    let mut pcrfs = open_sessions(&mut gateway(&router), 0..300);
    assert_eq!(fate(&mut gateway_after_close(&router), &ccr(3, "299", &[])), pcrfs[299]);
    pcrfs[299] = "5065".into();
    assert!(stage.refusal().contains("another router is using it"));
    router.stop();
    assert_eq!(fs::metadata(&stage.file).unwrap().permissions().mode() & 0o777, 0o600);

    let mut router = stage.start();
    assert_eq!(router.await_log(json!({"message": "read the store's file"}))["records"], 299);
    let mut link = gateway(&router);
    pcrfs.extend(open_sessions(&mut link, 300..310));
    std::thread::sleep(std::time::Duration::from_secs(1));
    router.signal(Signal::KILL);
    router.expect_killed();
    assert_eq!(find_sessions(&mut gateway(&stage.start()), 0..310), pcrfs);
}

fn gateway_after_close(router: &Router) -> Link {
    router.await_log(json!({"peer": "pgw.example.net", "message": "connection closed"}));
    gateway(router)
}

#[test]
fn a_gateway_that_restarts_while_the_router_is_stopped_loses_its_records() {
    let stage = Stage::new();
    for (state_id, kept) in [(100, 0.0), (100, 10.0), (101, 0.0)] {
        let mut router = stage.start();
        let mut link = Link::connect(router.address, "pgw.example.net");
        link.ask(&Message::cer(&link.host, &[GX]).with(number(ORIGIN_STATE_ID, state_id)));
        eventually(&format!("{kept} records"), || (router.metric("store_records{}") == kept).then_some(()));
        open_sessions(&mut link, 0..10);
        drop(link);
        router.stop();
    }
}

#[test]
fn a_torn_end_is_cut_off_and_a_damaged_file_is_left_alone() {
    let stage = Stage::new();
    let mut router = stage.start();
    let pcrfs = open_sessions(&mut gateway(&router), 0..50);
    router.stop();
    let mut router = stage.start();
    open_sessions(&mut gateway(&router), 50..51);
    router.stop();
    let whole = fs::read(&stage.file).unwrap();

    let flipped = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
    for (bytes, cause) in [
        (flipped(whole.len() / 2), "is damaged after byte"),
        (flipped(whole.len() - 20), "is damaged after byte"),
        (flipped(18), "format version 3"),
        (b"node: {host: dra.example.net}".to_vec(), "not a file of bindings"),
    ] {
        fs::write(&stage.file, &bytes).unwrap();
        let refusal = stage.refusal();
        assert!(refusal.contains(cause) && refusal.contains(stage.file.to_str().unwrap()), "{refusal}");
        assert_eq!(fs::read(&stage.file).unwrap(), bytes);
    }

    fs::write(&stage.file, &whole[..whole.len() - 60]).unwrap();
    let mut router = stage.start();
    router.await_log(json!({"message": "cut a torn write"}));
    let later = open_sessions(&mut gateway(&router), 51..60);
    router.stop();
    assert_eq!(find_sessions(&mut gateway(&stage.start()), 0..60), [pcrfs, vec!["5065".into()], later].concat());
}

#[test]
fn the_file_stays_bounded_while_sessions_come_and_go() {
    let stage = Stage::new();
    let blade = format!("{0}.{0}.{0}.example.net", "b".repeat(63));
    for server in &stage.servers {
        let blade = blade.clone();
        server.respond(move |_, answer| Some(answer.set(ORIGIN_HOST, &blade)));
    }
    let mut router = stage.start();
    let mut link = gateway(&router);
    open_sessions(&mut link, 0..500);
    // Each round replaces the sessions of the one before, and adds 150 KB.
    let (mut longest, mut rounds) = (0, 0);
    while stage.bytes() >= longest {
        longest = stage.bytes();
        rounds += 1;
        assert!(longest < 8 << 20, "it is not rewritten");
        let renewed = (100..500).map(|n| ccr(1, &format!("{n};{rounds}"), &[imsi(n), apn("ims"), ipv4(n)]));
        link.ask_all(&Vec::from_iter(renewed));
        stage.servers.iter().for_each(|server| drop(server.take_requests()));
    }
    drop(link);
    router.stop();
    let router = stage.start();
    assert_eq!(router.await_log(json!({"message": "read the store's file"}))["records"], 500);
    assert_eq!(find_sessions(&mut gateway(&router), 0..500), [&*blade; 500]);
}

#[test]
fn a_full_disk_raises_the_alarm_and_stops_no_traffic() {
    let stage = Stage::new();
    let mut router = stage.start();
    let limit_files = |current| {
        let limit = Rlimit { current, maximum: None };
        prlimit(Pid::from_raw(router.pid() as i32), Resource::Fsize, limit).unwrap();
    };
    let mut link = gateway(&router);
    limit_files(Some(2000));
    let pcrfs = open_sessions(&mut link, 0..200);
    await_store(&router, false);
    router.await_log(json!({"message": "the store is down", "cause": "cannot write"}));
    assert_eq!(find_sessions(&mut link, 0..200), pcrfs);

    limit_files(None);
    await_store(&router, true);
    router.signal(Signal::KILL);
    router.expect_killed();
    assert_eq!(find_sessions(&mut gateway(&stage.start()), 0..200), pcrfs);
}

#[test]
fn a_file_that_is_removed_is_written_again() {
    let stage = Stage::new();
    let mut router = stage.start();
    let pcrfs = open_sessions(&mut gateway(&router), 0..20);
    fs::remove_file(&stage.file).unwrap();
    eventually("the file to be back", || stage.file.exists().then_some(()));
    router.stop();
    assert_eq!(find_sessions(&mut gateway(&stage.start()), 0..20), pcrfs);
}

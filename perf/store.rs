//! What the stores cost, how soon the file is read, and what each serves when it is offered too much.

use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::features::binding;
use crate::report::{Table, grouped};
use crate::rig::*;
use crate::support::policy::{self, apn, ccr, imsi, ipv4, ipv6, msisdn};
use crate::support::*;

const NEW_SESSIONS: &str = "ccr --subscribers 100000000";
const REDIS_SESSIONS: usize = 100_000;
const FILE_RECORDS: usize = 1_000_000;

pub fn run() -> Table {
    let mut table = Table::new("What | Measured");
    let rig = Rig::plain();
    embedded(&rig, &mut table);
    redis_cost(&rig, &mut table);
    redis_bytes(&mut table);
    redis_overload(&rig, &mut table);
    table
}

fn embedded(rig: &Rig, table: &mut Table) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("bindings");
    let changes = binding(json!({"file": file}));
    let mut router = rig.router(changes.clone());
    let before = router.resident_megabytes();
    open_sessions(rig, &router, FILE_RECORDS);
    let resident = (router.resident_megabytes() - before) * 1048576.0 / FILE_RECORDS as f64;
    router.stop();
    let on_disk = std::fs::metadata(&file).unwrap().len() as f64 / FILE_RECORDS as f64;
    table.row(format!("Embedded: a session in memory, and in the file | {resident:.0} and {on_disk:.0} bytes"));

    let began = Instant::now();
    let router = rig.router(changes);
    let seconds = began.elapsed().as_secs_f64();
    assert_eq!(router.await_log(json!({"message": "read the store's file"}))["records"], FILE_RECORDS);
    table.row(format!("Embedded: from starting on a file of a million to every server being open | {seconds:.1} s"));

    let mut load =
        rig.start_load(router.address, &format!("{NEW_SESSIONS} --connections 8 --window 2048 --duration 3s"));
    let greet = |number| {
        std::thread::sleep(Duration::from_millis(100));
        let began = Instant::now();
        router.client(&format!("late{number}.example.org"));
        began.elapsed()
    };
    let slowest = (0..20).map(greet).max().unwrap();
    load.wait().unwrap();
    table.row(format!("Embedded: the slowest of 20 CEAs while the router is saturated | {} ms", slowest.as_millis()));
}

fn open_sessions(rig: &Rig, router: &Router, count: usize) -> Figures {
    rig.load(router.pid(), router.address, &format!("{NEW_SESSIONS} {PIPELINED} --count {count}"))
}

fn start_redis() -> Redis {
    Redis::start(&format!("server_cpulist {}", CPUS[CPUS.len() - 1]))
}

fn before_redis(rig: &Rig, redis: &Redis, bindings: Value) -> Router {
    let router = rig.router(binding(merged(json!({"store": redis.url()}), bindings)));
    policy::await_store(&router, true);
    router
}

/// The microseconds of CPU that a new server spends on `work`, for each of `count`.
fn redis_micros(count: usize, work: impl FnOnce(&Redis)) -> f64 {
    let redis = start_redis();
    let before = cpu_seconds(redis.process.id(), "");
    work(&redis);
    (cpu_seconds(redis.process.id(), "") - before) * 1e6 / count as f64
}

fn redis_cost(rig: &Rig, table: &mut Table) {
    const SETS: usize = 1_000_000;
    let set = |keys: &str| {
        redis_micros(SETS, |redis| {
            let arguments = format!("-p {} -t set -P 64 -n {SETS} -q {keys}", redis.address.port());
            let output = Command::new("redis-benchmark").args(arguments.split_whitespace()).output();
            assert!(output.unwrap().status.success());
        })
    };
    let round = |_| {
        let mut figures = None;
        let session = redis_micros(REDIS_SESSIONS, |redis| {
            let router = before_redis(rig, redis, json!({"timeout": "5s"}));
            figures = Some(open_sessions(rig, &router, REDIS_SESSIONS));
        });
        (session, set("-r 100000"), set(""), figures.unwrap())
    };
    let mut rounds = Vec::from_iter((0..5).map(round));
    rounds.sort_by(|one, other| (one.0 / one.1).total_cmp(&(other.0 / other.1)));
    let (session, scattered_set, same_set, Figures { cpu, worker_cpu, .. }) = &rounds[2];
    table.row(format!("Redis: its CPU for a new session | {session:.1} µs"));
    for (keys, set) in [("among 100,000 keys", scattered_set), ("of one key again and again", same_set)] {
        table.row(format!("The same, in pipelined SETs {keys} | {:.1} times {set:.2} µs", session / set));
    }
    table.row(format!("Redis: the CPU of the router's store thread for a new session | {:.1} µs", cpu - worker_cpu));
}

/// With names as long as 3GPP's.
fn redis_bytes(table: &mut Table) {
    let servers = [Server::serving("pcrf01.epc.mnc001.mcc001.3gppnetwork.org", &[GX])];
    for (more_keys, identities) in
        ["an IMSI, an APN and an IPv4 address", "an MSISDN too", "an IPv6 prefix too"].iter().enumerate()
    {
        let redis = Redis::start("");
        let router = Router::before(1, &servers, binding(json!({"store": redis.url(), "timeout": "10s"})));
        let mut link = policy::gateway(&router);
        let before = used_memory(&redis);
        let request = |n: u32| {
            let more = [msisdn(n), ipv6(64, &format!("2001:db8:{:x}:{:x}::", n >> 16, n as u16))];
            let usual = [imsi(n), apn("ims"), ipv4(n), number(ORIGIN_STATE_ID, 1)];
            ccr(1, &format!("pgw.example.net;1;{n}"), &usual).with_all(more[..more_keys].to_vec())
        };
        for first in (0..REDIS_SESSIONS as u32).step_by(500) {
            let answers = link.ask_all(&Vec::from_iter((first..first + 500).map(request)));
            assert!(answers.iter().all(|answer| answer.result() == 2001));
            servers[0].take_requests();
        }
        let each = (used_memory(&redis) - before) / REDIS_SESSIONS as f64;
        table.row(format!("Redis: the memory of a session with {identities} | {each:.0} bytes"));
    }
}

fn used_memory(redis: &Redis) -> f64 {
    let info = redis.ask(&["INFO", "memory"]);
    info.lines().find_map(|line| line.strip_prefix("used_memory:")).unwrap().trim().parse().unwrap()
}

fn redis_overload(rig: &Rig, table: &mut Table) {
    let served = |load: &str| {
        let redis = start_redis();
        // Otherwise the router's one CPU would be the limit, and not Redis.
        let router = before_redis(rig, &redis, json!({"store": redis.url_with_limit(2_000_000)}));
        let bench = rig.start_load(router.address, &format!("{NEW_SESSIONS} {load} --duration 10s"));
        let report: Value = serde_json::from_slice(&bench.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!([&report["lost"], &report["bad"]], [0, 0]);
        report["results"]["2001"].as_f64().unwrap_or(0.0) / report["seconds"].as_f64().unwrap()
    };
    let capacity = served("--connections 8 --window 16");
    table.row(format!(
        "A slowed Redis: new sessions a second, sent as fast as they are answered | {}",
        grouped(capacity)
    ));
    for percent in [130, 300] {
        let rate = served(&format!("--connections 8 --rate {:.0}", capacity * f64::from(percent) / 100.0));
        table.row(format!("The same, when {percent}% of that are offered | {}", grouped(rate)));
    }
}

//! Twenty minutes of full load on two workers, while servers are killed and frozen and the router is reloaded.

use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Resource, Signal, kill_process};
use serde_json::{Value, json};

use crate::report::{Table, grouped};
use crate::rig::*;
use crate::support::*;

const MEMORY_CAP: u64 = 256 << 20;
const QUARTERS: u32 = 4;

pub fn run() -> Table {
    let seconds = std::env::var("SOAK_SECONDS").map_or(1200, |seconds| seconds.parse().unwrap());
    let (mut rig, mut rng) = (Rig::plain(), fastrand::Rng::with_seed(1));
    let router = rig.router(settings(&rig, &mut rng));
    router.limit(Resource::Data, MEMORY_CAP);
    let load = rig.start_load(router.address, &format!("{PIPELINED} --duration {seconds}s"));
    let (start, mut faults, mut sizes, mut descriptors) = (Instant::now(), [0; 3], Vec::new(), Vec::new());
    for quarter in 1..=QUARTERS {
        let (mut size, mut open) = (0f64, 0);
        while start.elapsed() < Duration::from_secs(seconds) * quarter / QUARTERS {
            sleep(Duration::from_millis(rng.u64(500..3000)));
            (size, open) = (size.max(router.resident_megabytes()), open.max(router.descriptors()));
            let (fault, victim) = (rng.usize(..3), rng.usize(..rig.servers.len()));
            match fault {
                0 => restart(&mut rig.servers[victim]),
                1 => freeze(&rig.servers[victim], Duration::from_millis(rng.u64(..4000))),
                _ => assert_eq!(router.put(&rig.configuration(settings(&rig, &mut rng))).0, 200),
            }
            faults[fault] += 1;
        }
        sizes.push(format!("{size:.1}"));
        descriptors.push(open.to_string());
    }
    let report: Value = serde_json::from_slice(&load.wait_with_output().unwrap().stdout).unwrap();
    let (mut table, count) = (Table::new("What | Measured"), |key: &str| grouped(report[key].as_f64().unwrap()));
    table.row(format!("Requests in {seconds} s | {}", count("sent")));
    table.row(format!("Kills, freezes and reloads | {}, {} and {}", faults[0], faults[1], faults[2]));
    table.row(format!("Sent again | {}", grouped(router.metric("retries_total{}"))));
    table.row(format!("Unanswered | {}", count("lost")));
    table.row(format!("Misdelivered, repeated or malformed | {}", count("bad")));
    table.row(format!("Answered with an error | {}", count("failed")));
    table.row(format!("Most resident in each quarter, MB | {}", sizes.join(", ")));
    table.row(format!("Most descriptors in each quarter | {}", descriptors.join(", ")));
    assert_eq!(report["answered"], report["sent"], "{report}");
    table
}

fn settings(rig: &Rig, rng: &mut fastrand::Rng) -> Value {
    let balance = rng.choice(["round_robin", "least_connection", "random", "session_hash", "load"]);
    let peers = rig.servers.iter().map(|server| merged(server.peer(), json!({"connections": rng.u8(1..=2)})));
    json!({
        "cores": {"workers": [CPUS[0], CPUS[0]]},
        "peers": peers.collect::<Value>(),
        "routes": [{"pool": "pool", "balance": balance, "retry_on_timeout": true}],
        "timers": {"answer": "300ms", "watchdog": "1s"},
    })
}

fn restart(server: &mut Serve) {
    server.process.kill().unwrap();
    server.process.wait().unwrap();
    sleep(Duration::from_millis(300));
    let command = pinned(CPUS[CPUS.len() - 1], ringroad().get_program());
    *server = Serve::spawn(command, &server.host, &server.address.to_string(), "");
}

fn freeze(server: &Serve, span: Duration) {
    kill_process(Pid::from_child(&server.process), Signal::STOP).unwrap();
    sleep(span);
    kill_process(Pid::from_child(&server.process), Signal::CONT).unwrap();
}

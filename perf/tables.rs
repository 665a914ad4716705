//! Tables of ten million subscribers: loading them, and reloading them under traffic.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};

use crate::report::{Table, grouped};
use crate::rig::{PIPELINED, Rig, cpu_seconds};
use crate::support::*;

const ROWS: u64 = 10_000_000;
const GROUPS: u64 = 100;
/// It shares no factor with `ROWS`, so stepping by it lists every subscriber once, out of order.
const STRIDE: u64 = 6_180_339;
const PACED: &str = "--connections 8 --rate 20000 --duration 40s";
const SCATTERED_IMSIS: &str = "--imsi 001010000000000 --subscribers 10000000";

struct Case {
    name: &'static str,
    key: &'static str,
    headings: &'static str,
    /// The cells before the group.
    cells: fn(u64) -> String,
    /// The arguments that make `bench` ask for subscribers of the table.
    requests: &'static str,
}

const CASES: [Case; 4] = [
    Case {
        name: "IMSIs",
        key: "imsi_table",
        headings: "imsi,pool",
        cells: |subscriber| format!("00101{subscriber:010}"),
        requests: SCATTERED_IMSIS,
    },
    Case {
        name: "MSISDNs",
        key: "msisdn_table",
        headings: "msisdn,pool",
        cells: |subscriber| format!("1555{subscriber:07}"),
        requests: "--avp Public-Identity=tel:+15550100001",
    },
    Case {
        name: "Public identities",
        key: "public_identity_table",
        headings: "impu,pool",
        cells: |subscriber| format!("sip:+1555{subscriber:07}@ims.mnc001.mcc001.3gppnetwork.org"),
        requests: "--avp Public-Identity=sip:+15550100001@ims.mnc001.mcc001.3gppnetwork.org",
    },
    Case {
        name: "Ranges of IMSIs",
        key: "imsi_table",
        headings: "from,to,pool",
        cells: |range| format!("00101{range:09}0,00101{range:09}9"),
        requests: SCATTERED_IMSIS,
    },
];

pub fn run() -> Table {
    let mut table = Table::new(
        "Rows | Load, s | Of CPU, s | Resident | Peak | Worker's µs each | Reloads | Slowest, s | Resident after \
         | Peak in reloads | Requests meanwhile | Failed | p99, ms",
    );
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let file = folder.path().join("subscribers.csv");
    for case in &CASES {
        write_rows(case, &file);
        table.row(measure(case, &file));
    }
    table
}

fn write_rows(case: &Case, path: &Path) {
    let mut file = BufWriter::new(File::create(path).unwrap());
    writeln!(file, "{}", case.headings).unwrap();
    for subscriber in (0..ROWS).map(|row| row * STRIDE % ROWS) {
        writeln!(file, "{},hss{}", (case.cells)(subscriber), subscriber % GROUPS).unwrap();
    }
    file.flush().unwrap();
}

fn measure(case: &Case, file: &Path) -> String {
    let rig = Rig::plain();
    let route = |group| json!({"match": {case.key: {"file": file, "group": format!("hss{group}")}}, "pool": "pool"});
    let mut configuration = rig.configuration(json!({"routes": Value::from_iter((0..GROUPS).map(route))}));
    // The default, so that a reload that held up the worker would make it shed requests.
    configuration["overload"] = json!({});
    let document = file.with_extension("json");
    std::fs::write(&document, configuration.to_string()).unwrap();

    let start = Instant::now();
    let router = Router::spawn(ringroad().args(["run", "--config"]).arg(&document), "");
    let load = start.elapsed().as_secs_f64();
    let load_cpu = cpu_seconds(router.pid(), "");
    let loaded = bytes_a_row(&router);
    rig.servers.iter().for_each(|server| router.await_open(&server.host, 1));
    let worker_cpu = rig.load(router.pid(), router.address, &format!("{PIPELINED} {}", case.requests)).worker_cpu;

    let mut traffic = rig.start_load(router.address, &format!("{PACED} {}", case.requests));
    let mut reloads = Vec::new();
    while traffic.try_wait().unwrap().is_none() {
        let start = Instant::now();
        assert!(router.ctl(&["reload"]).status.success());
        reloads.push(start.elapsed().as_secs_f64());
    }
    let report: Value = serde_json::from_slice(&traffic.wait_with_output().unwrap().stdout).unwrap();
    let count = |key: &str| report[key].as_f64().unwrap();
    // The old rows are freed on a side thread, just after the reply.
    std::thread::sleep(std::time::Duration::from_secs(2));
    format!(
        "{} | {load:.1} | {load_cpu:.1} | {loaded} | {worker_cpu:.2} | {} | {:.1} | {} | {} | {} | {:.1}",
        case.name,
        reloads.len(),
        reloads.iter().copied().fold(0.0, f64::max),
        bytes_a_row(&router),
        grouped(count("sent")),
        count("failed") + count("bad") + count("lost"),
        report["latency_us"]["p99"].as_f64().unwrap() / 1e3,
    )
}

/// Two cells: the whole process's resident memory now and at its peak, for each row.
fn bytes_a_row(router: &Router) -> String {
    let status = std::fs::read_to_string(format!("/proc/{}/status", router.pid())).unwrap();
    let [resident, peak] = ["VmRSS:", "VmHWM:"].map(|field| {
        let kilobytes = status.split(field).nth(1).unwrap().split_whitespace().next().unwrap();
        kilobytes.parse::<f64>().unwrap() * 1024.0 / ROWS as f64
    });
    format!("{resident:.1} | {peak:.1}")
}

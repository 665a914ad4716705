//! What it costs to record every transaction, and what the history holds when every request fails.

use std::path::Path;

use serde_json::{Value, json};

use crate::report::{Table, grouped};
use crate::rig::*;
use crate::support::*;

const FAILURES_IN_A_STEP: usize = 1_000_000;

pub fn run() -> Table {
    // The recorder's threads run on the control core's CPU, and on any that has no worker.
    let last = CPUS[CPUS.len() - 1];
    let elsewhere = if CPUS.len() > 2 { "another CPU" } else { "the load's CPU" };
    let folder = tempfile::tempdir().unwrap();
    let written = |file: &Path, control: usize| json!({"records": {"file": file, "include": "all"}, "cores": {"control": control}});
    let file = folder.path().join("records");
    let cases = [
        ("Plain".to_owned(), json!({})),
        ("To a file, on the worker's CPU".to_owned(), written(&file, CPUS[0])),
        (format!("To a file, on {elsewhere}"), written(&file, last)),
        (format!("To `/dev/null`, on {elsewhere}"), written(Path::new("/dev/null"), last)),
    ];
    let all = medians(&cases, |(_, changes)| measure(changes), |figures| figures.rate);
    let mut table =
        Table::new("Case | Answers a second | Of plain | Worker's µs each | Other threads' µs each | Dropped");
    for ((name, _), Figures { rate, cpu, worker_cpu, report }) in cases.iter().zip(&all) {
        let share = rate / all[0].rate;
        let others = cpu - worker_cpu;
        let dropped = report["dropped_share"].as_f64().unwrap_or_default() * 100.0;
        table.row(format!("{name} | {} | {share:.2} | {worker_cpu:.2} | {others:.2} | {dropped:.1}%", grouped(*rate)));
    }
    table
}

fn measure(changes: &Value) -> Figures {
    let rig = Rig::plain();
    let router = rig.router(changes.clone());
    let mut figures = rig.load(router.pid(), router.address, PIPELINED);
    if changes["records"].is_null() {
        return figures;
    }
    let answered = figures.report["answered"].as_f64().unwrap();
    let dropped = eventually("every record to be accounted for", || {
        let dropped = router.metric("records_dropped_total{}");
        (dropped + router.metric("records_written_total{}") >= answered).then_some(dropped)
    });
    figures.report["dropped_share"] = json!(dropped / answered);
    figures
}

pub fn run_with_failures() -> Table {
    let rig = Rig::new(1, |_| "--result 5012".into());
    let router = rig.router(json!({}));
    let mut table = Table::new("Failures so far | Answers a second | Entries | Left out | Resident MB");
    for step in 1..=5 {
        let load = rig.start_load(router.address, &format!("{PIPELINED} --count {FAILURES_IN_A_STEP}"));
        let report: Value = serde_json::from_slice(&load.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!(report["answered"], FAILURES_IN_A_STEP);
        let [failures, rate, entries, dropped] = [
            (step * FAILURES_IN_A_STEP) as f64,
            report["answers_per_second"].as_f64().unwrap(),
            router.metric("history_entries{}"),
            router.metric("history_dropped_total{}"),
        ]
        .map(grouped);
        table.row(format!("{failures} | {rate} | {entries} | {dropped} | {:.0}", router.resident_megabytes()));
    }
    table
}

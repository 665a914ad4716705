//! What is held for peers and the client pool, and what rest costs.

use std::sync::Arc;
use std::thread::sleep;
use std::time::Duration;

use ringroad::endpoint::Pool;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::report::{Table, grouped};
use crate::rig::*;
use crate::support::gateway::{await_open, keep_busy, pool_options};
use crate::support::*;

const MEGABYTE: f64 = 1048576.0;

pub fn run() -> Table {
    let (mut table, rig) = (Table::new("What | Measured"), Rig::plain());
    let router = rig.router(json!({}));
    let before = cpu_seconds(router.pid(), "");
    sleep(Duration::from_secs(10));
    table.row(format!("CPU when idle | {:.2}%", (cpu_seconds(router.pid(), "") - before) * 10.0));
    rig.load(router.pid(), router.address, PIPELINED);
    let before = router.resident_megabytes();
    table.row(format!("Resident after pipelined load | {before:.1} MB"));
    table.row(format!(
        "A process with the client pool, after each quarter of a million requests | {} MB",
        pool(&router)
    ));
    let _idle = connect_idle(&router, 10_000);
    table.row(format!(
        "Each of 10,000 idle peers | {} bytes",
        grouped((router.resident_megabytes() - before) * MEGABYTE / 1e4)
    ));
    table
}

/// Peers that have had one request answered.
pub fn connect_idle(router: &Router, count: usize) -> Vec<Link> {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let connect = |number| {
        let mut link = router.client(&format!("idle{number}.example.org"));
        assert_eq!(link.ask_air().result(), 2001);
        link
    };
    (0..count).map(connect).collect()
}

fn pool(router: &Router) -> String {
    let (pool, mut sizes) = (Arc::new(Pool::start(pool_options(S6A, &[(DRA, router.address)])).unwrap()), Vec::new());
    await_open(&pool, &[1]);
    keep_busy(&pool, &ringroad::Message::request(S6A, AIR), |await_a_thousand| {
        for _ in 0..4 {
            (0..250).for_each(|_| await_a_thousand());
            sizes.push(format!("{:.1}", resident_megabytes(std::process::id())));
        }
    });
    sizes.join(", ")
}

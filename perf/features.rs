//! What each feature costs, beside plain pipelined relaying.

use std::time::Duration;

use serde_json::{Value, json};

use crate::report::{Table, grouped};
use crate::rig::*;
use crate::support::roaming::{HOME, PARTNER};
use crate::support::*;

type Case = (&'static str, fn() -> Figures);

const CASES: [Case; 7] = [
    ("Plain", || Rig::plain().measure(json!({}), PIPELINED)),
    ("`/metrics` scraped each second", scraped),
    ("TLS on both sides", secured),
    ("Screening and hiding, 100,000 IMSI ranges", at_the_edge),
    ("Each request bound, in memory", || bound(json!({}))),
    ("Each request bound, in memory with a file", bound_with_file),
    ("Each request bound, in Redis", bound_in_redis),
];

pub fn run() -> Table {
    let all = medians(&CASES, |(_, measure)| measure(), |figures| figures.rate);
    let mut table = Table::new("Case | Answers a second | Of plain | Router's µs of CPU each");
    for ((name, _), Figures { rate, cpu, .. }) in CASES.iter().zip(&all) {
        table.row(format!("{name} | {} | {:.2} | {cpu:.2}", grouped(*rate), rate / all[0].rate));
    }
    let rig = Rig::plain();
    let direct = rig.load(rig.servers[0].process.id(), rig.servers[0].address, PIPELINED).rate;
    table.row(format!("No router: `bench` to `serve` | {} | {:.2} | ", grouped(direct), direct / all[0].rate));
    table
}

fn scraped() -> Figures {
    let rig = Rig::plain();
    let router = rig.router(json!({}));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..3 {
                std::thread::sleep(Duration::from_millis(900));
                assert_eq!(router.get("/metrics").0, 200);
            }
        });
        rig.load(router.pid(), router.address, PIPELINED)
    })
}

fn secured() -> Figures {
    let ca = Authority::new();
    let flags = |host: &str| {
        let files = ca.issue(host);
        ["certificate", "key", "ca"].map(|file| format!("--{file} {}", files[file].as_str().unwrap())).join(" ")
    };
    let (rig, own) = (Rig::new(1, flags), ca.issue(DRA));
    let peers: Value = rig.servers.iter().map(|server| merged(server.peer(), json!({"tls": own}))).collect();
    let changes = json!({"peers": peers, "listen": [{"address": "127.0.0.1:0", "tls": own}]});
    rig.measure(changes, &format!("{PIPELINED} --peer-host {DRA} {}", flags("*.example.net")))
}

/// A partner's MMEs ask about a million of our subscribers, in scattered order.
fn at_the_edge() -> Figures {
    let folder = Authority::new();
    let ranges: String = (0..100_000).map(|range| format!("00101000{range:06}0,00101000{range:06}9\n")).collect();
    let changes = json!({
        "accept": [{"host": "*.partner.org", "trusted": false}],
        "routes": [{"match": {"imsi_table": {"file": folder.write("ranges.csv", ranges)}}, "pool": "pool"}],
        "edge": {
            "home": HOME.home(),
            "partners": [merged(PARTNER.partner(), json!({"via": "*.partner.org"}))],
            "hide": {"key_file": folder.write("hiding.keys", "7".repeat(64))},
        },
    });
    let visitor = format!("--origin-host mme.partner.org --destination-realm {REALM} --visited-plmn {}", PARTNER.plmn);
    Rig::plain().measure(changes, &format!("{PIPELINED} {visitor} --imsi 001010000000000 --subscribers 1000000"))
}

pub fn binding(bindings: Value) -> Value {
    json!({"routes": [{"pool": "pool", "bind": true}], "bindings": merged(json!({"when_down": "refuse"}), bindings)})
}

/// Each is an initial Gx request for a new session and subscriber.
fn bound(bindings: Value) -> Figures {
    Rig::plain().measure(binding(bindings), &format!("ccr {PIPELINED} --subscribers 10000000"))
}

fn bound_with_file() -> Figures {
    let folder = tempfile::tempdir().unwrap();
    bound(json!({"file": folder.path().join("bindings")}))
}

fn bound_in_redis() -> Figures {
    let redis = Redis::start(&format!("server_cpulist {}", CPUS[CPUS.len() - 1]));
    bound(json!({"store": redis.url(), "timeout": "5s"}))
}

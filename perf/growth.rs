//! How a worker's cost for each request grows with routes, peers, message size and pending requests.

use serde_json::{Value, json};

use crate::report::{Table, grouped, plot_growth};
use crate::rig::*;
use crate::support::*;

/// Its name, its sizes from the usual one up, and how one is measured.
type Series = (&'static str, &'static [usize], fn(usize) -> Figures);

const BYTES: &str = "Bytes in a request (cost for each byte)";
const SERIES: [Series; 5] = [
    ("Routes", &[10, 100, 10_000, 100_000], routes),
    ("Peers, 8 of them busy", &[8, 80, 1000, 10_000], idle_peers),
    ("Peers, all busy", &[8, 80, 1000, 10_000], busy_peers),
    (BYTES, &[200, 2000, 16_384, 65_536], bytes),
    ("Pending requests", &[1000, 10_000, 100_000, 1_000_000], pending),
];

pub fn run() -> Table {
    let (mut table, mut lines) = (Table::new("What grows | Size | Worker's µs each | Cost, to the first"), Vec::new());
    for (name, sizes, measure) in SERIES {
        let all = medians(sizes, |size| measure(*size), |figures| figures.worker_cpu);
        let points = sizes.iter().zip(&all).map(|(size, Figures { worker_cpu, .. })| {
            let times = *size as f64 / sizes[0] as f64;
            let cost = worker_cpu / all[0].worker_cpu / if name == BYTES { times } else { 1.0 };
            let title = if *size == sizes[0] { name } else { "" };
            table.row(format!("{title} | {} | {worker_cpu:.2} | {cost:.2}", grouped(*size as f64)));
            (times, cost)
        });
        lines.push((name, points.collect()));
    }
    plot_growth("growth.svg", &lines);
    table
}

/// Nothing is refused, shed or timed out, however much is in flight.
fn roomy() -> Value {
    let limits = json!({"pending": 4_000_000, "pending_bytes": 1u64 << 33, "send_queue_bytes": 1 << 28, "unread_bytes": 1 << 30});
    json!({"limits": limits, "timers": {"answer": "60s"}, "overload": {"max_delay": "60s"}})
}

/// Each has an IMSI prefix, and the requests are spread over all of them.
fn routes(count: usize) -> Figures {
    let route = |number| json!({"match": {"imsi_prefix": format!("00101000{number:06}")}, "pool": "pool"});
    let arguments = format!("{PIPELINED} --imsi 001010000000000 --subscribers {}", count * 10);
    Rig::plain().measure(json!({"routes": (0..count).map(route).collect::<Value>()}), &arguments)
}

fn idle_peers(count: usize) -> Figures {
    let rig = Rig::plain();
    let router = rig.router(json!({}));
    let _idle = crate::memory::connect_idle(&router, count - 8);
    rig.load(router.pid(), router.address, PIPELINED)
}

/// Each keeps 64 requests in flight, so pending requests grow too.
fn busy_peers(count: usize) -> Figures {
    Rig::plain().measure(roomy(), &format!("--connections {count} --window 64 --timeout 60s --count 3000000"))
}

fn bytes(size: usize) -> Figures {
    let folder = Authority::new();
    let bare = folder.write("bare.json", json!({"command": "AIR", "application": "S6a", "avps": []}).to_string());
    Rig::plain().measure(roomy(), &format!("{PIPELINED} --file {} --size {size}", bare.display()))
}

/// The servers' delay holds them in the table even when the load could not queue them quickly enough.
fn pending(count: usize) -> Figures {
    let rig = Rig::new(1, |_| format!("--delay {}us", count * 3 / 2));
    let arguments = format!("--connections 8 --window {} --timeout 60s --count {}", count / 8, 1_500_000 + 5 * count);
    rig.measure(roomy(), &arguments)
}

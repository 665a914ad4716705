//! What it costs a request to cross between workers, and how throughput grows with them.

use serde_json::{Value, json};

use crate::report::{Table, grouped};
use crate::rig::*;

pub fn run() -> Table {
    let mut table = Table::new("Case | Answers a second | Workers' µs each | Cost, to the first");
    let cases = [
        ("Clients and servers on one worker", CPUS[1], false),
        ("On two workers that share a CPU", CPUS[0], true),
        ("On two workers with a CPU each", CPUS[1], true),
    ];
    let mut all = medians(&cases, |(_, cpu, crosses)| placed(*cpu, *crosses), |figures| figures.worker_cpu);
    let mut names = Vec::from(cases.map(|(name, ..)| name.to_owned()));
    // A worker needs two CPUs of load to keep it busy.
    let counts = Vec::from_iter([2, 4, 8, 16, 32].into_iter().filter(|workers| 3 * workers <= CPUS.len()));
    all.extend(medians(&counts, |workers| spread(*workers), |figures| figures.rate));
    names.extend(counts.iter().map(|workers| format!("{workers} workers, each with its own links")));
    for (name, Figures { rate, worker_cpu, .. }) in names.iter().zip(&all) {
        table.row(format!("{name} | {} | {worker_cpu:.2} | {:.2}", grouped(*rate), worker_cpu / all[0].worker_cpu));
    }
    table
}

/// Peers are dealt to the workers in turn, so a peer that never connects can take a place.
fn placed(second_cpu: usize, crosses: bool) -> Figures {
    let (rig, absent) = (Rig::new(2, |_| String::new()), |n| json!({"host": format!("absent{n}.org")}));
    let servers = rig.servers.iter().zip(100..).flat_map(|(server, n)| [server.peer(), absent(n)]);
    let clients = (1..=8).flat_map(|n| {
        let client = json!({"host": format!("mme{n}.example.net")});
        if crosses { [absent(n), client] } else { [client, absent(n)] }
    });
    let router = rig.router(
        json!({"peers": servers.chain(clients).collect::<Value>(), "cores": {"workers": [CPUS[0], second_cpu]}}),
    );
    let figures = rig.load(router.pid(), router.address, PIPELINED);
    let expected = if crosses { 2.0 * figures.report["answered"].as_f64().unwrap() } else { 0.0 };
    assert_eq!(router.metric("handover_messages_total{}"), expected);
    figures
}

fn spread(workers: usize) -> Figures {
    let rig = Rig::new(workers, |_| String::new());
    let peer = |server: &crate::support::Serve| crate::support::merged(server.peer(), json!({"connections": workers}));
    let changes =
        json!({"peers": rig.servers.iter().map(peer).collect::<Value>(), "cores": {"workers": CPUS[..workers]}});
    rig.measure(changes, &format!("--connections {} --window 64", 8 * workers))
}

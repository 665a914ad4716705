//! A relay on CPUs of its own, between `ringroad bench` and four of `ringroad serve` on the others.

use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::support::*;

pub const PIPELINED: &str = "--connections 8 --window 64";
/// Cases take turns, and each figure is from the median round.
const ROUNDS: usize = 3;

/// Those that this process may use. The relay gets the first.
pub static CPUS: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let cpus = Vec::from_iter(core_affinity::get_core_ids().unwrap().iter().map(|cpu| cpu.id));
    assert!(cpus.len() >= 2, "the benchmarks need two CPUs");
    cpus
});

pub fn pinned(cpu: usize, program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", &cpu.to_string()]).arg(program);
    command
}

/// Gives the relay's CPU something to do at the lowest priority, as an idle virtual CPU is slow to wake.
pub fn keep_awake() -> Process {
    let spin = format!("while kill -0 {}; do :; done", std::process::id());
    Process::spawn(pinned(CPUS[0], "chrt").args(["--idle", "0", "sh", "-c", &spin]).stderr(Stdio::null()))
}

/// What one run of `bench` came to.
pub struct Figures {
    pub report: Value,
    pub rate: f64,
    /// Microseconds of CPU for a request and its answer: in the relay's process, and in its workers alone.
    pub cpu: f64,
    pub worker_cpu: f64,
}

pub struct Rig {
    pub servers: Vec<Serve>,
    client_cpus: Vec<usize>,
}

impl Rig {
    /// The load shares out the CPUs after the first `taken`, or else has the last. `arguments` go to each server.
    pub fn new(taken: usize, arguments: impl Fn(&str) -> String) -> Rig {
        let spare = &CPUS[taken.min(CPUS.len() - 1)..];
        let (client_cpus, server_cpus) =
            if spare.len() == 1 { (spare, spare) } else { spare.split_at(spare.len() / 2) };
        let serve = |(cpu, number): (&usize, usize)| {
            let host = format!("hss{number}.{REALM}");
            Serve::spawn(pinned(*cpu, ringroad().get_program()), &host, "127.0.0.1:0", &arguments(&host))
        };
        let servers = server_cpus.iter().cycle().zip(1..=(2 * taken).max(4)).map(serve).collect();
        Rig { servers, client_cpus: client_cpus[..client_cpus.len().min(2 * taken)].into() }
    }

    pub fn plain() -> Rig {
        Rig::new(1, |_| String::new())
    }

    /// Each server's name and address.
    pub fn addresses(&self) -> Vec<(&str, SocketAddr)> {
        self.servers.iter().map(|server| (server.host.as_str(), server.address)).collect()
    }

    pub fn configuration(&self, changes: Value) -> Value {
        let placed = json!({
            "cores": {"workers": [CPUS[0]], "control": CPUS[0]},
            "routes": [{"match": {"destination_realm": REALM}, "pool": "pool"}],
        });
        let pool = Router::pool_of(self.servers.iter().map(Serve::peer));
        Router::configuration(1, merged(merged(pool, placed), changes))
    }

    pub fn router(&self, changes: Value) -> Router {
        let configuration = self.configuration(changes);
        // The store's thread would otherwise use the load's CPUs too.
        let is_on_one_cpu =
            configuration["cores"]["workers"] == json!([CPUS[0]]) && configuration["cores"]["control"] == CPUS[0];
        let mut command = if is_on_one_cpu { pinned(CPUS[0], ringroad().get_program()) } else { ringroad() };
        let router = Router::spawn(command.args(["run", "--config", "-"]), &configuration.to_string());
        self.servers.iter().for_each(|server| router.await_open(&server.host, 1));
        router
    }

    pub fn start_load(&self, address: SocketAddr, arguments: &str) -> Child {
        let cpus = Vec::from_iter(self.client_cpus.iter().map(usize::to_string)).join(",");
        let mut bench = ringroad();
        bench.args(["bench", "--json", "--connect", &address.to_string(), "--cores", &cpus]);
        bench.args(arguments.split_whitespace()).stdout(Stdio::piped()).spawn().unwrap()
    }

    /// Loads the relay with this process id, for 3 s unless `arguments` say otherwise. Every request must succeed.
    pub fn load(&self, pid: u32, address: SocketAddr, arguments: &str) -> Figures {
        let is_bounded = arguments.contains("--count") || arguments.contains("--duration");
        let arguments = format!("{arguments} {}", if is_bounded { "" } else { "--duration 3s" });
        let spent = || ["", "worker"].map(|threads| cpu_seconds(pid, threads));
        let (before, output) = (spent(), self.start_load(address, &arguments).wait_with_output().unwrap());
        assert!(output.status.success(), "bench {arguments}: {}", String::from_utf8_lossy(&output.stdout));
        let (after, report) = (spent(), serde_json::from_slice::<Value>(&output.stdout).unwrap());
        let [cpu, worker_cpu] = [0, 1].map(|at| (after[at] - before[at]) * 1e6 / report["answered"].as_f64().unwrap());
        Figures { rate: report["answers_per_second"].as_f64().unwrap(), cpu, worker_cpu, report }
    }

    pub fn measure(&self, changes: Value, arguments: &str) -> Figures {
        let router = self.router(changes);
        self.load(router.pid(), router.address, arguments)
    }
}

/// Of the threads whose names begin so.
pub fn cpu_seconds(pid: u32, threads: &str) -> f64 {
    let nanoseconds = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().filter_map(|task| {
        let read = |file| std::fs::read_to_string(task.as_ref().ok()?.path().join(file)).ok();
        read("comm").filter(|name| name.starts_with(threads))?;
        read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
    });
    nanoseconds.sum::<f64>() / 1e9
}

/// For each case, the round that is the median by `key`.
pub fn medians<T>(cases: &[T], measure: impl Fn(&T) -> Figures, key: impl Fn(&Figures) -> f64) -> Vec<Figures> {
    let mut rounds = Vec::from_iter(cases.iter().map(|_| Vec::new()));
    for _ in 0..ROUNDS {
        rounds.iter_mut().zip(cases).for_each(|(figures, case)| figures.push(measure(case)));
    }
    let median = |mut figures: Vec<Figures>| {
        figures.sort_by(|a, b| key(a).total_cmp(&key(b)));
        figures.swap_remove(ROUNDS / 2)
    };
    rounds.into_iter().map(median).collect()
}

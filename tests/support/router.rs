//! The real binary, running on ports of its own.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use serde_json::{Value, json};

use super::*;

pub fn ringroad() -> Command {
    Command::new(env!("CARGO_BIN_EXE_ringroad"))
}

pub fn resident_megabytes(pid: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<f64>().unwrap() / 1024.0
}

pub struct Router {
    pub address: SocketAddr,
    pub admin: SocketAddr,
    process: Child,
    is_killed: bool,
    log: Arc<Mutex<Vec<Value>>>,
}

impl Router {
    /// A relay named `DRA` that admits anybody and redials quickly, with `changes` laid over it.
    pub fn configuration(workers: usize, changes: Value) -> Value {
        let cpus = core_affinity::get_core_ids().unwrap();
        let base = json!({
            "node": {"host": DRA, "realm": REALM},
            "cores": {"workers": cpus.iter().cycle().take(workers).map(|cpu| cpu.id).collect::<Vec<_>>()},
            "admin": {"address": "127.0.0.1:0"},
            "log": {"format": "json"},
            "listen": [{"address": "127.0.0.1:0"}],
            "accept": [{"host": "*"}],
            "timers": {"reconnect": "50ms", "reconnect_max": "200ms"},
            // A slow machine is not to make it shed requests.
            "overload": {"max_delay": "10s"},
        });
        merged(base, changes)
    }

    /// The keys that send everything to one pool of `peers`.
    pub fn pool_of(peers: impl IntoIterator<Item = Value>) -> Value {
        let peers: Vec<_> = peers.into_iter().collect();
        let hosts: Vec<_> = peers.iter().map(|peer| &peer["host"]).collect();
        json!({"peers": peers, "pools": [{"id": "pool", "peers": hosts}], "routes": [{"pool": "pool"}]})
    }

    pub fn start(workers: usize, changes: Value) -> Router {
        Router::spawn(ringroad().args(["run", "--config", "-"]), &Router::configuration(workers, changes).to_string())
    }

    /// Starts a router in front of a pool of `servers`, and waits until they are all open.
    pub fn before(workers: usize, servers: &[Server], changes: Value) -> Router {
        let router = Router::start(workers, merged(Router::pool_of(servers.iter().map(Server::peer)), changes));
        servers.iter().for_each(|server| router.await_open(&server.host, 1));
        router
    }

    /// `command` must run a router that logs JSON.
    pub fn spawn(command: &mut Command, input: &str) -> Router {
        let mut process = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        process.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let (log, stderr) = (Arc::new(Mutex::new(Vec::new())), BufReader::new(process.stderr.take().unwrap()));
        let lines = log.clone();
        std::thread::spawn(move || {
            for line in stderr.lines().map_while(Result::ok) {
                lines.lock().unwrap().push(serde_json::from_str(&line).unwrap_or(json!({"not_json": line})));
            }
        });
        let nowhere = SocketAddr::from(([127, 0, 0, 1], 0));
        let mut router = Router { address: nowhere, admin: nowhere, process, is_killed: false, log };
        let has_ports = |line: &Value| line["message"] == "started" || line["admin"].is_string();
        let started = eventually("the router to start", || router.logged(&json!({})).into_iter().find(has_ports));
        let address = |key: &str| started[key].as_str()?.split(' ').next()?.parse().ok();
        (router.address, router.admin) = (address("listen").unwrap_or(nowhere), address("admin").unwrap_or(nowhere));
        router
    }

    /// Every listener's address. `address` is the first.
    pub fn listeners(&self) -> Vec<SocketAddr> {
        serde_json::from_value(self.json("/v1/status")["listen"].take()).unwrap()
    }

    /// An S6a client with its capabilities exchanged.
    #[track_caller]
    pub fn client(&self, host: &str) -> Link {
        Link::open(self.address, host, &[S6A])
    }

    /// A link that offers every application.
    #[track_caller]
    pub fn agent(&self, host: &str) -> Link {
        Link::open(self.address, host, &[RELAY])
    }

    /// Clients that connect one after another, and so are dealt to the workers in turn.
    pub fn clients(&self, count: usize) -> Vec<Link> {
        (1..=count).map(|number| self.client(&format!("mme{number}.{REALM}"))).collect()
    }

    /// The log lines that have all of `fields`. Text need only be contained.
    pub fn logged(&self, fields: &Value) -> Vec<Value> {
        let has = |line: &Value, key: &str, wanted: &Value| match (line[key].as_str(), wanted.as_str()) {
            (Some(text), Some(part)) => text.contains(part),
            _ => line[key] == *wanted,
        };
        let fits = |line: &&Value| fields.as_object().unwrap().iter().all(|(key, wanted)| has(line, key, wanted));
        self.log.lock().unwrap().iter().filter(fits).cloned().collect()
    }

    #[track_caller]
    pub fn await_log(&self, fields: Value) -> Value {
        eventually(&format!("a log line with {fields}"), || self.logged(&fields).pop())
    }

    /// Waits until connections to `host` have opened this many times in all.
    #[track_caller]
    pub fn await_open(&self, host: &str, times: usize) {
        let fields = json!({"message": "peer is open", "peer": host});
        eventually(&format!("{host} to open"), || (self.logged(&fields).len() >= times).then_some(()));
    }

    /// The status and body of a reply from the admin port.
    pub fn http(&self, method: &str, path: &str, headers: &[&str], body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.admin).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut head = format!("{method} {path} HTTP/1.0\r\nContent-Length: {}\r\n", body.len());
        if !headers.iter().any(|header| header.starts_with("Host:")) {
            head += &format!("Host: {}\r\n", self.admin);
        }
        head.extend(headers.iter().map(|header| format!("{header}\r\n")));
        stream.write_all(format!("{head}\r\n{body}").as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.into())
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        self.http("GET", path, &[], "")
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path).1).unwrap()
    }

    pub fn put(&self, configuration: &Value) -> (u16, Value) {
        let (status, reply) = self.http("PUT", "/v1/config", &[], &configuration.to_string());
        (status, serde_json::from_str(&reply).unwrap())
    }

    /// The sum of the series that fit `name{label="value",...}`, without the prefix of the name.
    pub fn metric(&self, selector: &str) -> f64 {
        let (name, labels) = selector.trim_end_matches('}').split_once('{').unwrap();
        let (start, metrics) = (format!("ringroad_{name}{{"), self.get("/metrics").1);
        let series = metrics
            .lines()
            .filter(|line| line.starts_with(&start) && labels.split(',').all(|label| line.contains(label)));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    fn ctl_command(&self) -> Command {
        let mut command = ringroad();
        command.args(["ctl", "--admin", &self.admin.to_string()]);
        command
    }

    pub fn ctl(&self, arguments: &[&str]) -> Output {
        self.ctl_command().args(arguments).output().unwrap()
    }

    /// Returns once the trace is running. It must be told when to end.
    pub fn trace(&self, arguments: &[&str]) -> Child {
        let mut trace = self
            .ctl_command()
            .arg("trace")
            .args(arguments)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        assert!(BufReader::new(trace.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap().contains("tracing"));
        trace
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn resident_megabytes(&self) -> f64 {
        resident_megabytes(self.pid())
    }

    pub fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap().count()
    }

    /// Lets it open exactly `count` more. The limit is on their numbers, and inherited ones may have any.
    pub fn leave_descriptors(&self, count: usize) {
        let mut free = (0..).filter(|number| std::fs::read_link(format!("/proc/{}/fd/{number}", self.pid())).is_err());
        self.limit(Resource::Nofile, free.nth(count).unwrap());
    }

    /// `Resource::Data` caps its memory: an allocation beyond it aborts the process.
    pub fn limit(&self, resource: Resource, most: u64) {
        let limit = Rlimit { current: Some(most), maximum: Some(most) };
        prlimit(Some(Pid::from_child(&self.process)), resource, limit).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// Stops it in good order.
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.await_exit().success());
    }

    pub fn expect_killed(&mut self) {
        self.is_killed = !self.await_exit().success();
    }

    pub fn await_exit(&mut self) -> ExitStatus {
        eventually("the router to exit", || self.process.try_wait().unwrap())
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        let crashed = !self.is_killed && self.process.try_wait().unwrap().is_some_and(|status| !status.success());
        let _ = self.process.kill();
        let _ = self.process.wait();
        if crashed || std::thread::panicking() {
            let log = self.log.lock().unwrap();
            log[log.len().saturating_sub(4)..].iter().for_each(|line| eprintln!("{line}"));
        }
        assert!(!crashed || std::thread::panicking(), "the router crashed");
    }
}

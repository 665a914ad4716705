//! One server of four is frozen under a steady load, and later thawed: Ringroad beside freeDiameter.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{JoinHandle, sleep, spawn};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::report::{Table, grouped};
use crate::rig::Rig;
use crate::rivals::free_diameter;
use crate::support::*;

const CLIENT: &str = "mme.example.org";
const SERVERS: u32 = 4;
/// The default of `timers.answer`. A request has failed unless it succeeds within this time.
const DEADLINE: Duration = Duration::from_secs(5);
const SECOND: Duration = Duration::from_secs(1);
const WARM_UP: Duration = Duration::from_secs(2);
const FROZEN: Duration = Duration::from_secs(15);
/// How long after the thaw the load goes on, if the server is not used again.
const LONGEST_RETURN: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq)]
enum Relay {
    Ringroad { balance: &'static str },
    FreeDiameter,
}

const RELAYS: [(Relay, &str); 3] = [
    (Relay::Ringroad { balance: "round_robin" }, "Ringroad, `round_robin`"),
    (Relay::Ringroad { balance: "least_connection" }, "Ringroad, `least_connection`"),
    (Relay::FreeDiameter, "freeDiameter"),
];

#[derive(Clone, Copy)]
enum Fault {
    Stopped,
    WatchdogsOnly,
}

/// The server that is frozen.
enum Victim {
    Stopped(Serve),
    WatchdogsOnly(Server),
}

impl Victim {
    /// Takes the place of one of the rig's servers.
    fn new(fault: Fault, server: Serve) -> Victim {
        match fault {
            Fault::Stopped => Victim::Stopped(server),
            Fault::WatchdogsOnly => Victim::WatchdogsOnly(Server::start(&server.host)),
        }
    }

    fn peer(&self) -> (&str, SocketAddr) {
        match self {
            Victim::Stopped(server) => (&server.host, server.address),
            Victim::WatchdogsOnly(server) => (&server.host, server.address()),
        }
    }

    fn freeze(&self) {
        match self {
            Victim::Stopped(server) => kill_process(Pid::from_child(&server.process), Signal::STOP).unwrap(),
            Victim::WatchdogsOnly(server) => server.hang(),
        }
    }

    fn thaw(&self) {
        match self {
            Victim::Stopped(server) => kill_process(Pid::from_child(&server.process), Signal::CONT).unwrap(),
            Victim::WatchdogsOnly(server) => server.respond_with(2001),
        }
    }
}

/// When each request is due. Its Hop-by-Hop id is its place in the schedule.
#[derive(Clone, Copy)]
struct Schedule {
    start: Instant,
    per_second: u32,
}

impl Schedule {
    fn due(self, id: u32) -> Instant {
        self.start + SECOND * id / self.per_second
    }

    fn due_so_far(self) -> u32 {
        (self.start.elapsed().as_secs_f64() * f64::from(self.per_second)) as u32
    }
}

#[derive(Default)]
struct Answers {
    /// The requests that succeeded within the deadline.
    succeeded: BTreeSet<u32>,
    /// Those of them that the victim answered.
    by_victim: BTreeSet<u32>,
}

/// A client that sends each request when it is due, whatever has been answered.
struct Load {
    schedule: Schedule,
    socket: TcpStream,
    stop: Arc<AtomicBool>,
    sender: JoinHandle<u32>,
    answers: Arc<Mutex<Answers>>,
}

impl Load {
    fn start(client: Link, per_second: u32, victim: String) -> Load {
        let schedule = Schedule { start: Instant::now(), per_second };
        let socket = client.socket().try_clone().unwrap();
        let stop = Arc::new(AtomicBool::new(false));
        let answers = Arc::new(Mutex::new(Answers::default()));
        let sender = spawn({
            let socket = socket.try_clone().unwrap();
            let stop = stop.clone();
            move || send_requests(socket, schedule, &stop)
        });
        spawn({
            let answers = answers.clone();
            move || read_answers(client, schedule, &victim, &answers)
        });
        Load { schedule, socket, stop, sender, answers }
    }

    /// How long from now until a request is sent that the victim answers.
    fn await_return(&self) -> Option<Duration> {
        let thawed_at = Instant::now();
        let first_new = self.schedule.due_so_far() + 1;
        while thawed_at.elapsed() < LONGEST_RETURN {
            if let Some(id) = self.answers.lock().unwrap().by_victim.range(first_new..).next() {
                return Some(self.schedule.due(*id).saturating_duration_since(thawed_at));
            }
            sleep(Duration::from_millis(50));
        }
        None
    }

    /// How many requests were sent, and when each that failed was due.
    fn finish(self) -> (u32, Vec<Instant>) {
        self.stop.store(true, Ordering::Relaxed);
        let sent = self.sender.join().unwrap();
        sleep(DEADLINE);
        let _ = self.socket.shutdown(Shutdown::Both);
        let answers = self.answers.lock().unwrap();
        let failed = (0..sent).filter(|id| !answers.succeeded.contains(id));
        (sent, failed.map(|id| self.schedule.due(id)).collect())
    }
}

fn send_requests(mut socket: TcpStream, schedule: Schedule, stop: &AtomicBool) -> u32 {
    let mut sent = 0;
    while !stop.load(Ordering::Relaxed) {
        let due = schedule.due_so_far();
        let requests = (sent..due).flat_map(|id| Message { hop_by_hop: id, ..Message::air(CLIENT) }.encode());
        socket.write_all(&Vec::from_iter(requests)).expect("the relay reads its client's requests");
        sent = due;
        sleep(Duration::from_millis(1));
    }
    sent
}

fn read_answers(mut client: Link, schedule: Schedule, victim: &str, answers: &Mutex<Answers>) {
    client.socket().set_read_timeout(None).unwrap();
    while let Ok(bytes) = client.try_read() {
        let answer = Message::decode(&bytes);
        let is_success = answer.find(RESULT_CODE).is_some_and(|code| code.number() == 2001);
        if !is_success || schedule.due(answer.hop_by_hop).elapsed() > DEADLINE {
            continue;
        }
        let mut answers = answers.lock().unwrap();
        answers.succeeded.insert(answer.hop_by_hop);
        if answer.text(ORIGIN_HOST) == victim {
            answers.by_victim.insert(answer.hop_by_hop);
        }
    }
}

struct Outcome {
    sent: u32,
    failed: usize,
    /// From the freeze to the last failure that had another within the second before it.
    failing_for: Duration,
    used_again_after: Option<Duration>,
}

/// Connects once the relay listens, and returns once each server has answered through it.
fn connect(address: SocketAddr) -> Link {
    let stream = eventually("the relay to listen; scripts/bench installs it", || TcpStream::connect(address).ok());
    let mut client = Link::over(stream, CLIENT).introduced(&[S6A]);
    let mut serving = BTreeSet::new();
    eventually("every server to answer", || {
        let answers = client.ask_airs(8, 8).into_iter().filter(|answer| answer.result() == 2001);
        serving.extend(answers.map(|answer| answer.text(ORIGIN_HOST)));
        (serving.len() == SERVERS as usize).then_some(())
    });
    client
}

fn freeze_under_load(address: SocketAddr, victim: &Victim, per_second: u32) -> Outcome {
    let load = Load::start(connect(address), per_second, victim.peer().0.into());
    sleep(WARM_UP);
    let frozen_at = Instant::now();
    victim.freeze();
    sleep(FROZEN);
    victim.thaw();
    let used_again_after = load.await_return();
    sleep(SECOND);
    let (sent, failures) = load.finish();
    let last_close_pair = failures.windows(2).rfind(|pair| pair[1] - pair[0] < SECOND);
    let failing_for = last_close_pair.map_or(Duration::ZERO, |pair| pair[1].saturating_duration_since(frozen_at));
    Outcome { sent, failed: failures.len(), failing_for, used_again_after }
}

fn measure(relay: Relay, fault: Fault, per_second: u32) -> Outcome {
    let mut rig = Rig::plain();
    let victim = Victim::new(fault, rig.servers.pop().unwrap());
    let mut servers = rig.addresses();
    servers.push(victim.peer());
    match relay {
        Relay::Ringroad { balance } => {
            let peers = servers.iter().map(|(host, address)| json!({"host": host, "connect": address}));
            let routes = json!([{"pool": "pool", "balance": balance}]);
            let router = rig.router(merged(Router::pool_of(peers), json!({"routes": routes})));
            freeze_under_load(router.address, &victim, per_second)
        }
        Relay::FreeDiameter => {
            let folder = Authority::new();
            let address = free_address();
            let mut command = free_diameter(&servers, &folder, address);
            let _relay = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()));
            freeze_under_load(address, &victim, per_second)
        }
    }
}

pub fn run() -> Table {
    let per_second: u32 = std::env::var("FREEZE_RATE").map_or(2000, |rate| rate.parse().unwrap());
    let bound = (DEADLINE + SECOND).as_secs_f64() * f64::from(per_second) / f64::from(SERVERS);
    let mut table = Table::new("The server | Relay | Sent | Failed | Our bound | Failing for, s | Used again after, s");
    let mut faults = Vec::new();
    for (fault, title) in [(Fault::Stopped, "Is stopped"), (Fault::WatchdogsOnly, "Answers only watchdogs")] {
        for (relay, name) in RELAYS {
            let outcome = measure(relay, fault, per_second);
            let is_ours = relay != Relay::FreeDiameter;
            let used_again = match outcome.used_again_after {
                Some(wait) => format!("{:.1}", wait.as_secs_f64()),
                None => format!("over {}", LONGEST_RETURN.as_secs()),
            };
            table.row(format!(
                "{title} | {name} | {} | {} | {} | {:.1} | {used_again}",
                grouped(outcome.sent.into()),
                grouped(outcome.failed as f64),
                if is_ours { grouped(bound) } else { String::new() },
                outcome.failing_for.as_secs_f64(),
            ));
            if is_ours && outcome.failed as f64 > bound {
                faults.push(format!("{title}, {name}: {} requests failed, and the bound is {bound}", outcome.failed));
            }
            if is_ours && outcome.used_again_after.is_none() {
                faults.push(format!("{title}, {name}: the server was not used again"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
    table
}

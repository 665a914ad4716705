//! Three servers of capacity 1:2:4 behind the router: at 90% of their total, and at three times it.

use std::collections::VecDeque;
use std::io::Write;
use std::net::TcpStream;
use std::sync::{Arc, Mutex};
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde_json::{Value, json};

use crate::report::Table;
use crate::support::*;

/// Requests a second.
const CAPACITIES: [u32; 3] = [1000, 2000, 4000];
const TOTAL: u32 = CAPACITIES[0] + CAPACITIES[1] + CAPACITIES[2];
const SECONDS: u32 = 20;
/// A server drops what it could not serve within this time.
const LONGEST_QUEUE: Duration = Duration::from_secs(2);
/// How often a server measures itself.
const WINDOW: Duration = Duration::from_millis(100);
/// Every tenth request has top priority.
const URGENT_EVERY: u32 = 10;

/// How a server asks for less.
#[derive(Clone, Copy, PartialEq)]
enum Doic {
    Off,
    Loss,
    Rate,
}

/// One queue, served at a fixed rate.
struct Model {
    host: String,
    capacity: u32,
    doic: Doic,
    queue: VecDeque<(Instant, Message)>,
    free_at: Instant,
    window: (Instant, u32),
    spare: f64,
    /// The utilisation that it aims at: full, less what it takes to work off its queue.
    target: f64,
    /// The part of its traffic that it asks to be let through.
    wanted: f64,
    sequence: u64,
}

impl Model {
    fn take(&mut self, request: &Message) {
        let now = Instant::now();
        let queue = self.free_at.saturating_duration_since(now);
        self.measure(now, queue);
        if queue <= LONGEST_QUEUE {
            self.free_at = self.free_at.max(now) + Duration::from_secs(1) / self.capacity;
            self.queue.push_back((self.free_at, request.answer(&self.host, 2001)));
        }
    }

    /// The next answer that is ready, with the reports as they stand now.
    fn finish(&mut self) -> Option<Message> {
        let (_, answer) = self.queue.pop_front_if(|(ready, _)| *ready <= Instant::now())?;
        let answer = answer.with(load(HOST, (self.spare * 65_535.0) as u64, &self.host));
        let (vector, cut) = match self.doic {
            Doic::Off => return Some(answer),
            Doic::Loss => (1, loss((100.0 * (1.0 - self.wanted)).round() as u32)),
            Doic::Rate => (4, rate((f64::from(self.capacity) * self.target) as u32)),
        };
        Some(answer.with(features(vector, None)).with(olr(HOST_REPORT, self.sequence, 5, &[cut])))
    }

    fn measure(&mut self, now: Instant, queue: Duration) {
        self.window.1 += 1;
        let (began, arrivals) = self.window;
        if now - began >= WINDOW {
            let utilisation = f64::from(arrivals) / (now - began).as_secs_f64() / f64::from(self.capacity);
            self.spare = (1.0 - utilisation - queue.as_secs_f64()).clamp(0.0, 1.0);
            self.target = (1.05 - queue.as_secs_f64()).max(0.5);
            // Half the correction at a time, as the last one may not have shown yet.
            self.wanted = (self.wanted * (self.target / utilisation).sqrt()).clamp(0.02, 1.0);
            (self.window, self.sequence) = ((now, 0), self.sequence + 1);
        }
    }
}

fn run_server(mut link: Link, capacity: u32, doic: Doic) {
    let (now, host, queue) = (Instant::now(), link.host.clone(), VecDeque::new());
    let model = Model {
        host,
        capacity,
        doic,
        queue,
        free_at: now,
        window: (now, 0),
        spare: 1.0,
        target: 1.0,
        wanted: 1.0,
        sequence: 0,
    };
    let model = Arc::new(Mutex::new(model));
    let (mut socket, running) = (link.socket().try_clone().unwrap(), Arc::downgrade(&model));
    spawn(move || {
        while let Ok(bytes) = link.try_read() {
            model.lock().unwrap().take(&Message::decode(&bytes));
        }
    });
    spawn(move || {
        while let Some(model) = running.upgrade() {
            let ready = std::iter::from_fn(|| model.lock().unwrap().finish());
            let _ = socket.write_all(&ready.flat_map(|answer| answer.encode()).collect::<Vec<_>>());
            sleep(Duration::from_millis(1));
        }
    });
}

/// Sends each request when it is due, whatever has been answered.
fn offer(mut socket: TcpStream, start: Instant, per_second: u32) {
    let template = Message::air("mme.example.net");
    let mut sent = 0;
    while sent < per_second * SECONDS {
        let due = ((start.elapsed().as_secs_f64() * f64::from(per_second)) as u32).min(per_second * SECONDS);
        let request = |id: u32| {
            let priority = id.is_multiple_of(URGENT_EVERY).then(|| number(DRMP, 0));
            Message { hop_by_hop: id, end_to_end: id, ..template.clone() }.with_all(priority).encode()
        };
        socket.write_all(&(sent..due).flat_map(request).collect::<Vec<_>>()).unwrap();
        sent = due;
        sleep(Duration::from_millis(1));
    }
}

fn measure(title: &str, per_second: u32, doic: Doic, changes: Value) -> String {
    let ports = [1, 2, 3].map(|number| Port::new(&format!("hss{number}.{REALM}")));
    let changes = merged(json!({"timers": {"answer": "1500ms"}, "overload": {"react": doic != Doic::Off}}), changes);
    let router = Router::start(2, merged(Router::pool_of(ports.iter().map(Port::peer)), changes));
    ports.iter().zip(CAPACITIES).for_each(|(port, capacity)| run_server(port.open(&[S6A]), capacity, doic));
    let (mut client, start) = (router.client("mme.example.net"), Instant::now());
    let socket = client.socket().try_clone().unwrap();
    spawn(move || offer(socket, start, per_second));

    let (mut latency, mut errors, mut urgent_errors) = (Histogram::<u64>::new(3).unwrap(), 0, 0);
    let mut memory = Vec::new();
    for count in 1..=per_second * SECONDS {
        let answer = client.receive();
        let due = start + Duration::from_secs(answer.hop_by_hop.into()) / per_second;
        latency.record(due.elapsed().as_millis() as u64).unwrap();
        errors += u32::from(answer.result() != 2001);
        urgent_errors += u32::from(answer.result() != 2001 && answer.hop_by_hop.is_multiple_of(URGENT_EVERY));
        if count.is_multiple_of(per_second * SECONDS / 4) {
            memory.push(format!("{:.1}", router.resident_megabytes()));
        }
    }
    let completed = f64::from(per_second * SECONDS - errors) / start.elapsed().as_secs_f64() / f64::from(TOTAL);
    let (p99, memory) = (latency.value_at_quantile(0.99), memory.join(" "));
    format!(
        "{title} | {} | {errors} | {urgent_errors} | {:.0}% | {p99} | {memory}",
        per_second * SECONDS,
        completed * 100.0
    )
}

pub fn run() -> Table {
    let mut table = Table::new(
        "Case | Offered | Errors | Of top priority | Completed, of capacity | p99, ms | Router's MB, each 5 s",
    );
    let balanced = |balance| json!({"routes": [{"pool": "pool", "balance": balance}]});
    table.row(measure("90%, `round_robin`", TOTAL * 9 / 10, Doic::Off, balanced("round_robin")));
    table.row(measure("90%, `load`", TOTAL * 9 / 10, Doic::Off, balanced("load")));
    let members =
        CAPACITIES.iter().zip(1..).map(|(weight, n)| json!({"host": format!("hss{n}.{REALM}"), "weight": weight}));
    let weighted = json!({"pools": [{"id": "pool", "peers": members.collect::<Vec<_>>()}]});
    table.row(measure("300%, DOIC loss", TOTAL * 3, Doic::Loss, weighted.clone()));
    table.row(measure("300%, DOIC rate", TOTAL * 3, Doic::Rate, weighted));
    table
}

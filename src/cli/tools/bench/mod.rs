//! `ringroad bench`.

mod driver;
mod pattern;

use std::collections::BTreeMap;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::templates::Draft;
use super::{Client, Dictionaries, Failure};
use crate::cli::print;
use crate::config::Span;
use crate::endpoint::Route;
use crate::wire::{Message, Outcome};

const PERCENTILES: [(&str, f64); 5] = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if every request got a successful answer, 1 if not, 2 for bad input, and 3 if it cannot connect."
)]
pub struct Arguments {
    #[command(flatten)]
    draft: Draft,
    /// With more than one, each has a name of its own: mme1.example.net, mme2.example.net and so on
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    connections: u32,
    /// Requests in flight on each connection
    #[arg(long, default_value_t = 64, conflicts_with = "rate", value_parser = clap::value_parser!(u32).range(1..=4_000_000))]
    window: u32,
    /// Send this many a second whatever is answered, and time each from when it was due
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// How long to send for [default: 10s]
    #[arg(long, conflicts_with = "count")]
    duration: Option<Span>,
    /// How many requests to send
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Run a thread on each of these CPUs [default: one thread, on any]
    #[arg(long, value_name = "CPU,...", value_delimiter = ',')]
    cores: Vec<usize>,
    /// Go through this many IMSIs and UE addresses, counting up from the request's
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    subscribers: u32,
    /// Pad each request to this many bytes
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u32).range(..=1 << 20))]
    size: Option<u32>,
    /// A request counts as lost after this long
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    timeout: Span,
    /// Write the outcome as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    dictionaries: Dictionaries,
    #[command(flatten)]
    client: Client,
}

/// What every thread is given.
struct Job<'a> {
    arguments: &'a Arguments,
    request: Message,
    route: Route,
    threads: u32,
    duration: Option<Duration>,
    /// Passed when all have connected, or failed to.
    connected: Barrier,
    answered: AtomicU64,
}

/// What one thread, or all, came to.
struct Tally {
    sent: u64,
    results: BTreeMap<u16, u64>,
    /// Answers that are malformed, repeated, late, or not those of their request.
    bad: u64,
    lost: u64,
    nanos: Histogram<u64>,
    elapsed: Duration,
    /// Why a connection ended, if one did.
    problem: Option<String>,
}

impl Tally {
    fn new() -> Tally {
        let nanos = Histogram::new(3).expect("three digits are allowed");
        Tally { sent: 0, results: BTreeMap::new(), bad: 0, lost: 0, nanos, elapsed: Duration::ZERO, problem: None }
    }

    fn add(mut self, other: Tally) -> Tally {
        other.results.iter().for_each(|(outcome, count)| *self.results.entry(*outcome).or_default() += count);
        self.nanos += other.nanos;
        let (sent, bad, lost) = (self.sent + other.sent, self.bad + other.bad, self.lost + other.lost);
        Tally {
            sent,
            bad,
            lost,
            elapsed: self.elapsed.max(other.elapsed),
            problem: self.problem.or(other.problem),
            ..self
        }
    }
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let request = arguments.draft.message(&arguments.dictionaries.load()?)?;
    let threads = arguments.cores.len().clamp(1, arguments.connections as usize);
    let duration = arguments.count.is_none().then(|| arguments.duration.map_or(Duration::from_secs(10), |span| span.0));
    let (route, connected) = (arguments.client.route(request.application())?, Barrier::new(threads + 1));
    let job =
        &Job { arguments, request, route, threads: threads as u32, duration, connected, answered: AtomicU64::new(0) };
    // It only fails where no descriptors are to be had, which connecting then tells of.
    let _ = crate::transport::raise_limits(0, 0);
    let total = std::thread::scope(|scope| {
        let running = Vec::from_iter((0..job.threads).map(|thread| scope.spawn(move || driver::run(job, thread))));
        job.connected.wait();
        show_progress(job, || running.iter().all(|thread| thread.is_finished()));
        running.into_iter().try_fold(Tally::new(), |total, thread| {
            Ok::<_, Failure>(total.add(thread.join().map_err(|_| Failure::Failed("a thread panicked".into()))??))
        })
    })?;
    report(&total, arguments.json)
}

/// It draws only on a terminal.
fn show_progress(job: &Job, is_done: impl Fn() -> bool) {
    let (start, bar) = (
        Instant::now(),
        ProgressBar::new(job.arguments.count.or(job.duration.map(|span| span.as_millis() as u64)).unwrap_or(1)),
    );
    ProgressStyle::with_template("{bar:40} {percent:>3}%  {msg}").into_iter().for_each(|style| bar.set_style(style));
    while !bar.is_hidden() && !is_done() {
        let answered = job.answered.load(Relaxed);
        bar.set_position(if job.duration.is_some() { start.elapsed().as_millis() as u64 } else { answered });
        bar.set_message(format!("{answered} answers, {:.0} a second", answered as f64 / start.elapsed().as_secs_f64()));
        std::thread::sleep(Duration::from_millis(100));
    }
    bar.finish_and_clear();
}

fn report(total: &Tally, as_json: bool) -> Result<(), Failure> {
    let (answered, seconds) = (total.results.values().sum::<u64>(), total.elapsed.as_secs_f64());
    let is_success = |outcome: u16| Outcome(outcome).code().is_some_and(|code| code / 1000 == 2);
    let failed: u64 = total.results.iter().filter(|(outcome, _)| !is_success(**outcome)).map(|(_, count)| count).sum();
    let results =
        BTreeMap::from_iter(total.results.iter().map(|(outcome, count)| (Outcome(*outcome).to_string(), *count)));
    let latency =
        PERCENTILES.map(|(name, quantile)| (name, (total.nanos.value_at_quantile(quantile) / 100) as f64 / 10.0));
    let Tally { sent, bad, lost, .. } = *total;
    let per_second = (answered as f64 / seconds.max(1e-9)).round();
    if as_json {
        print(json!({
            "sent": sent, "answered": answered, "failed": failed, "bad": bad, "lost": lost, "seconds": seconds,
            "answers_per_second": per_second, "results": results, "latency_us": BTreeMap::from(latency),
        }))?;
    } else {
        print(format_args!("{answered} answers to {sent} requests in {seconds:.2} s: {per_second} a second"))?;
        print(format_args!(
            "results:  {}",
            Vec::from_iter(results.iter().map(|(result, count)| format!("{count} x {result}"))).join(", ")
        ))?;
        print(format_args!("latency:  {}", latency.map(|(name, micros)| format!("{name} {micros} µs")).join(", ")))?;
        print(format_args!("bad:      {bad}\nlost:     {lost}"))?;
    }
    if failed + bad + lost == 0 && total.problem.is_none() {
        Ok(())
    } else {
        Err(Failure::Failed(total.problem.clone().unwrap_or_default()))
    }
}

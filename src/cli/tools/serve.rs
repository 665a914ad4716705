//! `ringroad serve`: a stand-in HSS, EIR or PCRF.

use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use clap::ValueEnum;
use serde_json::json;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use super::options::{APPLICATIONS, TransportOptions, own_origin, runtime};
use super::responder::Responder;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::config::Span;
use crate::endpoint::{DialEvent, DialledAgent, DiallingOptions, DiallingServer, ServerOptions};
use crate::traffic::{Abatement, load};
use crate::wire::codes::application;
use crate::wire::{Frame, Name, Origin, Outcome};

const TICK: Duration = Duration::from_millis(100);
const WATCHDOG_RANGE: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(86_400);
const UNPRINTED_EVENTS: usize = 1024;

#[derive(Clone, Copy, ValueEnum)]
enum Role {
    /// A Home Subscriber Server, on S6a
    Hss,
    /// An Equipment Identity Register, on S13
    Eir,
    /// A policy server, on Gx and Rx
    Pcrf,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Which kind of server to be [default: all three]
    #[arg(ignore_case = true)]
    role: Option<Role>,
    /// Where to listen, as IP or IP:PORT. Without a port it is 3868, or 5868 with TLS [default: 127.0.0.1, or nowhere
    /// with --connect]
    #[arg(long, short, value_name = "ADDRESS")]
    listen: Option<String>,
    /// Dial this router, as HOST or HOST:PORT, and dial again whenever that fails or the connection is lost. May be
    /// repeated
    #[arg(long, short, value_name = "ADDRESS")]
    connect: Vec<String>,
    /// The Origin-Host that the router must have. Give one for each --connect, in the same order. Required with TLS
    #[arg(long, value_name = "HOST", requires = "connect")]
    peer_host: Vec<Name>,
    /// Our Origin-Host
    #[arg(long, value_name = "HOST", default_value = "hss.example.net")]
    origin_host: Name,
    /// Our Origin-Realm [default: what follows the first dot of our Origin-Host]
    #[arg(long, value_name = "REALM")]
    origin_realm: Option<Name>,
    /// Send a DWR after this much silence, and close the connection after three times as much
    #[arg(long, value_name = "DURATION", default_value = "30s")]
    watchdog: Span,
    /// Hold each answer back for this long, such as 20ms
    #[arg(long, value_name = "DURATION", default_value = "0s")]
    delay: Span,
    /// Answer at most this many requests a second. Further ones queue, and get 3004 once the queue is a second long
    #[arg(long, value_name = "RATE", value_parser = clap::value_parser!(u32).range(1..))]
    capacity: Option<u32>,
    /// The Result-Code of every answer. For an Experimental-Result-Code, write it as in experimental_5001
    #[arg(long, value_name = "CODE", default_value = "2001")]
    result: Outcome,
    /// The Load-Value to report, from 0 (full) to 65535 (idle) [default: measured]
    #[arg(long, value_name = "VALUE")]
    load: Option<u16>,
    /// Send no Load reports
    #[arg(long, conflicts_with = "load")]
    no_load: bool,
    /// Report overload, and ask clients that support overload control (DOIC) to send this many percent less
    #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100))]
    overload_loss: Option<u8>,
    /// Report overload, and ask such clients to send at most this many requests a second
    #[arg(long, value_name = "RATE", conflicts_with = "overload_loss")]
    overload_rate: Option<u32>,
    /// Write each line of output as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    transport: TransportOptions,
}

impl Arguments {
    fn agents(&self, applications: &[u32]) -> Result<Vec<DialledAgent>, Failure> {
        if !self.peer_host.is_empty() && self.peer_host.len() != self.connect.len() {
            return Err(Failure::Invalid("give one --peer-host for each --connect, in the same order".into()));
        }
        let mut agents = Vec::new();
        for (position, address) in self.connect.iter().enumerate() {
            let host = self.peer_host.get(position);
            let dialler = self.transport.dialler(address, host, applications)?;
            agents.push(DialledAgent { address: address.clone(), dialler, host: host.cloned() });
        }
        Ok(agents)
    }
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Origin { host, realm } = own_origin(&arguments.origin_host, arguments.origin_realm.as_ref())?;
    if !WATCHDOG_RANGE.contains(&arguments.watchdog.0) {
        return Err(Failure::Invalid("give a --watchdog from 100ms to 24h".into()));
    }
    let address = arguments.listen.as_deref().unwrap_or("127.0.0.1");
    let mut options = ServerOptions::new(host.as_str(), realm.as_str(), address, 0);
    options.applications = match arguments.role {
        Some(Role::Hss) => vec![application::S6A],
        Some(Role::Eir) => vec![application::S13],
        Some(Role::Pcrf) => vec![application::GX, application::RX],
        None => APPLICATIONS.to_vec(),
    };
    options.transport = arguments.transport.to_transport();
    options.report_load = !arguments.no_load;
    let abatement = arguments.overload_loss.map(Abatement::Loss).or(arguments.overload_rate.map(Abatement::Rate));
    let mut responder = Responder::new(arguments.result, arguments.delay.0, arguments.capacity, abatement);
    let requests = responder.request_count();
    let runtime = runtime()?;
    let (sender, events) = mpsc::channel(UNPRINTED_EVENTS);
    let dialling = DiallingOptions {
        agents: arguments.agents(&options.applications)?,
        listens: arguments.listen.is_some() || arguments.connect.is_empty(),
        watchdog: arguments.watchdog.0,
        events: sender,
    };
    // Before the first CER, so that any connection is ended with a DPR.
    let signals = runtime.block_on(async { Signals::catch() })?;
    let respond = move |request: Frame, origin: &Origin, out: &mut Vec<u8>| responder.respond(request, origin, out);
    let server = DiallingServer::start(options, dialling, Box::new(respond))?;
    server.set_load(arguments.load);
    if let Some(address) = server.address() {
        if arguments.json {
            print(json!({"host": host, "listen": address}))?;
        } else {
            print(format_args!("{host} listens on {address}"))?;
        }
    }
    runtime.block_on(run_until_signal(arguments, &server, &requests, events, signals))?;
    drop(server);
    let requests = requests.load(Relaxed);
    if arguments.json {
        print(json!({"requests": requests}))?;
    } else {
        print(format_args!("{requests} requests"))?;
    }
    Ok(())
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    fn catch() -> io::Result<Signals> {
        Ok(Signals { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }
}

/// With `--capacity`, it keeps the reported Load at the part of that which is unused.
async fn run_until_signal(
    arguments: &Arguments,
    server: &DiallingServer,
    requests: &AtomicU64,
    mut events: mpsc::Receiver<DialEvent>,
    mut signals: Signals,
) -> Result<(), Failure> {
    let mut ticks = tokio::time::interval(TICK);
    let mut before = 0;
    loop {
        tokio::select! {
            _ = ticks.tick() => {}
            Some(event) = events.recv() => {
                print_event(arguments, &event)?;
                continue;
            }
            _ = signals.terminate.recv() => return Ok(()),
            _ = signals.interrupt.recv() => return Ok(()),
        }
        let total = requests.load(Relaxed);
        let arrived = total - before;
        before = total;
        if let Some(capacity) = arguments.capacity
            && arguments.load.is_none()
        {
            let spare = 1.0 - arrived as f64 / TICK.as_secs_f64() / f64::from(capacity);
            server.set_load(Some((spare * f64::from(load::IDLE)) as u16));
        }
    }
}

/// Trouble goes to standard error, and with `--json` to standard output too.
fn print_event(arguments: &Arguments, event: &DialEvent) -> io::Result<()> {
    let own = &arguments.origin_host;
    let (name, address, problem, redial) = match event {
        DialEvent::Connected { address, host } if arguments.json => {
            return print(json!({"host": own, "connect": address, "event": "connected", "peer": host}));
        }
        DialEvent::Connected { address, host } => {
            return print(format_args!("{own} is connected to {host} at {address}"));
        }
        DialEvent::Failed { address, cause, redial } => ("failed", address, cause, redial),
        DialEvent::Lost { address, cause, redial } => ("lost", address, cause, redial),
    };
    let _ = writeln!(io::stderr(), "ringroad: {address}: {problem}; dialling again in {} s", redial.as_secs());
    if arguments.json {
        print(json!({"host": own, "connect": address, "event": name, "cause": problem.to_string()}))?;
    }
    Ok(())
}

//! `ringroad serve`: a stand-in HSS, EIR or PCRF.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use clap::ValueEnum;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::options::{APPLICATIONS, TransportOptions, own_origin, runtime};
use super::responder::Responder;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::config::Span;
use crate::endpoint::{Server, ServerOptions};
use crate::traffic::{Abatement, load};
use crate::wire::codes::application;
use crate::wire::{Name, Origin, Outcome};

const TICK: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, ValueEnum)]
enum Role {
    /// S6a
    Hss,
    /// S13
    Eir,
    /// Gx and Rx
    Pcrf,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Which applications to serve [default: all]
    #[arg(ignore_case = true)]
    role: Option<Role>,
    /// Where to listen
    #[arg(long, short, value_name = "ADDRESS", default_value = "127.0.0.1")]
    listen: String,
    /// Our name
    #[arg(long, value_name = "HOST", default_value = "hss.example.net")]
    origin_host: Name,
    /// [default: our name less its first label]
    #[arg(long, value_name = "REALM")]
    origin_realm: Option<Name>,
    /// How long each answer takes
    #[arg(long, value_name = "DURATION", default_value = "0s")]
    delay: Span,
    /// Requests a second. More queue for up to a second, and then get 3004
    #[arg(long, value_name = "RATE", value_parser = clap::value_parser!(u32).range(1..))]
    capacity: Option<u32>,
    /// A Result-Code, or one such as experimental_5001
    #[arg(long, default_value = "2001")]
    result: Outcome,
    /// The Load-Value to report, from 0 (full) to 65535 [default: measured]
    #[arg(long, value_name = "VALUE")]
    load: Option<u16>,
    /// Send no Load reports
    #[arg(long, conflicts_with = "load")]
    no_load: bool,
    /// Ask clients that speak DOIC for this many percent fewer requests
    #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100))]
    overload_loss: Option<u8>,
    /// Ask them for at most this many a second
    #[arg(long, value_name = "RATE", conflicts_with = "overload_loss")]
    overload_rate: Option<u32>,
    /// Write JSON lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    transport: TransportOptions,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Origin { host, realm } = own_origin(&arguments.origin_host, arguments.origin_realm.as_ref())?;
    let mut options = ServerOptions::new(host.as_str(), realm.as_str(), &arguments.listen, 0);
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
    let server = Server::start_raw(options, move |request, origin, out| responder.respond(request, origin, out))?;
    server.set_load(arguments.load);
    runtime.block_on(run_until_signal(arguments, &host, &server, &requests))?;
    drop(server);
    let requests = requests.load(Relaxed);
    if arguments.json {
        print(json!({"requests": requests}))?;
    } else {
        print(format_args!("{requests} requests"))?;
    }
    Ok(())
}

/// With `--capacity`, it keeps the reported Load at the part of that which is unused.
async fn run_until_signal(
    arguments: &Arguments,
    host: &Name,
    server: &Server,
    requests: &AtomicU64,
) -> Result<(), Failure> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let address = server.address();
    if arguments.json {
        print(json!({"host": host, "listen": address}))?;
    } else {
        print(format_args!("{host} listens on {address}"))?;
    }
    let mut ticks = tokio::time::interval(TICK);
    let mut before = 0;
    loop {
        tokio::select! {
            _ = ticks.tick() => {}
            _ = terminate.recv() => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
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

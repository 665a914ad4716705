//! `ringroad serve`: a stand-in HSS, EIR or PCRF.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, UNIX_EPOCH};

use clap::ValueEnum;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::{Carrier, Failure, names, runtime};
use crate::cli::print;
use crate::config::Span;
use crate::endpoint::{Reply, Server, ServerOptions};
use crate::traffic::doic::{self, Features};
use crate::traffic::{Cut, Scope, load};
use crate::wire::codes::{VENDOR_3GPP, application, avp, command, result};
use crate::wire::{AvpId, Avps, Builder, Frame, Name, Origin, Outcome, with_result, write_answer};

/// Those of an HSS, an EIR and a PCRF.
pub const APPLICATIONS: [u32; 4] = [application::S6A, application::S13, application::GX, application::RX];
/// With `--capacity`, a request that would wait longer gets 3004.
const LONGEST_QUEUE: Duration = Duration::from_secs(1);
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
    carrier: Carrier,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Origin { host, realm } = names(&arguments.origin_host, arguments.origin_realm.as_ref())?;
    let mut options = ServerOptions::new(host.as_str(), realm.as_str(), &arguments.listen, 0);
    options.applications = arguments
        .role
        .map_or(&APPLICATIONS[..], |role| [&APPLICATIONS[..1], &APPLICATIONS[1..2], &APPLICATIONS[2..]][role as usize])
        .into();
    (options.transport, options.report_load) = (arguments.carrier.transport(), !arguments.no_load);
    let (mut actor, runtime) = (Actor::new(arguments), runtime()?);
    let requests = actor.requests.clone();
    let server = Server::start_raw(options, move |request, origin, out| actor.respond(request, origin, out))?;
    server.set_load(arguments.load);
    runtime.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let address = server.address();
        print(if arguments.json {
            json!({"host": host, "listen": address}).to_string()
        } else {
            format!("{host} listens on {address}")
        })?;
        let (mut ticks, mut before) = (tokio::time::interval(TICK), 0);
        loop {
            tokio::select! {
                _ = ticks.tick() => {}
                _ = terminate.recv() => return Ok::<_, Failure>(()),
                _ = interrupt.recv() => return Ok(()),
            }
            let total = requests.load(Relaxed);
            let arrived = total - std::mem::replace(&mut before, total);
            if let (Some(capacity), None) = (arguments.capacity, arguments.load) {
                let spare = 1.0 - arrived as f64 / TICK.as_secs_f64() / f64::from(capacity);
                server.set_load(Some((spare * f64::from(load::IDLE)) as u16));
            }
        }
    })?;
    drop(server);
    let requests = requests.load(Relaxed);
    Ok(print(if arguments.json { json!({"requests": requests}).to_string() } else { format!("{requests} requests") })?)
}

struct Actor {
    delay: Duration,
    /// The time that each request takes, and when the queue will be empty.
    queue: Option<(Duration, Instant)>,
    result: Outcome,
    cut: Option<Cut>,
    bodies: [Vec<u8>; 3],
    requests: Arc<AtomicU64>,
}

impl Actor {
    fn new(arguments: &Arguments) -> Actor {
        let of_3gpp = AvpId::of_3gpp;
        let vector = |out: &mut Builder| {
            [(1447, 16), (1448, 8), (1449, 16), (1450, 32)]
                .into_iter()
                .for_each(|(code, bytes)| _ = out.avp(of_3gpp(code), vec![7; bytes]))
        };
        Actor {
            delay: arguments.delay.0,
            queue: arguments.capacity.map(|rate| (Duration::from_secs(1) / rate, Instant::now())),
            result: arguments.result,
            cut: arguments.overload_loss.map(Cut::Loss).or(arguments.overload_rate.map(Cut::Rate)),
            // One made-up E-UTRAN vector; ULA-Flags and a subscriber in good standing; a handset that may be used.
            bodies: [
                Builder::encode(|out| _ = out.group(of_3gpp(1413), |info| _ = info.group(of_3gpp(1414), vector))),
                Builder::encode(|out| {
                    _ = out.u32(of_3gpp(1406), 1).group(of_3gpp(1400), |data| _ = data.u32(of_3gpp(1424), 0))
                }),
                Builder::encode(|out| _ = out.u32(of_3gpp(1445), 0)),
            ],
            requests: Arc::default(),
        }
    }

    fn respond(&mut self, request: Frame, origin: &Origin, out: &mut Vec<u8>) -> Reply {
        self.requests.fetch_add(1, Relaxed);
        let mut due = (self.queue.is_some() || !self.delay.is_zero()).then(Instant::now);
        if let (Some((each, empty_at)), Some(now)) = (&mut self.queue, due) {
            if empty_at.saturating_duration_since(now) > LONGEST_QUEUE {
                write_answer(out, request, origin, result::TOO_BUSY, "");
                return Reply::Now;
            }
            *empty_at = now.max(*empty_at) + *each;
            due = Some(*empty_at);
        }
        let code = self.result.code().unwrap_or(result::SUCCESS);
        self.complete(request, origin, &mut write_answer(out, request, origin, code, ""));
        if self.result.is_experimental() {
            let plain = std::mem::take(out);
            with_result(out, &plain, code, true);
        }
        due.map_or(Reply::Now, |due| Reply::At(due + self.delay))
    }

    fn complete(&self, request: Frame, origin: &Origin, answer: &mut Builder) {
        let (header, asked) = (request.header(), || Avps::of(request.bytes()));
        if matches!(header.application, application::S6A | application::S13) {
            answer.group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |id| {
                _ = id.u32(avp::VENDOR_ID, VENDOR_3GPP).u32(avp::AUTH_APPLICATION_ID, header.application)
            });
            answer.u32(avp::AUTH_SESSION_STATE, 1);
        } else {
            let echoed = [avp::AUTH_APPLICATION_ID, avp::CC_REQUEST_TYPE, avp::CC_REQUEST_NUMBER];
            asked()
                .flatten()
                .filter(|avp| echoed.iter().any(|code| avp.is(*code)))
                .for_each(|avp| _ = answer.encoded(avp.bytes));
        }
        let commands = [command::AUTHENTICATION_INFORMATION, command::UPDATE_LOCATION, command::ME_IDENTITY_CHECK];
        if let Some(position) =
            commands.iter().position(|code| *code == header.command).filter(|_| !self.result.is_failure())
        {
            answer.encoded(&self.bodies[position]);
        }
        let Some((cut, offered)) =
            self.cut.and_then(|cut| Some((cut, Features::read(asked().first(avp::OC_SUPPORTED_FEATURES)?).vector)))
        else {
            return;
        };
        let algorithm = if let Cut::Rate(_) = cut { doic::RATE } else { doic::LOSS };
        Features::new(if offered & algorithm != 0 { algorithm } else { doic::LOSS }).write(answer, None, true);
        if offered & algorithm != 0 {
            // A new number each second renews the report (RFC 7683 §5.2.1.4).
            let sequence = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
            doic::Report { scope: Scope::Host, sequence, validity: Duration::from_secs(5), cut }
                .write(answer, &origin.host);
        }
    }
}

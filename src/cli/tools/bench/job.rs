//! What `ringroad bench` is asked to do.

use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use crate::cli::failure::Failure;
use crate::cli::tools::options::{Client, Dictionaries};
use crate::cli::tools::templates::RequestOptions;
use crate::config::Span;
use crate::endpoint::Dialler;
use crate::wire::Message;

const DEFAULT_DURATION: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if every request got a successful answer, 1 if not, 2 for bad input, and 3 if it cannot connect."
)]
pub struct Arguments {
    #[command(flatten)]
    request: RequestOptions,
    /// How many connections to open. Several get an Origin-Host each: mme1.example.net, mme2.example.net and so on
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub(super) connections: u32,
    /// How many requests each connection keeps waiting for an answer
    #[arg(long, value_name = "COUNT", default_value_t = 64, conflicts_with = "rate", value_parser = clap::value_parser!(u32).range(1..=4_000_000))]
    pub(super) window: u32,
    /// Send this many requests a second, without waiting for answers. Latency counts from when each was due
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) rate: Option<u32>,
    /// How long to send for [default: 10s]
    #[arg(long, conflicts_with = "count")]
    duration: Option<Span>,
    /// How many requests to send, instead of sending for a time
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) count: Option<u64>,
    /// Run a thread on each of these CPUs [default: one thread, on any CPU]
    #[arg(long, value_name = "CPU,...", value_delimiter = ',')]
    pub(super) cores: Vec<usize>,
    /// Spread the requests over this many subscribers, by counting up from the request's IMSI and UE address
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) subscribers: u32,
    /// Pad each request to this many bytes
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u32).range(..=1 << 20))]
    pub(super) size: Option<u32>,
    /// A request counts as lost if it has no answer after this long
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    pub(super) timeout: Span,
    /// Write the outcome as JSON
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    dictionaries: Dictionaries,
    #[command(flatten)]
    pub(super) client: Client,
}

/// What every thread is given.
pub struct Job<'a> {
    pub(super) arguments: &'a Arguments,
    pub(super) request: Message,
    pub(super) dialler: Dialler,
    pub(super) threads: u32,
    pub(super) duration: Option<Duration>,
    /// Passed when all have connected, or failed to.
    pub(super) connected: Barrier,
    pub(super) answered: AtomicU64,
}

impl Job<'_> {
    pub fn new(arguments: &Arguments) -> Result<Job<'_>, Failure> {
        let dictionary = arguments.dictionaries.load()?;
        let request = arguments.request.message_to_repeat(&dictionary)?;
        let dialler = arguments.client.dialler(request.application())?;
        let threads = arguments.cores.len().clamp(1, arguments.connections as usize);
        let duration = match arguments.count {
            Some(_) => None,
            None => Some(arguments.duration.map_or(DEFAULT_DURATION, |span| span.0)),
        };
        Ok(Job {
            arguments,
            request,
            dialler,
            threads: threads as u32,
            duration,
            connected: Barrier::new(threads + 1),
            answered: AtomicU64::new(0),
        })
    }

    /// One thread's part of `--count`.
    pub fn quota(&self, thread: u32) -> u64 {
        let Some(count) = self.arguments.count else { return u64::MAX };
        let threads = u64::from(self.threads);
        let takes_remainder = u64::from(thread) < count % threads;
        count / threads + u64::from(takes_remainder)
    }
}

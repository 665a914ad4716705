//! `ringroad run`.

use std::ffi::OsString;
use std::path::PathBuf;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use super::source::{self, Credentials};
use super::{Failure, logging};
use crate::config::{Address, Admin, Log, LogFormat, Tls};
use crate::control::{Beginning, Config, Router, Source, Surroundings, keep_copy};

/// A relay for trying things out: peers on this machine, routed by what they announce.
const LOOPBACK_RELAY: &str = r#"{
  "node": {"host": "dra.localdomain", "realm": "localdomain"},
  "accept": [{"host": "*", "from": "127.0.0.0/8"}]
}"#;

#[derive(clap::Args)]
pub struct Arguments {
    /// A JSON or YAML file, - for standard input, or an http(s) URL [default: a relay on 127.0.0.1:3868 for loopback peers]
    #[arg(long, short, value_name = "SOURCE")]
    config: Option<OsString>,
    #[command(flatten)]
    credentials: Credentials,
    /// How many more times to try a URL whose server is down
    #[arg(long, value_name = "COUNT", default_value_t = 5)]
    retries: u32,
    /// Keep each applied configuration here, and start from it when the URL's server stays down
    #[arg(long, value_name = "FILE")]
    last_good: Option<PathBuf>,
    /// Log as JSON from the start, before a configuration says how to
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    waiting: Waiting,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Starting without a configuration")]
struct Waiting {
    /// Open only the admin port, here, and wait for PUT /v1/config
    #[arg(long, value_name = "ADDRESS", conflicts_with = "config")]
    admin: Option<Address>,
    /// The token that the admin port demands
    #[arg(long, value_name = "FILE", requires = "admin")]
    admin_token_file: Option<PathBuf>,
    /// Serve the admin port over TLS, with this certificate
    #[arg(long, value_name = "FILE", requires_all = ["admin", "admin_key"])]
    admin_certificate: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "admin_certificate")]
    admin_key: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let _log = logging::start();
    logging::configure(&Log {
        format: if arguments.json { LogFormat::Json } else { LogFormat::Text },
        ..Log::default()
    });
    let source = arguments.config.as_deref().map(|given| arguments.credentials.source(given)).transpose()?;
    let (beginning, document) = match (&source, arguments.waiting.admin()) {
        (Some(source), _) => {
            let document = arguments.fetch(source)?;
            (Beginning::Configured(Box::new(source::compile(source, &document)?)), Some(document))
        }
        (None, Some(admin)) => (Beginning::Waiting(Box::new(admin)), None),
        (None, None) => (Beginning::Configured(Box::new(Config::parse(LOOPBACK_RELAY)?)), None),
    };
    let surroundings =
        Surroundings { source, last_good: arguments.last_good.clone(), set_logging: Some(logging::configure) };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(|| {
        let router = Router::launch(beginning, surroundings)?;
        arguments.last_good.iter().zip(&document).for_each(|(path, document)| keep_copy(path, document));
        Ok(router)
    }));
    runtime.shutdown_background();
    outcome
}

impl Arguments {
    fn fetch(&self, source: &Source) -> Result<Vec<u8>, Failure> {
        source.read_patiently(self.retries).or_else(|unread| {
            match self.last_good.as_ref().filter(|path| path.exists()) {
                Some(copy) if unread.may_pass => {
                    warn!(cause = unread.problem, file = %copy.display(), "starting from the last good configuration");
                    source::read(&Source::File(copy.clone()))
                }
                _ if unread.may_pass => Err(Failure::Failed(unread.problem)),
                _ => Err(Failure::Invalid(unread.problem)),
            }
        })
    }
}

impl Waiting {
    fn admin(&self) -> Option<Admin> {
        let tls = self
            .admin_certificate
            .clone()
            .zip(self.admin_key.clone())
            .map(|(certificate, key)| Tls::new(certificate, key, None));
        Some(Admin { address: Some(self.admin.clone()?), token_file: self.admin_token_file.clone(), tls })
    }
}

/// Listens for signals before it starts the router, so that none is missed.
async fn serve(start: impl FnOnce() -> Result<Router, Failure>) -> Result<(), Failure> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut stop_signal = async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
    let (mut hangup, router) = (signal(SignalKind::hangup())?, start()?);
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    loop {
        tokio::select! {
            _ = hangup.recv() => router.reload("SIGHUP"),
            () = stop_signal() => break,
        }
    }
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    info!("stopping: disconnecting from every peer");
    tokio::select! {
        _ = tokio::task::spawn_blocking(|| drop(router)) => info!("stopped"),
        () = stop_signal() => warn!("stopped at once on a second signal"),
    }
    Ok(())
}

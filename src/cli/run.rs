//! `ringroad run`.

use std::ffi::OsString;
use std::path::PathBuf;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use super::failure::Failure;
use super::logging;
use super::source::{self, Credentials};
use crate::config::{Address, Admin, Log, LogFormat, Tls};
use crate::control::{Config, ProcessOptions, Router, Source, StartMode, keep_copy};

/// A relay for trying things out: peers on this machine, routed by what they announce.
const LOOPBACK_RELAY: &str = r#"{
  "node": {"host": "dra.localdomain", "realm": "localdomain"},
  "accept": [{"host": "*", "from": "127.0.0.0/8"}]
}"#;

#[derive(clap::Args)]
pub struct Arguments {
    /// A JSON or YAML file, - for standard input, or an http(s) URL [default: a relay on 127.0.0.1:3868 for loopback peers]
    #[arg(value_name = "SOURCE")]
    source: Option<OsString>,
    /// The same as SOURCE
    #[arg(long, short, value_name = "SOURCE", conflicts_with = "source")]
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
    #[arg(long, value_name = "ADDRESS", conflicts_with_all = ["source", "config"])]
    admin: Option<Address>,
    /// The token that the admin port demands
    #[arg(long, value_name = "FILE", requires = "admin")]
    admin_token_file: Option<PathBuf>,
    /// A second token, which may read but not change anything
    #[arg(long, value_name = "FILE", requires = "admin_token_file")]
    admin_read_token_file: Option<PathBuf>,
    /// Serve the admin port over TLS, with this certificate
    #[arg(long, value_name = "FILE", requires_all = ["admin", "admin_key"])]
    admin_certificate: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "admin_certificate")]
    admin_key: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let _log = logging::start();
    let format = if arguments.json { LogFormat::Json } else { LogFormat::Text };
    logging::configure(&Log { format, ..Log::default() });
    let given = arguments.source.as_deref().or(arguments.config.as_deref());
    let source = given.map(|given| arguments.credentials.source(given)).transpose()?;
    let config = source.as_ref().map(|source| arguments.load(source)).transpose()?;
    let last_good = arguments.last_good.as_ref().zip(config.as_ref());
    let copy = last_good.map(|(path, config)| (path, config.text_to_keep().to_vec()));
    let beginning = if let Some(config) = config {
        StartMode::Configured(Box::new(config))
    } else if arguments.waiting.admin.is_some() {
        StartMode::Waiting
    } else {
        StartMode::Configured(Box::new(Config::parse(LOOPBACK_RELAY)?))
    };
    let process_options = ProcessOptions {
        source,
        last_good: arguments.last_good.clone(),
        admin: arguments.waiting.admin(),
        has_reload_socket: true,
        set_logging: Some(logging::configure),
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let start = || {
        let router = Router::launch(beginning, process_options)?;
        if let Some((path, document)) = copy {
            keep_copy(path, &document);
        }
        Ok(router)
    };
    let outcome = runtime.block_on(serve(start));
    runtime.shutdown_background();
    outcome
}

impl Arguments {
    fn load(&self, source: &Source) -> Result<Config, Failure> {
        let error = match source.read_with_retries(self.retries) {
            Ok(document) => return source::compile(source, &document),
            Err(error) => error,
        };
        if !error.is_transient {
            return Err(Failure::Invalid(error.problem));
        }
        let Some(copy) = self.last_good.as_ref().filter(|path| path.exists()) else {
            return Err(Failure::Failed(error.problem));
        };
        warn!(cause = error.problem, file = %copy.display(), "starting from the last good configuration");
        let copy = Source::File(copy.clone());
        // It stands in for a fetched document, and may do no more than that.
        Config::parse(source::read(&copy)?).map_err(|error| source::invalid_config(&copy, error.faults()))
    }
}

impl Waiting {
    fn admin(&self) -> Admin {
        let tls = match (&self.admin_certificate, &self.admin_key) {
            (Some(certificate), Some(key)) => Some(Tls::new(certificate.clone(), key.clone(), None)),
            _ => None,
        };
        Admin {
            address: self.admin.clone(),
            token_file: self.admin_token_file.clone(),
            read_token_file: self.admin_read_token_file.clone(),
            tls,
        }
    }
}

/// Listens for signals before it starts the router, so that none is missed.
async fn serve(start: impl FnOnce() -> Result<Router, Failure>) -> Result<(), Failure> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut stop_signal = async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
    let mut hangup = signal(SignalKind::hangup())?;
    // A file that outgrows its limit then fails as on a full disk, instead of ending the process.
    let _file_too_large = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
    let router = start()?;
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

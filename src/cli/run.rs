//! `ringroad run`.

use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use super::source::Source;
use super::{Failure, logging};
use crate::control::{Config, Router};

/// A relay for trying things out: peers on this machine, routed by what they announce.
const LOOPBACK_RELAY: &str = r#"{
  "node": {"host": "dra.localdomain", "realm": "localdomain"},
  "accept": [{"host": "*", "from": "127.0.0.0/8"}]
}"#;

#[derive(clap::Args)]
pub struct Arguments {
    /// A JSON or YAML file, or - for standard input [default: a relay on 127.0.0.1:3868 for loopback peers]
    #[arg(long, short, value_name = "SOURCE")]
    config: Option<Source>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let config = match &arguments.config {
        Some(source) => source.load()?,
        None => Config::parse(LOOPBACK_RELAY)?,
    };
    let _log = logging::start(&config.document.log);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(config));
    runtime.shutdown_background();
    outcome
}

async fn serve(config: Config) -> Result<(), Failure> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut stop_signal = async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
    let (id, router) = (config.id().to_owned(), Router::start(config)?);
    stop_signal().await;
    info!(router = id, "stopping: disconnecting from every peer");
    tokio::select! {
        _ = tokio::task::spawn_blocking(|| drop(router)) => info!(router = id, "stopped"),
        () = stop_signal() => warn!(router = id, "stopped at once on a second signal"),
    }
    Ok(())
}

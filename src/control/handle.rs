//! How the admin port and signals reach the control core, before and after it has a configuration.

use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tracing::{info, warn};

use super::core::{Call, Core};
use super::reload::Changes;
use super::secrets::Access;
use super::source::{Source, keep_copy};
use super::{Config, ConfigError};
use crate::config::Log;

/// What the process around a router adds to it.
#[derive(Clone, Default)]
pub struct Surroundings {
    /// What a reload reads.
    pub source: Option<Source>,
    /// Where each configuration that is applied is kept.
    pub last_good: Option<PathBuf>,
    pub set_logging: Option<fn(&Log)>,
}

/// The first configuration of a router that waits for one, and where to say how it went.
pub type Offer = (Config, oneshot::Sender<Result<(), ConfigError>>);

#[derive(Clone)]
pub struct Handle {
    pub(super) calls: mpsc::Sender<Call>,
    /// Closed once the router has a configuration.
    pub(super) offers: mpsc::Sender<Offer>,
    pub(super) access: watch::Sender<Access>,
    pub(super) surroundings: Arc<Surroundings>,
    /// Configurations are read and applied one at a time.
    pub(super) turn: Arc<Semaphore>,
}

impl Handle {
    pub fn is_configured(&self) -> bool {
        self.offers.is_closed()
    }

    /// Runs `work` on the core between its events.
    pub async fn call<T: Send + 'static>(&self, work: impl FnOnce(&mut Core) -> T + Send + 'static) -> T {
        let (reply, result) = oneshot::channel();
        let _ = self.calls.send(Box::new(move |core| drop(reply.send(work(core))))).await;
        match result.await {
            Ok(result) => result,
            // The core has ended, and this task is about to be dropped.
            Err(_) => std::future::pending().await,
        }
    }

    /// Waits until every worker has obeyed all earlier orders and handed in its statistics.
    pub async fn collect(&self) {
        let _ = self.call(Core::collect).await.await;
    }

    /// Reads the source again and applies it. `by` says who asked, for the log.
    pub async fn reload(&self, by: String) -> Result<Changes, ConfigError> {
        let source = self.surroundings.source.clone().filter(|source| !matches!(source, Source::StandardInput));
        let read = move || match source {
            Some(source) => source.read().map_err(|unread| unread.problem),
            None => {
                Err("the configuration did not come from a file or a URL; send a new one with PUT /v1/config".into())
            }
        };
        self.replace(read, by).await
    }

    /// Applies the document that `read` gives. Once begun, that goes on even if the caller leaves.
    pub async fn replace(
        &self,
        read: impl FnOnce() -> Result<Vec<u8>, String> + Send + 'static,
        by: String,
    ) -> Result<Changes, ConfigError> {
        let (handle, turn) = (self.clone(), self.turn.clone().acquire_owned().await);
        let replacing = tokio::spawn(async move {
            let outcome = handle.compile_and_apply(read).await;
            handle.record(&outcome, by).await;
            drop(turn);
            outcome
        });
        replacing.await.unwrap_or_else(|error| Err(ConfigError::of("", error)))
    }

    async fn compile_and_apply(
        &self,
        read: impl FnOnce() -> Result<Vec<u8>, String> + Send + 'static,
    ) -> Result<Changes, ConfigError> {
        let compile = || {
            let document = read().map_err(|problem| ConfigError::of("", problem))?;
            Config::parse(&document).map(|config| (config, document))
        };
        let (config, document) =
            tokio::task::spawn_blocking(compile).await.map_err(|error| ConfigError::of("", error))??;
        let changes = if self.is_configured() {
            self.call(|core| core.configure(config)).await?
        } else {
            let (added, (reply, outcome)) =
                (config.document.peers.iter().map(|peer| peer.host.clone()).collect(), oneshot::channel());
            let _ = self.offers.send((config, reply)).await;
            outcome.await.map_err(|_| ConfigError::of("", "the router is stopping"))??;
            Changes { added, ..Changes::default() }
        };
        self.collect().await;
        self.adopt(&self.call(|core| core.registry.config.clone()).await);
        if let Some(path) = self.surroundings.last_good.clone() {
            let _ = tokio::task::spawn_blocking(move || keep_copy(&path, &document)).await;
        }
        Ok(changes)
    }

    /// Puts into effect the parts of a configuration that lie outside the core.
    pub(super) fn adopt(&self, config: &Config) {
        self.access.send_replace(config.access.clone());
        self.surroundings.set_logging.into_iter().for_each(|set| set(&config.document.log));
        config.warnings().iter().for_each(|warning| warn!(router = config.id(), "{warning}"));
    }

    async fn record(&self, outcome: &Result<Changes, ConfigError>, by: String) {
        let failed = outcome.is_err();
        let note = move |core: &mut Core| {
            core.metrics.refused_configurations += u64::from(failed);
            core.registry.config.id().to_owned()
        };
        let router = if self.is_configured() { Some(self.call(note).await) } else { None };
        match outcome {
            Ok(Changes { added, changed, reconnected, removed }) => {
                let [added, changed, reconnected, removed] = [added, changed, reconnected, removed].map(Vec::len);
                info!(router, by, added, changed, reconnected, removed, "applied a configuration");
            }
            Err(error) => warn!(router, by, cause = error.to_string(), "refused a configuration"),
        }
    }
}

//! How the admin port and signals reach the control core, before and after it has a configuration.

use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tracing::{info, warn};

use super::configuration::{Config, ConfigError, Source, free_on_side_thread, keep_copy};
use super::core::{Call, Core};
use super::peers::Changes;
use super::secrets::Access;
use crate::config::{Fault, Log};

/// What the process around a router adds to it.
#[derive(Clone, Default)]
pub struct ProcessOptions {
    /// What a reload reads.
    pub source: Option<Source>,
    /// Where each configuration that is applied is kept.
    pub last_good: Option<PathBuf>,
    pub set_logging: Option<fn(&Log)>,
}

/// What came of a configuration that was applied.
#[derive(Serialize)]
pub struct Applied {
    peers: Changes,
    warnings: Vec<Fault>,
}

/// A configuration for a router that has none yet.
pub struct FirstConfig {
    pub config: Config,
    /// Whether the router started with it.
    pub reply: oneshot::Sender<Result<(), ConfigError>>,
}

#[derive(Clone)]
pub struct Handle {
    calls: mpsc::Sender<Call>,
    first_configs: mpsc::Sender<FirstConfig>,
    access: watch::Sender<Access>,
    process_options: Arc<ProcessOptions>,
    /// Configurations are read and applied one at a time.
    replacing: Arc<Semaphore>,
}

impl Handle {
    /// The router counts as configured once the receiver of `first_configs` is closed.
    pub fn new(
        calls: mpsc::Sender<Call>,
        first_configs: mpsc::Sender<FirstConfig>,
        process_options: ProcessOptions,
    ) -> Handle {
        Handle {
            calls,
            first_configs,
            access: watch::Sender::default(),
            process_options: Arc::new(process_options),
            replacing: Arc::new(Semaphore::new(1)),
        }
    }

    pub fn is_configured(&self) -> bool {
        self.first_configs.is_closed()
    }

    /// What guards the admin port at present.
    pub fn access(&self) -> Access {
        self.access.borrow().clone()
    }

    pub fn set_access(&self, access: Access) {
        self.access.send_replace(access);
    }

    /// Runs `work` on the core between its events.
    pub async fn call<T: Send + 'static>(&self, work: impl FnOnce(&mut Core) -> T + Send + 'static) -> T {
        let (reply, result) = oneshot::channel();
        let call: Call = Box::new(move |core| {
            let result = work(core);
            let _ = reply.send(result);
        });
        let _ = self.calls.send(call).await;
        match result.await {
            Ok(result) => result,
            // The core has ended, and this task is about to be dropped.
            Err(_) => std::future::pending().await,
        }
    }

    /// Waits until every worker has obeyed all earlier orders and handed in its statistics.
    pub async fn collect(&self) {
        let collected = self.call(Core::collect).await;
        let _ = collected.await;
    }

    /// The same, but a worker that has stalled does not keep the operator from looking.
    pub async fn collect_briefly(&self) {
        let _ = tokio::time::timeout(std::time::Duration::from_secs(2), self.collect()).await;
    }

    /// Reads the source again and applies it. `by` says who asked, for the log.
    pub async fn reload(&self, by: String) -> Result<Applied, ConfigError> {
        let source = self.process_options.source.clone();
        let read = move || match source {
            None | Some(Source::StandardInput) => {
                Err("the configuration did not come from a file or a URL; send a new one with PUT /v1/config".into())
            }
            Some(source) => source.read().map_err(|unread| unread.problem),
        };
        self.replace(read, by).await
    }

    /// Applies the document that `read` gives. Once begun, that goes on even if the caller leaves.
    pub async fn replace(
        &self,
        read: impl FnOnce() -> Result<Vec<u8>, String> + Send + 'static,
        by: String,
    ) -> Result<Applied, ConfigError> {
        let permit = self.replacing.clone().acquire_owned().await;
        let handle = self.clone();
        let task = tokio::spawn(async move {
            let outcome = handle.compile_and_apply(read).await;
            handle.record(&outcome, by).await;
            drop(permit);
            outcome
        });
        task.await.unwrap_or_else(|error| Err(ConfigError::of("", error)))
    }

    /// Puts into effect the parts of a configuration that lie outside the core.
    pub fn adopt(&self, config: &Config) {
        self.set_access(config.access.clone());
        if let Some(set_logging) = self.process_options.set_logging {
            set_logging(&config.document.log);
        }
        for warning in config.warnings() {
            warn!(router = config.id(), "{warning}");
        }
    }

    async fn compile_and_apply(
        &self,
        read: impl FnOnce() -> Result<Vec<u8>, String> + Send + 'static,
    ) -> Result<Applied, ConfigError> {
        let compile = || {
            let document = read().map_err(|problem| ConfigError::of("", problem))?;
            Config::parse(&document).map(|config| (config, document))
        };
        let compiled = tokio::task::spawn_blocking(compile).await.map_err(|error| ConfigError::of("", error))?;
        let (config, document) = compiled?;
        // The core would otherwise be the last to hold one that it refuses.
        let held = config.clone();
        let outcome = if self.is_configured() {
            self.call(|core| core.configure(config)).await
        } else {
            self.start_with(config).await
        };
        free_on_side_thread(held);
        let changes = outcome?;
        self.collect().await;
        // Without waiting for the next tick, so that reloads in a row do not hold three sets of tables.
        self.call(Core::free_unused_snapshots).await;
        let applied = self.call(|core| core.config().clone()).await;
        self.adopt(&applied);
        if let Some(path) = self.process_options.last_good.clone() {
            let _ = tokio::task::spawn_blocking(move || keep_copy(&path, &document)).await;
        }
        Ok(Applied { peers: changes, warnings: applied.warnings().to_vec() })
    }

    async fn start_with(&self, config: Config) -> Result<Changes, ConfigError> {
        let added = config.document.peers.iter().map(|peer| peer.host.clone()).collect();
        let (reply, outcome) = oneshot::channel();
        let _ = self.first_configs.send(FirstConfig { config, reply }).await;
        let started = outcome.await.map_err(|_| ConfigError::of("", "the router is stopping"))?;
        started.map(|()| Changes { added, ..Changes::default() })
    }

    /// Counts a refusal, and logs either outcome.
    async fn record(&self, outcome: &Result<Applied, ConfigError>, by: String) {
        let is_refused = outcome.is_err();
        let note = move |core: &mut Core| {
            if is_refused {
                core.note_refused_configuration();
            }
            core.config().id().to_owned()
        };
        let router = if self.is_configured() { Some(self.call(note).await) } else { None };
        match outcome {
            Ok(Applied { peers: changes, .. }) => info!(
                router,
                by,
                added = changes.added.len(),
                changed = changes.changed.len(),
                reconnected = changes.reconnected.len(),
                removed = changes.removed.len(),
                "applied a configuration"
            ),
            Err(error) => warn!(router, by, cause = error.to_string(), "refused a configuration"),
        }
    }
}

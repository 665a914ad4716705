//! How the admin port and signals reach the control core, before and after it has a configuration.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};

use super::configuration::{Config, ConfigError, KeptVersions, Source};
use super::core::{Call, Core};
use super::secrets::Access;
use crate::config::{Admin, Log};

/// How long a dry run waits for the one before it, which may be a long replay.
const LONGEST_WAIT_TO_TRY: Duration = Duration::from_secs(30);

/// What the process around a router adds to it.
#[derive(Clone, Default)]
pub struct ProcessOptions {
    /// What a reload reads.
    pub source: Option<Source>,
    /// Where each configuration that is applied is kept.
    pub last_good: Option<PathBuf>,
    /// The admin port of a router that starts without a configuration.
    pub admin: Admin,
    /// For `ctl reload --pid`. A process can have only one.
    pub has_reload_socket: bool,
    pub set_logging: Option<fn(&Log)>,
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
    kept: watch::Sender<Arc<KeptVersions>>,
    changing: Arc<Semaphore>,
    trying: Arc<Semaphore>,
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
            kept: watch::Sender::default(),
            changing: Arc::new(Semaphore::new(1)),
            trying: Arc::new(Semaphore::new(1)),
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
        let _ = tokio::time::timeout(Duration::from_secs(2), self.collect()).await;
    }

    pub fn process_options(&self) -> &ProcessOptions {
        &self.process_options
    }

    /// `None` while the router waits for its first configuration.
    pub async fn running(&self) -> Option<Config> {
        if self.is_configured() { Some(self.call(|core| core.config().clone()).await) } else { None }
    }

    pub fn kept(&self) -> Arc<KeptVersions> {
        self.kept.borrow().clone()
    }

    pub fn set_kept(&self, kept: KeptVersions) {
        self.kept.send_replace(Arc::new(kept));
    }

    /// Configurations are read and applied one at a time.
    pub async fn turn_to_change(&self) -> Option<OwnedSemaphorePermit> {
        self.changing.clone().acquire_owned().await.ok()
    }

    /// So are they tried, as each takes its own memory. A change never waits for a trial.
    /// `None` if the one before has not ended in time.
    pub async fn turn_to_try(&self) -> Option<OwnedSemaphorePermit> {
        tokio::time::timeout(LONGEST_WAIT_TO_TRY, self.trying.clone().acquire_owned()).await.ok()?.ok()
    }

    /// Puts into effect the parts of a configuration that lie outside the core.
    pub fn adopt(&self, config: &Config) {
        self.set_access(config.access.clone());
        if let Some(set_logging) = self.process_options.set_logging {
            set_logging(&config.document.log);
        }
    }

    /// Gives a router that waits its first configuration.
    pub async fn start_with(&self, config: Config) -> Result<(), ConfigError> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.first_configs.send(FirstConfig { config, reply }).await;
        outcome.await.map_err(|_| ConfigError::of("", "the router is stopping"))?
    }
}

//! Starts and stops a whole router.

use std::fmt;
use std::net::SocketAddr;
use std::thread::JoinHandle;

use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use super::changes::{self, Proposal};
use super::configuration::{Config, ConfigError, KeptVersions, check_fixed_admin_keys, usable_cpus};
use super::core::Core;
use super::handle::{FirstConfig, Handle, ProcessOptions};
use super::secrets::Access;
use super::{admin, reload_socket};
use crate::config::{Admin, Findings};
use crate::worker::AbortOnPanic;

/// For name look-ups, and for reading and compiling configurations.
const BLOCKING_THREADS: usize = 32;

/// A running router. It logs through `tracing`.
///
/// Dropping it blocks until each peer has been sent a DPR, and the answers that are due have been relayed.
///
/// ```
/// let config = ringroad::Config::parse(
///     "node: {host: dra.example.net, realm: example.net}\nlisten: [{address: '127.0.0.1:0'}]",
/// )?;
/// let router = ringroad::Router::start(config)?;
/// assert_ne!(router.listen_addresses()[0].port(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Router {
    started: Started,
    thread: Option<ControlThread>,
}

struct ControlThread {
    /// Dropping it stops the router.
    stop: oneshot::Sender<()>,
    join_handle: JoinHandle<()>,
}

struct Started {
    listen_addresses: Vec<SocketAddr>,
    handle: Handle,
    runtime: tokio::runtime::Handle,
}

/// Why a router could not start, and what to change.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

/// What a router starts with.
pub enum StartMode {
    Configured(Box<Config>),
    /// Only the admin port of its `ProcessOptions`, to which a configuration will be sent.
    Waiting,
}

impl Router {
    /// Starts the control core and the workers, and returns once they listen.
    pub fn start(config: Config) -> Result<Router, StartError> {
        Router::launch(StartMode::Configured(Box::new(config)), ProcessOptions::default())
    }

    /// The addresses of `listen` at the start, with the ports that were chosen where it gives 0.
    pub fn listen_addresses(&self) -> &[SocketAddr] {
        &self.started.listen_addresses
    }

    pub(crate) fn launch(beginning: StartMode, process_options: ProcessOptions) -> Result<Router, StartError> {
        let (stop, stop_receiver) = oneshot::channel();
        let (outcome_sender, outcome) = crossbeam_channel::bounded(1);
        let control = move || {
            let _abort_on_panic = AbortOnPanic;
            let on_start = |started| {
                let _ = outcome_sender.send(Ok(started));
            };
            if let Err(problem) = block_on(run(beginning, process_options, stop_receiver, on_start)) {
                let _ = outcome_sender.send(Err(problem));
            }
        };
        let spawned = std::thread::Builder::new().name("control".into()).spawn(control);
        let join_handle = spawned.map_err(|error| StartError(format!("cannot start the control thread: {error}")))?;
        let outcome = outcome.recv().map_err(|error| StartError(error.to_string()))?;
        let started = outcome.map_err(StartError)?;
        Ok(Router { started, thread: Some(ControlThread { stop, join_handle }) })
    }

    /// Has the control core read its source again. The outcome is logged.
    pub(crate) fn reload(&self, by: &str) {
        let handle = self.started.handle.clone();
        let by = by.to_owned();
        self.started.runtime.spawn(async move { changes::apply(&handle, Proposal::Reload, by).await });
    }
}

impl fmt::Debug for Router {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Router").field("listen_addresses", &self.listen_addresses()).finish_non_exhaustive()
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        if let Some(ControlThread { stop, join_handle }) = self.thread.take() {
            drop(stop);
            let _ = join_handle.join();
        }
    }
}

/// Runs `main` on a new runtime on this thread.
fn block_on(main: impl Future<Output = Result<(), String>>) -> Result<(), String> {
    let built =
        tokio::runtime::Builder::new_current_thread().max_blocking_threads(BLOCKING_THREADS).enable_all().build();
    let runtime = built.map_err(|error| format!("cannot start the control core: {error}"))?;
    let outcome = runtime.block_on(main);
    // A name look-up may still be blocked, and is not worth waiting for.
    runtime.shutdown_background();
    outcome
}

/// All that the control thread does. It fails only before it has called `on_start`.
async fn run(
    beginning: StartMode,
    process_options: ProcessOptions,
    mut stop: oneshot::Receiver<()>,
    on_start: impl FnOnce(Started),
) -> Result<(), String> {
    let usable_cpus = usable_cpus();
    let (call_sender, calls) = mpsc::channel(1);
    let (first_config_sender, first_configs) = mpsc::channel(1);
    let handle = Handle::new(call_sender, first_config_sender, process_options);
    if handle.process_options().has_reload_socket {
        reload_socket::open(handle.clone());
    }
    let report_start = |listen_addresses| {
        on_start(Started { listen_addresses, handle: handle.clone(), runtime: tokio::runtime::Handle::current() })
    };
    let core = match beginning {
        StartMode::Configured(config) => {
            drop(first_configs);
            handle.adopt(&config);
            for warning in config.warnings() {
                warn!(router = config.id(), "{}", config.concealments.log.long_numbers(&warning.to_string()));
            }
            let mut kept = KeptVersions::default();
            kept.add(&config, "start", "the first configuration".into());
            handle.set_kept(kept);
            let admin = admin::open(&config.document.admin, handle.clone()).await?;
            let core = Core::start(*config, &usable_cpus).await?;
            core.log_start(admin);
            report_start(core.listen_addresses());
            core
        }
        StartMode::Waiting => {
            let settings = &handle.process_options().admin;
            let access = load_access(settings)?;
            handle.set_access(access.clone());
            let admin = admin::open(settings, handle.clone()).await?;
            info!(admin = admin.map(|address| address.to_string()), "waiting for PUT /v1/config");
            report_start(Vec::new());
            let core = tokio::select! {
                core = first_that_starts(first_configs, settings, &access, &usable_cpus) => core,
                _ = &mut stop => None,
            };
            let Some(core) = core else { return Ok(()) };
            core.log_start(admin);
            core
        }
    };
    core.run(calls, stop).await;
    Ok(())
}

fn load_access(settings: &Admin) -> Result<Access, String> {
    let mut findings = Findings::default();
    settings.check(&mut findings);
    let access = Access::load(settings, &mut findings);
    let (faults, _warnings) = findings.finish();
    match faults.first() {
        Some(fault) => Err(fault.to_string()),
        None => Ok(access),
    }
}

async fn first_that_starts(
    mut configs: mpsc::Receiver<FirstConfig>,
    admin: &Admin,
    access: &Access,
    usable_cpus: &[usize],
) -> Option<Core> {
    loop {
        let FirstConfig { mut config, reply } = configs.recv().await?;
        let start = async {
            check_fixed_admin_keys(admin, &config.document.admin)?;
            config.inherit_admin(admin, access);
            Core::start(config, usable_cpus).await.map_err(|problem| ConfigError::of("", problem))
        };
        match start.await {
            Ok(core) => {
                configs.close();
                let _ = reply.send(Ok(()));
                return Some(core);
            }
            Err(error) => {
                let _ = reply.send(Err(error));
            }
        }
    }
}

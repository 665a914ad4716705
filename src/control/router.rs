//! Starts and stops a whole router.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;

use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tracing::info;

use super::core::Core;
use super::handle::{Handle, Offer, Surroundings};
use super::reload::fixed_admin_keys;
use super::secrets::Access;
use super::{Config, ConfigError, admin, cpus};
use crate::config::{Admin, Findings};
use crate::worker::AbortOnPanic;

/// For name look-ups, and for reading and compiling configurations.
const BLOCKING_THREADS: usize = 32;

/// A running router. It logs through `tracing`.
///
/// Dropping it sends each peer a DPR, and blocks until the answers that are due have been relayed.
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
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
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
pub enum Beginning {
    Configured(Box<Config>),
    /// Only its admin port, to which a configuration will be sent.
    Waiting(Box<Admin>),
}

impl Router {
    /// Starts the control core and the workers, and returns once they listen.
    pub fn start(config: Config) -> Result<Router, StartError> {
        Router::launch(Beginning::Configured(Box::new(config)), Surroundings::default())
    }

    /// The addresses of `listen` at the start, with the ports that were chosen where it gives 0.
    pub fn listen_addresses(&self) -> &[SocketAddr] {
        &self.started.listen_addresses
    }

    pub(crate) fn launch(beginning: Beginning, surroundings: Surroundings) -> Result<Router, StartError> {
        let ((stop, stopped), (tell, outcome)) = (oneshot::channel(), crossbeam_channel::bounded(1));
        let control = move || {
            let _loud = AbortOnPanic;
            match tokio::runtime::Builder::new_current_thread()
                .max_blocking_threads(BLOCKING_THREADS)
                .enable_all()
                .build()
            {
                Ok(runtime) => {
                    let lived = runtime
                        .block_on(live(beginning, surroundings, stopped, |started| drop(tell.send(Ok(started)))));
                    let _ = lived.map_err(|problem| tell.send(Err(problem)).is_ok());
                    // A name look-up may still be blocked, and is not worth waiting for.
                    runtime.shutdown_background();
                }
                Err(error) => drop(tell.send(Err(format!("cannot start the control core: {error}")))),
            }
        };
        let thread = std::thread::Builder::new().name("control".into()).spawn(control);
        let thread = thread.map_err(|error| StartError(format!("cannot start the control thread: {error}")))?;
        let started = outcome.recv().unwrap_or_else(|error| Err(error.to_string())).map_err(StartError)?;
        Ok(Router { started, running: Some((stop, thread)) })
    }

    /// Has the control core read its source again. The outcome is logged.
    pub(crate) fn reload(&self, by: &str) {
        let (handle, by) = (self.started.handle.clone(), by.to_owned());
        self.started.runtime.spawn(async move { handle.reload(by).await });
    }
}

impl fmt::Debug for Router {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Router").field("listen_addresses", &self.listen_addresses()).finish_non_exhaustive()
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// The control thread's whole life. It fails only before it has called `started`.
async fn live(
    beginning: Beginning,
    surroundings: Surroundings,
    mut stop: oneshot::Receiver<()>,
    started: impl FnOnce(Started),
) -> Result<(), String> {
    let ((calls, called), (offers, offered), usable_cpus) = (mpsc::channel(1), mpsc::channel(1), cpus::usable());
    let (access, turn) = (watch::Sender::default(), Arc::new(Semaphore::new(1)));
    let handle = Handle { calls, offers, access, surroundings: Arc::new(surroundings), turn };
    let tell = |listen_addresses| {
        started(Started { listen_addresses, handle: handle.clone(), runtime: tokio::runtime::Handle::current() })
    };
    let core = match beginning {
        Beginning::Configured(config) => {
            drop(offered);
            handle.adopt(&config);
            let admin = admin::open(&config.document.admin, handle.clone()).await?;
            let core = Core::start(*config, &usable_cpus).await?;
            core.announce(admin);
            tell(core.listeners.addresses());
            core
        }
        Beginning::Waiting(settings) => {
            let access = load_access(&settings)?;
            handle.access.send_replace(access.clone());
            let admin = admin::open(&settings, handle.clone()).await?;
            info!(admin = admin.map(|address| address.to_string()), "waiting for PUT /v1/config");
            tell(Vec::new());
            let core = tokio::select! {
                core = first_that_starts(offered, &settings, &access, &usable_cpus) => core,
                _ = &mut stop => None,
            };
            let Some(core) = core else { return Ok(()) };
            core.announce(admin);
            core
        }
    };
    core.run(called, stop).await;
    Ok(())
}

fn load_access(settings: &Admin) -> Result<Access, String> {
    let mut findings = Findings::default();
    settings.check(&mut findings);
    let access = Access::load(settings, &mut findings);
    findings.finish().0.first().map_or(Ok(access), |fault| Err(fault.to_string()))
}

async fn first_that_starts(
    mut offered: mpsc::Receiver<Offer>,
    admin: &Admin,
    access: &Access,
    usable_cpus: &[usize],
) -> Option<Core> {
    loop {
        let (mut config, reply) = offered.recv().await?;
        let started = async {
            ConfigError::check_fixed(fixed_admin_keys(admin, &config.document.admin))?;
            if config.document.admin == Admin::default() {
                config.keep_admin(admin.clone(), access.clone());
            }
            Core::start(config, usable_cpus).await.map_err(|problem| ConfigError::of("", problem))
        };
        match started.await {
            Ok(core) => {
                offered.close();
                let _ = reply.send(Ok(()));
                return Some(core);
            }
            Err(error) => drop(reply.send(Err(error))),
        }
    }
}

//! Starts and stops a whole router.

use std::io;
use std::net::SocketAddr;
use std::thread::JoinHandle;
use std::time::SystemTime;

use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tracing::{info, warn};

use super::core::Core;
use super::cpus::Placement;
use super::crew::Crew;
use super::registry::Registry;
use super::{Config, admin};
use crate::config::Admin;
use crate::transport::{self, Listener};
use crate::worker::{self, AbortOnPanic};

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
#[derive(Debug)]
pub struct Router {
    listen_addresses: Vec<SocketAddr>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// Why a router could not start, and what to change.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

impl Router {
    /// Starts the control core and the workers, and returns once they listen.
    pub fn start(config: Config) -> Result<Router, StartError> {
        let ((stop, stopped), (started, outcome)) = (oneshot::channel(), crossbeam_channel::bounded(1));
        let control = move || {
            let _loud = AbortOnPanic;
            let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime,
                Err(error) => return drop(started.send(Err(format!("cannot start the control core: {error}")))),
            };
            match runtime.block_on(assemble(config)) {
                Ok((core, addresses)) => {
                    let _ = started.send(Ok(addresses));
                    runtime.block_on(core.run(stopped));
                }
                Err(error) => _ = started.send(Err(error)),
            }
            // A name look-up may still be blocked, and is not worth waiting for.
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name("control".into()).spawn(control);
        let thread = thread.map_err(|error| StartError(format!("cannot start the control thread: {error}")))?;
        let listen_addresses = outcome.recv().unwrap_or_else(|error| Err(error.to_string())).map_err(StartError)?;
        Ok(Router { listen_addresses, running: Some((stop, thread)) })
    }

    /// The addresses of `listen`, with the ports that were chosen where it gives 0.
    pub fn listen_addresses(&self) -> &[SocketAddr] {
        &self.listen_addresses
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

async fn assemble(config: Config) -> Result<(Core, Vec<SocketAddr>), String> {
    let (document, router) = (config.document.clone(), config.id().to_owned());
    for warning in config.warnings() {
        warn!(router, "{warning}");
    }
    let placement = Placement::for_this_process(&document.cores);
    let sockets =
        document.listen.len() + document.peers.iter().map(|peer| usize::from(peer.connections)).sum::<usize>();
    transport::check_kernel()?;
    let spare_descriptors = transport::raise_limits(placement.workers.len(), sockets)?;
    worker::pin(placement.control)?;

    let (mut listeners, mut addresses) = (Vec::new(), Vec::new());
    for address in document.listen.iter().filter_map(|listener| listener.socket_address()) {
        let listener = Listener::bind(address).map_err(|error| explain_bind(address, "listen", &error))?;
        addresses.push(listener.address().unwrap_or(address));
        listeners.push(listener);
    }
    let admin = bind_admin(&document.admin).await?;
    let admin_address = admin.as_ref().and_then(|listener| listener.local_addr().ok());

    let state_id = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as u32);
    let (registry, snapshot) = Registry::new(config, state_id);
    let crew = Crew::start(&placement.workers, &snapshot).await?;
    let (core, handle) = Core::new(registry, crew, listeners, spare_descriptors);
    if let Some(listener) = admin {
        tokio::spawn(admin::serve(listener, handle));
    }
    info!(
        router,
        host = snapshot.identity.origin.host.as_str(),
        listen = addresses.iter().map(SocketAddr::to_string).collect::<Vec<_>>().join(" "),
        admin = admin_address.map(|address| address.to_string()),
        workers = ?placement.workers,
        control = placement.control,
        "started"
    );
    Ok((core, addresses))
}

/// The default port may be another router's, which is no reason not to relay.
async fn bind_admin(admin: &Admin) -> Result<Option<TcpListener>, String> {
    let address = admin.socket_address().unwrap_or(Admin::DEFAULT_ADDRESS);
    match TcpListener::bind(address).await.map_err(|error| explain_bind(address, "admin.address", &error)) {
        Err(problem) if admin.address.is_none() => {
            warn!("running without an admin port: {problem}");
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

fn explain_bind(address: SocketAddr, key: &str, error: &io::Error) -> String {
    let advice = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that holds it, or change",
        io::ErrorKind::AddrNotAvailable => "give an address of this machine in",
        io::ErrorKind::PermissionDenied => "give a port above 1023 in",
        _ => "check",
    };
    format!("cannot listen on {address}: {error}; {advice} `{key}`")
}

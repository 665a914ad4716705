//! A server that dials its agents, as an HSS behind a firewall does. It may listen too.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::load_meter::LoadOverride;
use super::service::{Respond, Service};
use super::{connection, listen, run};
use crate::endpoint::dialler::Dialler;
use crate::endpoint::options::{ServerOptions, SetupError, origin};
use crate::endpoint::thread::Thread;
use crate::peer::Cause;
use crate::wire::Name;

/// For connecting, and then for the CEA.
const DIAL_TIMEOUT: Duration = Duration::from_secs(5);
const REDIAL: Duration = Duration::from_secs(1);
/// After a DPR that asks us not to dial again (RFC 6733 §5.4.3).
const UNWELCOME_REDIAL: Duration = Duration::from_secs(30);

pub struct DiallingOptions {
    pub agents: Vec<DialledAgent>,
    /// Whether to listen on `ServerOptions::address` as well.
    pub listens: bool,
    /// Silence before a DWR.
    pub watchdog: Duration,
    /// Those that do not fit are dropped.
    pub events: mpsc::Sender<DialEvent>,
}

pub struct DialledAgent {
    pub address: String,
    pub dialler: Dialler,
    /// The Origin-Host that it must have, if any.
    pub host: Option<Name>,
}

/// Each has the agent's address. A dial that fails as the last one did is not told of.
pub enum DialEvent {
    Connected { address: String, host: Name },
    Failed { address: String, cause: Cause, redial: Duration },
    Lost { address: String, cause: Cause, redial: Duration },
}

/// Dropping it sends each peer a DPR.
pub struct DiallingServer {
    address: Option<SocketAddr>,
    load: Arc<LoadOverride>,
    _thread: Thread,
}

impl DiallingServer {
    pub fn start(
        options: ServerOptions,
        dialling: DiallingOptions,
        respond: Respond,
    ) -> Result<DiallingServer, SetupError> {
        let DiallingOptions { agents, listens, watchdog, events } = dialling;
        let origin = origin(&options.host, &options.realm)?;
        let tls = options.transport.credentials()?;
        let load = Arc::new(LoadOverride::none());
        let service = Service::new(&options, origin, tls, respond, load.clone()).with_watchdog(watchdog);
        let prepare = || Ok(listens.then(|| listen(&options)).transpose()?.unzip());
        let work = async move |listener, stop| {
            let service = Rc::new(service);
            let stopping = watch::Sender::new(());
            let mut connections = JoinSet::new();
            for agent in agents {
                connections.spawn_local(keep_connected(service.clone(), agent, events.clone(), stopping.subscribe()));
            }
            run(service, listener, stopping, stop).await;
            connections.join_all().await;
        };
        let (thread, address) = Thread::spawn("diameter-server", prepare, work)?;
        Ok(DiallingServer { address, load, _thread: thread })
    }

    /// Where it listens, if it does.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// As `Server::set_load`.
    pub fn set_load(&self, value: Option<u16>) {
        self.load.set(value);
    }
}

async fn keep_connected(
    service: Rc<Service>,
    agent: DialledAgent,
    events: mpsc::Sender<DialEvent>,
    mut stopping: watch::Receiver<()>,
) {
    let mut last_failure = None;
    loop {
        let opened = tokio::select! {
            opened = agent.dialler.open_to_serve(service.local(), agent.host.as_ref(), DIAL_TIMEOUT) => opened,
            _ = stopping.changed() => return,
        };
        let address = agent.address.clone();
        let mut redial = REDIAL;
        match opened {
            Ok(opened) => {
                last_failure = None;
                let host = opened.capabilities.host;
                let _ = events.try_send(DialEvent::Connected { address: address.clone(), host });
                let ended = connection::serve_dialled(&service, opened.channel, &opened.early, &mut stopping).await;
                let Some(cause) = ended else { return };
                if matches!(cause, Cause::Disconnected(why) if why.discourages_redial()) {
                    redial = UNWELCOME_REDIAL;
                }
                let _ = events.try_send(DialEvent::Lost { address, cause, redial });
            }
            Err(cause) if last_failure.as_ref() == Some(&cause) => {}
            Err(cause) => {
                last_failure = Some(cause.clone());
                let _ = events.try_send(DialEvent::Failed { address, cause, redial });
            }
        }
        tokio::select! {
            () = tokio::time::sleep(redial) => {}
            _ = stopping.changed() => return,
        }
    }
}

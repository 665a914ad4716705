//! The sockets that peers connect to. The set can change while the router runs.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use crate::config::{self, Document, Tls, Transport};
use crate::transport::{Connection, Listener, sctp};

const QUEUE: usize = 16;
/// The pause after a failed accept, which would otherwise fail again at once.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

/// The listener, and what came of it.
type Accepted = ((SocketAddr, Transport), io::Result<Connection>);

struct Open {
    settings: config::Listener,
    address: SocketAddr,
    listener: Arc<Listener>,
    task: AbortHandle,
}

pub struct Listeners {
    open: Vec<Open>,
    tasks: JoinSet<()>,
    sender: mpsc::Sender<Accepted>,
    accepted: mpsc::Receiver<Accepted>,
}

impl Default for Listeners {
    fn default() -> Listeners {
        let (sender, accepted) = mpsc::channel(QUEUE);
        Listeners { open: Vec::new(), tasks: JoinSet::new(), sender, accepted }
    }
}

impl Listeners {
    /// Opens what is new and closes what is gone. If one cannot be opened, nothing changes.
    pub fn configure(&mut self, document: &Document) -> Result<(), String> {
        if document.uses_sctp() {
            sctp::open(socket2::Domain::IPV4, 0).map_err(|error| error.to_string())?;
        }
        let mut unclaimed: Vec<_> = (0..self.open.len()).collect();
        let mut plan = Vec::new();
        for settings in &document.listen {
            let place = |settings: &config::Listener| {
                let further = settings.sctp.as_ref().map(|sctp| sctp.local_addresses.clone());
                (settings.socket_address(), settings.transport, further.unwrap_or_default())
            };
            plan.push(match unclaimed.iter().position(|index| place(&self.open[*index].settings) == place(settings)) {
                Some(found) => Ok(unclaimed.remove(found)),
                None => Err(bind(settings, document.limits.message_bytes)?),
            });
        }
        unclaimed.into_iter().for_each(|index| self.open[index].task.abort());
        let open = plan.into_iter().zip(&document.listen).map(|(step, settings)| match step {
            Ok(kept) => {
                let Open { address, listener, task, .. } = &self.open[kept];
                settings.sctp.iter().for_each(|association| _ = listener.tune(association));
                Open { settings: settings.clone(), address: *address, listener: listener.clone(), task: task.clone() }
            }
            Err((listener, address)) => {
                let task = self.tasks.spawn(accept_for_ever(
                    listener.clone(),
                    (address, settings.transport),
                    self.sender.clone(),
                ));
                Open { settings: settings.clone(), address, listener, task }
            }
        });
        self.open = open.collect();
        while self.tasks.try_join_next().is_some() {}
        Ok(())
    }

    /// With the ports that were chosen where the configuration gives 0.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.open.iter().map(|open| open.address).collect()
    }

    /// A new connection, with the `tls` that its listener has now.
    pub async fn next(&mut self) -> Option<(io::Result<Connection>, Option<Tls>)> {
        loop {
            let (place, accepted) = self.accepted.recv().await?;
            if let Some(open) = self.open.iter().find(|open| (open.address, open.settings.transport) == place) {
                return Some((accepted, open.settings.tls.clone()));
            }
        }
    }
}

fn bind(settings: &config::Listener, message_bytes: usize) -> Result<(Arc<Listener>, SocketAddr), String> {
    let address = settings.socket_address().ok_or("a name cannot be listened on")?;
    let bound = Listener::bind(address, settings, message_bytes);
    let bound = bound.and_then(|listener| listener.address().map(|address| (Arc::new(listener), address)));
    bound.map_err(|error| explain_bind(address, "listen", &error))
}

pub fn explain_bind(address: SocketAddr, key: &str, error: &io::Error) -> String {
    let advice = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that holds it, or change",
        io::ErrorKind::AddrNotAvailable => "give an address of this machine in",
        io::ErrorKind::PermissionDenied => "give a port above 1023 in",
        _ => "check",
    };
    format!("cannot listen on {address}: {error}; {advice} `{key}`")
}

/// A failed accept never stops the listener.
async fn accept_for_ever(listener: Arc<Listener>, place: (SocketAddr, Transport), core: mpsc::Sender<Accepted>) {
    loop {
        let accepted = listener.accept().await;
        let failed = accepted.is_err();
        if core.send((place, accepted)).await.is_err() {
            return;
        }
        if failed {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

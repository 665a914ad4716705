//! The sockets that peers connect to. The set can change while the router runs.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use crate::config;
use crate::transport::{Connection, Listener};

const QUEUE: usize = 16;
/// The pause after a failed accept, which would otherwise fail again at once.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

struct Open {
    settings: config::Listener,
    address: SocketAddr,
    task: AbortHandle,
}

pub struct Listeners {
    open: Vec<Open>,
    tasks: JoinSet<()>,
    sender: mpsc::Sender<io::Result<Connection>>,
    accepted: mpsc::Receiver<io::Result<Connection>>,
}

impl Default for Listeners {
    fn default() -> Listeners {
        let (sender, accepted) = mpsc::channel(QUEUE);
        Listeners { open: Vec::new(), tasks: JoinSet::new(), sender, accepted }
    }
}

impl Listeners {
    /// Opens what is new and closes what is gone. If one cannot be opened, nothing changes.
    pub fn configure(&mut self, wanted: &[config::Listener]) -> Result<(), String> {
        let mut unclaimed: Vec<_> = (0..self.open.len()).collect();
        let mut plan = Vec::new();
        for settings in wanted {
            let same = |index: &usize| {
                let old = &self.open[*index].settings;
                (old.socket_address(), old.transport) == (settings.socket_address(), settings.transport)
            };
            plan.push(match unclaimed.iter().position(same) {
                Some(found) => Ok(unclaimed.remove(found)),
                None => Err(bind(settings)?),
            });
        }
        unclaimed.into_iter().for_each(|index| self.open[index].task.abort());
        let open = plan.into_iter().zip(wanted).map(|(step, settings)| {
            let (address, task) = match step {
                Ok(kept) => (self.open[kept].address, self.open[kept].task.clone()),
                Err((listener, address)) => (address, self.tasks.spawn(accept_for_ever(listener, self.sender.clone()))),
            };
            Open { settings: settings.clone(), address, task }
        });
        self.open = open.collect();
        while self.tasks.try_join_next().is_some() {}
        Ok(())
    }

    /// With the ports that were chosen where the configuration gives 0.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.open.iter().map(|open| open.address).collect()
    }

    pub async fn next(&mut self) -> Option<io::Result<Connection>> {
        self.accepted.recv().await
    }
}

fn bind(settings: &config::Listener) -> Result<(Listener, SocketAddr), String> {
    let address = settings.socket_address().ok_or("a name cannot be listened on")?;
    let bound = Listener::bind(address).and_then(|listener| listener.address().map(|address| (listener, address)));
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
async fn accept_for_ever(listener: Listener, core: mpsc::Sender<io::Result<Connection>>) {
    loop {
        let accepted = listener.accept().await;
        let failed = accepted.is_err();
        if core.send(accepted).await.is_err() {
            return;
        }
        if failed {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

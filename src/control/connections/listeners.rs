//! The sockets that peers connect to. The set can change while the router runs.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use super::listening::Listening;
use crate::config::{self, Document, Tls, Transport};
use crate::transport::{Connection, Listener, sctp};

const QUEUE: usize = 16;
/// The pause after a failed accept, which would otherwise fail again at once.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

/// What came of one accept.
pub struct Accepted {
    pub connection: io::Result<Connection>,
    /// As its listener has it now.
    pub tls: Option<Tls>,
    /// False if only an untrusted peer may be admitted on it.
    pub may_be_trusted: bool,
}

/// Tells the open listeners apart.
#[derive(Clone, Copy, PartialEq)]
struct ListenerId {
    address: SocketAddr,
    transport: Transport,
}

#[derive(Clone)]
struct Open {
    id: ListenerId,
    settings: config::Listener,
    listener: Arc<Listener>,
    task: AbortHandle,
}

/// Where an entry of `listen` gets its socket from.
enum Plan {
    Keep(Box<Open>),
    New(ListenerId, Listener),
}

pub struct Listeners {
    open: Vec<Open>,
    listening: Listening,
    tasks: JoinSet<()>,
    sender: mpsc::Sender<(ListenerId, io::Result<Connection>)>,
    receiver: mpsc::Receiver<(ListenerId, io::Result<Connection>)>,
}

impl Default for Listeners {
    fn default() -> Listeners {
        let (sender, receiver) = mpsc::channel(QUEUE);
        Listeners { open: Vec::new(), listening: Listening::default(), tasks: JoinSet::new(), sender, receiver }
    }
}

impl Listeners {
    /// Opens what is new and closes what is gone. If one cannot be opened, nothing changes.
    pub fn configure(&mut self, document: &Document) -> Result<(), String> {
        check_sctp(document)?;
        let mut unwanted = self.open.clone();
        let mut plans = Vec::new();
        for settings in &document.listen {
            let plan = match take_alike(&mut unwanted, settings) {
                Some(open) => Plan::Keep(Box::new(open)),
                None => bind(settings, document.limits.message_bytes)?,
            };
            plans.push(plan);
        }

        // Nothing below can fail.
        for open in unwanted {
            open.task.abort();
        }
        self.open.clear();
        self.listening = Listening::default();
        for (plan, settings) in plans.into_iter().zip(&document.listen) {
            let open = self.carry_out(plan, settings.clone());
            self.listening.add(open.id.address.port(), settings);
            self.open.push(open);
        }
        // The set keeps tasks that have ended until they are joined.
        while self.tasks.try_join_next().is_some() {}
        Ok(())
    }

    /// Fails where `configure` would, and says what that would listen on. No socket is left bound.
    pub fn probe(&self, document: &Document) -> Result<Listening, String> {
        check_sctp(document)?;
        let mut unwanted = self.open.clone();
        let mut listening = Listening::default();
        for (position, settings) in document.listen.iter().enumerate() {
            let port = match take_alike(&mut unwanted, settings) {
                Some(open) => open.id.address.port(),
                None => probe(settings, &document.listen[..position], document.limits.message_bytes)?,
            };
            listening.add(port, settings);
        }
        Ok(listening)
    }

    /// With the ports that were chosen where the configuration gives 0.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.open.iter().map(|open| open.id.address).collect()
    }

    pub fn listening(&self) -> &Listening {
        &self.listening
    }

    /// What a listener accepted just before it was closed is dropped.
    pub async fn next(&mut self) -> Option<Accepted> {
        loop {
            let (id, connection) = self.receiver.recv().await?;
            if let Some(open) = self.open.iter().find(|open| open.id == id) {
                return Some(Accepted {
                    connection,
                    tls: open.settings.tls.clone(),
                    may_be_trusted: open.settings.trusted,
                });
            }
        }
    }

    fn carry_out(&mut self, plan: Plan, settings: config::Listener) -> Open {
        match plan {
            Plan::Keep(open) => {
                if let Some(association) = &settings.sctp {
                    let _ = open.listener.tune(association);
                }
                let _ = open.listener.set_dscp(settings.dscp.unwrap_or_default());
                Open { settings, ..*open }
            }
            Plan::New(id, listener) => {
                let listener = Arc::new(listener);
                let task = self.tasks.spawn(accept_loop(listener.clone(), id, self.sender.clone()));
                Open { id, settings, listener, task }
            }
        }
    }
}

fn check_sctp(document: &Document) -> Result<(), String> {
    if document.uses_sctp() {
        sctp::open(socket2::Domain::IPV4, 0).map_err(|error| error.to_string())?;
    }
    Ok(())
}

fn take_alike(open: &mut Vec<Open>, settings: &config::Listener) -> Option<Open> {
    let position = open.iter().position(|open| binds_alike(&open.settings, settings))?;
    Some(open.remove(position))
}

/// Whether one socket serves for both.
fn binds_alike(one: &config::Listener, other: &config::Listener) -> bool {
    one.socket_address() == other.socket_address()
        && one.transport == other.transport
        && further_addresses(one) == further_addresses(other)
}

fn further_addresses(settings: &config::Listener) -> &[IpAddr] {
    settings.sctp.as_ref().map_or(&[], |sctp| &sctp.local_addresses)
}

fn bind(settings: &config::Listener, message_bytes: usize) -> Result<Plan, String> {
    let wanted = settings.socket_address().ok_or("a name cannot be listened on")?;
    let describe = |error| describe_bind_error(wanted, "listen", &error);
    let listener = Listener::bind(wanted, settings, message_bytes).map_err(describe)?;
    let address = listener.address().map_err(describe)?;
    Ok(Plan::New(ListenerId { address, transport: settings.transport }, listener))
}

/// Returns its port. The `earlier` entries are not listening, so the kernel cannot tell that one of them would clash.
fn probe(settings: &config::Listener, earlier: &[config::Listener], message_bytes: usize) -> Result<u16, String> {
    let wanted = settings.socket_address().ok_or("a name cannot be listened on")?;
    let clashes = |other: &config::Listener| {
        let Some(taken) = other.socket_address() else { return false };
        let shares_port = wanted.port() != 0 && taken.port() == wanted.port() && other.transport == settings.transport;
        shares_port && (other.covers(wanted.ip()) || settings.covers(taken.ip()))
    };
    let outcome = if earlier.iter().any(clashes) {
        Err(io::Error::from_raw_os_error(libc::EADDRINUSE))
    } else {
        Listener::probe(wanted, settings, message_bytes)
    };
    outcome.map_err(|error| describe_bind_error(wanted, "listen", &error))?;
    Ok(wanted.port())
}

/// `key` is where the configuration gives `address`.
pub fn describe_bind_error(address: SocketAddr, key: &str, error: &io::Error) -> String {
    let advice = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that holds it, or change",
        io::ErrorKind::AddrNotAvailable => "give an address of this machine in",
        io::ErrorKind::PermissionDenied => "give a port above 1023 in",
        _ => "check",
    };
    format!("cannot listen on {address}: {error}; {advice} `{key}`")
}

/// A failed accept never stops the listener.
async fn accept_loop(
    listener: Arc<Listener>,
    id: ListenerId,
    sender: mpsc::Sender<(ListenerId, io::Result<Connection>)>,
) {
    loop {
        let accepted = listener.accept().await;
        let failed = accepted.is_err();
        let Ok(()) = sender.send((id, accepted)).await else { return };
        if failed {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::configuration::Config;

    fn configure(listeners: &mut Listeners, listen: &str) -> Result<(), String> {
        let document = format!("node: {{host: dra.example.net, realm: example.net}}\nlisten: {listen}");
        listeners.configure(&Config::parse(document).unwrap().document)
    }

    #[tokio::test]
    async fn a_listener_that_is_listed_again_keeps_its_socket() {
        let mut listeners = Listeners::default();
        configure(&mut listeners, "[{address: '127.0.0.1:0'}]").unwrap();
        let first = listeners.addresses()[0];
        configure(&mut listeners, "[{address: '127.0.0.2:0'}, {address: '127.0.0.1:0'}]").unwrap();
        assert_eq!(listeners.addresses()[1], first);
    }

    #[tokio::test]
    async fn nothing_changes_if_one_cannot_be_opened() {
        let holder = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut listeners = Listeners::default();
        configure(&mut listeners, "[{address: '127.0.0.1:0'}]").unwrap();
        let before = listeners.addresses();
        let listen = format!("[{{address: '127.0.0.2:0'}}, {{address: '{}'}}]", holder.local_addr().unwrap());
        let problem = configure(&mut listeners, &listen).unwrap_err();
        assert!(problem.contains("stop the program that holds it"), "{problem}");
        assert_eq!(listeners.addresses(), before);
    }
}

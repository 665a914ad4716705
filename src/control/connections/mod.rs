//! Connections until they are handed to a worker: listening, waiting for a CER, and dialling.

mod dials;
mod established;
mod facing;
mod listeners;
mod listening;
mod marks;
mod pending_cers;
mod sctp_paths;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

pub use self::dials::Dialled;
use self::dials::Dials;
pub use self::established::Established;
use self::facing::outward_addresses;
pub use self::listeners::{ACCEPT_PAUSE, describe_bind_error};
use self::listeners::{Accepted, Listeners};
pub use self::listening::Listening;
use self::marks::Marks;
use self::pending_cers::PendingCers;
pub use self::pending_cers::{NoCer, ReceivedCer};
use self::sctp_paths::Associations;
use super::configuration::Config;
use super::peers::{Arrival, CerSource, Registry};
use crate::config::{Document, Listener};
use crate::peer::{PeerId, Profile};
use crate::relay::Dial;
use crate::transport::Socket;
use crate::transport::sctp::Path;

pub enum Event {
    /// Pass it to `await_cer`.
    Accepted(Accepted),
    Cer(ReceivedCer),
    /// A connection from this address was closed.
    NoCer(SocketAddr, NoCer),
    Dialled(Dial, io::Result<Dialled>),
}

pub struct Connections {
    listeners: Listeners,
    pending_cers: PendingCers,
    /// The most connections that may wait for their CER without using up the descriptors.
    descriptors_for_pending: usize,
    dials: Dials,
    marks: Marks,
    associations: Associations,
}

/// `Connections::probe` for a router that has not started.
pub fn probe_listeners(document: &Document) -> Result<(), String> {
    Listeners::default().probe(document).map(drop)
}

impl Connections {
    pub fn new(spare_descriptors: u64) -> Connections {
        let half = usize::try_from(spare_descriptors / 2).unwrap_or(usize::MAX);
        Connections {
            listeners: Listeners::default(),
            pending_cers: PendingCers::default(),
            descriptors_for_pending: half.max(1),
            dials: Dials::default(),
            marks: Marks::default(),
            associations: Associations::default(),
        }
    }

    /// Opens the listeners that are new and closes those that are gone. If one cannot be opened, nothing changes.
    pub fn listen(&mut self, document: &Document) -> Result<(), String> {
        self.listeners.configure(document)
    }

    /// Fails where `listen` would, and says what that would listen on.
    pub fn probe(&self, document: &Document) -> Result<Listening, String> {
        self.listeners.probe(document)
    }

    pub fn listening(&self) -> &Listening {
        self.listeners.listening()
    }

    pub fn listen_addresses(&self) -> Vec<SocketAddr> {
        self.listeners.addresses()
    }

    /// Closes the listeners, and every connection that no worker has yet.
    pub fn stop(&mut self) {
        self.listeners = Listeners::default();
        self.pending_cers = PendingCers::default();
        self.dials = Dials::default();
    }

    /// Nothing is lost if this is cancelled.
    pub async fn next_event(&mut self) -> Option<Event> {
        tokio::select! {
            Some(accepted) = self.listeners.next() => Some(Event::Accepted(accepted)),
            Some((remote, outcome)) = self.pending_cers.next() => match outcome {
                Ok(received) => Some(Event::Cer(received)),
                Err(cause) => Some(Event::NoCer(remote, cause)),
            },
            Some((dial, outcome)) = self.dials.next() => Some(Event::Dialled(dial, outcome)),
            else => None,
        }
    }

    /// Starts to read a new connection's CER. Returns those that were closed: an older one to make room, or this one.
    pub fn await_cer(&mut self, accepted: Accepted, config: &Config) -> Vec<(Option<SocketAddr>, NoCer)> {
        let mut closed = Vec::new();
        let limit = config.document.limits.handshakes.min(self.descriptors_for_pending);
        let lacks_descriptors =
            accepted.connection.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EMFILE));
        if lacks_descriptors || self.pending_cers.len() >= limit {
            let evicted = self.pending_cers.evict_oldest();
            if let Some(remote) = evicted {
                closed.push((Some(remote), NoCer::Evicted));
            }
        }
        let credentials = accepted.tls.map(|tls| config.keyring.get(&tls)).transpose();
        let timeout = config.document.timers.timing().capabilities;
        match (accepted.connection, credentials) {
            (Ok(connection), Ok(credentials)) => {
                self.pending_cers.insert(connection, credentials, accepted.may_be_trusted, timeout)
            }
            _ if lacks_descriptors => closed.push((None, NoCer::NoDescriptor)),
            (Err(error), _) | (_, Err(error)) => closed.push((None, NoCer::Closed(error))),
        }
        closed
    }

    /// What admission needs to know of a CER's connection.
    pub fn source_of<'a>(&self, received: &'a ReceivedCer) -> CerSource<'a> {
        let connection = &received.connection;
        let listener = self.listening().settings_at(connection.local, connection.transport);
        // A reload may have changed or closed the listener while the CER was awaited.
        let is_trusted = received.may_be_trusted && listener.is_none_or(|listener| listener.trusted);
        CerSource {
            arrival: Arrival::new(connection.remote.ip(), connection.local, connection.transport, is_trusted),
            local_addresses: &connection.local_addresses,
            outward_addresses: outward_addresses(connection, listener.is_none_or(Listener::is_wildcard)),
            certificates: connection.certificates(),
        }
    }

    /// How many accepted connections have not yet sent a CER.
    pub fn pending_cers(&self) -> usize {
        self.pending_cers.len()
    }

    /// The outcome comes as `Event::Dialled`.
    pub fn dial(&mut self, dial: Dial, profile: Arc<Profile>, config: &Config) {
        self.dials.start(dial, profile, config);
    }

    /// Gives the socket with this serial number its peer's DSCP, or else its listener's.
    pub fn set_dscp(&mut self, serial: u64, socket: &Socket, profile: &Profile) {
        self.marks.insert(serial, socket, profile, &self.listeners);
    }

    pub fn forget_dscp(&mut self, serial: u64) {
        self.marks.remove(serial);
    }

    /// After a reload, the serial numbers of the sockets whose DSCP the workers must change, each with its new one.
    pub fn revise_dscps(&mut self, registry: &Registry) -> BTreeMap<u64, u8> {
        self.marks.revise(registry, &self.listeners)
    }

    /// Follows the paths of the socket with this serial number, if it is an SCTP association.
    pub fn watch_paths(&mut self, serial: u64, peer: PeerId, socket: &Socket) {
        if let Some(association) = socket.association() {
            self.associations.insert(serial, peer, association);
        }
    }

    /// The SCTP association with this serial number, whose peer has restarted, as a new connection. An untrusted
    /// peer's association cannot come back as a trusted peer's.
    pub fn take_restarted(&mut self, serial: u64, was_trusted: bool) -> Option<Event> {
        let connection = self.associations.take_restarted(serial)?;
        Some(Event::Accepted(Accepted { connection, tls: None, may_be_trusted: was_trusted }))
    }

    pub fn unwatch_paths(&mut self, serial: u64) {
        self.associations.remove(serial);
    }

    /// The paths that have gone up or down since the last call.
    pub fn poll_path_changes(&mut self) -> Vec<(PeerId, Path)> {
        self.associations.poll_changes()
    }

    pub fn sctp_paths(&self, serial: u64) -> Option<&[Path]> {
        self.associations.paths(serial)
    }

    /// The longest message that the socket with this serial number can send, if it is an SCTP association.
    pub fn largest_sctp_message(&self, serial: u64) -> Option<usize> {
        self.associations.largest_message(serial)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;
    use tokio::net::TcpStream;

    use super::*;

    fn listening(handshakes: usize) -> (Connections, Config) {
        let document = format!(
            "node: {{host: dra.example.net, realm: example.net}}\n\
             listen: [{{address: '127.0.0.1:0'}}]\n\
             limits: {{handshakes: {handshakes}}}"
        );
        let config = Config::parse(document).unwrap();
        let mut connections = Connections::new(1000);
        connections.listen(&config.document).unwrap();
        (connections, config)
    }

    async fn connect(connections: &mut Connections) -> (TcpStream, Accepted) {
        let client = TcpStream::connect(connections.listen_addresses()[0]).await.unwrap();
        let Some(Event::Accepted(accepted)) = connections.next_event().await else { panic!("nothing was accepted") };
        (client, accepted)
    }

    #[tokio::test]
    async fn the_oldest_silent_connection_makes_room_for_a_new_one() {
        let (mut connections, config) = listening(2);
        let mut clients = Vec::new();
        let mut closed = Vec::new();
        for _ in 0..3 {
            let (client, accepted) = connect(&mut connections).await;
            clients.push(client);
            closed.extend(connections.await_cer(accepted, &config));
        }
        let oldest = clients[0].local_addr().unwrap();
        assert!(matches!(closed[..], [(Some(remote), NoCer::Evicted)] if remote == oldest));
        assert_eq!(connections.pending_cers(), 2);
    }

    #[tokio::test]
    async fn a_lack_of_descriptors_frees_one_even_below_the_limit() {
        let (mut connections, config) = listening(2);
        let (_client, accepted) = connect(&mut connections).await;
        connections.await_cer(accepted, &config);
        let failed =
            Accepted { connection: Err(io::Error::from_raw_os_error(libc::EMFILE)), tls: None, may_be_trusted: true };
        let closed = connections.await_cer(failed, &config);
        assert!(matches!(closed[..], [(Some(_), NoCer::Evicted), (None, NoCer::NoDescriptor)]));
        assert_eq!(connections.pending_cers(), 0);
    }

    #[tokio::test]
    async fn a_connection_that_closes_before_its_cer_is_reported() {
        let (mut connections, config) = listening(2);
        let (mut client, accepted) = connect(&mut connections).await;
        connections.await_cer(accepted, &config);
        client.shutdown().await.unwrap();
        assert!(matches!(connections.next_event().await, Some(Event::NoCer(_, NoCer::Closed(_)))));
        assert_eq!(connections.pending_cers(), 0);
    }
}

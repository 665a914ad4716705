//! Listening and dialling. These run on the control core, so that workers see only established sockets.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, Protocol, SockRef, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::TcpStream;

use super::tls::Credentials;
use super::{Connection, host_names, sctp};
use crate::config::{self, Address, Peer, Sctp, Transport};
use crate::wire::Name;

const BACKLOG: i32 = 4096;

#[derive(Debug)]
pub struct Listener {
    socket: AsyncFd<TcpListener>,
    transport: Transport,
}

impl Listener {
    /// `message_bytes` is the longest message that will be sent.
    pub fn bind(address: SocketAddr, settings: &config::Listener, message_bytes: usize) -> io::Result<Listener> {
        let domain = Domain::for_address(address);
        let association = settings.sctp.clone().unwrap_or_default();
        let socket = match settings.transport {
            Transport::Tcp => socket2::Socket::new(domain, Type::STREAM.nonblocking(), Some(Protocol::TCP))?,
            Transport::Sctp => sctp::open(domain, message_bytes)?,
        };
        socket.set_reuse_address(true)?;
        if address.is_ipv6() {
            // So that [::] and 0.0.0.0 can both be listed, whatever the system's default.
            socket.set_only_v6(association.local_addresses.iter().all(|address| address.is_ipv6()))?;
        }
        socket.bind(&address.into())?;
        if settings.transport == Transport::Sctp {
            sctp::bind(&socket, &association.local_addresses)?;
            sctp::tune(&socket, &association)?;
        }
        socket.listen(BACKLOG)?;
        // SAFETY: the listener owns its descriptor, and is never replaced while it is registered.
        let socket = unsafe { AsyncFd::register_with_interest(socket.into(), Interest::READABLE) }?;
        Ok(Listener { socket, transport: settings.transport })
    }

    /// Changes the settings that later associations begin with.
    pub fn tune(&self, settings: &Sctp) -> io::Result<()> {
        sctp::tune(&SockRef::from(&self.socket), settings)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.get_ref().local_addr()
    }

    /// Fails only if a connection is waiting. Linux reports a lack of descriptors even when none is.
    pub async fn accept(&self) -> io::Result<Connection> {
        let accept = |listener: &TcpListener| match listener.accept() {
            Err(_) if !has_pending_connection(listener)? => Err(io::ErrorKind::WouldBlock.into()),
            outcome => outcome,
        };
        let (stream, remote) = self.socket.async_io(Interest::READABLE, accept).await?;
        stream.set_nonblocking(true)?;
        Connection::new(TcpStream::from_std(stream)?, remote, self.transport)
    }
}

fn has_pending_connection(listener: &TcpListener) -> io::Result<bool> {
    let mut watched = [PollFd::new(listener, PollFlags::IN)];
    let ready = poll(&mut watched, Some(&Timespec::default()))?;
    Ok(ready > 0)
}

/// One attempt to reach a peer.
pub struct Dialling<'a> {
    pub peer: &'a Peer<Name>,
    /// One of `Peer::destinations`.
    pub destination: &'a [Address],
    /// Present if the handshake comes before the CER.
    pub tls: Option<&'a Credentials>,
    pub timeout: Duration,
    pub message_bytes: usize,
}

impl Dialling<'_> {
    pub async fn dial(&self) -> io::Result<Connection> {
        let dial = async {
            let remotes = self.resolve().await?;
            let connection = match self.peer.transport {
                Transport::Tcp => self.connect(&remotes).await?,
                Transport::Sctp => self.associate(&remotes).await?,
            };
            match self.tls {
                Some(credentials) => connection.secure(credentials, Some(&self.peer.host)).await,
                None => Ok(connection),
            }
        };
        tokio::time::timeout(self.timeout, dial).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()))
    }

    /// At least one address. A name that fails does not spoil the others.
    async fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        let mut remotes = Vec::new();
        let mut failure = None;
        // Most of the time is left for connecting.
        let patience = self.timeout / 4 / self.destination.len().max(1) as u32;
        for Address { host, port } in self.destination {
            let port = port.unwrap_or(Address::default_port(self.tls.is_some()));
            match host_names::resolve(host, port, patience).await {
                Ok(found) => remotes.extend(found),
                Err(error) => failure = Some(error),
            }
        }
        if remotes.is_empty() {
            return Err(failure.unwrap_or_else(|| io::Error::other("there is no address to dial")));
        }
        if let Some(error) = failure {
            tracing::warn!(peer = self.peer.host.as_str(), cause = error.to_string(), "dialling without a path");
        }
        Ok(remotes)
    }

    /// Tries each address, giving each a share of the time.
    async fn connect(&self, remotes: &[SocketAddr]) -> io::Result<Connection> {
        let mut failure = io::ErrorKind::TimedOut.into();
        for &remote in remotes {
            match tokio::time::timeout(self.timeout / remotes.len() as u32, TcpStream::connect(remote)).await {
                Ok(Ok(stream)) => return Connection::new(stream, remote, Transport::Tcp),
                Ok(Err(error)) => failure = error,
                Err(_) => failure = io::ErrorKind::TimedOut.into(),
            }
        }
        Err(failure)
    }

    async fn associate(&self, remotes: &[SocketAddr]) -> io::Result<Connection> {
        let settings = self.peer.sctp.clone().unwrap_or_default();
        let has_v6 = remotes.iter().any(SocketAddr::is_ipv6) || settings.local_addresses.iter().any(|ip| ip.is_ipv6());
        let socket = sctp::open(if has_v6 { Domain::IPV6 } else { Domain::IPV4 }, self.message_bytes)?;
        sctp::bind(&socket, &settings.local_addresses)?;
        sctp::tune(&socket, &settings)?;
        sctp::connect(&socket, remotes)?;
        let stream = TcpStream::from_std(socket.into())?;
        stream.writable().await?;
        if let Some(error) = stream.take_error()? {
            return Err(error);
        }
        Connection::new(stream, remotes[0], Transport::Sctp)
    }
}

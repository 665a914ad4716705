//! Listening and dialling. These run on the control core, so that workers see only established sockets.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, Protocol, SockRef, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::{TcpSocket, TcpStream};

use super::socket::set_dscp;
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
        let socket = Listener::socket_at(address, settings, message_bytes)?;
        socket.listen(BACKLOG)?;
        // SAFETY: the listener owns its descriptor, and is never replaced while it is registered.
        let socket = unsafe { AsyncFd::register_with_interest(socket.into(), Interest::READABLE) }?;
        Ok(Listener { socket, transport: settings.transport })
    }

    /// Fails where `bind` would, but never listens.
    pub fn probe(address: SocketAddr, settings: &config::Listener, message_bytes: usize) -> io::Result<()> {
        Listener::socket_at(address, settings, message_bytes).map(drop)
    }

    fn socket_at(
        address: SocketAddr,
        settings: &config::Listener,
        message_bytes: usize,
    ) -> io::Result<socket2::Socket> {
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
        if let Some(dscp) = settings.dscp {
            set_dscp(&socket, dscp)?;
        }
        socket.bind(&address.into())?;
        if settings.transport == Transport::Sctp {
            sctp::bind(&socket, &association.local_addresses)?;
            sctp::tune(&socket, &association)?;
        }
        Ok(socket)
    }

    /// Changes the settings that later associations begin with.
    pub fn tune(&self, settings: &Sctp) -> io::Result<()> {
        sctp::tune(&SockRef::from(&self.socket), settings)
    }

    /// Changes the DSCP that later connections begin with.
    pub fn set_dscp(&self, dscp: u8) -> io::Result<()> {
        set_dscp(&SockRef::from(&self.socket), dscp)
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
        let remotes = self.in_local_families(remotes)?;
        let mut failure = io::ErrorKind::TimedOut.into();
        for &remote in &remotes {
            match tokio::time::timeout(self.timeout / remotes.len() as u32, self.connect_to(remote)).await {
                Ok(Ok(stream)) => return Connection::new(stream, remote, Transport::Tcp),
                Ok(Err(error)) => failure = error,
                Err(_) => failure = io::ErrorKind::TimedOut.into(),
            }
        }
        Err(failure)
    }

    async fn connect_to(&self, remote: SocketAddr) -> io::Result<TcpStream> {
        let socket = if remote.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        self.set_local_end(&SockRef::from(&socket))?;
        socket.connect(remote).await
    }

    /// Those that can be reached from `local.address`. A name may have addresses of both families.
    fn in_local_families(&self, remotes: &[SocketAddr]) -> io::Result<Vec<SocketAddr>> {
        let reachable: Vec<_> = remotes.iter().copied().filter(|remote| self.peer.can_dial(remote.ip())).collect();
        if reachable.is_empty() {
            return Err(io::Error::other("it has no address of the same family as `local.address`"));
        }
        Ok(reachable)
    }

    /// Applies `dscp` and `local.address`, before the first packet leaves.
    fn set_local_end(&self, socket: &socket2::Socket) -> io::Result<()> {
        if let Some(dscp) = self.peer.dscp {
            set_dscp(socket, dscp)?;
        }
        let Some(local) = self.peer.local.socket_address() else { return Ok(()) };
        // A fixed port may still be held by the last connection, or be in use towards another address.
        socket.set_reuse_address(local.port() != 0)?;
        let describe = |error: io::Error| io::Error::new(error.kind(), format!("`local.address` {local}: {error}"));
        socket.bind(&local.into()).map_err(describe)
    }

    async fn associate(&self, remotes: &[SocketAddr]) -> io::Result<Connection> {
        let remotes = &self.in_local_families(remotes)?;
        let local = self.peer.local.socket_address().map(|local| local.ip());
        let mut settings = self.peer.sctp.clone().unwrap_or_default();
        // No address can be bound twice.
        settings.local_addresses.0.retain(|address| Some(*address) != local);
        let has_local_v6 = settings.local_addresses.iter().chain(&local).any(|ip| ip.is_ipv6());
        let has_v6 = has_local_v6 || remotes.iter().any(SocketAddr::is_ipv6);
        let socket = sctp::open(if has_v6 { Domain::IPV6 } else { Domain::IPV4 }, self.message_bytes)?;
        self.set_local_end(&socket)?;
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

//! Listening and dialling. These run on the control core, so that workers see only established sockets.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Protocol, Type};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};

use crate::config::Address;

const BACKLOG: i32 = 4096;

/// A connected socket, ready for a worker's ring.
#[derive(Debug)]
pub struct Socket(pub(super) socket2::Socket);

/// A connected socket that the control core still holds.
#[derive(Debug)]
pub struct Connection {
    stream: TcpStream,
    pub remote: SocketAddr,
    pub local_addresses: Vec<IpAddr>,
}

impl Connection {
    fn new(stream: TcpStream, remote: SocketAddr) -> io::Result<Connection> {
        // Writes are batched once a turn, so Nagle's algorithm could only add delay.
        stream.set_nodelay(true)?;
        let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        Ok(Connection { local_addresses: vec![stream.local_addr()?.ip()], stream, remote })
    }

    /// Reads until `buffer` holds `length` bytes, and no further: the rest is for the worker.
    pub async fn read_to(&mut self, buffer: &mut Vec<u8>, length: usize) -> io::Result<()> {
        let missing = length.saturating_sub(buffer.len());
        let read = (&mut self.stream).take(missing as u64).read_to_end(buffer).await?;
        if read == missing { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    /// Sends as much of a short farewell as the socket takes at once, and closes.
    pub fn dismiss(self, farewell: &[u8]) {
        let _ = socket2::SockRef::from(&self.stream).send_with_flags(farewell, libc::MSG_NOSIGNAL);
    }

    pub fn into_socket(self) -> io::Result<Socket> {
        let stream = self.stream.into_std()?;
        stream.set_nonblocking(false)?;
        Ok(Socket(stream.into()))
    }
}

#[derive(Debug)]
pub struct Listener(TcpListener);

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Listener> {
        let socket =
            socket2::Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), Some(Protocol::TCP))?;
        socket.set_reuse_address(true)?;
        if address.is_ipv6() {
            // So that [::] and 0.0.0.0 can both be listed, whatever the system's default.
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        TcpListener::from_std(socket.into()).map(Listener)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    pub async fn accept(&self) -> io::Result<Connection> {
        let (stream, remote) = self.0.accept().await?;
        Connection::new(stream, remote)
    }
}

/// Resolves `address` and tries each result, giving each a share of `patience`.
pub async fn dial(address: &Address, patience: Duration) -> io::Result<Connection> {
    let port = address.port.unwrap_or(Address::DIAMETER_PORT);
    let remotes: Vec<_> = tokio::net::lookup_host((address.host.as_str(), port)).await?.collect();
    let mut failure = io::Error::other("the name has no address");
    for &remote in &remotes {
        match tokio::time::timeout(patience / remotes.len() as u32, TcpStream::connect(remote)).await {
            Ok(Ok(stream)) => return Connection::new(stream, remote),
            Ok(Err(error)) => failure = error,
            Err(_) => failure = io::ErrorKind::TimedOut.into(),
        }
    }
    Err(failure)
}

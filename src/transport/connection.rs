//! A connected socket that tokio still drives, before a worker's ring takes it.

use std::io;
use std::net::{IpAddr, SocketAddr};

use rustls::pki_types::CertificateDer;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::ring::Layer;
use super::sctp;
use super::tls::{Credentials, Session};
use crate::config::Transport;
use crate::wire::Name;

/// A connected socket, ready for a worker's ring.
#[derive(Debug)]
pub struct Socket(pub(super) socket2::Socket, pub(super) Layer);

#[derive(Debug)]
pub struct Connection {
    stream: Stream,
    pub transport: Transport,
    pub remote: SocketAddr,
    pub local_addresses: Vec<IpAddr>,
}

/// tokio's `TcpStream` drives an SCTP socket just as well.
#[derive(Debug)]
enum Stream {
    Clear(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Connection {
    pub(super) fn new(stream: TcpStream, remote: SocketAddr, transport: Transport) -> io::Result<Connection> {
        let local_addresses = match transport {
            Transport::Sctp => sctp::local_addresses(&SockRef::from(&stream))?,
            Transport::Tcp => {
                // Writes are batched once a turn, so Nagle's algorithm could only add delay.
                stream.set_nodelay(true)?;
                vec![stream.local_addr()?.ip()]
            }
        };
        let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        Ok(Connection { stream: Stream::Clear(stream), transport, remote, local_addresses })
    }

    /// Shakes hands: as the client of `server` if we dialled, and otherwise as the server.
    pub async fn secure(self, credentials: &Credentials, server: Option<&Name>) -> io::Result<Connection> {
        let Stream::Clear(stream) = self.stream else { return Ok(self) };
        let stream = match server.map(|host| credentials.for_dialling(host)).transpose()? {
            Some((config, name)) => TlsConnector::from(config).connect(name, stream).await.map(TlsStream::from),
            None => TlsAcceptor::from(credentials.server.clone()).accept(stream).await.map(TlsStream::from),
        };
        let stream = stream.map_err(|error| io::Error::other(format!("the TLS handshake failed: {error}")))?;
        Ok(Connection { stream: Stream::Tls(Box::new(stream)), ..self })
    }

    /// What the other side showed, its own first. `None` without TLS.
    pub fn certificates(&self) -> Option<&[CertificateDer<'static>]> {
        let Stream::Tls(stream) = &self.stream else { return None };
        Some(stream.get_ref().1.peer_certificates().unwrap_or_default())
    }

    /// Reads until `buffer` holds `length` bytes, and no further: the rest is for the worker.
    pub async fn read_to(&mut self, buffer: &mut Vec<u8>, length: usize) -> io::Result<()> {
        let missing = length.saturating_sub(buffer.len());
        let read = self.reader().take(missing as u64).read_to_end(buffer).await?;
        if read == missing { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn reader(&mut self) -> &mut (dyn AsyncRead + Unpin + Send) {
        match &mut self.stream {
            Stream::Clear(stream) => stream,
            Stream::Tls(stream) => stream,
        }
    }

    /// Sends as much of a short farewell as the socket takes at once, and closes.
    pub fn dismiss(self, mut farewell: Vec<u8>) {
        let Ok(Socket(socket, mut layer)) = self.into_socket(None) else { return };
        match &mut layer {
            Layer::Sctp(sender) => return drop(sender.send(&socket, &farewell)),
            Layer::Tls { session, .. } => session.finish(&mut farewell),
            _ => {}
        }
        let _ = socket.send_with_flags(&farewell, libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT);
    }

    /// `inband` is the TLS that is to follow the capabilities exchange.
    pub fn into_socket(self, inband: Option<Box<Session>>) -> io::Result<Socket> {
        let (stream, session) = match self.stream {
            Stream::Clear(stream) => (stream, None),
            Stream::Tls(stream) => match *stream {
                TlsStream::Client(stream) => established(stream.into_inner()),
                TlsStream::Server(stream) => established(stream.into_inner()),
            },
        };
        let socket = socket2::Socket::from(stream.into_std()?);
        socket.set_nonblocking(false)?;
        let layer = match (session, inband) {
            (Some(session), _) => Layer::tls(session),
            (None, Some(session)) => Layer::Dormant(session),
            _ if self.transport == Transport::Sctp => Layer::Sctp(sctp::Sender::new(&socket)?),
            _ => Layer::Plain,
        };
        Ok(Socket(socket, layer))
    }
}

fn established((stream, connection): (TcpStream, impl Into<rustls::Connection>)) -> (TcpStream, Option<Box<Session>>) {
    (stream, Some(Session::established(connection)))
}

impl Socket {
    /// For an SCTP socket, a second handle through which its paths can be watched.
    pub fn association(&self) -> Option<socket2::Socket> {
        matches!(self.1, Layer::Sctp(_)).then(|| self.0.try_clone().ok()).flatten()
    }
}

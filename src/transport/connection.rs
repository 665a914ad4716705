//! A connected socket that tokio still drives, for an endpoint, or until a worker's ring takes it.

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use rustls::pki_types::CertificateDer;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::sctp;
use super::socket::{Layer, Socket};
use super::tls::{self, Credentials, RecordCount, Session};
use crate::config::Transport;
use crate::wire::codes::command;
use crate::wire::{HEADER_BYTES, Header, Name, flags};

/// Far above any real CER, and small enough that many waiting connections hold little.
const MAX_CER_BYTES: usize = 32 << 10;

#[derive(Debug)]
pub struct Connection {
    stream: Stream,
    pub transport: Transport,
    pub remote: SocketAddr,
    pub local: SocketAddr,
    pub local_addresses: Vec<IpAddr>,
}

/// tokio's `TcpStream` drives an SCTP socket just as well.
#[derive(Debug)]
enum Stream {
    Clear(TcpStream),
    Tls(Box<TlsStream<TcpStream>>, RecordCount),
    Sctp(TcpStream, sctp::Sender),
}

impl Connection {
    pub(super) fn new(stream: TcpStream, remote: SocketAddr, transport: Transport) -> io::Result<Connection> {
        let local = stream.local_addr()?;
        let local_addresses = match transport {
            Transport::Sctp => sctp::local_addresses(&SockRef::from(&stream))?,
            Transport::Tcp => vec![local.ip()],
        };
        let stream = match transport {
            Transport::Sctp => {
                let sender = sctp::Sender::new(&SockRef::from(&stream))?;
                Stream::Sctp(stream, sender)
            }
            Transport::Tcp => {
                // Writes are batched once a turn, so Nagle's algorithm could only add delay.
                stream.set_nodelay(true)?;
                Stream::Clear(stream)
            }
        };
        let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        Ok(Connection { stream, transport, remote, local, local_addresses })
    }

    /// Takes up an association whose peer has restarted, as if it had just been accepted.
    pub fn restarted(socket: socket2::Socket) -> io::Result<Connection> {
        socket.set_nonblocking(true)?;
        let stream = TcpStream::from_std(socket.into())?;
        let remote = stream.peer_addr()?;
        Connection::new(stream, remote, Transport::Sctp)
    }

    /// Runs the TLS handshake: as the client of `server` if we dialled, and otherwise as the server.
    pub async fn secure(self, credentials: &Credentials, server: Option<&Name>) -> io::Result<Connection> {
        let Stream::Clear(stream) = self.stream else { return Ok(self) };
        let stream = match server {
            Some(host) => {
                let (config, name) = credentials.for_dialling(host)?;
                TlsConnector::from(config).connect(name, stream).await.map(TlsStream::from)
            }
            None => TlsAcceptor::from(credentials.server.clone()).accept(stream).await.map(TlsStream::from),
        };
        let stream = stream.map_err(|error| {
            io::Error::other(format!("the TLS handshake failed: {}", tls::describe_handshake(&error)))
        })?;
        Ok(Connection { stream: Stream::Tls(Box::new(stream), RecordCount::default()), ..self })
    }

    /// What the other side showed, its own first. `None` without TLS.
    pub fn certificates(&self) -> Option<&[CertificateDer<'static>]> {
        let Stream::Tls(stream, _) = &self.stream else { return None };
        let (_, session) = stream.get_ref();
        Some(session.peer_certificates().unwrap_or_default())
    }

    /// Whether its TLS keys will soon have protected all that they may, so that it is to be replaced.
    pub fn is_near_record_limit(&self) -> bool {
        let Stream::Tls(stream, records) = &self.stream else { return false };
        let (_, session) = stream.get_ref();
        records.is_near_limit(session)
    }

    /// Reads the first message and nothing after it. `None` if that is no CER. Of one that is too long, it gives the header.
    pub async fn read_cer(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            match self.read_first_message().await {
                Err(error) if sctp::Restarted::is_cause_of(&error) => {}
                outcome => return outcome,
            }
        }
    }

    async fn read_first_message(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut cer = Vec::new();
        self.read_to(&mut cer, HEADER_BYTES).await?;
        let is_cer = |header: &Header| header.command == command::CAPABILITIES_EXCHANGE && header.has(flags::REQUEST);
        let Some(header) = Header::read(&cer).filter(is_cer) else { return Ok(None) };
        if header.length as usize <= MAX_CER_BYTES {
            self.read_to(&mut cer, header.length as usize).await?;
        }
        Ok(Some(cer))
    }

    /// The buffer grows only as bytes come, whatever length the header claims.
    async fn read_to(&mut self, buffer: &mut Vec<u8>, length: usize) -> io::Result<()> {
        let mut piece = [0; 512];
        while buffer.len() < length {
            let wanted = piece.len().min(length - buffer.len());
            let count = poll_fn(|cx| self.poll_bytes(cx, &mut piece[..wanted])).await?;
            if count == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            buffer.extend_from_slice(&piece[..count]);
        }
        Ok(())
    }

    /// For what comes after the first message. Gives 0 at the end, and `sctp::Restarted` as an error.
    pub fn poll_read(&mut self, cx: &mut Context, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let count = ready!(self.poll_bytes(cx, buffer))?;
        if let Stream::Sctp(_, sender) = &mut self.stream {
            sender.may_reorder = true;
        }
        Poll::Ready(Ok(count))
    }

    fn poll_bytes(&mut self, cx: &mut Context, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let reader: &mut (dyn AsyncRead + Unpin) = match &mut self.stream {
            Stream::Clear(stream) => stream,
            Stream::Tls(stream, _) => stream,
            Stream::Sctp(stream, sender) => {
                let mut receive = || match sctp::receive(&SockRef::from(&*stream), buffer)? {
                    sctp::Received::Data(count) => Ok(count),
                    sctp::Received::Restart { outbound_streams } => {
                        sender.restart(outbound_streams)?;
                        Err(io::Error::other(sctp::Restarted))
                    }
                };
                return poll_io(|| stream.poll_read_ready(cx), || stream.try_io(Interest::READABLE, &mut receive));
            }
        };
        let mut buffer = ReadBuf::new(buffer);
        Pin::new(reader).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len()).map_err(tls::reworded)
    }

    /// `messages` must begin with a whole one, unless part of that has been written.
    pub fn poll_write(&mut self, cx: &mut Context, messages: &[u8]) -> Poll<io::Result<usize>> {
        match &mut self.stream {
            Stream::Clear(stream) => Pin::new(stream).poll_write(cx, messages),
            Stream::Tls(stream, records) => {
                let (_, session) = stream.get_ref();
                let had_backlog = session.wants_write();
                let count = ready!(Pin::new(stream).poll_write(cx, messages)).map_err(tls::reworded)?;
                records.add(count);
                // The first record was then cut to the room that was left in the buffer.
                if had_backlog {
                    records.add(1);
                }
                Poll::Ready(Ok(count))
            }
            Stream::Sctp(stream, sender) => {
                let send = || match sender.send(&SockRef::from(&*stream), messages)? {
                    0 => Err(io::ErrorKind::WouldBlock.into()),
                    sent => Ok(sent),
                };
                poll_io(|| stream.poll_write_ready(cx), || stream.try_io(Interest::WRITABLE, send))
            }
        }
    }

    pub fn poll_flush(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        if let Stream::Tls(stream, _) = &mut self.stream {
            Pin::new(stream).poll_flush(cx).map_err(tls::reworded)
        } else {
            Poll::Ready(Ok(()))
        }
    }

    /// Sends as much of a short last message as the socket takes at once, and closes.
    pub fn close_with(self, mut message: Vec<u8>) {
        let Ok(Socket { socket, mut layer }) = self.into_socket(None) else { return };
        match &mut layer {
            Layer::Sctp(sender) => {
                let _ = sender.send(&socket, &message);
                return;
            }
            Layer::Tls { session, .. } => session.finish(&mut message),
            _ => {}
        }
        let _ = socket.send_with_flags(&message, libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT);
    }

    /// `inband` is the TLS that is to follow the capabilities exchange.
    pub fn into_socket(self, inband: Option<Box<Session>>) -> io::Result<Socket> {
        let (stream, layer) = match self.stream {
            Stream::Clear(stream) => (stream, inband.map_or(Layer::Plain, Layer::Dormant)),
            Stream::Sctp(stream, sender) => (stream, Layer::Sctp(sender)),
            Stream::Tls(stream, _) => match *stream {
                TlsStream::Client(stream) => established(stream.into_inner()),
                TlsStream::Server(stream) => established(stream.into_inner()),
            },
        };
        let socket = socket2::Socket::from(stream.into_std()?);
        socket.set_nonblocking(false)?;
        Ok(Socket { socket, layer })
    }
}

fn established((stream, connection): (TcpStream, impl Into<rustls::Connection>)) -> (TcpStream, Layer) {
    (stream, Layer::tls(Session::established(connection)))
}

fn poll_io(
    mut ready: impl FnMut() -> Poll<io::Result<()>>,
    mut attempt: impl FnMut() -> io::Result<usize>,
) -> Poll<io::Result<usize>> {
    loop {
        ready!(ready())?;
        match attempt() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            outcome => return Poll::Ready(outcome),
        }
    }
}

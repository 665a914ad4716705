//! A connected socket with its TLS or SCTP state, as it is handed to a worker.

use std::io;
use std::net::SocketAddr;

use socket2::Domain;

use super::sctp;
use super::tls::{Received, Session};
use crate::config::Transport;

/// A connected socket, ready for a worker.
#[derive(Debug)]
pub struct Socket {
    pub(super) socket: socket2::Socket,
    pub(super) layer: Layer,
}

impl Socket {
    pub fn transport(&self) -> Transport {
        if matches!(self.layer, Layer::Sctp(_)) { Transport::Sctp } else { Transport::Tcp }
    }

    pub fn local_address(&self) -> Option<SocketAddr> {
        self.socket.local_addr().ok()?.as_socket()
    }

    pub fn set_dscp(&self, dscp: u8) -> io::Result<()> {
        set_dscp(&self.socket, dscp)
    }

    /// For an SCTP socket, a second handle through which its paths can be watched.
    pub fn association(&self) -> Option<socket2::Socket> {
        match self.layer {
            Layer::Sctp(_) => self.socket.try_clone().ok(),
            _ => None,
        }
    }
}

/// The DSCP is the upper six bits of IPv4's TOS and IPv6's traffic class (RFC 2474 §3).
pub(super) fn set_dscp(socket: &socket2::Socket, dscp: u8) -> io::Result<()> {
    let field = u32::from(dscp) << 2;
    if socket.domain()? == Domain::IPV6 {
        socket.set_tclass_v6(field)?;
    }
    // An IPv6 socket may have IPv4 paths too.
    socket.set_tos_v4(field)
}

/// What happened on a socket.
pub enum Completion<'a> {
    Received(&'a [u8]),
    Sent(Vec<u8>),
    /// The handshake that `Sockets::secure` began has succeeded.
    Secured,
    /// Its TLS keys will soon have protected all that they may, so the link is to be replaced. It comes once.
    NearRecordLimit,
    /// The SCTP peer has restarted, which ends the link. `Sockets::close` then leaves the association as it is, with
    /// what the peer has sent since unread, to whoever has the handle from `Socket::association`.
    Restarted,
    /// The stream ended or failed. The slot stays taken until `Sockets::close`.
    Ended(Option<io::Error>),
}

/// What lies between the messages and the socket.
#[derive(Debug)]
pub(super) enum Layer {
    Plain,
    /// Plain, until `Sockets::secure`.
    Dormant(Box<Session>),
    Tls {
        session: Box<Session>,
        /// The buffer that `Sockets::send` was given. The sealed bytes leave in it.
        lent: Option<Vec<u8>>,
        /// The send in flight has that buffer.
        is_sending_lent: bool,
    },
    Sctp(sctp::Sender),
}

impl Layer {
    pub(super) fn tls(session: Box<Session>) -> Layer {
        Layer::Tls { session, lent: None, is_sending_lent: false }
    }

    /// All of `bytes` has been written.
    #[inline]
    pub(super) fn sent(&mut self, bytes: Vec<u8>, mut handle: impl FnMut(Completion)) {
        let Layer::Tls { session, is_sending_lent, .. } = self else { return handle(Completion::Sent(bytes)) };
        if *is_sending_lent {
            handle(Completion::Sent(bytes));
        }
        match session.poll_record_limit() {
            Ok(false) => {}
            Ok(true) => handle(Completion::NearRecordLimit),
            Err(error) => handle(Completion::Ended(Some(error))),
        }
    }

    pub(super) fn receive(&mut self, bytes: &[u8], mut handle: impl FnMut(Completion)) {
        match self {
            Layer::Tls { session, .. } => {
                let is_open = session.open(bytes, |received| match received {
                    Received::Text(text) => handle(Completion::Received(text)),
                    Received::HandshakeEnd => handle(Completion::Secured),
                });
                match is_open {
                    Ok(true) => {}
                    Ok(false) => handle(Completion::Ended(None)),
                    Err(error) => handle(Completion::Ended(Some(error))),
                }
            }
            _ => handle(Completion::Received(bytes)),
        }
    }
}

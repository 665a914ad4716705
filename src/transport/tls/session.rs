//! One connection's TLS, as bytes in and bytes out.

use std::io::{self, BufRead, Write};

use rustls::{ClientConnection, Connection, ServerConnection};

use super::{Credentials, RecordCount, describe, names};
use crate::wire::Name;

/// What the bytes from the socket turn out to hold.
pub enum Received<'a> {
    Text(&'a [u8]),
    HandshakeEnd,
}

#[derive(Debug)]
pub struct Session {
    connection: Connection,
    /// Until the handshake has ended, whom the other side's certificate must name.
    expected: Option<Name>,
    /// It did not, so it is sent nothing more.
    has_wrong_name: bool,
    records: RecordCount,
    has_told_of_limit: bool,
    has_dropped_a_write: bool,
}

impl Session {
    /// One whose handshake is over.
    pub fn established(connection: impl Into<Connection>) -> Box<Session> {
        Session::new(connection.into(), None)
    }

    /// One whose handshake with `host` is yet to begin. Whoever dialled is the client (RFC 6733 §5.6).
    pub fn dormant(credentials: &Credentials, host: &Name, we_dialled: bool) -> io::Result<Box<Session>> {
        let connection = if we_dialled {
            let (config, name) = credentials.for_dialling(host)?;
            ClientConnection::new(config, name).map(Connection::from)
        } else {
            ServerConnection::new(credentials.server.clone()).map(Connection::from)
        };
        Ok(Session::new(connection.map_err(failure)?, Some(host.clone())))
    }

    fn new(mut connection: Connection, expected: Option<Name>) -> Box<Session> {
        // The relay bounds what it hands over.
        connection.set_buffer_limit(None);
        Box::new(Session {
            connection,
            expected,
            has_wrong_name: false,
            records: RecordCount::default(),
            has_told_of_limit: false,
            has_dropped_a_write: false,
        })
    }

    /// Takes in bytes from the socket. Returns false once the peer has closed its side.
    pub fn open(&mut self, mut sealed: &[u8], mut deliver: impl FnMut(Received)) -> io::Result<bool> {
        loop {
            let state = self.connection.process_new_packets().map_err(failure)?;
            let expected = if self.connection.is_handshaking() { None } else { self.expected.take() };
            if let Some(host) = expected {
                let certificate = self.connection.peer_certificates().and_then(<[_]>::first);
                self.has_wrong_name = certificate.is_some_and(|certificate| !names(certificate, &host));
                if !self.has_wrong_name {
                    deliver(Received::HandshakeEnd);
                }
            }
            if self.has_wrong_name {
                return Err(io::Error::other("TLS: the certificate does not name the Origin-Host"));
            }
            let mut reader = self.connection.reader();
            while let Ok(plain @ [_, ..]) = reader.fill_buf() {
                let length = plain.len();
                deliver(Received::Text(plain));
                reader.consume(length);
            }
            if state.peer_has_closed() || sealed.is_empty() {
                return Ok(!state.peer_has_closed());
            }
            self.connection
                .read_tls(&mut sealed)
                .map_err(|_| io::Error::other("TLS: the other side sent too long a message"))?;
        }
    }

    /// Takes the plain text out of `bytes`. It is held back until the handshake has ended.
    pub fn seal(&mut self, bytes: &mut Vec<u8>) {
        self.records.add(bytes.len());
        // With no buffer limit it takes everything, unless its keys may protect no more.
        if self.connection.writer().write_all(bytes).is_err() {
            self.has_dropped_a_write = true;
        }
        bytes.clear();
    }

    /// True once, when the keys are near their limit. An error if a write has been dropped.
    pub fn poll_record_limit(&mut self) -> io::Result<bool> {
        let is_near = self.records.is_near_limit(&self.connection);
        if std::mem::take(&mut self.has_dropped_a_write) {
            let cause = if is_near { "our keys reached their limit of records" } else { "nothing more can be sent" };
            return Err(io::Error::other(format!("TLS: {cause}")));
        }
        let is_news = is_near && !self.has_told_of_limit;
        self.has_told_of_limit = is_near;
        Ok(is_news)
    }

    pub fn has_output(&self) -> bool {
        self.connection.wants_write() && !self.has_wrong_name
    }

    /// Appends what is to be written to the socket.
    pub fn take_output(&mut self, out: &mut Vec<u8>) {
        while self.has_output() {
            let Ok(_) = self.connection.write_tls(out) else { return };
        }
    }

    /// Turns the last plain text into the last bytes for the socket.
    pub fn finish(&mut self, bytes: &mut Vec<u8>) {
        self.seal(bytes);
        self.connection.send_close_notify();
        self.take_output(bytes);
    }
}

#[cold]
fn failure(error: rustls::Error) -> io::Error {
    io::Error::other(format!("TLS: {}", describe(&error)))
}

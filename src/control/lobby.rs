//! Where accepted connections wait for their CER (RFC 6733 §5.6.1). It is bounded in time and number.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{AbortHandle, JoinSet};

use crate::transport::Connection;
use crate::transport::tls::Credentials;

/// A connection and its CER, of which only the header is there if its length is out of bounds.
pub struct Greeting {
    pub connection: Connection,
    pub cer: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum NoGreeting {
    #[error("no CER came in time")]
    Timeout,
    #[error("the first message is not a CER")]
    NotACer,
    #[error("it closed before sending a CER")]
    Closed(#[from] io::Error),
    #[error(transparent)]
    Handshake(io::Error),
    #[error("too many connections are waiting to send a CER")]
    Crowded,
    #[error("no descriptor is left; raise `ulimit -n`, or LimitNOFILE= under systemd")]
    NoDescriptor,
}

impl NoGreeting {
    /// Its name in metrics.
    pub fn label(&self) -> &'static str {
        match self {
            NoGreeting::Timeout => "no_cer",
            NoGreeting::NotACer => "not_a_cer",
            NoGreeting::Closed(_) => "closed",
            NoGreeting::Handshake(_) => "tls_handshake",
            NoGreeting::Crowded => "crowded",
            NoGreeting::NoDescriptor => "no_descriptor",
        }
    }
}

#[derive(Default)]
pub struct Lobby {
    readers: JoinSet<(u64, Result<Greeting, NoGreeting>)>,
    /// By order of arrival.
    waiting: BTreeMap<u64, (SocketAddr, AbortHandle)>,
    arrivals: u64,
}

impl Lobby {
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn enter(&mut self, connection: Connection, tls: Option<Arc<Credentials>>, patience: Duration) {
        self.arrivals += 1;
        let (ticket, remote) = (self.arrivals, connection.remote);
        let reader = async move {
            (
                ticket,
                tokio::time::timeout(patience, read_cer(connection, tls)).await.unwrap_or(Err(NoGreeting::Timeout)),
            )
        };
        self.waiting.insert(ticket, (remote, self.readers.spawn(reader)));
    }

    /// Closes the connection that has waited longest. An honest peer speaks at once, so it is not that one.
    pub fn evict_oldest(&mut self) -> Option<SocketAddr> {
        let (_, (remote, reader)) = self.waiting.pop_first()?;
        reader.abort();
        Some(remote)
    }

    /// `None` while nobody waits.
    pub async fn next(&mut self) -> Option<(SocketAddr, Result<Greeting, NoGreeting>)> {
        loop {
            if let Ok((ticket, outcome)) = self.readers.join_next().await?
                && let Some((remote, _)) = self.waiting.remove(&ticket)
            {
                return Some((remote, outcome));
            }
        }
    }
}

async fn read_cer(mut connection: Connection, tls: Option<Arc<Credentials>>) -> Result<Greeting, NoGreeting> {
    if let Some(credentials) = tls {
        connection = connection.secure(&credentials, None).await.map_err(NoGreeting::Handshake)?;
    }
    let cer = connection.read_cer().await?.ok_or(NoGreeting::NotACer)?;
    Ok(Greeting { connection, cer })
}

//! Accepted connections whose CER has yet to come (RFC 6733 §5.6.1). They are bounded in time and number.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{AbortHandle, JoinSet};

use crate::transport::Connection;
use crate::transport::tls::Credentials;

/// A connection and its CER, of which only the header is there if its length is out of bounds.
pub struct ReceivedCer {
    pub connection: Connection,
    pub cer: Vec<u8>,
    /// As when it was accepted.
    pub may_be_trusted: bool,
}

/// Why a new connection was closed before it gave a CER.
#[derive(Debug, thiserror::Error)]
pub enum NoCer {
    #[error("no CER came in time")]
    Timeout,
    #[error("the first message is not a CER")]
    OtherMessage,
    #[error("it closed before sending a CER")]
    Closed(#[from] io::Error),
    #[error(transparent)]
    Handshake(io::Error),
    #[error("too many connections are waiting to send a CER")]
    Evicted,
    #[error("no descriptor is left; raise `ulimit -n`, or LimitNOFILE= under systemd")]
    NoDescriptor,
}

impl NoCer {
    /// Its name in metrics.
    pub fn label(&self) -> &'static str {
        match self {
            NoCer::Timeout => "no_cer",
            NoCer::OtherMessage => "not_a_cer",
            NoCer::Closed(_) => "closed",
            NoCer::Handshake(_) => "tls_handshake",
            NoCer::Evicted => "crowded",
            NoCer::NoDescriptor => "no_descriptor",
        }
    }
}

#[derive(Default)]
pub struct PendingCers {
    readers: JoinSet<(u64, Result<ReceivedCer, NoCer>)>,
    /// By serial number, so the oldest is first.
    pending: BTreeMap<u64, Pending>,
    last_serial: u64,
}

struct Pending {
    remote: SocketAddr,
    reader: AbortHandle,
}

impl PendingCers {
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    pub fn insert(
        &mut self,
        connection: Connection,
        tls: Option<Arc<Credentials>>,
        may_be_trusted: bool,
        timeout: Duration,
    ) {
        self.last_serial += 1;
        let serial = self.last_serial;
        let remote = connection.remote;
        let reader = self.readers.spawn(async move {
            let outcome = tokio::time::timeout(timeout, read_cer(connection, tls, may_be_trusted)).await;
            (serial, outcome.unwrap_or(Err(NoCer::Timeout)))
        });
        self.pending.insert(serial, Pending { remote, reader });
    }

    /// Closes the connection that has waited longest. A real peer sends its CER at once, so it is not that one.
    pub fn evict_oldest(&mut self) -> Option<SocketAddr> {
        let (_, oldest) = self.pending.pop_first()?;
        oldest.reader.abort();
        Some(oldest.remote)
    }

    /// `None` while none is pending.
    pub async fn next(&mut self) -> Option<(SocketAddr, Result<ReceivedCer, NoCer>)> {
        loop {
            let Ok((serial, outcome)) = self.readers.join_next().await? else { continue };
            // It may have been evicted after its reader ended.
            let Some(pending) = self.pending.remove(&serial) else { continue };
            return Some((pending.remote, outcome));
        }
    }
}

async fn read_cer(
    mut connection: Connection,
    tls: Option<Arc<Credentials>>,
    may_be_trusted: bool,
) -> Result<ReceivedCer, NoCer> {
    if let Some(credentials) = tls {
        connection = connection.secure(&credentials, None).await.map_err(NoCer::Handshake)?;
    }
    let cer = connection.read_cer().await?.ok_or(NoCer::OtherMessage)?;
    Ok(ReceivedCer { connection, cer, may_be_trusted })
}

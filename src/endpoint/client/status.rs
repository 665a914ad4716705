//! What a pool tells of itself.

use std::time::Duration;

use tokio::sync::broadcast::{self, error::RecvError};

/// Where a connection stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ConnectionState {
    /// Not yet dialled, or ended by a DPR.
    #[default]
    Disconnected,
    /// Being dialled for the first time.
    Connecting,
    /// Waiting for the CEA.
    CerSent,
    /// In use.
    Open,
    /// In use, and waiting for a DWA.
    DwrSent,
    /// Lost, refused or silent. It will be dialled again.
    Failed,
    /// Being dialled again, or proving itself with three watchdog exchanges after that.
    Reconnecting,
}

/// One connection of a pool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Connection {
    /// Its agent's name.
    pub dra: String,
    /// Among that agent's connections, from 1.
    pub number: u8,
    /// Where it stands.
    pub state: ConnectionState,
    /// Why it last failed, until it is open again.
    pub problem: Option<String>,
}

/// A pool's counts since it started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Statistics {
    /// In the order of the options.
    pub dras: Vec<DraStatistics>,
    /// Requests in hand.
    pub pending: usize,
    /// Requests that were sent again.
    pub failovers: u64,
    /// Requests that were in hand and ended without an answer.
    pub errors: u64,
}

impl Statistics {
    /// Copies the agents' counts, and their text only where that differs.
    pub(super) fn update_dras<'a>(&mut self, latest: impl Iterator<Item = &'a DraStatistics>) {
        for (own, latest) in self.dras.iter_mut().zip(latest) {
            let host = std::mem::take(&mut own.host);
            let mut connections = std::mem::take(&mut own.connections);
            if connections != latest.connections {
                connections = latest.connections.clone();
            }
            *own = DraStatistics { host, connections, ..*latest };
        }
    }
}

/// The counts for one agent.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DraStatistics {
    /// Its name.
    pub host: String,
    /// Every connection, whatever its state.
    pub connections: Vec<Connection>,
    /// How many of them are in use.
    pub open: usize,
    /// Requests sent to it. Each attempt counts.
    pub requests: u64,
    /// Its answers to them.
    pub answers: u64,
    /// Over the last second.
    pub requests_per_second: f64,
    /// Over the last second.
    pub answers_per_second: f64,
    /// Dials and capabilities exchanges that failed.
    pub failed_attempts: u64,
    /// From the latest loss of a connection that has since been restored, to its being open again.
    pub reconnection_time: Option<Duration>,
    /// From the latest DWR that was answered to its DWA.
    pub watchdog_round_trip: Option<Duration>,
    /// Its Load-Value, if it has sent one in the last 5 s: 65535 is idle.
    pub load: Option<u16>,
}

/// Changes in the states of a pool's connections. A reader that falls 1,024 behind misses the oldest.
#[derive(Debug)]
pub struct Subscription(pub(super) Option<broadcast::Receiver<Connection>>);

impl Subscription {
    /// The next change, or `None` once the pool has closed.
    pub async fn next_change(&mut self) -> Option<Connection> {
        loop {
            match self.0.as_mut()?.recv().await {
                Err(RecvError::Lagged(_)) => {}
                received => return received.ok(),
            }
        }
    }
}

/// Blocks until each change.
impl Iterator for Subscription {
    type Item = Connection;

    fn next(&mut self) -> Option<Connection> {
        futures_lite::future::block_on(tokio::task::unconstrained(self.next_change()))
    }
}

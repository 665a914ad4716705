//! What passes between a relay and the control core.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::connections::{ConnectionId, ConnectionState, Dial};
use super::explanation::{ExplainRequest, Explanation};
use super::observation::{Exchange, IncidentReport, PeerCounts, Statistics};
use super::selection::{CachedRedirect, DnsQuery, DnsResult};
use super::snapshot::Snapshot;
use crate::peer::{Cause, PeerId, Profile};
use crate::records::Filter;
use crate::store;
use crate::traffic::{LoadSample, LoadSummary, Standing};

/// From the control core.
#[derive(Clone, Debug)]
pub enum Command {
    Configure(Arc<Snapshot>),
    /// The settings of a peer that is not in the snapshot.
    Admit(Arc<Profile>),
    /// Close the peer's links in good order, and make new ones.
    Reconnect(PeerId),
    /// New DSCPs, by the sockets' serial numbers.
    SetDscps(Arc<BTreeMap<u64, u8>>),
    /// The peer has no link left, and its id may be given to another.
    Forget(PeerId),
    DialFailed(Dial, Cause),
    LoadSummary(Arc<LoadSummary>),
    Discovered(DnsQuery, DnsResult),
    /// From the store's thread: replies to operations that came in a `Report::Store`.
    StoreReplies(Box<store::Batch>),
    /// What another worker has learnt.
    Redirects(Arc<[CachedRedirect]>),
    /// What another worker has found of a peer's health.
    Standing(PeerId, Standing),
    /// Take the peer's share of requests away over this time, or with `None` give it back.
    Drain(PeerId, Option<Duration>),
    /// Send `Report::Statistics`.
    Collect,
    Explain(Arc<ExplainRequest>),
    /// Start the trace with this number, or with `None` end it.
    Trace(u64, Option<Arc<Filter>>),
    /// Disconnect from every peer.
    Stop,
}

/// To the control core.
#[derive(Debug)]
pub enum Report {
    Dial(Dial),
    DialFailed(Dial, Cause),
    Connection(ConnectionId, ConnectionState),
    /// Sent exactly once for each socket that the relay was given.
    LinkClosed {
        connection: ConnectionId,
        socket: u64,
        cause: Cause,
    },
    Incident(Box<IncidentReport>),
    LoadSample(LoadSample),
    /// Look this up, or if that is done, keep it fresh.
    Discover(DnsQuery),
    /// This one goes to the store's thread instead.
    Store(Box<store::Batch>),
    Redirects(Arc<[CachedRedirect]>),
    Standing(PeerId, Standing),
    /// From a DWR to its DWA.
    RoundTrip(PeerId, Duration),
    Statistics(Box<Statistics>),
    /// The last counts of a peer that is forgotten.
    Departed(Box<PeerCounts>),
    Explained(Box<Explanation>),
    /// With the trace's number.
    Traced(u64, Box<Exchange>),
    /// How many exchanges the trace with this number had no room for.
    Untraced(u64, u64),
}

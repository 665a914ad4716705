//! What passes between a relay, the control core and the driver of its sockets.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{
    CachedRedirect, DnsQuery, DnsResult, Exchange, ExplainRequest, Explanation, Filter, IncidentReport, MessageCounts,
    Snapshot, Statistics,
};
use crate::peer::{Capabilities, Cause, LinkId, PeerId, Profile, Security, Status};
use crate::store;
use crate::traffic::{LoadSample, LoadSummary};
use crate::wire::{Header, Name, Origin};

/// One of a peer's `connections`: a state machine, and the links that come and go in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId {
    pub peer: PeerId,
    pub number: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConnectionState {
    pub status: Status,
    pub link: Option<Established>,
}

/// A link on which capabilities have been exchanged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Established {
    pub id: LinkId,
    /// From `Opened`.
    pub socket: u64,
    pub announced: Arc<Capabilities>,
    pub own_name: Name,
}

/// From the control core.
#[derive(Clone, Debug)]
pub enum Command {
    Configure(Arc<Snapshot>),
    /// The settings of a peer that is not in the snapshot.
    Admit(Arc<Profile>),
    /// Close the peer's links in good order, and make new ones.
    Reconnect(PeerId),
    /// The peer has no link left, and its id may be given to another.
    Forget(PeerId),
    DialFailed(Dial, Cause),
    LoadSummary(Arc<LoadSummary>),
    Discovered(DnsQuery, DnsResult),
    /// A `Report::Store`, with its replies.
    StoreReplies(store::Batch),
    /// What another worker has learnt.
    Redirects(Arc<[CachedRedirect]>),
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

/// What the control core tells of a socket that it hands over.
#[derive(Debug)]
pub struct Opened {
    /// Its serial number, by which it is reported closed.
    pub socket: u64,
    pub local_addresses: Vec<IpAddr>,
    pub security: Security,
}

/// An accepted connection whose CER has been read and admitted.
#[derive(Debug)]
pub struct AcceptedCer {
    pub connection: ConnectionId,
    pub cer: Header,
    pub announced: Capabilities,
    /// The names that we go by on this connection.
    pub origin: Origin,
}

/// One attempt to connect. `serial` tells a late result from the one that is awaited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dial {
    pub connection: ConnectionId,
    pub serial: u64,
    /// An index into the peer's `destinations`.
    pub address: usize,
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
    Store(store::Batch),
    Redirects(Arc<[CachedRedirect]>),
    /// From a DWR to its DWA.
    RoundTrip(PeerId, Duration),
    Statistics(Box<Statistics>),
    /// The last counts of a peer that is forgotten.
    Departed(Arc<Profile>, MessageCounts),
    Explained(Box<Explanation>),
    /// With the trace's number.
    Traced(u64, Box<Exchange>),
    /// How many exchanges the trace with this number had no room for.
    Untraced(u64, u64),
}

/// To the driver.
#[derive(Debug)]
pub enum Action {
    /// Write all of it, then give the buffer back with `Relay::sent`. One at a time for a slot.
    Send { slot: usize, bytes: Vec<u8> },
    /// Write `clear`, then shake hands, and call `Relay::secured`. Later sends wait for that.
    Secure { slot: usize, clear: Vec<u8> },
    /// Write `rest` after any send in progress, then close. With `None`, reset the connection at once.
    Close { slot: usize, rest: Option<Vec<u8>> },
}

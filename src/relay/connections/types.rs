//! How connections and their sockets are named to the control core, the driver and the other workers.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::peer::{Capabilities, Cause, LinkId, PeerId, Security, Status};
use crate::wire::codes::command;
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

/// What has happened to a connection, for the rest of the engine and for the control core.
#[derive(Debug)]
pub enum ConnectionEvent {
    Changed(ConnectionId, ConnectionState),
    /// The requests that are pending on this link are to fail over.
    Lost(LinkId),
    Dial(Dial),
    DialFailed(Dial, Cause),
    Closed {
        connection: ConnectionId,
        socket: u64,
        cause: Cause,
    },
    /// From a DWR to its DWA.
    RoundTrip(PeerId, Duration),
}

/// To the driver.
#[derive(Debug)]
pub enum Action {
    /// Write all of it, then give the buffer back with `Relay::sent`. One at a time for a slot.
    Send { slot: usize, bytes: Vec<u8> },
    /// Mark what is sent from here on.
    SetDscp { slot: usize, dscp: u8 },
    /// Write `clear`, then shake hands, and call `Relay::secured`. Later sends wait for that.
    Secure { slot: usize, clear: Vec<u8> },
    /// Write `rest` after any send in progress, then close. With `None`, reset the connection at once.
    Close { slot: usize, rest: Option<Vec<u8>> },
}

/// These are never relayed, whatever else their header says (RFC 6733 §5).
#[inline]
pub fn is_between_peers(header: Header) -> bool {
    matches!(header.command, command::CAPABILITIES_EXCHANGE | command::DEVICE_WATCHDOG | command::DISCONNECT_PEER)
}

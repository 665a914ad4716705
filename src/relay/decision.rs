//! What `dispatch` decides for an attempt.

use super::refusal::{Incident, Refusal};
use crate::edge::ServingNode;
use crate::peer::{LinkId, PeerId};
use crate::traffic::QuotaKey;

#[derive(Clone, Copy, Debug)]
pub enum Decision {
    Send(Hop),
    Park(Wait),
    Refuse(Refusal<'static>),
    /// A library user's handler answers it.
    Serve,
}

/// Where one attempt goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hop {
    pub peer: PeerId,
    pub link: LinkId,
    pub destination_host: DestinationHost,
    pub follows_cached_redirect: bool,
    /// It passed a retry gate, which counts it while it is under way.
    pub is_retry: bool,
    /// The peer is a mate, and is told which servers have declined the request.
    pub lists_declined: bool,
}

/// The Destination-Host that an attempt is sent with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DestinationHost {
    #[default]
    AsRouted,
    /// One of the route's `servers`, by its position in `Table::nodes`.
    Server(u32),
    /// The PCRF that the request is bound to, which an agent or a front end is to reach.
    Bound,
    /// It is left out, as the member that it named is down.
    Removed,
}

/// Where a session is bound.
#[derive(Clone, Copy, Debug, Default)]
pub struct Server<'a> {
    pub host: &'a [u8],
    /// The peer through which `host` answered, unless that is `host` itself.
    pub behind: Option<&'a [u8]>,
    /// How to discover the peer again. It is 0 for one that was not discovered.
    pub note: u32,
}

/// Why a peer, or a choice among peers, gives no hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoHop {
    Refused(Incident),
    Waits(Room),
}

/// What a request lacks for the moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Room {
    pub queue: Queue,
    /// What it is refused for, if it waits in vain.
    pub cause: Incident,
}

/// Requests that wait for the same thing go on in the order in which they came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Queue {
    /// Room on the peer's links, and within its limits.
    Peer(PeerId),
    /// The outcome of an attempt at the peer, which shows whether it is worth a retry.
    Retries(PeerId),
    /// The same for one of a route's `servers`, by its position in `Table::nodes`.
    ServerRetries(u32),
    /// A larger share of a limit on a sender or a destination.
    Limit(QuotaKey),
}

/// What a parked request waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// DNS, or the peers that it gave to connect.
    Discovery,
    Store(StoreRequest),
    Room(Room),
    /// The request has its answer, which the client gets once the store has recorded it.
    Record,
}

/// What the store is asked before a request can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreRequest {
    /// With which node of this kind the subscriber last registered.
    Registration(ServingNode),
    /// To note the sender of a ULR that is leaving, with the fingerprint of its pseudonym.
    NoteName(u32),
    /// What was noted for the subscriber of a CLR.
    LatestName,
    /// Which PCRF the session or its subscriber is bound to.
    Binding,
    /// The same, and if there is none, to hold the subscriber to the PCRF that is proposed.
    Claim,
}

impl Queue {
    pub fn is_like(self, other: Queue) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }
}

impl From<Incident> for NoHop {
    #[inline(always)]
    fn from(cause: Incident) -> NoHop {
        NoHop::Refused(cause)
    }
}

impl From<NoHop> for Decision {
    #[inline(always)]
    fn from(why: NoHop) -> Decision {
        match why {
            NoHop::Refused(cause) => Decision::Refuse(cause.into()),
            NoHop::Waits(room) => Decision::Park(Wait::Room(room)),
        }
    }
}

impl From<Result<Hop, NoHop>> for Decision {
    #[inline(always)]
    fn from(hop: Result<Hop, NoHop>) -> Decision {
        match hop {
            Ok(hop) => Decision::Send(hop),
            Err(why) => why.into(),
        }
    }
}

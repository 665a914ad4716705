//! What `dispatch` decides for an attempt.

use super::refusal::{Incident, Refusal};
use crate::peer::{LinkId, PeerId};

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
    /// The peer's link is being renewed, so `link` means nothing and the request is to wait.
    pub awaits_link: bool,
}

/// The Destination-Host that an attempt is sent with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DestinationHost {
    #[default]
    AsRouted,
    /// One of the route's `servers`, by its position in `Table::nodes`.
    Server(u32),
    /// The PCRF that the request is bound to, which an agent is to reach.
    Bound,
}

/// What a parked request waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// DNS, or the peers that it gave to connect.
    Discovery,
    /// The link that is to follow one that is being renewed.
    Link,
    Store(StoreRequest),
    /// The request has its answer, which the client gets once the store has recorded it.
    Record,
}

/// What the store is asked before a request can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreRequest {
    /// Where the subscriber last registered.
    Registration,
    /// Which PCRF the session or its subscriber is bound to.
    Binding,
    /// The same, and if there is none, to hold the subscriber to the PCRF that is proposed.
    Claim,
}

impl From<Result<Hop, Incident>> for Decision {
    #[inline(always)]
    fn from(hop: Result<Hop, Incident>) -> Decision {
        match hop {
            Ok(hop) => Decision::Send(hop),
            Err(cause) => Decision::Refuse(cause.into()),
        }
    }
}

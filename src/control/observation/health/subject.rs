//! What is judged, and whose requests it is judged by.

use std::sync::Arc;

use crate::control::peers::Registry;
use crate::peer::PeerId;
use crate::relay::Direction;

/// What can be in trouble.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Peer(PeerId),
    Pool(Arc<str>),
    Partner(Arc<str>),
    /// A part of the router itself, by its name.
    Part(&'static str),
}

impl Subject {
    pub fn kind(&self) -> &'static str {
        match self {
            Subject::Peer(_) => "peer",
            Subject::Pool(_) => "pool",
            Subject::Partner(_) => "partner",
            Subject::Part(_) => "router",
        }
    }

    /// `None` for a peer that has been forgotten.
    pub fn name<'a>(&'a self, registry: &'a Registry) -> Option<&'a str> {
        match self {
            Subject::Peer(peer) => Some(registry.get(*peer)?.profile.config.host.as_str()),
            Subject::Pool(id) | Subject::Partner(id) => Some(id),
            Subject::Part(name) => Some(name),
        }
    }
}

/// Whose requests a window holds.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Traffic {
    /// Those of every client.
    All,
    Peer(PeerId, Direction),
    Pool(Arc<str>),
    Partner(Arc<str>, Direction),
}

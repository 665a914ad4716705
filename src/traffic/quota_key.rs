//! Names a limit that holds over all workers.

use crate::peer::PeerId;
use crate::wire::PartnerId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum QuotaKey {
    /// The rate of requests from a peer.
    In(PeerId),
    /// The rate of requests to a peer.
    Out(PeerId),
    FromPartner(PartnerId),
    ToPartner(PartnerId),
    /// The requests that a peer has yet to answer.
    Pending(PeerId),
    /// A hash of an overload report's subject.
    Overload(u64),
}

impl QuotaKey {
    /// Whether it limits what is held at one time, and not a rate.
    pub fn is_cap(self) -> bool {
        matches!(self, QuotaKey::Pending(_))
    }
}

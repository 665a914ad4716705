//! How a peer, or a server beyond one, has dealt with this worker's attempts.

use crate::time::Time;
use crate::traffic::{Health, Held, PartnerBacklogs, RequestKind, RetryGates, Stamp};
use crate::wire::PartnerId;

pub struct Account {
    /// The attempts that it has yet to answer.
    pub held: Held,
    /// Kept only under `max_pending`.
    pub by_partner: PartnerBacklogs,
    pub health: Health,
    pub retries: RetryGates,
}

/// What is entered for an attempt when it begins, to be settled when it ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sent {
    pub(super) bytes: usize,
    pub(super) kind: RequestKind,
    /// The partner in whose backlog it is.
    pub(super) partner: Option<PartnerId>,
    pub(super) at_peer: Stamp,
    /// Only if it is for one of a route's `servers`.
    pub(super) at_server: Stamp,
}

impl Account {
    pub fn new(worker: usize) -> Account {
        Account {
            held: Held::default(),
            by_partner: PartnerBacklogs::default(),
            health: Health::new(worker),
            retries: RetryGates::default(),
        }
    }
}

impl Sent {
    #[inline(always)]
    pub fn at(&self) -> Time {
        self.at_peer.sent_at
    }

    #[inline(always)]
    pub(super) fn held(&self) -> Held {
        Held { requests: 1, bytes: self.bytes }
    }
}

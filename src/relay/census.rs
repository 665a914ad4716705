//! What a relay holds, for the simulation to judge.

use super::Relay;
use crate::config::Limits;
use crate::peer::LinkId;

/// All of it is nought once every request has been answered.
#[derive(Debug, Default, PartialEq)]
pub struct Census {
    pub pending: usize,
    pub pending_bytes: usize,
    /// For DNS or the store.
    pub waiting: usize,
    pub waiting_bytes: usize,
    pub store_operations: usize,
    /// Requests in progress as the peers count them, and as the links that they came on do.
    pub outstanding: usize,
    pub owed: usize,
    pub longest_batch: usize,
}

impl Relay {
    pub fn census(&mut self) -> Census {
        Census {
            pending: self.pending.len,
            pending_bytes: self.pending.bytes,
            waiting: self.waiting.queue.len() + self.asking.held.iter().filter(|(_, held)| held.is_some()).count(),
            waiting_bytes: self.asking.held_bytes,
            store_operations: self.asking.outstanding,
            outstanding: self.directory.all_mut().map(|peer| peer.outstanding as usize).sum(),
            owed: self.links.all().map(|link| link.owed as usize).sum(),
            longest_batch: self.outbox.filled().map(|(_, batch)| batch.bytes.len()).max().unwrap_or(0),
        }
    }

    pub fn limits(&self) -> Limits {
        self.snapshot.limits
    }

    pub fn longest_backlog(&self) -> usize {
        self.links.all().map(|link| link.backlog()).max().unwrap_or(0)
    }

    pub fn usable_links(&self) -> Vec<LinkId> {
        self.links.all().filter(|link| link.takes_requests).map(|link| link.id).collect()
    }

    /// How many links it has, and how many peers it knows of.
    pub fn acquaintance(&mut self) -> (usize, usize) {
        (self.links.all().count(), self.directory.all_mut().count())
    }
}

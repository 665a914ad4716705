//! What a relay holds, for the simulation to judge.

use super::{Census, Relay};
use crate::config::Limits;
use crate::peer::LinkId;

impl Relay {
    pub fn census(&mut self) -> Census {
        Census {
            pending: self.transactions.held().requests,
            pending_bytes: self.transactions.held().bytes,
            waiting: self.parked.len(),
            waiting_bytes: self.parked.bytes(),
            store_operations: self.sessions.operations_under_way(),
            outstanding: self.selection.outstanding().map(|(_, count)| count as usize).sum(),
            owed: self.connections.links().map(|link| link.owed()).sum(),
            unanswered: self.connections.links().map(|link| link.unanswered()).sum(),
            longest_batch: self.connections.outbox().filled().map(|(_, batch)| batch.bytes()).max().unwrap_or(0),
        }
    }

    pub fn limits(&self) -> Limits {
        self.snapshot.limits
    }

    pub fn longest_backlog(&self) -> usize {
        self.connections.backlogs().map(|(_, bytes)| bytes).max().unwrap_or(0)
    }

    pub fn usable_links(&self) -> Vec<LinkId> {
        self.connections.links().filter_map(|link| link.id_if_usable()).collect()
    }

    /// How many links it has, and how many peers it knows of.
    pub fn links_and_peers(&mut self) -> (usize, usize) {
        (self.connections.links().count(), self.selection.known_peers())
    }
}

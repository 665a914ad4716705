//! The screening hits of all senders, counted by the name of their check or rule.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::edge::{Border, Criterion};

/// A check's name or a rule's id, and a `Reaction::position`.
pub type HitKind = (Arc<str>, usize);

/// The configuration bounds both tables.
#[derive(Default)]
pub struct HitCounters {
    /// This worker's own copies, so that a hit neither allocates nor touches a count that cores share.
    names: HashMap<Criterion, Arc<str>>,
    counts: HashMap<HitKind, u64>,
}

impl HitCounters {
    /// A reload gives the rules other positions.
    pub fn forget_names(&mut self) {
        self.names.clear();
    }

    pub fn count(&mut self, border: &Border, criterion: Criterion, reaction_position: usize) -> HitKind {
        let name = self.names.entry(criterion).or_insert_with(|| border.name_of(criterion).into());
        let kind = (name.clone(), reaction_position);
        *self.counts.entry(kind.clone()).or_default() += 1;
        kind
    }

    pub fn take(&mut self) -> Vec<(HitKind, u64)> {
        self.counts.drain().collect()
    }
}

//! The Load-Values that this worker has heard, and the load summary that every worker steers by.

use std::sync::Arc;

use crate::routing::Table;
use crate::traffic::LoadSummary;
use crate::wire::{Name, NameMap};

#[derive(Default)]
pub struct Loads {
    summary: Arc<LoadSummary>,
    /// The summary's values, by position in `Table::nodes`.
    agreed: Vec<Option<u16>>,
    /// The same, with those that have aged out.
    last_agreed: Vec<Option<u16>>,
    /// What this worker has heard since its last sample, by the same positions.
    heard: Vec<Option<u16>>,
    /// The same for discovered peers, which have no position.
    heard_of_discovered: NameMap<Option<u16>>,
}

impl Loads {
    pub fn configure(&mut self, table: &Table) {
        self.heard.clear();
        self.heard.resize(table.nodes.len(), None);
        self.last_agreed.clear();
        self.last_agreed.resize(table.nodes.len(), None);
        self.index(table);
    }

    pub fn take_summary(&mut self, summary: Arc<LoadSummary>, table: &Table) {
        self.summary = summary;
        self.index(table);
    }

    fn index(&mut self, table: &Table) {
        self.agreed.clear();
        self.agreed.resize(table.nodes.len(), None);
        for (name, value) in self.summary.loads.iter() {
            if let Some(node) = table.node_named(name.as_ref()) {
                self.agreed[node] = Some(*value);
                self.last_agreed[node] = Some(*value);
            }
        }
    }

    /// A node that has fallen silent has no more room than it last said, however long ago that was.
    #[inline]
    pub fn of_node(&self, node: usize, is_silent: bool) -> Option<u16> {
        let values = if is_silent { &self.last_agreed } else { &self.agreed };
        *values.get(node)?
    }

    pub fn of_host(&self, host: &Name) -> Option<u16> {
        self.summary.loads.get(host.as_ref()).copied()
    }

    #[inline]
    pub fn hear_of_node(&mut self, node: usize, value: u16) {
        self.heard[node] = Some(value);
    }

    pub fn hear_of_discovered(&mut self, host: &Name, value: u16) {
        *self.heard_of_discovered.get_or_insert_with(host, || None) = Some(value);
    }

    /// The latest value of each node that has reported since this was last called.
    pub fn take_heard(&mut self, table: &Table) -> Vec<(Name, u16)> {
        // One that goes on reporting keeps its entry, so that its answers allocate nothing.
        self.heard_of_discovered.retain(|value| value.is_some());
        let mut loads = Vec::new();
        for (name, value) in table.nodes.iter().zip(&mut self.heard).chain(self.heard_of_discovered.iter_mut()) {
            if let Some(value) = value.take() {
                loads.push((name.clone(), value));
            }
        }
        loads
    }
}

//! What a worker counts for each pool.

use std::sync::Arc;

use hashbrown::HashMap;

use super::performance::Performance;
use crate::routing::{PoolId, Table};

struct Entry {
    id: PoolId,
    name: Arc<str>,
    performance: Performance,
}

#[derive(Default)]
pub struct PoolCounters {
    /// As `Table::pools`, without those for a route's `servers`.
    entries: Vec<Entry>,
    /// By `PoolId::name_hash`, for the requests that were routed before a reload.
    positions: HashMap<u64, usize>,
}

impl PoolCounters {
    /// A pool keeps its counts if it keeps its name.
    pub fn configure(&mut self, table: &Table) {
        let mut earlier = std::mem::take(self);
        for (position, pool) in table.named_pools().iter().enumerate() {
            let id = table.pool_id(position);
            let performance = earlier.entry(id).map(|entry| entry.performance).unwrap_or_default();
            self.entries.push(Entry { id, name: pool.id.as_str().into(), performance });
            self.positions.insert(id.name_hash, position);
        }
    }

    /// `None` if a reload has removed the pool.
    #[inline(always)]
    pub fn of(&mut self, id: PoolId) -> Option<&mut Performance> {
        self.entry(id).map(|entry| &mut entry.performance)
    }

    pub fn name(&self, id: PoolId) -> Option<&str> {
        Some(&self.entries.get(self.position(id)?)?.name)
    }

    pub fn take(&mut self) -> Vec<(Arc<str>, Performance)> {
        let active = self.entries.iter_mut().filter(|entry| entry.performance.total() > 0);
        active.map(|entry| (entry.name.clone(), std::mem::take(&mut entry.performance))).collect()
    }

    #[inline(always)]
    fn entry(&mut self, id: PoolId) -> Option<&mut Entry> {
        let position = self.position(id)?;
        self.entries.get_mut(position)
    }

    #[inline(always)]
    fn position(&self, id: PoolId) -> Option<usize> {
        match self.entries.get(id.position) {
            Some(entry) if entry.id.name_hash == id.name_hash => Some(id.position),
            _ => self.position_after_reload(id),
        }
    }

    #[cold]
    fn position_after_reload(&self, id: PoolId) -> Option<usize> {
        self.positions.get(&id.name_hash).copied()
    }
}

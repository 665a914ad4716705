//! What a worker counts for each pool.

use std::num::NonZeroU64;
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
    positions: HashMap<NonZeroU64, usize>,
}

impl PoolCounters {
    /// A pool keeps its counts if it keeps its name.
    pub fn configure(&mut self, table: &Table) {
        let mut earlier = std::mem::take(self);
        for (position, pool) in table.named_pools().iter().enumerate() {
            let id = table.pool_id(position);
            let performance = earlier.of(id).copied().unwrap_or_default();
            self.entries.push(Entry { id, name: pool.id.as_str().into(), performance });
            self.positions.insert(id.name_hash, position);
        }
    }

    /// `None` if a reload has removed the pool.
    #[inline(always)]
    pub fn of(&mut self, id: PoolId) -> Option<&mut Performance> {
        if self.entries.get(id.position).is_some_and(|entry| entry.id.name_hash == id.name_hash) {
            return Some(&mut self.entries[id.position].performance);
        }
        self.after_reload(id)
    }

    #[cold]
    fn after_reload(&mut self, id: PoolId) -> Option<&mut Performance> {
        Some(&mut self.entries[*self.positions.get(&id.name_hash)?].performance)
    }

    pub fn name(&self, id: PoolId) -> Option<&str> {
        Some(&self.entries[*self.positions.get(&id.name_hash)?].name)
    }

    pub fn take(&mut self) -> Vec<(Arc<str>, Performance)> {
        let active = self.entries.iter_mut().filter(|entry| entry.performance.total() > 0);
        active.map(|entry| (entry.name.clone(), std::mem::take(&mut entry.performance))).collect()
    }
}

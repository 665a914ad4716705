//! When the workers are sent a load summary, and what our Load owes to the servers behind us.

use std::sync::Arc;
use std::time::Duration;

use super::peers::Registry;
use crate::time::Time;
use crate::traffic::{LoadAggregator, LoadSample, LoadSummary};

/// Load samples that come within this time of a summary wait for the next.
const MIN_INTERVAL: Duration = Duration::from_millis(40);

pub struct LoadSummaries {
    aggregator: LoadAggregator,
    latest: Arc<LoadSummary>,
    made_at: Time,
    has_new_samples: bool,
}

/// How busy one worker is. Both are parts of 1.
pub struct WorkerUsage {
    pub utilisation: f32,
    /// How full its table of pending requests is.
    pub occupancy: f32,
}

impl LoadSummaries {
    pub fn new(workers: usize, state_id: u32) -> LoadSummaries {
        LoadSummaries {
            aggregator: LoadAggregator::new(workers, state_id),
            latest: Arc::default(),
            made_at: Time::START,
            has_new_samples: false,
        }
    }

    pub fn note(&mut self, worker: usize, sample: LoadSample, now: Time) {
        self.aggregator.note(worker, sample, now);
        self.has_new_samples = true;
    }

    /// When to call `make`.
    pub fn due(&self) -> Option<Time> {
        self.has_new_samples.then_some(self.made_at + MIN_INTERVAL)
    }

    /// `None` if nothing has changed.
    pub fn make(&mut self, registry: &Registry, now: Time) -> Option<Arc<LoadSummary>> {
        self.made_at = now;
        self.has_new_samples = false;
        let settings = registry.config.document.load;
        let mut summary = self.aggregator.summarise(now, settings.max_age.0);
        if settings.include_servers {
            let servers_load = servers_load(registry, &summary);
            for load in summary.worker_loads.iter_mut().chain([&mut summary.own_load]) {
                *load = servers_load.min(*load);
            }
        }
        if summary == *self.latest && summary.allotments.is_empty() {
            return None;
        }
        self.latest = Arc::new(summary);
        Some(self.latest.clone())
    }

    pub fn latest(&self) -> &LoadSummary {
        &self.latest
    }

    pub fn workers(&self) -> Vec<WorkerUsage> {
        let loads = self.aggregator.workers.iter();
        loads.map(|load| WorkerUsage { utilisation: load.utilisation, occupancy: load.occupancy }).collect()
    }
}

/// The weighted mean Load-Value of the active members of all pools (RFC 8583 A.3). One that is down or out of
/// rotation has no room. Standby members are left out, or two linked agents would feed each other their own load.
fn servers_load(registry: &Registry, summary: &LoadSummary) -> u16 {
    let mut sum = 0u64;
    let mut weights = 0u64;
    for pool in &registry.config.document.pools {
        let active_tier = pool.peers.iter().map(|member| member.tier).min();
        for member in pool.peers.iter().filter(|member| Some(member.tier) == active_tier) {
            let entry = registry.named(member.host.as_ref());
            let serves = entry.is_some_and(|entry| entry.is_open() && entry.sickness().is_none());
            let value = if serves { summary.loads.get(member.host.as_ref()).copied() } else { Some(0) };
            let Some(value) = value else { continue };
            sum += u64::from(member.weight) * u64::from(value);
            weights += u64::from(member.weight);
        }
    }
    sum.checked_div(weights).map_or(u16::MAX, |mean| mean as u16)
}

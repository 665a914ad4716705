//! When the workers are told the load_summary, and what our Load owes to the servers behind us.

use std::sync::Arc;
use std::time::Duration;

use super::registry::Registry;
use crate::time::Time;
use crate::traffic::{LoadAggregator, LoadSample, LoadSummary};

/// Pulses that come within this time of a forecast are gathered into the next.
const GATHERING: Duration = Duration::from_millis(40);

pub struct LoadSummaries {
    pub aggregator: LoadAggregator,
    pub latest: Arc<LoadSummary>,
    made: Time,
    has_news: bool,
}

impl LoadSummaries {
    pub fn new(workers: usize, state_id: u32) -> LoadSummaries {
        LoadSummaries {
            aggregator: LoadAggregator::new(workers, state_id),
            latest: Arc::default(),
            made: Time::START,
            has_news: false,
        }
    }

    pub fn note(&mut self, worker: usize, pulse: LoadSample, now: Time) {
        self.aggregator.note(worker, pulse, now);
        self.has_news = true;
    }

    pub fn due(&self) -> Option<Time> {
        self.has_news.then_some(self.made + GATHERING)
    }

    /// `None` if nothing has changed.
    pub fn make(&mut self, registry: &Registry, now: Time) -> Option<Arc<LoadSummary>> {
        (self.made, self.has_news) = (now, false);
        let settings = registry.config.document.load;
        let mut load_summary = self.aggregator.summarise(now, settings.max_age.0);
        if settings.include_servers {
            load_summary.own_load = load_summary.own_load.min(load_behind(registry, &load_summary));
        }
        if load_summary == *self.latest && load_summary.allotments.is_empty() {
            return None;
        }
        self.latest = Arc::new(load_summary);
        Some(self.latest.clone())
    }
}

/// The weighted mean Load-Value of the active members of all pools (RFC 8583 A.3). One that is down
/// has no room. Standby members are left out, or two linked agents would feed each other their own load.
fn load_behind(registry: &Registry, load_summary: &LoadSummary) -> u16 {
    let (mut sum, mut weights) = (0u64, 0u64);
    for pool in &registry.config.document.pools {
        let active = pool.peers.iter().map(|member| member.tier).min();
        for member in pool.peers.iter().filter(|member| Some(member.tier) == active) {
            let is_open = registry.named(member.host.as_ref()).is_some_and(|entry| entry.is_open());
            if let Some(value) = if is_open { load_summary.loads.get(member.host.as_ref()) } else { Some(&0) } {
                sum += u64::from(member.weight) * u64::from(*value);
                weights += u64::from(member.weight);
            }
        }
    }
    sum.checked_div(weights).map_or(u16::MAX, |mean| mean as u16)
}

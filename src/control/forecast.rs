//! When the workers are told the weather, and what our Load owes to the servers behind us.

use std::sync::Arc;
use std::time::Duration;

use super::registry::Registry;
use crate::time::Time;
use crate::traffic::{Forecaster, Pulse, Weather};

/// Pulses that come within this time of a forecast are gathered into the next.
const GATHERING: Duration = Duration::from_millis(40);

pub struct Forecasts {
    pub forecaster: Forecaster,
    pub latest: Arc<Weather>,
    made: Time,
    has_news: bool,
}

impl Forecasts {
    pub fn new(workers: usize, state_id: u32) -> Forecasts {
        Forecasts {
            forecaster: Forecaster::new(workers, state_id),
            latest: Arc::default(),
            made: Time::START,
            has_news: false,
        }
    }

    pub fn note(&mut self, worker: usize, pulse: Pulse, now: Time) {
        self.forecaster.note(worker, pulse, now);
        self.has_news = true;
    }

    pub fn due(&self) -> Option<Time> {
        self.has_news.then_some(self.made + GATHERING)
    }

    /// `None` if nothing has changed.
    pub fn make(&mut self, registry: &Registry, now: Time) -> Option<Arc<Weather>> {
        (self.made, self.has_news) = (now, false);
        let settings = registry.config.document.load;
        let mut weather = self.forecaster.forecast(now, settings.max_age.0);
        if settings.include_servers {
            weather.own_load = weather.own_load.min(load_behind(registry, &weather));
        }
        if weather == *self.latest && weather.allotments.is_empty() {
            return None;
        }
        self.latest = Arc::new(weather);
        Some(self.latest.clone())
    }
}

/// The weighted mean Load-Value of the active members of all pools (RFC 8583 A.3). One that is down
/// has no room. Standby members are left out, or two linked agents would feed each other their own load.
fn load_behind(registry: &Registry, weather: &Weather) -> u16 {
    let (mut sum, mut weights) = (0u64, 0u64);
    for pool in &registry.config.document.pools {
        let active = pool.peers.iter().map(|member| member.tier).min();
        for member in pool.peers.iter().filter(|member| Some(member.tier) == active) {
            let is_open = registry.named(member.host.as_ref()).is_some_and(|entry| entry.is_open());
            if let Some(value) = if is_open { weather.loads.get(member.host.as_ref()) } else { Some(&0) } {
                sum += u64::from(member.weight) * u64::from(*value);
                weights += u64::from(member.weight);
            }
        }
    }
    sum.checked_div(weights).map_or(u16::MAX, |mean| mean as u16)
}

//! Divides each shared limit among the workers, by what they are asked for.

use std::collections::BTreeMap;
use std::time::Duration;

use super::class::{ByClass, Class, Mix};
use super::quota_key::QuotaKey;
use crate::time::Time;

/// Demand is taken at once when it rises, and decays with this half-life.
const HALF_LIFE: Duration = Duration::from_millis(150);
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);

/// What one worker was asked for since its last load sample.
#[derive(Clone, Debug)]
pub struct Demand {
    pub key: QuotaKey,
    pub limit: u32,
    pub wanted: ByClass,
    /// For a cap on pending requests, how many it has.
    pub held: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Allotment {
    pub key: QuotaKey,
    /// One for each worker, end to end.
    pub shares: Vec<Share>,
    pub mix: Mix,
}

/// A worker's part of a limit, as a part of the interval from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Share {
    pub from: f64,
    pub to: f64,
}

impl Share {
    pub const WHOLE: Share = Share { from: 0.0, to: 1.0 };

    #[inline]
    pub fn fraction(self) -> f64 {
        self.to - self.from
    }

    /// How many whole units of `limit` lie in it. Over all workers they add up to `limit` exactly.
    pub fn units_of(self, limit: u32) -> usize {
        let limit = f64::from(limit);
        ((limit * self.to).round() - (limit * self.from).round()) as usize
    }
}

struct SharedLimit {
    limit: u32,
    workers: Vec<WorkerDemand>,
    mix: Mix,
}

#[derive(Clone, Default)]
struct WorkerDemand {
    wanted: ByClass,
    held: u32,
    reported_at: Time,
}

impl WorkerDemand {
    fn wanted(&self, class: usize, now: Time) -> f32 {
        self.wanted[class] * 0.5f32.powf((now - self.reported_at).div_duration_f32(HALF_LIFE))
    }
}

pub struct Allotter {
    workers: usize,
    quotas: BTreeMap<QuotaKey, SharedLimit>,
}

impl Allotter {
    pub fn new(workers: usize) -> Allotter {
        Allotter { workers, quotas: BTreeMap::new() }
    }

    /// Takes in all that `worker` was asked for over `interval`.
    pub fn note(&mut self, worker: usize, demands: &[Demand], interval: Duration, now: Time) {
        for shared in self.quotas.values_mut() {
            shared.workers[worker].held = 0;
        }
        for demand in demands {
            let fresh =
                || SharedLimit { limit: 0, workers: vec![WorkerDemand::default(); self.workers], mix: Mix::default() };
            let shared = self.quotas.entry(demand.key).or_insert_with(fresh);
            let scale = if matches!(demand.key, QuotaKey::Pending(_)) { 1.0 } else { interval.as_secs_f32().recip() };
            let latest = &mut shared.workers[worker];
            let wanted = std::array::from_fn(|class| {
                let reported = (demand.wanted[class] * scale).min(demand.limit as f32);
                reported.max(latest.wanted(class, now))
            });
            *latest = WorkerDemand { wanted, held: demand.held, reported_at: now };
            shared.limit = demand.limit;
            shared.mix.add(&demand.wanted);
        }
    }

    pub fn allot(&mut self, now: Time) -> Vec<Allotment> {
        self.quotas.retain(|_, shared| shared.workers.iter().any(|latest| now < latest.reported_at + IDLE_TIMEOUT));
        self.quotas
            .iter()
            .map(|(key, shared)| Allotment { key: *key, shares: shared.shares(now), mix: shared.mix })
            .collect()
    }
}

impl SharedLimit {
    fn shares(&self, now: Time) -> Vec<Share> {
        let limit = f64::from(self.limit.max(1));
        let parts = self.fair_parts(limit, now);
        // What a worker still holds beyond its new part is not yet there to give.
        let mut overdrawn = 0.0;
        let mut unused = 0.0;
        for (demand, part) in self.workers.iter().zip(&parts) {
            let excess = f64::from(demand.held) - part;
            if excess > 0.0 {
                overdrawn += excess;
            } else if excess < 0.0 {
                unused -= excess;
            }
        }
        let withheld_fraction = if unused > 0.0 { f64::min(overdrawn / unused, 1.0) } else { 0.0 };
        let mut shares = Vec::new();
        let mut from = 0.0;
        for (demand, part) in self.workers.iter().zip(parts) {
            let spare = (part - f64::from(demand.held)).max(0.0);
            let to = from + (part - spare * withheld_fraction) / limit;
            shares.push(Share { from, to });
            from = to;
        }
        shares
    }

    /// Serves the classes in order, each with max-min fairness. What nobody wants is spread evenly.
    fn fair_parts(&self, limit: f64, now: Time) -> Vec<f64> {
        let count = self.workers.len();
        let mut parts = vec![0.0; count];
        let mut left = limit;
        for class in 0..Class::COUNT {
            let wanted = self.workers.iter().map(|demand| f64::from(demand.wanted(class, now)));
            let mut least_first: Vec<_> = wanted.enumerate().collect();
            least_first.sort_by(|(_, a), (_, b)| a.total_cmp(b));
            for (served, (worker, wanted)) in least_first.into_iter().enumerate() {
                let given = wanted.min(left / (count - served) as f64);
                parts[worker] += given;
                left -= given;
            }
        }
        for part in &mut parts {
            *part += left / count as f64;
        }
        parts
    }
}

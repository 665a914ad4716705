//! Divides each shared limit among the workers, by what they are asked for.

use std::collections::BTreeMap;
use std::time::Duration;

use super::class::{ByClass, Mix};
use super::{Class, QuotaKey};
use crate::time::Time;

/// Demand is believed at once when it rises, and fades with this half-life.
const HALF_LIFE: Duration = Duration::from_millis(150);
const DISUSE: Duration = Duration::from_secs(3);

/// What one worker was asked for since its last pulse.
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
    /// Worker `n` has the stretch from `edges[n]` to `edges[n + 1]` of the interval from 0 to 1.
    pub edges: Vec<f64>,
    pub mix: Mix,
}

/// How many whole units of `limit` lie in a stretch. Over all workers they add up to `limit` exactly.
pub fn whole_part(limit: u32, (from, to): (f64, f64)) -> usize {
    ((f64::from(limit) * to).round() - (f64::from(limit) * from).round()) as usize
}

struct Shared {
    limit: u32,
    workers: Vec<Need>,
    mix: Mix,
}

#[derive(Clone, Default)]
struct Need {
    wanted: ByClass,
    held: u32,
    heard: Time,
}

impl Need {
    fn wanted(&self, class: usize, now: Time) -> f32 {
        self.wanted[class] * 0.5f32.powf((now - self.heard).div_duration_f32(HALF_LIFE))
    }
}

pub struct Allotter {
    workers: usize,
    quotas: BTreeMap<QuotaKey, Shared>,
}

impl Allotter {
    pub fn new(workers: usize) -> Allotter {
        Allotter { workers, quotas: BTreeMap::new() }
    }

    /// Takes in all that `worker` was asked for over `interval`.
    pub fn note(&mut self, worker: usize, demands: &[Demand], interval: Duration, now: Time) {
        self.quotas.values_mut().for_each(|shared| shared.workers[worker].held = 0);
        for demand in demands {
            let fresh = || Shared { limit: 0, workers: vec![Need::default(); self.workers], mix: Mix::default() };
            let shared = self.quotas.entry(demand.key).or_insert_with(fresh);
            let scale = if matches!(demand.key, QuotaKey::Pending(_)) { 1.0 } else { interval.as_secs_f32().recip() };
            let need = &mut shared.workers[worker];
            let wanted = std::array::from_fn(|class| {
                (demand.wanted[class] * scale).min(demand.limit as f32).max(need.wanted(class, now))
            });
            *need = Need { wanted, held: demand.held, heard: now };
            shared.limit = demand.limit;
            shared.mix.add(&demand.wanted);
        }
    }

    pub fn allot(&mut self, now: Time) -> Vec<Allotment> {
        self.quotas.retain(|_, shared| shared.workers.iter().any(|need| now < need.heard + DISUSE));
        self.quotas
            .iter()
            .map(|(key, shared)| Allotment { key: *key, edges: shared.edges(now), mix: shared.mix })
            .collect()
    }
}

impl Shared {
    /// Serves the classes in order, each with max-min fairness. What nobody wants is spread evenly.
    fn edges(&self, now: Time) -> Vec<f64> {
        let (count, limit) = (self.workers.len(), f64::from(self.limit.max(1)));
        let (mut given, mut left) = (vec![0.0; count], limit);
        for class in 0..Class::COUNT {
            let mut wants: Vec<_> =
                self.workers.iter().map(|need| f64::from(need.wanted(class, now))).zip(0..).collect();
            wants.sort_by(|a, b| a.0.total_cmp(&b.0));
            for (served, (wanted, worker)) in wants.into_iter().enumerate() {
                let part = wanted.min(left / (count - served) as f64);
                (given[worker], left) = (given[worker] + part, left - part);
            }
        }
        given.iter_mut().for_each(|part| *part += left / count as f64);
        // What a worker still holds beyond its new part is not yet there to give.
        let excess = |(need, part): (&Need, &f64)| f64::from(need.held) - part;
        let overdrawn: f64 = self.workers.iter().zip(&given).map(excess).filter(|excess| *excess > 0.0).sum();
        let unused: f64 = -self.workers.iter().zip(&given).map(excess).filter(|excess| *excess < 0.0).sum::<f64>();
        let mut edges = vec![0.0];
        for (need, part) in self.workers.iter().zip(given) {
            let withheld =
                if unused > 0.0 { (part - f64::from(need.held)).max(0.0) * (overdrawn / unused).min(1.0) } else { 0.0 };
            edges.push(edges[edges.len() - 1] + (part - withheld) / limit);
        }
        edges
    }
}

//! Divides each shared limit among the workers, by what they are asked for.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::class::{ByClass, Class, Mix};
use super::quota_key::QuotaKey;
use crate::time::Time;

/// Demand is taken at once when it rises, and decays with this half-life.
const HALF_LIFE: Duration = Duration::from_millis(150);
/// Less demand than this is none.
const NEGLIGIBLE: f32 = 0.01;
/// Use that has lasted this long is more than a burst.
const SUSTAINED: Duration = Duration::from_millis(400);
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// What one worker was asked for since its last load sample.
#[derive(Clone, Debug)]
pub struct Demand {
    pub key: QuotaKey,
    pub limit: u32,
    pub wanted: ByClass,
    /// The most important class that has waited for the worker's share to grow, if any has.
    pub waiting: Option<Class>,
    /// For a rate, how many requests it has passed. For a cap on pending requests, how many it has now.
    pub used: u32,
    /// The share that it keeps to, and the round that gave it.
    pub share: Share,
    pub round: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Allotment {
    pub key: QuotaKey,
    pub round: u64,
    /// One for each worker, end to end.
    pub shares: Vec<Share>,
    pub mix: Mix,
    /// What all workers together have used lately: the least of a cap, and the mean of a rate.
    pub sustained_use: f32,
}

/// A worker's part of a limit, as a part of the interval from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Share {
    pub from: f64,
    pub to: f64,
}

impl Share {
    pub const WHOLE: Share = Share { from: 0.0, to: 1.0 };

    pub fn even(worker: usize, workers: usize) -> Share {
        let boundary = |worker| worker as f64 / workers as f64;
        Share { from: boundary(worker), to: boundary(worker + 1) }
    }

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
    wanted_at: Time,
    /// What all workers used in each round since the last that is older than `SUSTAINED`.
    recent_use: VecDeque<(Time, f32)>,
}

#[derive(Clone, Default)]
struct WorkerDemand {
    wanted: ByClass,
    reported_at: Time,
    used: f32,
    /// As it was last allotted.
    share: Share,
    /// For a cap, the most that the worker can be holding, whatever allotments are on their way to it.
    reserved: usize,
    /// The last round in which its share of a cap grew.
    raised_in: u64,
}

impl Demand {
    pub fn is_idle(&self) -> bool {
        self.used == 0 && self.waiting.is_none() && self.wanted == ByClass::default()
    }
}

impl WorkerDemand {
    fn wanted(&self, class: usize, now: Time) -> f32 {
        let decayed = self.wanted[class] * 0.5f32.powf((now - self.reported_at).div_duration_f32(HALF_LIFE));
        if decayed < NEGLIGIBLE { 0.0 } else { decayed }
    }
}

pub struct Allotter {
    workers: usize,
    round: u64,
    quotas: BTreeMap<QuotaKey, SharedLimit>,
}

impl Allotter {
    pub fn new(workers: usize) -> Allotter {
        Allotter { workers, round: 0, quotas: BTreeMap::new() }
    }

    /// Takes in all that `worker` was asked for over `interval`.
    pub fn note(&mut self, worker: usize, demands: &[Demand], interval: Duration, now: Time) {
        for shared in self.quotas.values_mut() {
            shared.workers[worker].used = 0.0;
        }
        for demand in demands {
            if !demand.is_idle() {
                let shared = self.quotas.entry(demand.key).or_insert_with(|| SharedLimit::new(self.workers));
                shared.note_demand(worker, demand, interval, now);
            }
            if let Some(shared) = self.quotas.get_mut(&demand.key) {
                shared.note_share(worker, demand);
            }
        }
    }

    pub fn allot(&mut self, now: Time) -> Vec<Allotment> {
        self.round += 1;
        self.quotas.retain(|_, shared| now < shared.wanted_at + IDLE_TIMEOUT);
        self.quotas.iter_mut().map(|(key, shared)| shared.allot(*key, self.round, now)).collect()
    }
}

impl SharedLimit {
    fn new(workers: usize) -> SharedLimit {
        let at_first = |worker| WorkerDemand { share: Share::even(worker, workers), ..WorkerDemand::default() };
        SharedLimit {
            limit: 0,
            workers: (0..workers).map(at_first).collect(),
            mix: Mix::default(),
            wanted_at: Time::START,
            recent_use: VecDeque::from([(Time::START, 0.0)]),
        }
    }

    fn note_demand(&mut self, worker: usize, demand: &Demand, interval: Duration, now: Time) {
        if self.limit != demand.limit {
            self.limit = demand.limit;
            for worker in &mut self.workers {
                worker.reserved = worker.share.units_of(demand.limit);
            }
        }
        self.wanted_at = now;
        self.mix.add(&demand.wanted);
        let limit = demand.limit as f32;
        let scale = if demand.key.is_cap() { 1.0 } else { interval.as_secs_f32().recip() };
        let latest = &mut self.workers[worker];
        let mut wanted: ByClass = std::array::from_fn(|class| {
            let reported = (demand.wanted[class] * scale).min(limit);
            reported.max(latest.wanted(class, now))
        });
        // Nobody knows how large a burst is until it has passed, so it is given all that the others do not want.
        if let Some(class) = demand.waiting {
            wanted[class.index()] = limit;
        }
        latest.wanted = wanted;
        latest.reported_at = now;
        latest.used = demand.used as f32 * scale;
    }

    /// What a worker has given up of a cap is free only once it says that it keeps to its smaller share.
    fn note_share(&mut self, worker: usize, demand: &Demand) {
        let latest = &mut self.workers[worker];
        if demand.key.is_cap() && demand.round >= latest.raised_in {
            latest.reserved = demand.share.units_of(self.limit).max(demand.used as usize);
        }
    }

    fn allot(&mut self, key: QuotaKey, round: u64, now: Time) -> Allotment {
        let limit = f64::from(self.limit.max(1));
        let parts = self.fair_parts(limit, now);
        let mut shares = end_to_end(parts, limit);
        if key.is_cap() {
            shares = self.within_what_is_free(&shares, round);
        }
        for (worker, share) in self.workers.iter_mut().zip(&shares) {
            worker.share = *share;
        }
        Allotment { key, round, shares, mix: self.mix, sustained_use: self.sustained_use(key, now) }
    }

    /// Shrinks shares at once, and lets them grow only into what no worker can be holding.
    fn within_what_is_free(&mut self, fair: &[Share], round: u64) -> Vec<Share> {
        let reserved: usize = self.workers.iter().map(|worker| worker.reserved).sum();
        let mut free = (self.limit as usize).saturating_sub(reserved);
        let mut parts = Vec::new();
        for (worker, share) in self.workers.iter_mut().zip(fair) {
            let fair_units = share.units_of(self.limit);
            let added = fair_units.saturating_sub(worker.reserved).min(free);
            free -= added;
            worker.reserved += added;
            let units = fair_units.min(worker.reserved);
            if units > worker.share.units_of(self.limit) {
                worker.raised_in = round;
            }
            parts.push(units as f64);
        }
        end_to_end(parts, f64::from(self.limit.max(1)))
    }

    fn sustained_use(&mut self, key: QuotaKey, now: Time) -> f32 {
        let used = self.workers.iter().map(|worker| worker.used).sum();
        self.recent_use.push_back((now, used));
        while self.recent_use.get(1).is_some_and(|(at, _)| *at + SUSTAINED <= now) {
            self.recent_use.pop_front();
        }
        let recent = self.recent_use.iter().map(|(_, used)| *used);
        if key.is_cap() { recent.fold(f32::MAX, f32::min) } else { recent.sum::<f32>() / self.recent_use.len() as f32 }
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

fn end_to_end(parts: Vec<f64>, limit: f64) -> Vec<Share> {
    let mut shares = Vec::new();
    let mut from = 0.0;
    for part in parts {
        let to = from + part / limit;
        shares.push(Share { from, to });
        from = to;
    }
    shares
}

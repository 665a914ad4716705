//! One worker's part of each limit that holds over all workers.
//!
//! A worker spends only its own share, and tells the control core how much it was asked for. The control core moves
//! the shares to where the demand is. Meanwhile a request that the whole limit may have room for waits.

use std::time::Duration;

use fastrand::Rng;
use hashbrown::HashMap;

use super::allotment::{self, Allotment, Demand, Share};
use super::bucket::{Bucket, tolerance};
use super::class::{ByClass, Class, Mix};
use super::fair_share::{self, FairShare};
use super::quota_key::QuotaKey;
use crate::peer::PeerId;
use crate::time::Time;
use crate::wire::PartnerId;

/// A share that has not grown in this time is not going to.
const LONGEST_WAIT: Duration = Duration::from_millis(750);
/// Workers that use this much of a limit between them have none to hand over.
const NEARLY_ALL: f32 = 0.9;
/// A share of a cap is asked for with this much to spare: a class fills only a part of it, and demand varies.
const HEADROOM: f32 = 1.5;

/// A request that needs room within a limit.
#[derive(Clone, Copy, Debug)]
pub struct QuotaRequest {
    pub class: Class,
    /// How long it has waited already.
    pub waited: Duration,
    /// A rate is shared fairly among the partners that use it.
    pub partner: Option<PartnerId>,
    pub now: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Fits,
    /// This worker's share is spent, but other workers seem to have some to hand over.
    AwaitsShare,
    Exceeds,
}

#[derive(Default)]
struct Quota {
    share: Share,
    /// Of the allotment that gave the share.
    round: u64,
    sustained_use: f32,
    /// Since when `sustained_use` has been seen to leave nothing to hand over.
    spent_since: Option<Time>,
    limit: u32,
    /// These three are since the last load sample.
    wanted: ByClass,
    waiting: Option<Class>,
    passed: u32,
    bucket: Bucket,
    /// As it would be if this worker had the whole rate.
    whole_bucket: Bucket,
    fair_share: FairShare,
    /// No other worker has a share.
    is_alone: bool,
    touched: Time,
    mix: Mix,
}

pub struct Quotas {
    even_share: Share,
    quotas: HashMap<QuotaKey, Quota>,
}

impl Quota {
    /// The share has no room for the request. `allowed` is how much of the whole limit its class may use.
    fn fall_short(&mut self, allowed: f32, asked: QuotaRequest) -> Fit {
        let is_spent = self.sustained_use >= NEARLY_ALL * allowed;
        self.spent_since = is_spent.then(|| self.spent_since.unwrap_or(asked.now));
        // One that came earlier may be the tail of the very burst that uses the limit.
        let came_when_spent = self.spent_since.is_some_and(|since| since + asked.waited <= asked.now);
        if came_when_spent || asked.waited >= LONGEST_WAIT {
            return self.exceed(asked);
        }
        if self.waiting.is_none_or(|waiting| asked.class.index() < waiting.index()) {
            self.waiting = Some(asked.class);
        }
        Fit::AwaitsShare
    }

    fn exceed(&mut self, asked: QuotaRequest) -> Fit {
        self.wanted[asked.class.index()] += 1.0;
        Fit::Exceeds
    }
}

impl Quotas {
    pub fn new(worker: usize, workers: usize) -> Quotas {
        Quotas { even_share: Share::even(worker, workers), quotas: HashMap::new() }
    }

    /// Whether a request fits within `rate` a second. `alone` says that no other worker can have any.
    pub fn within_rate(&mut self, key: QuotaKey, rate: u32, alone: bool, asked: QuotaRequest) -> Fit {
        let even = self.even_share.fraction();
        let quota = self.quota(key, asked.now);
        quota.limit = rate;
        quota.is_alone = alone;
        let rate = f64::from(rate);
        let share = if alone { 1.0 } else { quota.share.fraction() };
        let whole_tolerance = tolerance(rate, asked.class);
        let own_tolerance = tolerance(rate * share.max(even), asked.class);
        let is_new = asked.waited.is_zero();
        let partners_bucket = quota.fair_share.room_for(asked.partner, is_new, rate * share, own_tolerance, asked.now);
        let headroom = if partners_bucket.is_some() { fair_share::HEADROOM } else { 1.0 };
        if !quota.whole_bucket.has_room(rate, whole_tolerance * headroom, asked.now) {
            return quota.exceed(asked);
        }
        if !alone {
            if !quota.bucket.has_room(rate * share, own_tolerance * headroom, asked.now) {
                let has_it_all = share >= f64::from(NEARLY_ALL);
                return if has_it_all { quota.exceed(asked) } else { quota.fall_short(rate as f32, asked) };
            }
            quota.wanted[asked.class.index()] += 1.0;
            quota.passed = quota.passed.saturating_add(1);
            quota.bucket.add_one();
        }
        quota.whole_bucket.add_one();
        if let Some(bucket) = partners_bucket {
            bucket.add_one();
        }
        Fit::Fits
    }

    /// Whether one more request fits within `cap`, when this worker has `held` of them outstanding.
    pub fn within_cap(&mut self, key: QuotaKey, cap: u32, held: usize, asked: QuotaRequest) -> Fit {
        let quota = self.quota(key, asked.now);
        quota.limit = cap;
        let fits = held < asked.class.part_of(quota.share.units_of(cap));
        // What is held is wanted whatever its class. What is refused comes on top.
        quota.wanted[0] = quota.wanted[0].max((held + usize::from(fits)) as f32 * HEADROOM);
        let allowed = asked.class.part_of(cap as usize);
        if fits {
            Fit::Fits
        } else if held >= allowed {
            quota.exceed(asked)
        } else {
            quota.fall_short(allowed as f32, asked)
        }
    }

    /// A partner that hangs may hold as much of this worker's share of `cap` as it leaves free.
    pub fn leaves_room(
        &mut self,
        key: QuotaKey,
        cap: u32,
        held: usize,
        held_in_vain: usize,
        asked: QuotaRequest,
    ) -> bool {
        held + held_in_vain < asked.class.part_of(self.quota(key, asked.now).share.units_of(cap))
    }

    /// Whether a request survives a cut of `percent` (RFC 7683 §6).
    pub fn survives_loss(&mut self, key: QuotaKey, percent: u8, class: Class, now: Time, rng: &mut Rng) -> bool {
        let quota = self.quota(key, now);
        quota.wanted[class.index()] += 1.0;
        let chance = quota.mix.chance_to_shed(class, f32::from(percent) / 100.0);
        rng.f32() >= chance
    }

    /// The demand since the last call. `held` gives a peer's outstanding requests.
    pub fn take_demands(&mut self, now: Time, held: impl Fn(PeerId) -> usize) -> Vec<Demand> {
        let mut demands = Vec::new();
        let is_shared = self.even_share != Share::WHOLE;
        self.quotas.retain(|&key, quota| {
            let share = if quota.is_alone { 1.0 } else { quota.share.fraction() };
            quota.fair_share.review(f64::from(quota.limit) * share, now);
            let passed = std::mem::take(&mut quota.passed);
            let mut demand = Demand {
                key,
                limit: quota.limit,
                wanted: std::mem::take(&mut quota.wanted),
                waiting: quota.waiting.take(),
                used: passed,
                share: quota.share,
                round: quota.round,
            };
            if quota.fair_share.is_in_use() {
                demand.wanted = demand.wanted.map(|wanted| wanted * fair_share::MARGIN);
            }
            if let QuotaKey::Pending(peer) = key
                && quota.limit > 0
            {
                demand.used = held(peer) as u32;
                demand.wanted[0] = demand.wanted[0].max(demand.used as f32);
            }
            // The control core waits to hear what share of a cap even an idle worker keeps to.
            if is_shared && (key.is_cap() || !demand.is_idle()) {
                demands.push(demand);
            }
            now < quota.touched + allotment::IDLE_TIMEOUT
        });
        demands
    }

    /// Returns true if the worker has given up some of a cap, which another may be waiting for.
    pub fn apply(&mut self, allotment: &Allotment, worker: usize, now: Time) -> bool {
        let quota = self.quota(allotment.key, now);
        quota.bucket.drain(f64::from(quota.limit) * quota.share.fraction(), now);
        let before = std::mem::replace(&mut quota.share, allotment.shares[worker]);
        quota.round = allotment.round;
        quota.mix = allotment.mix;
        quota.sustained_use = allotment.sustained_use;
        if quota.sustained_use < quota.limit as f32 / 2.0 {
            quota.spent_since = None;
        }
        allotment.key.is_cap() && quota.share.fraction() + f64::from(f32::EPSILON) < before.fraction()
    }

    fn quota(&mut self, key: QuotaKey, now: Time) -> &mut Quota {
        let quota = self.quotas.entry(key).or_insert_with(|| Quota { share: self.even_share, ..Quota::default() });
        quota.touched = now;
        quota
    }
}

#[cfg(test)]
mod tests;

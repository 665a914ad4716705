//! One worker's part of each limit that holds over all workers.
//!
//! A worker spends only its own share, and tells the control core how much it was asked for.
//! The control core moves the shares to where the demand is.

use std::time::Duration;

use fastrand::Rng;
use hashbrown::HashMap;

use super::allotment::{Allotment, Demand, Share};
use super::class::{ByClass, Class, Mix};
use super::quota_key::QuotaKey;
use crate::peer::PeerId;
use crate::time::Time;

/// How far ahead of its rate the least important class may run.
const BURST: Duration = Duration::from_millis(100);
/// A quota that neither this worker nor the control core has touched for so long is dropped.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
struct Quota {
    share: Share,
    limit: u32,
    /// Since the last load sample.
    wanted: ByClass,
    /// The leaky bucket of RFC 8582 §8.3, counted in requests.
    level: f64,
    drained_at: Time,
    touched: Time,
    mix: Mix,
}

pub struct Quotas {
    even_share: Share,
    quotas: HashMap<QuotaKey, Quota>,
}

impl Quotas {
    pub fn new(worker: usize, workers: usize) -> Quotas {
        let boundary = |worker| worker as f64 / workers as f64;
        let even_share = Share { from: boundary(worker), to: boundary(worker + 1) };
        Quotas { even_share, quotas: HashMap::new() }
    }

    /// Whether a request fits within `rate` a second. `alone` says that no other worker can have any.
    pub fn within_rate(&mut self, key: QuotaKey, rate: u32, alone: bool, class: Class, now: Time) -> bool {
        let even = self.even_share.fraction();
        let quota = self.quota(key, now);
        quota.limit = rate;
        quota.wanted[class.index()] += 1.0;
        let share = if alone { 1.0 } else { quota.share.fraction() };
        let elapsed = now - quota.drained_at;
        quota.drained_at = now;
        quota.level = (quota.level - f64::from(rate) * share * elapsed.as_secs_f64()).max(0.0);
        // Each more important class may fill the bucket further, so it still passes when the lesser cannot.
        let burst = f64::from(rate) * share.max(even) * BURST.as_secs_f64();
        let tolerance = burst + (Class::COUNT - class.index()) as f64 * (burst / 16.0).max(0.25);
        let fits = quota.level <= tolerance;
        if fits {
            quota.level += 1.0;
        }
        fits
    }

    /// Whether one more request fits within `cap`, when this worker has `held` of them outstanding.
    pub fn within_cap(&mut self, key: QuotaKey, cap: u32, held: u32, class: Class, now: Time) -> bool {
        let quota = self.quota(key, now);
        let fits = (held as usize) < class.part_of(quota.share.units_of(cap));
        quota.limit = cap;
        // What is held is wanted whatever its class. What is refused comes on top.
        quota.wanted[0] = quota.wanted[0].max((held + u32::from(fits)) as f32);
        if !fits {
            quota.wanted[class.index()] += 1.0;
        }
        fits
    }

    /// Whether a request survives a cut of `percent` (RFC 7683 §6).
    pub fn survives_loss(&mut self, key: QuotaKey, percent: u8, class: Class, now: Time, rng: &mut Rng) -> bool {
        let quota = self.quota(key, now);
        quota.wanted[class.index()] += 1.0;
        let chance = quota.mix.chance_to_shed(class, f32::from(percent) / 100.0);
        rng.f32() >= chance
    }

    /// The demand since the last call. `held` gives a peer's outstanding requests.
    pub fn take_demands(&mut self, now: Time, held: impl Fn(PeerId) -> u32) -> Vec<Demand> {
        let mut demands = Vec::new();
        let is_shared = self.even_share != Share::WHOLE;
        self.quotas.retain(|&key, quota| {
            let held = if let QuotaKey::Pending(peer) = key { held(peer) } else { 0 };
            let wanted = std::mem::take(&mut quota.wanted);
            if is_shared && (held > 0 || wanted != ByClass::default()) {
                demands.push(Demand { key, limit: quota.limit, wanted, held });
            }
            now < quota.touched + IDLE_TIMEOUT
        });
        demands
    }

    pub fn apply(&mut self, allotment: &Allotment, worker: usize, now: Time) {
        let quota = self.quota(allotment.key, now);
        quota.share = allotment.shares[worker];
        quota.mix = allotment.mix;
    }

    fn quota(&mut self, key: QuotaKey, now: Time) -> &mut Quota {
        let quota = self.quotas.entry(key).or_insert_with(|| Quota { share: self.even_share, ..Quota::default() });
        quota.touched = now;
        quota
    }
}

#[cfg(test)]
mod tests {
    use super::super::allotment::Allotter;
    use super::*;

    /// Each worker offers `(per second, priority)` to a limit of 1,000 a second for ten seconds.
    /// Returns what each passed, per second.
    fn passed<const N: usize>(offers: [(u64, u8); N]) -> [u64; N] {
        let key = QuotaKey::Out(PeerId::default());
        let report_interval = Duration::from_millis(50);
        let mut workers: [_; N] = std::array::from_fn(|worker| Quotas::new(worker, N));
        let mut allotter = Allotter::new(N);
        let mut passed = [0; N];
        for millisecond in 0..10_000 {
            let now = Time::START + Duration::from_millis(millisecond);
            for (worker, (rate, priority)) in offers.into_iter().enumerate() {
                let quotas = &mut workers[worker];
                for _ in rate * millisecond / 1000..rate * (millisecond + 1) / 1000 {
                    let fits = quotas.within_rate(key, 1000, false, Class::new(priority, false), now);
                    passed[worker] += u64::from(fits);
                }
                if millisecond % 50 == 49 {
                    let demands = quotas.take_demands(now, |_| 0);
                    allotter.note(worker, &demands, report_interval, now);
                    for allotment in allotter.allot(now) {
                        quotas.apply(&allotment, worker, now);
                    }
                }
            }
        }
        passed.map(|count| (count + 250) / 500 * 50)
    }

    #[test]
    fn a_rate_holds_over_all_workers_wherever_the_demand_is() {
        assert_eq!(passed([(5000, 10)]), [1000]);
        assert_eq!(passed([(0, 10), (5000, 10), (0, 10)]), [0, 1000, 0]);
        assert_eq!(passed([(900, 10), (0, 10), (0, 10)]), [900, 0, 0]);
        assert_eq!(passed([(200, 10), (5000, 10), (9000, 10)]), [200, 400, 400]);
        assert_eq!(passed([(800, 0), (5000, 10), (9000, 15)]), [800, 200, 0]);
    }
}

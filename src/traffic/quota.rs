//! One worker's part of each limit that holds over all workers.
//!
//! A worker spends only its own share, and tells the control core how much it was asked for.
//! The control core moves the shares to where the demand is.

use std::time::Duration;

use fastrand::Rng;
use hashbrown::HashMap;

use super::Class;
use super::allotment::{Allotment, Demand, whole_part};
use super::class::{ByClass, Mix};
use crate::peer::PeerId;
use crate::time::Time;

/// How far ahead of its rate the least important class may run.
const BURST: Duration = Duration::from_millis(100);
/// A quota that neither this worker nor the control core has touched for so long is dropped.
const DISUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum QuotaKey {
    In(PeerId),
    Out(PeerId),
    Pending(PeerId),
    /// A hash of an overload report's subject.
    Overload(u64),
}

#[derive(Default)]
struct Quota {
    /// This worker's stretch of the interval from 0 to 1.
    share: (f64, f64),
    limit: u32,
    /// Since the last pulse.
    wanted: ByClass,
    /// The leaky bucket of RFC 8582 §8.3, counted in requests.
    debt: f64,
    drained: Time,
    touched: Time,
    mix: Mix,
}

pub struct Quotas {
    even_share: (f64, f64),
    quotas: HashMap<QuotaKey, Quota>,
}

impl Quotas {
    pub fn new(worker: usize, workers: usize) -> Quotas {
        let edge = |worker| worker as f64 / workers as f64;
        Quotas { even_share: (edge(worker), edge(worker + 1)), quotas: HashMap::new() }
    }

    /// Whether a request fits within `rate` a second. `alone` says that no other worker can have any.
    pub fn within_rate(&mut self, key: QuotaKey, rate: u32, alone: bool, class: Class, now: Time) -> bool {
        let even = self.even_share.1 - self.even_share.0;
        let quota = self.quota(key, now);
        (quota.limit, quota.wanted[class.index()]) = (rate, quota.wanted[class.index()] + 1.0);
        let share = if alone { 1.0 } else { quota.share.1 - quota.share.0 };
        let elapsed = now - std::mem::replace(&mut quota.drained, now);
        quota.debt = (quota.debt - f64::from(rate) * share * elapsed.as_secs_f64()).max(0.0);
        // Each more important class may run further into debt, so it still passes when the lesser cannot.
        let burst = f64::from(rate) * share.max(even) * BURST.as_secs_f64();
        let tolerance = burst + (Class::COUNT - class.index()) as f64 * (burst / 16.0).max(0.25);
        let fits = quota.debt <= tolerance;
        quota.debt += f64::from(u8::from(fits));
        fits
    }

    /// Whether one more request fits within `cap`, when this worker has `held` of them outstanding.
    pub fn within_cap(&mut self, key: QuotaKey, cap: u32, held: u32, class: Class, now: Time) -> bool {
        let quota = self.quota(key, now);
        let fits = (held as usize) < class.part_of(whole_part(cap, quota.share));
        quota.limit = cap;
        // What is held is wanted whatever its class. What is refused comes on top.
        quota.wanted[0] = quota.wanted[0].max((held + u32::from(fits)) as f32);
        quota.wanted[class.index()] += f32::from(u8::from(!fits));
        fits
    }

    /// Whether a request survives a cut of `percent` (RFC 7683 §6).
    pub fn survives_loss(&mut self, key: QuotaKey, percent: u8, class: Class, now: Time, rng: &mut Rng) -> bool {
        let quota = self.quota(key, now);
        quota.wanted[class.index()] += 1.0;
        rng.f32() >= quota.mix.chance_to_shed(class, f32::from(percent) / 100.0)
    }

    /// The demand since the last call. `held` gives a peer's outstanding requests.
    pub fn take_demands(&mut self, now: Time, held: impl Fn(PeerId) -> u32) -> Vec<Demand> {
        let (mut demands, is_shared) = (Vec::new(), self.even_share != (0.0, 1.0));
        self.quotas.retain(|&key, quota| {
            let held = if let QuotaKey::Pending(peer) = key { held(peer) } else { 0 };
            let wanted = std::mem::take(&mut quota.wanted);
            if is_shared && (held > 0 || wanted != ByClass::default()) {
                demands.push(Demand { key, limit: quota.limit, wanted, held });
            }
            now < quota.touched + DISUSE
        });
        demands
    }

    pub fn apply(&mut self, allotment: &Allotment, worker: usize, now: Time) {
        let quota = self.quota(allotment.key, now);
        (quota.share, quota.mix) = ((allotment.edges[worker], allotment.edges[worker + 1]), allotment.mix);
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
        let (key, pulse) = (QuotaKey::Out(PeerId::default()), Duration::from_millis(50));
        let mut workers: [_; N] = std::array::from_fn(|worker| Quotas::new(worker, N));
        let (mut allotter, mut passed) = (Allotter::new(N), [0; N]);
        for millisecond in 0..10_000 {
            let now = Time::START + Duration::from_millis(millisecond);
            for (worker, (rate, priority)) in offers.into_iter().enumerate() {
                for _ in rate * millisecond / 1000..rate * (millisecond + 1) / 1000 {
                    passed[worker] +=
                        u64::from(workers[worker].within_rate(key, 1000, false, Class::new(priority, false), now));
                }
                if millisecond % 50 == 49 {
                    allotter.note(worker, &workers[worker].take_demands(now, |_| 0), pulse, now);
                    allotter.allot(now).iter().for_each(|allotment| workers[worker].apply(allotment, worker, now));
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

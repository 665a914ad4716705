//! Shares one worker's part of a rate among the partners that use it, with max-min fairness.
//!
//! A request that is within its partner's share may fill the limit's bucket further than others may. So it passes
//! while a flood is held back, and the rate in all stays as it was.

use std::time::Duration;

use hashbrown::HashMap;

use super::bucket::Bucket;
use crate::time::Time;
use crate::wire::PartnerId;

/// How many times the usual tolerance a request within its share has.
pub const HEADROOM: f64 = 2.0;
/// The shares add up to less than the rate, so that the limit's bucket drains out of that headroom again.
const GUARANTEED: f64 = 0.9;
/// A worker asks for this much more than its partners want, so that a quiet one's whole demand is guaranteed.
pub const MARGIN: f32 = 1.3;
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);
/// Demand is taken at once when it rises, and decays with this half-life.
const HALF_LIFE: Duration = Duration::from_millis(500);
/// In requests a second. A partner that wants less is forgotten.
const NEGLIGIBLE: f64 = 0.1;

/// It holds only configured partners, and `None` for all that is no partner's.
#[derive(Default)]
pub struct FairShare {
    users: HashMap<Option<PartnerId>, User>,
    /// The part of the rate that each may have. `None` while there is enough for all.
    part: Option<f64>,
    reviewed_at: Time,
    /// Kept for its room.
    demands: Vec<f64>,
}

#[derive(Default)]
struct User {
    bucket: Bucket,
    /// Since the last review.
    asked: u32,
    demand: f64,
}

impl FairShare {
    pub fn is_in_use(&self) -> bool {
        !self.users.is_empty()
    }

    /// The partner's own bucket, if that has room. `is_new` is false for a request that has been offered before.
    #[inline]
    pub fn room_for(
        &mut self,
        partner: Option<PartnerId>,
        is_new: bool,
        rate: f64,
        tolerance: f64,
        now: Time,
    ) -> Option<&mut Bucket> {
        if self.users.is_empty() {
            partner?;
            self.reviewed_at = now;
        }
        let user = self.users.entry(partner).or_default();
        user.asked = user.asked.saturating_add(is_new.into());
        let own_rate = rate * self.part.unwrap_or(1.0) * GUARANTEED;
        user.bucket.has_room(own_rate, tolerance, now).then_some(&mut user.bucket)
    }

    /// Those that want less than an even part get what they want, and the others share the rest evenly.
    pub fn review(&mut self, rate: f64, now: Time) {
        let elapsed = now - self.reviewed_at;
        if elapsed < REVIEW_INTERVAL {
            return;
        }
        self.reviewed_at = now;
        let kept = 0.5f64.powf(elapsed.div_duration_f64(HALF_LIFE));
        self.users.retain(|_, user| {
            let asked = f64::from(std::mem::take(&mut user.asked));
            user.demand = (asked / elapsed.as_secs_f64()).max(user.demand * kept);
            user.demand >= NEGLIGIBLE
        });
        self.demands.clear();
        self.demands.extend(self.users.values().map(|user| user.demand));
        self.demands.sort_unstable_by(f64::total_cmp);
        self.part = None;
        let mut left = rate;
        for (served, demand) in self.demands.iter().enumerate() {
            let even = left / (self.demands.len() - served) as f64;
            if *demand > even {
                self.part = Some(even / rate.max(f64::MIN_POSITIVE));
                return;
            }
            left -= demand;
        }
    }
}

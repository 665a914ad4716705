//! Chooses a pool's member. Each worker has its own counters.

use fastrand::Rng;

use super::hashing;
use super::pool::{Member, Pool, Tier};
use crate::config::Balance;

/// What a member at Load-Value 0 gets, against the least loaded one, so that its recovery is seen.
const MIN_SHARE: f64 = 0.01;
/// When no member of a tier reports more than this, the next tier begins to take over.
const NEARLY_FULL: f64 = 655.0;

/// What the worker knows of a member that can take the request.
#[derive(Clone, Copy, Debug)]
pub struct MemberState {
    /// Requests that it has yet to answer.
    pub outstanding: u32,
    /// Less than 1 while it starts slowly or drains.
    pub share: f32,
    pub load: Option<u16>,
    /// It has stopped answering, so that whatever it last reported is out of date.
    pub is_silent: bool,
}

impl MemberState {
    /// A member of which nothing is known but its Load-Value, if that.
    pub fn with_load(load: Option<u16>) -> MemberState {
        MemberState { outstanding: 0, share: 1.0, load, is_silent: false }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Pick {
    pub balance: Balance,
    /// The hash of the session or the subscriber, if `balance` goes by one and the request has it.
    pub key: Option<u64>,
    /// Second choices do not move the rotation, or a failing member would be offered every request.
    pub is_first_choice: bool,
    /// Some member's `share` may be less than 1.
    pub is_ramping: bool,
}

#[derive(Debug)]
pub struct Balancer {
    tiers: Vec<Rotation>,
}

#[derive(Debug)]
struct Rotation {
    slot: u64,
    /// Each member's credit in `smooth_round_robin`, kept apart for first choices and for later ones.
    first_credits: Vec<f64>,
    later_credits: Vec<f64>,
}

impl Balancer {
    pub fn new(pool: &Pool) -> Balancer {
        Balancer { tiers: pool.tiers.iter().map(Rotation::new).collect() }
    }

    /// The chosen member's position in `Table::nodes`. `member_state` is `None` for one that cannot be used.
    #[inline(always)]
    pub fn pick(
        &mut self,
        pool: &Pool,
        pick: Pick,
        rng: &mut Rng,
        member_state: impl Fn(usize) -> Option<MemberState>,
    ) -> Option<usize> {
        let member_state = |member: &Member| member_state(member.node);
        let (tier, rotation) = pool.tiers.first().zip(self.tiers.first_mut())?;
        match rotation.pick_quickly(tier, pick, rng, member_state) {
            Some(member) => Some(member.node),
            None => self.pick_across_tiers(pool, pick, rng, member_state),
        }
    }

    /// Goes through the tiers, after `pick_quickly` has found nobody in the first.
    #[inline(never)]
    fn pick_across_tiers(
        &mut self,
        pool: &Pool,
        pick: Pick,
        rng: &mut Rng,
        member_state: impl Fn(&Member) -> Option<MemberState> + Copy,
    ) -> Option<usize> {
        if let Some(key) = pick.key {
            return hashing::pick(pool, key, pick.is_ramping, |member| Some(member_state(member)?.share));
        }
        for (index, (tier, rotation)) in pool.tiers.iter().zip(&mut self.tiers).enumerate() {
            if index > 0 {
                let picked = rotation.pick_quickly(tier, pick, rng, member_state);
                if let Some(member) = picked {
                    return Some(member.node);
                }
            }
            let Some(summary) = TierSummary::of(tier, pick, member_state) else { continue };
            let standby = pool.tiers[index + 1..].iter().flat_map(|tier| &tier.members).filter_map(member_state);
            let standby_share = standby.map(|member| member.share).reduce(f32::max);
            let keeps_request = standby_share.is_none_or(|share| summary.retention(share.into()) > rng.f64());
            if keeps_request {
                return rotation.pick_weighted(tier, pick, &summary, member_state).map(|member| member.node);
            }
        }
        None
    }
}

/// What a tier's usable members amount to.
struct TierSummary {
    best_share: f64,
    /// Present if any Load-Value is known, and they count.
    loads: Option<Loads>,
    all_report: bool,
}

/// Of the Load-Values that a tier's members report.
#[derive(Clone, Copy)]
struct Loads {
    lowest: f64,
    mean: f64,
    highest: f64,
}

impl TierSummary {
    fn of(tier: &Tier, pick: Pick, member_state: impl Fn(&Member) -> Option<MemberState>) -> Option<TierSummary> {
        let mut usable = 0u32;
        let mut best_share = 0.0f32;
        let mut reporting = 0u32;
        let mut all_report = true;
        let mut sum = 0.0;
        let mut lowest = u16::MAX;
        let mut highest = 0;
        for MemberState { share, load, is_silent, .. } in tier.members.iter().filter_map(member_state) {
            usable += 1;
            best_share = best_share.max(share);
            if pick.balance != Balance::Load || is_silent {
                continue;
            }
            let Some(load) = load else {
                all_report = false;
                continue;
            };
            reporting += 1;
            sum += f64::from(load);
            lowest = lowest.min(load);
            highest = highest.max(load);
        }
        if usable == 0 {
            return None;
        }
        let mean = sum / f64::from(reporting);
        let loads = (reporting > 0).then_some(Loads { lowest: lowest.into(), mean, highest: highest.into() });
        Some(TierSummary { best_share: best_share.into(), loads, all_report })
    }

    /// The part of its requests that the tier keeps rather than passes to the next.
    /// A standby that is starting just as slowly is no better placed to take them.
    fn retention(&self, standby_share: f64) -> f64 {
        let room = match self.loads {
            Some(loads) if self.all_report => loads.highest / NEARLY_FULL,
            _ => 1.0,
        };
        (self.best_share / standby_share).min(1.0) * room.clamp(MIN_SHARE, 1.0)
    }

    /// Weight times Load-Value, as RFC 8583 §6.2 asks. A member that does not report counts as average,
    /// or as idle if all that do report are full. One that is silent has no more room than any that answers.
    fn weight(&self, member: &Member, member_state: MemberState) -> f64 {
        let room = self.loads.map_or(1.0, |Loads { lowest, mean, highest }| {
            let unreported = if highest < NEARLY_FULL { highest.max(1.0) / MIN_SHARE } else { mean };
            let claimed = member_state.load.map_or(unreported, f64::from);
            let room = if member_state.is_silent { claimed.min(lowest) } else { claimed };
            room.max(highest * MIN_SHARE).max(1.0)
        });
        member.weight as f64 * f64::from(member_state.share) * room
    }
}

impl Rotation {
    fn new(tier: &Tier) -> Rotation {
        let credits = vec![0.0; tier.members.len()];
        Rotation { slot: 0, first_credits: credits.clone(), later_credits: credits }
    }

    /// The usual case, which looks at one member unless that one is down.
    #[inline(always)]
    fn pick_quickly<'a>(
        &mut self,
        tier: &'a Tier,
        pick: Pick,
        rng: &mut Rng,
        member_state: impl Fn(&Member) -> Option<MemberState>,
    ) -> Option<&'a Member> {
        if !pick.is_first_choice || pick.is_ramping {
            return None;
        }
        for _ in 0..tier.members.len() {
            let member = match (pick.balance, pick.key) {
                (Balance::RoundRobin, _) | (Balance::SessionHash | Balance::SubscriberHash, None) => self.next(tier),
                (Balance::Random, _) => tier.owner_of(rng.u64(..tier.slots)),
                _ => return None,
            };
            if member_state(member).is_some() {
                return Some(member);
            }
        }
        None
    }

    #[inline]
    fn next<'a>(&mut self, tier: &'a Tier) -> &'a Member {
        let member = tier.owner_of(self.slot);
        self.slot += tier.stride;
        if self.slot >= tier.slots {
            self.slot -= tier.slots;
        }
        member
    }

    /// The general case, which looks at every member.
    fn pick_weighted<'a>(
        &mut self,
        tier: &'a Tier,
        pick: Pick,
        summary: &TierSummary,
        member_state: impl Fn(&Member) -> Option<MemberState>,
    ) -> Option<&'a Member> {
        let weight = |member: &Member| Some(summary.weight(member, member_state(member)?));
        let credits = if pick.is_first_choice { &mut self.first_credits } else { &mut self.later_credits };
        match pick.balance {
            Balance::LeastConnection => {
                // A member that starts slowly has nothing outstanding, yet must not win every time.
                let bias = if pick.is_ramping { 1.0 } else { 0.0 };
                let busyness = |member: &Member| {
                    let outstanding = f64::from(member_state(member)?.outstanding);
                    Some((outstanding + bias) / weight(member)?)
                };
                let least = tier.members.iter().filter_map(busyness).min_by(f64::total_cmp);
                smooth_round_robin(tier, credits, |member| weight(member).filter(|_| busyness(member) == least))
            }
            _ => smooth_round_robin(tier, credits, weight),
        }
    }
}

/// Smooth weighted round robin: each is credited its part of this request, and the one with most credit takes it.
fn smooth_round_robin<'a>(
    tier: &'a Tier,
    credits: &mut [f64],
    weight: impl Fn(&Member) -> Option<f64>,
) -> Option<&'a Member> {
    let total: f64 = tier.members.iter().filter_map(&weight).sum();
    let mut best: Option<(&Member, &mut f64)> = None;
    for (member, credit) in tier.members.iter().zip(credits) {
        let Some(weight) = weight(member) else { continue };
        *credit += weight / total;
        if best.as_ref().is_none_or(|(_, most)| *credit > **most) {
            best = Some((member, credit));
        }
    }
    let (member, credit) = best?;
    *credit -= 1.0;
    Some(member)
}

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
    /// Each member's state and weight in the choice that is under way.
    states: Vec<Option<MemberState>>,
    weights: Vec<Option<f64>>,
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
        let (tier, rotation) = pool.tiers.first().zip(self.tiers.first_mut())?;
        match rotation.pick_quickly(tier, pick, rng, &member_state) {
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
        member_state: impl Fn(usize) -> Option<MemberState>,
    ) -> Option<usize> {
        if let Some(key) = pick.key {
            return hashing::pick(pool, key, pick.is_ramping, |member| Some(member_state(member.node)?.share));
        }
        for (index, (tier, rotation)) in pool.tiers.iter().zip(&mut self.tiers).enumerate() {
            if index > 0 {
                let picked = rotation.pick_quickly(tier, pick, rng, &member_state);
                if let Some(member) = picked {
                    return Some(member.node);
                }
            }
            for (state, member) in rotation.states.iter_mut().zip(&tier.members) {
                *state = member_state(member.node);
            }
            let Some(summary) = TierSummary::of(&rotation.states, pick) else { continue };
            let standby = pool.tiers[index + 1..].iter().flat_map(|tier| &tier.members);
            let standby_share = || standby.filter_map(|member| Some(member_state(member.node)?.share)).reduce(f32::max);
            let keeps_all = summary.retention(1.0) >= 1.0;
            if keeps_all || standby_share().is_none_or(|share| summary.retention(share.into()) > rng.f64()) {
                return rotation.pick_weighted(tier, pick, &summary).map(|member| member.node);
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
    fn of(states: &[Option<MemberState>], pick: Pick) -> Option<TierSummary> {
        let mut usable = 0u32;
        let mut best_share = 0.0f32;
        let mut reporting = 0u32;
        let mut all_report = true;
        let mut sum = 0.0;
        let mut lowest = u16::MAX;
        let mut highest = 0;
        for MemberState { share, load, is_silent, .. } in states.iter().flatten().copied() {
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
        Rotation {
            slot: 0,
            first_credits: credits.clone(),
            later_credits: credits,
            states: vec![None; tier.members.len()],
            weights: vec![None; tier.members.len()],
        }
    }

    /// The usual case, which looks at one member unless that one is down.
    #[inline(always)]
    fn pick_quickly<'a>(
        &mut self,
        tier: &'a Tier,
        pick: Pick,
        rng: &mut Rng,
        member_state: &impl Fn(usize) -> Option<MemberState>,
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
            if member_state(member.node).is_some() {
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
    fn pick_weighted<'a>(&mut self, tier: &'a Tier, pick: Pick, summary: &TierSummary) -> Option<&'a Member> {
        for ((weight, state), member) in self.weights.iter_mut().zip(&self.states).zip(&tier.members) {
            *weight = state.map(|state| summary.weight(member, state));
        }
        if pick.balance == Balance::LeastConnection {
            self.keep_least_busy(pick.is_ramping);
        }
        let credits = if pick.is_first_choice { &mut self.first_credits } else { &mut self.later_credits };
        tier.members.get(smooth_round_robin(credits, &self.weights)?)
    }

    fn keep_least_busy(&mut self, is_ramping: bool) {
        // A member that starts slowly has nothing outstanding, yet must not win every time.
        let bias = if is_ramping { 1.0 } else { 0.0 };
        let busyness =
            |state: Option<MemberState>, weight: Option<f64>| Some((f64::from(state?.outstanding) + bias) / weight?);
        let members = self.states.iter().zip(&self.weights);
        let least = members.filter_map(|(state, weight)| busyness(*state, *weight)).min_by(f64::total_cmp);
        for (state, weight) in self.states.iter().zip(&mut self.weights) {
            if busyness(*state, *weight) != least {
                *weight = None;
            }
        }
    }
}

/// Smooth weighted round robin: each is credited its part of this request, and the one with most credit takes it.
/// Returns that one's position.
fn smooth_round_robin(credits: &mut [f64], weights: &[Option<f64>]) -> Option<usize> {
    let total: f64 = weights.iter().flatten().sum();
    let mut best: Option<(usize, &mut f64)> = None;
    for (position, (credit, weight)) in credits.iter_mut().zip(weights).enumerate() {
        let Some(weight) = weight else { continue };
        *credit += weight / total;
        if best.as_ref().is_none_or(|(_, most)| *credit > **most) {
            best = Some((position, credit));
        }
    }
    let (position, credit) = best?;
    *credit -= 1.0;
    Some(position)
}

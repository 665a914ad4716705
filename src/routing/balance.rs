//! Chooses a pool's member. Each worker has its own counters.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::Pool;
use super::pool::{Member, Tier};
use crate::config::Balance;

/// What a member at Load-Value 0 gets, against the least loaded one, so that its recovery is seen.
const TRICKLE: f64 = 0.01;
/// When no member of a tier reports more than this, the next tier begins to take over.
const NEARLY_FULL: f64 = 655.0;

/// What the worker knows of a member that can take the request.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// Requests that it has yet to answer.
    pub outstanding: u32,
    /// Less than 1 while it starts slowly or drains.
    pub share: f32,
    pub load: Option<u16>,
}

#[derive(Clone, Copy, Debug)]
pub struct Pick<'a> {
    pub balance: Balance,
    pub session_id: Option<&'a [u8]>,
    /// Second choices do not move the rotation, or a failing member would be offered every request.
    pub is_first_choice: bool,
    /// Some member's `share` may be less than 1.
    pub is_ramping: bool,
}

#[derive(Debug)]
pub struct Balancer {
    tiers: Vec<Turns>,
}

#[derive(Debug)]
struct Turns {
    slot: u64,
    /// What each member is owed by `most_owed`: of the second choices, and of the first.
    credits: [Vec<f64>; 2],
}

impl Balancer {
    pub fn new(pool: &Pool) -> Balancer {
        let turns = |tier: &Tier| Turns { slot: 0, credits: [(); 2].map(|()| vec![0.0; tier.members.len()]) };
        Balancer { tiers: pool.tiers.iter().map(turns).collect() }
    }

    /// The chosen member's position in `Table::nodes`. `standing` is `None` for one that cannot be used.
    #[inline(always)]
    pub fn pick(
        &mut self,
        pool: &Pool,
        pick: Pick,
        rng: &mut Rng,
        standing: impl Fn(usize) -> Option<Standing>,
    ) -> Option<usize> {
        let standing = |member: &Member| standing(member.node);
        let (tier, turns) = pool.tiers.first().zip(self.tiers.first_mut())?;
        turns
            .draw(tier, pick, rng, standing)
            .map(|member| member.node)
            .or_else(|| self.deliberate(pool, pick, rng, standing))
    }

    /// Goes through the tiers, of which the first has been drawn from in vain.
    #[inline(never)]
    fn deliberate(
        &mut self,
        pool: &Pool,
        pick: Pick,
        rng: &mut Rng,
        standing: impl Fn(&Member) -> Option<Standing> + Copy,
    ) -> Option<usize> {
        let mut passed = None;
        for (index, (tier, turns)) in pool.tiers.iter().zip(&mut self.tiers).enumerate() {
            if index > 0
                && let Some(member) = turns.draw(tier, pick, rng, standing)
            {
                return Some(member.node);
            }
            let Some(survey) = Survey::of(tier, pick, standing) else { continue };
            if index + 1 == pool.tiers.len() || survey.retention() > rng.f64() {
                return turns.weigh(tier, pick, &survey, standing).map(|member| member.node);
            }
            passed = passed.or(Some((index, survey)));
        }
        // No standby can take what a tier would have passed on.
        let (index, survey) = passed?;
        self.tiers[index].weigh(&pool.tiers[index], pick, &survey, standing).map(|member| member.node)
    }
}

/// What a tier's usable members amount to.
struct Survey {
    best_share: f64,
    /// The mean and the highest Load-Value, if any is known and they count.
    loads: Option<(f64, f64)>,
    all_report: bool,
}

impl Survey {
    fn of(tier: &Tier, pick: Pick, standing: impl Fn(&Member) -> Option<Standing>) -> Option<Survey> {
        let (mut usable, mut reporting, mut sum, mut highest, mut best_share) = (0u32, 0u32, 0.0, 0, 0.0f32);
        for Standing { share, load, .. } in tier.members.iter().filter_map(standing) {
            (usable, best_share) = (usable + 1, best_share.max(share));
            if let Some(load) = load.filter(|_| pick.balance == Balance::Load) {
                (reporting, sum, highest) = (reporting + 1, sum + f64::from(load), highest.max(load));
            }
        }
        let loads = (reporting > 0).then(|| (sum / f64::from(reporting), f64::from(highest)));
        (usable > 0).then_some(Survey { best_share: best_share.into(), loads, all_report: reporting == usable })
    }

    /// The part of its requests that the tier keeps rather than passes to the next.
    fn retention(&self) -> f64 {
        let room = self.loads.filter(|_| self.all_report).map_or(1.0, |(_, highest)| highest / NEARLY_FULL);
        self.best_share * room.clamp(TRICKLE, 1.0)
    }

    /// Weight times Load-Value, as RFC 8583 §6.2 asks. A member that does not report counts as average,
    /// or as idle if all that do report are full.
    fn weight(&self, member: &Member, standing: Standing) -> f64 {
        let room = self.loads.map_or(1.0, |(mean, highest)| {
            let unreported = if highest < NEARLY_FULL { highest.max(1.0) / TRICKLE } else { mean };
            standing.load.map_or(unreported, f64::from).max(highest * TRICKLE).max(1.0)
        });
        member.weight as f64 * f64::from(standing.share) * room
    }
}

impl Turns {
    /// The usual case, which looks at one member unless that one is down.
    #[inline(always)]
    fn draw<'a>(
        &mut self,
        tier: &'a Tier,
        pick: Pick,
        rng: &mut Rng,
        standing: impl Fn(&Member) -> Option<Standing>,
    ) -> Option<&'a Member> {
        for _ in 0..if pick.is_first_choice && !pick.is_ramping { tier.members.len() } else { 0 } {
            let member = match (pick.balance, pick.session_id) {
                (Balance::RoundRobin, _) | (Balance::SessionHash, None) => self.next(tier),
                (Balance::Random, _) => tier.owner_of(rng.u64(..tier.slots)),
                _ => return None,
            };
            if standing(member).is_some() {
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
    fn weigh<'a>(
        &mut self,
        tier: &'a Tier,
        pick: Pick,
        survey: &Survey,
        standing: impl Fn(&Member) -> Option<Standing>,
    ) -> Option<&'a Member> {
        let weight = |member: &Member| Some(survey.weight(member, standing(member)?));
        let credits = &mut self.credits[usize::from(pick.is_first_choice)];
        match (pick.balance, pick.session_id) {
            (Balance::SessionHash, Some(session)) => rendezvous(tier, xxh3_64(session), weight),
            (Balance::LeastConnection, _) => {
                // A member that starts slowly has nothing outstanding, yet must not win every time.
                let handicap = f64::from(u8::from(pick.is_ramping));
                let busyness =
                    |member: &Member| Some((f64::from(standing(member)?.outstanding) + handicap) / weight(member)?);
                let least = tier.members.iter().filter_map(busyness).min_by(f64::total_cmp);
                most_owed(tier, credits, |member| weight(member).filter(|_| busyness(member) == least))
            }
            _ => most_owed(tier, credits, weight),
        }
    }
}

/// Smooth weighted round robin: each is credited its part of this request, and the most owed pays for it.
fn most_owed<'a>(tier: &'a Tier, credits: &mut [f64], weight: impl Fn(&Member) -> Option<f64>) -> Option<&'a Member> {
    let (total, mut best) = (tier.members.iter().filter_map(&weight).sum::<f64>(), None::<(&Member, &mut f64)>);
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

/// Weighted rendezvous hashing. Nodes of different releases must agree, so none of this may ever change.
fn rendezvous(tier: &Tier, session: u64, weight: impl Fn(&Member) -> Option<f64>) -> Option<&Member> {
    let draw = |member: &Member| ((mix(session ^ member.seed) >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
    let scored = tier.members.iter().filter_map(|member| Some((draw(member).ln() / weight(member)?, member)));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, member)| member)
}

/// The SplitMix64 finaliser.
fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

//! Chooses a pool's member. Each worker has its own counters.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::Pool;
use super::pool::{Member, Tier};
use crate::config::Balance;

/// What the worker knows of a member that can take the request.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// Requests that it has yet to answer.
    pub outstanding: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Pick<'a> {
    pub balance: Balance,
    pub session_id: Option<&'a [u8]>,
    /// Second choices do not move the rotation, or a failing member would be offered every request.
    pub is_first_choice: bool,
}

#[derive(Debug)]
pub struct Balancer {
    tiers: Vec<Turns>,
}

#[derive(Debug)]
struct Turns {
    slot: u64,
    /// What each member is owed by `most_owed`.
    credits: Vec<i64>,
}

impl Balancer {
    pub fn new(pool: &Pool) -> Balancer {
        Balancer {
            tiers: pool.tiers.iter().map(|tier| Turns { slot: 0, credits: vec![0; tier.members.len()] }).collect(),
        }
    }

    /// The chosen peer's position in the document. `standing` is `None` for a peer that cannot be used.
    #[inline]
    pub fn pick(
        &mut self,
        pool: &Pool,
        pick: Pick,
        rng: &mut Rng,
        standing: impl Fn(usize) -> Option<Standing>,
    ) -> Option<usize> {
        let standing = |member: &Member| standing(member.peer);
        let chosen = pool.tiers.iter().zip(&mut self.tiers).find_map(|(tier, turns)| {
            let usable = |member: &&Member| standing(member).is_some();
            let draws = 0..if pick.is_first_choice { tier.members.len() } else { 0 };
            let drawn = match (pick.balance, pick.session_id) {
                (Balance::SessionHash, Some(session)) => return rendezvous(tier, xxh3_64(session), standing),
                (Balance::LeastConnection, _) => return turns.least_busy(tier, standing),
                (Balance::Random, _) => draws.map(|_| tier.owner_of(rng.u64(..tier.slots))).find(usable),
                _ => draws.map(|_| turns.next(tier)).find(usable),
            };
            drawn.or_else(|| turns.most_owed(tier, standing))
        });
        chosen.map(|member| member.peer)
    }
}

impl Turns {
    #[inline]
    fn next<'a>(&mut self, tier: &'a Tier) -> &'a Member {
        let member = tier.owner_of(self.slot);
        self.slot += tier.stride;
        if self.slot >= tier.slots {
            self.slot -= tier.slots;
        }
        member
    }

    /// Smooth weighted round robin over the usable members. It looks at every one.
    fn most_owed<'a>(&mut self, tier: &'a Tier, standing: impl Fn(&Member) -> Option<Standing>) -> Option<&'a Member> {
        let (mut total, mut best) = (0, None::<(&Member, &mut i64)>);
        for (member, credit) in tier.members.iter().zip(&mut self.credits) {
            if standing(member).is_some() {
                *credit += member.weight as i64;
                total += member.weight as i64;
                if best.as_ref().is_none_or(|(_, most)| *credit > **most) {
                    best = Some((member, credit));
                }
            }
        }
        let (member, credit) = best?;
        *credit -= total;
        Some(member)
    }

    /// Fewest outstanding requests for its weight. Members that tie take turns.
    fn least_busy<'a>(&mut self, tier: &'a Tier, standing: impl Fn(&Member) -> Option<Standing>) -> Option<&'a Member> {
        let busyness = |member: &Member, standing: Standing| (u64::from(standing.outstanding) << 16) / member.weight;
        let least = tier.members.iter().filter_map(|member| Some(busyness(member, standing(member)?))).min()?;
        self.most_owed(tier, |member| standing(member).filter(|standing| busyness(member, *standing) == least))
    }
}

/// Weighted rendezvous hashing. Nodes of different releases must agree, so none of this may ever change.
fn rendezvous(tier: &Tier, session: u64, standing: impl Fn(&Member) -> Option<Standing>) -> Option<&Member> {
    let draw = |member: &Member| mix(session ^ member.seed) >> 12;
    let usable = tier.members.iter().filter(|member| standing(member).is_some());
    if tier.slots == tier.members.len() as u64 {
        return usable.max_by_key(|member| draw(member));
    }
    let score = |member: &Member| ((draw(member) as f64 + 0.5) / (1u64 << 52) as f64).ln() / member.weight as f64;
    usable.map(|member| (score(member), member)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, member)| member)
}

/// The SplitMix64 finaliser.
fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

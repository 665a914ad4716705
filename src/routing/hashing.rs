//! Keeps a session or a subscriber on one member, and a session on one connection, with no state.

use xxhash_rust::xxh3::xxh3_64;

use super::pool::{Member, Pool, Tier};

/// Sets a key's place in a slow start or a drain apart from its ranking of the members.
const RAMP_SEED: u64 = 0x7261_6d70;

#[inline]
pub fn session_key(session_id: &[u8]) -> u64 {
    xxh3_64(session_id)
}

/// A session takes the connection that ranks highest for it, so one that drops moves only its own sessions.
#[inline]
pub fn connection_rank(session: u64, connection: u8) -> u64 {
    mix(session ^ mix(connection.into()))
}

/// The position in `Table::nodes` of the key's member. `share` is `None` for one that cannot be used.
///
/// Each key has a fixed threshold, and a member counts for it while its share is above that. So while a share rises
/// or falls, a key moves once at most.
pub(super) fn pick(pool: &Pool, key: u64, is_ramping: bool, share: impl Fn(&Member) -> Option<f32>) -> Option<usize> {
    let mut threshold = 0.0;
    if is_ramping {
        let best_share = pool.tiers.iter().flat_map(|tier| &tier.members).filter_map(&share).reduce(f32::max)?;
        threshold = uniform(key ^ RAMP_SEED) * f64::from(best_share);
    }
    let counts = |member: &Member| share(member).is_some_and(|share| f64::from(share) >= threshold);
    let member = pool.tiers.iter().find_map(|tier| rendezvous(tier, key, counts))?;
    Some(member.node)
}

/// Weighted rendezvous hashing. Nodes of different releases must agree, so none of this may ever change.
fn rendezvous(tier: &Tier, key: u64, counts: impl Fn(&Member) -> bool) -> Option<&Member> {
    let score = |member: &Member| uniform(key ^ member.seed).ln() / member.weight as f64;
    let scored = tier.members.iter().filter(|member| counts(member)).map(|member| (score(member), member));
    scored.max_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, member)| member)
}

/// Between 0 and 1, and never either.
fn uniform(value: u64) -> f64 {
    ((mix(value) >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}

/// The SplitMix64 finaliser.
#[inline]
fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::config;

    /// Two members and a standby.
    fn pool() -> Pool {
        let member = |(host, tier): (&str, u8)| config::Member { host: host.parse().unwrap(), weight: 1, tier };
        let members = [("a.net", 0), ("b.net", 0), ("standby.net", 1)].map(member);
        Pool::new("pool", members.iter().enumerate(), Duration::ZERO)
    }

    /// The most that any of 2,000 sessions moves, as `shares` goes through a hundred steps.
    fn most_moves(shares: impl Fn(f32) -> [f32; 3]) -> usize {
        let pool = pool();
        let moves = |session: u64| {
            let home = |step: u8| {
                let shares = shares(f32::from(step) / 100.0);
                pick(&pool, mix(session), true, |member| Some(shares[member.node]).filter(|share| *share > 0.0))
            };
            (0..100).filter(|step| home(*step) != home(step + 1)).count()
        };
        (0..2000).map(moves).max().unwrap()
    }

    #[test]
    fn a_session_moves_once_at_most_through_a_slow_start_or_a_drain() {
        assert_eq!(most_moves(|time| [1.0, time, 1.0]), 1);
        assert_eq!(most_moves(|time| [1.0, 1.0 - time, 1.0]), 1);
        assert_eq!(most_moves(|time| [time, time, 1.0]), 1);
        assert_eq!(most_moves(|time| [1.0 - time, 1.0 - time, 1.0]), 1);
        assert_eq!(most_moves(|time| [1.0 - time, time, 0.0]), 1);
        assert_eq!(most_moves(|time| [(0.5 + time).min(1.0), time, 0.0]), 1);
    }

    #[test]
    fn members_that_all_start_together_keep_their_sessions() {
        assert_eq!(most_moves(|time| [time.max(0.01); 3]), 0);
    }
}

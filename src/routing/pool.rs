//! A pool's members, arranged for choosing among them.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use crate::config;

#[derive(Debug)]
pub struct Pool {
    /// Empty for a route's `servers`.
    pub id: String,
    pub(super) name_hash: NonZeroU64,
    /// The active tier first.
    pub(super) tiers: Vec<Tier>,
    /// Positions in `Table::nodes`, sorted.
    nodes: Vec<usize>,
    pub slow_start: Duration,
}

/// Finds a pool again, also after a reload has given it another position in `Table::pools`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolId {
    pub position: usize,
    pub name_hash: NonZeroU64,
}

#[derive(Debug)]
pub(super) struct Tier {
    pub members: Vec<Member>,
    /// The members share the slots `0..slots` by weight.
    pub slots: u64,
    /// Stepping by this visits every slot once a cycle, and spreads each member's turns over it.
    pub stride: u64,
}

#[derive(Debug)]
pub(super) struct Member {
    /// Its position in `Table::nodes`.
    pub node: usize,
    pub weight: u64,
    /// One past its last slot.
    pub slots_end: u64,
    /// Depends on its name alone, so that every node ranks it alike for a session.
    pub seed: u64,
}

impl Pool {
    /// Each member comes with its position in `Table::nodes`.
    pub fn new<'a>(id: &str, members: impl Iterator<Item = (usize, &'a config::Member)>, slow_start: Duration) -> Pool {
        let mut tiers = BTreeMap::<u8, Vec<_>>::new();
        let mut nodes = Vec::new();
        for (node, member) in members.filter(|(_, member)| member.weight > 0) {
            tiers.entry(member.tier).or_default().push((node, member));
            nodes.push(node);
        }
        nodes.sort_unstable();
        let tiers = tiers.into_values().map(Tier::new).collect();
        let name_hash = NonZeroU64::new(xxh3_64(id.as_bytes())).unwrap_or(NonZeroU64::MIN);
        Pool { id: id.into(), name_hash, tiers, nodes, slow_start }
    }

    /// The members' positions in `Table::nodes`, the active tier first.
    pub fn tiers(&self) -> impl Iterator<Item = impl Iterator<Item = usize>> {
        self.tiers.iter().map(|tier| tier.members.iter().map(|member| member.node))
    }

    pub fn nodes(&self) -> &[usize] {
        &self.nodes
    }

    #[inline]
    pub fn contains(&self, node: usize) -> bool {
        self.nodes.binary_search(&node).is_ok()
    }
}

impl Tier {
    fn new(written: Vec<(usize, &config::Member)>) -> Tier {
        let unit = written.iter().map(|(_, member)| u64::from(member.weight)).fold(0, gcd);
        let mut members = Vec::new();
        let mut slots = 0;
        for (node, member) in written {
            let weight = u64::from(member.weight) / unit;
            let seed = xxh3_64(member.host.canonical().as_bytes());
            slots += weight;
            members.push(Member { node, weight, slots_end: slots, seed });
        }
        // A step of about the golden section leaves the fewest gaps.
        let golden = if slots == members.len() as u64 { 1 } else { (slots * 382 / 1000).max(1) };
        let stride = (golden..slots).find(|stride| gcd(*stride, slots) == 1).unwrap_or(1);
        Tier { members, slots, stride }
    }

    #[inline]
    pub fn owner_of(&self, slot: u64) -> &Member {
        let unweighted = self.slots == self.members.len() as u64;
        let index =
            if unweighted { slot as usize } else { self.members.partition_point(|member| member.slots_end <= slot) };
        &self.members[index]
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

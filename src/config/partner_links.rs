//! The peers that each partner's messages may come from.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::document::Document;
use super::edge::Partner;
use super::values::Pattern;

/// Thousands of partners may have one pool, and then share the list of its members.
pub struct PartnerLinks<'a> {
    /// By id: the pool's position in the document, and its untrusted members.
    pools: HashMap<&'a str, (usize, Arc<[Pattern]>)>,
}

impl<'a> PartnerLinks<'a> {
    pub fn new(document: &'a Document) -> PartnerLinks<'a> {
        let outside: HashSet<_> = document.peers.iter().filter(|peer| !peer.trusted).map(|peer| &peer.host).collect();
        let mut pools = HashMap::new();
        for (position, pool) in document.pools.iter().enumerate() {
            let hosts = pool.peers.iter().map(|member| &member.host).filter(|host| outside.contains(host));
            let links = hosts.cloned().map(Pattern::Exactly).collect();
            pools.entry(pool.id.as_str()).or_insert((position, links));
        }
        PartnerLinks { pools }
    }

    /// The position of its `pool` in the document.
    pub fn pool_of(&self, partner: &Partner) -> Option<usize> {
        self.pools.get(partner.pool.as_deref()?).map(|(position, _)| *position)
    }

    /// Its `via`, or else the untrusted members of its `pool`.
    pub fn of(&self, partner: &Partner) -> Arc<[Pattern]> {
        match partner.pool.as_deref().and_then(|id| self.pools.get(id)) {
            Some((_, members)) if partner.via.is_empty() => members.clone(),
            _ => partner.via[..].into(),
        }
    }
}

//! One partner, compiled.

use std::sync::Arc;

use hashbrown::HashMap;

use super::owners::Owner;
use super::rules::Rules;
use crate::config::{self, Balance, Document, PartnerLinks, Pattern};
use crate::wire::{Name, PartnerId};

#[derive(Debug)]
pub struct Partner {
    pub id: PartnerId,
    pub name: String,
    /// Its first.
    pub realm: Option<Name>,
    /// A position in the document's `pools`, and that pool's `balance`.
    pub pool: Option<(usize, Balance)>,
    pub rate_in: Option<u32>,
    pub rate_out: Option<u32>,
    pub has_location_agreement: bool,
    pub rules: Rules,
    via: Arc<[Pattern]>,
    /// Sorted.
    transit: Vec<Owner>,
}

impl Partner {
    /// `positions` has every partner's.
    pub fn new(
        written: &config::Partner,
        rules: Rules,
        document: &Document,
        links: &PartnerLinks,
        positions: &HashMap<PartnerId, usize>,
    ) -> Partner {
        let owner_of = |id: &String| positions.get(&PartnerId::of(id)).copied().map(Owner::Partner);
        let mut transit: Vec<_> = written.transit.iter().filter_map(owner_of).collect();
        transit.sort_unstable();
        let pool = links.pool_of(written);
        Partner {
            id: PartnerId::of(&written.id),
            name: written.id.clone(),
            realm: written.all_realms().into_iter().next(),
            pool: pool.map(|position| (position, document.pools[position].balance)),
            rate_in: written.rate_limit.inbound,
            rate_out: written.rate_limit.outbound,
            has_location_agreement: written.location_agreement.unwrap_or(rules.allows_location()),
            rules,
            via: links.of(written),
            transit,
        }
    }

    pub fn links(&self) -> &[Pattern] {
        &self.via
    }

    #[inline]
    pub fn uses(&self, peer: &[u8]) -> bool {
        self.via.iter().any(|via| via.matches(peer))
    }

    /// The same, but a pattern does not count, as it may fit nodes of ours too.
    pub fn names(&self, peer: &[u8]) -> bool {
        self.via.iter().any(|via| matches!(via, Pattern::Exactly(name) if name.is(peer)))
    }

    pub fn may_reach(&self, other: Owner) -> bool {
        self.transit.binary_search(&other).is_ok()
    }
}

//! What a worker counts for each roaming partner.

use std::sync::Arc;

use hashbrown::HashMap;

use super::hits::HitKind;
use super::latencies::Latencies;
use super::tally::Tally;
use crate::edge::Border;
use crate::wire::{Outcome, PartnerId};

/// Which way a request goes. Its answer, and a hit on that, count in the same direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the partner.
    In,
    /// To the partner.
    Out,
}

impl Direction {
    pub const ALL: [Direction; 2] = [Direction::In, Direction::Out];

    pub fn label(self) -> &'static str {
        match self {
            Direction::In => "in",
            Direction::Out => "out",
        }
    }
}

/// How a request ended.
#[derive(Clone, Copy)]
pub struct RequestEnd {
    /// What the client was sent. `None` if it got no answer.
    pub outcome: Option<Outcome>,
    pub is_rate_limited: bool,
    /// `None` if it was never sent on.
    pub micros: Option<u32>,
}

/// One partner's requests in one direction.
#[derive(Clone, Debug, Default)]
pub struct PartnerCounts {
    /// As `RequestEnd::outcome`, but coarsened, which bounds them.
    pub results: Tally<Option<Outcome>>,
    pub rate_limited: u64,
    pub latencies: Latencies,
    /// The configuration bounds them.
    pub hits: Tally<HitKind>,
}

impl PartnerCounts {
    fn take(&mut self) -> PartnerCounts {
        PartnerCounts {
            results: self.results.take(),
            rate_limited: std::mem::take(&mut self.rate_limited),
            latencies: std::mem::take(&mut self.latencies),
            hits: self.hits.take(),
        }
    }
}

/// A partner's id, and its counts by `Direction`.
pub type NamedCounts = (Arc<str>, [PartnerCounts; 2]);

struct Entry {
    name: Arc<str>,
    counts: [PartnerCounts; 2],
    is_active: bool,
}

/// Holds only partners of the configuration in force, each from its first message.
#[derive(Default)]
pub struct PartnerCounters {
    entries: HashMap<PartnerId, Entry>,
    /// Those with counts to hand over, so that idle partners cost nothing.
    active: Vec<PartnerId>,
}

impl PartnerCounters {
    /// Forgets the partners that `border` lacks.
    pub fn configure(&mut self, border: Option<&Border>) {
        self.entries.retain(|id, _| border.is_some_and(|border| border.partner_name(*id).is_some()));
        self.active.retain(|id| self.entries.contains_key(id));
    }

    pub fn count_request(&mut self, border: &Border, id: PartnerId, direction: Direction, end: RequestEnd) {
        let Some(entry) = self.entry(border, id) else { return };
        let counts = &mut entry.counts[direction as usize];
        counts.results.add(&end.outcome.map(Outcome::coarsened), 1);
        counts.rate_limited += u64::from(end.is_rate_limited);
        if let Some(micros) = end.micros {
            counts.latencies.record(micros);
        }
    }

    /// Returns the partner's name, unless a reload has removed it.
    pub fn count_hit(
        &mut self,
        border: &Border,
        id: PartnerId,
        direction: Direction,
        kind: &HitKind,
    ) -> Option<Arc<str>> {
        let entry = self.entry(border, id)?;
        entry.counts[direction as usize].hits.add(kind, 1);
        Some(entry.name.clone())
    }

    fn entry(&mut self, border: &Border, id: PartnerId) -> Option<&mut Entry> {
        let entry = match self.entries.entry(id) {
            hashbrown::hash_map::Entry::Occupied(known) => known.into_mut(),
            hashbrown::hash_map::Entry::Vacant(place) => {
                let name = border.partner_name(id)?.into();
                place.insert(Entry { name, counts: Default::default(), is_active: false })
            }
        };
        if !entry.is_active {
            entry.is_active = true;
            self.active.push(id);
        }
        Some(entry)
    }

    pub fn take(&mut self) -> Vec<NamedCounts> {
        let take = |id: PartnerId| {
            let entry = self.entries.get_mut(&id)?;
            entry.is_active = false;
            Some((entry.name.clone(), entry.counts.each_mut().map(PartnerCounts::take)))
        };
        self.active.drain(..).filter_map(take).collect()
    }
}

//! What every check is given, and the tests that many keys share.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::config::document::Document;
use crate::config::edge::Edge;
use crate::config::effort::Effort;
use crate::config::faults::Findings;
use crate::config::traffic::RateLimit;

/// RFC 7944 §9.1.
pub const DRMP: RangeInclusive<u8> = 0..=15;

pub struct Checker<'a> {
    pub document: &'a Document,
    pub findings: &'a mut Findings,
    pub effort: &'a Effort,
    partner_ids: HashSet<&'a str>,
    knows_a_plmn: bool,
}

impl<'a> Checker<'a> {
    pub fn new(document: &'a Document, findings: &'a mut Findings, effort: &'a Effort) -> Checker<'a> {
        let partners = document.edge.iter().flat_map(Edge::all_partners);
        let partner_ids = partners.map(|partner| partner.id.as_str()).collect();
        let has_a_plmn =
            |edge: &Edge| !edge.home.plmns.is_empty() || edge.all_partners().any(|partner| !partner.plmns.is_empty());
        let knows_a_plmn = document.edge.as_ref().is_some_and(has_a_plmn);
        Checker { document, findings, effort, partner_ids, knows_a_plmn }
    }

    pub fn knows_a_plmn(&self) -> bool {
        self.knows_a_plmn
    }

    /// Any id may be that of a faulty row of `partners_file`, which has been reported.
    pub fn knows_partner(&self, id: &str) -> bool {
        self.partner_ids.contains(id) || self.findings.is_damaged("/edge/partners_file")
    }

    pub fn rate_limit(&mut self, place: &str, limit: RateLimit) {
        self.within(format_args!("{place}/rate_limit/in"), limit.inbound.unwrap_or(1), 1..=u32::MAX);
        self.within(format_args!("{place}/rate_limit/out"), limit.outbound.unwrap_or(1), 1..=u32::MAX);
    }

    pub fn within<T: PartialOrd + Display>(&mut self, place: impl Display, value: T, range: RangeInclusive<T>) {
        if !range.contains(&value) {
            let fault = self.findings.fault(&place, format_args!("{value} is out of range"));
            fault.suggest(format_args!("give {} to {}", range.start(), range.end()));
        }
    }

    pub fn at_least_1ms(&mut self, place: impl Display, duration: Option<Duration>) {
        if duration.is_some_and(|duration| duration < Duration::from_millis(1)) {
            self.findings.fault(&place, "the duration is too short").suggest("give 1ms or more");
        }
    }

    pub fn not_empty<T>(&mut self, place: impl Display, list: Option<&[T]>) {
        if list.is_some_and(<[T]>::is_empty) && !self.findings.is_damaged(&place) {
            self.findings.fault(&place, "the list is empty").suggest("give at least one value");
        }
    }

    /// Reports each item of `list` whose key an earlier one has.
    pub fn distinct<K: Hash + Eq>(
        &mut self,
        list: &str,
        field: &str,
        kind: &str,
        keys: impl Iterator<Item = Option<K>>,
    ) {
        let mut seen = HashMap::new();
        for (index, key) in keys.enumerate() {
            let Some(key) = key else { continue };
            let first = *seen.entry(key).or_insert(index);
            if first != index && !self.findings.is_full() {
                let first = self.findings.describe(format!("{list}/{first}"));
                let fault = self.findings.fault(format!("{list}/{index}{field}"), format_args!("duplicate {kind}"));
                fault.suggest(format_args!("{first} is the same, so remove or rename one"));
            }
        }
    }
}

/// Those of `known` that `word` could be a misspelling of, and no more than can be compared with it quickly.
pub fn similar<'k>(word: &str, known: impl Iterator<Item = &'k str>) -> impl Iterator<Item = &'k str> {
    const MAX_CANDIDATES: usize = 20_000;
    const MAX_LENGTH_DIFFERENCE: usize = 8;
    const MAX_LETTER_PAIRS: usize = 500_000;
    let length = word.len();
    let alike = known.take(MAX_CANDIDATES).filter(move |other| other.len().abs_diff(length) <= MAX_LENGTH_DIFFERENCE);
    alike.take(MAX_LETTER_PAIRS / length.saturating_mul(length).max(1))
}

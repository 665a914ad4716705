//! Each partner's totals, under a bounded number of labels.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::relay::{HitKind, Latencies, PartnerCounts, Tally};
use crate::wire::Outcome;
use crate::wire::codes::result;

const MAX_LABELLED_PARTNERS: usize = 2000;
/// These two are for one partner and direction.
const MAX_RESULTS: usize = 10;
const MAX_HIT_KINDS: usize = 16;
const OTHER_PARTNERS: &str = "other partners";
const OTHER_CHECKS: &str = "other checks";

/// The value of the label `result`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ResultLabel {
    Of(Outcome),
    OtherFailures,
    Unanswered,
}

impl ResultLabel {
    fn is_failure(self) -> bool {
        match self {
            ResultLabel::Of(outcome) => outcome.is_failure(),
            ResultLabel::OtherFailures | ResultLabel::Unanswered => true,
        }
    }
}

impl fmt::Display for ResultLabel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            ResultLabel::Of(outcome) => outcome.fmt(f),
            ResultLabel::OtherFailures => f.write_str("other failures"),
            ResultLabel::Unanswered => f.write_str("none"),
        }
    }
}

/// One partner's requests in one direction.
#[derive(Default)]
pub struct PartnerTotals {
    results: Tally<ResultLabel>,
    rate_limited: u64,
    latencies: Latencies,
    hits: Tally<HitKind>,
}

impl PartnerTotals {
    pub fn requests(&self) -> u64 {
        self.results().map(|(_, count)| count).sum()
    }

    pub fn failures(&self) -> u64 {
        self.results().filter(|(result, _)| result.is_failure()).map(|(_, count)| count).sum()
    }

    pub fn results(&self) -> impl Iterator<Item = (&ResultLabel, u64)> {
        self.results.iter()
    }

    pub fn rate_limited(&self) -> u64 {
        self.rate_limited
    }

    pub fn latencies(&self) -> &Latencies {
        &self.latencies
    }

    pub fn hits(&self) -> impl Iterator<Item = (&HitKind, u64)> {
        self.hits.iter()
    }

    fn add(&mut self, counts: &PartnerCounts, is_known_check: &impl Fn(&str) -> bool) {
        for (outcome, count) in counts.results.iter() {
            let label = outcome.map_or(ResultLabel::Unanswered, |outcome| self.label_of(outcome));
            self.results.add(&label, count);
        }
        self.rate_limited += counts.rate_limited;
        self.latencies.add(&counts.latencies);
        for (kind, count) in counts.hits.iter().filter(|((check, _), _)| is_known_check(check)) {
            if self.hits.has_room_for(kind, MAX_HIT_KINDS) {
                self.hits.add(kind, count);
            } else {
                self.hits.add(&(OTHER_CHECKS.into(), kind.1), count);
            }
        }
    }

    /// However many results a partner gives, its successes can be told from its failures.
    fn label_of(&self, outcome: Outcome) -> ResultLabel {
        let own = ResultLabel::Of(outcome);
        if outcome == Outcome::new(result::SUCCESS, false) || self.results.has_room_for(&own, MAX_RESULTS) {
            own
        } else if outcome.is_failure() {
            ResultLabel::OtherFailures
        } else {
            ResultLabel::Of(Outcome::NONE)
        }
    }
}

#[derive(Default)]
struct Entry {
    /// By `Direction`.
    totals: [PartnerTotals; 2],
    has_label: bool,
}

/// Holds the partners of the configuration in force, and no others.
#[derive(Default)]
pub struct TotalsByPartner {
    entries: BTreeMap<Arc<str>, Entry>,
    /// The sum of those that have no label. `None` while all have one.
    others: Option<[PartnerTotals; 2]>,
}

impl TotalsByPartner {
    /// A partner keeps its label. Free ones are given out in the order of `ids`.
    pub fn configure(&mut self, ids: &[&str], is_known_check: impl Fn(&str) -> bool) {
        let mut earlier = std::mem::take(&mut self.entries);
        self.entries = ids.iter().map(|id| (Arc::from(*id), earlier.remove(*id).unwrap_or_default())).collect();
        let mut labelled = self.entries.values().filter(|entry| entry.has_label).count();
        for id in ids.iter().filter(|id| **id != OTHER_PARTNERS) {
            if let Some(entry) = self.entries.get_mut(*id)
                && !entry.has_label
                && labelled < MAX_LABELLED_PARTNERS
            {
                entry.has_label = true;
                labelled += 1;
            }
        }
        self.others = (labelled < self.entries.len()).then(|| self.others.take().unwrap_or_default());
        let all = self.entries.values_mut().map(|entry| &mut entry.totals).chain(&mut self.others);
        for totals in all.flatten() {
            totals.hits.retain(|(check, _)| &**check == OTHER_CHECKS || is_known_check(check));
        }
    }

    /// What a worker counted for a partner or a rule just before a reload removed it is dropped.
    pub fn add(&mut self, id: &str, counts: &[PartnerCounts; 2], is_known_check: impl Fn(&str) -> bool) {
        let Some(entry) = self.entries.get_mut(id) else { return };
        let others = self.others.as_mut().filter(|_| !entry.has_label);
        for by_direction in [Some(&mut entry.totals), others].into_iter().flatten() {
            for (totals, counts) in by_direction.iter_mut().zip(counts) {
                totals.add(counts, &is_known_check);
            }
        }
    }

    /// Its own totals, whether or not it has a label.
    pub fn of(&self, id: &str) -> Option<&[PartnerTotals; 2]> {
        self.entries.get(id).map(|entry| &entry.totals)
    }

    pub fn by_label(&self) -> impl Iterator<Item = (&str, &[PartnerTotals; 2])> {
        let labelled = self.entries.iter().filter(|(_, entry)| entry.has_label);
        let others = self.others.iter().map(|totals| (OTHER_PARTNERS, totals));
        labelled.map(|(id, entry)| (&**id, &entry.totals)).chain(others)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answered_with(code: u32) -> [PartnerCounts; 2] {
        let mut counts = PartnerCounts::default();
        counts.results.add(&Some(Outcome::new(code, false)), 1);
        counts.hits.add(&(format!("rule{code}").into(), 0), 1);
        [counts, PartnerCounts::default()]
    }

    #[test]
    fn one_partner_has_a_bounded_number_of_results_and_hits() {
        let mut partners = TotalsByPartner::default();
        partners.configure(&["one"], |_| true);
        for code in (5001..5101).chain([2002, 2001]) {
            partners.add("one", &answered_with(code), |_| true);
        }
        let [totals, _] = partners.of("one").unwrap();
        let rest = totals.results().skip(MAX_RESULTS).map(|(result, count)| format!("{result}: {count}"));
        assert_eq!(Vec::from_iter(rest), ["other failures: 90", "other: 1", "2001: 1"]);
        assert_eq!((totals.requests(), totals.failures()), (102, 100));
        assert_eq!(Vec::from_iter(totals.hits().skip(MAX_HIT_KINDS)), [(&(OTHER_CHECKS.into(), 0), 86)]);
    }

    #[test]
    fn partners_beyond_the_bound_share_a_label_until_one_is_free() {
        let names: Vec<String> = (0..MAX_LABELLED_PARTNERS + 2).map(|number| format!("p{number}")).collect();
        let ids: Vec<&str> = names.iter().map(String::as_str).collect();
        let mut partners = TotalsByPartner::default();
        partners.configure(&ids, |_| true);
        for id in &ids {
            partners.add(id, &answered_with(2001), |_| true);
        }
        let (label, [rest, _]) = partners.by_label().nth(MAX_LABELLED_PARTNERS).unwrap();
        assert_eq!((label, rest.requests()), (OTHER_PARTNERS, 2));

        partners.configure(&ids[2..], |_| true);
        partners.add(ids[0], &answered_with(2001), |_| true);
        assert!(partners.of(ids[0]).is_none());
        assert_eq!(partners.by_label().count(), MAX_LABELLED_PARTNERS);
        assert!(partners.by_label().all(|(label, [totals, _])| label != OTHER_PARTNERS && totals.requests() == 1));
    }
}

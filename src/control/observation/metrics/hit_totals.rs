//! The screening hits of all senders, under a bounded number of labels.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use crate::config::{Check, Edge};
use crate::relay::HitKind;

/// Beyond this many series, further rules share a label. Built-in checks never do.
const MAX_SERIES: usize = 2000;
const OTHER_RULES: &str = "other rules";

#[derive(Default)]
pub struct HitTotals {
    /// The ids in the configuration.
    rules: HashSet<String>,
    totals: BTreeMap<HitKind, u64>,
}

impl HitTotals {
    /// Drops the totals of rules that are gone.
    pub fn configure(&mut self, edge: Option<&Edge>) {
        self.rules.clear();
        if let Some(edge) = edge {
            let of_partners = edge.all_partners().flat_map(|partner| &partner.rules);
            self.rules.extend(edge.screening.rules.iter().chain(of_partners).map(|rule| rule.id.clone()));
        }
        let rules = &self.rules;
        self.totals.retain(|(check, _), _| is_built_in(check) || &**check == OTHER_RULES || rules.contains(&**check));
    }

    /// Whether it is a built-in check, or a rule that is in force.
    pub fn is_known(&self, check: &str) -> bool {
        is_built_in(check) || self.rules.contains(check)
    }

    pub fn add(&mut self, mut kind: HitKind, count: u64) {
        if !self.is_known(&kind.0) {
            return;
        }
        if self.totals.len() >= MAX_SERIES && !is_built_in(&kind.0) && !self.totals.contains_key(&kind) {
            kind.0 = Arc::from(OTHER_RULES);
        }
        *self.totals.entry(kind).or_default() += count;
    }

    pub fn iter(&self) -> impl Iterator<Item = (&HitKind, &u64)> {
        self.totals.iter()
    }
}

fn is_built_in(name: &str) -> bool {
    Check::ALL.iter().any(|check| check.name() == name)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn rules_beyond_the_bound_share_a_label_and_removed_ones_go() {
        let ids = || (0..MAX_SERIES + 5).map(|number| format!("r{number}"));
        let rules: Value = ids().map(|id| json!({"id": id, "match": {}, "action": "log"})).collect();
        let mut totals = HitTotals::default();
        totals.configure(Some(&serde_json::from_value(json!({"screening": {"rules": rules}})).unwrap()));
        for check in ids().chain(["format".into()]) {
            totals.add((check.into(), 0), 1);
        }
        totals.configure(None);
        totals.add(("r0".into(), 0), 1);
        let left = Vec::from_iter(totals.iter().map(|((check, _), count)| (&**check, *count)));
        assert_eq!(left, [("format", 1), (OTHER_RULES, 5)]);
    }
}

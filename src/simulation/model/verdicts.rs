//! How often each rule was put to the test, and where it was first broken.

use std::collections::BTreeMap;

use super::case::Case;
use super::message::avp;

/// A rule is known by its text.
pub type Rule = &'static str;

#[derive(Default)]
pub struct Verdicts {
    pub tested: BTreeMap<Rule, u64>,
    /// The first request that broke each.
    pub broken: BTreeMap<Rule, String>,
}

impl Verdicts {
    /// Call this only where the rule could be broken, as each call counts as a test of it.
    pub(super) fn check(&mut self, rule: Rule, case: &Case, holds: bool) {
        self.check_other(rule, holds, || describe(case));
    }

    /// The same, for a rule that is not about one case.
    pub(super) fn check_other(&mut self, rule: Rule, holds: bool, describe: impl FnOnce() -> String) {
        *self.tested.entry(rule).or_default() += 1;
        if !holds {
            self.broken.entry(rule).or_insert_with(describe);
        }
    }
}

fn describe(case: &Case) -> String {
    let serial = case.request.number(avp::SERIAL).unwrap_or_default();
    let Case { config, transaction, decision, .. } = case;
    format!("request {serial} at {}\n{transaction}  the model decides: {decision:?}", config.host)
}

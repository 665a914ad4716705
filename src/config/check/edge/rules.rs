//! Checks the operator's screening rules.

use crate::config::check::checker::Checker;
use crate::config::edge::{Check, Edge, Rule};

const MAX_ID_BYTES: usize = 64;

impl Checker<'_> {
    pub(super) fn rules(&mut self, place: &str, rules: &[Rule]) {
        if rules.len() > Edge::MAX_RULES {
            let fault = self.findings.fault(place, format_args!("there are {} rules", rules.len()));
            fault.suggest(format_args!("give at most {}", Edge::MAX_RULES));
        }
        self.distinct(place, "/id", "rule", rules.iter().map(|rule| Some(&rule.id)));
        for (index, rule) in rules.iter().enumerate() {
            if self.findings.is_full() {
                return;
            }
            self.rule_id(&format!("{place}/{index}/id"), &rule.id);
            self.matching(&format!("{place}/{index}/match"), &rule.matching);
        }
    }

    /// It stands where a check's name does, as a label's value in metrics.
    fn rule_id(&mut self, place: &str, id: &str) {
        let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte));
        if !is_plain || !(1..=MAX_ID_BYTES).contains(&id.len()) {
            let fault = self.findings.fault(place, format_args!("`{id}` cannot name a rule"));
            fault.suggest(format_args!("use 1 to {MAX_ID_BYTES} ASCII letters, digits, `_`, `.` and `-`"));
        } else if Check::ALL.iter().any(|check| check.name() == id) {
            self.findings.fault(place, format_args!("`{id}` is a built-in check")).suggest("rename the rule");
        }
    }
}

//! Checks the steps of rewrites.

use super::checker::Checker;
use crate::config::rewrite::{Step, Steps};

const MAX_STEPS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub enum Applies {
    ToRequests,
    ToAnswers,
}

impl Checker<'_> {
    pub(super) fn steps(&mut self, place: &str, steps: &Steps, applies: Applies) {
        if steps.len() > MAX_STEPS {
            let fault = self.findings.fault(place, format_args!("{} steps", steps.len()));
            fault.suggest(format_args!("give {MAX_STEPS} at most"));
        }
        for (index, step) in steps.iter().enumerate() {
            let (problem, suggestion) = match **step {
                Step::MapResult { .. } if applies == Applies::ToRequests => {
                    ("a request has no result", "move the step to those for answers")
                }
                Step::SetEpcRealm(_) if applies == Applies::ToAnswers => {
                    ("an answer has no IMSI", "move the step to those for requests")
                }
                Step::SetEpcRealm(_) if !self.knows_a_plmn() => {
                    ("no PLMN is known, so the length of an MNC is not", "list them in edge.home and edge.partners")
                }
                _ => continue,
            };
            self.findings.fault(format!("{place}/{index}"), problem).suggest(suggestion);
        }
    }
}

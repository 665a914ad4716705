//! Bounds the checks that compare each item of one list with each of another.

use std::cell::Cell;

use super::faults::Findings;

/// Each is about one comparison of two names.
const MAX_STEPS: usize = 4_000_000;
/// So few for each item leave a check linear.
const FREE_STEPS: usize = 16;

pub struct Effort {
    steps_left: Cell<usize>,
    has_refused: Cell<bool>,
}

impl Default for Effort {
    fn default() -> Effort {
        Effort { steps_left: Cell::new(MAX_STEPS), has_refused: Cell::new(false) }
    }
}

impl Effort {
    /// Takes the steps if they are left. Otherwise the caller skips its comparison.
    pub fn affords(&self, steps: usize) -> bool {
        steps <= FREE_STEPS || self.spend(steps)
    }

    /// The same for steps that are many in all, however few they are at a time.
    pub fn spend(&self, steps: usize) -> bool {
        let Some(left) = self.steps_left.get().checked_sub(steps) else {
            self.has_refused.set(true);
            return false;
        };
        self.steps_left.set(left);
        true
    }

    pub fn has_refused(&self) -> bool {
        self.has_refused.get()
    }

    /// Tells of the comparisons that were skipped. `subject` is what they compare.
    pub fn report(&self, place: &str, subject: &str, findings: &mut Findings) {
        if self.has_refused() {
            findings.warning(place, format_args!("there are too many {subject} to compare them all with each other"));
        }
    }
}

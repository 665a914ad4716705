//! Splits the values of one AVP into regions, in each of which the same rules apply.

use std::collections::{BTreeSet, HashMap};

use super::condition::{Common, Condition};

/// The routes, or the work of finding them, would pass a bound.
#[derive(Debug)]
pub struct TooMany;

/// The steps of work that are left.
pub struct Budget(pub usize);

impl Budget {
    pub fn spend(&mut self, steps: usize) -> Result<(), TooMany> {
        self.0 = self.0.checked_sub(steps).ok_or(TooMany)?;
        Ok(())
    }
}

pub struct Region {
    pub condition: Condition,
    /// Every rule that holds throughout it.
    pub rules: BTreeSet<usize>,
    /// The other regions that hold all of it.
    pub outer: Vec<usize>,
    /// The regions that it holds, itself included.
    pub inner: Vec<usize>,
}

/// What two regions have in common is a region too. So each value has an innermost one, which has all its rules.
#[derive(Default)]
pub struct Regions {
    all: Vec<Region>,
    positions: HashMap<Condition, usize>,
    /// The regions of more than one value.
    wide: Vec<usize>,
}

impl Regions {
    /// Gives false, and adds nothing, if a condition partly overlaps an earlier one in a way that no route can test.
    pub fn add(&mut self, rule: usize, conditions: &[Condition], budget: &mut Budget) -> Result<bool, TooMany> {
        let count_before = self.all.len();
        for condition in conditions {
            if !self.split_by(condition, budget)? {
                for region in self.all.drain(count_before..) {
                    self.positions.remove(&region.condition);
                }
                self.wide.retain(|position| *position < count_before);
                return Ok(false);
            }
        }
        for condition in conditions {
            self.all[self.positions[condition]].rules.insert(rule);
        }
        Ok(true)
    }

    fn split_by(&mut self, condition: &Condition, budget: &mut Budget) -> Result<bool, TooMany> {
        let mut new = vec![condition.clone()];
        if matches!(condition, Condition::Like { .. }) && !self.positions.contains_key(condition) {
            budget.spend(self.wide.len())?;
            for &position in &self.wide {
                match self.all[position].condition.common(condition) {
                    Common::Nothing => {}
                    Common::Exactly(both) => new.push(both),
                    Common::Indescribable => return Ok(false),
                }
            }
        }
        for condition in new {
            self.insert(condition);
        }
        Ok(true)
    }

    /// Gives a value a region of its own.
    pub fn add_value(&mut self, value: &str) {
        self.insert(Condition::Equals(value.into()));
    }

    fn insert(&mut self, condition: Condition) {
        if self.positions.contains_key(&condition) {
            return;
        }
        let position = self.all.len();
        if matches!(condition, Condition::Like { .. }) {
            self.wide.push(position);
        }
        self.positions.insert(condition.clone(), position);
        self.all.push(Region { condition, rules: BTreeSet::new(), outer: Vec::new(), inner: vec![position] });
    }

    pub fn finish(mut self, budget: &mut Budget) -> Result<Vec<Region>, TooMany> {
        budget.spend(self.all.len() * self.wide.len())?;
        for position in 0..self.all.len() {
            for &outer in &self.wide {
                if outer != position && self.all[outer].condition.covers(&self.all[position].condition) {
                    let rules = self.all[outer].rules.clone();
                    budget.spend(rules.len())?;
                    self.all[position].rules.extend(rules);
                    self.all[position].outer.push(outer);
                    self.all[outer].inner.push(position);
                }
            }
        }
        Ok(self.all)
    }
}

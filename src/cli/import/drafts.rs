//! Routes in the making: which of them are needed, and which must come before which.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::condition::Avp;
use super::regions::{Budget, Region, TooMany};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Draft {
    /// For each of `Avp::ALL`, the regions in one of which the value must lie.
    tests: [Option<Rc<[usize]>>; Avp::ALL.len()],
    outcome: usize,
    is_for_named_peer: bool,
}

impl Draft {
    pub fn for_any(outcome: usize, is_for_named_peer: bool) -> Draft {
        Draft { tests: Default::default(), outcome, is_for_named_peer }
    }

    pub fn within(&self, level: usize, regions: Rc<[usize]>) -> Draft {
        let mut narrower = self.clone();
        narrower.tests[level] = Some(regions);
        narrower
    }

    pub fn tests(&self) -> impl Iterator<Item = (usize, &[usize])> {
        self.tests.iter().enumerate().filter_map(|(level, regions)| Some((level, regions.as_deref()?)))
    }

    pub fn outcome(&self) -> usize {
        self.outcome
    }

    pub fn is_for_named_peer(&self) -> bool {
        self.is_for_named_peer
    }

    fn fares_as(&self, other: &Draft) -> bool {
        self.outcome == other.outcome && self.is_for_named_peer == other.is_for_named_peer
    }
}

/// The requests that a route matches: for each AVP, every region that they may lie in. `None` is any value.
struct Reach(Vec<Option<BTreeSet<usize>>>);

impl Reach {
    fn of_each(drafts: &[Draft], regions: &[Vec<Region>], budget: &mut Budget) -> Result<Vec<Reach>, TooMany> {
        let mut all = Vec::new();
        for draft in drafts {
            let mut reach = Reach(vec![None; regions.len()]);
            for (level, listed) in draft.tests() {
                let inner: BTreeSet<_> = listed.iter().flat_map(|at| &regions[level][*at].inner).copied().collect();
                budget.spend(inner.len())?;
                reach.0[level] = Some(inner);
            }
            all.push(reach);
        }
        Ok(all)
    }

    fn overlaps(&self, other: &Reach) -> bool {
        self.0.iter().zip(&other.0).all(|pair| match pair {
            (Some(ours), Some(theirs)) => !ours.is_disjoint(theirs),
            _ => true,
        })
    }

    fn covers(&self, other: &Reach) -> bool {
        self.0.iter().zip(&other.0).all(|pair| match pair {
            (Some(ours), Some(theirs)) => ours.is_superset(theirs),
            (ours, _) => ours.is_none(),
        })
    }

    fn common(&self, other: &Reach) -> Reach {
        let both = self.0.iter().zip(&other.0).map(|pair| match pair {
            (Some(ours), Some(theirs)) => Some(ours & theirs),
            (ours, theirs) => ours.as_ref().or(theirs.as_ref()).cloned(),
        });
        Reach(both.collect())
    }
}

/// Removes each route whose requests would fare the same under the routes after it.
pub fn prune(drafts: &mut Vec<Draft>, regions: &[Vec<Region>], budget: &mut Budget) -> Result<(), TooMany> {
    let mut reaches = Reach::of_each(drafts, regions, budget)?;
    for index in (0..drafts.len()).rev() {
        if is_needless(index, drafts, &reaches, budget)? {
            drafts.remove(index);
            reaches.remove(index);
        }
    }
    Ok(())
}

fn is_needless(index: usize, drafts: &[Draft], reaches: &[Reach], budget: &mut Budget) -> Result<bool, TooMany> {
    let reach = &reaches[index];
    for (later, its_reach) in drafts.iter().zip(reaches).skip(index + 1) {
        budget.spend(1)?;
        if !its_reach.overlaps(reach) {
            continue;
        }
        if later.fares_as(&drafts[index]) {
            if its_reach.covers(reach) {
                return Ok(true);
            }
            continue;
        }
        let common = its_reach.common(reach);
        let taken_by = reaches[..index].iter().rev().position(|earlier| earlier.covers(&common));
        budget.spend(taken_by.unwrap_or(index))?;
        if taken_by.is_none() {
            return Ok(false);
        }
    }
    Ok(false)
}

/// For each route, a number above that of every earlier one that it overlaps. The router reorders the routes of one
/// priority by their prefixes, which is harmless among those that share no request.
pub fn ranks(drafts: &[Draft], regions: &[Vec<Region>], budget: &mut Budget) -> Result<Vec<u32>, TooMany> {
    let reaches = Reach::of_each(drafts, regions, budget)?;
    let mut ranks: Vec<u32> = Vec::new();
    for (index, draft) in drafts.iter().enumerate() {
        budget.spend(index)?;
        let mut rank = 0;
        for earlier in (0..index).rev() {
            let may_raise = ranks[earlier] >= rank && drafts[earlier].is_for_named_peer == draft.is_for_named_peer;
            if may_raise && reaches[earlier].overlaps(&reaches[index]) {
                rank = ranks[earlier] + 1;
            }
        }
        ranks.push(rank);
    }
    Ok(ranks)
}

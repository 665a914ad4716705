//! Turns scores that add up into routes of which the first that matches decides.
//!
//! Requests are split by one AVP after another, until the same rules apply to all in a part. The peers' totals then
//! give that part its tiers. Parts that fare alike share a route, and the narrower routes come first.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use super::condition::{Avp, Condition};
use super::drafts::{self, Draft};
use super::regions::{Budget, Region, Regions, TooMany};
use super::rules::{DESTINATION_HOST_SCORE, INITIAL_SCORE, NO_APPLICATION_SCORE, REALM_SCORE};
use crate::config;

pub const MAX_ROUTES: usize = 4096;
const MAX_POOL_MEMBERS: usize = 100_000;
const MAX_TIERS: usize = 256;
const MAX_STEPS: usize = 20_000_000;
const FIRST_ORDINARY_PRIORITY: u32 = 20;

pub struct Candidate {
    /// In lower case, as is the realm.
    pub host: String,
    pub realm: String,
}

#[derive(Clone)]
pub struct Score {
    /// `None` for every request.
    pub criterion: Option<(Avp, Vec<Condition>)>,
    pub candidates: Vec<usize>,
    pub points: i64,
}

/// The candidates that may take a request, by falling total.
pub type Tiers = Vec<Vec<usize>>;

pub struct Route {
    pub conditions: Vec<(Avp, Vec<Condition>)>,
    /// With none, the request is refused.
    pub tiers: Rc<Tiers>,
    pub priority: u32,
    /// It overlaps others of its priority, and tests for one Destination-Host.
    pub needs_file_order: bool,
    /// The scores whose criteria it tests.
    pub scores: BTreeSet<usize>,
}

/// A way in which a score does not act as it did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Caveat {
    Overlaps,
    OutweighsDestinationHost,
    OutweighsApplication,
    NamedPeerIsNoFallback,
    RejectsNamedPeersToo,
}

pub struct Table {
    pub routes: Vec<Route>,
    pub caveats: BTreeSet<(usize, Caveat)>,
}

pub fn table(written: &[Score], candidates: &[Candidate]) -> Result<Table, TooMany> {
    let mut splitter = Splitter::new(written, candidates)?;
    let mut applying: Vec<_> = (0..written.len()).filter(|score| written[*score].criterion.is_none()).collect();
    let mut drafts = splitter.split(0, &mut applying, None)?;
    drafts::prune(&mut drafts, &splitter.regions, &mut splitter.budget)?;
    let ranks = drafts::ranks(&drafts, &splitter.regions, &mut splitter.budget)?;
    // Only the few lowest priorities hold against a Destination-Host.
    let last_named = config::Route::DESTINATION_HOST_PRIORITY;
    let lacks_priorities =
        drafts.iter().zip(&ranks).any(|(draft, rank)| draft.is_for_named_peer() && *rank > last_named);
    let mut routes = Vec::new();
    for (draft, rank) in drafts.iter().zip(ranks) {
        routes.push(match draft.is_for_named_peer() {
            true if lacks_priorities => Route { needs_file_order: true, ..splitter.route(draft, last_named)? },
            true => splitter.route(draft, rank)?,
            false => splitter.route(draft, FIRST_ORDINARY_PRIORITY + rank)?,
        });
    }
    routes.sort_by_key(|route| route.priority);
    Ok(Table { routes, caveats: splitter.caveats })
}

struct Splitter<'a> {
    written: &'a [Score],
    /// freeDiameter's own, for Destination-Realm. They are numbered after the written ones.
    realm_scores: Vec<Score>,
    /// For each of `Avp::ALL`.
    regions: Vec<Vec<Region>>,
    /// The candidates for which the written scores overrule Destination-Host on purpose.
    overruled: HashMap<&'a str, usize>,
    tiers: Vec<Rc<Tiers>>,
    tiers_positions: HashMap<Rc<Tiers>, usize>,
    pool_members: usize,
    caveats: BTreeSet<(usize, Caveat)>,
    budget: Budget,
}

/// Regions can share a route only if one key can list them all.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Listing {
    Patterns,
    Prefixes,
    Alone(usize),
}

impl<'a> Splitter<'a> {
    fn new(written: &'a [Score], candidates: &'a [Candidate]) -> Result<Splitter<'a>, TooMany> {
        let mut budget = Budget(MAX_STEPS);
        let realm_scores = realm_scores(candidates);
        let overruled = overruled(written, candidates, &mut budget)?;
        let mut caveats = BTreeSet::new();
        let mut all_regions = Vec::new();
        for avp in Avp::ALL {
            let mut regions = Regions::default();
            for (index, score) in written.iter().chain(&realm_scores).enumerate() {
                if let Some((tested, conditions)) = &score.criterion
                    && *tested == avp
                    && !regions.add(index, conditions, &mut budget)?
                {
                    caveats.insert((index, Caveat::Overlaps));
                }
            }
            if avp == Avp::DestinationHost {
                for candidate in candidates.iter().filter(|candidate| overruled.contains_key(&*candidate.host)) {
                    regions.add_value(&candidate.host);
                }
            }
            all_regions.push(regions.finish(&mut budget)?);
        }
        Ok(Splitter {
            written,
            realm_scores,
            regions: all_regions,
            overruled,
            tiers: Vec::new(),
            tiers_positions: HashMap::new(),
            pool_members: 0,
            caveats,
            budget,
        })
    }

    /// The routes for requests to which `applying` apply, split by the AVPs from `level` on. The last takes any.
    fn split(&mut self, level: usize, applying: &mut Vec<usize>, named: Option<usize>) -> Result<Vec<Draft>, TooMany> {
        if level == Avp::ALL.len() {
            let tiers = self.tiers_for(applying, named)?;
            return Ok(vec![Draft::for_any(self.position_of(tiers)?, named.is_some())]);
        }
        // Each distinct list of routes is kept once. The first is for the values that lie in no region.
        let mut outcomes = vec![Rc::new(self.split(level + 1, applying, named)?)];
        let mut positions = HashMap::from([(outcomes[0].clone(), 0)]);
        let mut outcome_of = Vec::new();
        for index in 0..self.regions[level].len() {
            let region = &self.regions[level][index];
            let overruled = self.overruled_by_name(level, region);
            let has_no_rules = region.rules.is_empty();
            let count_before = applying.len();
            applying.extend(&region.rules);
            let mut drafts = Rc::new(self.split(level + 1, applying, named.or(overruled))?);
            applying.truncate(count_before);
            if overruled.is_some_and(|peer| has_no_rules && !self.bars(&drafts, peer)) {
                drafts = outcomes[0].clone();
            }
            self.budget.spend(drafts.len())?;
            outcome_of.push(*positions.entry(drafts.clone()).or_insert_with(|| {
                outcomes.push(drafts);
                outcomes.len() - 1
            }));
            if outcomes.len() > MAX_ROUTES {
                return Err(TooMany);
            }
        }
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, region) in self.regions[level].iter().enumerate() {
            let is_as_around = outcome_of[index] == 0 && region.outer.iter().all(|outer| outcome_of[*outer] == 0);
            if !is_as_around {
                let key = (Reverse(region.outer.len()), outcome_of[index], listing(region, index));
                groups.entry(key).or_default().push(index);
            }
        }
        let mut drafts = Vec::new();
        for ((_, outcome, _), regions) in groups {
            let regions: Rc<[usize]> = regions.into();
            drafts.extend(outcomes[outcome].iter().map(|draft| draft.within(level, regions.clone())));
            if drafts.len() + outcomes[0].len() > MAX_ROUTES {
                return Err(TooMany);
            }
        }
        drafts.extend(outcomes[0].iter().cloned());
        Ok(drafts)
    }

    fn bars(&self, drafts: &[Draft], candidate: usize) -> bool {
        drafts.iter().any(|draft| !self.tiers[draft.outcome()].iter().any(|tier| tier.contains(&candidate)))
    }

    fn overruled_by_name(&self, level: usize, region: &Region) -> Option<usize> {
        let Condition::Equals(host) = &region.condition else { return None };
        self.overruled.get(host.as_str()).copied().filter(|_| Avp::ALL[level] == Avp::DestinationHost)
    }

    /// `named` is the candidate that Destination-Host names, if that is to be scored as well.
    fn tiers_for(&mut self, applying: &[usize], named: Option<usize>) -> Result<Tiers, TooMany> {
        let written: Vec<_> = applying.iter().copied().filter(|score| *score < self.written.len()).collect();
        let mut totals = BTreeMap::new();
        self.budget.spend(1 + applying.len())?;
        for score in written.iter().map(|score| &self.written[*score]) {
            self.budget.spend(score.candidates.len())?;
            for candidate in &score.candidates {
                *totals.entry(*candidate).or_insert(INITIAL_SCORE) += score.points;
            }
        }
        let before_built_in = totals.clone();
        for realm in applying.iter().filter_map(|score| self.realm_scores.get(score.checked_sub(self.written.len())?)) {
            self.budget.spend(realm.candidates.len())?;
            for candidate in realm.candidates.iter().filter(|candidate| Some(**candidate) != named) {
                *totals.entry(*candidate).or_insert(INITIAL_SCORE) += REALM_SCORE;
            }
        }
        if let Some(named) = named {
            *totals.entry(named).or_insert(INITIAL_SCORE) += DESTINATION_HOST_SCORE;
        }
        let mut by_total: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (candidate, total) in totals.iter().filter(|(_, total)| **total >= 0) {
            by_total.entry(Reverse(*total)).or_default().push(*candidate);
        }
        let Some((Reverse(highest), best)) = by_total.first_key_value() else { return Ok(Tiers::new()) };
        if highest + NO_APPLICATION_SCORE >= 0 && named.is_none() {
            self.blame(&written, best, true, Caveat::OutweighsApplication);
        }
        match named {
            None => self.blame_for_outweighing(&written, &before_built_in, best, *highest),
            Some(named) if totals[&named] < 0 || *best == [named] => {}
            Some(named) => {
                let is_on_purpose = |score: &usize| tests_destination_host(&self.written[*score]);
                let on_purpose: Vec<_> = written.iter().copied().filter(is_on_purpose).collect();
                if totals[&named] < *highest && !on_purpose.is_empty() {
                    // A pool's member that a request names is always chosen, so it cannot stay as a lower tier.
                    by_total.split_off(&Reverse(totals[&named]));
                    self.caveats.extend(on_purpose.into_iter().map(|score| (score, Caveat::NamedPeerIsNoFallback)));
                } else {
                    self.blame(&written, best, true, Caveat::OutweighsDestinationHost);
                    self.blame(&written, &[named], false, Caveat::OutweighsDestinationHost);
                }
            }
        }
        Ok(by_total.into_values().collect())
    }

    /// Finds the scores with which `best` would have taken a request that names another peer.
    fn blame_for_outweighing(
        &mut self,
        written: &[usize],
        totals: &BTreeMap<usize, i64>,
        best: &[usize],
        highest: i64,
    ) {
        let is_outweighed = |total: i64| (0..=highest).contains(&(total + DESTINATION_HOST_SCORE));
        let outweighed = totals.iter().filter(|(candidate, total)| is_outweighed(**total) && best != [**candidate]);
        let outweighed: Vec<_> = outweighed.map(|(candidate, _)| *candidate).collect();
        if is_outweighed(INITIAL_SCORE) || !outweighed.is_empty() {
            self.blame(written, best, true, Caveat::OutweighsDestinationHost);
            self.blame(written, &outweighed, false, Caveat::OutweighsDestinationHost);
        }
    }

    /// Gives the caveat to each score that raises one of `candidates`, or else lowers one. They are in order.
    fn blame(&mut self, written: &[usize], candidates: &[usize], raises: bool, caveat: Caveat) {
        for &index in written {
            let score = &self.written[index];
            let is_for_one = score.candidates.iter().any(|candidate| candidates.binary_search(candidate).is_ok());
            if is_for_one && (score.points > 0) == raises {
                self.caveats.insert((index, caveat));
            }
        }
    }

    fn position_of(&mut self, tiers: Tiers) -> Result<usize, TooMany> {
        if let Some(position) = self.tiers_positions.get(&tiers) {
            return Ok(*position);
        }
        self.pool_members += tiers.iter().map(Vec::len).sum::<usize>();
        if self.pool_members > MAX_POOL_MEMBERS || tiers.len() > MAX_TIERS {
            return Err(TooMany);
        }
        let tiers = Rc::new(tiers);
        self.tiers_positions.insert(tiers.clone(), self.tiers.len());
        self.tiers.push(tiers);
        Ok(self.tiers.len() - 1)
    }

    fn route(&mut self, draft: &Draft, priority: u32) -> Result<Route, TooMany> {
        let tiers = self.tiers[draft.outcome()].clone();
        let mut route =
            Route { conditions: Vec::new(), tiers, priority, needs_file_order: false, scores: BTreeSet::new() };
        for (level, listed) in draft.tests() {
            let regions = listed.iter().map(|region| &self.regions[level][*region]);
            self.budget.spend(regions.clone().map(|region| 10 + region.rules.len()).sum())?;
            route.conditions.push((Avp::ALL[level], regions.clone().map(|region| region.condition.clone()).collect()));
            route.scores.extend(regions.flat_map(|region| region.rules.range(..self.written.len())));
        }
        if route.tiers.is_empty() && !draft.is_for_named_peer() && route.conditions.iter().any(tests_sender) {
            let lowering = route.scores.iter().filter(|score| self.written[**score].points < 0);
            self.caveats.extend(lowering.map(|score| (*score, Caveat::RejectsNamedPeersToo)));
        }
        Ok(route)
    }
}

/// As `Match::tests_sender` will say of the route.
fn tests_sender((avp, conditions): &(Avp, Vec<Condition>)) -> bool {
    let is_pattern = listing_of(&conditions[0]) == Some(Listing::Patterns);
    !(is_pattern && matches!(avp, Avp::DestinationHost | Avp::DestinationRealm))
}

fn listing(region: &Region, index: usize) -> Listing {
    listing_of(&region.condition).unwrap_or(Listing::Alone(index))
}

fn listing_of(condition: &Condition) -> Option<Listing> {
    match condition {
        Condition::Equals(_) => Some(Listing::Patterns),
        Condition::Like { pattern: Some(_), prefix } if prefix.is_empty() => Some(Listing::Patterns),
        Condition::Like { pattern: None, prefix } if !prefix.is_empty() => Some(Listing::Prefixes),
        Condition::Like { .. } => None,
    }
}

fn tests_destination_host(score: &Score) -> bool {
    matches!(score.criterion, Some((Avp::DestinationHost, _)))
}

fn realm_scores(candidates: &[Candidate]) -> Vec<Score> {
    let mut by_realm: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, candidate) in candidates.iter().enumerate() {
        by_realm.entry(&candidate.realm).or_default().push(index);
    }
    let score = |(realm, candidates): (&String, _)| {
        let criterion = Some((Avp::DestinationRealm, vec![Condition::Equals(realm.clone())]));
        Score { criterion, candidates, points: REALM_SCORE }
    };
    by_realm.into_iter().map(score).collect()
}

/// The candidates whose name a score tests for, and those that can be barred even when they are named.
fn overruled<'a>(
    written: &[Score],
    candidates: &'a [Candidate],
    budget: &mut Budget,
) -> Result<HashMap<&'a str, usize>, TooMany> {
    let mut lowest = vec![INITIAL_SCORE + DESTINATION_HOST_SCORE; candidates.len()];
    let mut tested = Vec::new();
    for score in written {
        for candidate in &score.candidates {
            lowest[*candidate] += score.points.min(0);
        }
        if let Some((Avp::DestinationHost, conditions)) = &score.criterion {
            tested.extend(conditions);
        }
    }
    budget.spend(tested.len() * candidates.len())?;
    let is_overruled = |(index, candidate): &(usize, &Candidate)| {
        lowest[*index] < 0 || tested.iter().any(|condition| condition.matches(&candidate.host))
    };
    Ok(candidates.iter().enumerate().filter(is_overruled).map(|(index, found)| (&*found.host, index)).collect())
}

//! Warns where two routes match the same requests, and the one that wins is not the one that a reader expects.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::keys::{Conditions, Key, Value};
use crate::config::{Effort, Findings, Prefix, Route};

/// Of each kind.
const MAX_WARNINGS: usize = 10;
/// How many of the ranges that reach into another it is compared with.
const MAX_REACHING: usize = 8;

pub struct Overlaps<'a> {
    routes: &'a [&'a Route],
    /// Each route's position in the document.
    places: &'a [usize],
    /// These warnings are only advice, so nothing is said when it runs out.
    effort: Effort,
}

/// One prefix or range of a route.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankedRange {
    /// Its key's position in `Key::ALL`.
    level: usize,
    priority: u32,
    first: u128,
    last: u128,
    rank: usize,
}

impl<'a> Overlaps<'a> {
    pub fn new(routes: &'a [&'a Route], places: &'a [usize]) -> Overlaps<'a> {
        Overlaps { routes, places, effort: Effort::default() }
    }

    /// `ranked` and `conditions` are what `precedence::rank` gives.
    pub fn report(&self, ranked: &[usize], conditions: &[Conditions], findings: &mut Findings) {
        self.repeated_avp_tests(findings);
        self.default_priorities(findings);
        self.crossing_ranges(ranked, conditions, findings);
    }

    /// The check for unreachable routes has no message to try such tests on.
    fn repeated_avp_tests(&self, findings: &mut Findings) {
        let mut with_tests: Vec<_> =
            (0..self.routes.len()).filter(|at| self.routes[*at].matching.avp.is_some()).collect();
        with_tests.sort_by_cached_key(|route| self.routes[*route].effective_priority());
        let mut firsts = HashMap::new();
        let repeats = with_tests.into_iter().filter_map(|route| {
            let text = serde_json::to_string(&self.routes[route].matching).ok()?;
            let first = *firsts.entry(text).or_insert(route);
            (first != route).then_some((first, route))
        });
        for (first, repeat) in repeats.take(MAX_WARNINGS) {
            let problem =
                format!("{} has the same `match` and wins, so this route is never chosen", self.name(first, findings));
            findings.warning(self.place(repeat), problem).suggest("change the test, or remove the route");
        }
    }

    /// Ranges that overlap in part, in routes that are otherwise alike. One inside another is an exception to it.
    fn crossing_ranges(&self, ranked: &[usize], conditions: &[Conditions], findings: &mut Findings) {
        let mut reported = HashSet::new();
        let mut reaching = Vec::<RankedRange>::new();
        for range in self.sorted_ranges(ranked, conditions) {
            reaching.retain(|other| {
                (other.level, other.priority) == (range.level, range.priority) && other.last >= range.first
            });
            let crosses = |other: &&RankedRange| {
                other.first < range.first
                    && other.last < range.last
                    && !have_same_action(self.routes[ranked[other.rank]], self.routes[ranked[range.rank]])
                    && self.differ_only_at(range.level, &conditions[other.rank], &conditions[range.rank])
            };
            if let Some(other) = reaching.iter().find(crosses) {
                let winner = ranked[other.rank.min(range.rank)];
                let loser = ranked[other.rank.max(range.rank)];
                if reported.insert(loser) {
                    let winner = self.name(winner, findings);
                    let shared = format!("{} to {}", Prefix::text_of(range.first), Prefix::text_of(other.last));
                    let problem =
                        format_args!("its range overlaps that of {winner} from {shared}, where {winner} wins");
                    findings.warning(self.place(loser), problem).suggest("part the ranges");
                }
            }
            if reported.len() == MAX_WARNINGS {
                return;
            }
            if reaching.len() == MAX_REACHING {
                reaching.remove(0);
            }
            reaching.push(range);
        }
    }

    fn sorted_ranges(&self, ranked: &[usize], conditions: &[Conditions]) -> Vec<RankedRange> {
        let mut ranges = Vec::new();
        for (rank, route) in ranked.iter().enumerate() {
            let priority = self.routes[*route].effective_priority();
            for (level, values) in conditions[rank].iter().enumerate() {
                for value in values.iter().flatten() {
                    if let Value::Range { first, last } = *value {
                        ranges.push(RankedRange { level, priority, first, last, rank });
                    }
                }
            }
        }
        ranges.sort_unstable();
        ranges
    }

    /// A later route that is tried first only because its keys give it a lower default priority.
    fn default_priorities(&self, findings: &mut Findings) {
        let mut by_priority = BTreeMap::<u32, Vec<usize>>::new();
        for (position, route) in self.routes.iter().enumerate().filter(|(_, route)| route.priority.is_none()) {
            by_priority.entry(route.effective_priority()).or_default().push(position);
        }
        let mut warnings = 0;
        for (position, route) in self.routes.iter().enumerate().filter(|(_, route)| route.priority.is_none()) {
            let priority = route.effective_priority();
            let stronger = by_priority.range(..priority).map(|(_, routes)| routes);
            let later = stronger.flat_map(|routes| &routes[routes.partition_point(|other| *other < position)..]);
            let Some(winner) = self.first_rival(route, later.copied()) else { continue };
            let name = self.name(winner, findings);
            let problem = format_args!(
                "{name} wins for the requests that match both, although it is written later: its default priority is \
                 {}, and this route's is {priority}",
                self.routes[winner].effective_priority()
            );
            findings.warning(self.place(position), problem).suggest("give either a `priority`, or swap them");
            warnings += 1;
            if warnings == MAX_WARNINGS {
                return;
            }
        }
    }

    /// The first of `others` that takes some of the route's requests elsewhere. One that takes no other requests is
    /// plainly meant as an exception to it.
    fn first_rival(&self, route: &Route, others: impl Iterator<Item = usize>) -> Option<usize> {
        let mut others = others.peekable();
        others.peek()?;
        let own = conditions_of(route);
        // A route for everything is the last resort wherever it stands.
        if own.iter().all(Option::is_none) {
            return None;
        }
        for position in others {
            if self.effort.has_refused() || !self.effort.spend(Key::ALL.len()) {
                return None;
            }
            if have_same_action(route, self.routes[position]) {
                continue;
            }
            let other = conditions_of(self.routes[position]);
            if !self.affords_comparing(&own, &other) {
                return None;
            }
            if overlap(&own, &other) && !own.iter().zip(&other).all(|(wide, narrow)| covers(wide, narrow)) {
                return Some(position);
            }
        }
        None
    }

    fn differ_only_at(&self, level: usize, one: &Conditions, other: &Conditions) -> bool {
        let mut pairs = one.iter().zip(other).enumerate().filter(|(at, _)| *at != level);
        pairs.all(|(_, (a, b))| self.effort.affords(count(a) * count(b)) && covers(a, b) && covers(b, a))
    }

    fn affords_comparing(&self, one: &Conditions, other: &Conditions) -> bool {
        self.effort.spend(one.iter().zip(other).map(|(a, b)| count(a).max(1) * count(b)).sum())
    }

    fn place(&self, route: usize) -> String {
        format!("/routes/{}", self.places[route])
    }

    fn name(&self, route: usize, findings: &Findings) -> String {
        findings.describe(self.place(route))
    }
}

fn conditions_of(route: &Route) -> Conditions {
    Key::ALL.map(|key| key.values(&route.matching))
}

fn count(values: &Option<Vec<Value>>) -> usize {
    values.as_ref().map_or(0, Vec::len)
}

fn have_same_action(one: &Route, other: &Route) -> bool {
    one.pool == other.pool
        && one.reject == other.reject
        && one.redirect == other.redirect
        && one.discover == other.discover
}

/// Whether some request is known to match both.
fn overlap(one: &Conditions, other: &Conditions) -> bool {
    let values_overlap = |a: &Value, b: &Value| match (a, b) {
        (Value::Name(a), Value::Name(b)) => a.overlaps(b),
        (Value::Range { first, last }, Value::Range { first: from, last: to }) => first <= to && from <= last,
        _ => value_covers(a, b) || value_covers(b, a),
    };
    one.iter().zip(other).all(|pair| match pair {
        (Some(one), Some(other)) => one.iter().any(|a| other.iter().any(|b| values_overlap(a, b))),
        _ => true,
    })
}

/// Whether `wide` is known to hold whenever `narrow` does. Both are of one key.
fn covers(wide: &Option<Vec<Value>>, narrow: &Option<Vec<Value>>) -> bool {
    match (wide, narrow) {
        (None, _) => true,
        (Some(_), None) => false,
        (Some(wide), Some(narrow)) => narrow.iter().all(|b| wide.iter().any(|a| value_covers(a, b))),
    }
}

fn value_covers(wide: &Value, narrow: &Value) -> bool {
    match (wide, narrow) {
        (Value::Name(a), Value::Name(b)) => a.covers(b),
        (Value::Number(a), Value::Number(b)) => a == b,
        (Value::Range { first, last }, Value::Range { first: from, last: to }) => first <= from && to <= last,
        (Value::Identity(a), Value::Identity(b)) => a.matches(b.canonical()),
        (Value::Rows(_, a), Value::Rows(_, b)) => a == b,
        (Value::Avps(a), Value::Avps(b)) => b.starts_with(a),
        _ => false,
    }
}

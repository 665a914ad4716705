//! Finds routes that can never be chosen, by asking the index itself.

use std::cell::Cell;

use hashbrown::HashMap;

use super::index::Index;
use super::keys::{Conditions, Key, NameKey, NumberKey, PrefixKey, Query, RowMatch, Value};
use crate::config::{Class, Effort, Extent};

/// A route with more combinations of values than this is taken to be reachable.
const MAX_PROBES: usize = 4096;
/// What making a probe costs, in the steps of an `Effort`.
const STEPS_PER_PROBE: usize = 16;
/// The subtrees that a probe enters at no cost to the `Effort`.
const FREE_SUBTREES: usize = 64;

/// The least specific request for one combination of a route's values: it has nothing under
/// the other keys, and under a wildcard a label that no configuration can spell.
#[derive(Default)]
pub struct Probe<'a> {
    pub names: HashMap<NameKey, String>,
    pub numbers: HashMap<NumberKey, u64>,
    pub texts: HashMap<PrefixKey, u128>,
    pub public_identity: Option<Vec<u8>>,
    pub effort: Option<&'a Effort>,
    pub subtrees: Cell<usize>,
}

impl Probe<'_> {
    fn set(&mut self, key: Key, value: &Value) {
        if let Some(ProbedRange { key, first, last }) = ProbedRange::of(key, value) {
            // Just past its start, where a route that lists the start as a whole number does not match.
            let is_exact = first == last || matches!(value, Value::Rows(_, RowMatch::Exact(_)));
            self.texts.insert(key, if is_exact { first } else { first + 1 });
        }
        if let Some(Extent::Uri(uri)) = value.class().map(Class::extent) {
            self.public_identity = Some(uri.clone());
        }
        match (key, value) {
            (Key::Name(key), Value::Name(pattern)) => {
                self.names.insert(key, pattern.to_string().replace('*', "?"));
            }
            (Key::Number(key), Value::Number(number)) => {
                self.numbers.insert(key, *number);
            }
            (Key::PublicIdentity, Value::Identity(pattern)) => self.public_identity = Some(pattern.canonical().into()),
            _ => {}
        }
    }
}

impl Query for Probe<'_> {
    fn name(&self, key: NameKey) -> Option<&[u8]> {
        self.names.get(&key).map(String::as_bytes)
    }

    fn number(&self, key: NumberKey) -> Option<u64> {
        self.numbers.get(&key).copied()
    }

    fn text(&self, key: PrefixKey) -> Option<u128> {
        self.texts.get(&key).copied()
    }

    fn visit_public_identities(&self, mut visit: impl FnMut(&[u8])) {
        if let Some(identity) = &self.public_identity {
            visit(identity);
        }
    }

    fn message(&self) -> Option<&[u8]> {
        None
    }

    fn affords(&self, steps: impl FnOnce() -> usize) -> bool {
        self.effort.is_none_or(|effort| effort.affords(steps()))
    }

    fn count_step(&self) {
        self.subtrees.update(|count| count + 1);
    }
}

/// The numbers or names that one value of a route lies within.
struct ProbedRange {
    key: PrefixKey,
    first: u128,
    last: u128,
}

impl ProbedRange {
    fn of(key: Key, value: &Value) -> Option<ProbedRange> {
        match (key, value, value.class().map(Class::extent)) {
            (Key::Prefix(key), &Value::Range { first, last }, _) => Some(ProbedRange { key, first, last }),
            (Key::Table(kind), _, Some(&Extent::Numbers { first, last })) => {
                Some(ProbedRange { key: PrefixKey::of_table(kind)?, first, last })
            }
            _ => None,
        }
    }
}

/// A range or a class of rows is probed at one point only. So this tells whether `route`, which matches
/// the probe, holds the rest of the probed values too.
fn covers(route: &Conditions, probed: &[(Key, &Value)], effort: &Effort) -> bool {
    Key::ALL.into_iter().zip(route).all(|(key, values)| {
        let Some(values) = values else { return true };
        let probed_value = probed.iter().find(|(other, _)| *other == key).map(|(_, value)| *value);
        match (key, probed_value) {
            // A leading `*.` is probed with one label, which a pattern of one depth may fit too.
            (Key::Name(_), Some(Value::Name(probed))) if probed.has_any_depth() => {
                let holds_all = |value: &Value| matches!(value, Value::Name(pattern) if pattern.covers(probed));
                effort.affords(values.len()) && values.iter().any(holds_all)
            }
            (Key::Prefix(_) | Key::Table(_), _) if !effort.affords(values.len()) => false,
            (Key::Prefix(key), _) => {
                let ranges = probed.iter().filter_map(|(key, value)| ProbedRange::of(*key, value));
                ranges.filter(|range| range.key == key).all(|range| {
                    let holds_range = |value: &Value| {
                        matches!(*value, Value::Range { first, last } if first <= range.first && range.last <= last)
                    };
                    values.iter().any(holds_range)
                })
            }
            (Key::Table(_), Some(Value::Rows(_, probed))) => {
                let wider = [*probed, RowMatch::Any(probed.class())];
                values.iter().any(|value| matches!(value, Value::Rows(_, row_match) if wider.contains(row_match)))
            }
            (Key::Table(_), _) | (Key::PublicIdentity, None) => false,
            (Key::Name(_) | Key::Number(_) | Key::PublicIdentity | Key::Avps, _) => true,
        }
    })
}

/// Asks the index about each of its routes.
pub struct Prober<'a> {
    index: &'a Index,
    routes: &'a [Conditions],
    effort: &'a Effort,
    /// Ranges nest so deeply that probes have used up the effort. No more are made.
    has_given_up: bool,
}

impl<'a> Prober<'a> {
    pub fn new(index: &'a Index, routes: &'a [Conditions], effort: &'a Effort) -> Prober<'a> {
        Prober { index, routes, effort, has_given_up: false }
    }

    /// The rank of a route that takes this one's requests, if earlier routes take them all.
    pub fn shadowed_by(&mut self, rank: usize) -> Option<usize> {
        let Prober { routes, effort, .. } = *self;
        let used = || Key::ALL.into_iter().zip(&routes[rank]).filter_map(|(key, values)| Some((key, values.as_ref()?)));
        let listed = |values: &[Value]| values.iter().map(|value| value.class().map_or(1, Class::rows)).sum();
        if used().try_fold(1usize, |count, (_, values)| count.checked_mul(listed(values)))? > MAX_PROBES {
            return None;
        }
        let combinations = used().map(|(_, values)| values.len()).product();
        let mut shadow = None;
        for mut combination in 0..combinations {
            if self.has_given_up || (combination > 0 && !effort.spend(STEPS_PER_PROBE)) {
                return None;
            }
            let mut probe = Probe { effort: Some(effort), ..Probe::default() };
            let mut probed = Vec::new();
            for (key, values) in used() {
                let value = &values[combination % values.len()];
                combination /= values.len();
                probe.set(key, value);
                probed.push((key, value));
            }
            let found = self.index.find(&probe);
            self.has_given_up = !effort.spend(probe.subtrees.get().saturating_sub(FREE_SUBTREES));
            let found = found?;
            if found >= rank || !covers(&routes[found], &probed, effort) {
                return None;
            }
            shadow = Some(found);
        }
        shadow
    }
}

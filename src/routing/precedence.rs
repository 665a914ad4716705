//! Puts routes in the order in which they are tried.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::keys::{Conditions, Key, PrefixKey, RowMatch, Value};
use crate::config::{AvpTest, Match, Prefix, Route, TableKind, Wanted};

/// Compared field by field. The least is tried first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Order {
    priority: u32,
    /// The index of the route where it stands.
    place: usize,
    specificity: Reverse<Specificity>,
    index: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Specificity {
    None,
    Length(usize),
    Exact,
}

/// Returns each route's index in `routes` with its conditions: by priority, then in the order given.
///
/// Among the routes of one priority that have a prefix, the longest prefix wins. They stand where
/// the first of them does, and one with prefixes of several lengths is entered once for each. So it is
/// with the tables' patterns of URIs.
///
/// In a priority that has a table, a route is also entered for the whole identities that it lists.
/// Those entries stand before all that have a prefix or a subscriber's key.
pub fn rank(routes: &[&Route]) -> (Vec<usize>, Vec<Conditions>) {
    let with_table = routes.iter().filter(|route| route.matching.has_table());
    let priorities_with_table: BTreeSet<_> = with_table.map(|route| route.effective_priority()).collect();
    let mut ranked = Vec::new();
    let mut first_for_subscribers = BTreeMap::new();
    let mut first_with_prefix = BTreeMap::new();
    let mut first_with_uri_table = BTreeMap::new();
    for (index, route) in routes.iter().enumerate() {
        let priority = route.effective_priority();
        let order = |place, specificity| Order { priority, place, specificity: Reverse(specificity), index };
        let conditions = Key::ALL.map(|key| key.values(&route.matching));
        let leading = leading_values(&route.matching, &conditions);
        if priorities_with_table.contains(&priority) && (leading.is_some() || route.matching.tests_subscriber()) {
            let place = *first_for_subscribers.entry(priority).or_insert(index);
            for (level, values) in exact_values(&route.matching, &conditions) {
                ranked.push((order(place, Specificity::Exact), replaced(&conditions, level, values)));
            }
        }
        let Some((level, by_length)) = leading else {
            ranked.push((order(index, Specificity::None), conditions));
            continue;
        };
        let is_of_uris = Key::ALL[level] == Key::Table(TableKind::PublicIdentity);
        let firsts = if is_of_uris { &mut first_with_uri_table } else { &mut first_with_prefix };
        let place = *firsts.entry(priority).or_insert(index);
        for (length, values) in by_length {
            ranked.push((order(place, Specificity::Length(length)), replaced(&conditions, level, values)));
        }
    }
    ranked.sort_by_key(|(order, _)| *order);
    ranked.into_iter().map(|(order, conditions)| (order.index, conditions)).unzip()
}

/// `conditions` with other values at one level.
fn replaced(conditions: &Conditions, level: usize, values: Vec<Value>) -> Conditions {
    let mut values = Some(values);
    std::array::from_fn(|other| if other == level { values.take() } else { conditions[other].clone() })
}

/// For each key under which the route lists whole identities: its level in `Key::ALL`, and values that match only those.
fn exact_values(matching: &Match, conditions: &Conditions) -> impl Iterator<Item = (usize, Vec<Value>)> {
    Key::ALL.into_iter().enumerate().filter_map(|(level, key)| {
        let values: Vec<_> = match key {
            Key::Prefix(key @ (PrefixKey::Imsi | PrefixKey::Msisdn)) => {
                key.prefixes(matching)?.iter().filter_map(exact_number).collect()
            }
            _ => conditions[level].iter().flatten().filter_map(exact_value).collect(),
        };
        (!values.is_empty()).then_some((level, values))
    })
}

fn exact_number(prefix: &Prefix) -> Option<Value> {
    let number = Prefix::key(prefix.from.as_bytes());
    (prefix.from == prefix.to).then_some(Value::Range { first: number, last: number })
}

fn exact_value(value: &Value) -> Option<Value> {
    match value {
        Value::Identity(pattern) if !pattern.has_wildcard() => Some(value.clone()),
        Value::Rows(rows, row_match) if value.class()?.shape().can_be_exact() => {
            Some(Value::Rows(rows.clone(), RowMatch::Exact(row_match.class())))
        }
        _ => None,
    }
}

type ByLength<T> = BTreeMap<usize, Vec<T>>;

/// The values of the first key that ranks by length, with its level in `Key::ALL`.
fn leading_values(matching: &Match, conditions: &Conditions) -> Option<(usize, ByLength<Value>)> {
    Key::ALL.into_iter().enumerate().find_map(|(level, key)| {
        let values = match key {
            Key::Prefix(key) => {
                by_length(key.prefixes(matching)?.iter().map(|prefix| (prefix.length(), prefix.into())))
            }
            Key::Table(_) => {
                let with_length = |value: &Value| Some((value.class()?.shape().length()?, value.clone()));
                by_length(conditions[level].as_ref()?.iter().filter_map(with_length))
            }
            Key::Avps => {
                let [Value::Avps(tests)] = conditions[level].as_deref()? else { return None };
                avp_tests_by_length(tests)?
            }
            Key::Name(_) | Key::Number(_) | Key::PublicIdentity => return None,
        };
        Some((level, values))
    })
}

/// For each length of the prefixes of the first test that has any: the tests, with only those prefixes in that one.
fn avp_tests_by_length(tests: &[AvpTest]) -> Option<ByLength<Value>> {
    let (position, all) = tests.iter().enumerate().find_map(|(position, test)| match &test.wanted {
        Wanted::Prefixes { prefixes, .. } => Some((position, prefixes)),
        _ => None,
    })?;
    let narrowed = |(length, kept)| {
        let mut tests = tests.to_vec();
        if let Wanted::Prefixes { prefixes, .. } = &mut tests[position].wanted {
            *prefixes = kept;
        }
        (length, vec![Value::Avps(tests)])
    };
    Some(by_length(all.iter().map(|prefix| (prefix.length(), prefix.clone()))).into_iter().map(narrowed).collect())
}

fn by_length<T>(items: impl Iterator<Item = (usize, T)>) -> ByLength<T> {
    let mut groups = ByLength::new();
    for (length, item) in items {
        groups.entry(length).or_default().push(item);
    }
    groups
}

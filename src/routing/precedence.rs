//! Puts routes in the order in which they are tried.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::keys::{Conditions, Key, Value};
use crate::config::{AvpTest, Match, Prefix, Route, Wanted};

/// Compared field by field. The least is tried first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Order {
    priority: u32,
    /// The index of the route where it stands.
    place: usize,
    prefix_length: Reverse<usize>,
    index: usize,
}

/// Returns each route's index in `routes` with its conditions: by priority, then in the order given.
///
/// Among the routes of one priority that have a prefix, the longest prefix wins. They stand where
/// the first of them does, and one with prefixes of several lengths is entered once for each.
pub fn rank(routes: &[&Route]) -> (Vec<usize>, Vec<Conditions>) {
    let mut ranked = Vec::new();
    let mut first_with_prefix = BTreeMap::new();
    for (index, route) in routes.iter().enumerate() {
        let priority = route.effective_priority();
        let mut conditions = Key::ALL.map(|key| key.values(&route.matching));
        let Some((level, prefixes)) = leading_prefixes(&route.matching) else {
            let order = Order { priority, place: index, prefix_length: Reverse(0), index };
            ranked.push((order, conditions));
            continue;
        };
        let place = *first_with_prefix.entry(priority).or_insert(index);
        for (length, prefixes) in by_length(prefixes) {
            replace_prefixes(&mut conditions[level], prefixes);
            let order = Order { priority, place, prefix_length: Reverse(length), index };
            ranked.push((order, conditions.clone()));
        }
    }
    ranked.sort_unstable_by_key(|(order, _)| *order);
    ranked.into_iter().map(|(order, conditions)| (order.index, conditions)).unzip()
}

/// Those of the first key that has any, with its level in `Key::ALL`.
fn leading_prefixes(matching: &Match) -> Option<(usize, &[Prefix])> {
    Key::ALL.into_iter().enumerate().find_map(|(level, key)| {
        let prefixes = match key {
            Key::Prefix(key) => key.prefixes(matching)?,
            Key::Avps => matching.avp.as_ref()?.iter().find_map(|test| prefixes_of(test))?,
            Key::Name(_) | Key::Number(_) | Key::PublicIdentity => return None,
        };
        Some((level, prefixes))
    })
}

fn prefixes_of(test: &AvpTest) -> Option<&[Prefix]> {
    match &test.wanted {
        Wanted::Prefixes { prefixes, .. } => Some(prefixes),
        _ => None,
    }
}

fn by_length(prefixes: &[Prefix]) -> BTreeMap<usize, Vec<&Prefix>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for prefix in prefixes {
        groups.entry(prefix.length()).or_default().push(prefix);
    }
    groups
}

/// Puts `kept` in place of the prefixes that `leading_prefixes` found.
fn replace_prefixes(values: &mut Option<Vec<Value>>, kept: Vec<&Prefix>) {
    let Some([Value::Avps(tests)]) = values.as_deref_mut() else {
        *values = Some(kept.into_iter().map(Value::from).collect());
        return;
    };
    for test in tests {
        if let Wanted::Prefixes { prefixes, .. } = &mut test.wanted {
            *prefixes = kept.into_iter().cloned().collect();
            return;
        }
    }
}

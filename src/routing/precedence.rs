//! Puts routes in the order in which they are tried.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::keys::{Conditions, Key, Value};
use crate::config::Route;

/// Returns each route's index in `routes` with its conditions: by priority, then in the order given.
///
/// Among the routes of one priority that have a prefix, the longest prefix wins. They stand where
/// the first of them does, and one with prefixes of several lengths is entered once for each.
pub fn rank(routes: &[&Route]) -> (Vec<usize>, Vec<Conditions>) {
    let (mut ranked, mut first_with_prefix) = (Vec::new(), BTreeMap::new());
    for (index, route) in routes.iter().enumerate() {
        let priority = route.effective_priority();
        let mut conditions = Key::ALL.map(|key| key.values(&route.matching));
        let mut prefixes = route.matching.prefixes().into_iter().enumerate();
        let Some((key, prefixes)) = prefixes.find_map(|(key, (_, prefixes))| Some((Key::Text(key), prefixes?))) else {
            ranked.push(((priority, index, Reverse(0), index), conditions));
            continue;
        };
        let level = Key::ALL.iter().position(|other| *other == key).unwrap_or_default();
        let (place, mut by_length) =
            (*first_with_prefix.entry(priority).or_insert(index), BTreeMap::<_, Vec<_>>::new());
        prefixes.iter().for_each(|prefix| by_length.entry(prefix.length()).or_default().push(Value::from(prefix)));
        for (length, values) in by_length {
            conditions[level] = Some(values);
            ranked.push(((priority, place, Reverse(length), index), conditions.clone()));
        }
    }
    ranked.sort_unstable_by_key(|(order, _)| *order);
    ranked.into_iter().map(|((.., index), conditions)| (index, conditions)).unzip()
}

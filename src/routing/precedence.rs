//! Puts routes in the order in which they are tried.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::keys::{Conditions, Key, Value};
use crate::config::{Match, Prefix, Route, Wanted};

/// Returns each route's index in `routes` with its conditions: by priority, then in the order given.
///
/// Among the routes of one priority that have a prefix, the longest prefix wins. They stand where
/// the first of them does, and one with prefixes of several lengths is entered once for each.
pub fn rank(routes: &[&Route]) -> (Vec<usize>, Vec<Conditions>) {
    let (mut ranked, mut first_with_prefix) = (Vec::new(), BTreeMap::new());
    for (index, route) in routes.iter().enumerate() {
        let priority = route.effective_priority();
        let mut conditions = Key::ALL.map(|key| key.values(&route.matching));
        let Some((key, prefixes)) = leading_prefixes(&route.matching) else {
            ranked.push(((priority, index, Reverse(0), index), conditions));
            continue;
        };
        let level = Key::ALL.iter().position(|other| *other == key).unwrap_or_default();
        let (place, mut by_length) =
            (*first_with_prefix.entry(priority).or_insert(index), BTreeMap::<_, Vec<_>>::new());
        prefixes.iter().for_each(|prefix| by_length.entry(prefix.length()).or_default().push(prefix));
        for (length, prefixes) in by_length {
            match conditions[level].as_deref_mut() {
                Some([Value::Avps(tests)]) => {
                    let first = tests.iter_mut().find_map(|test| {
                        if let Wanted::Prefixes { prefixes, .. } = &mut test.wanted { Some(prefixes) } else { None }
                    });
                    first.into_iter().for_each(|all| *all = prefixes.iter().copied().cloned().collect());
                }
                _ => conditions[level] = Some(prefixes.into_iter().map(Value::from).collect()),
            }
            ranked.push(((priority, place, Reverse(length), index), conditions.clone()));
        }
    }
    ranked.sort_unstable_by_key(|(order, _)| *order);
    ranked.into_iter().map(|((.., index), conditions)| (index, conditions)).unzip()
}

/// Those of the first key that has any.
fn leading_prefixes(keys: &Match) -> Option<(Key, &[Prefix])> {
    let of_subscriber =
        keys.prefixes().into_iter().enumerate().find_map(|(key, (_, prefixes))| Some((Key::Text(key), prefixes?)));
    of_subscriber.or_else(|| {
        keys.avp.as_ref()?.iter().find_map(|test| {
            if let Wanted::Prefixes { prefixes, .. } = &test.wanted { Some((Key::Avps, &prefixes[..])) } else { None }
        })
    })
}

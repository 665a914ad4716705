//! Finds routes that can never be chosen, by asking the index itself.

use super::index::Index;
use super::keys::{Key, Query, Value};
use crate::config::{Match, Pattern};

/// A route with more combinations of values than this is given the benefit of the doubt.
const MAX_PROBES: usize = 4096;

/// The rank of a route that takes this one's requests, if earlier routes take them all.
///
/// Each probe is the least specific request for one combination of the route's values: it has
/// nothing under the other keys, and under a wildcard a label that no configuration can spell.
pub fn shadowed_by(index: &Index, rank: usize, keys: &Match) -> Option<usize> {
    let conditions: Vec<_> = Key::ALL.iter().filter_map(|key| Some((*key, key.values(keys)?))).collect();
    let combinations = conditions.iter().try_fold(1usize, |count, (_, values)| count.checked_mul(values.len()))?;
    if combinations > MAX_PROBES {
        return None;
    }
    let mut shadow = None;
    for mut combination in 0..combinations {
        let mut names: [Option<String>; 5] = Default::default();
        let mut probe = Query::default();
        for (key, values) in &conditions {
            match (*key, &values[combination % values.len()]) {
                (Key::Name(key), Value::Name(pattern)) => names[key] = Some(example(pattern)),
                (Key::Number(key), Value::Number(number)) => probe.numbers[key] = Some(*number),
                _ => {}
            }
            combination /= values.len();
        }
        probe.names = names.each_ref().map(|name| name.as_deref().map(str::as_bytes));
        shadow = Some(index.find(&probe).filter(|found| *found != rank)?);
    }
    shadow
}

fn example(pattern: &Pattern) -> String {
    pattern.to_string().replace('*', "?")
}

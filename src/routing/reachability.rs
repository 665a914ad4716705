//! Finds routes that can never be chosen, by asking the index itself.

use super::index::Index;
use super::keys::{Conditions, Key, Query, Value};

/// A route with more combinations of values than this is given the benefit of the doubt.
const MAX_PROBES: usize = 4096;

/// The least specific request for one combination of a route's values: it has nothing under
/// the other keys, and under a wildcard a label that no configuration can spell.
#[derive(Default)]
pub struct Probe {
    pub names: [Option<String>; 5],
    pub numbers: [Option<u32>; 3],
    pub texts: [Option<u128>; 3],
}

impl Query for Probe {
    fn name(&self, key: usize) -> Option<&[u8]> {
        self.names[key].as_deref().map(str::as_bytes)
    }

    fn number(&self, key: usize) -> Option<u32> {
        self.numbers[key]
    }

    fn text(&self, key: usize) -> Option<u128> {
        self.texts[key]
    }

    fn message(&self) -> Option<&[u8]> {
        None
    }
}

/// The rank of a route that takes this one's requests, if earlier routes take them all.
pub fn shadowed_by(index: &Index, routes: &[Conditions], rank: usize) -> Option<usize> {
    let used = || routes[rank].iter().enumerate().filter_map(|(level, values)| Some((level, values.as_ref()?)));
    let combinations = used().try_fold(1usize, |count, (_, values)| count.checked_mul(values.len()))?;
    if combinations > MAX_PROBES {
        return None;
    }
    let mut shadow = None;
    for mut combination in 0..combinations {
        let (mut probe, mut ranges) = (Probe::default(), Vec::new());
        for (level, values) in used() {
            match (Key::ALL[level], &values[combination % values.len()]) {
                (Key::Name(key), Value::Name(pattern)) => {
                    probe.names[key] = Some(pattern.to_string().replace('*', "?"))
                }
                (Key::Number(key), Value::Number(number)) => probe.numbers[key] = Some(*number),
                (Key::Text(key), &Value::Text(first, last)) => {
                    probe.texts[key] = Some(first);
                    ranges.push((level, first, last));
                }
                _ => {}
            }
            combination /= values.len();
        }
        // A range is probed at its start only, so the route that is found must hold the rest of it too.
        let holds_all = |found: &usize| {
            ranges.iter().all(|&(level, first, last)| {
                let holds = |value: &Value| matches!(*value, Value::Text(from, to) if from <= first && last <= to);
                routes[*found][level].as_ref().is_none_or(|values| values.iter().any(holds))
            })
        };
        shadow = Some(index.find(&probe).filter(|found| *found < rank).filter(holds_all)?);
    }
    shadow
}

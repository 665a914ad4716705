//! Finds routes that can never be chosen, by asking the index itself.

use hashbrown::HashMap;

use super::index::Index;
use super::keys::{Conditions, Key, NameKey, NumberKey, PrefixKey, Query, Value};

/// A route with more combinations of values than this is taken to be reachable.
const MAX_PROBES: usize = 4096;

/// The least specific request for one combination of a route's values: it has nothing under
/// the other keys, and under a wildcard a label that no configuration can spell.
#[derive(Default)]
pub struct Probe {
    pub names: HashMap<NameKey, String>,
    pub numbers: HashMap<NumberKey, u64>,
    pub texts: HashMap<PrefixKey, u128>,
    pub public_identity: Option<Vec<u8>>,
}

impl Probe {
    fn set(&mut self, key: Key, value: &Value) {
        match (key, value) {
            (Key::Name(key), Value::Name(pattern)) => {
                self.names.insert(key, pattern.to_string().replace('*', "?"));
            }
            (Key::Number(key), Value::Number(number)) => {
                self.numbers.insert(key, *number);
            }
            (Key::Prefix(key), Value::Range { first, .. }) => {
                self.texts.insert(key, *first);
            }
            (Key::PublicIdentity, Value::Identity(pattern)) => self.public_identity = Some(pattern.canonical().into()),
            _ => {}
        }
    }
}

impl Query for Probe {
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
}

/// A range that a probe stands for, under the key at `level` of `Key::ALL`.
struct ProbedRange {
    level: usize,
    first: u128,
    last: u128,
}

impl ProbedRange {
    fn is_covered_by(&self, route: &Conditions) -> bool {
        let covers =
            |value: &Value| matches!(*value, Value::Range { first, last } if first <= self.first && self.last <= last);
        route[self.level].as_ref().is_none_or(|values| values.iter().any(covers))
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
        let mut probe = Probe::default();
        let mut ranges = Vec::new();
        for (level, values) in used() {
            let value = &values[combination % values.len()];
            combination /= values.len();
            probe.set(Key::ALL[level], value);
            if let Value::Range { first, last } = *value {
                ranges.push(ProbedRange { level, first, last });
            }
        }
        let found = index.find(&probe)?;
        // A range is probed at its start only, so the route that is found must hold the rest of it too.
        let covers_ranges = ranges.iter().all(|range| range.is_covered_by(&routes[found]));
        if found >= rank || !covers_ranges {
            return None;
        }
        shadow = Some(found);
    }
    shadow
}

//! The keys that routes match on, and a table that is searched by any one of them.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::spans::Spans;
use crate::config::{AvpTest, Match, Pattern, Prefix};
use crate::wire::{NameMap, Plmn, Request};

/// What a request offers to be matched on. The index asks only for what some route uses.
pub trait Query {
    /// By its position in `Match::names`.
    fn name(&self, key: usize) -> Option<&[u8]>;
    /// The application, the command, or the visited network as `Plmn::number`.
    fn number(&self, key: usize) -> Option<u32>;
    /// By its position in `Match::prefixes`, as a `Prefix::key`.
    fn text(&self, key: usize) -> Option<u128>;
    fn message(&self) -> Option<&[u8]>;
}

/// A request, and the name of the peer that it came from.
impl Query for (&Request<'_>, &[u8]) {
    #[inline]
    fn name(&self, key: usize) -> Option<&[u8]> {
        match key {
            0 => self.0.destination_host,
            1 => self.0.destination_realm,
            2 => Some(self.0.origin_host),
            3 => Some(self.0.origin_realm),
            _ => Some(self.1),
        }
    }

    #[inline]
    fn number(&self, key: usize) -> Option<u32> {
        match key {
            0 => Some(self.0.header.application),
            1 => Some(self.0.header.command),
            _ => self.0.visited_plmn().map(Plmn::number),
        }
    }

    fn text(&self, key: usize) -> Option<u128> {
        match key {
            0 => self.0.imsi().map(Prefix::key),
            1 => self.0.user_name.map(Prefix::key),
            _ => self.0.msisdn().map(|digits| Prefix::key(&digits)),
        }
    }

    fn message(&self) -> Option<&[u8]> {
        Some(self.0.bytes)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Name(usize),
    Number(usize),
    Text(usize),
    Avps,
}

/// One value that a route gives for a key.
#[derive(Clone, Debug)]
pub enum Value {
    Name(Pattern),
    Number(u32),
    /// The first and last `Prefix::key` that match.
    Text(u128, u128),
    /// All must hold.
    Avps(Vec<AvpTest>),
}

/// A route's values under each of `Key::ALL`.
pub type Conditions = [Option<Vec<Value>>; Key::ALL.len()];

impl Key {
    /// In the order in which the index branches: those that usually tell routes apart come first.
    pub const ALL: [Key; 12] = {
        use Key::{Avps, Name, Number, Text};
        [Name(0), Text(0), Text(1), Text(2), Name(1), Name(2), Name(3), Name(4), Number(2), Number(0), Number(1), Avps]
    };

    /// `None` if the route does not use this key.
    pub fn values(self, keys: &Match) -> Option<Vec<Value>> {
        Some(match self {
            Key::Name(index) => keys.names()[index].1?.iter().cloned().map(Value::Name).collect(),
            Key::Number(0) => keys.application.as_ref()?.iter().map(|id| Value::Number(id.0)).collect(),
            Key::Avps => vec![Value::Avps(keys.avp.as_ref()?.iter().map(|test| AvpTest::clone(test)).collect())],
            Key::Number(2) => keys.visited_plmn.as_ref()?.iter().map(|plmn| Value::Number(plmn.number())).collect(),
            Key::Number(_) => keys.command.as_ref()?.iter().map(|code| Value::Number(code.0)).collect(),
            Key::Text(index) => keys.prefixes()[index].1?.iter().map(Value::from).collect(),
        })
    }
}

impl From<&Prefix> for Value {
    fn from(prefix: &Prefix) -> Value {
        let (first, last) = prefix.span().into_inner();
        Value::Text(first, last)
    }
}

/// Holds a `T` for each value of one key.
#[derive(Debug)]
pub enum Lookup<T> {
    Names {
        key: usize,
        exactly: NameMap<T>,
        below: NameMap<T>,
        any: Option<T>,
    },
    Numbers {
        key: usize,
        entries: HashMap<u32, T>,
    },
    Texts {
        key: usize,
        spans: Spans<T>,
    },
    /// Tried one by one.
    Avps(Vec<(Vec<AvpTest>, T)>),
}

impl<T> Lookup<T> {
    /// Groups the ranks that have each value, and holds what `make` makes of each group.
    pub fn new<'a>(
        key: Key,
        values: impl Iterator<Item = (&'a Value, u32)>,
        mut make: impl FnMut(Vec<u32>) -> T,
    ) -> Lookup<T> {
        let (mut exactly, mut below, mut any) = (NameMap::default(), NameMap::default(), None);
        let (mut numbers, mut texts) = (HashMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        let mut tests = Vec::new();
        for (value, rank) in values {
            let ranks = match value {
                Value::Name(Pattern::Exactly(name)) => exactly.get_or_insert_with(name, Vec::new),
                Value::Name(Pattern::Below(parent)) => below.get_or_insert_with(parent, Vec::new),
                Value::Name(Pattern::Any) => any.get_or_insert_default(),
                Value::Number(number) => numbers.entry(*number).or_default(),
                Value::Text(first, last) => texts.entry((*first, *last)).or_default(),
                Value::Avps(all) => &mut tests.push_mut((all.clone(), Vec::new())).1,
            };
            ranks.push(rank);
        }
        match key {
            Key::Name(key) => {
                Lookup::Names { key, exactly: exactly.map(&mut make), below: below.map(&mut make), any: any.map(make) }
            }
            Key::Number(key) => {
                Lookup::Numbers { key, entries: numbers.into_iter().map(|(n, ranks)| (n, make(ranks))).collect() }
            }
            Key::Avps => Lookup::Avps(tests.into_iter().map(|(tests, ranks)| (tests, make(ranks))).collect()),
            Key::Text(key) => Lookup::Texts {
                key,
                spans: Spans::new(texts.into_iter().map(|(ends, ranks)| (ends, make(ranks))).collect()),
            },
        }
    }

    /// Calls `found` with the entry of each value that the query fits.
    #[inline]
    pub fn search<'a>(&'a self, query: &impl Query, mut found: impl FnMut(&'a T)) {
        match self {
            Lookup::Names { key, exactly, below, any } => {
                let Some(name) = query.name(*key) else { return };
                exactly.get(name).into_iter().chain(any).for_each(&mut found);
                if !below.is_empty() {
                    Pattern::parents(name).filter_map(|parent| below.get(parent)).for_each(found);
                }
            }
            Lookup::Numbers { key, entries } => {
                query.number(*key).and_then(|number| entries.get(&number)).into_iter().for_each(found);
            }
            Lookup::Avps(entries) => {
                let holds = |test: &AvpTest| query.message().is_some_and(|message| test.holds(message));
                entries.iter().filter(|(tests, _)| tests.iter().all(holds)).for_each(|(_, entry)| found(entry));
            }
            Lookup::Texts { key, spans } => {
                query.text(*key).into_iter().for_each(|text| spans.search(text, &mut found))
            }
        }
    }
}

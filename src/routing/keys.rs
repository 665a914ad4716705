//! The keys that routes match on, and a table that is searched by any one of them.

use hashbrown::HashMap;

use crate::config::{Match, Pattern};
use crate::wire::{NameMap, Request};

/// What a request offers to be matched on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Query<'a> {
    /// In the order of `Match::names`.
    pub(super) names: [Option<&'a [u8]>; 5],
    /// Application and command.
    pub(super) numbers: [Option<u32>; 2],
}

impl<'a> Query<'a> {
    #[inline]
    pub fn new(request: &Request<'a>, peer: &'a [u8]) -> Query<'a> {
        let Request { destination_host, destination_realm, origin_host, origin_realm, header, .. } = *request;
        Query {
            names: [destination_host, destination_realm, Some(origin_host), Some(origin_realm), Some(peer)],
            numbers: [Some(header.application), Some(header.command)],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Name(usize),
    Number(usize),
}

/// One value that a route gives for a key.
#[derive(Clone, Debug)]
pub enum Value {
    Name(Pattern),
    Number(u32),
}

impl Key {
    /// In the order in which the index branches: those that usually tell routes apart come first.
    pub const ALL: [Key; 7] =
        [Key::Name(0), Key::Name(1), Key::Name(2), Key::Name(3), Key::Name(4), Key::Number(0), Key::Number(1)];

    /// `None` if the route does not use this key.
    pub fn values(self, keys: &Match) -> Option<Vec<Value>> {
        Some(match self {
            Key::Name(index) => keys.names()[index].1?.iter().cloned().map(Value::Name).collect(),
            Key::Number(0) => keys.application.as_ref()?.iter().map(|id| Value::Number(id.0)).collect(),
            Key::Number(_) => keys.command.as_ref()?.iter().map(|code| Value::Number(code.0)).collect(),
        })
    }
}

/// Holds a `T` for each value of one key.
#[derive(Debug)]
pub enum Lookup<T> {
    Names { key: usize, exactly: NameMap<T>, below: NameMap<T>, any: Option<T> },
    Numbers { key: usize, entries: HashMap<u32, T> },
}

impl<T> Lookup<T> {
    pub fn new(key: Key) -> Lookup<T> {
        match key {
            Key::Name(key) => Lookup::Names { key, exactly: NameMap::default(), below: NameMap::default(), any: None },
            Key::Number(key) => Lookup::Numbers { key, entries: HashMap::new() },
        }
    }

    pub fn entry(&mut self, value: &Value) -> &mut T
    where
        T: Default,
    {
        match (self, value) {
            (Lookup::Names { exactly, below, any, .. }, Value::Name(pattern)) => match pattern {
                Pattern::Exactly(name) => exactly.get_or_insert_with(name, T::default),
                Pattern::Below(parent) => below.get_or_insert_with(parent, T::default),
                Pattern::Any => any.get_or_insert_default(),
            },
            (Lookup::Numbers { entries, .. }, Value::Number(number)) => entries.entry(*number).or_default(),
            _ => unreachable!("a lookup is filled with the values of its own key"),
        }
    }

    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Lookup<U> {
        match self {
            Lookup::Names { key, exactly, below, any } => Lookup::Names {
                key,
                exactly: exactly.map(&mut change),
                below: below.map(&mut change),
                any: any.map(change),
            },
            Lookup::Numbers { key, entries } => Lookup::Numbers {
                key,
                entries: entries.into_iter().map(|(number, old)| (number, change(old))).collect(),
            },
        }
    }

    /// Calls `found` with the entry of each value that the query fits.
    #[inline]
    pub fn search<'a>(&'a self, query: &Query, mut found: impl FnMut(&'a T)) {
        match self {
            Lookup::Names { key, exactly, below, any } => {
                let Some(name) = query.names[*key] else { return };
                exactly.get(name).into_iter().chain(any).for_each(&mut found);
                if !below.is_empty() {
                    Pattern::parents(name).filter_map(|parent| below.get(parent)).for_each(found);
                }
            }
            Lookup::Numbers { key, entries } => {
                query.numbers[*key].and_then(|number| entries.get(&number)).into_iter().for_each(found);
            }
        }
    }
}

//! A table that is searched by one of the keys that routes match on.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use super::keys::{Key, NameKey, NumberKey, PrefixKey, Query, RowMatch, Value};
use crate::config::{Affixes, AvpTest, IdentityPattern, PatternMap, Rows, Spans, TableKind};

/// Holds a `T` for each value of one key.
#[derive(Debug)]
pub enum Lookup<T> {
    Names {
        key: NameKey,
        patterns: PatternMap<T>,
    },
    Numbers {
        key: NumberKey,
        entries: HashMap<u64, T>,
    },
    Ranges {
        key: PrefixKey,
        spans: Spans<T>,
    },
    Identities(Box<Identities<T>>),
    Classes(Classes<T>),
    /// Tried one by one.
    Avps(Vec<(Vec<AvpTest>, T)>),
}

/// Holds a `T` for each public identity or pattern of them.
#[derive(Debug)]
pub struct Identities<T> {
    /// By canonical form.
    exactly: HashMap<Vec<u8>, T>,
    wildcards: Affixes<(IdentityPattern, T)>,
}

impl<T> Identities<T> {
    fn new(
        groups: BTreeMap<&[u8], (&IdentityPattern, Vec<u32>)>,
        mut make: impl FnMut(Vec<u32>) -> T,
    ) -> Identities<T> {
        let mut identities = Identities { exactly: HashMap::new(), wildcards: Affixes::default() };
        for (canonical, (pattern, ranks)) in groups {
            if let Some(star) = memchr::memchr(b'*', canonical) {
                identities.wildcards.insert(&canonical[..star], &canonical[star + 1..], (pattern.clone(), make(ranks)));
            } else {
                identities.exactly.insert(canonical.to_vec(), make(ranks));
            }
        }
        identities
    }

    #[inline(never)]
    fn search<'a>(&'a self, query: &impl Query, mut found: impl FnMut(&'a T)) {
        query.visit_public_identities(|identity| {
            if let Some(entry) = self.exactly.get(identity) {
                found(entry);
            }
            if !query.affords(|| self.wildcards.search_steps()) {
                return;
            }
            for (pattern, entry) in self.wildcards.candidates(identity) {
                if pattern.matches(identity) {
                    found(entry);
                }
            }
        });
    }
}

/// Holds a `T` for each way in which the tables of one kind can hold an identity.
#[derive(Debug)]
pub struct Classes<T> {
    kind: TableKind,
    rows: Arc<Rows>,
    entries: HashMap<RowMatch, T>,
}

impl<T> Classes<T> {
    #[inline(never)]
    fn search<'a>(&'a self, query: &impl Query, mut found: impl FnMut(&'a T)) {
        let mut found_row = |class, is_exact| {
            if is_exact && let Some(entry) = self.entries.get(&RowMatch::Exact(class)) {
                found(entry);
            }
            if let Some(entry) = self.entries.get(&RowMatch::Any(class)) {
                found(entry);
            }
        };
        match PrefixKey::of_table(self.kind) {
            Some(key) => {
                let Some(number) = query.text(key) else { return };
                self.rows.search_number(number, found_row);
            }
            None => query.visit_public_identities(|uri| self.rows.search_uri(uri, &mut found_row)),
        }
    }
}

impl<T> Lookup<T> {
    /// Groups the ranks that have each value, and holds what `make` makes of each group.
    pub fn new<'a>(
        key: Key,
        values: impl Iterator<Item = (&'a Value, u32)>,
        mut make: impl FnMut(Vec<u32>) -> T,
    ) -> Lookup<T> {
        let mut patterns = PatternMap::default();
        let mut numbers = HashMap::<_, Vec<_>>::new();
        let mut ranges = BTreeMap::<_, Vec<_>>::new();
        let mut identities = BTreeMap::new();
        let mut table_rows = None;
        let mut classes = HashMap::<_, Vec<_>>::new();
        let mut avps = Vec::new();
        for (value, rank) in values {
            let ranks = match value {
                Value::Name(pattern) => patterns.get_or_insert_with(pattern, Vec::new),
                Value::Number(number) => numbers.entry(*number).or_default(),
                Value::Range { first, last } => ranges.entry((*first, *last)).or_default(),
                Value::Identity(pattern) => {
                    let (_, ranks) = identities.entry(pattern.canonical()).or_insert((pattern, Vec::new()));
                    ranks
                }
                Value::Rows(rows, row_match) => {
                    table_rows = Some(rows);
                    classes.entry(*row_match).or_default()
                }
                Value::Avps(tests) => {
                    let (_, ranks) = avps.push_mut((tests.clone(), Vec::new()));
                    ranks
                }
            };
            ranks.push(rank);
        }
        match key {
            Key::Name(key) => Lookup::Names { key, patterns: patterns.map(make) },
            Key::Number(key) => {
                let entries = numbers.into_iter().map(|(number, ranks)| (number, make(ranks)));
                Lookup::Numbers { key, entries: entries.collect() }
            }
            Key::Prefix(key) => {
                let entries = ranges.into_iter().map(|(ends, ranks)| (ends, make(ranks)));
                Lookup::Ranges { key, spans: Spans::new(entries.collect()) }
            }
            Key::PublicIdentity => Lookup::Identities(Box::new(Identities::new(identities, make))),
            Key::Table(kind) => {
                let rows = table_rows.cloned().unwrap_or_default();
                let entries = classes.into_iter().map(|(row_match, ranks)| (row_match, make(ranks))).collect();
                Lookup::Classes(Classes { kind, rows, entries })
            }
            Key::Avps => {
                let entries = avps.into_iter().map(|(tests, ranks)| (tests, make(ranks)));
                Lookup::Avps(entries.collect())
            }
        }
    }

    /// Calls `found` with the entry of each value that the query fits.
    #[inline]
    pub fn search<'a>(&'a self, query: &impl Query, mut found: impl FnMut(&'a T)) {
        match self {
            Lookup::Names { key, patterns } => {
                let Some(name) = query.name(*key) else { return };
                if query.affords(|| patterns.search_steps()) {
                    patterns.search(name, found);
                }
            }
            Lookup::Numbers { key, entries } => {
                let Some(number) = query.number(*key) else { return };
                if let Some(entry) = entries.get(&number) {
                    found(entry);
                }
            }
            Lookup::Ranges { key, spans } => {
                let Some(text) = query.text(*key) else { return };
                spans.search(text, &mut found);
            }
            Lookup::Identities(identities) => identities.search(query, found),
            Lookup::Classes(classes) => classes.search(query, found),
            Lookup::Avps(entries) => {
                let Some(message) = query.message() else { return };
                let holds = |test: &AvpTest| test.holds(message);
                for (tests, entry) in entries {
                    if tests.iter().all(holds) {
                        found(entry);
                    }
                }
            }
        }
    }
}

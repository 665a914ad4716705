//! Finds the patterns that a name fits, among many.

use std::sync::Arc;

use hashbrown::HashMap;

use super::pattern::Pattern;
use super::wildcard::Wildcard;
use crate::config::affixes::Affixes;
use crate::wire::{NameMap, undotted};

/// Holds a `T` for each pattern.
#[derive(Debug)]
pub struct PatternMap<T> {
    exactly: NameMap<T>,
    /// `None` while it has only names.
    wider: Option<Box<Wider<T>>>,
}

#[derive(Debug)]
struct Wider<T> {
    any: Option<T>,
    below: NameMap<T>,
    wildcards: Wildcards,
    /// In the order of `wildcards`.
    of_wildcards: Vec<T>,
}

/// A set of them, each with its position in the order in which they were added.
#[derive(Debug, Default)]
pub struct Wildcards {
    positions: HashMap<Arc<Wildcard>, usize>,
    by_affixes: Affixes<(Arc<Wildcard>, usize)>,
}

impl<T> Default for PatternMap<T> {
    fn default() -> Self {
        PatternMap { exactly: NameMap::default(), wider: None }
    }
}

impl<T> Default for Wider<T> {
    fn default() -> Self {
        Wider { any: None, below: NameMap::default(), wildcards: Wildcards::default(), of_wildcards: Vec::new() }
    }
}

impl<T> PatternMap<T> {
    pub fn get_or_insert_with(&mut self, pattern: &Pattern, make: impl FnOnce() -> T) -> &mut T {
        match pattern {
            Pattern::Exactly(name) => self.exactly.get_or_insert_with(name, make),
            Pattern::Any => self.wider.get_or_insert_default().any.get_or_insert_with(make),
            Pattern::Below(parent) => self.wider.get_or_insert_default().below.get_or_insert_with(parent, make),
            Pattern::Wildcard(wildcard) => {
                let wider = self.wider.get_or_insert_default();
                let position = wider.wildcards.insert(wildcard);
                if position == wider.of_wildcards.len() {
                    wider.of_wildcards.push(make());
                }
                &mut wider.of_wildcards[position]
            }
        }
    }

    /// The same patterns, each with `change` of its value.
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> PatternMap<U> {
        let exactly = self.exactly.map(&mut change);
        let wider = self.wider.map(|wider| {
            Box::new(Wider {
                below: wider.below.map(&mut change),
                any: wider.any.map(&mut change),
                wildcards: wider.wildcards,
                of_wildcards: wider.of_wildcards.into_iter().map(change).collect(),
            })
        });
        PatternMap { exactly, wider }
    }

    /// The most patterns that a search tries one by one.
    pub fn search_steps(&self) -> usize {
        self.wider.as_ref().map_or(0, |wider| wider.wildcards.search_steps())
    }

    /// Calls `found` with the value of each pattern that `name` fits.
    #[inline(always)]
    pub fn search<'a>(&'a self, name: &[u8], mut found: impl FnMut(&'a T)) {
        if let Some(value) = self.exactly.get(name) {
            found(value);
        }
        let Some(wider) = &self.wider else { return };
        if let Some(value) = &wider.any {
            found(value);
        }
        if !wider.below.is_empty() {
            for parent in Pattern::parents(name) {
                if let Some(value) = wider.below.get(parent) {
                    found(value);
                }
            }
        }
        if !wider.of_wildcards.is_empty() {
            wider.search_wildcards(name, found);
        }
    }
}

impl<T> Wider<T> {
    #[inline(never)]
    fn search_wildcards<'a>(&'a self, name: &[u8], mut found: impl FnMut(&'a T)) {
        for (_, position) in self.wildcards.fitting(name) {
            found(&self.of_wildcards[position]);
        }
    }
}

impl Wildcards {
    /// Returns its position.
    pub fn insert(&mut self, wildcard: &Arc<Wildcard>) -> usize {
        let next = self.positions.len();
        let position = *self.positions.entry(wildcard.clone()).or_insert(next);
        if position == next {
            let (start, end) = wildcard.affixes();
            self.by_affixes.insert(start, end, (wildcard.clone(), position));
        }
        position
    }

    pub fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Wildcard> {
        self.positions.keys().map(Arc::as_ref)
    }

    /// The most patterns that a search tries one by one.
    pub fn search_steps(&self) -> usize {
        self.by_affixes.search_steps()
    }

    /// Those that `name` fits, each with its position.
    pub fn fitting<'a>(&'a self, name: &'a [u8]) -> impl Iterator<Item = (&'a Arc<Wildcard>, usize)> {
        let candidates = self.by_affixes.candidates(undotted(name));
        candidates.filter(|(wildcard, _)| wildcard.matches(name)).map(|(wildcard, position)| (wildcard, *position))
    }
}

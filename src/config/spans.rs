//! Finds the ranges that hold a key, among many that may nest or overlap.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

const BLOCK: usize = 8;

#[derive(Debug)]
pub struct Spans<T> {
    /// Every `BLOCK`th start, so that the binary search stays in the cache.
    block_starts: Vec<u128>,
    spans: Vec<Span<T>>,
}

#[derive(Debug)]
pub struct Span<T> {
    start: u128,
    end: u128,
    /// The nearest earlier span that ends later. If this one ends too soon, so do all in between.
    enclosing: Option<u32>,
    value: T,
}

impl<T> Span<T> {
    pub fn new(range: RangeInclusive<u128>, value: T) -> Span<T> {
        Span { start: *range.start(), end: *range.end(), enclosing: None, value }
    }
}

impl<T> Spans<T> {
    /// From values keyed by inclusive start and end.
    pub fn new(ranges: BTreeMap<(u128, u128), T>) -> Spans<T> {
        Spans::from_sorted(ranges.into_iter().map(|((start, end), value)| Span::new(start..=end, value)).collect())
    }

    /// It works in place. Of the spans with the same ends and the same `identity`, it keeps that with the least value.
    pub fn from_unsorted<I: PartialEq>(mut spans: Vec<Span<T>>, identity: impl Fn(T) -> I) -> Spans<T>
    where
        T: Copy + Ord,
    {
        spans.sort_unstable_by_key(|span| (span.start, span.end, span.value));
        spans.dedup_by_key(|span| (span.start, span.end, identity(span.value)));
        Spans::from_sorted(spans)
    }

    fn from_sorted(mut spans: Vec<Span<T>>) -> Spans<T> {
        for position in 0..spans.len() {
            let mut enclosing = (position as u32).checked_sub(1);
            while let Some(index) = enclosing {
                let earlier = &spans[index as usize];
                if earlier.end > spans[position].end {
                    break;
                }
                enclosing = earlier.enclosing;
            }
            spans[position].enclosing = enclosing;
        }
        let block_starts = spans.iter().step_by(BLOCK).map(|span| span.start).collect();
        Spans { block_starts, spans }
    }

    /// Each with its ends, by their starts.
    pub fn iter(&self) -> impl Iterator<Item = (u128, u128, &T)> {
        self.spans.iter().map(|span| (span.start, span.end, &span.value))
    }

    #[inline]
    pub fn search<'a>(&'a self, key: u128, mut found: impl FnMut(&'a T)) {
        let first = self.block_starts.partition_point(|start| *start <= key).saturating_sub(1) * BLOCK;
        // Counting lets the block's cache lines be fetched together.
        let begun = first + self.spans[first..].iter().take(BLOCK).filter(|span| span.start <= key).count();
        let mut next = (begun as u32).checked_sub(1);
        while let Some(index) = next {
            let span = &self.spans[index as usize];
            next = span.enclosing;
            if key <= span.end {
                found(&span.value);
                next = index.checked_sub(1);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_exactly_the_ranges_that_hold_the_key() {
        let mut rng = fastrand::Rng::with_seed(3);
        for count in 0..60 {
            let mut ranges = BTreeMap::new();
            for _ in 0..count {
                let start = rng.u128(..100);
                let ends = (start, start + rng.u128(..40));
                ranges.insert(ends, ends);
            }
            let spans = Spans::new(ranges.clone());
            for key in 0..140 {
                let mut found = Vec::new();
                spans.search(key, |ends| found.insert(0, ends));
                let holding = ranges.keys().filter(|(start, end)| (*start..=*end).contains(&key));
                assert_eq!(found, Vec::from_iter(holding));
            }
        }
    }
}

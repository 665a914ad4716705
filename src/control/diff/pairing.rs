//! Finds which entry of a new list is which of the old, and which of those have moved.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

pub struct Pairing {
    /// For each position in the new list.
    old_positions: Vec<Option<usize>>,
    /// For each position in the old list.
    is_paired: Vec<bool>,
}

impl Pairing {
    pub fn new(old_length: usize, new_length: usize) -> Pairing {
        Pairing { old_positions: vec![None; new_length], is_paired: vec![false; old_length] }
    }

    /// Pairs the entries that are still single and have equal keys. Those that share a key are paired in their order.
    pub fn pair_by<K: Hash + Eq>(&mut self, old_key: impl Fn(usize) -> K, new_key: impl Fn(usize) -> K) {
        let mut singles = HashMap::<K, VecDeque<usize>>::new();
        for old in self.removed() {
            singles.entry(old_key(old)).or_default().push_back(old);
        }
        if singles.is_empty() {
            return;
        }
        for new in Vec::from_iter(self.added()) {
            if let Some(old) = singles.get_mut(&new_key(new)).and_then(VecDeque::pop_front) {
                self.old_positions[new] = Some(old);
                self.is_paired[old] = true;
            }
        }
    }

    /// The same, but only for entries that come after the same pair in both lists.
    pub fn pair_in_place_by<K: Hash + Eq>(&mut self, old_key: impl Fn(usize) -> K, new_key: impl Fn(usize) -> K) {
        let old_places = last_given((0..self.is_paired.len()).map(|old| self.is_paired[old].then_some(old)));
        let new_places = last_given(self.old_positions.iter().copied());
        self.pair_by(|old| (old_places[old], old_key(old)), |new| (new_places[new], new_key(new)));
    }

    /// Positions in the new list.
    pub fn added(&self) -> impl Iterator<Item = usize> {
        (0..self.old_positions.len()).filter(|new| self.old_positions[*new].is_none())
    }

    /// Positions in the old list.
    pub fn removed(&self) -> impl Iterator<Item = usize> {
        (0..self.is_paired.len()).filter(|old| !self.is_paired[*old])
    }

    /// Old and new positions, in the order of the new list.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.old_positions.iter().enumerate().filter_map(|(new, old)| Some(((*old)?, new)))
    }

    /// The fewest pairs that explain the new order: those outside a longest rising run of old positions.
    pub fn moved(&self) -> Vec<(usize, usize)> {
        let pairs = Vec::from_iter(self.pairs());
        // For each length, the index in `pairs` at which the run of that length with the lowest end ends.
        let mut ends: Vec<usize> = Vec::new();
        let mut predecessors = Vec::new();
        for (index, (old, _)) in pairs.iter().enumerate() {
            let length = ends.partition_point(|end| pairs[*end].0 < *old);
            predecessors.push(length.checked_sub(1).map(|shorter| ends[shorter]));
            match ends.get_mut(length) {
                Some(end) => *end = index,
                None => ends.push(index),
            }
        }
        let mut stays = vec![false; pairs.len()];
        for index in std::iter::successors(ends.last().copied(), |index| predecessors[*index]) {
            stays[index] = true;
        }
        pairs.into_iter().zip(stays).filter(|(_, stays)| !stays).map(|(pair, _)| pair).collect()
    }
}

/// For each item, the latest up to it that is not `None`.
fn last_given(items: impl Iterator<Item = Option<usize>>) -> Vec<Option<usize>> {
    let mut last = None;
    let mut filled = Vec::new();
    for item in items {
        last = item.or(last);
        filled.push(last);
    }
    filled
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(old: &str, new: &str) -> Pairing {
        let mut pairing = Pairing::new(old.len(), new.len());
        pairing.pair_by(|at| old.as_bytes()[at], |at| new.as_bytes()[at]);
        pairing
    }

    #[test]
    fn an_insertion_moves_nothing_and_one_move_is_one_move() {
        assert_eq!(Vec::from_iter(pair("abcd", "xabd").added()), [0]);
        assert_eq!(Vec::from_iter(pair("abcd", "xabd").removed()), [2]);
        assert_eq!(pair("abcd", "xabd").moved(), []);
        assert_eq!(pair("abcde", "bcdea").moved(), [(0, 4)]);
        assert_eq!(pair("abcde", "eabcd").moved(), [(4, 0)]);
        assert_eq!(pair("abab", "abab").moved(), []);
    }

    #[test]
    fn entries_are_paired_in_place_only_after_the_same_neighbour() {
        let mut pairing = pair("axbyc", "apbcq");
        pairing.pair_in_place_by(|_| (), |_| ());
        assert_eq!(Vec::from_iter(pairing.pairs()), [(0, 0), (1, 1), (2, 2), (4, 3)]);
    }
}

//! The recent failures and screening hits, within a bound in bytes.
//!
//! The oldest go first. But a quarter of the room is shared out evenly, first among the classes of trouble and then
//! among the groups of each, and no entry goes while its group is within its share. So a flood leaves rare ones alone.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::SystemTime;

use hashbrown::HashMap;

use super::filter::Search;
use super::outline::shortened;
use super::record::Record;

/// What an entry takes besides its bytes: its place in the queue, and the allocator's rounding.
const OVERHEAD_BYTES: usize = 96;
/// If entries are larger than this on average, the older ones are shortened before any goes.
const USUAL_ENTRY_BYTES: usize = 1340;
/// The parts of the room that are shared out evenly, and that are freed when it is full.
const SHARED_PART: usize = 4;
const FREED_PART: usize = 16;

pub struct History {
    capacity: usize,
    bytes: usize,
    /// By rising `number`.
    entries: VecDeque<Slot>,
    next_number: u64,
}

struct Slot {
    number: u64,
    group: Group,
    kept: HistoryEntry,
}

/// `Record::class` and `Record::group`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Group {
    class: u64,
    within_class: u64,
}

#[derive(Clone)]
pub struct HistoryEntry {
    pub at: SystemTime,
    /// For `Record::decode`.
    pub encoded: Box<[u8]>,
    /// Its messages have only their outlines left.
    pub is_shortened: bool,
}

/// An entry that a search has found. They sort by time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Match {
    at: SystemTime,
    number: u64,
}

pub struct SearchStep {
    /// The latest first.
    pub matches: Vec<Match>,
    /// `None` once the oldest entry has been looked at.
    pub next_before: Option<u64>,
}

impl History {
    pub fn new(capacity: usize) -> History {
        History { capacity, bytes: 0, entries: VecDeque::new(), next_number: 0 }
    }

    pub fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        if self.bytes > capacity {
            self.make_room();
            self.entries.shrink_to_fit();
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// `record` is what `encoded` decodes to.
    pub fn keep(&mut self, at: SystemTime, record: &Record, encoded: &[u8]) {
        if self.capacity == 0 {
            return;
        }
        let kept = HistoryEntry { at, encoded: encoded.into(), is_shortened: false };
        let group = Group { class: record.class(), within_class: record.group() };
        let entry = Slot { number: self.next_number, group, kept };
        self.next_number += 1;
        self.bytes += entry.bytes();
        self.entries.push_back(entry);
        if self.bytes > self.capacity {
            self.make_room();
        }
    }

    /// Looks at no more than `most` entries, going back from the one before `before`.
    pub fn search(&self, search: &Search, period: &RangeInclusive<SystemTime>, before: u64, most: usize) -> SearchStep {
        let end = self.entries.partition_point(|entry| entry.number < before);
        let start = end.saturating_sub(most);
        let fits = |entry: &&Slot| {
            period.contains(&entry.kept.at) && Record::decode(&entry.kept.encoded).is_some_and(|it| search.fits(&it))
        };
        let found = self.entries.range(start..end).rev().filter(fits);
        let matches = found.map(|entry| Match { at: entry.kept.at, number: entry.number }).collect();
        SearchStep { matches, next_before: (start > 0).then(|| self.entries[start].number) }
    }

    /// `None` if it has gone since it was found.
    pub fn get(&self, found: Match) -> Option<&HistoryEntry> {
        let position = self.entries.binary_search_by_key(&found.number, |entry| entry.number).ok()?;
        Some(&self.entries[position].kept)
    }

    /// This walks every entry, so it frees room for many.
    fn make_room(&mut self) {
        let target = self.capacity - self.capacity / FREED_PART;
        let mut excess = self.excess_by_group();
        self.remove_oldest(&mut excess, target, self.capacity / USUAL_ENTRY_BYTES);
        self.shorten_oldest(&mut excess, target);
        self.remove_oldest(&mut excess, target, 0);
    }

    fn remove_oldest(&mut self, excess: &mut HashMap<Group, usize>, target: usize, fewest_entries: usize) {
        let History { bytes, entries, .. } = self;
        let mut count = entries.len();
        entries.retain(|entry| {
            if *bytes <= target || count <= fewest_entries {
                return true;
            }
            let Some(excess) = excess.get_mut(&entry.group).filter(|excess| **excess > 0) else { return true };
            *excess = excess.saturating_sub(entry.bytes());
            *bytes -= entry.bytes();
            count -= 1;
            false
        });
    }

    fn shorten_oldest(&mut self, excess: &mut HashMap<Group, usize>, target: usize) {
        for entry in self.entries.iter_mut().filter(|entry| !entry.kept.is_shortened) {
            if self.bytes <= target {
                return;
            }
            let Some(excess) = excess.get_mut(&entry.group).filter(|excess| **excess > 0) else { continue };
            let saved = entry.kept.shorten();
            *excess = excess.saturating_sub(saved);
            self.bytes -= saved;
        }
    }

    /// By how many bytes each group is over its share.
    fn excess_by_group(&self) -> HashMap<Group, usize> {
        let mut by_group = HashMap::<Group, usize>::new();
        for entry in &self.entries {
            *by_group.entry(entry.group).or_default() += entry.bytes();
        }
        let mut by_class = HashMap::<u64, Vec<usize>>::new();
        for (Group { class, .. }, bytes) in &by_group {
            by_class.entry(*class).or_default().push(*bytes);
        }
        let class_sizes = by_class.values().map(|groups| groups.iter().sum()).collect();
        let class_share = even_share(class_sizes, self.capacity / SHARED_PART);
        let group_shares: HashMap<u64, usize> =
            by_class.into_iter().map(|(class, groups)| (class, even_share(groups, class_share))).collect();
        for (Group { class, .. }, bytes) in &mut by_group {
            *bytes = bytes.saturating_sub(group_shares[class]);
        }
        by_group
    }
}

/// The most that each gets of `room`, when what the small ones leave goes to the others.
fn even_share(mut sizes: Vec<usize>, mut room: usize) -> usize {
    sizes.sort_unstable();
    for (position, size) in sizes.iter().enumerate() {
        let share = room / (sizes.len() - position);
        if *size > share {
            return share;
        }
        room -= size;
    }
    usize::MAX
}

impl Slot {
    fn bytes(&self) -> usize {
        self.kept.encoded.len() + OVERHEAD_BYTES
    }
}

impl HistoryEntry {
    /// Returns how many bytes that saves.
    fn shorten(&mut self) -> usize {
        let Some(whole) = Record::decode(&self.encoded) else { return 0 };
        let request = shortened(whole.summary.request);
        let answer = shortened(whole.summary.answer);
        let answers: Vec<_> = whole.attempts.iter().map(|attempt| shortened(attempt.answer)).collect();
        let mut record = whole;
        record.summary.request = &request;
        record.summary.answer = &answer;
        for (attempt, answer) in record.attempts.iter_mut().zip(&answers) {
            attempt.answer = answer;
        }
        let mut encoded = Vec::new();
        record.encode(&mut encoded);
        drop(record);
        let saved = self.encoded.len().saturating_sub(encoded.len());
        if saved > 0 {
            self.encoded = encoded.as_slice().into();
            self.is_shortened = true;
        }
        saved
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::filter::Filter;
    use super::super::fixtures::*;
    use super::*;
    use crate::config;
    use crate::wire::codes::avp;

    const START: SystemTime = SystemTime::UNIX_EPOCH;

    fn keep(history: &mut History, record: &Record) {
        history.keep(START, record, &encoded(record));
        assert!(history.bytes() <= history.capacity);
    }

    fn found(history: &History, filter: Filter) -> Vec<HistoryEntry> {
        let search = Search { filter, ..Search::default() };
        let mut all = Vec::new();
        let mut before = Some(u64::MAX);
        while let Some(number) = before {
            let step = history.search(&search, &(START..=START + Duration::from_secs(1)), number, 100);
            all.extend(step.matches.into_iter().filter_map(|found| history.get(found).cloned()));
            before = step.next_before;
        }
        all
    }

    fn imsi(digits: &str) -> Filter {
        Filter { imsi: Some(digits.into()), ..Filter::default() }
    }

    #[test]
    fn a_flood_leaves_other_results_and_other_servers_alone_and_keeps_its_own_latest() {
        let mut history = History::new(1 << 20);
        let rare = ulr("001019999999999");
        for _ in 0..20 {
            keep(&mut history, &failure(rare.as_bytes(), 5003));
            let mut from_another = failure(rare.as_bytes(), 5012);
            from_another.attempts[0].peer = "hss2.example.net";
            keep(&mut history, &from_another);
        }
        for number in 0..20_000 {
            keep(&mut history, &failure(ulr(&format!("00101{number:010}")).as_bytes(), 5012));
        }
        assert_eq!(found(&history, imsi("001019999999999")).len(), 40);
        assert_eq!(found(&history, imsi("001010000019")).len(), 1000);
        assert_eq!(found(&history, imsi("001010000000")).len(), 0);
    }

    #[test]
    fn a_flood_over_many_clients_is_still_one_class() {
        let mut history = History::new(1 << 20);
        let rare = ulr("001019999999999");
        for _ in 0..200 {
            keep(&mut history, &failure(rare.as_bytes(), 5003));
        }
        let common = ulr("001010000000001");
        for number in 0..20_000 {
            let client = format!("mme{number}.example.net");
            let mut record = failure(common.as_bytes(), 5012);
            record.summary.client = &client;
            keep(&mut history, &record);
        }
        assert_eq!(found(&history, imsi("001019999999999")).len(), 200);
    }

    #[test]
    fn large_messages_are_shortened_so_that_as_many_are_kept() {
        let hundredth = config::History::default().bytes / 100;
        let mut history = History::new(hundredth);
        for number in 0..3000 {
            let mut request = ulr(&format!("00101{number:010}"));
            request.push(avp::CLASS, [0; 4000]);
            keep(&mut history, &failure(request.as_bytes(), 5012));
            assert!(history.len() >= 1000.min(number + 1));
        }
        assert!(found(&history, imsi("001010000002001"))[0].is_shortened);
        assert!(!found(&history, imsi("001010000002999"))[0].is_shortened);
    }

    #[test]
    fn a_smaller_bound_holds_at_once() {
        let mut history = History::new(1 << 20);
        let request = ulr("001010000000001");
        for _ in 0..1000 {
            keep(&mut history, &failure(request.as_bytes(), 5012));
        }
        history.set_capacity(10_000);
        assert!((1..=10_000).contains(&history.bytes()));
        history.set_capacity(0);
        assert_eq!(history.len(), 0);
    }
}

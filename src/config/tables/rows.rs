//! The rows of all the tables of one kind, which every route, rule and worker shares.
//!
//! Routes refer to rows by class, so the index of routes does not grow with the rows.

use std::fmt;

use xxhash_rust::xxh3::xxh3_64;

use super::allocation;
use super::fingerprints::{Entry, Fingerprints};
use super::row::{Row, Shape};
use crate::config::prefix::Prefix;
use crate::config::spans::{Span, Spans};
use crate::wire::CanonicalUri;

const MAX_ROWS: usize = 50_000_000;
/// Each costs a look-up for each public identity of a request.
const MAX_WILDCARD_PLACES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(u32);

/// The rows of one shape in one group of one file. They all lead to the same routes, at the same rank.
pub struct Class {
    shape: Shape,
    rows: usize,
    /// The sum of its rows' hashes, which their order does not change.
    digest: u64,
    extent: Extent,
}

/// What the check for unreachable routes knows of a class's rows.
pub enum Extent {
    /// The least and the greatest `Prefix::key` that they hold.
    Numbers { first: u128, last: u128 },
    /// The first of them.
    Uri(Vec<u8>),
}

/// How many bytes a pattern has on each side of its `*`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct WildcardPlace {
    before: usize,
    after: usize,
}

#[derive(Clone, Copy)]
pub struct RangeRow {
    /// The least and the greatest `Prefix::key` that it holds.
    pub first: u128,
    pub last: u128,
    pub class: ClassId,
    pub line: u32,
}

pub struct Rows {
    /// Numbers, URIs and patterns.
    singles: Fingerprints<ClassId>,
    /// Each with its line, which fits into a span's padding.
    ranges: Spans<(ClassId, u32)>,
    classes: Vec<Class>,
    /// The lengths of the numbers in `singles`, in rising order.
    number_lengths: Vec<usize>,
    wildcard_places: Vec<WildcardPlace>,
    bytes: usize,
}

#[derive(Default)]
pub struct RowsBuilder {
    singles: Vec<Entry<ClassId>>,
    ranges: Vec<Span<(ClassId, u32)>>,
    classes: Vec<Class>,
    /// In rising order.
    wildcard_places: Vec<WildcardPlace>,
}

impl Rows {
    pub fn class(&self, id: ClassId) -> &Class {
        &self.classes[id.0 as usize]
    }

    /// About how much memory they take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether each class has the same rows in both.
    pub fn is_same_as(&self, other: &Rows) -> bool {
        let content = |class: &Class| (class.shape, class.rows, class.digest);
        self.classes.iter().map(content).eq(other.classes.iter().map(content))
    }

    /// Calls `found` with the class of each row that holds the number, which is a `Prefix::key`, and with whether
    /// the row is all of it.
    #[inline]
    pub fn search_number(&self, number: u128, mut found: impl FnMut(ClassId, bool)) {
        self.ranges.search(number, |(class, _)| found(*class, false));
        let digits = number.to_be_bytes();
        let whole_length = digits.len() - number.trailing_zeros() as usize / 8;
        for &length in self.number_lengths.iter().take_while(|length| **length <= whole_length) {
            for class in self.singles.get(&digits[..length]) {
                found(class, length == whole_length);
            }
        }
    }

    /// The same for a URI in canonical form.
    pub fn search_uri(&self, uri: &[u8], mut found: impl FnMut(ClassId, bool)) {
        for class in self.singles.get(uri) {
            found(class, self.class(class).shape.can_be_exact());
        }
        for pattern in self.wildcard_places.iter().filter_map(|place| place.pattern_for(uri)) {
            for class in self.singles.get(&pattern) {
                found(class, false);
            }
        }
    }

    /// By their starts.
    pub(super) fn ranges(&self) -> impl Iterator<Item = RangeRow> {
        self.ranges.iter().map(|(first, last, &(class, line))| RangeRow { first, last, class, line })
    }

    pub(super) fn has_numbers_of(&self, length: usize) -> bool {
        self.number_lengths.contains(&length)
    }

    /// The classes that list this very number, each with its first line for it.
    pub(super) fn listings_of(&self, digits: &[u8]) -> impl Iterator<Item = (ClassId, u32)> + use<'_> {
        self.singles.entries_of(digits).map(|entry| (entry.value(), entry.line()))
    }

    /// For each number, URI or pattern that is in several classes: those classes, each with its first line for it.
    pub(super) fn repeated(&self) -> impl Iterator<Item = impl Iterator<Item = (ClassId, u32)> + Clone> {
        self.singles.repeated().map(|entries| entries.iter().map(|entry| (entry.value(), entry.line())))
    }
}

impl Default for Rows {
    fn default() -> Rows {
        RowsBuilder::default().finish()
    }
}

/// The rows are too many to print.
impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Rows").field("classes", &self.classes.len()).finish_non_exhaustive()
    }
}

impl RowsBuilder {
    /// `group` is the classes of the row's group. It gets a new one if none has the row's shape.
    pub fn add(&mut self, row: &Row, line: u32, group: &mut Vec<ClassId>) -> Result<(), String> {
        if self.singles.len() + self.ranges.len() == MAX_ROWS {
            return Err(format!("the tables of one kind may have {} million rows in all", MAX_ROWS / 1_000_000));
        }
        let shape = row.shape();
        let known = group.iter().copied().find(|id| self.classes[id.0 as usize].shape == shape);
        let id = known.unwrap_or_else(|| {
            let id = ClassId(self.classes.len() as u32);
            self.classes.push(Class { shape, rows: 0, digest: 0, extent: Extent::of(row) });
            group.push(id);
            id
        });
        let digest = match row {
            Row::Number(digits) => self.add_single(digits, id, line),
            Row::Range(range) => self.add_range(range, id, line),
            Row::Uri(uri) => {
                self.note_wildcard(uri)?;
                self.add_single(uri, id, line)
            }
        };
        self.classes[id.0 as usize].include(row, digest);
        Ok(())
    }

    pub fn finish(self) -> Rows {
        let is_used =
            |length: &usize| self.classes.iter().any(|class| class.shape == Shape::Number { length: *length });
        // The index of either adds a byte or two for each.
        let single_bytes = self.singles.len() * (size_of::<Entry<ClassId>>() + 1);
        let range_bytes = self.ranges.len() * (size_of::<Span<(ClassId, u32)>>() + 2);
        Rows {
            bytes: single_bytes + range_bytes,
            number_lengths: (1..=Prefix::MAX_BYTES).filter(is_used).collect(),
            singles: Fingerprints::new(self.singles),
            ranges: Spans::from_unsorted(self.ranges, |(class, _)| class),
            classes: self.classes,
            wildcard_places: self.wildcard_places,
        }
    }

    /// Returns the row's hash.
    fn add_single(&mut self, text: &[u8], class: ClassId, line: u32) -> u64 {
        let entry = Entry::new(text, class, line);
        allocation::push(&mut self.singles, entry);
        entry.digest()
    }

    /// Returns the row's hash.
    fn add_range(&mut self, range: &Prefix, class: ClassId, line: u32) -> u64 {
        let span = range.span();
        let digest = xxh3_64([span.start().to_be_bytes(), span.end().to_be_bytes()].as_flattened());
        allocation::push(&mut self.ranges, Span::new(span, (class, line)));
        digest
    }

    fn note_wildcard(&mut self, uri: &[u8]) -> Result<(), String> {
        let Some(before) = memchr::memchr(b'*', uri) else { return Ok(()) };
        let place = WildcardPlace { before, after: uri.len() - before - 1 };
        let Err(position) = self.wildcard_places.binary_search(&place) else { return Ok(()) };
        if self.wildcard_places.len() == MAX_WILDCARD_PLACES {
            return Err(format!("the text before and after a `*` may have {MAX_WILDCARD_PLACES} pairs of lengths"));
        }
        self.wildcard_places.insert(position, place);
        Ok(())
    }
}

impl Class {
    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn digest(&self) -> u64 {
        self.digest
    }

    pub fn extent(&self) -> &Extent {
        &self.extent
    }

    fn include(&mut self, row: &Row, digest: u64) {
        self.rows += 1;
        self.digest = self.digest.wrapping_add(digest);
        if let Extent::Numbers { first, last } = &mut self.extent
            && let Extent::Numbers { first: row_first, last: row_last } = Extent::of(row)
        {
            *first = row_first.min(*first);
            *last = row_last.max(*last);
        }
    }
}

impl Extent {
    fn of(row: &Row) -> Extent {
        let span = match row {
            Row::Number(digits) => Prefix::span_of(digits, digits),
            Row::Range(range) => range.span(),
            Row::Uri(uri) => return Extent::Uri(uri.to_vec()),
        };
        Extent::Numbers { first: *span.start(), last: *span.end() }
    }
}

impl WildcardPlace {
    /// The one pattern with its `*` here that matches `uri`.
    fn pattern_for(self, uri: &[u8]) -> Option<CanonicalUri> {
        let (start, rest) = uri.split_at_checked(self.before)?;
        let end = &rest[rest.len().checked_sub(self.after)?..];
        let mut pattern = CanonicalUri::new();
        for part in [start, b"*", end] {
            pattern.try_extend_from_slice(part).ok()?;
        }
        Some(pattern)
    }
}

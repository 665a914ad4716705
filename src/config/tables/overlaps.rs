//! Finds rows of different groups that hold the same identity.

use super::kind::TableKind;
use super::row::Shape;
use super::rows::{ClassId, RangeRow, Rows};
use crate::config::prefix::Prefix;

const IMSI_DIGITS: usize = 15;
/// How many groups' ranges that reach into another it is compared with.
const MAX_REACHING: usize = 8;
/// How many of the rows that list one identity are compared with each other.
const MAX_LISTINGS: usize = 16;
/// How many ranges are searched for prefixes of their own length, at up to ten look-ups each.
const MAX_SEARCHED_RANGES: usize = 200_000;

#[derive(Clone, Copy)]
pub struct RowPlace {
    pub class: ClassId,
    pub line: u32,
}

#[derive(Clone, Copy)]
pub struct Overlap {
    pub rows: [RowPlace; 2],
    /// The first and last `Prefix::key` that both hold. `None` if both rows list the same identity.
    pub shared: Option<(u128, u128)>,
}

/// Shows `visit` one overlap for each identity or range that has any. `conflict` says whose rows should not overlap.
pub fn find_overlaps(
    rows: &Rows,
    kind: TableKind,
    conflict: impl Fn(ClassId, ClassId) -> bool,
    mut visit: impl FnMut(Overlap),
) {
    for listings in rows.repeated() {
        let listings = listings.take(MAX_LISTINGS).map(|(class, line)| RowPlace { class, line });
        let mut pairs =
            listings.clone().enumerate().flat_map(|(index, a)| listings.clone().take(index).map(move |b| [a, b]));
        if let Some(rows) = pairs.find(|[a, b]| conflict(a.class, b.class)) {
            visit(Overlap { rows, shared: None });
        }
    }

    // Of each class, the earlier range that reaches furthest.
    let mut reaching = Vec::<RangeRow>::new();
    let mut searches_left = MAX_SEARCHED_RANGES;
    for range in rows.ranges() {
        reaching.retain(|other| other.last >= range.first);
        if let Some(other) = reaching.iter().find(|other| conflict(other.class, range.class)) {
            let shared = Some((range.first, range.last.min(other.last)));
            visit(Overlap { rows: [place_of(other), place_of(&range)], shared });
        } else if searches_left > 0
            && let Some(length) = length_of_ties(rows, kind, &range)
        {
            searches_left -= 1;
            if let Some(overlap) = tie_with_prefix(rows, &range, length, &conflict) {
                visit(overlap);
            }
        }
        match reaching.iter().position(|other| other.class == range.class) {
            Some(position) if reaching[position].last < range.last => reaching[position] = range,
            None if reaching.len() < MAX_REACHING => reaching.push(range),
            _ => {}
        }
    }
}

fn place_of(range: &RangeRow) -> RowPlace {
    RowPlace { class: range.class, line: range.line }
}

/// The length at which a prefix inside the range would not outrank it, if the table has such prefixes. A whole number
/// always does.
fn length_of_ties(rows: &Rows, kind: TableKind, range: &RangeRow) -> Option<usize> {
    let Shape::Range { length } = rows.class(range.class).shape() else { return None };
    let whole_length = || if kind == TableKind::Imsi { IMSI_DIGITS } else { Prefix::text_of(range.first).len() };
    (rows.has_numbers_of(length) && length < whole_length()).then_some(length)
}

/// The range's ends first differ in the last of `length` digits.
fn tie_with_prefix(
    rows: &Rows,
    range: &RangeRow,
    length: usize,
    conflict: impl Fn(ClassId, ClassId) -> bool,
) -> Option<Overlap> {
    let mut digits = range.first.to_be_bytes();
    for digit in digits[length - 1]..=range.last.to_be_bytes()[length - 1] {
        digits[length - 1] = digit;
        let prefix = &digits[..length];
        let mut listings = rows.listings_of(prefix).take(MAX_LISTINGS);
        if let Some((class, line)) = listings.find(|(class, _)| conflict(*class, range.class)) {
            let (first, last) = Prefix::span_of(prefix, prefix).into_inner();
            let shared = Some((first.max(range.first), last.min(range.last)));
            return Some(Overlap { rows: [place_of(range), RowPlace { class, line }], shared });
        }
    }
    None
}

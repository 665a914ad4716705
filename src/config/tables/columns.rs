//! Finds a table's columns by their headings.

use std::cmp::Reverse;

use super::kind::TableKind;
use crate::config::sheet::Record;
use crate::config::sheet_digits::{is_digits, reformatted};
use crate::wire::PublicIdentity;

const MAX_HEADING_WORDS: usize = 3;
/// Words that a heading may have, but that give it no role.
const QUALIFIERS: [&str; 4] = ["range", "inclusive", "id", "user"];

/// Where each value stands in a record.
pub struct Columns {
    from: usize,
    to: Option<usize>,
    group: Option<usize>,
    /// Those of the other kinds of identity, in a file that serves several keys.
    other_identities: Vec<usize>,
    headings: Headings,
}

/// How surely a row is the table's headings. The greater is the surer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Headings {
    None,
    Vague,
    One,
    /// They prove the file to be a table.
    Several,
}

impl Columns {
    /// The columns, and how many of the file's first records are above its rows.
    pub fn find(first_records: &[Record], kind: TableKind) -> (Columns, usize) {
        let numbered = first_records.iter().zip(1..);
        let candidates = numbered.filter_map(|(record, count)| Some((Columns::from_headings(record, kind)?, count)));
        let without_headings =
            Columns { from: 0, to: Some(1), group: Some(2), other_identities: Vec::new(), headings: Headings::None };
        candidates.min_by_key(|(columns, _)| Reverse(columns.headings)).unwrap_or((without_headings, 0))
    }

    pub fn is_quotable(&self) -> bool {
        self.headings == Headings::Several
    }

    /// The columns of the record's first and last identity, which may be the same, and its group.
    pub fn locate<'a>(&self, record: &'a Record) -> (usize, usize, &'a str) {
        let group = self.group.map_or("", |column| record.cell(column));
        match self.to.map(|column| (column, record.cell(column))) {
            None | Some((_, "")) => (self.from, self.from, group),
            Some((_, cell)) if self.headings == Headings::None && group.is_empty() && is_name(cell) => {
                (self.from, self.from, cell)
            }
            Some((to, _)) => (self.from, to, group),
        }
    }

    /// Whether the record is of a subscriber who has other identities, but none of this table's kind.
    pub fn lacks_only_this_kind(&self, record: &Record) -> bool {
        let is_empty = |column: &usize| record.cell(*column).is_empty();
        // The end of a range that follows another kind's column is of that kind.
        let mut own_end = self.to.iter().filter(|to| !self.other_identities.iter().any(|other| other + 1 == **to));
        !self.other_identities.iter().all(is_empty) && is_empty(&self.from) && own_end.all(is_empty)
    }

    fn from_headings(record: &Record, kind: TableKind) -> Option<Columns> {
        // In a row of values, a group's name may be a heading's word.
        if is_digits(record.cell(0).trim_start_matches('+')) || is_uri(record.cell(0)) {
            return None;
        }
        let headings: Vec<_> =
            record.cells().enumerate().filter_map(|(column, cell)| Some((column, Heading::of(cell)?))).collect();
        let best = |role: Role| {
            let suitable = headings.iter().filter(|(_, heading)| heading.role == role && heading.can_serve(kind));
            suitable.min_by_key(|(_, heading)| heading.doubt(kind))
        };
        let (from, from_heading) = best(Role::From)?;
        let is_pair = |(_, to): &&(usize, Heading)| !to.is_of_other_kind(kind) || from_heading.is_of_other_kind(kind);
        let to = best(Role::To).filter(is_pair).map(|(column, _)| *column);
        let group = best(Role::Group).map(|(column, _)| *column);
        let others =
            headings.iter().filter(|(_, heading)| heading.role == Role::From && heading.is_of_other_kind(kind));
        // A key file may have a comment such as `# from 2030`, and a line of base64 may spell one heading.
        let headings = if !record.is_comment() && (to.is_some() || group.is_some()) {
            Headings::Several
        } else if from_heading.is_vague {
            Headings::Vague
        } else {
            Headings::One
        };
        Some(Columns {
            from: *from,
            to,
            group,
            other_identities: others.map(|(column, _)| *column).collect(),
            headings,
        })
    }
}

fn is_uri(cell: &str) -> bool {
    PublicIdentity::read(cell.as_bytes()).is_some()
}

/// Whether a cell that might be the end of a range is a group's name instead.
fn is_name(cell: &str) -> bool {
    cell.starts_with(char::is_alphabetic) && !is_uri(cell) && reformatted(cell, "").is_none()
}

/// Of a heading's words, that with the least role decides: "IMSI to" and "last IMSI" are the end of a range.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    To,
    Group,
    From,
}

struct Heading {
    role: Role,
    /// The kind of identity that it names.
    kind: Option<TableKind>,
    /// It may as well head a column of notes, so any other heading for its role is preferred.
    is_vague: bool,
}

impl Heading {
    fn of(cell: &str) -> Option<Heading> {
        let cell = cell.to_ascii_lowercase();
        let words = cell.split(|letter: char| !letter.is_ascii_alphabetic());
        let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
        // A title has more words, or others.
        if words.len() > MAX_HEADING_WORDS {
            return None;
        }
        let (qualifiers, words): (Vec<_>, Vec<_>) = words.into_iter().partition(|word| QUALIFIERS.contains(word));
        let meanings: Vec<Heading> = words.into_iter().map(Heading::of_word).collect::<Option<_>>()?;
        Some(Heading {
            role: meanings.iter().map(|word| word.role).min()?,
            kind: meanings.iter().find_map(|word| word.kind),
            // "User name" is not the group where there is a "pool" too.
            is_vague: meanings.iter().any(|word| word.is_vague) || qualifiers.iter().any(|word| *word != "range"),
        })
    }

    fn of_word(word: &str) -> Option<Heading> {
        let (role, kind, is_vague) = match word {
            "from" | "prefix" | "start" | "first" => (Role::From, None, false),
            "imsi" => (Role::From, Some(TableKind::Imsi), false),
            "msisdn" => (Role::From, Some(TableKind::Msisdn), false),
            "public" | "publicidentity" | "impu" | "uri" | "sip" | "aor" => {
                (Role::From, Some(TableKind::PublicIdentity), false)
            }
            "identity" | "subscriber" | "number" | "tel" | "pattern" => (Role::From, None, true),
            "to" | "end" | "last" => (Role::To, None, false),
            "group" | "pool" | "name" => (Role::Group, None, false),
            "hss" | "server" | "site" | "target" | "destination" => (Role::Group, None, true),
            _ => return None,
        };
        Some(Heading { role, kind, is_vague })
    }

    fn is_of_other_kind(&self, kind: TableKind) -> bool {
        self.role != Role::Group && self.kind.is_some_and(|named| named != kind)
    }

    /// Of the columns for one role, the first with the least is taken.
    fn doubt(&self, kind: TableKind) -> (bool, bool, bool) {
        (self.is_of_other_kind(kind), self.is_vague, self.is_vague && self.kind.is_none())
    }

    /// Numbers of one kind may stand below the other's heading, but URIs never stand below a number's.
    fn can_serve(&self, kind: TableKind) -> bool {
        let is_about_uris = kind == TableKind::PublicIdentity || self.kind == Some(TableKind::PublicIdentity);
        !(is_about_uris && self.is_of_other_kind(kind))
    }
}

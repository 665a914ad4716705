//! Finds a table's columns by their headings.

use std::cmp::Reverse;

use super::heading::{Heading, Role};
use super::kind::TableKind;
use crate::config::network_codes::NetworkColumns;
use crate::config::sheet::Record;
use crate::config::sheet_digits::{is_digits, reformatted, unwrapped};
use crate::wire::PublicIdentity;

/// Headings further to the right are not looked at.
const MAX_COLUMNS: usize = 16_384;
const MCC_DIGITS: usize = 3;

/// Where each value stands in a record.
pub struct Columns {
    from: usize,
    to: Option<usize>,
    /// In place of those two, in a list of networks.
    networks: Option<NetworkColumns>,
    group: Option<usize>,
    /// Those of the other kinds of identity, in a file that serves several keys.
    other_identities: Vec<usize>,
    headings: Headings,
    /// The heading of `from` is no usual one.
    is_loose: bool,
    /// The heading of `from` suggests that the rows are ranges.
    expects_end: bool,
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
    const WITHOUT_HEADINGS: Columns = Columns {
        from: 0,
        to: Some(1),
        networks: None,
        group: Some(2),
        other_identities: Vec::new(),
        headings: Headings::None,
        is_loose: false,
        expects_end: false,
    };

    /// The columns, and how many of the file's first records are above its rows. `wants_group` says that a route or a
    /// rule names a group of the file.
    pub fn find(first_records: &[Record], kind: TableKind, wants_group: bool) -> (Columns, usize) {
        let candidates = first_records.iter().zip(1..).filter_map(|(record, count)| {
            let columns = Columns::from_headings(record, &first_records[count..], kind, wants_group)?;
            let is_below_values = first_records[..count].iter().any(is_of_values);
            (!columns.is_loose || !is_below_values).then_some((columns, count))
        });
        let best = candidates.min_by_key(|(columns, _)| (Reverse(columns.headings), columns.is_loose));
        best.unwrap_or((Columns::WITHOUT_HEADINGS, 0))
    }

    pub fn is_quotable(&self) -> bool {
        self.headings == Headings::Several
    }

    pub fn has_headings(&self) -> bool {
        self.headings != Headings::None
    }

    pub fn networks(&self) -> Option<NetworkColumns> {
        self.networks
    }

    pub fn group(&self) -> Option<usize> {
        self.group
    }

    /// All that are read.
    pub fn positions(&self) -> Vec<usize> {
        let mut positions = match self.networks {
            Some(networks) => Vec::from_iter(networks.positions()),
            None => vec![self.from],
        };
        positions.extend(self.to.into_iter().chain(self.group));
        positions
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

    /// A column that is not read although, by `rows`, it ends the ranges. Their starts would pass for prefixes.
    pub fn unread_end(&self, rows: &[Record]) -> Option<usize> {
        if !self.expects_end || self.to.is_some() {
            return None;
        }
        let width = rows.iter().map(Record::width).max()?;
        let is_end = |column: &usize| {
            let mut ends = ends_in(rows, self.from, *column);
            !self.positions().contains(column)
                && !self.other_identities.contains(column)
                && ends.clone().next().is_some()
                && ends.all(|(start, end)| is_digits(&end) && start.len() == end.len() && start <= end)
        };
        (0..width.min(MAX_COLUMNS)).find(is_end)
    }

    /// `rows` are the first few below `record`.
    fn from_headings(record: &Record, rows: &[Record], kind: TableKind, wants_group: bool) -> Option<Columns> {
        // In a row of values, a group's name may be a heading's word.
        if is_of_values(record) {
            return None;
        }
        let is_comment = record.is_comment_above_rows();
        let cells = record.cells().enumerate().take(MAX_COLUMNS);
        let mut headings: Vec<_> = cells.filter_map(|(column, cell)| Some((column, Heading::of(cell)?))).collect();
        headings
            .retain(|(_, heading)| !heading.is_loose || (!is_comment && (wants_group || heading.role != Role::Group)));
        let group = best(&headings, Role::Group, kind).map(|(column, _)| column);
        let of_identities = Columns::of_identities(&headings, rows, kind, group);
        let of_networks = NetworkColumns::find(record).filter(|_| kind == TableKind::Imsi);
        let of_networks = if is_comment { of_networks.and_then(NetworkColumns::only_apart) } else { of_networks };
        let mut columns = match (of_identities, of_networks) {
            (Some(columns), Some(networks)) if columns.has_imsis_beside(networks, &headings, rows) => columns,
            (_, Some(networks)) => Columns::of_networks(networks, group),
            (columns, None) => columns?,
        };
        // A key file may have a comment such as `# from 2030`, and a line of base64 may spell one heading.
        if !is_comment && columns.positions().len() > 1 {
            columns.headings = Headings::Several;
        }
        Some(columns)
    }

    fn of_identities(
        headings: &[(usize, Heading)],
        rows: &[Record],
        kind: TableKind,
        group: Option<usize>,
    ) -> Option<Columns> {
        let (from, from_heading) = best(headings, Role::From, kind)?;
        let is_pair = |(to, heading): &(usize, Heading)| {
            // "Until" may as well head dates.
            let fits = |(start, end): (String, String)| is_digits(&end) && start.len() == end.len();
            (!heading.is_of_other_kind(kind) || from_heading.is_of_other_kind(kind))
                && (!heading.is_loose || ends_in(rows, from, *to).all(fits))
        };
        let others =
            headings.iter().filter(|(_, heading)| heading.role == Role::From && heading.is_of_other_kind(kind));
        Some(Columns {
            from,
            to: best(headings, Role::To, kind).filter(is_pair).map(|(column, _)| column),
            networks: None,
            group,
            other_identities: others.map(|(column, _)| *column).collect(),
            headings: if from_heading.is_vague || from_heading.is_loose { Headings::Vague } else { Headings::One },
            is_loose: from_heading.is_loose,
            expects_end: from_heading.is_start || from_heading.is_loose,
        })
    }

    fn of_networks(networks: NetworkColumns, group: Option<usize>) -> Columns {
        let networks = Some(networks);
        Columns { to: None, networks, group, headings: Headings::Vague, is_loose: true, ..Columns::WITHOUT_HEADINGS }
    }

    /// Whether `from` holds IMSIs in a list that has MCCs and MNCs too, and not such a thing as a dialling prefix.
    fn has_imsis_beside(&self, networks: NetworkColumns, headings: &[(usize, Heading)], rows: &[Record]) -> bool {
        let Some((_, heading)) = headings.iter().find(|(column, _)| *column == self.from) else { return false };
        if networks.positions().any(|column| column == self.from) {
            return false;
        }
        let is_in_network = |row: &Record| bare(row.cell(self.from)).starts_with(networks.mcc_of(row));
        let first_row = rows.iter().find(|row| row.has_values());
        let is_sure = !heading.is_loose && (self.to.is_some() || heading.kind == Some(TableKind::Imsi));
        is_sure || first_row.is_some_and(|row| is_in_network(row) && bare(row.cell(self.from)).len() > MCC_DIGITS)
    }
}

fn best(headings: &[(usize, Heading)], role: Role, kind: TableKind) -> Option<(usize, Heading)> {
    let suitable = headings.iter().filter(|(_, heading)| heading.role == role && heading.can_serve(kind));
    suitable.min_by_key(|(_, heading)| heading.doubt(kind)).copied()
}

/// The values of both columns, in the rows that have one in the second.
fn ends_in(rows: &[Record], from: usize, to: usize) -> impl Iterator<Item = (String, String)> + Clone {
    let with_end = rows.iter().filter(move |row| !row.cell(to).is_empty() && !row.is_comment());
    with_end.map(move |row| (bare(row.cell(from)), bare(row.cell(to))))
}

/// Without what people put around and among digits.
fn bare(cell: &str) -> String {
    unwrapped(cell).chars().filter(|letter| !letter.is_whitespace() && *letter != '+').take(64).collect()
}

fn is_of_values(record: &Record) -> bool {
    is_digits(&bare(record.cell(0))) || is_uri(record.cell(0))
}

fn is_uri(cell: &str) -> bool {
    PublicIdentity::read(cell.as_bytes()).is_some()
}

/// Whether a cell that might be the end of a range is a group's name instead.
fn is_name(cell: &str) -> bool {
    cell.starts_with(char::is_alphabetic) && !is_uri(cell) && reformatted(cell, "").is_none()
}

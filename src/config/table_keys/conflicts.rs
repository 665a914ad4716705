//! Warns of rows that give an identity to two groups, and says which wins.
//!
//! It is no fault, as routes for different applications may take an identity from different groups.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::used_file::UsedFile;
use crate::config::faults::Findings;
use crate::config::prefix::Prefix;
use crate::config::tables::{ClassId, Group, Overlap, RowPlace, Rows, TableKind, find_overlaps};

/// Each pair of files has one for its repeated identities, and one for its ranges.
const MAX_WARNINGS: usize = 20;

/// Whose rows a class has.
#[derive(Clone, Copy)]
struct Owner<'a> {
    /// A position among the files.
    file: usize,
    group: &'a Group,
    is_used: bool,
}

/// The overlaps of one sort in one pair of files, or in one file.
struct Summary {
    count: usize,
    earliest: Overlap,
}

pub struct Conflicts<'a> {
    rows: &'a Rows,
    files: &'a [UsedFile],
    /// The classes of a faulty file have none.
    owners: HashMap<ClassId, Owner<'a>>,
}

impl<'a> Conflicts<'a> {
    pub fn new(rows: &'a Rows, files: &'a [UsedFile]) -> Conflicts<'a> {
        let mut owners = HashMap::new();
        for (file, used) in files.iter().enumerate() {
            for group in used.file().groups() {
                let owner = Owner { file, group, is_used: used.is_used(group) };
                owners.extend(group.classes().iter().map(|class| (*class, owner)));
            }
        }
        Conflicts { rows, files, owners }
    }

    pub fn report(&self, kind: TableKind, findings: &mut Findings) {
        for Summary { count, earliest } in self.summaries(kind) {
            let [first, second] = earliest.rows.map(|row| self.describe(row));
            let mut problem = match earliest.shared {
                None => format!("{first} and {second} list the same identity"),
                Some(shared) => format!("{first} and {second} overlap{}", self.describe_shared(shared, earliest.rows)),
            };
            if count > 1 {
                let sort = if earliest.shared.is_some() { "ranges overlap another row" } else { "are listed twice" };
                problem += &format!(", and {} more {sort}", count - 1);
            }
            let remedy = if earliest.shared.is_some() { "part the ranges" } else { "remove one of the rows" };
            let outcome = self.outcome(earliest.rows, findings);
            let place = self.file_of(earliest.rows[1]).place();
            findings.warning(place, problem).suggest(format_args!("{outcome}, so {remedy} unless that is meant"));
        }
    }

    fn summaries(&self, kind: TableKind) -> Vec<Summary> {
        let mut summaries = BTreeMap::new();
        let add = |mut overlap: Overlap| {
            overlap.rows.sort_by_key(|row| (self.owners[&row.class].file, row.line));
            let key = (overlap.rows.map(|row| self.owners[&row.class].file), overlap.shared.is_some());
            if summaries.len() == MAX_WARNINGS && !summaries.contains_key(&key) {
                return;
            }
            let summary = summaries.entry(key).or_insert(Summary { count: 0, earliest: overlap });
            summary.count += 1;
            if overlap.rows[1].line < summary.earliest.rows[1].line {
                summary.earliest = overlap;
            }
        };
        find_overlaps(self.rows, kind, |one, other| self.conflict(one, other), add);
        summaries.into_values().collect()
    }

    /// Between files, a list of barred subscribers or of exceptions at another priority repeats rows on purpose.
    fn conflict(&self, one: ClassId, other: ClassId) -> bool {
        let (Some(one), Some(other)) = (self.owners.get(&one), self.owners.get(&other)) else { return false };
        if !one.is_used && !other.is_used {
            return false;
        }
        let have_same_name = one.group.name().eq_ignore_ascii_case(other.group.name());
        if one.file == other.file {
            return !have_same_name;
        }
        let share_a_group = have_same_name && !one.group.name().is_empty();
        !share_a_group && self.files[one.file].shares_a_priority_with(&self.files[other.file])
    }

    /// Which of the rows wins, and why.
    fn outcome(&self, rows: [RowPlace; 2], findings: &Findings) -> String {
        let ranked = rows.into_iter().filter_map(|row| {
            let route = self.file_of(row).first_route_of(self.owners[&row.class].group)?;
            let length = self.rows.class(row.class).shape().length();
            Some((route.priority, Reverse(length), route.position, row))
        });
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_by_key(|(priority, length, position, _)| (*priority, *length, *position));
        let Some(&(priority, length, position, winner)) = ranked.first() else {
            return "the first rule that takes either row wins".into();
        };
        let route = findings.describe(format!("/routes/{position}"));
        let reason = match ranked.get(1) {
            None => "no route takes the other",
            Some((.., other, _)) if *other == position => return format!("{route} takes both rows and wins"),
            Some((other, ..)) if *other != priority => "it has the lower priority",
            Some((_, other, ..)) if *other != length => "its row is the longer prefix",
            Some(_) => "it is written first",
        };
        format!("{route} wins with line {}{}, as {reason}", winner.line, self.group_of(winner))
    }

    fn describe(&self, row: RowPlace) -> String {
        format!("line {}{} of {}", row.line, self.group_of(row), self.file_of(row).path().display())
    }

    /// Empty unless it may be quoted.
    fn group_of(&self, row: RowPlace) -> String {
        let name = self.owners[&row.class].group.name();
        if self.file_of(row).file().is_quotable() && !name.is_empty() {
            format!(" (group {name:?})")
        } else {
            String::new()
        }
    }

    /// Empty unless it may be quoted.
    fn describe_shared(&self, (first, last): (u128, u128), rows: [RowPlace; 2]) -> String {
        if !rows.into_iter().all(|row| self.file_of(row).file().is_quotable()) {
            return String::new();
        }
        format!(" from {} to {}", Prefix::text_of(first), Prefix::text_of(last))
    }

    fn file_of(&self, row: RowPlace) -> &UsedFile {
        &self.files[self.owners[&row.class].file]
    }
}

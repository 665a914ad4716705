//! One file of a table, with the routes and rules that name it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use hashbrown::{HashMap, HashSet};

use crate::config::faults::Findings;
use crate::config::matching::TableRows;
use crate::config::tables::{Group, RowsBuilder, TableFile, TableKind};

/// How many of a file's groups a message lists.
const MAX_LISTED_GROUPS: usize = 5;

/// One `imsi_table` or the like in the document.
pub struct Key<'a> {
    pub place: String,
    /// `None` for a rule's.
    pub route: Option<RouteOrder>,
    pub table: &'a mut TableRows,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteOrder {
    pub priority: u32,
    pub position: usize,
}

pub struct UsedFile {
    path: PathBuf,
    file: TableFile,
    /// The first place that names it.
    place: String,
    /// Those of the routes that name it.
    priorities: BTreeSet<u32>,
    /// The first route that names each group, in lower case. Under `None`, the first that takes every row.
    first_routes: HashMap<Option<String>, RouteOrder>,
    /// The groups that are named, in lower case. `None` if some key takes every row.
    used_groups: Option<HashSet<String>>,
}

impl UsedFile {
    pub fn read(path: PathBuf, kind: TableKind, keys: &[Key], rows: &mut RowsBuilder) -> Result<UsedFile, String> {
        let group_of = |key: &Key| key.table.group.as_deref().map(str::to_ascii_lowercase);
        let named = keys.iter().filter_map(group_of).collect();
        let mut first_routes = HashMap::new();
        for key in keys {
            let Some(route) = key.route else { continue };
            let first = first_routes.entry(group_of(key)).or_insert(route);
            *first = route.min(*first);
        }
        Ok(UsedFile {
            file: TableFile::read(&path, kind, &named, rows)?,
            path,
            place: keys[0].place.clone(),
            priorities: keys.iter().filter_map(|key| Some(key.route?.priority)).collect(),
            first_routes,
            used_groups: keys.iter().all(|key| key.table.group.is_some()).then_some(named),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn file(&self) -> &TableFile {
        &self.file
    }

    pub fn place(&self) -> &str {
        &self.place
    }

    pub fn shares_a_priority_with(&self, other: &UsedFile) -> bool {
        !self.priorities.is_disjoint(&other.priorities)
    }

    /// Whether some route or rule takes the group's rows.
    pub fn is_used(&self, group: &Group) -> bool {
        self.used_groups.as_ref().is_none_or(|used| used.contains(&group.name().to_ascii_lowercase()))
    }

    /// The first route that takes the group's rows.
    pub fn first_route_of(&self, group: &Group) -> Option<RouteOrder> {
        let keys = [Some(group.name().to_ascii_lowercase()), None];
        keys.iter().filter_map(|key| self.first_routes.get(key)).min().copied()
    }

    /// For a key that takes no row.
    pub fn report_no_rows(&self, key: &Key, findings: &mut Findings) {
        let path = self.path.display();
        let layout = self.file.layout();
        let Some(wanted) = key.table.group.as_deref().filter(|_| !self.file.groups().is_empty()) else {
            findings.fault(&key.place, format_args!("{path} has no rows")).suggest("add some, or remove the key");
            return;
        };
        let Some(column) = layout.group_column() else {
            let problem = format_args!("{path} has no column of groups: its columns are {}", layout.all_columns());
            findings.fault(&key.place, problem).suggest("head one of them `group`, or leave `group` out here");
            return;
        };
        let quotable_groups = if self.file.is_quotable() { self.file.groups() } else { &[] };
        let known = quotable_groups.iter().map(Group::name);
        let mut problem = format!("{path} has no such rows: its groups are read from {column}");
        if !quotable_groups.is_empty() {
            let listed = Vec::from_iter(known.clone().take(MAX_LISTED_GROUPS).map(|name| format!("{name:?}")));
            let more = if quotable_groups.len() > MAX_LISTED_GROUPS { " and more" } else { "" };
            problem += &format!(", which has {}{more}. Its columns are {}", listed.join(", "), layout.all_columns());
        }
        let fault = findings.fault(&key.place, problem);
        fault.suggest_nearest(wanted, known, "name one of its groups, or head the right column `group`");
    }

    /// A misspelt group would otherwise lose its rows unnoticed.
    pub fn warn_of_unused_group(&self, findings: &mut Findings) {
        let Some(group) = self.file.groups().iter().find(|group| !self.is_used(group)) else { return };
        let user = if self.priorities.is_empty() { "rule" } else { "route" };
        let group = if self.file.is_quotable() {
            format!("{:?}", group.name())
        } else {
            format!("that of line {}", group.first_line())
        };
        let path = self.path.display();
        findings.warning(&self.place, format_args!("no {user} uses the rows of {path} whose group is {group}"));
    }
}

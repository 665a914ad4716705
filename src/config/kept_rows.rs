//! What a document's tables and `partners_file` held when it was read, so that it can be read again with those rows.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::document::Document;
use super::edge::Partner;
use super::matching::{Match, TableRows};
use super::tables::{Rows, TableKind};

#[derive(Clone, Default)]
pub struct KeptRows {
    partners: Arc<[Partner]>,
    tables: BTreeMap<TableName, KeptTable>,
}

/// The rows that one `imsi_table` or the like takes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableName {
    pub kind: TableKind,
    pub file: PathBuf,
    /// In lower case.
    pub group: Option<String>,
}

/// Tells whether two tables have the same rows, in whatever order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TableSummary {
    pub rows: usize,
    digest: u64,
}

#[derive(Clone)]
struct KeptTable {
    summary: TableSummary,
    /// `None` once they have been let go.
    rows: Option<TableRows>,
}

impl KeptRows {
    pub fn of(document: &Document) -> KeptRows {
        let partners = document.edge.as_ref().map(|edge| edge.partners_from_file.as_slice()).unwrap_or_default();
        let mut tables = BTreeMap::new();
        for matching in matches(document) {
            for kind in TableKind::ALL {
                let Some(table) = matching.table(kind) else { continue };
                let kept = || KeptTable { summary: TableSummary::of(table), rows: Some(table.clone()) };
                tables.entry(TableName::of(kind, table)).or_insert_with(kept);
            }
        }
        KeptRows { partners: partners.into(), tables }
    }

    pub fn summaries(&self) -> impl Iterator<Item = (&TableName, TableSummary)> {
        self.tables.iter().map(|(name, table)| (name, table.summary))
    }

    pub fn summary(&self, name: &TableName) -> Option<TableSummary> {
        self.tables.get(name).map(|table| table.summary)
    }

    /// The files of the tables whose rows have been let go.
    pub fn released_files(&self) -> BTreeSet<&Path> {
        self.tables.iter().filter(|(_, table)| table.rows.is_none()).map(|(name, _)| name.file.as_path()).collect()
    }

    /// The rows of all the tables of one kind, if it has any and they are still held.
    pub fn rows(&self, kind: TableKind) -> Option<&Arc<Rows>> {
        let (_, table) = self.tables.iter().find(|(name, _)| name.kind == kind)?;
        table.rows.as_ref().map(TableRows::rows)
    }

    /// Takes whatever `other` has that equals its own, so that only one copy is held.
    pub fn share_with(&mut self, other: &KeptRows) {
        if self.partners == other.partners {
            self.partners = other.partners.clone();
        }
        for kind in TableKind::ALL {
            let (Some(own), Some(others)) = (self.rows(kind), other.rows(kind)) else { continue };
            if !own.is_same_as(others) {
                continue;
            }
            for table in self.tables_mut(kind).filter_map(|table| table.rows.as_mut()) {
                table.fill(others.clone(), table.classes().to_vec());
            }
        }
    }

    /// Lets the rows of one kind go. Their summaries stay.
    pub fn release(&mut self, kind: TableKind) {
        for table in self.tables_mut(kind) {
            table.rows = None;
        }
    }

    pub(super) fn partners(&self) -> &[Partner] {
        &self.partners
    }

    /// Gives `table` the rows that it had.
    pub(super) fn refill(&self, kind: TableKind, table: &mut TableRows) {
        if let Some(kept) = self.tables.get(&TableName::of(kind, table)).and_then(|kept| kept.rows.as_ref()) {
            table.fill(kept.rows().clone(), kept.classes().to_vec());
        }
    }

    fn tables_mut(&mut self, kind: TableKind) -> impl Iterator<Item = &mut KeptTable> {
        self.tables.iter_mut().filter(move |(name, _)| name.kind == kind).map(|(_, table)| table)
    }
}

impl TableName {
    fn of(kind: TableKind, table: &TableRows) -> TableName {
        TableName { kind, file: table.file.clone(), group: table.group.as_deref().map(str::to_ascii_lowercase) }
    }
}

impl TableSummary {
    fn of(table: &TableRows) -> TableSummary {
        let mut summary = TableSummary::default();
        for id in table.classes() {
            let class = table.rows().class(*id);
            summary.rows += class.rows();
            summary.digest = summary.digest.wrapping_add(class.digest());
        }
        summary
    }
}

/// Those of its routes and of its screening rules.
fn matches(document: &Document) -> impl Iterator<Item = &Match> {
    let of_routes = document.routes.iter().flatten().map(|route| &route.matching);
    let general_rules = document.edge.iter().flat_map(|edge| &edge.screening.rules);
    let partners_rules = document.edge.iter().flat_map(|edge| &edge.partners).flat_map(|partner| &partner.rules);
    of_routes.chain(general_rules.chain(partners_rules).map(|rule| &rule.matching))
}

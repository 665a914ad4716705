//! Gives each route the rows of the number-range tables that it names.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::document::Document;
use super::faults::Findings;
use super::matching::Ranges;
use super::range_csv::{self, Row};

/// The files that have been read, by path and by the key that names them. `None` for one that is faulty.
type Tables = BTreeMap<(PathBuf, &'static str), Option<Table>>;

struct Table {
    rows: Vec<Row>,
    /// The first place that names it.
    place: String,
    /// The `group` of each route that uses it.
    used_groups: Vec<Option<String>>,
}

/// Reads each file once.
pub fn load(document: &mut Document, findings: &mut Findings) {
    let mut tables = Tables::new();
    for (index, route) in document.routes.iter_mut().flatten().enumerate() {
        if let Some(ranges) = &mut route.matching.imsi_table {
            fill(ranges, index, "imsi_table", &mut tables, findings);
        }
        if let Some(ranges) = &mut route.matching.msisdn_table {
            fill(ranges, index, "msisdn_table", &mut tables, findings);
        }
    }
    // A misspelt group would otherwise lose its rows unnoticed.
    for ((file, _), table) in &tables {
        if let Some(table) = table
            && let Some(group) = table.unused_group()
        {
            let problem = format_args!("no route uses the rows of {} whose group is {group:?}", file.display());
            findings.warning(&table.place, problem);
        }
    }
}

fn fill(ranges: &mut Ranges, route: usize, key: &'static str, tables: &mut Tables, findings: &mut Findings) {
    let place = format!("/routes/{route}/match/{key}");
    let read = || match range_csv::read(&ranges.file, key == "imsi_table") {
        Ok(rows) => Some(Table { rows, place: place.clone(), used_groups: Vec::new() }),
        Err(problem) => {
            findings.fault(format!("{place}/file"), problem);
            None
        }
    };
    let table = tables.entry((ranges.file.clone(), key)).or_insert_with(read);
    let Some(table) = table else { return };
    table.used_groups.push(ranges.group.clone());
    let group = ranges.group.as_deref();
    ranges.rows = table.rows.iter().filter(|row| is_in(row, group)).map(|row| row.prefix.clone()).collect();
    if ranges.rows.is_empty() {
        let known = table.rows.iter().map(|row| row.group.as_str());
        let fault = findings.fault(place, format_args!("{} has no such rows", ranges.file.display()));
        fault.suggest_nearest(group.unwrap_or_default(), known, "check the file, and its `group` column");
    }
}

impl Table {
    fn unused_group(&self) -> Option<&str> {
        let is_used = |row: &Row| self.used_groups.iter().any(|group| is_in(row, group.as_deref()));
        self.rows.iter().find(|row| !is_used(row)).map(|row| row.group.as_str())
    }
}

/// Without a group, every row is wanted.
fn is_in(row: &Row, group: Option<&str>) -> bool {
    group.is_none_or(|group| group.eq_ignore_ascii_case(&row.group))
}

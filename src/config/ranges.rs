//! Gives each route and screening rule the rows of the number-range tables that it names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::document::Document;
use super::edge::Rule;
use super::faults::Findings;
use super::matching::{Match, Ranges};
use super::range_csv::{self, Row, Table};

/// The files that have been read, by path and by the key that names them. `None` for one that is faulty.
type Tables = BTreeMap<(PathBuf, &'static str), Option<UsedTable>>;

struct UsedTable {
    table: Table,
    /// The first place that names it.
    place: String,
    /// The `group` of each route or rule that uses it.
    used_groups: Vec<Option<String>>,
}

/// Reads each file once.
pub fn load(document: &mut Document, findings: &mut Findings) {
    let mut tables = Tables::new();
    for (index, route) in document.routes.iter_mut().flatten().enumerate() {
        fill_match(&mut route.matching, &format!("/routes/{index}"), &mut tables, findings);
    }
    if let Some(edge) = &mut document.edge {
        fill_rules(&mut edge.screening.rules, "/edge/screening", &mut tables, findings);
        for (index, partner) in edge.partners.iter_mut().enumerate() {
            fill_rules(&mut partner.rules, &format!("/edge/partners/{index}"), &mut tables, findings);
        }
    }
    for ((file, _), used) in &tables {
        if let Some(used) = used {
            used.warn_of_unused_group(file, findings);
        }
    }
}

fn fill_rules(rules: &mut [Rule], place: &str, tables: &mut Tables, findings: &mut Findings) {
    for (index, rule) in rules.iter_mut().enumerate() {
        fill_match(&mut rule.matching, &format!("{place}/rules/{index}"), tables, findings);
    }
}

fn fill_match(matching: &mut Match, place: &str, tables: &mut Tables, findings: &mut Findings) {
    if let Some(ranges) = &mut matching.imsi_table {
        fill(ranges, place, "imsi_table", tables, findings);
    }
    if let Some(ranges) = &mut matching.msisdn_table {
        fill(ranges, place, "msisdn_table", tables, findings);
    }
}

fn fill(ranges: &mut Ranges, owner: &str, key: &'static str, tables: &mut Tables, findings: &mut Findings) {
    let place = format!("{owner}/match/{key}");
    let read = || match range_csv::read(&ranges.file, key == "imsi_table") {
        Ok(table) => Some(UsedTable { table, place: place.clone(), used_groups: Vec::new() }),
        Err(problem) => {
            findings.fault(format!("{place}/file"), problem);
            None
        }
    };
    let used = tables.entry((ranges.file.clone(), key)).or_insert_with(read);
    let Some(UsedTable { table, used_groups, .. }) = used else { return };
    used_groups.push(ranges.group.clone());
    let group = ranges.group.as_deref();
    ranges.rows = table.rows.iter().filter(|row| is_in(row, group)).map(|row| row.prefix.clone()).collect();
    if ranges.rows.is_empty() {
        let quotable_rows = if table.is_quotable { table.rows.as_slice() } else { &[] };
        let known = quotable_rows.iter().map(|row| row.group.as_str());
        let fault = findings.fault(place, format_args!("{} has no such rows", ranges.file.display()));
        fault.suggest_nearest(group.unwrap_or_default(), known, "check the file, and its `group` column");
    }
}

impl UsedTable {
    /// A misspelt group would otherwise lose its rows unnoticed.
    fn warn_of_unused_group(&self, file: &Path, findings: &mut Findings) {
        let is_used = |row: &Row| self.used_groups.iter().any(|group| is_in(row, group.as_deref()));
        let Some(row) = self.table.rows.iter().find(|row| !is_used(row)) else { return };
        let user = if self.place.starts_with("/routes") { "route" } else { "rule" };
        let group =
            if self.table.is_quotable { format!("{:?}", row.group) } else { format!("that of line {}", row.line) };
        findings
            .warning(&self.place, format_args!("no {user} uses the rows of {} whose group is {group}", file.display()));
    }
}

/// Without a group, every row is wanted.
fn is_in(row: &Row, group: Option<&str>) -> bool {
    group.is_none_or(|group| group.eq_ignore_ascii_case(&row.group))
}

//! Gives each route and screening rule the rows of the tables that it names.

mod conflicts;
mod used_file;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use self::conflicts::Conflicts;
use self::used_file::{Key, RouteOrder, UsedFile};
use super::document::Document;
use super::faults::Findings;
use super::kept_rows::KeptRows;
use super::matching::Match;
use super::sheet_columns::AS_NOTE;
use super::tables::{Rows, RowsBuilder, TableKind};

/// A key without a `group` takes each class of each group of its file, and each is entered in the index of routes.
const MAX_TAKEN_CLASSES: usize = 2_000_000;

/// Reads each file once for each kind of table that it serves as, unless `kept` has the rows of that kind.
pub fn load(document: &mut Document, kept: Option<&KeptRows>, findings: &mut Findings) {
    let mut readings = BTreeMap::<PathBuf, Vec<UsedFile>>::new();
    let mut kept_files = Vec::new();
    for kind in TableKind::ALL {
        let keys = keys_of(document, kind);
        if let Some(kept) = kept.filter(|kept| kept.rows(kind).is_some()) {
            for key in keys {
                kept.refill(kind, key.table);
                kept_files.push(key.table.file.clone());
            }
            continue;
        }
        for file in load_kind(kind, keys, findings) {
            readings.entry(file.path().to_owned()).or_default().push(file);
        }
    }
    // Which columns their other kinds read is no longer known.
    for path in kept_files {
        readings.remove(&path);
    }
    for readings in readings.values() {
        warn_of_unread_columns(readings, findings);
    }
}

/// Returns the files that could be read.
fn load_kind(kind: TableKind, keys: Vec<Key>, findings: &mut Findings) -> Vec<UsedFile> {
    let mut keys_by_file = BTreeMap::<_, Vec<_>>::new();
    for key in keys {
        keys_by_file.entry(key.table.file.clone()).or_default().push(key);
    }
    let mut builder = RowsBuilder::default();
    let mut files = Vec::new();
    let mut keys_of_files = Vec::new();
    for (path, keys) in keys_by_file {
        if findings.is_full() {
            break;
        }
        match UsedFile::read(path, kind, &keys, &mut builder) {
            Ok(file) => {
                files.push(file);
                keys_of_files.push(keys);
            }
            Err(problem) => {
                findings.fault(format!("{}/file", keys[0].place), problem);
            }
        }
    }
    let rows = Arc::new(builder.finish());
    fill(&files, keys_of_files, &rows, findings);
    for file in &files {
        for warning in file.file().layout().warnings() {
            findings.warning(file.place(), format_args!("{}: {warning}", file.path().display()));
        }
        file.warn_of_unused_group(findings);
    }
    Conflicts::new(&rows, &files).report(kind, findings);
    files
}

fn fill(files: &[UsedFile], keys_of_files: Vec<Vec<Key>>, rows: &Arc<Rows>, findings: &mut Findings) {
    let mut taken_classes = 0;
    for (file, keys) in files.iter().zip(keys_of_files) {
        for key in keys {
            let classes = file.file().classes_of(key.table.group.as_deref());
            if classes.is_empty() && !findings.is_full() {
                file.report_no_rows(&key, findings);
            }
            taken_classes += classes.len();
            if taken_classes > MAX_TAKEN_CLASSES {
                let fault = findings.fault(&key.place, "too many routes and rules take all the groups of a table");
                return fault.suggest("give each a `group`, or remove the table's column of groups");
            }
            key.table.fill(rows.clone(), classes);
        }
    }
}

/// `readings` are of one file, as each kind of table that it serves as.
fn warn_of_unread_columns(readings: &[UsedFile], findings: &mut Findings) {
    let Some((first, others)) = readings.split_first() else { return };
    let layout = first.file().layout();
    let is_unread = |column: &usize| others.iter().all(|it| it.file().layout().unread().binary_search(column).is_ok());
    let unread: Vec<_> = layout.unread().iter().copied().filter(is_unread).collect();
    // Only rows show that the first line is headings, which may be quoted.
    if !unread.is_empty() && !first.file().groups().is_empty() {
        let problem = format_args!("{}: nothing is read from {}", first.path().display(), layout.name(&unread));
        findings.warning(first.place(), problem).suggest(AS_NOTE);
    }
}

fn keys_of<'a>(document: &'a mut Document, kind: TableKind) -> Vec<Key<'a>> {
    let mut keys = Vec::new();
    let mut add = |owner: std::fmt::Arguments, route, matching: &'a mut Match| {
        if let Some(table) = matching.table_mut(kind) {
            keys.push(Key { place: format!("{owner}/match/{}", kind.key()), route, table });
        }
    };
    for (index, route) in document.routes.iter_mut().flatten().enumerate() {
        let order = RouteOrder { priority: route.effective_priority(), position: index };
        add(format_args!("/routes/{index}"), Some(order), &mut route.matching);
    }
    if let Some(edge) = &mut document.edge {
        for (index, rule) in edge.screening.rules.iter_mut().enumerate() {
            add(format_args!("/edge/screening/rules/{index}"), None, &mut rule.matching);
        }
        for (position, partner) in edge.partners.iter_mut().enumerate() {
            for (index, rule) in partner.rules.iter_mut().enumerate() {
                add(format_args!("/edge/partners/{position}/rules/{index}"), None, &mut rule.matching);
            }
        }
    }
    keys
}

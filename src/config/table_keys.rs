//! Gives each route and screening rule the rows of the tables that it names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::document::Document;
use super::faults::Findings;
use super::kept_rows::KeptRows;
use super::matching::{Match, TableRows};
use super::tables::{Group, Rows, RowsBuilder, TableFile, TableKind};

/// One `imsi_table` or the like in the document.
struct Key<'a> {
    place: String,
    /// That of its route. A rule has none.
    priority: Option<u32>,
    table: &'a mut TableRows,
}

struct UsedFile {
    path: PathBuf,
    file: TableFile,
    /// The first place that names it.
    place: String,
    /// Those of the routes that name it.
    priorities: BTreeSet<u32>,
    /// The groups that are named, in lower case. `None` if some key takes every row.
    used_groups: Option<HashSet<String>>,
}

/// Reads each file once for each kind of table that it serves as, unless `kept` has the rows of that kind.
pub fn load(document: &mut Document, kept: Option<&KeptRows>, findings: &mut Findings) {
    for kind in TableKind::ALL {
        if let Some(kept) = kept.filter(|kept| kept.rows(kind).is_some()) {
            for key in keys_of(document, kind) {
                kept.refill(kind, key.table);
            }
            continue;
        }
        let mut keys_by_file = BTreeMap::<_, Vec<_>>::new();
        for key in keys_of(document, kind) {
            keys_by_file.entry(key.table.file.clone()).or_default().push(key);
        }
        let mut builder = RowsBuilder::default();
        let mut files = Vec::new();
        let mut keys_of_files = Vec::new();
        for (path, keys) in keys_by_file {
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
        for (file, keys) in files.iter().zip(keys_of_files) {
            for key in keys {
                file.fill(key, &rows, findings);
            }
            file.warn_of_unused_group(findings);
        }
        warn_of_repeats(&rows, &files, findings);
    }
}

fn keys_of<'a>(document: &'a mut Document, kind: TableKind) -> Vec<Key<'a>> {
    let mut keys = Vec::new();
    let mut add = |owner: std::fmt::Arguments, priority, matching: &'a mut Match| {
        if let Some(table) = matching.table_mut(kind) {
            keys.push(Key { place: format!("{owner}/match/{}", kind.key()), priority, table });
        }
    };
    for (index, route) in document.routes.iter_mut().flatten().enumerate() {
        add(format_args!("/routes/{index}"), Some(route.effective_priority()), &mut route.matching);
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

impl UsedFile {
    fn read(path: PathBuf, kind: TableKind, keys: &[Key], rows: &mut RowsBuilder) -> Result<UsedFile, String> {
        let named = keys.iter().filter_map(|key| key.table.group.as_deref()).map(str::to_ascii_lowercase).collect();
        Ok(UsedFile {
            file: TableFile::read(&path, kind, &named, rows)?,
            path,
            place: keys[0].place.clone(),
            priorities: keys.iter().filter_map(|key| key.priority).collect(),
            used_groups: keys.iter().all(|key| key.table.group.is_some()).then_some(named),
        })
    }

    fn fill(&self, key: Key, rows: &Arc<Rows>, findings: &mut Findings) {
        let group = key.table.group.as_deref();
        let classes = self.file.classes_of(group);
        if classes.is_empty() {
            let quotable_groups = if self.file.is_quotable() { self.file.groups() } else { &[] };
            let known = quotable_groups.iter().map(Group::name);
            let fault = findings.fault(key.place, format_args!("{} has no such rows", self.path.display()));
            fault.suggest_nearest(group.unwrap_or_default(), known, "check the file, and its `group` column");
        }
        key.table.fill(rows.clone(), classes);
    }

    /// A misspelt group would otherwise lose its rows unnoticed.
    fn warn_of_unused_group(&self, findings: &mut Findings) {
        let Some(used) = &self.used_groups else { return };
        let is_unused = |group: &&Group| !used.contains(&group.name().to_ascii_lowercase());
        let Some(group) = self.file.groups().iter().find(is_unused) else { return };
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

/// Where an identity is listed.
#[derive(Clone, Copy)]
struct Listing<'a> {
    /// A position among the files.
    file: usize,
    group: &'a Group,
    line: u32,
}

/// The identities that one pair of files, or one file, lists twice.
struct Repeats<'a> {
    count: usize,
    earliest: [Listing<'a>; 2],
}

/// It is no fault, as routes for different applications may take an identity from different groups.
fn warn_of_repeats(rows: &Rows, files: &[UsedFile], findings: &mut Findings) {
    for Repeats { count, earliest: [first, second] } in find_repeats(rows, files) {
        let describe = |listing: Listing| {
            let UsedFile { path, file, .. } = &files[listing.file];
            let name = listing.group.name();
            let group =
                if file.is_quotable() && !name.is_empty() { format!(" (group {name:?})") } else { String::new() };
            format!("line {}{group} of {}", listing.line, path.display())
        };
        let in_all = if count > 1 { format!(", and {} more are listed twice", count - 1) } else { String::new() };
        let problem = format!("{} and {} list the same identity{in_all}", describe(first), describe(second));
        let warning = findings.warning(&files[second.file].place, problem);
        warning.suggest("the first route or rule that takes either row wins, so remove the other");
    }
}

fn find_repeats<'a>(rows: &Rows, files: &'a [UsedFile]) -> Vec<Repeats<'a>> {
    let mut owners = HashMap::new();
    for (position, used) in files.iter().enumerate() {
        for group in used.file.groups() {
            owners.extend(group.classes().iter().map(|class| (*class, (position, group))));
        }
    }
    // Between files, a list of barred subscribers or of exceptions at another priority repeats rows on purpose.
    let conflict = |a: &Listing, b: &Listing| {
        let share_a_group = !a.group.name().is_empty() && a.group.name().eq_ignore_ascii_case(b.group.name());
        a.file == b.file || (!share_a_group && !files[a.file].priorities.is_disjoint(&files[b.file].priorities))
    };
    let mut by_files = BTreeMap::new();
    for classes in rows.repeated() {
        // The classes of a faulty file have no owner.
        let listings =
            classes.filter_map(|(class, line)| owners.get(&class).map(|&(file, group)| Listing { file, group, line }));
        let mut pairs =
            listings.clone().enumerate().flat_map(|(index, a)| listings.clone().take(index).map(move |b| [a, b]));
        let Some(mut pair) = pairs.find(|[a, b]| conflict(a, b)) else { continue };
        pair.sort_by_key(|listing| (listing.file, listing.line));
        let repeats = by_files.entry(pair.map(|listing| listing.file)).or_insert(Repeats { count: 0, earliest: pair });
        repeats.count += 1;
        if pair[1].line < repeats.earliest[1].line {
            repeats.earliest = pair;
        }
    }
    by_files.into_values().collect()
}

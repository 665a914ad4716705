//! One file of a table, and the classes of rows that each of its groups has.

use std::path::Path;

use hashbrown::{HashMap, HashSet};

use super::csv::TableReader;
use super::kind::TableKind;
use super::layout::Layout;
use super::rows::{ClassId, RowsBuilder};
use crate::config::sheet;

/// Groups that no route or rule names matter only to messages, and a column of people's names has one for each row.
/// Beyond these they count as one.
const MAX_UNNAMED_GROUPS: usize = 1024;

#[derive(Default)]
pub struct TableFile {
    /// In the order of their first rows.
    groups: Vec<Group>,
    /// Positions in `groups`, by name in lower case.
    positions: HashMap<String, usize>,
    unnamed: Vec<usize>,
    is_quotable: bool,
    layout: Layout,
}

pub struct Group {
    name: String,
    first_line: u32,
    classes: Vec<ClassId>,
}

impl TableFile {
    /// Adds the file's rows to `rows`. `named` is the groups that routes and rules name, in lower case.
    pub fn read(
        path: &Path,
        kind: TableKind,
        named: &HashSet<String>,
        rows: &mut RowsBuilder,
    ) -> Result<TableFile, String> {
        let input = sheet::open(path)?;
        let in_file = |problem| format!("{}: {problem}", path.display());
        let reader = TableReader::new(input, kind, !named.is_empty()).map_err(in_file)?;
        let mut file = TableFile { is_quotable: reader.is_quotable(), ..TableFile::default() };
        let mut lower_case = String::new();
        let outcome = reader.visit_rows(|row, group, line| {
            group.clone_into(&mut lower_case);
            lower_case.make_ascii_lowercase();
            let position = match file.positions.get(&lower_case) {
                Some(position) => *position,
                None => file.add_group(group, line, named.contains(&lower_case)),
            };
            rows.add(row, line, &mut file.groups[position].classes)
        });
        file.layout = outcome.map_err(in_file)?;
        Ok(file)
    }

    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Without a group, every row is wanted.
    pub fn classes_of(&self, group: Option<&str>) -> Vec<ClassId> {
        let Some(group) = group else { return self.groups.iter().flat_map(Group::classes).copied().collect() };
        let position = self.positions.get(&group.to_ascii_lowercase());
        position.map_or_else(Vec::new, |position| self.groups[*position].classes.clone())
    }

    /// Whether messages may quote its groups.
    pub fn is_quotable(&self) -> bool {
        self.is_quotable
    }

    fn add_group(&mut self, name: &str, first_line: u32, is_named: bool) -> usize {
        let position = self.groups.len();
        if !is_named {
            if let Some(last) = self.unnamed.get(MAX_UNNAMED_GROUPS - 1) {
                return *last;
            }
            self.unnamed.push(position);
        }
        self.groups.push(Group { name: name.into(), first_line, classes: Vec::new() });
        self.positions.insert(name.to_ascii_lowercase(), position);
        position
    }
}

impl Group {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn first_line(&self) -> u32 {
        self.first_line
    }

    pub fn classes(&self) -> &[ClassId] {
        &self.classes
    }
}

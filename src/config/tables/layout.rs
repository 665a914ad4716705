//! What was made of a file's columns, for messages.

use crate::config::sheet::Record;
use crate::config::sheet_columns::name_columns;

#[derive(Default)]
pub struct Layout {
    /// Empty if they may not be quoted.
    pub(super) headings: Record,
    pub(super) width: usize,
    pub(super) group: Option<usize>,
    /// Those that have values, in rising order.
    pub(super) unread: Vec<usize>,
    /// Each begins with its line.
    pub(super) warnings: Vec<String>,
}

impl Layout {
    pub fn unread(&self) -> &[usize] {
        &self.unread
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub fn name(&self, columns: &[usize]) -> String {
        name_columns(&self.headings, columns)
    }

    pub fn group_column(&self) -> Option<String> {
        self.group.map(|column| self.name(&[column]))
    }

    pub fn all_columns(&self) -> String {
        self.name(&Vec::from_iter(0..self.width))
    }
}

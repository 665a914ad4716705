//! Finds the columns that have values which nothing reads, and names columns in messages.

use super::sheet::Record;

pub const AS_NOTE: &str = "begin the heading with # if the column is a note";
const MAX_LISTED: usize = 10;
const MAX_SHOWN_LETTERS: usize = 40;

pub struct UnreadColumns {
    /// For each column, whether it is read, is marked as a note, or is in `found`.
    is_settled: Vec<bool>,
    first_unsettled: usize,
    found: Vec<usize>,
}

impl UnreadColumns {
    pub fn new(headings: &Record, read: impl Iterator<Item = usize>) -> UnreadColumns {
        let is_settled = headings.cells().map(|heading| heading.starts_with('#')).collect();
        let mut columns = UnreadColumns { is_settled, first_unsettled: 0, found: Vec::new() };
        for column in read {
            columns.settle(column);
        }
        columns
    }

    pub fn look_at(&mut self, row: &Record) {
        for column in self.first_unsettled..row.width() {
            if self.is_settled.get(column) != Some(&true) && !row.cell(column).is_empty() {
                self.settle(column);
                self.found.push(column);
            }
        }
    }

    /// In rising order.
    pub fn finish(mut self) -> Vec<usize> {
        self.found.sort_unstable();
        self.found
    }

    fn settle(&mut self, column: usize) {
        if self.is_settled.len() <= column {
            self.is_settled.resize(column + 1, false);
        }
        self.is_settled[column] = true;
        while self.is_settled.get(self.first_unsettled) == Some(&true) {
            self.first_unsettled += 1;
        }
    }
}

/// Each by its heading, or by its number if it has none.
pub fn name_columns(headings: &Record, columns: &[usize]) -> String {
    let name = |column: &usize| match headings.cell(*column) {
        "" => format!("column {}", column + 1),
        heading => format!("`{}`", String::from_iter(heading.chars().take(MAX_SHOWN_LETTERS))),
    };
    let listed = Vec::from_iter(columns.iter().take(MAX_LISTED).map(name)).join(", ");
    match columns.len().saturating_sub(MAX_LISTED) {
        0 => listed,
        more => format!("{listed} and {more} more"),
    }
}

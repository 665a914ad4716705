//! Reads CSV as spreadsheets save it.

use std::path::Path;

use super::text::{decode, read_file};

/// How far down the headings are looked for.
pub const TITLE_LINES: usize = 20;
/// Follows the text as a record of its own, unless a quoted cell is still open there.
const END_MARK: &str = "\0";

/// One row. A quoted cell may make it longer than a line.
pub struct Record {
    line: usize,
    cells: csv::StringRecord,
}

impl Record {
    /// Where it begins, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// Empty if the row ends before it.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim()
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(str::trim)
    }

    pub fn is_comment(&self) -> bool {
        self.cell(0).starts_with('#')
    }

    pub fn has_values(&self) -> bool {
        let is_blank = self.cells().all(str::is_empty);
        !is_blank && !self.is_comment() && !self.cell(0).starts_with("sep=")
    }
}

/// What is not Unicode becomes U+FFFD. No error quotes the file.
pub fn read(path: &Path) -> Result<String, String> {
    let bytes = read_file(path)?;
    to_text(&bytes).map_err(|problem| format!("{}: {problem}", path.display()))
}

fn to_text(bytes: &[u8]) -> Result<String, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf") {
        return Err("it is a workbook; save it as CSV".into());
    }
    match decode(bytes) {
        // A legacy code page does no harm to digits, host names or notes.
        Err(_) if !bytes.contains(&0) => decode(String::from_utf8_lossy(bytes).as_bytes()),
        decoded => decoded,
    }
}

pub fn is_in_legacy_code_page(cell: &str) -> bool {
    cell.contains('\u{fffd}')
}

/// The likeliest first, which is the one that most of the first lines have.
pub fn delimiters(text: &str) -> [u8; 4] {
    let lines_without = |delimiter: &u8| {
        let sample = text.lines().take(TITLE_LINES * 2);
        sample.filter(|line| !line.contains(char::from(*delimiter))).count()
    };
    let mut delimiters = [b'\t', b';', b',', b'|'];
    delimiters.sort_by_key(lines_without);
    delimiters
}

/// No error quotes the text.
pub fn records(text: &str, delimiter: u8) -> Result<Vec<Record>, String> {
    let marked = format!("{text}\n{END_MARK}");
    let bytes = marked.as_bytes();
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    let mut records = Vec::new();
    let mut line = 1;
    let mut counted_to = 0;
    for cells in builder.from_reader(bytes).into_records() {
        let cells = cells.map_err(|error| error.to_string())?;
        // The reader's position is before any blank lines that it has skipped.
        let position = cells.position().map_or(counted_to, |position| position.byte() as usize);
        let start = position + bytes[position..].iter().take_while(|byte| **byte == b'\n').count();
        line += memchr::memchr_iter(b'\n', &bytes[counted_to..start]).count();
        counted_to = start;
        records.push(Record { line, cells });
    }
    match records.pop() {
        Some(last) if last.cell(0) != END_MARK => Err(format!("line {}: a cell's quote is never closed", last.line)),
        _ => Ok(records),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_counted_through_blank_ones_and_quoted_breaks() {
        let records = records("\na,b\n\n\n\"c\nd\",e\nf", b',').unwrap();
        assert_eq!(Vec::from_iter(records.iter().map(Record::line)), [2, 5, 7]);
    }

    #[test]
    fn an_open_quote_does_not_swallow_the_rows_below_it() {
        let problem = records("a,b\nc,\"d\ne,f\n", b',').err();
        assert_eq!(problem.as_deref(), Some("line 2: a cell's quote is never closed"));
    }
}

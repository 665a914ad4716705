//! Reads CSV as spreadsheets save it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::sheet_lines::Lines;
use super::text::{decode, encoding_of, read_file};

/// How far down the headings are looked for.
pub const TITLE_LINES: usize = 20;
const BUFFER_BYTES: usize = 64 << 10;

/// One row. A quoted cell may make it longer than a line.
#[derive(Clone, Default)]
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

    /// How many cells it has.
    pub fn width(&self) -> usize {
        self.cells.len()
    }

    /// Among the headings, `#` alone is that of a column of row numbers.
    pub fn is_comment_above_rows(&self) -> bool {
        self.is_comment() && self.cell(0) != "#"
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

pub fn open(path: &Path) -> Result<File, String> {
    File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

/// The same as `read` for a file that is too large to hold. Its line endings are left to `Records`.
pub fn decoding(mut input: impl Read) -> Result<impl Read, String> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start).map_err(|error| error.to_string())?;
    refuse_workbook(&start)?;
    let (encoding, bom_bytes) = encoding_of(&start)?;
    start.drain(..bom_bytes);
    let bytes = io::Cursor::new(start).chain(input);
    let mut builder = DecodeReaderBytesBuilder::new();
    let decoded = builder.encoding(Some(encoding)).build_with_buffer(bytes, vec![0; BUFFER_BYTES]);
    decoded.map_err(|error| error.to_string())
}

fn refuse_workbook(bytes: &[u8]) -> Result<(), String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf") {
        return Err("it is a workbook; save it as CSV".into());
    }
    Ok(())
}

fn to_text(bytes: &[u8]) -> Result<String, String> {
    refuse_workbook(bytes)?;
    match decode(bytes) {
        // A legacy code page does no harm to digits, host names or notes.
        Err(_) if !bytes.contains(&0) => decode(String::from_utf8_lossy(bytes).as_bytes()),
        decoded => decoded,
    }
}

pub fn is_in_legacy_code_page(cell: &str) -> bool {
    !cell.is_ascii() && cell.contains('\u{fffd}')
}

/// The likeliest first, which is the one that most of the first lines have.
pub fn delimiters(text: &str) -> [u8; 4] {
    let lines_without = |delimiter: &u8| {
        let lines = text.split(['\r', '\n']).filter(|line| !line.is_empty());
        let sample = lines.take(TITLE_LINES * 2);
        sample.filter(|line| !line.contains(char::from(*delimiter))).count()
    };
    let mut delimiters = [b'\t', b';', b',', b'|'];
    delimiters.sort_by_key(lines_without);
    delimiters
}

/// No error quotes the text.
pub fn records(text: &str, delimiter: u8) -> Result<Vec<Record>, String> {
    Records::new(text.as_bytes(), delimiter).read_up_to(usize::MAX)
}

/// Reads records from UTF-8, one at a time. No error quotes the text.
pub struct Records<R>(csv::Reader<Lines<R>>);

impl<R: Read> Records<R> {
    pub fn new(text: R, delimiter: u8) -> Records<R> {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(BUFFER_BYTES);
        Records(builder.from_reader(Lines::new(text)))
    }

    /// Reads the next record into `record`, and returns whether there was one.
    pub fn read(&mut self, record: &mut Record) -> Result<bool, String> {
        let line = self.0.position().line();
        self.0.get_mut().begin_record();
        if !self.0.read_record(&mut record.cells).map_err(|error| format!("line {line}: {}", describe(&error)))? {
            return Ok(false);
        }
        // A record's own position is before any blank lines that were skipped, so its line is counted from its end.
        let breaks = memchr::memchr_iter(b'\n', record.cells.as_slice().as_bytes()).count();
        let line_after = self.0.position().line() as usize - breaks;
        // Every line has an ending, so only an open quote makes the reader look beyond the last.
        if self.0.get_ref().has_ended() {
            return Err(format!("line {line_after}: a cell's quote is never closed"));
        }
        record.line = line_after - 1;
        Ok(true)
    }

    pub fn read_up_to(&mut self, count: usize) -> Result<Vec<Record>, String> {
        let mut records = Vec::new();
        let mut record = Record::default();
        while records.len() < count && self.read(&mut record)? {
            records.push(std::mem::take(&mut record));
        }
        Ok(records)
    }
}

fn describe(error: &csv::Error) -> String {
    match error.kind() {
        csv::ErrorKind::Io(error) => error.to_string(),
        _ => "the text cannot be read; save the file as CSV in UTF-8".into(),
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

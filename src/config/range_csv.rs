//! Reads tables of number ranges, in CSV as spreadsheets save it.

use std::path::Path;

use csv::StringRecord;

use super::prefix::Prefix;
use super::text::{decode, read_file};

/// How far down the headings are looked for.
const TITLE_LINES: usize = 20;
const AS_TEXT: &str = "format the column as text, and enter the digits again";

#[derive(Debug, PartialEq)]
pub struct Row {
    pub prefix: Prefix,
    pub group: String,
}

pub fn read(path: &Path, is_imsi: bool) -> Result<Vec<Row>, String> {
    let bytes = read_file(path)?;
    let rows = to_text(&bytes).and_then(|text| parse(&text, is_imsi));
    rows.map_err(|problem| format!("{}: {problem}", path.display()))
}

fn to_text(bytes: &[u8]) -> Result<String, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf") {
        return Err("it is a workbook; save it as CSV".into());
    }
    match decode(bytes) {
        // A legacy code page does no harm to digits.
        Err(_) if !bytes.contains(&0) => decode(String::from_utf8_lossy(bytes).as_bytes()),
        decoded => decoded,
    }
}

fn parse(text: &str, is_imsi: bool) -> Result<Vec<Row>, String> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter(text)).has_headers(false).flexible(true);
    let records: Result<Vec<_>, _> = builder.from_reader(text.as_bytes()).into_records().collect();
    let records = records.map_err(|error| error.to_string())?;
    let (columns, body) = split_headings(&records);
    let mut rows = Vec::new();
    for record in body {
        let is_blank = record.iter().all(|cell| cell.trim().is_empty());
        if is_blank || record[0].starts_with('#') || record[0].starts_with("sep=") {
            continue;
        }
        match columns.read(record, is_imsi) {
            Ok(row) => rows.push(row),
            Err(problem) => return Err(format!("line {}: {problem}", line_number(text, record))),
        }
    }
    Ok(rows)
}

/// The one that most of the first lines have.
fn delimiter(text: &str) -> u8 {
    let lines_with = |delimiter: &u8| {
        let sample = text.lines().take(TITLE_LINES * 2);
        sample.filter(|line| line.contains(char::from(*delimiter))).count()
    };
    [b'|', b',', b';', b'\t'].into_iter().max_by_key(lines_with).unwrap_or(b',')
}

/// The columns, and the records below their headings.
fn split_headings(records: &[StringRecord]) -> (Columns, &[StringRecord]) {
    for (index, record) in records.iter().take(TITLE_LINES).enumerate() {
        if let Some(columns) = Columns::from_headings(record) {
            return (columns, &records[index + 1..]);
        }
    }
    (Columns::WITHOUT_HEADINGS, records)
}

/// The reader's own count leaves blank lines out.
fn line_number(text: &str, record: &StringRecord) -> usize {
    let Some(position) = record.position() else { return 0 };
    let (before, after) = text.split_at(position.byte() as usize);
    let blank_lines = after.bytes().take_while(|byte| *byte == b'\n').count();
    before.matches('\n').count() + blank_lines + 1
}

#[derive(Clone, Copy, PartialEq)]
enum Heading {
    From,
    To,
    Group,
}

impl Heading {
    /// `From` is tried last, since "IMSI to" and "last IMSI" have one of its words too.
    const ALL: [Heading; 3] = [Heading::To, Heading::Group, Heading::From];

    fn words(self) -> &'static [&'static str] {
        match self {
            Heading::From => &["from", "prefix", "start", "first", "imsi", "msisdn"],
            Heading::To => &["to", "end", "last"],
            Heading::Group => &["group", "pool", "name"],
        }
    }

    fn of(cell: &str) -> Option<Heading> {
        let cell = cell.to_ascii_lowercase();
        let words = cell.split(|letter: char| !letter.is_ascii_alphabetic());
        let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
        let is_known = |word: &&str| *word == "range" || Heading::ALL.iter().any(|any| any.words().contains(word));
        // A title has more words, or others.
        if words.len() > 3 || !words.iter().all(is_known) {
            return None;
        }
        Heading::ALL.into_iter().find(|heading| words.iter().any(|word| heading.words().contains(word)))
    }
}

/// Where each value stands in a record.
struct Columns {
    from: usize,
    to: Option<usize>,
    group: Option<usize>,
}

impl Columns {
    const WITHOUT_HEADINGS: Columns = Columns { from: 0, to: Some(1), group: Some(2) };

    fn from_headings(record: &StringRecord) -> Option<Columns> {
        let position = |wanted| record.iter().position(|cell| Heading::of(cell) == Some(wanted));
        Some(Columns { from: position(Heading::From)?, to: position(Heading::To), group: position(Heading::Group) })
    }

    fn read(&self, record: &StringRecord, is_imsi: bool) -> Result<Row, String> {
        let cell = |column: Option<usize>| column.and_then(|column| record.get(column)).unwrap_or_default().trim();
        let prefix = range(cell(Some(self.from)), cell(self.to), is_imsi)?;
        let group = cell(self.group);
        if group.contains('\u{fffd}') {
            return Err("the group is in a legacy code page; save the file as UTF-8".into());
        }
        Ok(Row { prefix, group: group.into() })
    }
}

fn range(from: &str, to: &str, is_imsi: bool) -> Result<Prefix, String> {
    let from = digits(from, is_imsi)?;
    let to = if to.is_empty() { from.clone() } else { digits(to, is_imsi)? };
    if from.len() != to.len() {
        return Err(format!("`{from}` and `{to}` differ in length; if zeros were lost, {AS_TEXT}"));
    }
    Prefix::new(&from, &to)
}

fn digits(cell: &str, is_imsi: bool) -> Result<String, String> {
    // `="001"` and `'001` are how people keep a spreadsheet from taking digits for a number.
    let bare = cell.trim_start_matches(['=', '"', '\'', '+']).trim_end_matches('"');
    let digits: String = bare.chars().filter(|letter| !letter.is_whitespace()).collect();
    if digits.is_empty() {
        return Err("the first number is missing".into());
    }
    if digits.bytes().all(|byte| byte.is_ascii_digit()) {
        // No country has such a code, but it is what is left of the test network's 001.
        if is_imsi && digits.starts_with(['1', '8']) {
            return Err(format!("`{cell}` has lost its leading zeros to a spreadsheet; {AS_TEXT}"));
        }
        return Ok(digits);
    }
    let is_float = digits.replace(',', ".").parse::<f64>().is_ok();
    let is_grouped = digits.bytes().all(|byte| b"0123456789.,'".contains(&byte));
    if !is_float && !is_grouped {
        Err(format!("`{cell}` is not digits; head the columns `from`, `to` and `group`"))
    } else if digits.contains(['e', 'E']) {
        Err(format!("a spreadsheet has rounded `{cell}` to scientific notation; {AS_TEXT}"))
    } else {
        Err(format!("a spreadsheet has formatted `{cell}` as a number; {AS_TEXT}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_table_gives_the_same_rows() {
        let expected = vec![
            Row { prefix: Prefix::new("0010100", "0010149").unwrap(), group: "north".into() },
            Row { prefix: Prefix::new("23415", "23415").unwrap(), group: "south".into() },
        ];
        for text in [
            "from,to,group\n0010100,0010149,north\n23415,,south\n",
            "0010100\t0010149\tnorth\n\n23415\t23415\tsouth",
            "sep=;\nIMSI ranges, 2030;;\n;;\nPool;First IMSI;Last IMSI;Note\nnorth;=\"0010100\";'0010149;\"a;b\"\n south ;234 15;;\n;;;\n",
        ] {
            assert_eq!(parse(text, true).as_ref(), Ok(&expected), "{text}");
        }
    }

    #[test]
    fn mangled_digits_are_refused_with_their_line_and_cause() {
        for (cell, cause) in [
            ("2.3415E+14", "scientific"),
            ("\"2,3415E+14\"", "scientific"),
            ("1010123456789", "leading zeros"),
            ("\"23,415\"", "as a number"),
            ("23415.0", "as a number"),
            ("Total", "not digits"),
            ("23415,2341", "differ in length"),
        ] {
            let problem = parse(&format!("from,to\n23415,\n\n{cell},\n"), true).unwrap_err();
            assert!(problem.starts_with("line 4: "), "{problem}");
            assert!(problem.contains(cause), "{problem}");
        }
    }
}

//! Reads tables of number ranges.
//!
//! A document may name any file as a table, one that holds a secret included. So cells are quoted only below
//! headings that prove the file to be a table.

use std::path::Path;

use super::prefix::Prefix;
use super::sheet::{self, Record, TITLE_LINES};
use super::sheet_digits::{self, imsi_has_lost_zeros, is_digits, lost_zeros, reformatted, unwrapped};

pub struct Table {
    pub rows: Vec<Row>,
    /// Whether messages may quote its groups.
    pub is_quotable: bool,
}

#[derive(Debug)]
pub struct Row {
    pub line: usize,
    pub prefix: Prefix,
    pub group: String,
}

pub fn read(path: &Path, is_imsi: bool) -> Result<Table, String> {
    let text = sheet::read(path)?;
    parse(&text, is_imsi).map_err(|problem| format!("{}: {problem}", path.display()))
}

fn parse(text: &str, is_imsi: bool) -> Result<Table, String> {
    let [delimiter, ..] = sheet::delimiters(text);
    let records = sheet::records(text, delimiter)?;
    let (columns, body) = split_headings(&records);
    let mut rows = Vec::new();
    for record in body.iter().filter(|record| record.has_values()) {
        let row = columns.read(record, is_imsi).map_err(|problem| format!("line {}: {problem}", record.line()))?;
        rows.push(row);
    }
    Ok(Table { rows, is_quotable: columns.is_quotable })
}

/// The columns, and the records below their headings.
fn split_headings(records: &[Record]) -> (Columns, &[Record]) {
    for (index, record) in records.iter().take(TITLE_LINES).enumerate() {
        if let Some(columns) = Columns::from_headings(record) {
            return (columns, &records[index + 1..]);
        }
    }
    (Columns::WITHOUT_HEADINGS, records)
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
    is_quotable: bool,
}

impl Columns {
    const WITHOUT_HEADINGS: Columns = Columns { from: 0, to: Some(1), group: Some(2), is_quotable: false };

    fn from_headings(record: &Record) -> Option<Columns> {
        let position = |wanted| record.cells().position(|cell| Heading::of(cell) == Some(wanted));
        let from = position(Heading::From)?;
        let to = position(Heading::To);
        let group = position(Heading::Group);
        // A key file may have a comment such as `# from 2030`, and a line of base64 may spell one heading.
        let is_quotable = !record.is_comment() && (to.is_some() || group.is_some());
        Some(Columns { from, to, group, is_quotable })
    }

    fn read(&self, record: &Record, is_imsi: bool) -> Result<Row, String> {
        let to_column = self.to.filter(|column| !record.cell(*column).is_empty()).unwrap_or(self.from);
        let shown_from = self.shown(record, self.from);
        let shown_to = self.shown(record, to_column);
        let from = digits(record.cell(self.from), &shown_from, is_imsi)?;
        let to = digits(record.cell(to_column), &shown_to, is_imsi)?;
        let prefix = sheet_digits::range(&from, &to, &shown_from, &shown_to)?;
        let group = self.group.map_or("", |column| record.cell(column));
        if sheet::is_in_legacy_code_page(group) {
            return Err("the group is in a legacy code page; save the file as UTF-8".into());
        }
        Ok(Row { line: record.line(), prefix, group: group.into() })
    }

    /// How a message speaks of a cell.
    fn shown(&self, record: &Record, column: usize) -> String {
        if self.is_quotable {
            format!("`{}`", record.cell(column))
        } else {
            format!("the value in column {}", column + 1)
        }
    }
}

fn digits(cell: &str, shown: &str, is_imsi: bool) -> Result<String, String> {
    let bare = unwrapped(unwrapped(cell).trim_start_matches('+'));
    let digits: String = bare.chars().filter(|letter| !letter.is_whitespace()).collect();
    if digits.is_empty() {
        return Err("the first number is missing".into());
    }
    if !is_digits(&digits) {
        let not_digits = || format!("{shown} is not digits; head the columns `from`, `to` and `group`");
        return Err(reformatted(&digits, shown).unwrap_or_else(not_digits));
    }
    if is_imsi && imsi_has_lost_zeros(&digits) {
        return Err(lost_zeros(shown));
    }
    Ok(digits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_table_gives_the_same_rows() {
        let expected = vec![
            (Prefix::new("0010100", "0010149").unwrap(), "north".to_owned()),
            (Prefix::new("23415", "23415").unwrap(), "south".to_owned()),
        ];
        for text in [
            "from,to,group\n0010100,0010149,north\n23415,,south\n",
            "0010100\t0010149\tnorth\n\n23415\t23415\tsouth",
            "sep=;\nIMSI ranges, 2030;;\n;;\nPool;First IMSI;Last IMSI;Note\nnorth;=\"0010100\";'0010149;\"a;b\"\n south ;234 15;;\n;;;\n",
        ] {
            let rows = parse(text, true).unwrap().rows;
            assert_eq!(Vec::from_iter(rows.into_iter().map(|row| (row.prefix, row.group))), expected, "{text}");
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
            let problem = parse(&format!("from,to\n23415,\n\n{cell},\n"), true).err().unwrap();
            assert!(problem.starts_with("line 4: "), "{problem}");
            assert!(problem.contains(cause), "{problem}");
        }
    }

    #[test]
    fn cells_are_quoted_only_below_two_headings() {
        for (above, shown) in [
            ("from,to", "`7f3a`"),
            ("23415,", "the value in column 1"),
            ("prefix", "the value in column 1"),
            ("# from 2030, to 2031", "the value in column 1"),
        ] {
            let problem = parse(&format!("{above}\n7f3a\n"), true).err().unwrap();
            assert!(problem.starts_with(&format!("line 2: {shown} is not digits")), "{problem}");
        }
    }
}

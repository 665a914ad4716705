//! Reads the rows of a table, one at a time.
//!
//! A document may name any file as a table, one that holds a secret included. So cells are quoted only below
//! headings that prove the file to be a table.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Read};

use super::columns::Columns;
use super::kind::TableKind;
use super::layout::Layout;
use super::row::Row;
use crate::config::network_codes::NetworkReader;
use crate::config::prefix::Prefix;
use crate::config::public_identity::canonical_pattern;
use crate::config::sheet::{self, Record, Records, TITLE_LINES};
use crate::config::sheet_columns::{UnreadColumns, name_columns};
use crate::config::sheet_digits::{self, imsi_has_lost_zeros, is_digits, lost_zeros, reformatted, unwrapped};
use crate::wire::{CanonicalUri, PublicIdentity};

/// How much of the text the delimiter is told from.
const SAMPLE_BYTES: u64 = 64 << 10;

pub struct TableReader<'a> {
    kind: TableKind,
    columns: Columns,
    /// Empty if there are none, or they may be a comment in a file of secrets.
    headings: Record,
    unread: UnreadColumns,
    networks: Option<NetworkReader>,
    /// The rows that were read in the search for headings.
    first_records: Vec<Record>,
    records: Records<Box<dyn Read + 'a>>,
}

impl<'a> TableReader<'a> {
    /// `input` is a file's bytes. It reads as far as the headings. `wants_group` is for `Columns::find`.
    pub fn new(input: impl Read + 'a, kind: TableKind, wants_group: bool) -> Result<TableReader<'a>, String> {
        let mut text = sheet::decoding(input)?;
        let mut sample = Vec::new();
        text.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample).map_err(|error| error.to_string())?;
        let delimiter = delimiter(&String::from_utf8_lossy(&sample), kind);
        let mut records = Records::new(Box::new(io::Cursor::new(sample).chain(text)) as Box<dyn Read>, delimiter);
        let mut first_records = records.read_up_to(TITLE_LINES)?;
        let (columns, above_rows) = Columns::find(&first_records, kind, wants_group);
        let headings = first_records.drain(..above_rows).next_back().unwrap_or_default();
        let headings = if headings.is_comment_above_rows() { Record::default() } else { headings };
        if let Some(end) = columns.unread_end(&first_records).filter(|end| !headings.cell(*end).starts_with('#')) {
            return Err(format!(
                "{} seems to hold the ends of ranges, but its heading does not say so; head it `to` if it holds the last \
                 number of each range, or begin its heading with # if it is a note",
                name_columns(&headings, &[end])
            ));
        }
        let unread = UnreadColumns::new(&headings, columns.positions().into_iter());
        let networks = columns.networks().map(NetworkReader::new);
        Ok(TableReader { kind, columns, headings, unread, networks, first_records, records })
    }

    /// Whether messages may quote its groups.
    pub fn is_quotable(&self) -> bool {
        self.columns.is_quotable()
    }

    /// Shows `visit` each row with its group and its line. A problem is given with its line.
    pub fn visit_rows(
        mut self,
        mut visit: impl FnMut(&Row, &str, u32) -> Result<(), String>,
    ) -> Result<Layout, String> {
        let at_line = |record: &Record, problem| format!("line {}: {problem}", record.line());
        for record in std::mem::take(&mut self.first_records) {
            self.visit_row(&record, &mut visit).map_err(|problem| at_line(&record, problem))?;
        }
        let mut record = Record::default();
        while self.records.read(&mut record)? {
            self.visit_row(&record, &mut visit).map_err(|problem| at_line(&record, problem))?;
        }
        let unread = self.unread.finish();
        let used = self.columns.positions().into_iter().chain(unread.last().copied());
        Ok(Layout {
            width: used.map(|column| column + 1).fold(self.headings.width(), usize::max),
            headings: self.headings,
            group: self.columns.group(),
            unread,
            warnings: self.networks.map_or(Ok(Vec::new()), NetworkReader::finish)?,
        })
    }

    fn visit_row(
        &mut self,
        record: &Record,
        visit: &mut impl FnMut(&Row, &str, u32) -> Result<(), String>,
    ) -> Result<(), String> {
        if !record.has_values() {
            return Ok(());
        }
        self.unread.look_at(record);
        if self.columns.lacks_only_this_kind(record) {
            return Ok(());
        }
        let (from, to, group) = self.columns.locate(record);
        let cell = |column| Cell { text: record.cell(column), column, is_quotable: self.is_quotable() };
        let from = cell(from);
        let to = cell(to);
        let mut visit = |row: &Row| {
            if sheet::is_in_legacy_code_page(group) {
                return Err("the group is in a legacy code page; save the file as UTF-8".into());
            }
            visit(row, group, u32::try_from(record.line()).unwrap_or(u32::MAX))
        };
        if let Some(networks) = &mut self.networks {
            return networks.read(record)?.map_or(Ok(()), |plmn| visit(&Row::Number(plmn.digits())));
        }
        if self.kind == TableKind::PublicIdentity {
            let uri = from.uri()?;
            if to.text != from.text && to.uri()? != uri {
                return Err("URIs form no range; use a `*`, or list the numbers in an `msisdn_table`".into());
            }
            return visit(&Row::Uri(&uri));
        }
        let first = from.digits(self.kind)?;
        let last = if to.text == from.text { Cow::Borrowed(&*first) } else { to.digits(self.kind)? };
        if first == last && first.len() <= Prefix::MAX_BYTES {
            return visit(&Row::Number(first.as_bytes()));
        }
        if !self.columns.has_headings() && self.kind == TableKind::Imsi && first.len() == 3 && last.len() < 3 {
            return Err("the row seems to be an MCC and an MNC; head the columns `mcc` and `mnc`".into());
        }
        visit(&Row::Range(&sheet_digits::range(&first, &last, from, to)?))
    }
}

fn delimiter(sample: &str, kind: TableKind) -> u8 {
    let [likeliest, ..] = match kind {
        TableKind::Imsi | TableKind::Msisdn => sheet::delimiters(sample),
        TableKind::PublicIdentity => sheet::delimiters(&without_parameter_semicolons(sample)),
    };
    likeliest
}

/// Those in `sip:+15550100;npdi@example.net;user=phone` do not part cells.
fn without_parameter_semicolons(sample: &str) -> String {
    let mut text = String::new();
    for (index, part) in sample.split(';').enumerate() {
        let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '-';
        let (name, rest) = part.split_at(part.find(|letter| !is_in_name(letter)).unwrap_or(part.len()));
        let is_parameter = matches!(name, "lr" | "npdi") || (!name.is_empty() && rest.starts_with(['=', '@']));
        if index > 0 && !is_parameter {
            text.push(';');
        }
        text.push_str(part);
    }
    text
}

/// It is displayed as a message speaks of it.
#[derive(Clone, Copy)]
struct Cell<'a> {
    text: &'a str,
    column: usize,
    is_quotable: bool,
}

impl<'a> Cell<'a> {
    fn digits(self, kind: TableKind) -> Result<Cow<'a, str>, String> {
        let digits = if is_digits(self.text) { Cow::Borrowed(self.text) } else { self.decorated_digits()?.into() };
        if kind == TableKind::Imsi && imsi_has_lost_zeros(&digits) {
            return Err(lost_zeros(self));
        }
        Ok(digits)
    }

    fn decorated_digits(self) -> Result<String, String> {
        let bare = unwrapped(unwrapped(self.text).trim_start_matches('+'));
        let digits: String = bare.chars().filter(|letter| !letter.is_whitespace()).collect();
        if digits.is_empty() {
            return Err("the first number is missing".into());
        }
        if !is_digits(&digits) {
            let not_digits = || format!("{self} is not digits; head the columns `from`, `to` and `group`");
            return Err(reformatted(&digits, self).unwrap_or_else(not_digits));
        }
        Ok(digits)
    }

    fn uri(self) -> Result<CanonicalUri, String> {
        if self.text.is_empty() {
            return Err("the identity is missing".into());
        }
        if sheet::is_in_legacy_code_page(self.text) {
            return Err("the identity is in a legacy code page; save the file as UTF-8".into());
        }
        let bytes = self.text.as_bytes();
        // Unlike `any`, `min` is compiled to test many bytes at a time.
        if bytes.iter().copied().min().is_some_and(|least| least < b' ') {
            return Err(format!("{self} has a line break or a control character; remove it"));
        }
        // One URI would be read, and the rest lost.
        let mut separators = memchr::memchr3_iter(b' ', b',', b';', bytes);
        if separators.any(|at| PublicIdentity::read(&bytes[at + 1..]).is_some()) {
            return Err(format!("{self} has several URIs; give each a row"));
        }
        canonical_pattern(unwrapped(self.text), self)
    }
}

impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.is_quotable {
            write!(f, "`{}`", self.text)
        } else {
            write!(f, "the value in column {}", self.column + 1)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each row as `value group`.
    fn parse(bytes: impl AsRef<[u8]>, kind: TableKind) -> Result<Vec<String>, String> {
        let mut rows = Vec::new();
        TableReader::new(bytes.as_ref(), kind, true)?.visit_rows(|row, group, _| {
            let value = match row {
                Row::Number(text) | Row::Uri(text) => String::from_utf8_lossy(text).into_owned(),
                Row::Range(range) => format!("{}-{}", range.from, range.to),
            };
            rows.push(format!("{value} {group}"));
            Ok(())
        })?;
        Ok(rows)
    }

    #[test]
    fn every_way_of_saving_a_table_gives_the_same_rows() {
        for text in [
            "from,to,group\n0010100,0010149,north\n23415,,south\n",
            "0010100\t0010149\tnorth\n\n23415\t23415\tsouth",
            "sep=;\nIMSI ranges, 2030;;\n;;\nPool;First IMSI;Last IMSI;Note\nnorth;=\"0010100\";'0010149;\"a;b\"\n south ;234 15;;\n;;;\n",
            "0010100,0010149,north\r23415,south\r\x1a",
            "IMSI range\nimsi_from,imsi_to,hss\n0010100,0010149,north\n23415,,south\n",
            "HSS,From,To (inclusive),Group\nx,0010100,0010149,north\ny,23415,,south\n",
            "IMSI ranges\nimsiStart,IMSIEND,Region\n0010100,0010149,north\n23415,,south\n",
            "Valid until,Lower bound,Up to and including,Upper bound,Home HSS\n1,0010100,,0010149,north\n2,23415,,,south\n",
            "#,Start of range (10 digits),To (incl.),HSS node\n1,0010100,0010149,north\n2,23415,,south\n",
            "MCC,MNC,From,To,Group\n001,01,0010100,0010149,north\n234,15,23415,,south\n",
            "# IMSI ranges\n0010100,0010149,north\n23415,,south\n",
        ] {
            assert_eq!(parse(text, TableKind::Imsi).unwrap(), ["0010100-0010149 north", "23415 south"], "{text}");
        }
    }

    #[test]
    fn a_long_file_has_the_same_rows_and_lines_in_each_encoding() {
        let rows: String = (0..20_000).map(|row| format!("00101{row:010},Süd\r\n")).collect();
        let encodings: [fn(&str) -> Vec<u8>; 4] = [
            |text| text.into(),
            |text| format!("\u{feff}{text}").into(),
            |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        let expected = Vec::from_iter(rows.lines().map(|line| line.replace(',', " ")));
        for encode in encodings {
            assert_eq!(parse(encode(&format!("imsi,pool\r\n{rows}")), TableKind::Imsi).unwrap(), expected);
            let problem = parse(encode(&format!("imsi,pool\r\n{rows}\r\nx,y")), TableKind::Imsi).unwrap_err();
            assert!(problem.starts_with("line 20003: `x` is not digits"), "{problem}");
        }
    }

    #[test]
    fn each_kind_reads_its_own_column_of_a_file_that_has_several() {
        let text = "Subscriber ID,IMSI,MSISDN,Public Identity,User name,Pool\n\
                    7,001010000000001,+15550100001,tel:+1-555,Ann,north\n\
                    8,001010000000002,,,Bob,south\n";
        assert_eq!(parse(text, TableKind::Imsi).unwrap(), ["001010000000001 north", "001010000000002 south"]);
        assert_eq!(parse(text, TableKind::Msisdn).unwrap(), ["15550100001 north"]);
        assert_eq!(parse(text, TableKind::PublicIdentity).unwrap(), ["tel:1555 north"]);
    }

    #[test]
    fn another_kinds_range_is_skipped_but_not_a_range_that_lacks_its_start() {
        let text = "imsi,to,msisdn,pool\n0010100,0010149,,north\n,,15550100001,south\n";
        assert_eq!(parse(text, TableKind::Msisdn).unwrap(), ["15550100001 south"]);
        let problem = parse("imsi,to,msisdn,pool\n,0010149,1555,north\n", TableKind::Imsi).unwrap_err();
        assert!(problem.starts_with("line 2: the first number is missing"), "{problem}");
    }

    #[test]
    fn a_group_that_is_named_like_a_heading_does_not_hide_the_rows_above_it() {
        assert_eq!(parse("23415,,a\n23416,,first\n", TableKind::Imsi).unwrap(), ["23415 a", "23416 first"]);
        assert_eq!(parse("tel:1,a\ntel:2,public\n", TableKind::PublicIdentity).unwrap(), ["tel:1 a", "tel:2 public"]);
    }

    #[test]
    fn the_parameters_of_a_uri_are_not_taken_for_cells() {
        for (text, group) in [
            ("sip:1-555;npdi@Example.net;user=phone,north", "north"),
            ("impu\nsip:1-555;npdi@example.net;user=phone\n", ""),
            ("uri;group\n\"<sip:1-555@example.net;user=phone>\";north\n", "north"),
            ("sip:+1555@example.net;north", "north"),
            ("from,to,group\nsip:+1555@example.net,SIP:+1555@example.net,north", "north"),
        ] {
            assert_eq!(parse(text, TableKind::PublicIdentity).unwrap(), [format!("sip:1555@example.net {group}")]);
        }
    }

    #[test]
    fn a_faulty_uri_is_refused_with_its_line_and_cause() {
        for (row, cause) in [
            ("alice@example.net,", "`alice@example.net` is not a SIP or tel URI"),
            ("sip:*@*,", "`sip:*@*` has more than one `*`"),
            ("tel:+1 tel:+2,", "`tel:+1 tel:+2` has several URIs"),
            ("tel:+1\0,", "`tel:+1\0` has a line break or a control character"),
            ("tel:+1,tel:+2", "URIs form no range"),
            (",", "the identity is missing"),
        ] {
            let problem = parse(format!("identity,to,group\n{row},north"), TableKind::PublicIdentity).unwrap_err();
            assert!(problem.starts_with(&format!("line 2: {cause}")), "{problem}");
        }
    }

    #[test]
    fn a_row_without_an_end_is_refused_before_it_fills_memory() {
        let endless = b"imsi,pool\n\"".chain(io::repeat(b'7'));
        let problem = TableReader::new(endless, TableKind::Imsi, true).err().unwrap();
        assert!(problem.starts_with("line 2: the row is longer than 32 MiB"), "{problem}");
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
            let problem = parse(format!("from,to\n23415,\n\n{cell},\n"), TableKind::Imsi).unwrap_err();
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
            let problem = parse(format!("{above}\n7f3a\n"), TableKind::Imsi).unwrap_err();
            assert!(problem.starts_with(&format!("line 2: {shown} is not digits")), "{problem}");
        }
    }
}

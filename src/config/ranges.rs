//! Tables of number ranges, in CSV as spreadsheets save it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::{decode, read_file};
use super::{Document, Findings, Prefix};

/// The headings of the first number, the last, and the group.
const HEADINGS: [&[&str]; 3] =
    [&["from", "prefix", "start", "first", "imsi", "msisdn"], &["to", "end", "last"], &["group", "pool", "name"]];
/// How far down the headings are looked for.
const TITLE_LINES: usize = 20;
const AS_TEXT: &str = "format the column as text, and enter the digits again";

/// The rows of a CSV file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ranges {
    pub file: PathBuf,
    /// Only the rows with this in their `group` column.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    #[serde(skip)]
    pub rows: Vec<Prefix>,
}

type Rows = Vec<(Prefix, String)>;

/// Reads each file once, and gives each route its rows.
pub fn load(document: &mut Document, findings: &mut Findings) {
    let (mut files, mut used) = (BTreeMap::new(), BTreeMap::<_, (_, Vec<_>)>::new());
    for (index, route) in document.routes.iter_mut().flatten().enumerate() {
        for (key, table) in
            [("imsi_table", &mut route.matching.imsi_table), ("msisdn_table", &mut route.matching.msisdn_table)]
        {
            let (place, Some(Ranges { file, group, rows })) = (format!("/routes/{index}/match/{key}"), table) else {
                continue;
            };
            let all = files.entry((file.clone(), key)).or_insert_with(|| {
                read(file, key == "imsi_table")
                    .map_err(|problem| _ = findings.fault(format!("{place}/file"), problem))
                    .ok()
            });
            let Some(all) = all else { continue };
            used.entry((file.clone(), key)).or_insert((place.clone(), Vec::new())).1.push(group.clone());
            let is_wanted = |name: &str| group.as_ref().is_none_or(|group| group.eq_ignore_ascii_case(name));
            *rows = all.iter().filter(|(_, name)| is_wanted(name)).map(|(prefix, _)| prefix.clone()).collect();
            if rows.is_empty() {
                let fault = findings.fault(place, format_args!("{} has no such rows", file.display()));
                let groups = all.iter().map(|(_, name)| name.as_str());
                fault.suggest_nearest(
                    group.as_deref().unwrap_or_default(),
                    groups,
                    "check the file, and its `group` column",
                );
            }
        }
    }
    // A slip in a group's name would otherwise lose its rows in silence.
    for (file, (place, groups)) in used {
        let is_used =
            |name: &str| groups.iter().any(|group| group.as_ref().is_none_or(|group| group.eq_ignore_ascii_case(name)));
        if let Some((_, name)) = files[&file].iter().flatten().find(|(_, name)| !is_used(name)) {
            findings
                .warning(place, format_args!("no route uses the rows of {} whose group is {name:?}", file.0.display()));
        }
    }
}

fn read(path: &Path, is_imsi: bool) -> Result<Rows, String> {
    let bytes = read_file(path)?;
    let text = match decode(&bytes) {
        _ if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf") => {
            Err("it is a workbook; save it as CSV".into())
        }
        // A legacy code page does no harm to digits.
        Err(_) if !bytes.contains(&0) => decode(String::from_utf8_lossy(&bytes).as_bytes()),
        other => other,
    };
    text.and_then(|text| parse(&text, is_imsi)).map_err(|problem| format!("{}: {problem}", path.display()))
}

fn parse(text: &str, is_imsi: bool) -> Result<Rows, String> {
    let sample = || text.lines().take(TITLE_LINES * 2);
    let delimiter = [b'|', b',', b';', b'\t']
        .into_iter()
        .max_by_key(|mark| sample().filter(|line| line.contains(char::from(*mark))).count());
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter.unwrap_or(b',')).has_headers(false).flexible(true);
    let records = reader
        .from_reader(text.as_bytes())
        .into_records()
        .collect::<Result<Vec<_>, _>>()
        .map_err(|error| error.to_string())?;
    let headed =
        records.iter().take(TITLE_LINES).enumerate().find_map(|(row, record)| Some((row + 1, columns(record)?)));
    let (first_row, [from, to, group]) = headed.unwrap_or((0, [Some(0), Some(1), Some(2)]));
    let mut rows = Vec::new();
    for record in &records[first_row..] {
        let cell = |column: Option<usize>| column.and_then(|column| record.get(column)).unwrap_or_default().trim();
        if record.iter().all(|cell| cell.trim().is_empty())
            || record[0].starts_with('#')
            || record[0].starts_with("sep=")
        {
            continue;
        }
        let row = range(cell(from), cell(to), is_imsi).and_then(|prefix| match cell(group) {
            name if name.contains('\u{fffd}') => {
                Err("the group is in a legacy code page; save the file as UTF-8".into())
            }
            name => Ok((prefix, name.into())),
        });
        // The reader's own count leaves blank lines out.
        let line = |at: &csv::Position| {
            text[..at.byte() as usize].matches('\n').count()
                + 1
                + text[at.byte() as usize..].bytes().take_while(|byte| *byte == b'\n').count()
        };
        rows.push(row.map_err(|problem: String| format!("line {}: {problem}", record.position().map_or(0, line)))?);
    }
    Ok(rows)
}

/// Where the three columns are, if this row holds their headings.
fn columns(record: &csv::StringRecord) -> Option<[Option<usize>; 3]> {
    let role = |cell: &str| {
        let cell = cell.to_ascii_lowercase();
        let words =
            Vec::from_iter(cell.split(|letter: char| !letter.is_ascii_alphabetic()).filter(|word| !word.is_empty()));
        // "IMSI to" and "last IMSI" head the second column. A title has more words.
        [1, 2, 0].into_iter().find(|role| {
            words.len() <= 3
                && words.iter().any(|word| HEADINGS[*role].contains(word))
                && words.iter().all(|word| *word == "range" || HEADINGS.iter().any(|known| known.contains(word)))
        })
    };
    let found = [0, 1, 2].map(|wanted| record.iter().position(|cell| role(cell) == Some(wanted)));
    found[0].map(|_| found)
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
    let is_number =
        digits.replace(',', ".").parse::<f64>().is_ok() || digits.bytes().all(|byte| b"0123456789.,'".contains(&byte));
    match digits.as_bytes() {
        [] => Err("the first number is missing".into()),
        // No country has such a code, but it is what is left of the test network's 001.
        [b'1' | b'8', ..] if is_imsi && is_number && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            Err(format!("`{cell}` has lost its leading zeros to a spreadsheet; {AS_TEXT}"))
        }
        all if all.iter().all(u8::is_ascii_digit) => Ok(digits),
        _ if is_number && digits.contains(['e', 'E']) => {
            Err(format!("a spreadsheet has rounded `{cell}` to scientific notation; {AS_TEXT}"))
        }
        _ if is_number => Err(format!("a spreadsheet has formatted `{cell}` as a number; {AS_TEXT}")),
        _ => Err(format!("`{cell}` is not digits; head the columns `from`, `to` and `group`")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_table_gives_the_same_rows() {
        let expected = vec![
            (Prefix::new("0010100", "0010149").unwrap(), "north".into()),
            (Prefix::new("23415", "23415").unwrap(), "south".into()),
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
            assert!(problem.starts_with("line 4: ") && problem.contains(cause), "{problem}");
        }
    }
}

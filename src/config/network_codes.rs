//! Reads networks from the MCC and MNC columns of a list. An error's text is the problem, then `; `, then a suggestion.

use std::ops::RangeInclusive;

use super::sheet::Record;
use super::sheet_digits::{imsi_has_lost_zeros, is_digits, lost_zeros, reformatted, unwrapped};
use crate::wire::Plmn;

/// The countries in whose public lists nearly every MNC has three digits.
const THREE_DIGIT_MCCS: [RangeInclusive<u16>; 7] =
    [302..=302, 310..=316, 334..=334, 708..=708, 722..=722, 732..=732, 750..=750];
/// The others that have MNCs of three digits with a leading zero.
const MIXED_MCCS: [RangeInclusive<u16>; 5] = [330..=330, 338..=366, 405..=405, 714..=714, 738..=738];

/// Where a list has its codes.
#[derive(Clone, Copy)]
pub struct NetworkColumns {
    /// Those of the MCC and of the MNC.
    apart: Option<(usize, usize)>,
    together: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Code {
    Mcc,
    Mnc,
    Both,
}

/// Reads a list's rows. Whether a spreadsheet has taken its zeros shows only in the list as a whole.
pub struct NetworkReader {
    columns: NetworkColumns,
    /// Some MNC begins with a zero.
    keeps_zeros: bool,
    restored: Tally,
    skipped: Tally,
    /// The first with two digits in one of `THREE_DIGIT_MCCS`, and its line.
    unusually_short: Option<(usize, Plmn)>,
    /// The same in one of `MIXED_MCCS`.
    perhaps_short: Option<(usize, Plmn)>,
}

/// The rows of one kind.
#[derive(Default)]
struct Tally {
    count: usize,
    first_line: usize,
}

impl NetworkColumns {
    pub fn find(headings: &Record) -> Option<NetworkColumns> {
        // `MCC (int)` counts only where there is no plain `MCC`.
        let column_of = |code| {
            let plain = headings.cells().position(|cell| Code::of(cell) == Some(code));
            plain.or_else(|| headings.cells().position(|cell| cell.split('(').next().and_then(Code::of) == Some(code)))
        };
        let apart = column_of(Code::Mcc).zip(column_of(Code::Mnc));
        let together = column_of(Code::Both);
        (apart.is_some() || together.is_some()).then_some(NetworkColumns { apart, together })
    }

    /// The columns of the MCC and the MNC alone, if it has them.
    pub fn only_apart(self) -> Option<NetworkColumns> {
        self.apart.map(|_| NetworkColumns { together: None, ..self })
    }

    pub fn positions(self) -> impl Iterator<Item = usize> {
        self.apart.into_iter().flat_map(|(mcc, mnc)| [mcc, mnc]).chain(self.together)
    }

    /// What the row's IMSIs begin with, as far as it is written.
    pub fn mcc_of(self, record: &Record) -> &str {
        let cell = self.positions().next().map_or("", |column| unwrapped(record.cell(column)));
        cell.get(..3).unwrap_or(cell)
    }
}

impl Code {
    fn of(heading: &str) -> Option<Code> {
        let letters: String = heading.chars().filter(char::is_ascii_alphabetic).collect();
        match letters.to_ascii_lowercase().as_str() {
            "mcc" | "mcccode" | "mobilecountrycode" | "mobilecountrycodemcc" => Some(Code::Mcc),
            "mnc" | "mnccode" | "mobilenetworkcode" | "mobilenetworkcodemnc" | "networkcode" => Some(Code::Mnc),
            "mccmnc" | "mccmnccode" | "mccmnccodes" | "plmn" | "plmnid" | "hplmn" | "hni" => Some(Code::Both),
            _ => None,
        }
    }
}

impl NetworkReader {
    pub fn new(columns: NetworkColumns) -> NetworkReader {
        NetworkReader {
            columns,
            keeps_zeros: false,
            restored: Tally::default(),
            skipped: Tally::default(),
            unusually_short: None,
            perhaps_short: None,
        }
    }

    /// Whether the row has anything in the column of the MCC or of the MNC.
    pub fn has_codes(&self, record: &Record) -> bool {
        self.columns.apart.is_some_and(|(mcc, mnc)| !record.cell(mcc).is_empty() || !record.cell(mnc).is_empty())
    }

    /// `None` for a row that names no network, as public lists have them for a country's title or an unknown code.
    pub fn read(&mut self, record: &Record) -> Result<Option<Plmn>, String> {
        let cell = |column| unwrapped(record.cell(column)).trim();
        let together = self.columns.together.map_or("", cell);
        let plmn = match self.columns.apart {
            Some((mcc, mnc)) => self.read_apart(cell(mcc), cell(mnc), together, record.line())?,
            None if together.is_empty() => None,
            None => Some(read_together(together)?),
        };
        if plmn.is_none() {
            self.skipped.add(record.line());
        }
        Ok(plmn)
    }

    /// Gives the warnings, or a problem with its line.
    pub fn finish(self) -> Result<Vec<String>, String> {
        let has_lost_zeros = self.restored.count > 0;
        let doubtful = if has_lost_zeros { self.unusually_short.or(self.perhaps_short) } else { self.unusually_short };
        if !self.keeps_zeros
            && let Some((line, plmn)) = doubtful
        {
            return Err(format!("line {line}: {}", unknown_length(plmn)));
        }
        let restored = self.restored.describe("leading zeros were missing, so a row such as 234,2 is read as 234-02");
        let skipped = self.skipped.describe("no MNC of two or three digits is given, so the row is skipped");
        Ok(restored.into_iter().chain(skipped).collect())
    }

    fn read_apart(&mut self, mcc: &str, mnc: &str, together: &str, line: usize) -> Result<Option<Plmn>, String> {
        // A column with an empty cell is saved by some tools as one of decimals.
        let mnc = mnc.strip_suffix(".0").unwrap_or(mnc);
        if let Some(problem) = [mcc, mnc].into_iter().find_map(|cell| reformatted(cell, format_args!("`{cell}`"))) {
            return Err(problem);
        }
        if !is_digits(mnc) || mnc.len() > 3 {
            return Ok(None);
        }
        // Only the test network's begins with a zero.
        let full_mcc = if mcc == "1" { "001" } else { mcc };
        let Some(country) = full_mcc.parse::<u16>().ok().filter(|_| is_digits(full_mcc) && full_mcc.len() == 3) else {
            return Err(format!("`{mcc}` is not an MCC; give three digits in each row"));
        };
        // The two together keep the MNC's zeros even as a number.
        if let Some(plmn) = read_together(together).ok().filter(|plmn| has_codes(*plmn, full_mcc, mnc)) {
            return Ok(Some(plmn));
        }
        let plmn: Plmn = format!("{full_mcc}-{mnc:0>2}").parse()?;
        let is_in = |countries: &[RangeInclusive<u16>]| countries.iter().any(|range| range.contains(&country));
        match mnc.len() {
            1 if is_in(&THREE_DIGIT_MCCS) || is_in(&MIXED_MCCS) => return Err(unknown_length(plmn)),
            2 if is_in(&THREE_DIGIT_MCCS) => self.unusually_short = self.unusually_short.or(Some((line, plmn))),
            2 if is_in(&MIXED_MCCS) => self.perhaps_short = self.perhaps_short.or(Some((line, plmn))),
            _ => {}
        }
        self.keeps_zeros |= mnc.len() > 1 && mnc.starts_with('0');
        if mnc.len() == 1 || mcc != full_mcc {
            self.restored.add(line);
        }
        Ok(Some(plmn))
    }
}

impl Tally {
    fn add(&mut self, line: usize) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count += 1;
    }

    fn describe(&self, remark: &str) -> Option<String> {
        match self.count {
            0 => None,
            1 => Some(format!("line {}: {remark}", self.first_line)),
            count => Some(format!("line {} and {} more: {remark}", self.first_line, count - 1)),
        }
    }
}

/// `23415`, `234-15` or `234 15`. No error quotes a cell that is not digits.
fn read_together(cell: &str) -> Result<Plmn, String> {
    if let Some(problem) = reformatted(cell, "the PLMN") {
        return Err(problem);
    }
    if is_digits(cell) && cell.len() < 5 && imsi_has_lost_zeros(cell) {
        return Err(lost_zeros(format_args!("`{cell}`")));
    }
    let cell = cell.replace(['\u{a0}', '\u{2010}', '\u{2011}', '\u{2013}', '_'], "-");
    cell.parse().map_err(|_| "the cell is not a PLMN; write MCC and MNC as 001-01 or 310-410".into())
}

fn has_codes(plmn: Plmn, mcc: &str, mnc: &str) -> bool {
    let (country, network) = plmn.digits().split_at(3);
    let zeros = network.strip_suffix(mnc.as_bytes());
    country == mcc.as_bytes() && zeros.is_some_and(|zeros| zeros.iter().all(|digit| *digit == b'0'))
}

/// `plmn` has an MNC of two digits.
fn unknown_length(plmn: Plmn) -> String {
    let longer = plmn.to_string().replace('-', "-0");
    format!(
        "the MNC may have lost leading zeros to a spreadsheet, and this country has MNCs of three digits, so it is not \
         clear whether {plmn} or {longer} is meant; write the MNC with its zeros in a column that is formatted as text, \
         or give both codes in one column that is headed `PLMN`"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::sheet::records;

    /// The networks, and then the warnings.
    fn read(text: &str) -> Result<String, String> {
        let records = records(text, b',').unwrap();
        let mut reader = NetworkReader::new(NetworkColumns::find(&records[0]).unwrap());
        let mut parts = Vec::new();
        for record in &records[1..] {
            parts.extend(reader.read(record)?.map(|plmn| plmn.to_string()));
        }
        parts.extend(reader.finish()?);
        Ok(parts.join(" "))
    }

    #[test]
    fn zeros_are_put_back_only_where_the_length_of_the_mnc_is_known() {
        for (text, start) in [
            ("MCC (int),MCC,MNC (int),MNC\n564,234,47,02\n784,310,623,26", "234-02 310-26"),
            ("mcc,mnc\n234,2.0\n1,1\n310,410", "234-02 001-01 310-410 line 2 and 1 more: leading zeros"),
            ("mcc,mnc,plmn\n310,4,310004\n405,25,405025", "310-004 405-025"),
            ("Networks,MCC + MNC codes\nTitle,\nOne,234 02", "234-02 line 2: no MNC"),
            ("mcc,mnc\n405,51\n234,?\n234,100 - 190", "405-51 line 3 and 1 more: no MNC"),
        ] {
            let outcome = read(text).unwrap();
            assert!(outcome.starts_with(start), "{outcome}");
        }
        for (rows, cause) in [
            ("310,4", "whether 310-04 or 310-004"),
            ("310,410\n310,12", "line 3: the MNC may have lost"),
            ("405,25\n234,2", "whether 405-25 or 405-025"),
            (",15", "is not an MCC"),
            ("234.0,15", "as a number"),
        ] {
            let problem = read(&format!("mcc,mnc\n{rows}")).unwrap_err();
            assert!(problem.contains(cause), "{problem}");
        }
    }
}

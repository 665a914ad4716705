//! Reads `edge.partners_file`.
//!
//! The key may name any file, one that holds a secret included. So nothing is quoted until the headings are found.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::Path;

use super::containers::List;
use super::edge::{Edge, Partner};
use super::faults::Findings;
use super::partner_cells;
use super::partner_columns::{Column, Heading};
use super::sheet::{self, Record, TITLE_LINES};

const PLACE: &str = "/edge/partners_file";
const AS_NOTE: &str = "begin the heading with # if the column is a note";

/// Fills `edge.partners_from_file`. Faulty rows are left out.
pub fn load(edge: &mut Edge, findings: &mut Findings) {
    let Some(path) = &edge.partners_file else { return };
    let mut reader = Reader { path, findings, has_faults: false };
    match sheet::read(path) {
        Ok(text) => edge.partners_from_file = reader.partners(&text, &edge.partners),
        Err(problem) => {
            reader.findings.fault(PLACE, problem);
            reader.has_faults = true;
        }
    }
    if reader.has_faults {
        findings.note_damaged("/edge", "partners_file");
    }
}

struct Reader<'a> {
    path: &'a Path,
    findings: &'a mut Findings,
    has_faults: bool,
}

impl Reader<'_> {
    /// `written` are the document's own partners.
    fn partners(&mut self, text: &str, written: &[Partner]) -> Vec<Partner> {
        let records = from_headings_on(text).unwrap_or_else(|problem| {
            self.fault(problem);
            Vec::new()
        });
        let Some((headings, body)) = records.split_first() else { return Vec::new() };
        let body: Vec<&Record> = body.iter().filter(|record| record.has_values()).collect();
        let columns = self.columns(headings, &body);
        if self.has_faults {
            return Vec::new();
        }
        let mut partners = Vec::new();
        // `None` stands for the document.
        let mut lines_by_id: HashMap<_, _> = written.iter().map(|partner| (partner.id.clone(), None)).collect();
        for record in body {
            if self.findings.is_full() {
                break;
            }
            let Some(partner) = self.partner(record, &columns) else { continue };
            let line = record.line();
            let first = *lines_by_id.entry(partner.id.clone()).or_insert(Some(line));
            if first == Some(line) {
                partners.push(partner);
                continue;
            }
            let other = first.map_or("`edge.partners`".into(), |first| format!("line {first}"));
            let id = &partner.id;
            self.fault(format_args!(
                "line {line}: duplicate partner `{id}`; {other} has it too, so remove or rename one"
            ));
        }
        partners
    }

    /// What each column sets, if anything.
    fn columns(&mut self, headings: &Record, body: &[&Record]) -> Vec<Option<Column>> {
        let line = headings.line();
        let mut columns = Vec::new();
        let mut ignored = Vec::new();
        for (index, cell) in headings.cells().enumerate() {
            let mut setting = None;
            match Heading::of(cell) {
                Heading::Setting(column) if columns.contains(&Some(column)) => {
                    let name = column.name();
                    self.fault(format_args!("line {line}: two columns are headed `{name}`; merge them"));
                }
                Heading::Setting(column) => setting = Some(column),
                Heading::NearMiss(meant) => self
                    .fault(format_args!("line {line}: unknown column `{cell}`; did you mean `{meant}`? Or {AS_NOTE}")),
                Heading::Rules => self.fault(format_args!(
                    "line {line}: the column `{cell}` cannot hold rules; give them in the document, or {AS_NOTE}"
                )),
                Heading::Note => {}
                Heading::Unknown if body.iter().all(|record| record.cell(index).is_empty()) => {}
                Heading::Unknown if cell.is_empty() => ignored.push(format!("column {}", index + 1)),
                Heading::Unknown => ignored.push(format!("`{cell}`")),
            }
            columns.push(setting);
        }
        if !columns.contains(&Some(Column::Id)) && !self.has_faults {
            self.fault(format_args!("line {line}: no column is headed `id`; give that heading to the partners' names"));
        }
        if !ignored.is_empty() {
            let file = self.path.display();
            let problem = format_args!("{file}: line {line}: nothing is read from {}", ignored.join(", "));
            self.findings.warning(PLACE, problem).suggest(AS_NOTE);
        }
        columns
    }

    fn partner(&mut self, record: &Record, columns: &[Option<Column>]) -> Option<Partner> {
        let line = record.line();
        if record.cells().skip(columns.len()).any(|cell| !cell.is_empty()) {
            self.fault(format_args!(
                "line {line}: there are more cells than headings; part a cell's values with spaces"
            ));
            return None;
        }
        let mut partner = unnamed_partner();
        let mut is_sound = true;
        for (column, cell) in columns.iter().zip(record.cells()) {
            if let Some(column) = *column
                && !cell.is_empty()
                && let Err(problem) = partner_cells::set(&mut partner, column, cell)
            {
                self.fault(format_args!("line {line}, column `{}`: {problem}", column.name()));
                is_sound = false;
            }
        }
        if !is_sound {
            return None;
        }
        if partner.id.is_empty() {
            self.fault(format_args!("line {line}: the `id` is missing; give one, or begin the line with #"));
            return None;
        }
        if partner.plmns.is_empty() && partner.realms.is_empty() {
            self.fault(format_args!("line {line}: there is no PLMN and no realm; give one, or begin the line with #"));
            return None;
        }
        Some(partner)
    }

    fn fault(&mut self, problem: impl Display) {
        self.has_faults = true;
        let text = format!("{}: {problem}", self.path.display());
        match text.rsplit_once("; ") {
            Some((problem, suggestion)) => self.findings.fault(PLACE, problem).suggest(suggestion),
            None => {
                self.findings.fault(PLACE, text);
            }
        }
    }
}

/// The headings, and the records below them. No error quotes the text.
fn from_headings_on(text: &str) -> Result<Vec<Record>, String> {
    let mut unreadable = None;
    for delimiter in sheet::delimiters(text) {
        match sheet::records(text, delimiter) {
            Ok(mut records) => {
                if let Some(index) = records.iter().take(TITLE_LINES).position(is_headings) {
                    return Ok(records.split_off(index));
                }
            }
            Err(problem) => unreadable = unreadable.or(Some(problem)),
        }
    }
    let no_headings =
        || format!("no headings are in the first {TITLE_LINES} rows; head the columns `id`, `plmns`, `via` and so on");
    Err(unreadable.unwrap_or_else(no_headings))
}

/// One heading could be a word of a title, or of a secret.
fn is_headings(record: &Record) -> bool {
    // A column of row numbers is often headed `#`.
    if record.is_comment() && record.cell(0) != "#" {
        return false;
    }
    let headings: Vec<Heading> = record.cells().map(Heading::of).collect();
    let settings = headings.iter().filter(|heading| matches!(heading, Heading::Setting(_))).count();
    let near_misses = headings.iter().filter(|heading| matches!(heading, Heading::NearMiss(_))).count();
    settings >= 1 && settings + near_misses >= 2
}

fn unnamed_partner() -> Partner {
    Partner {
        id: String::new(),
        realms: List::default(),
        plmns: List::default(),
        imsi_prefixes: List::default(),
        via: List::default(),
        pool: None,
        rate_limit: Default::default(),
        location_agreement: None,
        transit: List::default(),
        allow: None,
        checks: Default::default(),
        rules: Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The partners, and the faults and warnings.
    fn read(text: &str) -> (Vec<Partner>, Vec<String>) {
        let mut findings = Findings::default();
        let written = [Partner { id: "written".into(), ..unnamed_partner() }];
        let mut reader = Reader { path: Path::new("p.csv"), findings: &mut findings, has_faults: false };
        let partners = reader.partners(text, &written);
        let (faults, warnings) = findings.finish();
        let shown = |finding: &crate::config::Fault| finding.to_string().replace("edge.partners_file: p.csv: ", "");
        (partners, faults.iter().chain(&warnings).map(shown).collect())
    }

    #[test]
    fn a_row_means_what_the_document_would_however_it_is_saved() {
        let expected: Vec<Partner> = serde_json::from_value(json!([
            {"id": "two", "plmns": ["001-02", "310-410"], "realms": "two.org", "via": "*.hub.org", "pool": "hub",
             "imsi_prefixes": ["001017", {"from": "0010180", "to": "0010184"}], "transit": "three",
             "allow": [{"application": "S6a", "commands": ["AIR", "ULR"]}, {"application": "S13"}],
             "rate_limit": {"in": 100, "out": 50}, "checks": {"visited_plmn": "log", "travel": 5012},
             "location_agreement": true},
            {"id": "three", "plmns": "001-003", "allow": []},
        ]))
        .unwrap();
        for text in [
            "id,plmns,realms,imsi_prefixes,via,pool,transit,allow,rate_limit_in,rate_limit_out,checks,location_agreement\n\
             two,001-02 310-410,two.org,001017 0010180-0010184,*.hub.org,hub,three,S6a:AIR+ULR S13,100,50,\
             visited_plmn=log travel=5012,true\n\
             three,001-003,,,,,,none",
            "sep=;\nPartners, by pool, 2030;;\n;;\n\
             #;PLMNs;ID;Realms;IMSI prefixes;Via;Pool;Transit;Allow;rate_limit.in;Rate-limit out;Checks;Location agreement;Notes;\n\
             1;\"001\u{2013}02,\n310410\"; two ;two.org;'001017\u{a0}0010180-0010184;*.hub.org;hub;three;\"s6a:air+ulr; S13\";100;50,0;\
             \"travel=5012\nvisited_plmn=LOG\";WAHR;caf\u{fffd};\n\n\
             # 2;001-09;gone\n;;;\n3;=\"001003\";three;;;;;;None;;;;;;\n",
        ] {
            assert_eq!(read(text), (expected.clone(), Vec::new()), "{text}");
        }
    }

    #[test]
    fn a_mangled_cell_is_refused_with_its_line_and_cause() {
        for (column, cell, cause) in [
            ("plmns", "2-Jan", "into a date"),
            ("plmns", "Feb-01", "into a date"),
            ("plmns", "01.02.2001", "into a date"),
            ("plmns", "2001-02-01 00:00:00", "into a date"),
            ("plmns", "102", "leading zeros"),
            ("plmns", "310.41", "as a number"),
            ("plmns", "310,410", "as a number"),
            ("plmns", "310 410", "not a PLMN"),
            ("imsi_prefixes", "2,3415E+14", "scientific"),
            ("imsi_prefixes", "1021234", "leading zeros"),
            ("imsi_prefixes", "234 150 999", "not an IMSI prefix"),
            ("imsi_prefixes", "234-15", "not an IMSI prefix"),
            ("imsi_prefixes", "234159-234150", "swap them"),
            ("imsi_prefixes", "23415-234159", "differ in length"),
            ("rate_limit_in", "1.000", "plain digits"),
            ("allow", "S6a: AIR", "lacks a command"),
            ("allow", "S6x", "did you mean `S6a`?"),
            ("checks", "visted_plmn=log", "did you mean `visited_plmn`?"),
            ("checks", "travel", "no reaction"),
            ("location_agreement", "maybe", "neither true nor false"),
            ("pool", "s\u{fffd}d", "legacy code page"),
        ] {
            let (partners, findings) = read(&format!("id,realms,{column}\n\ntwo,two.org,\"{cell}\"\n"));
            let [fault] = &findings[..] else { panic!("{cell}: {findings:?}") };
            assert!(fault.starts_with(&format!("line 3, column `{column}`: ")) && fault.contains(cause), "{fault}");
            assert!(partners.is_empty());
        }
    }

    #[test]
    fn faults_in_the_layout_name_their_lines() {
        for (text, start) in [
            ("two,001-02\n", "no headings are in the first 20 rows"),
            ("id,plmn\n", "line 1: unknown column `plmn`; did you mean `plmns`?"),
            ("id,plmns,PLMNs\n", "line 1: two columns are headed `plmns`"),
            ("name,plmns,via\n", "line 1: no column is headed `id`"),
            ("id,plmns,enabled\ntwo,001-02,no\n", "line 1: nothing is read from `enabled`"),
            ("id,plmns,\ntwo,001-02,001-03\n", "line 1: nothing is read from column 3"),
            ("id,plmns\ntwo,001-02,001-03\n", "line 2: there are more cells than headings"),
            ("id,plmns\n,001-02\n", "line 2: the `id` is missing"),
            ("id,plmns\nTotal\n", "line 2: there is no PLMN and no realm"),
            ("id,plmns,note\ntwo,001-02,\"new\nthree,001-03,\n", "line 2: a cell's quote is never closed"),
            ("id,plmns\ntwo,001-02\n\ntwo,001-03\n", "line 4: duplicate partner `two`; line 2 has it too"),
            ("id,plmns\nwritten,001-02\n", "line 2: duplicate partner `written`; `edge.partners` has it too"),
        ] {
            let (_, findings) = read(text);
            assert!(findings.len() == 1 && findings[0].starts_with(start), "{text}: {findings:?}");
        }
    }
}

//! Reads `edge.partners_file`.
//!
//! The key may name any file, one that holds a secret included. So nothing is quoted until the headings are found.

use std::fmt::Display;
use std::path::Path;

use super::containers::List;
use super::edge::{Edge, Partner};
use super::faults::Findings;
use super::network_codes::{NetworkColumns, NetworkReader};
use super::partner_cells;
use super::partner_columns::{Column, Heading};
use super::partner_list::PartnerList;
use super::sheet::{self, Record, TITLE_LINES};
use super::sheet_columns::{AS_NOTE, UnreadColumns, name_columns};
use crate::wire::Plmn;

/// How many cells of a row are looked at to tell whether it is the headings.
const MAX_HEADINGS: usize = 256;
const PLACE: &str = "/edge/partners_file";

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
        let networks = NetworkColumns::find(headings);
        let columns = self.columns(headings, networks);
        if self.has_faults {
            return Vec::new();
        }
        // A column of `plmns` alone is read like any other.
        let networks = networks.filter(|networks| networks.only_apart().is_some());
        self.warn_of_unread_columns(headings, &body, &columns, networks);
        let mut networks = networks.map(NetworkReader::new);
        let mut list = PartnerList::new(written, networks.is_some() || !columns.contains(&Some(Column::Id)));
        for record in body {
            if self.findings.is_full() {
                break;
            }
            let Some(partner) = self.partner(record, &columns, networks.as_mut()) else { continue };
            if let Err(problem) = list.add(partner, record.line()) {
                self.fault(format_args!("line {}: {problem}", record.line()));
            }
        }
        match networks.map_or(Ok(Vec::new()), NetworkReader::finish) {
            Ok(warnings) => {
                for warning in warnings {
                    self.findings.warning(PLACE, format_args!("{}: {warning}", self.path.display()));
                }
            }
            Err(problem) => self.fault(problem),
        }
        list.finish()
    }

    /// What each column sets, if anything.
    fn columns(&mut self, headings: &Record, networks: Option<NetworkColumns>) -> Vec<Option<Column>> {
        let line = headings.line();
        let has_codes = networks.and_then(NetworkColumns::only_apart).is_some();
        let mut columns = Vec::new();
        for cell in headings.cells() {
            if self.findings.is_full() {
                break;
            }
            let mut setting = None;
            match Heading::of(cell) {
                Heading::Setting(column) if columns.contains(&Some(column)) => {
                    let name = column.name();
                    self.fault(format_args!("line {line}: two columns are headed `{name}`; merge them"));
                }
                Heading::Setting(column) => setting = Some(column),
                // Public lists give the codes in further forms, such as `MCC (int)`.
                Heading::NearMiss(meant) if has_codes && meant == Column::Plmns.name() => {}
                Heading::NearMiss(meant) => self
                    .fault(format_args!("line {line}: unknown column `{cell}`; did you mean `{meant}`? Or {AS_NOTE}")),
                Heading::Rules => self.fault(format_args!(
                    "line {line}: the column `{cell}` cannot hold rules; give them in the document, or {AS_NOTE}"
                )),
                Heading::Name | Heading::Other => {}
            }
            columns.push(setting);
        }
        if !self.has_faults && !columns.contains(&Some(Column::Id)) {
            self.do_without_id(headings, networks.is_some(), &mut columns);
        }
        columns
    }

    /// The partners' names stand in for `id`. In a list of networks, so do the PLMNs.
    fn do_without_id(&mut self, headings: &Record, lists_networks: bool, columns: &mut [Option<Column>]) {
        let line = headings.line();
        let all = name_columns(headings, &Vec::from_iter(0..headings.width()));
        if let Some(names) = headings.cells().position(|cell| Heading::of(cell) == Heading::Name) {
            columns[names] = Some(Column::Id);
        } else if !lists_networks {
            self.fault(format_args!(
                "line {line}: no column is headed `id`, only {all}; give that heading to the partners' names"
            ));
        } else if !columns.contains(&Some(Column::Pool)) && !columns.contains(&Some(Column::Via)) {
            self.fault(format_args!(
                "line {line}: the columns {all} do not say how these networks are reached; keep the rows of your \
                 partners, and add a column `pool` or `via`"
            ));
        }
    }

    fn warn_of_unread_columns(
        &mut self,
        headings: &Record,
        body: &[&Record],
        columns: &[Option<Column>],
        networks: Option<NetworkColumns>,
    ) {
        let settings = (0..columns.len()).filter(|position| columns[*position].is_some());
        let mut unread =
            UnreadColumns::new(headings, settings.chain(networks.into_iter().flat_map(NetworkColumns::positions)));
        for record in body {
            unread.look_at(record);
        }
        let mut unread = unread.finish();
        // A cell beyond the headings is a fault of its row.
        unread.retain(|position| *position < columns.len());
        if !unread.is_empty() {
            let file = self.path.display();
            let problem = format_args!(
                "{file}: line {}: nothing is read from {}",
                headings.line(),
                name_columns(headings, &unread)
            );
            self.findings.warning(PLACE, problem).suggest(AS_NOTE);
        }
    }

    fn partner(
        &mut self,
        record: &Record,
        columns: &[Option<Column>],
        networks: Option<&mut NetworkReader>,
    ) -> Option<Partner> {
        let line = record.line();
        if record.cells().skip(columns.len()).any(|cell| !cell.is_empty()) {
            self.fault(format_args!(
                "line {line}: there are more cells than headings; part a cell's values with spaces"
            ));
            return None;
        }
        let mut partner = self.settings(record, columns)?;
        let has_network = |partner: &Partner| !partner.plmns.is_empty() || !partner.realms.is_empty();
        if let Some(networks) = networks.filter(|networks| networks.has_codes(record) || !has_network(&partner)) {
            match networks.read(record) {
                Ok(Some(plmn)) if partner.plmns.contains(&plmn) => {}
                Ok(Some(plmn)) => partner.plmns.0.push(plmn),
                Ok(None) => return None,
                Err(problem) => {
                    self.fault(format_args!("line {line}: {problem}"));
                    return None;
                }
            }
        }
        if !columns.contains(&Some(Column::Id)) {
            partner.id = partner.plmns.first().map(Plmn::to_string).unwrap_or_default();
        }
        if partner.id.is_empty() && (has_network(&partner) || columns.contains(&Some(Column::Id))) {
            self.fault(format_args!("line {line}: the `id` is missing; give one, or begin the line with #"));
            return None;
        }
        if !has_network(&partner) {
            self.fault(format_args!("line {line}: there is no PLMN and no realm; give one, or begin the line with #"));
            return None;
        }
        Some(partner)
    }

    /// `None` if a cell is faulty.
    fn settings(&mut self, record: &Record, columns: &[Option<Column>]) -> Option<Partner> {
        let mut partner = unnamed_partner();
        let mut is_sound = true;
        for (column, cell) in columns.iter().zip(record.cells()) {
            if let Some(column) = *column
                && !cell.is_empty()
                && let Err(problem) = partner_cells::set(&mut partner, column, cell)
            {
                self.fault(format_args!("line {}, column `{}`: {problem}", record.line(), column.name()));
                is_sound = false;
            }
        }
        is_sound.then_some(partner)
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
    if record.is_comment_above_rows() {
        return false;
    }
    let headings: Vec<Heading> = record.cells().take(MAX_HEADINGS).map(Heading::of).collect();
    let settings = headings.iter().filter(|heading| matches!(heading, Heading::Setting(_))).count();
    let near_misses = headings.iter().filter(|heading| matches!(heading, Heading::NearMiss(_))).count();
    let names = headings.iter().filter(|heading| **heading == Heading::Name).count();
    let has_codes = NetworkColumns::find(record).and_then(NetworkColumns::only_apart).is_some();
    has_codes || (settings >= 1 && settings + near_misses + names >= 2)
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
             #;PLMNs;ID;Realms;IMSI prefixes;Via;Pool;Transit;Allow;rate_limit.in;Rate-limit out;Checks;Location agreement;# Notes;\n\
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
            ("id,plms\n", "line 1: unknown column `plms`; did you mean `plmns`?"),
            ("id,plmns,PLMNs\n", "line 1: two columns are headed `plmns`"),
            ("name,plmns,via\n", "line 1: no column is headed `id`"),
            ("id,plmns,enabled\ntwo,001-02,no\n", "line 1: nothing is read from `enabled`"),
            ("id,plmns,Country,Notes\ntwo,001-02,x,y\n", "line 1: nothing is read from `Country`, `Notes`"),
            ("MCC,MNC,Network\n001,02,x\n", "line 1: the columns `MCC`, `MNC`, `Network` do not say how"),
            ("id,mcc,mnc,pool\ntwo,001,02,a\ntwo,001,03,b\n", "line 3: partner `two` has other settings in line 2"),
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

//! What the headings of `edge.partners_file` mean.

use crate::dictionary::nearest;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Column {
    Id,
    Plmns,
    Realms,
    ImsiPrefixes,
    Via,
    Pool,
    Transit,
    Allow,
    RateLimitIn,
    RateLimitOut,
    Checks,
    LocationAgreement,
}

/// Each column's name, and the words that show a heading to be meant for it.
const COLUMNS: [(Column, &str, &[&str]); 12] = [
    (Column::Id, "id", &[]),
    (Column::Plmns, "plmns", &["plmn", "mcc", "mnc", "mccmnc"]),
    (Column::Realms, "realms", &["realm"]),
    (Column::ImsiPrefixes, "imsi_prefixes", &["imsi", "prefix", "prefixes"]),
    (Column::Via, "via", &["via", "peer"]),
    (Column::Pool, "pool", &["pool"]),
    (Column::Transit, "transit", &["transit"]),
    (Column::Allow, "allow", &["allow", "allowed", "application", "command"]),
    (Column::RateLimitOut, "rate_limit_out", &["out", "outbound"]),
    (Column::RateLimitIn, "rate_limit_in", &["rate", "limit", "ratelimit", "tps"]),
    (Column::Checks, "checks", &["check", "screening"]),
    (Column::LocationAgreement, "location_agreement", &[]),
];

/// A heading with one of these words is a note's, whatever its other words are.
const NOTE_WORDS: [&str; 4] = ["note", "comment", "remark", "description"];
/// What lists of partners commonly have beside the settings.
const DETAIL_WORDS: [&str; 10] =
    ["name", "operator", "country", "region", "tadig", "contact", "email", "phone", "contract", "date"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Heading {
    Setting(Column),
    /// Probably meant for the column with this name.
    NearMiss(&'static str),
    /// A partner's key that a cell cannot hold.
    Rules,
    Note,
    Unknown,
}

impl Column {
    pub fn name(self) -> &'static str {
        COLUMNS.iter().find(|(column, ..)| *column == self).map_or("", |(_, name, _)| name)
    }
}

impl Heading {
    /// Letter case, and what parts the words, make no difference.
    pub fn of(cell: &str) -> Heading {
        if cell.starts_with('#') {
            return Heading::Note;
        }
        let cell = cell.to_lowercase();
        let words: Vec<&str> = cell.split(|letter: char| !letter.is_alphanumeric()).collect();
        let joined = words.concat();
        let has_any = |known: &[&str]| {
            words.iter().any(|word| known.contains(word) || known.contains(&word.trim_end_matches('s')))
        };
        if let Some((column, ..)) = COLUMNS.iter().find(|(_, name, _)| name.replace('_', "") == joined) {
            return Heading::Setting(*column);
        }
        if has_any(&NOTE_WORDS) {
            return Heading::Note;
        }
        if has_any(&["rule"]) {
            return Heading::Rules;
        }
        let misspelt = nearest(&joined, COLUMNS.iter().map(|(_, name, _)| *name));
        let reworded = COLUMNS.iter().find(|(.., words)| has_any(words)).map(|(_, name, _)| *name);
        match misspelt.or(reworded) {
            Some(meant) => Heading::NearMiss(meant),
            None if has_any(&DETAIL_WORDS) => Heading::Note,
            None => Heading::Unknown,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_looks_like_a_setting_is_never_taken_for_a_note() {
        for (cell, heading) in [
            ("IMSI Prefixes", Heading::Setting(Column::ImsiPrefixes)),
            ("rate_limit.in", Heading::Setting(Column::RateLimitIn)),
            ("Rate-Limit (out)", Heading::Setting(Column::RateLimitOut)),
            ("plmn", Heading::NearMiss("plmns")),
            ("tranist", Heading::NearMiss("transit")),
            ("rate_limit", Heading::NearMiss("rate_limit_in")),
            ("Outbound limit", Heading::NearMiss("rate_limit_out")),
            ("Pool name", Heading::NearMiss("pool")),
            ("IMSI ranges", Heading::NearMiss("imsi_prefixes")),
            ("rules", Heading::Rules),
            ("Notes on the pool", Heading::Note),
            ("# old pool", Heading::Note),
            ("Operator name", Heading::Note),
            ("Enabled", Heading::Unknown),
            ("", Heading::Unknown),
        ] {
            assert_eq!(Heading::of(cell), heading, "{cell}");
        }
    }
}

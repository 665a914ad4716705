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
/// The other headings that a column may have, without what parts their words.
const ALIASES: [(Column, &[&str]); 8] = [
    (Column::Plmns, &["plmn", "plmnid", "plmnids", "mccmnc", "mccmncs", "mccmnccode", "mccmnccodes"]),
    (Column::Realms, &["realm", "diameterrealm", "diameterrealms"]),
    (Column::ImsiPrefixes, &["imsiprefix", "imsirange", "imsiranges"]),
    (Column::Via, &["peer", "peers", "viapeer", "viapeers"]),
    (Column::Pool, &["poolid", "poolname"]),
    (Column::Allow, &["allowed", "allowedapplications"]),
    (Column::RateLimitIn, &["inboundratelimit", "ratelimitinbound"]),
    (Column::RateLimitOut, &["outboundratelimit", "ratelimitoutbound"]),
];
/// They head the ids in a file that has no `id`.
const NAME_HEADINGS: [&str; 4] = ["partner", "partnerid", "partnername", "roamingpartner"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Heading {
    Setting(Column),
    /// Probably meant for the column with this name.
    NearMiss(&'static str),
    /// A partner's key that a cell cannot hold.
    Rules,
    /// The partner's name, which may stand in for `id`.
    Name,
    /// Nothing is read from it.
    Other,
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
            return Heading::Other;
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
        if let Some((column, _)) = ALIASES.iter().find(|(_, aliases)| aliases.contains(&joined.as_str())) {
            return Heading::Setting(*column);
        }
        if NAME_HEADINGS.contains(&joined.as_str()) {
            return Heading::Name;
        }
        if has_any(&NOTE_WORDS) {
            return Heading::Other;
        }
        if has_any(&["rule"]) {
            return Heading::Rules;
        }
        let misspelt = nearest(&joined, COLUMNS.iter().map(|(_, name, _)| *name));
        let reworded = COLUMNS.iter().find(|(.., words)| has_any(words)).map(|(_, name, _)| *name);
        misspelt.or(reworded).map_or(Heading::Other, Heading::NearMiss)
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
            ("MCC/MNC", Heading::Setting(Column::Plmns)),
            ("plms", Heading::NearMiss("plmns")),
            ("tranist", Heading::NearMiss("transit")),
            ("rate_limit", Heading::NearMiss("rate_limit_in")),
            ("Outbound limit", Heading::NearMiss("rate_limit_out")),
            ("Pool for S6a", Heading::NearMiss("pool")),
            ("IMSI blocks", Heading::NearMiss("imsi_prefixes")),
            ("rules", Heading::Rules),
            ("Notes on the pool", Heading::Other),
            ("# old pool", Heading::Other),
            ("Operator name", Heading::Other),
            ("Enabled", Heading::Other),
            ("", Heading::Other),
        ] {
            assert_eq!(Heading::of(cell), heading, "{cell}");
        }
    }
}

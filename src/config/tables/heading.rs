//! What the heading of a table's column says that it holds.

use super::kind::TableKind;

const MAX_USUAL_WORDS: usize = 3;
const MAX_LOOSE_WORDS: usize = 6;
const MAX_HEADING_BYTES: usize = 80;
/// Words that a heading may have, but that give it no role.
const QUALIFIERS: [&str; 4] = ["range", "inclusive", "id", "user"];
const LOOSE_QUALIFIERS: [&str; 15] = [
    "ranges",
    "block",
    "incl",
    "including",
    "included",
    "of",
    "the",
    "no",
    "nr",
    "value",
    "digits",
    "bound",
    "up",
    "home",
    "serving",
];

/// Of a heading's words, that with the least role decides: "IMSI to" and "last IMSI" are the end of a range.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    To,
    Group,
    From,
}

#[derive(Clone, Copy)]
pub struct Heading {
    pub role: Role,
    /// The kind of identity that it names.
    pub kind: Option<TableKind>,
    /// It may as well head a column of notes, so any other heading for its role is preferred.
    pub is_vague: bool,
    /// It has rarer words, or a remark. It is never preferred to a usual heading.
    pub is_loose: bool,
    /// It speaks of where a range begins, so some column should say where it ends.
    pub is_start: bool,
}

impl Heading {
    pub fn of(cell: &str) -> Option<Heading> {
        if cell.len() > MAX_HEADING_BYTES {
            return None;
        }
        let lower_case = cell.to_ascii_lowercase();
        Heading::usual(&lower_case).or_else(|| Heading::loose(&lower_case))
    }

    pub fn is_of_other_kind(&self, kind: TableKind) -> bool {
        self.role != Role::Group && self.kind.is_some_and(|named| named != kind)
    }

    /// Of the columns for one role, the first with the least is taken.
    pub fn doubt(&self, kind: TableKind) -> [bool; 4] {
        [self.is_of_other_kind(kind), self.is_loose, self.is_vague, self.is_vague && self.kind.is_none()]
    }

    /// Numbers of one kind may stand below the other's heading, but URIs never stand below a number's.
    pub fn can_serve(&self, kind: TableKind) -> bool {
        let is_about_uris = kind == TableKind::PublicIdentity || self.kind == Some(TableKind::PublicIdentity);
        !(is_about_uris && self.is_of_other_kind(kind))
    }

    fn usual(cell: &str) -> Option<Heading> {
        let words: Vec<&str> = words_of(cell).collect();
        // A title has more words, or others.
        if words.len() > MAX_USUAL_WORDS {
            return None;
        }
        let (qualifiers, words): (Vec<_>, Vec<_>) = words.into_iter().partition(|word| QUALIFIERS.contains(word));
        let meanings: Vec<Heading> = words.into_iter().map(Heading::of_usual_word).collect::<Option<_>>()?;
        let mut heading = Heading::of_meanings(&meanings)?;
        // "User name" is not the group where there is a "pool" too.
        heading.is_vague |= qualifiers.iter().any(|word| *word != "range");
        Some(heading)
    }

    /// Such as `imsiStart`, `Upper bound` or `IMSI (15 digits)`.
    fn loose(cell: &str) -> Option<Heading> {
        // A range holds its last number, so an exclusive end would be misread.
        if cell.starts_with('#') || cell.contains("excl") {
            return None;
        }
        let without_remark = cell.split(['(', '[']).next().unwrap_or_default();
        let heading = [cell, without_remark].into_iter().find_map(|text| {
            let mut meanings = Vec::new();
            let is_known = words_of(text).all(|word| add_meanings(word, &mut meanings));
            Heading::of_meanings(&meanings).filter(|_| is_known && meanings.len() <= MAX_LOOSE_WORDS)
        })?;
        Some(Heading { is_loose: true, ..heading })
    }

    fn of_meanings(meanings: &[Heading]) -> Option<Heading> {
        Some(Heading {
            role: meanings.iter().map(|word| word.role).min()?,
            kind: meanings.iter().find_map(|word| word.kind),
            is_vague: meanings.iter().any(|word| word.is_vague),
            is_loose: false,
            is_start: meanings.iter().any(|word| word.is_start),
        })
    }

    fn of_usual_word(word: &str) -> Option<Heading> {
        Some(match word {
            "from" | "start" | "first" => Heading { is_start: true, ..Heading::plain(Role::From) },
            "prefix" => Heading::plain(Role::From),
            "imsi" => Heading::naming(TableKind::Imsi),
            "msisdn" => Heading::naming(TableKind::Msisdn),
            "public" | "publicidentity" | "impu" | "uri" | "sip" | "aor" => Heading::naming(TableKind::PublicIdentity),
            "identity" | "subscriber" | "number" | "tel" | "pattern" => Heading::vague(Role::From),
            "to" | "end" | "last" => Heading::plain(Role::To),
            "group" | "pool" | "name" => Heading::plain(Role::Group),
            "hss" | "server" | "site" | "target" | "destination" => Heading::vague(Role::Group),
            _ => return None,
        })
    }

    fn of_loose_word(word: &str) -> Option<Heading> {
        Some(match word {
            "begin" | "beginning" | "starting" | "low" | "lower" | "lowest" | "min" | "minimum" | "von" => {
                Heading { is_start: true, ..Heading::plain(Role::From) }
            }
            "prefixes" | "series" => Heading::plain(Role::From),
            "imsis" | "supi" | "mcc" => Heading::naming(TableKind::Imsi),
            "msisdns" | "mdn" => Heading::naming(TableKind::Msisdn),
            "numbers" | "phone" | "telephone" | "mobile" => Heading::vague(Role::From),
            "stop" | "ending" | "until" | "till" | "through" | "thru" | "high" | "highest" | "upper" | "max"
            | "maximum" | "bis" => Heading::plain(Role::To),
            "gruppe" | "route" | "cluster" | "node" | "host" | "peer" | "partner" | "pcrf" | "ocs" | "hlr" | "udm" => {
                Heading::plain(Role::Group)
            }
            "region" | "zone" | "area" | "location" | "shard" | "partition" | "realm" | "operator" | "network" => {
                Heading::vague(Role::Group)
            }
            _ => return Heading::of_usual_word(word),
        })
    }

    fn plain(role: Role) -> Heading {
        Heading { role, kind: None, is_vague: false, is_loose: false, is_start: false }
    }

    fn vague(role: Role) -> Heading {
        Heading { is_vague: true, ..Heading::plain(role) }
    }

    fn naming(kind: TableKind) -> Heading {
        Heading { kind: Some(kind), ..Heading::plain(Role::From) }
    }
}

fn words_of(cell: &str) -> impl Iterator<Item = &str> {
    cell.split(|letter: char| !letter.is_ascii_alphabetic()).filter(|word| !word.is_empty())
}

/// Reads `letters` as words that are run together. Returns whether all are known.
fn add_meanings(letters: &str, meanings: &mut Vec<Heading>) -> bool {
    if letters.is_empty() {
        return true;
    }
    let known = meanings.len();
    // The longest word may be the wrong one: "imsistart" does not begin with "imsis".
    for length in (1..=letters.len()).rev() {
        let (word, rest) = letters.split_at(length);
        let meaning = Heading::of_loose_word(word);
        if meaning.is_some() || QUALIFIERS.contains(&word) || LOOSE_QUALIFIERS.contains(&word) {
            meanings.extend(meaning);
            if add_meanings(rest, meanings) {
                return true;
            }
            meanings.truncate(known);
        }
    }
    false
}

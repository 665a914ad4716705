//! Patterns of host names and realms.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::wildcard::{Wildcard, labels_overlap};
use crate::wire::{Name, is_within};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Pattern {
    Any,
    /// Any name with one or more labels before this one.
    Below(Name),
    Exactly(Name),
    Wildcard(Arc<Wildcard>),
}

impl Pattern {
    pub fn matches(&self, name: &[u8]) -> bool {
        match self {
            Pattern::Any => true,
            Pattern::Below(parent) => is_within(name, parent.as_ref()) && !parent.is(name),
            Pattern::Exactly(exact) => exact.is(name),
            Pattern::Wildcard(wildcard) => wildcard.matches(name),
        }
    }

    /// The longest name that all its names are, or lie below.
    pub fn base(&self) -> Option<&Name> {
        match self {
            Pattern::Any => None,
            Pattern::Below(name) | Pattern::Exactly(name) => Some(name),
            Pattern::Wildcard(wildcard) => wildcard.domain(),
        }
    }

    /// Whether all its names lie below `domain` by labels that it spells out.
    pub fn is_strictly_below(&self, domain: &[u8]) -> bool {
        self.base().is_some_and(|base| !base.is(domain) && is_within(base.as_ref(), domain))
    }

    /// Whether any number of labels may stand at its start.
    pub fn has_any_depth(&self) -> bool {
        match self {
            Pattern::Any | Pattern::Below(_) => true,
            Pattern::Exactly(_) => false,
            Pattern::Wildcard(wildcard) => wildcard.has_any_depth(),
        }
    }

    /// Whether every name of `other` fits this one too.
    pub fn covers(&self, other: &Pattern) -> bool {
        // Read as a name, the other's `*` is a character that only a `*` of this one can stand for.
        (self.has_any_depth() || !other.has_any_depth()) && self.matches(other.to_string().as_bytes())
    }

    /// Whether some name fits both.
    pub fn overlaps(&self, other: &Pattern) -> bool {
        let mut own_labels = self.labels_from_the_end();
        let mut other_labels = other.labels_from_the_end();
        loop {
            match (own_labels.next(), other_labels.next()) {
                (Some(own), Some(other)) if labels_overlap(own, other) => {}
                (Some(_), Some(_)) => return false,
                (Some(_), None) => return other.has_any_depth(),
                (None, Some(_)) => return self.has_any_depth(),
                (None, None) => return self.has_any_depth() == other.has_any_depth(),
            }
        }
    }

    /// The pattern as a search of the history or a trace means it: after a final `*`, any domain may follow.
    pub fn for_searching(self) -> Pattern {
        match self {
            Pattern::Wildcard(wildcard) => Pattern::Wildcard(Arc::new(wildcard.in_any_domain())),
            plain => plain,
        }
    }

    /// `name`, and then its parents.
    pub fn with_parents(name: &[u8]) -> impl Iterator<Item = &[u8]> {
        [name].into_iter().chain(Pattern::parents(name))
    }

    /// What follows each dot in `name`, longest first.
    pub fn parents(name: &[u8]) -> impl Iterator<Item = &[u8]> {
        memchr::memchr_iter(b'.', name).filter(|&dot| dot > 0).map(|dot| &name[dot + 1..])
    }

    /// Without a leading `*`.
    fn labels_from_the_end(&self) -> impl Iterator<Item = &[u8]> {
        let labels: &[u8] = match self {
            Pattern::Any => b"",
            Pattern::Below(name) | Pattern::Exactly(name) => name.as_ref(),
            Pattern::Wildcard(wildcard) => wildcard.labels(),
        };
        labels.rsplit(|byte| *byte == b'.').filter(|label| !label.is_empty())
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Pattern, String> {
        if text == "*" {
            return Ok(Pattern::Any);
        }
        let pattern = match text.strip_prefix("*.") {
            Some(parent) if !parent.contains('*') => parent.parse().ok().map(Pattern::Below),
            _ if text.contains('*') => Wildcard::new(text).map(Arc::new).map(Pattern::Wildcard),
            _ => text.parse().ok().map(Pattern::Exactly),
        };
        pattern.ok_or_else(|| {
            format!(
                "`{text}` is not a host name, realm or pattern; use up to 255 ASCII letters, digits, hyphens and dots, \
                 and `*` as in *.example.net or mme*.example.net"
            )
        })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Pattern::Any => f.write_str("*"),
            Pattern::Below(parent) => write!(f, "*.{parent}"),
            Pattern::Exactly(name) => name.fmt(f),
            Pattern::Wildcard(wildcard) => wildcard.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::config::PatternMap;

    fn pattern(text: &str) -> Pattern {
        text.parse().unwrap()
    }

    /// The meaning of a pattern, by trying every way.
    fn fits(pattern: &[u8], name: &[u8]) -> bool {
        match pattern {
            [] => name.is_empty(),
            [b'*', rest @ ..] => {
                fits(rest, name) || (name.first().is_some_and(|byte| *byte != b'.') && fits(pattern, &name[1..]))
            }
            [first, rest @ ..] => name.first() == Some(first) && fits(rest, &name[1..]),
        }
    }

    fn random_pattern(rng: &mut Rng) -> String {
        let labels = ["a", "b", "ab", "*", "*", "**", "a*", "*b", "a*b", "*a*", "b*a"];
        Vec::from_iter((0..rng.usize(1..4)).map(|_| rng.choice(labels).unwrap())).join(".")
    }

    /// Enough to hold a name of any two of those patterns that have one in common.
    fn names() -> Vec<String> {
        let labels = ["a", "b", "c", "ab", "ba", "bab"];
        let mut names = Vec::from(labels.map(String::from));
        for parent in 0..6 + 36 + 216 {
            let below = labels.map(|label| format!("{label}.{}", names[parent]));
            names.extend(below);
        }
        names
    }

    #[test]
    fn a_star_stays_within_its_label_unless_it_is_the_whole_first() {
        for (text, name, is_match) in [
            ("mme*.example.net", "mme.example.net", true),
            ("mme*.example.net", "MME17.Example.NET.", true),
            ("mme*.example.net.", "mme1.example.net", true),
            ("mme*.example.net", "mme1.evil.example.net", false),
            ("mme*.example.net", "a.mme1.example.net", false),
            ("mme*.example.net", "mme1.example.net.org", false),
            ("mme*mme.net", "mme.net", false),
            ("hss.*.net", "hss..net", false),
            ("*.epc.mnc*.mcc234.org", "a.b.epc.mnc015.mcc234.org", true),
            ("*.epc.mnc*.mcc234.org", "epc.mnc015.mcc234.org", false),
            ("*.epc.mnc*.mcc234.org", ".epc.mnc015.mcc234.org", false),
            ("hss*", "hss1.example.net", false),
        ] {
            assert_eq!(pattern(text).matches(name.as_bytes()), is_match, "{text} {name}");
        }
        assert!(!pattern(&format!("{}b", "a*".repeat(120))).matches(&[b'a'; 255]));
        for text in ["mme*..net", "mme?.net", "*.", ".*", "m e*", "mme[12]*.net"] {
            assert!(text.parse::<Pattern>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_search_may_leave_out_the_domain_after_a_final_star() {
        for (text, is_match) in
            [("hss*", true), ("hss1.*", true), ("*.ex*", true), ("ex*", false), ("h*.example", false)]
        {
            assert_eq!(pattern(text).for_searching().matches(b"hss1.example.net"), is_match, "{text}");
        }
    }

    #[test]
    fn matching_covering_overlapping_and_the_map_agree_with_a_walk_through_all_names() {
        let names = names();
        let mut rng = Rng::with_seed(17);
        let texts = Vec::from_iter((0..60).map(|_| random_pattern(&mut rng)));
        let mut map = PatternMap::default();
        let mut fitting = Vec::new();
        for (position, text) in texts.iter().enumerate() {
            map.get_or_insert_with(&pattern(text), Vec::new).push(position);
            let is_named = |name: &String| match text.strip_prefix("*.") {
                Some(rest) => Pattern::parents(name.as_bytes()).any(|parent| fits(rest.as_bytes(), parent)),
                None => text == "*" || fits(text.as_bytes(), name.as_bytes()),
            };
            fitting.push(Vec::from_iter(names.iter().map(is_named)));
        }
        let patterns = Vec::from_iter(texts.iter().map(|text| pattern(text)));
        for (index, name) in names.iter().enumerate() {
            let expected = Vec::from_iter((0..texts.len()).filter(|position| fitting[*position][index]));
            let matching = (0..texts.len()).filter(|position| patterns[*position].matches(name.as_bytes()));
            assert_eq!(Vec::from_iter(matching), expected, "{name}");
            let mut found = Vec::<usize>::new();
            map.search(name.to_uppercase().as_bytes(), |positions| found.extend(positions));
            found.sort_unstable();
            assert_eq!(found, expected, "{name}");
        }
        for (one, of_one) in patterns.iter().zip(&fitting) {
            for (other, of_other) in patterns.iter().zip(&fitting) {
                let pairs = || of_one.iter().zip(of_other);
                assert_eq!(one.overlaps(other), pairs().any(|(a, b)| *a && *b), "{one} {other}");
                assert!(!one.covers(other) || pairs().all(|(a, b)| *a || !*b), "{one} {other}");
            }
            assert!(one.covers(one), "{one}");
        }
    }
}

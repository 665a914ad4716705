//! Tests on an AVP that a route can make, and how two of them relate.

use std::borrow::Cow;
use std::fmt::{self, Display};

use crate::config::Pattern;

/// The AVPs that rt_default tests, in the order in which routes are split by them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Avp {
    DestinationHost,
    SessionId,
    UserName,
    OriginHost,
    OriginRealm,
    DestinationRealm,
}

impl Avp {
    pub const ALL: [Avp; 6] =
        [Avp::DestinationHost, Avp::SessionId, Avp::UserName, Avp::OriginHost, Avp::OriginRealm, Avp::DestinationRealm];

    pub fn name(self) -> &'static str {
        match self {
            Avp::DestinationHost => "Destination-Host",
            Avp::SessionId => "Session-Id",
            Avp::UserName => "User-Name",
            Avp::OriginHost => "Origin-Host",
            Avp::OriginRealm => "Origin-Realm",
            Avp::DestinationRealm => "Destination-Realm",
        }
    }

    /// The key of `match` that takes patterns for it, if it holds a name.
    pub fn pattern_key(self) -> Option<&'static str> {
        match self {
            Avp::DestinationHost => Some("destination_host"),
            Avp::OriginHost => Some("origin_host"),
            Avp::OriginRealm => Some("origin_realm"),
            Avp::DestinationRealm => Some("destination_realm"),
            Avp::SessionId | Avp::UserName => None,
        }
    }
}

/// All its text is in lower case.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Equals(String),
    /// Both hold. With no pattern and an empty prefix, the AVP need only be present.
    Like {
        pattern: Option<Pattern>,
        prefix: String,
    },
}

/// The values that two conditions have in common.
#[derive(Debug, PartialEq)]
pub enum Common {
    Nothing,
    Exactly(Condition),
    /// There are some, but no one condition describes them.
    Indescribable,
}

impl Condition {
    pub const PRESENT: Condition = Condition::Like { pattern: None, prefix: String::new() };

    pub fn from_pattern(pattern: Pattern) -> Condition {
        match pattern {
            Pattern::Exactly(name) => Condition::Equals(name.canonical()),
            pattern => Condition::Like { pattern: Some(pattern), prefix: String::new() },
        }
    }

    pub fn matches(&self, value: &str) -> bool {
        match self {
            Condition::Equals(text) => text == value,
            Condition::Like { pattern, prefix } => {
                value.starts_with(prefix) && pattern.as_ref().is_none_or(|pattern| pattern.matches(value.as_bytes()))
            }
        }
    }

    /// Whether it holds wherever `other` does.
    pub fn covers(&self, other: &Condition) -> bool {
        match (self, other) {
            (_, Condition::Equals(value)) => self.matches(value),
            (Condition::Equals(_), _) => false,
            (Condition::Like { pattern, prefix }, Condition::Like { pattern: inner, .. }) => {
                let is_inside = |outer: &Pattern| inner.as_ref().is_some_and(|inner| outer.covers(inner));
                pattern.as_ref().is_none_or(is_inside) && other.start().starts_with(prefix)
            }
        }
    }

    /// How every value that it matches begins.
    fn start(&self) -> Cow<'_, str> {
        match self {
            Condition::Equals(text) | Condition::Like { pattern: None, prefix: text } => text.into(),
            Condition::Like { pattern: Some(pattern), prefix } => {
                let mut text = pattern.to_string();
                text.truncate(text.find('*').unwrap_or(text.len()));
                if text.len() > prefix.len() { text.into() } else { prefix.into() }
            }
        }
    }

    pub fn common(&self, other: &Condition) -> Common {
        if !one_begins_the_other(&self.start(), &other.start()) {
            return Common::Nothing;
        }
        if self.covers(other) {
            return Common::Exactly(other.clone());
        }
        if other.covers(self) {
            return Common::Exactly(self.clone());
        }
        let (Condition::Like { pattern, prefix }, Condition::Like { pattern: theirs, prefix: their_prefix }) =
            (self, other)
        else {
            return Common::Nothing;
        };
        let prefix = prefix.max(their_prefix).clone();
        let pattern = match (pattern, theirs) {
            (Some(ours), Some(theirs)) if !ours.overlaps(theirs) => return Common::Nothing,
            (Some(ours), Some(theirs)) => match common_pattern(ours, theirs) {
                Some(both) => both,
                None => return Common::Indescribable,
            },
            (Some(only), None) | (None, Some(only)) => only.clone(),
            (None, None) => return Common::Nothing,
        };
        let alone = Condition::from_pattern(pattern.clone());
        match &alone {
            _ if alone.start().starts_with(&prefix) => Common::Exactly(alone),
            Condition::Like { .. } if prefix.starts_with(&*alone.start()) => {
                Common::Exactly(Condition::Like { pattern: Some(pattern), prefix })
            }
            _ => Common::Nothing,
        }
    }
}

/// It follows the AVP's name in a sentence.
impl Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Condition::Equals(text) => write!(f, "is {text}"),
            Condition::Like { pattern: Some(pattern), .. } => write!(f, "fits {pattern}"),
            Condition::Like { prefix, .. } if prefix.is_empty() => f.write_str("is present"),
            Condition::Like { prefix, .. } => write!(f, "begins with {prefix}"),
        }
    }
}

fn one_begins_the_other(a: &str, b: &str) -> bool {
    a.starts_with(b) || b.starts_with(a)
}

/// For patterns that overlap: the narrower of each pair of labels, if one is.
fn common_pattern(a: &Pattern, b: &Pattern) -> Option<Pattern> {
    let mut texts = [a, b].map(|pattern| (pattern.to_string(), pattern.has_any_depth()));
    // The one with more labels gives the shape.
    texts.sort_by_key(|(text, has_any_depth)| (text.split('.').count(), !has_any_depth));
    let [(short, _), (long, _)] = &texts;
    let covers = |outer: &str, inner: &str| {
        let as_pattern = |label: &str| format!("x.{label}").parse::<Pattern>().ok();
        as_pattern(outer).zip(as_pattern(inner)).is_some_and(|(outer, inner)| outer.covers(&inner))
    };
    let mut labels: Vec<_> = long.split('.').collect();
    for (label, theirs) in labels.iter_mut().rev().zip(short.rsplit('.')) {
        if covers(label, theirs) {
            *label = theirs;
        } else if !covers(theirs, label) {
            return None;
        }
    }
    labels.join(".").parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_two_conditions_have_in_common_is_what_both_match() {
        let patterns = ["a.n", "*.n", "*.a.n", "a*.n", "*b.n", "a*.*", "*.*.n", "*.a*.n", "a*b.n", "b*.a.n", "*a*.n"];
        let mut conditions = Vec::from(patterns.map(|text| Condition::from_pattern(text.parse().unwrap())));
        conditions
            .extend(["", "a", "ab", "a.", "b"].map(|text| Condition::Like { pattern: None, prefix: text.into() }));
        let names = ["n", "a.n", "b.n", "ab.n", "ba.n", "a.a.n", "b.a.n", "a.ab.n", "ab.m", "a.b.a.n", "acb.n"];
        for a in &conditions {
            for b in &conditions {
                for name in names {
                    assert!(!(a.covers(b) && b.matches(name)) || a.matches(name), "{a:?} {b:?} {name}");
                    let is_common = match a.common(b) {
                        Common::Nothing => false,
                        Common::Exactly(both) => {
                            assert!(a.covers(&both) && b.covers(&both), "{a:?} {b:?}");
                            both.matches(name)
                        }
                        Common::Indescribable => continue,
                    };
                    assert_eq!(is_common, a.matches(name) && b.matches(name), "{a:?} {b:?} {name}");
                }
            }
        }
        assert_eq!(conditions[3].common(&conditions[4]), Common::Indescribable);
    }
}

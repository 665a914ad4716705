//! Tests on an AVP that a route can make, and how two of them relate.

use std::fmt::{self, Display};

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
        pattern: Option<Wildcard>,
        prefix: String,
    },
}

/// A pattern of names with at least one `*`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Wildcard {
    /// One or more labels come before `labels`.
    is_below: bool,
    labels: Vec<String>,
}

/// The values that two conditions have in common.
#[derive(Debug, PartialEq)]
pub enum Common<T> {
    Nothing,
    Exactly(T),
    /// There are some, but no one condition describes them.
    Indescribable,
}

impl Condition {
    pub const PRESENT: Condition = Condition::Like { pattern: None, prefix: String::new() };

    /// A name, or a pattern as the configuration writes it.
    pub fn from_pattern(text: &str) -> Condition {
        if !text.contains('*') {
            return Condition::Equals(text.into());
        }
        let parent = text.strip_prefix("*.");
        let labels = parent.unwrap_or(text).split('.').map(String::from).collect();
        Condition::Like { pattern: Some(Wildcard { is_below: parent.is_some(), labels }), prefix: String::new() }
    }

    pub fn matches(&self, value: &str) -> bool {
        match self {
            Condition::Equals(text) => text == value,
            Condition::Like { pattern, prefix } => {
                value.starts_with(prefix) && pattern.as_ref().is_none_or(|pattern| pattern.matches(value))
            }
        }
    }

    /// Whether it holds wherever `other` does.
    pub fn covers(&self, other: &Condition) -> bool {
        match (self, other) {
            (_, Condition::Equals(value)) => self.matches(value),
            (Condition::Equals(_), _) => false,
            (Condition::Like { pattern, prefix }, Condition::Like { pattern: inner, .. }) => {
                let is_inside = |outer: &Wildcard| inner.as_ref().is_some_and(|inner| outer.covers(inner));
                pattern.as_ref().is_none_or(is_inside) && other.start().starts_with(prefix)
            }
        }
    }

    /// How every value that it matches begins.
    fn start(&self) -> std::borrow::Cow<'_, str> {
        match self {
            Condition::Equals(text) | Condition::Like { pattern: None, prefix: text } => text.into(),
            Condition::Like { pattern: Some(pattern), prefix } => {
                let mut text = pattern.to_string();
                text.truncate(text.find('*').unwrap_or(text.len()));
                if text.len() > prefix.len() { text.into() } else { prefix.into() }
            }
        }
    }

    pub fn common(&self, other: &Condition) -> Common<Condition> {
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
            (Some(ours), Some(theirs)) => match ours.common(theirs) {
                Common::Exactly(both) => both,
                Common::Nothing => return Common::Nothing,
                Common::Indescribable => return Common::Indescribable,
            },
            (Some(only), None) | (None, Some(only)) => only.clone(),
            (None, None) => return Common::Nothing,
        };
        let alone = Condition::from_pattern(&pattern.to_string());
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

impl Wildcard {
    fn matches(&self, name: &str) -> bool {
        let mut labels = name.rsplit('.');
        let fits = |own: &String| labels.next().is_some_and(|label| label_covers(own, label));
        self.labels.iter().rev().all(fits) && labels.next().is_some() == self.is_below
    }

    /// A `*` of `other` is taken for a character, which only a `*` matches.
    fn covers(&self, other: &Wildcard) -> bool {
        if !self.is_below {
            return !other.is_below && self.matches(&other.labels.join("."));
        }
        self.matches(&other.to_string())
    }

    fn common(&self, other: &Wildcard) -> Common<Wildcard> {
        // The one with more labels, or else with no `*.` before them, gives the shape.
        let rank = |pattern: &Wildcard| (pattern.labels.len(), !pattern.is_below);
        let (long, short) = if rank(self) >= rank(other) { (self, other) } else { (other, self) };
        let is_longer = long.labels.len() > short.labels.len();
        if short.is_below != (is_longer || long.is_below) {
            return Common::Nothing;
        }
        let mut both = long.clone();
        let mut is_describable = true;
        for (label, theirs) in both.labels.iter_mut().rev().zip(short.labels.iter().rev()) {
            if label_covers(label, theirs) {
                label.clone_from(theirs);
            } else if !label_covers(theirs, label) {
                if !labels_overlap(label, theirs) {
                    return Common::Nothing;
                }
                is_describable = false;
            }
        }
        if is_describable { Common::Exactly(both) } else { Common::Indescribable }
    }
}

impl Display for Wildcard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", if self.is_below { "*." } else { "" }, self.labels.join("."))
    }
}

fn one_begins_the_other(a: &str, b: &str) -> bool {
    a.starts_with(b) || b.starts_with(a)
}

fn label_covers(pattern: &str, label: &str) -> bool {
    let Some((head, after_head)) = pattern.split_once('*') else { return pattern == label };
    let (middle, tail) = after_head.rsplit_once('*').unwrap_or(("", after_head));
    let Some(inside) = label.strip_prefix(head).and_then(|rest| rest.strip_suffix(tail)) else { return false };
    middle.split('*').try_fold(inside, |rest, part| Some(&rest[rest.find(part)? + part.len()..])).is_some()
}

/// For labels of which neither covers the other. With a `*` in each, only their ends can disagree.
fn labels_overlap(a: &str, b: &str) -> bool {
    let ends = |label| Some((str::split_once(label, '*')?.0, str::rsplit_once(label, '*')?.1));
    let (Some((head, tail)), Some((their_head, their_tail))) = (ends(a), ends(b)) else { return false };
    one_begins_the_other(head, their_head) && (tail.ends_with(their_tail) || their_tail.ends_with(tail))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_two_conditions_have_in_common_is_what_both_match() {
        let patterns = ["a.n", "*.n", "*.a.n", "a*.n", "*b.n", "a*.*", "*.*.n", "*.a*.n", "a*b.n", "b*.a.n", "*a*.n"];
        let mut conditions = Vec::from(patterns.map(Condition::from_pattern));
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

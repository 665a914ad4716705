//! A pattern with a `*` elsewhere than as its whole first label. There it stands for any characters but a dot.

use std::fmt;

use crate::wire::{Name, is_domain_name, undotted};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Wildcard {
    text: Name,
    /// The labels after the last that has a `*`.
    domain: Option<Name>,
    /// Further labels may follow those that it matches.
    is_in_any_domain: bool,
}

impl Wildcard {
    pub(super) fn new(text: &str) -> Option<Wildcard> {
        if !is_domain_name(text.replace('*', "x").as_bytes()) {
            return None;
        }
        let (_, after_stars) = text.rsplit_once('*')?;
        let domain = after_stars.split_once('.').and_then(|(_, domain)| Name::new(domain));
        Some(Wildcard { text: Name::new(text)?, domain, is_in_any_domain: false })
    }

    pub(super) fn in_any_domain(&self) -> Wildcard {
        Wildcard { is_in_any_domain: self.text.as_str().ends_with('*'), ..self.clone() }
    }

    pub fn domain(&self) -> Option<&Name> {
        self.domain.as_ref()
    }

    /// The parent of all its names, if they have the same.
    pub fn parent(&self) -> Option<&Name> {
        let (_, parent) = self.text.as_str().split_once('.')?;
        self.domain().filter(|domain| domain.is(parent.as_bytes()))
    }

    pub(super) fn has_any_depth(&self) -> bool {
        self.text.as_str().starts_with("*.")
    }

    /// Without a leading `*.` or a final dot.
    pub(super) fn labels(&self) -> &[u8] {
        let text = undotted(self.text.as_ref());
        text.strip_prefix(b"*.").unwrap_or(text)
    }

    /// What all its names begin with, and what they end with.
    pub(super) fn affixes(&self) -> (&[u8], &[u8]) {
        affixes(undotted(self.text.as_ref()))
    }

    #[inline(never)]
    pub fn matches(&self, name: &[u8]) -> bool {
        let matches_before = |dot: usize| self.matched_part(&name[..dot]).is_some();
        self.matched_part(name).is_some()
            || (self.is_in_any_domain && memchr::memchr_iter(b'.', name).any(matches_before))
    }

    /// If `name` fits: all of it, or with a leading `*.` the parent that the other labels stand for.
    pub fn matched_part<'a>(&self, name: &'a [u8]) -> Option<&'a [u8]> {
        let is_dot = |byte: &u8| *byte == b'.';
        let bare = undotted(name);
        let mut labels = bare.rsplit(is_dot);
        // Each label is counted with the dot before it.
        let mut matched_bytes = 0;
        for own in self.labels().rsplit(is_dot) {
            let label = labels.next().filter(|label| label_matches(own, label))?;
            matched_bytes += label.len() + 1;
        }
        let start = bare.len() + 1 - matched_bytes;
        let has_right_depth = if self.has_any_depth() { start > 1 } else { start == 0 };
        has_right_depth.then(|| &name[start..])
    }
}

impl fmt::Display for Wildcard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.text.fmt(f)
    }
}

/// Whether some label fits both of these labels of patterns.
pub(super) fn labels_overlap(one: &[u8], other: &[u8]) -> bool {
    if !one.contains(&b'*') {
        return label_matches(other, one);
    }
    if !other.contains(&b'*') {
        return label_matches(one, other);
    }
    // Each one's stars can take whatever the other has in its middle.
    let (start, end) = affixes(one);
    let (other_start, other_end) = affixes(other);
    let agree = |(a, b): (&u8, &u8)| a.eq_ignore_ascii_case(b);
    start.iter().zip(other_start).all(agree) && end.iter().rev().zip(other_end.iter().rev()).all(agree)
}

/// What stands before the first `*`, and after the last.
fn affixes(pattern: &[u8]) -> (&[u8], &[u8]) {
    let mut pieces = pattern.split(|byte| *byte == b'*');
    let start = pieces.next().unwrap_or_default();
    (start, pieces.next_back().unwrap_or_default())
}

/// Each piece between two stars is taken where it first occurs, so nothing is ever tried again.
fn label_matches(pattern: &[u8], label: &[u8]) -> bool {
    let mut pieces = pattern.split(|byte| *byte == b'*');
    let start = pieces.next().unwrap_or_default();
    let Some(end) = pieces.next_back() else { return start.eq_ignore_ascii_case(label) };
    if label.is_empty() || label.len() < start.len() + end.len() {
        return false;
    }
    let (label_start, rest) = label.split_at(start.len());
    let (mut middle, label_end) = rest.split_at(rest.len() - end.len());
    if !start.eq_ignore_ascii_case(label_start) || !end.eq_ignore_ascii_case(label_end) {
        return false;
    }
    for piece in pieces.filter(|piece| !piece.is_empty()) {
        let Some(at) = middle.windows(piece.len()).position(|window| window.eq_ignore_ascii_case(piece)) else {
            return false;
        };
        middle = &middle[at + piece.len()..];
    }
    true
}

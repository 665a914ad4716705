//! Places in a document. In the code a place is a JSON pointer such as `/routes/2/pool`, and users see `routes[2].pool`.

use std::collections::HashMap;
use std::fmt::{self, Write};

/// The way from the top of a document to a value. It is spelt out only for a finding.
#[derive(Clone, Copy)]
pub enum Trail<'a> {
    Top,
    Key(&'a Trail<'a>, &'a str),
    Item(&'a Trail<'a>, usize),
}

impl Trail<'_> {
    /// Whether these keys lead to it from the top.
    pub fn is(&self, keys: &[&str]) -> bool {
        match (self, keys) {
            (Trail::Top, []) => true,
            (Trail::Key(parent, key), [before @ .., last]) => key == last && parent.is(before),
            _ => false,
        }
    }
}

impl fmt::Display for Trail<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Trail::Top => Ok(()),
            Trail::Key(parent, key) => write!(f, "{parent}{}", child("", key)),
            Trail::Item(parent, index) => write!(f, "{parent}/{index}"),
        }
    }
}

/// What one step of reading has changed, so that a place after it can be traced back to the place before.
#[derive(Default)]
pub struct Edits {
    /// Where each part came from. In the keys, all steps but the last are already traced back.
    origins: HashMap<String, String>,
    /// The positions that are left out of each list, in rising order.
    removed: HashMap<String, Vec<usize>>,
}

impl Edits {
    pub fn note_moved(&mut self, from: String, to: String) {
        self.origins.insert(to, from);
    }

    pub fn note_removed(&mut self, list: String, index: usize) {
        let removed = self.removed.entry(list).or_default();
        removed.push(index);
        removed.sort_unstable();
    }

    pub fn origin(&self, place: &str) -> Option<&str> {
        self.origins.get(place).map(String::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.origins.is_empty() && self.removed.is_empty()
    }

    pub fn undo(&self, place: &str) -> String {
        let mut earlier = String::new();
        for step in place.split('/').skip(1) {
            let _ = match (self.removed.get(&earlier), step.parse::<usize>()) {
                (Some(removed), Ok(index)) => {
                    let index = removed.iter().fold(index, |index, gone| index + usize::from(*gone <= index));
                    write!(earlier, "/{index}")
                }
                _ => write!(earlier, "/{step}"),
            };
            if let Some(origin) = self.origins.get(&earlier) {
                earlier.clone_from(origin);
            }
        }
        earlier
    }
}

pub fn child(place: &str, step: impl fmt::Display) -> String {
    format!("{place}/{}", step.to_string().replace('~', "~0").replace('/', "~1"))
}

pub fn steps(place: &str) -> Vec<String> {
    place.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~")).collect()
}

pub fn dotted(steps: &[String]) -> String {
    let mut path = String::new();
    for step in steps {
        let _ = match step.parse::<usize>() {
            Ok(index) => write!(path, "[{index}]"),
            Err(_) if path.is_empty() => write!(path, "{step}"),
            Err(_) => write!(path, ".{step}"),
        };
    }
    path
}

/// The place that users see as `shown`.
pub fn undotted(shown: &str) -> String {
    shown.split(['.', '[', ']']).filter(|step| !step.is_empty()).fold(String::new(), |place, step| child(&place, step))
}

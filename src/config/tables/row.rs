//! What one row of a table holds.

use crate::config::prefix::Prefix;

pub enum Row<'a> {
    /// The digits of a whole number, which are also a prefix of longer ones.
    Number(&'a [u8]),
    Range(&'a Prefix),
    /// A URI in canonical form, which may have one `*`.
    Uri(&'a [u8]),
}

/// All that precedence needs to know of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Number {
        length: usize,
    },
    /// With its `Prefix::length`.
    Range {
        length: usize,
    },
    Uri,
    /// A URI with a `*`.
    Pattern {
        length: usize,
    },
}

impl Row<'_> {
    pub fn shape(&self) -> Shape {
        match self {
            Row::Number(digits) => Shape::Number { length: digits.len() },
            Row::Range(range) => Shape::Range { length: range.length() },
            Row::Uri(uri) if memchr::memchr(b'*', uri).is_some() => Shape::Pattern { length: uri.len() },
            Row::Uri(_) => Shape::Uri,
        }
    }
}

impl Shape {
    /// Whether such a row can be a request's whole identity.
    pub fn can_be_exact(self) -> bool {
        matches!(self, Shape::Number { .. } | Shape::Uri)
    }

    /// What it ranks by when it holds an identity without being all of it. A plain URI never does.
    pub fn length(self) -> Option<usize> {
        match self {
            Shape::Number { length } | Shape::Range { length } | Shape::Pattern { length } => Some(length),
            Shape::Uri => None,
        }
    }
}

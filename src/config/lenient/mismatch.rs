//! Why a value is not what its key takes. serde's own words name Rust's types, so none of them is kept.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

use crate::config::tree::{Content, Node};

pub const AN_OBJECT: &str = "an object of keys";

#[derive(Debug, thiserror::Error)]
#[error("the value does not fit its key")]
pub enum Mismatch {
    /// What the key takes.
    Expected(String),
    /// With the keys that are known there.
    UnknownKey(&'static [&'static str]),
    UnknownWord {
        word: String,
        known: &'static [&'static str],
    },
    MissingKey(&'static str),
    /// A type's own message: the problem, and perhaps `; ` and a suggestion.
    Other(String),
    /// It is among the findings, and the pass is ending.
    Reported,
}

impl Mismatch {
    pub fn expected(what: impl fmt::Display) -> Mismatch {
        Mismatch::Expected(what.to_string())
    }
}

impl de::Error for Mismatch {
    fn custom<T: fmt::Display>(message: T) -> Mismatch {
        match message.to_string() {
            message if message == "invalid IP address syntax" => Mismatch::expected("an IP address"),
            message => Mismatch::Other(message),
        }
    }

    fn invalid_type(_: Unexpected, expected: &dyn Expected) -> Mismatch {
        let expected = expected.to_string();
        Mismatch::expected(match expected.as_str() {
            "a string" => "text, in quotes",
            "path string" => "the name of a file",
            "IP address" => "an IP address",
            ours => ours,
        })
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Mismatch {
        Mismatch::invalid_type(found, expected)
    }

    /// Lists of a fixed length are measured before they are read, so this is an object that is written as a list.
    fn invalid_length(_: usize, _: &dyn Expected) -> Mismatch {
        Mismatch::expected(AN_OBJECT)
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Mismatch {
        Mismatch::UnknownWord { word: word.into(), known }
    }

    fn unknown_field(_: &str, known: &'static [&'static str]) -> Mismatch {
        Mismatch::UnknownKey(known)
    }

    fn missing_field(key: &'static str) -> Mismatch {
        Mismatch::MissingKey(key)
    }

    fn duplicate_field(key: &'static str) -> Mismatch {
        Mismatch::Other(format!("the key `{key}` is given twice; keep one of them"))
    }
}

/// What stands there, for the end of a sentence.
pub fn describe(node: &Node) -> String {
    match node.content() {
        Content::Null => "no value".into(),
        Content::Bool(value) => value.to_string(),
        Content::Number(number) => format!("the number {number}"),
        Content::Text(_) | Content::Expanded(_) => format!("`{}`", node.text().unwrap_or_default()),
        Content::List(items) if items.is_empty() => "an empty list".into(),
        Content::List(items) => format!("a list of {}", items.len()),
        Content::Object(_) => "an object".into(),
    }
}

pub fn one_of(known: &[&str]) -> String {
    format!("one of {}", known.join(", "))
}

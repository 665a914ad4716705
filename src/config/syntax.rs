//! Parses JSON (with comments) or YAML into one kind of tree.
//!
//! A file that holds a secret may be given by mistake. So nothing is quoted until a section of a configuration is seen.

use std::collections::HashSet;
use std::fmt;
use std::io::Read;
use std::sync::LazyLock;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_saphyr::DuplicateKeyPolicy;

use super::document::Document;
use super::faults::{Findings, child};
use super::yaml::{self, MAX_NESTING};

pub fn parse(text: &str, findings: &mut Findings) -> Option<Value> {
    let parsed = if is_json(text) {
        parse_json(text, findings).map_err(|error| format!("not valid JSON: {error}"))
    } else {
        findings.set_source(text.into());
        yaml::parse(text, DuplicateKeyPolicy::Error).map_err(|error| yaml_problem(text, &error))
    };
    let is_configuration = parsed.as_ref().map_or_else(|_| begins_a_section(text), has_a_section);
    if !is_configuration {
        // The places of duplicate keys quote the text.
        *findings = Findings::default();
    }
    match parsed {
        Ok(tree) if is_configuration => return Some(tree),
        Ok(Value::Object(_)) => {
            let fault = findings.fault("", "the document has no section of a configuration");
            fault.suggest("start with the key `node`, and give it `host` and `realm`");
        }
        Ok(Value::Null) => {
            findings.fault("", "the document is empty").suggest("give at least node.host and node.realm")
        }
        Ok(_) => findings.fault("", "the document is not an object of keys").suggest("start with the key `node`"),
        Err(problem) => {
            let fault = findings.fault("", problem);
            if text.contains(['\u{201c}', '\u{201d}', '\u{a0}']) {
                fault.suggest("replace curly quotes and non-breaking spaces with plain ones");
            }
        }
    }
    None
}

fn yaml_problem(text: &str, error: &serde_saphyr::Error) -> String {
    if begins_a_section(text) {
        return format!("not valid YAML: {error}");
    }
    let position = error.location().map(|at| format!(" at line {}, column {}", at.line(), at.column()));
    format!("not valid YAML{}; a configuration starts with the key `node`", position.unwrap_or_default())
}

/// A password such as `admin: swordfish` has a section's key, but no more below it.
fn has_a_section(tree: &Value) -> bool {
    let mut entries = tree.as_object().into_iter().flatten();
    entries.any(|(key, value)| (value.is_object() || value.is_array()) && is_section(key))
}

/// As `has_a_section`, for text that cannot be parsed.
fn begins_a_section(text: &str) -> bool {
    let mut entries = text.lines().filter_map(|line| line.split_once(':'));
    entries.any(|(key, rest)| {
        let has_more_below = rest.trim().is_empty() || rest.trim_start().starts_with(['{', '[', '#']);
        has_more_below && is_section(key.trim_matches([' ', '\t', '{', '"']))
    })
}

fn is_section(key: &str) -> bool {
    static SCHEMA: LazyLock<Value> = LazyLock::new(Document::schema);
    // Nearly every document begins with one of these two, so the schema is seldom made.
    key == "node" || key == "routing" || SCHEMA["properties"].get(key).is_some()
}

/// Told by the content, as standard input and URLs have no file extension.
fn is_json(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim_start).filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines.next().is_some_and(|line| line.starts_with(['{', '/']))
}

fn parse_json(text: &str, findings: &mut Findings) -> Result<Value, Box<dyn std::error::Error>> {
    let mut plain = String::new();
    json_comments::StripComments::new(text.as_bytes())
        .read_to_string(&mut plain)
        .map_err(|_| "a comment or string is not closed, or a `/` stands outside any string")?;
    let tree = Tree { place: String::new(), depth: 0, findings };
    let mut parser = serde_json::Deserializer::from_str(&plain);
    let value = tree.deserialize(&mut parser)?;
    parser.end()?;
    findings.set_source(plain.replace('\t', " "));
    Ok(value)
}

/// Builds a `Value` as serde_json does, but notices repeated keys and bounds the nesting.
struct Tree<'a> {
    place: String,
    depth: usize,
    findings: &'a mut Findings,
}

impl Tree<'_> {
    fn below(&mut self, step: impl fmt::Display) -> Tree<'_> {
        Tree { place: child(&self.place, step), depth: self.depth + 1, findings: self.findings }
    }
}

impl<'de> DeserializeSeed<'de> for Tree<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<Value, D::Error> {
        if self.depth > MAX_NESTING {
            return Err(de::Error::custom(format!("nested deeper than the limit of {MAX_NESTING} levels")));
        }
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Tree<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut input: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = input.next_element_seed(self.below(items.len()))? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut input: A) -> Result<Value, A::Error> {
        let mut entries = serde_json::Map::new();
        let mut reported = HashSet::new();
        while let Some(key) = input.next_key::<String>()? {
            let value = input.next_value_seed(self.below(&key))?;
            if entries.contains_key(&key) && !reported.contains(&key) {
                reported.insert(key.clone());
                let place = child(&self.place, &key);
                self.findings.fault(place, "duplicate key").suggest("keep one of them, or merge the two");
            }
            entries.insert(key, value);
        }
        Ok(entries.into())
    }
}

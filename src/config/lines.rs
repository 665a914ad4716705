//! Finds the line on which a place in a document stands.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{DuplicateKeyPolicy, Spanned};

use super::yaml;

/// A document's keys and list positions, each with its line.
#[derive(Default)]
pub struct LineIndex {
    entries: Vec<Entry>,
}

struct Entry {
    /// A key, or a position in a list.
    step: String,
    line: u64,
    below: LineIndex,
}

impl LineIndex {
    /// JSON is YAML too, so one parser indexes both. Text that it cannot read has no lines.
    pub fn of(text: &str) -> LineIndex {
        yaml::parse(text, DuplicateKeyPolicy::FirstWins).unwrap_or_default()
    }

    /// The line of the place that `steps` lead to, or of its nearest parent that is written.
    pub fn line(&self, steps: &[String]) -> Option<u64> {
        let (step, rest) = steps.split_first()?;
        let entry = self.entries.iter().find(|entry| entry.step == *step)?;
        entry.below.line(rest).or(Some(entry.line))
    }
}

impl<'de> Deserialize<'de> for LineIndex {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<LineIndex, D::Error> {
        input.deserialize_any(LineIndex::default())
    }
}

impl<'de> Visitor<'de> for LineIndex {
    type Value = LineIndex;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<LineIndex, E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Result<LineIndex, E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Result<LineIndex, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<LineIndex, E> {
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Result<LineIndex, E> {
        Ok(self)
    }

    fn visit_str<E>(self, _: &str) -> Result<LineIndex, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut input: A) -> Result<LineIndex, A::Error> {
        while let Some(item) = input.next_element::<Spanned<LineIndex>>()? {
            let step = self.entries.len().to_string();
            self.entries.push(Entry { step, line: item.referenced.line(), below: item.value });
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut input: A) -> Result<LineIndex, A::Error> {
        while let Some((key, below)) = input.next_entry::<Spanned<String>, LineIndex>()? {
            self.entries.push(Entry { step: key.value, line: key.referenced.line(), below });
        }
        Ok(self)
    }
}

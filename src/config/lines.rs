//! Finds the line on which a place in a document stands.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{DuplicateKeyPolicy, Spanned};

use super::syntax::parse_yaml;

/// A document's keys and list positions, each with its line.
#[derive(Default)]
pub struct Outline(Vec<(String, u64, Outline)>);

impl Outline {
    /// JSON is YAML too, so one parser outlines both. Text that it cannot read has no lines.
    pub fn of(text: &str) -> Outline {
        parse_yaml(text, DuplicateKeyPolicy::FirstWins).unwrap_or_default()
    }

    /// The line of the place that `steps` lead to, or of its nearest parent that is written.
    pub fn line(&self, steps: &[String]) -> Option<u64> {
        let (step, rest) = steps.split_first()?;
        let (_, line, below) = self.0.iter().find(|(name, ..)| name == step)?;
        below.line(rest).or(Some(*line))
    }
}

impl<'de> Deserialize<'de> for Outline {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Outline, D::Error> {
        input.deserialize_any(Outline::default())
    }
}

impl<'de> Visitor<'de> for Outline {
    type Value = Outline;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<Outline, E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Outline, E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Outline, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Outline, E> {
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Outline, E> {
        Ok(self)
    }

    fn visit_str<E>(self, _: &str) -> Result<Outline, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut input: A) -> Result<Outline, A::Error> {
        while let Some(item) = input.next_element::<Spanned<Outline>>()? {
            self.0.push((self.0.len().to_string(), item.referenced.line(), item.value));
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut input: A) -> Result<Outline, A::Error> {
        while let Some((key, below)) = input.next_entry::<Spanned<String>, Outline>()? {
            self.0.push((key.value, key.referenced.line(), below));
        }
        Ok(self)
    }
}

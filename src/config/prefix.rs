//! Prefixes of subscriber identities, and ranges of them.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

/// Everything that begins with `from`, with `to`, or with what sorts between them. Letter case is ignored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Prefix {
    #[serde(deserialize_with = "digits_or_text")]
    pub from: String,
    #[serde(deserialize_with = "digits_or_text")]
    pub to: String,
}

impl Prefix {
    pub const MAX_BYTES: usize = 16;

    pub fn new(from: &str, to: &str) -> Result<Prefix, String> {
        let prefix = Prefix { from: from.trim().into(), to: to.trim().into() };
        for end in [&prefix.from, &prefix.to] {
            if !(1..=Self::MAX_BYTES).contains(&end.len()) {
                return Err(format!("`{end}` cannot be a prefix; give 1 to {} bytes", Self::MAX_BYTES));
            }
        }
        if prefix.span().is_empty() {
            return Err(format!("`{from}` comes after `{to}`; swap them"));
        }
        Ok(prefix)
    }

    /// A number that sorts as the first 16 bytes of `text` do.
    #[inline]
    pub fn key(text: &[u8]) -> u128 {
        padded(text, 0)
    }

    /// The text of either end of a `span`.
    pub fn text_of(key: u128) -> String {
        let bytes = key.to_be_bytes();
        let length = bytes.iter().position(|byte| matches!(*byte, 0 | u8::MAX)).unwrap_or(bytes.len());
        String::from_utf8_lossy(&bytes[..length]).into_owned()
    }

    /// The keys of all that it matches.
    pub fn span(&self) -> RangeInclusive<u128> {
        Self::span_of(self.from.as_bytes(), self.to.as_bytes())
    }

    /// The same for a prefix with these ends.
    pub fn span_of(from: &[u8], to: &[u8]) -> RangeInclusive<u128> {
        Self::key(from)..=padded(to, u8::MAX)
    }

    /// A prefix's length. A range counts up to the first place where its ends differ.
    pub fn length(&self) -> usize {
        let common = self.from.bytes().zip(self.to.bytes()).take_while(|(a, b)| a.eq_ignore_ascii_case(b)).count();
        common + usize::from(!self.from.eq_ignore_ascii_case(&self.to))
    }

    pub fn is_digits(&self) -> bool {
        self.from.bytes().chain(self.to.bytes()).all(|byte| byte.is_ascii_digit())
    }
}

#[inline]
fn padded(text: &[u8], filler: u8) -> u128 {
    let mut bytes = [filler; Prefix::MAX_BYTES];
    let length = text.len().min(Prefix::MAX_BYTES);
    bytes[..length].copy_from_slice(&text[..length]);
    u128::from_be_bytes(bytes.map(|byte| byte.to_ascii_lowercase()))
}

impl Serialize for Prefix {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        if self.from == self.to { output.serialize_str(&self.from) } else { Prefix::serialize(self, output) }
    }
}

impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Prefix, D::Error> {
        input.deserialize_any(TextOrRange)
    }
}

impl JsonSchema for Prefix {
    fn schema_name() -> Cow<'static, str> {
        "Prefix".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let ends = serde_json::json!({"from": {"type": ["string", "integer"]}, "to": {"type": ["string", "integer"]}});
        json_schema!({"anyOf": [
            {"type": ["string", "integer"]},
            {"type": "object", "properties": ends, "required": ["from", "to"], "additionalProperties": false},
        ]})
    }
}

/// One end of a range, which may be written without quotes as a prefix alone may.
fn digits_or_text<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    match Value::deserialize(input)? {
        Value::String(text) => Ok(text),
        Value::Number(number) if number.is_u64() => Ok(number.to_string()),
        _ => Err(de::Error::custom("this cannot end a range; give a prefix in quotes, such as \"0010149\"")),
    }
}

struct TextOrRange;

impl<'de> Visitor<'de> for TextOrRange {
    type Value = Prefix;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a prefix in quotes, or an object with `from` and `to`")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Prefix, E> {
        Prefix::new(text, text).map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, digits: u64) -> Result<Prefix, E> {
        self.visit_str(&digits.to_string())
    }

    fn visit_map<A: de::MapAccess<'de>>(self, entries: A) -> Result<Prefix, A::Error> {
        let Prefix { from, to } = Prefix::deserialize(MapAccessDeserializer::new(entries))?;
        Prefix::new(&from, &to).map_err(de::Error::custom)
    }
}

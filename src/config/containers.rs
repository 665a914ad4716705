//! Lists that may be written as one item, and values that are compiled as they are read.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, Deserializer, IntoDeserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use super::lenient::ONE_OR_MANY;

/// A list, which may be written as its only item.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct List<T>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        List(Vec::new())
    }
}

impl<T> List<T> {
    /// Reads one into a field that is a plain `Vec`.
    pub fn items<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<T>, D::Error>
    where
        T: Deserialize<'de>,
    {
        List::deserialize(input).map(|list| list.0)
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: JsonSchema> JsonSchema for List<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("List of {}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let item = generator.subschema_for::<T>();
        json_schema!({"anyOf": [item, {"type": "array", "items": item}]})
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_newtype_struct(ONE_OR_MANY, List::default())
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
    type Value = List<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(ONE_OR_MANY)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, input: D) -> Result<Self, D::Error> {
        input.deserialize_any(self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        T::deserialize(text.into_deserializer()).map(|item| List(vec![item]))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Self, E> {
        T::deserialize(number.into_deserializer()).map(|item| List(vec![item]))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, entries: A) -> Result<Self, A::Error> {
        T::deserialize(MapAccessDeserializer::new(entries)).map(|item| List(vec![item]))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items)).map(List)
    }
}

/// It is printed as it was written, and used as it was compiled.
#[derive(Clone, Debug, PartialEq)]
pub struct Compiled<Written, T> {
    written: Written,
    compiled: T,
}

impl<Written, T> Deref for Compiled<Written, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.compiled
    }
}

impl<Written: Serialize, T> Serialize for Compiled<Written, T> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.written.serialize(output)
    }
}

impl<'de, Written: Deserialize<'de>, T: for<'a> TryFrom<&'a Written, Error = String>> Deserialize<'de>
    for Compiled<Written, T>
{
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let written = Written::deserialize(input)?;
        let compiled = T::try_from(&written).map_err(de::Error::custom)?;
        Ok(Compiled { written, compiled })
    }
}

impl<Written: JsonSchema, T> JsonSchema for Compiled<Written, T> {
    fn schema_name() -> Cow<'static, str> {
        Written::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Written::json_schema(generator)
    }
}

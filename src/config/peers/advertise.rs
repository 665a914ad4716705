//! The key `advertise`: the applications that a peer is told of.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use crate::config::containers::List;
use crate::config::values::Application;
use crate::dictionary::nearest;

const ROUTED: &str = "routed";

#[derive(Clone, Debug, PartialEq)]
pub enum Advertise {
    /// A running peer's settings have the outcome of `Deliveries::to` in place of this.
    Routed,
    Listed(List<Application>),
}

impl Advertise {
    pub fn listed(&self) -> Option<&[Application]> {
        match self {
            Advertise::Routed => None,
            Advertise::Listed(applications) => Some(applications),
        }
    }
}

impl Serialize for Advertise {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match self {
            Advertise::Routed => output.serialize_str(ROUTED),
            Advertise::Listed(applications) => applications.serialize(output),
        }
    }
}

impl<'de> Deserialize<'de> for Advertise {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Advertise, D::Error> {
        input.deserialize_any(RoutedOrList)
    }
}

struct RoutedOrList;

impl<'de> Visitor<'de> for RoutedOrList {
    type Value = Advertise;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("`routed`, an application, or a list of applications")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Advertise, E> {
        let text = text.trim();
        if text.eq_ignore_ascii_case(ROUTED) {
            return Ok(Advertise::Routed);
        }
        match List::default().visit_str(text) {
            Err(_) if nearest(text, [ROUTED].into_iter()).is_some() => {
                Err(E::custom(format!("unknown application `{text}`; did you mean `{ROUTED}`?")))
            }
            outcome => outcome.map(Advertise::Listed),
        }
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Advertise, E> {
        List::default().visit_u64(number).map(Advertise::Listed)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Advertise, A::Error> {
        List::default().visit_seq(items).map(Advertise::Listed)
    }
}

impl JsonSchema for Advertise {
    fn schema_name() -> Cow<'static, str> {
        "Advertise".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let listed = generator.subschema_for::<List<Application>>();
        json_schema!({"anyOf": [{"const": ROUTED}, listed]})
    }
}

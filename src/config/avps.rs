//! AVPs in a document: paths to them, and tests on their values.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::containers::{Compiled, List};
use super::prefix::Prefix;
use super::scalar::written_as_text;
use crate::dictionary::{Definition, Dictionary, Kind};
use crate::wire::{Avp, AvpId, Avps, tbcd};

/// An AVP, after the groups that hold it: `Subscription-Id/Subscription-Id-Data`.
#[derive(Clone, Debug, PartialEq)]
pub struct AvpPath {
    text: String,
    pub ids: Vec<AvpId>,
    pub last: Definition,
}

written_as_text!(
    AvpPath,
    "an AVP's name, CODE or CODE:VENDOR, after any groups that hold it and a /",
    ["string", "integer"]
);

impl FromStr for AvpPath {
    type Err = String;

    fn from_str(text: &str) -> Result<AvpPath, String> {
        let (ids, last) = Dictionary::built_in().path(text)?;
        Ok(AvpPath { text: text.into(), ids, last })
    }
}

impl fmt::Display for AvpPath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

pub type AvpMatch = Compiled<WrittenTest, AvpTest>;

/// A test on one AVP. Give `name` and at most one other key. With no other key, the AVP must be present.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WrittenTest {
    pub name: AvpPath,
    /// With false, the test holds if the message has no such AVP.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub present: Option<bool>,
    /// The AVP has one of these values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<List<Value>>,
    /// The AVP's text or digits begin with one of these.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prefix: Option<List<Prefix>>,
    /// The AVP's number, address or time lies in this range, which includes both ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<Range>,
    /// At least one bit of this mask is set in the AVP.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bits_any: Option<Value>,
    /// Every bit of this mask is set in the AVP.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bits_all: Option<Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Range {
    from: Value,
    to: Value,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AvpTest {
    path: Vec<AvpId>,
    pub wanted: Wanted,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Wanted {
    Present(bool),
    /// Any of these. Text compares without regard to letter case.
    Data {
        values: Vec<Vec<u8>>,
        is_text: bool,
    },
    Prefixes {
        prefixes: Vec<Prefix>,
        is_packed: bool,
    },
    /// Big-endian, so that bytes sort as numbers do.
    Between(RangeInclusive<Vec<u8>>),
    AnyBit(u64),
    AllBits(u64),
}

impl TryFrom<&WrittenTest> for AvpTest {
    type Error = String;

    fn try_from(written: &WrittenTest) -> Result<AvpTest, String> {
        let WrittenTest { name: AvpPath { ids, last, .. }, present, value, prefix, range, bits_any, bits_all } =
            written;
        let takes_prefixes = matches!(last.kind, Kind::Text | Kind::Octets | Kind::Tbcd);
        let wanted = match (present, value, prefix, range) {
            (None, None, None, None) if let (Some(mask), None) = (bits_any, bits_all) => {
                Wanted::AnyBit(read_mask(mask, last)?)
            }
            (None, None, None, None) if let (None, Some(mask)) = (bits_any, bits_all) => {
                Wanted::AllBits(read_mask(mask, last)?)
            }
            _ if bits_any.is_some() || bits_all.is_some() => {
                return Err("a test has one key besides `name`; make two tests, which must both hold".into());
            }
            (_, None, None, None) => Wanted::Present(present.unwrap_or(true)),
            (None, Some(values), None, None) if !values.is_empty() => {
                let values = values.iter().map(|value| last.encode(value)).collect::<Result<_, _>>()?;
                Wanted::Data { values, is_text: last.kind == Kind::Text }
            }
            (None, None, Some(prefixes), None) if !prefixes.is_empty() && takes_prefixes => {
                Wanted::Prefixes { prefixes: prefixes.to_vec(), is_packed: last.kind == Kind::Tbcd }
            }
            (None, None, None, Some(range)) if last.kind != Kind::Tbcd => Wanted::Between(range.encode(last)?),
            _ => {
                return Err("the test does not fit; give one of `present`, `value`, `prefix` (of text or digits), \
                            `range` (of other kinds), `bits_any` and `bits_all` (of numbers)"
                    .into());
            }
        };
        Ok(AvpTest { path: ids.clone(), wanted })
    }
}

/// A number, or hex after `0x`.
fn read_mask(written: &Value, definition: &Definition) -> Result<u64, String> {
    let widest = match definition.kind {
        Kind::U64 | Kind::I64 => u64::MAX,
        Kind::U32 | Kind::I32 | Kind::Octets => u32::MAX.into(),
        _ => return Err("the AVP is not a number, so it has no bits to test".into()),
    };
    let from_text = |text: &str| match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    };
    let mask = written.as_u64().or_else(|| from_text(written.as_str()?));
    mask.filter(|mask| (1..=widest).contains(mask))
        .ok_or_else(|| format!("{written} is not a mask; give 1 to {widest}, such as 24 or 0x18 for bits 3 and 4"))
}

/// Data of any length is read, as some stacks accept a number that is too short or too long. The test must not
/// be passed by that.
fn bits_of(data: &[u8]) -> u64 {
    let number = |bytes: &[u8]| bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte));
    if matches!(data.len(), 0..=4 | 8) { number(data) } else { number(data) | number(&data[..4]) }
}

impl Range {
    fn encode(&self, definition: &Definition) -> Result<RangeInclusive<Vec<u8>>, String> {
        let from = definition.encode(&self.from)?;
        let to = definition.encode(&self.to)?;
        if from.len() != to.len() || from > to {
            return Err("the range holds nothing; give ends of one length, not negative, the lower first".into());
        }
        Ok(from..=to)
    }
}

impl AvpTest {
    /// Where the AVP is repeated, one that fits is enough.
    pub fn holds(&self, message: &[u8]) -> bool {
        let fits = |avp: &Avp| self.wanted.fits(avp.data);
        let is_found = Avps::of(message).first_at(&self.path, &fits).is_some();
        if self.wanted == Wanted::Present(false) { !is_found } else { is_found }
    }
}

impl Wanted {
    fn fits(&self, data: &[u8]) -> bool {
        match self {
            Wanted::Present(_) => true,
            Wanted::Data { values, is_text } => {
                values.iter().any(|value| value == data || (*is_text && value.eq_ignore_ascii_case(data)))
            }
            Wanted::Prefixes { prefixes, is_packed } => {
                let key =
                    if *is_packed { Prefix::key(&tbcd::decode(data).unwrap_or_default()) } else { Prefix::key(data) };
                prefixes.iter().any(|prefix| prefix.span().contains(&key))
            }
            Wanted::Between(ends) => {
                let from = ends.start().as_slice();
                let to = ends.end().as_slice();
                data.len() == from.len() && (from..=to).contains(&data)
            }
            Wanted::AnyBit(mask) => bits_of(data) & mask != 0,
            Wanted::AllBits(mask) => bits_of(data) & mask == *mask,
        }
    }
}

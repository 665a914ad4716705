//! The Load AVP (RFC 8583 §7).

use crate::wire::codes::avp;
use crate::wire::{Avp, Builder, Name};

/// The Load-Value of a node with nothing to do. One that is fully loaded reports 0.
pub const IDLE: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Host = 0,
    Peer = 1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Report<'a> {
    pub kind: Kind,
    pub value: u16,
    pub source: &'a [u8],
}

impl<'a> Report<'a> {
    /// `None` if a member is missing, repeated, malformed or out of range.
    pub fn read(load: Avp<'a>) -> Option<Report<'a>> {
        let [kind, value, source] = load.members().pick([avp::LOAD_TYPE, avp::LOAD_VALUE, avp::SOURCE_ID])?;
        let kind = match kind?.as_u32()? {
            0 => Kind::Host,
            1 => Kind::Peer,
            _ => return None,
        };
        let value = u16::try_from(value?.u64().ok()?).ok()?;
        Some(Report { kind, value, source: source?.data })
    }
}

/// A node's own report, encoded once. Only its value changes from one answer to the next.
#[derive(Debug)]
pub struct Template(Vec<u8>);

impl Template {
    /// From the start of the group to the last two bytes of its second member.
    const VALUE_AT: usize = 8 + 12 + 14;

    pub fn new(kind: Kind, source: &Name) -> Template {
        Template(Builder::encode(|avps| {
            avps.optional_group(avp::LOAD, |load| {
                load.optional(avp::LOAD_TYPE, (kind as u32).to_be_bytes());
                load.optional(avp::LOAD_VALUE, [0; 8]);
                load.optional(avp::SOURCE_ID, source);
            });
        }))
    }

    #[inline]
    pub fn write(&self, answer: &mut Builder, value: u16) {
        answer.patched(&self.0, Self::VALUE_AT, value.to_be_bytes());
    }
}

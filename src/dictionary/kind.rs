//! The types of AVP data (RFC 6733 §4.2, §4.3), to and from JSON values.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use ipnet::Ipv6Net;
use serde_json::Value;

use crate::wire::{Plmn, address, tbcd};

/// From 1900 to 1970.
const NTP_EPOCH: u32 = 2_208_988_800;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Octets,
    Text,
    I32,
    I64,
    U32,
    U64,
    F32,
    F64,
    Time,
    Address,
    /// Without its family.
    BareAddress,
    Ipv6Prefix,
    Plmn,
    Tbcd,
    Group,
}

impl Kind {
    pub(super) fn named(word: &str) -> Option<Kind> {
        match word {
            "octets" => Some(Kind::Octets),
            "text" => Some(Kind::Text),
            "i32" => Some(Kind::I32),
            "u32" => Some(Kind::U32),
            "u64" => Some(Kind::U64),
            "time" => Some(Kind::Time),
            "address" => Some(Kind::Address),
            "bare-address" => Some(Kind::BareAddress),
            "prefix" => Some(Kind::Ipv6Prefix),
            "plmn" => Some(Kind::Plmn),
            "tbcd" => Some(Kind::Tbcd),
            "group" => Some(Kind::Group),
            _ => None,
        }
    }

    pub(super) fn expectation(self) -> &'static str {
        match self {
            Kind::Octets => "text, hex digits after 0x, or a 32-bit number",
            Kind::Text => "text",
            Kind::I32 | Kind::I64 | Kind::U32 | Kind::U64 => "a whole number that fits, or a value's name",
            Kind::F32 | Kind::F64 => "a number",
            Kind::Time => "a time such as 2030-01-31T12:00:00Z",
            Kind::Address | Kind::BareAddress => "an IP address",
            Kind::Ipv6Prefix => "a prefix such as 2001:db8::/64",
            Kind::Plmn => "a network such as 001-01",
            Kind::Tbcd => "digits",
            Kind::Group => "a path to one of its members, such as Subscription-Id/Subscription-Id-Data",
        }
    }

    /// Numbers may be written as text, and digits as a number. Hex after `0x` suits every kind but text.
    pub fn encode(self, value: &Value) -> Option<Vec<u8>> {
        let text = match value {
            Value::String(text) => text.clone(),
            Value::Number(number) if self == Kind::Octets => return Kind::U32.encode(&number.clone().into()),
            Value::Number(number) => number.to_string(),
            _ => return None,
        };
        if let Some(digits) = text.strip_prefix("0x").filter(|_| self != Kind::Text) {
            let width = match self {
                Kind::I32 | Kind::U32 => 8,
                Kind::I64 | Kind::U64 => 16,
                _ => digits.len(),
            };
            return hex::decode(format!("{digits:0>width$}")).ok().filter(|bytes| bytes.len() * 2 == width);
        }
        Some(match self {
            Kind::Octets | Kind::Text => text.into_bytes(),
            Kind::I32 => text.parse::<i32>().ok()?.to_be_bytes().into(),
            Kind::I64 => text.parse::<i64>().ok()?.to_be_bytes().into(),
            Kind::U32 => text.parse::<u32>().ok()?.to_be_bytes().into(),
            Kind::U64 => text.parse::<u64>().ok()?.to_be_bytes().into(),
            Kind::F32 => text.parse::<f32>().ok()?.to_be_bytes().into(),
            Kind::F64 => text.parse::<f64>().ok()?.to_be_bytes().into(),
            Kind::Time => {
                let time = humantime::parse_rfc3339_weak(&text).ok()?;
                let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
                let seconds = u32::try_from(since_1970.as_secs()).ok()?;
                seconds.wrapping_add(NTP_EPOCH).to_be_bytes().into()
            }
            Kind::Address => address::encode(text.parse().ok()?),
            Kind::BareAddress => address::encode(text.parse().ok()?).split_off(2),
            Kind::Ipv6Prefix => {
                let prefix: Ipv6Net = text.parse().ok()?;
                [&[0, prefix.prefix_len()], &prefix.addr().octets()[..]].concat()
            }
            Kind::Plmn => text.parse::<Plmn>().ok()?.octets().into(),
            Kind::Tbcd => tbcd::encode(text.trim_start_matches('+').as_bytes())?,
            Kind::Group => return None,
        })
    }

    /// `None` if the data does not fit the kind.
    pub fn decode(self, data: &[u8]) -> Option<Value> {
        Some(match self {
            Kind::Octets if data.iter().all(|byte| (b' '..=b'~').contains(byte)) && !data.starts_with(b"0x") => {
                Kind::Text.decode(data)?
            }
            Kind::Octets => format!("0x{}", hex::encode(data)).into(),
            Kind::Text => str::from_utf8(data).ok()?.into(),
            Kind::I32 => i32::from_be_bytes(data.try_into().ok()?).into(),
            Kind::I64 => i64::from_be_bytes(data.try_into().ok()?).into(),
            Kind::U32 => u32::from_be_bytes(data.try_into().ok()?).into(),
            Kind::U64 => u64::from_be_bytes(data.try_into().ok()?).into(),
            Kind::F32 => f32::from_be_bytes(data.try_into().ok()?).to_string().into(),
            Kind::F64 => f64::from_be_bytes(data.try_into().ok()?).to_string().into(),
            Kind::Time => {
                // The count wraps in 2036 (RFC 6733 §4.3.1).
                let seconds = u32::from_be_bytes(data.try_into().ok()?).wrapping_sub(NTP_EPOCH);
                let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.into());
                humantime::format_rfc3339(time).to_string().into()
            }
            Kind::Address => {
                let (family, bare) = data.split_first_chunk()?;
                match (u16::from_be_bytes(*family), address::bare(bare)?) {
                    (1, IpAddr::V4(ip)) => ip.to_string().into(),
                    (2, IpAddr::V6(ip)) => ip.to_string().into(),
                    _ => return None,
                }
            }
            Kind::BareAddress => address::bare(data)?.to_string().into(),
            Kind::Ipv6Prefix => address::prefix(data)?.to_string().into(),
            Kind::Plmn => Plmn::from_octets(data)?.to_string().into(),
            Kind::Tbcd => str::from_utf8(&tbcd::decode(data)?).ok()?.into(),
            Kind::Group => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_have_the_bytes_that_the_standards_give() {
        for (kind, value, bytes) in [
            (Kind::Plmn, "234-15", "32f451"),
            (Kind::Plmn, "310-123", "133021"),
            (Kind::Tbcd, "15551234567", "5155214365f7"),
            (Kind::Address, "10.0.0.1", "00010a000001"),
            (Kind::BareAddress, "10.0.0.1", "0a000001"),
            (Kind::Ipv6Prefix, "2001:db8::/64", "004020010db8000000000000000000000000"),
            (Kind::Time, "2036-02-07T06:28:17Z", "00000001"),
            (Kind::Time, "1970-01-01T00:00:00Z", "83aa7e80"),
            (Kind::Octets, "0x3078", "3078"),
        ] {
            assert_eq!(kind.encode(&value.into()).map(hex::encode).as_deref(), Some(bytes));
            assert_eq!(kind.decode(&hex::decode(bytes).unwrap()), Some(value.into()));
        }
        assert_eq!(Kind::U32.encode(&"0x22".into()), Some(vec![0, 0, 0, 0x22]));
    }
}

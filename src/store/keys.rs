//! The keys of records. They are hashes, which outlive a release in Redis and in files, so none of this may change.

use arrayvec::ArrayVec;
use ipnet::Ipv6Net;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::wire::codes::application;
use crate::wire::{Name, same_name};

/// 0 stands for none. Format 1 has all 128 bits, and format 2 the low `KEY_BYTES`.
pub type Key = u128;

/// Redis keeps a value this long in its smallest allocation for a string.
pub const KEY_BYTES: usize = 12;
pub const GATEWAY_BYTES: usize = 6;

/// A prefix is bound as a whole address, or with a length in this range.
const PREFIX_LENGTHS: std::ops::RangeInclusive<u8> = 48..=64;
const OUTSIDE_BIT: u64 = 1;
const MAX_APN_BYTES: usize = 100;

/// What a key stands for. The number is part of its hash.
#[derive(Clone, Copy)]
enum Meaning {
    Session = 0,
    Ipv4 = 1,
    Ipv6 = 2,
    ImsiAndApn = 3,
    Imsi = 4,
    Msisdn = 5,
    Registration = 6,
}

/// The keys under which release 574c544 would have bound a session in Redis.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FormerKeys {
    pub session: Key,
    /// With the request's IP-Domain-Id.
    pub ipv4_in_domain: Key,
    pub ipv4: Key,
    pub ipv6: Key,
    pub imsi_and_apn: Key,
    pub imsi: Key,
    pub msisdn: Key,
}

#[inline]
pub fn shortened(key: Key) -> Key {
    key & ((1 << (8 * KEY_BYTES)) - 1)
}

/// Magma gives a Gx and a Gy session one Session-Id, so the application is part of the key. Format 1 had that
/// of Gx for every application.
#[inline]
pub fn session(id: &[u8], application: u32) -> Key {
    hash(Meaning::Session, id, if application == application::GX { 0 } else { application.into() })
}

#[inline]
pub fn ipv4(octets: [u8; 4], ip_domain: &[u8]) -> Key {
    hash(Meaning::Ipv4, ip_domain, u32::from_be_bytes(octets).into())
}

pub fn ipv6(prefix: Ipv6Net) -> Key {
    let length = match prefix.prefix_len() {
        128 => 128,
        length => length.clamp(*PREFIX_LENGTHS.start(), *PREFIX_LENGTHS.end()),
    };
    ipv6_with_length(prefix, length)
}

/// The key of each prefix that could hold the address, the longest first.
pub fn ipv6_holding(address: Ipv6Net) -> impl Iterator<Item = Key> {
    [128].into_iter().chain(PREFIX_LENGTHS.rev()).map(move |length| ipv6_with_length(address, length))
}

fn ipv6_with_length(prefix: Ipv6Net, length: u8) -> Key {
    let bits = prefix.addr().to_bits() >> (128 - length);
    hash(Meaning::Ipv6, &bits.to_be_bytes(), length.into())
}

#[inline]
pub fn imsi(digits: &[u8]) -> Key {
    hash(Meaning::Imsi, digits, 0)
}

pub fn imsi_and_apn(digits: &[u8], apn: &[u8]) -> Key {
    let apn: ArrayVec<u8, MAX_APN_BYTES> = apn.iter().take(MAX_APN_BYTES).map(u8::to_ascii_lowercase).collect();
    hash(Meaning::ImsiAndApn, &apn, imsi(digits) as u64)
}

#[inline]
pub fn msisdn(digits: &[u8]) -> Key {
    hash(Meaning::Msisdn, digits, 0)
}

/// The MME that a subscriber is registered with, or a visitor's HSS.
pub fn registration(imsi: &[u8]) -> Key {
    hash(Meaning::Registration, imsi, 0)
}

pub fn sgsn_registration(imsi: &[u8]) -> Key {
    hash(Meaning::Registration, imsi, 1)
}

/// The name under which a visitor's latest ULR has left.
pub fn latest_name(imsi: &[u8]) -> Key {
    hash(Meaning::Registration, imsi, 2)
}

/// A gateway may add the operator identifier, `.mncXXX.mccYYY.gprs`, where an AF leaves it out.
#[inline]
pub fn apn(name: &[u8]) -> u32 {
    const OPERATOR_IDENTIFIER: &[u8] = b".mncXXX.mccYYY.gprs";
    let network = match name.split_at_checked(name.len().wrapping_sub(OPERATOR_IDENTIFIER.len())) {
        Some((network, end)) if end[..4].eq_ignore_ascii_case(b".mnc") && same_name(&end[14..], b".gprs") => network,
        _ => name,
    };
    (hash_of_name(network) as u32).max(1)
}

pub fn ip_domain(id: &[u8]) -> u32 {
    (hash_of_name(id) as u32).max(1)
}

/// A name from outside is another gateway than the same name inside, so that no partner can end our records.
#[inline]
pub fn gateway(host: &[u8], is_outside: bool) -> u64 {
    let hash = hash_of_name(host) >> (64 - 8 * GATEWAY_BYTES);
    hash.max(2) & !OUTSIDE_BIT | if is_outside { OUTSIDE_BIT } else { 0 }
}

pub fn is_outside(gateway: u64) -> bool {
    gateway & OUTSIDE_BIT != 0
}

#[inline]
fn hash_of_name(name: &[u8]) -> u64 {
    let name = name.strip_suffix(b".").unwrap_or(name);
    if !name.iter().fold(false, |has_capital, byte| has_capital | byte.is_ascii_uppercase()) {
        return xxh3_64(name);
    }
    let mut lower = Name::buffer(name);
    lower.make_ascii_lowercase();
    xxh3_64(&lower)
}

#[inline]
fn hash(meaning: Meaning, text: &[u8], with: u64) -> Key {
    xxh3_128_with_seed(text, with << 3 | meaning as u64).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    const IMSI: &[u8] = b"001010123456789";

    /// Never update these values.
    #[test]
    fn keys_are_the_same_in_every_release() {
        let of_format_1 = [
            session(b"pgw;1", application::GX),
            ipv4([10, 0, 0, 1], b"a"),
            ipv6("2001:db8::/64".parse().unwrap()),
            imsi_and_apn(IMSI, b"IMS"),
            imsi(IMSI),
            msisdn(b"1555"),
        ];
        let digest = |keys: &[Key]| keys.iter().fold(registration(IMSI), |all, key| all.rotate_left(1) ^ key);
        assert_eq!(digest(&of_format_1), 199163120089626257192059576817257558712);
        let of_format_2 = [
            shortened(session(b"pgw;1", application::CREDIT_CONTROL)),
            apn(b"ims").into(),
            ip_domain(b"east").into(),
            gateway(b"pgw.example.net", false).into(),
            gateway(b"pgw.example.net", true).into(),
        ];
        assert_eq!(digest(&of_format_2), 5670063567273726896786550292119689535);
    }

    #[test]
    fn an_apn_is_the_same_in_any_case_and_with_any_operator_identifier() {
        assert_eq!(apn(b"IMS.mnc001.MCC001.gprs"), apn(b"ims"));
        assert_ne!(apn(b"ims.corporate.example.net"), apn(b"ims"));
    }
}

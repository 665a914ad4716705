//! The keys of records. They are hashes, which Redis keeps across releases, so none of this may change.

use std::net::Ipv6Addr;

use arrayvec::ArrayVec;
use ipnet::Ipv6Net;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::wire::codes::{avp, tgpp};
use crate::wire::tbcd::Digits;
use crate::wire::{Avps, Request, address};

/// 0 stands for none.
pub type Key = u128;

/// A record's: its own, its IPv4 address, its IPv6 prefix, IMSI with APN, IMSI, and MSISDN.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Keys(pub [Key; 6]);

/// A prefix is bound as a whole address, or with a length in this range.
const PREFIX_LENGTHS: std::ops::RangeInclusive<u8> = 48..=64;

/// What a key stands for. The number is part of its hash, and the first six are also positions in `Keys`.
#[derive(Clone, Copy)]
enum Kind {
    Session = 0,
    Ipv4 = 1,
    Ipv6 = 2,
    ImsiAndApn = 3,
    Imsi = 4,
    Msisdn = 5,
    Registration = 6,
}

impl Keys {
    /// The position of the record's own key.
    pub const OWN: usize = 0;
    /// The positions of its addresses.
    pub const ADDRESSES: std::ops::RangeInclusive<usize> = Kind::Ipv4 as usize..=Kind::Ipv6 as usize;

    /// The MME that a subscriber is registered with, or a visitor's HSS.
    pub fn of_registration(imsi: &[u8]) -> Keys {
        Keys([hash(Kind::Registration, imsi, 0), 0, 0, 0, 0, 0])
    }

    pub fn of_sgsn_registration(imsi: &[u8]) -> Keys {
        Keys([hash(Kind::Registration, imsi, 1), 0, 0, 0, 0, 0])
    }

    /// The name under which a visitor's latest ULR has left.
    pub fn of_latest_name(imsi: &[u8]) -> Keys {
        Keys([hash(Kind::Registration, imsi, 2), 0, 0, 0, 0, 0])
    }

    #[inline]
    pub fn own(&self) -> Key {
        self.0[Keys::OWN]
    }

    /// The IMSI, or else the MSISDN, or else the session.
    pub fn subscriber(&self) -> Key {
        let [own, _, _, _, imsi, msisdn] = self.0;
        [imsi, msisdn].into_iter().find(|key| *key != 0).unwrap_or(own)
    }

    pub fn own_only(self) -> Keys {
        Keys([self.own(), 0, 0, 0, 0, 0])
    }

    /// Those that say who the subscriber is. An MSISDN can pass to another, so it counts only without an IMSI.
    pub fn without_addresses(self) -> Keys {
        let [own, _, _, imsi_and_apn, imsi, msisdn] = self.0;
        Keys([own, 0, 0, imsi_and_apn, imsi, if imsi == 0 { msisdn } else { 0 }])
    }
}

/// What a request says of its session and subscriber.
#[derive(Debug, Default)]
pub struct Identities<'a> {
    pub session_id: Option<&'a [u8]>,
    pub imsi: Option<&'a [u8]>,
    pub msisdn: Option<Digits>,
    pub apn: Option<&'a [u8]>,
    pub ipv4: Option<[u8; 4]>,
    pub ip_domain: &'a [u8],
    pub ipv6: Option<Ipv6Net>,
    pub cc_request_type: Option<u32>,
}

impl<'a> Identities<'a> {
    pub fn of(request: &Request<'a>) -> Identities<'a> {
        let subscriber = request.subscriber();
        let mut found = Identities {
            session_id: request.session_id,
            imsi: subscriber.imsi(),
            msisdn: subscriber.msisdn().cloned(),
            ..Identities::default()
        };
        for avp in Avps::of(request.bytes).flatten() {
            match (avp.code, avp.vendor) {
                (avp::CALLED_STATION_ID, 0) => found.apn = Some(avp.data),
                (avp::FRAMED_IP_ADDRESS, 0) => found.ipv4 = avp.data.try_into().ok().filter(|octets| *octets != [0; 4]),
                (avp::FRAMED_IPV6_PREFIX, 0) => {
                    found.ipv6 = address::prefix(avp.data).filter(|prefix| prefix.addr() != Ipv6Addr::UNSPECIFIED)
                }
                (avp::CC_REQUEST_TYPE, 0) => found.cc_request_type = avp.as_u32(),
                _ if avp.is(tgpp::IP_DOMAIN_ID) => found.ip_domain = avp.data,
                _ => {}
            }
        }
        found
    }

    pub fn keys(&self) -> Keys {
        let imsi = self.imsi.map(|imsi| hash(Kind::Imsi, imsi, 0));
        let apn = self.apn.map(|apn| ArrayVec::<u8, 100>::from_iter(apn.iter().take(100).map(u8::to_ascii_lowercase)));
        let length = |prefix: Ipv6Net| {
            if prefix.prefix_len() == 128 {
                128
            } else {
                prefix.prefix_len().clamp(*PREFIX_LENGTHS.start(), *PREFIX_LENGTHS.end())
            }
        };
        let keys = [
            self.session_id.map(|id| hash(Kind::Session, id, 0)),
            self.ipv4.map(|octets| hash(Kind::Ipv4, self.ip_domain, u32::from_be_bytes(octets).into())),
            self.ipv6.map(|prefix| prefix_key(prefix, length(prefix))),
            imsi.zip(apn).map(|(imsi, apn)| hash(Kind::ImsiAndApn, &apn, imsi as u64)),
            imsi,
            self.msisdn.as_ref().map(|digits| hash(Kind::Msisdn, digits, 0)),
        ];
        Keys(keys.map(Option::unwrap_or_default))
    }

    /// The keys to look under, the surest first. An IPv6 address is sought in each prefix that could hold it.
    pub fn search_order(&self, Keys([own, ipv4, _, rest @ ..]): Keys) -> impl Iterator<Item = Key> {
        let prefixes = self.ipv6.into_iter().flat_map(|prefix| {
            [128].into_iter().chain(PREFIX_LENGTHS.rev()).map(move |length| prefix_key(prefix, length))
        });
        [own, ipv4].into_iter().chain(prefixes).chain(rest).filter(|key| *key != 0)
    }
}

fn prefix_key(prefix: Ipv6Net, length: u8) -> Key {
    let bits = prefix.addr().to_bits() >> (128 - length);
    hash(Kind::Ipv6, &bits.to_be_bytes(), length.into())
}

fn hash(kind: Kind, text: &[u8], with: u64) -> Key {
    xxh3_128_with_seed(text, with << 3 | kind as u64).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bindings in Redis outlive upgrades. Never update these values.
    #[test]
    fn keys_are_the_same_in_every_release() {
        let imsi = b"001010123456789";
        let identities = Identities {
            session_id: Some(b"pgw;1"),
            imsi: Some(imsi),
            msisdn: Digits::try_from(&b"1555"[..]).ok(),
            apn: Some(b"IMS"),
            ipv4: Some([10, 0, 0, 1]),
            ip_domain: b"a",
            ipv6: "2001:db8::/64".parse().ok(),
            cc_request_type: None,
        };
        let Keys(keys) = identities.keys();
        let registration = Keys::of_registration(imsi).own();
        let digest = keys.iter().fold(registration, |all, key| all.rotate_left(1) ^ key);
        assert_eq!(digest, 199163120089626257192059576817257558712);
    }
}

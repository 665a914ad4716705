//! What a request says of its session and subscriber, and the keys that this comes to.

use std::net::Ipv6Addr;

use ipnet::Ipv6Net;

use super::keys::{self, FormerKeys, Key, shortened};
use super::record::{Kind, Subject};
use crate::wire::codes::{application, avp, tgpp};
use crate::wire::tbcd::Digits;
use crate::wire::{Avp, Avps, Request, address};

const WHOLE_IMSI_DIGITS: usize = 15;
/// Event-Trigger (TS 29.212 §5.3.7).
const UE_IP_ADDRESS_ALLOCATE: u32 = 18;
const UE_IP_ADDRESS_RELEASE: u32 = 19;

#[derive(Debug, Default)]
pub struct Identities<'a> {
    pub application: u32,
    pub session_id: Option<&'a [u8]>,
    pub imsi: Option<&'a [u8]>,
    /// The digits of `imsi` may be a phone number, as in a SIP URI that has no `+`.
    pub is_imsi_in_doubt: bool,
    pub msisdn: Option<Digits>,
    pub apn: Option<&'a [u8]>,
    pub ipv4: Option<[u8; 4]>,
    /// The session gives up its IPv4 address.
    pub releases_ipv4: bool,
    pub ip_domain: Option<&'a [u8]>,
    pub ipv6: Option<Ipv6Net>,
    pub cc_request_type: Option<u32>,
    pub origin_state_id: Option<u32>,
}

impl<'a> Identities<'a> {
    pub fn of(request: &Request<'a>) -> Identities<'a> {
        let subscriber = request.subscriber();
        let is_sure = |imsi: &[u8]| imsi.len() == WHOLE_IMSI_DIGITS || subscriber.top_level_imsi().is_some();
        let mut found = Identities {
            application: request.header.application,
            session_id: request.session_id,
            imsi: subscriber.imsi(),
            is_imsi_in_doubt: !subscriber.likely_imsi().is_some_and(is_sure),
            msisdn: subscriber.msisdn().cloned(),
            ..Identities::default()
        };
        let mut allocates = false;
        let mut releases = false;
        for avp in Avps::of(request.bytes).flatten() {
            match (avp.code, avp.vendor) {
                (avp::CALLED_STATION_ID, 0) => found.apn = Some(avp.data).filter(|apn| !apn.is_empty()),
                (avp::FRAMED_IP_ADDRESS | avp::FRAMED_IPV6_PREFIX, 0) => found.note_address(&avp),
                (avp::CC_REQUEST_TYPE, 0) => found.cc_request_type = avp.as_u32(),
                (avp::ORIGIN_STATE_ID, 0) => found.origin_state_id = avp.as_u32().filter(|id| *id != 0),
                _ if avp.is(tgpp::EVENT_TRIGGER) => match avp.as_u32() {
                    Some(UE_IP_ADDRESS_ALLOCATE) => allocates = true,
                    Some(UE_IP_ADDRESS_RELEASE) => releases = true,
                    _ => {}
                },
                _ if avp.is(tgpp::IP_DOMAIN_ID) => found.ip_domain = Some(avp.data).filter(|id| !id.is_empty()),
                _ if avp.is(tgpp::SUBSESSION_ENFORCEMENT_INFO) => {
                    avp.avps().for_each(|member| found.note_address(&member));
                }
                _ => {}
            }
        }
        found.releases_ipv4 = releases && !allocates;
        found
    }

    #[inline]
    fn note_address(&mut self, avp: &Avp) {
        if avp.is(avp::FRAMED_IP_ADDRESS) {
            self.ipv4 = avp.data.try_into().ok().filter(|octets| *octets != [0; 4]);
        } else if avp.is(avp::FRAMED_IPV6_PREFIX) {
            self.ipv6 = address::prefix(avp.data).filter(|prefix| prefix.addr() != Ipv6Addr::UNSPECIFIED);
        }
    }

    /// It has no gateway yet.
    #[inline]
    pub fn subject(&self, kind: Kind) -> Subject {
        let own = self.session_id.map_or(0, |id| shortened(keys::session(id, self.application)));
        if kind == Kind::Charging {
            return Subject { kind, own, ..Subject::default() };
        }
        let shared = [
            self.ipv4.map(|octets| keys::ipv4(octets, b"")),
            self.ipv6.map(keys::ipv6),
            self.imsi.map(keys::imsi),
            self.msisdn.as_ref().map(|digits| keys::msisdn(digits)),
        ];
        Subject {
            kind,
            own,
            shared: shared.map(|key| shortened(key.unwrap_or_default())),
            // One S9 session serves all of a subscriber's APNs.
            apn: self.apn.filter(|_| kind != Kind::S9).map_or(0, keys::apn),
            ip_domain: self.ip_domain.map_or(0, keys::ip_domain),
            ..Subject::default()
        }
    }

    pub fn former_keys(&self) -> FormerKeys {
        let or_none = Option::<Key>::unwrap_or_default;
        FormerKeys {
            session: or_none(self.session_id.map(|id| keys::session(id, application::GX))),
            ipv4_in_domain: or_none(self.ipv4.zip(self.ip_domain).map(|(octets, id)| keys::ipv4(octets, id))),
            ipv4: or_none(self.ipv4.map(|octets| keys::ipv4(octets, b""))),
            ipv6: or_none(self.ipv6.map(keys::ipv6)),
            imsi_and_apn: or_none(self.imsi.zip(self.apn).map(|(imsi, apn)| keys::imsi_and_apn(imsi, apn))),
            imsi: or_none(self.imsi.map(keys::imsi)),
            msisdn: or_none(self.msisdn.as_ref().map(|digits| keys::msisdn(digits))),
        }
    }
}

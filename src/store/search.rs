//! Which record a request belongs with (TS 29.213 §7.3.2).

use std::cmp::Reverse;

use ipnet::Ipv6Net;

use super::keys::{self, Key, shortened};
use super::record::{Record, Slot, State, Subject, may_be_equal};
use crate::time::Time;

/// What a look-up goes by, besides its `Subject`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Search<Gateways> {
    pub ipv6: Option<Ipv6Net>,
    /// Those of the request's IP domain. It is empty if the domain is not listed.
    pub gateways: Gateways,
    /// Another IMSI then rules no record out.
    pub is_imsi_in_doubt: bool,
}

impl<Gateways> Search<Gateways> {
    #[inline]
    pub fn with_gateways<Other>(&self, gateways: Other) -> Search<Other> {
        Search { ipv6: self.ipv6, gateways, is_imsi_in_doubt: self.is_imsi_in_doubt }
    }
}

impl Search<&[u64]> {
    /// The shared keys to look under, the surest first. An IPv6 address is sought in each prefix that could hold it.
    pub fn keys(&self, asked: &Subject) -> impl Iterator<Item = (Slot, Key)> + use<> {
        let prefixes = self.ipv6.into_iter().flat_map(keys::ipv6_holding).map(|key| (Slot::Ipv6, shortened(key)));
        let [ipv4, imsi, msisdn] = [Slot::Ipv4, Slot::Imsi, Slot::Msisdn].map(|slot| (slot, asked.key(slot)));
        [ipv4].into_iter().chain(prefixes).chain([imsi, msisdn]).filter(|(_, key)| *key != 0)
    }

    /// `None` if the record contradicts the request. Of those under one key, the one of highest rank is meant.
    pub fn rank<Host>(&self, asked: &Subject, record: &Record<Host>) -> Option<impl Ord + use<Host>> {
        let bound = &record.subject;
        let is_in_domain = if asked.ip_domain != 0 && bound.ip_domain != 0 {
            asked.ip_domain == bound.ip_domain
        } else {
            self.gateways.is_empty() || bound.gateway == 0 || self.gateways.contains(&bound.gateway)
        };
        let agrees = record.state == State::Confirmed
            && is_in_domain
            && may_be_equal(asked.apn, bound.apn)
            && (self.is_imsi_in_doubt || may_be_equal(asked.key(Slot::Imsi), bound.key(Slot::Imsi)));
        // A subscriber may have several numbers, so another MSISDN contradicts nothing.
        let same_keys = asked.keys().filter(|(slot, key)| bound.key(*slot) == *key).count();
        agrees.then_some((same_keys, has_same_apn(asked, bound), record.written))
    }
}

impl<Host> Record<Host> {
    /// Of a subscriber's records, a new session follows the one of highest rank. `order` grows with each claim.
    ///
    /// Of claims it is the first, since later ones may not have learnt of that one yet.
    #[inline]
    pub fn rank_for_claim<Order: Ord>(&self, new: &Subject, order: Order) -> (Option<(bool, Time)>, Reverse<Order>) {
        let if_confirmed = (has_same_apn(new, &self.subject), self.written);
        ((self.state == State::Confirmed).then_some(if_confirmed), Reverse(order))
    }
}

fn has_same_apn(asked: &Subject, bound: &Subject) -> bool {
    asked.apn != 0 && asked.apn == bound.apn
}

//! Looks for what would let us and the receiver read different values from one message.

use super::hits::Hits;
use crate::config::Check;
use crate::wire::codes::{VENDOR_3GPP, application, avp, tgpp};
use crate::wire::{Avp, Avps, VENDOR_SPECIFIC, may_hold_imsi};

/// What the walk over the AVPs finds for the other checks.
#[derive(Default)]
pub struct Found<'a> {
    pub visited_plmn: Option<&'a [u8]>,
    pub may_have_other_imsi: bool,
    pub origin_host: Option<&'a [u8]>,
    pub origin_realm: Option<&'a [u8]>,
    pub experimental_result: Option<Avp<'a>>,
}

pub fn check<'a>(message: &'a [u8], application: u32, user_name: Option<&[u8]>, hits: &mut Hits) -> Found<'a> {
    const VISITED: u32 = tgpp::VISITED_PLMN_ID.code();
    const USER_ID: u32 = tgpp::USER_ID.code();
    // A bit for each AVP that may occur only once.
    let once = |code| match code {
        avp::SESSION_ID => 1,
        avp::ORIGIN_HOST => 1 << 1,
        avp::ORIGIN_REALM => 1 << 2,
        avp::DESTINATION_HOST => 1 << 3,
        avp::DESTINATION_REALM => 1 << 4,
        avp::USER_NAME => 1 << 5,
        avp::RESULT_CODE => 1 << 6,
        avp::EXPERIMENTAL_RESULT => 1 << 7,
        VISITED => 1 << 8,
        _ => 0,
    };
    let mut found = Found::default();
    let mut seen = 0u16;
    let is_another_application = |id: Avp| id.is(avp::AUTH_APPLICATION_ID) && id.u32() != Ok(application);
    for avp in Avps::of(message).flatten() {
        let has_vendor = avp.flags() & VENDOR_SPECIFIC != 0;
        let bit = once(avp.code);
        match avp.code {
            // 3GPP-IMSI shares User-Name's code.
            avp::USER_NAME if avp.vendor == VENDOR_3GPP => {
                let agrees = match user_name {
                    Some(name) => name == avp.data,
                    None => application != application::S6A,
                };
                hits.require(Check::VendorFlag, agrees);
                continue;
            }
            VISITED | USER_ID => hits.require(Check::VendorFlag, avp.vendor == VENDOR_3GPP),
            avp::ROUTE_RECORD => hits.require(Check::VendorFlag, !has_vendor),
            _ if bit != 0 => hits.require(Check::VendorFlag, !has_vendor),
            avp::AUTH_APPLICATION_ID => hits.require(Check::RepeatedAvp, !is_another_application(avp)),
            avp::VENDOR_SPECIFIC_APPLICATION_ID => {
                hits.require(Check::RepeatedAvp, !avp.avps().any(is_another_application));
            }
            _ if may_hold_imsi(avp) => found.may_have_other_imsi = true,
            _ => continue,
        }
        match avp.code {
            VISITED => found.visited_plmn = Some(avp.data),
            avp::ORIGIN_HOST => found.origin_host = Some(avp.data),
            avp::ORIGIN_REALM => found.origin_realm = Some(avp.data),
            avp::EXPERIMENTAL_RESULT => found.experimental_result = Some(avp),
            _ => {}
        }

        hits.require(Check::RepeatedAvp, seen & bit == 0);
        seen |= bit;
    }
    found
}

//! Repeats of the AVPs that a message is routed by. RFC 6733 allows each once, but Kamailio sends its origin twice.

use super::codes::avp;
use super::{AvpId, same_name};

const ROUTING_AVPS: [u32; 5] =
    [avp::SESSION_ID, avp::ORIGIN_HOST, avp::ORIGIN_REALM, avp::DESTINATION_HOST, avp::DESTINATION_REALM];

pub fn is_routing_avp(id: AvpId) -> bool {
    id.vendor() == 0 && ROUTING_AVPS.contains(&id.code())
}

/// Whether two values of the IETF's AVP with this code are one routing AVP given twice.
pub(super) fn is_equal_repeat(code: u32, first: &[u8], second: &[u8]) -> bool {
    match code {
        avp::SESSION_ID => first == second,
        _ => ROUTING_AVPS.contains(&code) && same_name(first, second),
    }
}

/// The routing AVPs that a walk over a message has passed.
#[derive(Default)]
pub struct SeenRoutingAvps(u8);

impl SeenRoutingAvps {
    /// Notes an AVP, and returns whether it is a routing AVP of a kind that was noted before.
    #[inline]
    pub fn note(&mut self, id: AvpId, data: &[u8]) -> bool {
        let Some(position) = ROUTING_AVPS.iter().position(|code| id.code() == *code && id.vendor() == 0) else {
            return false;
        };
        // An empty Destination-Host means none.
        let bit = u8::from(!data.is_empty()) << position;
        let is_repeat = self.0 & bit != 0;
        self.0 |= bit;
        is_repeat
    }
}

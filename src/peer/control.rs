//! The watchdog and disconnect messages (RFC 6733 §5.4, §5.5).

use super::DisconnectCause;
use crate::wire::codes::{avp, command, result};
use crate::wire::{Avp, Avps, Builder, Header, Malformed, Origin};

pub fn write_dwr(out: &mut Vec<u8>, id: u32, origin: &Origin, state_id: u32) {
    let mut dwr = Builder::new(out, Header::request(command::DEVICE_WATCHDOG, id));
    origin.write(&mut dwr);
    dwr.u32(avp::ORIGIN_STATE_ID, state_id);
}

pub fn write_dpr(out: &mut Vec<u8>, id: u32, origin: &Origin, cause: DisconnectCause) {
    let mut dpr = Builder::new(out, Header::request(command::DISCONNECT_PEER, id));
    origin.write(&mut dpr);
    dpr.u32(avp::DISCONNECT_CAUSE, cause.0);
}

/// Writes the DWA or DPA for `request`.
pub fn write_success(out: &mut Vec<u8>, request: Header, origin: &Origin) {
    let mut answer = Builder::new(out, request.answer());
    answer.u32(avp::RESULT_CODE, result::SUCCESS);
    origin.write(&mut answer);
}

/// A DPR without a readable cause still ends the connection.
pub fn disconnect_cause(dpr: &[u8]) -> DisconnectCause {
    let cause = Avps::of(dpr).first(avp::DISCONNECT_CAUSE).and_then(|cause| cause.u32().ok());
    cause.map_or(DisconnectCause::REBOOTING, DisconnectCause)
}

/// The node that consumes a request refuses mandatory AVPs that it does not know (§4.1).
pub fn check_understood(request: &[u8]) -> Result<(), Malformed<'_>> {
    let unknown = Avps::of(request).flatten().find(|avp| avp.is_mandatory() && !is_base(avp));
    match unknown {
        Some(avp) => Err(Malformed::Unsupported(avp.bytes)),
        None => Ok(()),
    }
}

/// The table in §4.5.
fn is_base(avp: &Avp) -> bool {
    avp.vendor == 0
        && matches!(avp.code, 1 | 25 | 27 | 33 | 44 | 50 | 55 | 85 | 257..=274 | 276..=285 | 287 | 291..=299 | 480 | 483 | 485)
}

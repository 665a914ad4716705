//! What an answer repeats of its request.

use crate::wire::codes::avp;
use crate::wire::{Avp, Avps, Builder};

/// Writes `answer` with the Session-Id and Proxy-Infos of `request`, which hiding may have changed or removed.
pub fn restore_echoes(out: &mut Vec<u8>, answer: &[u8], request: &[u8]) {
    edit_with_echoes(out, answer, request, |_, _| false);
}

/// The same, with `change` as for `Builder::edit`.
pub fn edit_with_echoes(
    out: &mut Vec<u8>,
    answer: &[u8],
    request: &[u8],
    mut change: impl FnMut(&mut Builder, Avp) -> bool,
) {
    let mut has_session_id = false;
    let mut restored = Builder::edit(out, answer, |out, avp| {
        match (avp.code, avp.vendor) {
            (avp::SESSION_ID, 0) if has_session_id => {}
            (avp::SESSION_ID, 0) => {
                has_session_id = true;
                if let Some(id) = Avps::of(request).first(avp::SESSION_ID) {
                    out.encoded(id.bytes);
                }
            }
            (avp::PROXY_INFO, 0) => {}
            _ => return change(out, avp),
        }
        true
    });
    for avp in Avps::of(request).flatten() {
        if avp.is(avp::PROXY_INFO) {
            restored.encoded(avp.bytes);
        }
    }
}

/// Whether the partner has sent this AVP, and so learns nothing from it.
///
/// It could pack guesses into its request, so what may be a name counts only as the first of its kind at the top.
fn is_echo(avp: Avp, request: &[u8]) -> bool {
    let may_be_a_name = avp.data.iter().any(u8::is_ascii_alphabetic) && avp.data.iter().all(u8::is_ascii_graphic);
    if may_be_a_name {
        Avps::of(request).first(avp.id()).is_some_and(|first| first.data == avp.data)
    } else {
        memchr::memmem::find(request, avp.bytes).is_some()
    }
}

/// Empties each member of a Failed-AVP that would tell the partner more than its own `request` holds.
pub fn write_failed_avp(out: &mut Builder, failed_avp: Avp, request: &[u8]) {
    out.like_with(failed_avp, |out| {
        for member in failed_avp.avps() {
            let is_zeros = member.data.iter().all(|byte| *byte == 0);
            let is_known = is_zeros || is_echo(member, request);
            let data = if is_known { member.data } else { &[] };
            out.like(member, &[data]);
        }
    });
}

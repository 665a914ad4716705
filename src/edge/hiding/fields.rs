//! The parts of a value that semicolons divide, as they do a Session-Id (RFC 6733 §8.8).

use crate::wire::{Avp, Builder};

pub fn fields(session_id: &[u8]) -> impl Iterator<Item = &[u8]> {
    session_id.split(|byte| *byte == b';')
}

pub fn write_fields(out: &mut Builder, session_id: Avp, mut write: impl FnMut(&mut Builder, usize, &[u8])) {
    out.like_with(session_id, |out| {
        for (position, field) in fields(session_id.data).enumerate() {
            if position > 0 {
                out.raw(b";");
            }
            write(out, position, field);
        }
    });
}

/// Whether it has a dot or a colon, as names and addresses do, or holds the first label of the Origin-Host.
pub fn may_name_a_host(field: &[u8], origin_host: &[u8]) -> bool {
    !is_number(field) && (memchr::memchr2(b'.', b':', field).is_some() || contains(field, first_label(origin_host)))
}

pub fn is_number(field: &[u8]) -> bool {
    field.iter().all(u8::is_ascii_digit)
}

/// Without regard to letter case.
pub fn contains(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len().max(1)).any(|window| window.eq_ignore_ascii_case(part))
}

pub fn first_label(host: &[u8]) -> &[u8] {
    host.split(|byte| *byte == b'.').next().unwrap_or_default()
}

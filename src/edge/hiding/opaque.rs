//! Hides and reveals the values that a node makes up, and that the other end only gives back, such as Class.

use super::context::Context;
use super::fields::{contains, first_label, is_number, may_name_a_host, write_fields};
use super::hider::Hider;
use crate::edge::pseudonym::{Alias, Ciphers};
use crate::wire::codes::avp;
use crate::wire::{Avp, Avps, Builder};

/// Pseudonyms in this realm cannot be compared with those of hosts, and none of those passes for one of them.
const OPAQUE_REALM: &[u8] = b"hidden.invalid";
/// The most that one pseudonym holds. A longer text becomes several, with `JOINER` between them.
const PIECE_BYTES: usize = 96;
const JOINER: u8 = b'~';
/// A shorter first label could be in a partner's value by chance.
const TELLING_LABEL_BYTES: usize = 4;

#[inline]
pub fn is_opaque(avp: Avp) -> bool {
    avp.vendor == 0
        && matches!(
            avp.code,
            avp::STATE | avp::CLASS | avp::PROXY_STATE | avp::ACCT_SESSION_ID | avp::ACCT_MULTI_SESSION_ID
        )
}

impl Hider {
    /// Returns false if the AVP stays as it is.
    pub(super) fn hide_opaque(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        let mut in_request = Avps::of(context.request).flatten().filter(|given| given.is(avp.code)).peekable();
        let was_given = in_request.peek().is_some();
        if in_request.any(|given| given.data == avp.data) {
            return false;
        }
        let is_answer = !context.request.is_empty();
        let is_clients = matches!(avp.code, avp::ACCT_SESSION_ID | avp::ACCT_MULTI_SESSION_ID);
        let is_ours = is_answer || (is_clients && context.is_from_client);
        write_fields(out, avp, |out, _, field| {
            let is_hidden = if is_ours {
                // What was given may have been revealed to this node, and be another's.
                may_name_a_host(field, context.origin_host) || (was_given && !is_number(field))
            } else {
                self.holds_inner_name(field, context)
            };
            if is_hidden { self.write_opaque(out, field) } else { out.raw(field) }
        });
        true
    }

    /// For a value that the partner may have made up, and that must then return as it is.
    fn holds_inner_name(&self, field: &[u8], context: &Context) -> bool {
        let label = Some(first_label(context.origin_host)).filter(|label| label.len() >= TELLING_LABEL_BYTES);
        let mut names = [Some(context.origin_host), label, context.inner_realm].into_iter().flatten();
        let is_host = self.border.is_inside(field) && !Ciphers::may_be_one(field);
        is_host || names.any(|name| contains(field, name))
    }

    pub(super) fn write_opaque(&mut self, out: &mut Builder, text: &[u8]) {
        for (position, piece) in text.chunks(PIECE_BYTES).enumerate() {
            if position > 0 {
                out.raw(&[JOINER]);
            }
            out.raw(self.aliases.pseudonym(piece, Alias::default(), OPAQUE_REALM));
        }
    }

    pub(super) fn reveal_opaque(&mut self, out: &mut Builder, avp: Avp) {
        write_fields(out, avp, |out, _, field| {
            let pieces = || field.split(|byte| *byte == JOINER);
            if !pieces().all(|piece| piece.ends_with(OPAQUE_REALM)) {
                return out.raw(field);
            }
            for piece in pieces() {
                out.raw(self.aliases.reveal(piece).as_deref().unwrap_or(piece));
            }
        });
    }
}

//! Puts real names back in place of our pseudonyms, in a message that stays inside.

use super::application_avps::may_hold_pseudonym;
use super::echoes::edit_with_echoes;
use super::hider::Hider;
use super::opaque::is_opaque;
use crate::edge::owners::Owner;
use crate::edge::pseudonym::Ciphers;
use crate::peer::is_plain_or_numbered;
use crate::wire::codes::avp;
use crate::wire::{Avp, Avps, Builder, Name, Request};

/// A Destination-Host from outside that is not one of our pseudonyms.
pub struct Forged;

impl Hider {
    /// A partner may name one of our pseudonyms, a partner's host, or this node as it is `known_as`.
    #[inline]
    pub fn check_destination_host(&mut self, request: &Request, known_as: &Name) -> Result<(), Forged> {
        let Some(host) = request.destination_host else { return Ok(()) };
        let may_be_named = (self.allow_real_names && !Ciphers::may_be_one(host))
            || matches!(self.border.owners.of_host(host), Some(Owner::Partner(_)))
            || is_plain_or_numbered(known_as, host)
            || self.aliases.reveal(host).is_some();
        if may_be_named { Ok(()) } else { Err(Forged) }
    }

    /// Writes the request, unless it has no pseudonym of ours.
    pub fn reveal_request(&mut self, request: &Request, out: &mut Vec<u8>) {
        let message = request.bytes;
        let host = request.destination_host.and_then(|name| self.aliases.reveal(name));
        let is_our_session = request.session_id.is_some_and(|id| self.is_our_session(request.header, id));
        let may_have_others = || Avps::of(message).flatten().any(|avp| is_opaque(avp) || may_hold_pseudonym(avp));
        if host.is_none() && !is_our_session && !may_have_others() {
            return;
        }
        Builder::edit(out, message, |out, avp| {
            match (avp.code, avp.vendor, &host) {
                (avp::DESTINATION_HOST, 0, Some(host)) if !avp.data.is_empty() => {
                    out.like(avp, &[host]);
                }
                (avp::SESSION_ID, 0, _) if is_our_session => self.reveal_session_id(out, avp),
                _ => return self.reveal_avp(out, avp),
            }
            true
        });
        if *out == message {
            out.clear();
        }
    }

    /// It also gets back the Session-Id and Proxy-Infos of `request`.
    pub fn reveal_answer(&mut self, answer: &[u8], request: &[u8], out: &mut Vec<u8>) {
        edit_with_echoes(out, answer, request, |out, avp| self.reveal_avp(out, avp));
    }

    #[inline]
    fn reveal_avp(&mut self, out: &mut Builder, avp: Avp) -> bool {
        if is_opaque(avp) {
            self.reveal_opaque(out, avp);
            return true;
        }
        may_hold_pseudonym(avp) && self.reveal_application_avp(out, avp)
    }
}

//! Hides and reveals the parts of a Session-Id (RFC 6733 §8.8), and of the values whose form a node chooses itself.

use super::context::{Author, Context};
use super::hider::Hider;
use crate::edge::commands::is_in_clients_session;
use crate::edge::owners::Owner;
use crate::edge::pseudonym::{Alias, Ciphers};
use crate::wire::codes::{application, command};
use crate::wire::{Avp, Builder, Header, is_within, same_name};

/// Pseudonyms in this realm cannot be compared with those of hosts, and none of those passes for one of them.
const OPAQUE_REALM: &[u8] = b"hidden.invalid";

/// What becomes of a request's Session-Id.
#[derive(Clone, Copy)]
pub enum SessionHiding {
    /// It is not ours.
    None,
    With(Alias),
    /// Its session is the partner's, and yet it begins with a name of ours. The partner may have guessed that.
    Opaquely,
}

impl Hider {
    /// `destination` is the request's host and realm.
    pub(super) fn session_hiding(
        &self,
        request: Header,
        session_id: &[u8],
        destination: [&[u8]; 2],
        context: &Context,
    ) -> SessionHiding {
        let host = fields(session_id).next().unwrap_or_default();
        let owner = self.border.owners.of_name(host);
        if context.author != Author::Home {
            return SessionHiding::None;
        }
        if is_in_clients_session(request.command) {
            let is_ours = owner == Some(Owner::Home) || same_name(host, context.origin_host);
            return if is_ours && !Ciphers::may_be_one(host) { SessionHiding::Opaquely } else { SessionHiding::None };
        }
        let [destination_host, destination_realm] = destination;
        let is_foreign = context.inner_realm.is_none_or(|realm| !same_name(realm, destination_realm));
        let is_in_destination = same_name(host, destination_host) || (is_foreign && is_within(host, destination_realm));
        if (owner.is_none() && is_in_destination) || !self.is_inner(host, context) {
            return SessionHiding::None;
        }
        // A session keeps one name, though its later requests may have no IMSI. S6a and S13 have one request each.
        let is_single_request = matches!(request.application, application::S6A | application::S13);
        SessionHiding::With(if is_single_request { context.alias } else { self.aliases.for_text(session_id) })
    }

    /// Returns false if the AVP stays as it is.
    pub(super) fn hide_session_id(
        &mut self,
        out: &mut Builder,
        avp: Avp,
        how: SessionHiding,
        context: &Context,
    ) -> bool {
        match how {
            SessionHiding::None => return false,
            SessionHiding::With(alias) => write_fields(out, avp, |out, position, field| {
                let is_name = position == 0 || may_name_a_host(field, context.origin_host);
                out.raw(if is_name { self.aliases.pseudonym(field, alias, context.realm) } else { field });
            }),
            SessionHiding::Opaquely => write_fields(out, avp, |out, _, field| {
                out.raw(if is_number(field) { field } else { self.opaque_pseudonym(field) });
            }),
        }
        true
    }

    /// Whether a Session-Id from outside is to be revealed. A partner's own is not, as it will leave again as it is.
    pub(super) fn is_our_session(&mut self, request: Header, session_id: &[u8]) -> bool {
        let Some(host) = fields(session_id).next().and_then(|host| self.aliases.reveal(host)) else { return false };
        // It would begin a session whose id our server sends back, and only a name in our realms is hidden in that.
        let may_begin_session = matches!(
            request.command,
            command::CREDIT_CONTROL
                | command::AA
                | command::DIAMETER_EAP
                | command::ACCOUNTING
                | command::SPENDING_LIMIT
        );
        !may_begin_session || self.border.owners.of_name(&host) == Some(Owner::Home)
    }

    pub(super) fn reveal_session_id(&mut self, out: &mut Builder, avp: Avp) {
        write_fields(out, avp, |out, _, field| out.raw(self.aliases.reveal(field).as_deref().unwrap_or(field)));
    }

    /// Hides the parts of a value such as Class that hold its sender's name or another of ours.
    pub(super) fn hide_opaque(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        write_fields(out, avp, |out, _, field| {
            let holds = |name: &[u8]| !name.is_empty() && contains(field, name);
            let is_host = self.border.is_inside(field) && !Ciphers::may_be_one(field);
            let is_inner = is_host || holds(context.origin_host) || context.inner_realm.is_some_and(holds);
            out.raw(if is_inner { self.opaque_pseudonym(field) } else { field });
        });
        true
    }

    pub(super) fn reveal_opaque(&mut self, out: &mut Builder, avp: Avp) {
        write_fields(out, avp, |out, _, field| {
            let real = if field.ends_with(OPAQUE_REALM) { self.aliases.reveal(field) } else { None };
            out.raw(real.as_deref().unwrap_or(field));
        });
    }

    fn opaque_pseudonym(&mut self, text: &[u8]) -> &[u8] {
        self.aliases.pseudonym(text, Alias::default(), OPAQUE_REALM)
    }
}

/// Whether a node makes up the AVP's value, which the other end only gives back.
#[inline]
pub fn is_opaque(avp: Avp) -> bool {
    use crate::wire::codes::avp::{ACCT_MULTI_SESSION_ID, ACCT_SESSION_ID, CLASS, PROXY_STATE, STATE};
    avp.vendor == 0 && matches!(avp.code, STATE | CLASS | PROXY_STATE | ACCT_SESSION_ID | ACCT_MULTI_SESSION_ID)
}

fn fields(session_id: &[u8]) -> impl Iterator<Item = &[u8]> {
    session_id.split(|byte| *byte == b';')
}

fn write_fields(out: &mut Builder, session_id: Avp, mut write: impl FnMut(&mut Builder, usize, &[u8])) {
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
fn may_name_a_host(field: &[u8], origin_host: &[u8]) -> bool {
    let label = origin_host.split(|byte| *byte == b'.').next().unwrap_or_default();
    !is_number(field) && (memchr::memchr2(b'.', b':', field).is_some() || contains(field, label))
}

fn is_number(field: &[u8]) -> bool {
    field.iter().all(u8::is_ascii_digit)
}

/// Without regard to letter case.
fn contains(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len().max(1)).any(|window| window.eq_ignore_ascii_case(part))
}

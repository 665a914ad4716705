//! Hides and reveals the parts of a Session-Id.

use super::context::{Author, Context};
use super::fields::{fields, first_label, is_number, may_name_a_host, write_fields};
use super::hider::Hider;
use crate::config::Pattern;
use crate::edge::commands::{self, is_from_sessions_client, is_in_clients_session};
use crate::edge::owners::Owner;
use crate::edge::pseudonym::{Alias, Ciphers};
use crate::wire::codes::application;
use crate::wire::{Avp, Builder, Header, is_within, same_name};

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
        if context.author != Author::Home {
            return SessionHiding::None;
        }
        let host = fields(session_id).next().unwrap_or_default();
        let owner = self.border.owners.of_name(host);
        // Of an application that is not known, the server may have begun the session.
        let is_senders = same_name(host, context.origin_host) && !commands::is_known(request.application);
        if is_in_clients_session(request.command) && !is_senders {
            let is_ours = self.looks_inner(host, owner, context) && !Ciphers::may_be_one(host);
            return if is_ours { SessionHiding::Opaquely } else { SessionHiding::None };
        }
        let [destination_host, destination_realm] = destination;
        let is_foreign = context.inner_realm.is_none_or(|realm| !same_name(realm, destination_realm));
        let is_in_destination = same_name(host, destination_host) || (is_foreign && is_within(host, destination_realm));
        if (owner.is_none() && is_in_destination) || !self.is_inner(host, context) {
            return SessionHiding::None;
        }
        // A session keeps one name, though its later requests may have no IMSI. S6a and S13 have one request each.
        let is_single_request = matches!(request.application, application::S6A | application::S13);
        SessionHiding::With(if is_single_request {
            context.alias
        } else {
            self.aliases.for_text(session_id, context.alias.key)
        })
    }

    /// It goes by domains, and not by which hosts exist, as the partner sees whether its Session-Id is changed.
    fn looks_inner(&self, host: &[u8], owner: Option<Owner>, context: &Context) -> bool {
        let senders_domain = Pattern::parents(context.origin_host).next();
        let is_beside_sender =
            [senders_domain, context.inner_realm].into_iter().flatten().any(|it| is_within(host, it));
        match owner {
            Some(owner) => owner == Owner::Home,
            None if host.contains(&b'.') => is_beside_sender || self.border.is_inside(host),
            None => same_name(host, first_label(context.origin_host)),
        }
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
            SessionHiding::Opaquely => {
                write_fields(
                    out,
                    avp,
                    |out, _, field| {
                        if is_number(field) { out.raw(field) } else { self.write_opaque(out, field) }
                    },
                )
            }
        }
        true
    }

    /// Whether a Session-Id from outside is to be revealed. A partner's own is not, as it will leave again as it is.
    pub(super) fn is_our_session(&mut self, request: Header, session_id: &[u8]) -> bool {
        let Some(host) = fields(session_id).next().and_then(|host| self.aliases.reveal(host)) else { return false };
        // It may begin a session whose id our server sends back, and only a name in our domains is hidden in that.
        !is_from_sessions_client(request.command) || (host.contains(&b'.') && self.border.is_inside(&host))
    }

    pub(super) fn reveal_session_id(&mut self, out: &mut Builder, avp: Avp) {
        write_fields(out, avp, |out, _, field| out.raw(self.aliases.reveal(field).as_deref().unwrap_or(field)));
    }
}

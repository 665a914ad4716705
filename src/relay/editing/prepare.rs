//! What is done to a request before it is routed. Every attempt does it afresh, to the request as it arrived.

use super::Editor;
use crate::edge::{Border, Forged};
use crate::peer::Identity;
use crate::relay::passage::Pseudonyms;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::source::Source;
use crate::routing::Table;
use crate::wire::codes::avp;
use crate::wire::{Builder, Draft, Frame, PartnerId, Request, is_domain_name, set_at};

/// How many realms are taken off one User-Name, if they all lead back here.
const MAX_DECORATIONS: usize = 4;

impl Editor {
    /// Whether `prepare` can have anything to do.
    #[inline]
    pub fn prepares(&self, source: &Source) -> bool {
        source.profile.is_edited | self.prepares_all
    }

    /// Whether a request from outside is one of ours, by its Route-Records. A name that is hidden from its sender
    /// does not count, or the result would confirm a guess.
    pub fn has_left_before(&mut self, source: &Source, request: &Request) -> bool {
        let identity = &self.snapshot.identity;
        match &mut self.hider {
            Some(hider) => hider.has_left_before(request, identity.host_for(&source.profile.config)),
            None => request.route_records.iter().any(|name| identity.is_named(name)),
        }
    }

    /// Returns the request as it is to be routed: `arrived` itself, or `revised`, whose bytes are in `draft`.
    #[inline]
    pub fn prepare<'a, 'b>(
        &mut self,
        source: &Source,
        arrived: &'b Request<'a>,
        pseudonyms: &mut Pseudonyms,
        draft: &'a mut Draft,
        revised: &'b mut Request<'a>,
    ) -> Result<&'b Request<'a>, Refusal<'static>> {
        self.revise(source, arrived, pseudonyms, draft)?;
        if !draft.is_revised() {
            return Ok(arrived);
        }
        let frame = draft.result(&[]).and_then(Frame::new).ok_or(Incident::Spoilt)?;
        revised.scan(frame).map_err(|_| Incident::Spoilt)?;
        revised.partner = arrived.partner;
        Ok(revised)
    }

    fn revise(
        &mut self,
        source: &Source,
        request: &Request,
        pseudonyms: &mut Pseudonyms,
        draft: &mut Draft,
    ) -> Result<(), Refusal<'static>> {
        let sender = &source.profile.config;
        // Every request of an untrusted peer is prepared, whether or not there is an edge to screen it.
        if request.has_repeats && !sender.trusted {
            return Err(Refusal::Repeated(None));
        }
        if let Some(hider) = self.hider.as_mut().filter(|_| !sender.trusted) {
            let known_as = self.snapshot.identity.host_for(sender);
            hider.check_destination_host(request, known_as).map_err(|Forged| Incident::Forged)?;
            if *pseudonyms != Pseudonyms::Kept {
                draft.revise(request.bytes, |_, out| hider.reveal_request(request, out));
                *pseudonyms = if draft.is_revised() { Pseudonyms::Revealed } else { Pseudonyms::NoneFound };
            }
        }
        if let Some(border) = self.snapshot.border_with(&source.profile) {
            remove_inner_route_records(border, &self.snapshot.identity, request, draft);
        }
        self.snapshot.rewriter().apply(&sender.rewrite.requests_in, request.bytes, draft);
        if self.extensions.has_stages() {
            let stages =
                |message: &[u8], out: &mut Vec<u8>| self.extensions.request(sender.host.as_str(), message, out);
            draft.revise(request.bytes, stages).map_err(|code| Refusal::Rejected { code, route: None })?;
        }
        let table = &self.snapshot.table;
        if table.undecorates && request.user_name.is_some_and(|name| name.contains(&b'!')) {
            for _ in 0..MAX_DECORATIONS {
                let undecorated = draft
                    .revise(request.bytes, |message, out| undecorate(table, source, request.partner, message, out));
                if undecorated.is_none() {
                    break;
                }
            }
        }
        if let Some(border) = self.snapshot.border.as_deref().filter(|border| border.has_pools()) {
            address_to_owner(border, table, source, request, draft);
        }
        Ok(())
    }
}

/// A node inside would pass over a peer that they name, or find a loop. So a partner could steer, and test names.
#[inline]
fn remove_inner_route_records(border: &Border, identity: &Identity, request: &Request, draft: &mut Draft) {
    let is_inner = |name: &[u8]| identity.is_named(name) || border.is_inside(name);
    if request.route_records.iter().any(|name| is_inner(name)) {
        draft.revise(request.bytes, |message, out| {
            Builder::edit(out, message, |_, avp| avp.is(avp::ROUTE_RECORD) && is_inner(avp.data));
        });
    }
}

/// Gives a request about a partner's subscriber that partner's realm, by which it then finds the partner's `pool`.
fn address_to_owner(border: &Border, table: &Table, source: &Source, arrived: &Request, draft: &mut Draft) {
    let is_revised = draft.is_revised();
    draft.revise(arrived.bytes, |message, out| {
        let revised;
        let request = if is_revised {
            revised = Request { partner: arrived.partner, ..Request::read(message)? };
            &revised
        } else {
            arrived
        };
        let realm = border.realm_by_subscriber(request, source.host(), table)?;
        set_at(out, message, &[avp::DESTINATION_REALM.into()], realm.as_ref());
        Some(())
    });
}

/// `b.net!joe@a.net` for a.net becomes `joe@b.net` for b.net (RFC 5729 §4.4). `None` if it stays as it is.
fn undecorate(
    table: &Table,
    source: &Source,
    partner: Option<PartnerId>,
    message: &[u8],
    out: &mut Vec<u8>,
) -> Option<()> {
    let request = Request { partner, ..Request::read(message)? };
    let name = request.user_name?;
    let decorated = &name[..memchr::memrchr(b'@', name)?];
    let mark = memchr::memchr(b'!', decorated)?;
    let realm = &decorated[..mark];
    let user = &decorated[mark + 1..];
    let route = table.find(&(&request, source.host()))?;
    if !route.decorated_nai || !is_domain_name(realm) {
        return None;
    }
    Builder::edit(out, message, |edited, avp| {
        match (avp.code, avp.vendor) {
            (avp::USER_NAME, 0) => edited.like(avp, &[user, b"@", realm]),
            (avp::DESTINATION_REALM, 0) => edited.like(avp, &[realm]),
            _ => return false,
        };
        true
    });
    Some(())
}

//! What is done to a request before it is routed. Every attempt does it afresh, to the request as it arrived.

use super::incident::{Incident, Refusal};
use super::link::Source;
use super::{Redirection, Relay};
use crate::edge::Forged;
use crate::wire::codes::avp;
use crate::wire::{Builder, Draft, Name, Request, is_domain_name};

/// How many realms are taken off one User-Name, if they all lead back here.
const MAX_DECORATIONS: usize = 4;

impl Relay {
    #[inline]
    pub(super) fn prepares(&self, source: &Source) -> bool {
        source.profile.is_edited
            | self.snapshot.table.undecorates
            | self.plugged.has_stages()
            | !self.redirects.is_empty()
    }

    /// Calls `then` with the request as it is addressed, and as it is to be routed: in `realm`,
    /// or in one that a remembered redirect gives.
    pub(super) fn with_prepared<T>(
        &mut self,
        source: &Source,
        request: &Request,
        realm: Option<&[u8]>,
        then: impl FnOnce(&mut Relay, &Request, &Request) -> T,
    ) -> Result<T, Refusal<'static>> {
        self.with_draft(|relay, draft| {
            relay.revise(source, request, draft)?;
            if !draft.is_revised() {
                return Ok(relay.in_realm(request, realm, then));
            }
            let revised = draft.result(request.bytes).and_then(Request::read).ok_or(Incident::Spoilt)?;
            Ok(relay.in_realm(&revised, realm, then))
        })
    }

    fn revise(&mut self, source: &Source, request: &Request, draft: &mut Draft) -> Result<(), Refusal<'static>> {
        let (snapshot, sender) = (&self.snapshot, &source.profile.config);
        if let Some(hider) = self.hider.as_mut().filter(|_| !sender.trusted) {
            draft
                .revise(request.bytes, |_, out| hider.reveal_request(request, out))
                .map_err(|Forged| Incident::Forged)?;
        }
        snapshot.rewriter().apply(&sender.rewrite.requests_in, request.bytes, draft);
        if self.plugged.has_stages() {
            let staged =
                draft.revise(request.bytes, |message, out| self.plugged.request(sender.host.as_str(), message, out));
            staged.map_err(Refusal::Rejected)?;
        }
        if snapshot.table.undecorates && request.user_name.is_some_and(|name| name.contains(&b'!')) {
            let mut undecorate = || draft.revise(request.bytes, |message, out| self.undecorate(source, message, out));
            (0..MAX_DECORATIONS).try_for_each(|_| undecorate());
        }
        Ok(())
    }

    /// `b.net!joe@a.net` for a.net becomes `joe@b.net` for b.net (RFC 5729 §4.4).
    fn undecorate(&self, source: &Source, message: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let request = Request::read(message)?;
        let name = request.user_name?;
        let user = &name[..memchr::memrchr(b'@', name)?];
        let (realm, rest) = user.split_at(memchr::memchr(b'!', user)?);
        let route = self.snapshot.table.find(&(&request, source.profile.config.host.as_ref()))?;
        (route.decorated_nai && is_domain_name(realm)).then(|| {
            Builder::edit(out, message, |edited, avp| {
                match (avp.code, avp.vendor) {
                    (avp::USER_NAME, 0) => edited.like(avp, &[&rest[1..], b"@", realm]),
                    (avp::DESTINATION_REALM, 0) => edited.like(avp, &[realm]),
                    _ => return false,
                };
                true
            });
        })
    }

    fn in_realm<T>(
        &mut self,
        request: &Request,
        realm: Option<&[u8]>,
        then: impl FnOnce(&mut Relay, &Request, &Request) -> T,
    ) -> T {
        let remembered = (realm.is_none() && !self.redirects.is_empty())
            .then(|| self.remembered_realm(request))
            .flatten()
            .map(Name::buffer);
        self.counts.redirects[Redirection::Remembered as usize] += u64::from(remembered.is_some());
        match realm.or(remembered.as_deref()) {
            None => then(self, request, request),
            destination_realm => then(
                self,
                request,
                &Request { destination_realm, destination_host: None, is_readdressed: true, ..request.clone() },
            ),
        }
    }
}

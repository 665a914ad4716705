//! What is done to a request before it is routed. Every attempt does it afresh, to the request as it arrived.

use super::Editor;
use crate::edge::Forged;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::source::Source;
use crate::routing::Table;
use crate::wire::codes::avp;
use crate::wire::{Builder, Draft, Frame, Request, is_domain_name};

/// How many realms are taken off one User-Name, if they all lead back here.
const MAX_DECORATIONS: usize = 4;

impl Editor {
    /// Whether `prepare` can have anything to do.
    #[inline]
    pub fn prepares(&self, source: &Source) -> bool {
        source.profile.is_edited | self.prepares_all
    }

    /// Whether a request from outside is one of ours, by its Route-Records, hidden or not.
    pub fn has_left_before(&mut self, request: &Request) -> bool {
        let is_in_route_records = request.route_records.iter().any(|name| self.snapshot.identity.is_named(name));
        is_in_route_records || self.hider.as_mut().is_some_and(|hider| hider.has_left_before(request))
    }

    /// Returns the request as it is to be routed: `arrived` itself, or `revised`, whose bytes are in `draft`.
    #[inline]
    pub fn prepare<'a, 'b>(
        &mut self,
        source: &Source,
        arrived: &'b Request<'a>,
        draft: &'a mut Draft,
        revised: &'b mut Request<'a>,
    ) -> Result<&'b Request<'a>, Refusal<'static>> {
        self.revise(source, arrived, draft)?;
        if !draft.is_revised() {
            return Ok(arrived);
        }
        let frame = draft.result(&[]).and_then(Frame::new).ok_or(Incident::Spoilt)?;
        revised.scan(frame).map_err(|_| Incident::Spoilt)?;
        Ok(revised)
    }

    fn revise(&mut self, source: &Source, request: &Request, draft: &mut Draft) -> Result<(), Refusal<'static>> {
        let sender = &source.profile.config;
        // Every request of an untrusted peer is prepared, whether or not there is an edge to screen it.
        if request.has_repeats && !sender.trusted {
            return Err(Refusal::Repeated(None));
        }
        if let Some(hider) = self.hider.as_mut().filter(|_| !sender.trusted) {
            let revealed = draft.revise(request.bytes, |_, out| hider.reveal_request(request, out));
            revealed.map_err(|Forged| Incident::Forged)?;
        }
        self.snapshot.rewriter().apply(&sender.rewrite.requests_in, request.bytes, draft);
        if self.extensions.has_stages() {
            let stages =
                |message: &[u8], out: &mut Vec<u8>| self.extensions.request(sender.host.as_str(), message, out);
            draft.revise(request.bytes, stages).map_err(Refusal::Rejected)?;
        }
        let table = &self.snapshot.table;
        if table.undecorates && request.user_name.is_some_and(|name| name.contains(&b'!')) {
            for _ in 0..MAX_DECORATIONS {
                let undecorated = draft.revise(request.bytes, |message, out| undecorate(table, source, message, out));
                if undecorated.is_none() {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// `b.net!joe@a.net` for a.net becomes `joe@b.net` for b.net (RFC 5729 §4.4). `None` if it stays as it is.
fn undecorate(table: &Table, source: &Source, message: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let request = Request::read(message)?;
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

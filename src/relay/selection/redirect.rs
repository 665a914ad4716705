//! The redirects that one request is following, to another host (RFC 6733 §6.1.8) or realm (RFC 7075).

use std::time::Duration;

use super::redirect_cache::{Destination, Scope};
use crate::config::Usage;
use crate::peer::PeerId;
use crate::relay::outcome::RedirectKind;
use crate::routing::Redirect;
use crate::wire::codes::avp;
use crate::wire::{Avps, Name, Request, Uri};

const MAX_REDIRECTS: u8 = 3;
/// Further hosts or realms in one redirect are not tried.
const MAX_ALTERNATIVES: usize = 8;
/// A recycled transaction keeps this much room for a redirect.
const KEPT_BYTES: usize = 1024;

/// The redirect goes to the client.
pub struct NotFollowed;

#[derive(Debug, Default)]
pub struct Redirection {
    /// Of the latest redirect, if there has been one.
    kind: Option<RedirectKind>,
    /// The latest has led to a peer.
    was_followed: bool,
    /// One of them came from beyond the border, so none may lead inside.
    is_from_outside: bool,
    /// Made when first needed, and recycled with the transaction.
    details: Option<Box<Details>>,
}

#[derive(Debug, Default)]
struct Details {
    /// The latest redirect, and the peer that gave it.
    answer: Vec<u8>,
    from: PeerId,
    redirects: u8,
    realms_tried: usize,
    /// Replaces the Destination-Realm, unless it is empty.
    realm: Vec<u8>,
}

impl Redirection {
    /// Takes up the redirect in `answer`. It fails if there have been too many, or it gives no realm to try.
    pub fn begin(
        &mut self,
        kind: RedirectKind,
        answer: &[u8],
        from: PeerId,
        is_from_outside: bool,
    ) -> Result<(), NotFollowed> {
        let is_empty = kind == RedirectKind::Realm && alternatives(answer, avp::REDIRECT_REALM).next().is_none();
        let details = self.details.get_or_insert_default();
        if is_empty || details.redirects >= MAX_REDIRECTS {
            return Err(NotFollowed);
        }
        answer.clone_into(&mut details.answer);
        details.from = from;
        details.redirects += 1;
        details.realms_tried = 0;
        self.kind = Some(kind);
        self.is_from_outside |= is_from_outside;
        self.was_followed = false;
        self.try_next_realm();
        Ok(())
    }

    pub fn clear(&mut self) {
        self.kind = None;
        self.is_from_outside = false;
        self.was_followed = false;
        if let Some(details) = &mut self.details {
            details.answer.clear();
            details.answer.shrink_to(KEPT_BYTES);
            details.realm.clear();
            details.redirects = 0;
        }
    }

    #[inline(always)]
    pub fn has_begun(&self) -> bool {
        self.kind.is_some()
    }

    #[inline(always)]
    pub fn names_hosts(&self) -> bool {
        self.kind == Some(RedirectKind::Host)
    }

    pub fn is_from_outside(&self) -> bool {
        self.is_from_outside
    }

    pub fn has_led_to_host(&self) -> bool {
        self.names_hosts() && self.was_followed
    }

    /// The latest redirect has yet to lead to a peer.
    pub fn is_being_followed(&self) -> bool {
        self.has_begun() && !self.was_followed
    }

    /// What replaces the request's Destination-Realm.
    pub fn realm(&self) -> Option<&[u8]> {
        let realm = &self.details.as_ref()?.realm;
        (!realm.is_empty()).then_some(realm)
    }

    /// Moves on to the next realm of a redirect that has led nowhere yet.
    pub fn try_next_realm(&mut self) -> bool {
        let is_open = self.kind == Some(RedirectKind::Realm) && !self.was_followed;
        let Some(details) = self.details.as_deref_mut().filter(|_| is_open) else { return false };
        let Some(realm) = alternatives(&details.answer, avp::REDIRECT_REALM).nth(details.realms_tried) else {
            return false;
        };
        details.realms_tried += 1;
        realm.clone_into(&mut details.realm);
        true
    }

    pub(super) fn hosts(&self) -> impl Iterator<Item = Uri<'_>> {
        let answer = self.details.as_ref().map_or(&[][..], |details| &details.answer);
        alternatives(answer, avp::REDIRECT_HOST).filter_map(Uri::read)
    }

    pub(super) fn mark_followed(&mut self) {
        self.was_followed = true;
    }

    /// Which later requests may follow the redirect, where to, and for how long.
    pub(super) fn entry_to_cache<'a>(
        &self,
        asked: &Request<'a>,
        sent: &Request<'a>,
        peer: PeerId,
    ) -> Option<(Scope<'a>, Destination, Duration)> {
        let details = self.details.as_ref()?;
        let (usage, life) = Redirect::cache_scope(&details.answer)?;
        let usage = match usage {
            // A partner speaks for its own realm only, and a user or a session may be ours.
            Usage::AllUser | Usage::AllSession if self.is_from_outside => return None,
            Usage::AllApplication | Usage::AllHost if self.is_from_outside => Usage::RealmAndApplication,
            usage => usage,
        };
        if self.names_hosts() {
            return Some((Scope::of(usage, sent, details.from)?, Destination::Peer(peer), life));
        }
        // A realm is replaced before a host is chosen, so ALL_HOST can only narrow to what was asked.
        let usage = if usage == Usage::AllHost { Usage::RealmAndApplication } else { usage };
        Some((Scope::of(usage, asked, details.from)?, Destination::Realm(details.realm[..].into()), life))
    }
}

/// The request as a realm redirect leaves it: with that Destination-Realm, and no Destination-Host.
pub fn in_realm<'a>(request: &Request<'a>, realm: &'a [u8]) -> Request<'a> {
    Request { destination_realm: Some(realm), destination_host: None, is_readdressed: true, ..request.clone() }
}

fn alternatives(answer: &[u8], code: u32) -> impl Iterator<Item = &[u8]> {
    let found = Avps::of(answer).flatten().filter(move |avp| avp.is(code)).map(|avp| avp.data);
    found.filter(|data| (1..=Name::MAX_BYTES).contains(&data.len())).take(MAX_ALTERNATIVES)
}

//! Follows redirects to another host (RFC 6733 §6.1.8) or realm (RFC 7075), fresh or remembered.

use super::attempt::Attempt;
use super::discovered::Service;
use super::failover::Failure;
use super::incident::Incident;
use super::pending::Transaction;
use super::redirects::{CachedRedirect, Destination, Scope};
use super::select::{Hop, Plan, Target};
use super::{Redirection, Relay};
use crate::config::Usage;
use crate::peer::PeerId;
use crate::routing::Redirect;
use crate::wire::codes::{avp, result};
use crate::wire::{Answer, Avps, Name, Request, Uri};

const MAX_REDIRECTS: u8 = 3;
/// Further hosts or realms in one redirect are not tried.
const MAX_ALTERNATIVES: usize = 8;
const KEPT_BYTES: usize = 1024;

/// Where redirects have sent one request.
#[derive(Debug, Default)]
pub struct Detour {
    /// The latest redirect. It goes to the client if it cannot be followed.
    pub answer: Vec<u8>,
    from: PeerId,
    by_realm: bool,
    followed: u8,
    realms_tried: usize,
    /// Replaces the Destination-Realm, unless it is empty.
    realm: Vec<u8>,
    /// The latest redirect has led to a peer.
    pub has_arrived: bool,
}

impl Detour {
    pub fn clear(&mut self) {
        self.answer.clear();
        self.answer.shrink_to(KEPT_BYTES);
        self.realm.clear();
        self.followed = 0;
    }

    pub fn realm(&self) -> Option<&[u8]> {
        (!self.realm.is_empty()).then_some(&self.realm)
    }

    pub fn names_hosts(&self) -> bool {
        !self.by_realm && !self.answer.is_empty()
    }

    /// Moves on to the next realm of a redirect that has led nowhere yet.
    pub fn try_next_realm(&mut self) -> bool {
        let next = alternatives(&self.answer, avp::REDIRECT_REALM).nth(self.realms_tried);
        let Some(realm) = next.filter(|_| self.by_realm && !self.has_arrived) else { return false };
        self.realms_tried += 1;
        realm.clone_into(&mut self.realm);
        true
    }
}

fn alternatives(answer: &[u8], code: u32) -> impl Iterator<Item = &[u8]> {
    let found = Avps::of(answer).flatten().filter(move |avp| avp.is(code)).map(|avp| avp.data);
    found.filter(|data| (1..=Name::MAX_BYTES).contains(&data.len())).take(MAX_ALTERNATIVES)
}

impl Relay {
    /// Sends the request where `answer` says, or hands the transaction back if that is not to be.
    pub(super) fn follow(
        &mut self,
        mut transaction: Box<Transaction>,
        answer: &Answer,
    ) -> Result<(), Box<Transaction>> {
        let is_believed = self.directory.get(transaction.peer).is_some_and(|peer| peer.profile.may_redirect());
        let (from, by_realm) = (transaction.peer, answer.result_code == Some(result::REALM_REDIRECT_INDICATION));
        let detour = transaction.detour.get_or_insert_default();
        if !is_believed || detour.followed >= MAX_REDIRECTS {
            return Err(transaction);
        }
        answer.bytes.clone_into(&mut detour.answer);
        (detour.from, detour.by_realm, detour.has_arrived) = (from, by_realm, false);
        (detour.followed, detour.realms_tried) = (detour.followed + 1, 0);
        if by_realm && !detour.try_next_realm() {
            return Err(transaction);
        }
        self.retry(transaction, Failure::Redirected { by_realm, answer: answer.bytes })
    }

    /// The first of the redirect's hosts that takes the request.
    pub(super) fn redirected_hop(&mut self, detour: &Detour, plan: &Plan, attempt: &Attempt) -> Result<Hop, Incident> {
        for uri in alternatives(&detour.answer, avp::REDIRECT_HOST).filter_map(Uri::read) {
            let host = uri.host.as_bytes();
            let known = self.directory.known_as(host).and_then(|peer| self.directory.get(peer));
            if known.is_none_or(|peer| peer.profile.is_discovered())
                && self.snapshot.table.may_discover(host)
                && self.seek(host, Service::of(uri)) == Err(Incident::Unresolved)
            {
                return Err(Incident::Unresolved);
            }
            if let Some(hop) = self.directory.known_as(host).and_then(|peer| self.hop_to(peer, plan, attempt)) {
                return Ok(hop);
            }
        }
        Err(Incident::NoPeer)
    }

    /// The redirect has led to `peer`. `asked` is the request before any realm was replaced, and `sent` after.
    pub(super) fn arrive(&mut self, detour: &mut Detour, asked: &Request, sent: &Request, peer: PeerId) {
        detour.has_arrived = true;
        self.counts.redirects[Redirection::Followed as usize] += 1;
        let Some((usage, life)) = Redirect::reach(&detour.answer) else { return };
        // A realm is replaced before a host is chosen, so ALL_HOST can only narrow to what was asked.
        let scope = match (detour.by_realm, usage) {
            (true, Usage::AllHost) => Scope::of(Usage::RealmAndApplication, asked, detour.from),
            (by_realm, _) => Scope::of(usage, if by_realm { asked } else { sent }, detour.from),
        };
        let destination =
            if detour.by_realm { Destination::Realm(detour.realm[..].into()) } else { Destination::Peer(peer) };
        if let Some(scope) = scope {
            self.redirects.learn(scope, destination, self.now, life, self.snapshot.limits.redirects);
        }
    }

    /// The realm that a remembered redirect sends the request to. One for a peer of ours goes to that peer.
    pub(super) fn remembered_realm(&self, request: &Request) -> Option<&[u8]> {
        let entry = self.redirects.matching(request, self.now).find(|entry| self.still_holds(entry))?;
        let is_for_a_peer = request.destination_host.is_some_and(|host| self.directory.known_as(host).is_some());
        if let (Destination::Realm(realm), false) = (&entry.destination, is_for_a_peer) { Some(realm) } else { None }
    }

    /// As `by_route`, unless a remembered redirect leads to a peer that takes the request.
    pub(super) fn hop_by_memory(
        &mut self,
        plan: &Plan,
        attempt: &Attempt,
        by_route: impl FnOnce(&mut Relay) -> Result<Hop, Incident>,
    ) -> Result<Hop, Incident> {
        let mut entries = self.redirects.matching(attempt.request, self.now).filter(|entry| self.still_holds(entry));
        let remembered = entries.next().and_then(peer_of).filter(|_| !matches!(plan.target, Target::Peer(_)));
        drop(entries);
        let hop = match remembered.and_then(|peer| self.hop_to(peer, plan, attempt)) {
            Some(hop) => hop,
            None => {
                let hop = by_route(self)?;
                let entry = Scope::of(Usage::AllHost, attempt.request, hop.peer)
                    .and_then(|scope| self.redirects.get(scope, self.now));
                let instead = entry.filter(|entry| self.still_holds(entry)).and_then(peer_of);
                let Some(instead) = instead.and_then(|peer| self.hop_to(peer, plan, attempt)) else { return Ok(hop) };
                instead
            }
        };
        self.counts.redirects[Redirection::Remembered as usize] += 1;
        Ok(hop)
    }

    /// Entries for a host end when it becomes unreachable (RFC 6733 §6.14).
    fn still_holds(&self, entry: &CachedRedirect) -> bool {
        peer_of(entry)
            .is_none_or(|peer| self.directory.get(peer).is_some_and(|peer| peer.is_open() && peer.lost < entry.learnt))
    }

    pub(super) fn hop_to(&mut self, peer: PeerId, plan: &Plan, attempt: &Attempt) -> Option<Hop> {
        self.pick_peer(&Plan { target: Target::Peer(peer), ..*plan }, &Attempt { agents_only: false, ..*attempt }).ok()
    }
}

fn peer_of(entry: &CachedRedirect) -> Option<PeerId> {
    if let Destination::Peer(peer) = entry.destination { Some(peer) } else { None }
}

//! Follows redirects to a peer: the one that a request has just been given, and those that are cached.

use super::Selection;
use super::attempt::Attempt;
use super::discovery::{Lookup, Service};
use super::redirect::{Redirection, in_realm};
use super::redirect_cache::{CachedRedirect, Destination, Scope};
use crate::config::Usage;
use crate::peer::PeerId;
use crate::relay::decision::{Decision, Hop, NoHop, Wait};
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::source::Source;
use crate::wire::{Request, same_name};

impl Selection {
    /// The first of the redirect's hosts that takes the request (RFC 6733 §6.1.8).
    pub fn redirected_hop(&mut self, redirection: &Redirection, attempt: &Attempt) -> Decision {
        for uri in redirection.hosts() {
            let host = uri.host.as_bytes();
            let known = self.peers.named(host);
            if known.is_none_or(|peer| peer.profile().is_discovered())
                && self.snapshot.table.may_discover(host)
                && self.look_up(host, Service::of(uri)) == Lookup::UnderWay
            {
                return Decision::Park(Wait::Discovery);
            }
            let Some(peer) = self.peers.known_as(host) else { continue };
            match self.hop_to(peer, attempt) {
                Err(NoHop::Refused(_)) => {}
                hop_or_wait => return hop_or_wait.into(),
            }
        }
        Decision::Refuse(Incident::NoPeer.into())
    }

    /// The hop, unless its peer has redirected all its requests to another that takes this one.
    pub(super) fn or_its_substitute(&mut self, hop: Hop, attempt: &Attempt) -> Hop {
        let Some(substitute) = self.cached_substitute(hop.peer, attempt.request) else { return hop };
        self.hop_to(substitute, attempt).map_or(hop, |instead| Hop { follows_cached_redirect: true, ..instead })
    }

    /// The redirect has led to `peer`. `asked` is the request before any realm was replaced, and `sent` after.
    pub fn redirect_followed(&mut self, redirection: &mut Redirection, asked: &Request, sent: &Request, peer: PeerId) {
        redirection.mark_followed();
        if redirection.is_from_outside() && !self.may_cache_from_outside(redirection, asked, sent) {
            return;
        }
        if let Some((scope, destination, life)) = redirection.entry_to_cache(asked, sent, peer) {
            let entry = CachedRedirect::new(scope, destination, redirection.is_from_outside(), self.now, life);
            self.redirects.learn(entry, self.snapshot.limits.redirects);
        }
    }

    /// The entry takes all requests for a realm, so that must be the realm of the partner that was asked.
    /// A route may have sent outside what is addressed to us, and an earlier redirect may have changed the realm.
    fn may_cache_from_outside(&self, redirection: &Redirection, asked: &Request, sent: &Request) -> bool {
        let Some(border) = &self.snapshot.border else { return false };
        let [asked, sent] = [asked, sent].map(|request| request.destination_realm.unwrap_or_default());
        let is_sound_target =
            if redirection.names_hosts() { same_name(asked, sent) } else { border.is_partners_realm(sent) };
        border.is_partners_realm(asked) && is_sound_target
    }

    /// The realm that a cached redirect sends the request to. One for a peer of ours goes to that peer.
    pub fn cached_realm(&self, source: &Source, request: &Request) -> Option<&[u8]> {
        let Destination::Realm(realm) = &self.strongest_redirect(request)?.destination else { return None };
        let is_for_a_peer = request.destination_host.is_some_and(|host| self.peers.known_as(host).is_some());
        if is_for_a_peer {
            return None;
        }
        let table = &self.snapshot.table;
        let binds_there = || self.plan(table, source, &in_realm(request, realm)).is_ok_and(|plan| plan.binds);
        match self.plan(table, source, request) {
            // It would never have reached the peer that gave the redirect.
            Err(Refusal::Rejected { .. }) => None,
            // Its binding would not be looked up.
            Ok(plan) if plan.binds && !binds_there() => None,
            _ => Some(realm),
        }
    }

    #[inline]
    pub(super) fn cached_peer(&self, request: &Request) -> Option<PeerId> {
        self.strongest_redirect(request)?.peer()
    }

    /// The peer that `peer` has redirected all its requests to.
    #[inline]
    fn cached_substitute(&self, peer: PeerId, request: &Request) -> Option<PeerId> {
        if self.redirects.is_empty() {
            return None;
        }
        let scope = Scope::of(Usage::AllHost, request, peer)?;
        self.redirects.get(scope, self.now).filter(|entry| self.still_holds(entry))?.peer()
    }

    #[inline]
    fn strongest_redirect(&self, request: &Request) -> Option<&CachedRedirect> {
        if self.redirects.is_empty() {
            return None;
        }
        self.redirects.matching(request, self.now).find(|entry| self.still_holds(entry))
    }

    /// Entries for a host end when it becomes unreachable (RFC 6733 §6.14), and rest while it is out of rotation.
    fn still_holds(&self, entry: &CachedRedirect) -> bool {
        let Some(peer) = entry.peer() else { return true };
        let Some(peer) = self.peers.get(peer) else { return false };
        peer.has_been_open_since(entry.learnt) && peer.account.health.may_be_chosen(self.now)
    }
}

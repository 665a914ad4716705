//! What is learnt from answers: Load (RFC 8583), overload (RFC 7683), and redirects that may be cached.

use super::Selection;
use super::redirect::Redirection;
use super::redirect_cache::{self, CachedRedirect, Destination};
use crate::config::Usage;
use crate::peer::PeerId;
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::source::Source;
use crate::traffic::{Scope, doic, load};
use crate::wire::codes::avp;
use crate::wire::{Answer, Avp, Avps, Request, same_name};

impl Selection {
    /// Takes in the reports in `server`'s answer to `request`. `ignore` is told of each that is faulty.
    #[inline]
    pub fn learn(&mut self, server: PeerId, request: &[u8], answer: &Answer, mut ignore: impl FnMut(Incident)) {
        let reports = &answer.bytes[answer.traffic.clone().unwrap_or_default()];
        for avp in Avps::over(reports).flatten() {
            let learnt = match (avp.code, avp.vendor) {
                (avp::LOAD, 0) => self.learn_load(server, avp),
                (avp::OC_OLR, 0) => self.learn_overload(server, request, answer, avp).ok_or(Incident::BadOverload),
                _ => Ok(()),
            };
            if let Err(fault) = learnt {
                ignore(fault);
            }
        }
    }

    /// A report that is merely not to be believed is passed over.
    #[inline]
    fn learn_load(&mut self, server: PeerId, avp: Avp) -> Result<(), Incident> {
        let report = load::Report::read(avp).ok_or(Incident::BadLoad)?;
        let Some(profile) = self.peers.get(server).map(|peer| peer.profile()).filter(|profile| profile.believe.load)
        else {
            return Ok(());
        };
        let is_its_own = profile.is_named(report.source);
        let subject = match report.kind {
            _ if is_its_own => profile.config.host.as_ref(),
            load::Kind::Host => report.source,
            load::Kind::Peer => return Ok(()),
        };
        if let Some(node) = self.snapshot.table.node_named(subject) {
            self.loads.hear_of_node(node, report.value);
        } else if is_its_own && profile.is_discovered() {
            self.loads.hear_of_discovered(&profile.config.host, report.value);
        }
        Ok(())
    }

    /// `None` if the report is malformed, or about something that is not its sender's to report on.
    fn learn_overload(&mut self, server: PeerId, request: &[u8], answer: &Answer, avp: Avp) -> Option<()> {
        let (report, source) = doic::Report::read(avp)?;
        let is_wanted = self.snapshot.overload.react || report.scope == Scope::Peer;
        let Some(peer) = self.peers.get(server).filter(|peer| is_wanted && peer.profile().believe.overload) else {
            return Some(());
        };
        let profile = peer.profile();
        let announced = peer.announced()?;
        let origin = Avps::of(answer.bytes).pick([avp::ORIGIN_HOST, avp::ORIGIN_REALM])?;
        let [host, realm] = origin.map(|avp| Some(avp?.data));
        // A peer answers for itself, its realm, and the realm that it was asked about (RFC 7683 §10.2).
        let asked = Avps::of(request).first(avp::DESTINATION_REALM)?.data;
        let own_realm = realm.filter(|realm| announced.realm.is(realm) || same_name(realm, asked));
        let subject = match report.scope {
            Scope::Peer => profile.is_named(source?).then_some(profile.config.host.as_ref())?,
            Scope::Host if profile.is_named(host?) => profile.config.host.as_ref(),
            Scope::Host => {
                own_realm.and(host).filter(|host| announced.is_relay() || self.peers.known_as(host).is_none())?
            }
            Scope::Realm => own_realm?,
        };
        self.limits.learn(answer.header.application, subject, report, self.now);
        Some(())
    }

    /// The redirect has led to `peer`. `asked` is the request before any realm was replaced, and `sent` after.
    pub fn redirect_followed(&mut self, redirection: &mut Redirection, asked: &Request, sent: &Request, peer: PeerId) {
        redirection.mark_followed();
        if let Some((scope, destination, life)) = redirection.entry_to_cache(asked, sent, peer) {
            self.redirects.learn(scope, destination, self.now, life, self.snapshot.limits.redirects);
        }
    }

    /// The realm that a cached redirect sends the request to. One for a peer of ours goes to that peer.
    pub fn cached_realm(&self, source: &Source, request: &Request) -> Option<&[u8]> {
        let Destination::Realm(realm) = &self.strongest_redirect(request)?.destination else { return None };
        let is_for_a_peer = request.destination_host.is_some_and(|host| self.peers.known_as(host).is_some());
        // It would never have reached the peer that gave the redirect.
        let is_rejected = matches!(self.plan(&self.snapshot.table, source, request), Err(Refusal::Rejected(_)));
        (!is_for_a_peer && !is_rejected).then_some(realm)
    }

    #[inline]
    pub(super) fn cached_peer(&self, request: &Request) -> Option<PeerId> {
        self.strongest_redirect(request)?.peer()
    }

    /// The peer that `peer` has redirected all its requests to.
    #[inline]
    pub(super) fn cached_substitute(&self, peer: PeerId, request: &Request) -> Option<PeerId> {
        if self.redirects.is_empty() {
            return None;
        }
        let scope = redirect_cache::Scope::of(Usage::AllHost, request, peer)?;
        self.redirects.get(scope, self.now).filter(|entry| self.still_holds(entry))?.peer()
    }

    #[inline]
    fn strongest_redirect(&self, request: &Request) -> Option<&CachedRedirect> {
        if self.redirects.is_empty() {
            return None;
        }
        self.redirects.matching(request, self.now).find(|entry| self.still_holds(entry))
    }

    /// Entries for a host end when it becomes unreachable (RFC 6733 §6.14).
    fn still_holds(&self, entry: &CachedRedirect) -> bool {
        let Some(peer) = entry.peer() else { return true };
        self.peers.get(peer).is_some_and(|peer| peer.has_been_open_since(entry.learnt))
    }
}

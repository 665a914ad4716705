//! Who can serve a request that names a host with which we have no link.
//!
//! RFC 6733 §6.1.5 routes it by its realm, which is right if the next hop leads to that host. But the route that fits
//! a server's request for a client is often the one that leads to the servers, and the client's realm is also that of
//! other clients. Any of those could answer with success for a session that it never had.

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::commands::is_for_a_client;
use super::peer::Peer;
use super::peers::Admission;
use super::plan::{Plan, Target};
use crate::wire::{Request, same_name};

impl Selection {
    /// Which peers of the plan's target may take the request.
    pub(super) fn takers(&self, plan: &Plan, attempt: &Attempt) -> Takers {
        let Some(host) = attempt.request.destination_host else { return Takers::Any };
        let named = self.peers.named(host);
        // No server stands in for the one that a request names, but an agent may still reach it.
        let has_failed_there = named.is_some_and(|peer| attempt.tried.has_failed_at(peer.id));
        let is_absent = !plan.lists_hosts && !named.is_some_and(Peer::is_open);
        if has_failed_there || (is_absent && self.names_a_client(host, plan.target, attempt)) {
            Takers::Agents
        } else {
            Takers::Any
        }
    }

    fn names_a_client(&self, host: &[u8], target: Target, attempt: &Attempt) -> bool {
        let Attempt { request, source, .. } = attempt;
        let is_internal = is_for_a_client(request.header.command) && self.stays_in_realm(request);
        let pool = match target {
            Target::Pool(pool, _) => pool,
            Target::Realm => return is_internal,
            _ => return false,
        };
        let table = &self.snapshot.table;
        let is_member = |peer: &Peer| self.is_in_pool(table, pool, peer.profile());
        let origin = self.peers.named(request.origin_host);
        if origin.is_some_and(is_member) {
            return true;
        }
        if !is_internal || !source.profile.config.trusted {
            return false;
        }
        // A server may sign with the name of a blade behind it.
        let is_from_member =
            self.peers.get(source.profile.id).is_some_and(|peer| is_member(peer) && !peer.is_relay_agent());
        let would_connect_here = origin.is_some() && (table.accepts(host) || self.peers.known_as(host).is_some());
        is_from_member || would_connect_here
    }

    /// Another network's edge need not announce the relay application, and still leads to that network's clients.
    fn stays_in_realm(&self, request: &Request) -> bool {
        let realm = request.destination_realm.unwrap_or_default();
        same_name(realm, request.origin_realm) || self.snapshot.identity.is_in_realm(realm)
    }

    /// With no routes, clients announce the same realm and application as their servers do. So accepted peers are
    /// turned to only while no configured one is there for the request, even one that has just failed it.
    pub(super) fn admission_for(&self, attempt: &Attempt) -> Admission {
        let Attempt { request, source, .. } = attempt;
        let is_there = |peer: &Peer| {
            let has_seen_it = request.route_records.iter().any(|name| peer.profile().is_named(name));
            let may_take_it = attempt.takers == Takers::Any || peer.is_relay_agent();
            peer.links.serve(request.header.application)
                && may_take_it
                && peer.id != source.profile.id
                && !has_seen_it
                && !peer.ramp.is_drained(self.now)
        };
        let configured = self.peers.in_realm(request.destination_realm.unwrap_or_default(), Admission::Configured);
        let has_configured = configured.iter().filter_map(|id| self.peers.get(*id)).any(is_there);
        if has_configured { Admission::Configured } else { Admission::Accepted }
    }
}

/// Nothing says that an accepted peer of ours leads to any other host, unless it announces that it relays.
pub(super) fn may_lead_to_named_host(peer: &Peer, request: &Request) -> bool {
    let profile = peer.profile();
    request.destination_host.is_none() || !profile.transient || !profile.config.trusted || peer.is_relay_agent()
}

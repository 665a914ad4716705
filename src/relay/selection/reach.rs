//! Who can serve a request that names a host with which we have no link.
//!
//! RFC 6733 §6.1.5 routes it by its realm, which is right if the next hop leads to that host. But the route that fits
//! a server's request for a client is often the one that leads to the servers, and the client's realm is also that of
//! other clients. Any of those could answer with success for a session that it never had.

use super::Selection;
use super::attempt::{Attempt, Takers};
use super::command_kinds::is_for_a_client;
use super::outside::may_serve_realm;
use super::peer::Peer;
use super::peers::Admission;
use super::plan::{Plan, Target};
use crate::config::Pattern;
use crate::wire::{Request, same_name};

impl Selection {
    /// Which peers of the plan's target may take the request.
    pub(super) fn takers(&self, plan: &Plan, attempt: &Attempt) -> Takers {
        let Some(host) = attempt.request.destination_host else { return Takers::Any };
        let named = self.peers.named(host);
        // No server stands in for the one that a request names, but an agent may still reach it.
        let has_failed_there = named.is_some_and(|peer| attempt.tried.has_failed_at(peer.id));
        let is_absent = !named.is_some_and(Peer::is_open);
        if has_failed_there || (is_absent && self.needs_an_agent(host, plan, attempt)) {
            Takers::Agents
        } else {
            Takers::Any
        }
    }

    fn needs_an_agent(&self, absent_host: &[u8], plan: &Plan, attempt: &Attempt) -> bool {
        let Attempt { request, source, .. } = attempt;
        let Target::Pool(pool, _) = plan.target else { return false };
        let table = &self.snapshot.table;
        let is_member = |peer: &Peer| self.is_in_pool(table, pool, peer.profile());
        let is_from_a_server = is_for_a_client(request.header.command);
        let named = self.peers.named(absent_host);
        // A route that lists servers may have them stand in for each other. No client can.
        if named.is_some_and(is_member) {
            return is_from_a_server || !plan.lists_hosts;
        }
        if plan.lists_hosts {
            return false;
        }
        let origin = self.peers.named(request.origin_host);
        if origin.is_some_and(is_member) {
            return true;
        }
        // A pool with a member outside leads to other networks' clients.
        let is_outside = |node: &usize| !self.snapshot.peers[*node].config.trusted;
        if !is_from_a_server || table.pools[pool].nodes().iter().any(is_outside) {
            return false;
        }
        // A server may sign with the name of a blade behind it.
        let sender = self.peers.get(source.profile.id);
        let is_from_member = sender.is_some_and(|peer| is_member(peer) && !peer.is_relay_agent());
        let is_between_our_peers = origin.is_some() && self.stays_in_realm(request);
        let would_connect_here = match table.accepted_as(absent_host) {
            Some(Pattern::Any) => is_between_our_peers,
            Some(_) => true,
            None => is_between_our_peers && named.is_some(),
        };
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
            peer.links.serve(request.header.application)
                && may_lead_to_named_host(peer, request)
                && may_serve_realm(peer, request.destination_realm.unwrap_or_default(), &self.snapshot)
                && peer.id != source.profile.id
                && !has_seen_it
        };
        let configured = self.peers.in_realm(request.destination_realm.unwrap_or_default(), Admission::Configured);
        let has_configured = configured.iter().filter_map(|id| self.peers.get(*id)).any(is_there);
        if has_configured { Admission::Configured } else { Admission::Accepted }
    }
}

/// With no routes, nothing says that a peer of ours leads to a client, or an accepted one to any other host, unless it
/// announces that it relays.
pub(super) fn may_lead_to_named_host(peer: &Peer, request: &Request) -> bool {
    let profile = peer.profile();
    let may_front_servers = !profile.transient && !is_for_a_client(request.header.command);
    request.destination_host.is_none() || may_front_servers || !profile.config.trusted || peer.is_relay_agent()
}

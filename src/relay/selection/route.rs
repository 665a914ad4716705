//! Finds the route that decides for a request, and so its target and its policy (RFC 6733 §6.1).

use super::Selection;
use super::plan::{Agents, Plan, Target};
use crate::config;
use crate::peer::{Identity, PeerId};
use crate::relay::refusal::{Incident, Refusal};
use crate::relay::snapshot::Snapshot;
use crate::relay::source::Source;
use crate::routing::{Action, Route, Table};
use crate::wire::codes::application;
use crate::wire::{Request, flags};

impl Selection {
    /// `has_handler` says that a library user serves the request's application in the router itself.
    #[inline(always)]
    pub fn route<'a>(
        &self,
        snapshot: &'a Snapshot,
        source: &Source,
        request: &Request,
        has_handler: bool,
    ) -> Result<Plan<'a>, Refusal<'static>> {
        if has_handler && is_for_this_node(&snapshot.identity, request) {
            return Ok(Plan::new(Target::Handler, &snapshot.table.default_policy));
        }
        check_relayable(&snapshot.identity, source, request)?;
        self.plan(&snapshot.table, source, request)
    }

    #[inline(always)]
    pub(super) fn plan<'a>(
        &self,
        table: &'a Table,
        source: &Source,
        request: &Request,
    ) -> Result<Plan<'a>, Refusal<'static>> {
        let route = table.find(&(request, source.host()));
        if let Some(peer) = self.named_peer(route, request) {
            return self.plan_for_named_peer(table, source, request, route, peer);
        }
        if self.snapshot.border.is_some()
            && let Some(plan) = self.plan_for_partner(table, source, request, route)?
        {
            return Ok(plan);
        }
        let Some(route) = route else { return self.plan_without_route(table, request) };
        let target = match route.action {
            Action::Relay { pool, balance } => Target::Pool(pool, balance),
            Action::Discover(balance) => Target::Discovered(balance),
            Action::Redirect(position) => Target::Redirect(position),
            Action::Reject(code) => return Err(Refusal::rejected_by(route, code)),
        };
        Ok(Plan {
            binds: route.binds,
            servers: route.servers,
            lists_hosts: route.lists_hosts,
            ..Plan::new(target, &route.policy)
        })
    }

    /// The peer that Destination-Host names, unless the route outranks that.
    #[inline(always)]
    pub(super) fn named_peer(&self, route: Option<&Route>, request: &Request) -> Option<PeerId> {
        let host = request.destination_host?;
        if route.is_some_and(|route| route.priority <= config::Route::DESTINATION_HOST_PRIORITY) {
            return None;
        }
        let peer = self.peers.known_as(host)?;
        let is_impostor = self.snapshot.border.as_ref().is_some_and(|border| self.has_anothers_name(peer, border));
        (!is_impostor).then_some(peer)
    }

    /// Destination-Host chooses the peer, and nothing else.
    #[inline(never)]
    fn plan_for_named_peer<'a>(
        &self,
        table: &'a Table,
        source: &Source,
        request: &Request,
        first: Option<&'a Route>,
        peer: PeerId,
    ) -> Result<Plan<'a>, Refusal<'static>> {
        let mut plan = Plan::new(Target::Peer(peer), &table.default_policy);
        let Some(route) = route_for_named_peer(table, source, request, first) else { return Ok(plan) };
        let is_member = self.is_member(table, route, request, peer);
        match route.action {
            Action::Reject(code) => return Err(Refusal::rejected_by(route, code)),
            Action::Relay { pool, balance } => {
                plan.agents = Some(Agents { pool: Target::Pool(pool, balance), take_retries: is_member });
            }
            Action::Discover(_) | Action::Redirect(_) => {}
        }
        if is_member {
            plan.policy = &route.policy;
            plan.servers = route.servers;
        }
        plan.binds = route.binds;
        Ok(plan)
    }

    /// Whether the route could have chosen the peer itself.
    pub(super) fn is_member(&self, table: &Table, route: &Route, request: &Request, id: PeerId) -> bool {
        let Some(peer) = self.peers.get(id) else { return false };
        let is_in = |pool: usize| self.is_in_pool(table, pool, peer.profile());
        let is_chosen_by_action = match route.action {
            Action::Relay { pool, .. } => is_in(pool),
            Action::Discover(_) => {
                let found = self.discoveries.found_for(request);
                peer.profile().is_discovered() || found.is_some_and(|found| found.peers.contains(&id))
            }
            Action::Reject(_) | Action::Redirect(_) => false,
        };
        is_chosen_by_action || route.servers.is_some_and(is_in)
    }

    #[inline(never)]
    fn plan_without_route<'a>(&self, table: &'a Table, request: &Request) -> Result<Plan<'a>, Refusal<'static>> {
        let realm = request.destination_realm.unwrap_or_default();
        if table.follows_announcements && self.peers.is_announced(realm) {
            Ok(Plan::new(Target::Realm, &table.default_policy))
        } else {
            Err(Incident::NoRoute.into())
        }
    }
}

/// The route that still has a say when Destination-Host names a peer. `first` is the one that matched.
pub(super) fn route_for_named_peer<'a>(
    table: &'a Table,
    source: &Source,
    request: &Request,
    first: Option<&'a Route>,
) -> Option<&'a Route> {
    if first?.yields_to_named_peer { table.find_unyielding_reject(&(request, source.host())) } else { first }
}

/// RFC 6733 §6.1.4.
fn is_for_this_node(identity: &Identity, request: &Request) -> bool {
    match request.destination_host {
        Some(host) => identity.is_named(host),
        None => request.destination_realm.is_none_or(|realm| identity.is_in_realm(realm)),
    }
}

/// Refuses what is meant for this agent itself, and what has been here before (RFC 6733 §6.1).
#[inline(always)]
pub(super) fn check_relayable(identity: &Identity, source: &Source, request: &Request) -> Result<(), Incident> {
    if request.route_records.iter().any(|name| identity.is_named(name)) {
        return Err(Incident::Loop);
    }
    let is_local = match request.destination_host {
        Some(host) => identity.is_named(host),
        None => request.destination_realm.is_none(),
    };
    if is_local || !(request.header.has(flags::PROXIABLE) || source.profile.config.force_proxiable) {
        return Err(match request.header.application {
            application::COMMON => Incident::UnknownCommand,
            _ if is_local => Incident::UnknownApplication,
            _ => Incident::NotProxiable,
        });
    }
    if request.destination_realm.is_none() {
        return Err(Incident::NoRealm);
    }
    Ok(())
}

//! Chooses a request's next hop: the route, perhaps a server beyond the hop, then a peer.

use std::time::Duration;

use arrayvec::ArrayVec;

use super::Relay;
use super::attempt::Attempt;
use super::directory::Peer;
use super::discovered::Service;
use super::incident::{Incident, Refusal};
use super::link::Source;
use crate::config::{self, Balance};
use crate::peer::{LinkId, PeerId};
use crate::routing::{Action, Pick, Policy, Standing, Table};
use crate::wire::Request;

/// How many peers, or servers beyond them, may turn one request down before it is refused.
const MAX_OFFERS: usize = 64;

#[derive(Clone, Copy)]
pub struct Plan<'a> {
    pub target: Target,
    /// The pool from which to choose a Destination-Host.
    pub servers: Option<usize>,
    pub policy: &'a Policy,
    pub binds: bool,
    /// The pool whose agents may reach the peer that Destination-Host names, when we cannot.
    pub fallback: Option<Target>,
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Peer(PeerId),
    Pool(usize, Balance),
    /// Whoever announced the Destination-Realm.
    Realm,
    /// Whoever DNS gives for the Destination-Realm.
    Discovered(Balance),
}

pub struct Hop {
    pub peer: PeerId,
    pub link: LinkId,
    /// The position in `Table::nodes` of the Destination-Host to insert.
    pub server: Option<u32>,
    pub patience: Duration,
}

impl Relay {
    #[inline(always)]
    pub(super) fn route<'a>(
        &self,
        table: &'a Table,
        source: &Source,
        request: &Request,
    ) -> Result<Plan<'a>, Refusal<'static>> {
        let route = table.find(&(request, source.profile.config.host.as_ref()));
        let binds = route.is_some_and(|route| route.binds);
        let unwritten = |target| {
            let fallback = if let Some(Action::Relay { pool, balance }) = route.map(|route| route.action) {
                Some(Target::Pool(pool, balance))
            } else {
                None
            };
            Ok(Plan { target, servers: None, policy: &table.default_policy, binds, fallback })
        };
        if route.is_none_or(|route| route.priority > config::Route::DESTINATION_HOST_PRIORITY)
            && let Some(peer) = request.destination_host.and_then(|host| self.directory.known_as(host))
        {
            return unwritten(Target::Peer(peer));
        }
        let is_announced = || !self.directory.in_realm(request.destination_realm.unwrap_or_default()).is_empty();
        match route.map(|route| (route.action, route)) {
            Some((Action::Relay { pool, balance }, route)) => Ok(Plan {
                target: Target::Pool(pool, balance),
                servers: route.servers,
                policy: &route.policy,
                binds,
                fallback: None,
            }),
            Some((Action::Discover(balance), route)) => Ok(Plan {
                target: Target::Discovered(balance),
                servers: route.servers,
                policy: &route.policy,
                binds,
                fallback: None,
            }),
            Some((Action::Redirect(position), _)) => Err(Refusal::Redirected(position)),
            Some((Action::Reject(code), _)) => Err(Refusal::Rejected(code)),
            None if table.follows_announcements && is_announced() => unwritten(Target::Realm),
            None => Err(Incident::NoRoute.into()),
        }
    }

    #[inline(always)]
    pub(super) fn next_hop(&mut self, table: &Table, plan: &Plan, attempt: &Attempt) -> Result<Hop, Incident> {
        if !self.overloads.is_empty() {
            self.check_destination_overload(attempt)?;
        }
        if !self.redirects.is_empty() {
            return self.hop_by_memory(plan, attempt, |relay| relay.hop_by_plan(table, plan, attempt));
        }
        match plan {
            // The usual case, which is spared the general one's calls.
            Plan { target: Target::Pool(..), servers: None, .. } => self.pick_peer(plan, attempt),
            _ => self.hop_by_plan(table, plan, attempt),
        }
    }

    #[inline(never)]
    fn hop_by_plan(&mut self, table: &Table, plan: &Plan, attempt: &Attempt) -> Result<Hop, Incident> {
        if let Target::Discovered(_) = plan.target {
            let Request { destination_realm, header, .. } = *attempt.request;
            self.seek(destination_realm.unwrap_or_default(), Service::Application(header.application))?;
        }
        match plan.servers.filter(|_| attempt.request.destination_host.is_none()) {
            Some(servers) => self.pick_server(table, servers, plan, *attempt),
            None => match (self.pick_peer(plan, attempt), plan.fallback) {
                (Err(Incident::NoPeer), Some(target)) if !self.is_reachable(plan.target) => {
                    self.pick_peer(&Plan { target, ..*plan }, &Attempt { agents_only: true, ..*attempt })
                }
                (hop, _) => hop,
            },
        }
    }

    fn is_reachable(&self, target: Target) -> bool {
        matches!(target, Target::Peer(peer) if self.directory.get(peer).is_some_and(Peer::is_open))
    }

    /// Chooses a server by its Load (RFC 8583 §4.2), and routes the request as if it had named that one.
    fn pick_server(
        &mut self,
        table: &Table,
        servers: usize,
        plan: &Plan,
        mut attempt: Attempt,
    ) -> Result<Hop, Incident> {
        let mut tried: ArrayVec<u32, MAX_OFFERS> = attempt.tried_servers.iter().copied().collect();
        let mut shortfall = Incident::NoPeer;
        while !tried.is_full() {
            let pick =
                Pick { balance: Balance::Load, session_id: None, is_first_choice: tried.is_empty(), is_ramping: false };
            let standing = |node: usize| {
                (!tried.contains(&(node as u32))).then(|| Standing {
                    outstanding: 0,
                    share: 1.0,
                    load: self.loads.of(node),
                })
            };
            let Some(node) = self.balancers[servers].pick(&table.pools[servers], pick, &mut self.rng, standing) else {
                break;
            };
            tried.push(node as u32);
            let request = Request { destination_host: Some(table.nodes[node].as_ref()), ..attempt.request.clone() };
            let Ok(Plan { target, .. }) = self.route(table, attempt.source, &request) else { continue };
            match self.next_hop(table, &Plan { target, ..*plan }, &Attempt { request: &request, ..attempt }) {
                Ok(hop) => return Ok(Hop { server: Some(node as u32), ..hop }),
                Err(Incident::Unresolved) => return Err(Incident::Unresolved),
                Err(why) => shortfall = attempt.turned_down(shortfall, why),
            }
        }
        Err(shortfall)
    }

    #[inline(always)]
    pub(super) fn pick_peer(&mut self, plan: &Plan, attempt: &Attempt) -> Result<Hop, Incident> {
        self.begin_selection(attempt);
        match self.offer_next(plan, attempt, attempt.tried_peers.is_empty()) {
            Some(Ok(hop)) => Ok(hop),
            first => self.pick_another(plan, *attempt, first.and_then(Result::err)),
        }
    }

    /// `refusal` is the first candidate's, if there was one.
    #[cold]
    fn pick_another(
        &mut self,
        plan: &Plan,
        mut attempt: Attempt,
        mut refusal: Option<Incident>,
    ) -> Result<Hop, Incident> {
        let (mut shortfall, mut offers) = (Incident::NoPeer, 1..MAX_OFFERS);
        while let Some(why) = refusal {
            shortfall = attempt.turned_down(shortfall, why);
            match offers.next().and_then(|_| self.offer_next(plan, &attempt, false)) {
                Some(Ok(hop)) => return Ok(hop),
                next => refusal = next.and_then(Result::err),
            }
        }
        self.want(plan.target, attempt.request);
        Err(shortfall)
    }

    /// `None` if no candidate is left. One that turns the request down is ruled out.
    #[inline(always)]
    fn offer_next(&mut self, plan: &Plan, attempt: &Attempt, is_first_choice: bool) -> Option<Result<Hop, Incident>> {
        let (peer, usual_patience) = self.candidate(plan.target, attempt, is_first_choice)?;
        let link = self.offer(peer, attempt).inspect_err(|_| self.pass_over(peer));
        Some(link.map(|link| Hop {
            peer,
            link,
            server: None,
            patience: plan.policy.deadline.unwrap_or(usual_patience),
        }))
    }
}

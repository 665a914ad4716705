//! The routes and pools of one configuration, compiled. It is immutable and shared by the workers.

use std::collections::BTreeSet;
use std::time::Duration;

use hashbrown::HashMap;

use super::index::Index;
use super::keys::Conditions;
use super::reachability::shadowed_by;
use super::{Pool, Query, Redirect, precedence};
use crate::config::{self, Balance, Document, Findings, Pattern, Steps};
use crate::dictionary;
use crate::wire::{Name, NameMap};

#[derive(Debug)]
pub struct Table {
    index: Index,
    /// For each rank in the index, the route.
    ranked: Vec<usize>,
    routes: Vec<Route>,
    /// The same without the routes that yield to a named peer, if one of those can hide a `reject` that does not.
    unyielding: Option<(Index, Vec<usize>)>,
    /// The document's pools, then one for each route with `servers`.
    pub pools: Vec<Pool>,
    /// Whom pools choose among: the document's peers in their order, then the servers that are not peers.
    pub nodes: Vec<Name>,
    positions: NameMap<usize>,
    /// The applications that have a name or a route, sorted. Metrics tell only these apart.
    pub applications: Vec<u32>,
    pub redirects: Vec<Redirect>,
    /// The realms that routes may look up in DNS.
    pub discoverable: Vec<Pattern>,
    /// Some route has `decorated_nai`.
    pub undecorates: bool,
    /// There is no `routes` key, so requests go by what peers announce.
    pub follows_announcements: bool,
    /// For requests that no written route takes.
    pub default_policy: Policy,
}

#[derive(Debug)]
pub struct Route {
    /// Its position in the document's `routes`.
    pub position: usize,
    pub priority: u32,
    pub action: Action,
    /// The pool from which to choose a Destination-Host for a request that has none.
    pub servers: Option<usize>,
    pub policy: Policy,
    pub decorated_nai: bool,
    pub binds: bool,
    /// It gives the router's own answer, but not to a request whose Destination-Host is a peer.
    pub yields_to_named_peer: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Relay {
        pool: usize,
        balance: Balance,
    },
    Reject(u32),
    /// With its position in `Table::redirects`.
    Redirect(usize),
    Discover(Balance),
}

/// How hard to try, and what to change.
#[derive(Debug)]
pub struct Policy {
    pub attempts: u8,
    pub retry_codes: Vec<u32>,
    pub deadline: Option<Duration>,
    pub retry_on_timeout: bool,
    /// The priority of a request that states none.
    pub drmp: u8,
    pub rewrite: Steps,
    pub rewrite_answers: Steps,
    /// Its route's position for `Table::policy`.
    pub route: usize,
}

impl Table {
    /// Adds the routes that can never be chosen to `findings`.
    pub fn compile(document: &Document, findings: &mut Findings) -> Table {
        // A route that lost a key to a fault would seem to match more than it does.
        let sound = |(position, _): &(usize, _)| !findings.is_damaged(format_args!("/routes/{position}"));
        let (places, written): (Vec<_>, Vec<_>) = document.routes.iter().flatten().enumerate().filter(sound).unzip();
        let (ranked, conditions) = precedence::rank(&written);
        let routed =
            written.iter().flat_map(|route| route.matching.application.as_deref().unwrap_or_default()).map(|id| id.0);
        let mut table = Table {
            index: Index::new(&conditions),
            ranked,
            routes: Vec::new(),
            unyielding: None,
            pools: Vec::new(),
            nodes: Vec::new(),
            positions: NameMap::default(),
            applications: BTreeSet::from_iter(routed.chain(dictionary::applications().map(|(_, id)| id)))
                .into_iter()
                .collect(),
            redirects: Vec::new(),
            discoverable: written
                .iter()
                .filter(|route| route.discover)
                .flat_map(|route| route.matching.destination_realm.as_deref().unwrap_or_default())
                .cloned()
                .collect(),
            undecorates: written.iter().any(|route| route.decorated_nai),
            follows_announcements: document.routes.is_none(),
            default_policy: Policy::new(&config::Route::default(), usize::MAX, document),
        };
        table.report_unreachable(&conditions, &places, findings);
        document.peers.iter().for_each(|peer| _ = table.add_node(&peer.host));
        let mut pools = HashMap::new();
        for pool in &document.pools {
            pools.insert(&pool.id, (table.add_pool(&pool.id, &pool.peers, pool.slow_start.0), pool.balance));
        }
        for (route, position) in written.into_iter().zip(places) {
            let action = match (route.pool.as_ref().and_then(|id| pools.get(id)), &route.redirect) {
                (Some(&(pool, balance)), _) => Action::Relay { pool, balance: route.balance.unwrap_or(balance) },
                (None, Some(redirect)) => {
                    table.redirects.push(Redirect::new(redirect));
                    Action::Redirect(table.redirects.len() - 1)
                }
                _ if route.discover => Action::Discover(route.balance.unwrap_or(Balance::Load)),
                _ => Action::Reject(route.reject.unwrap_or_default()),
            };
            let servers = route.servers.as_ref().map(|servers| table.add_pool("", servers, Duration::ZERO));
            let priority = route.effective_priority();
            let may_yield = match action {
                Action::Reject(_) => !route.matching.tests_sender(),
                Action::Redirect(_) => true,
                Action::Relay { .. } | Action::Discover(_) => false,
            };
            table.routes.push(Route {
                position,
                priority,
                yields_to_named_peer: may_yield && priority > config::Route::DESTINATION_HOST_PRIORITY,
                action,
                servers,
                policy: Policy::new(route, table.routes.len(), document),
                decorated_nai: route.decorated_nai,
                binds: route.bind,
            });
        }
        table.unyielding = table.index_unyielding(conditions);
        table
    }

    #[inline]
    pub fn find(&self, query: &impl Query) -> Option<&Route> {
        self.index.find(query).map(|rank| &self.routes[self.ranked[rank]])
    }

    /// The `reject` that holds for a request whose first route yields to the peer that it names.
    /// Without this, a sender could pass a ban by choosing a destination that an earlier route refuses.
    pub fn find_unyielding_reject(&self, query: &impl Query) -> Option<&Route> {
        let (index, ranked) = self.unyielding.as_ref()?;
        let route = &self.routes[ranked[index.find(query)?]];
        matches!(route.action, Action::Reject(_)).then_some(route)
    }

    fn index_unyielding(&self, conditions: Vec<Conditions>) -> Option<(Index, Vec<usize>)> {
        let yields = |route: usize| self.routes[route].yields_to_named_peer;
        let rejects = |route: usize| matches!(self.routes[route].action, Action::Reject(_));
        let first_yielding = self.ranked.iter().position(|route| yields(*route))?;
        let hides_a_reject = self.ranked[first_yielding..].iter().any(|route| rejects(*route) && !yields(*route));
        if !hides_a_reject {
            return None;
        }
        let kept = self.ranked.iter().copied().zip(conditions).filter(|(route, _)| !yields(*route));
        let (ranked, conditions): (Vec<_>, Vec<_>) = kept.unzip();
        Some((Index::new(&conditions), ranked))
    }

    pub fn policy(&self, route: usize) -> &Policy {
        self.routes.get(route).map_or(&self.default_policy, |route| &route.policy)
    }

    /// Whether `host` lies in a realm that may be looked up.
    pub fn may_discover(&self, host: &[u8]) -> bool {
        let mut realms = Pattern::parents(host).chain([host]);
        realms.any(|realm| self.discoverable.iter().any(|pattern| pattern.matches(realm)))
    }

    /// A name's position in `nodes`.
    #[inline]
    pub fn node_named(&self, name: &[u8]) -> Option<usize> {
        self.positions.get(name).copied()
    }

    fn add_node(&mut self, name: &Name) -> usize {
        *self.positions.get_or_insert_with(name, || {
            self.nodes.push(name.clone());
            self.nodes.len() - 1
        })
    }

    fn add_pool(&mut self, id: &str, members: &[config::Member], slow_start: Duration) -> usize {
        let pool = Pool::new(id, members.iter().map(|member| (self.add_node(&member.host), member)), slow_start);
        self.pools.push(pool);
        self.pools.len() - 1
    }

    /// `places` gives each route's position in the document.
    fn report_unreachable(&self, conditions: &[Conditions], places: &[usize], findings: &mut Findings) {
        let (mut shadows, mut reachable) = (vec![None; places.len()], vec![false; places.len()]);
        for (rank, &route) in self.ranked.iter().enumerate() {
            shadows[route] = shadowed_by(&self.index, conditions, rank).map(|shadow| places[self.ranked[shadow]]);
            reachable[route] |= shadows[route].is_none();
        }
        for route in (0..places.len()).filter(|route| !reachable[*route]) {
            let Some(shadow) = shadows[route].map(|shadow| findings.describe(format!("/routes/{shadow}"))) else {
                continue;
            };
            let problem = format!("unreachable route: {shadow} comes first and takes its requests");
            findings
                .fault(format!("/routes/{}", places[route]), problem)
                .suggest("give it a lower `priority`, or remove it");
        }
    }
}

impl Policy {
    fn new(route: &config::Route, position: usize, document: &Document) -> Policy {
        Policy {
            attempts: route.attempts,
            rewrite: route.rewrite.clone(),
            rewrite_answers: route.rewrite_answers.clone(),
            route: position,
            retry_codes: route.retry_codes.to_vec(),
            deadline: route.deadline.map(|span| span.0),
            retry_on_timeout: route.retry_on_timeout,
            drmp: route.drmp.unwrap_or(document.overload.default_drmp),
        }
    }
}

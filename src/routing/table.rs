//! The routes and pools of one configuration, compiled. It is immutable and shared by the workers.

use std::collections::BTreeSet;
use std::time::Duration;

use hashbrown::HashMap;

use super::index::Index;
use super::keys::Conditions;
use super::overlaps::Overlaps;
use super::reachability::Prober;
use super::{Action, Policy, Pool, PoolId, Query, Redirect, Route, precedence};
use crate::config::{self, Balance, Document, Effort, Findings, Pattern};
use crate::dictionary;
use crate::wire::{Name, NameMap};

#[derive(Debug)]
pub struct Table {
    pub(super) routes: Vec<Route>,
    ranking: Ranking,
    /// The same without the routes that yield to a named peer, if one of those can hide a `reject` that does not.
    unyielding: Option<Ranking>,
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
    /// The names that `accept` admits as trusted.
    accepted: Vec<Pattern>,
    /// The Result-Codes that some route retries on, sorted.
    retry_codes: Vec<u32>,
    /// How many nodes the pools have between them. `None` if requests can go to others too.
    pooled_nodes: Option<usize>,
    /// For each node, the position of the largest pool in whose active tier it is.
    home_pools: Vec<Option<usize>>,
    /// For each pool, whether its active tier has an untrusted member.
    outward_pools: Vec<bool>,
    /// For requests that no written route takes.
    pub default_policy: Policy,
}

/// Routes in the order in which they are tried.
#[derive(Debug)]
struct Ranking {
    index: Index,
    /// For each rank in the index, a position in `Table::routes`.
    routes: Vec<usize>,
}

impl Ranking {
    #[inline]
    fn find(&self, query: &impl Query) -> Option<usize> {
        self.index.find(query).map(|rank| self.routes[rank])
    }
}

impl Table {
    /// Adds the routes that can never be chosen, or that others unexpectedly outrank, to `findings`.
    pub fn compile(document: &Document, findings: &mut Findings) -> Table {
        // A route that lost a key to a fault would seem to match more than it does.
        let sound = |(position, _): &(usize, _)| !findings.is_damaged(format_args!("/routes/{position}"));
        let (places, written): (Vec<_>, Vec<_>) = document.routes.iter().flatten().enumerate().filter(sound).unzip();
        let (ranked, conditions) = precedence::rank(&written);
        let mut table = Table {
            routes: Vec::new(),
            ranking: Ranking { index: Index::new(&conditions), routes: ranked },
            unyielding: None,
            pools: Vec::new(),
            nodes: Vec::new(),
            positions: NameMap::default(),
            applications: known_applications(&written),
            redirects: Vec::new(),
            discoverable: discoverable_realms(&written),
            undecorates: written.iter().any(|route| route.decorated_nai),
            follows_announcements: document.routes.is_none(),
            accepted: document.accept.iter().filter(|peers| peers.trusted).map(|peers| peers.host.clone()).collect(),
            retry_codes: retry_codes(&written),
            pooled_nodes: None,
            home_pools: Vec::new(),
            outward_pools: Vec::new(),
            default_policy: Policy::new(&config::Route::default(), Policy::NO_ROUTE, document),
        };
        let effort = Effort::default();
        if table.report_unreachable(&conditions, &places, &effort, findings) == 0 {
            Overlaps::new(&written, &places).report(&table.ranking.routes, &conditions, findings);
        }
        effort.report("/routes", "routes", findings);
        for peer in &document.peers {
            table.add_node(&peer.host);
        }
        let mut pools = HashMap::new();
        for pool in &document.pools {
            let position = table.add_pool(&pool.id, &pool.peers, pool.slow_start.0);
            pools.insert(pool.id.as_str(), (position, pool.balance));
        }
        for (written, position) in written.into_iter().zip(places) {
            let action = table.compile_action(written, &pools);
            let servers = written.servers.as_ref().map(|servers| table.add_pool("", servers, Duration::ZERO));
            let mut route = Route::new(written, position, table.routes.len(), action, servers, document);
            if let Action::Relay { pool, .. } = action {
                route.policy.pool = Some(table.pool_id(pool));
            }
            table.routes.push(route);
        }
        table.unyielding = table.rank_unyielding(conditions);
        table.home_pools = table.find_home_pools();
        table.outward_pools = table.find_outward_pools(document);
        if table.discoverable.is_empty() && !table.follows_announcements {
            let pooled: BTreeSet<_> = table.pools.iter().flat_map(Pool::nodes).collect();
            table.pooled_nodes = Some(pooled.len());
        }
        table
    }

    #[inline]
    pub fn find(&self, query: &impl Query) -> Option<&Route> {
        self.ranking.find(query).map(|route| &self.routes[route])
    }

    /// The `reject` that holds for a request whose first route yields to the peer that it names.
    /// Without this, a sender could pass a ban by choosing a destination that an earlier route refuses.
    pub fn find_unyielding_reject(&self, query: &impl Query) -> Option<&Route> {
        let position = self.unyielding.as_ref()?.find(query)?;
        let route = &self.routes[position];
        route.rejects().then_some(route)
    }

    /// The written route that comes before a partner's `pool`, if any does. `first` is the one that matched.
    pub fn route_before_partners<'a>(&'a self, query: &impl Query, first: Option<&'a Route>) -> Option<&'a Route> {
        let first = first?;
        if first.precedes_partners {
            Some(first)
        } else if first.yields_to_named_peer {
            self.find_unyielding_reject(query)
        } else {
            None
        }
    }

    /// The document's.
    pub fn named_pools(&self) -> &[Pool] {
        &self.pools[..self.pools.partition_point(|pool| !pool.id.is_empty())]
    }

    #[inline]
    pub fn pool_id(&self, position: usize) -> PoolId {
        PoolId { position, name_hash: self.pools[position].name_hash }
    }

    pub fn leads_outside(&self, pool: usize) -> bool {
        self.outward_pools[pool]
    }

    pub fn policy(&self, route: usize) -> &Policy {
        self.routes.get(route).map_or(&self.default_policy, |route| &route.policy)
    }

    /// Whether `host` lies in a realm that may be looked up.
    pub fn may_discover(&self, host: &[u8]) -> bool {
        let mut realms = Pattern::parents(host).chain([host]);
        realms.any(|realm| self.discoverable.iter().any(|pattern| pattern.matches(realm)))
    }

    /// The first pattern under which a host of this name could connect as one of ours without being in `peers`.
    pub fn accepted_as(&self, host: &[u8]) -> Option<&Pattern> {
        self.accepted.iter().find(|pattern| pattern.matches(host))
    }

    pub fn is_retried_on(&self, result_code: u32) -> bool {
        self.retry_codes.binary_search(&result_code).is_ok()
    }

    /// Whether the routes lead to no node outside the pool.
    pub fn leads_only_to(&self, pool: &Pool) -> bool {
        self.pooled_nodes == Some(pool.nodes().len())
    }

    /// The largest pool in whose active tier the node is.
    pub fn home_pool(&self, node: usize) -> Option<&Pool> {
        Some(&self.pools[self.home_pools[node]?])
    }

    /// The position in `nodes` of the one node that the routes lead to, if there is no other.
    pub fn only_server(&self) -> Option<usize> {
        let pool = self.pools.first().filter(|_| self.pooled_nodes == Some(1))?;
        pool.nodes().first().copied()
    }

    /// A name's position in `nodes`.
    #[inline]
    pub fn node_named(&self, name: &[u8]) -> Option<usize> {
        self.positions.get(name).copied()
    }

    pub fn has_member(&self, pool: usize, host: &[u8]) -> bool {
        self.node_named(host).is_some_and(|node| self.pools[pool].contains(node))
    }

    /// `pools` gives each id's position in `Table::pools`, and that pool's own `balance`.
    fn compile_action(&mut self, route: &config::Route, pools: &HashMap<&str, (usize, Balance)>) -> Action {
        if let Some(&(pool, balance)) = route.pool.as_deref().and_then(|id| pools.get(id)) {
            Action::Relay { pool, balance: route.balance.unwrap_or(balance) }
        } else if let Some(redirect) = &route.redirect {
            self.redirects.push(Redirect::new(redirect));
            Action::Redirect(self.redirects.len() - 1)
        } else if route.discover {
            Action::Discover(route.balance.unwrap_or(Balance::Load))
        } else {
            Action::Reject(route.reject.unwrap_or_default())
        }
    }

    fn rank_unyielding(&self, conditions: Vec<Conditions>) -> Option<Ranking> {
        let ranked = &self.ranking.routes;
        let yields = |route: usize| self.routes[route].yields_to_named_peer;
        let first_yielding = ranked.iter().position(|route| yields(*route))?;
        let hides_a_reject =
            ranked[first_yielding..].iter().any(|route| self.routes[*route].rejects() && !yields(*route));
        if !hides_a_reject {
            return None;
        }
        let kept = ranked.iter().copied().zip(conditions).filter(|(route, _)| !yields(*route));
        let (routes, conditions): (Vec<_>, Vec<_>) = kept.unzip();
        Some(Ranking { index: Index::new(&conditions), routes })
    }

    fn find_home_pools(&self) -> Vec<Option<usize>> {
        let mut smallest_first: Vec<_> = self.pools.iter().enumerate().collect();
        smallest_first.sort_by_key(|(_, pool)| pool.nodes().len());
        let mut home_pools = vec![None; self.nodes.len()];
        for (position, pool) in smallest_first {
            for node in pool.tiers().take(1).flatten() {
                home_pools[node] = Some(position);
            }
        }
        home_pools
    }

    fn find_outward_pools(&self, document: &Document) -> Vec<bool> {
        let is_outside = |node: usize| document.peers.get(node).is_some_and(|peer| !peer.trusted);
        self.pools.iter().map(|pool| pool.tiers().take(1).flatten().any(is_outside)).collect()
    }

    fn add_node(&mut self, name: &Name) -> usize {
        *self.positions.get_or_insert_with(name, || {
            self.nodes.push(name.clone());
            self.nodes.len() - 1
        })
    }

    fn add_pool(&mut self, id: &str, members: &[config::Member], slow_start: Duration) -> usize {
        let nodes: Vec<_> = members.iter().map(|member| self.add_node(&member.host)).collect();
        let pool = Pool::new(id, nodes.into_iter().zip(members), slow_start);
        self.pools.push(pool);
        self.pools.len() - 1
    }

    /// `places` gives each route's position in the document. Returns how many are unreachable.
    fn report_unreachable(
        &self,
        conditions: &[Conditions],
        places: &[usize],
        effort: &Effort,
        findings: &mut Findings,
    ) -> usize {
        let Ranking { index, routes: ranked } = &self.ranking;
        let mut prober = Prober::new(index, conditions, effort);
        let mut shadows = vec![None; places.len()];
        // A route that is ranked several times is reachable if it is at any of its ranks.
        let mut reachable = vec![false; places.len()];
        for (rank, &route) in ranked.iter().enumerate() {
            match prober.shadowed_by(rank) {
                Some(shadow) => shadows[route] = Some(places[ranked[shadow]]),
                None => reachable[route] = true,
            }
        }
        let mut count = 0;
        for route in (0..places.len()).filter(|route| !reachable[*route]) {
            let Some(shadow) = shadows[route] else { continue };
            count += 1;
            if findings.is_full() {
                break;
            }
            let shadow = findings.describe(format!("/routes/{shadow}"));
            let problem = format!("unreachable route: {shadow} comes first and takes its requests");
            let place = format!("/routes/{}", places[route]);
            findings.fault(place, problem).suggest("give it a lower `priority`, or remove it");
        }
        count
    }
}

fn known_applications(routes: &[&config::Route]) -> Vec<u32> {
    let routed = routes.iter().flat_map(|route| route.matching.application.as_deref().unwrap_or_default());
    let named = dictionary::applications().map(|(_, id)| id);
    let sorted: BTreeSet<_> = routed.map(|id| id.0).chain(named).collect();
    sorted.into_iter().collect()
}

fn retry_codes(routes: &[&config::Route]) -> Vec<u32> {
    let default = config::Route::default();
    let listed = routes.iter().copied().chain([&default]).flat_map(|route| route.retry_codes.iter().copied());
    let sorted: BTreeSet<_> = listed.collect();
    sorted.into_iter().collect()
}

fn discoverable_realms(routes: &[&config::Route]) -> Vec<Pattern> {
    let discovering = routes.iter().filter(|route| route.discover);
    let realms = discovering.flat_map(|route| route.matching.destination_realm.as_deref().unwrap_or_default());
    realms.cloned().collect()
}

//! The routes and pools of one configuration, compiled. It is immutable and shared by the workers.

use std::time::Duration;

use hashbrown::HashMap;

use super::index::Index;
use super::reachability::shadowed_by;
use super::{Pool, Query};
use crate::config::{self, Balance, Document, Findings};
use crate::wire::NameMap;

#[derive(Debug)]
pub struct Table {
    index: Index,
    /// In order of precedence.
    routes: Vec<Route>,
    pub pools: Vec<Pool>,
    /// There is no `routes` key, so requests go by what peers announce.
    pub follows_announcements: bool,
    /// For requests that no written route takes.
    pub default_policy: Policy,
}

#[derive(Debug)]
pub struct Route {
    pub priority: u32,
    pub action: Action,
    pub policy: Policy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Relay { pool: usize, balance: Balance },
    Reject(u32),
}

/// How hard to try.
#[derive(Debug)]
pub struct Policy {
    pub attempts: u8,
    pub retry_codes: Vec<u32>,
    pub deadline: Option<Duration>,
    pub retry_on_timeout: bool,
}

impl Table {
    /// Adds the routes that can never be chosen to `findings`.
    pub fn compile(document: &Document, findings: &mut Findings) -> Table {
        let mut peers = NameMap::default();
        for (position, peer) in document.peers.iter().enumerate() {
            peers.insert(&peer.host, position);
        }
        let pools: HashMap<_, _> =
            document.pools.iter().enumerate().map(|(index, pool)| (&pool.id, (index, pool))).collect();
        let mut written: Vec<_> = document.routes.iter().flatten().enumerate().collect();
        // A route that lost a key to a fault would seem to match more than it does.
        written.retain(|(position, _)| !findings.is_damaged(format_args!("/routes/{position}")));
        written.sort_by_key(|(_, route)| route.effective_priority());

        let index = Index::new(written.iter().map(|(_, route)| &route.matching));
        for (rank, (position, route)) in written.iter().enumerate() {
            if let Some(shadow) = shadowed_by(&index, rank, &route.matching) {
                let shadow = findings.describe(format!("/routes/{}", written[shadow].0));
                let problem = format!("unreachable route: {shadow} comes first and takes its requests");
                findings
                    .fault(format!("/routes/{position}"), problem)
                    .suggest("give it a lower `priority`, or remove it");
            }
        }
        let compile = |(_, route): &(usize, &config::Route)| {
            let action = match route.pool.as_ref().and_then(|id| pools.get(id)) {
                Some(&(index, pool)) => Action::Relay { pool: index, balance: route.balance.unwrap_or(pool.balance) },
                None => Action::Reject(route.reject.unwrap_or_default()),
            };
            Route { priority: route.effective_priority(), action, policy: Policy::of(route) }
        };
        Table {
            index,
            routes: written.iter().map(compile).collect(),
            pools: document.pools.iter().map(|pool| Pool::compile(pool, &peers)).collect(),
            follows_announcements: document.routes.is_none(),
            default_policy: Policy::default(),
        }
    }

    #[inline]
    pub fn find(&self, query: &Query) -> Option<&Route> {
        self.index.find(query).map(|rank| &self.routes[rank])
    }
}

impl Policy {
    fn of(route: &config::Route) -> Policy {
        Policy {
            attempts: route.attempts,
            retry_codes: route.retry_codes.to_vec(),
            deadline: route.deadline.map(|span| span.0),
            retry_on_timeout: route.retry_on_timeout,
        }
    }
}

impl Default for Policy {
    fn default() -> Policy {
        let (attempts, retry_codes) = (config::Route::default_attempts(), config::Route::default_retry_codes().0);
        Policy { attempts, retry_codes, deadline: None, retry_on_timeout: false }
    }
}

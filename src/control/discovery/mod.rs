//! Answers the workers' DNS queries, keeps each result fresh while it is used, and lets it expire.

mod dns;
mod known_answers;
mod queries;
mod servers;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use hashbrown::{HashMap, HashSet};
use tokio::task::JoinSet;

use self::dns::{Outcome, Search};
use self::known_answers::MAX_STALE;
use self::queries::Resolver;
use self::servers::Registered;
use super::configuration::Config;
use super::peers::Registry;
use crate::config;
use crate::peer::PeerId;
use crate::relay::{Command, DnsQuery, DnsResult};
use crate::time::Time;
use crate::wire::Name;

const MAX_LOOKUPS: usize = 64;
const MAX_CACHED: usize = 4096;
/// How long a name is not asked for again after it was refused for want of room.
const RETRY_WHEN_FULL: Duration = Duration::from_secs(1);
/// The cache is looked at once a second, so results are refreshed this much before their end.
const REFRESH_MARGIN: Duration = Duration::from_secs(1);
/// The wait after a search in which a query failed. It grows with the time for which they have been failing.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// How often the log is reminded of a result whose queries keep failing.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// After each call that takes the registry, call `poll_output` until it gives `None`.
#[derive(Default)]
pub struct Discovery {
    resolver: Option<Resolver>,
    lookups: JoinSet<Lookup>,
    under_way: HashSet<DnsQuery>,
    cache: HashMap<DnsQuery, Cached>,
    outcomes: BTreeMap<&'static str, u64>,
    outputs: VecDeque<Output>,
}

/// A look-up that has ended.
pub struct Lookup {
    query: DnsQuery,
    outcome: Outcome,
}

pub enum Output {
    Broadcast(Command),
    /// The name has no peers.
    Failed {
        name: Name,
        problem: String,
    },
    /// It has peers, but they may be out of date, or not all that there are.
    Incomplete {
        name: Name,
        problem: String,
    },
}

struct Cached {
    peers: Arc<[PeerId]>,
    refresh_at: Time,
    last_used: Time,
    /// Until then it stays if searches fail to find any server.
    kept_until: Time,
    /// Present while each search has a query that fails.
    failing: Option<Failing>,
}

struct Failing {
    since: Time,
    next_warning: Time,
}

impl Discovery {
    /// Whether what was found under `old` does not hold under `new`, so that `reset` is due.
    pub fn settings_differ(old: &Config, new: &Config) -> bool {
        old.document.discovery != new.document.discovery || old.table.discoverable != new.table.discoverable
    }

    /// Whether a reload has made an untrusted discovered peer's name a home name of the edge, so that `reset` is due.
    pub fn has_found_home_name(registry: &Registry) -> bool {
        let profiles = registry.entries().map(|entry| &entry.profile);
        let mut untrusted = profiles.filter(|profile| profile.is_discovered() && !profile.config.trusted);
        registry.config.document.edge.is_some()
            && untrusted.any(|profile| registry.home_names().home_of(&profile.config.host).is_some())
    }

    /// A worker needs the result of `query`, or still uses it.
    pub fn request(&mut self, query: DnsQuery, registry: &mut Registry, now: Time) {
        let is_full = self.under_way.len() >= MAX_LOOKUPS || self.cache.len() >= MAX_CACHED;
        match self.cache.get_mut(&query) {
            Some(cached) => cached.last_used = now,
            None if self.under_way.contains(&query) => {}
            None if is_full => {
                self.count("refused");
                self.publish(query, DnsResult::Nothing(RETRY_WHEN_FULL));
            }
            None => self.start_lookup(query, registry, now),
        }
    }

    /// Drops the results that are idle, and looks up again those that are about to end.
    pub fn refresh(&mut self, registry: &mut Registry, now: Time) {
        let idle = registry.config.document.discovery.idle.0;
        self.evict(|cached| now - cached.last_used > idle, registry);
        if let Some(resolver) = &self.resolver {
            resolver.expire();
        }
        let room = MAX_LOOKUPS.saturating_sub(self.under_way.len());
        let due =
            self.cache.iter().filter(|(query, cached)| cached.refresh_at <= now && !self.under_way.contains(*query));
        let mut due: Vec<_> = due.map(|(query, cached)| (cached.refresh_at, query.clone())).collect();
        // The longest overdue go first, so that names that keep failing cannot take all the room.
        due.sort_unstable_by_key(|(refresh_at, _)| *refresh_at);
        for (_, query) in due.into_iter().take(room) {
            self.start_lookup(query, registry, now);
        }
    }

    /// Drops every result and look-up. The last answers stay known, unless the name servers have changed.
    pub fn reset(&mut self, registry: &mut Registry) {
        self.resolver.take_if(|resolver| !resolver.has_name_servers_of(&registry.config.document.discovery));
        self.lookups = JoinSet::new();
        for query in std::mem::take(&mut self.under_way) {
            self.publish(query, DnsResult::Nothing(Duration::ZERO));
        }
        self.evict(|_| true, registry);
    }

    /// Pass it to `finish`. `None` while no look-up is under way.
    pub async fn next_lookup(&mut self) -> Option<Lookup> {
        self.lookups.join_next().await?.ok()
    }

    pub fn finish(&mut self, Lookup { query, outcome }: Lookup, registry: &mut Registry, now: Time) {
        self.under_way.remove(&query);
        let Outcome { servers, ttl, failed_query } = outcome;
        let failure_cache = registry.config.document.discovery.failure_cache.0;
        let earlier = self.cache.get(&query).map(|cached| cached.peers.clone());
        let is_kept = servers.is_err() && self.cache.get(&query).is_some_and(|cached| now < cached.kept_until);
        let registered = servers.and_then(|servers| servers::register(&query.name, &servers, registry));
        self.count(if registered.is_ok() && failed_query.is_none() { "found" } else { "failed" });
        match (registered, failed_query) {
            (Ok(registered), None) => {
                let cached = self.cache_peers(&query, registered, now);
                cached.refresh_at = now + ttl.saturating_sub(REFRESH_MARGIN);
                cached.kept_until = now + ttl + MAX_STALE;
                cached.failing = None;
            }
            (Ok(registered), Some(problem)) => {
                self.cache_peers(&query, registered, now);
                self.retry_soon(&query, problem, now);
            }
            (Err(_), Some(problem)) if is_kept => self.retry_soon(&query, problem, now),
            // It is no negative answer. The short pause only keeps each request from starting a search.
            (Err(_), Some(problem)) => self.give_up(query, problem, FIRST_RETRY.min(failure_cache)),
            (Err(problem), None) => self.give_up(query, problem, failure_cache),
        }
        if let Some(earlier) = earlier {
            self.retire_unused(earlier.iter().copied().collect(), registry);
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// How many look-ups have ended in each way.
    pub fn outcomes(&self) -> &BTreeMap<&'static str, u64> {
        &self.outcomes
    }

    fn start_lookup(&mut self, query: DnsQuery, registry: &mut Registry, now: Time) {
        let settings = &registry.config.document.discovery;
        let resolver = match self.resolver(settings) {
            Ok(resolver) => resolver,
            Err(problem) => {
                let outcome = Outcome { servers: Err(problem), ttl: Duration::ZERO, failed_query: None };
                return self.finish(Lookup { query, outcome }, registry, now);
            }
        };
        let search = Search::new(resolver, settings.clone(), registry.config.table.clone());
        self.under_way.insert(query.clone());
        self.lookups.spawn(async move {
            let outcome = search.run(&query).await;
            Lookup { query, outcome }
        });
    }

    /// It is made when it is first needed.
    fn resolver(&mut self, settings: &config::Discovery) -> Result<Resolver, String> {
        if let Some(resolver) = &self.resolver {
            return Ok(resolver.clone());
        }
        let resolver = Resolver::new(settings)?;
        self.resolver = Some(resolver.clone());
        Ok(resolver)
    }

    /// Gives the workers the peers that were found, and keeps them under `query`.
    fn cache_peers(&mut self, query: &DnsQuery, registered: Registered, now: Time) -> &mut Cached {
        let Registered { pool, peers, commands } = registered;
        self.broadcast(commands);
        self.publish(query.clone(), DnsResult::Peers(Arc::new(pool), peers.clone()));
        let first = Cached {
            peers: peers.clone(),
            refresh_at: now,
            last_used: now,
            kept_until: now + MAX_STALE,
            failing: None,
        };
        let cached = self.cache.entry(query.clone()).or_insert(first);
        cached.peers = peers;
        cached
    }

    fn retry_soon(&mut self, query: &DnsQuery, problem: String, now: Time) {
        let Some(cached) = self.cache.get_mut(query) else { return };
        let failing = cached.failing.get_or_insert(Failing { since: now, next_warning: now });
        let wait = (now - failing.since).clamp(FIRST_RETRY, LONGEST_RETRY);
        cached.refresh_at = now + wait.saturating_sub(REFRESH_MARGIN);
        if now >= failing.next_warning {
            failing.next_warning = now + WARNING_INTERVAL;
            self.outputs.push_back(Output::Incomplete { name: query.name.clone(), problem });
        }
    }

    /// The name has no peers, and is not to be asked for again during `pause`.
    fn give_up(&mut self, query: DnsQuery, problem: String, pause: Duration) {
        self.cache.remove(&query);
        self.outputs.push_back(Output::Failed { name: query.name.clone(), problem });
        self.publish(query, DnsResult::Nothing(pause));
    }

    fn evict(&mut self, is_stale: impl Fn(&Cached) -> bool, registry: &mut Registry) {
        let evicted: Vec<_> = self.cache.extract_if(|_, cached| is_stale(cached)).collect();
        let mut peers = BTreeSet::new();
        for (query, cached) in evicted {
            peers.extend(cached.peers.iter());
            self.publish(query, DnsResult::Nothing(Duration::ZERO));
        }
        self.retire_unused(peers, registry);
    }

    /// Retires those of `peers` that were discovered and that no cached result holds any more.
    fn retire_unused(&mut self, mut peers: BTreeSet<PeerId>, registry: &mut Registry) {
        if peers.is_empty() {
            return;
        }
        for held in self.cache.values().flat_map(|cached| cached.peers.iter()) {
            peers.remove(held);
        }
        for id in peers {
            let commands = servers::retire(id, registry);
            self.broadcast(commands);
        }
    }

    fn publish(&mut self, query: DnsQuery, result: DnsResult) {
        self.outputs.push_back(Output::Broadcast(Command::Discovered(query, result)));
    }

    fn broadcast(&mut self, commands: Vec<Command>) {
        self.outputs.extend(commands.into_iter().map(Output::Broadcast));
    }

    fn count(&mut self, outcome: &'static str) {
        *self.outcomes.entry(outcome).or_default() += 1;
    }
}

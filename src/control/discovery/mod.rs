//! Answers the workers' DNS queries, keeps each result fresh while it is used, and lets it expire.

mod dns;
mod servers;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use hashbrown::{HashMap, HashSet};
use hickory_resolver::TokioResolver;
use tokio::task::JoinSet;

use self::dns::{Found, Search};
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

/// After each call that takes the registry, call `poll_output` until it gives `None`.
#[derive(Default)]
pub struct Discovery {
    resolver: Option<TokioResolver>,
    lookups: JoinSet<Lookup>,
    under_way: HashSet<DnsQuery>,
    cache: HashMap<DnsQuery, Cached>,
    outcomes: BTreeMap<&'static str, u64>,
    outputs: VecDeque<Output>,
}

/// A look-up that has ended.
pub struct Lookup {
    query: DnsQuery,
    outcome: Result<Found, String>,
}

pub enum Output {
    Broadcast(Command),
    Failed { name: Name, problem: String },
}

struct Cached {
    peers: Arc<[PeerId]>,
    refresh_at: Time,
    last_used: Time,
}

impl Discovery {
    /// Whether what was found under `old` does not hold under `new`, so that `reset` is due.
    pub fn settings_differ(old: &Config, new: &Config) -> bool {
        old.document.discovery != new.document.discovery || old.table.discoverable != new.table.discoverable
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
        let room = MAX_LOOKUPS.saturating_sub(self.under_way.len());
        let due =
            self.cache.iter().filter(|(query, cached)| cached.refresh_at <= now && !self.under_way.contains(*query));
        let due: Vec<_> = due.map(|(query, _)| query.clone()).take(room).collect();
        for query in due {
            self.start_lookup(query, registry, now);
        }
    }

    /// Drops every result and look-up.
    pub fn reset(&mut self, registry: &mut Registry) {
        self.resolver = None;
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
        let earlier = self.cache.remove(&query);
        let last_used = earlier.as_ref().map_or(now, |earlier| earlier.last_used);
        let result = match self.cache_outcome(&query, outcome, last_used, registry, now) {
            Ok(result) => {
                self.count("found");
                result
            }
            Err(problem) => {
                self.count("failed");
                self.outputs.push_back(Output::Failed { name: query.name.clone(), problem });
                DnsResult::Nothing(registry.config.document.discovery.failure_cache.0)
            }
        };
        self.publish(query, result);
        if let Some(earlier) = earlier {
            self.retire_unused(earlier.peers.iter().copied().collect(), registry);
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
            Err(problem) => return self.finish(Lookup { query, outcome: Err(problem) }, registry, now),
        };
        let search = Search::new(resolver, settings.clone(), registry.config.table.clone());
        self.under_way.insert(query.clone());
        self.lookups.spawn(async move {
            let outcome = search.run(&query).await;
            Lookup { query, outcome }
        });
    }

    /// It is made when it is first needed.
    fn resolver(&mut self, settings: &config::Discovery) -> Result<TokioResolver, String> {
        if let Some(resolver) = &self.resolver {
            return Ok(resolver.clone());
        }
        let resolver = dns::resolver(settings)?;
        self.resolver = Some(resolver.clone());
        Ok(resolver)
    }

    /// Makes peers of the servers that were found, and keeps them under `query`.
    fn cache_outcome(
        &mut self,
        query: &DnsQuery,
        outcome: Result<Found, String>,
        last_used: Time,
        registry: &mut Registry,
        now: Time,
    ) -> Result<DnsResult, String> {
        let found = outcome?;
        let Registered { pool, peers, commands } = servers::register(&found.servers, registry)?;
        self.broadcast(commands);
        let refresh_at = now + found.ttl.saturating_sub(REFRESH_MARGIN);
        self.cache.insert(query.clone(), Cached { peers: peers.clone(), refresh_at, last_used });
        Ok(DnsResult::Peers(Arc::new(pool), peers))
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

#[cfg(test)]
mod tests {
    use super::dns::{Rank, Server};
    use super::*;
    use crate::config::Transport;
    use crate::relay::Service;

    fn registry(max_peers: usize) -> Registry {
        let document = format!(
            "node: {{host: dra.example.net, realm: example.net}}\n\
             peers: [{{host: configured.net}}]\n\
             discovery: {{max_peers: {max_peers}, idle: 60s, name_servers: ['127.0.0.1']}}"
        );
        let (registry, _) = Registry::new(Config::parse(document).unwrap(), 1);
        registry
    }

    fn query(realm: &str) -> DnsQuery {
        DnsQuery { name: realm.parse().unwrap(), service: Service::Application(1) }
    }

    fn found(realm: &str, hosts: &[&str]) -> Lookup {
        let server = |host: &&str| Server {
            host: host.parse().unwrap(),
            addresses: vec!["127.0.0.1:3868".parse().unwrap()],
            transport: Transport::Tcp,
            rank: Rank { naptr_preference: 1, srv_priority: 0 },
            weight: 1,
        };
        let found = Found { servers: hosts.iter().map(server).collect(), ttl: Duration::from_secs(3600) };
        Lookup { query: query(realm), outcome: Ok(found) }
    }

    fn at(seconds: u64) -> Time {
        Time::START + Duration::from_secs(seconds)
    }

    fn hosts(registry: &Registry) -> Vec<&str> {
        let mut hosts: Vec<_> = registry.entries().map(|entry| entry.profile.config.host.as_str()).collect();
        hosts.sort_unstable();
        hosts
    }

    #[test]
    fn workers_hear_of_a_peer_before_the_result_that_names_it() {
        let mut registry = registry(8);
        let mut discovery = Discovery::default();
        discovery.finish(found("a.net", &["hss.a.net"]), &mut registry, at(0));
        assert!(matches!(discovery.poll_output(), Some(Output::Broadcast(Command::Admit(_)))));
        assert!(matches!(
            discovery.poll_output(),
            Some(Output::Broadcast(Command::Discovered(_, DnsResult::Peers(..))))
        ));
        assert!(discovery.poll_output().is_none());
    }

    #[test]
    fn a_peer_stays_while_any_result_in_use_holds_it() {
        let mut registry = registry(8);
        let mut discovery = Discovery::default();
        discovery.finish(found("a.net", &["hss.a.net", "shared.net", "configured.net"]), &mut registry, at(0));
        discovery.finish(found("b.net", &["shared.net"]), &mut registry, at(0));
        discovery.request(query("b.net"), &mut registry, at(50));
        discovery.refresh(&mut registry, at(61));
        assert_eq!(hosts(&registry), ["configured.net", "shared.net"]);
        discovery.refresh(&mut registry, at(111));
        assert_eq!(hosts(&registry), ["configured.net"]);
    }

    #[test]
    fn a_new_result_retires_the_servers_that_it_leaves_out() {
        let mut registry = registry(8);
        let mut discovery = Discovery::default();
        discovery.finish(found("a.net", &["old.a.net", "kept.a.net"]), &mut registry, at(0));
        discovery.finish(found("a.net", &["kept.a.net", "new.a.net"]), &mut registry, at(1));
        assert_eq!(hosts(&registry), ["configured.net", "kept.a.net", "new.a.net"]);
    }

    #[test]
    fn a_result_fails_if_none_of_its_servers_can_be_a_peer() {
        let mut registry = registry(1);
        let mut discovery = Discovery::default();
        discovery.finish(found("a.net", &["one.a.net", "two.a.net"]), &mut registry, at(0));
        discovery.finish(found("b.net", &["dra.example.net", "one.b.net"]), &mut registry, at(0));
        assert_eq!(hosts(&registry), ["configured.net", "one.a.net"]);
        assert_eq!(*discovery.outcomes(), BTreeMap::from([("failed", 1), ("found", 1)]));
    }
}

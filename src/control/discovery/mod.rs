//! Turns what DNS gives into peers, keeps it fresh while it is used, and lets it go.

mod dns;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use hashbrown::{HashMap, HashSet};
use hickory_resolver::TokioResolver;
use tokio::task::JoinSet;

use self::dns::{Search, Server};
use super::core::Core;
use crate::config::Member;
use crate::peer::PeerId;
use crate::relay::{Command, DnsQuery, DnsResult};
use crate::routing::Pool;
use crate::time::Time;

const MAX_SEARCHES: usize = 64;
const MAX_FINDINGS: usize = 4096;
/// How long a name is not asked for again after it was turned down for want of room.
const WHEN_BUSY: Duration = Duration::from_secs(1);
/// Findings are looked at once a second, so they are refreshed this much before their end.
const MARGIN: Duration = Duration::from_secs(1);

pub type Searched = (DnsQuery, Result<(Vec<Server>, Duration), String>);

#[derive(Default)]
pub struct Discovery {
    resolver: Option<TokioResolver>,
    pub searches: JoinSet<Searched>,
    under_way: HashSet<DnsQuery>,
    kept: HashMap<DnsQuery, Kept>,
    /// How many searches have ended in each way.
    pub outcomes: BTreeMap<&'static str, u64>,
}

struct Kept {
    peers: Arc<[PeerId]>,
    refresh: Time,
    wanted: Time,
}

impl Core {
    /// A worker needs this.
    pub(super) fn discover(&mut self, sought: DnsQuery) {
        let discovery = &mut self.discovery;
        let is_full = discovery.under_way.len() >= MAX_SEARCHES || discovery.kept.len() >= MAX_FINDINGS;
        match discovery.kept.get_mut(&sought) {
            Some(kept) => kept.wanted = self.crew.now(),
            None if discovery.under_way.contains(&sought) => {}
            None if is_full => {
                *discovery.outcomes.entry("refused").or_default() += 1;
                self.crew.broadcast(Command::Discovered(sought, DnsResult::Nothing(WHEN_BUSY)));
            }
            None => self.search(sought),
        }
    }

    pub(super) fn refresh_findings(&mut self) {
        let (now, idle) = (self.crew.now(), self.registry.config.document.discovery.idle.0);
        self.drop_findings(|kept| now - kept.wanted > idle);
        let Discovery { kept, under_way, .. } = &self.discovery;
        let due = kept.iter().filter(|(sought, kept)| kept.refresh <= now && !under_way.contains(*sought));
        let due: Vec<_> =
            due.map(|(sought, _)| sought.clone()).take(MAX_SEARCHES.saturating_sub(under_way.len())).collect();
        due.into_iter().for_each(|sought| self.search(sought));
    }

    /// Call when the settings that they were found under have changed.
    pub(super) fn forget_findings(&mut self) {
        (self.discovery.resolver, self.discovery.searches) = Default::default();
        for sought in self.discovery.under_way.drain() {
            self.crew.broadcast(Command::Discovered(sought, DnsResult::Nothing(Duration::ZERO)));
        }
        self.drop_findings(|_| true);
    }

    pub(super) fn take_searched(&mut self, (sought, outcome): Searched) {
        self.discovery.under_way.remove(&sought);
        let (now, earlier) = (self.crew.now(), self.discovery.kept.remove(&sought));
        let finding = match outcome.and_then(|(servers, life)| Ok((self.enter_servers(&servers)?, life))) {
            Ok(((pool, peers), life)) => {
                let wanted = earlier.as_ref().map_or(now, |earlier| earlier.wanted);
                let kept = Kept { peers: peers.clone(), refresh: now + life.saturating_sub(MARGIN), wanted };
                self.discovery.kept.insert(sought.clone(), kept);
                *self.discovery.outcomes.entry("found").or_default() += 1;
                DnsResult::Peers(Arc::new(pool), peers)
            }
            Err(problem) => {
                self.journal.not_discovered(&sought.name, &problem);
                *self.discovery.outcomes.entry("failed").or_default() += 1;
                DnsResult::Nothing(self.registry.config.document.discovery.failure_cache.0)
            }
        };
        self.crew.broadcast(Command::Discovered(sought, finding));
        self.release(earlier.iter().flat_map(|earlier| earlier.peers.iter().copied()).collect());
    }

    fn search(&mut self, sought: DnsQuery) {
        let (config, discovery) = (&self.registry.config, &mut self.discovery);
        let settings = &config.document.discovery;
        let resolver = match discovery.resolver.clone().map_or_else(|| dns::resolver(settings), Ok) {
            Ok(resolver) => discovery.resolver.insert(resolver).clone(),
            Err(problem) => return self.take_searched((sought, Err(problem))),
        };
        let search = Search::new(resolver, settings.clone(), config.table.clone());
        discovery.under_way.insert(sought.clone());
        discovery.searches.spawn(async move { (sought.clone(), search.run(&sought).await) });
    }

    /// SRV priority becomes the tier. A host that is a peer already keeps its own settings.
    fn enter_servers(&mut self, servers: &[Server]) -> Result<(Pool, Arc<[PeerId]>), String> {
        let own_name = self.registry.config.node.host.clone();
        let (document, ranks) =
            (self.registry.config.document.clone(), BTreeSet::from_iter(servers.iter().map(|server| server.rank)));
        let (mut room, mut peers, mut members) =
            (document.discovery.max_peers.saturating_sub(self.registry.discovered()), Vec::new(), Vec::new());
        for server in servers.iter().filter(|server| server.host != own_name) {
            let known = self.registry.named(server.host.as_ref()).map(|entry| entry.profile.clone());
            let settings = document.discovery.peer(server.host.clone(), &server.addresses, server.transport);
            let id = match known.filter(|profile| !profile.is_retired()) {
                Some(profile) if !profile.is_discovered() => profile.id,
                Some(profile) => {
                    self.registry
                        .revise_transient(&profile, settings)
                        .into_iter()
                        .for_each(|command| self.crew.broadcast(command));
                    profile.id
                }
                None if room == 0 => continue,
                None => {
                    room -= 1;
                    let profile = self.registry.enter(settings, true);
                    self.crew.broadcast(Command::Admit(profile.clone()));
                    profile.id
                }
            };
            let tier = ranks.range(..server.rank).count() as u8;
            peers.push(id);
            members.push(Member { host: server.host.clone(), weight: server.weight.max(1), tier });
        }
        if peers.is_empty() {
            return Err("its servers are this router, or would be more than discovery.max_peers".into());
        }
        Ok((Pool::new("", members.iter().enumerate(), Duration::ZERO), peers.into()))
    }

    fn drop_findings(&mut self, is_over: impl Fn(&Kept) -> bool) {
        let mut peers = BTreeSet::new();
        for (sought, kept) in self.discovery.kept.extract_if(|_, kept| is_over(kept)) {
            peers.extend(kept.peers.iter());
            self.crew.broadcast(Command::Discovered(sought, DnsResult::Nothing(Duration::ZERO)));
        }
        self.release(peers);
    }

    /// Retires those of `peers` that were discovered and that no finding holds any more.
    fn release(&mut self, mut peers: BTreeSet<PeerId>) {
        if !peers.is_empty() {
            self.discovery.kept.values().flat_map(|kept| kept.peers.iter()).for_each(|held| _ = peers.remove(held));
        }
        for id in peers {
            let profile =
                self.registry.get(id).map(|entry| entry.profile.clone()).filter(|profile| profile.is_discovered());
            let commands = profile.map(|profile| self.registry.revise_transient(&profile, profile.config.retired()));
            commands.into_iter().flatten().for_each(|command| self.crew.broadcast(command));
        }
    }
}

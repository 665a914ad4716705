//! Where a request can go: the peers, their health, Load and limits, the balancers, redirects and discovered servers.

// These extend `Selection`.
mod bound;
mod candidates;
mod explain;
mod follow;
mod learn;
mod lost_link;
mod mate;
mod next_hop;
mod offer;
mod outcomes;
mod outside;
mod reach;
mod route;
mod servers;
mod standings;
mod table_room;

mod account;
mod attempt;
mod backlog;
mod command_kinds;
mod discovery;
mod limits;
mod links;
mod load;
mod peer;
mod peers;
mod plan;
mod ramp;
mod redirect;
mod redirect_cache;
mod tried;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

pub use account::Sent;
pub use attempt::{Attempt, Space};
pub use discovery::{DnsQuery, DnsResult, Service};
pub use plan::{Plan, Target};
pub use redirect::{NotFollowed, Redirection, in_realm};
pub use redirect_cache::CachedRedirect;
pub use tried::Tried;

use self::account::Account;
use self::discovery::Discoveries;
use self::limits::TrafficLimits;
use self::load::Loads;
use self::peer::Peer;
use self::peers::Peers;
use self::redirect_cache::RedirectCache;
use super::connections::{ConnectionId, ConnectionState};
use super::decision::NoHop;
use super::snapshot::Snapshot;
use crate::peer::{LinkId, PeerId, Profile};
use crate::routing::Balancer;
use crate::time::Time;
use crate::traffic::{Abatement, Class, LoadSample, LoadSummary, QuotaKey, QuotaRequest, Reporter, Subject};
use crate::wire::PartnerId;

pub struct Selection {
    now: Time,
    rng: Rng,
    snapshot: Arc<Snapshot>,
    peers: Peers,
    /// The peer at each position of `Table::nodes`, as far as they are peers.
    members: Vec<PeerId>,
    /// For each position of `Table::nodes`, how it has fared as one of a route's `servers`.
    server_accounts: Vec<Account>,
    /// The peers that are out of rotation.
    sick: Vec<PeerId>,
    /// Those whose standing the other cores have yet to hear of.
    changed_standings: Vec<PeerId>,
    /// Those whose timeouts have made a row, each with the time at which that takes it out unconfirmed.
    full_rows: VecDeque<(Time, PeerId)>,
    /// Since the control core last asked.
    withheld_retries: u64,
    /// One for each of `Table::pools`.
    balancers: Vec<Balancer>,
    /// For each pool, the members whose turn came to a new session that was bound to another.
    unused_turns: Vec<VecDeque<PeerId>>,
    loads: Loads,
    limits: TrafficLimits,
    discoveries: Discoveries,
    redirects: RedirectCache,
    /// Peers that a request needs, and that are to be redialled sooner or sent a DWR.
    wanted: Vec<Arc<Profile>>,
    worker: usize,
    workers: usize,
}

impl Selection {
    pub fn new(worker: usize, workers: usize, snapshot: Arc<Snapshot>, mut rng: Rng) -> Selection {
        let mut selection = Selection {
            now: Time::START,
            snapshot: snapshot.clone(),
            peers: Peers::new(worker),
            members: Vec::new(),
            server_accounts: Vec::new(),
            sick: Vec::new(),
            changed_standings: Vec::new(),
            full_rows: VecDeque::new(),
            withheld_retries: 0,
            balancers: Vec::new(),
            unused_turns: Vec::new(),
            loads: Loads::default(),
            limits: TrafficLimits::new(worker, workers, snapshot.overload, rng.fork()),
            discoveries: Discoveries::default(),
            redirects: RedirectCache::default(),
            wanted: Vec::new(),
            worker,
            workers,
            rng,
        };
        selection.configure(snapshot);
        selection
    }

    /// Each of its peers is then to be adopted.
    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.members = snapshot.peers.iter().map(|profile| profile.id).collect();
        self.server_accounts = snapshot.table.nodes.iter().map(|_| Account::new(self.worker)).collect();
        self.balancers = snapshot.table.pools.iter().map(Balancer::new).collect();
        self.unused_turns = vec![VecDeque::new(); snapshot.table.pools.len()];
        self.loads.configure(&snapshot.table);
        self.limits.configure(snapshot.overload);
        // Their peers may have lost the leave to redirect, or their realms may have changed hands.
        self.redirects.forget_those_from_outside();
        self.snapshot = snapshot;
    }

    pub fn begin_turn(&mut self, now: Time, is_control_behind: bool) {
        self.now = now;
        self.discoveries.set_control_behind(is_control_behind);
    }

    pub fn do_housekeeping(&mut self) {
        self.discoveries.expire(self.now);
        self.discoveries.keep_those_in_use(&self.peers, &self.snapshot.discovery, self.now);
    }

    pub fn adopt(&mut self, profile: &Arc<Profile>) {
        self.peers.adopt(profile, self.now);
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.peers.remove(peer);
        self.update_lists(peer);
    }

    pub fn connection_changed(&mut self, connection: ConnectionId, state: &ConnectionState) {
        let change = self.peers.update(connection, state, self.now);
        let Some(link) = &state.link else { return };
        let Some(peer) = self.peers.get_mut(connection.peer) else { return };
        if self.limits.has_overloads() {
            self.limits.forget_stale_reports(peer, change.has_restarted);
        }
        // A new link may come from a new process. Each worker hears of it, and its own speaks for all.
        let is_news = peer.has_link(link.id) && link.id.worker() == self.worker;
        if is_news && peer.account.health.hasten_trial(self.now) {
            self.standing_changed(connection.peer);
        }
    }

    /// Takes the peer's share of requests away over this time, or with `None` gives it back.
    pub fn drain(&mut self, peer: PeerId, over: Option<Duration>) {
        self.peers.drain(peer, over, self.now);
    }

    #[inline]
    pub fn peer(&self, id: PeerId) -> Option<&Peer> {
        self.peers.get(id)
    }

    #[inline]
    pub fn profile(&self, id: PeerId) -> Option<&Profile> {
        self.peers.get(id).map(Peer::profile)
    }

    /// Looks at every peer, so it is not for the message path.
    pub fn peer_on(&self, link: LinkId) -> Option<PeerId> {
        self.peers.all().find(|peer| peer.has_link(link)).map(|peer| peer.id)
    }

    #[inline(always)]
    pub fn check_inbound_rate(
        &mut self,
        sender: &Profile,
        class: Class,
        partner: Option<PartnerId>,
        tried: &Tried,
    ) -> Result<(), NoHop> {
        let Some(rate) = sender.config.rate_limit.inbound else { return Ok(()) };
        let asked = QuotaRequest { class, waited: tried.waited(self.now), partner, now: self.now };
        self.limits.check_rate(QuotaKey::In(sender.id), rate, sender.config.connections == 1, asked, tried)
    }

    /// `sender` is the partner that the request is from, where several may share the limit.
    pub fn check_partners_rate(
        &mut self,
        key: QuotaKey,
        rate: u32,
        class: Class,
        sender: Option<PartnerId>,
        tried: &Tried,
    ) -> Result<(), NoHop> {
        let asked = QuotaRequest { class, waited: tried.waited(self.now), partner: sender, now: self.now };
        self.limits.check_rate(key, rate, false, asked, tried)
    }

    #[inline(always)]
    pub fn has_overloads(&self) -> bool {
        self.limits.has_overloads()
    }

    /// An attempt is judged once, however often it waits for something else.
    #[inline(always)]
    pub fn check_destination_overload(&mut self, attempt: &Attempt) -> Result<(), NoHop> {
        if !self.limits.has_overloads() || !attempt.tried.take_overload_check() {
            return Ok(());
        }
        let verdict = self.limits.check_destination(attempt, self.now);
        if let Err(NoHop::Waits(_)) = verdict {
            attempt.tried.repeat_overload_check();
        }
        verdict
    }

    /// Retries that were not made, as the peers that were left mostly fail.
    pub fn take_withheld_retries(&mut self) -> u64 {
        std::mem::take(&mut self.withheld_retries)
    }

    pub fn abatements_in_force(&self) -> impl Iterator<Item = (Subject, Abatement)> {
        self.limits.abatements_in_force(self.now)
    }

    /// Adds what this worker has heard and been asked for since its last sample.
    pub fn fill_sample(&mut self, sample: &mut LoadSample) {
        sample.loads = self.loads.take_heard(&self.snapshot.table);
        let outstanding = |peer| self.peers.get(peer).map_or(0, |peer| peer.account.held.requests);
        self.limits.fill_sample(sample, self.now, outstanding);
    }

    /// Returns true if the control core should soon be sent a sample.
    pub fn take_summary(&mut self, summary: Arc<LoadSummary>) -> bool {
        let is_stale = |reporter: &Reporter| {
            self.peers.named(reporter.name.as_ref()).is_some_and(|peer| reporter.has_restarted(peer.state_id()))
        };
        let is_sample_awaited = self.limits.take_summary(&summary, is_stale, self.now);
        self.loads.take_summary(summary, &self.snapshot.table);
        is_sample_awaited
    }

    #[inline]
    pub fn has_cached_redirects(&self) -> bool {
        !self.redirects.is_empty()
    }

    /// Takes what another worker has learnt.
    pub fn merge_redirects(&mut self, news: &[CachedRedirect]) {
        for entry in news {
            self.redirects.merge(entry, self.snapshot.limits.redirects);
        }
    }

    /// What the other workers have yet to hear, if there is any.
    pub fn take_new_redirects(&mut self) -> Option<Arc<[CachedRedirect]>> {
        let news = self.redirects.take_unshared(self.now);
        (self.workers > 1 && !news.is_empty()).then(|| news.into())
    }

    pub fn take_dns_result(&mut self, query: &DnsQuery, result: DnsResult) {
        self.discoveries.take_result(query, result, &self.snapshot.discovery, self.now);
    }

    /// What the control core is to look up, or to keep fresh.
    #[inline]
    pub fn poll_dns_query(&mut self) -> Option<DnsQuery> {
        self.discoveries.poll_query()
    }

    #[inline]
    pub fn poll_wanted(&mut self) -> Option<Arc<Profile>> {
        self.wanted.pop()
    }

    #[cfg(any(test, fuzzing))]
    pub fn known_peers(&self) -> usize {
        self.peers.all().count()
    }
}

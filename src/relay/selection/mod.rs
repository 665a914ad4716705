//! Where a request can go: the peers, their Load and limits, the balancers, redirects and discovered servers.

// These extend `Selection`.
mod bound;
mod candidates;
mod explain;
mod follow;
mod learn;
mod next_hop;
mod renewal;
mod route;

mod attempt;
mod discovery;
mod limits;
mod load;
mod peers;
mod plan;
mod redirect;
mod redirect_cache;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

pub use attempt::{Attempt, Tried};
pub use discovery::{DnsQuery, DnsResult, Service};
pub use plan::{Plan, Target};
pub use redirect::{NotFollowed, Redirection, in_realm};
pub use redirect_cache::CachedRedirect;

use self::discovery::Discoveries;
use self::limits::TrafficLimits;
use self::load::Loads;
use self::peers::{Peer, Peers};
use self::redirect_cache::RedirectCache;
use super::connections::{ConnectionId, ConnectionState};
use super::refusal::Incident;
use super::snapshot::Snapshot;
use crate::peer::{LinkId, PeerId, Profile};
use crate::routing::Balancer;
use crate::time::Time;
use crate::traffic::{Abatement, Class, LoadSample, LoadSummary, Subject};

pub struct Selection {
    now: Time,
    rng: Rng,
    snapshot: Arc<Snapshot>,
    peers: Peers,
    /// The peer at each position of `Table::nodes`, as far as they are peers.
    members: Vec<PeerId>,
    /// One for each of `Table::pools`.
    balancers: Vec<Balancer>,
    /// For each pool, the members whose turn came to a new session that was bound to another.
    unused_turns: Vec<VecDeque<PeerId>>,
    loads: Loads,
    limits: TrafficLimits,
    discoveries: Discoveries,
    redirects: RedirectCache,
    /// Peers that asked not to be redialled, and that a request has needed since.
    wanted: Vec<Arc<Profile>>,
    has_other_workers: bool,
}

impl Selection {
    pub fn new(worker: usize, workers: usize, snapshot: Arc<Snapshot>, mut rng: Rng) -> Selection {
        let mut selection = Selection {
            now: Time::START,
            snapshot: snapshot.clone(),
            peers: Peers::new(worker),
            members: Vec::new(),
            balancers: Vec::new(),
            unused_turns: Vec::new(),
            loads: Loads::default(),
            limits: TrafficLimits::new(worker, workers, snapshot.overload, rng.fork()),
            discoveries: Discoveries::default(),
            redirects: RedirectCache::default(),
            wanted: Vec::new(),
            has_other_workers: workers > 1,
            rng,
        };
        selection.configure(snapshot);
        selection
    }

    /// Each of its peers is then to be adopted.
    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.members = snapshot.peers.iter().map(|profile| profile.id).collect();
        self.balancers = snapshot.table.pools.iter().map(Balancer::new).collect();
        self.unused_turns = vec![VecDeque::new(); snapshot.table.pools.len()];
        self.loads.configure(&snapshot.table);
        self.limits.configure(snapshot.overload);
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
    }

    pub fn connection_changed(&mut self, connection: ConnectionId, state: &ConnectionState) {
        self.peers.update(connection, state, self.now);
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
    pub fn attempt_began(&mut self, peer: PeerId) -> Option<&Peer> {
        let peer = self.peers.get_mut(peer)?;
        peer.outstanding += 1;
        peer.last_used = self.now;
        Some(peer)
    }

    #[inline(always)]
    pub fn attempt_ended(&mut self, peer: PeerId) {
        if let Some(peer) = self.peers.get_mut(peer) {
            peer.outstanding -= 1;
        }
    }

    /// Requests that each peer has yet to answer, where there are any.
    pub fn outstanding(&self) -> impl Iterator<Item = (PeerId, u32)> {
        self.peers.all().filter(|peer| peer.outstanding > 0).map(|peer| (peer.id, peer.outstanding))
    }

    #[inline(always)]
    pub fn check_inbound_rate(&mut self, sender: &Profile, class: Class) -> Result<(), Incident> {
        self.limits.check_sender(sender, class, self.now)
    }

    /// An attempt is judged once, however often it waits.
    #[inline(always)]
    pub fn check_destination_overload(&mut self, attempt: &Attempt) -> Result<(), Incident> {
        if self.limits.has_overloads() && attempt.tried.take_overload_check() {
            self.limits.check_destination(attempt, self.now)?;
        }
        Ok(())
    }

    pub fn abatements_in_force(&self) -> impl Iterator<Item = (Subject, Abatement)> {
        self.limits.abatements_in_force(self.now)
    }

    /// Adds what this worker has heard and been asked for since its last sample.
    pub fn fill_sample(&mut self, sample: &mut LoadSample) {
        sample.loads = self.loads.take_heard(&self.snapshot.table);
        let outstanding = |peer| self.peers.get(peer).map_or(0, |peer| peer.outstanding);
        self.limits.fill_sample(sample, self.now, outstanding);
    }

    pub fn take_summary(&mut self, summary: Arc<LoadSummary>) {
        self.limits.take_summary(&summary, self.now);
        self.loads.take_summary(summary, &self.snapshot.table);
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
        (self.has_other_workers && !news.is_empty()).then(|| news.into())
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

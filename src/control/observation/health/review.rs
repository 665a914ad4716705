//! Finds the peers, pools and partners that are in trouble.

use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;

use super::findings::{Condition, Finding, Thresholds, judge, mean_latency};
use super::subject::{Subject, Traffic};
use super::window::Period;
use crate::config::Pool;
use crate::control::peers::{Entry, Registry};
use crate::peer::{PeerId, Status};
use crate::relay::Direction;

pub struct Context<'a> {
    pub registry: &'a Registry,
    pub last_minute: &'a dyn Fn(&Traffic) -> Option<Period>,
    /// As the review before found it.
    pub condition: &'a dyn Fn(&Subject) -> Option<Condition>,
}

impl Context<'_> {
    pub fn findings(&self) -> Vec<(Subject, Finding)> {
        let document = &self.registry.config.document;
        let attempts_at = |entry: &Entry| {
            let peer = entry.profile.id;
            Some((peer, (self.last_minute)(&Traffic::Peer(peer, Direction::Out))?))
        };
        let attempts: HashMap<PeerId, Period> = self.registry.entries().filter_map(attempts_at).collect();
        let usual = self.usual_latencies(&attempts);
        let peers = self.registry.entries().filter_map(|entry| {
            let peer = entry.profile.id;
            Some((Subject::Peer(peer), self.of_peer(entry, attempts.get(&peer), usual.get(&peer).copied())?))
        });
        let pools = document.pools.iter().filter_map(|pool| self.of_pool(pool));
        let partners = document.edge.iter().flat_map(|edge| edge.all_partners());
        let partners = partners.filter_map(|partner| self.of_partner(partner.id.as_str().into()));
        peers.chain(pools).chain(partners).collect()
    }

    fn of_peer(&self, entry: &Entry, attempts: Option<&Period>, usual: Option<Duration>) -> Option<Finding> {
        if !is_up(entry) {
            // One that `accept` admitted or DNS gave comes and goes as it is needed.
            let is_expected = !entry.profile.transient && !entry.profile.is_retired();
            return is_expected.then(|| Finding::new(Condition::Down, why_down(entry)));
        }
        if let Some(sickness) = entry.sickness() {
            return Some(Finding::new(Condition::OutOfRotation, sickness.text()));
        }
        let thresholds = Thresholds { usual, ..self.thresholds(entry.profile.config.trusted) };
        judge(attempts?, "requests to it", &thresholds, (self.condition)(&Subject::Peer(entry.profile.id)))
    }

    fn of_pool(&self, pool: &Pool) -> Option<(Subject, Finding)> {
        let id: Arc<str> = pool.id.as_str().into();
        let subject = Subject::Pool(id.clone());
        if !self.members(pool).any(is_up) {
            return Some((subject, Finding::new(Condition::Down, "no member has an open link")));
        }
        let is_inside = self.members(pool).all(|member| member.profile.config.trusted);
        let requests = (self.last_minute)(&Traffic::Pool(id))?;
        let finding = judge(&requests, "requests for it", &self.thresholds(is_inside), (self.condition)(&subject))?;
        Some((subject, finding))
    }

    fn of_partner(&self, id: Arc<str>) -> Option<(Subject, Finding)> {
        let subject = Subject::Partner(id.clone());
        let before = (self.condition)(&subject);
        let in_direction = |(direction, words)| {
            judge(
                &(self.last_minute)(&Traffic::Partner(id.clone(), direction))?,
                words,
                &self.thresholds(false),
                before,
            )
        };
        let directions = [(Direction::Out, "requests to it"), (Direction::In, "requests from it")];
        let worst = directions.into_iter().filter_map(in_direction).min_by_key(|finding| finding.condition)?;
        Some((subject, worst))
    }

    /// For each member, the median of its pool's mean latencies. Of several pools, the slowest counts.
    fn usual_latencies(&self, attempts: &HashMap<PeerId, Period>) -> HashMap<PeerId, Duration> {
        let mut usual = HashMap::<PeerId, Duration>::new();
        for pool in &self.registry.config.document.pools {
            // A mate or an agent is a way to other servers, and a server that refuses at once is no measure.
            let servers = self.members(pool).filter(|member| !member.announced().is_some_and(|it| it.is_relay()));
            let is_serving = |peer: &PeerId| attempts.get(peer).is_some_and(|it| it.failures() * 2 < it.requests());
            let peers: Vec<PeerId> = servers.map(|member| member.profile.id).filter(is_serving).collect();
            let mut means: Vec<Duration> = peers.iter().filter_map(|peer| mean_latency(&attempts[peer])).collect();
            means.sort_unstable();
            let Some(median) = means.get(means.len().saturating_sub(1) / 2) else { continue };
            for peer in peers {
                let known = usual.entry(peer).or_default();
                *known = (*known).max(*median);
            }
        }
        usual
    }

    fn members<'a>(&'a self, pool: &'a Pool) -> impl Iterator<Item = &'a Entry> {
        pool.peers.iter().filter_map(|member| self.registry.named(member.host.as_ref()))
    }

    fn thresholds(&self, is_inside: bool) -> Thresholds {
        let settings = self.registry.config.document.trouble;
        let latency = if is_inside { settings.latency } else { settings.outside_latency };
        Thresholds { failure_percent: settings.failure_percent, latency: latency.0, usual: None }
    }
}

fn is_up(entry: &Entry) -> bool {
    matches!(entry.status(), Status::Open | Status::Renewing)
}

fn why_down(entry: &Entry) -> String {
    let failures = entry.live_connections().filter_map(|(_, connection)| connection.last_failure());
    match failures.max_by_key(|failure| failure.at) {
        _ if entry.status() == Status::Suspect => "it does not answer DWRs".into(),
        Some(failure) => format!("no link is open: {}", failure.cause),
        None if entry.profile.config.destinations().next().is_none() => "it has not connected".into(),
        None => "no link is open yet".into(),
    }
}

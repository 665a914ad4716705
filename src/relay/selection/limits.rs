//! Whether a request is within its sender's and its peer's limits, and within what overload reports ask for.

use fastrand::Rng;

use super::attempt::Attempt;
use super::peer::Peer;
use super::tried::Tried;
use crate::config::Overload;
use crate::peer::{PeerId, Profile};
use crate::relay::decision::{NoHop, Queue, Room};
use crate::relay::refusal::Incident;
use crate::relay::source::Doic;
use crate::time::Time;
use crate::traffic::{
    Abatement, Fit, LoadSample, LoadSummary, OverloadEntry, Overloads, QuotaKey, QuotaRequest, Quotas, Reporter, Scope,
    Subject, doic,
};
use crate::wire::Name;

/// Further ones between two load samples are not told to the other workers.
const MAX_RESTARTS: usize = 256;

/// A limit or an overload report has no room for a request.
#[derive(Clone, Copy, Debug)]
pub struct Shortage {
    pub cause: Incident,
    /// The limit, if it is only this worker's share of it that is spent.
    pub awaited_share: Option<QuotaKey>,
}

impl Shortage {
    fn unless(fit: Fit, key: QuotaKey, cause: Incident) -> Result<(), Shortage> {
        match fit {
            Fit::Fits => Ok(()),
            Fit::AwaitsShare => Err(Shortage { cause, awaited_share: Some(key) }),
            Fit::Exceeds => Err(Shortage { cause, awaited_share: None }),
        }
    }
}

impl From<Shortage> for NoHop {
    fn from(Shortage { cause, awaited_share }: Shortage) -> NoHop {
        match awaited_share {
            Some(key) => NoHop::Waits(Room { queue: Queue::Limit(key), cause }),
            None => NoHop::Refused(cause),
        }
    }
}

pub struct TrafficLimits {
    worker: usize,
    settings: Overload,
    overloads: Overloads,
    quotas: Quotas,
    /// The limits for which requests wait in a queue.
    queued: Vec<QuotaKey>,
    /// What the other workers have yet to hear.
    restarts: Vec<Reporter>,
    rng: Rng,
}

impl TrafficLimits {
    pub fn new(worker: usize, workers: usize, settings: Overload, rng: Rng) -> TrafficLimits {
        TrafficLimits {
            worker,
            settings,
            overloads: Overloads::default(),
            quotas: Quotas::new(worker, workers),
            queued: Vec::new(),
            restarts: Vec::new(),
            rng,
        }
    }

    pub fn configure(&mut self, settings: Overload) {
        self.settings = settings;
    }

    /// For a limit on a sender or a partner. `is_alone` says that no other worker can have a share of it.
    #[inline(never)]
    pub fn check_rate(
        &mut self,
        key: QuotaKey,
        rate: u32,
        is_alone: bool,
        asked: QuotaRequest,
        tried: &Tried,
    ) -> Result<(), NoHop> {
        let fit = if self.must_queue(key, tried) {
            Fit::AwaitsShare
        } else {
            self.quotas.within_rate(key, rate, is_alone, asked)
        };
        let cause = if let QuotaKey::ToPartner(_) = key { Incident::PartnerLimited } else { Incident::RateLimited };
        Ok(Shortage::unless(fit, key, cause)?)
    }

    #[inline(always)]
    pub fn check_peer(&mut self, peer: &Peer, attempt: &Attempt, mate_reacts: bool, now: Time) -> Result<(), Shortage> {
        let config = &peer.profile().config;
        if let Some(cap) = config.max_pending.filter(|_| !attempt.passage.is_unlimited) {
            let key = QuotaKey::Pending(peer.id);
            let held = peer.account.held.requests;
            let asked = attempt.quota_request(now);
            let held_in_vain = peer.account.by_partner.held_in_vain(asked.partner, now);
            let takes_too_much = held_in_vain > 0 && !self.quotas.leaves_room(key, cap, held, held_in_vain, asked);
            let fit = if takes_too_much { Fit::Exceeds } else { self.quotas.within_cap(key, cap, held, asked) };
            Shortage::unless(fit, key, Incident::PeersLimited)?;
        }
        if self.has_overloads() {
            self.check_peer_overload(peer.profile(), attempt, mate_reacts, now)?;
        }
        if let Some(rate) = config.rate_limit.outbound.filter(|_| !attempt.passage.is_unlimited) {
            let key = QuotaKey::Out(peer.id);
            let fit = self.quotas.within_rate(key, rate, false, attempt.quota_request(now));
            if fit != Fit::Fits && self.has_overloads() {
                attempt.tried.note_survived_loss_at(peer.id);
            }
            Shortage::unless(fit, key, Incident::PeersLimited)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn has_overloads(&self) -> bool {
        !self.overloads.is_empty()
    }

    /// A host report counts here when it is our choice of peer that binds the request for that host.
    /// `mate_reacts` says that a mate speaks DOIC in place of the client. It cannot know whom we choose.
    #[inline(never)]
    fn check_peer_overload(
        &mut self,
        peer: &Profile,
        attempt: &Attempt,
        mate_reacts: bool,
        now: Time,
    ) -> Result<(), Shortage> {
        let name = peer.config.host.as_ref();
        let has_survived_loss = attempt.tried.has_survived_loss_at(peer.id);
        let reacts = self.reacts_for(attempt) || (self.settings.react && mate_reacts);
        if reacts && attempt.request.destination_host.is_none() {
            self.abate(Scope::Host, name, attempt, has_survived_loss, now)?;
        }
        self.abate(Scope::Peer, name, attempt, has_survived_loss, now)
    }

    /// Applies the report on the host or the realm that the request itself names (RFC 7683 §5.2.2).
    pub fn check_destination(&mut self, attempt: &Attempt, now: Time) -> Result<(), NoHop> {
        if !self.reacts_for(attempt) {
            return Ok(());
        }
        match (attempt.request.destination_host, attempt.request.destination_realm) {
            (Some(host), _) => Ok(self.abate(Scope::Host, host, attempt, false, now)?),
            (None, Some(realm)) => Ok(self.abate(Scope::Realm, realm, attempt, false, now)?),
            (None, None) => Ok(()),
        }
    }

    /// A client that speaks DOIC has already acted on host and realm reports.
    fn reacts_for(&self, attempt: &Attempt) -> bool {
        self.settings.react && attempt.doic == Doic::Absent
    }

    fn abate(
        &mut self,
        scope: Scope,
        name: &[u8],
        attempt: &Attempt,
        has_survived_loss: bool,
        now: Time,
    ) -> Result<(), Shortage> {
        let Some(entry) = self.overloads.get(scope, attempt.request.header.application, name) else { return Ok(()) };
        let key = entry.quota();
        let fit = match entry.abatement(now, self.settings.recovery.0) {
            None => Fit::Fits,
            // What one node shed must not go to another that has asked for less too.
            Some(Abatement::Loss(_)) if attempt.tried.is_diverted() => Fit::Exceeds,
            Some(Abatement::Loss(_)) if has_survived_loss => Fit::Fits,
            Some(Abatement::Loss(percent)) => {
                let survives = self.quotas.survives_loss(key, percent, attempt.class, now, &mut self.rng);
                if survives { Fit::Fits } else { Fit::Exceeds }
            }
            Some(Abatement::Rate(_)) if self.must_queue(key, attempt.tried) => Fit::AwaitsShare,
            Some(Abatement::Rate(rate)) => self.quotas.within_rate(key, rate, false, attempt.quota_request(now)),
        };
        Shortage::unless(fit, key, Incident::Throttled)
    }

    /// A new request does not overtake those that wait for the limit.
    fn must_queue(&self, key: QuotaKey, tried: &Tried) -> bool {
        self.queued.contains(&key) && !tried.heads_one_like(Queue::Limit(key))
    }

    pub fn note_waiting(&mut self, key: QuotaKey) {
        if !self.queued.contains(&key) {
            self.queued.push(key);
        }
    }

    pub fn queue_emptied(&mut self, key: QuotaKey) {
        self.queued.retain(|queued| *queued != key);
    }

    /// An answer from `host` has this Origin-State-Id, which may show that it has restarted since it made a report.
    pub fn note_state_id(&mut self, host: &[u8], realm: &[u8], state_id: u32) {
        if self.overloads.has_stale_report(host, realm, state_id)
            && let Some(name) = Name::new(host)
        {
            let restarted = Reporter { name, state_id: Some(state_id) };
            self.forget_reports_before(&restarted);
            if self.restarts.len() < MAX_RESTARTS {
                self.restarts.push(restarted);
            }
        }
    }

    fn forget_reports_before(&mut self, restarted: &Reporter) {
        self.overloads.forget(|entry| entry.reporter.is_before_restart_of(restarted.name.as_ref(), restarted.state_id));
    }

    pub fn abatement(&self, scope: Scope, application: u32, name: &[u8], now: Time) -> Option<Abatement> {
        self.overloads.get(scope, application, name)?.abatement(now, self.settings.recovery.0)
    }

    pub fn abatements_in_force(&self, now: Time) -> impl Iterator<Item = (Subject, Abatement)> {
        self.overloads.in_force(now, self.settings.recovery.0)
    }

    pub fn learn(
        &mut self,
        application: u32,
        subject: &[u8],
        report: doic::Report,
        reporter: impl FnOnce() -> Reporter,
        now: Time,
    ) {
        self.overloads.learn(application, subject, report, reporter, now);
    }

    /// Drops the reports from before the peer's restart. One about it from another peer counts only if `has_restarted`.
    pub fn forget_stale_reports(&mut self, peer: &Peer, has_restarted: bool) {
        let host = &peer.profile().config.host;
        self.overloads.forget(|OverloadEntry { subject, reporter, .. }| {
            let is_about_it = subject.scope == Scope::Host && subject.name == *host;
            reporter.is_before_restart_of(host.as_ref(), peer.state_id()) || (is_about_it && has_restarted)
        });
    }

    pub fn fill_sample(&mut self, sample: &mut LoadSample, now: Time, outstanding: impl Fn(PeerId) -> usize) {
        sample.overloads = self.overloads.take_unshared(now, self.settings.recovery.0);
        sample.restarts = std::mem::take(&mut self.restarts).into();
        sample.demands = self.quotas.take_demands(now, outstanding);
    }

    /// Returns true if the control core should soon hear that this worker keeps to a smaller share.
    pub fn take_summary(&mut self, summary: &LoadSummary, is_stale: impl Fn(&Reporter) -> bool, now: Time) -> bool {
        for restarted in &summary.restarts {
            self.forget_reports_before(restarted);
        }
        for entry in summary.overloads.iter().filter(|entry| !is_stale(&entry.reporter)) {
            self.overloads.merge(entry);
        }
        let mut has_given_up_share = false;
        for allotment in &summary.allotments {
            has_given_up_share |= self.quotas.apply(allotment, self.worker, now);
        }
        has_given_up_share
    }
}

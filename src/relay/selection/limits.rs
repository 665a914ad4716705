//! Whether a request is within its sender's and its peer's limits, and within what overload reports ask for.

use fastrand::Rng;

use super::attempt::Attempt;
use super::peers::Peer;
use crate::config::Overload;
use crate::peer::{PeerId, Profile};
use crate::relay::refusal::Incident;
use crate::relay::source::Doic;
use crate::time::Time;
use crate::traffic::{Abatement, Class, LoadSample, LoadSummary, Overloads, QuotaKey, Quotas, Scope, Subject, doic};

pub struct TrafficLimits {
    worker: usize,
    settings: Overload,
    overloads: Overloads,
    quotas: Quotas,
    rng: Rng,
}

impl TrafficLimits {
    pub fn new(worker: usize, workers: usize, settings: Overload, rng: Rng) -> TrafficLimits {
        TrafficLimits { worker, settings, overloads: Overloads::default(), quotas: Quotas::new(worker, workers), rng }
    }

    pub fn configure(&mut self, settings: Overload) {
        self.settings = settings;
    }

    #[inline(always)]
    pub fn check_sender(&mut self, sender: &Profile, class: Class, now: Time) -> Result<(), Incident> {
        let Some(rate) = sender.config.rate_limit.inbound else { return Ok(()) };
        let is_alone = sender.config.connections == 1;
        let is_within = self.quotas.within_rate(QuotaKey::In(sender.id), rate, is_alone, class, now);
        if is_within { Ok(()) } else { Err(Incident::RateLimited) }
    }

    #[inline(always)]
    pub fn check_peer(&mut self, peer: &Peer, attempt: &Attempt, now: Time) -> Result<(), Incident> {
        let config = &peer.profile().config;
        if let Some(cap) = config.max_pending
            && !self.quotas.within_cap(QuotaKey::Pending(peer.id), cap, peer.outstanding, attempt.class, now)
        {
            return Err(Incident::PeersLimited);
        }
        if self.has_overloads() {
            self.check_peer_overload(peer.profile(), attempt, now)?;
        }
        if let Some(rate) = config.rate_limit.outbound
            && !self.quotas.within_rate(QuotaKey::Out(peer.id), rate, false, attempt.class, now)
        {
            return Err(Incident::PeersLimited);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn has_overloads(&self) -> bool {
        !self.overloads.is_empty()
    }

    /// A host report counts here when it is our choice of peer that binds the request for that host.
    #[inline(never)]
    fn check_peer_overload(&mut self, peer: &Profile, attempt: &Attempt, now: Time) -> Result<(), Incident> {
        let name = peer.config.host.as_ref();
        if self.reacts_for(attempt) && attempt.request.destination_host.is_none() {
            self.abate(Scope::Host, name, attempt, now)?;
        }
        self.abate(Scope::Peer, name, attempt, now)
    }

    /// Applies the report on the host or the realm that the request itself names (RFC 7683 §5.2.2).
    pub fn check_destination(&mut self, attempt: &Attempt, now: Time) -> Result<(), Incident> {
        if !self.reacts_for(attempt) {
            return Ok(());
        }
        match (attempt.request.destination_host, attempt.request.destination_realm) {
            (Some(host), _) => self.abate(Scope::Host, host, attempt, now),
            (None, Some(realm)) => self.abate(Scope::Realm, realm, attempt, now),
            (None, None) => Ok(()),
        }
    }

    /// A client that speaks DOIC has already acted on host and realm reports.
    fn reacts_for(&self, attempt: &Attempt) -> bool {
        self.settings.react && attempt.doic == Doic::Absent
    }

    fn abate(&mut self, scope: Scope, name: &[u8], attempt: &Attempt, now: Time) -> Result<(), Incident> {
        let Some(entry) = self.overloads.get(scope, attempt.request.header.application, name) else { return Ok(()) };
        let key = entry.quota();
        let passes = match entry.abatement(now, self.settings.recovery.0) {
            None => true,
            // What one node shed must not go to another that has asked for less too.
            Some(Abatement::Loss(_)) if attempt.is_diverted() => false,
            Some(Abatement::Loss(percent)) => {
                self.quotas.survives_loss(key, percent, attempt.class, now, &mut self.rng)
            }
            Some(Abatement::Rate(rate)) => self.quotas.within_rate(key, rate, false, attempt.class, now),
        };
        if passes { Ok(()) } else { Err(Incident::Throttled) }
    }

    pub fn abatement(&self, scope: Scope, application: u32, name: &[u8], now: Time) -> Option<Abatement> {
        self.overloads.get(scope, application, name)?.abatement(now, self.settings.recovery.0)
    }

    pub fn abatements_in_force(&self, now: Time) -> impl Iterator<Item = (Subject, Abatement)> {
        self.overloads.in_force(now, self.settings.recovery.0)
    }

    pub fn learn(&mut self, application: u32, subject: &[u8], report: doic::Report, now: Time) {
        self.overloads.learn(application, subject, report, now);
    }

    pub fn fill_sample(&mut self, sample: &mut LoadSample, now: Time, outstanding: impl Fn(PeerId) -> u32) {
        sample.overloads = self.overloads.take_unshared(now, self.settings.recovery.0);
        sample.demands = self.quotas.take_demands(now, outstanding);
    }

    pub fn take_summary(&mut self, summary: &LoadSummary, now: Time) {
        for entry in &summary.overloads {
            self.overloads.merge(entry);
        }
        for allotment in &summary.allotments {
            self.quotas.apply(allotment, self.worker, now);
        }
    }
}

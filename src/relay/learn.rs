//! What a worker learns from answers, and its exchange of that with the control core.

use std::sync::Arc;

use super::incident::Incident;
use super::pending::Transaction;
use super::{REPORT_BACKLOG, Relay, Report};
use crate::peer::PeerId;
use crate::traffic::{LoadSample, LoadSummary, Scope, doic, load};
use crate::wire::codes::avp;
use crate::wire::{Avp, Avps, Frame, same_name};

/// Load-Values, by position in `Table::nodes`.
#[derive(Default)]
pub struct Loads {
    /// What every worker steers by.
    agreed: Vec<Option<u16>>,
    /// What this worker has heard since its last pulse.
    heard: Vec<Option<u16>>,
    /// The peers that have a `heard_load`.
    discovered: Vec<PeerId>,
}

impl Loads {
    /// Call when the table has changed.
    pub fn forget_positions(&mut self) {
        self.heard.clear();
    }

    #[inline]
    pub fn of(&self, node: usize) -> Option<u16> {
        self.agreed[node]
    }
}

impl Relay {
    /// Takes in the reports among `avps`, which are from an answer to `transaction`.
    pub(super) fn learn(&mut self, transaction: &Transaction, answer: Frame, avps: Avps) {
        for avp in avps.flatten() {
            let outcome = match (avp.code, avp.vendor) {
                (avp::LOAD, 0) => self.learn_load(transaction, avp).ok_or(Incident::BadLoad),
                (avp::OC_OLR, 0) => self.learn_overload(transaction, avp, answer).ok_or(Incident::BadOverload),
                _ => Ok(()),
            };
            if let Err(incident) = outcome {
                self.note(incident, transaction.link, answer);
            }
        }
    }

    /// `None` if the report is malformed. One that is merely not to be believed is passed over.
    fn learn_load(&mut self, transaction: &Transaction, avp: Avp) -> Option<()> {
        let report = load::Report::read(avp)?;
        let profile =
            self.directory.get(transaction.peer).map(|peer| &peer.profile).filter(|profile| profile.believe.load);
        let subject = profile.and_then(|profile| match report.kind {
            _ if profile.is_named(report.source) => Some(profile.config.host.as_ref()),
            load::Kind::Host => Some(report.source),
            load::Kind::Peer => None,
        });
        let is_of_a_discovered_peer =
            profile.is_some_and(|profile| profile.is_discovered() && profile.is_named(report.source));
        if let Some(node) = subject.and_then(|name| self.snapshot.table.node_named(name)) {
            self.loads.heard[node] = Some(report.value);
        } else if is_of_a_discovered_peer
            && self.directory.get_mut(transaction.peer)?.heard_load.replace(report.value).is_none()
        {
            self.loads.discovered.push(transaction.peer);
        }
        Some(())
    }

    /// `None` if the report is malformed, or about something that is not its sender's to report on.
    fn learn_overload(&mut self, transaction: &Transaction, avp: Avp, answer: Frame) -> Option<()> {
        let (report, source) = doic::Report::read(avp)?;
        let is_wanted = self.snapshot.overload.react || report.scope == Scope::Peer;
        let Some(peer) = self.directory.get(transaction.peer).filter(|peer| is_wanted && peer.profile.believe.overload)
        else {
            return Some(());
        };
        let (profile, announced) = (&peer.profile, peer.announced.as_ref()?);
        let [host, realm] =
            Avps::of(answer.bytes()).pick([avp::ORIGIN_HOST, avp::ORIGIN_REALM])?.map(|avp| Some(avp?.data));
        // A peer answers for itself, its realm, and the realm that it was asked about (RFC 7683 §10.2).
        let asked = Avps::of(&transaction.request).first(avp::DESTINATION_REALM)?.data;
        let own_realm = realm.filter(|realm| announced.realm.is(realm) || same_name(realm, asked));
        let subject = match report.scope {
            Scope::Peer => profile.is_named(source?).then_some(profile.config.host.as_ref())?,
            Scope::Host if profile.is_named(host?) => profile.config.host.as_ref(),
            Scope::Host => {
                own_realm.and(host).filter(|host| announced.is_relay() || self.directory.known_as(host).is_none())?
            }
            Scope::Realm => own_realm?,
        };
        self.overloads.learn(answer.header().application, subject, report, self.now);
        Some(())
    }

    pub(super) fn send_pulse(&mut self) {
        let (snapshot, now) = (&self.snapshot, self.now);
        let occupancy = self.pending.occupancy(&snapshot.limits);
        let (interval, utilisation, reduction) = self.strain.sample(now, occupancy);
        let heard = self.loads.heard.iter_mut().zip(&snapshot.table.nodes);
        let discovered = self.loads.discovered.drain(..).filter_map(|id| {
            let peer = self.directory.get_mut(id)?;
            Some((peer.profile.config.host.clone(), peer.heard_load.take()?))
        });
        let pulse = LoadSample {
            interval,
            utilisation,
            occupancy,
            reduction,
            loads: heard
                .filter_map(|(value, name)| value.take().map(|value| (name.clone(), value)))
                .chain(discovered)
                .collect(),
            overloads: self.overloads.take_news(now, snapshot.overload.recovery.0),
            demands: self.quotas.take_demands(now, |peer| self.directory.get(peer).map_or(0, |peer| peer.outstanding)),
        };
        if self.reports.len() < REPORT_BACKLOG {
            self.reports.push_back(Report::LoadSample(pulse));
            let news = self.redirects.take_news(now);
            self.reports
                .extend((!news.is_empty() && self.outbox.workers() > 1).then(|| Report::Redirects(news.into())));
        }
    }

    pub(super) fn take_weather(&mut self, load_summary: Arc<LoadSummary>) {
        load_summary.overloads.iter().for_each(|entry| self.overloads.merge(entry));
        load_summary
            .allotments
            .iter()
            .for_each(|allotment| self.quotas.apply(allotment, self.outbox.worker(), self.now));
        self.load_summary = load_summary;
        self.index_loads();
    }

    /// Call when the load_summary or the table has changed.
    pub(super) fn index_loads(&mut self) {
        let table = &self.snapshot.table;
        self.loads.heard.resize(table.nodes.len(), None);
        self.loads.agreed.clear();
        self.loads.agreed.resize(table.nodes.len(), None);
        for (name, value) in self.load_summary.loads.iter() {
            table.node_named(name.as_ref()).into_iter().for_each(|node| self.loads.agreed[node] = Some(*value));
        }
    }
}

//! What is learnt from answers: Load (RFC 8583) and overload (RFC 7683).

use super::Selection;
use crate::peer::PeerId;
use crate::relay::refusal::Incident;
use crate::traffic::{Reporter, Scope, doic, load};
use crate::wire::codes::avp;
use crate::wire::{Answer, Avp, Avps, Name, same_name};

impl Selection {
    /// Takes in the reports in `server`'s answer to `request`. `ignore` is told of each that is faulty.
    #[inline]
    pub fn learn(&mut self, server: PeerId, request: &[u8], answer: &Answer, mut ignore: impl FnMut(Incident)) {
        if self.limits.has_overloads() {
            self.learn_of_restart(server, answer);
        }
        let reports = &answer.bytes[answer.traffic.clone().unwrap_or_default()];
        for avp in Avps::over(reports).flatten() {
            let learnt = match (avp.code, avp.vendor) {
                (avp::LOAD, 0) => self.learn_load(server, avp),
                (avp::OC_OLR, 0) => self.learn_overload(server, request, answer, avp).ok_or(Incident::BadOverload),
                _ => Ok(()),
            };
            if let Err(fault) = learnt {
                ignore(fault);
            }
        }
    }

    /// A host beyond an agent shows its restart only in its messages (RFC 6733 §8.16).
    #[inline(never)]
    fn learn_of_restart(&mut self, server: PeerId, answer: &Answer) {
        let origin = Avps::of(answer.bytes).pick([avp::ORIGIN_HOST, avp::ORIGIN_REALM]);
        if let Some(state_id) = state_id_of(answer)
            && let Some([Some(host), Some(realm)]) = origin
            && self.profile(server).is_some_and(|profile| profile.believe.overload)
        {
            self.limits.note_state_id(host.data, realm.data, state_id);
        }
    }

    /// A report that is merely not to be believed is passed over.
    #[inline]
    fn learn_load(&mut self, server: PeerId, avp: Avp) -> Result<(), Incident> {
        let report = load::Report::read(avp).ok_or(Incident::BadLoad)?;
        let Some(profile) = self.peers.get(server).map(|peer| peer.profile()).filter(|profile| profile.believe.load)
        else {
            return Ok(());
        };
        let is_its_own = profile.is_named(report.source);
        let subject = match report.kind {
            _ if is_its_own => profile.config.host.as_ref(),
            load::Kind::Host => report.source,
            load::Kind::Peer => return Ok(()),
        };
        if let Some(node) = self.snapshot.table.node_named(subject) {
            self.loads.hear_of_node(node, report.value);
        } else if is_its_own && profile.is_discovered() {
            self.loads.hear_of_discovered(&profile.config.host, report.value);
        }
        Ok(())
    }

    /// `None` if the report is malformed, or about something that is not its sender's to report on.
    fn learn_overload(&mut self, server: PeerId, request: &[u8], answer: &Answer, avp: Avp) -> Option<()> {
        let (report, source) = doic::Report::read(avp)?;
        let is_wanted = self.snapshot.overload.react || report.scope == Scope::Peer;
        let Some(peer) = self.peers.get(server).filter(|peer| is_wanted && peer.profile().believe.overload) else {
            return Some(());
        };
        let profile = peer.profile();
        let announced = peer.announced()?;
        let origin = Avps::of(answer.bytes).pick([avp::ORIGIN_HOST, avp::ORIGIN_REALM])?;
        let [host, realm] = origin.map(|avp| Some(avp?.data));
        // A peer answers for itself, its realm, and the realm that it was asked about (RFC 7683 §10.2).
        let asked = Avps::of(request).first(avp::DESTINATION_REALM)?.data;
        let own_realm = realm.filter(|realm| announced.realm.is(realm) || same_name(realm, asked));
        let subject = match report.scope {
            Scope::Peer => profile.is_named(source?).then_some(profile.config.host.as_ref())?,
            Scope::Host if profile.is_named(host?) => profile.config.host.as_ref(),
            Scope::Host => {
                own_realm.and(host).filter(|host| announced.is_relay() || self.peers.known_as(host).is_none())?
            }
            Scope::Realm => own_realm?,
        };
        let reporter = || {
            let is_its_own = host.is_some_and(|host| profile.is_named(host));
            let state_id = state_id_of(answer);
            match host.and_then(Name::new) {
                Some(name) if !is_its_own && state_id.is_some() && report.scope != Scope::Peer => {
                    Reporter { name, state_id }
                }
                _ => {
                    let state_id = peer.state_id().max(state_id.filter(|_| is_its_own));
                    Reporter { name: profile.config.host.clone(), state_id }
                }
            }
        };
        self.limits.learn(answer.header.application, subject, report, reporter, self.now);
        Some(())
    }
}

/// 0 says nothing.
fn state_id_of(answer: &Answer) -> Option<u32> {
    Avps::of(answer.bytes).first(avp::ORIGIN_STATE_ID)?.as_u32().filter(|state_id| *state_id != 0)
}

//! Writes relayed messages. Their AVPs keep their order and bytes, but for those on Load, overload and priority.

use std::ops::Range;

use super::link::Source;
use crate::peer::Profile;
use crate::traffic::doic::{self, Features};
use crate::traffic::{LoadSummary, Scope, load};
use crate::wire::codes::avp;
use crate::wire::{Answer, Avps, Builder, Header, Name, Request};

/// How much of overload control a request's sender takes part in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Doic {
    #[default]
    Absent,
    EndToEnd,
    WithPeerReports,
}

impl Doic {
    /// A sender that may not be sent reports cannot act on them, whatever it announces.
    pub fn of(request: &[u8], source: &Source) -> Doic {
        match Avps::of(request).first(avp::OC_SUPPORTED_FEATURES).filter(|_| source.profile.send.overload) {
            Some(features) if Features::read(features).wants_peer_reports(&source.name) => Doic::WithPeerReports,
            Some(_) => Doic::EndToEnd,
            None => Doic::Absent,
        }
    }
}

/// The AVP, to be appended to many requests.
pub fn route_record(name: &Name) -> Vec<u8> {
    Builder::encode(|avps| _ = avps.avp(avp::ROUTE_RECORD, name))
}

#[inline(always)]
pub fn plain_request(out: &mut Vec<u8>, header: Header, request: &Request, route_record: &[u8]) {
    Builder::copy(out, request.bytes, header.flags, header.hop_by_hop).encoded(route_record);
}

/// What decides the changes to a request on its way to one peer.
pub struct Onward<'a> {
    pub from: &'a Profile,
    pub to: &'a Profile,
    /// What we are called on the outgoing link.
    pub own_name: &'a Name,
    pub react: bool,
    pub client_speaks_doic: bool,
    pub destination_host: Option<&'a Name>,
}

impl Onward<'_> {
    pub fn write(&self, out: &mut Vec<u8>, header: Header, request: &Request, route_record: &[u8]) {
        let (from, to, mut message) = (self.from.believe, self.to, Builder::new(out, header));
        for avp in Avps::of(request.bytes).flatten() {
            let passes = match (avp.code, avp.vendor) {
                (avp::DRMP, 0) => from.priority && to.send.priority,
                (avp::LOAD, 0) => from.load && to.send.load,
                (avp::OC_OLR, 0) => from.overload && to.send.overload,
                (avp::DESTINATION_HOST, 0) => self.destination_host.is_none() && !request.is_readdressed,
                (avp::DESTINATION_REALM, 0) if request.is_readdressed => {
                    message.like(avp, &[request.destination_realm.unwrap_or_default()]);
                    false
                }
                // Reports are not invited from a peer that would not be believed.
                (avp::OC_SUPPORTED_FEATURES, 0) if !(self.client_speaks_doic && to.believe.overload) => false,
                (avp::OC_SUPPORTED_FEATURES, 0) => {
                    let features = Features::read(avp);
                    let is_ours_to_sign = self.react || features.mentions_peer_reports();
                    if is_ours_to_sign {
                        features.write(&mut message, Some(self.own_name), false);
                    }
                    !is_ours_to_sign
                }
                _ => true,
            };
            if passes {
                message.encoded(avp.padded);
            }
        }
        if let Some(server) =
            self.destination_host.map(Name::as_ref).or(request.destination_host.filter(|_| request.is_readdressed))
        {
            message.avp(avp::DESTINATION_HOST, server);
        }
        if self.react && !self.client_speaks_doic && to.believe.overload {
            Features::new(doic::LOSS | doic::RATE).write(&mut message, Some(self.own_name), false);
        }
        message.encoded(route_record);
    }
}

/// What decides the changes to an answer on its way to the client.
pub struct Homeward<'a> {
    pub client: &'a Source,
    pub doic: Doic,
    pub load_summary: &'a LoadSummary,
}

impl Homeward<'_> {
    /// `server` finds the peer that answered, unless it has been forgotten since.
    #[inline(always)]
    pub fn write<'a>(
        &self,
        out: &mut Vec<u8>,
        hop_by_hop: u32,
        answer: &Answer,
        server: impl FnOnce() -> Option<&'a Profile>,
    ) {
        match &answer.traffic {
            Some(Range { start, end }) => {
                let mut message = Builder::copy(out, &answer.bytes[..*start], 0, hop_by_hop);
                let has_features = self.filter(&mut message, Avps::over(&answer.bytes[*start..*end]), server());
                self.append_own_reports(message.encoded(&answer.bytes[*end..]), has_features);
            }
            None => self.append_own_reports(&mut Builder::copy(out, answer.bytes, 0, hop_by_hop), false),
        }
    }

    /// Appends those of `avps` that may pass. Returns whether OC-Supported-Features was among them.
    #[inline(never)]
    fn filter(&self, message: &mut Builder, avps: Avps, server: Option<&Profile>) -> bool {
        let (from, to) = (server.map(|server| server.believe).unwrap_or_default(), self.client.profile.send);
        let (overload_passes, mut has_features) = (from.overload && self.doic != Doic::Absent, false);
        for avp in avps.flatten() {
            // Reports that concern one hop end here, and so do those too malformed to tell.
            let passes = match (avp.code, avp.vendor) {
                (avp::DRMP, 0) => from.priority && to.priority,
                (avp::LOAD, 0) => {
                    from.load
                        && to.load
                        && load::Report::read(avp).is_some_and(|report| report.kind == load::Kind::Host)
                }
                (avp::OC_OLR, 0) => {
                    overload_passes && doic::Report::read(avp).is_some_and(|(report, _)| report.scope != Scope::Peer)
                }
                (avp::OC_SUPPORTED_FEATURES, 0) if !overload_passes => false,
                (avp::OC_SUPPORTED_FEATURES, 0) => {
                    let (features, signer) = (Features::read(avp), self.signer());
                    let is_rewritten = signer.is_some() || features.mentions_peer_reports();
                    if is_rewritten {
                        features.write(message, signer, true);
                    }
                    has_features = true;
                    !is_rewritten
                }
                _ => true,
            };
            if passes {
                message.encoded(avp.padded);
            }
        }
        has_features
    }

    /// Our Load, and for a client that takes them our peer report (RFC 8581 §6.1.2, §6.2.4).
    #[inline(always)]
    pub fn append_own_reports(&self, answer: &mut Builder, has_features: bool) {
        if let Some(signer) = self.signer() {
            if !has_features {
                Features::new(doic::LOSS).write(answer, Some(signer), true);
            }
            self.load_summary.own_overload.iter().for_each(|report| report.write(answer, signer));
        }
        if let Some(report) = &self.client.load_report {
            report.write(answer, self.load_summary.own_load);
        }
    }

    #[inline]
    fn signer(&self) -> Option<&Name> {
        (self.doic == Doic::WithPeerReports).then_some(&self.client.own.host)
    }
}

//! Copies relayed messages. Their AVPs keep their order and bytes, but for those on Load, overload and priority,
//! and a destination that routing has changed.

use std::ops::Range;

use crate::peer::Profile;
use crate::relay::declined::Declined;
use crate::relay::source::{Doic, Source};
use crate::traffic::doic::{self, Features};
use crate::traffic::{LoadSummary, Scope, load};
use crate::wire::codes::avp;
use crate::wire::{Answer, Avps, Builder, Header, Name, Request};

/// A request on its way to one peer.
#[derive(Clone, Copy)]
pub struct Outgoing<'a> {
    pub header: Header,
    pub request: &'a Request<'a>,
    pub source: &'a Source,
    pub doic: Doic,
    pub to: &'a Profile,
    pub destination_host: HostChange<'a>,
    pub is_to_mate: bool,
    /// The servers that a mate is to pass over.
    pub declined: Option<&'a Declined>,
}

/// What becomes of a request's Destination-Host.
#[derive(Clone, Copy)]
pub enum HostChange<'a> {
    Keep,
    Set(&'a [u8]),
    Remove,
}

impl Outgoing<'_> {
    /// Whether its AVPs go as they came, unless we act on overload reports.
    #[inline(always)]
    pub(super) fn is_unchanged(&self) -> bool {
        let is_changed = self.request.has_traffic_avps | self.request.is_readdressed | self.declined.is_some();
        self.keeps_destination_host() & !is_changed
    }

    #[inline(always)]
    fn keeps_destination_host(&self) -> bool {
        matches!(self.destination_host, HostChange::Keep)
    }

    /// `own_name` is what we are called on the link, and `reacts` is `overload.react`.
    pub(super) fn write(&self, out: &mut Vec<u8>, own_name: &Name, reacts: bool, route_record: &[u8]) {
        let Outgoing { request, to, .. } = *self;
        let from = self.source.profile.believe;
        let client_speaks_doic = self.doic != Doic::Absent;
        let mut message = Builder::new(out, self.header);
        for avp in Avps::of(request.bytes).flatten() {
            let passes = match (avp.code, avp.vendor) {
                (avp::DRMP, 0) => from.priority && to.send.priority,
                (avp::LOAD, 0) => from.load && to.send.load,
                (avp::OC_OLR, 0) => from.overload && to.send.overload,
                (avp::DESTINATION_HOST, 0) => self.keeps_destination_host() && !request.is_readdressed,
                (avp::DESTINATION_REALM, 0) if request.is_readdressed => {
                    message.like(avp, &[request.destination_realm.unwrap_or_default()]);
                    false
                }
                // Reports are not invited from a peer that would not be believed.
                (avp::OC_SUPPORTED_FEATURES, 0) if !(client_speaks_doic && to.believe.overload) => false,
                (avp::OC_SUPPORTED_FEATURES, 0) => {
                    let features = Features::read(avp);
                    let is_ours_to_sign = reacts || features.mentions_peer_reports();
                    if is_ours_to_sign {
                        features.write(&mut message, Some(own_name), false);
                    }
                    !is_ours_to_sign
                }
                _ => true,
            };
            if passes {
                message.encoded(avp.padded);
            }
        }
        if let HostChange::Set(server) = self.destination_host {
            message.avp(avp::DESTINATION_HOST, server);
        }
        if reacts && !client_speaks_doic && to.believe.overload {
            // No client's OC-Peer-Algo is passed on, so by that a mate knows these for ours.
            Features::new(doic::LOSS | doic::RATE).write(&mut message, Some(own_name), self.is_to_mate);
        }
        // These come first, as some servers take the last Route-Record for the previous hop.
        for server in self.declined.into_iter().flat_map(Declined::names) {
            message.avp(avp::ROUTE_RECORD, server);
        }
        message.encoded(route_record);
    }
}

/// What this node says of itself in its answers.
pub struct OwnReports {
    load: u16,
    overload: Option<doic::Report>,
}

impl OwnReports {
    pub fn of(summary: &LoadSummary, worker: usize) -> OwnReports {
        OwnReports { load: summary.load_of(worker), overload: summary.own_overload }
    }
}

/// An answer on its way to the client.
pub struct ToClient<'a> {
    pub client: &'a Source,
    pub doic: Doic,
    pub own_reports: &'a OwnReports,
}

impl ToClient<'_> {
    /// `server` finds the peer that answered, unless it has been forgotten since.
    #[inline(always)]
    pub fn write<'a>(
        &self,
        out: &mut Vec<u8>,
        hop_by_hop: u32,
        answer: &Answer,
        server: impl FnOnce() -> Option<&'a Profile>,
    ) {
        match answer.traffic {
            Some(Range { start, end }) => {
                let mut message = Builder::copy(out, &answer.bytes[..start], 0, hop_by_hop);
                let has_features = self.filter(&mut message, Avps::over(&answer.bytes[start..end]), server());
                message.encoded(&answer.bytes[end..]);
                self.append_own_reports(&mut message, has_features);
            }
            None => self.append_own_reports(&mut Builder::copy(out, answer.bytes, 0, hop_by_hop), false),
        }
    }

    /// Appends those of `avps` that may pass. Returns whether OC-Supported-Features was among them.
    #[inline(never)]
    fn filter(&self, message: &mut Builder, avps: Avps, server: Option<&Profile>) -> bool {
        let from = server.map(|server| server.believe).unwrap_or_default();
        let to = self.client.profile.send;
        let overload_passes = from.overload && self.doic != Doic::Absent;
        let mut has_features = false;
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
                    let features = Features::read(avp);
                    let signer = self.signer();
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
            if let Some(report) = &self.own_reports.overload {
                report.write(answer, signer);
            }
        }
        if let Some(report) = &self.client.load_report {
            report.write(answer, self.own_reports.load);
        }
    }

    #[inline]
    fn signer(&self) -> Option<&Name> {
        (self.doic == Doic::WithPeerReports).then_some(&self.client.own.host)
    }
}

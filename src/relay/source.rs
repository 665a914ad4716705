//! Where a request came from.

use std::sync::Arc;
use std::time::Duration;

use crate::peer::{LinkId, Profile, route_record};
use crate::routing::Policy;
use crate::traffic::doic::Features;
use crate::traffic::{Class, load};
use crate::wire::codes::avp;
use crate::wire::{Avps, Name, Origin, Request};

/// A link on which capabilities have been exchanged, as the sender of requests.
#[derive(Debug)]
pub struct Source {
    pub link: LinkId,
    pub profile: Arc<Profile>,
    /// As given in its CER or CEA.
    pub name: Name,
    /// The Origin-State-Id given there.
    pub state_id: Option<u32>,
    /// The Route-Record AVP with that name.
    pub route_record: Vec<u8>,
    /// The names that we go by on its link.
    pub own: Origin,
    /// Our PEER report, if it may be sent one.
    pub load_report: Option<load::Template>,
}

/// How much of overload control a request's sender takes part in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Doic {
    #[default]
    Absent,
    EndToEnd,
    WithPeerReports,
}

impl Source {
    pub fn new(link: LinkId, profile: Arc<Profile>, name: Name, own: Origin) -> Source {
        let route_record = route_record(&name);
        let load_report = profile.send.load.then(|| load::Template::new(load::Kind::Peer, &own.host));
        Source { link, profile, name, state_id: None, route_record, own, load_report }
    }

    /// The peer's configured name, which routes and partners refer to.
    #[inline]
    pub fn host(&self) -> &[u8] {
        self.profile.config.host.as_ref()
    }

    /// Whether the request has come in from outside, here or at another node.
    #[inline]
    pub fn is_from_outside(&self, request: &Request) -> bool {
        !self.profile.config.trusted || request.partner.is_some()
    }

    /// The request's DRMP if that is believed, or else its route's.
    #[inline(always)]
    pub fn priority_of(&self, request: &Request, policy: &Policy) -> u8 {
        let is_believed = |drmp: &u32| self.profile.believe.priority && *drmp <= Class::LOWEST_PRIORITY.into();
        request.drmp.filter(is_believed).map_or(policy.drmp, |drmp| drmp as u8)
    }

    /// An attempt waits for room as long as it would for its answer.
    pub fn longest_wait(&self, policy: &Policy) -> Duration {
        policy.deadline.unwrap_or(self.profile.timing.answer)
    }

    /// A sender that may not be sent reports cannot act on them, whatever it announces.
    pub fn doic_of(&self, request: &[u8]) -> Doic {
        match Avps::of(request).first(avp::OC_SUPPORTED_FEATURES).filter(|_| self.profile.send.overload) {
            Some(features) if Features::read(features).wants_peer_reports(&self.name) => Doic::WithPeerReports,
            Some(_) => Doic::EndToEnd,
            None => Doic::Absent,
        }
    }
}

//! A request in search of a next hop, and what rules a peer out for it.

use super::Snapshot;
use super::compose::Doic;
use super::directory::Peer;
use super::incident::Incident;
use super::link::Source;
use crate::edge::Border;
use crate::peer::PeerId;
use crate::traffic::Class;
use crate::wire::Request;

#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub source: &'a Source,
    pub request: &'a Request<'a>,
    pub class: Class,
    pub doic: Doic,
    pub tried_peers: &'a [PeerId],
    /// Positions in `Table::nodes`.
    pub tried_servers: &'a [u32],
    /// A node has turned it down for overload.
    pub is_diverted: bool,
    /// Only an agent may take it, as the server that it names has failed.
    pub agents_only: bool,
}

impl<'a> Attempt<'a> {
    #[inline]
    pub fn first(source: &'a Source, request: &'a Request<'a>, class: Class) -> Attempt<'a> {
        let doic = if request.has_traffic_avps { Doic::of(request.bytes, source) } else { Doic::Absent };
        Attempt {
            source,
            request,
            class,
            doic,
            tried_peers: &[],
            tried_servers: &[],
            is_diverted: false,
            agents_only: false,
        }
    }
}

/// Why a peer is not given a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Objection {
    Down,
    Sender,
    Application,
    PassedOver,
    NotAnAgent,
    Outside,
    Drained,
    Standby,
    NotNamed,
}

impl Objection {
    pub fn text(self) -> &'static str {
        match self {
            Objection::Down => "it is not open",
            Objection::Sender => "it sent the request",
            Objection::Application => "it did not advertise the application",
            Objection::PassedOver => "it is in the request's Route-Records",
            Objection::NotAnAgent => "it cannot stand in for the Destination-Host",
            Objection::Outside => "it is outside, as the sender is, and transit is not allowed",
            Objection::Drained => "it is drained",
            Objection::Standby => "it is on standby, and a lower tier is available",
            Objection::NotNamed => "Destination-Host names another member",
        }
    }
}

impl Attempt<'_> {
    /// `selection` is the number of the one that is under way.
    #[inline(always)]
    pub(super) fn objection(&self, peer: &Peer, selection: u64, border: Option<&Border>) -> Option<Objection> {
        if !peer.is_open() {
            Some(Objection::Down)
        } else if peer.id == self.source.profile.id {
            Some(Objection::Sender)
        } else if !peer.serves(self.request.header.application) {
            Some(Objection::Application)
        } else if peer.passed_over == selection {
            Some(Objection::PassedOver)
        } else if self.agents_only && !peer.announced.as_ref().is_some_and(|announced| announced.is_relay()) {
            Some(Objection::NotAnAgent)
        } else if border.is_some_and(|border| self.would_cross(border, peer)) {
            Some(Objection::Outside)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(super) fn suits(&self, peer: &Peer, selection: u64, snapshot: &Snapshot) -> bool {
        self.objection(peer, selection, snapshot.border.as_deref()).is_none()
    }

    fn would_cross(&self, border: &Border, peer: &Peer) -> bool {
        let sender = &self.source.profile.config;
        !sender.trusted && !peer.profile.config.trusted && !border.lets_through(self.request, sender.host.as_ref())
    }

    /// Notes one more refusal, and returns the one to tell the client of. Overload outranks the rest.
    pub(super) fn turned_down(&mut self, before: Incident, now: Incident) -> Incident {
        self.is_diverted |= now == Incident::Throttled;
        if before == Incident::Throttled || now == Incident::NoPeer { before } else { now }
    }
}

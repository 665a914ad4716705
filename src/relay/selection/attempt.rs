//! A request in search of a next hop, and what rules a peer out for it.

use super::peer::Peer;
use super::tried::Tried;
use crate::edge::Border;
use crate::peer::LinkId;
use crate::relay::passage::{InsidePeers, OutsidePeers, Passage};
use crate::relay::source::{Doic, Source};
use crate::time::Time;
use crate::traffic::{Class, Held, QuotaRequest};
use crate::wire::Request;

#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub source: &'a Source,
    /// As it is routed.
    pub request: &'a Request<'a>,
    pub tried: &'a Tried,
    pub(super) class: Class,
    pub(super) doic: Doic,
    pub(super) space: &'a Space<'a>,
    pub(super) passage: &'a Passage,
    pub(super) takers: Takers,
    /// The peer whose link failed may have it on another.
    pub(super) allows_same_peer: bool,
    /// A peer that is out of rotation may have it.
    pub(super) allows_sick: bool,
    /// It is the last retry, so a peer that has just failed another request is passed over.
    pub(super) avoids_failing: bool,
    /// It names one of a route's `servers`, whose retry gate stands in for the peer's.
    pub(super) is_for_chosen_server: bool,
}

/// What the other parts have room for.
pub struct Space<'a> {
    /// Whether a link's send queue can take the request.
    pub link_has_room: &'a dyn Fn(LinkId) -> bool,
    /// What the table of pending requests holds.
    pub pending: Held,
}

/// Which kind of peer may take a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Takers {
    Any,
    /// The host that it names cannot be reached from here, and no other server or client stands in for that.
    Agents,
    Mates,
}

impl Space<'_> {
    pub const AMPLE: Space<'static> = Space { link_has_room: &|_| true, pending: Held { requests: 0, bytes: 0 } };
}

impl<'a> Attempt<'a> {
    #[inline(always)]
    pub fn new(
        source: &'a Source,
        request: &'a Request<'a>,
        class: Class,
        doic: Doic,
        tried: &'a Tried,
        space: &'a Space<'a>,
    ) -> Attempt<'a> {
        Attempt {
            source,
            request,
            tried,
            class,
            doic,
            space,
            passage: &Passage::OPEN,
            takers: Takers::Any,
            allows_same_peer: false,
            allows_sick: false,
            avoids_failing: false,
            is_for_chosen_server: false,
        }
    }

    #[inline(always)]
    pub fn within(self, passage: &'a Passage) -> Attempt<'a> {
        Attempt { passage, ..self }
    }

    pub(super) fn quota_request(&self, now: Time) -> QuotaRequest {
        QuotaRequest { class: self.class, waited: self.tried.waited(now), partner: self.passage.receiver, now }
    }

    /// `round` is the number of the choice that is under way.
    #[inline(always)]
    pub(super) fn objection(&self, peer: &Peer, round: u64, border: Option<&Border>) -> Option<Objection> {
        if !peer.links.is_open() {
            Some(Objection::Down)
        } else if peer.id == self.source.profile.id {
            Some(Objection::Sender)
        } else if !peer.links.serve(self.request.header.application) {
            Some(Objection::Application)
        } else if peer.is_passed_over(round) {
            Some(Objection::PassedOver)
        } else if self.takers != Takers::Any && !self.is_taker(peer) {
            Some(Objection::NotAnAgent)
        } else if border.is_some_and(|border| !self.may_pass_to(peer, border)) {
            Some(Objection::Border)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(super) fn suits(&self, peer: &Peer, round: u64, border: Option<&Border>) -> bool {
        self.objection(peer, round, border).is_none()
    }

    /// Whether its health lets the peer be chosen for a request that does not name it.
    #[inline(always)]
    pub(super) fn may_choose(&self, peer: &Peer, now: Time) -> bool {
        peer.account.health.may_be_chosen(now) || self.allows_sick
    }

    #[inline(never)]
    fn is_taker(&self, peer: &Peer) -> bool {
        match self.takers {
            Takers::Any => true,
            Takers::Agents => peer.is_relay_agent(),
            Takers::Mates => peer.is_mate(),
        }
    }

    fn may_pass_to(&self, peer: &Peer, border: &Border) -> bool {
        let config = &peer.profile().config;
        let Passage { inside, outside, receiver, .. } = *self.passage;
        if config.trusted {
            return match inside {
                InsidePeers::Any => true,
                InsidePeers::Servers => !peer.is_relay_agent(),
                InsidePeers::None => false,
            };
        }
        match outside {
            OutsidePeers::Any => true,
            OutsidePeers::ReceiversLinks => receiver.is_some_and(|id| border.is_link_of(id, config.host.as_ref())),
            OutsidePeers::None => false,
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
    Border,
    NotItsRealm,
    Drained,
    Sick,
    Standby,
    Accepted,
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
            Objection::Border => "the request is from outside, and transit by this peer is not allowed",
            Objection::NotItsRealm => "it is outside, and the realm that it announced is not its to serve",
            Objection::Drained => "it is drained",
            Objection::Sick => "it is out of rotation, as its requests timed out",
            Objection::Standby => "it is on standby, and a lower tier is available",
            Objection::Accepted => "it was admitted by `accept`, and a peer in `peers` comes first",
            Objection::NotNamed => "Destination-Host names another member",
        }
    }
}

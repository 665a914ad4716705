//! A request in search of a next hop, what it has already tried, and what rules a peer out for it.

use std::cell::Cell;

use arrayvec::ArrayVec;

use super::peers::Peer;
use crate::config::MAX_ATTEMPTS;
use crate::edge::Border;
use crate::peer::{LinkId, PeerId};
use crate::relay::decision::{DestinationHost, Hop};
use crate::relay::outcome::{AttemptEnd, RedirectKind};
use crate::relay::refusal::Incident;
use crate::relay::source::{Doic, Source};
use crate::routing::Policy;
use crate::traffic::Class;
use crate::wire::Request;
use crate::wire::codes::result;

/// Room for every attempt, and for as many redirects and bounces, which use up none.
const MAX_TRIED: usize = 2 * MAX_ATTEMPTS;

/// How the latest attempt failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Failure {
    LinkLost(PeerId),
    Bounced(PeerId),
    TimedOut,
    Answered(u32),
    Redirected,
}

/// What a request has used up: attempts, peers, servers, and its turn of each balancer.
///
/// The cells are set while a hop is being chosen, when several variants of one `Attempt` share this.
#[derive(Debug, Default)]
pub struct Tried {
    has_had_peer_turn: Cell<bool>,
    has_had_server_turn: Cell<bool>,
    has_had_overload_check: Cell<bool>,
    /// The last attempt's server, or a report on a peer that this one was offered to, has turned it down for overload.
    is_diverted: Cell<bool>,
    /// An attempt got no answer, so a server may have acted on it (RFC 6733 §5.5.4).
    may_have_been_received: bool,
    failed_attempts: u8,
    latest: Option<Failure>,
    peers: ArrayVec<PeerId, MAX_TRIED>,
    /// Positions in `Table::nodes`.
    servers: ArrayVec<u32, MAX_TRIED>,
}

impl Tried {
    /// Notes what the next attempt must avoid.
    pub fn note(&mut self, hop: &Hop, end: AttemptEnd) {
        let failure = match end {
            _ if end.redirect_kind().is_some() => Failure::Redirected,
            AttemptEnd::LinkLost => Failure::LinkLost(hop.peer),
            AttemptEnd::Bounced { .. } => Failure::Bounced(hop.peer),
            AttemptEnd::TimedOut => Failure::TimedOut,
            AttemptEnd::Answered(answer) => Failure::Answered(answer.result_code.unwrap_or_default()),
            AttemptEnd::BadAnswer(_) => Failure::Answered(0),
        };
        self.latest = Some(failure);
        self.is_diverted.set(failure == Failure::Answered(result::TOO_BUSY));
        self.may_have_been_received |= matches!(failure, Failure::LinkLost(_) | Failure::TimedOut);
        // A redirect, and a request that never left, use up no attempt.
        if !matches!(failure, Failure::Redirected | Failure::Bounced(_)) {
            self.failed_attempts += 1;
            self.has_had_overload_check.set(false);
        }
        if end.redirect_kind() == Some(RedirectKind::Realm) {
            // The same peer may serve the new realm.
            self.change_realm();
            return;
        }
        // Once either list is full, `allows_another` ends the request.
        match hop.destination_host {
            // It is the server that we chose that failed, and the same hop may reach another.
            DestinationHost::Server(server) if self.peer_whose_link_failed().is_none() => {
                let _ = self.servers.try_push(server);
            }
            _ => {
                let _ = self.peers.try_push(hop.peer);
            }
        }
    }

    /// Another realm has overload reports of its own.
    pub fn change_realm(&mut self) {
        self.has_had_overload_check.set(false);
    }

    /// Whether the route lets the request be sent, after what has happened to it so far.
    #[inline(always)]
    pub fn allows_another(&self, policy: &Policy) -> bool {
        self.latest.is_none_or(|failure| self.allows_retry(failure, policy))
    }

    #[inline(never)]
    fn allows_retry(&self, failure: Failure, policy: &Policy) -> bool {
        let is_retried = match failure {
            Failure::TimedOut => policy.retry_on_timeout,
            Failure::Answered(code) => policy.retry_codes.contains(&code),
            Failure::LinkLost(_) | Failure::Bounced(_) | Failure::Redirected => true,
        };
        is_retried && self.failed_attempts < policy.attempts && !self.peers.is_full() && !self.servers.is_full()
    }

    #[inline(always)]
    pub fn may_have_been_received(&self) -> bool {
        self.may_have_been_received
    }

    #[inline(always)]
    pub fn has_failed(&self) -> bool {
        self.latest.is_some()
    }

    /// Resets all that a request which has not failed can have changed.
    #[inline(always)]
    pub fn clear_turns(&mut self) {
        self.has_had_peer_turn.set(false);
        self.has_had_server_turn.set(false);
        self.has_had_overload_check.set(false);
        self.is_diverted.set(false);
    }

    /// True once for a request. Later choices do not move a rotation, or a failing member would get every request.
    #[inline(always)]
    pub(super) fn take_peer_turn(&self) -> bool {
        !self.has_had_peer_turn.replace(true)
    }

    pub(super) fn has_had_peer_turn(&self) -> bool {
        self.has_had_peer_turn.get()
    }

    pub(super) fn take_server_turn(&self) -> bool {
        !self.has_had_server_turn.replace(true)
    }

    pub(super) fn take_overload_check(&self) -> bool {
        !self.has_had_overload_check.replace(true)
    }

    #[inline(always)]
    pub(super) fn peers(&self) -> &[PeerId] {
        &self.peers
    }

    pub(super) fn servers(&self) -> &[u32] {
        &self.servers
    }

    /// Only one of its links failed, and it may have others.
    pub(super) fn peer_whose_link_failed(&self) -> Option<PeerId> {
        match self.latest? {
            Failure::LinkLost(peer) | Failure::Bounced(peer) => Some(peer),
            _ => None,
        }
    }

    /// Whether the request has been to the peer, and failed there.
    pub(super) fn has_failed_at(&self, peer: PeerId) -> bool {
        self.peers.contains(&peer) && self.latest != Some(Failure::Bounced(peer))
    }
}

#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub source: &'a Source,
    /// As it is routed.
    pub request: &'a Request<'a>,
    pub tried: &'a Tried,
    pub(super) class: Class,
    pub(super) doic: Doic,
    /// Whether a link's send queue can take it.
    pub(super) has_room: &'a dyn Fn(LinkId) -> bool,
    /// Only an agent may take it, as the server that it names cannot.
    pub(super) agents_only: bool,
    /// The peer whose link failed may have it on another.
    pub(super) allows_same_peer: bool,
}

impl<'a> Attempt<'a> {
    #[inline(always)]
    pub fn new(
        source: &'a Source,
        request: &'a Request<'a>,
        class: Class,
        doic: Doic,
        tried: &'a Tried,
        has_room: &'a dyn Fn(LinkId) -> bool,
    ) -> Attempt<'a> {
        Attempt { source, request, tried, class, doic, has_room, agents_only: false, allows_same_peer: false }
    }

    pub(super) fn is_diverted(&self) -> bool {
        self.tried.is_diverted.get()
    }

    /// `round` is the number of the choice that is under way.
    #[inline(always)]
    pub(super) fn objection(&self, peer: &Peer, round: u64, border: Option<&Border>) -> Option<Objection> {
        if !peer.is_open() {
            Some(Objection::Down)
        } else if peer.id == self.source.profile.id {
            Some(Objection::Sender)
        } else if !peer.serves(self.request.header.application) {
            Some(Objection::Application)
        } else if peer.is_passed_over(round) {
            Some(Objection::PassedOver)
        } else if self.agents_only && !peer.is_relay_agent() {
            Some(Objection::NotAnAgent)
        } else if border.is_some_and(|border| self.would_cross(border, peer)) {
            Some(Objection::Outside)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(super) fn suits(&self, peer: &Peer, round: u64, border: Option<&Border>) -> bool {
        self.objection(peer, round, border).is_none()
    }

    fn would_cross(&self, border: &Border, peer: &Peer) -> bool {
        let is_transit = !self.source.profile.config.trusted && !peer.profile().config.trusted;
        is_transit && !border.allows_transit(self.request, self.source.host())
    }

    /// Notes one more refusal, and returns the one to tell the client of. Overload outranks the rest.
    pub(super) fn turned_down(&self, before: Incident, now: Incident) -> Incident {
        if now == Incident::Throttled {
            self.tried.is_diverted.set(true);
        }
        if before == Incident::Throttled || now == Incident::NoPeer { before } else { now }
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

//! Offers a request to the peer that has been chosen, which takes it, turns it down, or has it wait.

use super::Selection;
use super::attempt::Attempt;
use super::limits::Shortage;
use super::peer::Peer;
use super::plan::Target;
use super::tried::Tried;
use crate::peer::PeerId;
use crate::relay::decision::{Hop, NoHop, Queue, Room};
use crate::relay::refusal::Incident;
use crate::traffic::{Class, Gate};

/// Why one peer does not take a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TurnedDown {
    Refused(Incident),
    /// Its latest attempts have mostly failed, so it is given no retry.
    Failing,
    /// Another peer may take the request. If none does, it waits for this one.
    WaitsIfNoOther(Room),
    /// The request waits, as what it lacks is about to come.
    Waits(Room),
}

/// What the peers that have turned a request down come to.
#[derive(Default)]
pub(super) struct Shortfall {
    cause: Option<Incident>,
    room: Option<Room>,
    has_withheld_retry: bool,
}

impl Shortfall {
    /// Overload outranks the other causes. An error says that the request is to wait, and to be offered to no other.
    pub fn add(&mut self, why: TurnedDown, tried: &Tried) -> Result<(), NoHop> {
        match why {
            TurnedDown::Waits(room) => return Err(NoHop::Waits(room)),
            TurnedDown::WaitsIfNoOther(room) => self.room = self.room.or(Some(room)),
            TurnedDown::Failing => self.has_withheld_retry = true,
            TurnedDown::Refused(Incident::NoPeer) => {}
            TurnedDown::Refused(Incident::Throttled) => {
                tried.divert();
                self.cause = Some(Incident::Throttled);
            }
            TurnedDown::Refused(_) if self.cause == Some(Incident::Throttled) => {}
            TurnedDown::Refused(cause) => self.cause = Some(cause),
        }
        Ok(())
    }

    pub fn awaits_room(&self) -> bool {
        self.room.is_some()
    }

    /// No peer has turned the request down for a limit or for overload.
    pub fn is_for_want_of_peers(&self) -> bool {
        self.cause.is_none() && self.room.is_none()
    }
}

impl Selection {
    #[inline(always)]
    pub(super) fn offer(&mut self, id: PeerId, target: Target, attempt: &Attempt) -> Result<Hop, TurnedDown> {
        let has_queue = self.peers.get(id).is_some_and(|peer| peer.backlog.has_queue());
        if attempt.tried.has_history() | has_queue | !self.sick.is_empty() {
            self.offer_with_pacing(id, target, attempt)
        } else {
            self.offer_within_limits(id, attempt)
        }
    }

    /// Finds the peer a link with room, within its part of the pending table, its limits and its overload reports.
    #[inline(always)]
    fn offer_within_limits(&mut self, id: PeerId, attempt: &Attempt) -> Result<Hop, TurnedDown> {
        if attempt.space.pending.is_crowded(&self.snapshot.limits) && !self.table_has_room_for(id, attempt) {
            return Err(self.for_want_of_table_room(id, attempt));
        }
        let mate_reacts = self.limits.has_overloads() && self.is_from_reacting_mate(attempt);
        let peer = self.peers.get_mut(id).ok_or(TurnedDown::Refused(Incident::NoPeer))?;
        let Some(link) = peer.links.choose(attempt.request, attempt.space.link_has_room) else {
            return Err(for_want_of_a_link(peer, attempt));
        };
        match self.limits.check_peer(peer, attempt, mate_reacts, self.now) {
            Ok(()) => Ok(Hop { peer: id, link, ..Hop::default() }),
            Err(shortage) => Err(turned_down_for(shortage, peer, attempt)),
        }
    }

    /// A mate would bring the request to the same peer, and its own part of the table would fill in turn.
    #[cold]
    fn for_want_of_table_room(&self, id: PeerId, attempt: &Attempt) -> TurnedDown {
        if let Some(profile) = self.profile(id) {
            attempt.tried.note_declined_by(&profile.config.host);
        }
        TurnedDown::Refused(Incident::TableFull)
    }

    /// The offer of a request that has failed or waited, or while others wait for the peer or some peer is sick.
    #[inline(never)]
    fn offer_with_pacing(&mut self, id: PeerId, target: Target, attempt: &Attempt) -> Result<Hop, TurnedDown> {
        let tried = attempt.tried;
        let peer = self.peers.get(id).ok_or(TurnedDown::Refused(Incident::NoPeer))?;
        if peer.is_mate() {
            self.decline_for_sick_members(target, attempt);
        }
        let lists_declined = peer.is_mate() && !tried.declined().is_empty();
        // A mate may have no other servers than those that have declined, so it is judged for diversions too.
        let is_retry = !attempt.is_for_chosen_server && (tried.is_retry() || (lists_declined && !tried.is_failover()));
        if is_retry {
            self.check_retry(peer, attempt)?;
        }

        let is_taking_failovers = peer.backlog.is_taking_failovers(self.now);
        let room = |cause| Room { queue: Queue::Peer(id), cause };
        if peer.backlog.holds_back(attempt.class) && !tried.heads_one_like(Queue::Peer(id)) {
            let room = room(Incident::PeersLimited);
            let is_long_wait = is_taking_failovers || peer.links.are_paused(attempt.request.header.application);
            return Err(if is_long_wait { TurnedDown::WaitsIfNoOther(room) } else { TurnedDown::Waits(room) });
        }
        let may_wait = tried.is_failover() || (is_taking_failovers && peer.backlog.has_queue());
        if may_wait && peer.backlog.would_bounce(peer.account.held.requests, self.now) {
            return Err(TurnedDown::WaitsIfNoOther(room(Incident::PeersBusy)));
        }
        match self.offer_within_limits(id, attempt) {
            Ok(hop) => Ok(Hop { is_retry, lists_declined, ..hop }),
            Err(TurnedDown::Refused(cause @ (Incident::PeersBusy | Incident::PeersLimited | Incident::TableFull)))
                if may_wait =>
            {
                Err(TurnedDown::WaitsIfNoOther(room(cause)))
            }
            Err(why) => Err(why),
        }
    }

    fn check_retry(&self, peer: &Peer, attempt: &Attempt) -> Result<(), TurnedDown> {
        let account = &peer.account;
        let gate = account.retries.of(peer.kind_of(attempt.request));
        if attempt.avoids_failing && gate.has_just_failed() {
            return Err(TurnedDown::Failing);
        }
        let is_silent = account.health.is_silent(self.now);
        let is_awaited = account.health.is_about_to_answer(self.now);
        let verdict = gate.check(attempt.tried.evidence_since(self.now), is_awaited, self.now);
        // A mate must not make the retry that we withhold.
        if verdict == Gate::Closed && !peer.is_mate() {
            attempt.tried.note_declined_by(&peer.profile().config.host);
        }
        let is_retry = attempt.tried.is_retry();
        match verdict {
            // A request that no server has just failed still has the members that are out of rotation.
            Gate::Wait if !is_retry && is_silent => Err(TurnedDown::Failing),
            // Only retries and overload make a storm. Any other request could use up its deadline by waiting.
            Gate::Wait if !is_retry && !attempt.tried.is_diverted() => Ok(()),
            _ => pass(verdict, Queue::Retries(peer.id), is_silent, attempt.tried),
        }
    }

    /// What the request is told, now that no peer is left to offer it to.
    pub(super) fn conclude(&mut self, shortfall: Shortfall, tried: &Tried) -> NoHop {
        if let Some(room) = shortfall.room {
            return NoHop::Waits(room);
        }
        self.withheld_retries += u64::from(shortfall.has_withheld_retry && tried.is_retry());
        shortfall.cause.unwrap_or(Incident::NoPeer).into()
    }

    /// A request has been parked in this queue, or has come to its head and must wait on.
    pub fn note_waiting(&mut self, queue: Queue, class: Class, tried: &Tried) {
        match queue {
            Queue::Peer(id) => {
                let Some(peer) = self.peers.get_mut(id) else { return };
                peer.backlog.note_waiting(class);
                if tried.is_failover() {
                    peer.backlog.note_waiting_failover(self.now);
                }
            }
            Queue::Limit(key) => self.limits.note_waiting(key),
            Queue::Retries(_) | Queue::ServerRetries(_) => {}
        }
    }

    pub fn queue_emptied(&mut self, queue: Queue) {
        match queue {
            Queue::Peer(id) => {
                if let Some(peer) = self.peers.get_mut(id) {
                    peer.backlog.queue_emptied();
                }
            }
            Queue::Limit(key) => self.limits.queue_emptied(key),
            Queue::Retries(_) | Queue::ServerRetries(_) => {}
        }
    }
}

/// What a retry gate's verdict means for the request. `queue` is where it would wait.
pub(super) fn pass(gate: Gate, queue: Queue, is_silent: bool, tried: &Tried) -> Result<(), TurnedDown> {
    let cause = if tried.is_diverted() { Incident::Throttled } else { Incident::NoPeer };
    match gate {
        Gate::Open => Ok(()),
        Gate::Wait if is_silent => Err(TurnedDown::WaitsIfNoOther(Room { queue, cause })),
        Gate::Wait => Err(TurnedDown::Waits(Room { queue, cause })),
        Gate::Closed => Err(TurnedDown::Failing),
    }
}

#[cold]
fn for_want_of_a_link(peer: &Peer, attempt: &Attempt) -> TurnedDown {
    if peer.links.are_paused(attempt.request.header.application) {
        TurnedDown::WaitsIfNoOther(Room { queue: Queue::Peer(peer.id), cause: Incident::NoPeer })
    } else {
        TurnedDown::Refused(Incident::PeersBusy)
    }
}

#[cold]
fn turned_down_for(shortage: Shortage, peer: &Peer, attempt: &Attempt) -> TurnedDown {
    let cause = shortage.cause;
    if shortage.awaited_share.is_some() {
        return TurnedDown::Waits(Room { queue: Queue::Peer(peer.id), cause });
    }
    if cause == Incident::Throttled {
        attempt.tried.note_declined_by(&peer.profile().config.host);
    }
    TurnedDown::Refused(cause)
}

//! What a request has been through: attempts, peers, servers, waits, and its turn of each balancer.

use std::cell::{Cell, Ref, RefCell};
use std::time::Duration;

use arrayvec::ArrayVec;

use crate::config::MAX_ATTEMPTS;
use crate::peer::PeerId;
use crate::relay::decision::{DestinationHost, Hop, Queue};
use crate::relay::declined::Declined;
use crate::relay::outcome::{AttemptEnd, RedirectKind};
use crate::routing::Policy;
use crate::time::Time;
use crate::wire::Name;
use crate::wire::codes::result;

/// Room for every attempt, and for as many redirects and bounces, which use up none.
const MAX_TRIED: usize = 2 * MAX_ATTEMPTS;

/// How the latest attempt failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Failure {
    LinkLost(PeerId),
    Bounced { peer: PeerId, is_link_up: bool },
    TimedOut,
    Answered(u32),
    Redirected,
}

/// The cells are set while a hop is being chosen, when several variants of one `Attempt` share this.
#[derive(Debug, Default)]
pub struct Tried {
    has_had_peer_turn: Cell<bool>,
    has_had_server_turn: Cell<bool>,
    has_had_overload_check: Cell<bool>,
    /// Some field below has been set.
    has_history: Cell<bool>,
    /// The last attempt's server, or a report on a peer that this one was offered to, has turned it down for overload.
    is_diverted: Cell<bool>,
    /// An attempt got no answer, so a server may have acted on it (RFC 6733 §5.5.4).
    may_have_been_received: bool,
    failed_attempts: u8,
    /// Those that the mate which passed the request on has made.
    attempts_by_mate: Cell<u8>,
    latest: Option<Failure>,
    /// When the attempt that failed last was sent.
    latest_sent_at: Time,
    /// When this attempt first waited for room.
    waiting_since: Option<Time>,
    /// The queue whose head it has come to, so that it need not join that kind again.
    heads: Option<Queue>,
    /// The peer whose reports of a loss this attempt has survived, so that waiting does not put it to them again.
    survived_loss_at: Cell<Option<PeerId>>,
    /// It gets no second chance for a link of its that failed before.
    mate_without_servers: Option<PeerId>,
    peers: ArrayVec<PeerId, MAX_TRIED>,
    /// Positions in `Table::nodes`.
    servers: ArrayVec<u32, MAX_TRIED>,
    declined: RefCell<Declined>,
}

impl Tried {
    /// Notes what the next attempt must avoid.
    pub(super) fn note(&mut self, hop: &Hop, sent_at: Time, end: AttemptEnd) {
        self.has_history.set(true);
        self.heads = None;
        // It is still failing over, and will wait for room rather than pass the peer over.
        if self.is_failover() && matches!(end, AttemptEnd::Bounced { is_link_up: true }) {
            return;
        }
        let failure = match end {
            _ if end.redirect_kind().is_some() => Failure::Redirected,
            AttemptEnd::LinkLost => Failure::LinkLost(hop.peer),
            AttemptEnd::Bounced { is_link_up } => Failure::Bounced { peer: hop.peer, is_link_up },
            AttemptEnd::TimedOut => Failure::TimedOut,
            AttemptEnd::Answered(answer) => Failure::Answered(answer.result_code.unwrap_or_default()),
            AttemptEnd::BadAnswer(_) => Failure::Answered(0),
        };
        self.latest = Some(failure);
        self.latest_sent_at = sent_at;
        self.waiting_since = None;
        self.survived_loss_at.set(None);
        let stays_diverted = hop.lists_declined && self.is_diverted();
        self.is_diverted.set(stays_diverted || failure == Failure::Answered(result::TOO_BUSY));
        self.may_have_been_received |= matches!(failure, Failure::LinkLost(_) | Failure::TimedOut);
        // A redirect, and a request that never left, use up no attempt.
        if !matches!(failure, Failure::Redirected | Failure::Bounced { .. }) {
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
        self.repeat_overload_check();
    }

    /// Returns when this attempt first waited.
    pub fn wait_for_room(&mut self, now: Time) -> Time {
        self.has_history.set(true);
        self.heads = None;
        *self.waiting_since.get_or_insert(now)
    }

    pub fn reach_head_of(&mut self, queue: Queue) {
        self.heads = Some(queue);
    }

    /// The mate sent the request nowhere, so no attempt is used up. Returns false if there is no room to note that.
    pub(super) fn pass_over(&mut self, peer: PeerId) -> bool {
        self.heads = None;
        self.mate_without_servers = Some(peer);
        self.peers.try_push(peer).is_ok()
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
            Failure::LinkLost(_) | Failure::Bounced { .. } | Failure::Redirected => true,
        };
        is_retried && self.attempts_left(policy) > 0 && !self.peers.is_full() && !self.servers.is_full()
    }

    pub(super) fn is_at_last_attempt(&self, policy: &Policy) -> bool {
        self.attempts_left(policy) == 1
    }

    /// A request from a mate has one at least: the mate has counted it, by a route that may allow more.
    fn attempts_left(&self, policy: &Policy) -> u8 {
        let allowed = policy.attempts.saturating_sub(self.attempts_by_mate.get()).max(1);
        allowed.saturating_sub(self.failed_attempts)
    }

    #[inline(always)]
    pub fn may_have_been_received(&self) -> bool {
        self.may_have_been_received
    }

    /// False for the usual request, which has not failed, waited or been turned down for overload.
    #[inline(always)]
    pub fn has_history(&self) -> bool {
        self.has_history.get()
    }

    /// Resets all that a request with no history can have changed.
    #[inline(always)]
    pub fn clear_turns(&mut self) {
        self.has_had_peer_turn.set(false);
        self.has_had_server_turn.set(false);
        self.has_had_overload_check.set(false);
    }

    pub fn clear(&mut self) {
        let mut declined = self.declined.take();
        declined.clear();
        *self = Tried { declined: declined.into(), ..Tried::default() };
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

    pub(super) fn repeat_overload_check(&self) {
        self.has_had_overload_check.set(false);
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
            Failure::LinkLost(peer) | Failure::Bounced { peer, .. } if self.mate_without_servers != Some(peer) => {
                Some(peer)
            }
            _ => None,
        }
    }

    /// The same, if that link is gone and not merely full.
    pub(super) fn peer_whose_link_closed(&self) -> Option<PeerId> {
        let was_full = matches!(self.latest, Some(Failure::Bounced { is_link_up: true, .. }));
        self.peer_whose_link_failed().filter(|_| !was_full)
    }

    /// A link that has closed is not chosen again. A full one may be, so its peer gets only a second chance.
    pub(super) fn may_try_same_peer(&self) -> bool {
        self.peer_whose_link_closed().is_some()
            || self.peer_whose_link_failed().is_some_and(|peer| self.attempts_at(peer) == 1)
    }

    /// Bounces count too.
    pub(super) fn attempts_at(&self, peer: PeerId) -> usize {
        self.peers.iter().filter(|tried| **tried == peer).count()
    }

    /// Whether the request has been to the peer, and failed there.
    pub(super) fn has_failed_at(&self, peer: PeerId) -> bool {
        let has_just_bounced = matches!(self.latest, Some(Failure::Bounced { peer: by, .. }) if by == peer);
        self.peers.contains(&peer) && !has_just_bounced
    }

    /// Its link was lost. That is no verdict on the request, and does not multiply it.
    pub fn is_failover(&self) -> bool {
        matches!(self.latest, Some(Failure::LinkLost(_)))
    }

    /// A server has failed it, by its answer or by its silence.
    pub(super) fn is_retry(&self) -> bool {
        matches!(self.latest, Some(Failure::Answered(_) | Failure::TimedOut))
    }

    /// How other attempts ended before this time says little of how this one would fare.
    pub(super) fn evidence_since(&self, now: Time) -> Time {
        if self.is_retry() { self.latest_sent_at } else { self.waiting_since.unwrap_or(now) }
    }

    pub(super) fn waited(&self, now: Time) -> Duration {
        self.waiting_since.map_or(Duration::ZERO, |since| now - since)
    }

    pub(super) fn heads_one_like(&self, queue: Queue) -> bool {
        self.heads.is_some_and(|headed| headed.is_like(queue))
    }

    pub(super) fn has_survived_loss_at(&self, peer: PeerId) -> bool {
        self.survived_loss_at.get() == Some(peer)
    }

    pub(super) fn note_survived_loss_at(&self, peer: PeerId) {
        self.has_history.set(true);
        self.survived_loss_at.set(Some(peer));
    }

    pub(super) fn is_diverted(&self) -> bool {
        self.is_diverted.get()
    }

    pub(super) fn divert(&self) {
        self.has_history.set(true);
        self.is_diverted.set(true);
    }

    pub(super) fn note_attempts_by_mate(&self, attempts: u8) {
        self.has_history.set(true);
        self.attempts_by_mate.set(attempts);
    }

    pub(super) fn note_declined_by(&self, server: &Name) {
        self.has_history.set(true);
        self.declined.borrow_mut().add(server);
    }

    pub(super) fn note_failed_by(&mut self, server: &Name) {
        self.declined.get_mut().add_attempted(server);
    }

    pub fn declined(&self) -> Ref<'_, Declined> {
        self.declined.borrow()
    }
}

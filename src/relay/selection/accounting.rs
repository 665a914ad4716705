//! Enters each attempt in the accounts of its peer and its server, and draws the consequences of how it ends.

use super::Selection;
use super::account::{Account, Sent};
use super::tried::Tried;
use crate::peer::{LinkId, PeerId};
use crate::relay::decision::{DestinationHost, Hop};
use crate::relay::outcome::AttemptEnd;
use crate::time::Time;
use crate::traffic::{Held, Standing};

impl Selection {
    /// `bytes` is the room that the request takes in the pending table.
    #[inline(always)]
    pub fn attempt_began(&mut self, hop: &Hop, bytes: usize, deadline: Time, sent: &mut Sent) {
        let Some(peer) = self.peers.get_mut(hop.peer) else { return };
        peer.last_used = self.now;
        sent.bytes = bytes;
        sent.at_peer = peer.account.health.attempt_began(self.now);
        peer.account.held.add(sent.held());
        if peer.account.health.sickness().is_some() | is_unusual(hop) {
            self.unusual_attempt_began(hop, deadline, sent);
        }
    }

    #[cold]
    fn unusual_attempt_began(&mut self, hop: &Hop, deadline: Time, sent: &mut Sent) {
        let now = self.now;
        if let Some(peer) = self.peers.get_mut(hop.peer)
            && peer.account.health.begin_trial(deadline, now)
        {
            self.standing_changed(hop.peer);
        }
        if let Some(server) = self.server_account(hop) {
            sent.at_server = server.health.attempt_began(now);
            server.health.begin_trial(deadline, now);
        }
        if hop.is_retry
            && let Some(account) = self.judged_account(hop)
        {
            account.retries.retry_began();
        }
    }

    #[inline(always)]
    pub fn attempt_ended(&mut self, hop: &Hop, sent: &Sent, end: AttemptEnd) {
        let Some(peer) = self.peers.get_mut(hop.peer) else { return };
        peer.account.held.remove(sent.held());
        if end.answer().is_none() || end.is_retriable() || is_unusual(hop) {
            return self.unusual_attempt_ended(hop, sent, end);
        }
        peer.account.retries.note_outcome(false, self.now);
        if peer.account.health.answered(&sent.at_peer, self.now) {
            self.standing_changed(hop.peer);
        }
    }

    #[inline(never)]
    fn unusual_attempt_ended(&mut self, hop: &Hop, sent: &Sent, end: AttemptEnd) {
        let now = self.now;
        let has_failed = match end {
            AttemptEnd::Answered(answer) => {
                Some(answer.result_code.is_some_and(|code| self.snapshot.table.is_retried_on(code)))
            }
            AttemptEnd::BadAnswer(_) | AttemptEnd::TimedOut => Some(true),
            AttemptEnd::LinkLost | AttemptEnd::Bounced { .. } => None,
        };
        if let Some(account) = self.judged_account(hop) {
            if hop.is_retry {
                account.retries.retry_ended();
            }
            if let Some(has_failed) = has_failed {
                account.retries.note_outcome(has_failed, now);
            }
        }
        match end {
            AttemptEnd::Answered(_) | AttemptEnd::BadAnswer(_) => self.note_answer(hop, sent),
            AttemptEnd::TimedOut => self.note_timeout(hop, sent),
            AttemptEnd::Bounced { is_link_up: true } => self.note_bounce(hop.peer),
            AttemptEnd::Bounced { is_link_up: false } | AttemptEnd::LinkLost => {}
        }
    }

    fn note_answer(&mut self, hop: &Hop, sent: &Sent) {
        let now = self.now;
        if let Some(server) = self.server_account(hop) {
            server.health.answered(&sent.at_server, now);
        }
        if let Some(peer) = self.peers.get_mut(hop.peer)
            && peer.account.health.answered(&sent.at_peer, now)
        {
            self.standing_changed(hop.peer);
        }
    }

    fn note_timeout(&mut self, hop: &Hop, sent: &Sent) {
        let now = self.now;
        if let Some(server) = self.server_account(hop) {
            server.health.timed_out(&sent.at_server, now);
        }
        let is_beyond =
            matches!(hop.destination_host, DestinationHost::Server(node) if !self.is_peer_at(node, hop.peer));
        let Some(peer) = self.peers.get_mut(hop.peer) else { return };
        // An agent that goes on answering is not to blame for the server that we chose beyond it.
        if is_beyond && peer.account.health.has_answered_since(&sent.at_peer) {
            return;
        }
        if peer.account.health.timed_out(&sent.at_peer, now) {
            self.standing_changed(hop.peer);
        }
    }

    fn note_bounce(&mut self, id: PeerId) {
        if let Some(peer) = self.peers.get_mut(id) {
            peer.backlog.note_bounce(peer.account.held.requests, self.now);
        }
    }

    fn is_peer_at(&self, node: u32, peer: PeerId) -> bool {
        self.members.get(node as usize) == Some(&peer)
    }

    fn server_account(&mut self, hop: &Hop) -> Option<&mut Account> {
        let DestinationHost::Server(node) = hop.destination_host else { return None };
        self.server_accounts.get_mut(node as usize)
    }

    /// The one whose retry gate the attempt concerns.
    fn judged_account(&mut self, hop: &Hop) -> Option<&mut Account> {
        match hop.destination_host {
            DestinationHost::Server(_) => self.server_account(hop),
            _ => Some(&mut self.peers.get_mut(hop.peer)?.account),
        }
    }

    /// Notes what the request's next attempt must avoid.
    pub fn prepare_retry(&self, tried: &mut Tried, hop: &Hop, sent: &Sent, end: AttemptEnd) {
        tried.note(hop, sent.at_peer.sent_at, end);
        let is_verdict = tried.is_retry() && !matches!(hop.destination_host, DestinationHost::Server(_));
        if is_verdict && let Some(profile) = self.profile(hop.peer) {
            tried.note_declined_by(&profile.config.host);
        }
    }

    /// An answer from `link` matched no pending request.
    pub fn note_late_answer(&mut self, link: LinkId) {
        let is_on_link = |id: &PeerId| self.peers.get(*id).is_some_and(|peer| peer.has_link(link));
        let Some(id) = self.sick.iter().copied().find(is_on_link) else { return };
        if let Some(peer) = self.peers.get_mut(id)
            && peer.account.health.answered_late(self.now)
        {
            self.standing_changed(id);
        }
    }

    /// Takes what another worker has found of a peer.
    pub fn merge_standing(&mut self, id: PeerId, standing: Standing) {
        if let Some(peer) = self.peers.get_mut(id) {
            peer.account.health.merge(standing);
        }
        self.list_if_sick(id);
    }

    /// What the other cores have yet to hear.
    #[inline]
    pub fn poll_standing(&mut self) -> Option<(PeerId, Standing)> {
        while let Some(id) = self.changed_standings.pop() {
            if let Some(peer) = self.peers.get(id) {
                return Some((id, peer.account.health.standing()));
            }
        }
        None
    }

    #[cold]
    pub(super) fn standing_changed(&mut self, id: PeerId) {
        if !self.changed_standings.contains(&id) {
            self.changed_standings.push(id);
        }
        self.list_if_sick(id);
    }

    pub(super) fn list_if_sick(&mut self, id: PeerId) {
        self.sick.retain(|listed| *listed != id);
        if self.peers.get(id).is_some_and(|peer| peer.account.health.sickness().is_some()) {
            self.sick.push(id);
        }
    }

    /// Requests that each peer has yet to answer, where there are any.
    pub fn outstanding(&self) -> impl Iterator<Item = (PeerId, u32)> {
        let outstanding = self.peers.all().map(|peer| (peer.id, peer.account.held.requests as u32));
        outstanding.filter(|(_, count)| *count > 0)
    }

    /// How full the pending table is without the peer or the pool that holds most of it. Other traffic still has room,
    /// so its senders are not asked for less. Where the routes lead nowhere else, there is no other traffic.
    pub fn pressure(&self, pending: Held) -> f32 {
        let table = &self.snapshot.table;
        let without = |held: Held| {
            let requests = pending.requests.saturating_sub(held.requests);
            let bytes = pending.bytes.saturating_sub(held.bytes);
            Held { requests, bytes }.occupancy(&self.snapshot.limits)
        };
        let mut least = without(Held::default());
        for peer in self.peers.all().filter(|peer| !self.is_only_server(peer.id)) {
            least = least.min(without(peer.account.held));
        }
        for pool in table.pools.iter().filter(|pool| !table.leads_only_to(pool)) {
            let mut held = Held::default();
            for peer in pool.nodes().iter().filter_map(|node| self.peers.get(*self.members.get(*node)?)) {
                held.add(peer.account.held);
            }
            least = least.min(without(held));
        }
        least
    }

    pub(super) fn is_only_server(&self, peer: PeerId) -> bool {
        self.snapshot.table.only_server().is_some_and(|node| self.is_peer_at(node as u32, peer))
    }
}

#[inline(always)]
fn is_unusual(hop: &Hop) -> bool {
    hop.is_retry | matches!(hop.destination_host, DestinationHost::Server(_))
}

//! Enters each attempt in the accounts of its peer and its server, and draws the consequences of how it ends.

use super::Selection;
use super::account::{Account, Sent};
use super::tried::Tried;
use crate::peer::PeerId;
use crate::relay::decision::{DestinationHost, Hop};
use crate::relay::outcome::AttemptEnd;
use crate::time::Time;
use crate::traffic::RequestKind;
use crate::wire::{PartnerId, Request};

impl Selection {
    /// `bytes` is the room that the request takes in the pending table.
    #[inline(always)]
    pub fn attempt_began(&mut self, hop: &Hop, request: &Request, bytes: usize, deadline: Time, sent: &mut Sent) {
        let Some(peer) = self.peers.get_mut(hop.peer) else { return };
        peer.last_used = self.now;
        sent.bytes = bytes;
        sent.partner = None;
        sent.kind = peer.kind_of(request);
        sent.at_peer = peer.account.health.attempt_began(self.now);
        peer.account.held.add(sent.held());
        if peer.account.health.sickness().is_some() | hop.is_retry | (hop.destination_host != DestinationHost::AsRouted)
        {
            self.unusual_attempt_began(hop, deadline, sent);
        }
    }

    /// The attempt that has just begun is for `partner`.
    #[inline(never)]
    pub fn attempt_is_for(&mut self, partner: PartnerId, hop: &Hop, sent: &mut Sent) {
        if let Some(peer) = self.peers.get_mut(hop.peer).filter(|peer| peer.profile().config.max_pending.is_some()) {
            peer.account.by_partner.attempt_began(partner, self.now);
            sent.partner = Some(partner);
        }
    }

    #[cold]
    fn unusual_attempt_began(&mut self, hop: &Hop, deadline: Time, sent: &mut Sent) {
        let now = self.now;
        match hop.destination_host {
            DestinationHost::AsRouted => {}
            DestinationHost::Bound => sent.kind.is_for_other_host = true,
            DestinationHost::Removed => sent.kind.is_for_other_host = false,
            DestinationHost::Server(_) => sent.kind = RequestKind::of_application(sent.kind.application),
        }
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
            account.retries.of_mut(sent.kind).retry_began();
        }
    }

    #[inline(always)]
    pub fn attempt_ended(&mut self, hop: &Hop, sent: &Sent, end: AttemptEnd) {
        let Some(peer) = self.peers.get_mut(hop.peer) else { return };
        peer.account.held.remove(sent.held());
        if let Some(partner) = sent.partner {
            peer.account.by_partner.attempt_ended(partner, end.answer().is_some(), self.now);
        }
        let is_for_server = matches!(hop.destination_host, DestinationHost::Server(_));
        if end.answer().is_none() || end.is_retriable() || hop.is_retry || is_for_server {
            return self.unusual_attempt_ended(hop, sent, end);
        }
        peer.account.retries.note_success(sent.kind, self.now);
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
                account.retries.of_mut(sent.kind).retry_ended();
            }
            if let Some(has_failed) = has_failed {
                account.retries.of_mut(sent.kind).note_outcome(has_failed, now);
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
            server.health.conclude_row(now);
        }
        let is_for_other_host = match hop.destination_host {
            DestinationHost::Server(node) => !self.is_peer_at(node, hop.peer),
            _ => sent.kind.is_for_other_host,
        };
        let Some(peer) = self.peers.get_mut(hop.peer) else { return };
        // An agent that goes on answering is not to blame for one host beyond it, nor a mate for its servers.
        if (is_for_other_host || peer.is_mate()) && peer.account.health.has_answered_since(&sent.at_peer) {
            return;
        }
        if peer.account.health.timed_out(&sent.at_peer, now) {
            self.standing_changed(hop.peer);
        }
        self.judge_row(hop.peer);
    }

    fn note_bounce(&mut self, id: PeerId) {
        if let Some(peer) = self.peers.get_mut(id) {
            peer.backlog.note_bounce(peer.account.held.requests, self.now);
        }
    }

    pub(super) fn is_peer_at(&self, node: u32, peer: PeerId) -> bool {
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
        if hop.lists_declined && end.is_refusal_for_no_peer() && tried.pass_over(hop.peer) {
            return;
        }
        tried.note(hop, sent.at_peer.sent_at, end);
        let is_verdict = tried.is_retry() && !matches!(hop.destination_host, DestinationHost::Server(_));
        if is_verdict && let Some(profile) = self.profile(hop.peer) {
            tried.note_failed_by(&profile.config.host);
        }
    }

    /// Requests that each peer has yet to answer, where there are any.
    pub fn outstanding(&self) -> impl Iterator<Item = (PeerId, u32)> {
        let outstanding = self.peers.all().map(|peer| (peer.id, peer.account.held.requests as u32));
        outstanding.filter(|(_, count)| *count > 0)
    }
}

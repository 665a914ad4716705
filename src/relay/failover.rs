//! What becomes of a request whose attempt failed (RFC 6733 §5.5.4).

use std::rc::Rc;

use super::Relay;
use super::attempt::Attempt;
use super::incident::Incident;
use super::pending::Transaction;
use super::select::Target;
use super::trace::Ending;
use crate::peer::LinkId;
use crate::time::Time;
use crate::wire::codes::result;
use crate::wire::{Frame, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure<'a> {
    /// The link closed, or its watchdog suspects it.
    LinkLost,
    Timeout,
    /// Another worker's link had no room, so the request never left.
    NotSent,
    /// With the Result-Code, and the answer.
    Answered(u32, &'a [u8]),
}

impl Failure<'_> {
    /// Its position in `Counts::RETRY_REASONS`, and its text.
    fn reason(self) -> (usize, &'static str) {
        match self {
            Failure::LinkLost => (0, "the link failed"),
            Failure::Timeout => (1, "no answer came in time"),
            Failure::NotSent => (2, "the link was congested"),
            Failure::Answered(..) => (3, "the route retries on this result"),
        }
    }
}

impl Relay {
    pub(super) fn fail_over(&mut self, link: LinkId) {
        for id in self.pending.sent_on(link) {
            if let Some(transaction) = self.withdraw(id, |_| true) {
                self.retry_or_refuse(transaction, Failure::LinkLost);
            }
        }
    }

    pub(super) fn expire_requests(&mut self) {
        for id in self.pending.overdue(self.now) {
            if let Some(transaction) = self.withdraw(id, |_| true) {
                self.retry_or_refuse(transaction, Failure::Timeout);
            }
        }
    }

    pub(super) fn retry_or_refuse(&mut self, transaction: Box<Transaction>, failure: Failure) {
        let Err(transaction) = self.retry(transaction, failure) else { return };
        let is_up = self.directory.get(transaction.peer).is_some_and(|peer| peer.has_link(transaction.link));
        let incident = match failure {
            Failure::Timeout => Incident::Timeout,
            Failure::NotSent if is_up => Incident::PeersBusy,
            _ => Incident::LinkLost,
        };
        self.abandon(transaction, incident);
    }

    /// Gives the client our own error answer.
    pub(super) fn abandon(&mut self, transaction: Box<Transaction>, incident: Incident) {
        if let Some(request) = Frame::new(&transaction.request) {
            self.refuse_attempt(transaction.origin, request, incident.into(), Some(&transaction));
        }
        self.finish(transaction);
    }

    /// Sends the request again, or hands the transaction back if that is not to be.
    pub(super) fn retry(
        &mut self,
        mut transaction: Box<Transaction>,
        failure: Failure,
    ) -> Result<(), Box<Transaction>> {
        let bytes = std::mem::take(&mut transaction.request);
        let attempt = self.resend(&mut transaction, &bytes, failure);
        transaction.request = bytes;
        let Some((id, deadline)) = attempt else { return Err(transaction) };
        self.pending.insert(id, deadline, transaction);
        Ok(())
    }

    /// The request is routed afresh, so a transaction holds nothing that a reload could outdate.
    fn resend(&mut self, transaction: &mut Transaction, bytes: &[u8], failure: Failure) -> Option<(u32, Time)> {
        let (snapshot, source) = (Rc::clone(&self.snapshot), self.links.get(transaction.origin)?.source.clone()?);
        let mut request = Request::default();
        request.scan(Frame::new(bytes)?).ok()?;
        let mut plan = self.route(&snapshot.table, &source, &request).ok()?;
        let allowed = match failure {
            Failure::LinkLost | Failure::NotSent => true,
            Failure::Timeout => plan.policy.retry_on_timeout,
            Failure::Answered(code, _) => plan.policy.retry_codes.contains(&code),
        };
        transaction.attempts -= u8::from(failure == Failure::NotSent);
        if !allowed || transaction.attempts >= plan.policy.attempts {
            return None;
        }
        transaction.possible_duplicate |= matches!(failure, Failure::LinkLost | Failure::Timeout);
        let link_failed = matches!(failure, Failure::LinkLost | Failure::NotSent);
        match transaction.server.filter(|_| !link_failed) {
            // It is the server that we chose that failed, and the same hop may reach another.
            Some(server) => transaction.tried_servers.try_push(server).ok()?,
            None => transaction.tried.try_push(transaction.peer).ok()?,
        }
        let (tried_peers, tried_servers) = (transaction.tried.clone(), transaction.tried_servers.clone());
        // No server stands in for the one that a request names, but an agent may still reach it.
        let named = request.destination_host.and_then(|host| self.directory.known_as(host));
        let attempt = Attempt {
            tried_peers: &tried_peers,
            tried_servers: &tried_servers,
            is_diverted: matches!(failure, Failure::Answered(result::TOO_BUSY, _)),
            agents_only: failure != Failure::NotSent && named.is_some_and(|named| tried_peers.contains(&named)),
            ..Attempt::first(&source, &request, transaction.class)
        };
        let mut hop = self.next_hop(&snapshot.table, &plan, &attempt);
        if hop.is_err() && link_failed {
            // Only one link failed, and the same peer may have others.
            plan.target = Target::Peer(transaction.peer);
            hop = self.next_hop(&snapshot.table, &plan, &Attempt { tried_peers: &[], agents_only: false, ..attempt });
        }
        let (hop, (reason, note)) = (hop.ok()?, failure.reason());
        self.counts.retries[reason] += 1;
        if !self.traces.is_empty() {
            let answer = if let Failure::Answered(_, answer) = failure { Some(answer) } else { None };
            let ending = Ending {
                client: source.profile.id,
                attempt: Some(transaction),
                request: bytes,
                answer,
                note: Some(note),
                is_retried: true,
            };
            self.traces.offer(&ending, &self.directory, self.now, &mut self.reports);
        }
        Some(self.send(transaction, &hop, &attempt))
    }
}

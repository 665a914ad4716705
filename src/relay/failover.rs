//! What becomes of a request whose attempt failed (RFC 6733 §5.5.4).

use std::rc::Rc;

use super::Relay;
use super::incident::Incident;
use super::pending::Transaction;
use super::select::{Attempt, Target};
use crate::peer::LinkId;
use crate::time::Time;
use crate::wire::codes::result;
use crate::wire::{Frame, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The link closed, or its watchdog suspects it.
    LinkLost,
    Timeout,
    /// Another worker's link had no room, so the request never left.
    NotSent,
    Answered(u32),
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
            self.refuse(transaction.origin, request, incident.into());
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
            Failure::Answered(code) => plan.policy.retry_codes.contains(&code),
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
            is_diverted: failure == Failure::Answered(result::TOO_BUSY),
            agents_only: failure != Failure::NotSent && named.is_some_and(|named| tried_peers.contains(&named)),
            ..Attempt::first(&source, &request, transaction.class)
        };
        let mut hop = self.next_hop(&snapshot.table, &plan, &attempt);
        if hop.is_err() && link_failed {
            // Only one link failed, and the same peer may have others.
            plan.target = Target::Peer(transaction.peer);
            hop = self.next_hop(&snapshot.table, &plan, &Attempt { tried_peers: &[], agents_only: false, ..attempt });
        }
        Some(self.send(transaction, &hop.ok()?, &attempt))
    }
}

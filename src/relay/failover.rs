//! What becomes of a request whose attempt failed (RFC 6733 §5.5.4).

use std::rc::Rc;

use super::Relay;
use super::attempt::Attempt;
use super::detour::Detour;
use super::errand::{Errand, Role};
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::pending::Transaction;
use super::select::Target;
use super::trace::Ending;
use crate::peer::LinkId;
use crate::routing::Policy;
use crate::time::Time;
use crate::wire::codes::result;
use crate::wire::{Answer, Frame, Name, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure<'a> {
    /// The link closed, or its watchdog suspects it.
    LinkLost,
    Timeout,
    /// Another worker's link had no room, so the request never left.
    NotSent,
    /// With the Result-Code, and the answer.
    Answered(u32, &'a [u8]),
    Redirected {
        by_realm: bool,
        answer: &'a [u8],
    },
    /// Nothing has failed since it was last routed.
    Waited,
}

impl Failure<'_> {
    fn is_of_the_link(self) -> bool {
        matches!(self, Failure::LinkLost | Failure::NotSent)
    }

    fn is_retried_by(self, policy: &Policy) -> bool {
        match self {
            Failure::Timeout => policy.retry_on_timeout,
            Failure::Answered(code, _) => policy.retry_codes.contains(&code),
            _ => true,
        }
    }

    /// Notes what the next attempt must avoid. A redirect, and a request that never left, use up no attempt.
    fn record(self, transaction: &mut Transaction) {
        transaction.attempts -= u8::from(matches!(self, Failure::NotSent | Failure::Redirected { .. }));
        transaction.possible_duplicate |= matches!(self, Failure::LinkLost | Failure::Timeout);
        match (self, transaction.server) {
            (Failure::Waited | Failure::Redirected { by_realm: true, .. }, _) => {}
            // It is the server that we chose that failed, and the same hop may reach another.
            (_, Some(server)) if !self.is_of_the_link() => _ = transaction.tried_servers.try_push(server),
            _ => _ = transaction.tried.try_push(transaction.peer),
        }
    }
}

/// A request that is being routed again.
#[derive(Clone, Copy)]
struct Retry<'a> {
    source: &'a Source,
    arrived: &'a [u8],
    /// As `Relay::with_prepared` gives them.
    asked: &'a Request<'a>,
    request: &'a Request<'a>,
    failure: Failure<'a>,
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
    pub(super) fn abandon(&mut self, transaction: Box<Transaction>, why: impl Into<Refusal<'static>>) {
        if let Some(request) = Frame::new(&transaction.request) {
            self.refuse_attempt(transaction.origin, request, why.into(), Some(&transaction));
        }
        if transaction.attempts == 0 { self.release(transaction) } else { self.finish(transaction) }
    }

    /// As `abandon`, unless there is a redirect that could not be followed to give it instead.
    pub(super) fn give_up(&mut self, transaction: Box<Transaction>, incident: Incident) {
        let unfollowed = transaction.detour.as_ref().filter(|detour| !detour.has_arrived);
        match unfollowed.and_then(|detour| Answer::scan(Frame::new(&detour.answer)?).ok()) {
            Some(answer) => self.deliver(&transaction, &answer),
            None => return self.abandon(transaction, incident),
        }
        self.finish(transaction);
    }

    /// Sends the request again or has it wait, or hands the transaction back if that is not to be.
    pub(super) fn retry(&mut self, transaction: Box<Transaction>, failure: Failure) -> Result<(), Box<Transaction>> {
        self.go_on(transaction, failure).map_err(|(transaction, _)| transaction)
    }

    /// The same, with the reason.
    pub(super) fn go_on(
        &mut self,
        transaction: Box<Transaction>,
        failure: Failure,
    ) -> Result<(), (Box<Transaction>, Incident)> {
        self.send_again(transaction, failure).or_else(|(transaction, why)| self.put_off(transaction, why))
    }

    /// Has the request wait, if that is what `why` means.
    pub(super) fn put_off(
        &mut self,
        transaction: Box<Transaction>,
        why: Incident,
    ) -> Result<(), (Box<Transaction>, Incident)> {
        match why {
            Incident::Unresolved => self.wait(transaction),
            Incident::Held => self.hold(transaction),
            _ => return Err((transaction, why)),
        }
        Ok(())
    }

    /// The request is routed afresh, so a transaction holds nothing that a reload could outdate.
    pub(super) fn send_again(
        &mut self,
        mut transaction: Box<Transaction>,
        mut failure: Failure,
    ) -> Result<(), (Box<Transaction>, Incident)> {
        let (bytes, mut detour) = (std::mem::take(&mut transaction.request), transaction.detour.take());
        let mut errand = transaction.errand.take();
        let source = self.links.get(transaction.origin).and_then(|link| link.source.clone());
        let mut outcome = Err(Incident::LinkLost);
        while let Some((source, arrived)) = source.as_deref().zip(Request::read(&bytes)) {
            let realm = detour.as_ref().and_then(|detour| detour.realm()).map(Name::buffer);
            let resend = |relay: &mut Relay, asked: &Request, request: &Request| {
                let retry = Retry { source, arrived: &bytes, asked, request, failure };
                relay.resend(&mut transaction, detour.as_deref_mut(), errand.as_deref_mut(), &retry)
            };
            outcome = self.with_prepared(source, &arrived, realm.as_deref(), resend).unwrap_or(Err(Incident::Spoilt));
            if matches!(outcome, Ok(_) | Err(Incident::Unresolved | Incident::Held))
                || !detour.as_mut().is_some_and(|detour| detour.try_next_realm())
            {
                break;
            }
            failure = Failure::Waited;
        }
        (transaction.request, transaction.detour, transaction.errand) = (bytes, detour, errand);
        match outcome {
            Ok((id, deadline)) => self.pending.insert(id, deadline, transaction),
            Err(why) => return Err((transaction, why)),
        }
        Ok(())
    }

    fn resend(
        &mut self,
        transaction: &mut Transaction,
        detour: Option<&mut Detour>,
        errand: Option<&mut Errand>,
        retry: &Retry,
    ) -> Result<(u32, Time), Incident> {
        let (snapshot, Retry { source, request, failure, .. }) = (Rc::clone(&self.snapshot), *retry);
        failure.record(transaction);
        let mut plan = self.route(&snapshot.table, source, request).map_err(|_| Incident::NoRoute)?;
        if !failure.is_retried_by(plan.policy)
            || transaction.attempts >= plan.policy.attempts
            || transaction.tried.is_full()
        {
            return Err(Incident::NoPeer);
        }
        let (tried_peers, tried_servers) = (transaction.tried.clone(), transaction.tried_servers.clone());
        // No server stands in for the one that a request names, but an agent may still reach it.
        let named_peer = request.destination_host.and_then(|host| self.directory.known_as(host));
        let attempt = Attempt {
            tried_peers: &tried_peers,
            tried_servers: &tried_servers,
            is_diverted: matches!(failure, Failure::Answered(result::TOO_BUSY, _)),
            agents_only: failure != Failure::NotSent && named_peer.is_some_and(|named| tried_peers.contains(&named)),
            ..Attempt::first(source, request, transaction.class)
        };
        let errand = errand.filter(|errand| transaction.role != Role::None && !errand.host.is_empty());
        let pcrf = errand.as_ref().map(|errand| Name::buffer(&errand.host));
        let for_pcrf =
            pcrf.as_ref().map(|host| Request { destination_host: Some(host), is_readdressed: true, ..request.clone() });
        let (named, mut names_pcrf) = (Attempt { request: for_pcrf.as_ref().unwrap_or(request), ..attempt }, false);
        let mut hop = match (&detour, errand) {
            (Some(detour), _) if detour.names_hosts() => self.redirected_hop(detour, &plan, &attempt),
            (_, Some(errand)) => {
                self.bound_hop(errand, transaction.role, &plan, &attempt, &named).map(|(hop, is_named)| {
                    names_pcrf = is_named;
                    hop
                })
            }
            _ => self.next_hop(&snapshot.table, &plan, &attempt),
        };
        if hop.as_ref().is_err_and(|why| !matches!(why, Incident::Unresolved | Incident::Held))
            && failure.is_of_the_link()
        {
            // Only one link failed, and the same peer may have others.
            plan.target = Target::Peer(transaction.peer);
            hop = self.next_hop(&snapshot.table, &plan, &Attempt { tried_peers: &[], agents_only: false, ..attempt });
        }
        let hop = hop?;
        self.account_for(transaction, retry);
        if let Some(detour) = detour.filter(|detour| !detour.has_arrived && !detour.answer.is_empty()) {
            self.arrive(detour, retry.asked, request, hop.peer);
        }
        Ok(self.send(transaction, &hop, if names_pcrf { &named } else { &attempt }, plan.policy))
    }

    fn account_for(&mut self, transaction: &Transaction, retry: &Retry) {
        let (reason, note, answer) = match retry.failure {
            Failure::LinkLost => (Some(0), "the link failed", None),
            Failure::Timeout => (Some(1), "no answer came in time", None),
            Failure::NotSent => (Some(2), "the link was congested", None),
            Failure::Answered(_, answer) => (Some(3), "the route retries on this result", Some(answer)),
            Failure::Redirected { answer, .. } => (None, "the redirect is followed", Some(answer)),
            Failure::Waited => return,
        };
        reason.into_iter().for_each(|reason: usize| self.counts.retries[reason] += 1);
        if !self.traces.is_empty() {
            let client = retry.source.profile.id;
            let ending = Ending {
                client,
                attempt: Some(transaction),
                request: retry.arrived,
                answer,
                note: Some(note),
                is_retried: true,
            };
            self.traces.offer(&ending, &self.directory, self.now, &mut self.reports);
        }
    }
}

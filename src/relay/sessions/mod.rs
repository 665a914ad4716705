//! Bindings and registrations: what to ask the store for a request, and what its reply means.

mod addressed;
mod binding;
mod names;
mod registration;
mod session;
mod store_requests;

mod verdict;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use foldhash::HashMap;

pub use binding::{Binding, BindingNeed};
pub use names::is_cancellation_for_move;
pub use registration::{is_ulr, registration_in};

use self::store_requests::StoreRequests;
use self::verdict::Verdict;
use super::decision::{Server, StoreRequest};
use super::outcome::{AttemptEnd, Ending, RedirectKind};
use super::refusal::{Incident, Refusal};
use super::snapshot::Snapshot;
use crate::config::{Location, WhenDown};
use crate::peer::Profile;
use crate::store::{Batch, Operation, Reply, Restart, Subject, Terms, Verb};
use crate::time::Time;

pub struct Sessions {
    snapshot: Arc<Snapshot>,
    requests: StoreRequests,
    /// By gateway, the highest Origin-State-Id that the store has been told of.
    state_ids: HashMap<u64, u32>,
}

/// A request that has ended.
pub struct Ended<'a> {
    pub binding: &'a Binding,
    /// As it arrived.
    pub request: &'a [u8],
    pub ending: Ending<'a>,
    pub client: &'a Profile,
    /// The peer of its last attempt, unless that has been forgotten.
    pub server: Option<&'a Profile>,
    /// That peer, as a record is to have it.
    pub recorded_server: Server<'a>,
}

impl Sessions {
    pub fn new(snapshot: Arc<Snapshot>) -> Sessions {
        let mut sessions =
            Sessions { snapshot: snapshot.clone(), requests: StoreRequests::default(), state_ids: HashMap::default() };
        sessions.configure(snapshot);
        sessions
    }

    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.requests.set_queue(snapshot.bindings.queue);
        self.snapshot = snapshot;
    }

    /// Queues what a request must know before it is sent. Returns false if the store is too far behind.
    pub fn ask(&mut self, ticket: u64, asked: StoreRequest, binding: &mut Binding, request: &[u8]) -> bool {
        if !self.requests.has_room_for_question() {
            return false;
        }
        let queue = |operation: Operation| self.requests.ask(ticket, operation);
        match asked {
            StoreRequest::Registration(node) => registration::look_up(request, node, queue),
            StoreRequest::NoteName(fingerprint) => names::note(request, fingerprint, queue),
            StoreRequest::LatestName => names::look_up(request, queue),
            StoreRequest::Binding => binding.look_up(&self.snapshot, queue),
            StoreRequest::Claim => binding.claim(&self.snapshot, queue),
        }
        true
    }

    /// Takes the reply to a look-up of a binding, or to a claim.
    #[inline]
    pub fn take_binding(&mut self, binding: &mut Binding, reply: Reply<&[u8]>) -> Result<(), Refusal<'static>> {
        let Reply::Found(found) = reply else { return self.take_no_binding(binding, reply) };
        binding.found(found);
        Ok(())
    }

    fn take_no_binding(&mut self, binding: &mut Binding, reply: Reply<&[u8]>) -> Result<(), Refusal<'static>> {
        binding.do_without(reply == Reply::Down);
        match reply {
            Reply::Nothing if binding.is_required() => Err(Refusal::Unbound(self.snapshot.bindings.unbound)),
            Reply::Full => Err(Incident::StoreFull.into()),
            Reply::Down => Ok(self.do_without(true)?),
            Reply::Nothing | Reply::Found(_) => Ok(()),
        }
    }

    /// The store is down. That `matters` if its reply could have stopped the request.
    pub fn do_without(&mut self, matters: bool) -> Result<(), Incident> {
        self.requests.count_miss();
        if matters && self.snapshot.bindings.when_down == WhenDown::Refuse { Err(Incident::StoreDown) } else { Ok(()) }
    }

    /// The request holds a claim, and is being sent to `peer`. A redirect may have made that another PCRF.
    #[inline]
    pub fn move_claim(&mut self, binding: &mut Binding, peer: &Profile) {
        let Server { host, behind, .. } = binding.server();
        if binding.opens_session() && !peer.is_named(host) && !behind.is_some_and(|name| peer.is_named(name)) {
            binding.avoid_host();
            binding.propose(peer);
            binding.claim(&self.snapshot, |claim| self.requests.tell(claim));
        }
    }

    /// The request may now be sent again.
    pub fn prepare_retry(&mut self, binding: &mut Binding, end: AttemptEnd) {
        if end.redirect_kind() == Some(RedirectKind::Realm) {
            binding.withdraw(&self.snapshot, |withdrawal| self.requests.tell(withdrawal));
            binding.leave_realm();
        } else {
            binding.allow_new_claims();
        }
    }

    /// Whether `request_ended` can have anything to do.
    #[inline(always)]
    pub fn is_concerned(&self, binding: &Binding) -> bool {
        binding.has_begun() || self.snapshot.uses_store
    }

    /// Has the store take in what the ending means. Returns true if the client's answer must wait for that,
    /// under the ticket that `reserve` has given.
    #[inline]
    pub fn request_ended(&mut self, ended: &Ended, reserve: impl FnOnce() -> Option<u64>) -> bool {
        let Ending::Answered(answer) = ended.ending else {
            if ended.binding.has_role() {
                let has_timed_out = matches!(ended.ending, Ending::Refused(Refusal::Plain(Incident::Timeout)));
                ended.binding.give_up(has_timed_out, &self.snapshot, |operation| self.requests.tell(operation));
            }
            return false;
        };
        if ended.binding.has_role()
            && let Some(subject) = ended.binding.state_from_request().filter(|_| answer.outcome().is_success())
        {
            self.note_state_id(subject);
        }
        let snapshot = &*self.snapshot;
        // Operations reach the embedded store in order, so nothing that the answer causes can overtake its record.
        let needs_wait = |verb| snapshot.bindings.store != Location::Memory && verb != Verb::Renew;
        let mut is_awaited = false;
        let record = |operation: Operation| {
            let ticket =
                if needs_wait(operation.verb) && self.requests.has_room_for_question() { reserve() } else { None };
            is_awaited = ticket.is_some();
            match ticket {
                Some(ticket) => self.requests.ask(ticket, operation),
                None => self.requests.tell(operation),
            }
        };
        if ended.binding.has_role() {
            ended.binding.record(Verdict::of(answer), ended.recorded_server, snapshot, record);
        } else if addressed::may_concern_session(answer.header) {
            addressed::record(ended.request, answer, ended.client, snapshot, record);
        } else if let Some(border) = snapshot.border.as_deref().filter(|_| snapshot.keeps_registrations)
            && let Some(registered) = registration::made_by(ended.request, answer, ended.client, ended.server, border)
        {
            registered.write(snapshot.bindings.lifetime.0, record);
        }
        is_awaited
    }

    /// A higher Origin-State-Id in a request tells of its sender's restart (RFC 6733 §8.16).
    fn note_state_id(&mut self, subject: &Subject) {
        let is_news = match self.state_ids.get(&subject.gateway) {
            Some(known) => *known < subject.state_id,
            None => self.state_ids.len() < Restart::MAX_GATEWAYS,
        };
        if is_news {
            self.state_ids.insert(subject.gateway, subject.state_id);
            self.requests.tell(Operation::new(Verb::NoteStart { ends_older: true }, subject));
        }
    }

    /// Takes a reply without which its request or answer goes on all the same.
    pub fn count_if_down(&mut self, reply: Reply<&[u8]>) {
        if reply == Reply::Down {
            self.requests.count_miss();
        }
    }

    /// Offers the operations that are queued, if there are any. `deliver` hands them back if it has no room.
    #[inline]
    pub fn offer_batch(&mut self, now: Time, deliver: impl FnOnce(Box<Batch>) -> Option<Box<Batch>>) {
        self.requests.offer_batch(|| Terms::new(&self.snapshot.bindings, now), deliver);
    }

    pub fn replies_arrived(&mut self, batch: &Batch) {
        self.requests.replies_arrived(batch);
    }

    pub fn recycle(&mut self, batch: Box<Batch>) {
        self.requests.recycle(batch);
    }

    pub fn take_misses(&mut self) -> u64 {
        self.requests.take_misses()
    }

    #[cfg(any(test, fuzzing))]
    pub fn operations_under_way(&self) -> usize {
        self.requests.under_way()
    }
}

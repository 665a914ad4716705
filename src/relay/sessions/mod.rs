//! Bindings and registrations: what to ask the store for a request, and what its reply means.

mod binding;
mod names;
mod registration;
mod store_requests;

#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use binding::{Binding, BindingNeed};
pub use names::is_cancellation_for_move;
pub use registration::{is_ulr, registration_in};

use self::store_requests::StoreRequests;
use super::decision::StoreRequest;
use super::outcome::{AttemptEnd, Ending, RedirectKind};
use super::refusal::{Incident, Refusal};
use super::snapshot::Snapshot;
use crate::config::{Location, WhenDown};
use crate::peer::Profile;
use crate::store::{Batch, Operation, Reply};

pub struct Sessions {
    snapshot: Arc<Snapshot>,
    requests: StoreRequests,
    /// Times that a request or an answer went without the store.
    misses: u64,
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
}

impl Sessions {
    pub fn new(snapshot: Arc<Snapshot>) -> Sessions {
        Sessions { snapshot, requests: StoreRequests::default(), misses: 0 }
    }

    pub fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.snapshot = snapshot;
    }

    /// Queues what a request must know before it is sent. Returns false if the store is too far behind.
    pub fn ask(&mut self, ticket: u64, asked: StoreRequest, binding: &mut Binding, request: &[u8]) -> bool {
        if !self.has_room() {
            return false;
        }
        match asked {
            StoreRequest::Registration(node) => {
                registration::look_up(request, node, |find| self.requests.ask(ticket, find));
            }
            StoreRequest::NoteName(fingerprint) => {
                names::note(request, fingerprint, |write| self.requests.ask(ticket, write));
            }
            StoreRequest::LatestName => names::look_up(request, |find| self.requests.ask(ticket, find)),
            StoreRequest::Binding => binding.look_up(|find| self.requests.ask(ticket, find)),
            StoreRequest::Claim => binding.claim(|claim| self.requests.ask(ticket, claim)),
        }
        true
    }

    /// Takes the reply to a look-up of a binding, or to a claim.
    pub fn take_binding(&mut self, binding: &mut Binding, reply: Reply<&[u8]>) -> Result<(), Refusal<'static>> {
        match reply {
            Reply::Found { host, .. } => binding.found(host),
            Reply::Nothing if binding.is_required() => return Err(Refusal::Unbound(self.snapshot.bindings.unbound)),
            Reply::Nothing => binding.do_without(),
            Reply::Full => return Err(Incident::StoreFull.into()),
            Reply::Down => {
                self.do_without(true)?;
                binding.do_without();
            }
        }
        Ok(())
    }

    /// The store is down. That `matters` if its reply could have stopped the request.
    pub fn do_without(&mut self, matters: bool) -> Result<(), Incident> {
        self.misses += 1;
        if matters && self.snapshot.bindings.when_down == WhenDown::Refuse { Err(Incident::StoreDown) } else { Ok(()) }
    }

    /// The request holds a claim, and is being sent to `peer`. A redirect may have made that another PCRF.
    pub fn move_claim(&mut self, binding: &mut Binding, peer: &Profile) {
        if !peer.is_named(binding.host()) {
            binding.avoid_host();
            binding.propose(peer);
            binding.claim(|claim| self.tell(claim));
        }
    }

    /// The request may now be sent again.
    pub fn prepare_retry(&mut self, binding: &mut Binding, end: AttemptEnd) {
        if end.redirect_kind() == Some(RedirectKind::Realm) {
            binding.withdraw(|withdrawal| self.tell(withdrawal));
            binding.leave_realm();
        } else {
            binding.allow_new_claims();
        }
    }

    /// Whether `request_ended` can have anything to do.
    #[inline(always)]
    pub fn is_concerned(&self, binding: &Binding) -> bool {
        binding.has_begun() || self.snapshot.keeps_registrations
    }

    /// Has the store take in what the ending means. Returns true if the client's answer must wait for that,
    /// under the ticket that `reserve` has given.
    #[inline]
    pub fn request_ended(&mut self, ended: &Ended, reserve: impl FnOnce() -> Option<u64>) -> bool {
        let Ending::Answered(answer) = ended.ending else {
            if matches!(ended.ending, Ending::Refused(Refusal::Plain(Incident::Timeout))) {
                ended.binding.withdraw_from_silent_host(|withdrawal| self.tell(withdrawal));
            } else {
                ended.binding.withdraw(|withdrawal| self.tell(withdrawal));
            }
            return false;
        };
        let life = self.snapshot.bindings.lifetime.0;
        let registered = self.snapshot.border.as_deref().filter(|_| self.snapshot.keeps_registrations);
        let registered = registered
            .and_then(|border| registration::made_by(ended.request, answer, ended.client, ended.server, border));
        let mut is_awaited = false;
        let record = |operation: Operation| is_awaited = self.record(Operation { life, ..operation }, reserve);
        if ended.binding.has_role() {
            ended.binding.record(answer, record);
        } else if let Some(registered) = registered {
            registered.write(record);
        }
        is_awaited
    }

    fn record(&mut self, operation: Operation, reserve: impl FnOnce() -> Option<u64>) -> bool {
        // Operations reach the embedded store in order, so nothing that the answer causes can overtake its record.
        let needs_wait = self.snapshot.bindings.store != Location::Memory && self.has_room();
        let ticket = if needs_wait { reserve() } else { None };
        match ticket {
            Some(ticket) => self.requests.ask(ticket, operation),
            None => self.tell(operation),
        }
        ticket.is_some()
    }

    /// Takes a reply without which its request or answer goes on all the same.
    pub fn count_if_down(&mut self, reply: Reply<&[u8]>) {
        if reply == Reply::Down {
            self.misses += 1;
        }
    }

    /// Queues an operation whose reply is not needed. It is lost if the store is far behind.
    fn tell(&mut self, operation: Operation) {
        if self.has_room() {
            self.requests.tell(operation);
        } else {
            self.misses += 1;
        }
    }

    fn has_room(&self) -> bool {
        self.requests.under_way() < 4 * self.snapshot.bindings.queue
    }

    /// This turn's operations, if there are any.
    #[inline]
    pub fn take_batch(&mut self) -> Option<Batch> {
        self.requests.take_batch()
    }

    pub fn replies_arrived(&mut self, batch: &Batch) {
        self.requests.replies_arrived(batch);
    }

    pub fn recycle(&mut self, batch: Batch) {
        self.requests.recycle(batch);
    }

    pub fn take_misses(&mut self) -> u64 {
        std::mem::take(&mut self.misses)
    }

    #[cfg(any(test, fuzzing))]
    pub fn operations_under_way(&self) -> usize {
        self.requests.under_way()
    }
}

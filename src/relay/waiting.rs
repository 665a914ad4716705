//! Parks a request that cannot be sent yet, and takes it back to the path when its wait is over.

use super::decision::{Queue, Room, StoreRequest, Wait};
use super::next::Next;
use super::passage::RegistrationStep;
use super::refusal::{Incident, Refusal};
use super::transactions::{Progress, Transaction};
use super::{Relay, screening, sessions};
use crate::edge::{Finding, ServingNode};
use crate::store::Reply;
use crate::time::Time;
use crate::wire::Request;

impl Relay {
    #[inline(never)]
    pub(super) fn park(&mut self, transaction: Box<Transaction>, wait: Wait) {
        let ticket = self.parked.reserve(wait, transaction.progress.class, &self.snapshot);
        if let Wait::Store(request) = wait {
            self.ask_store(transaction, request, ticket);
        } else if ticket.is_some() {
            self.parked.insert(transaction, wait, self.now + self.snapshot.discovery.wait.0);
        } else {
            self.refuse(transaction, Incident::QueueFull.into());
        }
    }

    #[inline(never)]
    pub(super) fn join_queue(&mut self, transaction: Box<Transaction>, room: Room, deadline: Time) {
        let Progress { tried, class, .. } = &transaction.progress;
        if self.parked.can_queue(tried.is_failover(), &self.snapshot.limits) {
            self.selection.note_waiting(room.queue, *class, tried);
            self.parked.enqueue(transaction, room, deadline);
        } else {
            self.refuse(transaction, room.cause.into());
        }
    }

    #[cold]
    pub(super) fn serve_queues(&mut self) {
        let mut served = None;
        while let Some(queue) = self.parked.queue_after(served) {
            self.serve_queue(queue);
            served = Some(queue);
        }
    }

    /// Sends on the requests at the head of a queue, as far as there is room for them now.
    fn serve_queue(&mut self, queue: Queue) {
        while let Some(mut transaction) = self.parked.dequeue(queue) {
            transaction.progress.tried.reach_head_of(queue);
            match self.later_attempt(&mut transaction) {
                // If it waits for the same of another peer, so would those behind it.
                Next::AwaitRoom { room, deadline } if room.queue.is_like(queue) => {
                    self.selection.note_waiting(queue, transaction.progress.class, &transaction.progress.tried);
                    return self.parked.enqueue(transaction, Room { queue, ..room }, deadline);
                }
                next => self.proceed(transaction, next),
            }
        }
        self.selection.queue_emptied(queue);
    }

    /// A request for which there is no room goes on as if the store were down.
    fn ask_store(&mut self, mut transaction: Box<Transaction>, request: StoreRequest, ticket: Option<u64>) {
        let is_asked = match ticket {
            Some(ticket) => self.sessions.ask(ticket, request, &mut transaction.progress.binding, &transaction.request),
            None => false,
        };
        if is_asked {
            self.parked.insert(transaction, Wait::Store(request), self.now + self.snapshot.bindings.timeout.0);
        } else {
            self.resume(transaction, Wait::Store(request), Reply::Down);
        }
    }

    /// The store has replied to a parked request, or the request's time is up and the store is taken to be down.
    pub(super) fn resume(&mut self, mut transaction: Box<Transaction>, wait: Wait, reply: Reply<&[u8]>) {
        let verdict = match wait {
            Wait::Record => return self.close_recorded(transaction, reply),
            Wait::Store(StoreRequest::Registration(node)) => self.check_registration(&mut transaction, node, reply),
            Wait::Store(request @ (StoreRequest::NoteName(_) | StoreRequest::LatestName)) => {
                transaction.progress.border.is_name_settled = true;
                self.sessions.count_if_down(reply);
                if request == StoreRequest::LatestName && self.answer_if_only_renamed(&mut transaction, reply) {
                    return self.proceed(transaction, Next::Served);
                }
                Ok(())
            }
            Wait::Store(_) => self.sessions.take_binding(&mut transaction.progress.binding, reply),
            Wait::Discovery => Ok(()),
            Wait::Room(room) => Err(room.cause.into()),
        };
        let next = match verdict {
            Ok(()) => self.later_attempt(&mut transaction),
            Err(refusal) => Next::Refuse(refusal),
        };
        self.proceed(transaction, next);
    }

    /// Something has changed for a request that waits for discovery, or its `deadline` has come.
    pub(super) fn resume_discovery(&mut self, mut transaction: Box<Transaction>, deadline: Time) {
        match self.later_attempt(&mut transaction) {
            Next::Park(Wait::Discovery) if self.now < deadline => {
                self.parked.insert(transaction, Wait::Discovery, deadline);
            }
            Next::Park(Wait::Discovery) => self.refuse(transaction, Incident::DiscoveryTimeout.into()),
            next => self.proceed(transaction, next),
        }
    }

    /// Makes the check that has waited for the subscriber's registration with `node`.
    fn check_registration(
        &mut self,
        transaction: &mut Transaction,
        node: ServingNode,
        reply: Reply<&[u8]>,
    ) -> Result<(), Refusal<'static>> {
        let Transaction { request, source, progress, .. } = transaction;
        progress.border.registration = RegistrationStep::Done;
        let (Some(border), Some(request)) = (&self.snapshot.border, Request::read(request)) else { return Ok(()) };
        let request = Request { partner: progress.partners.sender, ..request };
        let Some((check, reaction)) = border.stateful_check(&request) else { return Ok(()) };
        if reply == Reply::Down {
            return Ok(self.sessions.do_without(reaction.stops())?);
        }
        match border.judge_registration(check, &request, node, sessions::registration_in(reply)) {
            Finding::Passes => Ok(()),
            Finding::Fails => {
                screening::failed(check, border, source, &request, &mut self.observation.hits(&mut progress.trail))
            }
            Finding::NeedsSgsn => {
                progress.border.registration = RegistrationStep::ToRead(ServingNode::Sgsn);
                Ok(())
            }
        }
    }
}

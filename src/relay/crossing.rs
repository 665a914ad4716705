//! The steps of a request's path that only a node with a border takes.

use std::rc::Rc;

use super::decision::{NoHop, StoreRequest};
use super::passage::{InsidePeers, OutsidePeers, Passage, Pseudonyms, RegistrationStep, Reset};
use super::refusal::Refusal;
use super::request::Next;
use super::selection::Plan;
use super::source::Source;
use super::transactions::{Progress, Transaction};
use super::{Relay, screening, sessions, transit};
use crate::config::Check;
use crate::edge::{Border, ServingNode};
use crate::store::Reply;
use crate::time::Time;
use crate::traffic::{Class, QuotaKey};
use crate::wire::{Frame, Request};

/// A request may go on, under these conditions.
pub struct Crossing {
    pub passage: Passage,
    /// What the store must first be asked.
    pub awaited: Option<StoreRequest>,
}

impl Crossing {
    pub const OPEN: Crossing = Crossing { passage: Passage::OPEN, awaited: None };
}

impl Relay {
    /// Judges an attempt whose route is known. `Err` is what becomes of a request that is not to go on from here.
    #[inline(never)]
    pub(super) fn cross(
        &mut self,
        border: &Border,
        source: &Source,
        arrived: &Request,
        request: &Request,
        plan: &Plan,
        progress: &mut Progress,
    ) -> Result<Crossing, Next<'static>> {
        let mut verdict = transit::judge(border, source, request, plan, &mut self.editor, &self.selection);
        if progress.border.pseudonyms == Pseudonyms::Revealed {
            if verdict.ends_outside {
                progress.border.pseudonyms = Pseudonyms::Kept;
                return Err(self.prepare_and_attempt(source, arrived, progress));
            }
            verdict.passage.outside = OutsidePeers::None;
        }
        if verdict.is_forbidden {
            self.react_to_transit(border, source, arrived, progress).map_err(Next::Refuse)?;
        }
        // A mate would make copies of a copy.
        if progress.redirection.is_from_outside() || progress.border.reset.is_copy() {
            verdict.passage.inside = InsidePeers::None;
        }
        progress.partners.receiver = verdict.passage.receiver;

        match self.check_partners_limits(border, source, request, plan, progress) {
            Ok(()) => {}
            Err(NoHop::Refused(cause)) => return Err(Next::Refuse(cause.into())),
            Err(NoHop::Waits(room)) => return Err(self.wait_for_room(room, source, plan.policy, progress)),
        }
        let awaited = self.awaited_from_store(border, source, arrived, verdict.ends_outside, progress);
        Ok(Crossing { passage: verdict.passage, awaited })
    }

    #[cold]
    fn react_to_transit(
        &mut self,
        border: &Border,
        source: &Source,
        arrived: &Request,
        progress: &mut Progress,
    ) -> Result<(), Refusal<'static>> {
        let was_hit_on_arrival = !source.profile.config.trusted && !border.may_be_addressed(arrived);
        let was_logged = std::mem::replace(&mut progress.border.is_transit_logged, true) || was_hit_on_arrival;
        if was_logged && !border.enforces_transit(arrived.partner) {
            return Ok(());
        }
        screening::failed(Check::Transit, border, source, arrived, &mut self.observation)
    }

    #[inline]
    fn check_partners_limits(
        &mut self,
        border: &Border,
        source: &Source,
        request: &Request,
        plan: &Plan,
        progress: &mut Progress,
    ) -> Result<(), NoHop> {
        if !border.has_rate_limits() {
            return Ok(());
        }
        let Progress { partners, border: steps, tried, .. } = progress;
        let class = Class::new(source.priority_of(request, plan.policy), false);
        if let Some(sender) = partners.sender.filter(|_| !steps.is_within_senders_limit)
            && let Some(rate) = border.rate_limit_from(sender)
        {
            self.selection.check_partners_rate(QuotaKey::FromPartner(sender), rate, class, None, tried)?;
            steps.is_within_senders_limit = true;
        }
        if let Some(receiver) = partners.receiver.filter(|_| !steps.is_within_receivers_limit)
            && let Some(rate) = border.rate_limit_to(receiver)
        {
            self.selection.check_partners_rate(QuotaKey::ToPartner(receiver), rate, class, request.partner, tried)?;
            steps.is_within_receivers_limit = true;
        }
        Ok(())
    }

    #[inline]
    fn awaited_from_store(
        &self,
        border: &Border,
        source: &Source,
        arrived: &Request,
        ends_outside: bool,
        progress: &Progress,
    ) -> Option<StoreRequest> {
        let steps = &progress.border;
        let minds_names = border.hides() && !steps.is_name_settled;
        if !source.is_from_outside(arrived) {
            let is_noted = minds_names && ends_outside && sessions::is_ulr(arrived.header);
            return is_noted.then(|| StoreRequest::NoteName(self.editor.fingerprint_of_sender(arrived.bytes)));
        }
        // The node where it came in has asked already. Nothing is kept for a request in transit.
        if source.profile.config.trusted || progress.partners.receiver.is_some() {
            return None;
        }
        if let RegistrationStep::ToRead(node) = steps.registration
            && border.stateful_check(arrived).is_some()
        {
            return Some(StoreRequest::Registration(node));
        }
        (minds_names && sessions::is_cancellation_for_move(arrived)).then_some(StoreRequest::LatestName)
    }

    /// Makes the check that has waited for the subscriber's registration with `node`.
    pub(super) fn check_registration(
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
        match border.passes(check, &request, node, sessions::registration_in(reply)) {
            Some(true) => Ok(()),
            Some(false) => screening::failed(check, border, source, &request, &mut self.observation),
            None => {
                progress.border.registration = RegistrationStep::ToRead(ServingNode::Sgsn);
                Ok(())
            }
        }
    }

    /// An HSS takes an MME's new pseudonym for another MME, and cancels the old one. That CLR would end the very
    /// attach that caused it, so it is answered here. Returns true if it has been.
    pub(super) fn answer_if_only_renamed(&mut self, transaction: &mut Transaction, reply: Reply<&[u8]>) -> bool {
        let Transaction { request, source, progress, .. } = transaction;
        let Reply::Found { host, note: fingerprint, .. } = reply else { return false };
        let is_renamed = self.editor.is_for_former_name(request, host, fingerprint);
        if is_renamed {
            self.editor.answer_cancellation(source, request, &mut progress.ready_answer);
        }
        is_renamed
    }

    /// A reset has left under its HSS's first name. It awaits its answer, and a copy is made for each other name.
    #[cold]
    pub(super) fn await_reset(&mut self, mut reset: Box<Transaction>, id: u32, deadline: Time) {
        reset.progress.border.reset = Reset::CopiesMade;
        let source = Rc::clone(&reset.source);
        let mut draft = self.editor.lend_draft();
        draft.revise(&[], |_, out| out.extend_from_slice(&reset.request));
        self.transactions.insert(id, deadline, reset);
        if let Some(frame) = draft.result(&[]).and_then(Frame::new) {
            for name in 1..self.editor.names_per_host() {
                let mut copy = self.transactions.begin(&source, frame, self.now);
                copy.progress.sender = self.connections.request_began(source.link);
                copy.progress.border.reset = Reset::Copy(name);
                let next = self.later_attempt(&mut copy);
                self.proceed(copy, next);
            }
        }
        self.editor.return_draft(draft);
    }
}

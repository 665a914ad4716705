//! What a node with a border decides for each attempt, once its route is known: transit, the partners' limits, and
//! what the store must be asked first.

use super::decision::{NoHop, StoreRequest};
use super::next::Next;
use super::passage::{InsidePeers, OutsidePeers, Passage, Pseudonyms, RegistrationStep};
use super::refusal::{Incident, Refusal};
use super::selection::{Plan, Target};
use super::source::Source;
use super::transactions::Progress;
use super::{Relay, screening, sessions, transit};
use crate::config::Check;
use crate::edge::Border;
use crate::traffic::{Class, QuotaKey};
use crate::wire::Request;

pub enum Crossing {
    /// With what the store must first be asked.
    Open(Passage, Option<StoreRequest>),
    /// It is to leave again, so it must be prepared afresh with our pseudonyms left in it.
    KeepsPseudonyms,
    /// It waits, or is refused.
    Closed(Next<'static>),
}

impl Relay {
    /// `arrived` is the request as the client sent it, and `request` as it is routed.
    #[inline(never)]
    pub(super) fn cross(
        &mut self,
        border: &Border,
        source: &Source,
        arrived: &Request,
        request: &Request,
        plan: &Plan,
        progress: &mut Progress,
    ) -> Crossing {
        // A partner's pool has no route, and so no policy that would name it.
        if let (None, Target::Pool(pool, _)) = (progress.pool, plan.target) {
            progress.pool = Some(self.snapshot.table.pool_id(pool));
        }
        let mut verdict = transit::judge(border, source, request, plan, &mut self.editor, &self.selection);
        if progress.border.pseudonyms == Pseudonyms::Revealed {
            if verdict.ends_outside {
                progress.border.pseudonyms = Pseudonyms::Kept;
                return Crossing::KeepsPseudonyms;
            }
            verdict.passage.outside = OutsidePeers::None;
        }
        if verdict.is_forbidden
            && let Err(refusal) = self.react_to_transit(border, source, arrived, progress)
        {
            return Crossing::Closed(Next::Refuse(refusal));
        }
        if progress.redirection.is_from_outside() {
            if progress.redirection.realm().is_some_and(|realm| border.is_inside(realm)) {
                return Crossing::Closed(Next::Refuse(Incident::OutsideRedirect.into()));
            }
            verdict.passage.inside = InsidePeers::None;
        }
        if progress.border.reset.is_copy() {
            // A mate would make copies of a copy. The reset has passed the limits, and must not be lost in part.
            verdict.passage.inside = InsidePeers::None;
            verdict.passage.is_unlimited = true;
            progress.border.is_within_receivers_limit = true;
        }
        progress.partners.receiver = verdict.passage.receiver;

        match self.check_partners_limits(border, source, request, plan, progress) {
            Ok(()) => {}
            Err(NoHop::Refused(cause)) => return Crossing::Closed(Next::Refuse(cause.into())),
            Err(NoHop::Waits(room)) => {
                return Crossing::Closed(self.wait_for_room(room, source, plan.policy, progress));
            }
        }
        // Announcements and DNS may lead outside too.
        let may_leave = || verdict.ends_outside || request.destination_realm.is_some_and(|it| !border.is_inside(it));
        let awaited = self.awaited_from_store(border, source, arrived, may_leave, progress);
        Crossing::Open(verdict.passage, awaited)
    }

    #[cold]
    fn react_to_transit(
        &mut self,
        border: &Border,
        source: &Source,
        arrived: &Request,
        progress: &mut Progress,
    ) -> Result<(), Refusal<'static>> {
        let was_hit_on_arrival = border.failed_transit_on_arrival(arrived, &source.profile.config);
        let was_logged = std::mem::replace(&mut progress.border.is_transit_logged, true) || was_hit_on_arrival;
        if was_logged && !border.enforces_transit(arrived.partner) {
            return Ok(());
        }
        screening::failed(Check::Transit, border, source, arrived, &mut self.observation.hits(&mut progress.trail))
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
        may_leave: impl FnOnce() -> bool,
        progress: &Progress,
    ) -> Option<StoreRequest> {
        let steps = &progress.border;
        let minds_names = border.hides() && !steps.is_name_settled;
        if !source.is_from_outside(arrived) {
            let is_noted = minds_names && sessions::is_ulr(arrived.header) && may_leave();
            return is_noted.then(|| StoreRequest::NoteName(self.editor.fingerprint_of_sender(arrived.bytes)));
        }
        // The node where it came in has asked already. Nothing is kept for a request in transit.
        if source.profile.config.trusted
            || progress.partners.receiver.is_some()
            || progress.redirection.is_from_outside()
        {
            return None;
        }
        if let RegistrationStep::ToRead(node) = steps.registration
            && border.stateful_check(arrived).is_some()
        {
            return Some(StoreRequest::Registration(node));
        }
        (minds_names && sessions::is_cancellation_for_move(arrived)).then_some(StoreRequest::LatestName)
    }
}

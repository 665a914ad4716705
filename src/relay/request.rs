//! The path of a request: scan, screen, prepare, route, admit, dispatch, and then send, park or refuse.
//!
//! A retry, and a request that has waited, take the same path from the copy that its transaction keeps.
//! So a transaction holds nothing that a reload could outdate.

use std::rc::Rc;

use super::connections::Sender;
use super::crossing::Crossing;
use super::decision::{Decision, DestinationHost, Hop, NoHop, Room, Wait};
use super::editing::{Edits, HostChange, NotSent, Outgoing};
use super::next::Next;
use super::observation::{Flow, RedirectUse};
use super::outcome::Ending;
use super::passage::{Passage, Pseudonyms, Reset};
use super::refusal::Incident;
use super::selection::{Attempt, Space, Target, in_realm};
use super::source::{Doic, Source};
use super::transactions::{Progress, Transaction};
use super::{Relay, dispatch, screening};
use crate::config::Check;
use crate::routing::Policy;
use crate::traffic::Class;
use crate::wire::codes::avp;
use crate::wire::{Avps, Frame, Header, Malformed, Name, Outcome, Request, flags};

impl Relay {
    /// A request was read from one of this worker's links.
    #[inline]
    pub(super) fn request(&mut self, source: &Rc<Source>, frame: Frame) {
        self.observation.count(source.profile.id, Flow::RequestFrom, frame.header().application, Outcome::NONE);
        let mut transaction = self.transactions.begin(source, frame, self.now);
        transaction.progress.sender = self.connections.request_began(source.link);
        let next = self.first_attempt(source, frame, &mut transaction.progress);
        self.proceed(transaction, next);
    }

    #[inline(always)]
    fn first_attempt<'a>(&mut self, source: &Source, frame: Frame<'a>, progress: &mut Progress) -> Next<'a> {
        let mut request = Request::default();
        if let Err(fault) = request.scan(frame) {
            return self.refuse_malformed(source, frame, fault, progress);
        }
        // A peer that is outside always has its requests prepared, so this passes over no screening.
        if !(self.editor.prepares(source) | self.selection.has_cached_redirects()) {
            return self.attempt(source, &request, &request, progress);
        }
        self.identify_sender(source, &mut request, progress);
        if let Some(border) = self.snapshot.border_with(&source.profile)
            && let Err(refusal) = screening::request(
                border,
                source,
                &request,
                &mut self.editor,
                &mut self.observation.hits(&mut progress.trail),
            )
        {
            return Next::Refuse(refusal);
        }
        self.prepare_and_attempt(source, &request, progress)
    }

    /// It still counts for the partner that its first Origin-Realm names.
    #[cold]
    fn refuse_malformed<'a>(
        &mut self,
        source: &Source,
        frame: Frame,
        fault: Malformed<'a>,
        progress: &mut Progress,
    ) -> Next<'a> {
        let origin_realm = Avps::of(frame.bytes()).first(avp::ORIGIN_REALM).map(|realm| realm.data);
        let mut request = Request { origin_realm: origin_realm.unwrap_or_default(), ..Request::default() };
        self.identify_sender(source, &mut request, progress);
        let partner = request.partner;
        let mut hits = self.observation.hits(&mut progress.trail);
        Next::Refuse(screening::malformed_request(&self.snapshot, source, frame, partner, fault, &mut hits))
    }

    pub(super) fn later_attempt(&mut self, transaction: &mut Transaction) -> Next<'static> {
        // The link's own source has the client's settings as they are after any reload.
        let Some(source) = self.connections.source(transaction.source.link).cloned() else { return Next::ClientGone };
        let mut request = Request::default();
        if Frame::new(&transaction.request).is_none_or(|frame| request.scan(frame).is_err()) {
            return Next::Refuse(Incident::Malformed.into());
        }
        self.identify_sender(&source, &mut request, &mut transaction.progress);
        self.prepare_and_attempt(&source, &request, &mut transaction.progress)
    }

    #[inline(always)]
    fn identify_sender(&self, source: &Source, request: &mut Request, progress: &mut Progress) {
        let Some(border) = &self.snapshot.border else { return };
        let peer = &source.profile.config;
        request.partner = border.sender_of(request, peer);
        progress.partners.sender = request.partner.filter(|_| !peer.trusted);
    }

    #[inline(never)]
    fn prepare_and_attempt(&mut self, source: &Source, arrived: &Request, progress: &mut Progress) -> Next<'static> {
        if !self.editor.prepares(source) {
            return self.attempt_with_redirects(source, arrived, arrived, progress);
        }
        let mut draft = self.editor.lend_draft();
        let mut revised = Request::default();
        let next = match self.editor.prepare(source, arrived, &mut progress.border.pseudonyms, &mut draft, &mut revised)
        {
            Ok(prepared) => self.attempt_with_redirects(source, arrived, prepared, progress),
            Err(refusal) => Next::Refuse(refusal),
        };
        drop(revised);
        self.editor.return_draft(draft);
        next
    }

    #[inline(always)]
    fn attempt_with_redirects(
        &mut self,
        source: &Source,
        arrived: &Request,
        prepared: &Request,
        progress: &mut Progress,
    ) -> Next<'static> {
        if progress.redirection.has_begun() || self.selection.has_cached_redirects() {
            self.attempt_in_each_realm(source, arrived, prepared, progress)
        } else {
            self.attempt(source, arrived, prepared, progress)
        }
    }

    /// Routes the request in the realm that a redirect gives it, if any does (RFC 7075).
    #[inline(never)]
    fn attempt_in_each_realm(
        &mut self,
        source: &Source,
        arrived: &Request,
        prepared: &Request,
        progress: &mut Progress,
    ) -> Next<'static> {
        loop {
            let given = progress.redirection.realm();
            let cached = if given.is_none() { self.selection.cached_realm(source, prepared) } else { None };
            let is_cached = cached.is_some();
            let realm = given.or(cached).map(Name::buffer);
            let readdressed = realm.as_deref().map(|realm| in_realm(prepared, realm));
            let request = readdressed.as_ref().unwrap_or(prepared);
            let next = self.attempt(source, arrived, request, progress);
            match next {
                Next::Refuse(_) if progress.redirection.try_next_realm() => {
                    progress.tried.change_realm();
                    continue;
                }
                Next::AwaitAnswer { .. } => self.note_redirects(prepared, request, is_cached, progress),
                _ => {}
            }
            return next;
        }
    }

    /// The request has been sent. It was `asked` before any realm was replaced, and `sent` after.
    fn note_redirects(&mut self, asked: &Request, sent: &Request, is_in_cached_realm: bool, progress: &mut Progress) {
        if is_in_cached_realm || progress.hop.follows_cached_redirect {
            self.observation.count_redirect(RedirectUse::Remembered);
        }
        if progress.redirection.is_being_followed() {
            self.observation.count_redirect(RedirectUse::Followed);
            self.selection.redirect_followed(&mut progress.redirection, asked, sent, progress.hop.peer);
        }
    }

    /// Every attempt is made here. `arrived` is the request as the client sent it, and `request` as it is routed.
    #[inline(never)]
    fn attempt(
        &mut self,
        source: &Source,
        arrived: &Request,
        request: &Request,
        progress: &mut Progress,
    ) -> Next<'static> {
        let snapshot = Rc::clone(&self.snapshot);
        let has_handler = self.editor.has_handler(request.header.application);
        let plan = match self.selection.route(&snapshot, source, request, has_handler) {
            Ok(plan) => plan,
            Err(refusal) => return Next::Refuse(refusal),
        };
        progress.route = plan.policy.route;
        progress.pool = plan.policy.pool;
        let (passage, awaited) = match &snapshot.border {
            None => (Passage::OPEN, None),
            Some(border) => match self.cross(border, source, arrived, request, &plan, progress) {
                Crossing::Open(passage, awaited) => (passage, awaited),
                Crossing::KeepsPseudonyms => return self.prepare_and_attempt(source, arrived, progress),
                Crossing::Closed(next) => return next,
            },
        };
        // A redirect that we give at once costs no more than a refusal, so it is under no limit.
        let is_free = matches!(plan.target, Target::Redirect(_)) && awaited.is_none();
        if !progress.is_admitted
            && !is_free
            && let Err(why) = self.admit(source, request, plan.policy, progress)
        {
            return match why {
                NoHop::Refused(cause) => Next::Refuse(cause.into()),
                NoHop::Waits(room) => self.wait_for_room(room, source, plan.policy, progress),
            };
        }
        progress.doic = if request.has_traffic_avps { source.doic_of(request.bytes) } else { Doic::Absent };

        let room = progress.class.part_of(snapshot.limits.send_queue_bytes);
        let has_room = |link| self.connections.has_room(link, room);
        let space = Space { link_has_room: &has_room, pending: self.transactions.held() };
        let attempt =
            Attempt::new(source, request, progress.class, progress.doic, &progress.tried, &space).within(&passage);
        let context = dispatch::Context {
            snapshot: &snapshot,
            arrived,
            awaited,
            redirection: &progress.redirection,
            binding: &mut progress.binding,
        };
        match dispatch::choose(&mut self.selection, &plan, &attempt, context) {
            Decision::Send(hop) => self.send(source, request, plan.policy, hop, progress),
            Decision::Park(Wait::Room(room)) => self.wait_for_room(room, source, plan.policy, progress),
            Decision::Park(wait) => Next::Park(wait),
            Decision::Refuse(refusal) => Next::Refuse(refusal),
            Decision::Serve => {
                self.editor.serve(source, request, &mut progress.ready_answer);
                Next::Served
            }
        }
    }

    #[cold]
    pub(super) fn wait_for_room(
        &self,
        room: Room,
        source: &Source,
        policy: &Policy,
        progress: &mut Progress,
    ) -> Next<'static> {
        let since = progress.tried.wait_for_room(self.now);
        let deadline = since + source.longest_wait(policy);
        if self.now < deadline { Next::AwaitRoom { room, deadline } } else { Next::Refuse(room.cause.into()) }
    }

    /// Gives the request its class, and refuses it early if this worker or its sender is over a limit.
    #[inline(always)]
    fn admit(
        &mut self,
        source: &Source,
        request: &Request,
        policy: &Policy,
        progress: &mut Progress,
    ) -> Result<(), NoHop> {
        let limits = &self.snapshot.limits;
        let Sender { is_heavy, backlog } = progress.sender;
        let class = Class::new(source.priority_of(request, policy), is_heavy);
        if self.connections.has_sent_dprs() {
            return Err(Incident::Stopping.into());
        }
        if backlog > limits.unread_bytes / 2 {
            return Err(Incident::SlowReader.into());
        }
        if !self.transactions.has_room(request.bytes.len(), limits) {
            return Err(Incident::TableFull.into());
        }
        if self.utilisation.sheds(class, &mut self.rng) {
            return Err(Incident::Overloaded.into());
        }
        progress.class = class;
        if source.profile.config.rate_limit.inbound.is_some() && !progress.border.reset.is_copy() {
            self.selection.check_inbound_rate(&source.profile, class, progress.partners.sender, &progress.tried)?;
        }
        progress.is_admitted = true;
        Ok(())
    }

    /// Rewrites and hides the request for its next hop, and queues it.
    #[inline(always)]
    fn send(
        &mut self,
        source: &Source,
        request: &Request,
        policy: &Policy,
        hop: Hop,
        progress: &mut Progress,
    ) -> Next<'static> {
        let Some(peer) = self.selection.peer(hop.peer) else { return Next::Refuse(Incident::NoPeer.into()) };
        let profile = peer.profile();
        let id = self.transactions.next_id();
        let deadline = self.now + policy.deadline.unwrap_or(profile.timing.answer);
        let retransmitted = if progress.tried.may_have_been_received() { flags::RETRANSMITTED } else { 0 };
        let flags = request.header.flags | flags::PROXIABLE | retransmitted;
        let declined = hop.lists_declined.then(|| progress.tried.declined());
        let outgoing = Outgoing {
            header: Header { hop_by_hop: id, flags, ..request.header },
            request,
            source,
            doic: progress.doic,
            to: profile,
            destination_host: match hop.destination_host {
                DestinationHost::AsRouted => HostChange::Keep,
                DestinationHost::Server(node) => HostChange::Set(self.snapshot.table.nodes[node as usize].as_ref()),
                DestinationHost::Bound => HostChange::Set(progress.binding.server().host),
                DestinationHost::Removed => HostChange::Remove,
            },
            is_to_mate: self.snapshot.overload.react && peer.is_mate(),
            declined: declined.as_deref(),
        };
        let own_name = || peer.own_name_on(hop.link);
        let is_revealed = progress.border.pseudonyms == Pseudonyms::Revealed;
        if profile.is_edited | is_revealed | !policy.rewrite.is_empty() {
            let edits = Edits {
                own_name: own_name(),
                policy,
                hosts_realm: peer.realm_if_named(request).filter(|_| is_revealed),
                receiver: &mut progress.partners.receiver,
                steps: &mut progress.border,
            };
            let edited = match self.editor.edit_request(&outgoing, edits) {
                Ok(edited) => edited,
                Err(NotSent::TooLong) => return Next::Refuse(Incident::Spoilt.into()),
                Err(NotSent::Transit(border)) => {
                    let mut hits = self.observation.hits(&mut progress.trail);
                    let verdict = screening::failed(Check::Transit, border, source, request, &mut hits);
                    return Next::Refuse(verdict.err().unwrap_or(Incident::NoPeer.into()));
                }
            };
            if let Some(out) = self.connections.queue_request(hop.link, progress.class, deadline) {
                out.extend_from_slice(edited);
            }
        } else if let Some(out) = self.connections.queue_request(hop.link, progress.class, deadline) {
            self.editor.write_request(out, &outgoing, own_name);
        }
        drop(declined);

        // An earlier attempt's steps are replaced, even by none.
        if progress.is_edited | profile.is_edited | source.profile.is_edited | self.editor.edits_answers(policy) {
            progress.edit_answer(&self.snapshot, policy);
        }
        if progress.binding.has_claim() && hop.destination_host == DestinationHost::AsRouted {
            self.sessions.move_claim(&mut progress.binding, profile);
        }
        progress.attempt_began(hop);
        self.selection.attempt_began(&hop, request, progress.held_bytes, deadline, &mut progress.sent);
        if let Some(partner) = progress.partners.receiver {
            self.selection.attempt_is_for(partner, &hop, &mut progress.sent);
        }
        if let Some(reason) = progress.retry_reason.take() {
            self.observation.count_retry(reason);
        }
        self.observation.count(hop.peer, Flow::RequestTo, request.header.application, Outcome::NONE);
        Next::AwaitAnswer { id, deadline }
    }

    #[inline(always)]
    pub(super) fn proceed(&mut self, transaction: Box<Transaction>, next: Next) {
        match next {
            Next::AwaitAnswer { id, deadline } if transaction.progress.border.reset == Reset::CopiesDue => {
                self.await_reset(transaction, id, deadline);
            }
            Next::AwaitAnswer { id, deadline } => self.transactions.insert(id, deadline, transaction),
            Next::Park(wait) => self.park(transaction, wait),
            Next::AwaitRoom { room, deadline } => self.join_queue(transaction, room, deadline),
            Next::Refuse(refusal) => self.refuse(transaction, refusal),
            Next::Served => self.close_rarely(transaction, Ending::Served),
            Next::ClientGone => self.close_rarely(transaction, Ending::ClientGone),
        }
    }
}

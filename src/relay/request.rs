//! The path of a request: scan, screen, prepare, route, admit, pick a peer, rewrite and hide, record, queue.

use std::rc::Rc;

use super::attempt::Attempt;
use super::compose::{self, Doic, Onward};
use super::directory::Peer;
use super::incident::{Incident, Refusal};
use super::link::{Links, Source};
use super::pending::Transaction;
use super::select::Hop;
use super::{Flow, Outbox, Relay, Row, Snapshot};

use crate::peer::LinkId;
use crate::routing::Policy;
use crate::time::Time;
use crate::traffic::Class;
use crate::wire::codes::application;
use crate::wire::{Frame, Header, Outcome, Request, flags};

impl Relay {
    #[inline]
    pub(super) fn request(&mut self, source: &Source, frame: Frame) {
        self.count(source.profile.id, Flow::RequestFrom, frame.header().application, Outcome::NONE);
        if let Err(refusal) = self.relay(source, frame) {
            self.refuse(source.link, frame, refusal);
        }
    }

    #[inline]
    fn relay<'a>(&mut self, source: &Source, frame: Frame<'a>) -> Result<(), Refusal<'a>> {
        let mut request = Request::default();
        request.scan(frame).map_err(|fault| self.guard_malformed(source, frame, fault))?;
        if self.prepares(source) {
            self.guard(source, frame, &request)?;
            return self.with_prepared(source, &request, None, |relay, _, prepared| {
                relay.forward(source, &request, prepared)
            })?;
        }
        self.forward(source, &request, &request)
    }

    fn forward(&mut self, source: &Source, arrived: &Request, request: &Request) -> Result<(), Refusal<'static>> {
        let snapshot = Rc::clone(&self.snapshot);
        if self.is_served_here(request) {
            self.admit(source, request, &snapshot.table.default_policy)?;
            self.serve_locally(source, arrived, request);
            return Ok(());
        }
        self.check_relayable(source, request)?;
        let plan = self.route(&snapshot.table, source, request)?;
        let attempt = Attempt::first(source, request, self.admit(source, request, plan.policy)?);
        let mut transaction = self.pending.begin(source.link, arrived, attempt.class, self.now);
        if let Some(link) = self.links.get(source.link) {
            link.owed += 1;
        }
        let has_errand = plan.binds || (source.profile.is_edited && self.needs_history(source, arrived));
        let is_ready = if has_errand { self.begin_errand(&mut transaction, arrived, &plan, &attempt) } else { Ok(()) };
        let hop = match is_ready {
            Ok(()) => self.next_hop(&snapshot.table, &plan, &attempt),
            Err(why) => Err(why),
        };
        match hop {
            Ok(ref hop) => {
                let (id, deadline) = self.send(&mut transaction, hop, &attempt, plan.policy);
                self.pending.insert(id, deadline, transaction);
            }
            Err(why) => {
                self.put_off(transaction, why).unwrap_or_else(|(transaction, why)| self.abandon(transaction, why))
            }
        }
        Ok(())
    }

    /// Refuses what is meant for this agent itself, and what has been here before (RFC 6733 §6.1).
    #[inline(always)]
    pub(super) fn check_relayable(&self, source: &Source, request: &Request) -> Result<(), Incident> {
        let identity = &self.snapshot.identity;
        if request.route_records.iter().any(|name| identity.is_named(name)) {
            return Err(Incident::Loop);
        }
        let is_local =
            request.destination_host.map_or(request.destination_realm.is_none(), |host| identity.is_named(host));
        if is_local || !(request.header.has(flags::PROXIABLE) || source.profile.config.force_proxiable) {
            return Err(match request.header.application {
                application::COMMON => Incident::UnknownCommand,
                _ if is_local => Incident::UnknownApplication,
                _ => Incident::NotProxiable,
            });
        }
        request.destination_realm.map(drop).ok_or(Incident::NoRealm)
    }

    /// RFC 6733 §6.1.4.
    fn is_served_here(&self, request: &Request) -> bool {
        let identity = &self.snapshot.identity;
        let is_our_realm = || request.destination_realm.is_none_or(|realm| identity.origin.realm.is(realm));
        self.plugged.serves(request.header.application)
            && request.destination_host.map_or_else(is_our_realm, |host| identity.is_named(host))
    }

    /// Queues one attempt, and returns the id and deadline to enter it in the table under.
    #[inline(always)]
    pub(super) fn send(
        &mut self,
        transaction: &mut Transaction,
        hop: &Hop,
        attempt: &Attempt,
        policy: &Policy,
    ) -> (u32, Time) {
        let (Attempt { source, request, class, doic, .. }, snapshot) = (*attempt, &**self.snapshot);
        (transaction.link, transaction.peer, transaction.server) = (hop.link, hop.peer, hop.server);
        (transaction.doic, transaction.attempts) = (doic, transaction.attempts + 1);
        let (id, deadline) = (self.pending.next_id(), self.now + hop.patience);
        let Some(peer) = self.directory.get_mut(hop.peer) else { return (id, deadline) };
        peer.outstanding += 1;
        peer.tally
            .count(Row::new(Flow::RequestTo, request.header.application, Outcome::NONE), &snapshot.table.applications);
        let retransmitted = if transaction.possible_duplicate { flags::RETRANSMITTED } else { 0 };
        let header =
            Header { hop_by_hop: id, flags: request.header.flags | flags::PROXIABLE | retransmitted, ..request.header };

        let (is_edited, was_edited) = (peer.profile.is_edited, transaction.is_edited);
        transaction.is_edited =
            is_edited | source.profile.is_edited | self.plugged.has_stages() | !policy.rewrite_answers.is_empty();
        if transaction.is_edited || was_edited {
            transaction.route = (!policy.rewrite_answers.is_empty()).then(|| (self.snapshot.clone(), policy.route));
        }
        if is_edited || !policy.rewrite.is_empty() {
            // One that has grown too long is not sent, and its time is up at once.
            return (id, if self.queue_edited(header, hop, attempt, policy, deadline) { deadline } else { self.now });
        }
        let route_record = self.own_route_record.as_ref().unwrap_or(&source.route_record);
        if let Some(out) = queue(&mut self.links, &mut self.outbox, hop.link, class, deadline) {
            write_onward(out, header, attempt, hop, peer, snapshot, route_record);
        }
        (id, deadline)
    }

    #[inline(never)]
    fn queue_edited(&mut self, header: Header, hop: &Hop, attempt: &Attempt, policy: &Policy, deadline: Time) -> bool {
        let Some(peer) = self.directory.get(hop.peer) else { return false };
        let route_record = self.own_route_record.as_ref().unwrap_or(&attempt.source.route_record);
        let mut draft = self.drafts.pop().unwrap_or_default();
        draft.clear();
        draft.revise(&[], |_, out| write_onward(out, header, attempt, hop, peer, &self.snapshot, route_record));
        self.edit_request(&mut draft, attempt.source, hop.peer, policy);
        let queued = draft.result(&[]).map(|bytes| {
            queue(&mut self.links, &mut self.outbox, hop.link, attempt.class, deadline)
                .map(|out| out.extend_from_slice(bytes))
        });
        self.drafts.push(draft);
        queued.is_some()
    }
}

#[inline(always)]
fn write_onward(
    out: &mut Vec<u8>,
    header: Header,
    attempt: &Attempt,
    hop: &Hop,
    peer: &Peer,
    snapshot: &Snapshot,
    route_record: &[u8],
) {
    let request = attempt.request;
    if !(request.has_traffic_avps | request.is_readdressed | snapshot.overload.react | hop.server.is_some()) {
        return compose::plain_request(out, header, request, route_record);
    }
    let onward = Onward {
        from: &attempt.source.profile,
        to: &peer.profile,
        own_name: peer.own_name_on(hop.link).unwrap_or(&snapshot.identity.origin.host),
        react: snapshot.overload.react,
        client_speaks_doic: attempt.doic != Doic::Absent,
        destination_host: hop.server.map(|server| &snapshot.table.nodes[server as usize]),
    };
    onward.write(out, header, request, route_record);
}

#[inline(always)]
fn queue<'a>(
    links: &'a mut Links,
    outbox: &'a mut Outbox,
    link: LinkId,
    class: Class,
    deadline: Time,
) -> Option<&'a mut Vec<u8>> {
    if links.is_local(link) { links.ask(link, deadline) } else { Some(outbox.request(link, class, deadline)) }
}

//! The path of a request: scan, route, admit, pick a peer, record, queue.

use std::rc::Rc;

use super::attempt::Attempt;
use super::compose::{self, Doic, Onward};
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::pending::Transaction;
use super::select::Hop;
use super::{Flow, Relay, Row};
use crate::config::RouteRecord;
use crate::time::Time;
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
        request.scan(frame)?;
        if self.prepares(source) {
            return self.with_prepared(source, &request, None, |relay, _, prepared| {
                relay.forward(source, &request, prepared)
            })?;
        }
        self.forward(source, &request, &request)
    }

    fn forward(&mut self, source: &Source, arrived: &Request, request: &Request) -> Result<(), Refusal<'static>> {
        let snapshot = Rc::clone(&self.snapshot);
        self.check_relayable(source, request)?;
        let plan = self.route(&snapshot.table, source, request)?;
        let attempt = Attempt::first(source, request, self.admit(source, request, plan.policy)?);
        let hop = match self.next_hop(&snapshot.table, &plan, &attempt) {
            Err(Incident::Unresolved) => None,
            hop => Some(hop?),
        };
        let mut transaction = self.pending.begin(source.link, arrived, attempt.class, self.now);
        if let Some(link) = self.links.get(source.link) {
            link.owed += 1;
        }
        match hop {
            Some(hop) => {
                let (id, deadline) = self.send(&mut transaction, &hop, &attempt);
                self.pending.insert(id, deadline, transaction);
            }
            None => self.wait(transaction),
        }
        Ok(())
    }

    /// Refuses what is meant for this agent itself, and what has been here before (RFC 6733 §6.1).
    #[inline]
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

    /// Queues one attempt, and returns the id and deadline to enter it in the table under.
    #[inline]
    pub(super) fn send(&mut self, transaction: &mut Transaction, hop: &Hop, attempt: &Attempt) -> (u32, Time) {
        let (Attempt { source, request, class, doic, .. }, snapshot) = (*attempt, &**self.snapshot);
        (transaction.link, transaction.peer, transaction.server) = (hop.link, hop.peer, hop.server);
        transaction.doic = doic;
        transaction.attempts += 1;
        let (id, deadline) = (self.pending.next_id(), self.now + hop.patience);
        let Some(peer) = self.directory.get_mut(hop.peer) else { return (id, deadline) };
        peer.outstanding += 1;
        peer.tally
            .count(Row::new(Flow::RequestTo, request.header.application, Outcome::NONE), &snapshot.table.applications);
        let retransmitted = if transaction.possible_duplicate { flags::RETRANSMITTED } else { 0 };
        let header =
            Header { hop_by_hop: id, flags: request.header.flags | flags::PROXIABLE | retransmitted, ..request.header };
        let route_record = match snapshot.route_record {
            RouteRecord::PreviousHop => &source.name,
            RouteRecord::Own => &snapshot.identity.origin.host,
        };
        let is_untouched =
            !request.has_traffic_avps && !request.is_readdressed && !snapshot.overload.react && hop.server.is_none();
        let write = |out: &mut Vec<u8>| {
            if is_untouched {
                return compose::plain_request(out, header, request, route_record);
            }
            let onward = Onward {
                from: &source.profile,
                to: &peer.profile,
                own_name: peer.own_name_on(hop.link).unwrap_or(&snapshot.identity.origin.host),
                react: snapshot.overload.react,
                client_speaks_doic: doic != Doic::Absent,
                destination_host: hop.server.map(|server| &snapshot.table.nodes[server as usize]),
            };
            onward.write(out, header, request, route_record);
        };
        if self.links.is_local(hop.link) {
            self.links.ask(hop.link, deadline, write);
        } else {
            self.outbox.request(hop.link, class, deadline, write);
        }
        (id, deadline)
    }
}

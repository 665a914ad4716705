//! The path of a request: scan, admit, route, pick a peer, record, queue.

use std::rc::Rc;

use super::Relay;
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::pending::Transaction;
use super::select::Hop;
use crate::config::RouteRecord;
use crate::time::Time;
use crate::wire::codes::{application, avp};
use crate::wire::{Builder, Frame, Header, Request, flags};

impl Relay {
    #[inline]
    pub(super) fn request(&mut self, source: &Source, frame: Frame) {
        if let Err(refusal) = self.relay(source, frame) {
            self.refuse(source.link, frame, refusal);
        }
    }

    fn relay<'a>(&mut self, source: &Source, frame: Frame<'a>) -> Result<(), Refusal<'a>> {
        let snapshot = Rc::clone(&self.snapshot);
        let mut request = Request::default();
        request.scan(frame)?;
        self.check_relayable(source, &request)?;
        self.check_capacity(source, &request)?;
        let plan = self.route(&snapshot.table, source, &request)?;
        let hop = self.pick(&plan, source, &request, &[])?;
        let mut transaction = self.pending.begin(source.link, &request);
        let (id, deadline) = self.send(&mut transaction, hop, source, &request);
        self.pending.insert(id, deadline, transaction);
        if let Some(link) = self.links.get(source.link) {
            link.owed += 1;
        }
        Ok(())
    }

    /// Refuses what is meant for this agent itself, and what has been here before (RFC 6733 §6.1).
    fn check_relayable(&self, source: &Source, request: &Request) -> Result<(), Incident> {
        let identity = &self.snapshot.identity;
        if request.route_records.iter().any(|name| identity.is_named(name)) {
            return Err(Incident::Loop);
        }
        let is_local =
            request.destination_host.map_or(request.destination_realm.is_none(), |host| identity.is_named(host));
        let is_forced = || self.directory.get(source.peer).is_some_and(|peer| peer.profile.config.force_proxiable);
        if is_local || !(request.header.has(flags::PROXIABLE) || is_forced()) {
            return Err(match request.header.application {
                application::COMMON => Incident::UnknownCommand,
                _ if is_local => Incident::UnknownApplication,
                _ => Incident::NotProxiable,
            });
        }
        request.destination_realm.map(drop).ok_or(Incident::NoRealm)
    }

    fn check_capacity(&mut self, source: &Source, request: &Request) -> Result<(), Incident> {
        let limits = &self.snapshot.limits;
        if self.stopping {
            Err(Incident::Stopping)
        } else if !self.pending.has_room(request.bytes.len(), limits) {
            Err(Incident::TableFull)
        } else if self.links.get(source.link).is_some_and(|link| link.backlog() > limits.unread_bytes / 2) {
            Err(Incident::SlowReader)
        } else {
            Ok(())
        }
    }

    /// Queues one attempt, and returns the id and deadline to enter it in the table under.
    #[inline]
    pub(super) fn send(
        &mut self,
        transaction: &mut Transaction,
        hop: Hop,
        source: &Source,
        request: &Request,
    ) -> (u32, Time) {
        (transaction.link, transaction.peer) = (hop.link, hop.peer);
        transaction.attempts += 1;
        if let Some(peer) = self.directory.get_mut(hop.peer) {
            peer.outstanding += 1;
        }
        let (id, deadline) = (self.pending.next_id(), self.now + hop.patience);
        let retransmitted = if transaction.possible_duplicate { flags::RETRANSMITTED } else { 0 };
        let flags = request.header.flags | flags::PROXIABLE | retransmitted;
        let header = Header { hop_by_hop: id, flags, ..request.header };
        let recorded = match self.snapshot.route_record {
            RouteRecord::PreviousHop => &source.name,
            RouteRecord::Own => &self.snapshot.identity.origin.host,
        };
        let write = |out: &mut Vec<u8>| _ = Builder::copy(out, header, request.bytes).avp(avp::ROUTE_RECORD, recorded);
        if self.links.is_local(hop.link) {
            self.links.ask(hop.link, deadline, write);
        } else {
            self.outbox.request(hop.link, deadline, write);
        }
        (id, deadline)
    }
}

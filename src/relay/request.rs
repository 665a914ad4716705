//! The path of a request: scan, screen, prepare, route, admit, pick a peer, rewrite and hide, record, queue.

use std::rc::Rc;

use super::attempt::Attempt;
use super::incident::{Incident, Refusal};
use super::link::Source;
use super::{Flow, Relay};
use crate::wire::codes::application;
use crate::wire::{Frame, Outcome, Request, flags};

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
}

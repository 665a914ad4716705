//! Screens what comes from outside, and acts on the verdict.

use std::rc::Rc;

use super::Relay;
use super::incident::{Incident, Refusal};
use super::link::Source;
use crate::config::Reaction;
use crate::edge::Hits;
use crate::peer::LinkId;
use crate::wire::{Frame, Malformed, Request};

impl Relay {
    /// A request of ours that has come back is a loop, not a forgery, so that is looked for first.
    pub(super) fn guard(&mut self, source: &Source, frame: Frame, request: &Request) -> Result<(), Refusal<'static>> {
        let snapshot = Rc::clone(&self.snapshot);
        let Some(border) = snapshot.border_with(&source.profile) else { return Ok(()) };
        self.check_return(request)?;
        self.react(border.screen(request, source.profile.config.host.as_ref()), source.link, frame)
    }

    pub(super) fn check_return(&mut self, request: &Request) -> Result<(), Incident> {
        let has_passed = request.route_records.iter().any(|name| self.snapshot.identity.is_named(name));
        if has_passed || self.hider.as_mut().is_some_and(|hider| hider.has_left_before(request)) {
            Err(Incident::Loop)
        } else {
            Ok(())
        }
    }

    /// A repeated AVP that stops the scan is refused whatever the check's reaction, as there is nothing to route by.
    #[cold]
    pub(super) fn guard_malformed<'a>(&mut self, source: &Source, frame: Frame, fault: Malformed<'a>) -> Refusal<'a> {
        let snapshot = Rc::clone(&self.snapshot);
        let border = snapshot.border_with(&source.profile).filter(|_| matches!(fault, Malformed::Repeated(_)));
        match border.map(|border| self.react(border.screen_repeated(), source.link, frame)) {
            Some(Err(Refusal::Screened(code))) if code == fault.result_code() => fault.into(),
            Some(Err(refusal)) => refusal,
            _ => fault.into(),
        }
    }

    pub(super) fn react(&mut self, hits: Hits, link: LinkId, message: Frame) -> Result<(), Refusal<'static>> {
        for (check, reaction) in hits.reactions() {
            self.note_hit(check, reaction, link, message);
            match reaction {
                Reaction::Answer(code) => return Err(Refusal::Screened(code)),
                Reaction::Drop => return Err(Refusal::Dropped),
                Reaction::Log | Reaction::Off => {}
            }
        }
        Ok(())
    }
}

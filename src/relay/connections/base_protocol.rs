//! The messages between two peers: capabilities exchange, watchdog and disconnect (RFC 6733 §5).

use std::sync::Arc;

use super::Connections;
use super::types::ConnectionEvent;
use crate::peer::{Cause, DisconnectCause, Event, LinkId, Offer, Profile, Security, control};
use crate::relay::refusal::{Incident, Refusal};
use crate::wire::codes::command;
use crate::wire::{Frame, Request, flags};

/// Set in the Hop-by-Hop ids of our own requests and clear in those of relayed ones, so that they never clash.
const OWN_REQUEST_BIT: u32 = 1 << 31;

impl Connections {
    /// Takes a base protocol message, or any message before capabilities have been exchanged.
    /// An error is only to be recorded: a request has had its answer.
    pub fn base_message<'a>(&mut self, id: LinkId, frame: Frame<'a>) -> Result<(), Refusal<'a>> {
        let Some(link) = self.links.get(id) else { return Ok(()) };
        let connection = link.connection;
        let event = match (link.source.is_some(), frame.header().has(flags::REQUEST)) {
            (true, true) => self.answer_request(id, frame),
            (true, false) => self.read_answer(id, frame),
            (false, _) => Ok(self.read_cea(id, frame)),
        };
        let fault = event.as_ref().err().copied();
        self.drive(connection, event.unwrap_or(Event::Traffic(id)));
        fault.map_or(Ok(()), Err)
    }

    fn answer_request<'a>(&mut self, id: LinkId, frame: Frame<'a>) -> Result<Event, Refusal<'a>> {
        let source = self.links.get(id).and_then(|link| link.source.as_ref());
        let is_trusted = source.is_some_and(|source| source.profile.config.trusted);
        let event = event_of_request(id, frame, is_trusted);
        let Some(link) = self.links.writer(id) else { return event };
        match event {
            Ok(_) => control::write_success(&mut link.output, frame.header(), &link.origin),
            Err(refusal) => {
                let border = link.source.as_ref().and_then(|source| self.snapshot.border_with(&source.profile));
                refusal.write(&mut link.output, frame, &link.origin, &self.snapshot.table, border.is_some());
            }
        }
        event
    }

    fn read_answer(&mut self, id: LinkId, frame: Frame) -> Result<Event, Refusal<'static>> {
        match frame.header().command {
            // A DWA's identifiers are not checked: any shows that the peer reads and answers.
            command::DEVICE_WATCHDOG => {
                if let Some(link) = self.links.get_mut(id)
                    && let Some(sent) = link.dwr_sent.take()
                {
                    self.events.push_back(ConnectionEvent::RoundTrip(link.connection.peer, self.now - sent));
                }
                Ok(Event::Dwa(id))
            }
            command::DISCONNECT_PEER => Ok(Event::Dpa),
            _ => Err(Incident::StrayAnswer.into()),
        }
    }

    /// Nothing else may come first on a link that we dialled.
    fn read_cea(&mut self, id: LinkId, frame: Frame) -> Event {
        let header = frame.header();
        let is_cea = header.command == command::CAPABILITIES_EXCHANGE && !header.has(flags::REQUEST);
        let Some(link) = self.links.get_mut(id).filter(|link| is_cea && link.announced.is_none()) else {
            return Event::Lost(id, Cause::Premature);
        };
        let Some(connection) = self.machines.get(link.connection) else { return Event::Lost(id, Cause::Premature) };
        match connection.profile.read_cea(frame, link.opened.security) {
            Ok(announced) => {
                link.announced = Some(Arc::new(announced));
                self.links.secure(id, self.now + connection.profile.timing.capabilities);
                self.spread_state_id(id);
                Event::Cea(id)
            }
            Err(cause) => Event::Lost(id, cause),
        }
    }

    /// Sends the CEA on a link that we accepted, and the CER on one that we dialled.
    pub(super) fn send_capabilities(&mut self, id: LinkId, profile: &Profile) {
        let request_id = self.next_request_id();
        let Some(link) = self.links.writer(id) else { return };
        let offers_tls = match link.opened.security {
            Security::InBand => true,
            // Inside TLS the AVP means nothing, but some peers want theirs echoed.
            Security::Tls => link.announced.as_ref().is_some_and(|cer| cer.offers_tls),
            _ => false,
        };
        let offer = Offer {
            origin: &link.origin,
            state_id: self.snapshot.identity.state_id,
            vendor: 0,
            addresses: &link.opened.local_addresses,
            peer: Some(&profile.config),
            offers_tls,
        };
        match link.cer {
            None => offer.write_cer(&mut link.output, request_id),
            Some(cer) => {
                offer.write_cea(&mut link.output, cer);
                self.links.secure(id, self.now + profile.timing.capabilities);
            }
        }
    }

    pub(super) fn send_dwr(&mut self, id: LinkId) {
        let request_id = self.next_request_id();
        if let Some(link) = self.links.writer(id) {
            link.dwr_sent = Some(self.now);
            control::write_dwr(&mut link.output, request_id, &link.origin, self.snapshot.identity.state_id);
        }
    }

    pub(super) fn send_dpr(&mut self, id: LinkId, cause: DisconnectCause) {
        let request_id = self.next_request_id();
        if let Some(link) = self.links.writer(id) {
            control::write_dpr(&mut link.output, request_id, &link.origin, cause);
        }
    }

    /// It is the End-to-End id too, so its lowest byte stays the worker's number.
    fn next_request_id(&mut self) -> u32 {
        self.last_request_id = self.last_request_id.wrapping_add(1 << u8::BITS);
        self.last_request_id | OWN_REQUEST_BIT
    }
}

/// What a sound DWR or DPR means to the state machine.
fn event_of_request(link: LinkId, frame: Frame, is_trusted: bool) -> Result<Event, Refusal> {
    if is_trusted {
        Request::default().scan(frame)?;
    } else {
        Request::check_strictly(frame)?;
    }
    control::check_understood(frame.bytes())?;
    match frame.header().command {
        command::DEVICE_WATCHDOG => Ok(Event::Traffic(link)),
        command::DISCONNECT_PEER => Ok(Event::Dpr(link, control::disconnect_cause(frame.bytes()))),
        _ => Err(Incident::RepeatedCer.into()),
    }
}

//! Turns sockets and the base protocol's messages into events for the state machines, and back.

use std::sync::Arc;

use super::incident::{Incident, Refusal};
use super::{AcceptedCer, Dial, Opened, Relay, Report};
use crate::peer::{Cause, DisconnectCause, Event, LinkId, Offer, Profile, Security, control};
use crate::time::Time;
use crate::wire::codes::command;
use crate::wire::{Frame, Framer, Header, Request, flags};

/// These are never relayed, whatever else their header says (RFC 6733 §5).
#[inline]
pub fn is_between_peers(header: Header) -> bool {
    matches!(header.command, command::CAPABILITIES_EXCHANGE | command::DEVICE_WATCHDOG | command::DISCONNECT_PEER)
}

impl Relay {
    /// The socket in `slot` was accepted, and its CER admitted.
    pub fn accepted(&mut self, slot: usize, opened: Opened, arrival: AcceptedCer) {
        let AcceptedCer { connection, cer, announced, origin } = arrival;
        let we_win = origin.host.canonical() > announced.host.canonical();
        let link = self.links.insert(slot, connection, origin, opened);
        (link.cer, link.announced) = (Some(cer), Some(Arc::new(announced)));
        let link = link.id;
        self.drive(connection, Event::Cer { link, we_win });
    }

    /// The socket in `slot` is the outcome of `dial`.
    pub fn connected(&mut self, slot: usize, opened: Opened, dial: Dial) {
        let numbered =
            self.directory.get(dial.connection.peer).is_some_and(|peer| peer.profile.config.identity_per_connection);
        let origin = self.snapshot.identity.numbered(if numbered { dial.connection.number } else { 0 });
        let link = self.links.insert(slot, dial.connection, origin, opened).id;
        if self.lanes.awaits(dial) {
            self.drive(dial.connection, Event::Connected(link));
        } else {
            self.close_link(link, Cause::ConnectTimeout);
        }
    }

    /// The socket in `slot` reached its end or failed.
    pub fn closed(&mut self, slot: usize, cause: Cause) {
        if let Some((connection, link)) = self.links.at(slot).map(|link| (link.connection, link.id)) {
            self.drive(connection, Event::Lost(link, cause));
        }
    }

    /// The handshake that `Action::Secure` asked for has succeeded.
    pub fn secured(&mut self, slot: usize) {
        let Some(link) = self.links.at(slot) else { return };
        // Bytes that came in the clear must not pass for the start of a protected message.
        (link.opened.security, link.secure_by, link.framer) = (Security::Tls, Time::NEVER, Framer::default());
        let (connection, link) = (link.connection, link.id);
        self.drive(connection, Event::Traffic(link));
    }

    pub(super) fn expire_handshakes(&mut self) {
        let overdue = self.links.all().filter(|link| link.secure_by <= self.now).map(|link| link.id.slot());
        overdue.collect::<Vec<_>>().into_iter().for_each(|slot| self.closed(slot, Cause::NoHandshake));
    }

    pub(super) fn dial_failed(&mut self, dial: Dial, cause: Cause) {
        if self.lanes.awaits(dial) {
            self.drive(dial.connection, Event::DialFailed(cause));
        }
    }

    /// A base protocol message, or any message before capabilities have been exchanged.
    pub(super) fn peer_message(&mut self, id: LinkId, frame: Frame) {
        let Some(link) = self.links.get(id) else { return };
        let (connection, is_request) = (link.connection, frame.header().has(flags::REQUEST));
        let event = match (link.source.is_some(), frame.header().command, is_request) {
            (true, _, true) => self.serve(id, frame).unwrap_or_else(|refusal| {
                self.refuse(id, frame, refusal);
                Event::Traffic(id)
            }),
            // A DWA's identifiers are not checked: any shows that the peer reads and answers.
            (true, command::DEVICE_WATCHDOG, false) => {
                self.reports
                    .extend(link.dwr_sent.take().map(|sent| Report::RoundTrip(connection.peer, self.now - sent)));
                Event::Dwa(id)
            }
            (true, command::DISCONNECT_PEER, false) => Event::Dpa,
            (true, ..) => {
                self.note(Incident::StrayAnswer, id, frame);
                Event::Traffic(id)
            }
            (false, command::CAPABILITIES_EXCHANGE, false) if link.announced.is_none() => {
                let Some(peer) = self.directory.get(connection.peer) else { return };
                match peer.profile.read_cea(frame, link.opened.security) {
                    Ok(announced) => {
                        link.announced = Some(Arc::new(announced));
                        self.links.secure(id, self.now + peer.profile.timing.capabilities);
                        Event::Cea(id)
                    }
                    Err(cause) => Event::Lost(id, cause),
                }
            }
            (false, ..) => Event::Lost(id, Cause::Premature),
        };
        self.drive(connection, event);
    }

    /// Answers a DWR or a DPR.
    fn serve<'a>(&mut self, id: LinkId, frame: Frame<'a>) -> Result<Event, Refusal<'a>> {
        Request::default().scan(frame)?;
        control::check_understood(frame.bytes())?;
        let event = match frame.header().command {
            command::DEVICE_WATCHDOG => Event::Traffic(id),
            command::DISCONNECT_PEER => Event::Dpr(id, control::disconnect_cause(frame.bytes())),
            _ => return Err(Incident::RepeatedCer.into()),
        };
        if let Some(link) = self.links.writer(id) {
            control::write_success(&mut link.output, frame.header(), &link.origin);
        }
        Ok(event)
    }

    /// Sends the CEA on a link that we accepted, and the CER on one that we dialled.
    pub(super) fn send_capabilities(&mut self, link: LinkId, profile: &Profile) {
        let (id, state_id) = (self.pending.next_id(), self.snapshot.identity.state_id);
        if let Some(link) = self.links.writer(link) {
            let offer = Offer {
                origin: &link.origin,
                state_id,
                vendor: 0,
                addresses: &link.opened.local_addresses,
                peer: Some(&profile.config),
                // Inside TLS the AVP means nothing, but some peers want theirs echoed.
                offers_tls: link.opened.security == Security::InBand
                    || (link.opened.security == Security::Tls
                        && link.announced.as_ref().is_some_and(|cer| cer.offers_tls)),
            };
            match link.cer {
                Some(cer) => offer.write_cea(&mut link.output, cer),
                None => offer.write_cer(&mut link.output, id),
            }
        }
        if self.links.get(link).is_some_and(|link| link.cer.is_some()) {
            self.links.secure(link, self.now + profile.timing.capabilities);
        }
    }

    pub(super) fn send_dwr(&mut self, link: LinkId) {
        let (id, state_id) = (self.pending.next_id(), self.snapshot.identity.state_id);
        if let Some(link) = self.links.writer(link) {
            link.dwr_sent = Some(self.now);
            control::write_dwr(&mut link.output, id, &link.origin, state_id);
        }
    }

    pub(super) fn send_dpr(&mut self, link: LinkId, cause: DisconnectCause) {
        let id = self.pending.next_id();
        if let Some(link) = self.links.writer(link) {
            control::write_dpr(&mut link.output, id, &link.origin, cause);
        }
    }
}

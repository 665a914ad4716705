//! Starts and stops connections, and turns what befalls their sockets into events for their state machines.

use std::sync::Arc;

use super::Connections;
use super::handover::Record;
use super::types::{AcceptedCer, ConnectionEvent, ConnectionId, ConnectionState, Dial, Opened};
use crate::peer::{Cause, Context, DisconnectCause, Event, LinkId, PeerId, Profile, Security, Status, Step};
use crate::time::Time;
use crate::wire::Framer;

impl Connections {
    /// Learns of a peer or of its new settings, and starts and stops its connections here to match.
    pub fn adopt(&mut self, profile: &Arc<Profile>) {
        for id in self.machines.of_peer(profile.id) {
            self.revise(id, profile);
        }
        for number in 0..profile.config.connections {
            self.start(profile, number);
        }
    }

    fn revise(&mut self, id: ConnectionId, new: &Arc<Profile>) {
        let Some(connection) = self.machines.get_mut(id) else { return };
        let old = std::mem::replace(&mut connection.profile, new.clone());
        if Arc::ptr_eq(&old, new) {
            return;
        }
        // A link that was admitted as the outside's stays so until it closes, which the reload has it do.
        let gains_trust = new.config.trusted && !old.config.trusted;
        if let Some(link) = connection.machine.link().and_then(|link| self.links.get_mut(link))
            && !gains_trust
        {
            link.establish(new);
        }
        let is_surplus = id.number >= new.config.connections;
        let dials_otherwise = old.config.connect != new.config.connect || old.timing != new.timing;
        // One that waits to redial starts afresh, and so dials at once.
        let restarts = dials_otherwise && matches!(connection.machine.status(), Status::Closed | Status::Unwelcome);
        if is_surplus || restarts {
            let cause =
                if new.is_retired() { DisconnectCause::DO_NOT_WANT_TO_TALK_TO_YOU } else { DisconnectCause::REBOOTING };
            self.drive(id, Event::Stop(cause));
        }
    }

    fn start(&mut self, profile: &Arc<Profile>, number: u8) {
        let belongs_here = profile.home_worker(number, self.outbox.workers()) == self.outbox.worker();
        if belongs_here && number < profile.config.connections && !self.stop.has_begun() {
            self.machines.start(ConnectionId { peer: profile.id, number }, profile, self.now);
        }
    }

    pub fn forget(&mut self, peer: PeerId) {
        for id in self.machines.of_peer(peer) {
            self.machines.remove(id);
        }
    }

    /// Closes the peer's links in good order, and makes new ones.
    pub fn reconnect(&mut self, peer: PeerId) {
        for id in self.machines.of_peer(peer) {
            self.drive(id, Event::Stop(DisconnectCause::REBOOTING));
        }
    }

    /// Tells each of the peer's connections that a request needs it.
    pub fn want(&mut self, profile: &Profile) {
        for number in 0..profile.config.connections {
            let id = ConnectionId { peer: profile.id, number };
            let home = profile.home_worker(number, self.outbox.workers());
            if home == self.outbox.worker() {
                self.want_connection(id);
            } else {
                self.outbox.tell(home, Record::Wanted(id));
            }
        }
    }

    pub fn want_connection(&mut self, id: ConnectionId) {
        self.drive(id, Event::Wanted);
    }

    pub fn accepted(&mut self, slot: usize, opened: Opened, accepted: AcceptedCer) {
        let AcceptedCer { connection, cer, announced, origin } = accepted;
        let we_win = origin.host.canonical() > announced.host.canonical();
        let link = self.links.insert(slot, connection, origin, opened);
        link.cer = Some(cer);
        link.announced = Some(Arc::new(announced));
        let link = link.id;
        self.spread_state_id(link);
        self.drive(connection, Event::Cer { link, we_win });
    }

    pub fn connected(&mut self, slot: usize, opened: Opened, dial: Dial) {
        let id = dial.connection;
        let identity = &self.snapshot.identity;
        let origin = match self.machines.get(id).map(|connection| &connection.profile.config) {
            Some(peer) => identity.origin_for(peer, if peer.identity_per_connection { id.number } else { 0 }),
            None => identity.origin.clone(),
        };
        let link = self.links.insert(slot, id, origin, opened).id;
        if self.machines.awaits(dial) {
            self.drive(id, Event::Connected(link));
        } else {
            self.close_link(link, Cause::ConnectTimeout);
        }
    }

    pub fn dial_failed(&mut self, dial: Dial, cause: Cause) {
        if self.machines.awaits(dial) {
            self.drive(dial.connection, Event::DialFailed(cause));
        }
    }

    pub fn secured(&mut self, slot: usize) {
        let Some(link) = self.links.at(slot) else { return };
        link.opened.security = Security::Tls;
        link.secure_by = Time::NEVER;
        // Bytes that came in the clear must not pass for the start of a protected message.
        link.framer = Framer::default();
        let connection = link.connection;
        let link = link.id;
        self.spread_state_id(link);
        self.drive(connection, Event::Traffic(link));
    }

    pub fn renew(&mut self, slot: usize) {
        let Some(link) = self.links.at(slot) else { return };
        let connection = link.connection;
        let event = Event::Renew(link.id);
        self.drive(connection, event);
    }

    pub fn closed(&mut self, slot: usize, cause: Cause) {
        let Some(link) = self.links.at(slot) else { return };
        let connection = link.connection;
        let event = Event::Lost(link.id, cause);
        self.drive(connection, event);
    }

    /// A message to relay was read from the link. Returns true if its state machine had to be run for that.
    #[inline]
    pub fn note_traffic(&mut self, link: LinkId) -> bool {
        let Some(id) = self.links.get(link).map(|link| link.connection) else { return false };
        let Some(connection) = self.machines.get_mut(id) else { return false };
        let is_settled = connection.machine.note_traffic(self.now);
        if !is_settled {
            self.drive(id, Event::Traffic(link));
        }
        !is_settled
    }

    #[inline]
    pub fn run_timers(&mut self) {
        while let Some(id) = self.machines.poll_timer(self.now) {
            self.drive(id, Event::Timer);
        }
    }

    pub fn finish_drains(&mut self) {
        let link_of = |id: ConnectionId| self.links.get(self.machines.get(id)?.machine.link()?);
        let is_drained = |id: &ConnectionId| link_of(*id).is_some_and(|link| link.is_drained(self.now));
        let drained: Vec<_> = self.machines.closing().filter(is_drained).collect();
        for id in drained {
            self.drive(id, Event::Drained);
        }
    }

    pub fn do_housekeeping(&mut self) {
        self.links.rank_senders();
        self.links.trim(self.now);
        let unsecured = self.links.all().filter(|link| link.secure_by <= self.now);
        let slots: Vec<_> = unsecured.map(|link| link.id.slot()).collect();
        for slot in slots {
            self.closed(slot, Cause::NoHandshake);
        }
    }

    /// Feeds an event to a connection's state machine, and acts on the outcome.
    pub(super) fn drive(&mut self, id: ConnectionId, event: Event) {
        let Some(connection) = self.machines.get_mut(id) else {
            if let Event::Cer { link, .. } | Event::Connected(link) | Event::Lost(link, _) = event {
                self.close_link(link, Cause::Stopped(DisconnectCause::REBOOTING));
            }
            return;
        };
        let profile = connection.profile.clone();
        let mut steps = std::mem::take(&mut self.steps);
        let mut context = Context { now: self.now, profile: &profile, rng: &mut self.rng, steps: &mut steps };
        connection.machine.handle(event, &mut context);
        let is_finished = connection.machine.is_finished();
        // Before any failover, which must see that the link is no longer to be used.
        let suspected = self.announce(id);
        for step in steps.drain(..) {
            self.perform(id, &profile, step);
        }
        self.steps = steps;
        if let Some(link) = suspected {
            self.lose(link);
        }
        if is_finished {
            self.machines.remove(id);
            self.start(&profile, id.number);
        }
        self.machines.schedule(id);
    }

    /// Tells every core of a change in the connection's state. Returns its link if that has just become suspect.
    fn announce(&mut self, id: ConnectionId) -> Option<LinkId> {
        let connection = self.machines.get_mut(id)?;
        let mut status = connection.machine.status();
        let mut current = connection.machine.link();
        // Until its TLS is up, nothing shows that it is who it says.
        if current.and_then(|link| self.links.get(link)).is_some_and(|link| link.opened.security == Security::InBand) {
            status = if connection.announced.status == Status::Renewing { Status::Renewing } else { Status::WaitCea };
            current = None;
        }
        let is_closing = status == Status::Closing;
        if connection.machine.is_renewing() {
            status = Status::Renewing;
        }
        let announced = &connection.announced;
        if status == announced.status && current == announced.link.as_ref().map(|link| link.id) {
            return None;
        }
        let mut state = ConnectionState { status, link: None };
        if let Some(link) = current.and_then(|link| self.links.get_mut(link)) {
            link.takes_requests = status == Status::Open;
            state.link = link.establish(&connection.profile);
        }
        connection.announced = state.clone();
        self.machines.set_closing(id, is_closing);
        // Workers hear it from us, not from the control core: so it keeps its order among the
        // link's messages, and is known everywhere before the peer can act on our CEA.
        self.outbox.tell_others(&Record::Changed(id, state.clone()));
        self.events.push_back(ConnectionEvent::Changed(id, state));
        current.filter(|_| status == Status::Suspect)
    }

    fn perform(&mut self, id: ConnectionId, profile: &Profile, step: Step) {
        match step {
            Step::Dial(address) => {
                let dial = self.machines.begin_dial(id, address);
                self.events.push_back(ConnectionEvent::Dial(dial));
            }
            Step::DialFailed(cause) => {
                if let Some(dial) = self.machines.latest_dial(id) {
                    self.events.push_back(ConnectionEvent::DialFailed(dial, cause));
                }
            }
            Step::SendCer(link) | Step::SendCea(link) => self.send_capabilities(link, profile),
            Step::SendDwr(link) => self.send_dwr(link),
            Step::SendDpr(link, cause) => self.send_dpr(link, cause),
            Step::Close(link, cause) => self.close_link(link, cause),
        }
    }

    fn close_link(&mut self, id: LinkId, cause: Cause) {
        let Some(link) = self.links.close(id, cause.aborts()) else { return };
        let socket = link.opened.socket;
        self.events.push_back(ConnectionEvent::Closed { connection: link.connection, socket, cause });
        if self.now <= link.unanswered_until {
            self.lose(id);
        }
    }

    fn lose(&mut self, link: LinkId) {
        self.outbox.tell_others(&Record::Lost(link));
        self.events.push_back(ConnectionEvent::Lost(link));
    }
}

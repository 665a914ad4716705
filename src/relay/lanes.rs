//! Runs the state machines whose home is this worker, and carries out their steps.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::handover::Record;
use super::select::Target;
use super::{ConnectionId, ConnectionState, Dial, Relay, Report, Service};
use crate::peer::{Cause, Context, DisconnectCause, Event, LinkId, Machine, PeerId, Profile, Security, Status, Step};
use crate::time::Time;
use crate::wire::Request;

struct Lane {
    machine: Machine,
    /// As the other cores last heard it.
    announced: ConnectionState,
    /// Its entry in `Lanes::timers`.
    timer: Time,
    dial: Option<Dial>,
}

#[derive(Default)]
pub struct Lanes {
    lanes: BTreeMap<ConnectionId, Lane>,
    timers: BTreeSet<(Time, ConnectionId)>,
    /// Lanes that wait for their last answers.
    closing: BTreeSet<ConnectionId>,
    dials: u64,
    steps: Vec<Step>,
}

impl Lanes {
    pub fn deadline(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |(at, _)| *at)
    }

    pub fn awaits(&self, dial: Dial) -> bool {
        self.lanes.get(&dial.connection).is_some_and(|connection| {
            connection.dial == Some(dial) && connection.machine.status() == Status::Connecting
        })
    }

    pub fn forget(&mut self, peer: PeerId) {
        while let Some((&id, _)) = self.lanes.range(of_peer(peer, 0)).next() {
            self.remove(id);
        }
    }

    fn remove(&mut self, id: ConnectionId) {
        if let Some(connection) = self.lanes.remove(&id) {
            self.timers.remove(&(connection.timer, id));
            self.closing.remove(&id);
        }
    }

    /// Traffic moves a deadline later without coming here. The timer then fires early and is set again.
    fn schedule(&mut self, id: ConnectionId) {
        let Some(connection) = self.lanes.get_mut(&id) else { return };
        let deadline = connection.machine.deadline();
        if deadline < connection.timer {
            self.timers.remove(&(connection.timer, id));
            self.timers.insert((deadline, id));
            connection.timer = deadline;
        }
    }
}

/// A peer's lanes from number `first` on.
pub fn of_peer(peer: PeerId, first: u8) -> impl RangeBounds<ConnectionId> {
    ConnectionId { peer, number: first }..=ConnectionId { peer, number: u8::MAX }
}

impl Relay {
    /// Learns of a peer or of its new settings, and starts and stops its lanes here to match.
    pub(super) fn adopt(&mut self, profile: &Arc<Profile>) {
        match self.directory.adopt(profile.clone()) {
            Some(old) if Arc::ptr_eq(&old, profile) => return,
            Some(old) => self.revise_lanes(&old, profile),
            None => {}
        }
        (0..profile.config.connections).for_each(|number| self.start_lane(profile, number));
    }

    fn revise_lanes(&mut self, old: &Profile, new: &Arc<Profile>) {
        let cause =
            if new.is_retired() { DisconnectCause::DO_NOT_WANT_TO_TALK_TO_YOU } else { DisconnectCause::REBOOTING };
        self.stop_lanes(of_peer(new.id, new.config.connections), cause);
        let dials_otherwise = (&old.config.connect, old.timing) != (&new.config.connect, new.timing);
        let lanes = self
            .lanes
            .lanes
            .range(of_peer(new.id, 0))
            .map(|(id, connection)| (*id, connection.machine.link(), connection.machine.status()));
        for (id, link, status) in lanes.collect::<Vec<_>>() {
            if let Some(link) = link.and_then(|link| self.links.get(link)) {
                link.establish(new);
            }
            // A connection that waits to redial starts afresh, and so dials at once.
            if dials_otherwise && matches!(status, Status::Closed | Status::Unwelcome) {
                self.drive(id, Event::Stop(cause));
            }
        }
    }

    fn start_lane(&mut self, profile: &Profile, number: u8) {
        let id = ConnectionId { peer: profile.id, number };
        let belongs_here = profile.home(number, self.outbox.workers()) == self.outbox.worker();
        if belongs_here && number < profile.config.connections && !self.stopping && !self.lanes.lanes.contains_key(&id)
        {
            let machine = Machine::new(self.now, profile);
            self.lanes
                .lanes
                .insert(id, Lane { machine, announced: ConnectionState::default(), timer: Time::NEVER, dial: None });
            self.lanes.schedule(id);
        }
    }

    pub(super) fn stop_lanes(&mut self, which: impl RangeBounds<ConnectionId>, cause: DisconnectCause) {
        for id in self.lanes.lanes.range(which).map(|(id, _)| *id).collect::<Vec<_>>() {
            self.drive(id, Event::Stop(cause));
        }
    }

    /// An undeliverable request is a reason to redial a peer that asked us not to (RFC 6733 §5.4).
    #[cold]
    pub(super) fn want(&mut self, target: Target, request: &Request) {
        let is_unwelcome = |peer: &PeerId| self.directory.get(*peer).is_some_and(|peer| peer.unwelcome);
        let wanted = match target {
            Target::Peer(peer) => Some(peer).filter(is_unwelcome),
            Target::Realm => self
                .directory
                .in_realm(request.destination_realm.unwrap_or_default())
                .iter()
                .copied()
                .find(is_unwelcome),
            Target::Discovered(_) => {
                let service = Service::Application(request.header.application);
                let found = self.discoveries.get(request.destination_realm.unwrap_or_default(), service);
                found.and_then(|found| found.peers.iter().copied().find(is_unwelcome))
            }
            Target::Pool(pool, _) => {
                self.snapshot.table.pools[pool].nodes().iter().map(|node| self.members[*node]).find(is_unwelcome)
            }
        };
        let Some(peer) = wanted.and_then(|peer| self.directory.get_mut(peer)) else { return };
        peer.unwelcome = false;
        let profile = peer.profile.clone();
        for number in 0..profile.config.connections {
            let (connection, home) =
                (ConnectionId { peer: profile.id, number }, profile.home(number, self.outbox.workers()));
            if home == self.outbox.worker() {
                self.drive(connection, Event::Wanted)
            } else {
                self.outbox.tell(home, Record::Wanted(connection))
            }
        }
    }

    #[inline]
    pub(super) fn note_traffic(&mut self, id: ConnectionId, link: LinkId) {
        if self.lanes.lanes.get_mut(&id).is_some_and(|connection| !connection.machine.note_traffic(self.now)) {
            self.drive(id, Event::Traffic(link));
        }
    }

    pub(super) fn run_lane_timers(&mut self) {
        while self.lanes.deadline() <= self.now
            && let Some((_, id)) = self.lanes.timers.pop_first()
        {
            self.lanes.lanes.entry(id).and_modify(|connection| connection.timer = Time::NEVER);
            self.drive(id, Event::Timer);
        }
    }

    pub(super) fn finish_drains(&mut self) {
        let drained = self.lanes.closing.iter().filter_map(|id| {
            let link = self.links.get(self.lanes.lanes.get(id)?.machine.link()?)?;
            (link.owed == 0 && (link.unanswered == 0 || self.now > link.unanswered_until)).then_some(*id)
        });
        for id in drained.collect::<Vec<_>>() {
            self.drive(id, Event::Drained);
        }
    }

    /// Feeds an event to a connection's machine, and acts on the outcome.
    pub(super) fn drive(&mut self, id: ConnectionId, event: Event) {
        let (Some(connection), Some(peer)) = (self.lanes.lanes.get_mut(&id), self.directory.get(id.peer)) else {
            if let Event::Cer { link, .. } | Event::Connected(link) | Event::Lost(link, _) = event {
                self.close_link(link, Cause::Stopped(DisconnectCause::REBOOTING));
            }
            return;
        };
        let (profile, mut steps) = (peer.profile.clone(), std::mem::take(&mut self.lanes.steps));
        connection
            .machine
            .handle(event, &mut Context { now: self.now, profile: &profile, rng: &mut self.rng, steps: &mut steps });
        let finished = connection.machine.is_finished();
        // Before any failover, which must see that the link is no longer to be used.
        let suspected = self.announce(id, &profile);
        steps.drain(..).for_each(|step| self.perform(id, &profile, step));
        self.lanes.steps = steps;
        if let Some(link) = suspected {
            self.lose(link);
        }
        if finished {
            self.lanes.remove(id);
            self.start_lane(&profile, id.number);
        }
        self.lanes.schedule(id);
    }

    /// Tells every core of a change in the connection's state. Returns its link if that has just become suspect.
    fn announce(&mut self, id: ConnectionId, profile: &Arc<Profile>) -> Option<LinkId> {
        let connection = self.lanes.lanes.get_mut(&id)?;
        let (status, current) = match connection.machine.link().and_then(|link| self.links.get(link)) {
            // Until its TLS is up, nothing shows that it is who it says.
            Some(link) if link.opened.security == Security::InBand => (Status::WaitCea, None),
            _ => (connection.machine.status(), connection.machine.link()),
        };
        if (status, current) == (connection.announced.status, connection.announced.link.as_ref().map(|link| link.id)) {
            return None;
        }
        let link = current.and_then(|link| self.links.get(link)).and_then(|link| {
            link.takes_requests = status == Status::Open;
            link.establish(profile)
        });
        connection.announced = ConnectionState { status, link };
        self.directory.update(id, &connection.announced, self.now);
        self.waiting.stir();
        // Workers hear it from us, not from the control core: so it keeps its order among the
        // link's messages, and is known everywhere before the peer can act on our CEA.
        self.outbox.tell_others(&Record::Connection(id, connection.announced.clone()));
        self.reports.push_back(Report::Connection(id, connection.announced.clone()));
        match status {
            Status::Closing => self.lanes.closing.insert(id),
            _ => self.lanes.closing.remove(&id),
        };
        current.filter(|_| status == Status::Suspect)
    }

    fn perform(&mut self, id: ConnectionId, profile: &Profile, step: Step) {
        match step {
            Step::Dial(address) => {
                self.lanes.dials += 1;
                let dial = Dial { connection: id, serial: self.lanes.dials, address };
                self.lanes.lanes.entry(id).and_modify(|connection| connection.dial = Some(dial));
                self.reports.push_back(Report::Dial(dial));
            }
            Step::DialFailed(cause) => {
                let dial = self.lanes.lanes.get(&id).and_then(|connection| connection.dial);
                self.reports.extend(dial.map(|dial| Report::DialFailed(dial, cause)));
            }
            Step::SendCer(link) | Step::SendCea(link) => self.send_capabilities(link, profile),
            Step::SendDwr(link) => self.send_dwr(link),
            Step::SendDpr(link, cause) => self.send_dpr(link, cause),
            Step::Close(link, cause) => self.close_link(link, cause),
        }
    }

    pub(super) fn close_link(&mut self, id: LinkId, cause: Cause) {
        let Some(link) = self.links.close(id, cause.aborts()) else { return };
        self.reports.push_back(Report::LinkClosed { connection: link.connection, socket: link.opened.socket, cause });
        if self.now <= link.unanswered_until {
            self.lose(id);
        }
    }

    fn lose(&mut self, link: LinkId) {
        self.outbox.tell_others(&Record::Lost(link));
        self.fail_over(link);
    }
}

//! One worker's engine. It does no I/O and reads no clock.
//!
//! A driver runs it in turns. It calls `begin_turn` with the time; feeds in commands, batches from
//! other workers and socket events; calls `end_turn`; and then empties `poll_action`,
//! `poll_reports` and `outbox`. The next turn is due at `deadline`, or when anything arrives.
//! The driver names each socket by a slot number, which it may reuse after `Action::Close`.

mod admit;
mod answer;
mod asking;
mod attempt;
mod candidates;
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz targets use a part of it"))]
mod census;
mod compose;
mod detour;
mod directory;
mod discovered;
mod errand;
mod explain;
mod failover;
mod guard;
mod handover;
mod incident;
mod lanes;
mod learn;
mod link;
mod messages;
mod peering;
mod pending;
mod prepare;
mod proxy;
mod redirects;
mod reply;
mod request;
mod select;
mod send;
mod snapshot;
mod statistics;
mod trace;
mod waiting;

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

#[cfg(any(test, fuzzing))]
pub use census::Census;
pub use discovered::{DnsQuery, DnsResult, Service};
pub use explain::{ExplainRequest, Explanation};
pub use handover::{Batch, Outbox};
pub use incident::{Detail, Incident, IncidentReport};
pub use messages::{AcceptedCer, Action, Command, ConnectionId, ConnectionState, Dial, Opened, Report};
pub use redirects::CachedRedirect;
pub use snapshot::Snapshot;
pub use statistics::{Counts, Flow, MessageCounts, Row, Statistics};
pub use trace::{Exchange, Filter};

use self::asking::Asking;
use self::directory::Directory;
use self::discovered::Discoveries;
use self::incident::Incidents;
use self::lanes::Lanes;
use self::learn::Loads;
use self::link::Links;
use self::pending::Pending;
use self::redirects::Redirects;
use self::statistics::Redirection;
use self::trace::Traces;
use self::waiting::Waiting;
use crate::config::RouteRecord;
use crate::edge::{Hider, WorkerExtensions};
use crate::peer::{Cause, DisconnectCause, PeerId};
use crate::routing::Balancer;
use crate::time::Time;
use crate::traffic::{LoadSummary, Overloads, Quotas, Utilisation};
use crate::wire::{Draft, FramingLost, flags};

/// How often a worker reports to the control core and does its housekeeping: with traffic, and without.
const PULSE: Duration = Duration::from_millis(50);
const RESTING_PULSE: Duration = Duration::from_millis(500);
/// With this many reports waiting for the control core, those that can be spared are left out.
const REPORT_BACKLOG: usize = 1024;

pub struct Relay {
    now: Time,
    rng: Rng,
    /// The `Rc` lets a message hold the snapshot without touching the count that cores share.
    #[expect(clippy::redundant_allocation)]
    snapshot: Rc<Arc<Snapshot>>,
    /// What requests are given instead of the previous hop's name, if so configured.
    own_route_record: Option<Vec<u8>>,
    balancers: Vec<Balancer>,
    /// The peer at each position of `Table::nodes`, as far as they are peers.
    members: Vec<PeerId>,
    load_summary: Arc<LoadSummary>,
    loads: Loads,
    overloads: Overloads,
    quotas: Quotas,
    strain: Utilisation,
    directory: Directory,
    lanes: Lanes,
    links: Links,
    pending: Pending,
    waiting: Waiting,
    asking: Asking,
    discoveries: Discoveries,
    redirects: Redirects,
    /// Spare ones.
    drafts: Vec<Draft>,
    hider: Option<Hider>,
    plugged: WorkerExtensions,
    outbox: Outbox,
    incidents: Incidents,
    counts: Counts,
    /// A latency, and how many answers in a row have had it that `counts` lacks.
    streak: (u64, u64),
    traces: Traces,
    reports: VecDeque<Report>,
    /// Counts the choices of a next hop, so that peers can be ruled out of the current one.
    selection: u64,
    next_pulse: Time,
    stopping: bool,
}

impl Relay {
    pub fn new(worker: usize, workers: usize, snapshot: Arc<Snapshot>, seed: u64) -> Relay {
        let mut rng = Rng::with_seed(seed);
        let mut relay = Relay {
            now: Time::START,
            snapshot: Rc::new(snapshot.clone()),
            own_route_record: None,
            balancers: Vec::new(),
            members: Vec::new(),
            load_summary: Arc::default(),
            loads: Loads::default(),
            overloads: Overloads::default(),
            quotas: Quotas::new(worker, workers),
            strain: Utilisation::default(),
            directory: Directory::new(worker),
            lanes: Lanes::default(),
            links: Links::new(worker),
            pending: Pending::new(worker, workers, rng.u32(..)),
            outbox: Outbox::new(worker, workers),
            waiting: Waiting::default(),
            asking: Asking::default(),
            discoveries: Discoveries::default(),
            redirects: Redirects::default(),
            drafts: Vec::new(),
            hider: None,
            plugged: WorkerExtensions::new(&snapshot.extensions),
            incidents: Incidents::default(),
            counts: Counts::default(),
            streak: (0, 0),
            traces: Traces::default(),
            reports: VecDeque::new(),
            selection: 0,
            next_pulse: Time::START,
            stopping: false,
            rng,
        };
        relay.command(Command::Configure(snapshot));
        relay
    }

    /// `idle` is how long the driver has waited with nothing to do since the last turn began.
    pub fn begin_turn(&mut self, now: Time, idle: Duration) {
        self.now = now;
        self.strain.begin_turn(now, idle, self.snapshot.overload.max_delay.0);
    }

    pub fn command(&mut self, command: Command) {
        match command {
            Command::Configure(snapshot) => {
                self.balancers = snapshot.table.pools.iter().map(Balancer::new).collect();
                self.snapshot = Rc::new(snapshot.clone());
                self.own_route_record = (snapshot.route_record == RouteRecord::Own)
                    .then(|| compose::route_record(&snapshot.identity.origin.host));
                self.hider = snapshot.border.as_ref().and_then(|border| Hider::new(border, &snapshot.identity));
                self.members = snapshot.peers.iter().map(|profile| profile.id).collect();
                snapshot.peers.iter().for_each(|profile| self.adopt(profile));
                self.loads.forget_positions();
                self.index_loads();
                self.waiting.stir();
            }
            Command::Admit(profile) => self.adopt(&profile),
            Command::Forget(peer) => {
                self.lanes.forget(peer);
                let departed = self.directory.remove(peer).filter(|peer| peer.tally.rows().next().is_some());
                self.reports.extend(departed.map(|peer| Report::Departed(peer.profile, peer.tally)));
            }
            Command::DialFailed(dial, cause) => self.dial_failed(dial, cause),
            Command::LoadSummary(load_summary) => self.take_weather(load_summary),
            Command::Discovered(sought, finding) => self.take_finding(&sought, finding),
            Command::Redirects(news) => {
                news.iter().for_each(|entry| _ = self.redirects.merge(entry, self.snapshot.limits.redirects))
            }
            Command::StoreReplies(batch) => self.take_replies(batch),
            Command::Drain(peer, over) => self.directory.drain(peer, over, self.now),
            Command::Reconnect(peer) => self.stop_lanes(lanes::of_peer(peer, 0), DisconnectCause::REBOOTING),
            Command::Collect => self.report_statistics(),
            Command::Explain(question) => {
                let explanation = Box::new(self.explain(&question));
                self.reports.push_back(Report::Explained(explanation));
            }
            Command::Trace(id, filter) => self.traces.set(id, filter),
            Command::Stop => {
                self.stopping = true;
                self.stop_lanes(.., DisconnectCause::REBOOTING);
            }
        }
    }

    /// Bytes arrived on a socket.
    pub fn receive(&mut self, slot: usize, mut bytes: &[u8]) {
        self.note_activity();
        let Some(link) = self.links.at(slot) else { return };
        let (id, connection, mut source) = (link.id, link.connection, link.source.clone());
        let mut framer = std::mem::take(&mut link.framer);
        let (limit, mut heard) = (self.snapshot.limits.message_bytes, false);
        loop {
            let frame = match framer.next(&mut bytes, limit) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(FramingLost) => return self.closed(slot, Cause::FramingLost),
            };
            match source.as_deref().filter(|_| !peering::is_between_peers(frame.header())) {
                Some(source) => {
                    if !std::mem::replace(&mut heard, true) {
                        self.note_traffic(connection, id);
                    }
                    if frame.header().has(flags::REQUEST) {
                        self.request(source, frame)
                    } else {
                        self.answer(id, frame)
                    }
                }
                None => {
                    self.peer_message(id, frame);
                    let Some(link) = self.links.get(id) else { return };
                    source = link.source.clone();
                }
            }
        }
        self.links.return_framer(id, framer, heard, self.now);
    }

    /// The buffer of an `Action::Send` comes back, all of it written.
    pub fn sent(&mut self, slot: usize, buffer: Vec<u8>) {
        self.links.sent(slot, buffer);
    }

    pub fn end_turn(&mut self) {
        self.expire_requests();
        self.run_lane_timers();
        self.wake_waiting();
        self.flush_asking();
        let pulse_is_due = self.now >= self.next_pulse;
        if pulse_is_due {
            self.next_pulse = self.now + if self.strain.is_pressed() { PULSE } else { RESTING_PULSE };
            self.send_pulse();
            self.traces.pulse(&mut self.reports);
            self.links.weigh_senders();
            self.expire_handshakes();
            self.discoveries.expire(self.now);
            self.incidents.summarise(self.now, &mut self.reports);
            self.pending.trim(self.now);
            self.links.trim(self.now);
        }
        while let Some(slot) = self.links.not_reading(self.snapshot.limits.unread_bytes, pulse_is_due) {
            self.closed(slot, Cause::NotReading);
        }
        while let Some(slot) = self.links.stalling(2 * self.snapshot.limits.unread_bytes) {
            self.closed(slot, Cause::Unfinished);
        }
        self.finish_drains();
    }

    fn note_activity(&mut self) {
        self.next_pulse = self.next_pulse.min(self.now + PULSE);
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.links.poll_action()
    }

    /// Offers each report in turn, until `deliver` hands one back.
    pub fn poll_reports(&mut self, mut deliver: impl FnMut(Report) -> Result<(), Report>) {
        while let Some(report) = self.reports.pop_front() {
            if let Err(report) = deliver(report) {
                return self.reports.push_front(report);
            }
        }
    }

    pub fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    pub fn busy_poll(&self) -> Duration {
        self.snapshot.busy_poll
    }

    pub fn deadline(&self) -> Time {
        self.next_pulse
            .min(self.pending.next_sweep())
            .min(self.lanes.deadline())
            .min(self.waiting.deadline())
            .min(self.asking.deadline())
    }
}

//! What a driver calls.
//!
//! It runs the relay in turns. It calls `begin_turn` with the time; feeds in commands, batches from
//! other workers and socket events; calls `end_turn`; and then empties `poll_action`,
//! `poll_reports`, `records` and `outbox`. The next turn is due at `deadline`, or when anything arrives.
//! The driver names each socket by a slot number, which it may reuse after `Action::Close`.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::Relay;
use super::connections::{AcceptedCer, Action, Batch, Connections, Dial, Opened, Outbox, Record, is_between_peers};
use super::decision::Wait;
use super::editing::Editor;
use super::messages::{Command, Report};
use super::observation::{Observation, RecordQueue};
use super::refusal::Incident;
use super::selection::Selection;
use super::sessions::Sessions;
use super::snapshot::Snapshot;
use super::transactions::{Parked, Transactions};
use crate::peer::{Cause, LinkId};
use crate::store::Reply;
use crate::time::Time;
use crate::traffic::Utilisation;
use crate::wire::{Frame, FramingLost, flags};

impl Relay {
    pub fn new(worker: usize, workers: usize, snapshot: Arc<Snapshot>, seed: u64) -> Relay {
        let mut rng = Rng::with_seed(seed);
        let mut relay = Relay {
            worker,
            now: Time::START,
            snapshot: Rc::new(snapshot.clone()),
            connections: Connections::new(worker, workers, snapshot.clone(), rng.fork()),
            transactions: Transactions::new(worker, workers, rng.u32(..)),
            parked: Parked::default(),
            selection: Selection::new(worker, workers, snapshot.clone(), rng.fork()),
            sessions: Sessions::new(snapshot.clone()),
            editor: Editor::new(snapshot.clone()),
            observation: Observation::new(snapshot.clone()),
            utilisation: Utilisation::default(),
            reports: VecDeque::new(),
            next_sample: Time::START,
            rng,
        };
        relay.command(Command::Configure(snapshot));
        relay
    }

    /// `idle` is how long the driver has waited with nothing to do since the last turn began.
    pub fn begin_turn(&mut self, now: Time, idle: Duration) {
        let is_control_behind = self.is_control_behind();
        self.now = now;
        self.utilisation.begin_turn(now, idle, self.snapshot.overload.max_delay.0);
        self.connections.begin_turn(now);
        self.selection.begin_turn(now, is_control_behind);
        self.observation.begin_turn(now, is_control_behind);
    }

    /// Bytes arrived on a socket.
    pub fn receive(&mut self, slot: usize, mut bytes: &[u8]) {
        self.note_activity();
        // Otherwise new requests would overtake those that waited for a peer which has just gone.
        if self.parked.take_woken_queues() {
            self.serve_queues();
        }
        let Some((link, mut framer)) = self.connections.begin_read(slot, bytes) else { return };
        let limit = self.snapshot.limits.message_bytes;
        let mut source = self.connections.source(link).cloned();
        let mut has_traffic = false;
        loop {
            let frame = match framer.next(&mut bytes, limit) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(FramingLost) => return self.closed(slot, Cause::FramingLost),
            };
            let Some(sender) = source.as_ref().filter(|_| !is_between_peers(frame.header())) else {
                self.base_message(link, frame);
                if self.connections.peer_on(link).is_none() {
                    return;
                }
                source = self.connections.source(link).cloned();
                continue;
            };
            if !has_traffic {
                has_traffic = true;
                self.note_traffic(link);
            }
            if frame.header().has(flags::REQUEST) {
                self.request(sender, frame);
            } else {
                self.answer(link, frame);
            }
        }
        self.connections.end_read(link, framer, has_traffic);
    }

    #[inline]
    fn note_traffic(&mut self, link: LinkId) {
        if self.connections.note_traffic(link) {
            self.handle_connection_events();
        }
    }

    /// A CER, DWR or DPR or an answer to one, or any message before capabilities have been exchanged.
    #[inline(never)]
    fn base_message(&mut self, link: LinkId, frame: Frame) {
        let sender = self.connections.peer_on(link);
        match self.connections.base_message(link, frame) {
            Ok(()) => {}
            Err(refusal) if refusal.incident() == Incident::StrayAnswer => {
                self.observation.ignored(Incident::StrayAnswer, frame.bytes(), || sender);
            }
            Err(refusal) => self.observation.refused(refusal, frame.bytes(), sender),
        }
        self.handle_connection_events();
    }

    /// Takes in a batch from worker `from`, leaving it empty for reuse.
    pub fn take_over(&mut self, from: usize, batch: &mut Batch) {
        self.note_activity();
        let mut messages = 0;
        for record in batch.records() {
            match *record {
                Record::Request { link, start, class, deadline } => {
                    messages += 1;
                    self.connections.take_request(from, link, batch.request_at(start), class, deadline);
                }
                Record::Answer { link, start, end } => {
                    messages += 1;
                    if let Some(answer) = batch.answer_at(start..end) {
                        self.match_answer(link, answer);
                    }
                }
                Record::Bounced { link, id } => self.bounced(link, id),
                Record::Unanswered { link, change } => self.connections.correct_unanswered(link, change),
                Record::Changed(connection, ref state) => self.connection_changed(connection, state),
                Record::Lost(link) => self.fail_over(link),
                Record::Stopping(stage) => self.connections.note_stop_stage(stage),
                Record::StateId(peer, state_id) => {
                    self.connections.probe_links_older_than(peer, state_id);
                    self.handle_connection_events();
                }
                Record::Wanted(connection) => {
                    self.connections.want_connection(connection);
                    self.handle_connection_events();
                }
            }
        }
        self.observation.count_batch(messages);
        batch.clear();
    }

    /// The socket in `slot` was accepted, and its CER admitted.
    pub fn accepted(&mut self, slot: usize, opened: Opened, cer: AcceptedCer) {
        self.connections.accepted(slot, opened, cer);
        self.handle_connection_events();
    }

    /// The socket in `slot` is the outcome of `dial`.
    pub fn connected(&mut self, slot: usize, opened: Opened, dial: Dial) {
        self.connections.connected(slot, opened, dial);
        self.handle_connection_events();
    }

    /// The handshake that `Action::Secure` asked for has succeeded.
    pub fn secured(&mut self, slot: usize) {
        self.connections.secured(slot);
        self.handle_connection_events();
    }

    /// The link in `slot` is sound, but cannot carry much more. Another is to take its place.
    pub fn renew(&mut self, slot: usize) {
        self.connections.renew(slot);
        self.handle_connection_events();
    }

    /// The socket in `slot` reached its end or failed.
    pub fn closed(&mut self, slot: usize, cause: Cause) {
        self.connections.closed(slot, cause);
        self.handle_connection_events();
    }

    /// The buffer of an `Action::Send` comes back, all of it written.
    pub fn sent(&mut self, slot: usize, buffer: Vec<u8>) {
        self.connections.sent(slot, buffer);
    }

    pub fn end_turn(&mut self) {
        self.time_out_attempts();
        self.selection.run_timers();
        self.connections.run_timers();
        self.handle_connection_events();
        self.resume_parked();
        if self.connections.is_stopping() {
            self.continue_stop();
        }
        let is_sample_due = self.now >= self.next_sample;
        if is_sample_due {
            self.report_load_sample();
            self.do_housekeeping();
        }
        while let Some((slot, cause)) = self.connections.over_its_bound(is_sample_due) {
            self.closed(slot, cause);
        }
        self.connections.finish_drains();
        self.handle_connection_events();
        self.pass_on_what_parts_need();
    }

    #[cold]
    fn continue_stop(&mut self) {
        let has_parked_requests = self.parked.deadline() != Time::NEVER;
        self.connections.continue_stop(has_parked_requests);
        self.handle_connection_events();
        while let Some((slot, bytes)) = self.connections.poll_held_input() {
            self.receive(slot, &bytes);
        }
    }

    /// Those whose time is up, those that wait for discovery if anything has changed for them, and the queues' heads.
    fn resume_parked(&mut self) {
        for due in self.parked.take_due(self.now) {
            match due.wait {
                Wait::Discovery => self.resume_discovery(due.transaction, due.deadline),
                wait => self.resume(due.transaction, wait, Reply::Down),
            }
        }
        if self.parked.begin_service(self.now) {
            self.serve_queues();
        }
    }

    fn do_housekeeping(&mut self) {
        self.connections.do_housekeeping();
        self.handle_connection_events();
        self.selection.do_housekeeping();
        self.observation.do_housekeeping();
        self.transactions.trim(self.now);
    }

    fn pass_on_what_parts_need(&mut self) {
        while let Some(profile) = self.selection.poll_wanted() {
            self.connections.want(&profile);
            self.handle_connection_events();
        }
        while let Some(query) = self.selection.poll_dns_query() {
            self.report(Report::Discover(query));
        }
        while !self.is_control_behind()
            && let Some((peer, standing)) = self.selection.poll_standing()
        {
            self.report(Report::Standing(peer, standing));
        }
        self.report_observations();
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.connections.poll_action()
    }

    /// Offers each report in turn, until `deliver` hands one back. The store's batch and the rest do not wait for
    /// one another.
    pub fn poll_reports(&mut self, mut deliver: impl FnMut(Report) -> Result<(), Report>) {
        self.sessions.offer_batch(self.now, |batch| match deliver(Report::Store(batch)) {
            Err(Report::Store(batch)) => Some(batch),
            _ => None,
        });
        while let Some(report) = self.reports.pop_front() {
            if let Err(report) = deliver(report) {
                return self.reports.push_front(report);
            }
        }
    }

    /// What is for the recorder, and where its batches come back to.
    pub fn records(&mut self) -> &mut RecordQueue {
        self.observation.records()
    }

    pub fn outbox(&mut self) -> &mut Outbox {
        self.connections.outbox()
    }

    pub fn busy_poll(&self) -> Duration {
        self.snapshot.busy_poll
    }

    pub fn deadline(&self) -> Time {
        self.next_sample
            .min(self.transactions.next_sweep())
            .min(self.connections.deadline())
            .min(self.selection.deadline())
            .min(self.parked.deadline())
    }
}

/// What a relay holds, for the simulation to judge.
#[cfg(any(test, fuzzing))]
#[cfg_attr(fuzzing, allow(dead_code, reason = "the fuzz targets use a part of it"))]
impl Relay {
    pub fn census(&mut self) -> super::Census {
        super::Census {
            pending: self.transactions.held().requests,
            pending_bytes: self.transactions.held().bytes,
            waiting: self.parked.len(),
            waiting_bytes: self.parked.bytes(),
            store_operations: self.sessions.operations_under_way(),
            outstanding: self.selection.outstanding().map(|(_, count)| count as usize).sum(),
            owed: self.connections.links().map(|link| link.owed()).sum(),
            unanswered: self.connections.links().map(|link| link.unanswered()).sum(),
            longest_batch: self.connections.outbox().filled().map(|(_, batch)| batch.bytes()).max().unwrap_or(0),
        }
    }

    pub fn limits(&self) -> crate::config::Limits {
        self.snapshot.limits
    }

    pub fn longest_backlog(&self) -> usize {
        self.connections.backlogs().map(|(_, bytes)| bytes).max().unwrap_or(0)
    }

    pub fn usable_links(&self) -> Vec<LinkId> {
        self.connections.links().filter_map(|link| link.id_if_usable()).collect()
    }

    /// How many links it has, and how many peers it knows of.
    pub fn links_and_peers(&mut self) -> (usize, usize) {
        (self.connections.links().count(), self.selection.known_peers())
    }
}

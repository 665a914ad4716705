//! What a relay does for the control core: the commands that it obeys, and the reports that it sends.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::connections::{ConnectionEvent, ConnectionId, ConnectionState};
use super::explanation::{ExplainRequest, Explanation};
use super::messages::{Command, Report};
use super::observation::{Observed, Statistics};
use super::snapshot::Snapshot;
use super::{Relay, explain};
use crate::peer::{PeerId, Profile};
use crate::store;
use crate::traffic::LoadSample;

/// With this many reports waiting for the control core, those that can be spared are left out.
const REPORT_BACKLOG: usize = 1024;
/// How often a worker reports its load and does its housekeeping: with traffic, and without.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(50);
const IDLE_SAMPLE_INTERVAL: Duration = Duration::from_millis(500);

impl Relay {
    pub fn explain(&mut self, request: &ExplainRequest) -> Explanation {
        explain::explain(&self.snapshot, &mut self.editor, &mut self.selection, request)
    }

    pub fn command(&mut self, command: Command) {
        match command {
            Command::Configure(snapshot) => self.configure(snapshot),
            Command::Admit(profile) => self.adopt(&profile),
            Command::Forget(peer) => self.forget(peer),
            Command::Reconnect(peer) => self.connections.reconnect(peer),
            Command::SetDscps(by_socket) => self.connections.set_dscps(&by_socket),
            Command::DialFailed(dial, cause) => self.connections.dial_failed(dial, cause),
            Command::Stop => self.connections.stop(),
            Command::Drain(peer, over) => self.selection.drain(peer, over),
            Command::Redirects(news) => self.selection.merge_redirects(&news),
            Command::LoadSummary(summary) => {
                self.editor.take_summary(&summary, self.worker);
                if self.selection.take_summary(summary) {
                    self.note_activity();
                }
            }
            Command::Standing(peer, standing) => self.selection.merge_standing(peer, standing),
            Command::Discovered(query, result) => {
                self.selection.take_dns_result(&query, result);
                self.parked.wake_discovery();
            }
            Command::StoreReplies(batch) => self.take_store_replies(batch),
            Command::Trace(id, filter) => self.observation.set_trace(id, filter),
            Command::Collect => self.report_statistics(),
            Command::Explain(request) => {
                let explanation = self.explain(&request);
                self.report(Report::Explained(Box::new(explanation)));
            }
        }
        self.handle_connection_events();
    }

    fn configure(&mut self, snapshot: Arc<Snapshot>) {
        self.snapshot = Rc::new(snapshot.clone());
        self.connections.configure(snapshot.clone());
        self.selection.configure(snapshot.clone());
        self.sessions.configure(snapshot.clone());
        self.editor.configure(snapshot.clone());
        self.observation.configure(snapshot.clone());
        for profile in &snapshot.peers {
            self.adopt(profile);
        }
        self.parked.wake_discovery();
    }

    /// Learns of a peer, or of its new settings.
    fn adopt(&mut self, profile: &Arc<Profile>) {
        self.selection.adopt(profile);
        self.observation.adopt(profile);
        self.connections.adopt(profile);
    }

    fn forget(&mut self, peer: PeerId) {
        self.connections.forget(peer);
        self.selection.forget(peer);
        if let Some(counts) = self.observation.forget(peer) {
            self.report(Report::Departed(Box::new(counts)));
        }
    }

    fn take_store_replies(&mut self, batch: Box<store::Batch>) {
        self.note_activity();
        self.sessions.replies_arrived(&batch);
        for (ticket, reply) in batch.replies() {
            if let Some((transaction, wait)) = self.parked.take(ticket) {
                self.resume(transaction, wait, reply);
            }
        }
        self.sessions.recycle(batch);
    }

    /// Call after anything that may have run a peer's state machine.
    pub(super) fn handle_connection_events(&mut self) {
        while let Some(event) = self.connections.poll_event() {
            match event {
                ConnectionEvent::Changed(connection, state) => {
                    self.connection_changed(connection, &state);
                    self.report(Report::Connection(connection, state));
                }
                ConnectionEvent::Lost(link) => self.fail_over(link),
                ConnectionEvent::Dial(dial) => self.report(Report::Dial(dial)),
                ConnectionEvent::DialFailed(dial, cause) => self.report(Report::DialFailed(dial, cause)),
                ConnectionEvent::Closed { connection, socket, cause } => {
                    self.report(Report::LinkClosed { connection, socket, cause });
                }
                ConnectionEvent::RoundTrip(peer, time) => self.report(Report::RoundTrip(peer, time)),
            }
        }
    }

    pub(super) fn connection_changed(&mut self, connection: ConnectionId, state: &ConnectionState) {
        self.selection.connection_changed(connection, state);
        self.parked.wake_discovery();
        self.parked.wake_queues();
    }

    /// A worker with traffic reports at the shorter interval.
    pub(super) fn note_activity(&mut self) {
        self.next_sample = self.next_sample.min(self.now + SAMPLE_INTERVAL);
    }

    pub(super) fn is_control_behind(&self) -> bool {
        self.reports.len() >= REPORT_BACKLOG
    }

    /// What has been observed goes first: the log needs a peer's name, which a closed link may take with it.
    pub(super) fn report(&mut self, report: Report) {
        self.report_observations();
        self.reports.push_back(report);
    }

    pub(super) fn report_observations(&mut self) {
        while let Some(observed) = self.observation.poll() {
            self.reports.push_back(match observed {
                Observed::Incident(incident) => Report::Incident(incident),
                Observed::Traced(trace, exchange) => Report::Traced(trace, exchange),
                Observed::Untraced(trace, count) => Report::Untraced(trace, count),
            });
        }
    }

    pub(super) fn report_load_sample(&mut self) {
        let pending = self.transactions.held();
        let occupancy = pending.occupancy(&self.snapshot.limits);
        let pressure = if pending.requests == 0 { 0.0 } else { self.selection.pressure(pending) };
        let (interval, utilisation, reduction) = self.utilisation.sample(self.now, pressure);
        let mut sample = LoadSample { interval, utilisation, occupancy, reduction, ..LoadSample::default() };
        self.selection.fill_sample(&mut sample);
        // The control core must soon hear that demand has ended, as other workers may want the share.
        let is_active = self.utilisation.is_overloaded() || sample.has_demand();
        self.next_sample = self.now + if is_active { SAMPLE_INTERVAL } else { IDLE_SAMPLE_INTERVAL };
        if self.is_control_behind() {
            return;
        }
        self.report(Report::LoadSample(sample));
        if let Some(news) = self.selection.take_new_redirects() {
            self.report(Report::Redirects(news));
        }
    }

    fn report_statistics(&mut self) {
        // So that a search of the history which follows finds all that has ended.
        self.observation.records().flush_unless_behind();
        let mut counts = self.observation.take_counts();
        counts.store_misses = self.sessions.take_misses();
        counts.withheld_retries = self.selection.take_withheld_retries();
        let statistics = Statistics {
            counts,
            peer_counts: self.observation.take_peer_counts(),
            pool_counts: self.observation.take_pool_counts(),
            partner_counts: self.observation.take_partner_counts(),
            hits: self.observation.take_hits(),
            pending: self.selection.outstanding().collect(),
            backlogs: self.connections.backlogs().collect(),
            abatements: self.selection.abatements_in_force().collect(),
        };
        self.report(Report::Statistics(Box::new(statistics)));
    }
}

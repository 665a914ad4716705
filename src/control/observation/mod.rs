//! What operators can see: the log, metrics, health, traces and explanations. Each event is told here once, for all of them.

mod health;
mod history;
mod log;
mod metrics;
mod pcapng;
mod rate_limit;
mod recent_errors;
mod records_alarm;
mod text_line;
mod trace;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use tokio::sync::{mpsc, oneshot};

use self::health::Finding;
pub use self::health::{Condition, Health, Period, Subject, Traffic, Trouble};
pub use self::history::{HistoryRequest, Renderer};
use self::log::Log;
use self::metrics::Metrics;
pub use self::metrics::{Exposition, PartnerTotals};
pub use self::pcapng::SHORTENED;
use self::recent_errors::RecentErrors;
use self::records_alarm::RecordsAlarm;
use self::trace::Traces;
pub use self::trace::{Format, TraceRequest};
use super::configuration::Config;
use super::connections::NoCer;
use super::peers::{Refused, Registry};
use super::recorder::RecorderStatistics;
use crate::peer::{Cause, PeerId, Profile};
use crate::relay::{
    ConnectionId, ConnectionState, Dial, Exchange, Explanation, IncidentReport, PeerCounts, Statistics,
};
use crate::time::Time;
use crate::traffic::Transition;
use crate::transport::sctp::Path;
use crate::wire::Name;

pub struct Observation {
    log: Log,
    metrics: Metrics,
    health: Health,
    records_alarm: RecordsAlarm,
    traces: Traces,
    /// In the order of the explain requests.
    awaiting_explanation: VecDeque<oneshot::Sender<Explanation>>,
}

/// Events. Those of a peer that the registry has forgotten are ignored, so tell them before the registry.
impl Observation {
    pub fn new(router: &str, workers: usize) -> Observation {
        Observation {
            log: Log::new(router),
            metrics: Metrics::new(workers),
            health: Health::default(),
            records_alarm: RecordsAlarm::default(),
            traces: Traces::default(),
            awaiting_explanation: VecDeque::new(),
        }
    }

    /// Call with the first configuration, and with each that is applied.
    pub fn configure(&mut self, config: &Config) {
        self.metrics.configure(&config.document);
        self.log.set_concealment(config.concealments.log.clone());
    }

    pub fn note_no_cer(&mut self, remote: Option<SocketAddr>, cause: &NoCer) {
        self.log.no_cer(remote, cause);
        self.metrics.note_refused_connection(cause.label());
    }

    pub fn note_refused_cer(&mut self, remote: SocketAddr, refused: &Refused) {
        self.log.refused_cer(remote, refused);
        self.metrics.note_refused_connection(refused.why.label());
    }

    pub fn note_dial_failed(&mut self, registry: &Registry, dial: &Dial, cause: &Cause, now: Time) {
        let Some(entry) = registry.get(dial.connection.peer) else { return };
        self.log.dial_failed(&entry.profile, dial, cause);
        self.metrics.note_connection_end(&entry.profile, cause, now);
    }

    pub fn note_state(&mut self, registry: &Registry, worker: usize, id: ConnectionId, state: &ConnectionState) {
        let Some(entry) = registry.get(id.peer) else { return };
        let remote = entry.connection(id.number).and_then(|connection| connection.remote(state));
        self.log.state(&entry.profile, id.number, state.status, worker, remote);
    }

    pub fn note_closed(&mut self, registry: &Registry, id: ConnectionId, cause: &Cause, now: Time) {
        let Some(entry) = registry.get(id.peer) else { return };
        self.log.closed(&entry.profile, id.number, cause);
        self.metrics.note_connection_end(&entry.profile, cause, now);
    }

    pub fn note_rotation(&mut self, profile: &Profile, transition: Transition) {
        self.log.rotation(profile, transition);
    }

    pub fn note_reconnection(&mut self, outage: Duration) {
        self.metrics.note_reconnection(outage);
    }

    pub fn note_round_trip(&mut self, registry: &Registry, peer: PeerId, time: Duration, now: Time) {
        let Some(entry) = registry.get(peer) else { return };
        self.metrics.note_round_trip(&entry.profile, time, now);
    }

    pub fn note_path(&mut self, registry: &Registry, peer: PeerId, path: &Path, now: Time) {
        let Some(entry) = registry.get(peer) else { return };
        self.log.path(&entry.profile, path);
        self.metrics.note_path(&entry.profile, path.state, now);
    }

    pub fn note_small_send_buffer(&mut self, bytes: usize) {
        self.log.small_send_buffer(bytes);
    }

    pub fn note_not_discovered(&mut self, name: &Name, problem: &str) {
        self.log.not_discovered(name, problem);
    }

    pub fn note_failed_query(&mut self, name: &Name, problem: &str) {
        self.log.failed_query(name, problem);
    }

    pub fn note_incident(&mut self, registry: &Registry, incident: &IncidentReport) {
        self.log.incident(incident, registry);
    }

    /// Says how many lines the log's rate limits have left out since the last call.
    pub fn log_omitted_lines(&mut self) {
        self.log.omitted_lines();
    }

    pub fn recent_errors(&self) -> &RecentErrors {
        self.log.recent_errors()
    }
}

/// The workers' statistics. Call `begin_sample` or `begin_collection` once for each `Command::Collect`.
impl Observation {
    /// The collection becomes a point of the status page's time series.
    pub fn begin_sample(&mut self) {
        self.metrics.begin_sample();
    }

    /// The result fires once every worker has answered.
    pub fn begin_collection(&mut self) -> oneshot::Receiver<()> {
        self.metrics.begin_collection()
    }

    pub fn note_statistics(&mut self, registry: &Registry, worker: usize, statistics: Statistics, now: Time) {
        self.health.note_statistics(&statistics, now);
        self.metrics.note_statistics(registry, worker, statistics, now);
    }

    /// What a worker had counted for a peer when it forgot it.
    pub fn note_last_counts(&mut self, counts: &PeerCounts, now: Time) {
        self.health.note_peer_counts(counts, now);
        self.metrics.note_peer_counts(counts, now);
    }

    /// Gives every peer series of its own, as far as there is room, even if nothing has happened to it.
    pub fn label_peers(&mut self, registry: &Registry, now: Time) {
        self.metrics.label_peers(registry, now);
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }
}

/// What is in trouble.
impl Observation {
    /// Judges the peers, pools and partners by the statistics so far, and logs what has changed.
    pub fn review_health(&mut self, registry: &Registry, now: Time) {
        for change in self.health.review(registry, now) {
            self.log.health(&change, registry);
        }
    }

    /// `name` is a part of the router itself. With `None`, it is well.
    pub fn set_problem(&mut self, name: &'static str, problem: Option<String>, now: Time) {
        self.health.set_part(name, problem.map(|problem| Finding::new(Condition::Failing, problem)), now);
    }

    pub fn review_records(&mut self, router: &str, statistics: &RecorderStatistics, now: Time) {
        self.records_alarm.review(router, statistics, self.metrics.unrecorded(), now);
        let problem = self.records_alarm.problem().map(|problem| format!("records are being dropped: {problem}"));
        self.set_problem("records", problem, now);
    }

    /// At a stop, once no more will be written.
    pub fn log_last_drops(&mut self, router: &str, statistics: &RecorderStatistics, now: Time) {
        self.review_records(router, statistics, now);
        self.records_alarm.log_rest(router, now);
    }

    pub fn health(&self) -> &Health {
        &self.health
    }

    pub fn records_alarm(&self) -> &RecordsAlarm {
        &self.records_alarm
    }
}

/// Traces and explanations.
impl Observation {
    /// Returns the trace's number, and its output.
    pub fn start_trace(
        &mut self,
        format: Format,
        count: Option<u64>,
    ) -> Result<(u64, mpsc::Receiver<Vec<u8>>), String> {
        self.traces.start(format, count)
    }

    pub fn deliver_traced(&mut self, id: u64, exchange: &Exchange, at: SystemTime) {
        self.traces.deliver(id, exchange, at);
    }

    pub fn note_untraced(&mut self, id: u64, count: u64) {
        self.traces.note_dropped(id, count);
    }

    /// The traces that the workers must be told to end.
    pub fn take_finished_traces(&mut self) -> Vec<u64> {
        self.traces.take_finished()
    }

    pub fn dropped_from_traces(&self) -> u64 {
        self.traces.dropped()
    }

    /// Call once for each `Command::Explain`.
    pub fn await_explanation(&mut self) -> oneshot::Receiver<Explanation> {
        let (sender, receiver) = oneshot::channel();
        self.awaiting_explanation.push_back(sender);
        receiver
    }

    pub fn deliver_explanation(&mut self, explanation: Explanation) {
        if let Some(sender) = self.awaiting_explanation.pop_front() {
            let _ = sender.send(explanation);
        }
    }
}

//! What `/metrics` says. These names are released: add to them, but change none.

use std::collections::BTreeMap;

use super::text::Text;
use super::totals::Metrics;
use super::{partner_series, performance_series};
use crate::config::{Application, Reaction};
use crate::control::configuration::ConfigurationCounts;
use crate::control::load_summary::WorkerUsage;
use crate::control::observation::health::Health;
use crate::control::observation::records_alarm::{CAUSES, RecordsAlarm};
use crate::control::peers::Registry;
use crate::control::recorder::RecorderStatistics;
use crate::control::store::StoreStatistics;
use crate::peer::Status;
use crate::relay::{Counts, Flow, Incident, Row};
use crate::traffic::{Abatement, LoadSummary, Sickness};

const LATENCY_BOUNDS: &[f64] =
    &[0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
const OUTAGE_BOUNDS: &[f64] = &[0.1, 0.5, 1.0, 5.0, 10.0, 30.0, 60.0, 300.0, 3600.0];

/// Each method writes some families. What other parts count is passed to it.
pub struct Exposition<'a> {
    text: Text,
    registry: &'a Registry,
    metrics: &'a Metrics,
}

/// Summed over the peers that share a label.
#[derive(Default)]
struct PeerGauges {
    links: [u64; Status::ALL.len()],
    pending_requests: u64,
    unsent_bytes: u64,
    draining: u64,
    out_of_rotation: [u64; Sickness::ALL.len()],
}

/// The strictest of one node's overload reports.
#[derive(Default)]
struct Strictest {
    loss_percent: u8,
    rate: Option<u32>,
}

impl<'a> Exposition<'a> {
    pub fn new(registry: &'a Registry, metrics: &'a Metrics) -> Exposition<'a> {
        Exposition { text: Text::new(registry.config.id()), registry, metrics }
    }

    pub fn finish(self) -> String {
        self.text.finish()
    }

    pub fn process(&mut self, configurations: ConfigurationCounts) {
        let text = &mut self.text;
        text.family("build_info", "The running version.");
        text.series(&[("version", &env!("CARGO_PKG_VERSION"))], 1);
        text.single("start_time_seconds", "When the router started.", self.registry.identity().state_id);
        text.family("configurations_total", "Configurations offered, the first included.");
        text.series(&[("outcome", &"applied")], configurations.applied);
        text.series(&[("outcome", &"refused")], configurations.refused);
    }

    pub fn traces(&mut self, dropped: u64) {
        self.text.single("trace_dropped_total", "Exchanges that a trace matched but left out.", dropped);
    }

    pub fn peer_gauges(&mut self) {
        let peers = gauges_by_label(self.registry, self.metrics);
        let text = &mut self.text;
        text.family("links", "A peer's connections, by state. States other than open appear only while they hold.");
        for (peer, gauges) in &peers {
            for (state, count) in Status::ALL.into_iter().zip(gauges.links) {
                if count > 0 || state == Status::Open {
                    text.series(&[("peer", peer), ("state", &state)], count);
                }
            }
        }
        text.family("peer_out_of_rotation", "Whether timeouts have taken the peer out of rotation, by cause.");
        for (peer, gauges) in &peers {
            for (sickness, count) in Sickness::ALL.into_iter().zip(gauges.out_of_rotation) {
                text.series(&[("peer", peer), ("cause", &sickness.label())], count);
            }
        }
        let mut gauge = |name, help, value: fn(&PeerGauges) -> u64| {
            text.family(name, help);
            for (peer, gauges) in &peers {
                text.series(&[("peer", peer)], value(gauges));
            }
        };
        gauge("peer_pending_requests", "Requests that the peer has yet to answer.", |gauges| gauges.pending_requests);
        gauge("peer_send_queue_bytes", "Bytes waiting to be sent to the peer.", |gauges| gauges.unsent_bytes);
        gauge("peer_draining", "Whether an operator has drained the peer.", |gauges| gauges.draining);
    }

    pub fn connections(&mut self, pending_cers: usize) {
        let Exposition { text, metrics, .. } = self;
        text.single("handshakes", "Accepted connections that have not yet sent a CER.", pending_cers);
        text.family("refused_connections_total", "Connections that were closed before they became a peer's.");
        for (cause, count) in &metrics.refused_connections {
            text.series(&[("cause", cause)], count);
        }
        text.histogram(
            "reconnection_seconds",
            "From losing a connection to its being open again.",
            &metrics.reconnections.micros,
            OUTAGE_BOUNDS,
        );
        text.histogram(
            "watchdog_round_trip_seconds",
            "From a DWR to its DWA.",
            &metrics.round_trips.micros,
            LATENCY_BOUNDS,
        );
    }

    pub fn messages(&mut self) {
        let peers = self.metrics.peers.by_label();
        let text = &mut self.text;
        text.family("requests_total", "Requests from (in) and to (out) a peer. Each attempt counts.");
        for (peer, totals) in &peers {
            for (row, count) in totals.messages.rows().filter(|(row, _)| is_request(*row)) {
                text.series(
                    &[("peer", peer), ("direction", &direction(row)), ("application", &application(row))],
                    count,
                );
            }
        }
        text.family("answers_total", "Answers from (in) and to (out) a peer.");
        for (peer, totals) in &peers {
            for (row, count) in totals.messages.rows().filter(|(row, _)| !is_request(*row)) {
                text.series(
                    &[
                        ("peer", peer),
                        ("direction", &direction(row)),
                        ("application", &application(row)),
                        ("result", &row.outcome()),
                    ],
                    count,
                );
            }
        }
    }

    pub fn peer_connections(&mut self) {
        let peers = self.metrics.peers.by_label();
        let text = &mut self.text;
        text.family("connection_failures_total", "Dials that failed, and connections that ended without a DPR.");
        for (peer, totals) in &peers {
            for (cause, count) in &totals.failures {
                text.series(&[("peer", peer), ("cause", cause)], count);
            }
        }
        text.family("sctp_path_changes_total", "Paths of SCTP associations that went up or down.");
        for (peer, totals) in &peers {
            for (state, count) in &totals.path_changes {
                text.series(&[("peer", peer), ("state", state)], count);
            }
        }
        text.family("peer_watchdog_round_trip_seconds", "The peer's latest time from a DWR to its DWA.");
        for (peer, totals) in &peers {
            if let Some(time) = totals.round_trip {
                text.series(&[("peer", peer)], time.as_secs_f64());
            }
        }
    }

    pub fn certificates(&mut self) {
        let config = &self.registry.config;
        let in_use = config.keyring.all().chain(&config.access.tls);
        let expiries: BTreeMap<_, _> = in_use.flat_map(|credentials| credentials.expiries.clone()).collect();
        self.text.family("certificate_expiry_timestamp_seconds", "When the first certificate in a file expires.");
        for (file, time) in &expiries {
            self.text.series(&[("file", &file.display())], time);
        }
    }

    pub fn discovery(&mut self, outcomes: &BTreeMap<&'static str, u64>) {
        let text = &mut self.text;
        text.single("discovered_peers", "Peers that were found in DNS.", self.registry.discovered_peers());
        text.family("discovery_lookups_total", "Searches in DNS for a realm or a host, refreshes included.");
        for (outcome, count) in outcomes {
            text.series(&[("outcome", outcome)], count);
        }
    }

    pub fn store(&mut self, store: StoreStatistics) {
        let text = &mut self.text;
        text.single("store_up", "Whether the store takes every read and write.", u8::from(store.is_up));
        text.single("store_records", "Records in the embedded store.", store.embedded_records);
        text.family("store_operations_total", "Operations on the store.");
        for (outcome, count) in StoreStatistics::OUTCOMES.iter().zip(store.replies) {
            text.series(&[("outcome", outcome)], count);
        }
        text.single("store_file_bytes", "The length of the embedded store's file.", store.file_bytes);
        text.single("store_kept_writes", "Writes that wait to be made in Redis.", store.kept_writes);
        text.single("store_lost_writes_total", "Writes that there was no room to keep.", store.lost_writes);
        let misses = self.metrics.counts.store_misses;
        text.single("store_misses_total", "Times that a request or an answer went without the store.", misses);
    }

    pub fn relaying(&mut self) {
        let counts = &self.metrics.counts;
        let text = &mut self.text;
        let incidents = || Incident::ALL.iter().zip(counts.incidents);
        text.family("errors_total", "Requests that got the router's own error answer.");
        for (kind, count) in incidents().filter(|(kind, _)| kind.is_answered()) {
            text.series(&[("cause", &kind.label())], count);
        }
        text.family("ignored_total", "Answers and reports that were ignored, or passed on despite a fault.");
        for (kind, count) in incidents().filter(|(kind, _)| kind.is_ignored()) {
            text.series(&[("cause", &kind.label())], count);
        }
        text.family("redirects_total", "Redirects that were given, followed, or applied from memory.");
        for (action, count) in Counts::REDIRECTIONS.iter().zip(counts.redirects) {
            text.series(&[("action", action)], count);
        }
        text.family("screening_hits_total", "Messages from outside that failed a check, or matched a rule.");
        for ((check, position), count) in self.metrics.hits.iter() {
            text.series(&[("check", check), ("reaction", &Reaction::NAMES[*position])], count);
        }
        text.family("retries_total", "Requests sent again, by what ended the attempt before.");
        for (reason, count) in Counts::RETRY_REASONS.iter().zip(counts.retries) {
            text.series(&[("reason", reason)], count);
        }
        let withheld = counts.withheld_retries;
        text.single("retries_withheld_total", "Retries that were not made, as the peers left mostly fail.", withheld);
        text.histogram(
            "request_duration_seconds",
            "From reading a request that is sent on to queueing its answer.",
            &counts.latency,
            LATENCY_BOUNDS,
        );
        text.single("handover_messages_total", "Messages passed from one worker to another.", counts.handed_over);
        text.single("handover_batches_total", "Batches passed from one worker to another.", counts.batches);
    }

    pub fn performance(&mut self, health: &Health) {
        performance_series::write_peers(&mut self.text, self.metrics, health, self.registry);
        performance_series::write_pools(&mut self.text, self.metrics, health);
    }

    pub fn recorder(&mut self, recorder: &RecorderStatistics, alarm: &RecordsAlarm) {
        let text = &mut self.text;
        text.single("history_entries", "Transactions in the history.", recorder.history_entries);
        text.single("history_bytes", "The memory that they take.", recorder.history_bytes);
        let dropped = self.metrics.counts.unrecorded.for_history;
        text.single("history_dropped_total", "Transactions that came too fast to enter the history.", dropped);
        text.single("records_up", "0 while records are being dropped.", u8::from(alarm.problem().is_none()));
        text.single("records_written_total", "Records that were written.", recorder.written);
        text.family("records_dropped_total", "Records that were not written.");
        for ((cause, _), count) in CAUSES.iter().zip(alarm.dropped()) {
            text.series(&[("cause", cause)], count);
        }
    }

    pub fn partners(&mut self) {
        partner_series::write(&mut self.text, &self.metrics.partners);
    }

    pub fn workers(&mut self, workers: Vec<WorkerUsage>) {
        let text = &mut self.text;
        text.family("worker_utilization_ratio", "The part of its time that a worker is busy.");
        for (worker, usage) in workers.iter().enumerate() {
            text.series(&[("worker", &worker)], usage.utilisation);
        }
        text.family("worker_pending_ratio", "How full a worker's table of pending requests is.");
        for (worker, usage) in workers.iter().enumerate() {
            text.series(&[("worker", &worker)], usage.occupancy);
        }
        text.family("worker_pending_requests", "Requests that a worker holds until they are answered.");
        for worker in 0..workers.len() {
            text.series(&[("worker", &worker)], self.metrics.pending_requests(worker));
        }
    }

    pub fn load(&mut self, summary: &LoadSummary) {
        let text = &mut self.text;
        text.single("load_value", "The mean of the workers' Load-Values: 65535 is idle, 0 is full.", summary.own_load);
        text.family("peer_load_value", "A peer's or server's Load-Value, as it is steered by.");
        for (peer, value) in summary.loads.iter() {
            text.series(&[("peer", peer)], value);
        }
        let percent = match summary.own_overload.map(|report| report.abatement) {
            Some(Abatement::Loss(percent)) => percent,
            _ => 0,
        };
        text.single("overload_reduction_ratio", "The reduction that our own peer reports ask for.", ratio(percent));
    }

    pub fn overload_reports(&mut self) {
        let text = &mut self.text;
        let in_force = self.metrics.overload_reports().len();
        text.single("overload_reports", "Overload reports of other nodes that are in force.", in_force);
        let nodes = strictest_by_node(self.registry, self.metrics);
        text.family("peer_overload_reduction_ratio", "The largest reduction that a peer or server asks for.");
        for (peer, strictest) in &nodes {
            text.series(&[("peer", peer)], ratio(strictest.loss_percent));
        }
        text.family(
            "peer_overload_rate_limit",
            "The lowest rate, in requests a second, that a peer or server asks for.",
        );
        for (peer, strictest) in &nodes {
            if let Some(rate) = strictest.rate {
                text.series(&[("peer", peer)], rate);
            }
        }
    }
}

fn gauges_by_label<'a>(registry: &'a Registry, metrics: &Metrics) -> BTreeMap<&'a str, PeerGauges> {
    let all_queues = metrics.peer_queues();
    let mut peers = BTreeMap::<_, PeerGauges>::new();
    for entry in registry.entries() {
        let gauges = peers.entry(metrics.peers.label(&entry.profile)).or_default();
        for (_, connection) in entry.live_connections() {
            gauges.links[connection.state.status as usize] += 1;
        }
        let queues = all_queues.get(&entry.profile.id).copied().unwrap_or_default();
        gauges.pending_requests += queues.pending_requests;
        gauges.unsent_bytes += queues.unsent_bytes;
        gauges.draining += u64::from(entry.is_draining());
        if let Some(sickness) = entry.sickness() {
            gauges.out_of_rotation[sickness as usize] += 1;
        }
    }
    peers
}

/// Peers choose the subjects of reports, so only configured names become labels.
fn strictest_by_node<'a>(registry: &'a Registry, metrics: &Metrics) -> BTreeMap<&'a str, Strictest> {
    let table = &registry.config.table;
    let mut nodes = BTreeMap::<_, Strictest>::new();
    for (subject, abatement) in metrics.overload_reports() {
        let Some(node) = table.node_named(subject.name.as_ref()) else { continue };
        let strictest = nodes.entry(table.nodes[node].as_str()).or_default();
        match *abatement {
            Abatement::Loss(percent) => strictest.loss_percent = strictest.loss_percent.max(percent),
            Abatement::Rate(limit) => strictest.rate = Some(strictest.rate.map_or(limit, |rate| rate.min(limit))),
        }
    }
    nodes
}

fn ratio(percent: u8) -> f64 {
    f64::from(percent) / 100.0
}

fn is_request(row: Row) -> bool {
    matches!(row.flow(), Flow::RequestFrom | Flow::RequestTo)
}

fn direction(row: Row) -> &'static str {
    match row.flow() {
        Flow::RequestFrom | Flow::AnswerFrom => "in",
        Flow::RequestTo | Flow::AnswerTo => "out",
    }
}

fn application(row: Row) -> String {
    match row.application() {
        Row::OTHER_APPLICATION => "other".into(),
        id => Application(id).to_string(),
    }
}

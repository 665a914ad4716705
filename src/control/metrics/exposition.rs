//! What `/metrics` says. These names are released: add to them, but change none.

use std::collections::BTreeMap;

use super::PeerTotals;
use super::text::Text;
use crate::config::{Application, Check, Reaction};
use crate::control::core::Core;
use crate::control::store::Store;
use crate::peer::Status;
use crate::relay::{Counts, Flow, Incident, Row};
use crate::traffic::Cut;

/// Not a name that a peer can have, as it holds a space.
const OTHER_PEERS: &str = "other peers";
const LATENCY_BOUNDS: &[f64] =
    &[0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
const OUTAGE_BOUNDS: &[f64] = &[0.1, 0.5, 1.0, 5.0, 10.0, 30.0, 60.0, 300.0, 3600.0];

pub fn exposition(core: &mut Core) -> String {
    let mut text = Text::new(core.registry.config.id());
    text.family("build_info", "The running version.").series(&[("version", &env!("CARGO_PKG_VERSION"))], 1);
    text.family("start_time_seconds", "When the router started.").series(&[], core.registry.identity.state_id);
    let configurations = text.family("configurations_total", "Configurations offered, the first included.");
    configurations.series(&[("outcome", &"applied")], core.metrics.configurations);
    configurations.series(&[("outcome", &"refused")], core.metrics.refused_configurations);
    text.family("trace_dropped_total", "Exchanges that a trace matched but left out.").series(&[], core.traces.dropped);
    links(core, &mut text);
    peers(core, &mut text);
    transports(core, &mut text);
    store(core, &mut text);
    relaying(core, &mut text);
    workers(core, &mut text);
    traffic(core, &mut text);
    text.finish()
}

#[derive(Default)]
struct Gauges {
    links: [u64; Status::ALL.len()],
    pending: u64,
    unsent: u64,
    draining: u64,
}

fn links(core: &mut Core, text: &mut Text) {
    let (levels, now, mut peers) = (core.metrics.levels(), core.crew.now(), BTreeMap::<_, Gauges>::new());
    for entry in core.registry.entries() {
        let gauges =
            peers.entry(core.metrics.label(&entry.profile, now).map_or(OTHER_PEERS, |host| host.as_str())).or_default();
        entry.live_lanes().for_each(|(_, lane)| gauges.links[lane.state.status as usize] += 1);
        let (pending, unsent) = levels.get(&entry.profile.id).copied().unwrap_or_default();
        (gauges.pending, gauges.unsent) = (gauges.pending + pending, gauges.unsent + unsent);
        gauges.draining += u64::from(entry.draining);
    }
    text.family("links", "A peer's connections, by state. States other than open appear only while they hold.");
    for (peer, gauges) in &peers {
        let shown =
            Status::ALL.into_iter().zip(gauges.links).filter(|(status, count)| *count > 0 || *status == Status::Open);
        shown.for_each(|(state, count)| text.series(&[("peer", peer), ("state", &state)], count));
    }
    let mut gauge = |name, help, value: fn(&Gauges) -> u64| {
        text.family(name, help);
        peers.iter().for_each(|(peer, gauges)| text.series(&[("peer", peer)], value(gauges)));
    };
    gauge("peer_pending_requests", "Requests that the peer has yet to answer.", |gauges| gauges.pending);
    gauge("peer_send_queue_bytes", "Bytes waiting to be sent to the peer.", |gauges| gauges.unsent);
    gauge("peer_draining", "Whether an operator has drained the peer.", |gauges| gauges.draining);
    text.family("handshakes", "Accepted connections that have not yet sent a CER.").series(&[], core.lobby.len());
    text.family("refused_connections_total", "Connections that were closed before they became a peer's.");
    core.metrics.refused_connections.iter().for_each(|(cause, count)| text.series(&[("cause", cause)], count));
    text.histogram(
        "reconnection_seconds",
        "From losing a connection to its being open again.",
        &core.metrics.reconnections.0,
        OUTAGE_BOUNDS,
    );
    text.histogram(
        "watchdog_round_trip_seconds",
        "From a DWR to its DWA.",
        &core.metrics.round_trips.0,
        LATENCY_BOUNDS,
    );
}

fn peers(core: &Core, text: &mut Text) {
    let mut peers: BTreeMap<&str, &PeerTotals> =
        core.metrics.peers.iter().map(|(host, totals)| (host.as_str(), totals)).collect();
    peers.insert(OTHER_PEERS, &core.metrics.others);
    let rows =
        || peers.iter().flat_map(|(peer, totals)| totals.tally.rows().map(move |(row, count)| (peer, row, count)));
    let direction = |row: Row| if matches!(row.flow(), Flow::RequestFrom | Flow::AnswerFrom) { "in" } else { "out" };
    let application = |row: Row| match row.application() {
        Row::OTHER_APPLICATION => "other".into(),
        id => Application(id).to_string(),
    };
    let is_request = |row: &Row| matches!(row.flow(), Flow::RequestFrom | Flow::RequestTo);
    text.family("requests_total", "Requests from (in) and to (out) a peer. Each attempt counts.");
    for (peer, row, count) in rows().filter(|(_, row, _)| is_request(row)) {
        text.series(&[("peer", peer), ("direction", &direction(row)), ("application", &application(row))], count);
    }
    text.family("answers_total", "Answers from (in) and to (out) a peer.");
    for (peer, row, count) in rows().filter(|(_, row, _)| !is_request(row)) {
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
    text.family("connection_failures_total", "Dials that failed, and connections that ended without a DPR.");
    for (peer, totals) in &peers {
        totals.failures.iter().for_each(|(cause, count)| text.series(&[("peer", peer), ("cause", cause)], count));
    }
    text.family("sctp_path_changes_total", "Paths of SCTP associations that went up or down.");
    for (peer, totals) in &peers {
        totals.path_changes.iter().for_each(|(state, count)| text.series(&[("peer", peer), ("state", state)], count));
    }
    text.family("peer_watchdog_round_trip_seconds", "The peer's latest time from a DWR to its DWA.");
    for (peer, totals) in &peers {
        totals.round_trip.into_iter().for_each(|time| text.series(&[("peer", peer)], time.as_secs_f64()));
    }
}

fn transports(core: &Core, text: &mut Text) {
    let config = &core.registry.config;
    let expiries = config.keyring.all().chain(&config.access.tls).flat_map(|credentials| credentials.expiries.clone());
    text.family("certificate_expiry_timestamp_seconds", "When the first certificate in a file expires.");
    BTreeMap::from_iter(expiries).iter().for_each(|(file, time)| text.series(&[("file", &file.display())], time));
    text.family("discovered_peers", "Peers that were found in DNS.").series(&[], core.registry.discovered());
    text.family("discovery_lookups_total", "Searches in DNS for a realm or a host, refreshes included.");
    core.discovery.outcomes.iter().for_each(|(outcome, count)| text.series(&[("outcome", outcome)], count));
}

fn store(core: &Core, text: &mut Text) {
    text.family("store_up", "Whether the store can be reached.").series(&[], u8::from(core.store.is_up()));
    text.family("store_records", "Records in the embedded store.").series(&[], core.store.memory.len());
    text.family("store_operations_total", "Operations on the store.");
    Store::OUTCOMES
        .iter()
        .zip(core.store.operations)
        .for_each(|(outcome, count)| text.series(&[("outcome", outcome)], count));
    text.family("store_misses_total", "Times that a request or an answer went without the store.")
        .series(&[], core.metrics.counts.store_misses);
}

fn relaying(core: &Core, text: &mut Text) {
    let counts = &core.metrics.counts;
    let incidents = || Incident::ALL.iter().zip(counts.incidents);
    text.family("errors_total", "Requests that got the router's own error answer.");
    incidents()
        .filter(|(kind, _)| kind.is_answered())
        .for_each(|(kind, count)| text.series(&[("cause", &kind.label())], count));
    text.family("ignored_total", "Answers and reports that were ignored.");
    incidents()
        .filter(|(kind, _)| kind.is_ignored())
        .for_each(|(kind, count)| text.series(&[("cause", &kind.label())], count));
    text.family("redirects_total", "Redirects that were given, followed, or applied from memory.");
    Counts::REDIRECTIONS
        .iter()
        .zip(counts.redirects)
        .for_each(|(action, count)| text.series(&[("action", action)], count));
    text.family("screening_hits_total", "Messages from outside that failed a check.");
    for (check, hits) in Check::ALL.iter().zip(counts.hits) {
        let reactions = Reaction::NAMES.iter().zip(hits).filter(|(_, count)| *count > 0);
        reactions.for_each(|(reaction, count)| text.series(&[("check", &check.name()), ("reaction", reaction)], count));
    }
    text.family("retries_total", "Requests sent again, by what ended the attempt before.");
    Counts::RETRY_REASONS
        .iter()
        .zip(counts.retries)
        .for_each(|(reason, count)| text.series(&[("reason", reason)], count));
    text.histogram(
        "request_duration_seconds",
        "From reading a request that is sent on to queueing its answer.",
        &counts.latency,
        LATENCY_BOUNDS,
    );
    text.family("handover_messages_total", "Messages passed from one worker to another.")
        .series(&[], counts.handed_over);
    text.family("handover_batches_total", "Batches passed from one worker to another.").series(&[], counts.batches);
}

fn workers(core: &Core, text: &mut Text) {
    text.family("worker_utilization_ratio", "The part of its time that a worker is busy.");
    for (worker, load) in core.load_summaries.aggregator.workers.iter().enumerate() {
        text.series(&[("worker", &worker)], load.utilisation);
    }
    text.family("worker_pending_ratio", "How full a worker's table of pending requests is.");
    for (worker, load) in core.load_summaries.aggregator.workers.iter().enumerate() {
        text.series(&[("worker", &worker)], load.occupancy);
    }
    text.family("worker_pending_requests", "Requests that a worker holds until they are answered.");
    for (worker, levels) in core.metrics.workers.iter().enumerate() {
        text.series(&[("worker", &worker)], levels.pending.iter().map(|(_, count)| count).sum::<u32>());
    }
}

fn traffic(core: &Core, text: &mut Text) {
    let load_summary = &core.load_summaries.latest;
    text.family("load_value", "Our Load-Value: 65535 is idle, 0 is full.").series(&[], load_summary.own_load);
    text.family("peer_load_value", "A peer's or server's Load-Value, as it is steered by.");
    load_summary.loads.iter().for_each(|(peer, value)| text.series(&[("peer", peer)], value));
    let asked =
        load_summary.own_overload.map_or(0, |report| if let Cut::Loss(percent) = report.cut { percent } else { 0 });
    text.family("overload_reduction_ratio", "The reduction that our own peer reports ask for.")
        .series(&[], f64::from(asked) / 100.0);
    // Every worker holds every report. Their subjects are chosen by peers, so only configured names are labels.
    let cuts = core.metrics.workers.first().map_or(&[][..], |levels| &levels.cuts);
    text.family("overload_reports", "Overload reports of other nodes that are in force.").series(&[], cuts.len());
    let mut deepest = BTreeMap::<_, (u8, Option<u32>)>::new();
    let table = &core.registry.config.table;
    for (node, cut) in cuts.iter().filter_map(|(subject, cut)| Some((table.node_named(subject.name.as_ref())?, cut))) {
        let (loss, rate) = deepest.entry(table.nodes[node].as_str()).or_default();
        match *cut {
            Cut::Loss(percent) => *loss = percent.max(*loss),
            Cut::Rate(limit) => *rate = Some(rate.map_or(limit, |rate| rate.min(limit))),
        }
    }
    text.family("peer_overload_reduction_ratio", "The largest reduction that a peer or server asks for.");
    deepest.iter().for_each(|(peer, (loss, _))| text.series(&[("peer", peer)], f64::from(*loss) / 100.0));
    text.family("peer_overload_rate_limit", "The lowest rate, in requests a second, that a peer or server asks for.");
    deepest
        .iter()
        .filter_map(|(peer, (_, rate))| Some((peer, (*rate)?)))
        .for_each(|(peer, rate)| text.series(&[("peer", peer)], rate));
}

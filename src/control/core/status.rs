//! What the parts know, put together for operators: JSON for `ctl` and the status page, and the metrics.

use std::net::SocketAddr;

use serde_json::{Value, json};

use super::Core;
use crate::config::Pool;
use crate::control::configuration::Config;
use crate::control::observation::Exposition;
use crate::control::peers::{Entry, PeerConnection};
use crate::time::Time;
use crate::traffic::Sickness;

impl Core {
    pub fn config(&self) -> &Config {
        &self.registry.config
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping
    }

    /// With the ports that were chosen where the configuration gives 0.
    pub fn listen_addresses(&self) -> Vec<SocketAddr> {
        self.connections.listen_addresses()
    }

    /// In Prometheus's text format.
    pub fn metrics(&mut self) -> String {
        self.observation.label_peers(&self.registry, self.workers.now());
        let mut exposition = Exposition::new(&self.registry, self.observation.metrics());
        exposition.process(self.configuration.counts());
        exposition.traces(self.observation.dropped_from_traces());
        exposition.peer_gauges();
        exposition.connections(self.connections.pending_cers());
        exposition.messages();
        exposition.peer_connections();
        exposition.certificates();
        exposition.discovery(self.discovery.outcomes());
        exposition.store(self.store.statistics());
        exposition.relaying();
        exposition.partners();
        exposition.workers(self.load_summaries.workers());
        exposition.load(self.load_summaries.latest());
        exposition.overload_reports();
        exposition.finish()
    }

    pub fn status(&self) -> Value {
        let config = &self.registry.config;
        let load_summary = self.load_summaries.latest();
        let pools: Value = config.document.pools.iter().map(|pool| self.pool_status(pool)).collect();
        json!({
            "id": config.id(),
            "host": config.node.host,
            "realm": config.node.realm,
            "version": env!("CARGO_PKG_VERSION"),
            "state": if self.stopping { "stopping" } else { "running" },
            "uptime_seconds": self.seconds_since(Time::START),
            "configurations": self.configuration.counts().applied,
            "listen": self.listen_addresses(),
            "load": load_summary.own_load,
            "overloaded": load_summary.own_overload.is_some_and(|report| !report.validity.is_zero()),
            "peers": self.registry.entries().count(),
            "peers_open": self.registry.entries().filter(|entry| entry.is_open()).count(),
            "workers": self.workers_status(),
            "pools": pools,
            "history": self.observation.metrics().time_series().samples(),
            "recent_errors": self.observation.recent_errors(),
        })
    }

    /// The configured peers first, and each kind by name.
    pub fn peers(&self) -> Value {
        let queues = self.observation.metrics().peer_queues();
        let mut entries: Vec<_> = self.registry.entries().collect();
        entries.sort_by_cached_key(|entry| (entry.profile.transient, entry.profile.config.host.canonical()));
        let status = |entry: &Entry| {
            let pending = queues.get(&entry.profile.id).map_or(0, |queues| queues.pending_requests);
            self.peer_status(entry, pending)
        };
        entries.into_iter().map(status).collect()
    }

    fn workers_status(&self) -> Value {
        let cpus = &self.configuration.placement().workers;
        let loads = self.load_summaries.workers();
        let metrics = self.observation.metrics();
        let status = |worker: usize| {
            json!({
                "cpu": cpus[worker],
                "utilisation": loads[worker].utilisation,
                "pending": metrics.pending_requests(worker),
            })
        };
        (0..self.workers.count()).map(status).collect()
    }

    fn peer_status(&self, entry: &Entry, pending: u64) -> Value {
        let host = &entry.profile.config.host;
        let announced = entry.announced();
        let rates = self.observation.metrics().time_series().request_rates(entry.profile.id);
        let link_status = |(number, connection)| self.link_status(entry, number, connection);
        let links: Value = entry.live_connections().map(link_status).collect();
        json!({
            "host": host,
            "state": entry.status(),
            "configured": !entry.profile.transient,
            "discovered": entry.profile.is_discovered(),
            "draining": entry.is_draining(),
            "out_of_rotation": entry.sickness().map(Sickness::text),
            "realm": announced.map(|announced| &announced.realm),
            "applications": announced.map(|_| entry.applications()),
            "load": self.load_summaries.latest().loads.get(host.as_ref()),
            "pending": pending,
            "requests_in_per_second": rates.received,
            "requests_out_per_second": rates.sent,
            "links": links,
        })
    }

    fn link_status(&self, entry: &Entry, number: u8, connection: &PeerConnection) -> Value {
        let state = &connection.state;
        let paths = state.link.as_ref().and_then(|link| self.connections.sctp_paths(link.socket));
        let last_failure = connection
            .last_failure()
            .map(|failure| json!({"cause": failure.cause.to_string(), "seconds_ago": self.seconds_since(failure.at)}));
        json!({
            "state": state.status,
            "worker": entry.profile.home_worker(number, self.workers.count()),
            "age_seconds": connection.since().map(|since| self.seconds_since(since)),
            "remote": connection.remote(state),
            "applications": state.link.as_ref().map(|link| &link.announced.applications),
            "paths": paths,
            "last_failure": last_failure,
        })
    }

    /// A member's share is its part of the requests that the pool's members were sent in the last second.
    fn pool_status(&self, pool: &Pool) -> Value {
        let time_series = self.observation.metrics().time_series();
        let rate = |entry: &Entry| time_series.request_rates(entry.profile.id).sent;
        let entries = pool.peers.iter().filter_map(|member| self.registry.named(member.host.as_ref()));
        let total: f64 = entries.map(rate).sum();
        let mut members = Vec::new();
        for member in &pool.peers {
            let Some(entry) = self.registry.named(member.host.as_ref()) else { continue };
            members.push(json!({
                "host": member.host,
                "weight": member.weight,
                "tier": member.tier,
                "state": entry.status(),
                "draining": entry.is_draining(),
                "out_of_rotation": entry.sickness().map(Sickness::text),
                "share": if total > 0.0 { rate(entry) / total } else { 0.0 },
            }));
        }
        json!({"id": pool.id, "balance": pool.balance, "members": members})
    }

    fn seconds_since(&self, time: Time) -> u64 {
        (self.workers.now() - time).as_secs()
    }
}

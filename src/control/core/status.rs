//! What the parts know, put together for operators: JSON for `ctl` and the status page, and the metrics.

use std::net::SocketAddr;

use serde_json::{Value, json};

use super::Core;
use crate::config::{Location, Pool};
use crate::control::configuration::Config;
use crate::control::observation::{Exposition, Subject, Traffic};
use crate::control::peers::Entry;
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
        self.review_trouble();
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
        exposition.performance(self.observation.health());
        exposition.recorder(&self.recorder.statistics(), self.observation.records_alarm());
        exposition.partners();
        exposition.workers(self.load_summaries.workers());
        exposition.load(self.load_summaries.latest());
        exposition.overload_reports();
        exposition.finish()
    }

    pub fn status(&mut self) -> Value {
        self.review_trouble();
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
            "overloaded": self.is_overloaded(),
            "peers": self.registry.entries().count(),
            "peers_open": self.registry.entries().filter(|entry| entry.is_open()).count(),
            "trouble": self.worst_troubles(),
            "trouble_count": self.observation.health().troubles().count(),
            "last_minute": self.last_minute(&Traffic::All),
            "store": self.store_status(),
            "recorder": self.recorder_status(),
            "io": self.workers.io(),
            "workers": self.workers_status(),
            "pools": pools,
            // The charts' samples. The name is older than the history of failures, which is under `recorder`.
            "history": self.observation.metrics().time_series().samples(),
            "recent_errors": self.observation.recent_errors(),
        })
    }

    /// Null if nothing uses it.
    fn store_status(&self) -> Value {
        if !self.configuration.snapshot().uses_store {
            return Value::Null;
        }
        let store = self.store.statistics();
        let is_embedded = self.config().document.bindings.store == Location::Memory;
        json!({
            "kind": if is_embedded { "embedded" } else { "redis" },
            "up": store.is_up,
            "records": is_embedded.then_some(store.embedded_records),
            "kept_writes": store.kept_writes,
        })
    }

    fn recorder_status(&self) -> Value {
        let recorder = self.recorder.statistics();
        let dropped: u64 = self.observation.records_alarm().dropped().iter().sum();
        let records = json!({"written": recorder.written, "dropped": dropped});
        json!({
            "history": {"entries": recorder.history_entries, "bytes": recorder.history_bytes},
            "records": self.config().document.records.is_some().then_some(records),
        })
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
                "health": self.peer_health(entry),
                "draining": entry.is_draining(),
                "out_of_rotation": entry.sickness().map(Sickness::text),
                "share": if total > 0.0 { rate(entry) / total } else { 0.0 },
            }));
        }
        let subject = Subject::Pool(pool.id.as_str().into());
        json!({
            "id": pool.id,
            "balance": pool.balance,
            "health": self.health_of(&subject),
            "trouble": self.trouble_of(&subject),
            "last_minute": self.last_minute(&Traffic::Pool(pool.id.as_str().into())),
            "members": members,
        })
    }
}

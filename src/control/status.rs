//! The router's state as JSON, for `ctl` and the status page.

use serde_json::{Value, json};

use super::core::Core;
use super::registry::Entry;
use crate::peer::Status;
use crate::time::Time;

impl Core {
    pub fn peers(&self) -> Value {
        let (levels, mut entries) = (self.metrics.levels(), Vec::from_iter(self.registry.entries()));
        entries.sort_by_cached_key(|entry| (entry.profile.transient, entry.profile.config.host.canonical()));
        let peer = |entry: &&Entry| {
            let (id, host) = (entry.profile.id, &entry.profile.config.host);
            let announced = entry.lanes.iter().find_map(|lane| Some(&lane.state.link.as_ref()?.announced));
            let [requests_in, requests_out] = self.metrics.history.rates.get(&id).copied().unwrap_or_default();
            json!({
                "host": host,
                "state": state(entry),
                "configured": !entry.profile.transient,
                "discovered": entry.profile.is_discovered(),
                "draining": entry.draining,
                "realm": announced.map(|announced| &announced.realm),
                "applications": announced.map(|announced| &announced.applications),
                "load": self.load_summaries.latest.loads.get(host.as_ref()),
                "pending": levels.get(&id).map_or(0, |(pending, _)| *pending),
                "requests_in_per_second": requests_in,
                "requests_out_per_second": requests_out,
                "links": self.links(entry),
            })
        };
        entries.iter().map(peer).collect()
    }

    pub fn status(&self) -> Value {
        let (config, load_summary) = (&self.registry.config, &self.load_summaries.latest);
        let workers =
            self.placement.workers.iter().zip(&self.load_summaries.aggregator.workers).zip(&self.metrics.workers);
        let workers = workers.map(|((cpu, load), levels)| {
            let pending: u32 = levels.pending.iter().map(|(_, count)| count).sum();
            json!({"cpu": cpu, "utilisation": load.utilisation, "pending": pending})
        });
        json!({
            "id": config.id(),
            "host": config.node.host,
            "realm": config.node.realm,
            "version": env!("CARGO_PKG_VERSION"),
            "state": if self.stopping { "stopping" } else { "running" },
            "uptime_seconds": (self.crew.now() - Time::START).as_secs(),
            "configurations": self.metrics.configurations,
            "listen": self.listeners.addresses(),
            "load": load_summary.own_load,
            "overloaded": load_summary.own_overload.is_some_and(|report| !report.validity.is_zero()),
            "peers": self.registry.entries().count(),
            "peers_open": self.registry.entries().filter(|entry| entry.is_open()).count(),
            "workers": workers.collect::<Value>(),
            "pools": self.pools(),
            "history": self.metrics.history.samples,
            "recent_errors": self.journal.recent,
        })
    }

    fn links(&self, entry: &Entry) -> Value {
        let seconds_since = |time: Time| (self.crew.now() - time).as_secs();
        let links = entry.live_lanes().map(|(number, lane)| {
            let failure = lane
                .last_failure
                .as_ref()
                .map(|(at, cause)| json!({"cause": cause.to_string(), "seconds_ago": seconds_since(*at)}));
            json!({
                "state": lane.state.status,
                "worker": entry.profile.home(number, self.crew.workers()),
                "age_seconds": lane.since.map(seconds_since),
                "remote": lane.remote(&lane.state),
                "paths": lane.state.link.as_ref().and_then(|link| self.associations.get(&link.socket)).map(|it| &it.paths),
                "last_failure": failure,
            })
        });
        links.collect()
    }

    /// A member's share is its part of the requests that the pool's members were sent in the last second.
    fn pools(&self) -> Value {
        let pools = self.registry.config.document.pools.iter().map(|pool| {
            let members = || pool.peers.iter().filter_map(|member| Some((member, self.registry.named(member.host.as_ref())?)));
            let rate = |entry: &Entry| self.metrics.history.rates.get(&entry.profile.id).map_or(0.0, |[_, out]| *out);
            let total: f64 = members().map(|(_, entry)| rate(entry)).sum();
            let members = members().map(|(member, entry)| {
                let share = if total > 0.0 { rate(entry) / total } else { 0.0 };
                json!({"host": member.host, "weight": member.weight, "tier": member.tier, "state": state(entry), "draining": entry.draining, "share": share})
            });
            json!({"id": pool.id, "balance": pool.balance, "members": members.collect::<Value>()})
        });
        pools.collect()
    }
}

/// Open if any link is, and otherwise the state of the one that is furthest along.
fn state(entry: &Entry) -> Status {
    let furthest = entry
        .live_lanes()
        .map(|(_, lane)| lane.state.status)
        .max_by_key(|status| (*status == Status::Open, *status as u8));
    furthest.unwrap_or_default()
}

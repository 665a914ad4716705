//! What `ctl peers` is told.

use hashbrown::HashMap;
use serde_json::{Value, json};

use super::Core;
use crate::config::Application;
use crate::control::observation::{Subject, Traffic};
use crate::control::peers::{Entry, PeerConnection};
use crate::peer::{Capabilities, PeerId};
use crate::traffic::Sickness;

/// A peer, with what is found more cheaply for all peers at once.
pub struct ListedPeer {
    id: PeerId,
    pending: u64,
    pools: Vec<String>,
}

impl Core {
    /// The configured peers first, and each kind by name.
    pub fn list_peers(&mut self) -> Vec<ListedPeer> {
        self.review_trouble();
        let queues = self.observation.metrics().peer_queues();
        let mut pools = self.pools_by_member();
        let mut entries: Vec<_> = self.registry.entries().collect();
        entries.sort_by_cached_key(|entry| (entry.profile.transient, entry.profile.config.host.canonical()));
        let listed = |entry: &Entry| {
            let id = entry.profile.id;
            let pending = queues.get(&id).map_or(0, |queues| queues.pending_requests);
            ListedPeer { id, pending, pools: pools.remove(&id).unwrap_or_default() }
        };
        entries.into_iter().map(listed).collect()
    }

    fn pools_by_member(&self) -> HashMap<PeerId, Vec<String>> {
        let mut pools = HashMap::<_, Vec<_>>::new();
        for pool in &self.registry.config.document.pools {
            for entry in pool.peers.iter().filter_map(|member| self.registry.named(member.host.as_ref())) {
                pools.entry(entry.profile.id).or_default().push(pool.id.clone());
            }
        }
        pools
    }

    pub fn peer_status(&self, listed: &ListedPeer) -> Option<Value> {
        let peer = listed.id;
        let entry = self.registry.get(peer)?;
        let host = &entry.profile.config.host;
        let announced = entry.announced();
        let rates = self.observation.metrics().time_series().request_rates(peer);
        let link_status = |(number, connection)| self.link_status(entry, number, connection);
        let links: Value = entry.live_connections().map(link_status).collect();
        Some(json!({
            "host": host,
            "state": entry.status(),
            "health": self.peer_health(entry),
            "trouble": self.trouble_of(&Subject::Peer(peer)),
            "last_minute": self.in_and_out(|direction| Traffic::Peer(peer, direction)),
            "pools": listed.pools,
            "trusted": entry.profile.config.trusted,
            "announced": announced.map(|announced| announcement(entry, announced)),
            "configured": !entry.profile.transient,
            "discovered": entry.profile.is_discovered(),
            "draining": entry.is_draining(),
            "out_of_rotation": entry.sickness().map(Sickness::text),
            "realm": announced.map(|announced| &announced.realm),
            "applications": announced.map(|_| entry.applications()),
            "load": self.load_summaries.latest().loads.get(host.as_ref()),
            "pending": listed.pending,
            "requests_in_per_second": rates.received,
            "requests_out_per_second": rates.sent,
            "links": links,
        }))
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
}

fn announcement(entry: &Entry, announced: &Capabilities) -> Value {
    let mut object = json!(announced.product);
    object["origin_host"] = json!(announced.host);
    object["origin_realm"] = json!(announced.realm);
    object["origin_state_id"] = json!(announced.state_id);
    object["applications"] = entry.applications().into_iter().map(|id| Application(id).to_string()).collect();
    object
}

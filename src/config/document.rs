//! The top level of a configuration, and the keys that concern the node as a whole.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::admin::Admin;
use super::bindings::Bindings;
use super::containers::List;
use super::discovery::Discovery;
use super::edge::Edge;
use super::observing::{History, Privacy, Records, Trouble};
use super::peers::{Peer, RouteRecord, Timers};
use super::routes::{Pool, Route};
use super::traffic::{Load, Overload};
use super::transport::{Listener, Tls, Transport};
use super::values::{Application, Pattern, Span};
use crate::wire::Name;
use crate::wire::codes::application;

/// The configuration of one Ringroad router.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Document {
    /// Where editors find the JSON Schema. The router does not read it.
    #[serde(default, rename = "$schema", skip_serializing)]
    schema: Option<String>,
    /// More files to read. Their lists are appended to this file's, and their other keys must not clash with it.
    // It is taken out of the tree when they are read, and stands here for the schema and for "did you mean".
    #[serde(default, skip_serializing)]
    include: List<PathBuf>,
    /// The version of this format.
    #[serde(default = "Document::version")]
    pub version: u32,
    // A document without it still has its other faults found.
    #[schemars(required)]
    pub node: Option<Node>,
    #[serde(default)]
    pub cores: Cores,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default)]
    pub log: Log,
    /// The addresses at which peers may connect.
    #[serde(default = "Listener::loopback")]
    pub listen: Vec<Listener>,
    /// Further peers that may connect, given by pattern. The first entry that fits applies.
    #[serde(default)]
    pub accept: Vec<Peer<Pattern>>,
    /// The peers that are known by name.
    #[serde(default)]
    pub peers: Vec<Peer<Name>>,
    /// Groups of peers that share traffic.
    #[serde(default)]
    pub pools: Vec<Pool>,
    /// What to do with each request. Without this key, requests go by the realms and applications that peers announce.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub routes: Option<Vec<Route>>,
    /// Timeouts for connections and answers. A peer may override them.
    #[serde(default)]
    pub timers: Timers,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub load: Load,
    #[serde(default)]
    pub overload: Overload,
    #[serde(default)]
    pub discovery: Discovery,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub edge: Option<Edge>,
    #[serde(default)]
    pub bindings: Bindings,
    #[serde(default)]
    pub history: History,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub records: Option<Records>,
    #[serde(default)]
    pub privacy: Privacy,
    #[serde(default)]
    pub trouble: Trouble,
}

impl Document {
    pub fn version() -> u32 {
        1
    }

    /// How many sockets its listeners and named peers take.
    pub fn sockets(&self) -> usize {
        self.listen.len() + self.peers.iter().map(|peer| usize::from(peer.connections)).sum::<usize>()
    }

    /// The entries of `peers`, and then those of `accept`.
    pub fn peer_entries(&self) -> impl Iterator<Item = Peer<Pattern>> {
        let named = self.peers.iter().map(|peer| peer.for_host(Pattern::Exactly(peer.host.clone())));
        named.chain(self.accept.iter().cloned())
    }

    /// The home realms of `edge`, and the domain that holds all 3GPP realms of each home PLMN (TS 23.003 §19.2).
    pub fn home_domains(&self) -> Vec<Name> {
        let Some(edge) = &self.edge else { return Vec::new() };
        let mut domains = edge.home.all_realms(self.node.as_ref().map(|node| &node.realm));
        domains.extend(edge.home.plmns.iter().filter_map(|plmn| plmn.domain()));
        domains
    }

    /// The `tls` sections for Diameter, each with its place.
    pub fn tls_sections(&self) -> impl Iterator<Item = (String, &Tls)> {
        let listeners = self.listen.iter().enumerate().map(|(index, item)| (format!("/listen/{index}"), &item.tls));
        let peers = self.peers.iter().enumerate().map(|(index, item)| (format!("/peers/{index}"), &item.tls));
        let accepted = self.accept.iter().enumerate().map(|(index, item)| (format!("/accept/{index}"), &item.tls));
        let discovered = [("/discovery".to_owned(), &self.discovery.tls)];
        let all = listeners.chain(peers).chain(accepted).chain(discovered);
        all.filter_map(|(place, tls)| Some((place + "/tls", tls.as_ref()?)))
    }

    /// The applications that are allowed to the partners with a `pool`.
    pub fn applications_to_partners(&self) -> Vec<Application> {
        let Some(edge) = &self.edge else { return Vec::new() };
        let mut applications = Vec::new();
        let mut has_default = false;
        for partner in edge.all_partners().filter(|partner| partner.pool.is_some()) {
            // What the partners share is listed once, however many they are.
            if partner.allow.is_none() && std::mem::replace(&mut has_default, true) {
                continue;
            }
            match partner.allow.as_ref().or(edge.screening.allow.as_ref()) {
                Some(allowed) => applications.extend(allowed.iter().map(|allow| allow.application)),
                None => applications.push(Application(application::S6A)),
            }
        }
        applications
    }

    pub fn uses_sctp(&self) -> bool {
        self.listen.iter().any(|listener| listener.transport == Transport::Sctp)
            || self.peers.iter().any(|peer| peer.transport == Transport::Sctp)
            || self.discovery.transports.contains(&Transport::Sctp)
    }

    /// The JSON Schema of the native form.
    pub fn schema() -> serde_json::Value {
        schemars::schema_for!(Document).to_value()
    }
}

/// The router's Diameter identity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Node {
    /// The router's Origin-Host.
    pub host: Name,
    /// The router's Origin-Realm.
    pub realm: Name,
    /// The router's name in logs, metrics and records. The default is `host`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(default)]
    pub route_record: RouteRecord,
}

/// Which CPUs the threads are pinned to. The defaults follow the CPUs that the process may use.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Cores {
    /// The CPU of each worker, which is a thread that relays messages. A CPU may be listed twice.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workers: Option<Vec<usize>>,
    /// The CPU of the control core, the thread that sets up connections and serves the admin port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control: Option<usize>,
    /// How long a worker keeps polling after its last message. Use it only on CPUs that nothing else needs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub busy_poll: Option<Span>,
    /// How the workers read and write their sockets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub io: Option<Io>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[allow(clippy::enum_variant_names, reason = "io_uring is the name of the kernel's interface")]
pub enum Io {
    /// io_uring if the kernel offers and allows it, and otherwise epoll.
    #[default]
    Auto,
    /// io_uring. The router refuses to start without it.
    #[serde(rename = "io_uring")]
    Uring,
    Epoll,
}

impl Io {
    pub fn name(self) -> &'static str {
        match self {
            Io::Auto => "auto",
            Io::Uring => "io_uring",
            Io::Epoll => "epoll",
        }
    }
}

impl Cores {
    pub const MAX_WORKERS: usize = 128;
}

/// The log, which is written to standard error.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    /// The least severe lines that are written.
    pub level: LogLevel,
    /// With `json`, each line is one JSON object.
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Bounds on what peers can make the router hold.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The longest message. A longer request gets 5015.
    pub message_bytes: usize,
    /// How many requests may await an answer on each worker. Further ones get 3004.
    pub pending: usize,
    /// The total size of the requests that await an answer on each worker.
    pub pending_bytes: usize,
    /// A connection with this many unsent bytes is given no new requests.
    pub send_queue_bytes: usize,
    /// A connection with this many unsent bytes is reset, since its peer is not reading.
    pub unread_bytes: usize,
    /// How many incoming connections may be waiting to send their CER. One more closes the oldest.
    pub handshakes: usize,
    /// How many peers `accept` may admit at one time.
    pub accepted_peers: usize,
    /// How many redirects each worker caches.
    pub redirects: usize,
    /// The memory for old rows of subscriber tables that are kept only for a rollback.
    pub rollback_bytes: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            message_bytes: 1 << 20,
            pending: 100_000,
            pending_bytes: 128 << 20,
            send_queue_bytes: 2 << 20,
            unread_bytes: 32 << 20,
            handshakes: 1024,
            accepted_peers: 16_384,
            redirects: 65_536,
            rollback_bytes: 512 << 20,
        }
    }
}

//! The keys of `bindings`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::containers::List;
use super::scalar::written_as_text;
use super::values::Span;
use crate::wire::{Name, Outcome};

/// The store of PCRF bindings and of what stateful screening remembers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Bindings {
    /// Where the records are kept: `memory` for the embedded store, or the URL of Redis.
    pub store: Location,
    /// Where the embedded store keeps its records, so that they outlive a restart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<PathBuf>,
    /// More nodes to ask for the cluster's layout. With this key, `store` is a node of a Redis Cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<List<Location>>,
    /// The Redis sentinels. The host in `store` is then the name by which they know the primary.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub sentinels: List<Location>,
    /// Holds the password for `store`, in place of one in its URL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_file: Option<PathBuf>,
    /// Certificates for a `rediss://` URL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<StoreTls>,
    /// The beginning of each key in Redis. Nodes share records if they have the same prefix.
    pub prefix: String,
    /// How many records the embedded store holds. Each session and each registration takes one.
    pub capacity: usize,
    /// How long a record lasts after its session's latest success.
    pub lifetime: Span,
    /// The gateways of each IP-Domain-Id, by their Origin-Host.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub ip_domains: BTreeMap<String, List<Name>>,
    /// The answer to an Rx request that has no binding.
    pub unbound: Outcome,
    /// How many requests may wait for the store on each worker. Further ones follow `when_down`.
    pub queue: usize,
    /// How long a request waits for the store.
    pub timeout: Span,
    pub when_down: WhenDown,
}

impl Default for Bindings {
    fn default() -> Bindings {
        Bindings {
            store: Location::Memory,
            file: None,
            cluster: None,
            ip_domains: BTreeMap::new(),
            sentinels: List::default(),
            password_file: None,
            tls: None,
            prefix: "ringroad".into(),
            capacity: 4_000_000,
            lifetime: Span(Duration::from_secs(7 * 86_400)),
            unbound: Outcome::new(5065, true),
            queue: 16_384,
            timeout: Span(Duration::from_millis(500)),
            when_down: WhenDown::Relay,
        }
    }
}

impl Bindings {
    /// What a running router cannot change. Passwords are left out, as they are from what it shows.
    pub fn connection(&self) -> serde_json::Value {
        serde_json::json!([self.store, self.cluster, self.sentinels, self.password_file, self.tls, self.prefix])
    }
}

/// The PEM files for TLS with Redis.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StoreTls {
    /// The authorities that Redis's certificate must come from. The default is the system's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca: Option<PathBuf>,
    /// The router's certificate, if Redis asks for one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<PathBuf>,
    /// The private key of `certificate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<PathBuf>,
}

/// What becomes of a request that needs the store, when that is down or slow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhenDown {
    /// It goes on without its binding or its check.
    Relay,
    /// It gets 3002, unless it needed only a check that logs.
    Refuse,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Location {
    Memory,
    /// It may hold a password, which is never shown.
    Redis(String),
}

written_as_text!(Location, "memory, or a redis:// or rediss:// URL", "string");

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Location, String> {
        match text.split_once("://") {
            None if text.eq_ignore_ascii_case("memory") => Ok(Location::Memory),
            Some(("redis" | "rediss", _)) => Ok(Location::Redis(text.into())),
            _ => Err("this is no store; give memory, or a redis:// or rediss:// URL".into()),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Location::Redis(url) = self else { return f.write_str("memory") };
        let Some((scheme, rest)) = url.split_once("://") else { return f.write_str(url) };
        write!(f, "{scheme}://")?;
        let (login, server) = rest.rsplit_once('@').map_or((None, rest), |(login, server)| (Some(login), server));
        // Some clients take a password before the `@` without a colon, or in the query.
        match login.map(|login| login.split_once(':')) {
            Some(Some((user, _))) => write!(f, "{user}:hidden@")?,
            Some(None) => f.write_str("hidden@")?,
            None => {}
        }
        match server.split_once('?') {
            Some((server, query)) if query.contains("pass") => write!(f, "{server}?password=hidden"),
            _ => f.write_str(server),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

//! The keys of `discovery`.

use std::net::SocketAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::containers::List;
use super::peers::Peer;
use super::traffic::{Permissions, RateLimit};
use super::transport::{Sctp, Tls, Transport};
use super::values::{Address, Network, Span};
use crate::wire::Name;

/// How peers are found in DNS, for routes with `discover`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Discovery {
    /// The address ranges that may be dialled. Required if a route discovers.
    pub networks: List<Network>,
    /// The IP addresses of the DNS servers to ask. The default is the system's.
    pub name_servers: List<Address>,
    /// The transports to look for, the preferred one first.
    pub transports: List<Transport>,
    /// How many discovered peers there may be at one time.
    pub max_peers: usize,
    /// How many requests may wait for discovery on each worker. Further ones get 3004.
    pub queue: usize,
    /// How long a request waits for the DNS search and the first connection.
    pub wait: Span,
    /// How long a search is not repeated after DNS answered and gave no usable server.
    pub failure_cache: Span,
    /// How long a realm's peers are kept without a request for it.
    pub idle: Span,
    /// Whether discovered peers are trusted, as with `trusted` in `peers`.
    pub trusted: bool,
    pub send: Permissions,
    pub believe: Permissions,
    pub rate_limit: RateLimit,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sctp: Option<Sctp>,
}

impl Default for Discovery {
    fn default() -> Discovery {
        let seconds = |count| Span(Duration::from_secs(count));
        Discovery {
            networks: List::default(),
            name_servers: List::default(),
            transports: List(vec![Transport::Tcp]),
            max_peers: 256,
            queue: 1024,
            wait: seconds(3),
            failure_cache: seconds(30),
            idle: seconds(600),
            trusted: false,
            send: Permissions::default(),
            believe: Permissions::default(),
            rate_limit: RateLimit::default(),
            tls: None,
            sctp: None,
        }
    }
}

impl Discovery {
    /// Whether peers are sought on their TLS port.
    pub fn is_secure(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| !tls.inband)
    }

    /// The settings of a peer that was found.
    pub fn peer(&self, host: Name, addresses: &[SocketAddr], transport: Transport) -> Peer<Name> {
        Peer {
            connect: List(addresses.iter().copied().map(Address::from).collect()),
            from: Some(self.networks.clone()),
            transport,
            tls: self.tls.clone(),
            sctp: if transport == Transport::Sctp { self.sctp.clone() } else { None },
            trusted: self.trusted,
            send: self.send,
            believe: self.believe,
            rate_limit: self.rate_limit,
            ..Peer::named(host)
        }
    }
}

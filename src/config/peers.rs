//! The keys of `peers`, `accept` and `timers`.

mod addresses;
mod advertise;
mod deliveries;
mod local;

use std::net::IpAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::advertise::Advertise;
pub use self::deliveries::Deliveries;
use self::local::Local;
use super::containers::List;
use super::defaults::{one, yes};
use super::rewrite::PeerRewrites;
use super::traffic::{Permissions, RateLimit};
use super::transport::{Sctp, Tls, Transport};
use super::values::{Address, Application, Network, Span};
use crate::wire::Name;

/// A peer known by name, or in `accept` the peers that fit a pattern.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "PeerBy{Host}")]
pub struct Peer<Host> {
    /// The peer's Origin-Host.
    pub host: Host,
    /// The addresses to connect to. With SCTP they make one association. Without any, the peer connects to the router.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub connect: List<Address>,
    /// The source addresses that the peer may connect from. The default is any address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<List<Network>>,
    /// The router's own address and names towards this peer.
    #[serde(default, skip_serializing_if = "Local::is_empty")]
    pub local: Local,
    /// Replaces `node.route_record` for requests to this peer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub route_record: Option<RouteRecord>,
    /// The DSCP of what we send to this peer, from 0 to 63. It comes before a listener's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dscp: Option<u8>,
    #[serde(default)]
    pub transport: Transport,
    /// Requires TLS with this peer, whichever side connects.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sctp: Option<Sctp>,
    /// How many connections to keep or admit, spread over the workers.
    #[serde(default = "one::<u8>")]
    pub connections: u8,
    /// Give each connection after the first a numbered Origin-Host: c2.dra.example.net and so on.
    #[serde(default)]
    pub identity_per_connection: bool,
    /// Overrides of the top-level timers.
    #[serde(default)]
    pub timers: Timers,
    /// Applications to announce to this peer in place of the relay application: a list, or `routed`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub advertise: Option<Advertise>,
    /// Host-IP-Address values to announce in place of the connection's own address.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub host_ip_addresses: List<IpAddr>,
    /// Accept a Vendor-Specific-Application-Id that holds both an Auth and an Acct id.
    #[serde(default)]
    pub allow_two_application_ids: bool,
    /// Set the P bit on this peer's requests that are addressed elsewhere, and relay them.
    #[serde(default)]
    pub force_proxiable: bool,
    /// False marks a peer outside your network, which `edge` screens. It is also the default for `send` and `believe`.
    #[serde(default = "yes")]
    pub trusted: bool,
    /// Whether the peer may be sent Load, overload and priority AVPs.
    #[serde(default)]
    pub send: Permissions,
    /// Whether the router acts on the peer's Load, overload and priority AVPs, and passes them on.
    #[serde(default)]
    pub believe: Permissions,
    /// Whether the router follows this peer's redirects. The default is the value of `trusted`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub follow_redirects: Option<bool>,
    #[serde(default)]
    pub rate_limit: RateLimit,
    /// The most requests that the peer may have unanswered, over all workers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_pending: Option<u32>,
    #[serde(default)]
    pub rewrite: PeerRewrites,
}

/// The name in the Route-Record that is added to each request: the peer that it came from, or the router's own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RouteRecord {
    #[default]
    PreviousHop,
    #[serde(rename = "self")]
    Own,
}

impl Peer<Name> {
    /// A peer with every setting at its default.
    pub fn named(host: Name) -> Peer<Name> {
        let bare: Peer<()> = serde_json::from_str(r#"{"host": null}"#).expect("only `host` is required");
        bare.for_host(host)
    }

    /// The same peer, announcing these in place of the relay application.
    pub fn advertising(self, applications: Vec<Application>) -> Peer<Name> {
        Peer { advertise: Some(Advertise::Listed(List(applications))), ..self }
    }

    /// The same peer, with the applications that `advertise: routed` stands for under these routes.
    pub fn under_routes(self, deliveries: &Deliveries) -> Peer<Name> {
        if self.advertise != Some(Advertise::Routed) {
            return self;
        }
        let applications = deliveries.to(Some(&self.host));
        self.advertising(applications)
    }

    /// The same peer with no connections.
    pub fn retired(&self) -> Peer<Name> {
        Peer { connections: 0, ..self.clone() }
    }
}

impl<Host> Peer<Host> {
    pub const MAX_CONNECTIONS: u8 = 128;

    pub fn admits_source(&self, source: IpAddr) -> bool {
        self.from.as_ref().is_none_or(|ranges| Network::any_holds(ranges, source))
    }

    /// Whether `remote` is of the family of `local.address`, or of a further local address of an SCTP association.
    pub fn can_dial(&self, remote: IpAddr) -> bool {
        let Some(local) = self.local.socket_address() else { return true };
        let further = self.sctp.iter().flat_map(|sctp| sctp.local_addresses.iter().copied());
        further.chain([local.ip()]).any(|address| address.is_ipv4() == remote.is_ipv4())
    }

    /// `None` if the relay application is announced.
    pub fn advertised(&self) -> Option<&[Application]> {
        self.advertise.as_ref()?.listed()
    }

    /// What each dial in turn is given. All of an SCTP peer's addresses make one association.
    pub fn destinations(&self) -> std::slice::Chunks<'_, Address> {
        let per_dial = if self.transport == Transport::Sctp { usize::MAX } else { 1 };
        self.connect.chunks(per_dial)
    }

    /// The same settings for another host.
    pub fn for_host<Other>(&self, host: Other) -> Peer<Other> {
        Peer {
            host,
            connect: self.connect.clone(),
            from: self.from.clone(),
            local: self.local.clone(),
            route_record: self.route_record,
            dscp: self.dscp,
            transport: self.transport,
            tls: self.tls.clone(),
            sctp: self.sctp.clone(),
            follow_redirects: self.follow_redirects,
            connections: self.connections,
            identity_per_connection: self.identity_per_connection,
            timers: self.timers,
            advertise: self.advertise.clone(),
            host_ip_addresses: self.host_ip_addresses.clone(),
            allow_two_application_ids: self.allow_two_application_ids,
            force_proxiable: self.force_proxiable,
            trusted: self.trusted,
            send: self.send,
            believe: self.believe,
            rate_limit: self.rate_limit,
            max_pending: self.max_pending,
            rewrite: self.rewrite.clone(),
        }
    }
}

/// Declares the timers once, as they are written (each optional) and as they are used.
macro_rules! timers {
    ($($(#[$doc:meta])* $name:ident: $seconds:literal,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct Timers {
            $($(#[$doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $name: Option<Span>,)*
            /// What each further wait before redialling is multiplied by.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub reconnect_backoff: Option<f64>,
        }

        /// The timers that apply to one peer.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct Timing {
            $(pub $name: Duration,)*
            pub reconnect_backoff: f64,
            /// How long a DWA may take, where that is not another `watchdog`.
            pub watchdog_answer: Option<Duration>,
        }

        impl Timers {
            pub const DEFAULT: Timers = Timers {
                $($name: Some(Span(Duration::from_secs($seconds))),)*
                reconnect_backoff: Some(DEFAULT_BACKOFF),
            };

            pub fn or(&self, other: &Timers) -> Timers {
                Timers {
                    $($name: self.$name.or(other.$name),)*
                    reconnect_backoff: self.reconnect_backoff.or(other.reconnect_backoff),
                }
            }

            pub fn timing(&self) -> Timing {
                Timing {
                    $($name: self.$name.map_or(Duration::from_secs($seconds), |span| span.0),)*
                    reconnect_backoff: self.reconnect_backoff.unwrap_or(DEFAULT_BACKOFF),
                    watchdog_answer: None,
                }
            }

            pub(super) fn spans(&self) -> impl Iterator<Item = (&'static str, Option<Span>)> {
                [$((stringify!($name), self.$name),)*].into_iter()
            }
        }
    };
}

const DEFAULT_BACKOFF: f64 = 1.5;

timers! {
    /// How long dialling one address may take.
    connect: 10,
    /// How long a CER or CEA may take to come.
    capabilities: 5,
    /// Silence after which a DWR is sent (Twinit in RFC 3539).
    watchdog: 30,
    /// How long an answer may take to come.
    answer: 5,
    /// The first wait before redialling.
    reconnect: 5,
    /// The longest wait before redialling.
    reconnect_max: 30,
    /// The wait before redialling a peer that left as BUSY or DO_NOT_WANT_TO_TALK_TO_YOU.
    reconnect_unwelcome: 300,
    /// How long an open connection has to prove itself alive when a new one claims its name.
    probe: 2,
    /// How long a closing connection is kept for the answers still due on it.
    drain: 5,
}

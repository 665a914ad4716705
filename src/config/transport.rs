//! The keys that say how connections are made: `listen`, `transport`, `tls` and `sctp`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::containers::List;
use super::defaults::yes;
use super::values::{Address, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Listener {
    /// An IP address of this machine, and a port.
    pub address: Address,
    #[serde(default)]
    pub transport: Transport,
    /// Every connection begins with a TLS handshake.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sctp: Option<Sctp>,
    /// The DSCP of what we send on its connections, from 0 to 63.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dscp: Option<u8>,
    /// False admits only untrusted peers there.
    #[serde(default = "yes")]
    pub trusted: bool,
}

impl Listener {
    pub(super) fn loopback() -> Vec<Listener> {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, Address::DIAMETER_PORT)).into();
        vec![Listener { address, transport: Transport::Tcp, tls: None, sctp: None, dscp: None, trusted: true }]
    }

    pub fn socket_address(&self) -> Option<SocketAddr> {
        self.address.to_socket_address(Address::default_port(self.tls.is_some()))
    }

    /// Whether it listens on every address of this machine.
    pub fn is_wildcard(&self) -> bool {
        self.socket_address().is_some_and(|bound| bound.ip().is_unspecified())
    }

    /// Whether it listens on this address, by name or by a wildcard.
    pub fn covers(&self, address: IpAddr) -> bool {
        let Some(bound) = self.socket_address() else { return false };
        let is_wildcard = bound.ip().is_unspecified() && bound.is_ipv4() == address.is_ipv4();
        let address = address.to_canonical();
        let is_further = self.sctp.as_ref().is_some_and(|sctp| sctp.local_addresses.contains(&address));
        is_wildcard || is_further || bound.ip() == address
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Transport {
    #[default]
    Tcp,
    Sctp,
}

/// TLS 1.2 or 1.3, with certificates and a key in PEM files.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    /// Our certificate, followed by any intermediate ones.
    pub certificate: PathBuf,
    /// The private key of `certificate`, without a passphrase.
    pub key: PathBuf,
    /// The authorities that the other side's certificate must come from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ca: Option<PathBuf>,
    /// Whoever connects to us must show a certificate.
    #[serde(default = "yes")]
    pub mutual: bool,
    /// The TLS handshake follows the CER and CEA, on the plain port, as older peers expect.
    #[serde(default)]
    pub inband: bool,
}

impl Tls {
    /// Mutual if there is a `ca`.
    pub fn new(certificate: PathBuf, key: PathBuf, ca: Option<PathBuf>) -> Tls {
        Tls { certificate, key, ca, mutual: true, inband: false }
    }
}

/// An association's settings. Timers and counts that are not given are the kernel's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Sctp {
    /// For a peer, the addresses to connect from. For a listener, further addresses besides its `address`.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub local_addresses: List<IpAddr>,
    /// How many streams to send on. The default is 16.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub streams: Option<u16>,
    /// How often an idle path is tested.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heartbeat: Option<Span>,
    /// The first retransmission timeout.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rto_initial: Option<Span>,
    /// The shortest retransmission timeout. Keep it above the peer's delayed SACK, which is usually 200 ms.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rto_min: Option<Span>,
    /// The longest retransmission timeout.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rto_max: Option<Span>,
    /// Retransmissions after which a path is down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path_retransmissions: Option<u16>,
    /// Retransmissions after which the association is given up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retransmissions: Option<u16>,
}

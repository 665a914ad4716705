//! What a pool and a server are started with.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{self, Application, Peer, Tls};
use crate::transport::tls::Credentials;
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::{Name, Origin};

/// Why a pool or a server could not start.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(pub(crate) String);

/// How a connection is made.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Transport {
    /// Plain TCP, by default on port 3868.
    #[default]
    Tcp,
    /// One association over all the addresses, by default on port 3868.
    Sctp,
    /// Mutual TLS over TCP, by default on port 5868. The other side's certificate must name its Origin-Host.
    Tls {
        /// Our certificate and any intermediate ones, in PEM.
        certificate: PathBuf,
        /// Its key.
        key: PathBuf,
        /// The authorities that the other side's certificate must come from.
        ca: PathBuf,
    },
}

impl Transport {
    pub(super) fn protocol(&self) -> config::Transport {
        match self {
            Transport::Sctp => config::Transport::Sctp,
            Transport::Tcp | Transport::Tls { .. } => config::Transport::Tcp,
        }
    }

    /// Reads the files of TLS.
    pub(super) fn credentials(&self) -> Result<Option<Arc<Credentials>>, SetupError> {
        let Transport::Tls { certificate, key, ca } = self.clone() else { return Ok(None) };
        let files = Tls::new(certificate, key, Some(ca));
        let credentials = Credentials::load(&files).map_err(|(_, problem)| SetupError(problem))?;
        Ok(Some(Arc::new(credentials)))
    }
}

/// An agent, or a server, that a pool connects to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dra {
    /// The Origin-Host that its CEA must have.
    pub host: String,
    /// Such as `10.0.0.1:3868` or `dra.example.net`. Connections spread over them, and each falls back to the others.
    pub addresses: Vec<String>,
    /// The default is TCP.
    pub transport: Transport,
}

impl Dra {
    /// One with a single address.
    pub fn new(host: impl Into<String>, address: impl Into<String>) -> Dra {
        Dra { host: host.into(), addresses: vec![address.into()], transport: Transport::Tcp }
    }
}

/// The settings of a peer to which `applications` are announced.
pub(super) fn advertising(host: Name, applications: &[u32]) -> Peer<Name> {
    let applications = applications.iter().copied().map(Application).collect();
    Peer { allow_two_application_ids: true, ..Peer::named(host).advertising(applications) }
}

pub(crate) fn origin(host: &str, realm: &str) -> Result<Origin, SetupError> {
    Ok(Origin { host: host.parse().map_err(SetupError)?, realm: realm.parse().map_err(SetupError)? })
}

/// The settings of a [`Pool`](super::Pool). Start from [`PoolOptions::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PoolOptions {
    /// Our Origin-Host.
    pub host: String,
    /// Our Origin-Realm, and the Destination-Realm of a request that has none.
    pub realm: String,
    /// The applications to announce.
    pub applications: Vec<u32>,
    /// Our Vendor-Id: 10415.
    pub vendor: u32,
    /// Whom to connect to: 1 to 64.
    pub dras: Vec<Dra>,
    /// Connections to each: 5, and at most 128.
    pub connections: u8,
    /// Give the second connection the Origin-Host `c2.HOST`, and so on, for agents that allow one for each name.
    pub identity_per_connection: bool,
    /// Share requests among the agents by their Load reports (RFC 8583), rather than evenly among the connections.
    pub balance_by_load: bool,
    /// For connecting: 10 s.
    pub connect_timeout: Duration,
    /// For the CEA: 5 s.
    pub cea_timeout: Duration,
    /// Silence before a DWR: 30 s.
    pub watchdog: Duration,
    /// For the DWA: 10 s. Then the connection's requests fail over, and after as long again it is closed.
    pub watchdog_timeout: Duration,
    /// The first wait before redialling: 5 s.
    pub redial: Duration,
    /// What each further wait is multiplied by: 1.5.
    pub redial_backoff: f64,
    /// The longest wait: 5 minutes.
    pub redial_max: Duration,
    /// For an answer, all waiting and failing over included: 5 s.
    pub request_timeout: Duration,
    /// Requests in hand at one time: 10,000. Further callers wait.
    pub max_pending: usize,
    /// Requests a second. Further ones wait.
    pub rate_limit: Option<u32>,
}

impl PoolOptions {
    /// The defaults, with no agent yet.
    pub fn new(host: impl Into<String>, realm: impl Into<String>, application: u32) -> PoolOptions {
        PoolOptions {
            host: host.into(),
            realm: realm.into(),
            applications: vec![application],
            vendor: VENDOR_3GPP,
            dras: Vec::new(),
            connections: 5,
            identity_per_connection: false,
            balance_by_load: false,
            connect_timeout: Duration::from_secs(10),
            cea_timeout: Duration::from_secs(5),
            watchdog: Duration::from_secs(30),
            watchdog_timeout: Duration::from_secs(10),
            redial: Duration::from_secs(5),
            redial_backoff: 1.5,
            redial_max: Duration::from_secs(300),
            request_timeout: Duration::from_secs(5),
            max_pending: 10_000,
            rate_limit: None,
        }
    }

    pub(super) fn check(&self) -> Result<(), SetupError> {
        let durations = [
            self.connect_timeout,
            self.cea_timeout,
            self.watchdog,
            self.watchdog_timeout,
            self.redial,
            self.redial_max,
            self.request_timeout,
        ];
        let require = |holds: bool, advice: &str| if holds { Ok(()) } else { Err(SetupError(advice.into())) };
        require((1..=64).contains(&self.dras.len()), "give 1 to 64 `dras`")?;
        require((1..=Peer::<Name>::MAX_CONNECTIONS).contains(&self.connections), "give 1 to 128 `connections`")?;
        let allowed = Duration::from_millis(1)..=LONGEST;
        require(durations.iter().all(|duration| allowed.contains(duration)), "give each duration from 1 ms to a year")?;
        require((1.0..=100.0).contains(&self.redial_backoff), "give a `redial_backoff` from 1 to 100")?;
        require((1..=10_000_000).contains(&self.max_pending), "give a `max_pending` from 1 to 10,000,000")?;
        require(self.rate_limit != Some(0), "give a `rate_limit` of 1 or more, or none")
    }
}

pub(super) const LONGEST: Duration = Duration::from_secs(366 * 86_400);

/// The settings of a [`Server`](super::Server). Start from [`ServerOptions::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerOptions {
    /// Our Origin-Host.
    pub host: String,
    /// Our Origin-Realm.
    pub realm: String,
    /// Where to listen, such as `127.0.0.1:3868`. Anybody who can reach it is served.
    pub address: String,
    /// The default is TCP.
    pub transport: Transport,
    /// The applications to announce. Requests of others get 3007.
    pub applications: Vec<u32>,
    /// Put a HOST Load report in each answer: true.
    pub report_load: bool,
}

impl ServerOptions {
    /// The defaults.
    pub fn new(
        host: impl Into<String>,
        realm: impl Into<String>,
        address: impl Into<String>,
        application: u32,
    ) -> ServerOptions {
        ServerOptions {
            host: host.into(),
            realm: realm.into(),
            address: address.into(),
            transport: Transport::Tcp,
            applications: vec![application],
            report_load: true,
        }
    }
}

//! Finds a realm's servers: NAPTR, then SRV, then addresses (RFC 6733 §5.2, RFC 6408 §5).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::rdata::NAPTR;
use hickory_resolver::proto::rr::{RData, RecordType};

use crate::config::{Address, Discovery, Network, Transport};
use crate::relay::{DnsQuery, Service};
use crate::routing::Table;
use crate::wire::Name;
use crate::wire::codes::application;

const QUERY_TIMEOUT: Duration = Duration::from_secs(2);
const SEARCH_TIMEOUT: Duration = Duration::from_secs(10);
/// Bounds what a name server can make one search cost. It also ends loops of NAPTR records.
const MAX_QUERIES: usize = 64;
const MAX_ADDRESSES: usize = 8;
const MAX_TTL: Duration = Duration::from_secs(86_400);

pub struct Found {
    /// At least one.
    pub servers: Vec<Server>,
    pub ttl: Duration,
}

#[derive(Debug)]
pub struct Server {
    pub host: Name,
    pub addresses: Vec<SocketAddr>,
    pub transport: Transport,
    pub rank: Rank,
    pub weight: u16,
}

/// The lowest is used first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// Which of the NAPTR preferences, in the order in which they were followed, led to the server.
    pub naptr_preference: usize,
    pub srv_priority: u16,
}

pub fn resolver(settings: &Discovery) -> Result<TokioResolver, String> {
    let addresses = settings.name_servers.iter().filter_map(|server| server.to_socket_address(53));
    let servers: Vec<_> = addresses.map(name_server).collect();
    let mut builder = if servers.is_empty() {
        TokioResolver::builder_tokio()
            .map_err(|error| format!("the system has no name server ({error}); set discovery.name_servers"))?
    } else {
        TokioResolver::builder_with_config(ResolverConfig::from_name_servers(servers), TokioRuntimeProvider::default())
    };
    let options = builder.options_mut();
    // Whole results are cached and refreshed, so the resolver keeps nothing.
    options.cache_size = 0;
    options.timeout = QUERY_TIMEOUT;
    options.use_hosts_file = ResolveHosts::Never;
    builder.build().map_err(|error| error.to_string())
}

fn name_server(address: SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    for connection in &mut server.connections {
        connection.port = address.port();
    }
    server
}

/// All the DNS queries of one look-up.
pub struct Search {
    resolver: TokioResolver,
    settings: Discovery,
    table: Arc<Table>,
    servers: Vec<Server>,
    queries: usize,
    naptr_preference: usize,
    valid_until: Instant,
    /// The latest reason why something was of no use.
    problem: String,
}

impl Search {
    pub fn new(resolver: TokioResolver, settings: Discovery, table: Arc<Table>) -> Search {
        Search {
            resolver,
            settings,
            table,
            servers: Vec::new(),
            queries: 0,
            naptr_preference: 0,
            valid_until: Instant::now() + MAX_TTL,
            problem: "DNS has no Diameter records for it".into(),
        }
    }

    pub async fn run(mut self, query: &DnsQuery) -> Result<Found, String> {
        let finished = tokio::time::timeout(SEARCH_TIMEOUT, self.find(query)).await;
        if finished.is_err() {
            self.problem = "the name servers took too long".into();
        }
        if self.servers.is_empty() {
            return Err(self.problem);
        }
        Ok(Found { servers: self.servers, ttl: self.valid_until.saturating_duration_since(Instant::now()) })
    }

    async fn find(&mut self, query: &DnsQuery) {
        let name = format!("{}.", query.name.canonical());
        match query.service {
            Service::Application(id) => self.find_realm(&name, id).await,
            Service::Host { port, is_secure, is_sctp } => {
                let transport = if is_sctp { Transport::Sctp } else { Transport::Tcp };
                if is_secure == self.settings.is_secure() && self.settings.transports.contains(&transport) {
                    self.find_host(&name, port, transport, 0, 1).await;
                } else {
                    self.problem = "the URI's transport or security is not that of `discovery`".into();
                }
            }
        }
    }

    async fn find_realm(&mut self, realm: &str, application: u32) {
        let has_naptr = self.follow_naptr(realm, application).await;
        if has_naptr {
            return;
        }
        for transport in self.settings.transports.0.clone() {
            let service = if self.settings.is_secure() { "_diameters" } else { "_diameter" };
            let protocol = if transport == Transport::Sctp { "_sctp" } else { "_tcp" };
            self.naptr_preference += 1;
            self.follow_srv(&format!("{service}.{protocol}.{realm}"), transport).await;
        }
    }

    /// Returns whether the name has any record for Diameter.
    async fn follow_naptr(&mut self, name: &str, application: u32) -> bool {
        let answers = self.query(name, RecordType::NAPTR).await;
        let mut records: Vec<_> = answers.iter().filter_map(DiameterNaptr::read).collect();
        if records.is_empty() {
            return false;
        }
        if records.iter().any(|record| record.application.is_some()) {
            records.retain(|record| record.application.is_some_and(|id| id == application || id == application::RELAY));
        }
        records.sort_by_key(DiameterNaptr::precedence);
        let mut previous = None;
        for record in records {
            if previous != Some(record.precedence()) {
                previous = Some(record.precedence());
                self.naptr_preference += 1;
            }
            let mut transports = self.settings.transports.iter().copied();
            let Some(transport) = transports.find(|transport| record.offers(self.tag(*transport))) else { continue };
            let next = record.naptr.replacement.to_ascii();
            match &record.naptr.flags.to_ascii_lowercase()[..] {
                b"s" => self.follow_srv(&next, transport).await,
                b"a" => self.find_host(&next, None, transport, 0, 1).await,
                b"" => {
                    Box::pin(self.follow_naptr(&next, application)).await;
                }
                _ => {}
            }
        }
        true
    }

    fn tag(&self, transport: Transport) -> &'static str {
        match transport {
            Transport::Sctp => "diameter.sctp",
            Transport::Tcp if self.settings.is_secure() => "diameter.tls.tcp",
            Transport::Tcp => "diameter.tcp",
        }
    }

    async fn follow_srv(&mut self, name: &str, transport: Transport) {
        let mut records = Vec::new();
        for answer in self.query(name, RecordType::SRV).await {
            if let RData::SRV(record) = answer {
                records.push(record);
            }
        }
        records.sort_by_key(|record| (record.priority, record.target.clone()));
        // A target of "." means that there is no service (RFC 2782).
        for record in records.iter().filter(|record| !record.target.is_root() && record.port != 0) {
            let target = record.target.to_ascii();
            self.find_host(&target, Some(record.port), transport, record.priority, record.weight).await;
        }
    }

    async fn find_host(&mut self, name: &str, port: Option<u16>, transport: Transport, priority: u16, weight: u16) {
        let host = name.trim_end_matches('.').parse::<Name>().ok();
        let Some(host) = host.filter(|host| self.table.may_discover(host.as_ref())) else {
            self.problem = format!("{name:?} lies outside the realms that routes may discover");
            return;
        };
        if self.servers.iter().any(|server| server.host == host) {
            return;
        }
        let port = port.unwrap_or(Address::default_port(self.settings.is_secure()));
        let mut addresses = Vec::new();
        for kind in [RecordType::A, RecordType::AAAA] {
            let answers = self.query(name, kind).await;
            addresses.extend(answers.iter().filter_map(RData::ip_addr).map(|ip| SocketAddr::new(ip, port)));
        }
        let is_allowed = |address: &SocketAddr| Network::any_holds(&self.settings.networks, address.ip());
        if let Some(outside) = addresses.iter().find(|address| !is_allowed(address)) {
            self.problem = format!("{host} is at {}, outside discovery.networks", outside.ip());
        }
        addresses.retain(is_allowed);
        // Name servers rotate their records, which must not look like a change.
        addresses.sort_unstable();
        addresses.truncate(MAX_ADDRESSES);
        if !addresses.is_empty() {
            let rank = Rank { naptr_preference: self.naptr_preference, srv_priority: priority };
            self.servers.push(Server { host, addresses, transport, rank, weight });
        }
    }

    async fn query(&mut self, name: &str, kind: RecordType) -> Vec<RData> {
        self.queries += 1;
        if self.queries > MAX_QUERIES {
            return Vec::new();
        }
        match self.resolver.lookup(name, kind).await {
            Ok(found) => {
                self.valid_until = self.valid_until.min(found.valid_until());
                found.answers().iter().map(|record| record.data.clone()).collect()
            }
            Err(error) if error.is_no_records_found() => Vec::new(),
            Err(error) => {
                self.problem = format!("the {kind} query failed: {error}");
                Vec::new()
            }
        }
    }
}

/// A NAPTR record for Diameter (RFC 6408 §3).
struct DiameterNaptr<'a> {
    naptr: &'a NAPTR,
    application: Option<u32>,
    /// An empty list stands for all.
    protocols: Vec<String>,
}

impl<'a> DiameterNaptr<'a> {
    fn read(answer: &'a RData) -> Option<Self> {
        let RData::NAPTR(naptr) = answer else { return None };
        let service = str::from_utf8(&naptr.services).ok()?.to_ascii_lowercase();
        let mut parts = service.split(':');
        let application = match parts.next()? {
            "aaa" => None,
            tag => Some(tag.strip_prefix("aaa+ap")?.parse().ok()?),
        };
        Some(DiameterNaptr { naptr, application, protocols: parts.map(String::from).collect() })
    }

    /// The lowest is followed first.
    fn precedence(&self) -> (u16, u16) {
        (self.naptr.order, self.naptr.preference)
    }

    fn offers(&self, tag: &str) -> bool {
        self.protocols.is_empty() || self.protocols.iter().any(|protocol| protocol == tag)
    }
}

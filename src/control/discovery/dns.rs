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

const QUERY_PATIENCE: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(10);
/// Bounds what a name server can make one search cost. It also ends loops of NAPTR records.
const MAX_QUERIES: usize = 64;
const MAX_ADDRESSES: usize = 8;
const LONGEST_LIFE: Duration = Duration::from_secs(86_400);

#[derive(Debug)]
pub struct Server {
    pub host: Name,
    pub addresses: Vec<SocketAddr>,
    pub transport: Transport,
    /// Which NAPTR preference led to it, and its SRV priority. The lowest is used first.
    pub rank: (usize, u16),
    pub weight: u16,
}

pub fn resolver(settings: &Discovery) -> Result<TokioResolver, String> {
    let servers = settings.name_servers.iter().filter_map(|server| server.to_socket_address(53)).map(|address| {
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        server.connections.iter_mut().for_each(|connection| connection.port = address.port());
        server
    });
    let mut builder = match servers.collect::<Vec<_>>() {
        none if none.is_empty() => TokioResolver::builder_tokio()
            .map_err(|error| format!("the system has no name server ({error}); set discovery.name_servers"))?,
        servers => TokioResolver::builder_with_config(
            ResolverConfig::from_name_servers(servers),
            TokioRuntimeProvider::default(),
        ),
    };
    let options = builder.options_mut();
    // Whole findings are kept and refreshed, so the resolver keeps nothing.
    (options.cache_size, options.timeout, options.use_hosts_file) = (0, QUERY_PATIENCE, ResolveHosts::Never);
    builder.build().map_err(|error| error.to_string())
}

pub struct Search {
    resolver: TokioResolver,
    settings: Discovery,
    table: Arc<Table>,
    servers: Vec<Server>,
    queries: usize,
    preferences: usize,
    valid_until: Instant,
    /// The latest reason why something was of no use.
    problem: String,
}

impl Search {
    pub fn new(resolver: TokioResolver, settings: Discovery, table: Arc<Table>) -> Search {
        let (valid_until, problem) = (Instant::now() + LONGEST_LIFE, "DNS has no Diameter records for it".into());
        Search { resolver, settings, table, servers: Vec::new(), queries: 0, preferences: 0, valid_until, problem }
    }

    /// At least one server, and how long the result holds.
    pub async fn run(mut self, sought: &DnsQuery) -> Result<(Vec<Server>, Duration), String> {
        let (name, search) = (format!("{}.", sought.name.canonical()), &mut self);
        let search = async move {
            match sought.service {
                Service::Application(id) => search.realm(&name, id).await,
                Service::Host { port, is_secure, is_sctp } => {
                    let transport = if is_sctp { Transport::Sctp } else { Transport::Tcp };
                    if is_secure == search.settings.is_secure() && search.settings.transports.contains(&transport) {
                        search.host(&name, port, transport, 0, 1).await;
                    } else {
                        search.problem = "the URI's transport or security is not that of `discovery`".into();
                    }
                }
            }
        };
        if tokio::time::timeout(PATIENCE, search).await.is_err() {
            self.problem = "the name servers took too long".into();
        }
        let life = self.valid_until.saturating_duration_since(Instant::now());
        if self.servers.is_empty() { Err(self.problem) } else { Ok((self.servers, life)) }
    }

    async fn realm(&mut self, realm: &str, application: u32) {
        if self.follow_naptr(realm, application).await {
            return;
        }
        for transport in self.settings.transports.0.clone() {
            let service = if self.settings.is_secure() { "_diameters" } else { "_diameter" };
            let protocol = if transport == Transport::Sctp { "_sctp" } else { "_tcp" };
            self.preferences += 1;
            self.follow_srv(&format!("{service}.{protocol}.{realm}"), transport).await;
        }
    }

    /// Returns whether the name has any record for Diameter.
    async fn follow_naptr(&mut self, name: &str, application: u32) -> bool {
        let records = self.query(name, RecordType::NAPTR).await.into_iter();
        let records: Vec<_> =
            records.filter_map(|data| if let RData::NAPTR(record) = data { Some(record) } else { None }).collect();
        let mut offers: Vec<_> = records.iter().filter_map(Offer::read).collect();
        let (is_diameter, names_applications) =
            (!offers.is_empty(), offers.iter().any(|offer| offer.application.is_some()));
        offers.retain(|offer| {
            !names_applications || [Some(application), Some(application::RELAY)].contains(&offer.application)
        });
        offers.sort_by_key(|offer| (offer.record.order, offer.record.preference));
        let mut previous = None;
        for Offer { record, protocols, .. } in offers {
            let place = Some((record.order, record.preference));
            self.preferences += usize::from(std::mem::replace(&mut previous, place) != place);
            let is_offered =
                |transport: &Transport| protocols.is_empty() || protocols.contains(&self.tag(*transport).into());
            let Some(transport) = self.settings.transports.iter().copied().find(is_offered) else { continue };
            let next = record.replacement.to_ascii();
            match &record.flags.to_ascii_lowercase()[..] {
                b"s" => self.follow_srv(&next, transport).await,
                b"a" => self.host(&next, None, transport, 0, 1).await,
                b"" => _ = Box::pin(self.follow_naptr(&next, application)).await,
                _ => {}
            }
        }
        is_diameter
    }

    fn tag(&self, transport: Transport) -> &'static str {
        match transport {
            Transport::Sctp => "diameter.sctp",
            Transport::Tcp if self.settings.is_secure() => "diameter.tls.tcp",
            Transport::Tcp => "diameter.tcp",
        }
    }

    async fn follow_srv(&mut self, name: &str, transport: Transport) {
        let records = self.query(name, RecordType::SRV).await.into_iter();
        let mut records: Vec<_> =
            records.filter_map(|data| if let RData::SRV(record) = data { Some(record) } else { None }).collect();
        records.sort_by_key(|record| (record.priority, record.target.clone()));
        // A target of "." means that there is no service (RFC 2782).
        for record in records.iter().filter(|record| !record.target.is_root() && record.port != 0) {
            self.host(&record.target.to_ascii(), Some(record.port), transport, record.priority, record.weight).await;
        }
    }

    async fn host(&mut self, name: &str, port: Option<u16>, transport: Transport, priority: u16, weight: u16) {
        let host =
            name.trim_end_matches('.').parse::<Name>().ok().filter(|host| self.table.may_discover(host.as_ref()));
        let Some(host) = host else {
            self.problem = format!("{name:?} lies outside the realms that routes may discover");
            return;
        };
        if self.servers.iter().any(|server| server.host == host) {
            return;
        }
        let (port, mut addresses) = (port.unwrap_or(Address::default_port(self.settings.is_secure())), Vec::new());
        for kind in [RecordType::A, RecordType::AAAA] {
            addresses.extend(
                self.query(name, kind).await.iter().filter_map(RData::ip_addr).map(|ip| SocketAddr::new(ip, port)),
            );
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
            self.servers.push(Server { host, addresses, transport, rank: (self.preferences, priority), weight });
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
                return found.answers().iter().map(|record| record.data.clone()).collect();
            }
            Err(error) if error.is_no_records_found() => {}
            Err(error) => self.problem = format!("the {kind} query failed: {error}"),
        }
        Vec::new()
    }
}

/// A NAPTR record for Diameter (RFC 6408 §3).
struct Offer<'a> {
    record: &'a NAPTR,
    application: Option<u32>,
    /// None stands for all.
    protocols: Vec<String>,
}

impl Offer<'_> {
    fn read(record: &NAPTR) -> Option<Offer<'_>> {
        let service = str::from_utf8(&record.services).ok()?.to_ascii_lowercase();
        let mut parts = service.split(':');
        let application = match parts.next()? {
            "aaa" => None,
            tag => Some(tag.strip_prefix("aaa+ap")?.parse().ok()?),
        };
        Some(Offer { record, application, protocols: parts.map(String::from).collect() })
    }
}

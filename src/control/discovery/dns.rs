//! Finds a realm's servers: NAPTR, then SRV, then addresses (RFC 6733 §5.2, RFC 6408 §5).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hickory_resolver::proto::rr::rdata::NAPTR;
use hickory_resolver::proto::rr::{RData, RecordType};

use super::known_answers::Question;
use super::queries::{MAX_QUERIES, Queries, Resolver};
use crate::config::{Address, Discovery, Network, Transport};
use crate::relay::{DnsQuery, Service};
use crate::routing::Table;
use crate::wire::Name;
use crate::wire::codes::application;

const MAX_ADDRESSES: usize = 8;

/// How a search ended.
pub struct Outcome {
    /// At least one server, or why there is none.
    pub servers: Result<Vec<Server>, String>,
    pub ttl: Duration,
    /// The first query that failed, if any did. The servers may then be out of date, or not all that there are.
    pub failed_query: Option<String>,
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

/// All the steps of one look-up.
pub struct Search {
    queries: Queries,
    settings: Discovery,
    table: Arc<Table>,
    servers: Vec<Server>,
    /// Their bound ends loops of NAPTR records.
    steps: usize,
    naptr_preference: usize,
    /// The latest reason why something was of no use.
    problem: String,
}

impl Search {
    pub fn new(resolver: Resolver, settings: Discovery, table: Arc<Table>) -> Search {
        Search {
            queries: Queries::new(resolver),
            settings,
            table,
            servers: Vec::new(),
            steps: 0,
            naptr_preference: 0,
            problem: "DNS has no Diameter records for it".into(),
        }
    }

    pub async fn run(mut self, query: &DnsQuery) -> Outcome {
        self.find(query).await;
        let ttl = self.queries.ttl();
        let failed_query = self.queries.first_failure();
        let servers = if self.servers.is_empty() { Err(self.problem) } else { Ok(self.servers) };
        self.queries.remember(servers.is_ok());
        Outcome { servers, ttl, failed_query }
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
        // SRV records count only if the realm is known to have no NAPTR record for Diameter.
        let Some(answers) = self.query(realm, RecordType::NAPTR).await else { return };
        if answers.iter().any(|answer| DiameterNaptr::read(answer).is_some()) {
            return self.follow_naptr(&answers, application).await;
        }
        for transport in self.settings.transports.0.clone() {
            let service = if self.settings.is_secure() { "_diameters" } else { "_diameter" };
            let protocol = if transport == Transport::Sctp { "_sctp" } else { "_tcp" };
            self.naptr_preference += 1;
            self.follow_srv(&format!("{service}.{protocol}.{realm}"), transport).await;
        }
    }

    async fn follow_naptr(&mut self, answers: &[RData], application: u32) {
        let mut records: Vec<_> = answers.iter().filter_map(DiameterNaptr::read).collect();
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
                    let Some(nested) = self.query(&next, RecordType::NAPTR).await else { continue };
                    Box::pin(self.follow_naptr(&nested, application)).await;
                }
                _ => {}
            }
        }
    }

    fn tag(&self, transport: Transport) -> &'static str {
        match transport {
            Transport::Sctp => "diameter.sctp",
            Transport::Tcp if self.settings.is_secure() => "diameter.tls.tcp",
            Transport::Tcp => "diameter.tcp",
        }
    }

    async fn follow_srv(&mut self, name: &str, transport: Transport) {
        let Some(answers) = self.query(name, RecordType::SRV).await else { return };
        let mut records = Vec::new();
        for answer in answers {
            if let RData::SRV(record) = answer {
                records.push(record);
            }
        }
        records.sort_by_key(|record| (record.priority, record.target.clone()));
        // A target of "." means that there is no service (RFC 2782).
        records.retain(|record| !record.target.is_root() && record.port != 0);
        let targets = records.iter().map(|record| record.target.to_ascii());
        let targets = targets.filter(|target| self.discoverable(target).is_some());
        let questions: Vec<_> = targets.flat_map(|target| address_questions(&target)).collect();
        self.queries.ask(&questions).await;
        for record in records {
            let target = record.target.to_ascii();
            self.find_host(&target, Some(record.port), transport, record.priority, record.weight).await;
        }
    }

    fn discoverable(&self, name: &str) -> Option<Name> {
        let host = name.trim_end_matches('.').parse::<Name>().ok();
        host.filter(|host| self.table.may_discover(host.as_ref()))
    }

    async fn find_host(&mut self, name: &str, port: Option<u16>, transport: Transport, priority: u16, weight: u16) {
        let Some(host) = self.discoverable(name) else {
            self.problem = format!("{name:?} lies outside the realms that routes may discover");
            return;
        };
        if self.servers.iter().any(|server| server.host == host) {
            return;
        }
        let port = port.unwrap_or(Address::default_port(self.settings.is_secure()));
        let questions = address_questions(name);
        self.queries.ask(&questions).await;
        let mut addresses = Vec::new();
        for question in questions {
            let Some(answers) = self.queries.records(question).await else { continue };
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

    /// `None` if the records are not known, which does not mean that there are none.
    async fn query(&mut self, name: &str, kind: RecordType) -> Option<Vec<RData>> {
        self.steps += 1;
        if self.steps > MAX_QUERIES {
            self.problem = format!("its records take more than {MAX_QUERIES} queries to follow");
            return None;
        }
        self.queries.records(Question::new(name, kind)).await
    }
}

fn address_questions(host: &str) -> [Question; 2] {
    [RecordType::A, RecordType::AAAA].map(|kind| Question::new(host, kind))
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

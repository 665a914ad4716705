//! Puts one search's questions to the name servers, and tells a failed query from an empty answer.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::{DnsError, NetError, NoRecords};
use hickory_resolver::proto::op::ResponseCode;
use hickory_resolver::proto::rr::RData;
use tokio::task::JoinSet;

use super::known_answers::{Answer, KnownAnswers, Question};
use crate::config::{Address, Discovery};

const QUERY_TIMEOUT: Duration = Duration::from_secs(2);
const SEARCH_TIMEOUT: Duration = Duration::from_secs(10);
/// Bounds what a name server can make one search cost.
pub const MAX_QUERIES: usize = 64;
/// Each takes a socket.
const QUERIES_AT_ONCE: usize = 8;
const MAX_TTL: Duration = Duration::from_secs(86_400);

/// The name servers, and what they last answered. All searches share it.
#[derive(Clone)]
pub struct Resolver {
    client: TokioResolver,
    name_servers: Arc<[Address]>,
    known: Arc<Mutex<KnownAnswers>>,
}

impl Resolver {
    pub fn new(settings: &Discovery) -> Result<Resolver, String> {
        let addresses = settings.name_servers.iter().filter_map(|server| server.to_socket_address(53));
        let servers: Vec<_> = addresses.map(name_server).collect();
        let mut builder = if servers.is_empty() {
            TokioResolver::builder_tokio()
                .map_err(|_| "no name server can be read from /etc/resolv.conf; set discovery.name_servers")?
        } else {
            let config = ResolverConfig::from_name_servers(servers);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        let options = builder.options_mut();
        // Whole results are cached and refreshed, so the client keeps nothing.
        options.cache_size = 0;
        options.timeout = QUERY_TIMEOUT;
        options.use_hosts_file = ResolveHosts::Never;
        let client = builder.build().map_err(|_| "the name servers cannot be used; check discovery.name_servers")?;
        Ok(Resolver { client, name_servers: settings.name_servers[..].into(), known: Arc::default() })
    }

    pub fn has_name_servers_of(&self, settings: &Discovery) -> bool {
        self.name_servers[..] == settings.name_servers[..]
    }

    /// Forgets the answers that are too old to stand in for a query.
    pub fn expire(&self) {
        self.known().expire(Instant::now());
    }

    fn known(&self) -> MutexGuard<'_, KnownAnswers> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn name_server(address: SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    for connection in &mut server.connections {
        connection.port = address.port();
    }
    server
}

/// The queries of one search.
pub struct Queries {
    resolver: Resolver,
    deadline: Instant,
    /// `None` for a query that failed.
    answers: HashMap<Question, Option<Answer>>,
    first_failure: Option<String>,
}

impl Queries {
    pub fn new(resolver: Resolver) -> Queries {
        Queries { resolver, deadline: Instant::now() + SEARCH_TIMEOUT, answers: HashMap::new(), first_failure: None }
    }

    /// If the query fails, the records that were last known. `None` if nothing is known.
    pub async fn records(&mut self, question: Question) -> Option<Vec<RData>> {
        self.ask(std::slice::from_ref(&question)).await;
        match self.answers.get(&question)? {
            Some(answer) => Some(answer.records.clone()),
            None => self.resolver.known().get(&question, Instant::now()).map(|known| known.records.clone()),
        }
    }

    /// Asks several at once, so that one that gets no reply does not use up the time of the others.
    pub async fn ask(&mut self, questions: &[Question]) {
        for batch in questions.chunks(QUERIES_AT_ONCE) {
            let timeout = QUERY_TIMEOUT.min(self.deadline.saturating_duration_since(Instant::now()));
            let mut under_way = JoinSet::new();
            for question in batch {
                if self.answers.contains_key(question) {
                    continue;
                }
                if self.answers.len() >= MAX_QUERIES {
                    self.note(question.clone(), Err(format!("a search may make only {MAX_QUERIES} queries")));
                    continue;
                }
                self.answers.insert(question.clone(), None);
                let client = self.resolver.client.clone();
                let question = question.clone();
                under_way.spawn(async move {
                    let outcome = query(&client, &question, timeout).await;
                    (question, outcome)
                });
            }
            for (question, outcome) in under_way.join_all().await {
                self.note(question, outcome);
            }
        }
    }

    fn note(&mut self, question: Question, outcome: Result<Answer, String>) {
        match outcome {
            Ok(answer) => {
                self.answers.insert(question, Some(answer));
            }
            Err(cause) if self.first_failure.is_none() => {
                let Question { name, kind } = question;
                self.first_failure = Some(format!("the {kind} query for {name} failed: {cause}"));
            }
            Err(_) => {}
        }
    }

    pub fn first_failure(&self) -> Option<String> {
        self.first_failure.clone()
    }

    /// The time until the first of the records that came runs out.
    pub fn ttl(&self) -> Duration {
        let with_records = self.answers.values().flatten().filter(|answer| !answer.records.is_empty());
        let end = with_records.map(|answer| answer.valid_until).min();
        end.map_or(MAX_TTL, |end| end.saturating_duration_since(Instant::now()))
    }

    /// Keeps the answers for later searches. One that found no server only corrects what is known, so that
    /// requests for realms that do not exist take no room.
    pub fn remember(self, has_found_servers: bool) {
        let mut known = self.resolver.known();
        for (question, answer) in self.answers {
            if let Some(answer) = answer
                && (has_found_servers || known.contains(&question))
            {
                known.insert(question, answer);
            }
        }
    }
}

async fn query(client: &TokioResolver, question: &Question, timeout: Duration) -> Result<Answer, String> {
    if timeout.is_zero() {
        return Err("the name servers took too long over the earlier ones".into());
    }
    let lookup = client.lookup(question.name.as_str(), question.kind);
    match tokio::time::timeout(timeout, lookup).await.unwrap_or(Err(NetError::Timeout)) {
        Ok(found) => {
            let records = found.answers().iter().map(|record| record.data.clone());
            let records: Vec<_> = records.filter(is_readable).collect();
            if records.is_empty() {
                return Err("the reply has no record that can be read".into());
            }
            Ok(Answer { records, valid_until: found.valid_until().min(Instant::now() + MAX_TTL) })
        }
        Err(NetError::Dns(DnsError::NoRecordsFound(reply))) => empty_answer(&reply),
        Err(error) => Err(describe(&error)),
    }
}

/// The client's own texts speak of its inner workings.
fn describe(error: &NetError) -> String {
    match error {
        NetError::Dns(DnsError::ResponseCode(code)) => describe_code(*code),
        NetError::Timeout => "no reply came in time".into(),
        NetError::Io(error) => format!("the name server cannot be reached: {error}"),
        NetError::NoConnections | NetError::Busy | NetError::ConnectionClosed => "no name server can be reached".into(),
        NetError::Truncated => "the reply is too long for UDP, and the name server does not answer over TCP".into(),
        _ => "the name is not one that DNS allows, or the reply cannot be read".into(),
    }
}

fn describe_code(code: ResponseCode) -> String {
    match code {
        ResponseCode::ServFail => "the name server could not find the answer (SERVFAIL)".into(),
        ResponseCode::Refused => "the name server refuses to answer us (REFUSED)".into(),
        code => format!("the response code is {}", u16::from(code)),
    }
}

fn is_readable(record: &RData) -> bool {
    matches!(record, RData::NAPTR(_) | RData::SRV(_) | RData::A(_) | RData::AAAA(_))
}

/// The client also reports a referral, and a response code that it does not know, as a lack of records.
fn empty_answer(reply: &NoRecords) -> Result<Answer, String> {
    match reply.response_code {
        ResponseCode::NoError if reply.soa.is_none() && reply.ns.is_some() => {
            Err("the name server does not recurse, and gave a referral".into())
        }
        ResponseCode::NoError | ResponseCode::NXDomain => {
            Ok(Answer { records: Vec::new(), valid_until: Instant::now() })
        }
        code => Err(describe_code(code)),
    }
}

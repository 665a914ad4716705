//! The store in Redis: one connection, on which all the jobs that are waiting are sent together.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, IntoConnectionInfo, RedisResult, TlsCertificates,
};
use tokio::sync::{mpsc, watch};

use super::job::Job;
use super::script::{self, Error};
use crate::config::{Bindings, Findings, Location, read_text};

const JOBS_PER_ROUND_TRIP: usize = 256;
/// For connecting, and for a reply.
const TIMEOUT: Duration = Duration::from_secs(2);
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);
/// How often an idle connection is tried, and the sentinels are asked.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Where Redis is, and how to get in.
#[derive(Clone)]
pub struct Redis {
    primary: Client,
    sentinels: Vec<Client>,
    prefix: String,
}

impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Redis at {}", self.primary.get_connection_info().addr())
    }
}

impl Redis {
    /// `None` for the embedded store.
    pub fn load(settings: &Bindings, findings: &mut Findings) -> Option<Redis> {
        if settings.store == Location::Memory {
            return None;
        }
        let primary = match client(&settings.store, settings.password_file.as_deref(), settings) {
            Ok(primary) => primary,
            Err(error) => {
                findings.fault("/bindings/store", error);
                return None;
            }
        };
        let mut sentinels = Vec::new();
        for location in settings.sentinels.iter() {
            match client(location, None, settings) {
                Ok(sentinel) => sentinels.push(sentinel),
                Err(error) => {
                    findings.fault("/bindings/sentinels", error);
                }
            }
        }
        Some(Redis { primary, sentinels, prefix: settings.prefix.clone() })
    }

    /// Gives every job back, at once while Redis is down. `health` is told why it is.
    pub async fn serve(
        self,
        mut jobs: mpsc::Receiver<Job>,
        done: mpsc::UnboundedSender<Job>,
        health: watch::Sender<Option<String>>,
    ) {
        // At the start, jobs wait for the first attempt.
        let mut attempt = self.connect().await;
        loop {
            let problem = match attempt {
                Ok((connection, address)) => {
                    health.send_replace(None);
                    tokio::select! {
                        problem = self.run_jobs(connection.clone(), &mut jobs, &done) => problem,
                        problem = self.monitor(connection, &address) => problem,
                    }
                }
                Err(problem) => problem,
            };
            let cause = Some(problem.to_string());
            if *health.borrow() != cause {
                health.send_replace(cause);
            }
            let reconnect = async {
                tokio::time::sleep(RECONNECT_PAUSE).await;
                self.connect().await
            };
            attempt = tokio::select! {
                attempt = reconnect => attempt,
                () = refuse_jobs(&mut jobs, &done) => return,
            };
        }
    }

    async fn connect(&self) -> Result<(MultiplexedConnection, ConnectionAddr), Error> {
        let address = self.locate_primary().await?;
        let client = Client::open(self.primary.get_connection_info().clone().set_addr(address.clone()))?;
        let mut connection = open(&client).await?;
        let role: Vec<redis::Value> = redis::cmd("ROLE").query_async(&mut connection).await?;
        if role.first() != Some(&redis::Value::BulkString(b"master".into())) {
            return Err("it is not a primary".into());
        }
        script::load(&mut connection).await?;
        Ok((connection, address))
    }

    /// With sentinels, the host of the configured address is their name for the primary.
    async fn locate_primary(&self) -> Result<ConnectionAddr, Error> {
        let mut address = self.primary.get_connection_info().addr().clone();
        let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) = &mut address else {
            return Ok(address);
        };
        let mut problem = None;
        for sentinel in &self.sentinels {
            match ask_sentinel(sentinel, host).await {
                Ok(Some((primary_host, primary_port))) => {
                    *host = primary_host;
                    *port = primary_port;
                    return Ok(address);
                }
                Ok(None) => problem = Some(format!("the sentinels know no primary named {host}")),
                Err(error) => problem = Some(format!("no sentinel answers: {error}")),
            }
        }
        match problem {
            Some(problem) => Err(problem.into()),
            None => Ok(address),
        }
    }

    /// Ends when the connection has failed, or another server has become the primary.
    async fn monitor(&self, mut connection: MultiplexedConnection, address: &ConnectionAddr) -> Error {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            if let Err(error) = redis::cmd("PING").exec_async(&mut connection).await {
                return error.into();
            }
            let primary = self.locate_primary().await;
            if primary.is_ok_and(|primary| primary != *address) {
                return "the sentinels have chosen another primary".into();
            }
        }
    }

    async fn run_jobs(
        &self,
        mut connection: MultiplexedConnection,
        jobs: &mut mpsc::Receiver<Job>,
        done: &mpsc::UnboundedSender<Job>,
    ) -> Error {
        loop {
            let mut in_flight = InFlight { jobs: Vec::new(), done };
            let received = jobs.recv_many(&mut in_flight.jobs, JOBS_PER_ROUND_TRIP).await;
            if received == 0 {
                return "the router is stopping".into();
            }
            if let Err(problem) = script::run(&mut connection, &self.prefix, &mut in_flight.jobs).await {
                return problem;
            }
        }
    }
}

/// Jobs that go back however the work on them ends.
struct InFlight<'a> {
    jobs: Vec<Job>,
    done: &'a mpsc::UnboundedSender<Job>,
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        for job in self.jobs.drain(..) {
            let _ = self.done.send(job);
        }
    }
}

/// Gives jobs back without replies, until the router stops.
async fn refuse_jobs(jobs: &mut mpsc::Receiver<Job>, done: &mpsc::UnboundedSender<Job>) {
    while let Some(job) = jobs.recv().await {
        let _ = done.send(job);
    }
}

/// The host and port of the primary with this name.
async fn ask_sentinel(sentinel: &Client, name: &str) -> RedisResult<Option<(String, u16)>> {
    let mut connection = open(sentinel).await?;
    redis::cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name).query_async(&mut connection).await
}

async fn open(client: &Client) -> RedisResult<MultiplexedConnection> {
    let settings =
        AsyncConnectionConfig::new().set_connection_timeout(Some(TIMEOUT)).set_response_timeout(Some(TIMEOUT));
    client.get_multiplexed_async_connection_with_config(&settings).await
}

fn client(location: &Location, password_file: Option<&Path>, settings: &Bindings) -> Result<Client, Error> {
    let Location::Redis(url) = location else { return Err("give a redis:// or rediss:// URL".into()) };
    let mut info = url.as_str().into_connection_info()?;
    if let Some(path) = password_file {
        let password = read_text(path)?;
        let login = info.redis_settings().clone().set_password(password.trim());
        info = info.set_redis_settings(login);
    }
    let is_secure = matches!(info.addr(), ConnectionAddr::TcpTls { .. });
    let Some(tls) = settings.tls.as_ref().filter(|_| is_secure || *location == settings.store) else {
        return Ok(Client::open(info)?);
    };
    if !is_secure || tls.certificate.is_some() != tls.key.is_some() {
        return Err("`tls` needs a rediss:// URL, and both or neither of `certificate` and `key`".into());
    }
    let read = |path: &Option<PathBuf>| path.as_deref().map(|path| read_text(path).map(String::into_bytes)).transpose();
    let certificate = read(&tls.certificate)?;
    let key = read(&tls.key)?;
    let root_cert = read(&tls.ca)?;
    let client_tls = certificate.zip(key).map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    // The client's errors quote lines, which may be a private key's.
    let unusable = "a file of `tls` is damaged, or of the wrong kind; give certificates and a private key in PEM";
    Ok(Client::build_with_tls(info, TlsCertificates { client_tls, root_cert }).map_err(|_| unusable)?)
}

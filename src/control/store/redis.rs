//! The store in Redis: one connection, on which whatever has gathered is sent together.

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, IntoConnectionInfo, Script, TlsCertificates,
};
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, watch};

use super::Job;
use crate::config::{Bindings, Findings, Location, read_text};
use crate::store::{Operation, Reply, Verb};

type Error = Box<dyn std::error::Error + Send + Sync>;

/// Redis does nothing else while it runs one call, so a call is kept short.
const OPERATIONS_PER_CALL: usize = 128;
const JOBS_PER_TRIP: usize = 256;
/// For connecting, and for a reply.
const PATIENCE: Duration = Duration::from_secs(2);
const REDIAL: Duration = Duration::from_millis(250);
/// How often an idle connection is tried, and the sentinels are asked.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("store.lua")));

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

#[derive(Serialize)]
struct Written<'a> {
    verb: Verb,
    keys: Vec<String>,
    host: Cow<'a, str>,
    avoided: Cow<'a, str>,
    note: u32,
    life: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Told {
    /// The host, the note, and the age in milliseconds.
    Found(String, u32, u64),
    Nothing,
    Error(String),
}

impl Redis {
    /// `None` for the embedded store.
    pub fn load(settings: &Bindings, findings: &mut Findings) -> Option<Redis> {
        let mut open = |key: &str, location: &Location, password_file: Option<&Path>| {
            client(location, password_file, settings)
                .map_err(|error| _ = findings.fault(format!("/bindings/{key}"), error))
                .ok()
        };
        let primary = (settings.store != Location::Memory)
            .then(|| open("store", &settings.store, settings.password_file.as_deref()))??;
        let sentinels = settings.sentinels.iter().filter_map(|sentinel| open("sentinels", sentinel, None)).collect();
        Some(Redis { primary, sentinels, prefix: settings.prefix.clone() })
    }

    /// Gives every job back, at once while Redis is down. `health` is told why it is.
    pub async fn serve(
        self,
        mut jobs: mpsc::Receiver<Job>,
        done: mpsc::UnboundedSender<Job>,
        health: watch::Sender<Option<String>>,
    ) {
        let mut is_first = true;
        loop {
            let reconnect = async {
                tokio::time::sleep(if is_first { Duration::ZERO } else { REDIAL }).await;
                self.connect().await
            };
            let turn_away = async {
                while let Some(job) = jobs.recv().await {
                    let _ = done.send(job);
                }
            };
            // At the start, jobs wait for the first attempt.
            let connected =
                tokio::select! { connected = reconnect => connected, () = turn_away, if !is_first => return };
            let problem = match connected {
                Ok((connection, address)) => {
                    health.send_replace(None);
                    tokio::select! {
                        problem = self.work(connection.clone(), &mut jobs, &done) => problem,
                        problem = self.watch(connection, &address) => problem,
                    }
                }
                Err(problem) => problem,
            };
            health.send_if_modified(|known| {
                known.replace(problem.to_string()).is_none_or(|before| before != problem.to_string())
            });
            is_first = false;
        }
    }

    async fn connect(&self) -> Result<(MultiplexedConnection, ConnectionAddr), Error> {
        let address = self.locate().await?;
        let mut connection =
            open(&Client::open(self.primary.get_connection_info().clone().set_addr(address.clone()))?).await?;
        let role: Vec<redis::Value> = redis::cmd("ROLE").query_async(&mut connection).await?;
        if role.first() != Some(&redis::Value::BulkString(b"master".into())) {
            return Err("it is not a primary".into());
        }
        SCRIPT.load_async(&mut connection).await?;
        Ok((connection, address))
    }

    async fn locate(&self) -> Result<ConnectionAddr, Error> {
        let (mut address, mut problem) = (self.primary.get_connection_info().addr().clone(), None);
        let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) = &mut address else {
            return Ok(address);
        };
        for sentinel in &self.sentinels {
            let ask = async {
                redis::cmd("SENTINEL")
                    .arg("GET-MASTER-ADDR-BY-NAME")
                    .arg(&*host)
                    .query_async(&mut open(sentinel).await?)
                    .await
            };
            problem = match ask.await {
                Ok(Some(found)) => {
                    (*host, *port) = found;
                    return Ok(address);
                }
                Ok(None) => Some(format!("the sentinels know no primary named {host}")),
                Err(error) => Some(format!("no sentinel answers: {error}")),
            };
        }
        problem.map_or(Ok(address), |problem| Err(problem.into()))
    }

    /// Ends when the connection has failed, or another server has become the primary.
    async fn watch(&self, mut connection: MultiplexedConnection, address: &ConnectionAddr) -> Error {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            if let Err(error) = redis::cmd("PING").exec_async(&mut connection).await {
                return error.into();
            }
            if self.locate().await.is_ok_and(|now| now != *address) {
                return "the sentinels have chosen another primary".into();
            }
        }
    }

    async fn work(
        &self,
        mut connection: MultiplexedConnection,
        jobs: &mut mpsc::Receiver<Job>,
        done: &mpsc::UnboundedSender<Job>,
    ) -> Error {
        loop {
            let mut taken = Taken { jobs: Vec::new(), done };
            if jobs.recv_many(&mut taken.jobs, JOBS_PER_TRIP).await == 0 {
                return "the router is stopping".into();
            }
            if let Err(problem) = self.run(&mut connection, &mut taken.jobs).await {
                return problem;
            }
        }
    }

    async fn run(&self, connection: &mut MultiplexedConnection, jobs: &mut [Job]) -> Result<(), Error> {
        let (operations, mut calls) =
            (Vec::from_iter(jobs.iter_mut().flat_map(|job| job.batch.open().0).map(written)), redis::pipe());
        for chunk in operations.chunks(OPERATIONS_PER_CALL) {
            calls.cmd("EVALSHA").arg(SCRIPT.get_hash()).arg(0).arg(&self.prefix).arg(serde_json::to_string(chunk)?);
        }
        let texts: Vec<String> = calls.query_async(connection).await?;
        let told = texts.iter().map(|text| serde_json::from_str::<Vec<Told>>(text)).collect::<Result<Vec<_>, _>>()?;
        let (mut told, mut problem) = (told.iter().flatten(), None);
        for job in jobs {
            let (count, replies) = (job.batch.len(), job.batch.open().1);
            for told in told.by_ref().take(count) {
                replies.push(match told {
                    Told::Found(host, note, millis) => {
                        Reply::Found { host: host.as_bytes(), note: *note, age: Duration::from_millis(*millis) }
                    }
                    Told::Nothing => Reply::Nothing,
                    Told::Error(why) if why.contains("OOM") => Reply::Full,
                    Told::Error(why) => {
                        // One record of a later release is no reason to stop using the others.
                        problem = Some(why).filter(|why| !why.contains("format version")).or(problem);
                        Reply::Down
                    }
                });
            }
        }
        problem.map_or(Ok(()), |why| Err(why.as_str().into()))
    }
}

/// Jobs that go back however the work on them ends.
struct Taken<'a> {
    jobs: Vec<Job>,
    done: &'a mpsc::UnboundedSender<Job>,
}

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        self.jobs.drain(..).for_each(|job| _ = self.done.send(job));
    }
}

fn written(Operation { verb, keys, host, avoided, note, life }: Operation) -> Written {
    let keys = keys.iter().map(|key| if *key == 0 { String::new() } else { format!("{key:032x}") }).collect();
    let (host, avoided) = (String::from_utf8_lossy(host), String::from_utf8_lossy(avoided));
    Written { verb, keys, host, avoided, note, life: life.as_millis() as u64 }
}

async fn open(client: &Client) -> redis::RedisResult<MultiplexedConnection> {
    let settings =
        AsyncConnectionConfig::new().set_connection_timeout(Some(PATIENCE)).set_response_timeout(Some(PATIENCE));
    client.get_multiplexed_async_connection_with_config(&settings).await
}

fn client(location: &Location, password_file: Option<&Path>, settings: &Bindings) -> Result<Client, Error> {
    let Location::Redis(url) = location else { return Err("give a redis:// or rediss:// URL".into()) };
    let mut info = url.as_str().into_connection_info()?;
    if let Some(path) = password_file {
        let login = info.redis_settings().clone().set_password(read_text(path)?.trim());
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
    let client_tls = read(&tls.certificate)?
        .zip(read(&tls.key)?)
        .map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    Ok(Client::build_with_tls(info, TlsCertificates { client_tls, root_cert: read(&tls.ca)? })?)
}

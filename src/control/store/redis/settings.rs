//! Where Redis is, and how to get in.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, IntoConnectionInfo, RedisResult, TlsCertificates,
};

use super::wording;
use crate::config::{Bindings, Findings, Location, read_text};

/// For connecting, and for a reply.
const TIMEOUT: Duration = Duration::from_secs(2);
const BAD_URL: &str = "the URL cannot be used; write it as redis://user:password@host:6379/0, with the server's own \
    address, and with %-escapes for any @, /, ? or # in the password";

type Error = Box<dyn std::error::Error + Send + Sync>;

/// A server's host and port.
pub type Address = (String, u16);

#[derive(Clone)]
pub struct Redis {
    /// Every server but the sentinels is entered as this one is.
    store: Client,
    sentinels: Vec<Client>,
    /// `None` unless it is a cluster.
    other_nodes: Option<Vec<Address>>,
    prefix: String,
}

impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Redis at {}", self.store.get_connection_info().addr())
    }
}

impl Redis {
    /// `None` for the embedded store.
    pub fn load(settings: &Bindings, findings: &mut Findings) -> Option<Redis> {
        if settings.store == Location::Memory {
            return None;
        }
        let mut checked =
            |place, made: Result<Client, Error>| made.map_err(|error| _ = findings.fault(place, error)).ok();
        let store = checked("/bindings/store", client(&settings.store, settings.password_file.as_deref(), settings))?;
        let sentinel = |location| checked("/bindings/sentinels", client(location, None, settings));
        let sentinels = settings.sentinels.iter().filter_map(sentinel).collect();
        let mut node = |location| checked("/bindings/cluster", cluster_node(location, &store, settings));
        let other_nodes = settings.cluster.as_ref().map(|locations| {
            let nodes = locations.iter().filter_map(&mut node);
            nodes.map(|node| address_of(&node)).collect()
        });
        if other_nodes.is_some() && store.get_connection_info().redis_settings().db() != 0 {
            findings
                .fault("/bindings/store", "a cluster has only database 0")
                .suggest("remove the number from the URL");
        }
        Some(Redis { store, sentinels, other_nodes, prefix: settings.prefix.clone() })
    }

    pub(super) fn prefix(&self) -> &str {
        &self.prefix
    }

    /// The nodes that the configuration names. `None` unless it is a cluster.
    pub(super) fn cluster_nodes(&self) -> Option<Vec<Address>> {
        let others = self.other_nodes.clone()?;
        Some([address_of(&self.store)].into_iter().chain(others).collect())
    }

    /// The one primary. With sentinels, the host of `store` is their name for it.
    pub(super) async fn locate_primary(&self) -> Result<Address, String> {
        let configured = address_of(&self.store);
        let mut problem = None;
        for sentinel in &self.sentinels {
            match ask_sentinel(sentinel, &configured.0).await {
                Ok(Some(address)) => return Ok(address),
                Ok(None) => problem = Some(format!("the sentinels know no primary named {}", configured.0)),
                Err(error) => problem = Some(format!("no sentinel answers: {}", wording::describe(&error))),
            }
        }
        problem.map_or(Ok(configured), Err)
    }

    pub(super) async fn connect(&self, address: &Address) -> RedisResult<MultiplexedConnection> {
        let info = self.store.get_connection_info().clone();
        let mut replaced = info.addr().clone();
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut replaced {
            (*host, *port) = address.clone();
        }
        open(&Client::open(info.set_addr(replaced))?).await
    }
}

fn address_of(client: &Client) -> Address {
    match client.get_connection_info().addr() {
        ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => (host.clone(), *port),
        other => (other.to_string(), 0),
    }
}

/// Only its address is used, so a scheme or a login that differs from that of `store` is a fault.
fn cluster_node(location: &Location, store: &Client, settings: &Bindings) -> Result<Client, Error> {
    let node = client(location, None, settings)?;
    let [own, shared] = [&node, store].map(Client::get_connection_info);
    let login = own.redis_settings();
    let shared_login = shared.redis_settings();
    let is_alike = std::mem::discriminant(own.addr()) == std::mem::discriminant(shared.addr())
        && login.db() == 0
        && login.username().is_none_or(|user| Some(user) == shared_login.username())
        && login.password().is_none_or(|password| Some(password) == shared_login.password());
    if is_alike { Ok(node) } else { Err("every node is entered as `store` is; give the same scheme and login".into()) }
}

/// The host and port of the primary with this name.
async fn ask_sentinel(sentinel: &Client, name: &str) -> RedisResult<Option<Address>> {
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
    let mut info = url.as_str().into_connection_info().map_err(|_| BAD_URL)?;
    // CLIENT SETINFO would be one more command to allow.
    let unnamed = info.redis_settings().clone().set_skip_set_lib_name();
    info = info.set_redis_settings(unnamed);
    if let Some(path) = password_file {
        let password = read_text(path)?;
        let login = info.redis_settings().clone().set_password(password.trim());
        info = info.set_redis_settings(login);
    }
    let is_secure = matches!(info.addr(), ConnectionAddr::TcpTls { .. });
    let Some(tls) = settings.tls.as_ref().filter(|_| is_secure || *location == settings.store) else {
        return Ok(Client::open(info).map_err(|_| BAD_URL)?);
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

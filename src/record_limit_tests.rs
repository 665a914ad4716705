//! Links that reach the record limit of TLS 1.2, through a whole router and the endpoints, on real sockets.
//!
//! They are here and not in `tests`, because only the library's own tests have a limit that is soon reached.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustls::pki_types::PrivateKeyDer;
use rustls::{ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion, version};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::endpoint::{Dra, Pool, PoolOptions, Server, ServerOptions, Transport};
use crate::wire::codes::{application, avp, command};
use crate::wire::{HEADER_BYTES, Header, flags};
use crate::{Config, Message, Router};

const DRA: &str = "dra.example.net";
const PCRF: &str = "pcrf.example.net";
const OTHER_PCRF: &str = "pcrf2.example.net";
const PGW: &str = "pgw.example.net";
const REALM: &str = "example.net";
/// With at most two in a record, they take three links or more.
const REQUESTS: usize = 4001;
const PATIENCE: Duration = Duration::from_secs(20);

/// One self-signed certificate for every node.
struct Certificate {
    issued: rcgen::CertifiedKey<rcgen::KeyPair>,
    folder: tempfile::TempDir,
}

impl Certificate {
    fn new() -> Certificate {
        let issued = rcgen::generate_simple_self_signed([DRA, PCRF, OTHER_PCRF, PGW].map(String::from)).unwrap();
        let certificate = Certificate { issued, folder: tempfile::tempdir().unwrap() };
        std::fs::write(certificate.file("certificate"), certificate.issued.cert.pem()).unwrap();
        std::fs::write(certificate.file("key"), certificate.issued.signing_key.serialize_pem()).unwrap();
        certificate
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn section(&self) -> Value {
        json!({"certificate": self.file("certificate"), "key": self.file("key"), "ca": self.file("certificate")})
    }

    fn transport(&self) -> Transport {
        Transport::Tls { certificate: self.file("certificate"), key: self.file("key"), ca: self.file("certificate") }
    }

    /// With the usual limits, which no test reaches.
    #[allow(deprecated)]
    fn both_sides(&self, version: &'static SupportedProtocolVersion) -> (TlsAcceptor, TlsConnector) {
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chain = vec![self.issued.cert.der().clone()];
        let key = || PrivateKeyDer::try_from(self.issued.signing_key.serialize_der()).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(chain[0].clone()).unwrap();
        let server = ServerConfig::builder_with_provider(provider.clone()).with_protocol_versions(&[version]).unwrap();
        let server = server.with_no_client_auth().with_single_cert(chain.clone(), key()).unwrap();
        let client = ClientConfig::builder_with_provider(provider).with_protocol_versions(&[version]).unwrap();
        let client = client.with_root_certificates(roots).with_client_auth_cert(chain, key()).unwrap();
        (Arc::new(server).into(), Arc::new(client).into())
    }
}

#[derive(Clone, Copy)]
enum Role {
    TlsServer,
    TlsClient,
}

/// The other end of the link under test. It speaks one version of TLS on one side, and plain TCP on the other.
struct Tunnel {
    address: SocketAddr,
    links: Arc<AtomicUsize>,
    /// Of the messages that came over TLS.
    headers: Arc<Mutex<Vec<Header>>>,
    _runtime_stop: tokio::sync::oneshot::Sender<()>,
}

impl Tunnel {
    fn start(role: Role, to: SocketAddr, (acceptor, connector): (TlsAcceptor, TlsConnector)) -> Tunnel {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (stop, stopped) = tokio::sync::oneshot::channel();
        let address = listener.local_addr().unwrap();
        let tunnel = Tunnel { address, links: Arc::default(), headers: Arc::default(), _runtime_stop: stop };
        let links = tunnel.links.clone();
        let headers = tunnel.headers.clone();
        runtime.spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let far = TcpStream::connect(to).await.unwrap();
                near.set_nodelay(true).unwrap();
                far.set_nodelay(true).unwrap();
                let (secure, plain): (TlsStream<_>, _) = match role {
                    Role::TlsServer => (acceptor.accept(near).await.unwrap().into(), far),
                    Role::TlsClient => (connector.connect(DRA.try_into().unwrap(), far).await.unwrap().into(), near),
                };
                links.fetch_add(1, Ordering::Relaxed);
                let (from_secure, to_secure) = tokio::io::split(secure);
                let (from_plain, to_plain) = plain.into_split();
                tokio::spawn(pass_messages(from_secure, to_plain, headers.clone()));
                tokio::spawn(pass_messages(from_plain, to_secure, Arc::default()));
            }
        });
        std::thread::spawn(move || runtime.block_on(stopped));
        tunnel
    }

    fn links(&self) -> usize {
        self.links.load(Ordering::Relaxed)
    }

    fn credit_control_messages(&self) -> usize {
        self.headers.lock().unwrap().iter().filter(|header| header.command == command::CREDIT_CONTROL).count()
    }

    /// Each link but the last ended with a DPR, and nothing had to be sent twice.
    #[track_caller]
    fn assert_renewed(&self) {
        assert_eq!(self.credit_control_messages(), REQUESTS);
        let links = self.links();
        let headers = self.headers.lock().unwrap();
        let is_dpr = |header: &&Header| header.command == command::DISCONNECT_PEER && header.has(flags::REQUEST);
        assert!(links >= 3, "{links} links");
        assert!(headers.iter().filter(is_dpr).count() >= links - 1);
        assert!(!headers.iter().any(|header| header.has(flags::RETRANSMITTED)));
    }
}

async fn pass_messages(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    headers: Arc<Mutex<Vec<Header>>>,
) -> std::io::Result<()> {
    let mut message = vec![0; HEADER_BYTES];
    while from.read_exact(&mut message[..HEADER_BYTES]).await.is_ok() {
        let header = Header::read(&message).unwrap();
        message.resize(header.length as usize, 0);
        from.read_exact(&mut message[HEADER_BYTES..]).await?;
        headers.lock().unwrap().push(header);
        to.write_all(&message).await?;
        to.flush().await?;
    }
    to.shutdown().await
}

fn server(host: &str, transport: Transport) -> Server {
    let options = ServerOptions { transport, ..ServerOptions::new(host, REALM, "127.0.0.1:0", application::GX) };
    Server::start(options, |_, _| {}).unwrap()
}

/// With one connection. It answers requests with success.
fn client(host: &str, to: &str, address: SocketAddr, transport: Transport) -> Pool {
    let mut options = PoolOptions::new(host, REALM, application::GX);
    options.dras.push(Dra { transport, ..Dra::new(to, address.to_string()) });
    options.connections = 1;
    options.redial = Duration::from_millis(20);
    options.request_timeout = PATIENCE;
    Pool::start_with_handler(options, |_, _| {}).unwrap()
}

/// With two workers. `changes` are top-level keys.
fn router(changes: Value) -> Router {
    let cpus = core_affinity::get_core_ids().unwrap();
    let mut document = json!({
        "node": {"host": DRA, "realm": REALM},
        "cores": {"workers": [cpus[0].id, cpus[cpus.len() - 1].id]},
        "admin": {"address": "127.0.0.1:0"},
        "listen": [{"address": "127.0.0.1:0"}],
        "accept": [{"host": "*"}],
        "timers": {"reconnect": "1h", "answer": "20s"},
    });
    document.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    Router::start(Config::parse(document.to_string()).unwrap()).unwrap()
}

fn result_of(client: &Pool, destination: Option<&str>) -> u32 {
    let mut request = Message::request(application::GX, command::CREDIT_CONTROL);
    if let Some(host) = destination {
        request.push(avp::DESTINATION_HOST, host);
    }
    client.request_blocking(request).unwrap().result_code().unwrap()
}

fn await_success(client: &Pool, destination: Option<&str>) {
    let start = Instant::now();
    while result_of(client, destination) != 2001 {
        assert!(start.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Sends `REQUESTS` that succeed. Until the first does, the way may still be opening.
fn assert_all_succeed(client: &Pool, destination: Option<&str>, callers: usize) {
    await_success(client, destination);
    std::thread::scope(|scope| {
        for _ in 0..callers {
            scope.spawn(|| {
                for _ in 0..(REQUESTS - 1) / callers {
                    assert_eq!(result_of(client, destination), 2001);
                }
            });
        }
    });
}

fn relay_to_a_dialled_server(version: &'static SupportedProtocolVersion, check: impl FnOnce(&Tunnel)) {
    let certificate = Certificate::new();
    let pcrf = server(PCRF, Transport::Tcp);
    let tunnel = Tunnel::start(Role::TlsServer, pcrf.address(), certificate.both_sides(version));
    let router = router(json!({
        "peers": [{"host": PCRF, "connect": tunnel.address, "tls": certificate.section()}],
        "pools": [{"id": "pcrf", "peers": [PCRF]}],
        "routes": [{"pool": "pcrf"}],
    }));
    assert_all_succeed(&client(PGW, DRA, router.listen_addresses()[0], Transport::Tcp), None, 2);
    check(&tunnel);
}

#[test]
fn the_only_link_to_a_server_is_renewed_and_no_request_fails() {
    relay_to_a_dialled_server(&version::TLS12, Tunnel::assert_renewed);
}

#[test]
fn a_link_with_tls_1_3_stays() {
    relay_to_a_dialled_server(&version::TLS13, |tunnel| assert_eq!(tunnel.links(), 1));
}

#[test]
fn a_hashed_session_stays_with_its_server() {
    let certificate = Certificate::new();
    let hosts = [PCRF, OTHER_PCRF];
    let servers = hosts.map(|host| server(host, Transport::Tcp));
    let tunnel =
        |server: &Server| Tunnel::start(Role::TlsServer, server.address(), certificate.both_sides(&version::TLS12));
    let tunnels = servers.each_ref().map(tunnel);
    let peers = [0, 1].map(|n| json!({"host": hosts[n], "connect": tunnels[n].address, "tls": certificate.section()}));
    let router = router(json!({
        "peers": peers,
        "pools": [{"id": "pcrf", "peers": hosts, "balance": "session_hash"}],
        "routes": [{"pool": "pcrf"}],
    }));
    let pgw = client(PGW, DRA, router.listen_addresses()[0], Transport::Tcp);
    for host in hosts {
        await_success(&pgw, Some(host));
    }
    let mut request = Message::request(application::GX, command::CREDIT_CONTROL);
    request.push(avp::SESSION_ID, pgw.session_id().as_str());
    for _ in 0..REQUESTS {
        assert_eq!(pgw.request_blocking(request.clone()).unwrap().result_code(), Some(2001));
    }
    let mut counts = tunnels.each_ref().map(Tunnel::credit_control_messages);
    counts.sort_unstable();
    assert_eq!(counts, [1, 1 + REQUESTS]);
    assert!(tunnels.iter().any(|tunnel| tunnel.links() >= 3));
}

#[test]
fn requests_wait_for_an_accepted_peer_to_connect_again() {
    let certificate = Certificate::new();
    let listen = json!([{"address": "127.0.0.1:0"}, {"address": "127.0.0.1:0", "tls": certificate.section()}]);
    let router = router(json!({"listen": listen}));
    let tunnel = Tunnel::start(Role::TlsClient, router.listen_addresses()[1], certificate.both_sides(&version::TLS12));
    let _pgw = client(PGW, DRA, tunnel.address, Transport::Tcp);
    assert_all_succeed(&client(PCRF, DRA, router.listen_addresses()[0], Transport::Tcp), Some(PGW), 2);
    tunnel.assert_renewed();
}

#[test]
fn a_client_gets_every_answer_before_its_link_closes() {
    let certificate = Certificate::new();
    let pcrf = server(PCRF, Transport::Tcp);
    let listen = json!([{"address": "127.0.0.1:0"}, {"address": "127.0.0.1:0", "tls": certificate.section()}]);
    let router = router(json!({"listen": listen, "peers": [{"host": PCRF, "connect": pcrf.address()}]}));
    await_success(&client("other.example.net", DRA, router.listen_addresses()[0], Transport::Tcp), Some(PCRF));
    let tunnel = Tunnel::start(Role::TlsClient, router.listen_addresses()[1], certificate.both_sides(&version::TLS12));
    let pgw = client(PGW, DRA, tunnel.address, Transport::Tcp);
    // Several callers could put the DPR off for a second, which is more than the small limit leaves room for.
    assert_all_succeed(&pgw, Some(PCRF), 1);
    tunnel.assert_renewed();
    assert_eq!(pgw.statistics().failovers, 0);
}

#[test]
fn the_endpoint_client_renews_its_link() {
    let certificate = Certificate::new();
    let pcrf = server(PCRF, Transport::Tcp);
    let tunnel = Tunnel::start(Role::TlsServer, pcrf.address(), certificate.both_sides(&version::TLS12));
    let pgw = client(PGW, PCRF, tunnel.address, certificate.transport());
    assert_all_succeed(&pgw, None, 2);
    tunnel.assert_renewed();
}

#[test]
fn the_endpoint_server_disconnects_with_nothing_unanswered() {
    let certificate = Certificate::new();
    let pcrf = server(PCRF, certificate.transport());
    let tunnel = Tunnel::start(Role::TlsClient, pcrf.address(), certificate.both_sides(&version::TLS12));
    let pgw = client(PGW, PCRF, tunnel.address, Transport::Tcp);
    assert_all_succeed(&pgw, None, 2);
    tunnel.assert_renewed();
    assert_eq!(pgw.statistics().failovers, 0);
}

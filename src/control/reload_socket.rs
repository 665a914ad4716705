//! Lets whoever may send the router SIGHUP ask for the same reload, and hear what came of it.
//!
//! The socket is named after the process, so `systemctl reload` needs no address, token or certificate.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;
use tracing::warn;

use super::changes::{self, Proposal, Report};
use super::connections::ACCEPT_PAUSE;
use super::handle::Handle;

const REQUEST: &[u8] = b"reload\n";
/// For a client to send its request, and to take the reply.
const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: u64 = 64 << 20;

/// Clients are served one at a time, as reloads are.
pub fn open(handle: Handle) {
    let listener = match listen() {
        Ok(listener) => listener,
        Err(error) => return warn!(cause = error.to_string(), "running without a socket for `ctl reload --pid`"),
    };
    tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => _ = serve(stream, &handle).await,
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    });
}

/// Has the router with this process id reload. The reply is that of `POST /v1/reload`.
pub async fn request_reload(pid: u32) -> io::Result<Value> {
    let stream = net::UnixStream::connect_addr(&address_of(pid)?)?;
    stream.set_nonblocking(true)?;
    let mut stream = UnixStream::from_std(stream)?;
    // Anybody can take a name in the abstract namespace.
    if stream.peer_cred()?.pid() != i32::try_from(pid).ok() {
        return Err(io::Error::other("another process holds its socket"));
    }
    // A router that refuses us may have closed already, and its reply still says why.
    let _ = stream.write_all(REQUEST).await;
    let mut reply = Vec::new();
    let read = stream.take(MAX_REPLY_BYTES).read_to_end(&mut reply).await;
    serde_json::from_slice(&reply).map_err(|_| read.err().unwrap_or_else(|| io::Error::other("it gave no reply")))
}

fn listen() -> io::Result<UnixListener> {
    let listener = net::UnixListener::bind_addr(&address_of(std::process::id())?)?;
    listener.set_nonblocking(true)?;
    UnixListener::from_std(listener)
}

/// Containers that share a network can have the same process ids, so the name has the namespace of those too.
fn address_of(pid: u32) -> io::Result<net::SocketAddr> {
    let namespace = std::fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino());
    net::SocketAddr::from_abstract_name(format!("ringroad/{namespace}/{pid}/reload"))
}

async fn serve(mut stream: UnixStream, handle: &Handle) -> io::Result<()> {
    let user = stream.peer_cred()?.uid();
    let reply = if user == 0 || user == rustix::process::geteuid().as_raw() {
        let mut request = [0; REQUEST.len()];
        timeout(TIMEOUT, stream.read_exact(&mut request)).await??;
        if request != REQUEST {
            return Ok(());
        }
        Report::reply(&changes::apply(handle, Proposal::Reload, format!("reload by user {user}")).await)
    } else {
        json!({"error": "only root and the router's own user may reload it by its process id"})
    };
    timeout(TIMEOUT, stream.write_all(reply.to_string().as_bytes())).await?
}

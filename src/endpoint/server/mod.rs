//! A small server: one thread, one handler, any number of clients.

mod connection;
mod dialling;
mod load_meter;
mod service;

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

pub use dialling::{DialEvent, DialledAgent, DiallingOptions, DiallingServer};
pub use service::Reply;

use self::load_meter::{LOAD_INTERVAL, LoadOverride};
use self::service::Service;
use super::channel::MESSAGE_BYTES;
use super::handler::answer_with;
use super::options::{ServerOptions, SetupError, Transport, origin};
use super::thread::Thread;
use crate::config::{self, Address};
use crate::transport::{Connection, Listener};
use crate::wire::{Frame, Message, Origin};

const MAX_CONNECTIONS: usize = 16_384;

/// Answers the requests of whoever connects. Dropping it sends each of them a DPR.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    load: Arc<LoadOverride>,
    _thread: Thread,
}

impl Server {
    /// Returns once it listens.
    ///
    /// The handler is given each request, and an answer to complete, which has the Session-Id, our names and
    /// Result-Code 2001. It runs on the server's one thread, so others wait while it does.
    pub fn start(
        options: ServerOptions,
        mut handler: impl FnMut(&Message, &mut Message) + Send + 'static,
    ) -> Result<Server, SetupError> {
        Server::start_raw(options, move |request, origin, out| {
            answer_with(&mut handler, request, origin, out);
            Reply::Now
        })
    }

    /// `respond` writes each whole answer to an empty buffer.
    pub(crate) fn start_raw(
        options: ServerOptions,
        respond: impl FnMut(Frame, &Origin, &mut Vec<u8>) -> Reply + Send + 'static,
    ) -> Result<Server, SetupError> {
        let origin = origin(&options.host, &options.realm)?;
        let tls = options.transport.credentials()?;
        let load = Arc::new(LoadOverride::none());
        let service = Service::new(&options, origin, tls, Box::new(respond), load.clone());
        let work =
            async move |listener, stop| run(Rc::new(service), Some(listener), watch::Sender::new(()), stop).await;
        let (thread, address) = Thread::spawn("diameter-server", || listen(&options), work)?;
        Ok(Server { address, load, _thread: thread })
    }

    /// Where it listens, with the port that was chosen if 0 was given.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The Load-Value to report, from 0 (full) to 65535 (idle). With `None`, as at the start, it is the
    /// part of its time that the server's thread has to spare.
    pub fn set_load(&self, value: Option<u16>) {
        self.load.set(value);
    }
}

/// Gives the port that was chosen too.
fn listen(options: &ServerOptions) -> Result<(Listener, SocketAddr), SetupError> {
    let address: Address = options.address.parse().map_err(SetupError)?;
    let is_tls = matches!(options.transport, Transport::Tls { .. });
    let Some(at) = address.to_socket_address(Address::default_port(is_tls)) else {
        return Err(SetupError(format!("cannot listen on the name {address}; give an IP address")));
    };
    let settings = config::Listener {
        address,
        transport: options.transport.protocol(),
        tls: None,
        sctp: None,
        dscp: None,
        trusted: true,
    };
    let failed = |error| SetupError(format!("cannot listen on {at}: {error}"));
    let listener = Listener::bind(at, &settings, MESSAGE_BYTES).map_err(failed)?;
    let address = listener.address().map_err(failed)?;
    Ok((listener, address))
}

/// Serves each client in a task of its own until `stop` fires. Then it drops `stopping`, and waits for them.
async fn run(
    service: Rc<Service>,
    listener: Option<Listener>,
    stopping: watch::Sender<()>,
    mut stop: oneshot::Receiver<()>,
) {
    let mut clients = JoinSet::new();
    let mut ticks = tokio::time::interval(LOAD_INTERVAL);
    loop {
        tokio::select! {
            accepted = accept(listener.as_ref()), if clients.len() < MAX_CONNECTIONS => match accepted {
                Ok(socket) => {
                    clients.spawn_local(connection::serve(service.clone(), socket, stopping.subscribe()));
                }
                Err(_) => tokio::time::sleep(LOAD_INTERVAL).await,
            },
            Some(_) = clients.join_next() => {}
            _ = ticks.tick() => service.load().end_interval(),
            _ = &mut stop => break,
        }
    }
    drop(listener);
    drop(stopping);
    clients.join_all().await;
}

async fn accept(listener: Option<&Listener>) -> std::io::Result<Connection> {
    match listener {
        Some(listener) => listener.accept().await,
        None => std::future::pending().await,
    }
}

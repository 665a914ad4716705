//! A small server: one thread, one handler, any number of clients.

mod connection;
mod load_meter;
mod service;

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

pub use service::Reply;

use self::load_meter::{LOAD_INTERVAL, LoadOverride};
use self::service::Service;
use super::channel::MESSAGE_BYTES;
use super::handler::answer_with;
use super::options::{ServerOptions, SetupError, origin};
use super::thread::Thread;
use crate::config::{self, Address};
use crate::transport::Listener;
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
        let address: Address = options.address.parse().map_err(SetupError)?;
        let Some(at) = address.to_socket_address(Address::default_port(tls.is_some())) else {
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
        let listen = || {
            let failed = |error| SetupError(format!("cannot listen on {at}: {error}"));
            let listener = Listener::bind(at, &settings, MESSAGE_BYTES).map_err(failed)?;
            let address = listener.address().map_err(failed)?;
            Ok((listener, address))
        };
        let load = Arc::new(LoadOverride::none());
        let load_override = load.clone();
        let work = async move |listener, stop| {
            let service = Service::new(options, origin, tls, Box::new(respond), load_override);
            accept(Rc::new(service), listener, stop).await;
        };
        let (thread, address) = Thread::spawn("diameter-server", listen, work)?;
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

/// Serves each client in a task of its own, until `stop` fires and all have been disconnected.
async fn accept(service: Rc<Service>, listener: Listener, mut stop: oneshot::Receiver<()>) {
    let mut clients = JoinSet::new();
    let stopping = watch::Sender::new(());
    let mut ticks = tokio::time::interval(LOAD_INTERVAL);
    loop {
        tokio::select! {
            accepted = listener.accept(), if clients.len() < MAX_CONNECTIONS => match accepted {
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

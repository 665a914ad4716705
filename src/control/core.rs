//! The control core's loop.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tracing::info;

use super::crew::Crew;
use super::forecast::Forecasts;
use super::journal::Journal;
use super::lobby::{Greeting, Lobby, NoGreeting};
use super::registry::Registry;
use crate::peer::Cause;
use crate::relay::{Command, Dial, Report};
use crate::transport::{self, Connection, Listener};
use crate::wire::{Frame, Name};
use crate::worker::Order;

const ACCEPT_QUEUE: usize = 16;
/// The pause after a failed accept, which would otherwise fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(10);
const SUMMARY_INTERVAL: Duration = Duration::from_secs(5);

pub struct Core {
    registry: Registry,
    crew: Crew,
    journal: Journal,
    lobby: Lobby,
    /// The most connections that may wait in the lobby without using up the descriptors.
    lobby_room: usize,
    listeners: JoinSet<()>,
    accepted: mpsc::Receiver<io::Result<Connection>>,
    dials: JoinSet<(Dial, io::Result<Connection>)>,
    forecasts: Forecasts,
    calls: mpsc::Receiver<Call>,
    stopping: bool,
}

type Call = Box<dyn FnOnce(&mut Core) + Send>;

/// Lets other tasks of the control core use it between its events.
#[derive(Clone)]
pub struct Handle(mpsc::Sender<Call>);

impl Handle {
    /// Returns once the workers have been sent any orders that `work` gives.
    pub async fn call<T: Send + 'static>(&self, work: impl FnOnce(&mut Core) -> T + Send + 'static) -> T {
        let (reply, result) = oneshot::channel();
        let _ = self.0.send(Box::new(move |core| drop(reply.send(work(core))))).await;
        match result.await {
            Ok(result) => result,
            // The core has ended, and this task is about to be dropped.
            Err(_) => std::future::pending().await,
        }
    }
}

impl Core {
    pub fn new(registry: Registry, crew: Crew, listeners: Vec<Listener>, spare_descriptors: u64) -> (Core, Handle) {
        let (handle, calls) = mpsc::channel(1);
        let (sender, accepted) = mpsc::channel(ACCEPT_QUEUE);
        let core = Core {
            forecasts: Forecasts::new(crew.workers(), registry.identity.state_id),
            calls,
            journal: Journal::new(registry.config.id()),
            registry,
            crew,
            lobby: Lobby::default(),
            lobby_room: usize::try_from(spare_descriptors / 2).unwrap_or(usize::MAX).max(1),
            listeners: listeners.into_iter().map(|listener| accept_for_ever(listener, sender.clone())).collect(),
            accepted,
            dials: JoinSet::new(),
            stopping: false,
        };
        (core, Handle(handle))
    }

    /// Runs until `stop` fires or is dropped, and every connection has closed.
    pub async fn run(mut self, mut stop: oneshot::Receiver<()>) {
        let mut summaries = tokio::time::interval(SUMMARY_INTERVAL);
        while !self.stopping || self.registry.has_links() {
            let forecast_in = self.forecasts.due().map(|due| due - self.crew.now());
            tokio::select! {
                _ = &mut stop, if !self.stopping => self.stop(),
                (worker, report) = self.crew.report() => self.take_report(worker, report),
                Some(accepted) = self.accepted.recv(), if !self.stopping => self.take_connection(accepted),
                Some((remote, greeting)) = self.lobby.next() => self.take_greeting(remote, greeting),
                Some(Ok((dial, outcome))) = self.dials.join_next() => self.finish_dial(dial, outcome),
                _ = summaries.tick() => self.journal.summarise(),
                () = tokio::time::sleep(forecast_in.unwrap_or_default()), if forecast_in.is_some() => self.forecast(),
                Some(call) = self.calls.recv() => call(&mut self),
            }
            self.crew.flush().await;
        }
        self.journal.summarise();
        self.crew.dismiss().await;
    }

    /// Starts a drain, or with `None` ends it. Returns the peer's name, if it is known.
    pub fn set_draining(&mut self, host: &str, over: Option<Duration>) -> Option<Name> {
        let profile = self.registry.named(host.as_bytes())?.profile.clone();
        let (router, peer) = (self.registry.config.id(), profile.config.host.as_str());
        match over {
            Some(over) => info!(router, peer, ?over, "draining a peer"),
            None => info!(router, peer, "enabled a peer"),
        }
        self.crew.broadcast(Command::Drain(profile.id, over));
        Some(profile.config.host.clone())
    }

    fn forecast(&mut self) {
        if let Some(weather) = self.forecasts.make(&self.registry, self.crew.now()) {
            self.crew.broadcast(Command::Weather(weather));
        }
    }

    fn stop(&mut self) {
        self.stopping = true;
        (self.listeners, self.lobby, self.dials) = Default::default();
        self.crew.broadcast(Command::Stop);
    }

    fn take_report(&mut self, worker: usize, report: Report) {
        self.journal.report(worker, &report, &self.registry);
        match report {
            Report::Dial(dial) => self.start_dial(dial),
            Report::Lane(id, state) => self.registry.lane(id).into_iter().for_each(|lane| lane.state = state.clone()),
            Report::LinkClosed { lane, .. } => {
                if self.registry.link_closed(lane) {
                    self.crew.broadcast(Command::Forget(lane.peer));
                }
            }
            Report::Pulse(pulse) => self.forecasts.note(worker, pulse, self.crew.now()),
            Report::DialFailed(..) | Report::Incident(_) => {}
        }
    }

    fn take_connection(&mut self, accepted: io::Result<Connection>) {
        let document = &self.registry.config.document;
        let is_full = self.lobby.len() >= document.limits.handshakes.min(self.lobby_room);
        let lacks_descriptors = accepted.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EMFILE));
        if (is_full || lacks_descriptors)
            && let Some(remote) = self.lobby.evict_oldest()
        {
            self.journal.turned_away(Some(remote), NoGreeting::Crowded);
        }
        match accepted {
            Ok(connection) => self.lobby.enter(connection, document.timers.timing().capabilities),
            Err(error) if lacks_descriptors => {
                self.journal
                    .turned_away(None, format_args!("{error}; raise `ulimit -n`, or LimitNOFILE= under systemd"));
            }
            Err(error) => self.journal.turned_away(None, error),
        }
    }

    fn take_greeting(&mut self, remote: SocketAddr, greeting: Result<Greeting, NoGreeting>) {
        let Greeting { connection, cer } = match greeting {
            Ok(greeting) => greeting,
            Err(cause) => return self.journal.turned_away(Some(remote), cause),
        };
        let Some(cer) = Frame::new(&cer) else { return };
        let admitted = match self.registry.admit(cer, remote.ip(), &connection.local_addresses) {
            Ok(admitted) => admitted,
            Err(refused) => {
                self.journal.refused(remote, &refused);
                return connection.dismiss(&refused.cea);
            }
        };
        if admitted.is_new {
            self.crew.broadcast(Command::Admit(admitted.profile.clone()));
        }
        let (lane, arrival) = (admitted.arrival.lane, Box::new(admitted.arrival));
        let home = admitted.profile.home(lane.number, self.crew.workers());
        self.registry.link_opened(lane, remote);
        match connection.into_socket() {
            Ok(socket) => self.crew.send(home, Order::Accepted(socket, arrival)),
            Err(error) => {
                self.take_report(home, Report::LinkClosed { lane, cause: Cause::Transport(error.to_string()) })
            }
        }
    }

    fn start_dial(&mut self, dial: Dial) {
        let Some(profile) = self.registry.get(dial.lane.peer).map(|entry| &entry.profile) else { return };
        let Some(address) = profile.config.connect.get(dial.address).filter(|_| !self.stopping).cloned() else {
            return;
        };
        let patience = profile.timing.connect;
        self.dials.spawn(async move {
            let outcome = tokio::time::timeout(patience, transport::dial(&address, patience)).await;
            (dial, outcome.unwrap_or(Err(io::ErrorKind::TimedOut.into())))
        });
    }

    fn finish_dial(&mut self, dial: Dial, outcome: io::Result<Connection>) {
        let Some(entry) = self.registry.get(dial.lane.peer) else { return };
        let home = entry.profile.home(dial.lane.number, self.crew.workers());
        let order = outcome.and_then(|connection| {
            let (remote, addresses) = (connection.remote, connection.local_addresses.clone());
            let socket = connection.into_socket()?;
            self.registry.link_opened(dial.lane, remote);
            Ok(Order::Connected(socket, dial, addresses))
        });
        let failed =
            |error: io::Error| Order::Command(Command::DialFailed(dial, Cause::Unreachable(error.to_string())));
        self.crew.send(home, order.unwrap_or_else(failed));
    }
}

/// A failed accept never stops the listener.
async fn accept_for_ever(listener: Listener, core: mpsc::Sender<io::Result<Connection>>) {
    loop {
        let accepted = listener.accept().await;
        let failed = accepted.is_err();
        if core.send(accepted).await.is_err() {
            return;
        }
        if failed {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

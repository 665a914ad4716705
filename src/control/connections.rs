//! How the control core turns new connections into sockets for the workers.

use std::io;
use std::net::SocketAddr;

use super::admission::Caller;
use super::core::Core;
use super::lobby::{Greeting, NoGreeting};
use super::paths::Association;
use super::registry::Remote;
use crate::config::Tls;
use crate::peer::{Cause, Security};
use crate::relay::{Command, ConnectionId, Dial, Opened, Report};
use crate::transport::tls::Session;
use crate::transport::{Connection, Dialling, Socket};
use crate::wire::Frame;
use crate::worker::Order;

impl Core {
    pub(super) fn take_connection(&mut self, accepted: io::Result<Connection>, tls: Option<Tls>) {
        let tls = tls.map(|tls| self.registry.config.keyring.get(&tls)).transpose();
        let document = self.registry.config.document.clone();
        let is_full = self.lobby.len() >= document.limits.handshakes.min(self.lobby_room);
        let lacks_descriptors = accepted.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EMFILE));
        if (is_full || lacks_descriptors)
            && let Some(remote) = self.lobby.evict_oldest()
        {
            self.turn_away(Some(remote), &NoGreeting::Crowded);
        }
        match accepted.and_then(|connection| Ok((connection, tls?))) {
            Ok((connection, tls)) => self.lobby.enter(connection, tls, document.timers.timing().capabilities),
            Err(_) if lacks_descriptors => self.turn_away(None, &NoGreeting::NoDescriptor),
            Err(error) => self.turn_away(None, &error.into()),
        }
    }

    pub(super) fn take_greeting(&mut self, remote: SocketAddr, greeting: Result<Greeting, NoGreeting>) {
        let Greeting { connection, cer } = match greeting {
            Ok(greeting) => greeting,
            Err(cause) => return self.turn_away(Some(remote), &cause),
        };
        let Some(cer) = Frame::new(&cer) else { return };
        let caller = Caller {
            source: remote.ip(),
            local_addresses: &connection.local_addresses,
            transport: connection.transport,
            certificates: connection.certificates(),
        };
        let admitted = match self.registry.admit(cer, &caller) {
            Ok(admitted) => admitted,
            Err(refused) => {
                self.journal.refused(remote, &refused);
                self.metrics.note_refused(refused.why.label());
                return connection.dismiss(refused.cea);
            }
        };
        if admitted.is_new {
            self.crew.broadcast(Command::Admit(admitted.profile));
        }
        let (lane, arrival) = (admitted.arrival.connection, Box::new(admitted.arrival));
        let remote = Remote { address: remote, dialled: Vec::new() };
        self.hand_over(lane, connection, remote, admitted.security, |socket, opened| {
            Order::Accepted(socket, opened, arrival)
        });
    }

    pub(super) fn start_dial(&mut self, dial: Dial) {
        let Some(profile) = self.registry.get(dial.connection.peer).map(|entry| entry.profile.clone()) else { return };
        let Some(dialled) = profile.config.destinations().nth(dial.address).filter(|_| !self.stopping).map(Vec::from)
        else {
            return;
        };
        let config = &self.registry.config;
        let tls = profile.config.tls.as_ref().filter(|tls| !tls.inband).map(|tls| config.keyring.get(tls)).transpose();
        let message_bytes = config.document.limits.message_bytes;
        let connect = async move {
            let (peer, tls, patience) = (&profile.config, tls?, profile.timing.connect);
            let connection =
                Dialling { peer, destination: &dialled, tls: tls.as_deref(), patience, message_bytes }.dial().await?;
            let remote = Remote { address: connection.remote, dialled };
            Ok((connection, remote))
        };
        self.dials.spawn(async move { (dial, connect.await) });
    }

    pub(super) fn finish_dial(&mut self, dial: Dial, outcome: io::Result<(Connection, Remote)>) {
        let Some(profile) = self.registry.get(dial.connection.peer).map(|entry| entry.profile.clone()) else { return };
        let peer = &profile.config;
        let security =
            peer.tls.as_ref().map_or(Security::Clear, |tls| if tls.inband { Security::InBand } else { Security::Tls });
        let is_as_configured = |connection: &Connection, remote: &Remote| {
            remote.dialled.iter().all(|address| peer.connect.contains(address))
                && (connection.transport, connection.certificates().is_some())
                    == (peer.transport, security == Security::Tls)
        };
        let problem = match outcome {
            Ok((connection, remote)) if is_as_configured(&connection, &remote) => {
                return self.hand_over(dial.connection, connection, remote, security, |socket, opened| {
                    Order::Connected(socket, opened, dial)
                });
            }
            Ok(_) => "its settings changed meanwhile".into(),
            Err(error) => error.to_string(),
        };
        let home = profile.home(dial.connection.number, self.crew.workers());
        self.crew.send(home, Order::Command(Command::DialFailed(dial, Cause::Unreachable(problem))));
    }

    fn hand_over(
        &mut self,
        lane: ConnectionId,
        connection: Connection,
        remote: Remote,
        security: Security,
        order: impl FnOnce(Socket, Opened) -> Order,
    ) {
        let Some(profile) = self.registry.get(lane.peer).map(|entry| entry.profile.clone()) else { return };
        let inband = profile.config.tls.as_ref().filter(|_| security == Security::InBand).map(|tls| {
            Session::dormant(&*self.registry.config.keyring.get(tls)?, &profile.config.host, !remote.dialled.is_empty())
        });
        let (home, serial) =
            (profile.home(lane.number, self.crew.workers()), self.registry.socket_opened(lane, remote));
        let opened = Opened { socket: serial, local_addresses: connection.local_addresses.clone(), security };
        match inband.transpose().and_then(|inband| connection.into_socket(inband)) {
            Ok(socket) => {
                if let Some(association) = socket.association().map(|socket| Association::new(lane.peer, socket)) {
                    if association.largest_message() < self.registry.config.document.limits.message_bytes {
                        self.journal.small_send_buffer(association.largest_message());
                    }
                    self.associations.insert(serial, association);
                }
                self.crew.send(home, order(socket, opened));
            }
            Err(error) => self.take_report(
                home,
                Report::LinkClosed { connection: lane, socket: serial, cause: Cause::Transport(error.to_string()) },
            ),
        }
    }

    fn turn_away(&mut self, remote: Option<SocketAddr>, cause: &NoGreeting) {
        self.journal.turned_away(remote, cause);
        self.metrics.note_refused(cause.label());
    }
}

//! How the control core turns new connections into sockets for the workers.

use std::io;
use std::net::SocketAddr;

use super::core::Core;
use super::lobby::{Greeting, NoGreeting};
use super::registry::Remote;
use crate::peer::Cause;
use crate::relay::{Command, Dial, LaneId, Opened, Report};
use crate::transport::{self, Connection, Socket};
use crate::wire::Frame;
use crate::worker::Order;

impl Core {
    pub(super) fn take_connection(&mut self, accepted: io::Result<Connection>) {
        let document = self.registry.config.document.clone();
        let is_full = self.lobby.len() >= document.limits.handshakes.min(self.lobby_room);
        let lacks_descriptors = accepted.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EMFILE));
        if (is_full || lacks_descriptors)
            && let Some(remote) = self.lobby.evict_oldest()
        {
            self.turn_away(Some(remote), &NoGreeting::Crowded);
        }
        match accepted {
            Ok(connection) => self.lobby.enter(connection, document.timers.timing().capabilities),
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
        let admitted = match self.registry.admit(cer, remote.ip(), &connection.local_addresses) {
            Ok(admitted) => admitted,
            Err(refused) => {
                self.journal.refused(remote, &refused);
                self.metrics.note_refused(refused.why.label());
                return connection.dismiss(&refused.cea);
            }
        };
        if admitted.is_new {
            self.crew.broadcast(Command::Admit(admitted.profile));
        }
        let (lane, arrival) = (admitted.arrival.lane, Box::new(admitted.arrival));
        let remote = Remote { address: remote, dialled: None };
        self.hand_over(lane, connection, remote, |socket, opened| Order::Accepted(socket, opened, arrival));
    }

    pub(super) fn start_dial(&mut self, dial: Dial) {
        let Some(profile) = self.registry.get(dial.lane.peer).map(|entry| &entry.profile) else { return };
        let Some(address) = profile.config.connect.get(dial.address).filter(|_| !self.stopping).cloned() else {
            return;
        };
        let patience = profile.timing.connect;
        self.dials.spawn(async move {
            let outcome = tokio::time::timeout(patience, transport::dial(&address, patience)).await;
            let outcome = outcome.unwrap_or(Err(io::ErrorKind::TimedOut.into())).map(|connection| {
                let remote = Remote { address: connection.remote, dialled: Some(address) };
                (connection, remote)
            });
            (dial, outcome)
        });
    }

    pub(super) fn finish_dial(&mut self, dial: Dial, outcome: io::Result<(Connection, Remote)>) {
        let Some(profile) = self.registry.get(dial.lane.peer).map(|entry| entry.profile.clone()) else { return };
        let problem = match outcome {
            Ok((connection, remote))
                if remote.dialled.as_ref().is_some_and(|address| profile.config.connect.contains(address)) =>
            {
                return self
                    .hand_over(dial.lane, connection, remote, |socket, opened| Order::Connected(socket, opened, dial));
            }
            Ok(_) => "the address is no longer configured".into(),
            Err(error) => error.to_string(),
        };
        let home = profile.home(dial.lane.number, self.crew.workers());
        self.crew.send(home, Order::Command(Command::DialFailed(dial, Cause::Unreachable(problem))));
    }

    fn hand_over(
        &mut self,
        lane: LaneId,
        connection: Connection,
        remote: Remote,
        order: impl FnOnce(Socket, Opened) -> Order,
    ) {
        let Some(home) = self.registry.get(lane.peer).map(|entry| entry.profile.home(lane.number, self.crew.workers()))
        else {
            return;
        };
        let opened = Opened {
            socket: self.registry.socket_opened(lane, remote),
            local_addresses: connection.local_addresses.clone(),
        };
        match connection.into_socket() {
            Ok(socket) => self.crew.send(home, order(socket, opened)),
            Err(error) => {
                self.take_report(
                    home,
                    Report::LinkClosed { lane, socket: opened.socket, cause: Cause::Transport(error.to_string()) },
                );
            }
        }
    }

    fn turn_away(&mut self, remote: Option<SocketAddr>, cause: &NoGreeting) {
        self.journal.turned_away(remote, cause);
        self.metrics.note_refused(cause.label());
    }
}

//! What the control core knows of one peer and its connections.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::arrival::Arrival;
use crate::config::Address;
use crate::peer::{Capabilities, Cause, Profile, Status};
use crate::relay::ConnectionState;
use crate::time::Time;
use crate::traffic::{Sickness, Standing, Transition};

#[derive(Clone)]
pub struct Entry {
    pub profile: Arc<Profile>,
    /// As many as it has ever had.
    connections: Vec<PeerConnection>,
    /// The connection that was last given a socket while all had one.
    last_contested: u8,
    is_draining: bool,
    standing: Standing,
}

/// One of a peer's `connections`, in which sockets come and go.
#[derive(Clone, Default)]
pub struct PeerConnection {
    /// As its worker last reported it.
    pub state: ConnectionState,
    since: Option<Time>,
    /// Sockets handed to its worker and not yet reported closed, by serial number.
    sockets: Vec<(u64, Remote)>,
    last_failure: Option<Failure>,
}

#[derive(Clone)]
pub struct Failure {
    pub at: Time,
    pub cause: Cause,
}

/// The far end of a socket.
#[derive(Clone, Debug)]
pub struct Remote {
    pub address: SocketAddr,
    /// The entries of `connect` that led to it, if we dialled.
    pub dialled: Vec<Address>,
    /// How it came, if it was accepted.
    pub arrival: Option<Arrival>,
}

/// How firmly a connection is held against a new socket of the same peer. The weakest comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    /// Its link is from before the peer's restart.
    Stale,
    NotOpen,
    /// Its link announced what the new one does, so it is the likeliest to have been given up.
    SameApplications,
    OtherApplications,
    /// Another new socket is waiting for it already.
    Contested,
}

impl Entry {
    pub(super) fn new(profile: Arc<Profile>) -> Entry {
        let connections = vec![PeerConnection::default(); profile.config.connections.into()];
        Entry { profile, connections, last_contested: 0, is_draining: false, standing: Standing::default() }
    }

    pub(super) fn set_profile(&mut self, profile: Arc<Profile>) {
        let count = self.connections.len().max(profile.config.connections.into());
        self.connections.resize(count, PeerConnection::default());
        self.profile = profile;
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining
    }

    pub(super) fn set_draining(&mut self, is_draining: bool) {
        self.is_draining = is_draining;
    }

    /// `None` while it is in rotation.
    pub fn sickness(&self) -> Option<Sickness> {
        self.standing.sickness()
    }

    pub(super) fn merge_standing(&mut self, standing: Standing) -> Option<Transition> {
        self.standing.merge(standing)
    }

    pub fn is_open(&self) -> bool {
        self.connections.iter().any(|connection| connection.state.status == Status::Open)
    }

    /// Open if any connection is, and otherwise the state of the one that is furthest along.
    pub fn status(&self) -> Status {
        let statuses = self.live_connections().map(|(_, connection)| connection.state.status);
        statuses.max_by_key(|status| (*status == Status::Open, *status as u8)).unwrap_or_default()
    }

    /// What it announced on the first connection that has exchanged capabilities.
    pub fn announced(&self) -> Option<&Capabilities> {
        let link = self.connections.iter().find_map(|connection| connection.state.link.as_ref())?;
        Some(&link.announced)
    }

    /// All that its connections have announced, each of which may serve other applications.
    pub fn applications(&self) -> BTreeSet<u32> {
        let links = self.connections.iter().filter_map(|connection| connection.state.link.as_ref());
        links.flat_map(|link| link.announced.applications.iter().copied()).collect()
    }

    pub fn connection(&self, number: u8) -> Option<&PeerConnection> {
        self.connections.get(usize::from(number))
    }

    pub(super) fn connection_mut(&mut self, number: u8) -> Option<&mut PeerConnection> {
        self.connections.get_mut(usize::from(number))
    }

    /// The connections that are configured, and any others that are still closing, with their numbers.
    pub fn live_connections(&self) -> impl Iterator<Item = (u8, &PeerConnection)> {
        let configured = self.profile.config.connections;
        let numbered = (0..).zip(&self.connections);
        numbered.filter(move |(number, connection)| *number < configured || !connection.sockets.is_empty())
    }

    /// The connection that an accepted socket is for. Among the best, each is contested in turn, so that a peer that
    /// restarted unnoticed gets all its connections back.
    pub(super) fn assign_connection(&mut self, newcomer: &Capabilities) -> u8 {
        let count = self.profile.config.connections;
        let configured = &self.connections[..count.into()];
        if let Some(free) = configured.iter().position(|connection| connection.sockets.is_empty()) {
            return free as u8;
        }
        let in_turn = (1..=count).map(|step| (self.last_contested + step) % count);
        let best = in_turn.min_by_key(|number| configured[usize::from(*number)].claim_against(newcomer));
        self.last_contested = best.unwrap_or_default();
        self.last_contested
    }

    /// How many sockets it has in the configured connections from this number on. Any others are closing already.
    pub(super) fn links_from(&self, first: u8) -> usize {
        let configured = self.connections.iter().take(self.profile.config.connections.into());
        configured.skip(first.into()).map(|connection| connection.sockets.len()).sum()
    }

    /// How its connections to us came.
    pub(super) fn arrivals(&self) -> impl Iterator<Item = &Arrival> {
        self.remotes().filter_map(|remote| remote.arrival.as_ref())
    }

    pub(super) fn arrivals_mut(&mut self) -> impl Iterator<Item = &mut Arrival> {
        let sockets = self.connections.iter_mut().flat_map(|connection| &mut connection.sockets);
        sockets.filter_map(|(_, remote)| remote.arrival.as_mut())
    }

    /// Where our connections to it go.
    pub(super) fn dialled(&self) -> impl Iterator<Item = &Address> {
        self.remotes().flat_map(|remote| &remote.dialled)
    }

    /// Whether it has no socket left, and is retired or was only there because it had connected.
    pub(super) fn can_be_forgotten(&self) -> bool {
        let was_accepted = self.profile.transient && !self.profile.is_discovered();
        let has_sockets = self.remotes().next().is_some();
        let is_renewing = self.connections.iter().any(|connection| connection.state.status == Status::Renewing);
        (was_accepted || self.profile.is_retired()) && !has_sockets && !is_renewing
    }

    /// The far ends of its sockets.
    pub fn remotes(&self) -> impl Iterator<Item = &Remote> {
        self.connections.iter().flat_map(|connection| &connection.sockets).map(|(_, remote)| remote)
    }
}

impl PeerConnection {
    /// When it last opened or ceased to be open.
    pub fn since(&self) -> Option<Time> {
        self.since
    }

    pub fn last_failure(&self) -> Option<&Failure> {
        self.last_failure.as_ref()
    }

    /// The far end of the link on which, by `state`, capabilities have been exchanged.
    pub fn remote(&self, state: &ConnectionState) -> Option<SocketAddr> {
        let socket = state.link.as_ref()?.socket;
        self.sockets.iter().find(|(serial, _)| *serial == socket).map(|(_, remote)| remote.address)
    }

    fn claim_against(&self, newcomer: &Capabilities) -> Claim {
        let announced = self.state.link.as_ref().map(|link| &link.announced);
        if self.sockets.len() > 1 {
            Claim::Contested
        } else if announced.zip(newcomer.state_id).is_some_and(|(old, state_id)| old.is_older_than(state_id)) {
            Claim::Stale
        } else if !matches!(self.state.status, Status::Open | Status::Reopen) {
            Claim::NotOpen
        } else if announced.is_some_and(|old| old.applications == newcomer.applications) {
            Claim::SameApplications
        } else {
            Claim::OtherApplications
        }
    }

    /// Returns the length of the outage, if this ends one.
    pub(super) fn set_state(&mut self, state: ConnectionState, now: Time) -> Option<Duration> {
        let was_open = self.state.status == Status::Open;
        let is_open = state.status == Status::Open;
        self.state = state;
        if was_open == is_open {
            return None;
        }
        let lost_at = self.since.filter(|_| is_open);
        self.since = Some(now);
        lost_at.map(|lost_at| now - lost_at)
    }

    /// A socket that loses an election is no failure, as the other one stays (RFC 6733 §5.6.4).
    pub(super) fn note_failure(&mut self, cause: Cause, at: Time) {
        if cause != Cause::Election {
            self.last_failure = Some(Failure { at, cause });
        }
    }

    pub(super) fn add_socket(&mut self, serial: u64, remote: Remote) {
        self.sockets.push((serial, remote));
    }

    pub(super) fn remove_socket(&mut self, serial: u64) {
        self.sockets.retain(|(known, _)| *known != serial);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Peer, Timers};
    use crate::peer::PeerId;

    fn state(status: Status) -> ConnectionState {
        ConnectionState { status, link: None }
    }

    fn at(seconds: u64) -> Time {
        Time::START + Duration::from_secs(seconds)
    }

    #[test]
    fn an_outage_runs_from_ceasing_to_be_open_to_being_open_again() {
        let mut connection = PeerConnection::default();
        assert_eq!(connection.set_state(state(Status::Open), at(1)), None);
        assert_eq!(connection.set_state(state(Status::Suspect), at(10)), None);
        assert_eq!(connection.set_state(state(Status::Reopen), at(12)), None);
        assert_eq!(connection.set_state(state(Status::Open), at(15)), Some(Duration::from_secs(5)));
        assert_eq!(connection.since(), Some(at(15)));
    }

    #[test]
    fn a_socket_gets_a_free_connection_then_one_that_is_not_open_then_each_in_turn() {
        let peer = Peer { connections: 3, ..Peer::named("mme.example.net".parse().unwrap()) };
        let newcomer = Capabilities {
            host: peer.host.clone(),
            realm: peer.host.clone(),
            applications: Vec::new(),
            offers_tls: false,
            state_id: None,
            product: Default::default(),
        };
        let mut entry = Entry::new(Arc::new(Profile::new(PeerId::default(), peer, &Timers::default(), false)));
        for number in 0..3 {
            assert_eq!(entry.assign_connection(&newcomer), number);
            let connection = entry.connection_mut(number).unwrap();
            let remote = Remote { address: "127.0.0.1:3868".parse().unwrap(), dialled: Vec::new(), arrival: None };
            connection.add_socket(number.into(), remote);
            connection.set_state(state(Status::Open), at(0));
        }
        entry.connection_mut(2).unwrap().set_state(state(Status::Suspect), at(1));
        assert_eq!(entry.assign_connection(&newcomer), 2);
        entry.connection_mut(2).unwrap().set_state(state(Status::Open), at(2));
        for number in [0, 1, 2] {
            assert_eq!(entry.assign_connection(&newcomer), number);
        }
    }
}

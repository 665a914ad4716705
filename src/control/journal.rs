//! Writes the log. Peers cause most of it, so its rate is bounded, and their text is escaped.

use std::collections::VecDeque;
use std::fmt::Display;
use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use serde::Serialize;
use tracing::field::display;
use tracing::{debug, info, warn};

use super::admission::Refused;
use super::registry::{Entry, Registry};
use crate::peer::{Cause, Profile, Status};
use crate::relay::{ConnectionId, ConnectionState, Detail, Dial, IncidentReport, Report};
use crate::transport::sctp::{Path, PathState};
use crate::wire::Name;

/// Enough for a thousand peers to drop and return at once.
const LINK_BURST: f64 = 4000.0;
const STRANGER_BURST: f64 = 100.0;
const RECENT_ERRORS: usize = 32;
const LINES_PER_SECOND: f64 = 20.0;

pub struct Journal {
    router: String,
    links: Allowance,
    /// Apart from `links`, so that a flood of strangers cannot hide what happens to peers.
    strangers: Allowance,
    has_told_of_buffer: bool,
    /// The latest last.
    pub recent: VecDeque<RecentError>,
}

/// A warning, for the status page. Repeats share one entry.
#[derive(Serialize)]
pub struct RecentError {
    time: String,
    peer: Option<String>,
    code: Option<u32>,
    cause: String,
    times: u64,
}

impl Journal {
    pub fn new(router: &str) -> Journal {
        Journal {
            router: router.into(),
            links: Allowance::new(LINK_BURST),
            strangers: Allowance::new(STRANGER_BURST),
            recent: VecDeque::new(),
            has_told_of_buffer: false,
        }
    }

    /// Call before the registry takes the report in.
    pub fn report(&mut self, worker: usize, report: &Report, registry: &Registry) {
        let entry = |lane: &ConnectionId| registry.get(lane.peer);
        match report {
            Report::Connection(lane, state) => {
                entry(lane).into_iter().for_each(|entry| self.status(worker, entry, lane, state))
            }
            Report::LinkClosed { connection: lane, cause, .. } => {
                entry(lane).into_iter().for_each(|entry| self.closed(entry, lane, cause))
            }
            Report::DialFailed(dial, cause) => {
                entry(&dial.connection).into_iter().for_each(|entry| self.undialled(entry, dial, cause))
            }
            Report::Incident(sighting) => self.incident(sighting, registry),
            _ => {}
        }
    }

    pub fn refused(&mut self, remote: SocketAddr, refused: &Refused) {
        if self.strangers.take() {
            let (peer, code) = (refused.host.as_ref().map(|host| host.as_str()), refused.why.result_code());
            warn!(router = self.router, peer, %remote, code, cause = refused.why.text(), "refused a CER");
            self.remember(peer, Some(code), refused.why.text());
        }
    }

    pub fn turned_away(&mut self, remote: Option<SocketAddr>, cause: impl Display) {
        if self.strangers.take() {
            warn!(
                router = self.router,
                remote = remote.map(display),
                cause = cause.to_string(),
                "closed a new connection"
            );
        }
    }

    pub fn path(&mut self, profile: &Profile, path: &Path) {
        let (router, peer, remote) = (&self.router, profile.config.host.as_str(), display(path.remote));
        match self.links.take() {
            true if path.state == PathState::Up => info!(router, peer, remote, "an SCTP path is up"),
            true => {
                warn!(router, peer, remote, "an SCTP path is down");
                self.remember(Some(peer), None, format_args!("the SCTP path to {} is down", path.remote));
            }
            false => {}
        }
    }

    pub fn small_send_buffer(&mut self, bytes: usize) {
        if !std::mem::replace(&mut self.has_told_of_buffer, true) {
            warn!(
                router = self.router,
                bytes,
                "longer messages cannot be sent over SCTP; raise net.core.wmem_max, or lower limits.message_bytes"
            );
        }
    }

    pub fn not_discovered(&mut self, name: &Name, cause: &str) {
        if self.strangers.take() {
            warn!(router = self.router, name = name.as_str(), cause, "discovered no peer");
            self.remember(Some(name.as_str()), None, cause);
        }
    }

    /// Says how many lines were left out since the last call.
    pub fn summarise(&mut self) {
        for (about, allowance) in [("peers", &mut self.links), ("new connections", &mut self.strangers)] {
            let count = std::mem::take(&mut allowance.refused);
            if count > 0 {
                warn!(router = self.router, count, about, "left out log lines");
            }
        }
    }

    fn status(&mut self, worker: usize, entry: &Entry, lane: &ConnectionId, state: &ConnectionState) {
        let status = state.status;
        let (router, peer, connection) = (&self.router, entry.profile.config.host.as_str(), lane.number + 1);
        let remote = entry.lanes.get(usize::from(lane.number)).and_then(|lane| lane.remote(state)).map(display);
        match status {
            Status::Open if self.links.take() => info!(router, peer, connection, worker, remote, "peer is open"),
            Status::Suspect if self.links.take() => {
                warn!(router, peer, connection, "peer is suspect: a DWR is unanswered")
            }
            _ => debug!(router, peer, connection, ?status, "peer changed state"),
        }
    }

    fn closed(&mut self, entry: &Entry, lane: &ConnectionId, cause: &Cause) {
        let (router, peer, connection) = (&self.router, entry.profile.config.host.as_str(), lane.number + 1);
        match self.links.take() {
            true if cause.is_orderly() => {
                info!(router, peer, connection, cause = cause.to_string(), "connection closed")
            }
            true => {
                warn!(router, peer, connection, cause = cause.to_string(), "connection closed");
                self.remember(Some(peer), None, cause);
            }
            false => {}
        }
    }

    fn undialled(&mut self, entry: &Entry, dial: &Dial, cause: &Cause) {
        if self.links.take() {
            let (peer, address) = (
                entry.profile.config.host.as_str(),
                entry.profile.config.destinations().nth(dial.address).map(|all| &all[0]),
            );
            warn!(router = self.router, peer, address = address.map(display), cause = cause.to_string(), "dial failed");
            self.remember(Some(peer), None, cause);
        }
    }

    /// Each worker bounds the rate of these itself.
    fn incident(&mut self, sighting: &IncidentReport, registry: &Registry) {
        let (router, kind, cause) = (&self.router, sighting.incident.label(), sighting.text);
        match &sighting.detail {
            Detail::Unreported(count) => warn!(router, kind, cause, count, "more messages met the same fate"),
            Detail::Message { peer, result_code: code, header, session_id, origin_host, destination_realm } => {
                let peer = peer.and_then(|peer| registry.get(peer)).map(|entry| entry.profile.config.host.as_str());
                let (application, command) = (header.application, header.command);
                let (check, reaction) = sighting.hit.map(|(check, reaction)| (check.name(), display(reaction))).unzip();
                let what = match (check, code) {
                    (Some(_), _) => "a message failed screening",
                    (None, Some(_)) => "refused a request",
                    (None, None) => "ignored a message or a report",
                };
                warn!(
                    router,
                    peer,
                    kind,
                    check,
                    reaction,
                    cause,
                    code,
                    application,
                    command,
                    session_id,
                    origin_host,
                    destination_realm,
                    "{what}"
                );
                self.remember(peer, *code, cause);
            }
        }
    }

    fn remember(&mut self, peer: Option<&str>, code: Option<u32>, cause: impl Display) {
        let (peer, cause) = (peer.map(String::from), cause.to_string());
        let earlier = self.recent.iter().position(|error| (&error.peer, &error.cause) == (&peer, &cause));
        let times = 1 + earlier.and_then(|position| self.recent.remove(position)).map_or(0, |error| error.times);
        if self.recent.len() == RECENT_ERRORS {
            self.recent.pop_front();
        }
        let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        self.recent.push_back(RecentError { time, peer, code, cause, times });
    }
}

/// A token bucket of log lines.
struct Allowance {
    burst: f64,
    left: f64,
    refilled: Instant,
    refused: u64,
}

impl Allowance {
    fn new(burst: f64) -> Allowance {
        Allowance { burst, left: burst, refilled: Instant::now(), refused: 0 }
    }

    fn take(&mut self) -> bool {
        let idle = std::mem::replace(&mut self.refilled, Instant::now()).elapsed();
        self.left = self.burst.min(self.left + idle.as_secs_f64() * LINES_PER_SECOND);
        let granted = self.left >= 1.0;
        if granted {
            self.left -= 1.0
        } else {
            self.refused += 1
        }
        granted
    }
}

//! Writes the log. Peers cause most of it, so its rate is bounded, and their text is escaped.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Instant;

use tracing::field::display;
use tracing::{debug, info, warn};

use super::health::{Condition, HealthChange, Subject};
use super::rate_limit::RateLimit;
use super::recent_errors::RecentErrors;
use crate::control::peers::{Refused, Registry};
use crate::dictionary::ResultCode;
use crate::peer::{Cause, Profile, Status};
use crate::records::Concealment;
use crate::relay::{Detail, Dial, Incident, IncidentReport};
use crate::traffic::Transition;
use crate::transport::sctp::{Path, PathState};
use crate::wire::Name;

/// Enough for a thousand peers to drop and return at once.
const PEER_BURST: f64 = 4000.0;
const NON_PEER_BURST: f64 = 100.0;

pub struct Log {
    router: String,
    peer_lines: RateLimit,
    /// Apart from `peer_lines`, so that a flood from unknown hosts cannot hide what happens to peers.
    non_peer_lines: RateLimit,
    concealment: Concealment,
    has_warned_of_send_buffer: bool,
    recent_errors: RecentErrors,
}

impl Log {
    pub fn new(router: &str) -> Log {
        Log {
            router: router.into(),
            peer_lines: RateLimit::new(PEER_BURST, Instant::now()),
            non_peer_lines: RateLimit::new(NON_PEER_BURST, Instant::now()),
            concealment: Concealment::Clear,
            has_warned_of_send_buffer: false,
            recent_errors: RecentErrors::default(),
        }
    }

    pub fn set_concealment(&mut self, concealment: Concealment) {
        self.concealment = concealment;
    }

    pub fn recent_errors(&self) -> &RecentErrors {
        &self.recent_errors
    }

    pub fn refused_cer(&mut self, remote: SocketAddr, refused: &Refused) {
        let Ok(()) = self.non_peer_lines.take_token(Instant::now()) else { return };
        let peer = refused.host.as_ref().map(Name::as_str);
        let code = refused.why.result_code();
        let result = ResultCode::Plain(code);
        let code_name = result.name();
        warn!(router = self.router, peer, %remote, code, code_name, cause = refused.why.text(), "refused a CER");
        self.recent_errors.push(peer, Some(result), refused.why.text());
    }

    pub fn no_cer(&mut self, remote: Option<SocketAddr>, cause: impl Display) {
        let Ok(()) = self.non_peer_lines.take_token(Instant::now()) else { return };
        warn!(router = self.router, remote = remote.map(display), cause = cause.to_string(), "closed a new connection");
    }

    pub fn not_discovered(&mut self, name: &Name, cause: &str) {
        let Ok(()) = self.non_peer_lines.take_token(Instant::now()) else { return };
        warn!(router = self.router, name = name.as_str(), cause, "discovered no peer");
        self.recent_errors.push(Some(name.as_str()), None, cause);
    }

    pub fn failed_query(&mut self, name: &Name, cause: &str) {
        let Ok(()) = self.peer_lines.take_token(Instant::now()) else { return };
        warn!(router = self.router, name = name.as_str(), cause, "a DNS query failed; using the peers that are known");
        self.recent_errors.push(Some(name.as_str()), None, cause);
    }

    pub fn dial_failed(&mut self, profile: &Profile, dial: &Dial, cause: &Cause) {
        let Ok(()) = self.peer_lines.take_token(Instant::now()) else { return };
        let peer = profile.config.host.as_str();
        let address = profile.config.destinations().nth(dial.address).map(|addresses| display(&addresses[0]));
        warn!(router = self.router, peer, address, cause = cause.to_string(), "dial failed");
        self.recent_errors.push(Some(peer), None, cause);
    }

    /// `number` counts the peer's connections from 0, and the log from 1.
    pub fn state(&mut self, profile: &Profile, number: u8, status: Status, worker: usize, remote: Option<SocketAddr>) {
        let router = &self.router;
        let peer = profile.config.host.as_str();
        let connection = number + 1;
        let is_notable = match status {
            Status::Open | Status::Suspect => self.peer_lines.take_token(Instant::now()).is_ok(),
            _ => false,
        };
        if !is_notable {
            debug!(router, peer, connection, ?status, "peer changed state");
        } else if status == Status::Open {
            info!(router, peer, connection, worker, remote = remote.map(display), "peer is open");
        } else {
            warn!(router, peer, connection, "peer is suspect: a DWR is unanswered");
        }
    }

    pub fn closed(&mut self, profile: &Profile, number: u8, cause: &Cause) {
        let Ok(()) = self.peer_lines.take_token(Instant::now()) else { return };
        let peer = profile.config.host.as_str();
        let connection = number + 1;
        if cause.is_orderly() {
            info!(router = self.router, peer, connection, cause = cause.to_string(), "connection closed");
        } else {
            warn!(router = self.router, peer, connection, cause = cause.to_string(), "connection closed");
            self.recent_errors.push(Some(peer), None, cause);
        }
    }

    pub fn rotation(&mut self, profile: &Profile, transition: Transition) {
        let Ok(()) = self.peer_lines.take_token(Instant::now()) else { return };
        let peer = profile.config.host.as_str();
        match transition {
            Transition::Left(sickness) => {
                warn!(router = self.router, peer, cause = sickness.text(), "a peer is out of rotation");
                self.recent_errors.push(Some(peer), None, format_args!("out of rotation: {}", sickness.text()));
            }
            Transition::Returned => info!(router = self.router, peer, "a peer is back in rotation"),
        }
    }

    pub fn health(&mut self, change: &HealthChange, registry: &Registry) {
        let Some(name) = change.subject.name(registry) else { return };
        let Ok(()) = self.peer_lines.take_token(Instant::now()) else { return };
        let router = &self.router;
        let kind = change.subject.kind();
        let peer = matches!(change.subject, Subject::Peer(_)).then_some(name);
        let pool = matches!(change.subject, Subject::Pool(_)).then_some(name);
        let partner = matches!(change.subject, Subject::Partner(_)).then_some(name);
        match &change.problem {
            Some((Condition::Slow, cause)) => warn!(router, peer, pool, partner, cause, "a {kind} is slow"),
            Some((_, cause)) => warn!(router, peer, pool, partner, cause, "a {kind} is failing"),
            None => info!(router, peer, pool, partner, "a {kind} is no longer failing or slow"),
        }
    }

    pub fn path(&mut self, profile: &Profile, path: &Path) {
        let Ok(()) = self.peer_lines.take_token(Instant::now()) else { return };
        let peer = profile.config.host.as_str();
        let remote = path.remote;
        if path.state == PathState::Up {
            info!(router = self.router, peer, %remote, "an SCTP path is up");
        } else {
            warn!(router = self.router, peer, %remote, "an SCTP path is down");
            self.recent_errors.push(Some(peer), None, format_args!("the SCTP path to {remote} is down"));
        }
    }

    pub fn small_send_buffer(&mut self, bytes: usize) {
        if self.has_warned_of_send_buffer {
            return;
        }
        self.has_warned_of_send_buffer = true;
        warn!(
            router = self.router,
            bytes, "longer messages cannot be sent over SCTP; raise net.core.wmem_max, or lower limits.message_bytes"
        );
    }

    /// Each worker bounds the rate of these itself.
    pub fn incident(&mut self, report: &IncidentReport, registry: &Registry) {
        let router = &self.router;
        let kind = report.incident.label();
        let cause = report.text;
        let partner = report.partner.as_deref();
        let check = report.check.as_deref();
        match &report.detail {
            Detail::Unreported(count) => {
                warn!(router, partner, kind, check, cause, count, "more messages met the same fate")
            }
            Detail::Message { peer, result, header, session_id, origin_host, destination_realm, identities } => {
                let imsi = report.imsi.as_ref().map(|imsi| self.concealment.identity(imsi.as_bytes()));
                let identities = identities.iter().map(Vec::as_slice);
                let session_id = session_id.as_ref().map(|id| self.concealment.free_text(id.as_bytes(), identities));
                let peer = peer.and_then(|peer| registry.get(peer)).map(|entry| entry.profile.config.host.as_str());
                let reaction = report.reaction.map(display);
                let what = match (check, result) {
                    (Some(_), _) => "a message failed screening",
                    (None, Some(_)) => "refused a request",
                    (None, None) if report.incident == Incident::MismatchedAnswer => {
                        "passed on an answer that does not fit its request"
                    }
                    (None, None) => "ignored a message or a report",
                };
                warn!(
                    router,
                    peer,
                    partner,
                    imsi = imsi.as_deref(),
                    kind,
                    check,
                    reaction,
                    cause,
                    code = result.map(ResultCode::code),
                    code_name = result.and_then(ResultCode::name),
                    experimental = result.is_some_and(ResultCode::is_experimental).then_some(true),
                    application = header.application,
                    command = header.command,
                    session_id = session_id.as_deref(),
                    origin_host,
                    destination_realm,
                    "{what}"
                );
                self.recent_errors.push(peer, *result, cause);
            }
        }
    }

    /// Says how many lines were left out since the last call.
    pub fn omitted_lines(&mut self) {
        for (about, limit) in [("peers", &mut self.peer_lines), ("new connections", &mut self.non_peer_lines)] {
            let count = limit.take_omitted();
            if count > 0 {
                warn!(router = self.router, count, about, "left out log lines");
            }
        }
    }
}

//! What the log is told of a message, and the bound on the lines for refusals and ignored messages.

use std::sync::Arc;
use std::time::Duration;

use crate::config::Reaction;
use crate::dictionary::ResultCode;
use crate::peer::PeerId;
use crate::relay::refusal::Incident;
use crate::time::Time;
use crate::wire::codes::avp;
use crate::wire::{Avps, Header, Request};

/// How many incidents of one kind a worker reports one by one in each `WINDOW`.
const REPORTED_PER_WINDOW: u64 = 10;
const WINDOW: Duration = Duration::from_secs(1);
const QUOTED_BYTES: usize = 255;

#[derive(Debug)]
pub struct IncidentReport {
    pub incident: Incident,
    pub text: &'static str,
    /// The id of the partner that it concerns.
    pub partner: Option<Arc<str>>,
    /// The check or rule that was hit.
    pub check: Option<Arc<str>>,
    pub reaction: Option<Reaction>,
    /// That of the request, for a hit. As the peer wrote it.
    pub imsi: Option<String>,
    pub detail: Detail,
}

impl IncidentReport {
    pub(super) fn new(incident: Incident, text: &'static str, detail: Detail) -> IncidentReport {
        IncidentReport { incident, text, partner: None, check: None, reaction: None, imsi: None, detail }
    }
}

#[derive(Debug)]
pub enum Detail {
    Message {
        /// Who sent it, if that is known.
        peer: Option<PeerId>,
        result: Option<ResultCode>,
        header: Header,
        /// As the peer wrote them, so to be escaped when shown.
        session_id: Option<String>,
        origin_host: Option<String>,
        destination_realm: Option<String>,
        /// Those of its subscriber, which the Session-Id may hold too.
        identities: Vec<Vec<u8>>,
    },
    /// This many more were not reported one by one.
    Unreported(u64),
}

impl Detail {
    /// `request` is `message` itself, or the one that it answers if that is known.
    pub(super) fn of(message: &[u8], request: &[u8], peer: Option<PeerId>, result: Option<ResultCode>) -> Detail {
        let quote = |code| Avps::of(message).first(code).map(|avp| quoted(avp.data));
        Detail::Message {
            peer,
            result,
            header: Header::read(message).unwrap_or_default(),
            session_id: quote(avp::SESSION_ID),
            origin_host: quote(avp::ORIGIN_HOST),
            destination_realm: quote(avp::DESTINATION_REALM),
            identities: Request::salvage(request).subscriber().identities().map(|it| quoted(it).into()).collect(),
        }
    }
}

pub fn imsi_of(request: &[u8]) -> Option<String> {
    Request::salvage(request).subscriber().imsi_or_user_id().map(quoted)
}

fn quoted(data: &[u8]) -> String {
    String::from_utf8_lossy(&data[..data.len().min(QUOTED_BYTES)]).into_owned()
}

/// How many of each kind there have been in this window.
pub struct IncidentLog {
    incidents: [u64; Incident::ALL.len()],
    window_end: Time,
}

impl Default for IncidentLog {
    fn default() -> IncidentLog {
        IncidentLog { incidents: [0; _], window_end: Time::START }
    }
}

impl IncidentLog {
    /// Counts one more. Returns false if enough of its kind have been reported lately.
    pub fn note(&mut self, incident: Incident) -> bool {
        let count = &mut self.incidents[incident as usize];
        *count += 1;
        *count <= REPORTED_PER_WINDOW
    }

    /// Ends the window if its time is up, with a line for each kind that had more than were reported.
    pub fn summarise(&mut self, now: Time) -> Vec<IncidentReport> {
        if now < self.window_end {
            return Vec::new();
        }
        let ended = std::mem::replace(self, IncidentLog { window_end: now + WINDOW, ..IncidentLog::default() });
        let mut summaries = Vec::new();
        for (incident, count) in Incident::ALL.iter().zip(ended.incidents) {
            if count > REPORTED_PER_WINDOW {
                let detail = Detail::Unreported(count - REPORTED_PER_WINDOW);
                summaries.push(IncidentReport::new(*incident, incident.text(), detail));
            }
        }
        summaries
    }
}

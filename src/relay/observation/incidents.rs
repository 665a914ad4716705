//! Refusals, ignored messages and screening hits as the log gets them, at a bounded rate.

use std::time::Duration;

use crate::config::{Check, Reaction};
use crate::dictionary::ResultCode;
use crate::peer::PeerId;
use crate::relay::refusal::Incident;
use crate::time::Time;
use crate::wire::codes::avp;
use crate::wire::{Avps, Header};

/// How many incidents of one kind a worker reports one by one in each `WINDOW`.
const REPORTED_PER_WINDOW: u64 = 10;
const WINDOW: Duration = Duration::from_secs(1);
const QUOTED_BYTES: usize = 255;

#[derive(Debug)]
pub struct IncidentReport {
    pub incident: Incident,
    pub text: &'static str,
    /// The check that was hit, and its reaction.
    pub hit: Option<(Check, Reaction)>,
    pub detail: Detail,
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
    },
    /// This many more were not reported one by one.
    Unreported(u64),
}

impl Detail {
    pub(super) fn of(message: &[u8], peer: Option<PeerId>, result: Option<ResultCode>) -> Detail {
        let quote = |code| {
            let data = Avps::of(message).first(code)?.data;
            Some(String::from_utf8_lossy(&data[..data.len().min(QUOTED_BYTES)]).into_owned())
        };
        Detail::Message {
            peer,
            result,
            header: Header::read(message).unwrap_or_default(),
            session_id: quote(avp::SESSION_ID),
            origin_host: quote(avp::ORIGIN_HOST),
            destination_realm: quote(avp::DESTINATION_REALM),
        }
    }
}

/// What has a rate of its own.
#[derive(Clone, Copy)]
pub enum Kind {
    Incident(Incident),
    Hit(Check),
}

/// How many of each kind there have been in this window.
pub struct IncidentLog {
    incidents: [u64; Incident::ALL.len()],
    hits: [u64; Check::ALL.len()],
    window_end: Time,
}

impl Default for IncidentLog {
    fn default() -> IncidentLog {
        IncidentLog { incidents: [0; _], hits: [0; _], window_end: Time::START }
    }
}

impl IncidentLog {
    /// Counts one more. Returns false if enough of its kind have been reported lately.
    pub fn note(&mut self, kind: Kind) -> bool {
        let count = match kind {
            Kind::Incident(incident) => &mut self.incidents[incident as usize],
            Kind::Hit(check) => &mut self.hits[check as usize],
        };
        *count += 1;
        *count <= REPORTED_PER_WINDOW
    }

    /// Ends the window if its time is up, with a line for each kind that had more than were reported.
    pub fn summarise(&mut self, now: Time) -> Vec<IncidentReport> {
        if now < self.window_end {
            return Vec::new();
        }
        let ended = std::mem::replace(self, IncidentLog { window_end: now + WINDOW, ..IncidentLog::default() });
        let incidents = Incident::ALL.iter().map(|incident| (*incident, incident.text())).zip(ended.incidents);
        let hits = Check::ALL.iter().map(|check| (Incident::Screened, check.text())).zip(ended.hits);
        let mut summaries = Vec::new();
        for ((incident, text), count) in incidents.chain(hits) {
            if count > REPORTED_PER_WINDOW {
                let detail = Detail::Unreported(count - REPORTED_PER_WINDOW);
                summaries.push(IncidentReport { incident, text, hit: None, detail });
            }
        }
        summaries
    }
}

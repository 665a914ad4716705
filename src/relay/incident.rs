//! Refusals and discarded messages: their causes, and a bounded account of them.

use std::collections::VecDeque;
use std::time::Duration;

use super::{REPORT_BACKLOG, Relay, Report};
use crate::config::{Check, Reaction};
use crate::peer::{LinkId, PeerId};
use crate::routing::Table;
use crate::time::Time;
use crate::wire::codes::{avp, result};
use crate::wire::{Avps, Frame, Header, Malformed, Outcome};

/// How many incidents of one kind a worker reports one by one in each `WINDOW`.
const REPORTED_PER_WINDOW: u64 = 10;
const WINDOW: Duration = Duration::from_secs(1);
const QUOTED_BYTES: usize = 255;

/// Declares each kind of incident with its label, its Result-Code and its text.
macro_rules! incidents {
    ($($name:ident $label:literal $code:expr, $text:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Incident { $($name,)* }

        impl Incident {
            pub const ALL: &[Incident] = &[$(Incident::$name,)*];

            pub fn label(self) -> &'static str {
                match self { $(Incident::$name => $label,)* }
            }

            /// `None` if the code varies, or the message is dropped without an answer.
            pub fn result_code(self) -> Option<u32> {
                match self { $(Incident::$name => $code,)* }
            }

            pub fn text(self) -> &'static str {
                match self { $(Incident::$name => $text,)* }
            }
        }
    };
}

incidents! {
    Malformed "malformed" None, "the request is malformed";
    Rejected "rejected" None, "a route or a stage rejects the request";
    Loop "loop" Some(result::LOOP_DETECTED), "the request has been here before";
    UnknownCommand "unknown_command" Some(result::COMMAND_UNSUPPORTED), "this agent does not serve the command";
    UnknownApplication "unknown_application" Some(result::APPLICATION_UNSUPPORTED), "this agent serves no application";
    NotProxiable "not_proxiable" Some(result::APPLICATION_UNSUPPORTED), "the P bit is clear, so it cannot be relayed";
    RepeatedCer "repeated_cer" Some(result::UNABLE_TO_COMPLY), "capabilities have already been exchanged";
    NoRealm "no_realm" Some(result::UNABLE_TO_DELIVER), "Destination-Host is given without Destination-Realm";
    NoRoute "no_route" Some(result::REALM_NOT_SERVED), "no route matches the request";
    NoPeer "no_peer" Some(result::UNABLE_TO_DELIVER), "no peer that is up can take the request";
    Timeout "timeout" Some(result::UNABLE_TO_DELIVER), "no answer came in time";
    LinkLost "link_lost" Some(result::UNABLE_TO_DELIVER), "the next hop failed, and no other can be tried";
    BadAnswer "bad_answer" Some(result::UNABLE_TO_DELIVER), "the next hop's answer is malformed or too long";
    PeersBusy "peers_busy" Some(result::TOO_BUSY), "every next hop is congested";
    PeersLimited "peers_limited" Some(result::TOO_BUSY), "every next hop is at its rate_limit or max_pending";
    RateLimited "rate_limited" Some(result::TOO_BUSY), "the sender is over its rate_limit";
    Overloaded "overloaded" Some(result::TOO_BUSY), "this agent is overloaded";
    Throttled "throttled" Some(result::UNABLE_TO_COMPLY), "the destination is overloaded, and has asked for fewer requests";
    TableFull "table_full" Some(result::TOO_BUSY), "too many requests are pending";
    SlowReader "slow_reader" Some(result::TOO_BUSY), "the sender is not reading its answers";
    Stopping "stopping" Some(result::TOO_BUSY), "this agent is shutting down";
    Unresolved "discovery_timeout" Some(result::UNABLE_TO_DELIVER), "no peer was discovered in time";
    NotDiscovered "not_discovered" Some(result::UNABLE_TO_DELIVER), "DNS gives no usable peer for the realm";
    QueueFull "queue_full" Some(result::TOO_BUSY), "too many requests wait for a look-up";
    Spoilt "spoilt" Some(result::UNABLE_TO_COMPLY), "rewriting has made a message malformed or too long";
    Screened "screened" None, "screening stops the request";
    ScreenedAnswer "screened_answer" Some(result::UNABLE_TO_DELIVER), "screening stops the next hop's answer";
    Forged "forged_pseudonym" Some(result::UNABLE_TO_DELIVER), "the Destination-Host is none of our pseudonyms";
    Unbound "unbound" None, "no PCRF is bound to the subscriber";
    StoreFull "store_full" Some(result::UNABLE_TO_COMPLY), "the store has no room for another binding; raise bindings.capacity";
    StoreDown "store_down" Some(result::UNABLE_TO_DELIVER), "the store is down or slow";
    Held "held" None, "the request waits for the store";
    StrayAnswer "stray_answer" None, "the answer matches no pending request";
    BadLoad "bad_load_report" None, "a Load report is malformed or out of range";
    BadOverload "bad_overload_report" None, "an overload report is malformed, or not its sender's to make";
}

/// Why a request gets our own error answer.
#[derive(Clone, Copy, Debug)]
pub enum Refusal<'a> {
    Malformed(Malformed<'a>),
    Rejected(u32),
    /// With its position in `Table::redirects`.
    Redirected(usize),
    Plain(Incident),
    Screened(u32),
    Unbound(Outcome),
    /// By screening, with no answer.
    Dropped,
}

impl Incident {
    /// Whether it is a request that is refused, rather than something that is ignored.
    pub fn is_answered(self) -> bool {
        self.result_code().is_some()
            || matches!(self, Incident::Malformed | Incident::Rejected | Incident::Screened | Incident::Unbound)
    }

    /// Whether it is an answer or a report that is passed over.
    pub fn is_ignored(self) -> bool {
        !self.is_answered() && self != Incident::Held
    }
}

impl Refusal<'_> {
    /// Its kind, its Result-Code and its text.
    pub fn parts(self, table: &Table) -> (Incident, u32, &'static str) {
        match self {
            Refusal::Malformed(fault) => (Incident::Malformed, fault.result_code(), fault.text()),
            Refusal::Rejected(code) => (Incident::Rejected, code, Incident::Rejected.text()),
            Refusal::Redirected(position) => {
                (Incident::Rejected, table.redirects[position].result_code, "a route redirects the request")
            }
            Refusal::Screened(code) => (Incident::Screened, code, Incident::Screened.text()),
            Refusal::Unbound(outcome) => {
                (Incident::Unbound, outcome.code().unwrap_or_default(), Incident::Unbound.text())
            }
            Refusal::Dropped => (Incident::Screened, 0, "screening drops the request"),
            Refusal::Plain(kind) => (kind, kind.result_code().unwrap_or(result::UNABLE_TO_COMPLY), kind.text()),
        }
    }
}

impl From<Incident> for Refusal<'_> {
    fn from(incident: Incident) -> Self {
        Refusal::Plain(incident)
    }
}

impl<'a> From<Malformed<'a>> for Refusal<'a> {
    fn from(fault: Malformed<'a>) -> Self {
        Refusal::Malformed(fault)
    }
}

/// An incident, for the log.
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
        /// Who sent it, unless that link has closed.
        peer: Option<PeerId>,
        result_code: Option<u32>,
        header: Header,
        /// As the peer wrote them, so to be escaped when shown.
        session_id: Option<String>,
        origin_host: Option<String>,
        destination_realm: Option<String>,
    },
    /// This many more were not reported one by one.
    Unreported(u64),
}

pub struct Incidents {
    /// By incident, and then by check.
    in_window: Vec<u64>,
    window_end: Time,
}

impl Default for Incidents {
    fn default() -> Incidents {
        Incidents { in_window: vec![0; Incident::ALL.len() + Check::ALL.len()], window_end: Time::START }
    }
}

impl Incidents {
    pub fn summarise(&mut self, now: Time, reports: &mut VecDeque<Report>) {
        if now < self.window_end || reports.len() >= REPORT_BACKLOG {
            return;
        }
        self.window_end = now + WINDOW;
        let kinds = Incident::ALL.iter().map(|kind| (*kind, kind.text()));
        let kinds = kinds.chain(Check::ALL.iter().map(|check| (Incident::Screened, check.text())));
        for ((incident, text), count) in kinds.zip(self.in_window.iter_mut().map(std::mem::take)) {
            if count > REPORTED_PER_WINDOW {
                let detail = Detail::Unreported(count - REPORTED_PER_WINDOW);
                reports.push_back(Report::Incident(Box::new(IncidentReport { incident, text, hit: None, detail })));
            }
        }
    }
}

impl Relay {
    /// Accounts for a message that gets no answer from us.
    #[cold]
    pub(super) fn note(&mut self, incident: Incident, link: LinkId, message: Frame) {
        self.record(incident, incident.text(), None, link, message);
    }

    #[cold]
    pub(super) fn note_hit(&mut self, check: Check, reaction: Reaction, link: LinkId, message: Frame) {
        reaction.position().into_iter().for_each(|position| self.counts.hits[check as usize][position] += 1);
        let code = if let Reaction::Answer(code) = reaction { Some(code) } else { None };
        if let Some(detail) = self.detail(Incident::ALL.len() + check as usize, code, link, message) {
            let sighting = IncidentReport {
                incident: Incident::Screened,
                text: check.text(),
                hit: Some((check, reaction)),
                detail,
            };
            self.reports.push_back(Report::Incident(Box::new(sighting)));
        }
    }

    pub(super) fn record(
        &mut self,
        incident: Incident,
        text: &'static str,
        code: Option<u32>,
        link: LinkId,
        message: Frame,
    ) {
        self.counts.incidents[incident as usize] += 1;
        if let Some(detail) = self.detail(incident as usize, code, link, message) {
            self.reports.push_back(Report::Incident(Box::new(IncidentReport { incident, text, hit: None, detail })));
        }
    }

    /// `None` if enough of this kind have been reported lately.
    fn detail(&mut self, kind: usize, result_code: Option<u32>, link: LinkId, message: Frame) -> Option<Detail> {
        let count = &mut self.incidents.in_window[kind];
        *count += 1;
        if *count > REPORTED_PER_WINDOW || self.reports.len() >= REPORT_BACKLOG {
            return None;
        }
        let quote = |code| {
            let data = Avps::of(message.bytes()).first(code)?.data;
            Some(String::from_utf8_lossy(&data[..data.len().min(QUOTED_BYTES)]).into_owned())
        };
        Some(Detail::Message {
            peer: self.links.get(link).map(|link| link.connection.peer).or_else(|| self.directory.owner_of(link)),
            result_code,
            header: message.header(),
            session_id: quote(avp::SESSION_ID),
            origin_host: quote(avp::ORIGIN_HOST),
            destination_realm: quote(avp::DESTINATION_REALM),
        })
    }
}

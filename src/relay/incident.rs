//! Refusals and discarded messages: their causes, their answers, and a bounded account of them.

use std::collections::VecDeque;
use std::time::Duration;

use super::compose::{Doic, Homeward};
use super::pending::Transaction;
use super::trace::Ending;
use super::{Flow, REPORT_BACKLOG, Redirection, Relay, Report, peering};
use crate::peer::{LinkId, PeerId};
use crate::routing::Table;
use crate::time::Time;
use crate::wire::codes::{avp, result};
use crate::wire::{Avps, Frame, Header, Malformed, Outcome, write_error};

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
    Rejected "rejected" None, "a route rejects the request";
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
    Spoilt "spoilt" Some(result::UNABLE_TO_COMPLY), "rewriting has made the request malformed";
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
}

impl Incident {
    /// Whether it is a request that is refused, rather than something that is ignored.
    pub fn is_answered(self) -> bool {
        self.result_code().is_some() || matches!(self, Incident::Malformed | Incident::Rejected)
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
pub struct Sighting {
    pub incident: Incident,
    pub text: &'static str,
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
        destination_realm: Option<String>,
    },
    /// This many more were not reported one by one.
    Unreported(u64),
}

#[derive(Default)]
pub struct Incidents {
    in_window: [u64; Incident::ALL.len()],
    window_end: Time,
}

impl Incidents {
    pub fn summarise(&mut self, now: Time, reports: &mut VecDeque<Report>) {
        if now < self.window_end || reports.len() >= REPORT_BACKLOG {
            return;
        }
        self.window_end = now + WINDOW;
        for (&incident, count) in Incident::ALL.iter().zip(std::mem::take(&mut self.in_window)) {
            if count > REPORTED_PER_WINDOW {
                let detail = Detail::Unreported(count - REPORTED_PER_WINDOW);
                reports.push_back(Report::Incident(Box::new(Sighting { incident, text: incident.text(), detail })));
            }
        }
    }
}

impl Relay {
    /// Answers a request that came on `link` with an error.
    pub(super) fn refuse(&mut self, link: LinkId, request: Frame, refusal: Refusal) {
        self.refuse_attempt(link, request, refusal, None);
    }

    /// `attempt` is the last one that was made, if any was.
    #[cold]
    pub(super) fn refuse_attempt(
        &mut self,
        link: LinkId,
        request: Frame,
        refusal: Refusal,
        attempt: Option<&Transaction>,
    ) {
        let ((incident, code, text), is_relayable) =
            (refusal.parts(&self.snapshot.table), !peering::is_between_peers(request.header()));
        let written = self.links.write(link, |link, out| {
            let mut answer = write_error(out, request, &link.origin, code, text);
            match refusal {
                Refusal::Malformed(fault) => fault.write_failed_avp(&mut answer),
                Refusal::Redirected(position) => _ = answer.encoded(&self.snapshot.table.redirects[position].avps),
                _ => {}
            }
            if let Some(client) = link.source.as_deref().filter(|_| is_relayable) {
                let homeward = Homeward { client, doic: Doic::of(request.bytes(), client), weather: &self.weather };
                homeward.append_own_reports(&mut answer, false);
            }
        });
        if let Some((client, answer)) = written.filter(|_| is_relayable) {
            if !self.traces.is_empty() {
                let ending = Ending {
                    client,
                    attempt,
                    request: request.bytes(),
                    answer: Some(answer),
                    note: Some(text),
                    is_retried: false,
                };
                self.traces.offer(&ending, &self.directory, self.now, &mut self.reports);
            }
            self.count(client, Flow::AnswerTo, request.header().application, Outcome::new(code, false));
        }
        match refusal {
            Refusal::Redirected(_) => self.counts.redirects[Redirection::Given as usize] += 1,
            _ => self.record(incident, text, Some(code), link, request),
        }
    }

    /// Accounts for a message that gets no answer from us.
    #[cold]
    pub(super) fn note(&mut self, incident: Incident, link: LinkId, message: Frame) {
        self.record(incident, incident.text(), None, link, message);
    }

    fn record(
        &mut self,
        incident: Incident,
        text: &'static str,
        result_code: Option<u32>,
        link: LinkId,
        message: Frame,
    ) {
        self.counts.incidents[incident as usize] += 1;
        let count = &mut self.incidents.in_window[incident as usize];
        *count += 1;
        if *count > REPORTED_PER_WINDOW || self.reports.len() >= REPORT_BACKLOG {
            return;
        }
        let quote = |code| {
            let data = Avps::of(message.bytes()).first(code)?.data;
            Some(String::from_utf8_lossy(&data[..data.len().min(QUOTED_BYTES)]).into_owned())
        };
        let detail = Detail::Message {
            peer: self.links.get(link).map(|link| link.lane.peer).or_else(|| self.directory.owner_of(link)),
            result_code,
            header: message.header(),
            session_id: quote(avp::SESSION_ID),
            destination_realm: quote(avp::DESTINATION_REALM),
        };
        self.reports.push_back(Report::Incident(Box::new(Sighting { incident, text, detail })));
    }
}

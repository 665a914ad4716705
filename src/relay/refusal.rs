//! Why a request is refused or a message ignored, and the answer that says so.

use crate::dictionary::ResultCode;
use crate::edge::Criterion;
use crate::routing::{Route, Table};
use crate::wire::codes::{VENDOR_3GPP, result};
use crate::wire::{Frame, Malformed, Origin, Outcome, Request, write_answer};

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
    // A mate of any release knows this one by its text, which must never change.
    NoPeer "no_peer" Some(result::UNABLE_TO_DELIVER), "no peer that is up can take the request";
    Timeout "timeout" Some(result::UNABLE_TO_DELIVER), "no answer came in time";
    LinkLost "link_lost" Some(result::UNABLE_TO_DELIVER), "the next hop failed, and no other can be tried";
    BadAnswer "bad_answer" Some(result::UNABLE_TO_DELIVER), "the next hop's answer is malformed or too long";
    PeersBusy "peers_busy" Some(result::TOO_BUSY), "every next hop is congested";
    PeersLimited "peers_limited" Some(result::TOO_BUSY), "every next hop is at its rate_limit or max_pending";
    RateLimited "rate_limited" Some(result::TOO_BUSY), "the sender is over its rate_limit";
    PartnerLimited "partner_limited" Some(result::TOO_BUSY), "the partner that it is for is at its rate_limit";
    Overloaded "overloaded" Some(result::TOO_BUSY), "this agent is overloaded";
    Throttled "throttled" Some(result::UNABLE_TO_COMPLY), "the destination is overloaded, and has asked for fewer requests";
    TableFull "table_full" Some(result::TOO_BUSY), "too many requests are pending";
    SlowReader "slow_reader" Some(result::TOO_BUSY), "the sender is not reading its answers";
    Stopping "stopping" Some(result::TOO_BUSY), "this agent is shutting down";
    DiscoveryTimeout "discovery_timeout" Some(result::UNABLE_TO_DELIVER), "no peer was discovered in time";
    NotDiscovered "not_discovered" Some(result::UNABLE_TO_DELIVER), "DNS gives no usable peer for the realm";
    QueueFull "queue_full" Some(result::TOO_BUSY), "too many requests wait for a look-up";
    Spoilt "spoilt" Some(result::UNABLE_TO_COMPLY), "rewriting has made a message malformed or too long";
    Screened "screened" None, "screening stops the request";
    ScreenedAnswer "screened_answer" Some(result::UNABLE_TO_DELIVER), "screening stops the next hop's answer";
    OutsideRedirect "outside_redirect" Some(result::UNABLE_TO_DELIVER), "a redirect from outside is not followed, or leads nowhere";
    Forged "forged_pseudonym" Some(result::UNABLE_TO_DELIVER), "the Destination-Host is none of our pseudonyms";
    Unbound "unbound" None, "no PCRF is bound to the subscriber";
    StoreFull "store_full" Some(result::UNABLE_TO_COMPLY), "the store has no room for another binding; raise bindings.capacity";
    StoreDown "store_down" Some(result::UNABLE_TO_DELIVER), "the store is down or slow";
    StrayAnswer "stray_answer" None, "the answer matches no pending request";
    MismatchedAnswer "mismatched_answer" None, "the answer has another command or application than its request, and is passed on";
    BadLoad "bad_load_report" None, "a Load report is malformed or out of range";
    BadOverload "bad_overload_report" None, "an overload report is malformed, or not its sender's to make";
}

impl Incident {
    /// Whether it is a request that is refused.
    pub fn is_answered(self) -> bool {
        !self.is_ignored()
    }

    /// Whether it is a fault in an answer or a report, for which no request is refused.
    pub fn is_ignored(self) -> bool {
        matches!(self, Incident::StrayAnswer | Incident::MismatchedAnswer | Incident::BadLoad | Incident::BadOverload)
    }
}

/// Why a request gets no server's answer.
#[derive(Clone, Copy, Debug)]
pub enum Refusal<'a> {
    /// With the check that it also fails, if it is from outside.
    Malformed(Malformed<'a>, Option<Criterion>),
    /// The same, for an untrusted peer's equal repeat of a routing AVP.
    Repeated(Option<Criterion>),
    /// With the route's position in `routes`, unless it is a library user's stage that rejects it.
    Rejected {
        code: u32,
        route: Option<u32>,
    },
    /// With its position in `Table::redirects`.
    Redirected(usize),
    Unbound(Outcome),
    Screened(Criterion, u32),
    /// By screening, with no answer.
    Dropped(Criterion),
    /// It is the server's answer that fails the check.
    ScreenedAnswer(Criterion),
    Plain(Incident),
}

impl Refusal<'_> {
    pub fn rejected_by(route: &Route, code: u32) -> Refusal<'static> {
        Refusal::Rejected { code, route: Some(route.position as u32) }
    }

    pub fn incident(self) -> Incident {
        match self {
            Refusal::Malformed(..) | Refusal::Repeated(_) => Incident::Malformed,
            Refusal::Rejected { .. } | Refusal::Redirected(_) => Incident::Rejected,
            Refusal::Unbound(_) => Incident::Unbound,
            Refusal::Screened(..) | Refusal::Dropped(_) => Incident::Screened,
            Refusal::ScreenedAnswer(_) => Incident::ScreenedAnswer,
            Refusal::Plain(incident) => incident,
        }
    }

    /// `None` if it gets no answer.
    pub fn result_code(self, table: &Table) -> Option<u32> {
        match self {
            Refusal::Malformed(fault, _) => Some(fault.result_code()),
            Refusal::Repeated(_) => Some(result::AVP_OCCURS_TOO_MANY_TIMES),
            Refusal::Rejected { code, .. } | Refusal::Screened(_, code) => Some(code),
            Refusal::Redirected(position) => Some(table.redirects[position].result_code),
            Refusal::Unbound(outcome) => Some(outcome.code().unwrap_or_default()),
            Refusal::Dropped(_) => None,
            Refusal::ScreenedAnswer(_) | Refusal::Plain(_) => {
                Some(self.incident().result_code().unwrap_or(result::UNABLE_TO_COMPLY))
            }
        }
    }

    /// The same, with its kind.
    pub fn result(self, table: &Table) -> Option<ResultCode> {
        let code = self.result_code(table)?;
        match self {
            Refusal::Unbound(outcome) if outcome.is_experimental() => {
                Some(ResultCode::Experimental { code, vendor: Some(VENDOR_3GPP) })
            }
            _ => Some(ResultCode::Plain(code)),
        }
    }

    pub fn text(self) -> &'static str {
        match self {
            Refusal::Malformed(fault, _) => fault.text(),
            Refusal::Repeated(_) => Malformed::Repeated(&[]).text(),
            Refusal::Redirected(_) => "a route redirects the request",
            Refusal::Dropped(_) => "screening drops the request",
            _ => self.incident().text(),
        }
    }

    /// The screening check behind it.
    pub fn check(self) -> Option<Criterion> {
        match self {
            Refusal::Malformed(_, check) | Refusal::Repeated(check) => check,
            Refusal::Screened(check, _) | Refusal::Dropped(check) | Refusal::ScreenedAnswer(check) => Some(check),
            _ => None,
        }
    }

    /// Appends our answer to `request`, unless that is dropped. A peer that `is_outside` is not told why.
    pub fn write(self, out: &mut Vec<u8>, request: Frame, origin: &Origin, table: &Table, is_outside: bool) {
        let Some(code) = self.result_code(table) else { return };
        let text = if is_outside { "" } else { self.text() };
        let mut answer = write_answer(out, request, origin, code, text);
        match self {
            Refusal::Malformed(fault, _) => fault.write_failed_avp(&mut answer),
            Refusal::Repeated(_) => {
                if let Err(fault) = Request::check_strictly(request) {
                    fault.write_failed_avp(&mut answer);
                }
            }
            Refusal::Redirected(position) => {
                answer.encoded(&table.redirects[position].avps);
            }
            _ => {}
        }
    }
}

impl From<Incident> for Refusal<'_> {
    #[inline]
    fn from(incident: Incident) -> Self {
        Refusal::Plain(incident)
    }
}

impl<'a> From<Malformed<'a>> for Refusal<'a> {
    fn from(fault: Malformed<'a>) -> Self {
        Refusal::Malformed(fault, None)
    }
}

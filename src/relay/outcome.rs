//! How an attempt ends, and how a request does. Every part that keeps an account reads these two values.

use super::refusal::{Incident, Refusal};
use crate::records::AttemptOutcome;
use crate::wire::codes::{avp, result};
use crate::wire::{Answer, Avps};

#[derive(Clone, Copy, Debug)]
pub enum AttemptEnd<'a> {
    Answered(&'a Answer<'a>),
    /// An answer came, but it is malformed, or screening or rewriting stops it.
    BadAnswer(Refusal<'static>),
    TimedOut,
    /// The link closed, or its watchdog suspects it.
    LinkLost,
    /// Another worker's link did not take the request, so it never left.
    Bounced {
        is_link_up: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Ending<'a> {
    /// By a server.
    Answered(&'a Answer<'a>),
    /// By a library user's handler or by the border. The transaction keeps the answer.
    Served,
    /// With its cause, which may be a timeout or a lost link. Screening may drop it without an answer.
    Refused(Refusal<'a>),
    /// Its link closed while it waited to be sent.
    ClientGone,
}

/// What a redirect names (RFC 6733 §6.1.8, RFC 7075).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RedirectKind {
    Host,
    Realm,
}

/// Why a request is sent again, in the order of `Counts::RETRY_REASONS`.
#[derive(Clone, Copy, Debug)]
pub enum RetryReason {
    LinkLost,
    Timeout,
    Congestion,
    ResultCode,
}

impl RetryReason {
    /// `None` for a redirect, which is followed and not retried.
    pub fn of(end: AttemptEnd) -> Option<RetryReason> {
        match end {
            _ if end.redirect_kind().is_some() => None,
            AttemptEnd::Answered(_) | AttemptEnd::BadAnswer(_) => Some(RetryReason::ResultCode),
            AttemptEnd::TimedOut => Some(RetryReason::Timeout),
            AttemptEnd::LinkLost => Some(RetryReason::LinkLost),
            AttemptEnd::Bounced { .. } => Some(RetryReason::Congestion),
        }
    }

    pub fn text(self) -> &'static str {
        match self {
            RetryReason::LinkLost => "the link failed",
            RetryReason::Timeout => "no answer came in time",
            RetryReason::Congestion => "the link was congested",
            RetryReason::ResultCode => "the route retries on this result",
        }
    }
}

impl<'a> AttemptEnd<'a> {
    /// Whether some route could have the request sent again.
    #[inline(always)]
    pub fn is_retriable(self) -> bool {
        match self {
            AttemptEnd::Answered(answer) => matches!(answer.result_code, Some(3000..)),
            AttemptEnd::BadAnswer(_) => false,
            AttemptEnd::TimedOut | AttemptEnd::LinkLost | AttemptEnd::Bounced { .. } => true,
        }
    }

    pub fn answer(self) -> Option<&'a Answer<'a>> {
        if let AttemptEnd::Answered(answer) = self { Some(answer) } else { None }
    }

    pub fn redirect_kind(self) -> Option<RedirectKind> {
        match self.answer()?.result_code? {
            result::REDIRECT_INDICATION => Some(RedirectKind::Host),
            result::REALM_REDIRECT_INDICATION => Some(RedirectKind::Realm),
            _ => None,
        }
    }

    /// What it counts as, for its peer and in its record.
    pub fn outcome(self) -> AttemptOutcome {
        match self {
            _ if self.redirect_kind().is_some() => AttemptOutcome::Redirect,
            AttemptEnd::Answered(answer) if answer.outcome().is_failure() => AttemptOutcome::Failure,
            AttemptEnd::Answered(_) => AttemptOutcome::Success,
            AttemptEnd::BadAnswer(_) => AttemptOutcome::BadAnswer,
            AttemptEnd::TimedOut => AttemptOutcome::Timeout,
            AttemptEnd::LinkLost => AttemptOutcome::LinkLost,
            AttemptEnd::Bounced { .. } => AttemptOutcome::NotSent,
        }
    }

    /// Whether a node of this product answered that it had no peer for the request, and so sent it nowhere.
    pub fn is_refusal_for_no_peer(self) -> bool {
        let Some(answer) = self.answer().filter(|answer| answer.result_code == Incident::NoPeer.result_code()) else {
            return false;
        };
        Avps::of(answer.bytes)
            .first(avp::ERROR_MESSAGE)
            .is_some_and(|text| text.data == Incident::NoPeer.text().as_bytes())
    }

    /// How the request ends if this attempt is its last.
    #[inline(always)]
    pub fn as_ending(self) -> Ending<'a> {
        match self {
            AttemptEnd::Answered(answer) => Ending::Answered(answer),
            AttemptEnd::BadAnswer(refusal) => Ending::Refused(refusal),
            AttemptEnd::TimedOut => Ending::Refused(Incident::Timeout.into()),
            AttemptEnd::Bounced { is_link_up: true } => Ending::Refused(Incident::PeersBusy.into()),
            AttemptEnd::Bounced { is_link_up: false } | AttemptEnd::LinkLost => {
                Ending::Refused(Incident::LinkLost.into())
            }
        }
    }
}

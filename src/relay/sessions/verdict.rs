//! What an answer tells of its session.

use crate::store::Verb;
use crate::wire::codes::{avp, result};
use crate::wire::{Answer, Avps, Name};

#[derive(Clone, Copy, Debug)]
pub enum Verdict<'a> {
    /// From this Origin-Host.
    Success(&'a [u8]),
    /// This Origin-Host knows no such session.
    Unknown(&'a [u8]),
    /// The request has not been dealt with, so its sender may try again (RFC 6733 §7.1.3).
    ProtocolError,
    Failure,
}

impl<'a> Verdict<'a> {
    #[inline]
    pub fn of(answer: &Answer<'a>) -> Verdict<'a> {
        let host =
            Avps::of(answer.bytes).first(avp::ORIGIN_HOST).map(|host| host.data).filter(|host| could_be_name(host));
        match (answer.result_code, host) {
            (Some(3000..4000), _) => Verdict::ProtocolError,
            (Some(result::UNKNOWN_SESSION_ID), Some(host)) => Verdict::Unknown(host),
            (_, Some(host)) if answer.outcome().is_success() => Verdict::Success(host),
            _ => Verdict::Failure,
        }
    }

    /// What it does to the record, if it answers a termination.
    pub fn as_end(self) -> Verb {
        Verb::End { may_be_repeated: matches!(self, Verdict::ProtocolError) }
    }
}

/// It may have a final dot.
pub fn could_be_name(host: &[u8]) -> bool {
    (1..=Name::MAX_BYTES + 1).contains(&host.len())
}

//! Why a connection ended, or never came to be.

use std::fmt;
use std::net::IpAddr;

use super::rejection::Rejection;
use crate::wire::Name;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("cannot connect: {0}")]
    Unreachable(String),
    #[error("connecting timed out")]
    ConnectTimeout,
    #[error("no CEA came in time")]
    NoCea,
    #[error("the TLS handshake did not end in time")]
    NoHandshake,
    #[error("the peer sent another message before capabilities were exchanged")]
    Premature,
    #[error("the peer refused our CER with {0}")]
    Refused(Rejection),
    #[error("we refused a CER in its name, from {0}: {1}")]
    CerRefused(IpAddr, &'static str),
    #[error("the CEA is unacceptable: {0}")]
    BadCea(&'static str),
    #[error("the CEA names another host: {0}")]
    WrongHost(Name),
    #[error("both ends dialled, and the election kept the other connection")]
    Election,
    #[error("the peer already has a live connection")]
    AlreadyConnected,
    #[error("the peer connected anew, and this connection did not answer a DWR")]
    Replaced,
    #[error("the peer has restarted, and this connection did not answer a DWR")]
    Stale,
    #[error("the watchdog got no answer")]
    Watchdog,
    #[error("the peer sent a DPR ({0})")]
    Disconnected(DisconnectCause),
    #[error("we sent a DPR ({0})")]
    Stopped(DisconnectCause),
    #[error("we sent a DPR to renew the link, as its TLS 1.2 keys were near their limit of records")]
    RecordLimit,
    #[error("the peer restarted the SCTP association")]
    AssociationRestarted,
    #[error("the peer closed the connection")]
    Closed,
    #[error("the connection failed: {0}")]
    Transport(String),
    #[error("framing was lost: the bytes are not a Diameter header")]
    FramingLost,
    #[error("the peer does not read what it is sent")]
    NotReading,
    #[error("its unfinished message is the oldest, and too many bytes wait in such")]
    Unfinished,
}

impl Cause {
    /// Whether the connection is aborted, dropping what is unsent, rather than closed.
    pub fn aborts(&self) -> bool {
        matches!(
            self,
            Cause::Replaced
                | Cause::Stale
                | Cause::Watchdog
                | Cause::AssociationRestarted
                | Cause::Transport(_)
                | Cause::FramingLost
                | Cause::NotReading
                | Cause::Unfinished
        )
    }

    /// Its name in metrics.
    pub fn label(&self) -> &'static str {
        match self {
            Cause::Unreachable(_) => "unreachable",
            Cause::ConnectTimeout => "connect_timeout",
            Cause::NoCea => "no_cea",
            Cause::NoHandshake => "no_handshake",
            Cause::Refused(_) | Cause::CerRefused(..) => "refused",
            Cause::Premature | Cause::BadCea(_) | Cause::WrongHost(_) => "bad_exchange",
            Cause::Election | Cause::AlreadyConnected => "already_connected",
            Cause::Replaced | Cause::Stale => "replaced",
            Cause::Watchdog => "watchdog",
            Cause::Disconnected(_) | Cause::Stopped(_) => "dpr",
            Cause::RecordLimit => "record_limit",
            Cause::AssociationRestarted => "sctp_restart",
            Cause::Closed => "closed",
            Cause::Transport(_) => "transport",
            Cause::FramingLost => "framing_lost",
            Cause::NotReading => "not_reading",
            Cause::Unfinished => "unfinished_message",
        }
    }

    /// Whether this is the normal course of things.
    pub fn is_orderly(&self) -> bool {
        matches!(self, Cause::Election | Cause::Disconnected(_) | Cause::Stopped(_) | Cause::RecordLimit)
    }
}

/// RFC 6733 §5.4.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DisconnectCause(pub u32);

impl DisconnectCause {
    pub const REBOOTING: DisconnectCause = DisconnectCause(0);
    pub const BUSY: DisconnectCause = DisconnectCause(1);
    pub const DO_NOT_WANT_TO_TALK_TO_YOU: DisconnectCause = DisconnectCause(2);

    pub fn discourages_redial(self) -> bool {
        self == Self::BUSY || self == Self::DO_NOT_WANT_TO_TALK_TO_YOU
    }
}

impl fmt::Display for DisconnectCause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::REBOOTING => f.write_str("REBOOTING"),
            Self::BUSY => f.write_str("BUSY"),
            Self::DO_NOT_WANT_TO_TALK_TO_YOU => f.write_str("DO_NOT_WANT_TO_TALK_TO_YOU"),
            Self(other) => write!(f, "cause {other}"),
        }
    }
}

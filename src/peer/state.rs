//! The states of one connection to a peer (RFC 6733 §5.6).
//!
//! As in the RFC, the initiator is the connection that we dialled, and the responder is the one that we accepted.

use super::cause::{Cause, DisconnectCause};
use super::identity::LinkId;
use super::watchdog::Watchdog;
use crate::config::Timing;
use crate::time::Time;

#[derive(Debug)]
pub enum State {
    Closed {
        redial: Time,
    },
    /// Closed by a DPR that discourages redialling (§5.4). Need brings `redial` forward to `soonest`.
    Unwelcome {
        redial: Time,
        soonest: Time,
    },
    /// Wait-Conn-Ack, or with a responder Wait-Conn-Ack/Elect.
    Connecting {
        until: Time,
        responder: Option<Responder>,
    },
    /// Wait-I-CEA, or with a responder Wait-Returns.
    WaitCea {
        link: LinkId,
        until: Time,
        responder: Option<LinkId>,
    },
    /// I-Open and R-Open. A replacement takes over at its time unless `link` shows life first.
    Open {
        link: LinkId,
        watchdog: Watchdog,
        replacement: Option<Replacement>,
    },
    /// Takes no new requests, and gives its answers a moment to come before the DPR is sent.
    Draining {
        link: LinkId,
        until: Time,
        cause: DisconnectCause,
    },
    /// A DPR was sent or received. The connection ends at `until`, or once ours is acknowledged and no answer is due.
    Closing {
        link: LinkId,
        until: Time,
        cause: Cause,
        acknowledged: bool,
    },
}

/// An accepted connection whose CER waits for our dial to end.
#[derive(Clone, Copy, Debug)]
pub struct Responder {
    pub link: LinkId,
    pub we_win: bool,
}

/// An accepted connection whose CER came while another was open.
#[derive(Clone, Copy, Debug)]
pub struct Replacement {
    pub link: LinkId,
    pub takes_over_at: Time,
}

impl State {
    /// The side that receives the DPA closes (§5.4). After the peer's DPR we only give it time to.
    pub fn closing(link: LinkId, cause: Cause, now: Time, timing: &Timing) -> State {
        let wait = if matches!(cause, Cause::Stopped(_)) { timing.drain } else { timing.drain * 2 / 5 };
        State::Closing { link, until: now + wait, cause, acknowledged: false }
    }
}

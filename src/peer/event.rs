//! What goes into the peer state machine, and what comes out of it.

use fastrand::Rng;

use super::cause::{Cause, DisconnectCause};
use super::identity::{LinkId, Profile};
use crate::time::Time;

#[derive(Debug)]
pub enum Event {
    /// The dial that was last asked for succeeded.
    Connected(LinkId),
    DialFailed(Cause),
    /// An accepted connection brought a sound CER. We win an election if our name sorts later (§5.6.4).
    Cer {
        link: LinkId,
        we_win: bool,
    },
    /// A sound and successful CEA.
    Cea(LinkId),
    Traffic(LinkId),
    Dwa(LinkId),
    Dpr(LinkId, DisconnectCause),
    Dpa,
    /// The connection is gone or must go.
    Lost(LinkId, Cause),
    /// No answer is due just now, in either direction. It is to be repeated in each turn while the link is closing.
    Drained,
    /// A request needs this peer. A closed connection is redialled sooner, and an open one is sent a DWR.
    Wanted,
    /// Another connection has announced a higher Origin-State-Id than the open one did.
    Restarted,
    /// Disconnect and stay down.
    Stop(DisconnectCause),
    /// The same, but the DPR does not wait for the answers that are due.
    Disconnect(DisconnectCause),
    /// Disconnect this link in good order, and have another at once.
    Renew(LinkId),
    Timer,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Dial the peer's address with this index.
    Dial(usize),
    DialFailed(Cause),
    SendCer(LinkId),
    SendCea(LinkId),
    SendDwr(LinkId),
    SendDpr(LinkId, DisconnectCause),
    Close(LinkId, Cause),
}

pub struct Context<'a> {
    pub now: Time,
    pub profile: &'a Profile,
    pub rng: &'a mut Rng,
    pub steps: &'a mut Vec<Step>,
}

impl Context<'_> {
    pub(super) fn close(&mut self, link: LinkId, cause: Cause) {
        self.steps.push(Step::Close(link, cause));
    }

    /// An event with no row in the table changes nothing, but a connection that it brings is not left open.
    pub(super) fn ignore(&mut self, event: Event) {
        match event {
            Event::Cer { link, .. } | Event::Connected(link) => self.close(link, Cause::AlreadyConnected),
            Event::Lost(link, cause) => self.close(link, cause),
            _ => {}
        }
    }
}

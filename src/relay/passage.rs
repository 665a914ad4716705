//! What the border has found for one request.

use crate::edge::ServingNode;
use crate::wire::PartnerId;

/// The partners that a request concerns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Partners {
    /// The one that sent it, over an outside link of this node.
    pub sender: Option<PartnerId>,
    /// The one that it is addressed to.
    pub receiver: Option<PartnerId>,
}

/// Which peers on each side of the border may be given an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passage {
    pub outside: OutsidePeers,
    pub inside: InsidePeers,
    pub receiver: Option<PartnerId>,
    /// The peer's `rate_limit` and `max_pending` do not hold it back.
    pub is_unlimited: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutsidePeers {
    Any,
    ReceiversLinks,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InsidePeers {
    Any,
    /// An agent would take it outside.
    Servers,
    None,
}

impl Passage {
    pub const OPEN: Passage =
        Passage { outside: OutsidePeers::Any, inside: InsidePeers::Any, receiver: None, is_unlimited: false };
}

/// How far a request has come at the border. Each step is taken once, however many attempts there are.
#[derive(Clone, Copy, Debug, Default)]
pub struct BorderSteps {
    pub pseudonyms: Pseudonyms,
    pub is_transit_logged: bool,
    pub is_within_senders_limit: bool,
    pub is_within_receivers_limit: bool,
    pub registration: RegistrationStep,
    /// The store has been told under which name a ULR leaves, or asked that for a CLR.
    pub is_name_settled: bool,
    pub reset: Reset,
    /// The position of the key under which it leaves. Its session may have begun under an earlier one.
    pub key: u8,
}

/// What has become of our pseudonyms in a request from outside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pseudonyms {
    #[default]
    NoneFound,
    Revealed,
    /// It is to leave again.
    Kept,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegistrationStep {
    ToRead(ServingNode),
    Done,
}

impl Default for RegistrationStep {
    fn default() -> RegistrationStep {
        RegistrationStep::ToRead(ServingNode::Mme)
    }
}

/// An MME applies a reset to the subscribers whose ULA had the same Origin-Host (TS 29.272 §5.2.4.1.2).
/// So with hiding, a reset leaves once under each name that its HSS may have been given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reset {
    /// It is no reset, or has yet to leave.
    #[default]
    NotSent,
    CopiesDue,
    CopiesMade,
    /// With the number of its name. No client awaits its answer.
    Copy(u16),
}

impl Reset {
    /// The number of the name that it leaves under.
    pub fn name(self) -> u16 {
        if let Reset::Copy(number) = self { number } else { 0 }
    }

    #[inline(always)]
    pub fn is_copy(self) -> bool {
        matches!(self, Reset::Copy(_))
    }
}

//! What routing has decided for a request, before a peer is chosen.

use crate::config::Balance;
use crate::peer::PeerId;
use crate::routing::Policy;

#[derive(Clone, Copy)]
pub struct Plan<'a> {
    pub target: Target,
    pub policy: &'a Policy,
    pub binds: bool,
    /// The pool from which to choose a Destination-Host.
    pub(super) servers: Option<usize>,
    pub(super) agents: Option<Agents>,
    /// The target is known to lead to the Destination-Host.
    pub(super) lists_hosts: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Peer(PeerId),
    Pool(usize, Balance),
    /// Whoever announced the Destination-Realm.
    Realm,
    /// Whoever DNS gives for the Destination-Realm.
    Discovered(Balance),
    /// We answer with the redirect at this position in `Table::redirects`.
    Redirect(usize),
    /// A library user's handler answers.
    Handler,
}

impl Target {
    /// Whether it gives each request of a session the same peer.
    pub(super) fn keeps_sessions(self) -> bool {
        matches!(self, Target::Pool(_, balance) | Target::Discovered(balance) if balance.is_hash())
    }
}

/// The pool whose relay agents may reach the peer that Destination-Host names, when we cannot.
#[derive(Clone, Copy)]
pub(super) struct Agents {
    pub pool: Target,
    /// The peer is in the pool, so they also take the route's retries. Otherwise they are used only while it is down.
    pub take_retries: bool,
}

impl<'a> Plan<'a> {
    #[inline(always)]
    pub(super) fn new(target: Target, policy: &'a Policy) -> Plan<'a> {
        Plan { target, policy, binds: false, servers: None, agents: None, lists_hosts: false }
    }
}

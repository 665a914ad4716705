//! One node's configuration, as far as the rules depend on it. The names are the document's keys.

use std::time::Duration;

pub type Host = &'static str;

#[derive(Clone, Debug)]
pub struct Config {
    pub host: Host,
    pub realm: &'static str,
    /// Any host of this realm is accepted.
    pub client_realm: &'static str,
    pub peers: Vec<Peer>,
    pub pools: Vec<Pool>,
    pub routes: Vec<Route>,
    pub edge: Option<Edge>,
    pub answer_timer: Duration,
    pub probe_timer: Duration,
    /// `overload.react`.
    pub reacts: bool,
    /// `limits.pending`, where it is the only tight limit.
    pub pending_limit: Option<usize>,
}

impl Config {
    pub fn peer(&self, host: &str) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.host == host)
    }

    pub fn accepts(&self, host: &str) -> bool {
        host.ends_with(self.client_realm)
    }

    pub fn is_trusted(&self, host: &str) -> bool {
        self.peer(host).is_none_or(|peer| peer.is_trusted)
    }

    pub fn lists_hosts(&self) -> bool {
        let mut conditions = self.routes.iter().flat_map(|route| &route.conditions);
        conditions.any(|condition| matches!(condition, Condition::DestinationHost(_)))
    }

    pub fn has_caps(&self) -> bool {
        self.peers.iter().any(|peer| peer.max_pending.is_some())
    }

    pub fn pool(&self, id: &str) -> &Pool {
        self.pools.iter().find(|pool| pool.id == id).expect("a route names a pool that exists")
    }

    pub fn deadlines(&self) -> impl Iterator<Item = Duration> {
        let of_routes = self.routes.iter().filter_map(|route| match &route.action {
            Action::Relay { policy, .. } => policy.deadline,
            _ => None,
        });
        of_routes.chain([self.answer_timer])
    }
}

#[derive(Clone, Debug)]
pub struct Peer {
    pub host: Host,
    pub is_trusted: bool,
    pub max_pending: Option<usize>,
    pub requests_out: Vec<Step>,
}

#[derive(Clone, Debug)]
pub struct Pool {
    pub id: &'static str,
    pub members: Vec<Member>,
    pub balance: &'static str,
    pub slow_start: Duration,
}

impl Pool {
    pub fn is_hashed(&self) -> bool {
        matches!(self.balance, "session_hash" | "subscriber_hash")
    }

    pub fn contains(&self, host: &str) -> bool {
        self.members.iter().any(|member| member.host == host)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub host: Host,
    pub weight: usize,
    pub tier: u8,
}

#[derive(Clone, Debug)]
pub struct Route {
    /// All must hold, and no two have the same key.
    pub conditions: Vec<Condition>,
    pub priority: Option<u32>,
    pub action: Action,
}

#[derive(Clone, Debug)]
pub enum Condition {
    DestinationHost(Host),
    DestinationRealm(&'static str),
    Application(Vec<u32>),
    Command(u32),
    Peer(Host),
    OriginHost(Host),
    OriginRealm(&'static str),
    /// One route at most has one, so the longest prefix need not be sought.
    ImsiPrefix(&'static str),
    VisitedPlmn(Plmn),
    Avp {
        code: u32,
        value: u32,
    },
}

#[derive(Clone, Debug)]
pub enum Action {
    Relay { pool: &'static str, policy: Policy },
    Reject(u32),
    Redirect(Host),
}

#[derive(Clone, Debug)]
pub struct Policy {
    pub attempts: usize,
    pub retry_codes: Vec<u32>,
    pub deadline: Option<Duration>,
    pub retry_on_timeout: bool,
    pub bind: bool,
    /// `when_host_down: pool`.
    pub replaces_host: bool,
    pub rewrite: Vec<Step>,
    pub rewrite_answers: Vec<Step>,
}

impl Default for Policy {
    fn default() -> Policy {
        Policy {
            attempts: 3,
            retry_codes: vec![3002, 3004],
            deadline: None,
            retry_on_timeout: false,
            bind: false,
            replaces_host: false,
            rewrite: Vec::new(),
            rewrite_answers: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Set { code: u32, value: u32 },
    Add { code: u32, value: u32 },
    Remove { code: u32 },
}

#[derive(Clone, Copy, Debug)]
pub struct Plmn {
    /// As in `001-01`.
    pub text: &'static str,
    pub octets: [u8; 3],
}

impl Plmn {
    /// Those that its IMSIs begin with.
    pub fn digits(&self) -> String {
        self.text.replace('-', "")
    }
}

#[derive(Clone, Debug)]
pub struct Edge {
    pub home_plmn: Plmn,
    pub partners: Vec<Partner>,
    /// In the order in which the checks are made.
    pub checks: Vec<(Check, Reaction)>,
    /// The least time between any two networks.
    pub travel: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Partner {
    pub realm: &'static str,
    pub plmn: Plmn,
    pub via: Host,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    OriginRealm,
    OriginHost,
    Transit,
    Application,
    ImsiDestination,
    VisitedPlmn,
    RegisteredMme,
    Travel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reaction {
    Answer(u32),
    Log,
    Off,
}

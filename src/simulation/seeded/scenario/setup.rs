//! What stays the same through one run.

use fastrand::Rng;

use super::hosts::{AGENT, CLIENTS, NODES, PARTNERS, SERVERS};
use crate::simulation::model::config::Host;
use crate::simulation::seeded::world::{one_of, percent};

/// Which requests a run has most of. Some rules show only where the traffic is of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Focus {
    Everything,
    Authentication,
    Roaming,
    Sessions,
    NewSessions,
    /// Some servers hang, slow down, lose requests or are too busy, and then recover.
    SickServers,
    /// A few sessions last through restarts, slow starts and drains.
    LongSessions,
    /// One pool hangs, and the pending table is small.
    HungPool,
    /// Bursts meet `max_pending`.
    Caps,
    /// The servers ask for no requests at all.
    Overload,
}

impl Focus {
    /// The run has only the faults and settings that it is about, and a pair has one configuration.
    pub fn is_narrow(self) -> bool {
        matches!(self, Focus::SickServers | Focus::LongSessions | Focus::HungPool | Focus::Caps | Focus::Overload)
    }
}

/// Seeds take these in turn.
const FOCI: [Focus; 12] = {
    use Focus::*;
    [
        Everything,
        Authentication,
        Roaming,
        Sessions,
        NewSessions,
        SickServers,
        Everything,
        LongSessions,
        HungPool,
        Caps,
        Overload,
        SickServers,
    ]
};

#[derive(Debug)]
pub struct Setup {
    pub focus: Focus,
    /// It rises by one from each run about sick servers to the next.
    pub round: usize,
    pub nodes: &'static [Host],
    pub servers: Vec<Host>,
    pub clients: &'static [Host],
    /// The untrusted peers. With any, the nodes have an `edge`.
    pub outside: Vec<Host>,
    pub mate_connections: u8,
    /// The nodes take the store for Redis, so an answer waits for its record. A pair shares it.
    pub has_remote_store: bool,
    /// Tight limits, narrow windows, bursts and overload reports. The model then cannot say when a request is served.
    pub is_congested: bool,
    /// Servers ask for their redirects to be remembered.
    pub caches_redirects: bool,
    pub has_split_server: bool,
    /// In a narrow run, each node's configuration is drawn from this.
    pub config_seed: u64,
}

impl Setup {
    pub fn new(seed: u64, rng: &mut Rng) -> Setup {
        use Focus::{Everything, HungPool, Overload, Roaming, SickServers};
        let focus = FOCI[seed as usize % FOCI.len()];
        let round = seed as usize / (FOCI.len() / 2);
        let is_pair = match focus {
            SickServers => round % 2 == 1,
            Overload => percent(rng, 75),
            _ => percent(rng, 40),
        };
        let server_counts = match focus {
            SickServers | Focus::Caps => 2..=3,
            Focus::Authentication => 3..=SERVERS.len(),
            _ => 2..=SERVERS.len(),
        };
        let has_one_server = matches!(focus, Everything | Roaming | Focus::LongSessions) && percent(rng, 30);
        let mut servers = SERVERS[..if has_one_server { 1 } else { rng.usize(server_counts) }].to_vec();
        if percent(rng, 40) && !matches!(focus, HungPool | Overload | SickServers) {
            servers.push(AGENT);
        }
        let has_edge = focus == Roaming || (focus == Everything && rng.bool());
        Setup {
            focus,
            round,
            nodes: if is_pair { &NODES } else { &NODES[..1] },
            servers,
            clients: &CLIENTS[..rng.usize(1..=CLIENTS.len())],
            outside: if has_edge { PARTNERS.map(|partner| partner.via).to_vec() } else { Vec::new() },
            mate_connections: rng.u8(1..=2),
            has_remote_store: is_pair || percent(rng, 30),
            is_congested: !focus.is_narrow()
                && !matches!(focus, Focus::Authentication | Focus::NewSessions)
                && percent(rng, if focus == Everything { 50 } else { 15 }),
            caches_redirects: one_of(rng, &[false, false, false, true]) && focus != Focus::Authentication,
            has_split_server: matches!(focus, Everything | Focus::LongSessions | Focus::Sessions) && percent(rng, 40),
            config_seed: rng.u64(..),
        }
    }

    pub fn is_limited(&self) -> bool {
        self.is_congested || matches!(self.focus, Focus::HungPool | Focus::Caps | Focus::Overload)
    }

    pub fn mate_of(&self, node: Host) -> Option<Host> {
        self.nodes.iter().copied().find(|other| *other != node)
    }

    /// Every host but the nodes.
    pub fn peers(&self) -> Vec<Host> {
        [&self.servers, self.clients, &self.outside].concat()
    }

    /// Whether the run is meant to show a rotation, which takes `round_robin` and few other requests.
    pub fn shows_rotation(&self) -> bool {
        matches!(self.focus, Focus::Authentication | Focus::NewSessions)
    }
}

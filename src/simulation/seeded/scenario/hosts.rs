//! The hosts that a scenario chooses from.

use crate::simulation::model::config::{Host, Partner, Plmn};
use crate::wire::codes::application::{GX, RELAY, RX, S6A, S13};

pub const NODES: [Host; 2] = ["dra1.example.net", "dra2.example.net"];
pub const SERVERS: [Host; 4] = ["server0.example.net", "server1.example.net", "server2.example.net", S6A_SERVER];
const S6A_SERVER: Host = "server3.example.net";
/// In some runs, each of its connections offers only one of these sets.
pub const SPLIT_SERVER: Host = SERVERS[1];
pub const SPLIT_APPLICATIONS: [&[u32]; 2] = [&[S6A], &[GX, RX]];
/// The PCRFs of a run in which that pool hangs.
pub const HUNG_POOL: [Host; 2] = [SERVERS[1], SERVERS[2]];
/// A relay agent that is not one of ours.
pub const AGENT: Host = "agent.example.net";
/// An election is won by the later name, and the nodes' lie between these.
pub const CLIENTS: [Host; 4] = ["af0.example.org", "mme1.example.org", "af2.example.org", "mme3.example.org"];
pub const CLIENT_REALM: &str = "example.org";
/// It is nobody's peer.
pub const UNKNOWN: Host = "unknown.example.net";

pub const HOME_PLMN: Plmn = Plmn { text: "001-01", octets: [0x00, 0xf1, 0x10] };
pub const PARTNERS: [Partner; 2] = [
    Partner {
        realm: "north.example",
        plmn: Plmn { text: "310-410", octets: [0x13, 0x00, 0x14] },
        via: "dea.north.example",
    },
    Partner {
        realm: "south.example",
        plmn: Plmn { text: "208-01", octets: [0x02, 0xf8, 0x10] },
        via: "dea.south.example",
    },
];

pub fn partner_via(host: &str) -> Option<Partner> {
    PARTNERS.into_iter().find(|partner| partner.via == host)
}

pub fn applications(host: &str) -> &'static [u32] {
    if host == AGENT || NODES.contains(&host) || partner_via(host).is_some() {
        &[RELAY]
    } else if host == S6A_SERVER {
        &[S6A]
    } else {
        &[S6A, GX, RX, S13]
    }
}

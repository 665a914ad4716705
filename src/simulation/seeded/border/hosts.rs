//! The hosts, networks and IMSI ranges that the border's scenarios choose from.

use crate::simulation::model::config::{Host, Plmn};

pub const MMES: [Host; 2] = ["mme1.example.net", "mme2.example.net"];
pub const HSSS: [Host; 2] = ["hss1.example.net", "hss2.example.net"];
/// It also serves `LAB_RANGE`.
pub const OCS: Host = "ocs.example.net";
pub const INNER_HOSTS: [Host; 5] = [MMES[0], MMES[1], HSSS[0], HSSS[1], OCS];

/// A carrier, which any partner may be behind.
pub const HUB: Host = "dra.hub.example";
/// An untrusted `accept` admits it, under the name of a partner's MME. It is in no partner's `via`.
pub const IMPOSTOR: Host = "mme0.north.example";

pub struct Operator {
    pub id: &'static str,
    pub realms: &'static [&'static str],
    pub plmns: &'static [Plmn],
    pub imsi_prefixes: &'static [&'static str],
    pub own_link: Host,
}

pub const OPERATORS: [Operator; 4] = [
    Operator {
        id: "north",
        realms: &["north.example", "epc.mnc260.mcc310.3gppnetwork.org"],
        plmns: &[
            Plmn { text: "310-410", octets: [0x13, 0x00, 0x14] },
            Plmn { text: "310-260", octets: [0x13, 0x00, 0x62] },
        ],
        imsi_prefixes: &[],
        own_link: "dea.carrier.example",
    },
    Operator {
        id: "south",
        realms: &["south.example"],
        plmns: &[Plmn { text: "208-01", octets: [0x02, 0xf8, 0x10] }],
        imsi_prefixes: &[],
        own_link: "dea.south.example",
    },
    Operator {
        id: "east",
        realms: &["east.example"],
        plmns: &[Plmn { text: "440-10", octets: [0x44, 0xf0, 0x01] }],
        imsi_prefixes: &[],
        own_link: "dea.east.example",
    },
    Operator {
        id: "mvno",
        realms: &["mvno.example"],
        plmns: &[],
        imsi_prefixes: &[MVNO_RANGE],
        own_link: "dea.mvno.example",
    },
];

/// In our PLMN.
pub const MVNO_RANGE: &str = "0010199";
/// A partner's, which a written route may keep inside.
pub const LAB_RANGE: &str = "3104109";
/// Ours, which a written route may address to a partner.
pub const HOSTED_RANGE: &str = "0010177";
/// Ours, which a written route may send outside as it is addressed.
pub const EXPORTED_RANGE: &str = "0010188";
/// Nobody's.
pub const UNKNOWN_RANGE: &str = "99999";
pub const UNKNOWN_REALM: &str = "nobody.example";

//! The five cases, and the peers and configuration of each.

use std::path::Path;

use ringroad::Config;
use serde_json::{Value, json};

use super::messages::HOME_REALM;

pub const CLIENTS: usize = 8;
pub const SERVERS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Case {
    Plain,
    Load,
    Edge,
    Bound,
    TwoWorkers,
}

impl Case {
    pub const ALL: [Case; 5] = [Case::Plain, Case::Load, Case::Edge, Case::Bound, Case::TwoWorkers];

    pub fn name(self) -> &'static str {
        match self {
            Case::Plain => "plain",
            Case::Load => "load",
            Case::Edge => "edge",
            Case::Bound => "bound",
            Case::TwoWorkers => "two-workers",
        }
    }

    pub fn workers(self) -> usize {
        if self == Case::TwoWorkers { 2 } else { 1 }
    }

    /// With binding, the gateways are followed by as many application functions.
    pub fn clients(self) -> Vec<String> {
        match self {
            Case::Edge => hosts("mme", "partner.org", CLIENTS),
            Case::Bound => [hosts("pgw", HOME_REALM, CLIENTS), hosts("pcscf", HOME_REALM, CLIENTS)].concat(),
            _ => hosts("mme", HOME_REALM, CLIENTS),
        }
    }

    pub fn servers(self) -> Vec<String> {
        hosts(if self == Case::Bound { "pcrf" } else { "hss" }, HOME_REALM, SERVERS)
    }

    pub fn config(self) -> Config {
        let folder = tempfile::tempdir().unwrap();
        let mut document = json!({
            "node": {"host": "dra.example.net", "realm": HOME_REALM},
            "listen": [{"address": "127.0.0.1:3868"}],
            // Shorter than the warm-up, so that what a deadline costs when it passes is counted too.
            "timers": {"answer": "200ms"},
            "peers": self.peers(),
            "pools": [{"id": "servers", "peers": self.servers()}],
            "routes": [{"match": {"destination_realm": HOME_REALM}, "pool": "servers"}],
        });
        match self {
            Case::Plain | Case::TwoWorkers => {}
            Case::Load => document["pools"][0]["balance"] = json!("load"),
            Case::Edge => add_edge(&mut document, folder.path()),
            Case::Bound => {
                document["routes"][0]["bind"] = json!(true);
                document["bindings"] = json!({"when_down": "refuse", "timeout": "200ms"});
            }
        }
        Config::parse(document.to_string()).unwrap_or_else(|error| panic!("{error}"))
    }

    /// Peers are dealt to the workers in turn, so clients and servers alternate. Spares never connect.
    fn peers(self) -> Vec<Value> {
        let mut servers = self.servers().into_iter();
        let mut peers = Vec::new();
        for (number, client) in self.clients().into_iter().enumerate() {
            let server = servers.next().unwrap_or_else(|| format!("spare{number}.{HOME_REALM}"));
            peers.push(json!({"host": client, "trusted": self != Case::Edge}));
            peers.push(json!({"host": server}));
        }
        peers
    }
}

fn hosts(label: &str, realm: &str, count: usize) -> Vec<String> {
    (1..=count).map(|number| format!("{label}{number}.{realm}")).collect()
}

/// Screening, hiding, and a route by 1,000 ranges of 1,000 IMSIs.
fn add_edge(document: &mut Value, folder: &Path) {
    let key_file = folder.join("hiding.keys");
    std::fs::write(&key_file, "7".repeat(64)).unwrap();
    let range_file = folder.join("ranges.csv");
    let ranges: String = (0..1000).map(|range| format!("00101{range:07}000,00101{range:07}999\n")).collect();
    std::fs::write(&range_file, ranges).unwrap();
    document["routes"][0]["match"] = json!({"imsi_table": {"file": range_file}});
    document["edge"] = json!({
        "home": {"realms": HOME_REALM, "plmns": "001-01"},
        "partners": [{"id": "partner", "realms": "partner.org", "plmns": "310-410", "via": "*.partner.org"}],
        "hide": {"key_file": key_file},
    });
}

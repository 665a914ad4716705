//! Writes the border's configuration as one node's document.

use std::collections::BTreeSet;
use std::io::Write;

use serde_json::{Value, json};

use super::hosts::IMPOSTOR;
use crate::control;
use crate::simulation::messages;
use crate::simulation::model::border::config::{
    Config, NOT_REGISTERED_HSS, NOT_REGISTERED_MME, Partner, SubscriberRoute, Target,
};
use crate::simulation::model::config::Host;
use crate::simulation::model::message::command::{AIR, CCR, ECR, MAR, NOR, PUR, ULR};

pub const STORE_QUEUE: usize = 1000;
const HOME_POOL: &str = "home";

/// The untrusted peers that are configured.
pub fn links(config: &Config) -> BTreeSet<Host> {
    config.partners.iter().flat_map(|partner| &partner.via).copied().collect()
}

pub fn write(config: &Config, node: Host) -> control::Config {
    let mate = config.nodes.iter().copied().find(|other| *other != node);
    let store = if mate.is_some() { "redis://127.0.0.1" } else { "memory" };
    let mut document = json!({
        "node": {"host": node, "realm": config.realm},
        "accept": [{"host": format!("*.{}", messages::origin(IMPOSTOR).realm), "trusted": false}],
        "peers": peers(config, node, mate),
        "pools": pools(config, mate),
        "bindings": {"store": store, "queue": STORE_QUEUE},
        "edge": {
            "home": {"realms": config.realm, "plmns": config.plmn.text},
            "partners": Vec::from_iter(config.partners.iter().map(partner)),
        },
    });
    if config.home_servers.is_some() {
        document["routes"] = routes(config).into();
    }
    if config.checks_registrations {
        let checks = json!({"registered_mme": NOT_REGISTERED_MME, "registered_hss": NOT_REGISTERED_HSS});
        document["edge"]["screening"] = json!({"checks": checks});
    }
    let mut keys = tempfile::NamedTempFile::new().unwrap();
    keys.write_all(&[b'7'; 64]).unwrap();
    if let Some(count) = config.pseudonyms_per_host {
        document["edge"]["hide"] = json!({"key_file": keys.path(), "pseudonyms_per_host": count});
    }
    control::Config::parse(document.to_string()).unwrap_or_else(|error| panic!("{error}\n{document:#}"))
}

/// The first node dials the second, and every other peer dials the nodes.
fn peers(config: &Config, node: Host, mate: Option<Host>) -> Vec<Value> {
    let mut peers = Vec::from_iter(config.inner_hosts.iter().map(|host| json!({"host": host})));
    for link in links(config) {
        peers.push(json!({"host": link, "trusted": false, "follow_redirects": config.follows_redirects}));
    }
    if let Some(mate) = mate {
        let addresses: &[&str] = if node == config.nodes[0] { &["127.0.0.1"] } else { &[] };
        peers.push(json!({"host": mate, "connect": addresses}));
    }
    peers
}

fn pools(config: &Config, mate: Option<Host>) -> Vec<Value> {
    let mut pools = Vec::new();
    for partner in &config.partners {
        pools.push(pool(partner.id, vec![&partner.via], mate));
    }
    if let Some(servers) = config.home_servers {
        pools.push(pool(HOME_POOL, servers.chunks(1).collect(), mate));
    }
    for route in &config.subscriber_routes {
        if let Target::Server(host) = route.target {
            pools.push(pool(host, vec![&[host]], mate));
        }
    }
    pools
}

fn pool(id: &str, tiers: Vec<&[Host]>, mate: Option<Host>) -> Value {
    let mut members = Vec::new();
    for (tier, hosts) in tiers.into_iter().chain([mate.as_slice()]).enumerate() {
        members.extend(hosts.iter().map(|host| json!({"host": host, "tier": tier})));
    }
    json!({"id": id, "peers": members, "slow_start": "0ms"})
}

fn routes(config: &Config) -> Vec<Value> {
    let mut routes = Vec::from_iter(config.subscriber_routes.iter().map(|route| subscriber_route(config, route)));
    for partner in config.partners.iter().filter(|partner| !partner.has_pool) {
        routes.push(json!({"match": {"destination_realm": partner.realms}, "pool": partner.id}));
    }
    routes.push(json!({"match": {"destination_realm": config.realm}, "pool": HOME_POOL}));
    routes
}

fn subscriber_route(config: &Config, route: &SubscriberRoute) -> Value {
    let matching = json!({"imsi_prefix": route.imsi_prefix, "command": [ULR, AIR, PUR, NOR, ECR, MAR, CCR]});
    match route.target {
        Target::Server(pool) | Target::LinksOf(pool) => json!({"match": matching, "pool": pool}),
        Target::RealmOf(id) => {
            let step = json!({"set": "Destination-Realm", "value": config.partner(id).realms[0]});
            json!({"match": matching, "pool": id, "rewrite": [step]})
        }
    }
}

fn partner(partner: &Partner) -> Value {
    json!({
        "id": partner.id, "realms": partner.realms, "imsi_prefixes": partner.imsi_prefixes,
        "plmns": Vec::from_iter(partner.plmns.iter().map(|plmn| plmn.text)),
        "via": partner.via, "pool": partner.has_pool.then_some(partner.id), "transit": partner.transit,
        "allow": Vec::from_iter(partner.applications.iter().map(|application| json!({"application": application}))),
    })
}

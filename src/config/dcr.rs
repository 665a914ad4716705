//! Translates the DCR form, whose top level has `routing`, into the native one.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::containers::List;
use super::values::{Address, Application, Command, Pattern};
use super::{Balance, Findings, shape};
use crate::wire::{Name, NameMap};

#[derive(Deserialize)]
struct Dcr {
    routing: Routing,
    #[serde(default)]
    pools: Vec<Pool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Routing {
    virtual_router_id: Option<String>,
    hostname: Name,
    #[serde(default)]
    routes: Vec<Route>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Route {
    priority: Option<u32>,
    condition: Condition,
    target_pool: String,
    load_balance: Option<Balance>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Condition {
    #[serde(rename = "type")]
    kind: Kind,
    value: Option<Pattern>,
    app_id: Option<Application>,
    command_code: Option<Command>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    DestinationHost,
    ApplicationCommand,
    DestinationRealm,
    Default,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Pool {
    pool_id: String,
    peers: Vec<Peer>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Peer {
    host_name: Name,
    ip_addresses: List<Address>,
}

/// Replaces `routing` and `pools` in `tree`. Native keys that stand beside them are kept, and win.
pub fn translate(tree: &mut Value, findings: &mut Findings) -> Option<()> {
    let native = tree.as_object_mut()?;
    let taken: Map<_, _> = ["routing", "pools"].iter().filter_map(|key| native.shift_remove_entry(*key)).collect();
    let Dcr { routing, pools } = shape::salvage(taken.into(), findings)?;

    if let Value::Object(node) = native.entry("node").or_insert(json!({})) {
        let realm = routing.hostname.as_str().split_once('.').map(|(_, realm)| realm);
        if realm.is_none() && !node.contains_key("realm") {
            findings
                .fault("/routing/hostname", "the name has no realm part")
                .suggest("give the full name, or node.realm");
        }
        node.entry("host").or_insert(json!(routing.hostname));
        node.entry("realm").or_insert(json!(realm.unwrap_or("invalid")));
        node.entry("id").or_insert(json!(routing.virtual_router_id));
        node.entry("route_record").or_insert(json!("self"));
    }
    let mut moves = Vec::new();
    if let Value::Array(routes) = native.entry("routes").or_insert(json!([])) {
        for (index, route) in routing.routes.iter().enumerate() {
            let (from, to) = (format!("/routing/routes/{index}"), format!("/routes/{}", routes.len()));
            let Some(keys) = route.condition.keys(&from, findings) else { continue };
            routes.push(json!({
                "match": keys, "priority": route.priority, "pool": route.target_pool, "balance": route.load_balance
            }));
            moves.extend([(from, to.clone()), (format!("{to}/target_pool"), format!("{to}/pool"))]);
        }
    }
    if let Value::Array(peers) = native.entry("peers").or_insert(json!([])) {
        add_peers(&pools, peers, &mut moves);
    }
    let pools = pools.iter().enumerate().map(|(index, pool)| {
        moves.push((format!("/pools/{index}/pool_id"), format!("/pools/{index}/id")));
        json!({"id": pool.pool_id, "peers": pool.peers.iter().map(|peer| &peer.host_name).collect::<Vec<_>>()})
    });
    native.insert("pools".into(), pools.collect());
    moves.into_iter().for_each(|(from, to)| findings.note_moved(from, to));
    Some(())
}

/// A host may be in several pools, and in `peers` too to give it options. It is dialled at all its addresses.
fn add_peers(pools: &[Pool], peers: &mut Vec<Value>, moves: &mut Vec<(String, String)>) {
    let mut positions = NameMap::default();
    for (position, peer) in peers.iter().enumerate() {
        if let Some(host) = peer["host"].as_str().and_then(Name::new) {
            positions.insert(&host, (position, peer.get("connect").is_some()));
        }
    }
    for (pool_index, pool) in pools.iter().enumerate() {
        for (index, peer) in pool.peers.iter().enumerate() {
            let &mut (position, overridden) = positions.get_or_insert_with(&peer.host_name, || {
                moves.push((format!("/pools/{pool_index}/peers/{index}"), format!("/peers/{}", peers.len())));
                peers.push(json!({"host": peer.host_name}));
                (peers.len() - 1, false)
            });
            if !overridden {
                let mut addresses = peers[position]["connect"].as_array().cloned().unwrap_or_default();
                for address in peer.ip_addresses.iter().map(|address| json!(address)) {
                    if !addresses.contains(&address) {
                        addresses.push(address);
                    }
                }
                peers[position]["connect"] = addresses.into();
            }
        }
    }
}

impl Condition {
    fn keys(&self, route: &str, findings: &mut Findings) -> Option<Value> {
        let wanted = match (&self.kind, &self.value, self.app_id, self.command_code) {
            (Kind::DestinationHost, Some(host), None, None) => return Some(json!({"destination_host": host})),
            (Kind::DestinationRealm, Some(realm), None, None) => return Some(json!({"destination_realm": realm})),
            (Kind::ApplicationCommand, None, Some(application), command) => {
                return Some(json!({"application": application, "command": command}));
            }
            (Kind::Default, None, None, None) => return Some(json!({})),
            (Kind::DestinationHost | Kind::DestinationRealm, ..) => "give `value` and nothing else",
            (Kind::ApplicationCommand, ..) => "give `app_id`, and perhaps `command_code`",
            (Kind::Default, ..) => "give `type` alone",
        };
        let place = format!("{route}/condition");
        if !findings.is_damaged(&place) {
            findings.fault(place, "the keys do not fit this type of condition").suggest(wanted);
        }
        None
    }
}

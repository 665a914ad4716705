//! Translates the DCR form, whose top level has `routing`, into the native one.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::command::Command;
use super::containers::List;
use super::faults::Findings;
use super::lenient;
use super::routes::Balance;
use super::values::{Address, Application, Pattern};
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

/// A place as it was written, and where the translation has put it.
struct Move {
    from: String,
    to: String,
}

/// Replaces `routing` and `pools` in `tree`. Native keys that stand beside them are kept, and win.
pub fn translate(tree: &mut Value, findings: &mut Findings) -> Option<()> {
    let native = tree.as_object_mut()?;
    let mut written = Map::new();
    for key in ["routing", "pools"] {
        if let Some(value) = native.shift_remove(key) {
            written.insert(key.into(), value);
        }
    }
    let Dcr { routing, pools } = lenient::deserialize(written.into(), findings)?;

    let mut moves = Vec::new();
    if let Value::Object(node) = native.entry("node").or_insert(json!({})) {
        complete_node(&routing, node, findings);
    }
    if let Value::Array(routes) = native.entry("routes").or_insert(json!([])) {
        add_routes(&routing.routes, routes, &mut moves, findings);
    }
    if let Value::Array(peers) = native.entry("peers").or_insert(json!([])) {
        add_peers(&pools, peers, &mut moves);
    }
    let mut native_pools = Vec::new();
    for (index, pool) in pools.iter().enumerate() {
        let hosts: Vec<_> = pool.peers.iter().map(|peer| &peer.host_name).collect();
        native_pools.push(json!({"id": pool.pool_id, "peers": hosts}));
        moves.push(Move { from: format!("/pools/{index}/pool_id"), to: format!("/pools/{index}/id") });
    }
    native.insert("pools".into(), native_pools.into());
    for Move { from, to } in moves {
        findings.note_moved(from, to);
    }
    Some(())
}

fn complete_node(routing: &Routing, node: &mut Map<String, Value>, findings: &mut Findings) {
    let realm = routing.hostname.as_str().split_once('.').map(|(_, realm)| realm);
    if realm.is_none() && !node.contains_key("realm") {
        let fault = findings.fault("/routing/hostname", "the name has no realm part");
        fault.suggest("give the full name, or node.realm");
    }
    node.entry("host").or_insert(json!(routing.hostname));
    node.entry("realm").or_insert(json!(realm.unwrap_or("invalid")));
    node.entry("id").or_insert(json!(routing.virtual_router_id));
    node.entry("route_record").or_insert(json!("self"));
}

fn add_routes(written: &[Route], routes: &mut Vec<Value>, moves: &mut Vec<Move>, findings: &mut Findings) {
    for (index, route) in written.iter().enumerate() {
        let from = format!("/routing/routes/{index}");
        let to = format!("/routes/{}", routes.len());
        let Some(keys) = route.condition.keys(&from, findings) else { continue };
        routes.push(json!({
            "match": keys, "priority": route.priority, "pool": route.target_pool, "balance": route.load_balance
        }));
        moves.push(Move { from, to: to.clone() });
        moves.push(Move { from: format!("{to}/target_pool"), to: format!("{to}/pool") });
    }
}

/// A host's entry in the native `peers`.
#[derive(Clone, Copy)]
struct NativePeer {
    position: usize,
    /// It was written with `connect`, which wins over the pools' addresses.
    has_own_addresses: bool,
}

/// A host may be in several pools, and in `peers` too to give it options. It is dialled at all its addresses.
fn add_peers(pools: &[Pool], peers: &mut Vec<Value>, moves: &mut Vec<Move>) {
    let mut by_host = NameMap::default();
    for (position, peer) in peers.iter().enumerate() {
        if let Some(host) = peer["host"].as_str().and_then(Name::new) {
            by_host.insert(&host, NativePeer { position, has_own_addresses: peer.get("connect").is_some() });
        }
    }
    for (pool_index, pool) in pools.iter().enumerate() {
        for (index, peer) in pool.peers.iter().enumerate() {
            let next = NativePeer { position: peers.len(), has_own_addresses: false };
            let native = *by_host.get_or_insert_with(&peer.host_name, || next);
            if native.position == next.position {
                peers.push(json!({"host": peer.host_name}));
                let from = format!("/pools/{pool_index}/peers/{index}");
                moves.push(Move { from, to: format!("/peers/{}", native.position) });
            }
            if !native.has_own_addresses {
                add_addresses(&mut peers[native.position], &peer.ip_addresses);
            }
        }
    }
}

fn add_addresses(peer: &mut Value, more: &[Address]) {
    let mut addresses = peer["connect"].as_array().cloned().unwrap_or_default();
    for address in more {
        let address = json!(address);
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    peer["connect"] = addresses.into();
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

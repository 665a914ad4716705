//! Translates the DCR form, whose top level has `routing`, into the native one.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::command::Command;
use super::containers::List;
use super::faults::Findings;
use super::lenient;
use super::places::{Edits, Trail};
use super::routes::Balance;
use super::tree::{Content, Node};
use super::values::{Address, Application, Pattern};
use crate::wire::{Name, NameMap};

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

/// The native form of `tree`. Native keys that stand beside `routing` and `pools` are kept, and win.
pub fn translate(tree: &Node, document_bytes: usize, findings: &mut Findings) -> Option<Node> {
    let routing: Option<Routing> = read_section(tree, "routing", document_bytes, findings);
    let pools: Vec<Pool> = read_section(tree, "pools", document_bytes, findings).unwrap_or_default();
    let routing = routing?;

    let native_keys = tree.entries().iter().filter(|entry| !matches!(&*entry.key, "routing" | "pools"));
    let mut native = Node::new(Content::Object(native_keys.cloned().collect()), 0);
    let mut moves = Edits::default();
    let mut node = native.remove("node").unwrap_or_else(|| json!({}).into());
    complete_node(&routing, &mut node, findings);
    native.set("node", node);
    if let Some(mut routes) = take_list(&mut native, "routes") {
        add_routes(&routing.routes, &mut routes, &mut moves, findings);
        native.set("routes", routes);
    }
    if let Some(mut peers) = take_list(&mut native, "peers") {
        add_peers(&pools, &mut peers, &mut moves, findings);
        native.set("peers", peers);
    }
    let mut native_pools = Vec::new();
    for (index, pool) in pools.iter().enumerate() {
        let hosts: Vec<_> = pool.peers.iter().map(|peer| &peer.host_name).collect();
        native_pools.push(Node::from(json!({"id": pool.pool_id, "peers": hosts})));
        moves.note_moved(format!("/pools/{index}/pool_id"), format!("/pools/{index}/id"));
    }
    native.set("pools", native_pools);
    findings.note_edits(moves);
    Some(native)
}

fn read_section<T: DeserializeOwned>(tree: &Node, key: &str, bytes: usize, findings: &mut Findings) -> Option<T> {
    lenient::deserialize(tree.get(key)?, &Trail::Key(&Trail::Top, key), bytes, findings)
}

/// `None` if the key holds something else, which stays to be reported.
fn take_list(native: &mut Node, key: &str) -> Option<Vec<Node>> {
    let is_usable = native.get(key).is_none_or(|value| value.is_list() || value.is_null());
    is_usable.then(|| native.remove(key).unwrap_or_default().into_items())
}

fn complete_node(routing: &Routing, node: &mut Node, findings: &mut Findings) {
    let realm = routing.hostname.as_str().split_once('.').map(|(_, realm)| realm);
    if realm.is_none() && node.get("realm").is_none() {
        let fault = findings.fault("/routing/hostname", "the name has no realm part");
        fault.suggest("give the full name, or node.realm");
    }
    let given = [
        ("hostname", Some(routing.hostname.as_str()), "host"),
        ("virtual_router_id", routing.virtual_router_id.as_deref(), "id"),
    ];
    for (key, value, native_key) in given {
        let Some(value) = value else { continue };
        match node.get(native_key).map(Node::text) {
            None => node.set(native_key, json!(value)),
            Some(Some(native)) if !native.eq_ignore_ascii_case(value) => {
                let problem = format_args!("node.{native_key} is used in its place");
                findings.warning(format_args!("/routing/{key}"), problem).suggest("give both the same value");
            }
            Some(_) => {}
        }
    }
    for (key, default) in [("realm", realm.unwrap_or("invalid")), ("route_record", "self")] {
        if node.get(key).is_none() {
            node.set(key, json!(default));
        }
    }
}

fn add_routes(written: &[Route], routes: &mut Vec<Node>, moves: &mut Edits, findings: &mut Findings) {
    for (index, route) in written.iter().enumerate() {
        let from = format!("/routing/routes/{index}");
        let Some(keys) = route.condition.keys(&from, findings) else { continue };
        moves.note_moved(format!("{from}/target_pool"), format!("{from}/pool"));
        moves.note_moved(from, format!("/routes/{}", routes.len()));
        routes.push(Node::from(json!({
            "match": keys, "priority": route.priority, "pool": route.target_pool, "balance": route.load_balance
        })));
    }
}

/// A host may be in several pools, and in `peers` too to give it options. It is dialled at all its addresses.
fn add_peers(pools: &[Pool], peers: &mut Vec<Node>, moves: &mut Edits, findings: &mut Findings) {
    let mut positions = NameMap::default();
    for (position, peer) in peers.iter().enumerate() {
        if let Some(host) = peer.get("host").and_then(Node::text).and_then(Name::new) {
            positions.insert(&host, position);
        }
    }
    let mut addresses = BTreeMap::<usize, Vec<&Address>>::new();
    let mut seen = HashSet::new();
    for (pool_index, pool) in pools.iter().enumerate() {
        for (index, peer) in pool.peers.iter().enumerate() {
            let place = format!("/pools/{pool_index}/peers/{index}");
            let position = *positions.get_or_insert_with(&peer.host_name, || peers.len());
            if position == peers.len() {
                peers.push(json!({"host": peer.host_name}).into());
                moves.note_moved(place.clone(), format!("/peers/{position}"));
            }
            if peers[position].get("connect").is_none() {
                let unseen = peer.ip_addresses.iter().filter(|address| seen.insert((position, *address)));
                addresses.entry(position).or_default().extend(unseen);
            } else if !peer.ip_addresses.is_empty() {
                let problem = format_args!("peers[{position}].connect is used in their place");
                findings.warning(format_args!("{place}/ip_addresses"), problem).suggest("keep one of the two lists");
            }
        }
    }
    for (position, addresses) in addresses {
        peers[position].set("connect", json!(addresses));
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

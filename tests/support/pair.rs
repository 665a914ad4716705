//! Two nodes with a link between them, made from `config/pair`.

use serde_json::{Value, json};

use super::*;

pub const NODES: [&str; 2] = ["dra1.example.net", "dra2.example.net"];

/// The example of node 0 or 1, on ports of its own, with `servers` for the example's in their order.
/// It dials those in `reached`, and its mate if that is given.
pub fn node(
    which: usize,
    servers: &[Server],
    reached: impl Fn(&Server) -> bool,
    mate: Option<&Router>,
    bindings: Value,
) -> Value {
    let example = run_tool(
        &format!("check --print --config {}/config/pair/dra{}.yaml", env!("CARGO_MANIFEST_DIR"), which + 1),
        "",
    );
    let mut example: Value = serde_json::from_str(&example.1).expect(&example.2);
    for peer in example["peers"].as_array_mut().unwrap() {
        let server = servers.iter().find(|server| peer["host"] == server.host && reached(server)).map(Server::address);
        peer["connect"] = json!(Vec::from_iter(if peer["host"] == NODES[1 - which] {
            mate.map(|mate| mate.address)
        } else {
            server
        }));
        peer["from"] = json!("127.0.0.1");
    }
    let [node, peers, pools, routes, accept] =
        ["node", "peers", "pools", "routes", "accept"].map(|key| example[key].take());
    json!({"node": node, "peers": peers, "pools": pools, "routes": routes, "accept": accept, "bindings": bindings})
}

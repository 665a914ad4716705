//! What a seed makes of the router's configuration.

use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};

use super::messages::REALM;
use crate::control::Config;

/// No configuration gives an answer less time.
pub const LEAST_PATIENCE: Duration = Duration::from_millis(150);
pub const LONGEST_MESSAGE: usize = 2048;
pub const STORE_QUEUE: usize = 16;

pub fn server(number: usize) -> String {
    format!("server{number}.{REALM}")
}

pub fn one_of<T>(rng: &mut Rng, choices: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>) -> T {
    rng.choice(choices).unwrap()
}

/// Server 0 is always in it, and the others are most of the time.
pub fn configuration(rng: &mut Rng, servers: usize) -> Config {
    let hosts: Vec<_> = (0..servers).filter(|number| *number == 0 || rng.u8(..5) > 0).map(server).collect();
    let mut peer = |host: &String| {
        json!({
            "host": host, "connect": "127.0.0.1", "connections": one_of(rng, [1, 1, 2, 3]),
            "max_pending": one_of(rng, [None, None, None, Some(20)]),
            "rate_limit": {"out": one_of(rng, [None, None, None, Some(300)])},
        })
    };
    let peers: Value = hosts.iter().map(&mut peer).collect();
    let members: Value =
        hosts.iter().map(|host| json!({"host": host, "weight": rng.u8(1..4), "tier": rng.u8(..4) / 3})).collect();
    let mut route = |application: &str| {
        json!({
            "match": {"application": application, "destination_realm": REALM}, "pool": "servers",
            "bind": application == "Gx", "attempts": rng.u8(1..5), "retry_on_timeout": rng.bool(),
        })
    };
    let routes = [route("S6a"), route("Gx")];
    let send_queue_bytes = one_of(rng, [4096, 1 << 16]);
    let document = json!({
        "node": {"host": format!("dra.{REALM}"), "realm": REALM},
        "accept": [{"host": "*.example.org", "connections": one_of(rng, [1, 2]), "rate_limit": {"in": one_of(rng, [None, None, Some(500)])}}],
        "peers": peers,
        "pools": [{
            "id": "servers", "peers": members, "slow_start": one_of(rng, ["0s", "200ms"]),
            "balance": one_of(rng, ["round_robin", "least_connection", "random", "session_hash", "load"]),
        }],
        "routes": routes,
        "overload": {"react": rng.bool(), "recovery": "100ms"},
        "bindings": {"queue": STORE_QUEUE, "timeout": "100ms", "capacity": one_of(rng, [20, 10_000]), "when_down": one_of(rng, ["relay", "refuse"])},
        "timers": {
            "connect": "200ms", "capabilities": "200ms", "probe": "100ms", "drain": "250ms",
            "reconnect": "30ms", "reconnect_max": "100ms", "reconnect_unwelcome": "300ms",
            "watchdog": one_of(rng, ["100ms", "400ms"]),
            "answer": format!("{}ms", LEAST_PATIENCE.as_millis() * rng.u128(1..4)),
        },
        "limits": {
            "message_bytes": LONGEST_MESSAGE, "pending": one_of(rng, [16, 100, 10_000]), "pending_bytes": one_of(rng, [1 << 15, 1 << 24]),
            "send_queue_bytes": send_queue_bytes, "unread_bytes": send_queue_bytes * 4,
        },
    });
    Config::parse(document.to_string()).unwrap()
}

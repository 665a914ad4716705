//! Writes the model's configuration as the router's document, with the settings that the model does not need.

use std::time::Duration;

use fastrand::Rng;
use serde_json::{Map, Value, json};

use super::hosts::NODES;
use super::setup::Setup;
use crate::control;
use crate::simulation::model::config::{Action, Check, Condition, Config, Edge, Peer, Pool, Reaction, Route, Step};
use crate::simulation::seeded::world::one_of;

pub const LONGEST_MESSAGE: usize = 2048;

pub fn store_queue(setup: &Setup) -> usize {
    if setup.is_congested { 16 } else { 1000 }
}

pub fn write(config: &Config, setup: &Setup, rng: &mut Rng) -> control::Config {
    let store = if setup.has_remote_store { "redis://127.0.0.1" } else { "memory" };
    let mut document = json!({
        "node": {"host": config.host, "realm": config.realm},
        "accept": [{"host": format!("*.{}", config.client_realm), "connections": rng.u8(1..=2)}],
        "peers": Vec::from_iter(config.peers.iter().map(|each| peer(each, setup, rng))),
        "pools": Vec::from_iter(config.pools.iter().map(pool)),
        "routes": Vec::from_iter(config.routes.iter().map(route)),
        "overload": {"react": config.reacts, "recovery": "100ms"},
        "bindings": {
            "store": store, "queue": store_queue(setup), "timeout": "100ms",
            "when_down": one_of(rng, &["relay", "refuse"]),
        },
        "timers": {
            "connect": "200ms", "capabilities": "200ms", "probe": duration(config.probe_timer), "drain": "250ms",
            "reconnect": "60ms", "reconnect_max": "100ms", "reconnect_unwelcome": "300ms",
            "watchdog": one_of(rng, &["100ms", "400ms"]), "answer": duration(config.answer_timer),
        },
        "limits": {"message_bytes": LONGEST_MESSAGE},
    });
    if let Some(settings) = &config.edge {
        document["edge"] = edge(settings);
    }
    if let Some(limit) = config.pending_limit {
        document["limits"]["pending"] = limit.into();
    }
    if setup.is_congested {
        tighten_limits(&mut document, rng);
    }
    control::Config::parse(document.to_string()).unwrap_or_else(|error| panic!("{error}\n{document:#}"))
}

fn tighten_limits(document: &mut Value, rng: &mut Rng) {
    let send_queue_bytes = one_of(rng, &[4096, 1 << 16]);
    let limits = &mut document["limits"];
    limits["pending"] = one_of(rng, &[16, 100, 10_000]).into();
    limits["pending_bytes"] = one_of(rng, &[1 << 15, 1 << 24]).into();
    limits["send_queue_bytes"] = send_queue_bytes.into();
    limits["unread_bytes"] = (send_queue_bytes * 4).into();
    document["bindings"]["capacity"] = one_of(rng, &[20, 10_000]).into();
    document["accept"][0]["rate_limit"] = json!({"in": one_of(rng, &[None, None, Some(500)])});
    for peer in document["peers"].as_array_mut().unwrap() {
        peer["rate_limit"] = json!({"out": one_of(rng, &[None, None, None, Some(300)])});
    }
}

fn duration(span: Duration) -> String {
    format!("{}ms", span.as_millis())
}

fn peer(peer: &Peer, setup: &Setup, rng: &mut Rng) -> Value {
    let connections = if NODES.contains(&peer.host) { setup.mate_connections } else { one_of(rng, &[1, 2, 2, 3]) };
    json!({
        "host": peer.host, "connect": "127.0.0.1", "connections": connections, "trusted": peer.is_trusted,
        "max_pending": peer.max_pending, "rewrite": {"requests_out": steps(&peer.requests_out)},
    })
}

fn pool(pool: &Pool) -> Value {
    let members = pool.members.iter().map(|it| json!({"host": it.host, "weight": it.weight, "tier": it.tier}));
    json!({
        "id": pool.id, "peers": Vec::from_iter(members), "balance": pool.balance,
        "slow_start": duration(pool.slow_start),
    })
}

fn route(route: &Route) -> Value {
    let mut written = match &route.action {
        Action::Reject(code) => json!({"reject": code}),
        Action::Redirect(host) => json!({"redirect": {"hosts": format!("aaa://{host}")}}),
        Action::Relay { pool, policy } => json!({
            "pool": pool, "bind": policy.bind, "attempts": policy.attempts, "retry_codes": policy.retry_codes,
            "deadline": policy.deadline.map(duration), "retry_on_timeout": policy.retry_on_timeout,
            "when_host_down": if policy.replaces_host { "pool" } else { "refuse" },
            "rewrite": steps(&policy.rewrite), "rewrite_answers": steps(&policy.rewrite_answers),
        }),
    };
    written["match"] = Value::from_iter(route.conditions.iter().map(condition));
    written["priority"] = route.priority.into();
    written
}

fn condition(condition: &Condition) -> (&'static str, Value) {
    match condition {
        Condition::DestinationHost(host) => ("destination_host", json!(host)),
        Condition::DestinationRealm(realm) => ("destination_realm", json!(realm)),
        Condition::Application(applications) => ("application", json!(applications)),
        Condition::Command(command) => ("command", json!(command)),
        Condition::Peer(host) => ("peer", json!(host)),
        Condition::OriginHost(host) => ("origin_host", json!(host)),
        Condition::OriginRealm(realm) => ("origin_realm", json!(realm)),
        Condition::ImsiPrefix(prefix) => ("imsi_prefix", json!(prefix)),
        Condition::VisitedPlmn(plmn) => ("visited_plmn", json!(plmn.text)),
        Condition::Avp { code, value } => ("avp", json!([{"name": code.to_string(), "value": value}])),
    }
}

fn steps(steps: &[Step]) -> Value {
    let write = |step: &Step| match step {
        Step::Set { code, value } => json!({"set": code.to_string(), "value": value}),
        Step::Add { code, value } => json!({"add": code.to_string(), "value": value}),
        Step::Remove { code } => json!({"remove": code.to_string()}),
    };
    steps.iter().map(write).collect()
}

fn edge(edge: &Edge) -> Value {
    let partners = edge.partners.iter().map(
        |partner| json!({"id": partner.realm, "realms": partner.realm, "plmns": partner.plmn.text, "via": partner.via}),
    );
    let mut checks = Map::new();
    for (check, reaction) in &edge.checks {
        let reaction = match reaction {
            Reaction::Answer(code) => json!(code),
            Reaction::Log => json!("log"),
            Reaction::Off => json!("off"),
        };
        checks.insert(check_name(*check).into(), reaction);
    }
    json!({
        "home": {"plmns": edge.home_plmn.text},
        "partners": Vec::from_iter(partners),
        "screening": {"checks": checks, "travel": [{"between": ["*", "*"], "at_least": duration(edge.travel)}]},
    })
}

fn check_name(check: Check) -> &'static str {
    match check {
        Check::OriginRealm => "origin_realm",
        Check::OriginHost => "origin_host",
        Check::Transit => "transit",
        Check::Application => "application",
        Check::ImsiDestination => "imsi_destination",
        Check::VisitedPlmn => "visited_plmn",
        Check::RegisteredMme => "registered_mme",
        Check::Travel => "travel",
    }
}

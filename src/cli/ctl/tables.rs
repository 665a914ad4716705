//! The admin port's replies, laid out for people.

use serde_json::Value;

use super::health::troubles;
use super::layout::{age, has_items, items, list, table, text};

pub fn partners(partners: &Value) -> String {
    if !has_items(partners) {
        return "No partners are configured.".into();
    }
    let heading =
        ["PARTNER", "IN", "FAILED", "LIMITED", "MEAN MS", "OUT", "FAILED", "LIMITED", "MEAN MS", "SCREENING HITS"];
    let troubled = items(partners).filter(|partner| partner["trouble"].is_object());
    let mut parts = vec![table(Some(heading), items(partners).map(partner_row))];
    parts.extend(troubles(troubled.map(|partner| (&partner["id"], partner))));
    parts.join("\n\n")
}

fn partner_row(partner: &Value) -> [String; 10] {
    let hits = partner["screening_hits"].as_object().into_iter().flatten();
    let hits: Vec<String> = hits.map(|(check, count)| format!("{} {count}", text(&check.as_str().into()))).collect();
    [
        text(&partner["id"]),
        text(&partner["in"]["requests"]),
        text(&partner["in"]["failures"]),
        text(&partner["in"]["rate_limited"]),
        text(&partner["in"]["mean_ms"]),
        text(&partner["out"]["requests"]),
        text(&partner["out"]["failures"]),
        text(&partner["out"]["rate_limited"]),
        text(&partner["out"]["mean_ms"]),
        if hits.is_empty() { "-".into() } else { hits.join(", ") },
    ]
}

pub fn draining(reply: &Value) -> String {
    format!("{} is {}.", text(&reply["host"]), if reply["draining"] == true { "draining" } else { "enabled" })
}

pub fn binding(found: &Value) -> String {
    let peer = found["peer"].as_str().filter(|peer| *peer != found["pcrf"]);
    let behind = if peer.is_some() { format!(" behind {}", text(&found["peer"])) } else { String::new() };
    format!("Bound to {}{behind}, last confirmed {} ago.", text(&found["pcrf"]), age(&found["age_seconds"]))
}

pub fn deleted_binding(reply: &Value) -> String {
    match reply["deleted"].as_u64() {
        Some(1) => "Ended the binding of 1 session.".into(),
        _ => format!("Ended the bindings of {} sessions.", text(&reply["deleted"])),
    }
}

pub fn explanation(reply: &Value) -> String {
    let mut facts = Vec::new();
    for (label, identity) in reply["subscriber"].as_object().into_iter().flatten() {
        facts.push([label.replace('_', " "), text(identity)]);
    }
    for key in ["from_partner", "to_partner"].into_iter().filter(|key| reply[key].is_string()) {
        facts.push([key.replace('_', " "), text(&reply[key])]);
    }
    if let Some(hits) = reply["screening"].as_array() {
        facts.push(["screening".into(), screening(hits)]);
    }
    if let Some(position) = reply["route"].as_u64() {
        facts.push(["route".into(), format!("routes[{position}]")]);
    }
    if reply["by"].is_string() {
        facts.push(["next hop".into(), text(&reply["by"])]);
    }
    if has_items(&reply["servers"]) {
        facts.push(["server".into(), format!("one of {}, by Load, and routed as if named", list(&reply["servers"]))]);
    }
    if let Some(binding) = reply["binding"].as_str() {
        facts.push(["binding".into(), binding.into()]);
    }
    facts.push(["outcome".into(), outcome(reply)]);
    let mut parts = vec![table(None, facts)];
    if has_items(&reply["peers"]) {
        parts.push(table(Some(["PEER", "ELIGIBLE", "REASON"]), items(&reply["peers"]).map(candidate_row)));
    }
    parts.join("\n\n")
}

fn screening(hits: &[Value]) -> String {
    if hits.is_empty() {
        return "passed".into();
    }
    let line = |hit: &Value| format!("{} ({}): {}", text(&hit["check"]), text(&hit["reaction"]), text(&hit["cause"]));
    hits.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn outcome(reply: &Value) -> String {
    match (&reply["refusal"], &reply["chosen"]) {
        (Value::Null, Value::Null) => "relayed to one of the eligible peers".into(),
        (Value::Null, host) => format!("relayed to {}", text(host)),
        (refusal, _) if refusal["code"].is_null() => "dropped without an answer".into(),
        (refusal, _) => format!("answered with {}: {}", result(refusal), text(&refusal["cause"])),
    }
}

fn result(refusal: &Value) -> String {
    let kind = if refusal["experimental"] == true { "experimental_" } else { "" };
    match &refusal["code_name"] {
        Value::Null => format!("{kind}{}", refusal["code"]),
        name => format!("{kind}{} {}", refusal["code"], text(name)),
    }
}

fn candidate_row(peer: &Value) -> [String; 3] {
    let eligible = if peer["eligible"] == true { "yes" } else { "no" };
    [text(&peer["host"]), eligible.into(), text(&peer["reason"])]
}

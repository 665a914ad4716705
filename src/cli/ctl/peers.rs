//! `ctl peers`.

use serde_json::Value;

use super::client::Client;
use super::health::{figures, state_of, troubles};
use super::layout::{age, items, list, table, text};
use super::status::pool_table;
use crate::cli::failure::Failure;
use crate::cli::output::print;

#[derive(clap::Args)]
pub struct Filter {
    /// Only the peers whose name contains this text, or fits a pattern such as 'hss*.example.net'
    #[arg(value_name = "NAME")]
    name: Option<String>,
    /// The same as NAME, in the form that `trace` and `history` take
    #[arg(long, value_name = "NAME", conflicts_with = "name", alias = "filter")]
    peer: Option<String>,
    /// Only the members of this pool
    #[arg(long, value_name = "ID")]
    pool: Option<String>,
    /// Only the peers that are down, failing, slow or out of rotation
    #[arg(long)]
    trouble: bool,
}

pub fn run(client: &Client, filter: &Filter) -> Result<(), Failure> {
    let all = client.request("GET", "/v1/peers", "")?;
    let peers: Vec<&Value> = items(&all).filter(|peer| filter.fits(peer)).collect();
    if client.wants_json() {
        return Ok(print(serde_json::to_string_pretty(&peers)?)?);
    }
    if peers.is_empty() && !filter.is_empty() {
        return Ok(print(format!("None of the {} peers fits.", items(&all).count()))?);
    }
    let mut parts = vec![link_table(&peers)];
    let status = client.request("GET", "/v1/status", "")?;
    let has_member = |pool: &&Value| peers.iter().any(|peer| items(&peer["pools"]).any(|id| *id == pool["id"]));
    let pools: Vec<&Value> = items(&status["pools"]).filter(|pool| filter.is_empty() || has_member(pool)).collect();
    if !pools.is_empty() {
        parts.push(pool_table(pools.into_iter()));
    }
    // A link that is down has its cause in the table.
    let troubled = peers.iter().filter(|peer| peer["trouble"].is_object() && peer["health"] != "down");
    parts.extend(troubles(troubled.map(|peer| (&peer["host"], *peer))));
    if let [peer] = peers[..] {
        parts.extend(details(peer));
    }
    Ok(print(parts.join("\n\n"))?)
}

impl Filter {
    fn is_empty(&self) -> bool {
        self.name.is_none() && self.peer.is_none() && self.pool.is_none() && !self.trouble
    }

    fn fits(&self, peer: &Value) -> bool {
        let host = peer["host"].as_str().unwrap_or_default().to_ascii_lowercase();
        self.name.as_ref().or(self.peer.as_ref()).is_none_or(|name| has_name(&host, &name.to_ascii_lowercase()))
            && self.pool.as_ref().is_none_or(|pool| items(&peer["pools"]).any(|id| id == pool))
            && (!self.trouble || peer["trouble"].is_object())
    }
}

fn has_name(host: &str, pattern: &str) -> bool {
    let Some((start, after_start)) = pattern.split_once('*') else { return host.contains(pattern) };
    let (middle, end) = after_start.rsplit_once('*').unwrap_or(("", after_start));
    let Some(mut rest) = host.strip_prefix(start).and_then(|rest| rest.strip_suffix(end)) else { return false };
    for part in middle.split('*') {
        let Some((_, after)) = rest.split_once(part) else { return false };
        rest = after;
    }
    true
}

fn link_table(peers: &[&Value]) -> String {
    let heading = [
        "PEER",
        "STATE",
        "WORKER",
        "AGE",
        "REMOTE",
        "HEALTH",
        "LAST MINUTE",
        "FAILED",
        "MEAN MS",
        "P99 MS",
        "ANNOUNCED",
        "LAST FAILURE",
    ];
    let rows = peers.iter().flat_map(|peer| {
        shown_links(peer).into_iter().enumerate().map(|(position, link)| link_row(peer, link, position == 0))
    });
    table(Some(heading), rows)
}

/// A peer that is let in may use fewer connections than it is allowed. Those that it has never used are left out.
fn shown_links(peer: &Value) -> Vec<&Value> {
    let is_used = |link: &&Value| link["state"] != "closed" || !link["last_failure"].is_null();
    let used: Vec<&Value> = items(&peer["links"]).filter(is_used).collect();
    if used.is_empty() { items(&peer["links"]).take(1).collect() } else { used }
}

/// What concerns the whole peer is in its first row.
fn link_row(peer: &Value, link: &Value, is_first: bool) -> [String; 12] {
    let failure = match &link["last_failure"] {
        Value::Null => "-".into(),
        failure => format!("{} ago: {}", age(&failure["seconds_ago"]), text(&failure["cause"])),
    };
    let once = |cell: String| if is_first { cell } else { String::new() };
    let [requests, failed, mean, p99] = figures(&peer["last_minute"]["out"]).map(once);
    [
        text(&peer["host"]),
        state_of(peer, link),
        text(&link["worker"]),
        age(&link["age_seconds"]),
        text(&link["remote"]),
        once(text(&peer["health"])),
        requests,
        failed,
        mean,
        p99,
        once(announced_briefly(&peer["announced"])),
        failure,
    ]
}

fn announced_briefly(announced: &Value) -> String {
    const MAX_APPLICATIONS: usize = 4;
    if announced.is_null() {
        return "-".into();
    }
    let mut applications: Vec<String> = items(&announced["applications"]).map(text).collect();
    if applications.len() > MAX_APPLICATIONS {
        applications.truncate(MAX_APPLICATIONS);
        applications.push("...".into());
    }
    format!("{} in {} ({})", applications.join(","), text(&announced["origin_realm"]), text(&announced["product_name"]))
}

/// All that one peer announced, and its results.
fn details(peer: &Value) -> Option<String> {
    let mut facts = Vec::new();
    for (key, value) in peer["announced"].as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        let value = if value.is_array() { list(value) } else { text(value) };
        if !value.is_empty() {
            facts.push([key.replace('_', " "), value]);
        }
    }
    for (direction, label) in [("out", "it answered"), ("in", "it was answered")] {
        let result = |it: &Value| format!("{} ({} times)", text(&it["result"]), it["count"]);
        let results: Vec<String> = items(&peer["last_minute"][direction]["results"]).map(result).collect();
        if !results.is_empty() {
            facts.push([label.into(), results.join(", ")]);
        }
    }
    (!facts.is_empty()).then(|| table(None, facts))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_a_part_of_the_host_or_a_pattern_for_all_of_it() {
        let host = "hss12.epc.example.net";
        for pattern in ["hss1", "epc", "*", "*.example.net", "hss*", "h*2.*.net"] {
            assert!(has_name(host, pattern), "{pattern}");
        }
        for pattern in ["mme", "*.example", "ss*", "hss*hss*", "hss12.epc.e*example.net"] {
            assert!(!has_name(host, pattern), "{pattern}");
        }
    }
}

//! The admin port's replies, laid out for people.

use std::time::Duration;

use comfy_table::{Table, presets};
use serde_json::Value;

pub fn status(status: &Value) -> String {
    let now = items(&status["history"]).last().unwrap_or(&Value::Null);
    let state = if status["overloaded"] == true { "overloaded".into() } else { text(&status["state"]) };
    let facts = [
        [
            "router".into(),
            format!("{} ({}), version {}", text(&status["id"]), text(&status["host"]), text(&status["version"])),
        ],
        ["state".into(), format!("{state} for {}", age(&status["uptime_seconds"]))],
        ["listening".into(), list(&status["listen"])],
        ["peers".into(), format!("{} of {} open", status["peers_open"], status["peers"])],
        ["requests".into(), format!("{} a second, of which {} fail", text(&now["requests"]), text(&now["failures"]))],
        ["latency".into(), format!("median {} ms, 99th percentile {} ms", text(&now["p50_ms"]), text(&now["p99_ms"]))],
    ];
    let workers = items(&status["workers"]).zip(0..).map(|(worker, number): (_, u32)| {
        [number.to_string(), text(&worker["cpu"]), percent(&worker["utilisation"]), text(&worker["pending"])]
    });
    let members = items(&status["pools"]).flat_map(|pool| {
        items(&pool["members"]).map(|member| {
            let [host, weight, tier] = ["host", "weight", "tier"].map(|key| text(&member[key]));
            [text(&pool["id"]), host, state_of(member, member), weight, tier, percent(&member["share"])]
        })
    });
    let mut parts = vec![table(None, facts), table(Some(["WORKER", "CPU", "BUSY", "PENDING"]), workers)];
    if items(&status["pools"]).next().is_some() {
        parts.push(table(Some(["POOL", "MEMBER", "STATE", "WEIGHT", "TIER", "SHARE"]), members));
    }
    parts.join("\n\n")
}

pub fn peers(peers: &Value) -> String {
    let links = items(peers).flat_map(|peer| {
        items(&peer["links"]).map(|link| {
            let failure = &link["last_failure"];
            let failure = if failure.is_null() {
                "-".into()
            } else {
                format!("{} ago: {}", age(&failure["seconds_ago"]), text(&failure["cause"]))
            };
            [
                text(&peer["host"]),
                state_of(peer, link),
                text(&link["worker"]),
                age(&link["age_seconds"]),
                text(&link["remote"]),
                failure,
            ]
        })
    });
    table(Some(["PEER", "STATE", "WORKER", "AGE", "REMOTE", "LAST FAILURE"]), links)
}

pub fn changes(reply: &Value) -> String {
    let kinds = reply["peers"].as_object().into_iter().flatten().filter(|(_, hosts)| items(hosts).next().is_some());
    kinds.fold("The configuration is applied.".into(), |told, (kind, hosts)| {
        format!("{told}\nPeers {kind}: {}", list(hosts))
    })
}

pub fn draining(reply: &Value) -> String {
    format!("{} is {}.", text(&reply["host"]), if reply["draining"] == true { "draining" } else { "enabled" })
}

pub fn binding(found: &Value) -> String {
    format!("Bound to {}, last confirmed {} ago.", text(&found["pcrf"]), age(&found["age_seconds"]))
}

pub fn explanation(told: &Value) -> String {
    let outcome = match (&told["refusal"], &told["chosen"]) {
        (Value::Null, Value::Null) => "relayed to one of the eligible peers".into(),
        (Value::Null, host) => format!("relayed to {}", text(host)),
        (refusal, _) if refusal["code"].is_null() => "dropped without an answer".into(),
        (refusal, _) => format!("answered with {}: {}", refusal["code"], text(&refusal["cause"])),
    };
    let hit = |hit: &Value| format!("{} ({}): {}", text(&hit["check"]), text(&hit["reaction"]), text(&hit["cause"]));
    let hits = items(&told["screening"]).map(hit).reduce(|all, hit| all + "\n" + &hit);
    let facts = [
        ("screening", hits.or(told["screening"].as_array().map(|_| "passed".into()))),
        ("route", told["route"].as_u64().map(|position| format!("routes[{position}]"))),
        ("next hop", told["by"].as_str().map(|_| text(&told["by"]))),
        (
            "server",
            items(&told["servers"])
                .next()
                .map(|_| format!("one of {}, by Load, and routed as if named", list(&told["servers"]))),
        ),
        ("binding", told["binding"].as_str().map(String::from)),
        ("outcome", Some(outcome)),
    ];
    let mut parts = vec![table(None, facts.into_iter().filter_map(|(name, fact)| Some([name.into(), fact?])))];
    if items(&told["peers"]).next().is_some() {
        let row = |peer: &Value| {
            [text(&peer["host"]), if peer["eligible"] == true { "yes" } else { "no" }.into(), text(&peer["reason"])]
        };
        parts.push(table(Some(["PEER", "ELIGIBLE", "REASON"]), items(&told["peers"]).map(row)));
    }
    parts.join("\n\n")
}

fn table<const N: usize>(heading: Option<[&str; N]>, rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).add_rows(heading).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// Control characters are dropped, so that no name can drive the terminal.
fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.chars().filter(|letter| !letter.is_control()).collect(),
        Value::Number(number) => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    }
}

fn list(value: &Value) -> String {
    items(value).map(text).collect::<Vec<_>>().join(", ")
}

fn state_of(peer: &Value, link: &Value) -> String {
    text(&link["state"]) + if peer["draining"] == true { ", draining" } else { "" }
}

fn percent(part: &Value) -> String {
    format!("{:.0}%", part.as_f64().unwrap_or_default() * 100.0)
}

/// Its two largest units.
fn age(seconds: &Value) -> String {
    let Some(seconds) = seconds.as_u64() else { return "-".into() };
    humantime::format_duration(Duration::from_secs(seconds))
        .to_string()
        .split(' ')
        .take(2)
        .collect::<Vec<_>>()
        .join(" ")
}

//! `ctl status`.

use serde_json::Value;

use super::health::{figures, state_of, trouble};
use super::layout::{age, has_items, items, list, percent, table, text};

/// Of the troubles, and of the failures.
const MAX_LINES: usize = 10;

pub fn status(status: &Value) -> String {
    let mut parts = vec![summary(status)];
    if has_items(&status["trouble"]) {
        parts.push(troubles(status));
    }
    if has_items(&status["failures"]) {
        let failures = items(&status["failures"]).take(MAX_LINES).map(failure_row);
        parts.push(table(Some(["COUNT", "SINCE", "CAUSE", "FROM", "TO"]), failures));
    }
    let workers = items(&status["workers"]).enumerate().map(|(number, worker)| worker_row(number, worker));
    parts.push(table(Some(["WORKER", "CPU", "BUSY", "PENDING"]), workers));
    if has_items(&status["pools"]) {
        let pools = || items(&status["pools"]);
        parts.push(pool_table(pools()));
        let members = pools().flat_map(|pool| items(&pool["members"]).map(|member| member_row(pool, member)));
        parts.push(table(Some(["POOL", "MEMBER", "STATE", "WEIGHT", "TIER", "SHARE", "HEALTH"]), members));
    }
    parts.join("\n\n")
}

pub fn pool_table<'a>(pools: impl Iterator<Item = &'a Value>) -> String {
    let row = |pool: &Value| {
        let [requests, failed, mean, p99] = figures(&pool["last_minute"]);
        [text(&pool["id"]), text(&pool["health"]), requests, failed, mean, p99]
    };
    table(Some(["POOL", "HEALTH", "LAST MINUTE", "FAILED", "MEAN MS", "P99 MS"]), pools.map(row))
}

fn summary(status: &Value) -> String {
    let now = items(&status["history"]).last().unwrap_or(&Value::Null);
    let router = format!("{} ({}), version {}", text(&status["id"]), text(&status["host"]), text(&status["version"]));
    // A router of an earlier release does not tell.
    let driver = status["io"].as_str().map(|io| format!(", on {io}")).unwrap_or_default();
    let state = if status["overloaded"] == true { "overloaded".into() } else { text(&status["state"]) };
    let mut facts = vec![
        ["router".into(), router + &driver],
        ["state".into(), format!("{state} for {}", age(&status["uptime_seconds"]))],
        ["listening".into(), list(&status["listen"])],
        ["peers".into(), format!("{} of {} open", status["peers_open"], status["peers"])],
        ["requests".into(), format!("{} a second, of which {} fail", text(&now["requests"]), text(&now["failures"]))],
        ["latency".into(), format!("median {} ms, 99th percentile {} ms", text(&now["p50_ms"]), text(&now["p99_ms"]))],
        ["history".into(), format!("{} entries", text(&status["recorder"]["history"]["entries"]))],
    ];
    let records = &status["recorder"]["records"];
    if records.is_object() {
        facts.push(["records".into(), format!("{} written, {} dropped", records["written"], records["dropped"])]);
    }
    if status["store"].is_object() {
        facts.push(["store".into(), store(&status["store"])]);
    }
    table(None, facts)
}

fn store(store: &Value) -> String {
    let state = if store["up"] == true { "up" } else { "down" };
    match store["records"].as_u64() {
        Some(records) => format!("embedded, {state}, {records} records"),
        None => format!("Redis, {state}, {} writes wait", store["kept_writes"]),
    }
}

fn troubles(status: &Value) -> String {
    let line = |it: &Value| trouble(&format!("{} {}", text(&it["kind"]), text(&it["name"])), &it["health"], it);
    let mut lines: Vec<String> = items(&status["trouble"]).take(MAX_LINES).map(line).collect();
    let more = status["trouble_count"].as_u64().unwrap_or_default().saturating_sub(lines.len() as u64);
    if more > 0 {
        lines.push(format!("and {more} more; see `ctl peers --trouble` and `ctl partners`"));
    }
    lines.join("\n")
}

fn failure_row(failure: &Value) -> [String; 5] {
    let names = |seen: &Value| match items(&seen["names"]).next() {
        Some(first) if seen["more"] == true || items(&seen["names"]).count() > 1 => {
            format!("{} and others", text(first))
        }
        first => text(first.unwrap_or(&Value::Null)),
    };
    let partner = failure["partner"].as_str().map(|_| format!(" (partner {})", text(&failure["partner"])));
    [
        text(&failure["count"]),
        format!("{} ago", age(&failure["since_seconds"])),
        text(&failure["cause"]) + &partner.unwrap_or_default(),
        names(&failure["clients"]),
        names(&failure["servers"]),
    ]
}

fn worker_row(number: usize, worker: &Value) -> [String; 4] {
    [number.to_string(), text(&worker["cpu"]), percent(&worker["utilisation"]), text(&worker["pending"])]
}

fn member_row(pool: &Value, member: &Value) -> [String; 7] {
    [
        text(&pool["id"]),
        text(&member["host"]),
        state_of(member, member),
        text(&member["weight"]),
        text(&member["tier"]),
        percent(&member["share"]),
        text(&member["health"]),
    ]
}

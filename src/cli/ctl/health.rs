//! How peers, pools and partners are doing, in the cells that several tables share.

use serde_json::Value;

use super::layout::{age, percent, text};

/// `link` has the state, and is the peer itself for that of all its links.
pub fn state_of(peer: &Value, link: &Value) -> String {
    let mut state = text(&link["state"]);
    if peer["draining"] == true {
        state += ", draining";
    }
    if peer["out_of_rotation"].is_string() {
        state += &format!(", out of rotation: {}", text(&peer["out_of_rotation"]));
    }
    state
}

/// The requests of the last minute, the share that failed, and their mean and 99th percentile.
pub fn figures(period: &Value) -> [String; 4] {
    if period.is_null() {
        return ["0", "-", "-", "-"].map(String::from);
    }
    let milliseconds = |value: &Value| value.as_f64().map_or_else(|| "-".into(), |ms| format!("{ms:.1}"));
    let failed = match period["failure_share"].as_f64() {
        Some(share) if share > 0.0 && share < 0.005 => "<1%".into(),
        _ => percent(&period["failure_share"]),
    };
    [text(&period["requests"]), failed, milliseconds(&period["mean_ms"]), milliseconds(&period["p99_ms"])]
}

/// `trouble` has its `problem` and its `since_seconds`.
pub fn trouble(name: &str, health: &Value, trouble: &Value) -> String {
    let health = text(health).replace('_', " ");
    format!("{name} has been {health} for {}: {}", age(&trouble["since_seconds"]), text(&trouble["problem"]))
}

/// A line for each of these, which are given with their names. `None` if there are none.
pub fn troubles<'a>(troubled: impl Iterator<Item = (&'a Value, &'a Value)>) -> Option<String> {
    let lines: Vec<_> = troubled.map(|(name, it)| trouble(&text(name), &it["health"], &it["trouble"])).collect();
    (!lines.is_empty()).then(|| lines.join("\n"))
}

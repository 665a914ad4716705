//! A change, and the configurations that are kept, as text.

use serde_json::Value;

use crate::cli::ctl::layout::{has_items, items, list, table, text};

const MAX_NAMED_PEERS: usize = 50;
const MAX_WARNINGS: usize = 20;

/// Only the first line tells a dry run from the change itself.
pub fn change(reply: &Value) -> String {
    let verdict = if reply["applied"] == false {
        "Nothing is applied: this is a dry run."
    } else {
        "The configuration is applied."
    };
    let mut lines = vec![verdict.to_owned()];
    for (kind, hosts) in reply["peers"].as_object().into_iter().flatten() {
        if has_items(hosts) {
            lines.push(format!("Peers {kind}: {}", some_of(hosts)));
        }
    }
    lines.extend(items(&reply["changes"]).map(change_line));
    if let Some(omitted @ 1..) = reply["omitted"].as_u64() {
        lines.push(format!("{omitted} more lines are left out."));
    }
    if reply["summary"].is_string() {
        lines.push(format!("In all: {}.", text(&reply["summary"])));
    }
    // Those about the change itself come last, so it is the first that are left out.
    let omitted = items(&reply["warnings"]).count().saturating_sub(MAX_WARNINGS);
    if omitted > 0 {
        lines.push(format!("{omitted} warnings are left out; --json has them all."));
    }
    lines.extend(items(&reply["warnings"]).skip(omitted).map(warning));
    lines.join("\n")
}

pub fn rollback(reply: &Value) -> String {
    let number = text(&reply["configuration"]);
    let outcome = if reply["applied"] == true {
        format!(
            "Configuration {number} runs again. No file is changed, so put yours right before a reload or a restart."
        )
    } else {
        format!("Configuration {number} would run again.")
    };
    format!("{}\n{outcome}", change(reply))
}

pub fn kept(reply: &Value) -> String {
    let previous = items(reply).find(|kept| kept["running"] == true).map(|running| &running["previous"]);
    let row = |kept: &Value| {
        let state = if kept["running"] == true {
            "running"
        } else if Some(&kept["number"]) == previous {
            "previous"
        } else {
            "-"
        };
        let mut summary = text(&kept["summary"]);
        if has_items(&kept["released_tables"]) {
            summary += &format!(" (rows not kept: {})", list(&kept["released_tables"]));
        }
        [text(&kept["number"]), state.into(), text(&kept["applied_at"]), text(&kept["by"]), summary]
    };
    table(Some(["NUMBER", "STATE", "APPLIED", "BY", "CHANGES"]), items(reply).map(row))
}

fn some_of(hosts: &Value) -> String {
    let named = Vec::from_iter(items(hosts).take(MAX_NAMED_PEERS).map(text)).join(", ");
    match items(hosts).skip(MAX_NAMED_PEERS).count() {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

fn change_line(change: &Value) -> String {
    let mut line = format!("{} {}: {}", text(&change["kind"]), text(&change["action"]), text(&change["name"]));
    if let Some(initial) = line.get_mut(..1) {
        initial.make_ascii_uppercase();
    }
    if change["detail"] != "" {
        line += &format!(": {}", text(&change["detail"]));
    }
    line
}

fn warning(finding: &Value) -> String {
    let parts = [&finding["problem"], &finding["suggestion"]].into_iter().filter(|part| part.is_string());
    let place = if finding["place"] == "" { String::new() } else { format!("{}: ", text(&finding["place"])) };
    let file = finding["file"].as_str().map(|file| format!("{file}: ")).unwrap_or_default();
    format!("Warning: {file}{place}{}", Vec::from_iter(parts.map(text)).join("; "))
}

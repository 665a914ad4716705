//! What a replay has found, as text.

use serde_json::Value;

use crate::cli::ctl::layout::{has_items, items, list, table, text};

const MAX_SHOWN_GROUPS: usize = 20;
const NOT_PREDICTED: &str =
    "Every peer is taken to be up. Rate limits, overload, retries and answers are not replayed.";

/// `config` names the new configuration, for the commands that are suggested.
pub fn describe(replay: &Value, config: &str) -> String {
    let mut parts = vec![headline(replay)];
    let shown = Vec::from_iter(items(&replay["groups"]).take(MAX_SHOWN_GROUPS));
    parts.extend(shown.iter().map(|group| describe_group(group, config)));
    let not_shown = number(&replay["different"]) - shown.iter().map(|group| number(&group["requests"])).sum::<u64>();
    if not_shown > 0 {
        parts.push(format!("{not_shown} more would differ in other ways. --json lists up to 1,000 ways."));
    }
    let mut rows = Vec::new();
    for (heading, key) in [("Senders", "senders"), ("Skipped", "skipped"), ("Uncertain", "uncertain")] {
        for (index, counted) in items(&replay[key]).enumerate() {
            let heading = if index == 0 { heading } else { "" };
            rows.push([heading.into(), text(&counted["count"]), text(&counted["text"])]);
        }
    }
    parts.push(table(None, rows));
    parts.push(notes(replay).join("\n"));
    parts.join("\n\n")
}

fn headline(replay: &Value) -> String {
    let replayed = number(&replay["requests"]);
    let different = number(&replay["different"]);
    if replayed == 0 {
        return "Replay: the capture has no request that could be replayed.".into();
    }
    let mut line = format!("Replay: {different} of {} would fare differently", requests(replayed));
    if different > 0 {
        line += &format!(" ({})", share(different, replayed));
    }
    match number(&replay["newly_failing"]) {
        0 => line + ".",
        failing => format!("{line}, and {failing} of those would no longer be relayed."),
    }
}

fn describe_group(group: &Value, config: &str) -> String {
    let example = &group["example"];
    let mut lines = vec![requests(number(&group["requests"]))];
    let mut add = |label: &str, value: String| lines.push(format!("  {label:9}{value}"));
    add("before", text(&group["before"]["text"]));
    add("after", text(&group["after"]["text"]));
    add("example", describe_example(example));
    let [before, after] = ["route_before", "route_after"].map(|key| &example[key]);
    if before != after {
        add("route", format!("{} -> {}", route(before), route(after)));
    } else if before.is_string() {
        add("route", route(before));
    }
    if has_items(&example["explain"]) && group["after"]["kind"] != "not_admitted" {
        let arguments = Vec::from_iter(items(&example["explain"]).map(|argument| quoted(&text(argument))));
        add("see", format!("ringroad ctl explain --config {} {}", quoted(config), arguments.join(" ")));
    }
    lines.join("\n")
}

fn describe_example(example: &Value) -> String {
    let place = if example["packet"].is_null() { "message" } else { "packet" };
    let [number, application, command, sender] =
        [place, "application", "command", "sender"].map(|key| text(&example[key]));
    let mut line = format!("{place} {number}, {application} {command} from {sender}");
    let avps = &example["avps"];
    if let Some(key) = ["imsi", "msisdn", "public_identity"].into_iter().find(|key| avps[key].is_string()) {
        line += &format!(", {key} {}", text(&avps[key]));
    }
    if let Some(key) = ["destination_host", "destination_realm"].into_iter().find(|key| avps[key].is_string()) {
        line += &format!(", for {}", text(&avps[key]));
    }
    line
}

fn notes(replay: &Value) -> Vec<String> {
    let mut notes = Vec::new();
    if has_items(&replay["unknown_senders"]) {
        let names = list(&replay["unknown_senders"]);
        notes.push(format!("Neither configuration admits {names}. Name the real sender with --peer."));
    }
    let flaws = &replay["capture"];
    if let gaps @ 1.. = number(&flaws["gaps"]) {
        notes.push(format!("Gaps in the capture: {gaps}. The first: {}.", text(&flaws["first_gap"])));
    }
    if flaws["damage"].is_string() {
        notes.push(format!("Only part of the capture was read: {}.", text(&flaws["damage"])));
    }
    notes.push(NOT_PREDICTED.into());
    notes
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_default()
}

fn requests(count: u64) -> String {
    if count == 1 { "1 request".into() } else { format!("{count} requests") }
}

fn share(part: u64, whole: u64) -> String {
    let percent = part as f64 * 100.0 / whole as f64;
    if percent < 0.1 { "under 0.1%".into() } else { format!("{percent:.1}%") }
}

fn route(name: &Value) -> String {
    if name.is_null() { "none".into() } else { text(name) }
}

/// For a POSIX shell. What a peer wrote must stay one argument when the line is pasted.
fn quoted(word: &str) -> String {
    let is_safe = |letter: char| letter.is_ascii_alphanumeric() || "-_./:@+=,".contains(letter);
    if !word.is_empty() && word.chars().all(is_safe) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

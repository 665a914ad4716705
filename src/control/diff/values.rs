//! Compares any two parts of a document, and writes them in few words.

use serde::Serialize;
use serde_json::{Map, Value};

use super::pairing::Pairing;

/// The keys that tell the entries of a list apart.
const IDENTITIES: [&str; 2] = ["id", "host"];
/// Secrets belong in files. Should a key with such an ending ever hold one, it is still not shown.
const SECRET_ENDINGS: [&str; 4] = ["password", "secret", "token", "_key"];
const MAX_LISTED_ITEMS: usize = 8;

/// A key's place, such as `limits.pending`, and what became of it.
pub type Difference = (String, String);

pub fn of(part: &impl Serialize) -> Value {
    serde_json::to_value(part).unwrap_or_default()
}

/// Equal for two parts only if `GET /v1/config` shows them alike.
pub fn text_of(part: &impl Serialize) -> String {
    serde_json::to_string(part).unwrap_or_default()
}

pub fn remove(object: &mut Value, key: &str) -> Value {
    object.as_object_mut().and_then(|object| object.shift_remove(key)).unwrap_or_default()
}

pub fn differences(old: &Value, new: &Value) -> Vec<Difference> {
    let mut found = Vec::new();
    compare("", old, new, &mut found);
    found
}

/// All the differences in one line.
pub fn describe_differences(old: &Value, new: &Value) -> String {
    let parts = differences(old, new).into_iter().map(|(place, change)| format!("{place} {change}"));
    Vec::from_iter(parts).join("; ")
}

/// Such as "application S6a, imsi_prefix [00101, 00102]".
pub fn describe(value: &Value) -> String {
    let Value::Object(keys) = value else { return show(value) };
    let given = keys.iter().filter(|(_, value)| !is_empty(value));
    let part = |(key, value): (&String, &Value)| {
        if is_secret(key) { format!("{key} (hidden)") } else { format!("{key} {}", show(value)) }
    };
    Vec::from_iter(given.map(part)).join(", ")
}

/// Without the keys that it has in common with `defaults`.
pub fn without(mut value: Value, defaults: &Value) -> Value {
    if let Some(keys) = value.as_object_mut() {
        keys.retain(|key, value| *value != defaults[key]);
    }
    value
}

fn compare(place: &str, old: &Value, new: &Value, found: &mut Vec<Difference>) {
    if old == new {
        return;
    }
    match (old, new) {
        _ if is_secret(place) => found.push((place.into(), "(hidden) differs".into())),
        (Value::Object(old), Value::Object(new)) => compare_keys(place, old, new, found),
        (Value::Array(old), Value::Array(new)) if old.len().max(new.len()) > 1 => compare_lists(place, old, new, found),
        _ => found.push((place.into(), format!("{} -> {}", show(old), show(new)))),
    }
}

fn compare_keys(place: &str, old: &Map<String, Value>, new: &Map<String, Value>, found: &mut Vec<Difference>) {
    for key in new.keys().chain(old.keys().filter(|key| !new.contains_key(*key))) {
        let place = if place.is_empty() { key.clone() } else { format!("{place}.{key}") };
        compare(&place, old.get(key).unwrap_or(&Value::Null), new.get(key).unwrap_or(&Value::Null), found);
    }
}

fn compare_lists(place: &str, old: &[Value], new: &[Value], found: &mut Vec<Difference>) {
    let key = |item: &Value| identity(item).unwrap_or(item).to_string();
    let mut pairing = Pairing::new(old.len(), new.len());
    pairing.pair_by(|at| key(&old[at]), |at| key(&new[at]));
    let added = Vec::from_iter(pairing.added().map(|at| &new[at]));
    let removed = Vec::from_iter(pairing.removed().map(|at| &old[at]));
    let mut changes = Vec::new();
    if !added.is_empty() {
        changes.push(format!("gains {}", show_items(&added)));
    }
    if !removed.is_empty() {
        changes.push(format!("loses {}", show_items(&removed)));
    }
    if !pairing.moved().is_empty() {
        changes.push("has another order".into());
    }
    if !changes.is_empty() {
        found.push((place.into(), changes.join(" and ")));
    }
    for (before, after) in pairing.pairs() {
        if let Some(name) = identity(&new[after]) {
            compare(&format!("{place}[{}]", show(name)), &old[before], &new[after], found);
        }
    }
}

fn identity(item: &Value) -> Option<&Value> {
    IDENTITIES.iter().find_map(|key| item.get(key))
}

fn show(value: &Value) -> String {
    match value {
        Value::Null => "(not set)".into(),
        Value::String(text) => text.clone(),
        Value::Object(_) => format!("{{{}}}", describe(value)),
        Value::Array(items) if items.len() == 1 => show(&items[0]),
        Value::Array(items) => format!("[{}]", show_items(&Vec::from_iter(items))),
        other => other.to_string(),
    }
}

fn show_items(items: &[&Value]) -> String {
    let listed = Vec::from_iter(items.iter().take(MAX_LISTED_ITEMS).map(|item| show(item))).join(", ");
    match items.len().saturating_sub(MAX_LISTED_ITEMS) {
        0 => listed,
        more => format!("{listed} and {more} more"),
    }
}

fn is_empty(value: &Value) -> bool {
    value.is_null() || value.as_object().is_some_and(|keys| keys.values().all(is_empty))
}

fn is_secret(key: &str) -> bool {
    SECRET_ENDINGS.iter().any(|ending| key.ends_with(ending))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn keys_that_nothing_here_knows_are_told_but_no_secret_is() {
        let old = json!({"later": {"size": 1, "list": ["a", "b"], "api_token": "one"}, "gone": true});
        let new =
            json!({"later": {"size": 2, "list": ["b", "c"], "api_token": "two"}, "more": {"password": "x", "n": 1}});
        assert_eq!(
            describe_differences(&old, &new),
            "later.size 1 -> 2; later.list gains c and loses a; later.api_token (hidden) differs; \
             more (not set) -> {password (hidden), n 1}; gone true -> (not set)"
        );
    }

    #[test]
    fn entries_with_a_name_are_compared_by_it() {
        let old = json!({"rules": [{"id": "a", "action": "log"}, {"id": "b", "action": "log"}]});
        let new = json!({"rules": [{"id": "b", "action": "drop"}, {"id": "a", "action": "log"}]});
        assert_eq!(describe_differences(&old, &new), "rules has another order; rules[b].action log -> drop");
    }
}

//! Deserializes a tree, reporting every error rather than the first.

use std::collections::HashSet;

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use super::faults::{Findings, child};
use crate::dictionary::nearest;

/// serde stops at the first error, so each is recorded, its part corrected or removed, and the rest tried again.
pub fn deserialize<T: DeserializeOwned>(mut tree: Value, findings: &mut Findings) -> Option<T> {
    let mut removed = HashSet::<String>::new();
    while !findings.is_full() {
        let error = match serde_path_to_error::deserialize(&tree) {
            Ok(typed) => return Some(typed),
            Err(error) => error,
        };
        let mut steps: Vec<String> = error.path().iter().map_while(step).collect();
        let place = pointer(&steps);
        let message = error.into_inner().to_string();
        // A single value stands for a list of one, so the path can go deeper than the tree.
        while tree.pointer(&pointer(&steps)).is_none() {
            steps.pop();
        }
        if let Some((word, known)) = unknown(&message, "field") {
            findings.fault(&place, "unknown key").suggest_nearest(word, known.iter().copied(), &known_are(&known));
            if let Some(meant) = nearest(word, known.into_iter()) {
                let is_corrected = rename(&mut tree, &steps, meant, findings);
                if is_corrected {
                    continue;
                }
            }
        } else if let Some((word, known)) = unknown(&message, "variant") {
            let fault = findings.fault(&place, format_args!("unknown value `{word}`"));
            fault.suggest_nearest(word, known.iter().copied(), &known_are(&known));
        } else if let Some(key) = message.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`')) {
            let is_already_reported = removed.remove(&child(&place, key));
            if !is_already_reported {
                findings.fault(&place, format_args!("the key `{key}` is missing")).suggest("add it");
            }
        } else if !removed.iter().any(|gone| gone.starts_with(&child(&place, ""))) {
            report_bad_value(&pointer(&steps), &message, findings);
        }
        removed.insert(pointer(&steps));
        remove(&mut tree, &steps, findings)?;
    }
    None
}

/// `message` is the problem, and perhaps `; ` and a suggestion.
fn report_bad_value(place: &str, message: &str, findings: &mut Findings) {
    match message.split_once("; ") {
        Some((problem, suggestion)) => findings.fault(place, in_plain_words(problem)).suggest(suggestion),
        None => {
            findings.fault(place, in_plain_words(message));
        }
    }
}

fn step(segment: &Segment) -> Option<String> {
    match segment {
        Segment::Seq { index } => Some(index.to_string()),
        Segment::Map { key } => Some(key.clone()),
        Segment::Enum { .. } | Segment::Unknown => None,
    }
}

fn pointer(steps: &[String]) -> String {
    steps.iter().fold(String::new(), |place, step| child(&place, step))
}

/// The word and the alternatives in serde's "unknown field `a`, expected one of `b`, `c`".
fn unknown<'a>(message: &'a str, kind: &str) -> Option<(&'a str, Vec<&'a str>)> {
    let rest = message.strip_prefix("unknown ")?.strip_prefix(kind)?.strip_prefix(" `")?;
    let (word, known) = rest.rsplit_once("`, expected ")?;
    Some((word, known.split('`').skip(1).step_by(2).collect()))
}

fn known_are(known: &[&str]) -> String {
    format!("expected one of {}", known.join(", "))
}

fn in_plain_words(message: &str) -> String {
    let Some((found, wanted)) = message.rsplit_once(", expected ") else { return message.into() };
    let found = found.trim_start_matches("invalid type: ").trim_start_matches("invalid value: ");
    let wanted = match wanted {
        "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number, not negative or too large",
        "f64" => "a number",
        "a sequence" => "a list",
        "a boolean" => "true or false",
        "a string" => "text, in quotes",
        _ if wanted.starts_with("struct ") => "an object of keys",
        _ => wanted,
    };
    let found = match found {
        "sequence" => "a list",
        "map" => "an object",
        _ => found,
    };
    format!("expected {wanted}, found {found}")
}

/// Takes a misspelt key for the one that was meant, so that one misspelling is one fault.
fn rename(tree: &mut Value, steps: &[String], meant: &str, findings: &mut Findings) -> bool {
    let Some((key, parent)) = steps.split_last() else { return false };
    let parent = pointer(parent);
    let Some(Value::Object(entries)) = tree.pointer_mut(&parent) else { return false };
    if entries.contains_key(meant) {
        return false;
    }
    let Some(value) = entries.shift_remove(key) else { return false };
    entries.insert(meant.into(), value);
    findings.note_moved(child(&parent, key), child(&parent, meant));
    true
}

/// `None` if nothing is left to go on with.
fn remove(tree: &mut Value, steps: &[String], findings: &mut Findings) -> Option<()> {
    let (last, parent) = steps.split_last()?;
    let parent = pointer(parent);
    findings.note_damaged(&parent, last);
    match tree.pointer_mut(&parent)? {
        Value::Object(entries) => {
            entries.shift_remove(last)?;
        }
        Value::Array(items) => {
            let index = last.parse().ok()?;
            items.remove(index);
            findings.note_removed(&parent, index);
        }
        _ => return None,
    }
    Some(())
}

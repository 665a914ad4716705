//! The document that `ctl diff` sends. A router expands nothing that is pushed, so a file is put together here.

use std::cell::LazyCell;
use std::collections::HashSet;

use serde_json::{Value, json};

use crate::cli::ctl::client::Client;
use crate::cli::failure::Failure;
use crate::cli::source;
use crate::config::{Outgoing, decode_text};
use crate::control::Source;

pub struct Pushed<'a> {
    source: &'a Source,
    text: String,
    /// Present if the text is not the source's own, so that the router's lines are not the author's.
    assembled: Option<Outgoing>,
}

impl<'a> Pushed<'a> {
    pub fn read(source: &'a Source, client: &Client) -> Result<Pushed<'a>, Failure> {
        let bytes = source::read(source)?;
        if let Source::File(path) = source {
            // A relative path that the router runs with is in its working directory, which need not be ours.
            let running = LazyCell::new(|| texts_in(client.request("GET", "/v1/config", "").unwrap_or_default()));
            let outgoing = Outgoing::of_file(&bytes, path, &|name| running.contains(name));
            let outgoing = outgoing.map_err(|faults| source::invalid_config(source, &faults))?;
            if let Some(text) = outgoing.to_json() {
                return Ok(Pushed { source, text, assembled: Some(outgoing) });
            }
        }
        let text = decode_text(&bytes).map_err(|problem| Failure::Invalid(format!("{source}: {problem}")))?;
        Ok(Pushed { source, text, assembled: None })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// `faults` are the router's, one on each line.
    pub fn refusal(&self, faults: &str) -> Failure {
        let traced = |fault: &str| {
            let (place, message) = fault.strip_prefix("line 1: ")?.split_once(": ")?;
            Some(self.assembled.as_ref()?.trace(place, message)?.to_string())
        };
        let line = |fault| format!("{}: {}\n", self.source, traced(fault).as_deref().unwrap_or(fault));
        Failure::Invalid(faults.lines().map(line).collect())
    }

    pub fn trace_warnings(&self, reply: &mut Value) {
        let Some(assembled) = &self.assembled else { return };
        let Some(warnings) = reply["warnings"].as_array_mut() else { return };
        for warning in warnings.iter_mut().filter(|warning| warning["line"].is_number()) {
            let parts = [&warning["problem"], &warning["suggestion"]].into_iter().filter_map(Value::as_str);
            let message = Vec::from_iter(parts).join("; ");
            if let Some(traced) = assembled.trace(warning["place"].as_str().unwrap_or_default(), &message) {
                *warning = json!(traced);
            }
        }
    }
}

fn texts_in(document: Value) -> HashSet<String> {
    let mut texts = HashSet::new();
    let mut unvisited = vec![document];
    while let Some(value) = unvisited.pop() {
        match value {
            Value::String(text) => texts.extend([text]),
            Value::Array(items) => unvisited.extend(items),
            Value::Object(keys) => unvisited.extend(keys.into_values()),
            _ => {}
        }
    }
    texts
}

//! What an example takes for granted: the rest of its document, the files that it names, and its variables.

use std::io::Read;
use std::path::Path;
use std::process::Command;

use crate::manual::{Block, Page};
use crate::*;

pub const CONFIGURATION: &str = "example.conf";
const TABLES: [&str; 3] = ["imsi_table", "msisdn_table", "public_identity_table"];

pub fn parse(block: &Block) -> Result<Value, String> {
    let document: Value = if block.language == "json" {
        let mut text = String::new();
        json_comments::StripComments::new(block.text.as_bytes()).read_to_string(&mut text).unwrap();
        serde_json::from_str(&text).map_err(|error| error.to_string())?
    } else {
        serde_saphyr::from_str(&block.text).map_err(|error| error.to_string())?
    };
    if document.is_object() { Ok(document) } else { Err("it has no sections".into()) }
}

/// `routing` takes the place of `node` in the DCR form.
pub fn is_whole(document: &Value) -> bool {
    document["node"]["host"].is_string() || document["routing"].is_object()
}

/// Writes the example into `folder` with all that it needs, and gives `check` its variables.
pub fn prepare(page: &Page, block: &Block, folder: &Path, check: &mut Command) -> Result<(), String> {
    let example = parse(block)?;
    let document = if is_whole(&example) { example.clone() } else { completed(example.clone()) };
    // A whole example is checked as it is written, comments and all.
    let mut text = if is_whole(&example) { block.text.clone() } else { format!("{document:#}") };

    let authority = Authority::new();
    let credentials = authority.issue(document["node"]["host"].as_str().unwrap_or(DRA));
    for (place, written) in texts(&document) {
        let path = expanded(&place, &written, check);
        let Some(content) = file_content(&place, &path, &document, &credentials) else { continue };
        // The test may neither need nor touch the machine's own /etc and /var.
        text = text.replace(&written, written.trim_start_matches('/'));
        let file = folder.join(path.trim_start_matches('/'));
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        let shown = page.blocks().into_iter().find(|block| block.file_name() == Some(&path));
        std::fs::write(file, shown.map_or(content, |block| block.text)).unwrap();
    }
    std::fs::write(folder.join(CONFIGURATION), text).unwrap();
    Ok(())
}

/// A part of a document, with a node, and with the pools and peers that it names but does not define.
fn completed(part: Value) -> Value {
    let mut document = merged(json!({"node": {"host": DRA, "realm": REALM}}), part);
    for (place, id) in texts(&document) {
        if place.ends_with(".pool") && !lists(&document["pools"], "id", &id) {
            let host = format!("{id}.stand-in.example");
            append(&mut document["pools"], json!({"id": id, "peers": [host]}));
            let is_inside = !place.starts_with(".edge");
            append(&mut document["peers"], stand_in_peer(&host, is_inside));
        }
    }
    for (place, host) in texts(&document) {
        let is_member = matches!(place.as_str(), ".pools.peers" | ".pools.peers.host");
        if (is_member || place == ".edge.partners.via") && !lists(&document["peers"], "host", &host) {
            append(&mut document["peers"], stand_in_peer(&host.replace('*', "any"), is_member));
        }
    }

    // A border draws a warning unless it has both an outside and an `edge`.
    let peers = ["peers", "accept"].iter().filter_map(|list| document[list].as_array()).flatten();
    let has_outside = peers.into_iter().any(|peer| peer["trusted"] == false);
    if document["edge"].is_object() && !has_outside {
        append(&mut document["peers"], stand_in_peer("outside.stand-in.example", false));
    }
    if (document["edge"].is_object() || has_outside) && document["edge"]["home"].is_null() {
        document["edge"]["home"] = json!({"plmns": ["001-01"]});
    }
    document
}

fn stand_in_peer(host: &str, is_trusted: bool) -> Value {
    let address = if is_trusted { "127.0.0.10" } else { "127.0.0.11" };
    json!({"host": host, "connect": address, "from": address, "trusted": is_trusted})
}

fn lists(list: &Value, key: &str, name: &str) -> bool {
    list.as_array().is_some_and(|entries| entries.iter().any(|entry| entry[key] == name))
}

fn append(list: &mut Value, entry: Value) {
    match list.as_array_mut() {
        Some(entries) => entries.push(entry),
        None => *list = json!([entry]),
    }
}

/// Each text in the document, after its keys, as in `.pools.peers.host`.
fn texts(value: &Value) -> Vec<(String, String)> {
    match value {
        Value::String(text) => vec![(String::new(), text.clone())],
        Value::Array(items) => items.iter().flat_map(texts).collect(),
        Value::Object(entries) => {
            let mut found = Vec::new();
            for (key, inner) in entries {
                found.extend(texts(inner).into_iter().map(|(place, text)| (format!(".{key}{place}"), text)));
            }
            found
        }
        _ => Vec::new(),
    }
}

/// What the file is to hold, if the key at `place` names one.
fn file_content(place: &str, path: &str, document: &Value, credentials: &Value) -> Option<String> {
    let keys: Vec<_> = place.split('.').collect();
    match keys[..] {
        [.., "tls", key @ ("certificate" | "key" | "ca")] => {
            Some(std::fs::read_to_string(credentials[key].as_str().unwrap()).unwrap())
        }
        [.., "key_file"] => Some("7".repeat(64)),
        [.., key @ ("token_file" | "read_token_file" | "password_file")] => Some(format!("the-secret-in-{key}")),
        [.., "partners_file"] => Some("id,plmns,via\nlisted,001-99,outside.stand-in.example\n".into()),
        [.., key, "file"] | [.., key] if TABLES.contains(&key) => Some(table(key, path, document)),
        ["", "bindings" | "records", "file"] if path != "-" => Some(String::new()),
        ["", "include"] => Some("{}".into()),
        _ => None,
    }
}

/// A table with a row for each group that a route takes from it.
fn table(key: &str, path: &str, document: &Value) -> String {
    let routes = document["routes"].as_array().into_iter().flatten();
    let uses = routes.flat_map(|route| TABLES.map(|key| &route["match"][key])).filter(|table| table["file"] == path);
    let mut groups: Vec<_> = uses.filter_map(|table| table["group"].as_str()).collect();
    groups.sort_unstable();
    groups.dedup();
    if groups.is_empty() {
        groups.push("");
    }
    let (heading, start, end) = match key {
        "imsi_table" => ("imsi", "00101000000000", ""),
        "msisdn_table" => ("msisdn", "1555010000", ""),
        _ => ("impu", "sip:user", "@example.net"),
    };
    let mut text = format!("{heading},group\n");
    for (row, group) in groups.iter().enumerate() {
        text += &format!("{start}{row}{end},{group}\n");
    }
    text
}

/// Sets the variables that the text uses, and returns it as the router will read it. One with a default is left unset.
fn expanded(place: &str, text: &str, check: &mut Command) -> String {
    let mut expanded = text.to_string();
    for variable in text.split("${env:").skip(1).filter_map(|rest| Some(rest.split_once('}')?.0)) {
        let reference = format!("${{env:{variable}}}");
        if let Some((name, default)) = variable.split_once(":-") {
            check.env_remove(name);
            expanded = expanded.replace(&reference, default);
            continue;
        }
        let value = match place.rsplit('.').next().unwrap() {
            "address" | "connect" | "from" | "host_ip_addresses" => "127.0.0.12".into(),
            "store" if text == reference => "redis://127.0.0.12".into(),
            _ => variable.to_lowercase().replace('_', "-"),
        };
        check.env(variable, &value);
        expanded = expanded.replace(&reference, &value);
    }
    expanded
}

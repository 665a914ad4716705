//! The commands that change a router's configuration.

use std::time::Duration;

use clap::Subcommand;
use serde_json::Value;

use super::client::Client;
use super::layout::{has_items, items, list, text};
use crate::cli::failure::Failure;

/// The largest tables are read in that time even on a CPU that a busy worker shares.
const RELOAD_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Subcommand)]
pub enum Action {
    /// Read the configuration's source again, and apply it
    Reload,
}

pub fn run(client: &Client, action: &Action) -> Result<(), Failure> {
    match action {
        Action::Reload => {
            let reply = client.request_within("POST", "/v1/reload", "", RELOAD_TIMEOUT)?;
            client.show(&reply, changes)
        }
    }
}

fn changes(reply: &Value) -> String {
    let mut lines = vec!["The configuration is applied.".to_owned()];
    for (kind, hosts) in reply["peers"].as_object().into_iter().flatten() {
        if has_items(hosts) {
            lines.push(format!("Peers {kind}: {}", list(hosts)));
        }
    }
    lines.extend(items(&reply["warnings"]).map(warning));
    lines.join("\n")
}

fn warning(finding: &Value) -> String {
    let parts = [&finding["problem"], &finding["suggestion"]].into_iter().filter(|part| part.is_string());
    format!("Warning: {}: {}", text(&finding["place"]), Vec::from_iter(parts.map(text)).join("; "))
}

//! `ringroad ctl`: a client of the admin port.

mod changes;
mod client;
mod exchanges;
mod health;
mod layout;
mod peers;
mod status;
mod tables;

use std::ffi::OsString;

use clap::Subcommand;
use serde_json::json;

use self::client::Client;
use super::failure::Failure;
use super::source;
use crate::config::Span;
use crate::control::{BindingQuery, Description, HistoryRequest, TraceRequest};
use crate::wire::Name;

#[derive(clap::Args)]
#[command(mut_arg("token_file", |arg| arg.global(true)), mut_arg("ca", |arg| arg.global(true)))]
pub struct Arguments {
    #[command(flatten)]
    client: Client,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Show what is in trouble, and the router's traffic, workers and pools
    Status,
    /// Show each peer's connections, health, latency and failures, and what it announced in its CER or CEA
    Peers(peers::Filter),
    /// Show each roaming partner's requests, failures, latency and screening hits
    Partners,
    #[command(flatten)]
    Change(changes::Action),
    /// Stop choosing a peer for new requests, as before maintenance. Its connections stay up
    Drain {
        /// The peer's Origin-Host
        host: Name,
        /// Do it gradually, over a time such as 30s
        #[arg(long, value_name = "DURATION", default_value = "0s")]
        over: Span,
    },
    /// Send requests to a drained peer again
    Enable {
        /// The peer's Origin-Host
        host: Name,
    },
    /// Tell which route a request would take, which peers are eligible, and why the others are not
    Explain {
        /// Ask this configuration file or URL instead of a running router, as if every peer were up
        #[arg(long, short, value_name = "SOURCE")]
        config: Option<OsString>,
        #[command(flatten)]
        request: Description,
    },
    /// Tell which PCRF a subscriber or a session is bound to
    Binding {
        #[command(flatten)]
        query: BindingQuery,
        /// End the binding. A Session-Id or an address ends one session's, and a subscriber's identity ends all of theirs
        #[arg(long)]
        delete: bool,
    },
    /// Show live traffic: each request together with its answer
    Trace {
        #[command(flatten)]
        request: TraceRequest,
        #[command(flatten)]
        output: exchanges::Output,
    },
    /// Show past failures and screening hits, oldest first
    History {
        #[command(flatten)]
        request: HistoryRequest,
        #[command(flatten)]
        output: exchanges::Output,
    },
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = &arguments.client;
    match &arguments.action {
        Action::Status => {
            let reply = client.request("GET", "/v1/status", "")?;
            client.show(&reply, status::status)
        }
        Action::Peers(filter) => peers::run(client, filter),
        Action::Partners => {
            let reply = client.request("GET", "/v1/partners", "")?;
            client.show(&reply, tables::partners)
        }
        Action::Change(action) => changes::run(client, action),
        Action::Drain { host, over } => {
            let body = json!({"over": over}).to_string();
            let reply = client.request("POST", &format!("/v1/peers/{host}/drain"), &body)?;
            client.show(&reply, tables::draining)
        }
        Action::Enable { host } => {
            let reply = client.request("POST", &format!("/v1/peers/{host}/enable"), "")?;
            client.show(&reply, tables::draining)
        }
        Action::Explain { config: None, request } => {
            let reply = client.request("POST", "/v1/explain", &json!(request).to_string())?;
            client.show(&reply, tables::explanation)
        }
        Action::Explain { config: Some(given), request } => {
            let source = client.credentials().source(given)?;
            let document = source::read(&source)?;
            let config = source::compile(&source, &document)?;
            let explanation = request.explain_offline(config).map_err(Failure::Invalid)?;
            client.show(&json!(explanation), tables::explanation)
        }
        Action::Binding { query, delete } => {
            let path = format!("/v1/binding?{}", serde_urlencoded::to_string(query)?);
            if *delete {
                client.show(&client.request("DELETE", &path, "")?, tables::deleted_binding)
            } else {
                client.show(&client.request("GET", &path, "")?, tables::binding)
            }
        }
        Action::Trace { request, output } => exchanges::trace(client, request, output),
        Action::History { request, output } => exchanges::history(client, request, output),
    }
}

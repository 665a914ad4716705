//! `ringroad ctl`: a client of the admin port.

mod changes;
mod client;
mod exchanges;
mod layout;
mod tables;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Subcommand;
use serde_json::json;

use self::client::Client;
use super::failure::Failure;
use super::source;
use crate::config::Span;
use crate::control::{BindingQuery, Description, TraceRequest};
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
    /// Show the router's traffic, workers and pools
    Status,
    /// Show each link's state, worker, age and last failure
    Peers,
    /// Show each roaming partner's requests, failures, latency and screening hits
    Partners,
    #[command(flatten)]
    Change(changes::Action),
    /// Take a peer's share of requests away. Its links stay up
    Drain {
        host: Name,
        /// Do it gradually, over a time such as 30s
        #[arg(long, value_name = "DURATION", default_value = "0s")]
        over: Span,
    },
    /// Give a drained peer its share back
    Enable { host: Name },
    /// Tell which route a request takes, which peers are eligible, and why the others are not
    Explain {
        /// Ask this configuration instead of a running router, as if every peer were up
        #[arg(long, short, value_name = "SOURCE")]
        config: Option<OsString>,
        #[command(flatten)]
        request: Description,
    },
    /// Tell which PCRF a subscriber or a session is bound to
    Binding {
        #[command(flatten)]
        query: BindingQuery,
        /// End it: the session with this Session-Id or address, or else all of the subscriber's
        #[arg(long)]
        delete: bool,
    },
    /// Show requests with their answers as they end
    Trace {
        #[command(flatten)]
        request: TraceRequest,
        /// Write pcapng to this file, or to standard output with -
        #[arg(long, short = 'w', value_name = "FILE", conflicts_with = "format")]
        pcap: Option<PathBuf>,
    },
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = &arguments.client;
    match &arguments.action {
        Action::Status => {
            let reply = client.request("GET", "/v1/status", "")?;
            client.show(&reply, tables::status)
        }
        Action::Peers => {
            let reply = client.request("GET", "/v1/peers", "")?;
            client.show(&reply, tables::peers)
        }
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
        Action::Trace { request, pcap } => exchanges::trace(client, request, pcap.as_ref()),
    }
}

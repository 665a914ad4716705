//! `ringroad demo`: the real router between stand-in MMEs and HSSs, all on loopback.

mod failover;
mod roaming;

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Failure, print};
use crate::control::{Config, Router};
use crate::endpoint::{Dra, Pool, PoolOptions};
use crate::wire::codes::{application, result};
use crate::wire::{AvpId, Message};

const REALM: &str = "example.net";
const DRA: &str = "dra.example.net";
const START_PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Arguments {
    /// Write the outcome as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let say = |line: &str| if arguments.json { Ok(()) } else { print(line) };
    let acts = failover::play(&say)?;
    let (lost, roaming): (u32, _) = (acts.iter().map(|act| act.sent - act.succeeded).sum(), roaming::play(&say)?);
    if arguments.json {
        print(json!({"acts": acts, "lost": lost, "roaming": roaming}))?;
    }
    if lost > 0 {
        return Err(Failure::Failed(format!("{lost} requests did not succeed")));
    }
    Ok(say("No request was lost.")?)
}

/// A router with two workers, a pool of `servers`, and `more` keys.
fn start_router(servers: &[(String, std::net::SocketAddr)], more: Value) -> Result<Router, Failure> {
    let cpus = core_affinity::get_core_ids().unwrap_or_default();
    let mut document = json!({
        "node": {"host": DRA, "realm": REALM},
        "cores": {"workers": Vec::from_iter(cpus.iter().cycle().take(2).map(|cpu| cpu.id))},
        "admin": {"address": "127.0.0.1:0"},
        "listen": [{"address": "127.0.0.1:0"}],
        "accept": [{"host": format!("*.{REALM}")}, {"host": "*", "trusted": false}],
        "peers": Vec::from_iter(servers.iter().map(|(host, address)| json!({"host": host, "connect": address}))),
        "pools": [{"id": "hss", "peers": Vec::from_iter(servers.iter().map(|(host, _)| host))}],
        "routes": [{"match": {"application": "S6a"}, "pool": "hss"}],
    });
    more.as_object().into_iter().flatten().for_each(|(key, value)| document[key] = value.clone());
    Ok(Router::start(Config::parse(document.to_string())?)?)
}

fn connect(host: &str, realm: &str, router: &Router) -> Result<Pool, Failure> {
    let mut options = PoolOptions::new(host, realm, application::S6A);
    (options.dras, options.connections) = (vec![Dra::new(DRA, router.listen_addresses()[0].to_string())], 1);
    Ok(Pool::start(options)?)
}

fn s6a(command: u32, imsi: &str) -> Message {
    let mut request = Message::request(application::S6A, command);
    request.push(AvpId::USER_NAME, imsi);
    request
}

/// Sends `request` until it succeeds, since the router may still be dialling its servers.
fn insist(client: &Pool, request: &Message) -> Result<Message, Failure> {
    let start = Instant::now();
    loop {
        match client.request_blocking(request.clone())? {
            answer if answer.result_code() == Some(result::SUCCESS) => return Ok(answer),
            _ if start.elapsed() > START_PATIENCE => {
                return Err(Failure::Failed("the router did not reach its servers".into()));
            }
            _ => std::thread::sleep(Duration::from_millis(10)),
        }
    }
}

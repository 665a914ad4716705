//! The router and the clients that both parts of the demo start.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::cli::failure::Failure;
use crate::control::{Config, Router};
use crate::endpoint::{Dra, Pool, PoolOptions};
use crate::wire::codes::{application, result};
use crate::wire::{AvpId, Message};

pub const REALM: &str = "example.net";
const DRA: &str = "dra.example.net";
const START_TIMEOUT: Duration = Duration::from_secs(10);

pub fn start_router(servers: &[(String, SocketAddr)], more: Value) -> Result<Router, Failure> {
    let config = Config::parse(document(servers, more).to_string())?;
    Ok(Router::start(config)?)
}

/// A router with two workers, a pool of `servers`, and `more` keys.
pub fn document(servers: &[(String, SocketAddr)], more: Value) -> Value {
    let cpus = core_affinity::get_core_ids().unwrap_or_default();
    let workers: Vec<usize> = cpus.iter().cycle().take(2).map(|cpu| cpu.id).collect();
    let peers: Vec<Value> = servers.iter().map(|(host, address)| json!({"host": host, "connect": address})).collect();
    let hosts: Vec<&String> = servers.iter().map(|(host, _)| host).collect();
    let mut document = json!({
        "node": {"host": DRA, "realm": REALM},
        "cores": {"workers": workers},
        "admin": {"address": "127.0.0.1:0"},
        "listen": [{"address": "127.0.0.1:0"}],
        "accept": [{"host": format!("*.{REALM}")}],
        "peers": peers,
        "pools": [{"id": "hss", "peers": hosts}],
        "routes": [{"match": {"application": "S6a"}, "pool": "hss"}],
    });
    for (key, value) in more.as_object().into_iter().flatten() {
        document[key] = value.clone();
    }
    document
}

pub fn connect(host: &str, realm: &str, router: &Router) -> Result<Pool, Failure> {
    let mut options = PoolOptions::new(host, realm, application::S6A);
    options.dras = vec![Dra::new(DRA, router.listen_addresses()[0].to_string())];
    options.connections = 1;
    Ok(Pool::start(options)?)
}

pub fn s6a(command: u32, imsi: &str) -> Message {
    let mut request = Message::request(application::S6A, command);
    request.push(AvpId::USER_NAME, imsi);
    request
}

/// Sends `request` until it succeeds, since the router may still be dialling its servers.
pub fn request_until_success(client: &Pool, request: &Message) -> Result<Message, Failure> {
    let start = Instant::now();
    loop {
        let answer = client.request_blocking(request.clone())?;
        if answer.result_code() == Some(result::SUCCESS) {
            return Ok(answer);
        }
        if start.elapsed() > START_TIMEOUT {
            return Err(Failure::Failed("the router did not reach its servers".into()));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

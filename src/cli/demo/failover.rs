//! Traffic over a pool, one of whose servers crashes.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use serde::Serialize;
use serde_json::json;
use tokio::task::JoinSet;

use super::setup::{REALM, connect, request_until_success, s6a, start_router};
use crate::cli::failure::Failure;
use crate::endpoint::{Pool, Reply, Server, ServerOptions, SetupError};
use crate::wire::codes::command::AUTHENTICATION_INFORMATION;
use crate::wire::codes::{application, result};
use crate::wire::{AvpId, flags, write_answer};

const SERVERS: u32 = 3;
const CLIENTS: u32 = 4;
const IN_FLIGHT: u32 = 200;
const REQUESTS_PER_PHASE: u32 = 24_000;

/// What the clients saw in one phase.
#[derive(Serialize)]
pub struct Phase {
    title: &'static str,
    pub sent: u32,
    pub succeeded: u32,
    answered_by: BTreeMap<String, u32>,
    /// Requests that reached a server with the T bit.
    failed_over: u32,
}

/// What the demo shares with its servers.
struct Shared {
    /// How many more requests the second server answers before it crashes.
    answers_left: AtomicU32,
    /// Requests that have reached a server with the T bit.
    failed_over: AtomicU32,
}

pub fn run(report: &impl Fn(&str) -> io::Result<()>) -> Result<Vec<Phase>, Failure> {
    let shared = Arc::new(Shared { answers_left: AtomicU32::new(u32::MAX), failed_over: AtomicU32::new(0) });
    let mut servers = Vec::new();
    let mut peers = Vec::new();
    for number in 1..=SERVERS {
        let host = format!("hss{number}.{REALM}");
        let server = start_server(&host, number == 2, shared.clone())?;
        peers.push((host, server.address()));
        servers.push(server);
    }
    let router = start_router(&peers, json!({}))?;
    let mut clients = Vec::new();
    for number in 1..=CLIENTS {
        let client = connect(&format!("mme{number}.{REALM}"), REALM, &router)?;
        clients.push(Arc::new(client));
    }
    for (host, _) in &peers {
        let mut request = s6a(AUTHENTICATION_INFORMATION, "001010000000000");
        request.push(AvpId::DESTINATION_HOST, host);
        request_until_success(&clients[0], &request)?;
    }
    let address = router.listen_addresses()[0];
    report(&format!(
        "Ringroad listens on {address} with 2 workers, between {CLIENTS} MMEs and a pool of {SERVERS} HSSs.\n"
    ))?;

    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let mut phases = Vec::new();
    for (title, answers) in [
        ("All three HSSs are up", u32::MAX),
        ("hss2 crashes midway, with requests in hand", REQUESTS_PER_PHASE / SERVERS / 2),
    ] {
        shared.answers_left.store(answers, Relaxed);
        let answered_by = runtime.block_on(authenticate(&clients));
        let succeeded = answered_by.values().sum();
        let failed_over = shared.failed_over.swap(0, Relaxed);
        let phase = Phase { title, sent: REQUESTS_PER_PHASE, succeeded, answered_by, failed_over };
        report(&phase.describe())?;
        phases.push(phase);
    }
    Ok(phases)
}

fn start_server(host: &str, may_crash: bool, shared: Arc<Shared>) -> Result<Server, SetupError> {
    let options = ServerOptions::new(host, REALM, "127.0.0.1:0", application::S6A);
    Server::start_raw(options, move |request, origin, out| {
        if request.header().has(flags::RETRANSMITTED) {
            shared.failed_over.fetch_add(1, Relaxed);
        }
        write_answer(out, request, origin, result::SUCCESS, "");
        if !may_crash {
            return Reply::Now;
        }
        let counted_down = shared.answers_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1));
        if counted_down.is_ok() { Reply::Now } else { Reply::Close }
    })
}

/// How many requests each server answered with success.
async fn authenticate(clients: &[Arc<Pool>]) -> BTreeMap<String, u32> {
    let mut in_flight = JoinSet::new();
    let mut answered_by = BTreeMap::new();
    for serial in 0..REQUESTS_PER_PHASE + IN_FLIGHT {
        if serial < REQUESTS_PER_PHASE {
            let client = clients[serial as usize % clients.len()].clone();
            let request = s6a(AUTHENTICATION_INFORMATION, &format!("00101{serial:010}"));
            in_flight.spawn(async move { client.request(request).await });
        }
        if serial < IN_FLIGHT {
            continue;
        }
        let Some(Ok(Ok(answer))) = in_flight.join_next().await else { continue };
        if answer.result_code() == Some(result::SUCCESS)
            && let Some(server) = answer.text(AvpId::ORIGIN_HOST)
        {
            *answered_by.entry(server.into()).or_default() += 1;
        }
    }
    answered_by
}

impl Phase {
    fn describe(&self) -> String {
        let mut text =
            format!("{}\n  {} of {} authentication requests succeeded\n", self.title, self.succeeded, self.sent);
        for (server, count) in &self.answered_by {
            text += &format!("  {count:>6} answered by {server}\n");
        }
        if self.failed_over > 0 {
            text += &format!("  {:>6} failed over to another HSS, marked as possible duplicates\n", self.failed_over);
        }
        text
    }
}

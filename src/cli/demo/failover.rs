//! Traffic over a pool, one of whose servers crashes.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use serde::Serialize;
use serde_json::json;
use tokio::task::JoinSet;

use super::{Failure, REALM, connect, insist, s6a, start_router};
use crate::endpoint::{Pool, Reply, Server, ServerOptions};
use crate::wire::codes::command::AUTHENTICATION_INFORMATION;
use crate::wire::codes::{application, result};
use crate::wire::{AvpId, flags, write_answer};

const SERVERS: u32 = 3;
const CLIENTS: u32 = 4;
const IN_FLIGHT: u32 = 200;
const REQUESTS_PER_ACT: u32 = 24_000;

/// What the clients saw in one part of the story.
#[derive(Serialize)]
pub struct Act {
    title: &'static str,
    pub sent: u32,
    pub succeeded: u32,
    answered_by: BTreeMap<String, u32>,
    /// Requests that reached a server with the T bit.
    failed_over: u32,
}

pub fn play(say: &impl Fn(&str) -> io::Result<()>) -> Result<Vec<Act>, Failure> {
    let (answers_left, failed_over) = (Arc::new(AtomicU32::new(u32::MAX)), Arc::new(AtomicU32::new(0)));
    let start = |number| {
        let (host, answers_left, failed_over) =
            (format!("hss{number}.{REALM}"), answers_left.clone(), failed_over.clone());
        let options = ServerOptions::new(&host, REALM, "127.0.0.1:0", application::S6A);
        let server = Server::start_raw(options, move |request, origin, out| {
            failed_over.fetch_add(request.header().has(flags::RETRANSMITTED).into(), Relaxed);
            write_answer(out, request, origin, result::SUCCESS, "");
            if number == 2 && answers_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err() {
                Reply::HangUp
            } else {
                Reply::Now
            }
        });
        server.map(|server| ((host, server.address()), server))
    };
    let (peers, _servers): (Vec<_>, Vec<_>) = (1..=SERVERS).map(start).collect::<Result<_, _>>()?;
    let router = start_router(&peers, json!({}))?;
    let clients = (1..=CLIENTS).map(|number| connect(&format!("mme{number}.{REALM}"), REALM, &router).map(Arc::new));
    let clients = clients.collect::<Result<Vec<_>, _>>()?;
    for (host, _) in &peers {
        insist(&clients[0], s6a(AUTHENTICATION_INFORMATION, "001010000000000").push(AvpId::DESTINATION_HOST, host))?;
    }
    let address = router.listen_addresses()[0];
    say(&format!(
        "Ringroad listens on {address} with 2 workers, between {CLIENTS} MMEs and a pool of {SERVERS} HSSs.\n"
    ))?;

    let (runtime, mut acts) = (tokio::runtime::Builder::new_current_thread().build()?, Vec::new());
    for (title, answers) in [
        ("All three HSSs are up", u32::MAX),
        ("hss2 crashes midway, with requests in hand", REQUESTS_PER_ACT / SERVERS / 2),
    ] {
        answers_left.store(answers, Relaxed);
        let answered_by = runtime.block_on(authenticate(&clients));
        let act = Act {
            title,
            sent: REQUESTS_PER_ACT,
            succeeded: answered_by.values().sum(),
            answered_by,
            failed_over: failed_over.swap(0, Relaxed),
        };
        say(&act.describe())?;
        acts.push(act);
    }
    Ok(acts)
}

/// How many requests each server answered with success.
async fn authenticate(clients: &[Arc<Pool>]) -> BTreeMap<String, u32> {
    let (mut calls, mut answered_by) = (JoinSet::new(), BTreeMap::new());
    for serial in 0..REQUESTS_PER_ACT + IN_FLIGHT {
        if serial < REQUESTS_PER_ACT {
            let client = clients[serial as usize % clients.len()].clone();
            calls.spawn(
                async move { client.request(s6a(AUTHENTICATION_INFORMATION, &format!("00101{serial:010}"))).await },
            );
        }
        if serial >= IN_FLIGHT
            && let Some(Ok(Ok(answer))) = calls.join_next().await
            && let (Some(result::SUCCESS), Some(server)) = (answer.result_code(), answer.text(AvpId::ORIGIN_HOST))
        {
            *answered_by.entry(server.into()).or_default() += 1;
        }
    }
    answered_by
}

impl Act {
    fn describe(&self) -> String {
        let mut text =
            format!("{}\n  {} of {} authentication requests succeeded\n", self.title, self.succeeded, self.sent);
        text.extend(self.answered_by.iter().map(|(server, count)| format!("  {count:>6} answered by {server}\n")));
        if self.failed_over > 0 {
            text += &format!("  {:>6} failed over to another HSS, marked as possible duplicates\n", self.failed_over);
        }
        text
    }
}

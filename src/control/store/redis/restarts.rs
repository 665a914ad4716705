//! Removes the records of gateways that have restarted.
//!
//! `PREFIX:g:GATEWAY` holds the highest Origin-State-Id that any node has seen. A list of each gateway's sessions would
//! cost every session memory and time, so the records are scanned instead.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use redis::FromRedisValue;
use tokio::sync::Notify;

use super::failure::Failure;
use super::format2::Format2;
use super::node::{Node, Patience};
use super::primaries::Primaries;
use super::stored::Keyspace;
use crate::store::{Key, Restart};

/// A gateway that runs for longer has its next restart taken for its first start.
const GATEWAY_LIFE: Duration = Duration::from_secs(3 * 365 * 86_400);
/// Further restarts that come before a scan can begin are not acted on.
const MAX_PENDING: usize = 65_536;
const KEYS_PER_SCAN: usize = 1000;
const RETRY: Duration = Duration::from_secs(1);
const PATIENCE: Patience = Patience { deadline: None, for_silence: Duration::from_secs(1) };

/// The new Origin-State-Id of each gateway.
type StateIds = BTreeMap<u64, u32>;

#[derive(Default)]
pub struct Restarts {
    pending: RefCell<StateIds>,
    are_pending: Notify,
}

impl Restarts {
    pub async fn note(&self, restart: Restart, ends_older: bool, keyspace: Keyspace<'_>) -> Result<(), Failure> {
        let name = keyspace.name(b'g', format!("{:012x}", restart.gateway).as_bytes());
        let state_id = restart.state_id.to_string();
        let Some(known) = keyspace.set(&name, state_id.as_bytes(), GATEWAY_LIFE, &["NX", "GET"]).await? else {
            return Ok(());
        };
        let known: u32 = str::from_utf8(&known).ok().and_then(|text| text.parse().ok()).ok_or(Failure::Unreadable)?;
        if known >= restart.state_id {
            return Ok(());
        }
        if ends_older && self.pending.borrow().len() < MAX_PENDING {
            self.pending.borrow_mut().insert(restart.gateway, restart.state_id);
            self.are_pending.notify_one();
        }
        keyspace.set(&name, state_id.as_bytes(), GATEWAY_LIFE, &[]).await.map(drop)
    }

    /// Runs for as long as it is polled. One scan serves all the restarts that came before it.
    pub async fn remove_lost_records(&self, primaries: &Primaries) {
        let format = Format2(Keyspace { primaries, patience: PATIENCE });
        loop {
            self.are_pending.notified().await;
            let restarts = self.pending.take();
            while !restarts.is_empty() {
                let nodes = primaries.all();
                if try_join_all(nodes.iter().map(|node| scan(node, format, &restarts))).await.is_ok() {
                    break;
                }
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}

async fn scan(node: &Node, format: Format2<'_>, restarts: &StateIds) -> Result<(), Failure> {
    let mut cursor = 0;
    loop {
        let began = Instant::now();
        let mut step = redis::cmd("SCAN");
        step.arg(cursor).arg("MATCH").arg(format.record_pattern()).arg("COUNT").arg(KEYS_PER_SCAN);
        let reply = node.send(step, false, PATIENCE).await?;
        if let redis::Value::ServerError(error) = &reply {
            node.note_error(error);
        }
        let (next, names) = <(u64, Vec<Vec<u8>>)>::from_redis_value(reply).map_err(|_| Failure::Down)?;
        let owns = names.iter().filter_map(|name| format.key_in(name));
        try_join_all(owns.map(|own| remove_if_lost(own, format, restarts))).await?;
        if next == 0 {
            return Ok(());
        }
        cursor = next;
        // The gateway's subscribers are attaching again meanwhile, and need Redis more.
        tokio::time::sleep(2 * began.elapsed()).await;
    }
}

async fn remove_if_lost(own: Key, format: Format2<'_>, restarts: &StateIds) -> Result<(), Failure> {
    let record = match format.read(own).await {
        Ok(Some(stored)) => stored.record,
        Ok(None) | Err(Failure::Unreadable) => return Ok(()),
        Err(failure) => return Err(failure),
    };
    let gateway = record.subject.gateway;
    let is_lost = restarts.get(&gateway).is_some_and(|&state_id| record.is_lost_in(Restart { gateway, state_id }));
    if is_lost { format.remove(&record.subject).await } else { Ok(()) }
}

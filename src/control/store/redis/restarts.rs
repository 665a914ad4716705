//! Removes the records of gateways that have restarted.
//!
//! `PREFIX:g:GATEWAY` holds the highest Origin-State-Id that any node has seen. A list of each gateway's sessions would
//! cost every session memory and time, so the records are scanned instead.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use futures_util::future::{join_all, try_join_all};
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
/// Follows the Origin-State-Id until the records from before it have been removed.
const UNSCANNED: &str = " unscanned";
const KEYS_PER_SCAN: usize = 1000;
const RETRY: Duration = Duration::from_secs(1);
const PATIENCE: Patience = Patience { deadline: None, for_silence: Duration::from_secs(1) };

/// The new Origin-State-Id of each gateway.
type StateIds = BTreeMap<u64, u32>;

/// What Redis holds of a gateway.
struct Known {
    state_id: u32,
    needs_scan: bool,
}

#[derive(Default)]
pub struct Restarts {
    pending: RefCell<StateIds>,
    are_pending: Notify,
}

impl Restarts {
    pub async fn note(&self, restart: Restart, ends_older: bool, keyspace: Keyspace<'_>) -> Result<(), Failure> {
        let name = name_of(restart.gateway, keyspace);
        let first = restart.state_id.to_string();
        let Some(text) = keyspace.set(&name, first.as_bytes(), GATEWAY_LIFE, &["NX", "GET"]).await? else {
            return Ok(());
        };
        let known = Known::read(&text).ok_or(Failure::Unreadable)?;
        let needs_scan = match known.state_id.cmp(&restart.state_id) {
            Ordering::Less => {
                let new = Known { state_id: restart.state_id, needs_scan: ends_older };
                keyspace.set(&name, new.text().as_bytes(), GATEWAY_LIFE, &[]).await?;
                ends_older
            }
            // The node that began the scan may have stopped.
            Ordering::Equal => known.needs_scan,
            Ordering::Greater => false,
        };
        if needs_scan && self.pending.borrow().len() < MAX_PENDING {
            self.pending.borrow_mut().insert(restart.gateway, restart.state_id);
            self.are_pending.notify_one();
        }
        Ok(())
    }

    /// Runs for as long as it is polled. One scan serves all the restarts that came before it.
    pub async fn remove_lost_records(&self, primaries: &Primaries) {
        let keyspace = Keyspace { primaries, patience: PATIENCE };
        loop {
            self.are_pending.notified().await;
            let restarts = self.pending.take();
            if restarts.is_empty() {
                continue;
            }
            scan_all(keyspace, &restarts).await;
            for (gateway, state_id) in restarts {
                // If this fails, the gateway's next connection only costs another scan.
                let _ = note_scanned(Restart { gateway, state_id }, keyspace).await;
                self.pending.borrow_mut().retain(|other, newer| *other != gateway || *newer > state_id);
            }
        }
    }
}

impl Known {
    fn read(text: &[u8]) -> Option<Known> {
        let text = str::from_utf8(text).ok()?;
        let number = text.strip_suffix(UNSCANNED);
        Some(Known { state_id: number.unwrap_or(text).parse().ok()?, needs_scan: number.is_some() })
    }

    fn text(&self) -> String {
        format!("{}{}", self.state_id, if self.needs_scan { UNSCANNED } else { "" })
    }
}

fn name_of(gateway: u64, keyspace: Keyspace) -> Vec<u8> {
    keyspace.name(b'g', format!("{gateway:012x}").as_bytes())
}

async fn note_scanned(Restart { gateway, state_id }: Restart, keyspace: Keyspace<'_>) -> Result<(), Failure> {
    let name = name_of(gateway, keyspace);
    if keyspace.get(&name).await?.and_then(|text| Known::read(&text)).is_some_and(|known| known.state_id == state_id) {
        keyspace.set(&name, Known { state_id, needs_scan: false }.text().as_bytes(), GATEWAY_LIFE, &[]).await?;
    }
    Ok(())
}

/// A primary that fails is scanned again from its start, or else the one that has taken its place.
async fn scan_all(keyspace: Keyspace<'_>, restarts: &StateIds) {
    let mut scanned: Vec<Rc<Node>> = Vec::new();
    loop {
        let mut nodes = keyspace.primaries.all();
        nodes.retain(|node| !scanned.iter().any(|done| Rc::ptr_eq(done, node)));
        let outcomes = join_all(nodes.iter().map(|node| scan(node, Format2(keyspace), restarts))).await;
        if outcomes.iter().all(Result::is_ok) {
            return;
        }
        scanned.extend(nodes.into_iter().zip(outcomes).filter(|(_, outcome)| outcome.is_ok()).map(|(node, _)| node));
        tokio::time::sleep(RETRY).await;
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

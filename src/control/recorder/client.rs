//! Has the recorder's thread do something between two batches.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::thread::Thread;
use std::time::SystemTime;

use crossbeam_channel::Sender;
use serde_json::Value;
use tokio::sync::oneshot;

use super::state::State;
use crate::records::{HistoryEntry, Match, Search};

/// A search looks at this many entries at a time, so that records go on being read.
const SEARCH_STEP: usize = 20_000;

pub type Order = Box<dyn FnOnce(&mut State) + Send>;

#[derive(Clone)]
pub struct Client {
    orders: Sender<Order>,
    thread: Thread,
}

#[derive(Debug, thiserror::Error)]
#[error("the history is too busy to be searched, or the router is stopping")]
pub struct Unavailable;

impl Client {
    pub(super) fn new(orders: Sender<Order>, thread: Thread) -> Client {
        Client { orders, thread }
    }

    /// The thread waits for no disk, so there soon is room.
    pub(super) fn stop(&self) {
        let _ = self.orders.send(Box::new(State::stop));
        self.thread.unpark();
    }

    /// The latest `count` entries that fit, the oldest first.
    pub async fn search(
        &self,
        search: Search,
        period: RangeInclusive<SystemTime>,
        count: usize,
    ) -> Result<Vec<Match>, Unavailable> {
        let search = Arc::new(search);
        let mut matches = Vec::new();
        let mut before = u64::MAX;
        while matches.len() < count {
            let search = search.clone();
            let period = period.clone();
            let step = self.ask(move |state| state.history().search(&search, &period, before, SEARCH_STEP)).await?;
            matches.extend(step.matches);
            let Some(next) = step.next_before else { break };
            before = next;
        }
        matches.sort_unstable();
        Ok(matches.split_off(matches.len().saturating_sub(count)))
    }

    /// Those that have gone since they were found are left out.
    pub async fn fetch(&self, matches: Vec<Match>) -> Result<Vec<HistoryEntry>, Unavailable> {
        self.ask(move |state| matches.iter().filter_map(|found| state.history().get(*found).cloned()).collect()).await
    }

    pub async fn streaks(&self) -> Result<Value, Unavailable> {
        self.ask(|state| state.streaks()).await
    }

    async fn ask<T: Send + 'static>(&self, work: impl FnOnce(&State) -> T + Send + 'static) -> Result<T, Unavailable> {
        let (reply, result) = oneshot::channel();
        let order: Order = Box::new(move |state| {
            let _ = reply.send(work(state));
        });
        self.orders.try_send(order).map_err(|_| Unavailable)?;
        self.thread.unpark();
        result.await.map_err(|_| Unavailable)
    }
}

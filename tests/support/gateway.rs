//! The library's client pool, as tests use it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use ringroad::endpoint::{Dra, Pool, PoolOptions};

use super::*;

pub const GATEWAY: &str = "gateway.example.net";

/// One connection to each of `dras`, redialled quickly.
pub fn pool_options(application: u32, dras: &[(&str, SocketAddr)]) -> PoolOptions {
    let mut options = PoolOptions::new(GATEWAY, REALM, application);
    options.dras = dras.iter().map(|(host, address)| Dra::new(*host, address.to_string())).collect();
    (options.connections, options.request_timeout) = (1, PATIENCE);
    (options.redial, options.redial_max) = (Duration::from_millis(50), Duration::from_millis(200));
    options
}

#[track_caller]
pub fn await_open(pool: &Pool, counts: &[usize]) {
    eventually(&format!("{counts:?} open connections"), || {
        pool.statistics().dras.iter().map(|dra| &dra.open).eq(counts).then_some(())
    });
}

/// Keeps 64 requests in flight on tokio while `meanwhile` runs, and fails unless each gets 2001.
/// `meanwhile` is given a function that waits for a thousand more answers.
pub fn keep_busy(pool: &Arc<Pool>, request: &ringroad::Message, meanwhile: impl FnOnce(&dyn Fn())) {
    let (stop, answered, start) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicU64::new(0)), Instant::now());
    let callers = [(); 64].map(|()| {
        let (pool, request, stop, answered) = (pool.clone(), request.clone(), stop.clone(), answered.clone());
        async move {
            while !stop.load(Relaxed) && start.elapsed().as_secs() < 120 {
                assert_eq!(pool.request(request.clone()).await.map(|answer| answer.result_code()), Ok(Some(2001)));
                answered.fetch_add(1, Relaxed);
            }
        }
    });
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let thread = std::thread::spawn(move || {
        runtime.block_on(async { tokio::task::JoinSet::from_iter(callers).join_all().await })
    });
    meanwhile(&|| {
        let due = answered.load(Relaxed) + 1000;
        eventually("more answers", || (answered.load(Relaxed) >= due || thread.is_finished()).then_some(()));
    });
    stop.store(true, Relaxed);
    thread.join().unwrap();
}

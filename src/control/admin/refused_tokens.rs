//! Logs the requests that are refused for their token, at a bounded rate.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::extract::Request;
use tracing::warn;

const INTERVAL: Duration = Duration::from_secs(5);
const LINES_PER_INTERVAL: u64 = 10;
const MAX_PATH_CHARS: usize = 100;

#[derive(Clone, Default)]
pub struct RefusedTokens(Arc<Mutex<Interval>>);

/// It begins with the first refusal after the last one has ended.
#[derive(Default)]
struct Interval {
    refusals: u64,
    last_client: Option<SocketAddr>,
}

impl RefusedTokens {
    /// Neither the headers nor the query are logged, as either may hold a token.
    pub fn note(&self, request: &Request, cause: &'static str) {
        let client = request.extensions().get::<SocketAddr>().copied();
        let mut interval = self.interval();
        if interval.refusals == 0 {
            tokio::spawn(self.clone().end_interval());
        }
        interval.refusals += 1;
        interval.last_client = client;
        if interval.refusals <= LINES_PER_INTERVAL {
            let client = client.map(|address| address.to_string());
            let path: String = request.uri().path().chars().take(MAX_PATH_CHARS).collect();
            warn!(client, method = request.method().as_str(), path, cause, "refused an admin token");
        }
    }

    async fn end_interval(self) {
        tokio::time::sleep(INTERVAL).await;
        let ended = std::mem::take(&mut *self.interval());
        let omitted = ended.refusals.saturating_sub(LINES_PER_INTERVAL);
        if omitted > 0 {
            let last_client = ended.last_client.map(|address| address.to_string());
            warn!(omitted, last_client, "refused more admin tokens than are logged");
        }
    }

    fn interval(&self) -> MutexGuard<'_, Interval> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

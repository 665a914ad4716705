//! The pool, as its callers see it.

mod agent;
mod balance;
mod connection;
mod engine;
mod error;
mod requests;
mod status;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, mpsc, oneshot};

pub use error::RequestError;
pub use status::{Connection, ConnectionState, DraStatistics, Statistics, Subscription};

use self::engine::Engine;
use self::requests::Submission;
use super::channel::MESSAGE_BYTES;
use super::options::{LONGEST, PoolOptions, SetupError, origin};
use super::originator::Originator;
use super::thread::Thread;
use crate::wire::Message;
use crate::wire::codes::result;

/// Changes of state that a subscriber may fall behind by.
const UNREAD_CHANGES: usize = 1024;

/// Connections to one or more agents, which it keeps open and shares requests among.
///
/// A request whose connection fails is sent again on another, with the T bit. One that an agent answers
/// with 3002 or 3004 is offered to another agent. Share a pool between threads with an `Arc`.
#[derive(Debug)]
pub struct Pool {
    /// Bounded by `permits`.
    submissions: mpsc::UnboundedSender<Submission>,
    /// One for each of `max_pending` requests.
    permits: Arc<Semaphore>,
    originator: Originator,
    timeout: Duration,
    statistics: Arc<Mutex<Statistics>>,
    changes: broadcast::WeakSender<Connection>,
    thread: Thread,
}

impl Pool {
    /// Returns at once, and connects in the background. Requests from the other side get 3001.
    pub fn start(options: PoolOptions) -> Result<Pool, SetupError> {
        Pool::start_with_handler(options, |_, answer| {
            answer.set_result_code(result::COMMAND_UNSUPPORTED);
        })
    }

    /// The same, with a handler for requests from the other side.
    ///
    /// It is given the request, and an answer to complete, which has the Session-Id, our names and
    /// Result-Code 2001. It runs on the pool's thread, so it must not block.
    pub fn start_with_handler(
        options: PoolOptions,
        handler: impl FnMut(&Message, &mut Message) + Send + 'static,
    ) -> Result<Pool, SetupError> {
        options.check()?;
        let originator = Originator::new(origin(&options.host, &options.realm)?);
        let (submissions, submitted) = mpsc::unbounded_channel();
        let changes = broadcast::Sender::new(UNREAD_CHANGES);
        let weak_changes = changes.downgrade();
        let prepare = || {
            let engine = Engine::new(&options, Box::new(handler), submitted, changes)?;
            let statistics = engine.published();
            Ok((engine, statistics))
        };
        let (thread, statistics) =
            Thread::spawn("diameter-pool", prepare, async |engine: Engine, stop| engine.run(stop).await)?;
        Ok(Pool {
            submissions,
            permits: Arc::new(Semaphore::new(options.max_pending)),
            originator,
            timeout: options.request_timeout,
            statistics,
            changes: weak_changes,
            thread,
        })
    }

    /// Sends a request, and gives its answer within `request_timeout`.
    ///
    /// The identifiers are set, and Session-Id, Origin-Host, Origin-Realm and Destination-Realm are added if missing.
    pub async fn request(&self, request: Message) -> Result<Message, RequestError> {
        self.request_within(request, self.timeout).await
    }

    /// The same, within another time.
    pub async fn request_within(&self, request: Message, timeout: Duration) -> Result<Message, RequestError> {
        let deadline = Instant::now() + timeout.min(LONGEST);
        if !request.is_request() || request.as_bytes().len() > MESSAGE_BYTES {
            return Err(RequestError::BadRequest);
        }
        let permit = self.acquire_permit(deadline).await?;
        let request = self.originator.complete(&request);
        let (reply, answer) = oneshot::channel();
        let submission = Submission { request, deadline, reply, _permit: permit };
        self.submissions.send(submission).map_err(|_| RequestError::Closed)?;
        answer.await.unwrap_or(Err(RequestError::Closed))
    }

    async fn acquire_permit(&self, deadline: Instant) -> Result<OwnedSemaphorePermit, RequestError> {
        if let Ok(permit) = self.permits.clone().try_acquire_owned() {
            return Ok(permit);
        }
        let permits = self.permits.clone();
        let wait = async move { tokio::time::timeout_at(deadline.into(), permits.acquire_owned()).await };
        // The timer is on the pool's thread, since the caller's executor may have none.
        let waited = self.thread.runtime.spawn(wait).await.map_err(|_| RequestError::Closed)?;
        let acquired = waited.map_err(|_| RequestError::Busy)?;
        acquired.map_err(|_| RequestError::Closed)
    }

    /// As [`request`](Pool::request), blocking the calling thread.
    pub fn request_blocking(&self, request: Message) -> Result<Message, RequestError> {
        futures_lite::future::block_on(tokio::task::unconstrained(self.request(request)))
    }

    /// A Session-Id for a session of several requests.
    pub fn session_id(&self) -> String {
        self.originator.session_id()
    }

    /// Counts, and the state of each connection.
    pub fn statistics(&self) -> Statistics {
        self.statistics.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Tells of each change in a connection's state from now on.
    pub fn subscribe(&self) -> Subscription {
        Subscription(self.changes.upgrade().map(|changes| changes.subscribe()))
    }

    /// Refuses new requests, waits for those in hand, sends each DPR, and returns. Dropping the pool does the same.
    pub fn close(&self) {
        self.permits.close();
        self.thread.stop();
    }
}

//! The pool, as its callers see it.

mod engine;
mod lanes;
mod requests;
mod stamps;
mod status;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, broadcast, mpsc, oneshot};

pub use stamps::Stamps;
pub use status::{Connection, ConnectionState, DraStatistics, Statistics, Subscription};

use self::engine::{Engine, Handler};
use self::requests::Call;
use super::channel::MESSAGE_BYTES;
use super::options::LONGEST;
use super::thread::Thread;
use super::{PoolOptions, SetupError, origin};
use crate::wire::Message;
use crate::wire::codes::result;

/// Changes of state that a subscriber may fall behind by.
const UNREAD_CHANGES: usize = 1024;

/// Why a request has no answer. An answer that tells of a failure is still an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// It was sent, and may have been acted on.
    #[error("no answer came in time")]
    Timeout,
    /// It was not sent.
    #[error("no connection was open in time")]
    NoConnection,
    /// It was not sent: `max_pending` or `rate_limit` held it back, or the connections were congested.
    #[error("too many requests were ahead of it")]
    Busy,
    /// It was sent on three connections, which all failed. It may have been acted on.
    #[error("every connection that it was sent on failed")]
    ConnectionLost,
    /// The answer cannot be read, or is longer than 1 MiB.
    #[error("the answer is malformed or too long")]
    BadAnswer,
    /// It was not sent.
    #[error("the message is not a request, or is longer than 1 MiB")]
    BadRequest,
    /// It was not sent.
    #[error("the pool is closed")]
    Closed,
}

/// Connections to one or more agents, which it keeps open and shares requests among.
///
/// A request whose connection fails is sent again on another, with the T bit. One that an agent answers
/// with 3002 or 3004 is offered to another agent. Share a pool between threads with an `Arc`.
#[derive(Debug)]
pub struct Pool {
    /// Bounded by `room`.
    calls: mpsc::UnboundedSender<Call>,
    room: Arc<Semaphore>,
    stamps: Stamps,
    timeout: Duration,
    statistics: Arc<Mutex<Statistics>>,
    changes: broadcast::WeakSender<Connection>,
    thread: Thread,
}

impl Pool {
    /// Returns at once, and connects in the background. Requests from the other side get 3001.
    pub fn start(options: PoolOptions) -> Result<Pool, SetupError> {
        Pool::start_with_handler(options, |_, answer| _ = answer.set_result_code(result::COMMAND_UNSUPPORTED))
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
        let ((calls, called), changes) = (mpsc::unbounded_channel(), broadcast::Sender::new(UNREAD_CHANGES));
        let (stamps, weak_changes) = (Stamps::new(origin(&options.host, &options.realm)?), changes.downgrade());
        let prepare = || {
            let engine = Engine::new(&options, Box::new(handler) as Handler, called, changes)?;
            let statistics = engine.published.clone();
            Ok((engine, statistics))
        };
        let (thread, statistics) =
            Thread::spawn("diameter-pool", prepare, async |engine: Engine, stop| engine.run(stop).await)?;
        let (room, timeout) = (Arc::new(Semaphore::new(options.max_pending)), options.request_timeout);
        Ok(Pool { calls, room, stamps, timeout, statistics, changes: weak_changes, thread })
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
        let place = match self.room.clone().try_acquire_owned() {
            Ok(place) => place,
            Err(_) => {
                // The timer is on the pool's thread, since the caller's executor may have none.
                let room = self.room.clone();
                let waiting = self
                    .thread
                    .runtime
                    .spawn(async move { tokio::time::timeout_at(deadline.into(), room.acquire_owned()).await });
                waiting
                    .await
                    .map_err(|_| RequestError::Closed)?
                    .map_err(|_| RequestError::Busy)?
                    .map_err(|_| RequestError::Closed)?
            }
        };
        let (reply, answer) = oneshot::channel();
        let call = Call { request: self.stamps.complete(&request), deadline, reply, _place: place };
        self.calls.send(call).map_err(|_| RequestError::Closed)?;
        answer.await.unwrap_or(Err(RequestError::Closed))
    }

    /// As [`request`](Pool::request), blocking the calling thread.
    pub fn request_blocking(&self, request: Message) -> Result<Message, RequestError> {
        futures_lite::future::block_on(tokio::task::unconstrained(self.request(request)))
    }

    /// A Session-Id for a session of several requests.
    pub fn session_id(&self) -> String {
        self.stamps.session_id()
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
        self.room.close();
        self.thread.stop();
    }
}

//! One Redis server: its connection, the commands that wait for it, and its health.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::aio::MultiplexedConnection;
use redis::{Cmd, Pipeline, RedisResult, ServerError, Value};
use tokio::sync::{Notify, oneshot};

use super::failure::Failure;
use super::settings::{Address, Redis};
use super::wording;

/// Several short pipelines keep the server working while we read its replies.
const PIPELINE_COMMANDS: usize = 256;
const PIPELINES: usize = 8;
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);
const PROBE_INTERVAL: Duration = Duration::from_millis(250);
/// How often the sentinels are asked, and a server that has become a replica is dialled anew.
const LOCATE_INTERVAL: Duration = Duration::from_secs(1);
/// An error that a probe does not meet, such as one command's NOPERM, counts for this long.
const ERROR_MEMORY: Duration = Duration::from_millis(600);

/// How long a command may wait.
#[derive(Clone, Copy)]
pub struct Patience {
    /// It is not sent after this.
    pub deadline: Option<Instant>,
    /// It is not sent to a server that has owed a reply for this long.
    pub for_silence: Duration,
}

#[derive(Clone)]
pub struct Trouble {
    pub cause: String,
    pub failure: Failure,
}

struct Queued {
    command: Cmd,
    /// It follows an ASK redirect.
    is_asking: bool,
    deadline: Option<Instant>,
    reply: oneshot::Sender<Result<Value, Failure>>,
}

/// Where each reply of a pipeline goes. That to an ASKING goes nowhere.
type Recipients = Vec<Option<oneshot::Sender<Result<Value, Failure>>>>;

#[derive(Clone, PartialEq)]
enum Link {
    /// Commands wait for the first attempt to connect.
    Starting,
    Up,
    Down(String),
}

pub struct Node {
    /// `None` for the one primary of a store that is no cluster.
    address: Option<Address>,
    /// One that this server would hold.
    probe_key: RefCell<String>,
    /// The operations that are running bound it.
    queue: RefCell<VecDeque<Queued>>,
    has_commands: Notify,
    link: RefCell<Link>,
    silent_since: Cell<Option<Instant>>,
    last_error: RefCell<Option<(ServerError, Instant)>>,
}

impl Node {
    pub fn new(address: Option<Address>, probe_key: String) -> Rc<Node> {
        Rc::new(Node {
            address,
            probe_key: probe_key.into(),
            queue: RefCell::default(),
            has_commands: Notify::new(),
            link: Link::Starting.into(),
            silent_since: Cell::default(),
            last_error: RefCell::default(),
        })
    }

    pub fn address(&self) -> Option<&Address> {
        self.address.as_ref()
    }

    pub fn probe_key(&self) -> String {
        self.probe_key.borrow().clone()
    }

    pub fn set_probe_key(&self, key: String) {
        self.probe_key.replace(key);
    }

    pub fn is_starting(&self) -> bool {
        *self.link.borrow() == Link::Starting
    }

    pub fn trouble(&self) -> Option<Trouble> {
        let (cause, failure) = match (&*self.link.borrow(), &*self.last_error.borrow()) {
            (Link::Down(cause), _) => (cause.clone(), Failure::Down),
            (_, Some((error, at))) if at.elapsed() < ERROR_MEMORY => (describe(error), Failure::of_code(error.code())),
            _ => return None,
        };
        let cause = match &self.address {
            Some((host, port)) => format!("{host}:{port}: {cause}"),
            None => cause,
        };
        Some(Trouble { cause, failure })
    }

    /// Takes an error that speaks of the server, and not of one key.
    pub fn note_error(&self, error: &ServerError) {
        let mut last = self.last_error.borrow_mut();
        match &mut *last {
            // The same error from another command is not worth a line in the log.
            Some((known, at)) if known.code() == error.code() && at.elapsed() < ERROR_MEMORY => *at = Instant::now(),
            _ => *last = Some((error.clone(), Instant::now())),
        }
    }

    /// An error from the server is a value too.
    pub async fn send(&self, command: Cmd, is_asking: bool, patience: Patience) -> Result<Value, Failure> {
        let is_silent = self.silent_since.get().is_some_and(|since| since.elapsed() > patience.for_silence);
        if is_silent || matches!(*self.link.borrow(), Link::Down(_)) {
            return Err(Failure::Down);
        }
        let (reply, replied) = oneshot::channel();
        self.queue.borrow_mut().push_back(Queued { command, is_asking, deadline: patience.deadline, reply });
        self.has_commands.notify_one();
        replied.await.unwrap_or(Err(Failure::Down))
    }

    /// The commands that wait fail, and so do later ones until it is connected again.
    pub fn set_down(&self, cause: String) {
        self.link.replace(Link::Down(cause));
        self.silent_since.set(None);
        self.queue.borrow_mut().clear();
    }

    /// Keeps a connection up, for as long as it is polled.
    pub async fn run(self: Rc<Node>, settings: Rc<Redis>) {
        let mut attempt = self.connect(&settings).await;
        loop {
            let cause = match attempt {
                Ok((connection, address)) => {
                    self.link.replace(Link::Up);
                    tokio::select! {
                        cause = self.send_pipelines(&connection) => cause,
                        cause = self.probe(connection.clone()) => cause,
                        moved = self.await_move(&settings, &address) => {
                            self.silent_since.set(None);
                            attempt = Ok(moved);
                            continue;
                        }
                    }
                }
                Err(cause) => cause,
            };
            self.set_down(cause);
            tokio::time::sleep(RECONNECT_PAUSE).await;
            attempt = self.connect(&settings).await;
        }
    }

    async fn connect(&self, settings: &Redis) -> Result<(MultiplexedConnection, Address), String> {
        let address = self.locate(settings).await?;
        let mut connection = settings.connect(&address).await.map_err(|error| wording::describe(&error))?;
        self.probe_once(&mut connection).await.map_err(|error| wording::describe(&error))?;
        Ok((connection, address))
    }

    async fn locate(&self, settings: &Redis) -> Result<Address, String> {
        match &self.address {
            Some(address) => Ok(address.clone()),
            None => settings.locate_primary().await,
        }
    }

    /// Gives a new connection once the sentinels name another primary, or ours is a replica. The configured name may
    /// by then lead to the primary, and until it does the replica serves reads.
    async fn await_move(&self, settings: &Redis, address: &Address) -> (MultiplexedConnection, Address) {
        loop {
            tokio::time::sleep(LOCATE_INTERVAL).await;
            let Ok(located) = self.locate(settings).await else { continue };
            let is_read_only =
                |(error, at): &(ServerError, Instant)| error.code() == "READONLY" && at.elapsed() < ERROR_MEMORY;
            let is_replica = self.last_error.borrow().as_ref().is_some_and(is_read_only);
            if (located != *address || is_replica)
                && let Ok(mut connection) = settings.connect(&located).await
                && let Ok(takes_writes) = self.probe_once(&mut connection).await
                && (takes_writes || located != *address)
            {
                return (connection, located);
            }
        }
    }

    /// Ends when the connection has failed.
    async fn probe(&self, mut connection: MultiplexedConnection) -> String {
        loop {
            tokio::time::sleep(PROBE_INTERVAL).await;
            if let Err(error) = self.probe_once(&mut connection).await {
                return wording::describe(&error);
            }
        }
    }

    /// Returns whether the server takes writes. The key does not exist, so nothing is written, but the command meets
    /// every error that a write would. ROLE and INFO would need `@dangerous`.
    async fn probe_once(&self, connection: &mut MultiplexedConnection) -> RedisResult<bool> {
        let mut probe = redis::cmd("SET");
        probe.arg(self.probe_key()).arg("").arg("XX");
        let Value::ServerError(error) = connection.send_packed_command(&probe).await? else { return Ok(true) };
        let is_redirect_in_cluster = self.address.is_some() && matches!(error.code(), "MOVED" | "ASK");
        if !is_redirect_in_cluster {
            self.note_error(&error);
        }
        Ok(false)
    }

    /// Ends when the connection has failed.
    async fn send_pipelines(&self, connection: &MultiplexedConnection) -> String {
        let mut in_flight = FuturesUnordered::new();
        loop {
            while in_flight.len() < PIPELINES
                && let Some((pipeline, recipients)) = self.next_pipeline()
            {
                let mut connection = connection.clone();
                self.silent_since.set(self.silent_since.get().or_else(|| Some(Instant::now())));
                in_flight.push(async move {
                    (connection.send_packed_commands(&pipeline, 0, recipients.len()).await, recipients)
                });
            }
            tokio::select! {
                () = self.has_commands.notified() => {}
                Some((replies, recipients)) = in_flight.next() => {
                    self.silent_since.set((!in_flight.is_empty()).then(Instant::now));
                    match replies {
                        Ok(replies) => distribute(replies, recipients),
                        Err(error) => return wording::describe(&error),
                    }
                }
            }
        }
    }

    fn next_pipeline(&self) -> Option<(Pipeline, Recipients)> {
        let now = Instant::now();
        let mut queue = self.queue.borrow_mut();
        let room = queue.len().min(PIPELINE_COMMANDS);
        let mut pipeline = Pipeline::with_capacity(room);
        let mut recipients = Vec::with_capacity(room);
        while recipients.len() < PIPELINE_COMMANDS
            && let Some(Queued { command, is_asking, deadline, reply }) = queue.pop_front()
        {
            if deadline.is_some_and(|deadline| deadline <= now) {
                let _ = reply.send(Err(Failure::Late));
                continue;
            }
            if is_asking {
                pipeline.cmd("ASKING");
                recipients.push(None);
            }
            pipeline.add_command(command);
            recipients.push(Some(reply));
        }
        (!recipients.is_empty()).then_some((pipeline, recipients))
    }
}

fn distribute(replies: Vec<Value>, recipients: Recipients) {
    for (reply, recipient) in replies.into_iter().zip(recipients) {
        if let Some(recipient) = recipient {
            let _ = recipient.send(Ok(reply));
        }
    }
}

fn describe(error: &ServerError) -> String {
    match error.code() {
        "MOVED" | "ASK" => "it is a node of a cluster; add bindings.cluster".into(),
        code => format!("{code} {}", error.details().unwrap_or_default()),
    }
}

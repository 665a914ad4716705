//! Starts the store's threads, which serve the workers directly, and is the control core's way to them.

mod binding_query;
mod client;
mod clock;
mod embedded;
mod file;
mod gauges;
mod mailbox;
#[cfg_attr(not(feature = "redis"), path = "without_redis.rs")]
mod redis;
mod threads;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use tokio::sync::{mpsc, watch};

pub use self::binding_query::{BindingQuery, Bindings};
use self::client::Client;
use self::clock::Clock;
use self::embedded::Embedded;
use self::gauges::Gauges;
pub use self::gauges::StoreStatistics;
use self::mailbox::Mailbox;
pub use self::redis::Redis;
use crate::config;
use crate::relay::Snapshot;
use crate::store::{Operation, Restart, Subject, Verb};
use crate::worker::StoreEnd;

/// The control core's operations that may wait for the store. Further ones find it down.
const QUEUE: usize = 16_384;
/// The most that one thread serves, even where no CPU is spare.
const WORKERS_PER_REDIS_THREAD: usize = 4;

/// A store that is ready to serve. The embedded one has read its file.
pub struct Opened {
    backend: Backend,
    clock: Clock,
}

enum Backend {
    Embedded(Box<Embedded>),
    Redis(Box<Redis>),
}

pub struct Store {
    client: Client,
    gauges: Vec<Arc<Gauges>>,
    /// Dropping it stops the threads.
    stop: watch::Sender<()>,
    threads: Vec<JoinHandle<()>>,
}

impl Opened {
    /// Without `redis` it is the embedded store. `epoch` is the start of the workers' clock.
    pub fn new(settings: &config::Bindings, redis: Option<Redis>, epoch: Instant) -> Result<Opened, String> {
        let clock = Clock::new(epoch);
        let backend = match redis {
            Some(redis) => Backend::Redis(Box::new(redis)),
            None => Backend::Embedded(Box::new(Embedded::open(settings.file.as_deref(), clock)?)),
        };
        Ok(Opened { backend, clock })
    }

    /// `spare_cpus` have no worker. Each worker is served by one thread.
    pub fn threads_for(&self, workers: usize, spare_cpus: usize) -> usize {
        match self.backend {
            Backend::Embedded(_) => 1,
            Backend::Redis(_) => spare_cpus.clamp(workers.div_ceil(WORKERS_PER_REDIS_THREAD), workers),
        }
    }

    /// Starts a thread for each of `ends`, which may run on any of `cpus`. `router` is for the log.
    pub fn start(self, ends: Vec<StoreEnd>, cpus: &[usize], router: &str) -> Result<Store, String> {
        let Opened { backend, clock } = self;
        let (orders, order_receiver) = mpsc::channel(QUEUE);
        let (stop, stopped) = watch::channel(());
        let mut store = Store { client: Client::new(orders, clock), gauges: Vec::new(), stop, threads: Vec::new() };
        let backends = match backend {
            Backend::Redis(redis) => ends.iter().map(|_| Backend::Redis(redis.clone())).collect(),
            embedded => vec![embedded],
        };
        // The first thread takes the control core's operations.
        let mut order_receiver = Some(order_receiver);
        for (end, backend) in ends.into_iter().zip(backends) {
            let gauges = Arc::new(Gauges::new(router, matches!(backend, Backend::Embedded(_))));
            store.gauges.push(gauges.clone());
            let orders = order_receiver.take();
            let stopped = stopped.clone();
            let serve = async move || {
                let mailbox = Mailbox::new(end, orders, stopped, gauges.clone());
                match backend {
                    Backend::Embedded(embedded) => embedded.serve(mailbox, &gauges).await,
                    Backend::Redis(redis) => redis::serve(*redis, mailbox, &gauges, clock).await,
                }
            };
            store.threads.push(threads::spawn(cpus, serve)?);
        }
        Ok(store)
    }
}

impl Store {
    /// For an operator's look-ups, which then need the control core no more.
    pub fn bindings(&self, snapshot: Arc<Snapshot>) -> Bindings {
        Bindings::new(self.client.clone(), snapshot)
    }

    /// A gateway runs under this Origin-State-Id. With `ends_older`, it no longer runs under any other.
    pub fn note_start(&self, Restart { gateway, state_id }: Restart, ends_older: bool, settings: &config::Bindings) {
        let subject = Subject { gateway, state_id, ..Subject::default() };
        self.client.submit(Operation::new(Verb::NoteStart { ends_older }, &subject), settings);
    }

    pub fn statistics(&self) -> StoreStatistics {
        StoreStatistics::sum(self.gauges.iter().map(Arc::as_ref))
    }

    /// Waits until the operations that have been sent are done, and the file is whole.
    pub fn join(self) {
        drop(self.stop);
        for thread in self.threads {
            let _ = thread.join();
        }
    }
}

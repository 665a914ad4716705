//! Runs operations on the store: on the embedded one at once, or on Redis in a task of its own.

mod binding_query;
mod job;
mod redis;
mod script;

use tokio::sync::{mpsc, watch};
use tracing::{info, warn};

pub use self::binding_query::BindingQuery;
use self::job::Job;
pub use self::job::Requester;
pub use self::redis::Redis;
use crate::store::{Batch, Memory, Reply};
use crate::time::Time;

/// Batches that wait for Redis. Further ones come back at once, as if it were down.
const QUEUE: usize = 16_384;

pub struct Store {
    backend: Backend,
    replies: ReplyCounts,
}

enum Backend {
    Embedded(Box<Memory>),
    Redis(Task),
}

/// The channels to a store that runs apart from the control core's loop.
struct Task {
    jobs: mpsc::Sender<Job>,
    /// It holds no more than `jobs` was given.
    done: mpsc::UnboundedReceiver<Job>,
    /// Why the store is down, if it is.
    health: watch::Receiver<Option<String>>,
}

/// A batch with its replies, for the worker that sent it.
pub struct Replies {
    pub worker: usize,
    pub batch: Batch,
}

pub struct StoreStatistics {
    pub is_up: bool,
    pub embedded_records: usize,
    pub replies: ReplyCounts,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ReplyCounts {
    pub found: u64,
    pub nothing: u64,
    pub full: u64,
    pub down: u64,
}

impl Store {
    /// Without `redis` it is the embedded store. `router` is for the log.
    pub fn start(redis: Option<Redis>, router: &str) -> Store {
        let backend = match redis {
            Some(redis) => Backend::Redis(Task::spawn(redis, router)),
            None => Backend::Embedded(Box::default()),
        };
        Store { backend, replies: ReplyCounts::default() }
    }

    /// A worker's replies are returned if they are ready at once, and otherwise come from `next_replies`.
    /// `capacity` is that of the embedded store.
    pub fn submit(&mut self, batch: Batch, requester: Requester, capacity: usize, now: Time) -> Option<Replies> {
        let mut job = Job { batch, requester };
        match &mut self.backend {
            Backend::Embedded(memory) => {
                memory.run(&mut job.batch, capacity, now);
                self.finish(job)
            }
            Backend::Redis(task) => match task.jobs.try_send(job) {
                Ok(()) => None,
                Err(refused) => self.finish(refused.into_inner()),
            },
        }
    }

    /// `None` with the embedded store. Operators get their replies meanwhile. Nothing is lost if this is cancelled.
    pub async fn next_replies(&mut self) -> Option<Replies> {
        loop {
            let Backend::Redis(task) = &mut self.backend else { return None };
            let job = task.done.recv().await?;
            let replies = self.finish(job);
            if replies.is_some() {
                return replies;
            }
        }
    }

    /// Removes expired records from the embedded store.
    pub fn sweep(&mut self, now: Time) {
        if let Backend::Embedded(memory) = &mut self.backend {
            memory.sweep(now);
        }
    }

    pub fn statistics(&self) -> StoreStatistics {
        let replies = self.replies;
        match &self.backend {
            Backend::Embedded(memory) => StoreStatistics { is_up: true, embedded_records: memory.len(), replies },
            Backend::Redis(task) => {
                StoreStatistics { is_up: task.health.borrow().is_none(), embedded_records: 0, replies }
            }
        }
    }

    fn finish(&mut self, Job { batch, requester }: Job) -> Option<Replies> {
        for (_, reply) in batch.replies() {
            match reply {
                Reply::Found { .. } => self.replies.found += 1,
                Reply::Nothing => self.replies.nothing += 1,
                Reply::Full => self.replies.full += 1,
                Reply::Down => self.replies.down += 1,
            }
        }
        match requester {
            Requester::Worker(worker) => Some(Replies { worker, batch }),
            Requester::Operator(sender) => {
                let _ = sender.send(batch);
                None
            }
        }
    }
}

impl Task {
    fn spawn(redis: Redis, router: &str) -> Task {
        let (jobs, job_receiver) = mpsc::channel(QUEUE);
        let (done_sender, done) = mpsc::unbounded_channel();
        let (health_sender, health) = watch::channel(None);
        tokio::spawn(log_health(health.clone(), router.to_owned()));
        tokio::spawn(redis.serve(job_receiver, done_sender, health_sender));
        Task { jobs, done, health }
    }
}

async fn log_health(mut health: watch::Receiver<Option<String>>, router: String) {
    while health.changed().await.is_ok() {
        match &*health.borrow_and_update() {
            Some(cause) => warn!(router, cause, "the store is down"),
            None => info!(router, "the store is up"),
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;
    use crate::store::Operation;

    fn find() -> Batch {
        let mut batch = Batch::default();
        batch.push(7, Operation { keys: &[1], ..Operation::default() });
        batch
    }

    /// A store whose task has room for one job. The test stands in for the task.
    fn with_task() -> (Store, mpsc::Receiver<Job>, mpsc::UnboundedSender<Job>) {
        let (jobs, job_receiver) = mpsc::channel(1);
        let (done_sender, done) = mpsc::unbounded_channel();
        let (_, health) = watch::channel(None);
        let store = Store { backend: Backend::Redis(Task { jobs, done, health }), replies: ReplyCounts::default() };
        (store, job_receiver, done_sender)
    }

    #[test]
    fn the_embedded_store_replies_at_once() {
        let mut store = Store::start(None, "dra");
        let replies = store.submit(find(), Requester::Worker(3), 10, Time::START).unwrap();
        assert_eq!(replies.worker, 3);
        assert_eq!(Vec::from_iter(replies.batch.replies()), [(7, Reply::Nothing)]);
        assert_eq!(store.statistics().replies, ReplyCounts { nothing: 1, ..ReplyCounts::default() });
    }

    #[test]
    fn a_batch_that_finds_the_queue_full_comes_back_as_down() {
        let (mut store, _jobs, _done) = with_task();
        assert!(store.submit(find(), Requester::Worker(0), 10, Time::START).is_none());
        let replies = store.submit(find(), Requester::Worker(1), 10, Time::START).unwrap();
        assert_eq!(Vec::from_iter(replies.batch.replies()), [(7, Reply::Down)]);
        assert_eq!(store.statistics().replies, ReplyCounts { down: 1, ..ReplyCounts::default() });
    }

    #[tokio::test]
    async fn an_operators_replies_do_not_go_to_a_worker() {
        let (mut store, mut jobs, done) = with_task();
        let (sender, mut operator) = oneshot::channel();
        for requester in [Requester::Operator(sender), Requester::Worker(2)] {
            store.submit(find(), requester, 10, Time::START);
            let job = jobs.recv().await.unwrap();
            done.send(job).unwrap();
        }
        assert_eq!(store.next_replies().await.unwrap().worker, 2);
        assert_eq!(operator.try_recv().unwrap().len(), 1);
    }
}

//! Runs the workers' operations: on the embedded store at once, or on Redis in a task of its own.

mod redis;

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot, watch};
use tracing::{info, warn};

pub use self::redis::Redis;
use super::core::Core;
use crate::relay::Command;
use crate::store::{Batch, Identities, Memory, Operation, Reply};
use crate::worker::Order;

/// Batches that wait for Redis. Further ones come back at once, as if it were down.
const QUEUE: usize = 16_384;

pub struct Job {
    batch: Batch,
    asker: Asker,
}

pub enum Asker {
    Worker(usize),
    Operator(oneshot::Sender<Batch>),
}

pub struct Store {
    /// Empty with Redis.
    pub memory: Memory,
    remote: Option<mpsc::Sender<Job>>,
    /// It holds no more than `remote` was given.
    done: mpsc::UnboundedReceiver<Job>,
    /// Why Redis is down, if it is.
    health: watch::Receiver<Option<String>>,
    /// By `OUTCOMES`.
    pub operations: [u64; 4],
}

impl Store {
    pub const OUTCOMES: [&str; 4] = ["found", "nothing", "full", "down"];

    pub fn start(redis: Option<Redis>, router: String) -> Store {
        let ((finished, done), (tell, health)) = (mpsc::unbounded_channel(), watch::channel(None));
        let remote = redis.map(|redis| {
            let (remote, jobs) = mpsc::channel(QUEUE);
            tokio::spawn(log_health(health.clone(), router));
            tokio::spawn(redis.serve(jobs, finished, tell));
            remote
        });
        Store { memory: Memory::default(), remote, done, health, operations: [0; 4] }
    }

    pub fn is_up(&self) -> bool {
        self.health.borrow().is_none()
    }

    /// `None` with the embedded store.
    pub async fn next_done(&mut self) -> Option<Job> {
        self.done.recv().await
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

impl Core {
    pub(super) fn submit(&mut self, mut batch: Batch, asker: Asker) {
        let Some(remote) = &self.store.remote else {
            self.store.memory.run(&mut batch, self.registry.config.document.bindings.capacity, self.crew.now());
            return self.finish_job(Job { batch, asker });
        };
        if let Err(refused) = remote.try_send(Job { batch, asker }) {
            self.finish_job(refused.into_inner());
        }
    }

    pub(super) fn finish_job(&mut self, Job { batch, asker }: Job) {
        for (_, reply) in batch.replies() {
            self.store.operations[[Reply::Nothing, Reply::Full, Reply::Down]
                .iter()
                .position(|other| *other == reply)
                .map_or(0, |at| at + 1)] += 1;
        }
        match asker {
            Asker::Worker(worker) => self.crew.send(worker, Order::Command(Command::StoreReplies(batch))),
            Asker::Operator(reply) => drop(reply.send(batch)),
        }
    }
}

/// What an operator knows of a binding. The keys are tried as an Rx request's are.
#[derive(Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[group(required = true, multiple = true)]
pub struct BindingQuery {
    #[arg(long)]
    session_id: Option<String>,
    /// The UE's IPv4 or IPv6 address
    #[arg(long)]
    ip: Option<IpAddr>,
    /// The IP-Domain-Id of an IPv4 address
    #[arg(long, requires = "ip")]
    ip_domain: Option<String>,
    #[arg(long)]
    imsi: Option<String>,
    #[arg(long, requires = "imsi")]
    apn: Option<String>,
    #[arg(long)]
    msisdn: Option<String>,
}

impl BindingQuery {
    pub(super) fn to_batch(&self) -> Batch {
        let [session_id, ip_domain, imsi, apn, msisdn] =
            [&self.session_id, &self.ip_domain, &self.imsi, &self.apn, &self.msisdn]
                .map(|text| text.as_deref().map(str::as_bytes));
        let msisdn = msisdn.and_then(|digits| digits.strip_prefix(b"+").unwrap_or(digits).try_into().ok());
        let mut known = Identities {
            session_id,
            imsi,
            apn,
            msisdn,
            ip_domain: ip_domain.unwrap_or_default(),
            ..Identities::default()
        };
        match self.ip {
            Some(IpAddr::V4(address)) => known.ipv4 = Some(address.octets()),
            Some(IpAddr::V6(address)) => known.ipv6 = Some(address.into()),
            None => {}
        }
        let mut batch = Batch::default();
        batch.push(0, Operation { keys: &Vec::from_iter(known.search_order(known.keys())), ..Operation::default() });
        batch
    }
}

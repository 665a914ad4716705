//! The worker threads, as the control core sees them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use tokio::io::unix::AsyncFd;
use tracing::info;

use crate::config::Io;
use crate::relay::{Command, Report, Snapshot};
use crate::time::Time;
use crate::transport::Doorbell;
use crate::worker::{self, ControlEnd, DriverKind, Ends, Order, RecorderEnd, SpawnError, StoreEnd};

/// How many reports may be on their way to the control core.
const MAX_REPORTS: usize = 4096;

pub struct Workers {
    channels: ControlEnd,
    doorbell: AsyncFd<Arc<Doorbell>>,
    driver: DriverKind,
    threads: Vec<JoinHandle<()>>,
    unsent: VecDeque<(usize, Order)>,
    /// `Time::START`.
    epoch: Instant,
}

/// What the workers are started with.
pub struct Launch<'a> {
    /// Its name in the log.
    pub router: &'a str,
    pub cpus: &'a [usize],
    /// How many threads the store has.
    pub stores: usize,
    pub snapshot: &'a Arc<Snapshot>,
    pub epoch: Instant,
}

/// The workers, and the channels to them for the threads that are yet to start.
pub struct Started {
    pub workers: Workers,
    pub stores: Vec<StoreEnd>,
    pub recorder: RecorderEnd,
}

impl Workers {
    /// Starts one worker on each of `cpus`, or none, and logs which driver they use.
    pub async fn start(launch: Launch<'_>, io: Io) -> Result<Started, String> {
        let first_choice = if io == Io::Epoll { DriverKind::Epoll } else { DriverKind::Ring };
        let (started, cause) = match (Workers::start_with(&launch, first_choice).await, io) {
            (Err(SpawnError::NoRing(cause)), Io::Auto) => {
                (Workers::start_with(&launch, DriverKind::Epoll).await, cause)
            }
            (started, Io::Auto) => (started, "the kernel offers and allows all that they need of it".into()),
            (started, _) => (started, "`cores.io` asks for it".into()),
        };
        let started = started.map_err(|error| match error {
            SpawnError::NoRing(problem) => format!("{problem}. With `cores.io: auto` the router uses epoll instead"),
            SpawnError::Other(problem) => problem,
        })?;
        let io = started.workers.io();
        info!(router = launch.router, io = io.name(), cause, "the workers use {}", io.name());
        Ok(started)
    }

    async fn start_with(launch: &Launch<'_>, driver: DriverKind) -> Result<Started, SpawnError> {
        let Launch { cpus, stores, snapshot, epoch, .. } = *launch;
        let describe = |error| SpawnError::Other(format!("cannot set up the channels between cores: {error}"));
        let Ends { control: channels, workers: worker_ends, stores, recorder } =
            worker::connect(cpus.len(), stores, MAX_REPORTS).map_err(describe)?;
        let doorbell = channels.doorbell.watch().map_err(describe)?;
        let mut workers = Workers { channels, doorbell, driver, threads: Vec::new(), unsent: VecDeque::new(), epoch };
        for (cpu, end) in cpus.iter().zip(worker_ends) {
            match worker::spawn(*cpu, driver, end, snapshot.clone(), epoch) {
                Ok(thread) => workers.threads.push(thread),
                Err(error) => {
                    workers.join().await;
                    return Err(error);
                }
            }
        }
        Ok(Started { workers, stores, recorder })
    }

    /// The driver in use, so never `Auto`.
    pub fn io(&self) -> Io {
        match self.driver {
            DriverKind::Ring => Io::Uring,
            DriverKind::Epoll => Io::Epoll,
        }
    }

    pub fn count(&self) -> usize {
        self.channels.workers()
    }

    /// By the clock that the workers share.
    pub fn now(&self) -> Time {
        Time::START + self.epoch.elapsed()
    }

    pub fn wall_clock(&self, time: Time) -> SystemTime {
        SystemTime::now() - (self.now() - time)
    }

    /// Queues an order for `flush`.
    pub fn send(&mut self, worker: usize, order: Order) {
        self.unsent.push_back((worker, order));
    }

    pub fn command(&mut self, worker: usize, command: Command) {
        self.send(worker, Order::Command(command));
    }

    pub fn broadcast(&mut self, command: Command) {
        for worker in 0..self.count() {
            self.command(worker, command.clone());
        }
    }

    pub fn broadcast_except(&mut self, excepted: usize, command: Command) {
        for worker in (0..self.count()).filter(|worker| *worker != excepted) {
            self.command(worker, command.clone());
        }
    }

    /// Waits for room, so that orders are neither lost nor overtaken. Workers never wait for us.
    pub async fn flush(&mut self) {
        while let Some((worker, order)) = self.unsent.pop_front() {
            let returned = self.channels.try_send(worker, order);
            if let Some(order) = returned {
                self.unsent.push_front((worker, order));
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }
    }

    /// The next report, and the worker that made it.
    pub async fn next_report(&self) -> (usize, Report) {
        loop {
            self.channels.doorbell.listen();
            if let Ok(report) = self.channels.reports.try_recv() {
                return report;
            }
            if let Ok(mut readable) = self.doorbell.readable().await {
                readable.clear_ready();
            }
        }
    }

    /// Ends the workers, and waits for them.
    pub async fn join(mut self) {
        for worker in 0..self.threads.len() {
            self.send(worker, Order::Exit);
        }
        self.flush().await;
        for thread in self.threads {
            let _ = thread.join();
        }
    }
}

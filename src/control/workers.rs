//! The worker threads, as the control core sees them.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use tokio::io::unix::AsyncFd;

use crate::relay::{Command, Report, Snapshot};
use crate::time::Time;
use crate::transport::Doorbell;
use crate::worker::{self, ControlEnd, Ends, Order, RecorderEnd, StoreEnd};

/// How many reports may be on their way to the control core.
const MAX_REPORTS: usize = 4096;

pub struct Workers {
    channels: ControlEnd,
    doorbell: AsyncFd<Arc<Doorbell>>,
    threads: Vec<JoinHandle<()>>,
    unsent: VecDeque<(usize, Order)>,
    /// `Time::START`.
    epoch: Instant,
}

impl Workers {
    /// Starts one worker on each of `cpus`, or none. Also returns the ends of that many `stores`, and the recorder's.
    pub async fn start(
        cpus: &[usize],
        stores: usize,
        snapshot: &Arc<Snapshot>,
        epoch: Instant,
    ) -> Result<(Workers, Vec<StoreEnd>, RecorderEnd), String> {
        let describe = |error: io::Error| format!("cannot set up the channels between cores: {error}");
        let Ends { control: channels, workers: worker_ends, stores, recorder } =
            worker::connect(cpus.len(), stores, MAX_REPORTS).map_err(describe)?;
        let doorbell = channels.doorbell.watch().map_err(describe)?;
        let mut workers = Workers { channels, doorbell, threads: Vec::new(), unsent: VecDeque::new(), epoch };
        for (cpu, end) in cpus.iter().zip(worker_ends) {
            match worker::spawn(*cpu, end, snapshot.clone(), epoch) {
                Ok(thread) => workers.threads.push(thread),
                Err(error) => {
                    workers.join().await;
                    return Err(error);
                }
            }
        }
        Ok((workers, stores, recorder))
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

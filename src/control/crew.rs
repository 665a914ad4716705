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
use crate::worker::{self, ControlEnd, Order};

const REPORTS: usize = 4096;

pub struct Crew {
    end: ControlEnd,
    doorbell: AsyncFd<Arc<Doorbell>>,
    threads: Vec<JoinHandle<()>>,
    unsent: VecDeque<(usize, Order)>,
    /// `Time::START`.
    epoch: Instant,
}

impl Crew {
    /// Starts one worker on each of `cpus`, or none.
    pub async fn start(cpus: &[usize], snapshot: &Arc<Snapshot>) -> Result<Crew, String> {
        let describe = |error: io::Error| format!("cannot set up the channels between cores: {error}");
        let (end, worker_ends) = worker::connect(cpus.len(), REPORTS).map_err(describe)?;
        let doorbell = end.doorbell.watch().map_err(describe)?;
        let mut crew = Crew { end, doorbell, threads: Vec::new(), unsent: VecDeque::new(), epoch: Instant::now() };
        for (cpu, end) in cpus.iter().zip(worker_ends) {
            match worker::spawn(*cpu, end, snapshot.clone(), crew.epoch) {
                Ok(thread) => crew.threads.push(thread),
                Err(error) => {
                    crew.dismiss().await;
                    return Err(error);
                }
            }
        }
        Ok(crew)
    }

    pub fn workers(&self) -> usize {
        self.end.workers()
    }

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

    pub fn broadcast(&mut self, command: Command) {
        (0..self.workers()).for_each(|worker| self.send(worker, Order::Command(command.clone())));
    }

    /// Waits for room, so that orders are neither lost nor overtaken. Workers never wait for us.
    pub async fn flush(&mut self) {
        while let Some((worker, order)) = self.unsent.pop_front() {
            if let Some(unsent) = self.end.try_send(worker, order) {
                self.unsent.push_front((worker, unsent));
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }
    }

    /// The next report, and the worker that made it.
    pub async fn report(&self) -> (usize, Report) {
        loop {
            self.end.doorbell.listen();
            if let Ok(report) = self.end.reports.try_recv() {
                return report;
            }
            self.doorbell.readable().await.into_iter().for_each(|mut ready| ready.clear_ready());
        }
    }

    /// Ends the workers, and waits for them.
    pub async fn dismiss(mut self) {
        (0..self.threads.len()).for_each(|worker| self.send(worker, Order::Exit));
        self.flush().await;
        self.threads.into_iter().for_each(|thread| _ = thread.join());
    }
}

//! The worker threads, as the control core sees them.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::io::unix::AsyncFd;

use crate::relay::{Command, Report, Snapshot};
use crate::transport::Doorbell;
use crate::worker::{self, ControlEnd, Order};

pub struct Crew {
    end: ControlEnd,
    doorbell: AsyncFd<Arc<Doorbell>>,
    threads: Vec<JoinHandle<()>>,
}

impl Crew {
    /// Starts one worker on each of `cpus`, or none.
    pub async fn start(cpus: &[usize], snapshot: &Arc<Snapshot>, epoch: Instant) -> Result<Crew, String> {
        let describe = |error: io::Error| format!("cannot set up the channels between cores: {error}");
        let (end, worker_ends) = worker::connect(cpus.len()).map_err(describe)?;
        let doorbell = end.doorbell.watch().map_err(describe)?;
        let mut crew = Crew { end, doorbell, threads: Vec::new() };
        for (cpu, end) in cpus.iter().zip(worker_ends) {
            match worker::spawn(*cpu, end, snapshot.clone(), epoch) {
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

    /// Waits for room, so that orders are neither lost nor overtaken. Workers never wait for us.
    pub async fn send(&self, worker: usize, mut order: Order) {
        while let Some(unsent) = self.end.try_send(worker, order) {
            order = unsent;
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    pub async fn broadcast(&self, command: Command) {
        for worker in 0..self.workers() {
            self.send(worker, Order::Command(command.clone())).await;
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
    pub async fn dismiss(self) {
        for worker in 0..self.threads.len() {
            self.send(worker, Order::Exit).await;
        }
        self.threads.into_iter().for_each(|thread| _ = thread.join());
    }
}

//! One thread of a run: it sends what is due on each of its connections.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::task::JoinSet;

use super::connection::Connection;
use super::counts::Counts;
use super::job::Job;
use crate::cli::failure::Failure;
use crate::cli::tools::options::runtime;
use crate::endpoint::READ_BYTES;

/// Timers are good to a millisecond, so a request that is due sooner than this is waited for by spinning.
const SPIN: Duration = Duration::from_millis(2);
/// A large prime, which visits every subscriber in an order that no cache foresees.
const SUBSCRIBER_STRIDE: u64 = 4_294_967_311;

struct Driver<'a> {
    job: &'a Job<'a>,
    thread: u32,
    connections: Vec<Connection>,
    counts: Counts,
    start: Instant,
    /// This thread's part of `--count`.
    quota: u64,
}

pub fn run(job: &Job, thread: u32) -> Result<Counts, Failure> {
    let connected = connect(job, thread);
    // A thread that has failed passes the barrier too, or the others would wait for ever.
    job.connected.wait();
    let (runtime, connections) = connected?;
    let quota = job.quota(thread);
    let driver = Driver { job, thread, connections, counts: Counts::new(), start: Instant::now(), quota };
    Ok(runtime.block_on(tokio::task::unconstrained(driver.drive())))
}

fn connect(job: &Job, thread: u32) -> Result<(Runtime, Vec<Connection>), Failure> {
    if let Some(cpu) = job.arguments.cores.get(thread as usize) {
        crate::worker::pin(*cpu).map_err(Failure::Invalid)?;
    }
    let runtime = runtime()?;
    let mut connections = Vec::new();
    for number in (thread..job.arguments.connections).step_by(job.threads as usize) {
        let connection = runtime.block_on(Connection::open(job, number))?;
        connections.push(connection);
    }
    Ok((runtime, connections))
}

impl Driver<'_> {
    async fn drive(mut self) -> Counts {
        let mut scratch = vec![0; 4 * READ_BYTES];
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        while !self.is_done() {
            let turn = poll_fn(|cx| {
                let now = Instant::now();
                let next = match self.next_due() {
                    Some(due) if self.is_sending(now) => due,
                    _ => now + 50 * SPIN,
                };
                let has_progressed = self.turn(cx, &mut scratch);
                if has_progressed || next < now + SPIN || self.is_done() {
                    return Poll::Ready(());
                }
                if timer.is_elapsed() || next - SPIN < timer.deadline().into_std() {
                    timer.as_mut().reset((next - SPIN).into());
                }
                timer.as_mut().poll(cx)
            });
            turn.await;
            // This is what lets the runtime look at the sockets.
            tokio::task::yield_now().await;
        }
        self.counts.elapsed = self.start.elapsed();
        let mut disconnects = JoinSet::new();
        for connection in self.connections {
            disconnects.spawn(connection.disconnect());
        }
        disconnects.join_all().await;
        self.counts
    }

    fn is_done(&self) -> bool {
        if self.connections.iter().any(|connection| connection.in_flight() > 0) {
            return false;
        }
        self.connections.is_empty() || !self.is_sending(Instant::now())
    }

    fn is_sending(&self, now: Instant) -> bool {
        if self.counts.sent >= self.quota {
            return false;
        }
        let Some(duration) = self.job.duration else { return true };
        let due = self.next_due().unwrap_or(now);
        due - self.start < duration && now - self.start < duration + self.job.arguments.timeout.0
    }

    /// At a fixed rate, the threads take the requests in turn.
    fn next_due(&self) -> Option<Instant> {
        let rate = self.job.arguments.rate?;
        Some(self.start + Duration::from_secs(self.next_number()) / rate)
    }

    fn next_number(&self) -> u64 {
        self.counts.sent * u64::from(self.job.threads) + u64::from(self.thread)
    }

    /// Returns whether anything was read, or a connection ended.
    fn turn(&mut self, cx: &mut Context, scratch: &mut [u8]) -> bool {
        let answered_before = self.counts.nanos.len();
        let mut has_progressed = false;
        let mut now = Instant::now();
        self.queue_due(now);
        for index in (0..self.connections.len()).rev() {
            let read = self.connections[index].poll_receive(cx, scratch, &mut self.counts);
            if read.is_ready() {
                has_progressed = true;
                now = Instant::now();
            }
            let lost = self.connections[index].expire(now, self.job.arguments.timeout.0);
            self.counts.lost += lost;
            if self.job.arguments.rate.is_none() {
                self.fill_window(index, now);
            }
            let sent = self.connections[index].poll_send(cx);
            if let (Poll::Ready(Err(cause)), _) | (_, Poll::Ready(Err(cause))) = (read, sent) {
                let connection = self.connections.swap_remove(index);
                let after = if connection.is_disconnecting() { " after a Disconnect-Peer-Request" } else { "" };
                self.counts.problem = Some(format!("{}: {cause}{after}", connection.host()));
                self.counts.lost += u64::from(connection.in_flight());
                has_progressed = true;
            }
        }
        self.job.answered.fetch_add(self.counts.nanos.len() - answered_before, Relaxed);
        has_progressed
    }

    /// At a fixed rate, the connections take the requests in turn.
    fn queue_due(&mut self, now: Instant) {
        while let Some(due) = self.next_due()
            && due <= now
            && self.is_sending(now)
            && !self.connections.is_empty()
        {
            let index = self.counts.sent as usize % self.connections.len();
            if !self.connections[index].has_room() {
                return;
            }
            self.queue(index, due);
        }
    }

    fn fill_window(&mut self, index: usize, now: Instant) {
        while self.connections[index].in_flight() < self.job.arguments.window
            && self.connections[index].has_room()
            && self.is_sending(now)
        {
            self.queue(index, now);
        }
    }

    #[inline]
    fn queue(&mut self, index: usize, due: Instant) {
        let subscriber = match u64::from(self.job.arguments.subscribers) {
            1 => 0,
            all => (self.next_number() % all * (SUBSCRIBER_STRIDE % all) % all) as u32,
        };
        self.connections[index].queue(subscriber, due);
        self.counts.sent += 1;
    }
}

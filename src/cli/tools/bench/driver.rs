//! One thread's connections: it sends what is due, and checks each answer.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::pattern::Pattern;
use super::{Job, Tally};
use crate::cli::Failure;
use crate::cli::tools::runtime;
use crate::endpoint::{Channel, Greeting, READ_BYTES};
use crate::peer::Cause;
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::{Answer, Frame, Origin, flags};

/// Timers are good to a millisecond, so a request that is due sooner than this is waited for by spinning.
const SPIN: Duration = Duration::from_millis(2);
/// With this much unsent, a connection is given no more requests. At a fixed rate they are then late.
const BACKLOG_BYTES: usize = 4 << 20;

struct Link {
    channel: Channel,
    origin: Origin,
    pattern: Pattern,
    /// When each request from `first_serial` on was due, until it is answered.
    due: VecDeque<Option<Instant>>,
    first_serial: u32,
    in_flight: u32,
}

struct Driver<'a> {
    job: &'a Job<'a>,
    thread: u32,
    links: Vec<Link>,
    tally: Tally,
    start: Instant,
    /// This thread's part of `--count`.
    quota: u64,
}

pub fn run(job: &Job, thread: u32) -> Result<Tally, Failure> {
    let pinned = job
        .arguments
        .cores
        .get(thread as usize)
        .map_or(Ok(()), |cpu| crate::worker::pin(*cpu))
        .map_err(Failure::Invalid);
    let ready = pinned.and_then(|()| {
        let runtime = runtime()?;
        runtime.block_on(connect(job, thread)).map(|links| (runtime, links))
    });
    job.connected.wait();
    let (runtime, links) = ready?;
    let (threads, count) = (u64::from(job.threads), job.arguments.count);
    let quota = count.map_or(u64::MAX, |count| count / threads + u64::from(u64::from(thread) < count % threads));
    Ok(runtime.block_on(tokio::task::unconstrained(
        Driver { job, thread, links, tally: Tally::new(), start: Instant::now(), quota }.drive(),
    )))
}

async fn connect(job: &Job<'_>, thread: u32) -> Result<Vec<Link>, Failure> {
    let (arguments, mut links) = (job.arguments, Vec::new());
    for number in (thread..arguments.connections).step_by(job.threads as usize) {
        let mut origin = arguments.client.origin()?;
        if arguments.connections > 1 {
            let (label, rest) =
                origin.host.as_str().split_at(origin.host.as_str().find('.').unwrap_or(origin.host.as_str().len()));
            origin.host = format!("{label}{}{rest}", number + 1).parse().map_err(Failure::Invalid)?;
        }
        let opened = job.route.open(&Greeting::new(origin.clone(), VENDOR_3GPP), arguments.timeout.0).await;
        let opened =
            opened.and_then(|(channel, announced)| arguments.client.check_peer(&announced.host).map(|()| channel));
        let channel = opened
            .map_err(|cause| Failure::NoAnswer(format!("{} as {}: {cause}", arguments.client.connect, origin.host)))?;
        let pattern = Pattern::new(&job.request, &origin, arguments.size);
        links.push(Link { channel, origin, pattern, due: VecDeque::new(), first_serial: 0, in_flight: 0 });
    }
    Ok(links)
}

impl Driver<'_> {
    async fn drive(mut self) -> Tally {
        let (mut scratch, mut timer) = (vec![0; 4 * READ_BYTES], pin!(tokio::time::sleep(Duration::ZERO)));
        while !self.is_done() {
            let turn = poll_fn(|cx| {
                let now = Instant::now();
                let next = self.next_due().filter(|_| self.is_sending(now)).unwrap_or(now + 50 * SPIN);
                if self.turn(cx, &mut scratch) || next < now + SPIN || self.is_done() {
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
        self.tally.elapsed = self.start.elapsed();
        let farewells = self.links.into_iter().map(|link| async move { link.channel.disconnect(&link.origin).await });
        tokio::task::JoinSet::from_iter(farewells).join_all().await;
        self.tally
    }

    fn is_done(&self) -> bool {
        self.links.iter().all(|link| link.in_flight == 0) && (self.links.is_empty() || !self.is_sending(Instant::now()))
    }

    fn is_sending(&self, now: Instant) -> bool {
        let moment = self.next_due().unwrap_or(now);
        self.tally.sent < self.quota
            && self
                .job
                .duration
                .is_none_or(|span| moment - self.start < span && now - self.start < span + self.job.arguments.timeout.0)
    }

    /// At a fixed rate, the threads take the requests in turn.
    fn next_due(&self) -> Option<Instant> {
        Some(self.start + Duration::from_secs(self.next_number()) / self.job.arguments.rate?)
    }

    fn next_number(&self) -> u64 {
        self.tally.sent * u64::from(self.job.threads) + u64::from(self.thread)
    }

    /// Returns whether anything happened.
    fn turn(&mut self, cx: &mut Context, scratch: &mut [u8]) -> bool {
        let (answered, mut has_read, mut now) = (self.tally.nanos.len(), false, Instant::now());
        while let Some(due) = self.next_due().filter(|due| *due <= now && self.is_sending(now))
            && self.send(self.tally.sent as usize % self.links.len().max(1), due)
        {}
        for index in (0..self.links.len()).rev() {
            let read = self.links[index].receive(cx, scratch, &mut self.tally);
            if read.is_ready() {
                (has_read, now) = (true, Instant::now());
            }
            self.tally.lost += self.links[index].expire(now, self.job.arguments.timeout.0);
            while self.job.arguments.rate.is_none()
                && self.links[index].in_flight < self.job.arguments.window
                && self.is_sending(now)
                && self.send(index, now)
            {}
            if let (Poll::Ready(Err(cause)), _) | (_, Poll::Ready(Err(cause))) =
                (read, self.links[index].channel.poll_send(cx))
            {
                let link = self.links.swap_remove(index);
                (self.tally.problem, has_read) = (Some(format!("{}: {cause}", link.origin.host)), true);
                self.tally.lost += u64::from(link.in_flight);
            }
        }
        self.job.answered.fetch_add(self.tally.nanos.len() - answered, Relaxed);
        has_read
    }

    /// Returns false if the link has no room.
    #[inline]
    fn send(&mut self, index: usize, due: Instant) -> bool {
        // A large prime stride visits every subscriber, in an order that no cache foresees.
        let subscriber = match u64::from(self.job.arguments.subscribers) {
            1 => 0,
            all => (self.next_number() % all * (4_294_967_311 % all) % all) as u32,
        };
        let Some(link) = self.links.get_mut(index).filter(|link| link.channel.backlog() < BACKLOG_BYTES) else {
            return false;
        };
        link.pattern.write(&mut link.channel.output, link.first_serial.wrapping_add(link.due.len() as u32), subscriber);
        link.due.push_back(Some(due));
        (link.in_flight, self.tally.sent) = (link.in_flight + 1, self.tally.sent + 1);
        true
    }
}

impl Link {
    fn receive(&mut self, cx: &mut Context, scratch: &mut [u8], tally: &mut Tally) -> Poll<Result<(), Cause>> {
        let mut now = None;
        self.channel.poll_receive(cx, scratch, |frame: Frame, out| {
            let header = frame.header();
            if header.has(flags::REQUEST) {
                Channel::answer_base(frame, &self.origin, out);
                return;
            }
            let due =
                self.due.get_mut(header.hop_by_hop.wrapping_sub(self.first_serial) as usize).and_then(Option::take);
            self.in_flight -= u32::from(due.is_some());
            match (due, Answer::scan(frame)) {
                (Some(due), Ok(answer)) if self.pattern.is_answered_by(header, frame.bytes()) => {
                    *tally.results.entry(answer.outcome().0).or_default() += 1;
                    let _ = tally.nanos.record((*now.get_or_insert_with(Instant::now) - due).as_nanos() as u64);
                }
                _ => tally.bad += 1,
            }
        })
    }

    /// Returns how many requests have just been given up.
    fn expire(&mut self, now: Instant, timeout: Duration) -> u64 {
        let mut lost = 0;
        while let Some(due) = self.due.pop_front_if(|due| due.is_none_or(|due| now > due + timeout)) {
            (self.first_serial, lost) = (self.first_serial.wrapping_add(1), lost + u32::from(due.is_some()));
        }
        self.in_flight -= lost;
        lost.into()
    }
}

//! One of a server's connections, from the capabilities exchange to our DPR.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use fastrand::Rng;
use tokio::sync::watch;

use super::service::{Reply, Service};
use crate::endpoint::channel::{Channel, READ_BYTES};
use crate::endpoint::handler::answer_without_handler;
use crate::peer::{Cause, DisconnectCause, Verdict, Watchdog, control};
use crate::time::Time;
use crate::transport::Connection;
use crate::wire::codes::{command, result};
use crate::wire::{Frame, flags, write_answer};

/// With this much unsent or delayed on a connection, its requests are left unread.
const BACKLOG_BYTES: usize = 16 << 20;

/// Returns when the connection has ended. It is disconnected once `stopping` changes.
pub async fn serve(service: Rc<Service>, socket: Connection, mut stopping: watch::Receiver<()>) {
    let mut next = Some(socket);
    while let Some(socket) = next {
        next = serve_link(&service, socket, &mut stopping).await;
    }
}

/// Gives the socket back if its SCTP peer has restarted, and so owes another CER.
async fn serve_link(service: &Service, socket: Connection, stopping: &mut watch::Receiver<()>) -> Option<Connection> {
    let admitted = tokio::select! {
        admitted = tokio::time::timeout(service.timing().capabilities, service.admit(socket)) => admitted,
        _ = stopping.changed() => return None,
    };
    let Ok(Some(channel)) = admitted else { return None };
    let mut client = Client::new(service, channel);
    let ended = client.serve(stopping).await;
    if ended == Some(Cause::AssociationRestarted) {
        return Some(client.channel.connection);
    }
    client.close(ended.as_ref()).await;
    None
}

/// Serves a connection that we have opened. `early` came with its CEA. Gives why it ended, or `None` if we stopped.
pub async fn serve_dialled(
    service: &Service,
    channel: Channel,
    early: &[Vec<u8>],
    stopping: &mut watch::Receiver<()>,
) -> Option<Cause> {
    let mut client = Client::new(service, channel);
    for request in early.iter().filter_map(|message| Frame::new(message)) {
        client.answers.take_request(service, request, &mut client.channel.output);
    }
    let ended = client.serve(stopping).await;
    let announced = client.answers.peer_dpr.map(Cause::Disconnected);
    client.close(ended.as_ref()).await;
    ended.map(|cause| announced.unwrap_or(cause))
}

struct Client<'a> {
    service: &'a Service,
    channel: Channel,
    scratch: Vec<u8>,
    answers: Answers,
    epoch: Instant,
    watchdog: Watchdog,
    rng: Rng,
    /// When this turn's first message was read.
    busy_since: Option<Instant>,
    /// Whether this turn has read a DWA.
    has_dwa: bool,
    /// Present once we have sent a DPR. Requests are served until its DPA, or this time.
    closes_at: Option<Instant>,
    has_dpa: bool,
}

impl<'a> Client<'a> {
    fn new(service: &'a Service, channel: Channel) -> Client<'a> {
        let mut rng = Rng::new();
        let (watchdog, _) = Watchdog::new(false, Time::START, service.timing(), &mut rng);
        Client {
            service,
            channel,
            scratch: vec![0; READ_BYTES],
            answers: Answers::default(),
            epoch: Instant::now(),
            watchdog,
            rng,
            busy_since: None,
            has_dwa: false,
            closes_at: None,
            has_dpa: false,
        }
    }

    /// Gives why the connection has ended, or `None` once `stopping` changes.
    async fn serve(&mut self, stopping: &mut watch::Receiver<()>) -> Option<Cause> {
        let mut stop = pin!(stopping.changed());
        loop {
            let deadline = self.deadline();
            let is_full = self.is_full();
            tokio::select! {
                biased;
                _ = &mut stop => return None,
                outcome = poll_fn(|cx| self.poll_io(cx, is_full)) => if let Err(cause) = outcome {
                    return Some(cause);
                },
                () = tokio::time::sleep_until(deadline.into()) => {}
            }
            if self.end_turn(Instant::now()) == Verdict::Close {
                return Some(Cause::Watchdog);
            }
            if self.answers.must_close {
                return Some(Cause::Closed);
            }
            self.disconnect_near_record_limit(self.service.timing().drain);
            if self.is_disconnected() {
                return Some(Cause::RecordLimit);
            }
        }
    }

    /// `ended` is what `serve` gave.
    async fn close(self, ended: Option<&Cause>) {
        match ended {
            None => self.channel.disconnect(&self.service.local().origin).await,
            Some(Cause::RecordLimit) => self.channel.flush().await,
            Some(_) => {}
        }
    }

    fn deadline(&self) -> Instant {
        let watchdog = self.epoch + (self.watchdog.deadline() - Time::START);
        let timer = self.closes_at.map_or(watchdog, |closes_at| watchdog.min(closes_at));
        self.answers.delayed.front().map_or(timer, |first| timer.min(first.due))
    }

    fn disconnect_near_record_limit(&mut self, patience: Duration) {
        if self.closes_at.is_some() || !self.channel.connection.is_near_record_limit() {
            return;
        }
        self.closes_at = Some(Instant::now() + patience);
        let origin = &self.service.local().origin;
        control::write_dpr(&mut self.channel.output, self.rng.u32(..), origin, DisconnectCause::REBOOTING);
        let remote = self.channel.connection.remote;
        tracing::info!(%remote, cause = Cause::RecordLimit.to_string(), "closing a connection");
    }

    fn is_disconnected(&self) -> bool {
        let is_done = self.has_dpa && self.answers.delayed.is_empty();
        self.closes_at.is_some_and(|closes_at| is_done || Instant::now() >= closes_at)
    }

    fn is_full(&self) -> bool {
        self.channel.backlog() + self.answers.delayed_bytes > BACKLOG_BYTES
    }

    /// Ready when something has been read, or, while it is full, when something has been sent.
    fn poll_io(&mut self, cx: &mut Context, is_full: bool) -> Poll<Result<(), Cause>> {
        let unsent = self.channel.backlog();
        let _ = self.channel.poll_send(cx)?;
        if is_full {
            return if self.channel.backlog() < unsent { Poll::Ready(Ok(())) } else { Poll::Pending };
        }
        self.channel.poll_receive(cx, &mut self.scratch, |frame, out| {
            self.busy_since.get_or_insert_with(Instant::now);
            let header = frame.header();
            if header.has(flags::REQUEST) {
                self.answers.take_request(self.service, frame, out);
            } else if header.command == command::DEVICE_WATCHDOG {
                self.has_dwa = true;
            } else if header.command == command::DISCONNECT_PEER {
                self.has_dpa = self.closes_at.is_some();
            }
        })
    }

    /// Sends the answers that are due, and runs the watchdog (RFC 3539 §3.4).
    fn end_turn(&mut self, now: Instant) -> Verdict {
        self.answers.send_due(self.service, now, &mut self.channel.output);
        let time = Time::START + (now - self.epoch);
        if let Some(since) = self.busy_since.take() {
            self.service.load().add_busy(now - since);
            if self.has_dwa {
                self.has_dwa = false;
                self.watchdog.handle_dwa(time);
            } else {
                self.watchdog.note_traffic(time);
            }
        }
        let verdict = self.watchdog.tick(time, self.service.timing().watchdog, &mut self.rng);
        if matches!(verdict, Verdict::SendDwr) {
            let local = self.service.local();
            control::write_dwr(&mut self.channel.output, self.rng.u32(..), &local.origin, local.state_id);
        }
        verdict
    }
}

#[derive(Default)]
struct Answers {
    /// The one being written. Its buffer is used again.
    current: Vec<u8>,
    delayed: VecDeque<Delayed>,
    delayed_bytes: usize,
    must_close: bool,
    /// Present once the peer has sent a DPR.
    peer_dpr: Option<DisconnectCause>,
}

struct Delayed {
    due: Instant,
    answer: Vec<u8>,
}

impl Answers {
    fn take_request(&mut self, service: &Service, request: Frame, out: &mut Vec<u8>) {
        if self.must_close {
            return;
        }
        let origin = &service.local().origin;
        let is_answered = answer_without_handler(request, origin, out);
        if is_answered {
            if request.header().command == command::DISCONNECT_PEER {
                self.peer_dpr = Some(control::disconnect_cause(request.bytes()));
            }
            return;
        }
        if !service.supports(request.header().application) {
            write_answer(out, request, origin, result::APPLICATION_UNSUPPORTED, "");
            return;
        }
        match service.respond(request, &mut self.current) {
            Reply::Now => service.send(&mut self.current, out),
            Reply::At(due) => {
                self.delayed_bytes += self.current.len();
                self.delayed.push_back(Delayed { due, answer: self.current.clone() });
            }
            Reply::Close => self.must_close = true,
        }
    }

    fn send_due(&mut self, service: &Service, now: Instant, out: &mut Vec<u8>) {
        while let Some(mut delayed) = self.delayed.pop_front_if(|delayed| delayed.due <= now) {
            self.delayed_bytes -= delayed.answer.len();
            service.send(&mut delayed.answer, out);
        }
    }
}

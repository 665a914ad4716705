//! One connection of a run: the requests in flight on it, and the checks on their answers.

use std::collections::VecDeque;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::counts::Counts;
use super::job::Job;
use super::request::EncodedRequest;
use crate::cli::failure::Failure;
use crate::endpoint::{Channel, LocalNode};
use crate::peer::Cause;
use crate::wire::codes::{VENDOR_3GPP, command};
use crate::wire::{Answer, Frame, Name, Origin, flags};

/// With this much unsent, a connection is given no more requests. At a fixed rate they are then late.
const BACKLOG_BYTES: usize = 4 << 20;

pub struct Connection {
    channel: Channel,
    origin: Origin,
    request: EncodedRequest,
    /// When each request from `first_serial` on was due, until it is answered.
    due: VecDeque<Option<Instant>>,
    first_serial: u32,
    in_flight: u32,
    /// The peer has sent a DPR, so it gets no more requests (RFC 6733 §5.4).
    is_disconnecting: bool,
}

impl Connection {
    /// `number` counts all of the run's connections, from 0.
    pub async fn open(job: &Job<'_>, number: u32) -> Result<Connection, Failure> {
        let client = &job.arguments.client;
        let mut origin = client.origin()?;
        if job.arguments.connections > 1 {
            origin.host = numbered(&origin.host, number + 1).map_err(Failure::Invalid)?;
        }
        let failed = |cause: Cause| Failure::NoAnswer(format!("{} as {}: {cause}", client.connect, origin.host));
        let local = LocalNode::new(origin.clone(), VENDOR_3GPP);
        let (channel, announced) = job.dialler.open(&local, job.arguments.timeout.0).await.map_err(failed)?;
        client.check_peer(&announced.host).map_err(failed)?;
        let request = EncodedRequest::new(&job.request, &origin, job.arguments.size);
        Ok(Connection {
            channel,
            origin,
            request,
            due: VecDeque::new(),
            first_serial: 0,
            in_flight: 0,
            is_disconnecting: false,
        })
    }

    pub fn host(&self) -> &Name {
        &self.origin.host
    }

    #[inline]
    pub fn in_flight(&self) -> u32 {
        self.in_flight
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        !self.is_disconnecting && self.channel.backlog() < BACKLOG_BYTES
    }

    pub fn is_disconnecting(&self) -> bool {
        self.is_disconnecting
    }

    #[inline]
    pub fn queue(&mut self, subscriber: u32, due: Instant) {
        let serial = self.first_serial.wrapping_add(self.due.len() as u32);
        self.request.write(&mut self.channel.output, serial, subscriber);
        self.due.push_back(Some(due));
        self.in_flight += 1;
    }

    pub fn poll_send(&mut self, cx: &mut Context) -> Poll<Result<(), Cause>> {
        self.channel.poll_send(cx)
    }

    pub fn poll_receive(
        &mut self,
        cx: &mut Context,
        scratch: &mut [u8],
        counts: &mut Counts,
    ) -> Poll<Result<(), Cause>> {
        // The clock is read once for all the answers of one read.
        let mut received = None;
        self.channel.poll_receive(cx, scratch, |frame: Frame, out| {
            let header = frame.header();
            if header.has(flags::REQUEST) {
                self.is_disconnecting |= header.command == command::DISCONNECT_PEER;
                Channel::answer_base(frame, &self.origin, out);
                return;
            }
            let position = header.hop_by_hop.wrapping_sub(self.first_serial) as usize;
            let Some(due) = self.due.get_mut(position).and_then(Option::take) else {
                counts.bad += 1;
                return;
            };
            self.in_flight -= 1;
            match Answer::scan(frame) {
                Ok(answer) if self.request.is_answered_by(header, frame.bytes()) => {
                    counts.count_answer(&answer);
                    let now = *received.get_or_insert_with(Instant::now);
                    let _ = counts.nanos.record((now - due).as_nanos() as u64);
                }
                _ => counts.bad += 1,
            }
        })
    }

    /// Returns how many requests have just been given up.
    pub fn expire(&mut self, now: Instant, timeout: Duration) -> u64 {
        let mut lost = 0;
        while let Some(due) = self.due.pop_front_if(|due| due.is_none_or(|due| now > due + timeout)) {
            self.first_serial = self.first_serial.wrapping_add(1);
            if due.is_some() {
                lost += 1;
            }
        }
        self.in_flight -= lost;
        lost.into()
    }

    pub async fn disconnect(self) {
        self.channel.disconnect(&self.origin).await;
    }
}

/// The name with `number` after its first label.
fn numbered(host: &Name, number: u32) -> Result<Name, String> {
    let host = host.as_str();
    let (label, rest) = host.split_at(host.find('.').unwrap_or(host.len()));
    format!("{label}{number}{rest}").parse()
}

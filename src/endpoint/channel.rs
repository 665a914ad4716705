//! A connection that carries whole messages, on tokio.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::{Duration, UNIX_EPOCH};

use crate::config::Peer;
use crate::peer::{Cause, DisconnectCause, Offer, Security, control};
use crate::transport::{Connection, sctp};
use crate::wire::codes::command;
use crate::wire::{Frame, Framer, Name, Origin, flags};

pub const READ_BYTES: usize = 64 << 10;
/// Of a longer message only the start is kept.
pub(super) const MESSAGE_BYTES: usize = 1 << 20;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Channel {
    pub connection: Connection,
    framer: Framer,
    /// Append whole messages here.
    pub output: Vec<u8>,
    written: usize,
}

/// Who we are in a capabilities exchange.
#[derive(Clone)]
pub struct LocalNode {
    pub origin: Origin,
    pub vendor: u32,
    pub state_id: u32,
}

impl LocalNode {
    pub fn new(origin: Origin, vendor: u32) -> LocalNode {
        let state_id = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as u32);
        LocalNode { origin, vendor, state_id }
    }

    pub(super) fn offer<'a>(&'a self, peer: &'a Peer<Name>, connection: &'a Connection) -> Offer<'a> {
        Offer {
            origin: &self.origin,
            state_id: self.state_id,
            vendor: self.vendor,
            addresses: &connection.local_addresses,
            peer: Some(peer),
            offers_tls: false,
        }
    }
}

impl Channel {
    pub fn new(connection: Connection) -> Channel {
        Channel { connection, framer: Framer::default(), output: Vec::new(), written: 0 }
    }

    pub fn security(&self) -> Security {
        if self.connection.certificates().is_some() { Security::Tls } else { Security::Clear }
    }

    pub fn backlog(&self) -> usize {
        self.output.len() - self.written
    }

    /// Ready when all of `output` is written.
    pub fn poll_send(&mut self, cx: &mut Context) -> Poll<Result<(), Cause>> {
        while self.backlog() > 0 {
            let Poll::Ready(count) = self.connection.poll_write(cx, &self.output[self.written..]) else {
                if self.written > self.backlog() {
                    self.output.drain(..self.written);
                    self.written = 0;
                }
                return Poll::Pending;
            };
            self.written += count.map_err(cause_of)?;
        }
        self.output.clear();
        self.written = 0;
        self.connection.poll_flush(cx).map_err(cause_of)
    }

    /// Reads once. `handle` is given each message, and `output`.
    pub fn poll_receive(
        &mut self,
        cx: &mut Context,
        scratch: &mut [u8],
        mut handle: impl FnMut(Frame, &mut Vec<u8>),
    ) -> Poll<Result<(), Cause>> {
        let count = ready!(self.connection.poll_read(cx, scratch)).map_err(cause_of)?;
        let mut input = &scratch[..count];
        while let Some(frame) = self.framer.next(&mut input, MESSAGE_BYTES).map_err(|_| Cause::FramingLost)? {
            handle(frame, &mut self.output);
        }
        Poll::Ready(if count == 0 { Err(Cause::Closed) } else { Ok(()) })
    }

    /// Sends what it can, until something has been read. It may be cancelled.
    pub async fn exchange(
        &mut self,
        scratch: &mut [u8],
        mut handle: impl FnMut(Frame, &mut Vec<u8>),
    ) -> Result<(), Cause> {
        poll_fn(|cx| {
            let _ = self.poll_send(cx)?;
            self.poll_receive(cx, scratch, &mut handle)
        })
        .await
    }

    /// Answers a DWR or a DPR. Returns false for any other message.
    pub fn answer_base(frame: Frame, origin: &Origin, out: &mut Vec<u8>) -> bool {
        let header = frame.header();
        let is_base =
            header.has(flags::REQUEST) && matches!(header.command, command::DEVICE_WATCHDOG | command::DISCONNECT_PEER);
        if is_base {
            control::write_success(out, header, origin);
        }
        is_base
    }

    /// Sends what is left, if that is quick.
    pub async fn flush(mut self) {
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, poll_fn(|cx| self.poll_send(cx))).await;
    }

    /// Sends a DPR, and waits a moment for its answer.
    pub async fn disconnect(mut self, origin: &Origin) {
        control::write_dpr(&mut self.output, fastrand::u32(..), origin, DisconnectCause::REBOOTING);
        let mut is_answered = false;
        let wait = async {
            while !is_answered {
                let take = |frame: Frame, _: &mut Vec<u8>| {
                    is_answered |= frame.header().command == command::DISCONNECT_PEER;
                };
                let read = self.exchange(&mut [0; 4096], take).await;
                if read.is_err() {
                    break;
                }
            }
        };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, wait).await;
    }
}

fn cause_of(error: io::Error) -> Cause {
    if sctp::Restarted::is_cause_of(&error) {
        return Cause::AssociationRestarted;
    }
    if error.kind() == io::ErrorKind::UnexpectedEof { Cause::Closed } else { Cause::Transport(error.to_string()) }
}

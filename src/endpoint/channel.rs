//! A connection that carries whole messages, on tokio.

use std::future::poll_fn;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::Route;
use crate::config::Peer;
use crate::peer::{Capabilities, Cause, DisconnectCause, Offer, Security, control};
use crate::transport::{Connection, Dialling};
use crate::wire::codes::{command, result};
use crate::wire::{Frame, Framer, Message, Name, Origin, Request, flags, write_answer};

pub const READ_BYTES: usize = 64 << 10;
/// Of a longer message only the start is kept.
pub(super) const MESSAGE_BYTES: usize = 1 << 20;
const FAREWELL: Duration = Duration::from_secs(1);

pub struct Channel {
    pub connection: Connection,
    framer: Framer,
    /// Append whole messages here.
    pub output: Vec<u8>,
    written: usize,
}

/// Who we are in a capabilities exchange.
#[derive(Clone)]
pub struct Greeting {
    pub origin: Origin,
    pub vendor: u32,
    pub state_id: u32,
}

impl Greeting {
    pub fn new(origin: Origin, vendor: u32) -> Greeting {
        Greeting { origin, vendor, state_id: std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as u32) }
    }

    pub(super) fn offer<'a>(&'a self, peer: &'a Peer<Name>, connection: &'a Connection) -> Offer<'a> {
        let Greeting { origin, vendor, state_id } = self;
        Offer {
            origin,
            state_id: *state_id,
            vendor: *vendor,
            addresses: &connection.local_addresses,
            peer: Some(peer),
            offers_tls: false,
        }
    }
}

impl Route {
    /// `destination` is a position in `Peer::destinations`.
    pub(super) async fn dial(&self, destination: usize, patience: Duration) -> Result<Channel, Cause> {
        let (peer, tls) = (&self.peer, self.tls.as_deref());
        let destination = peer.destinations().nth(destination).unwrap_or_default();
        let dialled = Dialling { peer, destination, tls, patience, message_bytes: MESSAGE_BYTES }.dial().await;
        dialled.map(Channel::new).map_err(|error| Cause::Unreachable(error.to_string()))
    }

    /// Dials once, and exchanges capabilities with whoever answers.
    pub async fn open(&self, greeting: &Greeting, patience: Duration) -> Result<(Channel, Capabilities), Cause> {
        let mut channel = self.dial(0, patience).await?;
        greeting.offer(&self.peer, &channel.connection).write_cer(&mut channel.output, fastrand::u32(..));
        let (security, mut cea) = (channel.security(), None);
        let read = async {
            while cea.is_none() {
                channel
                    .exchange(&mut [0; 4096], |frame, out| match cea {
                        None => cea = Some(Capabilities::read_cea(frame, &self.peer, security)),
                        Some(_) => _ = Channel::answer_base(frame, &greeting.origin, out),
                    })
                    .await?;
            }
            Ok(())
        };
        tokio::time::timeout(patience, read).await.unwrap_or(Err(Cause::NoCea))?;
        Ok((channel, cea.ok_or(Cause::NoCea)??))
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
                    self.output.drain(..std::mem::take(&mut self.written));
                }
                return Poll::Pending;
            };
            self.written += count.map_err(failed)?;
        }
        self.output.clear();
        self.written = 0;
        self.connection.poll_flush(cx).map_err(failed)
    }

    /// Reads once. `handle` is given each message, and `output`.
    pub fn poll_receive(
        &mut self,
        cx: &mut Context,
        scratch: &mut [u8],
        mut handle: impl FnMut(Frame, &mut Vec<u8>),
    ) -> Poll<Result<(), Cause>> {
        let count = ready!(self.connection.poll_read(cx, scratch)).map_err(failed)?;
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
        let _ = tokio::time::timeout(FAREWELL, poll_fn(|cx| self.poll_send(cx))).await;
    }

    /// Sends a DPR, and waits a moment for its answer.
    pub async fn disconnect(mut self, origin: &Origin) {
        control::write_dpr(&mut self.output, fastrand::u32(..), origin, DisconnectCause::REBOOTING);
        let mut is_answered = false;
        let wait = async {
            while !is_answered
                && self
                    .exchange(&mut [0; 4096], |frame, _| {
                        is_answered |= frame.header().command == command::DISCONNECT_PEER
                    })
                    .await
                    .is_ok()
            {}
        };
        let _ = tokio::time::timeout(FAREWELL, wait).await;
    }
}

fn failed(error: io::Error) -> Cause {
    if error.kind() == io::ErrorKind::UnexpectedEof { Cause::Closed } else { Cause::Transport(error.to_string()) }
}

/// Has a library user's handler answer a request that has been scanned. If it panics, the answer is 5012.
pub(super) fn answer_with(
    handler: &mut impl FnMut(&Message, &mut Message),
    frame: Frame,
    origin: &Origin,
    out: &mut Vec<u8>,
) {
    let request = Message::written(|bytes| bytes.extend_from_slice(frame.bytes()));
    let mut answer = Message::written(|bytes| drop(write_answer(bytes, frame, origin, result::SUCCESS, "")));
    match catch_unwind(AssertUnwindSafe(|| handler(&request, &mut answer))) {
        Ok(()) => answer.write_as(frame.header(), out),
        Err(_) => drop(write_answer(out, frame, origin, result::UNABLE_TO_COMPLY, "")),
    }
}

/// Answers a request that is malformed, and then returns false.
pub(super) fn is_sound(frame: Frame, origin: &Origin, out: &mut Vec<u8>) -> bool {
    let Err(fault) = Request::default().scan(frame) else { return true };
    fault.write_failed_avp(&mut write_answer(out, frame, origin, fault.result_code(), fault.text()));
    false
}

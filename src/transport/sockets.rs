//! A worker's established sockets: their TLS, their partial writes and their closing, over either driver.

use std::io;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::time::Duration;

use slab::Slab;

use super::driver::{Driver, Event};
use super::socket::{Completion, Layer, Socket};
use super::stream::{Phase, Sending, Stream};
use crate::time::Time;

/// How long a peer has to take our last bytes and close its side, before it is reset.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
const SCTP_READ_BYTES: usize = 64 << 10;

pub struct Sockets<D> {
    /// It comes before `streams`, so that it is dropped while their sockets and buffers still exist.
    driver: D,
    /// A stream stays here for as long as an operation on it is under way.
    streams: Slab<Stream>,
    /// Empty until an SCTP association is read.
    sctp_buffer: Vec<u8>,
    /// What the next turn is to do although the driver has no event for it: at most two for each stream.
    deferred: Vec<(usize, Deferred)>,
    /// How many of the first in `deferred` have been reaped.
    reaped: usize,
    next_overdue: Time,
}

#[derive(Clone, Copy)]
enum Deferred {
    /// Reads what TLS had buffered before the socket came here.
    ReadBuffered,
    /// Gives back the buffer of SCTP messages that were all sent at once.
    FinishWrite,
}

impl<D: Driver> Sockets<D> {
    pub fn new(driver: D) -> Sockets<D> {
        Sockets {
            driver,
            streams: Slab::new(),
            sctp_buffer: Vec::new(),
            deferred: Vec::new(),
            reaped: 0,
            next_overdue: Time::NEVER,
        }
    }

    /// Starts reading a socket, and returns its slot.
    pub fn open(&mut self, socket: Socket) -> usize {
        let is_tls = matches!(socket.layer, Layer::Tls { .. });
        let slot = self.streams.insert(Stream::new(socket));
        if is_tls {
            self.deferred.push((slot, Deferred::ReadBuffered));
        }
        self.receive(slot);
        slot
    }

    /// The buffer of the previous send must have come back.
    pub fn send(&mut self, slot: usize, mut bytes: Vec<u8>) {
        match &mut self.streams[slot].layer {
            Layer::Tls { session, lent, .. } => {
                session.seal(&mut bytes);
                *lent = Some(bytes);
                self.flush_tls(slot);
            }
            _ => self.write(slot, bytes, 0),
        }
    }

    /// If the socket has failed, its next read says so.
    pub fn set_dscp(&self, slot: usize, dscp: u8) {
        let _ = super::socket::set_dscp(&self.streams[slot].socket, dscp);
    }

    /// Writes `clear`, and goes over to the TLS that the socket came with.
    pub fn secure(&mut self, slot: usize, clear: Vec<u8>) {
        let stream = &mut self.streams[slot];
        stream.layer = match std::mem::replace(&mut stream.layer, Layer::Plain) {
            Layer::Dormant(session) => Layer::tls(session),
            other => other,
        };
        if !clear.is_empty() {
            self.write(slot, clear, 0);
        }
        self.flush_tls(slot);
    }

    /// Closes after writing `rest`, or with `None` resets. No more completions come for the slot.
    pub fn close(&mut self, slot: usize, rest: Option<Vec<u8>>, now: Time) {
        if self.streams[slot].phase == Phase::Restarted {
            return self.release(slot);
        }
        let Some(mut rest) = rest else { return self.reset(slot) };
        if let Layer::Tls { session, .. } = &mut self.streams[slot].layer {
            session.finish(&mut rest);
        }
        let until = now + CLOSE_TIMEOUT;
        self.next_overdue = self.next_overdue.min(until);
        self.streams[slot].phase = Phase::Closing { rest, until };
        self.continue_closing(slot);
    }

    /// When `expire` is next to be called.
    pub fn deadline(&self) -> Time {
        self.next_overdue
    }

    /// Resets the streams that have taken too long to close.
    pub fn expire(&mut self, now: Time) {
        if now < self.next_overdue {
            return;
        }
        let overdue = self.streams.iter().filter(|(_, stream)| stream.close_deadline() <= now);
        let overdue: Vec<_> = overdue.map(|(slot, _)| slot).collect();
        for slot in overdue {
            self.reset(slot);
        }
        let earliest = self.streams.iter().map(|(_, stream)| stream.close_deadline()).min();
        self.next_overdue = earliest.unwrap_or(Time::NEVER).max(now + CLOSE_TIMEOUT / 10);
    }

    pub fn is_empty(&self) -> bool {
        self.streams.is_empty()
    }

    /// Submits what is queued. Returns whether there is more to do at once.
    pub fn submit(&mut self) -> io::Result<bool> {
        Ok(self.driver.submit()? || !self.deferred.is_empty())
    }

    /// Whether something has happened. It does not wait.
    pub fn poll(&mut self) -> io::Result<bool> {
        self.driver.poll()
    }

    /// Waits up to `timeout` for something to happen, or for the doorbell.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        self.driver.wait(timeout)
    }

    /// Sets aside what has happened, for `dispatch`. Returns whether there is anything.
    pub fn reap(&mut self) -> io::Result<bool> {
        self.reaped = self.deferred.len();
        Ok(self.driver.reap()? || self.reaped > 0)
    }

    pub fn dispatch(&mut self, mut handle: impl FnMut(usize, Completion)) {
        if self.reaped > 0 {
            self.dispatch_deferred(&mut handle);
        }
        while let Some((slot, event)) = self.driver.next_event() {
            match event {
                Event::Received { chunk, is_last } => {
                    self.received(slot, chunk, &mut handle);
                    if is_last {
                        self.resume_receiving(slot);
                    }
                }
                Event::Paused => self.resume_receiving(slot),
                Event::Readable => self.read_association(slot, &mut handle),
                Event::Ended(error) => self.ended(slot, error, &mut handle),
                Event::Written(outcome) => self.written(slot, outcome, &mut handle),
            }
        }
    }

    #[inline(never)]
    fn dispatch_deferred(&mut self, handle: &mut impl FnMut(usize, Completion)) {
        let reaped = std::mem::take(&mut self.reaped);
        for index in 0..reaped {
            match self.deferred[index] {
                (slot, Deferred::ReadBuffered) => self.read_buffered(slot, handle),
                (slot, Deferred::FinishWrite) => self.written(slot, Ok(0), handle),
            }
        }
        self.deferred.drain(..reaped);
    }

    fn read_buffered(&mut self, slot: usize, handle: &mut impl FnMut(usize, Completion)) {
        if let Some(Stream { layer: layer @ Layer::Tls { .. }, phase: Phase::Open, .. }) = self.streams.get_mut(slot) {
            layer.receive(&[], |completion| handle(slot, completion));
        }
    }

    #[inline(never)]
    fn read_association(&mut self, slot: usize, handle: &mut impl FnMut(usize, Completion)) {
        let stream = &mut self.streams[slot];
        stream.receiving = false;
        if stream.phase == Phase::Cancelling {
            return self.release_if_done(slot);
        }
        self.sctp_buffer.resize(SCTP_READ_BYTES, 0);
        let goes_on = stream.read_association(&mut self.sctp_buffer, |completion| handle(slot, completion));
        if goes_on {
            self.receive(slot);
        } else if matches!(stream.phase, Phase::Closing { .. }) {
            self.release_if_done(slot);
        }
    }

    fn received(&mut self, slot: usize, chunk: D::Chunk, handle: &mut impl FnMut(usize, Completion)) {
        let stream = &mut self.streams[slot];
        self.driver.consume(chunk, |bytes| {
            if stream.phase == Phase::Open {
                stream.layer.receive(bytes, |completion| handle(slot, completion));
            }
        });
        self.flush_tls(slot);
    }

    fn resume_receiving(&mut self, slot: usize) {
        let stream = &mut self.streams[slot];
        stream.receiving = false;
        if stream.phase == Phase::Cancelling {
            self.release_if_done(slot);
        } else {
            self.receive(slot);
        }
    }

    fn ended(&mut self, slot: usize, error: Option<io::Error>, handle: &mut impl FnMut(usize, Completion)) {
        let stream = &mut self.streams[slot];
        stream.receiving = false;
        if stream.phase == Phase::Open {
            handle(slot, Completion::Ended(error));
        } else {
            self.release_if_done(slot);
        }
    }

    fn written(&mut self, slot: usize, outcome: io::Result<usize>, handle: &mut impl FnMut(usize, Completion)) {
        let stream = &mut self.streams[slot];
        let Some(Sending { bytes, written }) = stream.sending.take() else { return };
        match (&stream.phase, outcome) {
            (Phase::Cancelling, _) => self.release_if_done(slot),
            (Phase::Restarted, _) => {}
            (_, Ok(count)) if written + count < bytes.len() => self.write(slot, bytes, written + count),
            (Phase::Open, Ok(_)) => {
                stream.layer.sent(bytes, |completion| handle(slot, completion));
                self.flush_tls(slot);
            }
            // The receive ends too, after delivering what the peer sent last.
            (Phase::Open, Err(_)) => {
                let _ = stream.socket.shutdown(Shutdown::Both);
            }
            (Phase::Closing { .. }, Ok(_)) => self.continue_closing(slot),
            (Phase::Closing { .. }, Err(_)) => self.reset(slot),
        }
    }

    fn continue_closing(&mut self, slot: usize) {
        let stream = &mut self.streams[slot];
        let Phase::Closing { rest, .. } = &mut stream.phase else { return };
        if stream.sending.is_some() {
            return;
        }
        if rest.is_empty() {
            let _ = stream.socket.shutdown(Shutdown::Write);
            self.release_if_done(slot);
        } else {
            let rest = std::mem::take(rest);
            self.write(slot, rest, 0);
        }
    }

    fn reset(&mut self, slot: usize) {
        let _ = self.streams[slot].socket.set_linger(Some(Duration::ZERO));
        self.release(slot);
    }

    /// Gives up the descriptor, once the operations on it have been cancelled.
    fn release(&mut self, slot: usize) {
        self.streams[slot].phase = Phase::Cancelling;
        self.driver.cancel(slot);
        self.release_if_done(slot);
    }

    fn release_if_done(&mut self, slot: usize) {
        let stream = &self.streams[slot];
        if !stream.receiving && stream.sending.is_none() {
            self.driver.forget(slot);
            self.streams.remove(slot);
        }
    }

    fn receive(&mut self, slot: usize) {
        let stream = &mut self.streams[slot];
        let socket = stream.socket.as_raw_fd();
        // SAFETY: the stream is kept until its operations have ended, and is then forgotten before it is closed.
        unsafe { self.driver.start(slot, socket, stream.begin_receive()) };
    }

    /// Writes what the stream's TLS has ready, if it has TLS and is not writing already.
    #[inline]
    fn flush_tls(&mut self, slot: usize) {
        if let Stream {
            layer: Layer::Tls { session, lent, is_sending_lent }, phase: Phase::Open, sending: None, ..
        } = &mut self.streams[slot]
            && session.has_output()
        {
            *is_sending_lent = lent.is_some();
            let mut bytes = lent.take().unwrap_or_default();
            session.take_output(&mut bytes);
            self.write(slot, bytes, 0);
        }
    }

    fn write(&mut self, slot: usize, bytes: Vec<u8>, written: usize) {
        let stream = &mut self.streams[slot];
        let socket = stream.socket.as_raw_fd();
        match stream.begin_write(bytes, written) {
            // SAFETY: as in `receive`. The stream leaves the bytes alone until `written`.
            Some(operation) => unsafe { self.driver.start(slot, socket, operation) },
            None => self.deferred.push((slot, Deferred::FinishWrite)),
        }
    }
}

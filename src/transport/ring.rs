//! Drives a worker's established sockets: one multishot receive each, and one system call a turn.

use std::io;
use std::net::Shutdown;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use io_uring::types::{CancelBuilder, Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode, squeue};
use slab::Slab;

use super::buffers::Buffers;
use super::doorbell::Doorbell;
use super::socket::{Completion, Layer, Socket};
use super::stream::{Phase, Sending, Stream};
use crate::time::Time;

const SUBMISSIONS: u32 = 512;
const COMPLETIONS: u32 = 4096;
/// How long a peer has to take our last bytes and close its side, before it is reset.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
const SCTP_READ_BYTES: usize = 64 << 10;

/// The low bits of an operation's user data. The rest is its slot.
const RECEIVE: u64 = 0;
const SEND: u64 = 1;
const DOORBELL: u64 = 2;
const CANCEL: u64 = 3;
/// Reads what TLS had buffered before the socket came here.
const READ_BUFFERED: u64 = 4;
/// Takes the place of `RECEIVE` for SCTP.
const READABLE: u64 = 5;
const KIND_BITS: u32 = 3;

pub struct Ring {
    uring: IoUring,
    buffers: Buffers,
    /// Empty until an SCTP association is read.
    sctp_buffer: Vec<u8>,
    doorbell: Arc<Doorbell>,
    /// A stream stays here for as long as an operation on it is in flight.
    streams: Slab<Stream>,
    reaped: Vec<cqueue::Entry>,
    /// Operations for which the submission queue had no room: at most three for each stream.
    overflow: Vec<squeue::Entry>,
    next_overdue: Time,
}

impl Ring {
    pub fn new(doorbell: Arc<Doorbell>) -> io::Result<Ring> {
        let mut builder = IoUring::builder();
        // DEFER_TASKRUN would be cheaper still, but with it the ring's descriptor does not wake the executor.
        builder.setup_single_issuer().setup_coop_taskrun().setup_taskrun_flag().setup_submit_all();
        let uring = builder.setup_cqsize(COMPLETIONS).build(SUBMISSIONS)?;
        // SAFETY: `Drop` cancels every operation before the fields go.
        let buffers = unsafe { Buffers::register(&uring)? };
        let reaped = Vec::with_capacity(COMPLETIONS as usize);
        let mut ring = Ring {
            uring,
            buffers,
            sctp_buffer: Vec::new(),
            doorbell,
            streams: Slab::new(),
            reaped,
            overflow: Vec::new(),
            next_overdue: Time::NEVER,
        };
        ring.watch_doorbell();
        Ok(ring)
    }

    /// Starts reading a socket, and returns its slot.
    pub fn open(&mut self, socket: Socket) -> usize {
        let is_tls = matches!(socket.layer, Layer::Tls { .. });
        let slot = self.streams.insert(Stream::new(socket));
        if is_tls {
            self.push(opcode::Nop::new().build().user_data(user_data(slot, READ_BUFFERED)));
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
        if !self.uring.submission().is_empty() {
            unless_transient(self.uring.submit())?;
            for entry in std::mem::take(&mut self.overflow) {
                self.push(entry);
            }
        }
        Ok(!self.uring.completion().is_empty() || !self.uring.submission().is_empty())
    }

    /// Whether a completion is ready. It enters the kernel only if that has one to finish.
    pub fn poll(&mut self) -> io::Result<bool> {
        if self.uring.submission().taskrun() {
            self.wait(Duration::ZERO)?;
        }
        Ok(!self.uring.completion().is_empty())
    }

    /// Waits up to `timeout` for a completion.
    pub fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        let timeout = Timespec::from(timeout);
        let arguments = SubmitArgs::new().timespec(&timeout);
        unless_transient(self.uring.submitter().submit_with_args(1, &arguments))
    }

    /// Takes the completions that are ready, for `dispatch`.
    pub fn reap(&mut self) -> bool {
        self.reaped.extend(self.uring.completion());
        !self.reaped.is_empty()
    }

    pub fn dispatch(&mut self, mut handle: impl FnMut(usize, Completion)) {
        let mut reaped = std::mem::take(&mut self.reaped);
        for entry in reaped.drain(..) {
            let slot = (entry.user_data() >> KIND_BITS) as usize;
            match entry.user_data() % (1 << KIND_BITS) {
                READABLE => self.read_association(slot, &mut handle),
                RECEIVE => self.received(slot, &entry, &mut handle),
                SEND => self.written(slot, entry.result(), &mut handle),
                READ_BUFFERED => self.read_buffered(slot, &mut handle),
                DOORBELL if !cqueue::more(entry.flags()) => self.watch_doorbell(),
                _ => {}
            }
        }
        self.reaped = reaped;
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

    fn received(&mut self, slot: usize, entry: &cqueue::Entry, handle: &mut impl FnMut(usize, Completion)) {
        let stream = &mut self.streams[slot];
        let result = entry.result();
        let is_open = stream.phase == Phase::Open;
        if let Some(buffer) = cqueue::buffer_select(entry.flags()) {
            let deliver = |bytes: &[u8]| {
                if is_open {
                    stream.layer.receive(bytes, |completion| handle(slot, completion));
                }
            };
            // SAFETY: both values are from this completion, which is handled once.
            unsafe { self.buffers.consume(buffer, result.max(0) as usize, deliver) };
            self.flush_tls(slot);
        }
        let stream = &mut self.streams[slot];
        if cqueue::more(entry.flags()) {
            return;
        }
        stream.receiving = false;
        if result == -libc::ENOBUFS {
            self.buffers.offer_more();
        }
        // The kernel also ends a multishot receive when buffers or completion entries run out.
        if (result > 0 || result == -libc::ENOBUFS) && stream.phase != Phase::Cancelling {
            self.receive(slot);
        } else if is_open {
            let error = (result < 0).then(|| io::Error::from_raw_os_error(-result));
            handle(slot, Completion::Ended(error));
        } else {
            self.release_if_done(slot);
        }
    }

    fn written(&mut self, slot: usize, result: i32, handle: &mut impl FnMut(usize, Completion)) {
        let stream = &mut self.streams[slot];
        let Some(Sending { bytes, written }) = stream.sending.take() else { return };
        // What completes for SCTP is a wait, which writes nothing.
        let result = if matches!(stream.layer, Layer::Sctp(_)) { result.min(0) } else { result };
        match (&stream.phase, usize::try_from(result)) {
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
        let stream = &mut self.streams[slot];
        stream.phase = Phase::Cancelling;
        let receive = receive_kind(stream);
        let is_receiving = stream.receiving;
        let is_sending = stream.sending.is_some();
        if is_receiving {
            self.cancel(slot, receive);
        }
        if is_sending {
            self.cancel(slot, SEND);
        }
        self.release_if_done(slot);
    }

    fn cancel(&mut self, slot: usize, kind: u64) {
        let cancel = opcode::AsyncCancel::new(user_data(slot, kind));
        self.push(cancel.build().user_data(CANCEL));
    }

    fn release_if_done(&mut self, slot: usize) {
        let stream = &self.streams[slot];
        if !stream.receiving && stream.sending.is_none() {
            self.streams.remove(slot);
        }
    }

    fn receive(&mut self, slot: usize) {
        let stream = &mut self.streams[slot];
        let kind = receive_kind(stream);
        let operation = stream.begin_receive();
        self.push(operation.user_data(user_data(slot, kind)));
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
        let operation = self.streams[slot].begin_write(bytes, written);
        self.push(operation.user_data(user_data(slot, SEND)));
    }

    fn watch_doorbell(&mut self) {
        let poll = opcode::PollAdd::new(Fd(self.doorbell.as_raw_fd()), libc::POLLIN as u32).multi(true);
        self.push(poll.build().user_data(DOORBELL));
    }

    fn push(&mut self, entry: squeue::Entry) {
        if self.uring.submission().is_full() {
            // A failure shows again in `submit`.
            let _ = self.uring.submit();
        }
        // Operations keep their order.
        if !self.overflow.is_empty() {
            self.overflow.push(entry);
            return;
        }
        // SAFETY: an operation's descriptor and buffer are held in `streams` or `doorbell` until it completes.
        let pushed = unsafe { self.uring.submission().push(&entry) };
        if pushed.is_err() {
            self.overflow.push(entry);
        }
    }
}

fn receive_kind(stream: &Stream) -> u64 {
    if matches!(stream.layer, Layer::Sctp(_)) { READABLE } else { RECEIVE }
}

fn user_data(slot: usize, kind: u64) -> u64 {
    (slot as u64) << KIND_BITS | kind
}

fn unless_transient(outcome: io::Result<usize>) -> io::Result<()> {
    match outcome {
        Err(error) if !matches!(error.raw_os_error(), Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)) => {
            Err(error)
        }
        _ => Ok(()),
    }
}

impl AsRawFd for Ring {
    /// Readable when a completion is ready.
    fn as_raw_fd(&self) -> RawFd {
        self.uring.as_raw_fd()
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        let _ = self.uring.submitter().register_sync_cancel(None, CancelBuilder::any());
    }
}

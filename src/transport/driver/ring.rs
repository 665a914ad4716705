//! The io_uring driver: one multishot receive for each socket, and one system call for all of a turn's sends.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use io_uring::types::{CancelBuilder, Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

use super::ring_buffers::{self, Buffers};
use super::{Driver, Event, Operation, ring_trial, sleep_until_readable};
use crate::transport::doorbell::Doorbell;

const SUBMISSIONS: u32 = 512;
const COMPLETIONS: u32 = 4096;

/// The low bits of an operation's user data. The rest is its slot.
const RECEIVE: u64 = 0;
const SEND: u64 = 1;
const AWAIT_INPUT: u64 = 2;
const AWAIT_ROOM: u64 = 3;
const DOORBELL: u64 = 4;
const CANCEL: u64 = 5;
const KIND_BITS: u32 = 3;

pub struct Ring {
    uring: IoUring,
    buffers: Buffers,
    doorbell: Arc<Doorbell>,
    reaped: VecDeque<cqueue::Entry>,
    /// Operations for which the submission queue had no room: at most six for each slot.
    overflow: Vec<squeue::Entry>,
}

/// What one completion has put in a buffer.
pub struct Chunk {
    buffer: u16,
    length: usize,
}

impl Ring {
    /// Fails unless the kernel has and allows all that the ring uses. Only the calling thread can use it.
    pub fn new(doorbell: Arc<Doorbell>) -> io::Result<Ring> {
        let mut builder = IoUring::builder();
        // DEFER_TASKRUN would be cheaper still, but with it the ring's descriptor does not wake a thread that polls it.
        builder.setup_single_issuer().setup_coop_taskrun().setup_taskrun_flag().setup_submit_all();
        let uring = builder.setup_cqsize(COMPLETIONS).build(SUBMISSIONS)?;
        // SAFETY: `Drop` cancels every operation before the fields go.
        let buffers = unsafe { Buffers::register(&uring)? };
        let reaped = VecDeque::with_capacity(COMPLETIONS as usize);
        let mut ring = Ring { uring, buffers, doorbell, reaped, overflow: Vec::new() };
        ring.cancel_all()?;
        ring.watch_doorbell();
        ring_trial::pass(ring)
    }

    /// Returns once the kernel has let go of every buffer.
    fn cancel_all(&self) -> io::Result<()> {
        match self.uring.submitter().register_sync_cancel(None, CancelBuilder::any()) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }

    fn enter(&self, timeout: Duration, flags: EnterFlags) -> io::Result<()> {
        let timeout = Timespec::from(timeout);
        let arguments = SubmitArgs::new().timespec(&timeout);
        unless_transient(self.uring.submitter().submit_with_args_and_flags(1, &arguments, flags))
    }

    #[inline]
    fn event_of_receive(&mut self, entry: &cqueue::Entry) -> Option<Event<Chunk>> {
        let result = entry.result();
        // The kernel also ends a multishot receive when buffers or completion entries run out.
        let is_last = !cqueue::more(entry.flags());
        if let Some(buffer) = cqueue::buffer_select(entry.flags()) {
            let chunk = Chunk { buffer, length: result.max(0) as usize };
            if result > 0 {
                return Some(Event::Received { chunk, is_last });
            }
            self.consume(chunk, |_| {});
        }
        if result == -libc::ENOBUFS {
            self.buffers.offer_more();
            return is_last.then_some(Event::Paused);
        }
        is_last.then(|| Event::Ended(outcome_of(entry).err()))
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
        // SAFETY: an operation's descriptor and buffer are held by the caller of `start`, or in `doorbell`.
        let pushed = unsafe { self.uring.submission().push(&entry) };
        if pushed.is_err() {
            self.overflow.push(entry);
        }
    }
}

impl Driver for Ring {
    type Chunk = Chunk;

    #[inline]
    unsafe fn start(&mut self, slot: usize, socket: RawFd, operation: Operation) {
        let socket = Fd(socket);
        let (kind, entry) = match operation {
            Operation::Receive => (RECEIVE, opcode::RecvMulti::new(socket, ring_buffers::GROUP).build()),
            Operation::AwaitInput => (AWAIT_INPUT, opcode::PollAdd::new(socket, libc::POLLIN as u32).build()),
            Operation::Send(bytes) => {
                (SEND, opcode::Send::new(socket, bytes.as_ptr(), bytes.len() as u32).flags(libc::MSG_NOSIGNAL).build())
            }
            Operation::AwaitRoom => (AWAIT_ROOM, opcode::PollAdd::new(socket, libc::POLLOUT as u32).build()),
        };
        self.push(entry.user_data(user_data(slot, kind)));
    }

    fn cancel(&mut self, slot: usize) {
        for kind in [RECEIVE, SEND, AWAIT_INPUT, AWAIT_ROOM] {
            let cancel = opcode::AsyncCancel::new(user_data(slot, kind));
            self.push(cancel.build().user_data(CANCEL));
        }
    }

    /// The kernel keeps nothing about a socket that has no operation.
    fn forget(&mut self, _slot: usize) {}

    fn submit(&mut self) -> io::Result<bool> {
        if !self.uring.submission().is_empty() {
            unless_transient(self.uring.submit())?;
            for entry in std::mem::take(&mut self.overflow) {
                self.push(entry);
            }
        }
        Ok(!self.uring.completion().is_empty() || !self.uring.submission().is_empty())
    }

    /// It enters the kernel only if that has a completion to finish.
    fn poll(&mut self) -> io::Result<bool> {
        if self.uring.submission().taskrun() {
            self.enter(Duration::ZERO, EnterFlags::empty())?;
        }
        Ok(!self.uring.completion().is_empty())
    }

    /// A wait in the ring counts as iowait, which makes an idle CPU look stuck on a disk. Linux 6.15 has a flag
    /// against that. On earlier ones the thread sleeps on the ring's descriptor instead.
    fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        if self.uring.params().is_feature_no_iowait() {
            self.enter(timeout, EnterFlags::NO_IOWAIT)
        } else if self.uring.submission().cq_overflow() {
            // Only this brings in the completions that had no room.
            self.enter(Duration::ZERO, EnterFlags::empty())
        } else {
            // SAFETY: `uring` keeps its descriptor open.
            sleep_until_readable(unsafe { BorrowedFd::borrow_raw(self.uring.as_raw_fd()) }, timeout)
        }
    }

    fn reap(&mut self) -> io::Result<bool> {
        self.reaped.extend(self.uring.completion());
        Ok(!self.reaped.is_empty())
    }

    #[inline]
    fn next_event(&mut self) -> Option<(usize, Event<Chunk>)> {
        loop {
            let entry = self.reaped.pop_front()?;
            let slot = (entry.user_data() >> KIND_BITS) as usize;
            let event = match entry.user_data() % (1 << KIND_BITS) {
                RECEIVE => self.event_of_receive(&entry),
                SEND => Some(Event::Written(outcome_of(&entry))),
                AWAIT_INPUT => Some(Event::Readable),
                AWAIT_ROOM => Some(Event::Written(outcome_of(&entry).map(|_| 0))),
                DOORBELL if !cqueue::more(entry.flags()) => {
                    self.watch_doorbell();
                    None
                }
                _ => None,
            };
            if let Some(event) = event {
                return Some((slot, event));
            }
        }
    }

    #[inline]
    fn consume(&mut self, chunk: Chunk, read: impl FnOnce(&[u8])) {
        // SAFETY: a chunk is made from one completion, and cannot be copied.
        unsafe { self.buffers.consume(chunk.buffer, chunk.length, read) }
    }
}

fn user_data(slot: usize, kind: u64) -> u64 {
    (slot as u64) << KIND_BITS | kind
}

#[inline]
fn outcome_of(entry: &cqueue::Entry) -> io::Result<usize> {
    usize::try_from(entry.result()).map_err(|_| io::Error::from_raw_os_error(-entry.result()))
}

fn unless_transient(outcome: io::Result<usize>) -> io::Result<()> {
    match outcome {
        Err(error) if !matches!(error.raw_os_error(), Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)) => {
            Err(error)
        }
        _ => Ok(()),
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        let _ = self.cancel_all();
    }
}

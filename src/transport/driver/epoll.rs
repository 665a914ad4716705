//! The epoll driver, for kernels that lack or forbid io_uring. Each read and each write is a system call.
//!
//! Sockets are watched level-triggered, so one that has more than a turn's share is reported again in the next.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::os::fd::{BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, recv, send};

use super::{Driver, Event, Operation, sleep_until_readable};
use crate::transport::doorbell::Doorbell;

/// How many sockets a turn reads. The kernel reports the others first the next time.
const SOCKETS_AT_ONCE: usize = 256;
/// What a turn reads in all. Only as much of it is resident as a turn has used.
const BUFFER_BYTES: usize = 4 << 20;
const BYTES_PER_READ: usize = 128 << 10;
/// `epoll_wait` rounds its timeout up to this.
const TIMEOUT_STEP: Duration = Duration::from_millis(1);
/// In place of a slot.
const DOORBELL: u64 = u64::MAX;
/// These are reported whether they were asked for or not.
const FAILURES: EventFlags = EventFlags::ERR.union(EventFlags::HUP);

pub struct Epoll {
    epoll: OwnedFd,
    /// Keeps the descriptor that is watched open.
    _doorbell: Arc<Doorbell>,
    /// By slot.
    watches: Vec<Option<Watch>>,
    /// What the kernel has reported, and `reap` has yet to act on.
    ready: Vec<epoll::Event>,
    /// What the reaped events have received.
    buffer: Vec<u8>,
    /// At most three for each slot.
    events: VecDeque<(usize, Event<Range<usize>>)>,
    /// How many of the first `events` have been reaped.
    reaped: usize,
}

struct Watch {
    socket: RawFd,
    input: Option<Input>,
    awaits_room: bool,
    /// What the kernel has been asked to report. It is narrowed only when it brings a report that nothing waits
    /// for, so that an operation that is started again costs no call.
    registered: EventFlags,
}

#[derive(Clone, Copy)]
enum Input {
    Receive,
    Await,
}

impl Epoll {
    pub fn new(doorbell: Arc<Doorbell>) -> io::Result<Epoll> {
        let epoll = epoll::create(CreateFlags::CLOEXEC)?;
        epoll::add(&epoll, &*doorbell, EventData::new_u64(DOORBELL), EventFlags::IN | EventFlags::ET)?;
        Ok(Epoll {
            epoll,
            _doorbell: doorbell,
            watches: Vec::new(),
            ready: Vec::with_capacity(SOCKETS_AT_ONCE),
            buffer: vec![0; BUFFER_BYTES],
            events: VecDeque::new(),
            reaped: 0,
        })
    }

    /// Asks the kernel which sockets are ready, unless its last answer has not been acted on.
    fn ask_kernel(&mut self, timeout: Duration) -> io::Result<()> {
        if !self.ready.is_empty() {
            return Ok(());
        }
        // A longer one would need a call that old kernels lack.
        let timeout = Timespec::try_from(timeout.min(Duration::from_secs(3600))).unwrap_or_default();
        match epoll::wait(&self.epoll, spare_capacity(&mut self.ready), Some(&timeout)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Ends or carries on the slot's operations that `flags` allow. Returns how much of `room` it has filled.
    fn serve(&mut self, slot: usize, flags: EventFlags, room: Range<usize>) -> usize {
        let Some(Some(watch)) = self.watches.get_mut(slot) else { return 0 };
        if !watch.wanted().contains(flags - FAILURES) || watch.wanted().is_empty() {
            // If it fails, the report only comes again.
            let _ = watch.register(&self.epoll, slot);
        }
        if watch.awaits_room && flags.intersects(EventFlags::OUT | FAILURES) {
            watch.awaits_room = false;
            self.events.push_back((slot, Event::Written(Ok(0))));
        }
        if !flags.intersects(EventFlags::IN | FAILURES) {
            return 0;
        }
        let Some(input) = watch.input else { return 0 };
        let last_event = match input {
            Input::Await => Event::Readable,
            Input::Receive => match recv(watch.socket(), &mut self.buffer[room.clone()], RecvFlags::DONTWAIT) {
                Ok((0, _)) => Event::Ended(None),
                Ok((length, _)) => {
                    let chunk = room.start..room.start + length;
                    self.events.push_back((slot, Event::Received { chunk, is_last: false }));
                    return length;
                }
                Err(Errno::AGAIN | Errno::INTR) => return 0,
                Err(error) => Event::Ended(Some(error.into())),
            },
        };
        watch.input = None;
        self.events.push_back((slot, last_event));
        0
    }

    fn end_operations(&mut self, slot: usize, cause: Errno) {
        let Some(Some(watch)) = self.watches.get_mut(slot) else { return };
        if watch.input.take().is_some() {
            self.events.push_back((slot, Event::Ended(Some(cause.into()))));
        }
        if std::mem::take(&mut watch.awaits_room) {
            self.events.push_back((slot, Event::Written(Err(cause.into()))));
        }
    }
}

impl Driver for Epoll {
    /// A part of `buffer`, which is good until the next `reap`.
    type Chunk = Range<usize>;

    unsafe fn start(&mut self, slot: usize, socket: RawFd, operation: Operation) {
        if self.watches.len() <= slot {
            self.watches.resize_with(slot + 1, || None);
        }
        let watch = self.watches[slot].get_or_insert(Watch::new(socket));
        match operation {
            Operation::Receive => watch.input = Some(Input::Receive),
            Operation::AwaitInput => watch.input = Some(Input::Await),
            Operation::AwaitRoom => watch.awaits_room = true,
            Operation::Send(bytes) => match send(watch.socket(), bytes, SendFlags::DONTWAIT | SendFlags::NOSIGNAL) {
                Err(Errno::AGAIN | Errno::INTR) => watch.awaits_room = true,
                outcome => self.events.push_back((slot, Event::Written(outcome.map_err(io::Error::from)))),
            },
        }
        if !watch.registered.contains(watch.wanted())
            && let Err(cause) = watch.register(&self.epoll, slot)
        {
            self.end_operations(slot, cause);
        }
    }

    fn cancel(&mut self, slot: usize) {
        self.end_operations(slot, Errno::CANCELED);
    }

    /// Closing would not end the watch of an SCTP socket, to which the control core has a second handle.
    fn forget(&mut self, slot: usize) {
        if let Some(watch) = self.watches.get_mut(slot).and_then(Option::take)
            && !watch.registered.is_empty()
        {
            let _ = epoll::delete(&self.epoll, watch.socket());
        }
    }

    /// Sends were made as they were started.
    fn submit(&mut self) -> io::Result<bool> {
        Ok(!self.events.is_empty())
    }

    fn poll(&mut self) -> io::Result<bool> {
        self.ask_kernel(Duration::ZERO)?;
        Ok(!self.ready.is_empty())
    }

    fn wait(&mut self, timeout: Duration) -> io::Result<()> {
        if timeout < TIMEOUT_STEP { sleep_until_readable(&self.epoll, timeout) } else { self.ask_kernel(timeout) }
    }

    fn reap(&mut self) -> io::Result<bool> {
        self.ask_kernel(Duration::ZERO)?;
        let mut filled = 0;
        for index in 0..self.ready.len() {
            let epoll::Event { flags, data } = self.ready[index];
            if data.u64() == DOORBELL {
                continue;
            }
            // Room is left for every socket that is ready, or the last ones would never be read.
            let share = (BUFFER_BYTES - filled) / (self.ready.len() - index);
            filled += self.serve(data.u64() as usize, flags, filled..filled + share.min(BYTES_PER_READ));
        }
        let was_woken = !self.ready.is_empty();
        self.ready.clear();
        self.reaped = self.events.len();
        Ok(was_woken || self.reaped > 0)
    }

    #[inline]
    fn next_event(&mut self) -> Option<(usize, Event<Range<usize>>)> {
        self.reaped = self.reaped.checked_sub(1)?;
        self.events.pop_front()
    }

    #[inline]
    fn consume(&mut self, chunk: Range<usize>, read: impl FnOnce(&[u8])) {
        read(&self.buffer[chunk]);
    }
}

impl Watch {
    fn new(socket: RawFd) -> Watch {
        Watch { socket, input: None, awaits_room: false, registered: EventFlags::empty() }
    }

    fn socket(&self) -> BorrowedFd<'_> {
        // SAFETY: the caller of `start` keeps it open until `forget`, which ends the watch.
        unsafe { BorrowedFd::borrow_raw(self.socket) }
    }

    fn wanted(&self) -> EventFlags {
        let mut wanted = EventFlags::empty();
        wanted.set(EventFlags::IN, self.input.is_some());
        wanted.set(EventFlags::OUT, self.awaits_room);
        wanted
    }

    /// Has the kernel report just what is wanted.
    fn register(&mut self, epoll: &OwnedFd, slot: usize) -> Result<(), Errno> {
        let wanted = self.wanted();
        let data = EventData::new_u64(slot as u64);
        if wanted.is_empty() {
            epoll::delete(epoll, self.socket())?;
        } else if self.registered.is_empty() {
            epoll::add(epoll, self.socket(), data, wanted)?;
        } else {
            epoll::modify(epoll, self.socket(), data, wanted)?;
        }
        self.registered = wanted;
        Ok(())
    }
}

//! The two ways to have the kernel read and write a worker's sockets: io_uring and epoll.

mod epoll;
mod ring;
mod ring_buffers;
mod ring_trial;

use std::io;
use std::os::fd::{AsFd, RawFd};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;

pub use epoll::Epoll;
pub use ring::Ring;

/// Operations are started on a socket under the number of its slot, and each ends with an `Event`.
/// A slot has at most one that reads and one that writes.
pub trait Driver {
    /// Bytes that were received. They take up room until `consume`.
    type Chunk;

    /// # Safety
    ///
    /// The socket must stay open until `forget`, and the bytes of a send must stay as they are until its event.
    /// Dropping the driver ends both duties.
    unsafe fn start(&mut self, slot: usize, socket: RawFd, operation: Operation);

    /// Has the slot's operations end soon, each still with its event.
    fn cancel(&mut self, slot: usize);

    /// The slot has no operation left, and its socket is about to be closed.
    fn forget(&mut self, slot: usize);

    /// Hands what was started to the kernel. Returns whether there is more to do at once.
    fn submit(&mut self) -> io::Result<bool>;

    /// Whether there is something to reap. It does not wait.
    fn poll(&mut self) -> io::Result<bool>;

    /// Waits up to `timeout` for something to reap, or for the doorbell.
    fn wait(&mut self, timeout: Duration) -> io::Result<()>;

    /// Sets aside the events that are ready, for `next_event`, and returns whether there are any.
    /// Bytes that arrive later are in none of them.
    fn reap(&mut self) -> io::Result<bool>;

    fn next_event(&mut self) -> Option<(usize, Event<Self::Chunk>)>;

    fn consume(&mut self, chunk: Self::Chunk, read: impl FnOnce(&[u8]));
}

pub enum Operation<'a> {
    /// Goes on receiving until `Event::Paused` or `Event::Ended`, or a chunk that is the last.
    Receive,
    /// Ends with `Event::Readable`.
    AwaitInput,
    /// Ends with `Event::Written`.
    Send(&'a [u8]),
    /// Ends with `Event::Written`, of no bytes.
    AwaitRoom,
}

pub enum Event<Chunk> {
    Received {
        chunk: Chunk,
        /// As if `Paused` followed.
        is_last: bool,
    },
    /// The receive is over, but the stream is not.
    Paused,
    Readable,
    /// The stream has ended or failed, or the operation that read it was cancelled.
    Ended(Option<io::Error>),
    Written(io::Result<usize>),
}

/// Its timeout is exact, and the kernel does not count the time as iowait.
fn sleep_until_readable(descriptor: impl AsFd, timeout: Duration) -> io::Result<()> {
    let mut watched = [PollFd::new(&descriptor, PollFlags::IN)];
    match rustix::event::poll(&mut watched, Timespec::try_from(timeout).ok().as_ref()) {
        Ok(_) | Err(Errno::INTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

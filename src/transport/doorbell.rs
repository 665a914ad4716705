//! Wakes a thread that sleeps in the kernel, and costs no system call while it is awake.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};

use rustix::event::{EventfdFlags, eventfd};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Its owner watches the descriptor edge-triggered, so the counter is never read.
#[derive(Debug)]
#[repr(align(64))]
pub struct Doorbell {
    event: OwnedFd,
    listening: AtomicBool,
}

impl Doorbell {
    pub fn new() -> io::Result<Doorbell> {
        let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Doorbell { event, listening: false.into() })
    }

    /// For an owner that runs on tokio.
    pub fn watch(self: &Arc<Self>) -> io::Result<AsyncFd<Arc<Doorbell>>> {
        // SAFETY: the `Arc` keeps the one descriptor open for as long as it is registered.
        Ok(unsafe { AsyncFd::register_with_interest(self.clone(), Interest::READABLE) }?)
    }

    /// The owner is about to sleep. It must look at its channels once more after this.
    pub fn listen(&self) {
        self.listening.store(true, Ordering::Relaxed);
        // Pairs with the fence in `ring`: either the owner sees the message, or the sender sees the flag.
        fence(Ordering::SeqCst);
    }

    pub fn stop_listening(&self) {
        self.listening.store(false, Ordering::Relaxed);
    }

    /// Call after putting something in one of the owner's channels.
    pub fn ring(&self) {
        fence(Ordering::SeqCst);
        // Reading first keeps the cache line shared while the owner is awake.
        if !self.listening.load(Ordering::Relaxed) {
            return;
        }
        let was_listening = self.listening.swap(false, Ordering::Relaxed);
        if was_listening {
            // It fails only if the counter is full, which takes 2^64 rings.
            let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
        }
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

impl AsRawFd for Doorbell {
    fn as_raw_fd(&self) -> RawFd {
        self.event.as_raw_fd()
    }
}

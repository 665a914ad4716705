//! The buffers that the kernel receives into, shared by all of a worker's sockets.

use std::io;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;
use memmap2::{MmapOptions, MmapRaw};

pub const GROUP: u16 = 0;
const COUNT: u16 = 512;
/// The kernel uses the buffers in rotation, so the fewer are offered, the warmer they stay.
const FIRST_OFFERED: u16 = 4;
/// A cache line over 16 KiB, so that the buffers' starts do not all compete for one cache set.
const BUFFER_BYTES: usize = (16 << 10) + 64;

pub struct Buffers {
    entries: MmapRaw,
    memory: MmapRaw,
    tail: u16,
    offered: u16,
}

impl Buffers {
    /// # Safety
    ///
    /// The result must not be dropped while `ring` has a receive in flight.
    pub unsafe fn register(ring: &IoUring) -> io::Result<Buffers> {
        let map =
            |bytes_each: usize| MmapOptions::new().len(usize::from(COUNT) * bytes_each).map_anon().map(MmapRaw::from);
        let entries = map(size_of::<BufRingEntry>())?;
        let memory = map(BUFFER_BYTES)?;
        let mut buffers = Buffers { entries, memory, tail: 0, offered: 0 };
        // SAFETY: the mapping is page-aligned, holds COUNT entries, and outlives its use by the contract above.
        unsafe { ring.submitter().register_buf_ring_with_flags(buffers.entries.as_ptr() as u64, COUNT, GROUP, 0)? };
        buffers.offer_more();
        Ok(buffers)
    }

    /// Call when the kernel has run out.
    pub fn offer_more(&mut self) {
        let more = self.offered..COUNT.min(self.offered + FIRST_OFFERED);
        self.offered = more.end;
        for id in more {
            self.offer(id);
        }
    }

    /// Shows `read` what a receive put in buffer `id`, then returns the buffer to the kernel.
    ///
    /// # Safety
    ///
    /// `id` and `length` must come from a completion, and be used only once.
    #[inline]
    pub unsafe fn consume(&mut self, id: u16, length: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel wrote `length` bytes there, and leaves the buffer alone until it is offered again.
        read(unsafe { std::slice::from_raw_parts(self.start(id), length) });
        self.offer(id);
    }

    fn start(&self, id: u16) -> *const u8 {
        self.memory.as_ptr().wrapping_add(usize::from(id) * BUFFER_BYTES)
    }

    #[inline]
    fn offer(&mut self, id: u16) {
        let entries = self.entries.as_mut_ptr().cast::<BufRingEntry>();
        // SAFETY: the index is within the mapping, and the kernel reads an entry only once the tail has passed it.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail % COUNT)) };
        entry.set_addr(self.start(id) as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail is an aligned u16 in the mapping, which only this thread writes.
        let tail = unsafe { AtomicU16::from_ptr(BufRingEntry::tail(entries).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }
}

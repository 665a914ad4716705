//! Reads an association, and tells the peer's data from the kernel's notice that the peer has restarted.
//!
//! A peer that crashes and returns from the same addresses and port gets no new association. The kernel resets the
//! old one in place, drops what was unsent, and queues a notice between the old data and the new.

use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::Socket;

/// These are from `linux/sctp.h`.
const MSG_NOTIFICATION: c_int = 0x8000;
const ASSOC_CHANGE: u16 = 0x8001;
const RESTART: u16 = 2;
const ASSOC_CHANGE_BYTES: usize = 20;

pub enum Received {
    /// This many bytes, or with 0 the end.
    Data(usize),
    /// What follows is from a peer that knows nothing of what came before.
    Restart { outbound_streams: u16 },
}

/// A restart, for a reader that can only be given bytes or an error. The association can be read on.
#[derive(Debug, thiserror::Error)]
#[error("the peer restarted the SCTP association")]
pub struct Restarted;

impl Restarted {
    pub fn is_cause_of(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|inner| inner.is::<Restarted>())
    }
}

/// Reads one message, or as much of it as fits. It does not block.
pub fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<Received> {
    loop {
        let (length, is_notification) = read(socket, buffer, 0)?;
        if !is_notification {
            return Ok(Received::Data(length));
        }
        // The other notifications tell nothing that the next read does not.
        if let Some(outbound_streams) = restart_in(&buffer[..length]) {
            return Ok(Received::Restart { outbound_streams });
        }
    }
}

/// Whether a restart is the next thing to be read.
pub(super) fn is_restart_next(socket: &Socket) -> io::Result<bool> {
    let mut start = [0; ASSOC_CHANGE_BYTES];
    match read(socket, &mut start, libc::MSG_PEEK) {
        Ok((length, is_notification)) => Ok(is_notification && restart_in(&start[..length]).is_some()),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        Err(error) => Err(error),
    }
}

/// The number of outbound streams, if this `sctp_assoc_change` tells of a restart.
fn restart_in(notification: &[u8]) -> Option<u16> {
    let field = |offset: usize| notification.get(offset..)?.first_chunk().copied().map(u16::from_ne_bytes);
    if field(0)? == ASSOC_CHANGE && field(8)? == RESTART { field(12) } else { None }
}

/// Gives the length, and whether the bytes are a notification.
fn read(socket: &Socket, buffer: &mut [u8], flags: c_int) -> io::Result<(usize, bool)> {
    let mut piece = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    // SAFETY: all zeros is a header with no address, no buffer and no control data.
    let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
    header.msg_iov = &raw mut piece;
    header.msg_iovlen = 1;
    // SAFETY: the kernel writes only to the header, and to `buffer` within its length.
    let result = unsafe { libc::recvmsg(socket.as_raw_fd(), &mut header, flags | libc::MSG_DONTWAIT) };
    let length = usize::try_from(result).map_err(|_| io::Error::last_os_error())?;
    Ok((length, header.msg_flags & MSG_NOTIFICATION != 0))
}

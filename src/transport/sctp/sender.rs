//! Sends each Diameter message as one SCTP message (RFC 6733 §2.1.1).

use std::io::{self, IoSlice};

use socket2::{MsgHdr, Socket};
use xxhash_rust::xxh3::xxh3_64;

use super::options::outbound_streams;
use super::receiver::is_restart_next;
use crate::wire::codes::avp;
use crate::wire::{Avps, Header};

/// RFC 6733 §11.5.
const DIAMETER_PPID: u32 = 46;
const SNDINFO: i32 = 2;

#[derive(Debug)]
pub struct Sender {
    streams: u16,
    /// Until the peer has sent something after the capabilities exchange, nothing may overtake our CEA.
    pub may_reorder: bool,
}

impl Sender {
    pub fn new(socket: &Socket) -> io::Result<Sender> {
        Ok(Sender { streams: outbound_streams(socket)?, may_reorder: false })
    }

    /// The peer has restarted, and is to exchange capabilities again. Fails if the association cannot be kept.
    pub fn restart(&mut self, outbound_streams: u16) -> io::Result<()> {
        self.may_reorder = false;
        // Linux goes on reporting the first number, and the peer would drop what is sent on the other streams.
        if outbound_streams < self.streams {
            return Err(io::Error::other("the peer restarted the SCTP association with fewer streams"));
        }
        Ok(())
    }

    /// Sends whole messages until the socket is full, and returns how many bytes that came to.
    pub fn send(&self, socket: &Socket, messages: &[u8]) -> io::Result<usize> {
        // A restarted peer must get nothing before its CEA. The reader is about to end the link that these are for.
        if is_restart_next(socket)? {
            return Ok(messages.len());
        }
        let mut rest = messages;
        while let Some(message) = Header::read(rest).and_then(|header| rest.get(..header.length as usize)) {
            let data = [IoSlice::new(message)];
            let control = send_info(self.stream_for(message));
            let header = MsgHdr::new().with_buffers(&data).with_control(&control);
            match socket.sendmsg(&header, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(messages.len() - rest.len()),
                // One larger than the send buffer can never go. Its request times out, and the link lives.
                Err(error) if error.raw_os_error() != Some(libc::EMSGSIZE) => return Err(error),
                _ => rest = &rest[message.len()..],
            }
        }
        Ok(messages.len())
    }

    /// A session keeps to one stream, and so keeps its order. Stream 0 is for the rest.
    fn stream_for(&self, message: &[u8]) -> u16 {
        match Avps::of(message).first(avp::SESSION_ID) {
            Some(session) if self.may_reorder && self.streams > 1 => {
                1 + (xxh3_64(session.data) % u64::from(self.streams - 1)) as u16
            }
            _ => 0,
        }
    }
}

/// A `cmsghdr`, and a `sctp_sndinfo`: stream, flags, PPID, context, association.
fn send_info(stream: u16) -> [u8; size_of::<libc::cmsghdr>() + 16] {
    const DATA: usize = size_of::<libc::cmsghdr>();
    let mut control = [0; DATA + 16];
    control[..DATA - 8].copy_from_slice(&(DATA + 16).to_ne_bytes());
    control[DATA - 8..DATA].copy_from_slice([libc::IPPROTO_SCTP, SNDINFO].map(i32::to_ne_bytes).as_flattened());
    control[DATA..DATA + 2].copy_from_slice(&stream.to_ne_bytes());
    control[DATA + 4..DATA + 8].copy_from_slice(&DIAMETER_PPID.to_be_bytes());
    control
}

//! One socket of a worker: its phase, and the operations that read and write it.

use std::io;
use std::net::Shutdown;

use super::driver::Operation;
use super::sctp;
use super::socket::{Completion, Layer, Socket};
use crate::time::Time;

/// How many messages one association is read for before the other sockets have their turn.
const READS_AT_ONCE: usize = 256;

#[derive(PartialEq, Eq)]
pub enum Phase {
    Open,
    /// Writes what is left, then reads to the peer's end, so that our last bytes are not lost to a reset.
    Closing {
        rest: Vec<u8>,
        until: Time,
    },
    /// The SCTP peer has restarted. The association is no longer this stream's to read, write or shut down.
    Restarted,
    /// Waits only for its operations to be cancelled.
    Cancelling,
}

pub struct Stream {
    pub socket: socket2::Socket,
    pub layer: Layer,
    pub phase: Phase,
    pub receiving: bool,
    pub sending: Option<Sending>,
}

/// A buffer that the kernel is reading.
pub struct Sending {
    pub bytes: Vec<u8>,
    pub written: usize,
}

impl Stream {
    pub fn new(Socket { socket, layer }: Socket) -> Stream {
        Stream { socket, layer, phase: Phase::Open, receiving: false, sending: None }
    }

    /// When it is reset, if it has not closed by then.
    pub fn close_deadline(&self) -> Time {
        match self.phase {
            Phase::Closing { until, .. } => until,
            Phase::Open | Phase::Restarted | Phase::Cancelling => Time::NEVER,
        }
    }

    /// The operation that receives. For SCTP it only waits, and `read_association` follows: a receive that stayed
    /// in the kernel would take the messages after a restart too.
    pub fn begin_receive(&mut self) -> Operation<'static> {
        self.receiving = true;
        match self.layer {
            Layer::Sctp(_) => Operation::AwaitInput,
            _ => Operation::Receive,
        }
    }

    /// Reads what an association has ready. Returns whether it is to be read again.
    pub fn read_association(&mut self, buffer: &mut [u8], mut handle: impl FnMut(Completion)) -> bool {
        let Layer::Sctp(sender) = &mut self.layer else { return false };
        let is_open = self.phase == Phase::Open;
        let mut reads = 0;
        let ending = loop {
            if reads == READS_AT_ONCE {
                return true;
            }
            reads += 1;
            match sctp::receive(&self.socket, buffer) {
                Ok(sctp::Received::Data(0)) => break Completion::Ended(None),
                Ok(sctp::Received::Data(length)) if is_open => {
                    sender.may_reorder = true;
                    handle(Completion::Received(&buffer[..length]));
                }
                Ok(sctp::Received::Data(_)) => {}
                Ok(sctp::Received::Restart { outbound_streams }) => match sender.restart(outbound_streams) {
                    Ok(()) => break Completion::Restarted,
                    Err(error) => break Completion::Ended(Some(error)),
                },
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return true,
                Err(error) => break Completion::Ended(Some(error)),
            }
        };
        if is_open {
            if matches!(ending, Completion::Restarted) {
                self.phase = Phase::Restarted;
            }
            handle(ending);
        }
        false
    }

    /// The operation that writes `bytes` from `written` on, unless that is done at once.
    /// The stream holds them until it completes.
    #[inline]
    pub fn begin_write(&mut self, bytes: Vec<u8>, written: usize) -> Option<Operation<'_>> {
        let Stream { socket, layer, sending, .. } = self;
        assert!(sending.is_none(), "the kernel still reads the previous buffer");
        let Sending { bytes, written } = sending.insert(Sending { bytes, written });
        let rest = &bytes[*written..];
        let Layer::Sctp(sender) = layer else { return Some(Operation::Send(rest)) };
        // Each message needs a call of its own, so they are made here, and the driver only waits for room.
        match sender.send(socket, rest) {
            Ok(sent) => *written += sent,
            Err(_) => {
                let _ = socket.shutdown(Shutdown::Both);
                *written = bytes.len();
            }
        }
        (*written < bytes.len()).then_some(Operation::AwaitRoom)
    }
}

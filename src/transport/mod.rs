//! Sockets, and the ring that drives them. All of the crate's `unsafe` is here.

#![allow(unsafe_code)]

mod buffers;
mod connection;
mod doorbell;
mod establish;
mod host_names;
mod ring;
pub mod sctp;
mod socket;
mod stream;
mod system;
pub mod tls;

pub use connection::Connection;
pub use doorbell::Doorbell;
pub use establish::{Dialling, Listener};
pub use ring::Ring;
pub use socket::{Completion, Socket};
pub use system::{check_kernel, explain_ring_failure, raise_limits};

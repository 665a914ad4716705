//! Sockets, and the ring that drives them. All of the crate's `unsafe` is here.

#![allow(unsafe_code)]

mod buffers;
mod connection;
mod doorbell;
mod establish;
mod machine;
mod ring;
pub mod sctp;
pub mod tls;

pub use connection::{Connection, Socket};
pub use doorbell::Doorbell;
pub use establish::{Dialling, Listener};
pub use machine::{check_kernel, explain_ring_failure, raise_limits};
pub use ring::{Completion, Ring};

//! Sockets, and the drivers that read and write them. All of the crate's `unsafe` is here.

#![allow(unsafe_code)]

mod connection;
#[cfg(feature = "router")]
mod doorbell;
#[cfg(feature = "router")]
mod driver;
mod establish;
mod host_names;
pub mod sctp;
mod socket;
#[cfg(feature = "router")]
mod sockets;
#[cfg(feature = "router")]
mod stream;
#[cfg(feature = "router")]
mod system;
pub mod tls;

pub use connection::Connection;
#[cfg(feature = "router")]
pub use doorbell::Doorbell;
#[cfg(feature = "router")]
pub use driver::{Driver, Epoll, Ring};
pub use establish::{Dialling, Listener};
pub use socket::{Completion, Socket};
#[cfg(feature = "router")]
pub use sockets::Sockets;
#[cfg(feature = "router")]
pub use system::{check_locked_memory, explain_ring_failure, raise_descriptor_limit};

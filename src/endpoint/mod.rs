//! Diameter clients and servers: a [`Pool`] of connections to one or more agents, and a small [`Server`].
//!
//! Each runs on a thread of its own, so any executor can use it, or none.
//!
//! ```
//! use ringroad::endpoint::{Dra, Pool, PoolOptions, Server, ServerOptions, s13};
//!
//! let options = ServerOptions::new("eir.example.net", "example.net", "127.0.0.1:0", s13::APPLICATION);
//! let eir = Server::start(options, |_, answer| s13::Answer::Whitelisted.write(answer))?;
//!
//! let mut options = PoolOptions::new("gateway.example.net", "example.net", s13::APPLICATION);
//! options.dras.push(Dra::new("eir.example.net", eir.address().to_string()));
//! let pool = Pool::start(options)?;
//! let answer = pool.request_blocking(s13::Request::new("35000000000001").to_message())?;
//! assert_eq!(s13::Answer::read(&answer), s13::Answer::Whitelisted);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod channel;
mod client;
mod dialler;
mod handler;
mod options;
mod originator;
pub mod s13;
mod server;
mod thread;

pub(crate) use channel::{Channel, LocalNode, READ_BYTES};
pub use client::{Connection, ConnectionState, DraStatistics, Pool, RequestError, Statistics, Subscription};
pub(crate) use dialler::Dialler;
pub(crate) use options::origin;
pub use options::{Dra, PoolOptions, ServerOptions, SetupError, Transport};
pub(crate) use originator::Originator;
pub use server::Server;
pub(crate) use server::{DialEvent, DialledAgent, DiallingOptions, DiallingServer, Reply};

//! Subscriber state: what is asked of a store, under which keys, and the embedded one.
//!
//! A record is a session, or a subscriber's registration. It has a host, and several keys, of which
//! the first is its own and the others may be shared. A key leads to the newest live record that has it.

mod batch;
mod keys;
mod memory;

pub use batch::{Batch, Operation, Reply, Verb};
pub use keys::{Identities, Key, Keys};
pub use memory::Memory;

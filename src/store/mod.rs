//! Subscriber state: what is asked of a store, the rules by which every store answers, and the embedded one.
//!
//! A record is a session, or a subscriber's registration. It has a host, a key of its own, and keys that it may share.

mod batch;
mod encoding;
mod identities;
pub mod journal;
pub mod keys;
mod memory;
mod operation;
mod record;
mod search;

pub use batch::{Batch, Terms};
pub use encoding::{Unreadable, decode, encode};
pub use identities::Identities;
pub use keys::{FormerKeys, Key};
pub use memory::Memory;
pub use operation::{Found, Operation, Reply, Verb, Writing};
pub use record::{CLAIM_LIFE, Kind, Record, Restart, SESSION_APPLICATIONS, Slot, State, Subject};
pub use search::Search;
